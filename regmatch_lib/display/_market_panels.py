"""Panels for any market: move the quotas, or set the taxes by hand."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from regmatch_lib.aggregate._equilibrium import equilibrium, optimal_taxes
from regmatch_lib.display._bars import Bars, shortened
from regmatch_lib.display._panel import Panel, make_room, panel_figure, slider
from regmatch_lib.display._style import GREEN, GREY, INK, LIGHT_GREY, PURPLE, SKY, SUBSIDY, TAX, axes, styled
from regmatch_lib.model._inputs import Array, listed, positions
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import TOLERANCE, Outcome
from regmatch_lib.model._quotas import Quotas, as_quotas
from regmatch_lib.model._summary import number

_MOST_SLIDERS = 50


@styled()
def quota_panel(
    market: Market, quotas: Quotas | None = None, *, regions: Iterable[Hashable] | None = None
) -> Panel:
    """Floor and cap sliders, with the optimal taxes, matches and welfare that follow.

    The controls are named "floor z1", "cap z1" and so on, for `regions` (by default up to 50, those
    with quotas first). A cap at the region's seats is no cap. Other quotas stay as given.
    """
    quotas = as_quotas(quotas)
    free = equilibrium(market)
    seats = market.regional_seats.to_dict()
    names = _slider_regions(market, quotas, regions)
    controls = {}
    for region, name in names.items():
        cap = min(quotas.caps.get(region, np.inf), seats[region])
        for kind, value in (("floor", quotas.floors.get(region, 0.0)), ("cap", cap)):
            controls[f"{kind} {name}"] = slider(f"{shortened(name, 14)} {kind}", value, 0.0, seats[region])
    picture = _Picture(free)

    def update(**values: float) -> str:
        floors, caps = dict(quotas.floors), dict(quotas.caps)
        for region, name in names.items():
            cap = controls[f"cap {name}"]
            floors[region] = values[f"floor {name}"]
            caps[region] = cap.value if cap.value < cap.max or cap.value == caps.get(region) else np.inf
        chosen = replace(quotas, floors=floors, caps=caps)
        outcome = optimal_taxes(market, chosen)
        picture.show(outcome, chosen)
        return _describe_optimum(outcome, free)

    return Panel(controls, picture.figure, update, picture.moving)


@styled()
def tax_panel(market: Market, quotas: Quotas, *, regions: Iterable[Hashable] | None = None) -> Panel:
    """Tax sliders, named "tax z1" and so on: try to meet the quotas with more welfare than the optimum."""
    best = optimal_taxes(market, quotas)
    taxes = best.taxes.to_numpy()
    reach = np.ceil(2 * max(np.abs(taxes[np.isfinite(taxes)]).max(initial=0.0), _tax_unit(market)))
    names = _slider_regions(market, best.quotas, regions)
    controls = {
        f"tax {name}": slider(
            f"{shortened(name, 14)} tax", 0.0, -reach, reach, step=10 ** np.floor(np.log10(reach / 50))
        )
        for name in names.values()
    }
    picture = _Picture(equilibrium(market))
    picture.tax_axes.set_ylim(-1.3 * reach, 1.3 * reach)

    def update(**values: float) -> str:
        outcome = equilibrium(market, {region: values[f"tax {name}"] for region, name in names.items()})
        picture.show(outcome, best.quotas)
        return _describe_attempt(outcome, best)

    return Panel(controls, picture.figure, update, picture.moving)


class _Picture:
    """Taxes, matches against quotas, and the welfare split."""

    def __init__(self, free: Outcome) -> None:
        self._regions = regions = free.market.region_names.tolist()
        if len(regions) <= 4:
            self.figure, grid = panel_figure(1, 3, width_ratios=[1, 1.15, 1.9])
        else:
            self.figure, only = panel_figure(size=(9.6, 5.2))
            only.remove()
            mosaic = self.figure.subplot_mosaic("tw;mw", width_ratios=[4, 1])
            grid = [axes(mosaic[key]) for key in "tmw"]
        self.tax_axes, match_axes, self._welfare_axes = grid

        unit = _tax_unit(free.market)
        self.tax_axes.set(
            title="Tax (+) or subsidy (−)", ylabel="surplus per match", ylim=(-3 * unit, 3 * unit)
        )
        self._taxes = Bars(self.tax_axes, regions, TAX, text=lambda tax: f"{tax + 0.0:.3g}")

        seats = free.market.regional_seats.to_numpy()
        match_axes.set(title="Matches", ylabel="matches", ylim=(0, 1.45 * seats.max() or 1))
        match_axes.bar(range(len(seats)), seats, 0.7, color=LIGHT_GREY, label="seats")
        self._matches = Bars(match_axes, regions, SKY)
        size = 9 if len(regions) <= 12 else 5
        self._bounds = [
            match_axes.plot([], [], marker, color=colour, markersize=size, label=label, zorder=3)[0]
            for marker, colour, label in (("^", INK, "floor"), ("v", TAX, "cap"))
        ]
        match_axes.legend(
            ncols=3,
            loc="upper center",
            fontsize=10,
            handlelength=0.9,
            handletextpad=0.3,
            columnspacing=0.6,
            borderaxespad=0,
        )
        if len(regions) > 4:
            self.tax_axes.tick_params(labelbottom=False)

        total = abs(free.welfare.total) or 1.0
        self._welfare_axes.set(title="Welfare", ylabel="surplus", ylim=(-0.3 * total, 1.25 * total))
        parts = ["applicants", "programs", "revenue", "total"]
        self._welfare = Bars(
            self._welfare_axes, parts, [GREEN, PURPLE, GREY, INK], text=number if len(regions) <= 4 else None
        )
        self.moving = [*self._taxes.artists, *self._matches.artists, *self._bounds, *self._welfare.artists]

    def show(self, outcome: Outcome, quotas: Quotas) -> None:
        taxes, welfare = outcome.taxes.to_numpy(), outcome.welfare
        parts = [welfare.applicants, welfare.programs, welfare.revenue, welfare.total]
        make_room(self.tax_axes, taxes)
        make_room(self._welfare_axes, parts)
        self._taxes.set(taxes, np.where(taxes > 0, TAX, SUBSIDY))
        self._matches.set(outcome.regional_matches)
        self._welfare.set(parts)
        floors = [quotas.floors.get(region) or np.nan for region in self._regions]
        caps = [quotas.caps.get(region, np.nan) for region in self._regions]
        for line, levels in zip(self._bounds, (floors, caps)):
            # Beside the bar, clear of the value written on top of it.
            line.set_data(np.arange(len(levels)) + (0.4 if len(levels) <= 6 else 0.0), levels)


def _slider_regions(market: Market, quotas: Quotas, regions: Iterable[Hashable] | None) -> dict[Any, str]:
    known = market.region_names
    if regions is None:
        bounded = {*quotas.floors, *quotas.caps}
        chosen = sorted(known.tolist(), key=lambda region: region not in bounded)[:_MOST_SLIDERS]
    else:
        wanted = [regions] if isinstance(regions, str) else regions
        chosen = known[positions("regions", "region", wanted, known)].tolist()
    return {region: str(region) for region in chosen}


def _tax_unit(market: Market) -> float:
    """A tax large enough to move matches."""
    surplus: Array = market._arrays.surplus
    typical = (
        float(np.median(np.abs(surplus[np.isfinite(surplus)])))
        if market.forbidden_pairs < surplus.size
        else 0
    )
    return 1.0 if market._logit is None else max(float(market._logit.applicant_scale.mean()), typical / 10)


def _describe_optimum(outcome: Outcome, free: Outcome) -> str:
    names, taxes = outcome._bounds.names, outcome._solution.multipliers
    binding = [f"{'cap' if tax > 0 else 'floor'} on {name}" for name, tax in zip(names, taxes) if tax]
    total = outcome.welfare.total
    if not binding:
        return f"No quota binds, so there is no tax. Welfare is {number(total)}."
    which = ", ".join(binding) if len(binding) <= 4 else f"{len(binding)} quotas"
    loss = max(free.welfare.total - total, 0.0)
    return f"Binding: {which}. Welfare is {number(total)}, {number(loss)} less than with no quotas."


def _describe_attempt(outcome: Outcome, best: Outcome) -> str:
    bounds, total = best._bounds, outcome.welfare.total
    counts = bounds.counts(outcome.market._arrays, outcome._solution.matches)
    faults = [
        f"{listed(bounds.select(missed).names)} {fault}"
        for missed, fault in (
            (counts < bounds.floors * (1 - TOLERANCE), "under the floor"),
            (counts > bounds.caps * (1 + TOLERANCE), "over the cap"),
        )
        if missed.any()
    ]
    if faults:
        return f"Quotas missed: {'; '.join(faults)}. Welfare is {number(total)}, but that does not count."
    gap = max(best.welfare.total - total, 0.0)
    return f"Quotas met. Welfare is {number(total)}, {number(gap)} short of the optimum."
