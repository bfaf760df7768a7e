"""Aggregate stable matching when there are no shocks and people come in whole numbers."""

from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.frictions._burning import BurningOutcome, FixedPriceMarket, without_shocks
from regmatch_lib.individual._lists import whole_numbers
from regmatch_lib.individual._proposals import NOBODY, Proposals
from regmatch_lib.model._errors import ConvergenceError, InputError
from regmatch_lib.model._inputs import Array, as_number, as_vector

MOST_PEOPLE = 2_500_000
_USE_THE_LIMIT = " For masses, use money_burning with scale=0."


def aggregate_stable_matching(
    alpha: Any, gamma: Any, applicants: Any, seats: Any, *, proposing: str = "applicants"
) -> BurningOutcome:
    """A stable matching of whole people with no shocks, and the waits that make equals equally well off.

    It meets Galichon and Hsieh's Definition 1, and comes from deferred acceptance and their Theorem 1.

    alpha, gamma: N × M utilities; a pair needs both to be zero or more. Ties go to the type listed first.
    applicants, seats: N and M whole numbers.
    proposing: "applicants" or "programs". Other stable matchings may lie between the two.
    """
    market = FixedPriceMarket.of(alpha, gamma, applicants, seats)
    if proposing not in ("applicants", "programs"):
        raise InputError(f"proposing is {proposing!r}, but must be 'applicants' or 'programs'.")
    grid, alpha, gamma, applicants, seats = market
    whole_numbers("applicants", applicants, grid.types, "applicant type", advice=_USE_THE_LIMIT)
    whole_numbers("seats", seats, grid.programs, "program", advice=_USE_THE_LIMIT)
    applicants, seats = np.rint(applicants), np.rint(seats)
    market = market._replace(applicants=applicants, seats=seats)
    if proposing == "applicants":
        matches = _propose(alpha, gamma, applicants, seats)
    else:
        matches = _propose(gamma.T, alpha.T, seats, applicants).T
    u, v = _worst_off(alpha, matches, applicants), _worst_off(gamma.T, matches.T, seats)
    if len(faults := _violations(market, matches, u, v, 0.0)):
        raise ConvergenceError(f"The matching failed its check against Definition 1:\n{faults}")
    return without_shocks(market, matches, u, v, 0.0, f"Aggregate stable matching, {proposing} proposing")


def check_aggregate_stability(
    alpha: Any,
    gamma: Any,
    applicants: Any,
    seats: Any,
    matches: Any,
    applicant_utility: Any,
    program_utility: Any,
    *,
    tolerance: float = 1e-9,
) -> pd.DataFrame:
    """List every way in which matches and utilities fail to be an aggregate stable matching.

    The table is empty if they are stable. Its columns are condition ("i" to "vi" of Galichon and Hsieh's
    Definition 1), type, program, problem and size. Violations up to `tolerance`, in people or in utility,
    are ignored, and so are pairs with a type that has no members.
    """
    market = FixedPriceMarket.of(alpha, gamma, applicants, seats)
    return _violations(
        market,
        market.grid.matrix("matches", matches, "finite"),
        as_vector("applicant_utility", applicant_utility, market.grid.types, "applicant type"),
        as_vector("program_utility", program_utility, market.grid.programs, "program"),
        as_number("tolerance", tolerance, "count"),
    )


def _propose(ours: Array, theirs: Array, proposers: Array, capacities: Array) -> Array:
    """Rows propose as individuals, and each column is one receiver with a capacity."""
    acceptable = (ours >= 0) & (theirs >= 0) & (capacities > 0)
    # More proposers than there is room for change nothing.
    counts = np.minimum(proposers, acceptable @ capacities)
    if counts.sum() > MOST_PEOPLE:
        raise InputError(
            f"Deferred acceptance follows each person, and {counts.sum():,.0f} proposers are more than its "
            f"limit of {MOST_PEOPLE:,}. Count in larger units.{_USE_THE_LIMIT}"
        )
    types = np.repeat(np.arange(len(counts)), counts.astype(int))
    ranks = np.argsort(np.argsort(-theirs, axis=0, kind="stable"), axis=0)
    orders = [order[acceptable[row, order]] for row, order in enumerate(np.argsort(-ours, kind="stable"))]
    lists = [list(zip(order.tolist(), ranks[row, order].tolist())) for row, order in enumerate(orders)]
    room = np.minimum(capacities, len(types)).astype(int)
    partners = Proposals([iter(lists[row]) for row in types], room).settle()
    matches = np.zeros(ours.shape)
    np.add.at(matches, (types[partners != NOBODY], partners[partners != NOBODY]), 1)
    return matches


def _worst_off(utilities: Array, matches: Array, counts: Array) -> Array:
    """Equation (2.6): queues bring every member of a type down to its worst-off member."""
    all_matched = (matches.sum(axis=1) == counts) & (counts > 0)
    return np.where(all_matched, utilities.min(axis=1, where=matches > 0, initial=np.inf), 0.0)


def _violations(
    market: FixedPriceMarket, matches: Array, u: Array, v: Array, tolerance: float
) -> pd.DataFrame:
    grid, alpha, gamma, applicants, seats = market
    unmatched, vacant = applicants - matches.sum(axis=1), seats - matches.sum(axis=0)
    distance = np.maximum(u[:, None] - alpha, v - gamma)
    by_pair = [
        ("i", "matches are negative or not whole", np.abs(matches - np.rint(matches).clip(0))),
        ("iv", "both would gain by matching", np.where(market.possible, -distance, 0.0)),
        ("iv", "a partner gets more than the match gives", np.where(matches > tolerance, distance, 0.0)),
    ]
    by_type = [
        ("ii", "more matches than applicants", -unmatched),
        ("v", "utility is negative", -u),
        ("v", "utility is positive, yet some are unmatched", np.where(unmatched > tolerance, u, 0.0)),
    ]
    by_program = [
        ("iii", "more matches than seats", -vacant),
        ("vi", "utility is negative", -v),
        ("vi", "utility is positive, yet seats are vacant", np.where(vacant > tolerance, v, 0.0)),
    ]
    types, programs = grid.types.tolist(), grid.programs.tolist()
    found: list[tuple[Any, ...]] = []
    for checks, rows, columns in (
        (by_pair, types, programs),
        (by_type, types, [None]),
        (by_program, [None], programs),
    ):
        for condition, problem, sizes in checks:
            table = sizes.reshape(len(rows), len(columns))
            found += [
                (condition, rows[x], columns[y], problem, table[x, y])
                for x, y in np.argwhere(table > tolerance)
            ]
    found.sort(key=lambda fault: fault[0])
    names = ["condition", "type", "program", "problem", "size"]
    return pd.DataFrame(found, columns=names, dtype=object).astype({"size": float})
