from regmatch_lib.display._market_panels import quota_panel, tax_panel
from regmatch_lib.display._market_plots import plot_matches, plot_tax_plane
from regmatch_lib.display._panel import Panel
from regmatch_lib.display._style import subplots

__all__ = ["Panel", "plot_matches", "plot_tax_plane", "quota_panel", "subplots", "tax_panel"]
