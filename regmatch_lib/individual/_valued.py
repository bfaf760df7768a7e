"""A matching of applicants to seats, with everybody's payoff."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._lp._sample import Sample
from regmatch_lib.individual._proposals import NOBODY
from regmatch_lib.individual._stability import as_assignment
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import Welfare
from regmatch_lib.model._summary import Summarised, Summary, titled


@dataclass(frozen=True, repr=False, eq=False)
class ValuedMatching(Summarised):
    """A matching of applicants to seats and everybody's payoff. The unmatched get their outside options."""

    _market: Market
    _sample: Sample
    _applicant_names: pd.Index
    _seat_names: pd.Index
    _partner: Array
    _applicant_payoffs: Array
    _seat_payoffs: Array
    _type_taxes: Array  # N × Z

    @cached_property
    def assignment(self) -> dict[Any, Any]:
        """{applicant: seat, or None if unmatched}."""
        return as_assignment(self._partner, self._applicant_names, self._seat_names)

    @property
    def applicant_payoffs(self) -> pd.Series:
        return pd.Series(self._applicant_payoffs, self._applicant_names, name="payoff", copy=True)

    @property
    def seat_payoffs(self) -> pd.Series:
        return pd.Series(self._seat_payoffs, self._seat_names, name="payoff", copy=True)

    @property
    def matches(self) -> pd.DataFrame:
        """Counts by applicant type and program."""
        sample, matched = self._sample, self._partner != NOBODY
        counts = np.zeros(sample.market.surplus.shape, int)
        np.add.at(counts, (sample.applicant_type[matched], sample.seat_program[self._partner[matched]]), 1)
        return self._market._table(counts)

    @property
    def regional_matches(self) -> pd.Series:
        regions = self._market.region_names
        counts = np.bincount(self._applicant_regions, minlength=len(regions) + 1)
        return pd.Series(counts[:-1], regions, name="matches")

    @property
    def match_rate(self) -> float:
        """The share of applicants who match."""
        return float((self._partner != NOBODY).sum() / max(len(self._partner), 1))

    @cached_property
    def welfare(self) -> Welfare:
        """Payoffs and tax revenue summed over everybody drawn, closed seats included."""
        sample = self._sample
        region, rows = sample.market.region[sample.seat_program], sample.market.region_count + 1
        matched = self._partner != NOBODY
        where = self._applicant_regions[matched]
        parts = np.column_stack(
            [
                np.bincount(self._applicant_regions, self._applicant_payoffs, rows),
                np.bincount(region, self._seat_payoffs, rows),
                np.bincount(where, self._type_taxes[sample.applicant_type[matched], where], rows),
            ]
        )
        applicants, programs, revenue = parts.sum(axis=0).tolist()
        return Welfare(applicants, programs, revenue, self._market.region_names, parts)

    @property
    def _applicant_regions(self) -> Array:
        """Where each applicant matches; the unmatched come after the last region."""
        sample = self._sample
        return np.append(sample.market.region[sample.seat_program], sample.market.region_count)[self._partner]

    def _summary(self) -> Summary:
        title = f"{(self._partner != NOBODY).sum():,} of {len(self._partner):,} applicants match"
        tables = [self.regional_matches.to_frame(), self.welfare._row()]
        return Summary(titled(title, self._market.synthetic), tables, list(self._market.notes))
