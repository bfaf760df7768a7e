"""Check a matching without transfers against the definition of stability."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import UNLISTED, Array, as_labels, positions, quoted
from regmatch_lib.individual._lists import NOBODY, Preferences, Regions, as_preferences, as_regions


def blocking_pairs(
    assignment: Any, applicant_lists: Any, program_lists: Any, capacities: Any
) -> pd.DataFrame:
    """Everything that keeps `assignment`, {applicant: program or None}, from being stable; empty if it is.

    Lists are as in `deferred_acceptance`, and a tie never blocks. Each row has an applicant, a program
    and a reason. The applicant would rather be there, and the program has a "vacant seat" or holds
    somebody of "lower priority"; or the two are matched, but "unacceptable" or "over capacity".
    """
    return blocking_pairs_under_caps(assignment, applicant_lists, program_lists, capacities, None, None)


def blocking_pairs_under_caps(
    assignment: Any, applicant_lists: Any, program_lists: Any, capacities: Any, regions: Any, caps: Any
) -> pd.DataFrame:
    """Everything that breaks Kamada and Kojima's weak stability; empty if `assignment` is weakly stable.

    As `blocking_pairs`, but a claim to a vacant seat is tolerated when its region is at its cap, and
    the matches of a region above its cap are listed as "over cap".
    """
    preferences = as_preferences(applicant_lists, program_lists, capacities)
    partner = as_partners(assignment, preferences.applicants, preferences.programs, "program")
    found = faults(preferences, partner, as_regions(regions, caps, preferences.programs))
    applicants, programs = (np.concatenate(side) for side in zip(*found.values()))
    reasons = np.repeat(list(found), [len(pairs[0]) for pairs in found.values()])
    order = np.argsort(applicants, kind="stable")
    return pd.DataFrame(
        {
            "applicant": preferences.applicants[applicants[order]],
            "program": preferences.programs[programs[order]],
            "reason": reasons[order],
        }
    )


def faults(preferences: Preferences, partner: Array, regions: Regions) -> dict[str, tuple[Array, Array]]:
    """For each reason, the applicants and the programs at fault."""
    lists, priority, capacities = preferences.applicant_lists, preferences.priority, preferences.capacities
    matched = np.flatnonzero(partner != NOBODY)
    place = partner[matched]
    filled = np.bincount(place, minlength=len(capacities))
    room = (regions.caps - regions.totals(filled))[regions.code]

    own_rank = ranks_won(preferences, partner)
    own_priority = preferences.program_lists.rank_of(place, matched)
    worst_held = np.full(len(capacities), -1)
    np.maximum.at(worst_held, place, own_priority)
    wanted = (lists.rank < own_rank[lists.owner]) & (priority < UNLISTED)
    envy = wanted & (priority < worst_held[lists.choice])
    waste = wanted & ~envy & ((filled < capacities) & (room > 0))[lists.choice]
    pairs = {"lower priority": envy, "vacant seat": waste}
    matches = {
        "unacceptable": (own_rank[matched] == UNLISTED) | (own_priority == UNLISTED),
        "over capacity": (filled > capacities)[place],
        "over cap": room[place] < 0,
    }
    return {reason: (lists.owner[found], lists.choice[found]) for reason, found in pairs.items()} | {
        reason: (matched[found], place[found]) for reason, found in matches.items()
    }


def ranks_won(preferences: Preferences, partner: Array) -> Array:
    """How each applicant ranks their own program; UNLISTED if they have none."""
    lists = preferences.applicant_lists
    won = lists.choice == partner[lists.owner]
    ranks = np.full(len(partner), UNLISTED)
    ranks[lists.owner[won]] = lists.rank[won]
    return ranks


def as_partners(assignment: Any, applicants: pd.Index, partners: pd.Index, kind: str) -> Array:
    """Each applicant's partner as a position. Applicants left out are unmatched."""
    assignment = getattr(assignment, "assignment", assignment)
    if not isinstance(assignment, Mapping | pd.Series):
        raise InputError(
            f"assignment is a {type(assignment).__name__}, but must be {{applicant: {kind} or None}}."
        )
    named = as_labels("assignment", "applicant", assignment.keys()).tolist()
    rows = positions("assignment", "applicant", named, applicants)
    given = np.fromiter((value for _, value in assignment.items()), object, len(rows))
    matched = ~pd.isna(given)
    result = np.full(len(applicants), NOBODY)
    try:
        result[rows[matched]] = positions("assignment", kind, given[matched], partners)
    except TypeError:
        raise InputError(f"assignment must give each applicant one {kind}, or None.") from None
    return result


def as_assignment(partner: Array, applicants: pd.Index, partners: pd.Index) -> dict[Any, Any]:
    names = [*partners.tolist(), None]
    return dict(zip(applicants.tolist(), map(names.__getitem__, partner.tolist())))


def as_seats(assignment: Any, applicants: pd.Index, seats: pd.Index) -> Array:
    """Each applicant's seat as a position, where no seat may be given twice."""
    partner = as_partners(assignment, applicants, seats, "seat")
    takers = np.bincount(partner[partner != NOBODY], minlength=1)
    if takers.max() > 1:
        raise InputError(
            f"assignment gives the seat {quoted(seats[takers.argmax()])} to {takers.max()} applicants."
        )
    return partner
