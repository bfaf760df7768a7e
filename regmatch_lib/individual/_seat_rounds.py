"""Deferred acceptance for drawn applicants and seats, with every free applicant proposing at once.

It gives the matching of `SeatLists` several times faster, for searches that run it hundreds of times.
One-seat programs make that possible: a seat's choice is a minimum, which NumPy takes for all seats together.
"""

import numpy as np

from regmatch_lib._lp._sample import Sample
from regmatch_lib.individual._proposals import NOBODY
from regmatch_lib.individual._seat_lists import listed_cells, willing_seats
from regmatch_lib.model._inputs import Array


def seats_by_rounds(sample: Sample, U: Array, V: Array, open_seats: Array) -> Array:
    """Each applicant's seat, or -1, under utilities U and V (N × M) with each program's first seats open."""
    seat, rank, starts = willing_seats(sample, V, open_seats)
    cell, bounds = listed_cells(sample, U, np.diff(starts).reshape(U.shape) > 0)
    count = len(sample.applicant_type)
    # A bid is rank × count + applicant, so the lowest wins and a tie goes to the lower number.
    no_bid = len(seat) * count
    held = np.full(len(sample.seat_program), no_bid)
    place, passed = bounds[:-1].copy(), np.zeros(count, int)  # a listed program, and its seats already asked
    free = np.arange(count)
    while (free := free[place[free] < bounds[free + 1]]).size:
        current = cell[place[free]]
        entry = starts[current] + passed[free]
        exhausted = entry + 1 == starts[current + 1]
        passed[free] = np.where(exhausted, 0, passed[free] + 1)
        place[free] += exhausted
        asked, bids = seat[entry], rank[entry] * count + free
        before = held[asked]
        np.minimum.at(held, asked, bids)
        won = held[asked] == bids
        free = np.concatenate([free[~won], before[won & (before < no_bid)] % count])
    partner, taken = np.full(count, NOBODY), np.flatnonzero(held < no_bid)
    partner[held[taken] % count] = taken
    return partner
