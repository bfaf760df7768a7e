"""Rank lists of drawn applicants and seats, kept by type so that no applicants-by-seats table is formed.

Every seat acts as a one-seat program. Applicants of one type are tied for a seat, and the seats of one
program for an applicant. The lower number wins, which is a lottery because all are drawn alike.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from regmatch_lib._lp._sample import Sample
from regmatch_lib.individual._proposals import CappedProposals, Choices, Proposals
from regmatch_lib.model._inputs import Array


class SeatLists:
    """Lists under systematic utilities U and V (N × M), with each program's first `seats` seats open."""

    def __init__(self, sample: Sample, U: Array, V: Array, seats: Array) -> None:
        self._sample = sample
        self._seats, self._ranks, self._starts = willing_seats(sample, V, seats)
        self._cells, self._bounds = listed_cells(sample, U, np.diff(self._starts).reshape(U.shape) > 0)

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


def willing_seats(sample: Sample, V: Array, open_seats: Array) -> tuple[Array, Array, Array]:
    """Each (type, program) cell's willing seats, end to end; their ranks of the type; where cells start."""
    program = sample.seat_program
    scores = V[:, program] + sample.seat_shocks[:, :-1].T
    row, seat = np.nonzero((scores > sample.seat_shocks[:, -1]) & (sample.seat_number < open_seats[program]))
    rank = np.empty(len(seat), np.int64)
    rank[np.argsort(-scores[row, seat], kind="stable")] = np.arange(len(seat))
    sizes = np.bincount(row * V.shape[1] + program[seat], minlength=V.size)
    return seat, rank, np.append(0, sizes.cumsum())


def listed_cells(sample: Sample, U: Array, reachable: Array) -> tuple[Array, Array]:
    """Applicants' acceptable cells with a willing seat, best first, end to end; where each list starts."""
    cells, lengths = [], []
    for row, members in enumerate(sample.types):
        shocks, programs = sample.applicant_shocks[members], U.shape[1]
        values = shocks[:, :-1] + np.where(reachable[row], U[row], -np.inf)
        owner, program = np.divmod(np.flatnonzero(values > shocks[:, -1:]), programs)
        cells.append(row * programs + program[np.lexsort((-values[owner, program], owner))])
        lengths.append(np.bincount(owner, minlength=len(shocks)))
    return np.concatenate(cells), np.append(0, np.concatenate(lengths).cumsum())
