"""What floors cost as they rise, up to the highest that the market can meet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from regmatch_lib.aggregate._equilibrium import optimal_taxes
from regmatch_lib.aggregate._feasibility import _constraints, _solved
from regmatch_lib.model._arrays import MarketArrays, QuotaArrays
from regmatch_lib.model._errors import InfeasibleError, InputError
from regmatch_lib.model._inputs import Array, as_vector, listed
from regmatch_lib.model._market import Market, require_market
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._quotas import Quotas, as_quotas
from regmatch_lib.model._summary import Summarised, Summary, number, precise, titled

_POINTS = 25
# The subsidy grows without bound towards the highest level, so the last points close in on it by factors.
_LAST_GAPS = (1e-2, 1e-3, 1e-4)


@dataclass(frozen=True, repr=False, eq=False)
class CostFrontier(Summarised):
    """The result of `cost_frontier`: optimal taxes and their cost at each level, a multiple of the floors.

    table: by level, the floors' total, welfare, loss against no floors, the subsidy_bill, revenue (taxes
        less subsidies), marginal_loss per match added to the floors' total, and floors_binding.
    taxes: by level, each quota's tax.
    free_level: up to here the floors cost nothing.
    highest_level: no matching meets the floors above this, whatever the subsidy.
    synthetic: whether the market's data are made up.
    """

    table: pd.DataFrame
    taxes: pd.DataFrame
    free_level: float
    highest_level: float
    synthetic: bool

    def _summary(self) -> Summary:
        note = (
            f"The floors are free up to {number(self.free_level)} times their given size, "
            f"and cannot be met above {number(self.highest_level)} times."
        )
        return Summary(titled("Cost of the floors", self.synthetic), [self.table], [note], max_rows=10)


def cost_frontier(market: Market, quotas: Quotas, *, levels: Any = None) -> CostFrontier:
    """Welfare loss and subsidy bill under optimal taxes, as all floors rise in proportion and caps stay.

    levels: multiples of the floors in `quotas`, so that 1 is the floors as given. By default they run from
        where the first floor starts to bind to just under the highest feasible level.
    """
    require_market(market)
    quotas = as_quotas(quotas)
    bounds = quotas._bind(market)
    require_floors(bounds)

    def at(level: float) -> Outcome:
        floors = {name: level * floor for name, floor in quotas.floors.items()}
        # At a limit that a quota's own cap sets, rounding must not put the floor above it.
        floors = {name: min(floor, quotas.caps.get(name, np.inf)) for name, floor in floors.items()}
        return optimal_taxes(market, replace(quotas, floors=floors))

    start, floored = at(0.0), bounds.floors > 0
    reached = bounds.counts(market._arrays, start._solution.matches)[floored] / bounds.floors[floored]
    free = float(reached.min())
    highest = max(highest_level(market._arrays, bounds), free)
    if highest == 0:
        empty = listed(bounds.select(floored).select(reached == 0).names)
        raise InfeasibleError(
            f"Floors cannot be met at any level: no match can count for {empty}. "
            "Drop that floor, or add seats or pairs."
        )
    chosen = _default_levels(free, highest) if levels is None else _given_levels(levels, highest)
    outcomes = [at(level) for level in chosen.tolist()]
    index = pd.Index(chosen, name="level")
    rows = [_row(outcome, bounds.floors, start.welfare.total) for outcome in outcomes]
    taxes = pd.DataFrame([outcome._solution.multipliers for outcome in outcomes], index, start._quota_names)
    return CostFrontier(pd.DataFrame(rows, index), taxes, free, highest, market.synthetic)


def require_floors(bounds: QuotaArrays) -> None:
    if not bounds.floors.any():
        raise InputError("quotas has no floor to raise. Give one, as in Quotas(floors={'rural': 100}).")


def highest_level(market: MarketArrays, quotas: QuotaArrays) -> float:
    """The largest multiple of the floors that any matching within the caps meets: a linear programme."""
    shut = quotas.caps == 0
    closed = np.isinf(quotas.taxes(np.where(shut, np.inf, 0.0)))[:, market.region]
    allowed = (market.surplus > -np.inf) & np.outer(market.applicants > 0, market.seats > 0) & ~closed
    if not allowed.any():
        return 0.0
    # Empty types have no allowed pair left, so any positive mass will do for them.
    applicants, seats = (np.where(mass > 0, mass, mass.max()) for mass in (market.applicants, market.seats))
    open_market = replace(market, surplus=np.where(allowed, 0.0, -np.inf), applicants=applicants, seats=seats)
    quotas = quotas.select(~shut)
    has_floor, has_cap = quotas.floors > 0, quotas.caps < np.inf
    # The programme's tolerances are absolute, so first bring the floors to about the size of the answer.
    room = np.minimum(quotas.regions @ market.by_region(market.seats), quotas.types @ market.applicants)
    rough = float((np.minimum(room, quotas.caps)[has_floor] / quotas.floors[has_floor]).min())
    if rough == 0:
        return 0.0
    quotas = replace(quotas, floors=rough * quotas.floors)
    limits, loads, _ = _constraints(open_market, quotas)
    capped = sparse.diags_array(1 / quotas.caps[has_cap]) @ loads[has_cap]
    floored = sparse.diags_array(-1 / quotas.floors[has_floor]) @ loads[has_floor]
    rows = sparse.vstack([limits, capped, floored], format="csr")
    level = 1.0 * (np.arange(rows.shape[0]) >= rows.shape[0] - floored.shape[0])
    costs = np.append(np.zeros(rows.shape[1]), -1.0)
    return rough * max(float(_solved(costs, sparse.hstack([rows, level[:, None]]), 1 - level).x[-1]), 0.0)


def _default_levels(free: float, highest: float) -> Array:
    if highest - free <= 1e-5 * highest:
        # The floors are free right up to their limit.
        return np.array([0.0, min(free, highest * (1 - 1e-8))])
    gaps = np.concatenate([np.linspace(1, 0, _POINTS, endpoint=False), _LAST_GAPS])
    return np.unique(np.minimum(free + (1 - gaps) * (highest - free), highest * (1 - 1e-7)))


def _given_levels(levels: Any, highest: float) -> Array:
    values = np.atleast_1d(np.asarray(list(levels) if isinstance(levels, Iterator) else levels, dtype=object))
    if not values.size:
        raise InputError("levels is empty. Give multiples of the floors, such as [0.9, 1, 1.1].")
    chosen = np.unique(as_vector("levels", values, pd.RangeIndex(len(values)), "position", "count"))
    if chosen[-1] > highest * (1 + 1e-12):
        raise InfeasibleError(
            f"Floors cannot be met at level {precise(chosen[-1])}: the highest feasible level is "
            f"{precise(highest)}. Keep levels under that, or leave levels out."
        )
    return chosen


def _row(outcome: Outcome, floors: Array, welfare_without: float) -> dict[str, float]:
    subsidies = np.maximum(-outcome._solution.multipliers, 0.0)
    welfare, raised = outcome.welfare, outcome._bounds.floors
    loss = max(welfare_without - welfare.total, 0.0) if subsidies.any() else 0.0
    return {
        "floors": float(raised.sum()),
        "welfare": welfare.total,
        "loss": loss,
        "subsidy_bill": float(subsidies @ raised),
        "revenue": welfare.revenue,
        "marginal_loss": float(subsidies @ floors / floors.sum()),
        "floors_binding": int((subsidies > 0).sum()),
    }
