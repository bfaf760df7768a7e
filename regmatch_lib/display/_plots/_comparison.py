"""Plots for the comparison of caps, subsidies and flexible DA."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from regmatch_lib._core.inputs import require_type
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.words import number_form, policy_name, typeset
from regmatch_lib.comparison import (
    PolicyComparison,
    PolicyIntervals,
    PolicySimulation,
    SafeSubsidies,
    comparison_of,
    mean_rate,
    require_comparison,
)
from regmatch_lib.display._plots._maps import plot_tile_map
from regmatch_lib.display._scales import dated, per_match_unit
from regmatch_lib.display._style import INK, LIGHT_GREY, axes, name_axis, plain, policy_colour, public_plot
from regmatch_lib.places import are_prefectures
from regmatch_lib.residency import YearlyComparison

_WIDE = (9.6, 4.0)
_LOSSES = {
    "Whole loss\n(No caps − Seat cuts)": policy_colour("NC"),
    "Cost of the instrument\n(Subsidies − Seat cuts)": policy_colour("AC"),
    "Cost of the goal\n(No caps − Subsidies)": policy_colour("OS"),
}


@public_plot
def plot_loss_split(comparison: PolicyComparison | YearlyComparison, *, ax: Axes | None = None) -> Axes:
    """Draw the caps' loss, split into the cost of the instrument and the cost of the goal.

    Utility is valued at the mean of the two sides' rates.

    Parameters
    ----------
    comparison : PolicyComparison or YearlyComparison
        From `compare_policies`, or from `compare_years`, which gives a group of bars for each year.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> ax = show.plot_loss_split(comparison)
    """
    if isinstance(comparison, YearlyComparison):
        return _plot_yearly_losses(comparison, ax)
    require_comparison(comparison)
    ax, parts = axes(ax, size=(9.6, 2.6)), _loss_parts(comparison)
    bars = ax.barh(list(_LOSSES), parts, color=list(_LOSSES.values()), height=0.7)
    ax.bar_label(bars, [typeset(round(part, 9), 3) for part in parts], padding=4)
    ax.margins(x=0.12)
    ax.invert_yaxis()
    ax.set(xlabel=plain(comparison.unit), title=_dated("What seat cuts cost", comparison))
    return ax


def _plot_yearly_losses(years: YearlyComparison, ax: Axes | None) -> Axes:
    ax, places = axes(ax, size=_WIDE), np.arange(len(years))
    by_part = np.transpose([_loss_parts(one) for one in years.values()])
    for offset, (name, colour), parts in zip((-0.27, 0, 0.27), _LOSSES.items(), by_part):
        bars = ax.bar(places + offset, parts, 0.25, color=colour, label=name)
        ax.bar_label(bars, [typeset(round(part, 9), 3) for part in parts], padding=2, fontsize=11)
    name_axis(ax, list(years))
    ax.margins(y=0.4)
    ax.legend(loc="upper center", ncols=3, handletextpad=0.4, columnspacing=1)
    unit = next(iter(years.values())).unit
    ax.set(xlabel="Year", ylabel=plain(unit), title=provenance_of(years).titled("What seat cuts cost"))
    return ax


def _loss_parts(comparison: PolicyComparison) -> list[float]:
    instrument, goal, whole = comparison.loss["utility"] * mean_rate(comparison)
    return [whole, instrument, goal]


@public_plot
def plot_regional_gains(comparison: PolicyComparison, *, ax: Axes | None = None) -> Axes:
    """Draw each region's gain from subsidies in place of seat cuts: Figure 3 of Ikegami et al.

    A region pays its own subsidy, at the dearer of the two sides' rates. Prefectures are drawn on the tile
    map, with the rural ones framed. Other regions are drawn as bars.

    Parameters
    ----------
    comparison : PolicyComparison
        From `compare_policies`, or one year of `compare_years`.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> ax = show.plot_regional_gains(comparison)
    """
    require_comparison(comparison)
    gains = comparison.gains["total welfare (low)"].iloc[:-1]
    title = _dated("Gain from subsidies in place of seat cuts", comparison)
    if are_prefectures(comparison.outcomes["AC"].market.region_names):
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


@public_plot
def plot_subsidy_intervals(intervals: PolicyIntervals, *, ax: Axes | None = None) -> Axes:
    """Draw each rural region's optimal subsidy per match with its interval, largest first.

    An interval with no upper end runs off the top.

    Parameters
    ----------
    intervals : PolicyIntervals
        From `policy_intervals`.

    Examples
    --------
    >>> fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp("class"))
    >>> intervals = rm.policy_intervals(rm.compare_years(fit, years=2017)[2017], draws=9, level=0.8)
    >>> ax = show.plot_subsidy_intervals(intervals)
    """
    require_type("intervals", intervals, PolicyIntervals, "come from policy_intervals")
    factor, unit = per_match_unit(intervals.unit)
    table = factor * intervals.subsidies[["estimate", "low", "high"]].sort_values("estimate", ascending=False)
    values = table.to_numpy()
    top = 1.1 * values[np.isfinite(values)].max() or 1.0
    ax, places, colour = axes(ax, size=_WIDE), np.arange(len(table)), policy_colour("OS")
    ax.vlines(places, table["low"], table["high"].clip(upper=top), color=colour, alpha=0.4, linewidth=7)
    ax.plot(places, table["estimate"], "o", color=colour, clip_on=False)
    name_axis(ax, list(table.index))
    title = provenance_of(intervals).titled("Optimal subsidies, with estimation error")
    ax.set(ylim=(0, top), ylabel=plain(f"subsidy per match,\n{unit}"), title=title)
    return ax


@public_plot
def plot_cut_scan(simulation: PolicySimulation, *, ax: Axes | None = None) -> Axes:
    """Draw what flexible DA leaves short of the floors as the non-rural caps are cut.

    Each replication has a line, and a dot at the smallest cut that meets every floor. A dashed line marks
    `simulation.common_cut`, the cut that meets each floor on average.

    Parameters
    ----------
    simulation : PolicySimulation
        From `simulate_policies`.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> ax = show.plot_cut_scan(comparison.simulate(replications=3))
    """
    require_type("simulation", simulation, PolicySimulation, "come from simulate_policies")
    ax, scan, colour = axes(ax, size=(9.6, 3.6)), simulation.scan, policy_colour("FDA")
    ax.plot(scan.index, scan.to_numpy(), color=colour, alpha=0.6, linewidth=1.8, drawstyle="steps-post")
    if (common := simulation.common_cut) is not None:
        label = f"{common}%: the cut that meets each floor on average"
        ax.axvline(common, color=INK, linestyle="--", linewidth=1.5, label=label)
    if len(cuts := scan.idxmin()[scan.min() == 0]):
        ax.plot(
            cuts,
            0 * cuts,
            "o",
            color=INK,
            clip_on=False,
            zorder=3,
            label="smallest cut that meets every floor that year",
        )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper right", frameon=True, framealpha=1, edgecolor="none")
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(
        xlim=(0, max(len(scan), (common or 0) + 1, 10)),
        ylim=(0, 1.4 * max(scan.max().max(), 1)),
        xlabel="cut in each non-rural region's cap (% of its seats before any cut)",
        ylabel="matches short of the floors",
        title=_dated("Flexible DA, one line for each simulated year", comparison_of(simulation)),
    )
    return ax


@public_plot
def plot_safe_subsidies(safe: SafeSubsidies, *, ax: Axes | None = None) -> Axes:
    """Draw each region's matches less its floor, under the optimal and the safe subsidies.

    Each dot is one fresh draw of people. Those in the grey band miss the floor.

    Parameters
    ----------
    safe : SafeSubsidies
        From `safe_subsidies`.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> safe = rm.safe_subsidies(comparison, probability=0.9, replications=20, checks=20)
    >>> ax = show.plot_safe_subsidies(safe)
    """
    require_type("safe", safe, SafeSubsidies, "come from safe_subsidies")
    regions, met = (
        safe.regions.sort_values("met OS", kind="stable").index,
        safe.table.loc["share of floors met"],
    )
    ax = axes(ax, size=(9.6, 4.6))
    for policy, offset, marker in (("OS", -0.2, "s"), ("safe", 0.2, "o")):
        name = policy_name(policy)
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
        title=provenance_of(safe).titled(
            f"Aiming to meet each floor in {100 * safe.probability:g}% of years"
        ),
    )
    return ax


def _dated(title: str, comparison: PolicyComparison) -> str:
    return provenance_of(comparison).titled(dated(title, comparison))
