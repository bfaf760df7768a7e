"""Plots and slider panels. Importing this loads matplotlib and ipywidgets."""

from regmatch_lib.display._choropleth import plot_choropleth
from regmatch_lib.display._comparison_plots import (
    plot_cut_scan,
    plot_loss_split,
    plot_regional_gains,
    plot_safe_subsidies,
    plot_subsidy_intervals,
)
from regmatch_lib.display._congestion import congestion_panel, plot_plan, plot_plan_change
from regmatch_lib.display._cost_plots import plot_cost_frontier, plot_spillovers, plot_sweep
from regmatch_lib.display._dashboard import policy_dashboard
from regmatch_lib.display._estimates import plot_estimates, plot_first_step, plot_relative_effects
from regmatch_lib.display._fill_panel import fill_rate_panel
from regmatch_lib.display._finite_plots import plot_finite_markets, plot_rounds
from regmatch_lib.display._frontier_plots import plot_frontiers, wage_tax_panel
from regmatch_lib.display._instrument_panel import instrument_panel
from regmatch_lib.display._market_panels import quota_panel, tax_panel
from regmatch_lib.display._market_plots import plot_matches, plot_tax_plane
from regmatch_lib.display._outcome_bars import plot_comparison
from regmatch_lib.display._panel import Panel
from regmatch_lib.display._policy_panels import budget_panel, policy_panel
from regmatch_lib.display._queues import plot_queues, plot_waits, queue_panel
from regmatch_lib.display._style import subplots
from regmatch_lib.display._tiles import plot_tile_map
from regmatch_lib.display._two_doctors import two_doctor_panel

__all__ = [
    "Panel",
    "budget_panel",
    "congestion_panel",
    "fill_rate_panel",
    "instrument_panel",
    "plot_choropleth",
    "plot_comparison",
    "plot_cost_frontier",
    "plot_cut_scan",
    "plot_estimates",
    "plot_finite_markets",
    "plot_first_step",
    "plot_frontiers",
    "plot_loss_split",
    "plot_matches",
    "plot_plan",
    "plot_plan_change",
    "plot_queues",
    "plot_regional_gains",
    "plot_relative_effects",
    "plot_rounds",
    "plot_safe_subsidies",
    "plot_spillovers",
    "plot_subsidy_intervals",
    "plot_sweep",
    "plot_tax_plane",
    "plot_tile_map",
    "plot_waits",
    "policy_dashboard",
    "policy_panel",
    "queue_panel",
    "quota_panel",
    "subplots",
    "tax_panel",
    "two_doctor_panel",
    "wage_tax_panel",
]
