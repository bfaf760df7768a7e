"""Panels of one market: move its quotas, or set its taxes by hand."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
import numpy as np

from regmatch_lib._core.arrays import TOLERANCE
from regmatch_lib._core.inputs import Names, listed, unknown_label
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import number
from regmatch_lib.aggregate import equilibrium, optimal_taxes
from regmatch_lib.display._charts._regions import AS_TAXES, FEW_REGIONS, MOST_TILES, RegionCharts
from regmatch_lib.display._charts._scene import BarChart, Fact, Item, Scene, clipped
from regmatch_lib.display._machinery._code import (
    QUOTA_ADVICE,
    literal,
    name_of,
    quota_parameters,
    quotas_code,
)
from regmatch_lib.display._machinery._controls import picker, slider, spread
from regmatch_lib.display._machinery._panel import Panel, ScenePanel
from regmatch_lib.display._machinery._pictures import Setting
from regmatch_lib.display._scales import SURPLUS, beyond_rounding, small_loss
from regmatch_lib.display._style import GREY, SKY, policy_colour
from regmatch_lib.model import (
    Market,
    Outcome,
    Quotas,
    arrays_of,
    as_quotas,
    bounds_of,
    quota_arrays,
    solution_of,
    taxes_of,
)
from regmatch_lib.policy import tax_unit


def quota_panel(market: Market, quotas: Quotas | None = None, *, regions: Names | None = None) -> Panel:
    """Move floors and caps with sliders, and see the optimal taxes, matches and loss that follow.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth.
    quotas : Quotas, optional
        Where the sliders start. Quotas that have no slider stay as given.
    regions : Names, optional
        The regions and groups that get sliders. By default every group, and up to 100 regions, those
        with quotas first.

    Returns
    -------
    Panel
        Its controls are named "floor z1", "cap z1" and so on. A cap at the region's seats is no cap. With
        more than six regions, a list named "region", or a click on the picture, picks whose sliders show.

    See Also
    --------
    tax_panel : Set the taxes by hand instead.

    Examples
    --------
    >>> panel = show.quota_panel(*rm.datasets.table_1())
    >>> panel.set({"floor z2": 0.1}).message
    'No quota binds, so there is no tax. Welfare is 4.944.'
    """
    return _QuotaPanel(equilibrium(market), as_quotas(quotas), regions)


def tax_panel(market: Market, quotas: Quotas, *, regions: Names | None = None) -> Panel:
    """Set taxes with sliders, and try to meet the quotas with more welfare than the optimal taxes give.

    Taxes that are each within half a step of the optimal ones are solved as the optimal ones.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth.
    quotas : Quotas
        The floors and caps to meet.
    regions : Names, optional
        The regions that get sliders, as in `quota_panel`. Any other region, and one that a cap of zero
        closes, keeps its optimal tax. So does a quota that counts only some types.

    Returns
    -------
    Panel
        Its controls are named "tax z1" and so on, in units of surplus per match.

    See Also
    --------
    quota_panel : Move the quotas, and let the taxes follow.

    Examples
    --------
    >>> panel = show.tax_panel(*rm.datasets.table_1())
    >>> panel.set({"tax z2": -2.0}).message
    'Quotas met. Welfare is 4.911, which is 0.00956 short of the optimum.'
    """
    return _TaxPanel(equilibrium(market), optimal_taxes(market, quotas), regions)


class _MarketPanel(ScenePanel):
    """Taxes and matches by region, beside the loss and who bears it."""

    def __init__(
        self,
        title: str,
        free: Outcome,
        quotas: Quotas,
        sliders: Mapping[Any, Mapping[str, widgets.FloatSlider]],
        tax_reach: float | None = None,
    ) -> None:
        """`sliders` are by region or group, and then by what each one sets."""
        market = free.market
        self._free, self._given, self._sliders = free, quotas, sliders
        self._last, self._tax_reach = free, tax_reach
        self._homes: tuple[float, float, float] | None = None
        self._regions = market.region_names.tolist()
        self._seats = _seats(market, quotas)
        # The quotas that are no bound on a region's whole count.
        special = dict.fromkeys([*quotas.groups, *quotas.types], 0.0)
        self._special = quota_arrays(replace(quotas, floors=special, caps={}), market)
        controls: dict[str, Any] = {
            f"{kind} {name}": one for name, own in sliders.items() for kind, one in own.items()
        }
        self._choices: dict[Any, int] = {}
        if len(sliders.keys() - quotas.groups) > FEW_REGIONS or len(sliders) > FEW_REGIONS + 2:
            self._choices = {name: place for place, name in enumerate(sliders)}
            choice = picker("Region", [(str(name), name) for name in sliders]).add_class("regmatch-first")
            controls = {"region": choice, **controls}
        self._by_region = RegionCharts(market.region_names, first=sliders)
        super().__init__(controls, title, provenance_of(market))

    def _prepared(self) -> Setting:
        for name, own in self._sliders.items() if self._choices else ():
            for one in own.values():
                one.layout.display = None if name == self.controls["region"].value else "none"
        return self._setting()

    def _charted(
        self,
        setting: Setting,
        message: str,
        outcome: Outcome,
        quotas: Quotas,
        losses: Mapping[str, Outcome],
        note: str = "",
    ) -> Scene:
        free, taxes = self._free.welfare, taxes_of(outcome).common.tolist()
        lost = {name: max(0.0, -self._change(one, "total")) for name, one in losses.items()}
        parts = {"Applicants": "applicants", "Programs": "programs", "Government": "revenue"}
        gains = {name: self._change(outcome, part) for name, part in parts.items()}
        if self._homes is None:
            best, small = list(losses.values())[-1], small_loss(self._free)
            if not any(lost.values()):  # nothing binds yet, so leave room for what will
                small *= 20
            largest = max((abs(tax) for tax in taxes if math.isfinite(tax)), default=0.0)
            self._homes = (
                self._tax_reach or max(2 * largest, tax_unit(self._free)),
                max(3 * max(lost.values()), small),
                max(*(2 * abs(self._change(best, part)) for part in parts.values()), 20 * small),
            )
        tax_reach, most_lost, most_gained = self._homes
        counts = dict(zip(self._regions, outcome.regional_matches.tolist()))
        special = self._special.counts(arrays_of(outcome.market), solution_of(outcome).matches)
        own = dict(zip(self._special.names, special.tolist()))
        rows = {name: self._matches(name, counts[name], quotas, False) for name in self._by_region.names}
        taxed = dict(zip(self._regions, taxes))
        tax_items = [
            row._replace(
                facts=[Fact("Tax", taxed[name], f"{SURPLUS} per match"), *row.facts], track=0, limits=()
            )
            for name, row in rows.items()
        ]
        picked = setting.get("region")
        if len(self._regions) > FEW_REGIONS:
            names = [picked] if self._choices else self._sliders
            rows = {
                name: self._matches(name, counts[name], quotas, False) for name in names if name in counts
            }
        others = sorted(own, key=lambda name: name != picked)[:FEW_REGIONS]
        match_items = [
            *rows.values(),
            *(self._matches(name, own[name], quotas, True) for name in own if name in others),
        ]
        if self._choices and picked in counts:
            tax = taxed[picked]
            paid = f"a {'tax' if tax > 0 else 'subsidy'} of {number(abs(tax))}" if tax else "no tax"
            message += f"\n{picked} has {number(counts[picked])} matches and {paid}."
        title = self._provenance.titled("Tax (+) or subsidy (−) by region")
        tax_chart = self._by_region.chart(title, tax_items, tax_reach, AS_TAXES)
        most = max((item.track for item in match_items), default=0.0) or 1.0
        key = "The pale bar is the seats. |▸ marks a floor, and ◂| a cap."
        match_chart = BarChart("Matches", match_items, (0, most), key, digits=4)
        loss_items = [
            Item(
                name,
                [Fact("Welfare lost", loss, SURPLUS), Fact("Welfare", free.total - loss, SURPLUS)],
                policy_colour(name, 2),
            )
            for name, loss in lost.items()
        ]
        loss_chart = BarChart("Welfare lost against no regulation", loss_items, (0, most_lost), note)
        gain_items = [Item(name, [Fact("Gain", gain, SURPLUS)], GREY) for name, gain in gains.items()]
        gain_chart = BarChart("Who gains (+) and who pays (−)", gain_items, (-most_gained, most_gained))
        if len(self._regions) > FEW_REGIONS:
            return Scene(message, [[tax_chart], [match_chart, loss_chart, gain_chart]], (0.56, 0.44))
        return Scene(message, [[tax_chart, match_chart], [loss_chart, gain_chart]])

    def _change(self, outcome: Outcome, part: str) -> float:
        change = getattr(outcome.welfare, part) - getattr(self._free.welfare, part)
        return beyond_rounding(change, self._free.welfare.total)

    def _matches(self, name: Any, count: float, quotas: Quotas, special: bool) -> Item:
        limits = [("floor", quotas.floors.get(name, 0.0)), ("cap", quotas.caps.get(name, np.inf))]
        limits = [(kind, level) for kind, level in limits if level != (0 if kind == "floor" else np.inf)]
        label = str(name)
        if name in quotas.types:
            label, limits = (f"{name} (some types)", limits) if special else (label, [])
        facts = [("Matches", count), *((kind.capitalize(), level) for kind, level in limits)]
        return Item(
            label,
            [*(Fact(*fact, "matches") for fact in facts), Fact("Seats", self._seats[name], "seats")],
            SKY,
            self._choices.get(name),
            track=self._seats[name],
            limits=limits,
        )

    def _values_of(self, names: list[str]) -> dict[str, list[Any]]:
        """A page's values for the first two of these controls that are in view."""
        names = [name for name in names if self.controls[name].layout.display != "none"][:2]
        count = 30 if len(self._regions) <= FEW_REGIONS else 12
        return {name: spread(self.controls[name], count) for name in self.controls if name in names}


