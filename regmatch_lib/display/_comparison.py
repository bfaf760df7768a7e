"""Plots and the dashboard for the comparison of caps, subsidies and flexible DA."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from regmatch_lib._core.errors import InputError, RegmatchError
from regmatch_lib._core.inputs import Array, positions, require_type
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import compact, counted, number
from regmatch_lib.comparison import (
    YEN,
    Floors,
    PolicyComparison,
    PolicyIntervals,
    PolicySimulation,
    SafeSubsidies,
    WhatIf,
    comparison_of,
    mean_rate,
    regional_floors,
    require_comparison,
    shortfalls,
)
from regmatch_lib.display._maps import RegionPicture, number_form, on_map, plot_tile_map
from regmatch_lib.display._panel import Panel, panel_figure, picker, slider
from regmatch_lib.display._style import INK, LIGHT_GREY, Bars, axes, name_axis, plain, policy_colour, styled
from regmatch_lib.model import Outcome
from regmatch_lib.residency import YearlyComparison, find_prefecture

# ---- Figures for the comparison of caps, subsidies and flexible DA.


_WIDE = (9.6, 4.0)
_LOSSES = {
    "Whole loss: NC − AC": policy_colour("NC"),
    "Cost of the instrument: OS − AC": policy_colour("AC"),
    "Cost of the goal: NC − OS": policy_colour("OS"),
}


@styled()
def plot_loss_split(comparison: PolicyComparison | YearlyComparison, *, ax: Axes | None = None) -> Axes:
    """Draw the caps' loss, split into the cost of the instrument and the cost of the goal.

    Utility is valued at the mean of the two sides' rates.

    Parameters
    ----------
    comparison : PolicyComparison or YearlyComparison
        From `compare_policies`, or from `compare_years`, which gives a group of bars for each year.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The Matplotlib axes drawn on.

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
    ax.bar_label(bars, [number(round(part, 9)) for part in parts], padding=4)
    ax.margins(x=0.12)
    ax.invert_yaxis()
    ax.set(xlabel=plain(comparison.unit), title=_dated("What the caps cost", comparison))
    return ax


def _plot_yearly_losses(years: YearlyComparison, ax: Axes | None) -> Axes:
    ax, places = axes(ax, size=_WIDE), np.arange(len(years))
    by_part = np.transpose([_loss_parts(one) for one in years.values()])
    for offset, (name, colour), parts in zip((-0.27, 0, 0.27), _LOSSES.items(), by_part):
        bars = ax.bar(places + offset, parts, 0.25, color=colour, label=name)
        ax.bar_label(bars, [number(round(part, 9)) for part in parts], padding=2, fontsize=11)
    name_axis(ax, list(years))
    ax.margins(y=0.3)
    ax.legend(loc="upper center", ncols=3, handletextpad=0.4, columnspacing=1)
    unit = next(iter(years.values())).unit
    ax.set(xlabel="Year", ylabel=plain(unit), title=provenance_of(years).titled("What the caps cost"))
    return ax


def _loss_parts(comparison: PolicyComparison) -> list[float]:
    instrument, goal, whole = comparison.loss["utility"] * mean_rate(comparison)
    return [whole, instrument, goal]


@styled()
def plot_regional_gains(comparison: PolicyComparison, *, ax: Axes | None = None) -> Axes:
    """Draw each region's gain from subsidies in place of caps: Figure 3 of Ikegami et al.

    A region pays its own subsidy, at the dearer of the two sides' rates. Prefectures are drawn on the tile
    map, with the rural ones framed. Other regions are drawn as bars.

    Parameters
    ----------
    comparison : PolicyComparison
        From `compare_policies`, or one year of `compare_years`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The Matplotlib axes drawn on.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> ax = show.plot_regional_gains(comparison)
    """
    require_comparison(comparison)
    gains = comparison.gains["total welfare (low)"].iloc[:-1]
    title = _dated("Gain from subsidies in place of caps", comparison)
    if on_map(_regions_of(comparison)):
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
    """Draw each rural region's optimal subsidy per match with its interval, largest first.

    An interval with no upper end runs off the top.

    Parameters
    ----------
    intervals : PolicyIntervals
        From `policy_intervals`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The Matplotlib axes drawn on.

    Examples
    --------
    >>> fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp("class"))
    >>> intervals = rm.policy_intervals(rm.compare_years(fit, years=2017)[2017], draws=9, level=0.8)
    >>> ax = show.plot_subsidy_intervals(intervals)
    """
    require_type("intervals", intervals, PolicyIntervals, "come from policy_intervals")
    table = intervals.subsidies.sort_values("estimate", ascending=False)
    values = table[["estimate", "low", "high"]].to_numpy()
    top = 1.1 * values[np.isfinite(values)].max() or 1.0
    ax, places, colour = axes(ax, size=_WIDE), np.arange(len(table)), policy_colour("OS")
    ax.vlines(places, table["low"], table["high"].clip(upper=top), color=colour, alpha=0.4, linewidth=7)
    ax.plot(places, table["estimate"], "o", color=colour, clip_on=False)
    name_axis(ax, list(table.index))
    title = provenance_of(intervals).titled("Optimal subsidies, with estimation error")
    ax.set(ylim=(0, top), ylabel=plain(f"subsidy per match,\n{intervals.unit}"), title=title)
    return ax


