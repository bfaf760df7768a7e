"""Rank lists of drawn applicants and seats, kept by type so that no applicants-by-seats table is formed.

Every seat acts as a one-seat program. Applicants of one type are tied for a seat, and the seats of one
program for an applicant. The lower number wins, which is a lottery because all are drawn alike.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from regmatch_lib._lp._sample import Sample
from regmatch_lib.individual._proposals import CappedProposals, Choices, Proposals
from regmatch_lib.individual._seat_rounds import _listed_cells, _willing_seats
from regmatch_lib.model._inputs import Array


class SeatLists:
    """Lists under systematic utilities U and V (N × M), with each program's first `seats` seats open."""

    def __init__(self, sample: Sample, U: Array, V: Array, seats: Array) -> None:
        self._sample = sample
        self._seats, self._ranks, self._starts = _willing_seats(sample, V, seats)
        self._cells, self._bounds = _listed_cells(sample, U, np.diff(self._starts).reshape(U.shape) > 0)

    def choices(self) -> Choices:
        """For each applicant, the mutually acceptable seats from best to worst, listed only when reached."""
        spans = list(map(range, self._starts[:-1].tolist(), self._starts[1:].tolist()))
        lists = (self._cells.data[start:end] for start, end in pairwise(self._bounds.tolist()))
        entries = [chain.from_iterable(map(spans.__getitem__, cells)) for cells in lists]
        return Choices(self._seats, self._ranks, entries)

    def deferred_acceptance(self) -> Array:
        """Each applicant's seat, or -1."""
        return Proposals(self.choices(), np.ones(len(self._sample.seat_program), int)).settle()

    def flexible(self, falling_caps: Iterable[Array], targets: Array) -> Iterator[Array]:
        """Each applicant's seat under flexible DA, for each vector of whole regional caps in turn.

        No cap may rise from one vector to the next; the whole scan then costs about one run. A region keeps
        first the seats within each program's target, and then programs take turns. If a cap is below its
        targets, these shrink in proportion.
        """
        sample, proposals = self._sample, None
        target, number = targets[sample.seat_program], sample.seat_number
        lateness = np.where(number < target, (number + 0.5) / np.maximum(target, 1), 1 + number - target)
        turns = np.argsort(np.argsort(lateness, kind="stable"))
        region, ones = sample.market.region[sample.seat_program], np.ones(len(turns), int)
        for caps in falling_caps:
            if proposals is None:
                proposals = CappedProposals(self.choices(), ones, region, caps, 0 * ones, turns)
            proposals.lower_caps(caps)
            yield proposals.settle()
