"""Finite markets: deferred acceptance, the exact assignment, and individuals drawn from a market."""

from regmatch_lib.individual._approximation import compare_finite_markets
from regmatch_lib.individual._assignment import OptimalAssignment, optimal_assignment
from regmatch_lib.individual._deferred import deferred_acceptance, flexible_deferred_acceptance
from regmatch_lib.individual._matching import Matching
from regmatch_lib.individual._people import Individuals, draw_individuals
from regmatch_lib.individual._stability import blocking_pairs, blocking_pairs_under_caps
from regmatch_lib.individual._transfers import blocking_pairs_with_transfers
from regmatch_lib.individual._valued import ValuedMatching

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
