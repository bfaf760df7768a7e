from regmatch_lib.display._comparison_plot import plot_comparison
from regmatch_lib.display._cost_plots import plot_cost_frontier, plot_spillovers, plot_sweep
from regmatch_lib.display._policy_panels import budget_panel, policy_panel

__all__ = [
    "budget_panel",
    "plot_comparison",
    "plot_cost_frontier",
    "plot_spillovers",
    "plot_sweep",
    "policy_panel",
]
