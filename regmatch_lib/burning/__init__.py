"""Markets with fixed prices, which queues and waiting must clear."""

from regmatch_lib.burning._money_burning import (
    BurningOutcome,
    aggregate_stable_matching,
    check_aggregate_stability,
    money_burning,
)
from regmatch_lib.burning._queues import QueuePath, queue_dynamics
from regmatch_lib.burning._rationing import (
    ProposalOutcome,
    RationedDemand,
    random_utility_deferred_acceptance,
    rationed_demand,
)

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.burning._money_burning import FixedPriceMarket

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
