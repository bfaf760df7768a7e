from regmatch_lib.display._choropleth import plot_choropleth
from regmatch_lib.display._fill_panel import fill_rate_panel
from regmatch_lib.display._tiles import plot_tile_map

__all__ = ["fill_rate_panel", "plot_choropleth", "plot_tile_map"]
