from regmatch_lib.display._comparison_plots import (
    plot_cut_scan,
    plot_loss_split,
    plot_regional_gains,
    plot_safe_subsidies,
    plot_subsidy_intervals,
)
from regmatch_lib.display._dashboard import policy_dashboard

__all__ = [
    "plot_cut_scan",
    "plot_loss_split",
    "plot_regional_gains",
    "plot_safe_subsidies",
    "plot_subsidy_intervals",
    "policy_dashboard",
]
