"""A brief's picture: one number for each region, small enough to stand beside the text."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from regmatch_lib._core.words import number_form, typeset
from regmatch_lib.display._plots._maps import plot_tile_map
from regmatch_lib.display._png import data_address, fewer_colours, png_of
from regmatch_lib.display._style import BLUE, INK, RED, axes, plain, styled
from regmatch_lib.places import are_prefectures

_MOST_BARS = 15


@styled()
def plot_by_region(
    values: pd.Series, title: str, label: str, framed: Sequence[Hashable], *, ax: Axes | None = None
) -> Axes:
    ax = axes(ax, size=_size(values))
    if are_prefectures(values.index):
        form = number_form(values.abs().max() / 2)
        limits = (0.0, values.max()) if values.min() >= 0 and values.max() > 0 else None
        title += "\nRural prefectures are framed" * bool(framed)
        return plot_tile_map(
            values, label=label, title=title, form=form, limits=limits, outline=framed, ax=ax
        )
    known = values.dropna()
    shown = known.iloc[np.argsort(-known.abs().to_numpy(), kind="stable")[:_MOST_BARS]].sort_values()
    bars = ax.barh(range(len(shown)), shown, 0.65, color=[RED if value < 0 else BLUE for value in shown])
    ax.bar_label(bars, [typeset(value, 3) for value in shown], padding=4)
    ax.set_yticks(range(len(shown)), [plain(textwrap.fill(str(name), 22)) for name in shown.index])
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.margins(x=0.2)
    part = f"\nThe {len(shown)} largest of {len(known):,}" * (len(shown) < len(known))
    ax.set(xlabel=plain(label), title=textwrap.fill(plain(title), 44) + part)
    return ax


@styled()
def picture_address(values: pd.Series, title: str, label: str, framed: Sequence[Hashable]) -> str:
    """The same as the address of an image. Pyplot never hears of it, so a notebook does not show it twice."""
    figure = Figure(_size(values), layout="constrained")
    plot_by_region(values, title, label, framed, ax=figure.add_subplot())
    figure.set_dpi(150)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return data_address(fewer_colours(png_of(canvas)))


def _size(values: pd.Series) -> tuple[float, float]:
    return (6.6, 6.2) if are_prefectures(values.index) else (6.0, 2.2 + 0.26 * min(len(values), _MOST_BARS))