class _QuotaPanel(_MarketPanel):
    _advice = QUOTA_ADVICE

    def __init__(self, free: Outcome, given: Quotas, regions: Names | None) -> None:
        quota_arrays(given, free.market)
        seats, sliders = _seats(free.market, given), {}
        for name in _slider_names(free.market, given, regions, given.groups):
            levels = {
                "floor": given.floors.get(name, 0.0),
                "cap": min(given.caps.get(name, np.inf), seats[name]),
            }
            sliders[name] = {
                kind: slider(_label(name, kind), level, 0.0, seats[name]) for kind, level in levels.items()
            }
        super().__init__("Quotas and their optimal taxes", free, given, sliders)

    def _quotas(self, setting: Setting) -> Quotas:
        floors, caps = dict(self._given.floors), dict(self._given.caps)
        for name, own in self._sliders.items():
            floors[name], cap = setting[f"floor {name}"], setting[f"cap {name}"]
            caps[name] = cap if cap < own["cap"].max or cap == caps.get(name) else np.inf
        return replace(self._given, floors=floors, caps=caps)

    def _scene(self, setting: Setting) -> Scene:
        self._last = best = optimal_taxes(self._free.market, self._quotas(setting), start=self._last)
        return self._charted(
            setting, _describe_optimum(best, self._free), best, best.quotas, {"Optimal taxes": best}
        )

    def _main_values(self) -> dict[str, list[Any]]:
        given, binding = self._given, self._last.binding.to_dict()
        ranks = {
            f"{kind} {name}": (binding.get(name) != kind, name in binding, name not in bounds)
            for name in self._sliders
            for kind, bounds in (("floor", given.floors), ("cap", given.caps))
        }
        return self._values_of(sorted(ranks, key=ranks.__getitem__))

    @property
    def python(self) -> str:
        market = name_of(self._free.market, "market")
        return f"{quotas_code(self._quotas(self._setting()))}\nrm.optimal_taxes({market}, setting)"

    @property
    def report_parameters(self) -> str:
        return quota_parameters(self._quotas(self._setting()), self._given)