@styled()
def plot_cut_scan(simulation: PolicySimulation, *, ax: Axes | None = None) -> Axes:
    """Draw what flexible DA leaves short of the floors as the non-rural caps are cut.

    Each replication has a line, and a dot at the smallest cut that meets every floor.

    Parameters
    ----------
    simulation : PolicySimulation
        From `simulate_policies`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The Matplotlib axes drawn on.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> ax = show.plot_cut_scan(comparison.simulate(replications=3))
    """
    require_type("simulation", simulation, PolicySimulation, "come from simulate_policies")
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
        title=_dated("Flexible DA, one line a replication", comparison_of(simulation)),
    )
    return ax


@styled()
def plot_safe_subsidies(safe: SafeSubsidies, *, ax: Axes | None = None) -> Axes:
    """Draw each region's matches less its floor, under the optimal and the safe subsidies.

    Each dot is one fresh draw of people. Those in the grey band miss the floor.

    Parameters
    ----------
    safe : SafeSubsidies
        From `safe_subsidies`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The Matplotlib axes drawn on.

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
        title=provenance_of(safe).titled(f"DA on fresh draws, aiming at {100 * safe.probability:g}% a floor"),
    )
    return ax


def _regions_of(comparison: PolicyComparison) -> pd.Index:
    return comparison.outcomes["AC"].market.region_names


def _dated(title: str, comparison: PolicyComparison) -> str:
    return provenance_of(comparison).titled(
        title if comparison.year is None else f"{title}, {comparison.year}"
    )


# ---- The national dashboard: floors, the urban seat cut and the budget, against each policy's welfare.


_POLICIES = {
    "NC": "No\ncaps",
    "AC": "Seat\ncuts",
    "regional caps": "Regional\ncaps",
    "OS": "Optimal\nsubsidy",
    "BB-AE": "Within\nbudget",
}
_MAPS = {"optimal subsidy": "Optimal subsidy", "within budget": "Best policy within the budget"}
# A live slider never says that it was released, so this long without a move stands for that.
_REST_SECONDS = 0.3


@styled()
def policy_dashboard(comparison: PolicyComparison) -> Panel:
    """Explore with sliders how floors, seat cuts and the budget move subsidies and each policy's welfare.

    Regional caps allow each region as many matches as the cut leaves it seats, in whichever programs.
    The best policy within the budget is slower, so it follows when a slider comes to rest.
    Utility is valued at the mean of the two sides' rates.

    Parameters
    ----------
    comparison : PolicyComparison
        From `compare_policies`, or one year of `compare_years`.

    Returns
    -------
    Panel
        The controls are "floors" (per cent of the comparison's), "cut" (urban seats, per cent below the true
        ones), "budget" (the deficit allowed), "region" with "floor" (that one region's, in matches) and "map"
        (whose subsidies are shown).

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> "Subsidies in 1 region meet every floor" in show.policy_dashboard(comparison).set(floors=105).message
    True
    """
    require_comparison(comparison)
    return _Dashboard(comparison)


class _Dashboard(Panel):
    def __init__(self, comparison: PolicyComparison) -> None:
        self._comparison, self._what_if = comparison, WhatIf(comparison)
        self._regions, self._rate = _regions_of(comparison), mean_rate(comparison)
        self._picture = _Picture(comparison)
        self._seats = comparison.outcomes["NC"].market.regional_seats.to_numpy()
        self._own_floors: dict[int, float] = {}
        self._loaded: tuple[int, float] | None = None  # the region and value last put on the floor slider
        self._settled: tuple[Floors, float] | None = None
        self._moving_now = self._waiting = False
        self._timer: asyncio.TimerHandle | None = None
        super().__init__(self._controls(), self._picture.figure, self._solve, self._picture.moving)

    def set(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Panel:
        values = {**(values or {}), **more}
        # Picking a region loads its floor, which must not undo a floor given with it.
        if "region" in values:
            super().set(region=self._region_named(values.pop("region")))
        return super().set(values)

    def _region_named(self, name: Any) -> Any:
        regions = self._regions
        if on_map(regions):
            name = {find_prefecture(region): region for region in regions}.get(find_prefecture(name), name)
        return regions[positions("region", self._picture.kind, [name], regions)[0]]

    def _controls(self) -> dict[str, Any]:
        comparison, best = self._comparison, self._comparison.outcomes["OS"]
        regions, cut = _regions_of(comparison), round(100 * self._what_if.actual_cut)
        bill = max(-best.welfare.revenue, 0.01 * best.regional_matches.sum()) * self._rate
        first = best.taxes[regions.isin(comparison.rural)].idxmin()
        return {
            "floors": slider("Rural floors (%)", 100, 80, 200, step=1),
            "region": picker(self._picture.kind.capitalize(), [(str(name), name) for name in regions], first),
            "cut": slider("Urban seat cut (%)", cut, 0, 80, step=1),
            "floor": slider("Its floor (matches)", 0, 0, np.median(self._seats[self._seats > 0])),
            "budget": slider(
                "Budget (million yen)" if comparison.unit == YEN else "Budget",
                0,
                0,
                float(f"{5 * bill:.0e}"),
                live=False,
            ),
            "map": picker("Show by region", list(_MAPS)),
        }

    def _changed(self, change: Any) -> None:
        if self._paused:
            return
        if self._timer is not None:
            self._timer.cancel()
        self._moving_now = change["owner"] in (
            self.controls["floors"],
            self.controls["floor"],
            self.controls["cut"],
        )
        try:
            self._refresh()
        finally:
            self._moving_now = False
        # Outside a kernel there is no event loop, and the slow policy waits for the next `set`.
        with suppress(RuntimeError):
            if self._waiting and self.error is None:
                self._timer = asyncio.get_running_loop().call_later(_REST_SECONDS, self._refresh)

    def _solve(self, floors: float, region: Any, cut: float, floor: float, budget: float, map: str) -> str:
        what_if, picked = self._what_if, self._regions.get_loc(region)
        goal = self._floors(floors / 100, picked, floor)
        share = what_if.actual_cut if cut == round(100 * what_if.actual_cut) else cut / 100
        best = what_if.subsidised(tuple(goal))
        budgeted, verdict = self._within_budget(tuple(goal), budget)
        reduced = what_if.cut(share)
        outcomes = [what_if.free, reduced, what_if.capped(share), best, budgeted]

        mapped = best if map == "optimal subsidy" else budgeted
        if self._picture.show_subsidies(mapped, _MAPS[map], picked, refit=not self._waiting):
            self._limits = None
        lacking = [
            np.nan if one is None else shortfalls(one.regional_matches.to_numpy(), goal).sum()
            for one in outcomes
        ]
        self._picture.losses.set([np.nan if one is None else self._loss(one) for one in outcomes])
        self._picture.lacking.set(lacking)
        return f"{self._describe(reduced, best, goal)}\n{verdict}{self._describe_own_floors()}"

    def _floors(self, multiple: float, picked: int, chosen: float) -> Array:
        """Every region's floor. The single slider sets one that is its own, or shows the one in force."""
        control, floors = self.controls["floor"], multiple * regional_floors(self._comparison)
        if self._loaded and self._loaded[0] == picked and abs(chosen - self._loaded[1]) > control.step / 1e6:
            self._own_floors[picked] = chosen
            if abs(chosen - floors[picked]) <= control.step / 2:
                del self._own_floors[picked]
        floors[list(self._own_floors)] = list(self._own_floors.values())
        with control.hold_sync():
            control.max = self._seats[picked]
            # The browser would round a value between steps and send it back as if the user had moved it.
            control.value = self._own_floors.get(picked, round(floors[picked] / control.step) * control.step)
        self._loaded = picked, control.value
        return floors

    def _within_budget(self, floors: Floors, budget: float) -> tuple[Outcome | None, str]:
        self._waiting = self._moving_now and self._settled != (floors, budget)
        if self._waiting:
            return None, "The best policy within the budget follows when you let go."
        self._settled = None
        try:
            outcome = self._what_if.budgeted(floors, budget / self._rate)
        except InputError:
            return None, "The best policy within a budget needs logit or nested logit shocks."
        except RegmatchError:
            return None, f"No policy was found that meets the floors within a budget of {number(budget)}."
        self._settled = floors, budget
        if not (taxed := int((outcome.taxes > 0).sum())):
            return outcome, f"A budget of {number(budget)} is enough, with no taxes."
        return outcome, (
            f"Within a budget of {number(budget)}, taxes in {counted(taxed, self._picture.kind)} pay for "
            f"the rest, and the loss is {number(self._loss(outcome), 3)} {self._comparison.unit}."
        )

    def _loss(self, outcome: Outcome) -> float:
        whole = self._what_if.free.welfare.total
        loss = whole - outcome.welfare.total
        return loss * self._rate if loss > 1e-9 * abs(whole) else 0.0

    def _describe(self, reduced: Outcome, best: Outcome, floors: Array) -> str:
        missed = int(np.count_nonzero(shortfalls(reduced.regional_matches.to_numpy(), floors)))
        misses = counted(missed, "floor") if missed else "no floor"
        cuts = f"Seat cuts lose {number(self._loss(reduced), 3)} and miss {misses}."
        if not (subsidised := int((best.taxes < 0).sum())):
            return f"{cuts} Without caps, every floor is met with no subsidy."
        return (
            f"{cuts} Subsidies in {counted(subsidised, self._picture.kind)} meet every floor, cost "
            f"{number(-best.welfare.revenue * self._rate, 3)} and lose {number(self._loss(best), 3)}."
        )

    def _describe_own_floors(self) -> str:
        own = [f"{self._regions[at]} {number(floor)}" for at, floor in self._own_floors.items()]
        return f" Own floors: {', '.join(own)}." if own else ""


class _Picture:
    """Subsidies by region on the left; on the right, what each policy loses and what it leaves undone."""

    def __init__(self, comparison: PolicyComparison) -> None:
        self.figure, left = panel_figure(size=(9.8, 4.5))
        self.figure.set_layout_engine("none")
        mapped = on_map(_regions_of(comparison))
        self.kind = "prefecture" if mapped else "region"
        left.set_position((0.0, 0.0, 0.62, 0.95) if mapped else (0.1, 0.1, 0.5, 0.8))
        # One match's subsidy is a few hundredths of a million yen.
        factor, unit = (1000, "thousand yen a month") if comparison.unit == YEN else (1, comparison.unit)
        self._per_match = factor * mean_rate(comparison)
        largest = max(-comparison.outcomes["OS"].taxes.min(), 0.25) * self._per_match
        self._regions = RegionPicture(left, _regions_of(comparison), f"subsidy per match,\n{unit}", largest)
        if not mapped:
            _make_room_for_labels(left)
        self._nothing = np.zeros(len(_regions_of(comparison)))
        self._ending = _dated("", comparison)
        self._heading = self.figure.text(0.01, 0.99, "", va="top", fontsize=14)
        top, bottom = (self.figure.add_axes((0.63, edge, 0.37, 0.27)) for edge in (0.61, 0.11))
        self.losses = _ScaledBars(top, f"Welfare lost against no caps,\n{comparison.unit}")
        self.lacking = _ScaledBars(bottom, "Matches short of the floors")
        self.moving = [self._heading, *self._regions.artists, *self.losses.artists, *self.lacking.artists]

    def show_subsidies(self, outcome: Outcome | None, heading: str, picked: int, *, refit: bool) -> bool:
        """Returns whether the colour key changed."""
        values = self._nothing if outcome is None else -outcome.taxes.to_numpy() * self._per_match
        changed = refit and self._regions.refit(values)
        self._regions.show(values, picked)
        self._heading.set_text(plain(heading + self._ending))
        return changed


class _ScaledBars:
    """A bar for each policy, with its value. They shrink to fit, since moving an axis redraws everything."""

    def __init__(self, ax: Axes, title: str) -> None:
        self._top = self._least_top = 0.0
        colours = [policy_colour(name) for name in _POLICIES]
        self._bars = Bars(
            ax, list(_POLICIES.values()), colours, text=lambda share: compact(share * self._top)
        )
        ax.set(ylim=(0, 1.2), yticks=[])
        ax.set_title(plain(title), fontsize=12)
        ax.spines[["left", "top", "right"]].set_visible(False)
        ax.tick_params(length=0, labelsize=10.5)
        self.artists = self._bars.artists

    def set(self, values: list[float]) -> None:
        largest = np.nanmax(values)
        # Room to grow, so that a bar is seen to move before the others shrink.
        self._least_top = self._least_top or 1.3 * largest
        self._top = max(self._least_top, largest)
        self._bars.set(np.array(values) / (self._top or 1.0))


def _make_room_for_labels(ax: Axes) -> None:
    """Move the left and bottom edges in until the labels fit, and a longer tick label would too."""
    box, drawn = ax.get_position(), ax.get_tightbbox() or ax.bbox
    left, bottom = ax.figure.transFigure.inverted().transform(drawn.p0)
    left, bottom = box.x0 + max(0.02 - left, 0), box.y0 + max(0.01 - bottom, 0)
    ax.set_position((left, bottom, box.x1 - left, box.y1 - bottom))
