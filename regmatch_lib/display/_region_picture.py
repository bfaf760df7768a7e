"""Numbers by region: on the tile map if the regions are Japan's prefectures, and as bars if not."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from regmatch_lib.display._bars import Bars
from regmatch_lib.display._panel import make_room
from regmatch_lib.display._style import SUBSIDY, TAX, plain
from regmatch_lib.display._tiles import TileMap
from regmatch_lib.estimation._prefectures import find_prefecture
from regmatch_lib.model._inputs import Array

_NOTHING = "#ECECEC"


def on_map(regions: pd.Index) -> bool:
    """Bare numbers do not count: regions 1, 2 and 3 are seldom Hokkaido, Aomori and Iwate."""
    found = {find_prefecture(name) for name in regions}
    numbered = all(str(name).isdigit() for name in regions)
    return None not in found and len(found) == len(regions) and (len(found) == 47 or not numbered)


def number_form(typical: float) -> str:
    """A format that gives a number of this size at least two digits."""
    decimals = int(np.clip(1 - np.floor(np.log10(typical)), 0, 8)) if typical > 0 else 0
    return f"{{:z,.{decimals}f}}"


class RegionPicture:
    """Positive values are blue and negative ones red, on a scale that starts out fit for `largest`."""

    def __init__(self, ax: Axes, regions: pd.Index, label: str, largest: float) -> None:
        self._ax, self._regions = ax, regions
        self._reach = 1.2 * largest
        self._shown: tuple[bytes, int | None, float] | None = None
        self._tiles: TileMap | None = None
        if on_map(regions):
            self._tiles = TileMap(
                ax, low=-self._reach, high=self._reach, label=label, form=number_form(largest)
            )
            self._tiles._scale.set_cmap(colormaps["RdBu"].with_extremes(bad=_NOTHING))
            self.artists: list[Artist] = self._tiles.artists
        else:
            self._bars = Bars(ax, list(regions), SUBSIDY)
            ax.set(ylim=(-self._reach / 2, 1.2 * self._reach), ylabel=plain(label))
            self.artists = self._bars.artists

    def show(self, values: Array, picked: int | None = None) -> None:
        if self._tiles is None:
            make_room(self._ax, values)
            self._bars.set(values, np.where(values > 0, SUBSIDY, TAX).tolist())
        elif (shown := (values.tobytes(), picked, self._reach)) != self._shown:
            # Setting the tiles is a good part of a frame, and the seat cut does not move them.
            self._shown = shown
            self._tiles.show(pd.Series(np.where(values == 0, np.nan, values), self._regions))
            self._tiles.outline([] if picked is None else [self._regions[picked]])

    def refit(self, values: Array) -> bool:
        """Stretch or shrink the colour scale if `values` have left it. If so, the key needs redrawing."""
        largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
        if self._tiles is None or not largest or self._reach / 4 <= largest <= self._reach:
            return False
        self._reach = 1.2 * largest
        self._tiles._scale.set_clim(-self._reach, self._reach)
        return True
