"""Rank lists of drawn applicants and seats, kept by type so that no applicants-by-seats table is formed.

Every seat acts as a one-seat program. Applicants of one type are tied for a seat, and the seats of one
program for an applicant. The lower number wins, which is a lottery because all are drawn alike.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from regmatch_lib.individual._proposals import CappedProposals, Choices, Proposals
from regmatch_lib.individual._sample import Sample
from regmatch_lib.model._inputs import Array


class SeatLists:
    """Lists under systematic utilities U and V (N × M), with each program's first `seats` seats open."""

    def __init__(self, sample: Sample, U: Array, V: Array, seats: Array) -> None:
        self._sample = sample
        is_open = sample.seat_number < seats[sample.seat_program]
        scores = V.T[sample.seat_program] + sample.seat_shocks[:, :-1]
        type_rank = np.argsort(np.argsort(-scores, axis=1, kind="stable"), axis=1)
        # The seats that accept each type, cell by cell. All applicants of the type share them.
        types, self._seats = np.nonzero(((scores > sample.seat_shocks[:, -1:]) & is_open[:, None]).T)
        self._ranks = type_rank[self._seats, types]
        cells = types * U.shape[1] + sample.seat_program[self._seats]
        self._starts = np.searchsorted(cells, np.arange(U.size + 1))
        self._cells: list[Array] = []
        for row, members in enumerate(sample.types):
            shocks = sample.applicant_shocks[members]
            gains = U[row] + shocks[:, :-1] - shocks[:, -1:]
            owner, program = np.nonzero(gains > 0)
            ranked = row * U.shape[1] + program[np.lexsort((-gains[owner, program], owner))]
            self._cells += np.split(ranked, np.searchsorted(owner, np.arange(len(shocks))))[1:]

    def choices(self) -> Choices:
        """For each applicant, the mutually acceptable seats from best to worst, listed only when reached."""
        spans = list(map(range, self._starts[:-1].tolist(), self._starts[1:].tolist()))
        entries = [chain.from_iterable(map(spans.__getitem__, cells.data)) for cells in self._cells]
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
