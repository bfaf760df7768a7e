"""Where each region's tile lies, and whether regions are drawn on Japan's map, in a grid or as bars."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from regmatch_lib._core.inputs import Array
from regmatch_lib.display._charts._scene import BarChart, Chart, Item, Sides, TileChart
from regmatch_lib.display._style import SUBSIDY, TAX
from regmatch_lib.places import are_prefectures, prefecture_names

# Runs of tiles from west to east: the row (from the north), the first tile's column, and the prefectures.
_RUNS = (
    (-0.2, 11.3, "Hokkaido"),
    (1, 10.5, "Aomori"),
    (2, 10, "Akita Iwate"),
    (3, 10, "Yamagata Miyagi"),
    (4, 8, "Ishikawa Toyama Niigata Fukushima"),
    (5, 3, "Shimane Tottori Hyogo Kyoto Fukui Gifu Nagano Gunma Tochigi"),
    (6, 2, "Yamaguchi Hiroshima Okayama Osaka Nara Shiga Aichi Yamanashi Saitama Ibaraki"),
    (7, 5.5, "Wakayama Mie"),
    (7, 9, "Shizuoka Tokyo Chiba"),
    (8, 10, "Kanagawa"),
    (7.25, 3, "Ehime Kagawa"),
    (8.25, 3, "Kochi Tokushima"),
    (6.25, -0.2, "Saga Fukuoka"),
    (7.25, -0.2, "Nagasaki Oita"),
    (8.25, -0.2, "Kumamoto Miyazaki"),
    (9.25, 0.3, "Kagoshima"),
    (10.45, -0.2, "Okinawa"),
)
_PLACES = {
    name: (column + step, row) for row, column, names in _RUNS for step, name in enumerate(names.split())
}

# Beyond this many regions, bars give way to tiles.
FEW_REGIONS = 6
MOST_TILES = 100
AS_TAXES = ("subsidy", SUBSIDY), ("tax", TAX)  # the negative and the positive side of a chart


def tile_places(prefectures: Iterable[Hashable]) -> Array:
    """Each prefecture's column and row, on every map of Japan."""
    return np.array([_PLACES[name] for name in prefecture_names("regions", prefectures)])


class RegionCharts:
    """A scene's charts by region: bars for a few regions, and else tiles, on Japan's map or in a grid.

    `names` are the regions drawn. If there are too many for all, those in `first` are among them.
    """

    def __init__(self, regions: pd.Index, first: Iterable[Hashable]) -> None:
        wanted, everyone = set(first), regions.tolist()
        kept = set(sorted(everyone, key=lambda name: name not in wanted)[:MOST_TILES])
        self.names = [name for name in everyone if name in kept]
        self._note = f"{len(kept)} of {len(regions):,} regions" if len(kept) < len(regions) else ""
        self._places = None
        # A handful of prefectures would be lost on the map of all Japan.
        if len(regions) > 23 and are_prefectures(regions):
            self._places = tile_places(regions).round(2).tolist()

    def tiles(self, title: str, items: list[Item], reach: float, sides: Sides, note: str = "") -> TileChart:
        """`items` follow `names`."""
        return TileChart(title, items, reach, sides, self._places, note or self._note)

    def chart(self, title: str, items: list[Item], reach: float, sides: Sides, note: str = "") -> Chart:
        if len(items) > FEW_REGIONS:
            return self.tiles(title, items, reach, sides, note)
        bars = [item._replace(colour=sides[item.value > 0][1]) for item in items]
        return BarChart(title, bars, (-reach, reach))
