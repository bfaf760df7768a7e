from regmatch_lib.frictions._burning import BurningOutcome, money_burning
from regmatch_lib.frictions._burning_stable import aggregate_stable_matching, check_aggregate_stability
from regmatch_lib.frictions._queues import QueuePath, queue_dynamics
from regmatch_lib.frictions._rationing import (
    ProposalOutcome,
    RationedDemand,
    random_utility_deferred_acceptance,
    rationed_demand,
)

__all__ = [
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
]
