"""A matching of applicants to programs, with labels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.individual._caps import Regions
from regmatch_lib.individual._lists import UNLISTED, Preferences
from regmatch_lib.individual._proposals import NOBODY
from regmatch_lib.individual._stability import as_assignment, ranks_won
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._summary import Summarised, Summary


@dataclass(frozen=True, repr=False, eq=False)
class Matching(Summarised):
    """What `deferred_acceptance` and `flexible_deferred_acceptance` return."""

    _title: str
    _preferences: Preferences  # as given, with their ties
    _regions: Regions
    _partner: Array
    _targets: Array | None
    _replay: Callable[[], pd.DataFrame]

    @cached_property
    def assignment(self) -> dict[Any, Any]:
        """{applicant: program, or None if unmatched}."""
        return as_assignment(self._partner, self._preferences.applicants, self._preferences.programs)

    @property
    def program_matches(self) -> pd.Series:
        counts = np.bincount(self._partner[self._partner != NOBODY], minlength=len(self._regions.code))
        return pd.Series(counts, self._preferences.programs, name="matches")

    @property
    def regional_matches(self) -> pd.Series:
        return pd.Series(
            self._regions.totals(self.program_matches.to_numpy()), self._regions.names, name="matches"
        )

    @property
    def match_rate(self) -> float:
        """The share of applicants who match."""
        return float((self._partner != NOBODY).sum() / max(len(self._partner), 1))

    @property
    def choices(self) -> pd.Series:
        """Which of their choices each applicant got: 1 is the first, tied programs count as one choice."""
        ranks = ranks_won(self._preferences, self._partner)
        values = pd.arrays.IntegerArray(ranks + 1, ranks == UNLISTED)
        return pd.Series(values, self._preferences.applicants, name="choice")

    @property
    def choice_shares(self) -> pd.Series:
        """The shares of all applicants who got their first, second, third or a lower choice, or none."""
        ranks = ranks_won(self._preferences, self._partner)
        counts = np.bincount(np.where(ranks == UNLISTED, 4, np.minimum(ranks, 3)), minlength=5)
        names = pd.Index(["first", "second", "third", "lower", "unmatched"], name="choice")
        return pd.Series(counts / max(len(ranks), 1), names, name="share")

    @property
    def table(self) -> pd.DataFrame:
        """One row a program: its region, capacity, target (under flexible DA) and matches."""
        columns = {
            "region": self._regions.names[self._regions.code],
            "capacity": self._preferences.capacities,
        }
        if self._targets is not None:
            columns["target"] = self._targets
        return pd.DataFrame(columns, self._preferences.programs).assign(matches=self.program_matches)

    @property
    def rounds(self) -> pd.DataFrame:
        """The algorithm replayed: one row for each pair that is proposed or dropped in each round.

        `event` is "held" or "rejected" for that round's proposals, and "displaced" for a pair that was held
        before. What is held and never displaced is the matching.
        """
        return self._replay()

    def _summary(self) -> Summary:
        matched = int((self._partner != NOBODY).sum())
        tables = [self.choice_shares.to_frame().T]
        if len(self._regions.names) > 1 or self._targets is not None:
            caps = np.where(self._regions.caps < UNLISTED, self._regions.caps, np.nan)
            tables.append(self.regional_matches.to_frame().assign(cap=caps).dropna(axis=1, how="all"))
        if 0 < len(self._regions.code) <= 20:
            tables.append(self.table if len(tables) > 1 else self.table.drop(columns="region"))
        return Summary(f"{self._title}: {matched:,} of {len(self._partner):,} applicants match", tables)
