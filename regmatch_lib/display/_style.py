"""One look for every figure (colours, fonts, axes and bars), set without touching the user's settings."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from regmatch_lib._core.errors import RegmatchWarning
from regmatch_lib._core.provenance import Method
from regmatch_lib._core.summary import plot_method
from regmatch_lib._core.words import policy_key, typeset

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY = "#CC79A7", "#56B4E9"
GREY, LIGHT_GREY, INK = "#777777", "#DDDDDD", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, INK)
TAX, SUBSIDY = RED, BLUE

_POLICY_COLOURS = {
    "NC": GREY,
    "AE": GREY,
    "AC": RED,
    "UB-EAE": ORANGE,
    "OS": BLUE,
    "EAE": BLUE,
    "BB-AE": GREEN,
    "FDA": PURPLE,
    "safe": SKY,
}
_JAPANESE_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans JP",
    "Hiragino Sans",
    "Yu Gothic",
    "Meiryo",
    "MS Gothic",
    "IPAexGothic",
    "IPAGothic",
    "TakaoGothic",
    "Arial Unicode MS",
)
_JAPANESE_TEXT = re.compile("[\u3000-\u30ff\u3400-\u9fff\uff00-\uffef]")


def policy_colour(name: Hashable, position: int = 0) -> str:
    """A policy's colour, by its name or its abbreviation. Other names take theirs by `position`."""
    for part in re.split(r"[():]", str(name)):
        if key := policy_key(part.strip()):
            return _POLICY_COLOURS[key]
    return PALETTE[position % len(PALETTE)]


def has_japanese(text: str) -> bool:
    return bool(_JAPANESE_TEXT.search(text))


def plain(label: Hashable) -> str:
    """A user's label as text that Matplotlib will draw as written."""
    text = str(label)
    if has_japanese(text) and not _japanese_font():
        _explain_missing_font()
    # A legend skips labels that start with an underscore.
    return re.sub("^_", "\u200b_", text.replace("$", r"\$"))


@contextmanager
def styled() -> Iterator[None]:
    """Decorate (with brackets) every function that creates figures or text."""
    settings: dict[Any, Any] = {
        "font.family": _font_family(),
        "font.size": 12,
        "axes.titlesize": 13,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": mpl.rcsetup.cycler(color=PALETTE),
        "legend.frameon": False,
        "legend.fontsize": 11,
        "lines.linewidth": 2.2,
    }
    # rc_context would also undo the set-up that Jupyter's backend does at the first figure.
    before = {key: mpl.rcParams[key] for key in settings}
    mpl.rcParams.update(settings)
    try:
        yield
    finally:
        mpl.rcParams.update(before)


def public_plot(plot: Method) -> Method:
    """Draw in the house style, and add `ax` and what is returned to the docstring."""
    return plot_method(styled()(plot))


def axes(ax: Axes | None = None, size: tuple[float, float] = (7.0, 4.2)) -> Axes:
    """The given axes, or those of a new figure of `size` inches, in the house style."""
    if ax is None:
        ax = subplots(size=size)[1]
    family = _font_family()
    # Ticks are made at drawing time, outside `styled`, and a user's axes were made before it.
    ax.tick_params(labelsize=11, labelfontfamily=family)
    for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
        text.set_fontfamily(family)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def subplots(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """Make a figure and its axes in the house style, to put several plots side by side.

    This is `pyplot.subplots`, so the notebook shows the figure by itself.

    Parameters
    ----------
    rows, columns : int, default 1
        The shape of the grid of axes.
    size : tuple of float
        The figure's width and height, in inches.
    **options
        Passed to `pyplot.subplots`, such as `sharey=True`.

    Returns
    -------
    figure : Figure
        The whole figure.
    axes : Axes or array of Axes
        Pass each to a plot as `ax=`.

    Examples
    --------
    >>> market, quotas = rm.datasets.table_1()
    >>> figure, (left, right) = show.subplots(1, 2, size=(10, 3))
    >>> ax = rm.equilibrium(market).plot(title="No regulation", ax=left)
    >>> ax = rm.optimal_taxes(market, quotas).plot(title="Optimal taxes", ax=right)
    """
    from matplotlib import pyplot

    with styled():
        figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", **options)
    # Without this, a row's titles run into the axis labels of the row above.
    figure.set_layout_engine("constrained", hspace=0.07)
    for ax in figure.axes:
        axes(ax)
    return figure, grid


def _font_family() -> list[str]:
    return ["DejaVu Sans", *filter(None, [_japanese_font()])]


@cache
def _japanese_font() -> str | None:
    def known() -> str | None:
        names = {font.name for font in font_manager.fontManager.ttflist}
        return next((name for name in _JAPANESE_FONTS if name in names), None)

    if not known():
        # Matplotlib's font list is a cache that misses whatever was installed after it was made.
        for path in font_manager.findSystemFonts():
            if re.match("notosans(cjk|jp)|ipa(ex)?g|takaogothic", Path(path).name.casefold()):
                font_manager.fontManager.addfont(path)
    return known()


@cache
def _explain_missing_font() -> None:
    warnings.warn(
        "No Japanese font was found, so plots show Japanese names as boxes. Install Noto Sans CJK JP or "
        "IPAexGothic (on Debian or Ubuntu: apt install fonts-ipaexfont-gothic) and restart the kernel.",
        RegmatchWarning,
        stacklevel=3,
    )
    warnings.filterwarnings("ignore", message=r"Glyph \d+ .* missing from font")


# ---- Bars that are cheap to move, and the names under them.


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
        text: Callable[[float], str] | None = typeset,
    ) -> None:
        self._ax, self._text = ax, text or typeset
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


def name_cells(ax: Axes, table: pd.DataFrame, most_rows: int) -> None:
    """Name the columns of a shaded table, and as many of its rows as fit."""
    name_axis(ax, table.columns.tolist())
    every = -(-len(table) // most_rows)
    ax.set_yticks(range(0, len(table), every), [plain(shortened(name)) for name in table.index[::every]])
    ax.set_xlim(-0.5, table.shape[1] - 0.5)


def write_cells(ax: Axes, values: Any, text: Callable[[float], str], dark: float, **font: Any) -> None:
    """Write a shaded table's numbers, in white where their size is over `dark`."""
    for (row, column), value in np.ndenumerate(values):
        if not np.isnan(value):
            ink = "white" if abs(value) > dark else INK
            ax.text(column, row, text(value), ha="center", va="center", color=ink, **font)
