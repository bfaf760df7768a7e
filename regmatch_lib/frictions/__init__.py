"""Matching when transfers are imperfect: matching functions, frontiers, wages and search."""

from regmatch_lib._core import forwarded
from regmatch_lib.frictions._equilibrium import MatchingOutcome, matching_equilibrium
from regmatch_lib.frictions._fit import MatchingFit, fit_matching_function
from regmatch_lib.frictions._frontiers import Frontier
from regmatch_lib.frictions._matching_functions import MatchingFunction
from regmatch_lib.frictions._search import SearchOutcome, search_equilibrium
from regmatch_lib.frictions._wages import WageOutcome, taxes_for_quotas, wage_equilibrium

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.frictions._equilibrium import labelled_parts
from regmatch_lib.frictions._frontiers import pair_position, require_frontier
from regmatch_lib.frictions._kernels import ROUNDING, Corner, LeontiefKernel
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.frictions._solver import solve_matching, warn_if_split_unknown
from regmatch_lib.frictions._wages import solve_without_shocks

__all__ = [
    "Frontier",
    "MatchingFit",
    "MatchingFunction",
    "MatchingOutcome",
    "SearchOutcome",
    "WageOutcome",
    "fit_matching_function",
    "matching_equilibrium",
    "search_equilibrium",
    "taxes_for_quotas",
    "wage_equilibrium",
]

__getattr__, __dir__ = forwarded(
    globals(),
    burning=[
        "BurningOutcome",
        "ProposalOutcome",
        "QueuePath",
        "RationedDemand",
        "aggregate_stable_matching",
        "check_aggregate_stability",
        "money_burning",
        "queue_dynamics",
        "random_utility_deferred_acceptance",
        "rationed_demand",
    ],
)
