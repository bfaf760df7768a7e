"""Pictures of the rank-list model: its check against the real match, and what each policy changes."""

from __future__ import annotations

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.words import in_form, number_form, policy_name
from regmatch_lib.display._plots._maps import plot_tile_map
from regmatch_lib.display._style import BLUE, GREY, INK, ORANGE, axes, name_axis, plain, policy_colour, styled


@styled()
def plot_prediction(regions: pd.DataFrame, level: float, when: str, *, ax: Axes | None = None) -> Axes:
    ax = axes(ax, size=(11, 5))
    table, places = regions.sort_values("seats", ascending=False, kind="stable"), np.arange(len(regions))
    ends = table[["predicted", "low", "high"]]
    if "observed" in table:
        ends = ends.sub(table["observed"], axis=0)
        naive = table["naive rule"] - table["observed"]
        ax.axhline(0, color=INK, linewidth=0.8)
        ax.plot(
            places, naive, "x", color=ORANGE, label=f"naive rule: off by {naive.abs().mean():.1f} on average"
        )
        label, title = "predicted less observed matches", f"The model against the observed match{when}"
        name = f"model, with its {100 * level:g}% interval: off by {ends['predicted'].abs().mean():.1f}"
    else:
        ends = 100 * ends.div(table["seats"].where(table["seats"] > 0), axis=0)
        label, title = "seats filled (%)", f"Predicted matches{when}"
        name = f"mean, with its {100 * level:g}% interval"
    ax.vlines(places, ends["low"], ends["high"], color=BLUE, linewidth=1.2)
    ax.plot(places, ends["predicted"], "o", color=BLUE, markersize=5, label=name)
    name_axis(ax, list(table.index))
    ax.set(
        xlabel="regions, from most seats to fewest", ylabel=label, title=provenance_of(regions).titled(title)
    )
    ax.margins(y=0.15)
    ax.legend(frameon=True)  # or its marks would pass for regions
    return ax


@styled()
def plot_gains(gains: pd.DataFrame, when: str, *, ax: Axes | None = None) -> Axes:
    ax = axes(ax, size=(11, 4.8))
    solved = gains.dropna(subset="estimate")
    policies, counts = (solved.index.unique(level) for level in ("policy", "count"))
    width = 0.8 / len(policies)
    for place, policy in enumerate(policies):
        mean, low, high = solved.loc[policy].loc[counts].to_numpy().T
        across = np.arange(len(counts)) - 0.4 + (place + 0.5) * width
        margins = np.nan_to_num([mean - low, high - mean])
        look = {"color": policy_colour(policy), "label": policy_name(policy), "error_kw": {"linewidth": 1}}
        bars = ax.bar(across, mean, 0.92 * width, yerr=margins, **look)  # type: ignore[arg-type]
        ax.bar_label(bars, [in_form(value, "{:z,.0f}") for value in mean], padding=2, fontsize=10)
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.set_xticks(
        range(len(counts)), [textwrap.fill(name.removesuffix(" than under AC"), 14) for name in counts]
    )
    title = provenance_of(gains).titled(f"What changes against seat cuts{when}, with 95% intervals")
    ax.set(ylabel="applicants, less those under seat cuts", title=title)
    ax.margins(y=0.15)
    ax.legend(loc="upper left", ncols=3)
    return ax


@styled()
def plot_regions(
    values: pd.Series, rural: pd.Index, japan: bool, label: str, title: str, *, ax: Axes | None = None
) -> Axes:
    if japan:
        form = number_form(values.abs().max() or 1.0)
        return plot_tile_map(values, label=label, title=title, form=form, outline=rural, ax=ax)
    ax = axes(ax, size=(9.6, 4.6))
    for name, colour, among in (("rural", BLUE, True), ("other", GREY, False)):
        if len(places := np.flatnonzero(values.index.isin(rural) == among)):
            ax.bar(places, values.iloc[places], color=colour, label=name)
    ax.axhline(0, color=INK, linewidth=0.8)
    name_axis(ax, list(values.index))
    ax.set(ylabel=plain(label), title=title)
    ax.legend()
    return ax
