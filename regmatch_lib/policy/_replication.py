"""One draw of individuals, matched under each policy. Every policy meets the same people."""

from collections.abc import Sequence

import numpy as np

from regmatch_lib.individual import Individuals, ValuedMatching, draw_individuals
from regmatch_lib.individual._lists import UNLISTED, whole_numbers
from regmatch_lib.individual._proposals import NOBODY
from regmatch_lib.individual._seat_rounds import seats_by_rounds
from regmatch_lib.model._inputs import Array, as_count
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.policy._comparison import PolicyComparison
from regmatch_lib.policy._goal import Goal

# Each use of a seed has a stream of its own, so a check never meets the people that the search saw.
REPLICATIONS, SEARCH, CHECK = range(3)


def seeds(seed: int, stream: int, count: int) -> list[int]:
    """Plain numbers, because a SeedSequence changes when it is used and would not draw its people again."""
    sequence = np.random.SeedSequence([as_count("seed", seed, 0), stream])
    return sequence.generate_state(count, np.uint64).tolist()


def require_people(comparison: PolicyComparison) -> None:
    capped, free = comparison.outcomes["AC"].market, comparison.outcomes["NC"].market
    advice = (
        " To simulate individuals, count people: scale and round the masses, then compare policies again."
    )
    whole_numbers("applicants", capped.applicants, capped.types, "applicant type", advice=advice)
    for name, market in (("seats", capped), ("true_seats", free)):
        whole_numbers(name, market.seats, market.programs, "program", advice=advice)


def deferred(people: Individuals, outcome: Outcome) -> Array:
    """Each applicant's seat under DA, with the outcome's utilities and seats."""
    return seats_by_rounds(people._sample, *outcome._utilities, _whole_seats(outcome))


def _whole_seats(outcome: Outcome) -> Array:
    return np.rint(outcome.market._arrays.seats).astype(np.int64)


def regional_counts(people: Individuals, partner: Array) -> Array:
    market = people._sample.market
    programs = people._sample.seat_program[partner[partner != NOBODY]]
    return np.bincount(market.region[programs], minlength=market.region_count)


def counts_under(outcomes: Sequence[Outcome], drawn_from: Outcome, seed: int) -> Array:
    """Outcomes × Z: the matches that DA gives each region."""
    people = draw_individuals(drawn_from.market, seed=seed)
    return np.array([regional_counts(people, deferred(people, outcome)) for outcome in outcomes])


def replicate(
    outcomes: dict[str, Outcome], goal: Goal, seed: int
) -> tuple[dict[str, tuple[Array, Array]], Array]:
    """Each policy's matches (Z) and welfare ((Z + 1) × 3), and the matches short at each cut tried.

    "FDA" is left out if no cut meets the floors.
    """
    people = draw_individuals(outcomes["NC"].market, seed=seed)
    matchings = {name: people._valued(deferred(people, one), one) for name, one in outcomes.items()}
    floors = goal.whole_floors(matchings["AC"].regional_matches.to_numpy())
    flexible, lacking = smallest_cut(people, outcomes["AC"], goal.rural, floors)
    if flexible is not None:
        matchings["FDA"] = flexible
    results = {name: (one.regional_matches.to_numpy(), one.welfare._parts) for name, one in matchings.items()}
    return results, lacking


def smallest_cut(
    people: Individuals, capped: Outcome, rural: Array, floors: Array
) -> tuple[ValuedMatching | None, Array]:
    """Flexible DA on the true seats, with non-rural caps cut by 0%, 1%, ... until the floors hold."""
    market = people._sample.market
    seats = market.by_region(market.seats).astype(np.int64)
    caps = (np.where(rural, UNLISTED, seats * (100 - cut) // 100) for cut in range(101))
    lists = people._lists(capped, market.seats)
    lacking = []
    for partner in lists.flexible(caps, _whole_seats(capped)):
        lacking.append((floors - regional_counts(people, partner)).clip(0).sum())
        if not lacking[-1]:
            return people._valued(partner, capped), np.array(lacking)
    return None, np.array(lacking)
