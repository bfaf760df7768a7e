from regmatch_lib.display._estimates import plot_estimates, plot_first_step, plot_relative_effects
from regmatch_lib.display._instrument_panel import instrument_panel

__all__ = ["instrument_panel", "plot_estimates", "plot_first_step", "plot_relative_effects"]
