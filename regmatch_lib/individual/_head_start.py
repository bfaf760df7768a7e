"""The crowded first rounds of deferred acceptance, run for all applicants at once.

A rejection is final, so starting each applicant past those already made leaves the matching unchanged.
NumPy makes most of them far faster than `Proposals`, which is better at the long chains that follow.
"""

import numpy as np

from regmatch_lib.individual._caps import Regions
from regmatch_lib.individual._codes import places_in_group
from regmatch_lib.individual._lists import UNLISTED, Preferences
from regmatch_lib.model._inputs import Array

# Stop once a round rejects no more than this share of the applicants; the time varies little with it.
_WORTHWHILE_SHARE = 0.005


def first_open_entries(
    strict: Preferences, regions: Regions, targets: Array | None, turns: Array | None
) -> Array:
    """For each applicant, the entry of their list to start from. Caps apply if `targets` are given."""
    lists, priority = strict.applicant_lists, strict.priority
    first, ends = lists.starts[:-1].copy(), lists.starts[1:]
    # Whoever a program ranks at or past its cutoff would be rejected.
    cutoffs = np.where(strict.capacities > 0, UNLISTED, 0)
    asking = free = np.flatnonzero(first < ends)
    while len(free) > _WORTHWHILE_SHARE * len(first):
        asking = asking[first[asking] < ends[asking]]
        program, rank = lists.choice[first[asking]], priority[first[asking]]
        place = places_in_group(program, rank)
        kept = (place < strict.capacities[program]) & (rank < cutoffs[program])
        if targets is not None and turns is not None:
            held = program[kept]
            # Places within a target all fit under the cap, so their order does not matter.
            lateness = np.maximum(place[kept] + 1 - targets[held], 0) * len(turns) + turns[held]
            kept[kept] = places_in_group(regions.code[held], lateness) < regions.caps[regions.code[held]]
        np.minimum.at(cutoffs, program[~kept], rank[~kept])
        moving = free = asking[~kept]
        while len(moving):
            first[moving] += 1
            moving = moving[first[moving] < ends[moving]]
            moving = moving[priority[first[moving]] >= cutoffs[lists.choice[first[moving]]]]
    return first
