from regmatch_lib.display._finite_plots import plot_finite_markets, plot_rounds
from regmatch_lib.display._two_doctors import two_doctor_panel

__all__ = ["plot_finite_markets", "plot_rounds", "two_doctor_panel"]
