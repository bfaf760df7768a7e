"""Figures for the comparison of caps, subsidies and flexible DA."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from regmatch_lib.display._bars import name_axis
from regmatch_lib.display._region_picture import number_form, on_map
from regmatch_lib.display._style import INK, LIGHT_GREY, axes, plain, policy_colour, styled
from regmatch_lib.display._tiles import plot_tile_map
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._summary import number, titled
from regmatch_lib.policy._comparison import PolicyComparison, require_comparison
from regmatch_lib.policy._intervals import PolicyIntervals
from regmatch_lib.policy._safe import SafeSubsidies
from regmatch_lib.policy._simulation import PolicySimulation

_WIDE = (9.6, 4.0)


@styled()
def plot_loss_split(comparison: PolicyComparison, *, ax: Axes | None = None) -> Axes:
    """The caps' loss, split into the cost of the instrument and the cost of the goal.

    Utility is valued at the mean of the two sides' rates.
    """
    require_comparison(comparison)
    instrument, goal, whole = comparison.loss["utility"] * comparison._money.shared
    ax = axes(ax, size=(9.6, 2.6))
    names = ["Whole loss: NC − AC", "Cost of the instrument: OS − AC", "Cost of the goal: NC − OS"]
    colours = [policy_colour(name) for name in ("NC", "AC", "OS")]
    bars = ax.barh(names, [whole, instrument, goal], color=colours, height=0.7)
    ax.bar_label(bars, [number(round(part, 9)) for part in (whole, instrument, goal)], padding=4)
    ax.margins(x=0.12)
    ax.invert_yaxis()
    ax.set(xlabel=plain(comparison.unit), title=_dated("What the caps cost", comparison))
    return ax


@styled()
def plot_regional_gains(comparison: PolicyComparison, *, ax: Axes | None = None) -> Axes:
    """Each region's gain from subsidies in place of caps: Figure 3 of Ikegami et al.

    A region pays its own subsidy, at the dearer of the two sides' rates. Prefectures are drawn on the tile
    map, with the rural ones framed; other regions as bars.
    """
    require_comparison(comparison)
    gains = comparison.gains["total welfare (low)"].iloc[:-1]
    title = _dated("Gain from subsidies in place of caps", comparison)
    if on_map(comparison._regions):
        form, ax = number_form(gains.abs().max() / 10), axes(ax, size=(8.8, 6.6))
        return plot_tile_map(
            gains, label=comparison.unit, title=title, form=form, outline=comparison.rural, ax=ax
        )
    ax = axes(ax, size=_WIDE)
    ax.bar(range(len(gains)), gains, color=policy_colour("OS"))
    ax.axhline(0, color=INK, linewidth=0.8)
    name_axis(ax, list(gains.index))
    ax.set(ylabel=plain(comparison.unit), title=title)
    return ax


@styled()
def plot_subsidy_intervals(intervals: PolicyIntervals, *, ax: Axes | None = None) -> Axes:
    """Each rural region's optimal subsidy with its interval, which runs off the top if it has no end."""
    _require("intervals", intervals, PolicyIntervals, "policy_intervals")
    table = intervals.subsidies.sort_values("estimate", ascending=False)
    values = table[["estimate", "low", "high"]].to_numpy()
    top = 1.1 * values[np.isfinite(values)].max() or 1.0
    ax, places, colour = axes(ax, size=_WIDE), np.arange(len(table)), policy_colour("OS")
    ax.vlines(places, table["low"], table["high"].clip(upper=top), color=colour, alpha=0.4, linewidth=7)
    ax.plot(places, table["estimate"], "o", color=colour, clip_on=False)
    name_axis(ax, list(table.index))
    title = titled("Optimal subsidies, with estimation error", intervals.synthetic)
    ax.set(ylim=(0, top), ylabel=plain(f"subsidy per match,\n{intervals.unit}"), title=title)
    return ax


@styled()
def plot_cut_scan(simulation: PolicySimulation, *, ax: Axes | None = None) -> Axes:
    """A line for each replication: what flexible DA leaves short of the floors as the caps are cut."""
    _require("simulation", simulation, PolicySimulation, "simulate_policies")
    ax, scan, colour = axes(ax, size=(9.6, 3.6)), simulation.scan, policy_colour("FDA")
    ax.plot(scan.index, scan.to_numpy(), color=colour, alpha=0.6, linewidth=1.8, drawstyle="steps-post")
    if len(cuts := scan.idxmin()[scan.min() == 0]):
        ax.plot(
            cuts,
            0 * cuts,
            "o",
            color=INK,
            clip_on=False,
            zorder=3,
            label="smallest cut that meets every floor",
        )
        ax.legend(loc="upper right")
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(
        xlim=(0, max(len(scan), 10)),
        ylim=(0, 1.25 * max(scan.max().max(), 1)),
        xlabel="cut in every non-rural cap (% of true seats)",
        ylabel="matches short of the floors",
        title=_dated("Flexible DA, one line a replication", simulation._comparison),
    )
    return ax


@styled()
def plot_safe_subsidies(safe: SafeSubsidies, *, ax: Axes | None = None) -> Axes:
    """Each region's matches less its floor on fresh draws, under the optimal and the safe subsidies."""
    _require("safe", safe, SafeSubsidies, "safe_subsidies")
    regions, met = (
        safe.regions.sort_values("met OS", kind="stable").index,
        safe.table.loc["share of floors met"],
    )
    ax = axes(ax, size=(9.6, 4.6))
    for policy, name, offset, marker in (
        ("OS", "optimal subsidy", -0.2, "s"),
        ("safe", "safe subsidy", 0.2, "o"),
    ):
        slack = safe.slack.loc[policy][regions].to_numpy()
        # Matches are whole, so draws are spread sideways to keep equal ones apart.
        places = np.arange(len(regions)) + offset + np.linspace(-0.12, 0.12, len(slack))[:, None]
        label = f"{name}: {met[policy]:.1%} of floors met"
        ax.scatter(places, slack, 14, policy_colour(name), marker=marker, linewidths=0, label=label)
    ax.axhline(-0.5, color=INK, linewidth=1)
    low, high = min(safe.slack.min(axis=None), 0) - 2, max(safe.slack.max(axis=None), 1)
    ax.axhspan(low, -0.5, color=LIGHT_GREY, alpha=0.5, linewidth=0, zorder=0, label="floor missed")
    name_axis(ax, list(regions))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.legend(loc="upper center", ncols=3, markerscale=2, handletextpad=0.3, columnspacing=1)
    ax.set(
        ylim=(low, high + 0.2 * (high - low)),
        ylabel="matches above the floor",
        title=titled(f"DA on fresh draws, aiming at {100 * safe.probability:g}% a floor", safe.synthetic),
    )
    return ax


def _dated(title: str, comparison: PolicyComparison) -> str:
    return titled(title if comparison.year is None else f"{title}, {comparison.year}", comparison.synthetic)


def _require(name: str, value: Any, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}, but must come from {source}.")
