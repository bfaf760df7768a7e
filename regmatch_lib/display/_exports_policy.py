from regmatch_lib.display._comparison_plot import plot_comparison

__all__ = ["plot_comparison"]
