"""Outcomes that also say which instrument brought them about."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from regmatch_lib.model._arrays import QuotaArrays
from regmatch_lib.model._inputs import Array, listed
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._summary import Summary, number


@dataclass(frozen=True, repr=False, eq=False)
class RegionalCapsOutcome(Outcome):
    """The result of `regional_caps`: each capped region keeps at most `share` of its matches."""

    share: float
    _capped: Array  # Z, boolean
    _caps: Array  # Z

    @property
    def caps(self) -> pd.Series:
        """The cap put on each capped region; inf where none is needed."""
        return pd.Series(self._caps, self.market.region_names, name="cap")[self._capped]

    def _summary(self) -> Summary:
        caps = self.caps
        if self.share == 1:
            return _noted(super()._summary(), "The floors hold with no further cap.")
        levels = f"a cap of {number(caps.iloc[0])}" if len(caps) == 1 else "see .caps"
        note = f"Matches in {listed(caps.index)} are held to {self.share:.2%} of what they were ({levels})."
        return _noted(super()._summary(), note, *_just_met(self, "floor"))


@dataclass(frozen=True, repr=False, eq=False)
class ReducedSeatsOutcome(Outcome):
    """The result of `reduced_seats`: each program of a capped region keeps `share` of its seats.

    `market` is the market after the cut, so `vacant` leaves out the `removed_seats`.
    """

    share: float
    _capped: Array  # Z, boolean
    _uncut: Market

    @property
    def removed_seats(self) -> pd.Series:
        """The seats that each program loses."""
        return (self._uncut.seats - self.market.seats).rename("removed seats")

    def _summary(self) -> Summary:
        if self.share == 1:
            return _noted(super()._summary(), "The quotas hold with no cut.")
        note = (
            f"Every program in {listed(self.market.region_names[self._capped])} keeps {self.share:.2%} "
            f"of its seats, which removes {number(self.removed_seats.sum())}."
        )
        return _noted(super()._summary(), note, *_just_met(self, "floor", "cap"))


@dataclass(frozen=True, repr=False, eq=False)
class BudgetOutcome(Outcome):
    """The result of `budget_balanced`: an outcome within a budget, and how near the best it is.

    budget: the deficit allowed.
    budget_value: the welfare that one more unit of budget would add; zero if the budget does not bind.
    welfare_bound: the welfare of the optimal taxes, which no policy within the quotas exceeds.
    local_optima: the welfare of each distinct local optimum found, best first.
    """

    budget: float
    budget_value: float
    welfare_bound: float
    local_optima: tuple[float, ...]
    _efficient: bool  # whether these are the optimal taxes themselves

    def _summary(self) -> Summary:
        if self._efficient:
            note = f"The optimal taxes fit the budget of {number(self.budget)}, so no policy does better."
            return _noted(super()._summary(), note)
        found = len(self.local_optima)
        summary = super()._summary()
        *tables, welfare = summary.tables
        shown = welfare.assign(revenue=beyond_rounding(self.welfare.revenue, self.welfare.total))
        grouped = self._bounds.types.all(axis=1) & ~single_region(self._bounds)
        return _noted(
            replace(summary, tables=[*tables, shown]),
            f"The optimal taxes overrun the budget of {number(self.budget)}. One more unit of it would add "
            f"{number(self.budget_value)} to welfare.",
            f"This is the {'only local optimum' if found == 1 else f'best of {found} local optima'} found. "
            f"No policy can add more than {number(max(self.welfare_bound - self.welfare.total, 0.0))}.",
            *(
                ["A group has no tax of its own here: its regions' taxes do the work."]
                if grouped.any()
                else []
            ),
        )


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


def _just_met(outcome: Outcome, *kinds: str) -> list[str]:
    """Name the quotas that decide how deep the restriction goes."""
    binding = outcome.binding
    deciding = {kind: binding.index[binding == kind] for kind in kinds}
    return [
        f"That just meets the {kind} for {listed(names)}." for kind, names in deciding.items() if len(names)
    ]


def _noted(summary: Summary, *notes: str) -> Summary:
    return replace(summary, notes=[*notes, *summary.notes])
