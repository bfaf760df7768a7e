from regmatch_lib.display._frontier_plots import plot_frontiers, wage_tax_panel

__all__ = ["plot_frontiers", "wage_tax_panel"]
