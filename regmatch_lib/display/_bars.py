"""Bars that are cheap to move."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from regmatch_lib.display._style import plain
from regmatch_lib.model._summary import number

_MOST_VALUES = 6
_MOST_NAMES = 50


class Bars:
    """One bar for each name, drawn as a single collection. A few bars also show their values."""

    def __init__(
        self,
        ax: Axes,
        names: Sequence[Hashable],
        colours: Any,
        *,
        text: Callable[[float], str] | None = number,
    ) -> None:
        self._ax, self._text = ax, text or number
        self._bars = PolyCollection([], facecolors=colours, linewidths=0, zorder=2)
        ax.add_collection(self._bars)
        shown = len(names) if text and len(names) <= _MOST_VALUES else 0
        self._values = [
            ax.text(place, 0, "", ha="center", fontsize=11, zorder=4, in_layout=False)
            for place in range(shown)
        ]
        name_axis(ax, names)
        ax.axhline(0, color="black", linewidth=0.8)

    @property
    def artists(self) -> list[Artist]:
        return [self._bars, *self._values]

    def set(self, heights: Any, colours: Any = None) -> None:
        heights = np.asarray(heights, float)
        low, high = self._ax.get_ylim()
        margin = 0.1 * (high - low)
        tops = np.nan_to_num(heights, posinf=high - margin, neginf=low + margin)
        across = np.arange(len(tops))[:, None] + np.array([-0.35, -0.35, 0.35, 0.35])
        # As one array, the corners take Matplotlib's quick route.
        corners: Any = np.stack([across, np.outer(tops, [0, 1, 1, 0])], axis=-1)
        self._bars.set_verts(corners)
        if colours is not None:
            self._bars.set_facecolor(colours)
        for label, top, height in zip(self._values, tops, heights):
            label.set_y(top + margin * (0.1 if top >= 0 else -0.15))
            label.set_verticalalignment("bottom" if top >= 0 else "top")
            label.set_text("" if np.isnan(height) else self._text(height).replace("inf", "∞"))


def name_axis(ax: Axes, names: Sequence[Hashable]) -> None:
    """Put names along the horizontal axis, turned, shrunk or thinned so that they do not collide."""
    every = -(-len(names) // _MOST_NAMES)
    labels = [plain(shortened(name)) for name in names[::every]]
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    longest = max(len(line) for label in labels for line in label.split("\n") or [""])
    ax.set_xticks(range(0, len(names), every), labels)
    if 0.07 * longest * len(labels) > inches:
        ax.tick_params(axis="x", labelrotation=90, labelsize=min(11, 66 * inches / len(labels)))
    ax.set_xlim(-0.6, len(names) - 0.4)


def shortened(name: Hashable, most: int = 18) -> str:
    return "\n".join(line if len(line) <= most else f"{line[: most - 1]}…" for line in str(name).split("\n"))
