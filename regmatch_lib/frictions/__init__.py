"""Matching when transfers are imperfect or impossible."""

from regmatch_lib.frictions._burning import BurningOutcome, money_burning
from regmatch_lib.frictions._burning_stable import aggregate_stable_matching, check_aggregate_stability
from regmatch_lib.frictions._equilibrium import MatchingOutcome, matching_equilibrium
from regmatch_lib.frictions._fit import MatchingFit, fit_matching_function
from regmatch_lib.frictions._frontiers import Frontier
from regmatch_lib.frictions._matching_functions import MatchingFunction
from regmatch_lib.frictions._queues import QueuePath, queue_dynamics
from regmatch_lib.frictions._rationing import (
    ProposalOutcome,
    RationedDemand,
    random_utility_deferred_acceptance,
    rationed_demand,
)
from regmatch_lib.frictions._search import SearchOutcome, search_equilibrium
from regmatch_lib.frictions._wages import WageOutcome, taxes_for_quotas, wage_equilibrium

__all__ = [
    "BurningOutcome",
    "Frontier",
    "MatchingFit",
    "MatchingFunction",
    "MatchingOutcome",
    "ProposalOutcome",
    "QueuePath",
    "RationedDemand",
    "SearchOutcome",
    "WageOutcome",
    "aggregate_stable_matching",
    "check_aggregate_stability",
    "fit_matching_function",
    "matching_equilibrium",
    "money_burning",
    "queue_dynamics",
    "random_utility_deferred_acceptance",
    "rationed_demand",
    "search_equilibrium",
    "taxes_for_quotas",
    "wage_equilibrium",
]
