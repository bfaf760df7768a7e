"""Check a matching without transfers against the definition of stability, and read users' matchings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    UNLISTED,
    Array,
    Groups,
    Numbers,
    as_labels,
    positions,
    quoted,
    require_type,
)
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib.individual._lists import (
    NOBODY,
    Preferences,
    RankLists,
    Ranks,
    Regions,
    as_preferences,
    as_regions,
)
from regmatch_lib.model import Quotas

if TYPE_CHECKING:
    from regmatch_lib.individual._deferred import Matching
    from regmatch_lib.individual._people import ValuedMatching

# {applicant: partner or None}, or a result that holds one.
Assignment: TypeAlias = "Mapping[Any, Any] | pd.Series | Matching | ValuedMatching"


def blocking_pairs(
    assignment: Assignment,
    applicant_lists: RankLists,
    program_lists: RankLists,
    capacities: Numbers | int,
    *,
    ranks: Ranks = None,
) -> pd.DataFrame:
    """List everything that keeps a matching from being stable.

    Parameters
    ----------
    assignment : dict, Series or Matching
        {applicant: program or None}. Applicants left out are unmatched.
    applicant_lists, program_lists : dict or DataFrame
        Each side's rank lists or scores, as in `deferred_acceptance`. A tie never blocks.
    capacities : dict, Series, list or int
        Each program's seats, or one number for all.
    ranks : bool, "applicants" or "programs", optional
        Whose numbers are ranks, 1 being the best, rather than scores: both sides', neither's or one side's.
        By default they are scores, with a warning if they look like ranks.

    Returns
    -------
    DataFrame
        Empty if the matching is stable. Otherwise each row has an `applicant`, a `program` and a `reason`.
        The applicant would rather be there, and the program has a "vacant seat" or holds somebody of
        "lower priority"; or the two are matched, but "unacceptable" or "over capacity".

    See Also
    --------
    blocking_pairs_under_caps : The check when regions have caps.
    blocking_pairs_with_transfers : The check when wages can adjust.

    Examples
    --------
    >>> doctors = {"Aoi": ["city", "village"], "Ben": ["city"]}
    >>> hospitals = {"city": ["Ben", "Aoi"], "village": ["Aoi"]}
    >>> rm.blocking_pairs({"Aoi": "city"}, doctors, hospitals, 1)
      applicant program          reason
    0       Ben    city  lower priority
    """
    return blocking_pairs_under_caps(
        assignment, applicant_lists, program_lists, capacities, None, None, ranks=ranks
    )


def blocking_pairs_under_caps(
    assignment: Assignment,
    applicant_lists: RankLists,
    program_lists: RankLists,
    capacities: Numbers | int,
    regions: Groups | None,
    caps: Numbers | Quotas | None,
    *,
    ranks: Ranks = None,
) -> pd.DataFrame:
    """List everything that keeps a matching under regional caps from being weakly stable.

    Kamada and Kojima's weak stability tolerates a claim to a vacant seat when its region is at its cap.

    Parameters
    ----------
    assignment : dict, Series or Matching
        {applicant: program or None}. Applicants left out are unmatched.
    applicant_lists, program_lists : dict or DataFrame
        Each side's rank lists or scores, as in `deferred_acceptance`. A tie never blocks.
    capacities : dict, Series, list or int
        Each program's seats, or one number for all.
    regions : dict, Series or list
        Each program's region.
    caps : dict, Series, list or Quotas
        The most matches in each region. A region left out has no cap.
    ranks : bool, "applicants" or "programs", optional
        Whose numbers are ranks, 1 being the best, rather than scores: both sides', neither's or one side's.
        By default they are scores, with a warning if they look like ranks.

    Returns
    -------
    DataFrame
        Empty if the matching is weakly stable. Rows are as in `blocking_pairs`, and the matches of a region
        above its cap are listed as "over cap".

    See Also
    --------
    flexible_deferred_acceptance : Finds a matching that passes this check.

    Examples
    --------
    Aoi would rather have the city's second seat, but the cap forbids it.

    >>> doctors = {"Aoi": ["city", "village"], "Ben": ["city"]}
    >>> hospitals = {"city": ["Ben", "Aoi"], "village": ["Aoi"]}
    >>> placed, regions = {"Aoi": "village", "Ben": "city"}, {"city": "urban", "village": "rural"}
    >>> rm.blocking_pairs_under_caps(placed, doctors, hospitals, 2, regions, {"urban": 1}).empty
    True
    """
    preferences = as_preferences(applicant_lists, program_lists, capacities, ranks)
    partner = as_partners(assignment, preferences.applicants, preferences.programs, "program")
    capped = as_regions(regions, caps, preferences.programs)
    found = faults(preferences, partner, capped)
    applicants, programs = (np.concatenate(side) for side in zip(*found.values()))
    reasons = np.repeat(list(found), [len(pairs[0]) for pairs in found.values()])
    order = np.argsort(applicants, kind="stable")
    table = pd.DataFrame(
        {
            "applicant": preferences.applicants[applicants[order]],
            "program": preferences.programs[programs[order]],
            "reason": reasons[order],
        }
    )
    return provenance_of(assignment, preferences.provenance, capped.provenance).mark(table)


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


# ---- A matching by name, as users give and get it, and by position.


def as_partners(assignment: Any, applicants: pd.Index, partners: pd.Index, kind: str) -> Array:
    """Each applicant's partner as a position. Applicants left out are unmatched."""
    assignment = getattr(assignment, "assignment", assignment)
    require_type("assignment", assignment, Mapping | pd.Series, f"be {{applicant: {kind} or None}}")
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
