"""Panels for any market: move the quotas, or set the taxes by hand."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
import numpy as np

from regmatch_lib.aggregate._equilibrium import equilibrium, optimal_taxes
from regmatch_lib.display._bars import shortened
from regmatch_lib.display._market_picture import FEW_REGIONS, MarketPicture
from regmatch_lib.display._panel import Panel, picker, slider
from regmatch_lib.display._style import styled
from regmatch_lib.model._inputs import Array, listed, positions
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import TOLERANCE, Outcome
from regmatch_lib.model._quotas import Quotas, as_quotas
from regmatch_lib.model._summary import number

_MOST_REGIONS = 100
Sliders = dict[Any, dict[str, widgets.FloatSlider]]  # by region, then by what each one sets


@styled()
def quota_panel(
    market: Market, quotas: Quotas | None = None, *, regions: Iterable[Hashable] | None = None
) -> Panel:
    """Floor and cap sliders, with the optimal taxes, matches and welfare that follow.

    The controls are named "floor z1", "cap z1" and so on, for `regions` (by default up to 100, those
    with quotas first). With more than six, a list named "region" picks whose sliders show. A cap at
    the region's seats is no cap. Other quotas stay as given.
    """
    given, free = as_quotas(quotas), equilibrium(market)
    given._bind(market)
    seats = market.regional_seats.to_dict()
    sliders: Sliders = {}
    for region in _slider_regions(market, given, regions):
        levels = {
            "floor": given.floors.get(region, 0.0),
            "cap": min(given.caps.get(region, np.inf), seats[region]),
        }
        sliders[region] = {
            kind: slider(_label(region, kind), level, 0.0, seats[region]) for kind, level in levels.items()
        }
    picture = MarketPicture(free, 3 * _tax_unit(market))

    def solve() -> tuple[Outcome, str]:
        floors, caps = dict(given.floors), dict(given.caps)
        for region, own in sliders.items():
            cap = own["cap"]
            floors[region] = own["floor"].value
            caps[region] = cap.value if cap.value < cap.max or cap.value == caps.get(region) else np.inf
        outcome = optimal_taxes(market, replace(given, floors=floors, caps=caps))
        picture.show(outcome, outcome.quotas)
        return outcome, _describe_optimum(outcome, free)

    return _panel(sliders, picture, solve)


@styled()
def tax_panel(market: Market, quotas: Quotas, *, regions: Iterable[Hashable] | None = None) -> Panel:
    """Tax sliders: try to meet the quotas with more welfare than the optimal taxes give.

    The controls are named "tax z1" and so on, for `regions` as in `quota_panel`. Any other region, and
    one that a cap of zero closes, keeps its optimal tax.
    """
    best = optimal_taxes(market, quotas)
    optimal = best.taxes.to_dict()
    reach = 2 * max([_tax_unit(market), *(abs(tax) for tax in optimal.values() if tax < np.inf)])
    step = 10.0 ** math.floor(math.log10(reach / 50))
    reach = 10 * step * math.ceil(reach / (10 * step))
    sliders: Sliders = {
        region: {"tax": slider(_label(region, "tax"), 0.0, -reach, reach, step=step)}
        for region in _slider_regions(market, best.quotas, regions)
        if optimal[region] < np.inf
    }
    picture = MarketPicture(equilibrium(market), 1.3 * reach)

    def solve() -> tuple[Outcome, str]:
        outcome = equilibrium(market, optimal | {region: own["tax"].value for region, own in sliders.items()})
        picture.show(outcome, best.quotas)
        return outcome, _describe_attempt(outcome, best)

    return _panel(sliders, picture, solve)


def _panel(sliders: Sliders, picture: MarketPicture, solve: Callable[[], tuple[Outcome, str]]) -> Panel:
    controls = {f"{kind} {region}": one for region, own in sliders.items() for kind, one in own.items()}
    if len(sliders) <= FEW_REGIONS:
        return Panel(controls, picture.figure, lambda **_: solve()[1], picture.moving)
    choice = picker("Region", [(str(region), region) for region in sliders])
    # A row of its own keeps a region's sliders side by side.
    choice.layout.margin = "2px 50% 2px 2px"

    def pick(_: Any = None) -> None:
        for region, own in sliders.items():
            for one in own.values():
                one.layout.display = None if region == choice.value else "none"
        picture.mark(choice.value)

    choice.observe(pick, "value")
    pick()

    def update(**_: Any) -> str:
        region, (outcome, message) = choice.value, solve()
        matches, tax = (part.to_dict()[region] for part in (outcome.regional_matches, outcome.taxes))
        paid = f"a {'tax' if tax > 0 else 'subsidy'} of {number(abs(tax))}" if tax else "no tax"
        return f"{message}\n{region} has {number(matches)} matches and {paid}."

    return Panel({"region": choice, **controls}, picture.figure, update, picture.moving)


def _label(region: Hashable, kind: str) -> str:
    return f"{shortened(region, 14)} {kind}"


def _slider_regions(market: Market, quotas: Quotas, regions: Iterable[Hashable] | None) -> list[Any]:
    known = market.region_names
    if regions is not None:
        wanted: Any = regions if isinstance(regions, Iterable) and not isinstance(regions, str) else [regions]
        return known[positions("regions", "region", wanted, known)].tolist()
    bounded = {*quotas.floors, *quotas.caps}
    usable = [region for region, seats in market.regional_seats.items() if seats > 0 or region in bounded]
    if len(usable) > FEW_REGIONS:
        usable.sort(key=lambda region: region not in bounded)
    return usable[:_MOST_REGIONS]


def _tax_unit(market: Market) -> float:
    """A tax large enough to move matches."""
    surplus: Array = market._arrays.surplus
    allowed = surplus[surplus > -np.inf]
    typical = float(np.median(np.abs(allowed))) if allowed.size else 0.0
    return max(1.0 if market._logit is None else float(market._logit.applicant_scale.mean()), typical / 10)


def _describe_optimum(outcome: Outcome, free: Outcome) -> str:
    names, taxes = outcome._bounds.names, outcome._solution.multipliers
    binding = [f"{'cap' if tax > 0 else 'floor'} on {name}" for name, tax in zip(names, taxes) if tax]
    total = outcome.welfare.total
    if not binding:
        return f"No quota binds, so there is no tax. Welfare is {number(total)}."
    which = ", ".join(binding) if len(binding) <= 4 else f"{len(binding)} quotas"
    loss = max(free.welfare.total - total, 0.0)
    hidden = " Taxes on only some applicant types are not drawn." if outcome._type_taxes.ndim == 2 else ""
    return f"Binding: {which}. Welfare is {number(total)}, {number(loss)} less than with no quotas.{hidden}"


def _describe_attempt(outcome: Outcome, best: Outcome) -> str:
    bounds, total = best._bounds, outcome.welfare.total
    counts = bounds.counts(outcome.market._arrays, outcome._solution.matches)
    faults = [
        f"{listed(bounds.select(missed).names, 2)} {fault}"
        for missed, fault in (
            (counts < bounds.floors * (1 - TOLERANCE), "under the floor"),
            (counts > bounds.caps * (1 + TOLERANCE), "over the cap"),
        )
        if missed.any()
    ]
    if faults:
        return f"Quotas missed: {'; '.join(faults)}. Welfare is {number(total)}, but does not count."
    gap = max(best.welfare.total - total, 0.0)
    return f"Quotas met. Welfare is {number(total)}, {number(gap)} short of the optimum."
