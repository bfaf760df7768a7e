"""A comparison re-solved at other floors, seat cuts and budgets. Each solve starts from the last."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import RegmatchError
from regmatch_lib._core.inputs import Array
from regmatch_lib.aggregate import equilibrium, optimal_taxes
from regmatch_lib.comparison._aggregate import PolicyComparison, floor_quotas
from regmatch_lib.comparison._question import shortfalls
from regmatch_lib.model import Market, Outcome, Quotas, arrays_of, solution_of, taxes_of
from regmatch_lib.policy import budget_balanced

Floors = tuple[float, ...]  # by region; a tuple, so that it can be a cache's key


class WhatIf:
    """`cut`, `capped`, `subsidised` and `budgeted` each give one policy's totals, and remember them."""

    class Totals(NamedTuple):
        """What a panel shows of an outcome, without the matching, which is too large to keep many of."""

        matches: Array  # Z
        taxes: Array  # Z
        unmatched: float
        welfare: float
        revenue: float

        @classmethod
        def of(cls, outcome: Outcome) -> WhatIf.Totals:
            solution, welfare = solution_of(outcome), outcome.welfare
            matches = arrays_of(outcome.market).by_region(solution.matches.sum(axis=0))
            unmatched = float(solution.unmatched.sum())
            return cls(matches, taxes_of(outcome).common, unmatched, welfare.total, welfare.revenue)

    def __init__(self, comparison: PolicyComparison) -> None:
        self._actual, self._free = comparison.outcomes["AC"], comparison.outcomes["NC"]
        self._goal = comparison._goal
        self.free = self.Totals.of(self._free)
        self._urban = comparison._goal.urban[arrays_of(self._free.market).region]
        actual, true = (
            arrays_of(outcome.market).seats[self._urban].sum() for outcome in (self._actual, self._free)
        )
        self.actual_cut = float(1 - actual / true) if true else 0.0
        self._last = {"cut": self._actual, "capped": self._free, "subsidised": comparison.outcomes["OS"]}
        remembered = lru_cache(256)
        self.cut, self.capped = remembered(self._cut), remembered(self._capped)
        self.subsidised, self.budgeted = remembered(self._subsidised), remembered(self._budgeted)

    def seats(self, cut: float) -> Array:
        """Seats with the urban total a share `cut` below the true one, and the actual seats elsewhere.

        The path runs from the true seats through the actual ones to none.
        """
        actual, true = arrays_of(self._actual.market).seats, arrays_of(self._free.market).seats
        if cut < self.actual_cut:
            urban = true - (true - actual) * cut / self.actual_cut
        else:
            urban = actual * (1 - cut) / ((1 - self.actual_cut) or 1.0)
        return np.where(self._urban, urban, actual)

    def short(self, totals: Totals, floors: Array) -> Array:
        """The matches that each floor lacks. `floors` are by region, and a floor on the total sums them."""
        return shortfalls(self._goal.pooled(totals.matches), self._goal.pooled(floors))

    def _quotas(self, floors: Floors) -> Quotas:
        return floor_quotas(self._free, self._goal, self._goal.pooled(np.array(floors)))

    def _solved(self, policy: str, solve: Callable[..., Outcome], market: Market, *quotas: Quotas) -> Totals:
        self._last[policy] = solve(market, *quotas, start=self._last[policy])
        return self.Totals.of(self._last[policy])

    def _cut(self, cut: float) -> Totals:
        if cut == self.actual_cut:
            return self.Totals.of(self._actual)
        return self._solved("cut", equilibrium, self._actual.market.replace(seats=self.seats(cut)))

    def _capped(self, cut: float) -> Totals:
        """The true seats, with each region's matches capped at the seats that the cut would leave it."""
        market = self._free.market
        caps = pd.Series(arrays_of(market).by_region(self.seats(cut)), market.region_names)
        return self._solved("capped", optimal_taxes, market, Quotas(caps=caps[caps < market.regional_seats]))

    def _subsidised(self, floors: Floors) -> Totals:
        quotas = self._quotas(floors)
        return self._solved("subsidised", optimal_taxes, self._free.market, quotas)

    def _budgeted(self, floors: Floors, budget: float) -> Totals | RegmatchError:
        """A failure is returned, so that it is remembered too: it is the slowest answer to find."""
        if (best := self.subsidised(floors)).revenue >= -budget:
            return best
        quotas = self._quotas(floors)
        try:
            return self.Totals.of(budget_balanced(self._free.market, quotas, budget=budget, starts=1))
        except RegmatchError as error:
            return error.with_traceback(None)
