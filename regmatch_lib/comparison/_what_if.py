"""A comparison re-solved at other floors, seat cuts and budgets. Each policy keeps its last answer."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from regmatch_lib._core.inputs import (
    Array,
)
from regmatch_lib.aggregate import equilibrium, optimal_taxes
from regmatch_lib.model import Outcome, Quotas, arrays_of
from regmatch_lib.policy import budget_balanced

if TYPE_CHECKING:
    pass


from regmatch_lib.comparison._aggregate import PolicyComparison, floor_quotas

Floors = tuple[float, ...]  # by region; a tuple, so that it can be a cache's key


class WhatIf:
    """`cut`, `capped`, `subsidised` and `budgeted` each give one policy's outcome."""

    def __init__(self, comparison: PolicyComparison) -> None:
        self.actual, self.free = comparison.outcomes["AC"], comparison.outcomes["NC"]
        self._urban = comparison._goal.urban[arrays_of(self.free.market).region]
        actual, true = (
            arrays_of(outcome.market).seats[self._urban].sum() for outcome in (self.actual, self.free)
        )
        self.actual_cut = float(1 - actual / true) if true else 0.0
        self.cut = lru_cache(1)(self._cut)
        self.capped = lru_cache(1)(self._capped)
        self.subsidised = lru_cache(1)(self._subsidised)
        self.budgeted = lru_cache(1)(self._budgeted)

    def seats(self, cut: float) -> Array:
        """Seats with the urban total a share `cut` below the true one, and the actual seats elsewhere.

        The path runs from the true seats through the actual ones to none.
        """
        actual, true = arrays_of(self.actual.market).seats, arrays_of(self.free.market).seats
        if cut < self.actual_cut:
            urban = true - (true - actual) * cut / self.actual_cut
        else:
            urban = actual * (1 - cut) / ((1 - self.actual_cut) or 1.0)
        return np.where(self._urban, urban, actual)

    def _cut(self, cut: float) -> Outcome:
        if cut == self.actual_cut:
            return self.actual
        return equilibrium(self.actual.market.replace(seats=self.seats(cut)))

    def _capped(self, cut: float) -> Outcome:
        """The true seats, with each region's matches capped at the seats that the cut would leave it."""
        market = self.free.market
        caps = pd.Series(arrays_of(market).by_region(self.seats(cut)), market.region_names)
        return optimal_taxes(market, Quotas(caps=caps[caps < market.regional_seats]))

    def _subsidised(self, floors: Floors) -> Outcome:
        return optimal_taxes(self.free.market, floor_quotas(self.free, np.array(floors)))

    def _budgeted(self, floors: Floors, budget: float) -> Outcome:
        return budget_balanced(self.free.market, self.subsidised(floors).quotas, budget=budget, starts=1)
