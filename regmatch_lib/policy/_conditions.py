"""What the policies share: quotas as conditions, how matches answer to taxes, and parts of their reports."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from regmatch_lib._core.arrays import MarketArrays, QuotaArrays, Solution
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.logit import checked
from regmatch_lib._core.summary import Summary

# ---- Quotas as one-sided conditions, for policies that meet them indirectly.


@dataclass(frozen=True, eq=False)
class Conditions:
    """Condition c asks that sign[c] × (matches counted by quota[c] − bound[c]) be zero or more."""

    quota: Array
    sign: Array  # 1 for a floor, −1 for a cap
    bound: Array
    size: Array  # what a violation is measured against

    @classmethod
    def of(cls, market: MarketArrays, quotas: QuotaArrays) -> Conditions:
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


# ---- Which taxes on sets of types and regions are redundant.


def footprints(market: MarketArrays, solution: Solution, rows: QuotaArrays) -> Array:
    """For each row, which it counts of the (type, region) cells that hold matches."""
    types, regions = np.nonzero(market.by_region(solution.matches) > 0)
    return 1.0 * (rows.types[:, types] & rows.regions[:, regions])


def independent(overlaps: Array) -> Array:
    """Mark each vector that is no combination of earlier ones, given their whole-number inner products."""
    left, kept = overlaps.copy(), np.zeros(len(overlaps), bool)
    for row in range(len(left)):
        if left[row, row] > 1e-6:
            kept[row] = True
            left -= np.outer(left[row], left[row] / left[row, row])
    return kept


# ---- Report a policy's taxes, and what it did.


def single_region(bounds: QuotaArrays) -> Array:
    """Which quotas count everybody in one region."""
    return bounds.types.all(axis=1) & (bounds.regions.sum(axis=1) == 1)


def with_regional_taxes(bounds: QuotaArrays, own: Array, regional: Array) -> Array:
    """Each quota's tax: `own`, but a region's own tax is shown on the first quota on just that region."""
    rows = np.flatnonzero(single_region(bounds))
    regions, first = np.unique(bounds.regions[rows].argmax(axis=1), return_index=True)
    taxes = own.copy()
    taxes[rows[first]] += regional[regions]
    return taxes


def beyond_rounding(value: float, size: float) -> float:
    """Zero for what is only rounding beside `size`, such as the revenue of a balanced budget."""
    return value if abs(value) > 3e-11 * abs(size) else 0.0


def noted(summary: Summary, *notes: str) -> Summary:
    return replace(summary, notes=[*notes, *summary.notes])
