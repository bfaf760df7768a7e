"""Quotas as one-sided conditions, for policies that meet them indirectly."""

from dataclasses import dataclass, replace

import numpy as np

from regmatch_lib.aggregate._residual import checked
from regmatch_lib.model._arrays import MarketArrays, QuotaArrays, Solution
from regmatch_lib.model._inputs import Array


@dataclass(frozen=True, eq=False)
class Conditions:
    """Condition c asks that sign[c] × (matches counted by quota[c] − bound[c]) be zero or more."""

    quota: Array
    sign: Array  # 1 for a floor, −1 for a cap
    bound: Array
    size: Array  # what a violation is measured against

    @classmethod
    def of(cls, market: MarketArrays, quotas: QuotaArrays) -> "Conditions":
        floors, caps = np.flatnonzero(quotas.floors > 0), np.flatnonzero(quotas.caps < np.inf)
        bound = np.concatenate([quotas.floors[floors], quotas.caps[caps]])
        sign = np.repeat([1.0, -1.0], [len(floors), len(caps)])
        size = np.where(bound > 0, bound, market.applicants.sum() or 1.0)
        return cls(np.concatenate([floors, caps]), sign, bound, size)

    def room(self, counts: Array) -> Array:
        """How far within each condition the quotas' `counts` are, as a share; negative if it is missed."""
        return self.sign * (counts[self.quota] - self.bound) / self.size


def within_quotas(market: MarketArrays, quotas: QuotaArrays, solution: Solution, taxes: Array) -> Solution:
    """The solution with one tax for each of `quotas`, and a residual that covers them too."""
    room = Conditions.of(market, quotas).room(quotas.counts(market, solution.matches))
    residual = float(np.max(-room, initial=solution.residual))
    return checked(replace(solution, multipliers=taxes), residual)


def stacked(first: QuotaArrays, second: QuotaArrays) -> QuotaArrays:
    parts = ("types", "regions", "floors", "caps")
    joined = (np.concatenate([getattr(first, part), getattr(second, part)]) for part in parts)
    return QuotaArrays(first.names + second.names, *joined)


def each_region(market: MarketArrays) -> QuotaArrays:
    """A row for every region, with no bounds."""
    count = market.region_count
    return QuotaArrays.on_regions(market, np.zeros(count), np.full(count, np.inf))