class _TaxPanel(_MarketPanel):
    def __init__(self, free: Outcome, best: Outcome, regions: Names | None) -> None:
        self._best, self._optimal = best, best.taxes.to_dict()
        reach = 2 * max([tax_unit(free), *(abs(tax) for tax in self._optimal.values() if tax < np.inf)])
        self._step = step = 10.0 ** math.floor(math.log10(reach / 50))
        reach = 10 * step * math.ceil(reach / (10 * step))
        sliders = {
            region: {"tax": slider(_label(region, "tax"), 0.0, -reach, reach, step=step)}
            for region in _slider_names(free.market, best.quotas, regions, ())
            if self._optimal[region] < np.inf
        }
        super().__init__("Try to beat the optimal taxes", free, best.quotas, sliders, reach)

    def _wins(self, setting: Setting) -> bool:
        misses = (abs(setting[f"tax {region}"] - self._optimal[region]) for region in self._sliders)
        return max(misses, default=0.0) <= 0.5001 * self._step

    def _taxes(self, setting: Setting) -> Any:
        # The nearest step may break a quota by a hair, and so seem to beat the optimum.
        wins = self._wins(setting)
        chosen = {name: self._optimal[name] if wins else setting[f"tax {name}"] for name in self._sliders}
        if taxes_of(self._best).by_type.ndim == 1:
            return self._optimal | chosen
        table = self._best.type_taxes
        return table + [chosen[name] - self._optimal[name] if name in chosen else 0.0 for name in table]

    def _scene(self, setting: Setting) -> Scene:
        best = self._best
        self._last = outcome = equilibrium(best.market, self._taxes(setting), start=self._last)
        total, note = outcome.welfare.total, "Your taxes meet the quotas."
        if self._wins(setting):
            message = (
                "Quotas met. You found the optimum, to the sliders' precision, and the picture shows it "
                f"exactly. No taxes that meet the quotas give more welfare than {number(total)}."
            )
        elif faults := _faults(outcome, best):
            message = f"Quotas missed: {'; '.join(faults)}. Welfare is {number(total)}, but does not count."
            note = "Your taxes miss the quotas, so their loss does not count."
        else:
            gap = number(max(best.welfare.total - total, 0.0), 3)
            message = f"Quotas met. Welfare is {number(total)}, which is {gap} short of the optimum."
        losses = {"Your taxes": outcome, "Optimal taxes": best}
        return self._charted(setting, message, outcome, best.quotas, losses, note)

    def _main_values(self) -> dict[str, list[Any]]:
        optimal = {f"tax {region}": self._optimal[region] for region in self._sliders}
        values = self._values_of(sorted(optimal, key=lambda name: -abs(optimal[name])))
        # The game must be winnable on the page too.
        return {
            name: [*own, round(round(optimal[name] / self._step) * self._step, 12)]
            for name, own in values.items()
        }

    @property
    def python(self) -> str:
        taxes, market = self._taxes(self._setting()), name_of(self._free.market, "market")
        given = (
            {name: tax for name, tax in taxes.items() if tax}
            if isinstance(taxes, dict)
            else taxes.to_numpy().tolist()
        )
        return f"import regmatch_lib as rm\n\nrm.equilibrium({market}, {literal(given)})"


