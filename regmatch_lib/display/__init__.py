"""Plots and slider panels. Importing this loads matplotlib and ipywidgets."""

from regmatch_lib.display._burning import plot_queues, plot_waits, queue_panel
from regmatch_lib.display._comparison import (
    plot_cut_scan,
    plot_loss_split,
    plot_regional_gains,
    plot_safe_subsidies,
    plot_subsidy_intervals,
)
from regmatch_lib.display._dashboard import policy_dashboard
from regmatch_lib.display._estimates import plot_estimates, plot_first_step, plot_relative_effects
from regmatch_lib.display._flows import flow_panel, plot_flows
from regmatch_lib.display._frictions import plot_frontiers, wage_tax_panel
from regmatch_lib.display._individual import plot_finite_markets, plot_rounds, two_doctor_panel
from regmatch_lib.display._maps import plot_choropleth, plot_tile_map
from regmatch_lib.display._market import plot_matches, plot_tax_plane
from regmatch_lib.display._market_panels import quota_panel, tax_panel
from regmatch_lib.display._panel import Panel, panel_html
from regmatch_lib.display._policy import (
    plot_comparison,
    plot_cost_frontier,
    plot_spillovers,
    plot_sweep,
)
from regmatch_lib.display._policy_panels import budget_panel, policy_panel
from regmatch_lib.display._residency import fill_rate_panel, instrument_panel
from regmatch_lib.display._style import subplots
from regmatch_lib.display._transport import congestion_panel, plot_plan, plot_plan_change

__all__ = [
    "Panel",
    "budget_panel",
    "congestion_panel",
    "fill_rate_panel",
    "flow_panel",
    "instrument_panel",
    "panel_html",
    "plot_choropleth",
    "plot_comparison",
    "plot_cost_frontier",
    "plot_cut_scan",
    "plot_estimates",
    "plot_finite_markets",
    "plot_first_step",
    "plot_flows",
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
