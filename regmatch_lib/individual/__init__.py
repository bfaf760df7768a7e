"""Finite markets: deferred acceptance, the exact assignment, and individuals drawn from a market."""

from regmatch_lib.individual._assignment import (
    OptimalAssignment,
    blocking_pairs_with_transfers,
    compare_finite_markets,
    optimal_assignment,
)
from regmatch_lib.individual._deferred import Matching, deferred_acceptance, flexible_deferred_acceptance
from regmatch_lib.individual._people import Individuals, ValuedMatching, draw_individuals
from regmatch_lib.individual._stability import blocking_pairs, blocking_pairs_under_caps

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.individual._assignment import OUTCOMES
from regmatch_lib.individual._deferred import Proposals, algorithm_of, stable_partners
from regmatch_lib.individual._lists import NOBODY, OneSide, Preferences, as_preferences
from regmatch_lib.individual._people import sample_of, seat_lists, seats_by_rounds, valued

__all__ = [
    "Individuals",
    "Matching",
    "OptimalAssignment",
    "ValuedMatching",
    "blocking_pairs",
    "blocking_pairs_under_caps",
    "blocking_pairs_with_transfers",
    "compare_finite_markets",
    "deferred_acceptance",
    "draw_individuals",
    "flexible_deferred_acceptance",
    "optimal_assignment",
]