def _label(name: Any, kind: str) -> str:
    return f"{clipped(str(name), 30)} {kind}"


def _seats(market: Market, quotas: Quotas) -> dict[Any, float]:
    """By region and by group."""
    seats = market.regional_seats.to_dict()
    return seats | {name: sum(seats[one] for one in group) for name, group in quotas.groups.items()}


def _slider_names(market: Market, quotas: Quotas, wanted: Any, groups: Iterable[Any]) -> list[Any]:
    if wanted is not None:
        known = {name: name for name in [*market.region_names.tolist(), *groups]}
        names = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
        for name in names:
            if name not in list(known):
                raise unknown_label("regions", "region", name, known)
        return [known[name] for name in names]
    bounded = {*quotas.floors, *quotas.caps}
    usable = [region for region, seats in market.regional_seats.items() if seats > 0 or region in bounded]
    if len(usable) > FEW_REGIONS:
        usable.sort(key=lambda region: region not in bounded)
    return [*usable[:MOST_TILES], *groups]


def _describe_optimum(outcome: Outcome, free: Outcome) -> str:
    names, taxes = bounds_of(outcome).names, solution_of(outcome).multipliers
    binding = [f"{'cap' if tax > 0 else 'floor'} on {name}" for name, tax in zip(names, taxes) if tax]
    total = outcome.welfare.total
    if not binding:
        return f"No quota binds, so there is no tax. Welfare is {number(total)}."
    which = ", ".join(binding) if len(binding) <= 4 else f"{len(binding)} quotas"
    loss = max(free.welfare.total - total, 0.0)
    hidden = (
        " Taxes on only some applicant types are not drawn." if taxes_of(outcome).by_type.ndim == 2 else ""
    )
    welfare = f"Welfare is {number(total)}, which is {number(loss, 3)} less than with no quotas."
    return f"Binding: {which}. {welfare}{hidden}"


def _faults(outcome: Outcome, best: Outcome) -> list[str]:
    bounds = bounds_of(best)
    counts = bounds.counts(arrays_of(outcome.market), solution_of(outcome).matches)
    return [
        f"{listed(bounds.select(missed).names, 2)} {fault}"
        for missed, fault in (
            (counts < bounds.floors * (1 - TOLERANCE), "under the floor"),
            (counts > bounds.caps * (1 + TOLERANCE), "over the cap"),
        )
        if missed.any()
    ]
