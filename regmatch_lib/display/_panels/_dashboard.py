"""The national dashboard: floors, the urban seat cut and the budget, against what each policy loses."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from regmatch_lib._core.errors import InputError, RegmatchError
from regmatch_lib._core.inputs import Array, positions
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import counted, number
from regmatch_lib._core.words import policy_name
from regmatch_lib.comparison import (
    YEN,
    Floors,
    PolicyComparison,
    WhatIf,
    by_da,
    mean_rate,
    record_of,
    regional_floors,
    require_comparison,
)
from regmatch_lib.display._charts._regions import AS_TAXES, FEW_REGIONS, RegionCharts
from regmatch_lib.display._charts._scene import BarChart, Chart, Fact, Item, Scene
from regmatch_lib.display._machinery._code import literal, name_of, parameters
from regmatch_lib.display._machinery._controls import picker, slider, spread, value_of
from regmatch_lib.display._machinery._panel import Panel, ScenePanel
from regmatch_lib.display._machinery._pictures import Setting
from regmatch_lib.display._panels._reform import ReformDashboard
from regmatch_lib.display._scales import beyond_rounding, dated, per_match_unit, small_loss
from regmatch_lib.display._style import SKY, policy_colour
from regmatch_lib.places import are_prefectures, find_prefecture
from regmatch_lib.published import RankListComparison

_POLICIES = [policy_name(name) for name in ("NC", "AC", "UB-EAE", "OS", "BB-AE")]
_MAPS = {"optimal subsidy": policy_name("OS"), "within budget": policy_name("BB-AE")}
# A live slider never says that it was released, so this long without a move stands for that.
_REST_SECONDS = 0.3
_DEEPEST_CUT = 80  # per cent
_HIGH_FLOORS = 1.4  # times the comparison's: the scales are made to hold what these need
_NOT_DA = (
    "A rough guide only: sliders use the large-market model, but these matches come from deferred "
    "acceptance. Quote the comparison's own figures."
)


def policy_dashboard(comparison: PolicyComparison | RankListComparison) -> Panel:
    """Explore with sliders how floors, seat cuts and the budget move subsidies and each policy's welfare.

    Regional caps allow each region as many matches as the cut leaves it seats, in whichever programs.
    The best policy within the budget is slower, so it follows when a slider comes to rest.
    A click on a region picks it. Utility is valued at the mean of the two sides' rates.

    For rank lists, drawn or real, it shows the brief's own figures at each rung of the ladder: who wins a
    program that they prefer, which regions lose, and the subsidy. The first look at a rung takes seconds.

    Parameters
    ----------
    comparison : PolicyComparison or RankListComparison
        From `compare_policies`, or one year of `compare_years`.

    Returns
    -------
    Panel
        The controls are "floors" (per cent of the comparison's), "cut" (urban seats, per cent below the true
        ones), "budget" (the deficit allowed), "region" with "floor" (that one region's, in matches) and "map"
        (whose subsidies are shown). With `floors="total"`, no region has a floor of its own to move.
        For rank lists they are "seats" (how many reopen), "map" (whose changes are shown) and, if there is a
        second round, "count" ("final hires" or "the match alone").

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> "Subsidies in 1 region meet every floor" in show.policy_dashboard(comparison).set(floors=105).message
    True
    """
    if isinstance(comparison, RankListComparison):
        return ReformDashboard(comparison)
    require_comparison(comparison)
    return _Dashboard(comparison)


class ComparisonPanel(ScenePanel):
    """What the dashboard and the flows share: the sliders "floors" and "cut", and their meaning."""

    _name = "comparison"  # the notebook's, for copied code
    _advice = (
        "Put it after: regmatch report YOUR_DATA, with your other options. It carries the floors, and a "
        "report uses the actual seat cut."
    )

    def _use(self, comparison: PolicyComparison) -> dict[str, Any]:
        self._comparison, self._what_if = comparison, WhatIf(comparison)
        self._regions, self._rate = comparison.outcomes["AC"].market.region_names, mean_rate(comparison)
        self._base_floors, self._total = (
            regional_floors(comparison),
            record_of(comparison).question.goal.total,
        )
        self._own_floors: dict[int, float] = {}
        self._actual_cut = round(100 * self._what_if.actual_cut)
        return {
            "floors": slider("Rural total (%)" if self._total else "Rural floors (%)", 100, 80, 200, step=1),
            "cut": slider("Urban seat cut (%)", self._actual_cut, 0, _DEEPEST_CUT, step=1),
        }

    def _qualified(self, scene: Scene) -> Scene:
        """Sliders can only re-solve the aggregate model, which is not the answer of a fit to DA."""
        return replace(scene, message=f"{_NOT_DA} {scene.message}") if by_da(self._comparison) else scene

    def _floors(self, setting: Setting) -> Array:
        floors = setting["floors"] / 100 * self._base_floors
        floors[list(self._own_floors)] = list(self._own_floors.values())
        return floors

    def _share(self, cut: float) -> float:
        return self._what_if.actual_cut if cut == self._actual_cut else cut / 100

    def _loss(self, totals: WhatIf.Totals) -> float:
        whole = self._what_if.free.welfare
        return max(0.0, beyond_rounding(whole - totals.welfare, whole)) * self._rate

    def _main_values(self) -> dict[str, list[Any]]:
        return {
            "floors": [*range(80, 131, 5), 140, 150, 175, 200],
            "cut": [*range(0, _DEEPEST_CUT + 1, 10), self._actual_cut],
        }

    def _opening_code(self, function: str) -> str:
        with suppress(RuntimeError):  # a running cell added a name during the search, so keep the last answer
            self._name = name_of(self._comparison, "comparison")
        return f"from regmatch_lib import display as show\n\nscenario = show.{function}({self._name})"

    @property
    def report_parameters(self) -> str:
        comparison, floors = self._comparison, self._floors(self._setting())
        if self._total:  # a report takes a floor on the total only at today's level
            if comparison.year is None or not np.array_equal(floors, self._base_floors):
                return ""
            return parameters(year=comparison.year, rural=comparison.rural.tolist(), floors="total")
        named = self._regions.isin(comparison.rural) | (floors > 0)
        by_region = dict(zip(self._regions[named].tolist(), floors[named].tolist()))
        if comparison.year is None:
            return parameters(floors=by_region)
        with np.errstate(divide="ignore", invalid="ignore"):
            multiples = (floors / self._what_if.cut(self._what_if.actual_cut).matches)[named]
        alike = np.isfinite(multiples).all() and np.allclose(multiples, multiples[0], rtol=1e-12, atol=0)
        return parameters(
            year=comparison.year, rural=list(by_region), floors=multiples[0] if alike else by_region
        )


class _Dashboard(ComparisonPanel):
    def __init__(self, comparison: PolicyComparison) -> None:
        shared = self._use(comparison)
        regions, free, best = self._regions, comparison.outcomes["NC"], comparison.outcomes["OS"]
        self._kind = "prefecture" if are_prefectures(regions) else "region"
        self._by_region = RegionCharts(regions, first=comparison.rural)
        self._places = regions.get_indexer(self._by_region.names).tolist()
        self._seats = free.market.regional_seats.to_numpy()
        self._loaded: tuple[int, float] | None = None  # the region and value last put on the floor slider
        self._settled: tuple[Floors, float] | None = None
        self._moving_now = self._waiting = False
        self._timer: asyncio.TimerHandle | None = None

        factor, self._tax_unit = per_match_unit(comparison.unit)
        self._per_match = factor * self._rate
        most = 2 * max(-best.taxes.min(), 0.25)
        with suppress(RegmatchError):
            most = max(most, -self._what_if.subsidised(tuple(_HIGH_FLOORS * self._base_floors)).taxes.min())
        self._most_subsidy = most * self._per_match
        # The axes hold the deepest cut, so that no move of that slider changes them.
        deepest = self._what_if.cut(self._share(shared["cut"].max))
        self._most_lost = max(self._loss(deepest), small_loss(free) * self._rate)
        unaided = self._what_if.short(self._what_if.free, _HIGH_FLOORS * self._base_floors).sum()
        self._most_short = max(unaided, 0.05 * self._base_floors.sum()) or 1.0

        bill = max(-best.welfare.revenue, 0.01 * best.regional_matches.sum()) * self._rate
        first = best.taxes[regions.isin(comparison.rural)].idxmin()
        budget = "Budget (million yen)" if comparison.unit == YEN else "Budget"
        controls = {
            "floors": shared["floors"],
            "region": picker(self._kind.capitalize(), [(str(name), name) for name in regions], first),
            "cut": shared["cut"],
            "floor": slider("Its floor (matches)", 0, 0, np.median(self._seats[self._seats > 0])),
            "budget": slider(budget, 0, 0, float(f"{5 * bill:.0e}"), live=False),
            "map": picker("Show by region", list(_MAPS)),
        }
        if self._total:
            controls["region"].layout.display = controls["floor"].layout.display = "none"
        super().__init__(controls, dated("Seat cuts or subsidies", comparison), provenance_of(comparison))

    def set(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Panel:
        values = {**(values or {}), **more}
        if self._total and "floor" in values:
            raise InputError(
                "One floor is on the rural total, so no region has its own. Move 'floors', or make the "
                "comparison with floors=1."
            )
        # Picking a region loads its floor, which must not undo a floor given with it.
        if "region" in values:
            super().set(region=self._region_named(values.pop("region")))
        return super().set(values)

    def reset(self) -> Panel:
        self._own_floors, self._loaded = {}, None
        return super().set({name: value for name, value in self._opening.items() if name != "floor"})

    def _region_named(self, name: Any) -> Any:
        regions = self._regions
        if are_prefectures(regions):
            name = {find_prefecture(region): region for region in regions}.get(find_prefecture(name), name)
        return regions[positions("region", self._kind, [name], regions)[0]]

    def _picked(self) -> int | None:
        return None if self._total else super()._picked()

    def _answers_beside_cells(self, data: Mapping[str, Any]) -> bool:
        # Matplotlib paints a saved page's still, and repaints a figure that a program holds.
        act = data.get("content", {}).get("act")
        return act is None or (act != "page" and not self._figure_lent)

    def _changed(self, change: Any) -> None:
        if self._paused:
            return
        if self._timer is not None:
            self._timer.cancel()
        self._moving_now = any(change["owner"] is self.controls[name] for name in ("floors", "floor", "cut"))
        try:
            self._refresh()
        finally:
            self._moving_now = False
        # Outside a kernel there is no event loop, and the slow policy waits for the next `set`.
        with suppress(RuntimeError):
            if self._waiting and self.error is None:
                self._timer = asyncio.get_running_loop().call_later(_REST_SECONDS, self._refresh)

    def _prepared(self) -> Setting:
        """The single slider sets a floor that is its region's own, or shows the one in force."""
        control, picked = self.controls["floor"], self.controls["region"].index
        common, chosen = (
            value_of(self.controls["floors"]) / 100 * self._base_floors[picked],
            value_of(control),
        )
        if self._loaded and self._loaded[0] == picked and abs(chosen - self._loaded[1]) > control.step / 1e6:
            self._own_floors[picked] = chosen
            if abs(chosen - common) <= control.step / 2:
                del self._own_floors[picked]
        with control.hold_sync():
            control.max = self._seats[picked]
            wanted = self._own_floors.get(picked, round(common / control.step) * control.step)
            if wanted != value_of(control):
                control.value = wanted
        self._loaded = picked, value_of(control)
        return self._setting()

    def _labelled(self, but: Any = ()) -> list[tuple[str, Any]]:
        own = [(f"{self._regions[at]}'s floor", floor) for at, floor in self._own_floors.items()]
        return [*super()._labelled([*but, "region", "floor", "map"]), *own]

    def _main_values(self) -> dict[str, list[Any]]:
        top = self.controls["budget"].max
        return super()._main_values() | {
            "budget": [0.0, top / 10, *spread(self.controls["budget"], 5)[1:3]],
            "map": list(_MAPS),
        }

    def _page_values(self, values: Any) -> dict[str, list[Any]]:
        chosen = super()._page_values(values)
        if chosen.keys() & {"region", "floor"}:
            raise InputError("A saved dashboard cannot move one region's floor. Set it before you save.")
        return chosen

    @property
    def python(self) -> str:
        setting, lines = self._setting(), [self._opening_code("policy_dashboard")]
        common = ", ".join(f"{name}={literal(setting[name])}" for name in ("floors", "cut", "budget", "map"))
        lines.append(f"scenario.set({common})")
        for at, floor in self._own_floors.items():
            lines.append(f"scenario.set(region={literal(self._regions[at])}, floor={literal(floor)})")
        return "\n".join([*lines, f"scenario.set(region={literal(setting['region'])})"])

    def _scene(self, setting: Setting) -> Scene:
        what_if, goal, share = self._what_if, self._floors(setting), self._share(setting["cut"])
        best = what_if.subsidised(tuple(goal))
        budgeted, verdict = self._within_budget(tuple(goal), setting["budget"])
        reduced = what_if.cut(share)
        outcomes = dict(zip(_POLICIES, [what_if.free, reduced, what_if.capped(share), best, budgeted]))
        instead = "when you let go" if self._waiting else "none found"
        facts = {name: self._facts(totals, goal) for name, totals in outcomes.items()}
        losses = [Item(name, own, policy_colour(name), instead=instead) for name, own in facts.items()]
        short = [item._replace(facts=item.facts[1:2]) for item in losses]
        mapped = _MAPS[setting["map"]]
        bars = [
            BarChart("Welfare lost against no caps", losses, (0, self._most_lost)),
            BarChart("Matches short of the floors", short, (0, self._most_short)),
        ]
        own = ", ".join(f"{self._regions[at]} {number(floor)}" for at, floor in self._own_floors.items())
        message = f"{self._describe(reduced, best, goal)}\n{verdict}" + f" Own floors: {own}." * bool(own)
        columns: list[Sequence[Chart]] = [self._regional(mapped, outcomes[mapped], goal, instead), bars]
        return self._qualified(Scene(message, columns, (0.58, 0.42)))

    def _facts(self, totals: WhatIf.Totals | None, goal: Array) -> list[Fact]:
        unit = self._comparison.unit
        measures = {
            "Welfare lost": unit,
            "Short of the floors": "matches",
            "Without a job": "applicants",
            "Subsidies less taxes": unit,
        }
        values = [np.nan] * len(measures)
        if totals is not None:
            # A balanced budget balances only to rounding.
            bill = -totals.revenue if abs(totals.revenue) > 1e-8 * abs(totals.welfare) else 0.0
            values = [
                self._loss(totals),
                self._what_if.short(totals, goal).sum(),
                totals.unmatched,
                bill * self._rate,
            ]
        return [Fact(measure, value, unit) for (measure, unit), value in zip(measures.items(), values)]

    def _regional(self, policy: str, totals: WhatIf.Totals | None, goal: Array, instead: str) -> list[Chart]:
        unknown = np.full(len(goal), np.nan)
        subsidies = (unknown if totals is None else -totals.taxes * self._per_match).tolist()
        matches = (unknown if totals is None else totals.matches).tolist()
        goal = goal * (not self._total)  # a share of the total is no floor
        under = "with subsidies" if policy == policy_name("OS") else "within the budget"
        items = []
        for name, at in zip(self._by_region.names, self._places):
            facts = [
                Fact("Subsidy per match", subsidies[at], self._tax_unit),
                *[Fact("Floor", goal[at], "matches")] * bool(goal[at]),
                Fact("With no caps", self._what_if.free.matches[at], "matches"),
                Fact(under.capitalize(), matches[at], "matches"),
            ]
            items.append(Item(str(name), facts, pick=None if self._total else at, instead=instead))
        title = "Subsidy per match" if policy == policy_name("OS") else "Subsidy per match within the budget"
        title = self._provenance.titled(dated(title, self._comparison))
        note = instead if totals is None else ""
        chart = self._by_region.chart(title, items, self._most_subsidy, AS_TAXES[::-1], note)
        if len(items) > FEW_REGIONS:
            return [chart]
        # A few regions leave room for their matches too.
        filled = [
            item._replace(
                facts=item.facts[:0:-1], colour=SKY, track=seats, limits=[("floor", floor)] * bool(floor)
            )
            for item, seats, floor in zip(items, self._seats.tolist(), goal.tolist())
        ]
        key = f"The pale bar is the true seats{', and |▸ marks a floor' * bool(goal.any())}."
        return [chart, BarChart(f"Matches {under}", filled, (0, self._seats.max()), key, digits=4)]

    def _within_budget(self, floors: Floors, budget: float) -> tuple[WhatIf.Totals | None, str]:
        self._waiting = self._moving_now and self._settled != (floors, budget)
        if self._waiting:
            return None, "The best policy within the budget follows when you let go."
        self._settled = floors, budget
        totals = self._what_if.budgeted(floors, budget / self._rate)
        if isinstance(totals, InputError):
            return None, "The best policy within a budget needs logit or nested logit shocks."
        if isinstance(totals, RegmatchError):
            return None, f"No policy was found that meets the floors within a budget of {number(budget)}."
        if not (taxed := int((totals.taxes > 0).sum())):
            return totals, f"A budget of {number(budget)} is enough, with no taxes."
        return totals, (
            f"Within a budget of {number(budget)}, taxes in {counted(taxed, self._kind)} pay for "
            f"the rest, and the loss is {number(self._loss(totals), 3)} {self._comparison.unit}."
        )

    def _describe(self, reduced: WhatIf.Totals, best: WhatIf.Totals, floors: Array) -> str:
        missed = int(np.count_nonzero(self._what_if.short(reduced, floors)))
        misses = counted(missed, "floor") if missed else "no floor"
        goal = "the rural total" if self._total else "every floor"
        verdict = f"{'miss' if missed else 'meet'} {goal}" if self._total else f"miss {misses}"
        loss = f"{number(self._loss(reduced), 3)} {self._comparison.unit}"
        cuts = f"Seat cuts lose welfare of {loss}, and {verdict}."
        if not (subsidised := int((best.taxes < 0).sum())):
            return f"{cuts} Without caps, {goal} is met with no subsidy."
        return (
            f"{cuts} Subsidies in {counted(subsidised, self._kind)} meet {goal}. They cost "
            f"{number(-best.revenue * self._rate, 3)} to pay, and lose {number(self._loss(best), 3)}."
        )
