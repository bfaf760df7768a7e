"""Finite markets: deferred acceptance, the exact assignment, and individuals drawn from a market."""

from regmatch_lib.individual._deferred import deferred_acceptance, flexible_deferred_acceptance
from regmatch_lib.individual._matching import Matching
from regmatch_lib.individual._people import Individuals, ValuedMatching, draw_individuals
from regmatch_lib.individual._stability import blocking_pairs, blocking_pairs_under_caps
from regmatch_lib.model._draws import Draws

__all__ = [
    "Draws",
    "Individuals",
    "Matching",
    "ValuedMatching",
    "blocking_pairs",
    "blocking_pairs_under_caps",
    "deferred_acceptance",
    "draw_individuals",
    "flexible_deferred_acceptance",
]
