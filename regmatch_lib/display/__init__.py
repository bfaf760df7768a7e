"""Plots and slider panels. Importing this loads matplotlib and ipywidgets.

`_charts` is the chart engine. On it stand `_plots`, which only draw, and `_machinery`, which makes any
panel work; neither knows the other. `_panels` uses all three. The modules beside this one serve them all.
"""

from regmatch_lib.display._fold import fold
from regmatch_lib.display._machinery._panel import Panel, panel_html
from regmatch_lib.display._panels._burning import queue_panel
from regmatch_lib.display._panels._dashboard import policy_dashboard
from regmatch_lib.display._panels._flows import flow_panel, plot_flows
from regmatch_lib.display._panels._frictions import wage_tax_panel
from regmatch_lib.display._panels._individual import two_doctor_panel
from regmatch_lib.display._panels._market import quota_panel, tax_panel
from regmatch_lib.display._panels._policy import budget_panel, policy_panel
from regmatch_lib.display._panels._residency import fill_rate_panel, instrument_panel
from regmatch_lib.display._panels._transport import congestion_panel
from regmatch_lib.display._plots._burning import plot_queues, plot_waits
from regmatch_lib.display._plots._comparison import (
    plot_cut_scan,
    plot_loss_split,
    plot_regional_gains,
    plot_safe_subsidies,
    plot_subsidy_intervals,
)
from regmatch_lib.display._plots._estimates import plot_estimates, plot_first_step, plot_relative_effects
from regmatch_lib.display._plots._frictions import plot_frontiers
from regmatch_lib.display._plots._individual import plot_finite_markets, plot_rounds
from regmatch_lib.display._plots._maps import plot_choropleth, plot_tile_map
from regmatch_lib.display._plots._market import plot_matches, plot_tax_plane
from regmatch_lib.display._plots._policy import (
    plot_comparison,
    plot_cost_frontier,
    plot_spillovers,
    plot_sweep,
)
from regmatch_lib.display._plots._transport import plot_plan, plot_plan_change
from regmatch_lib.display._style import subplots

__all__ = [
    "Panel",
    "budget_panel",
    "congestion_panel",
    "fill_rate_panel",
    "flow_panel",
    "fold",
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
