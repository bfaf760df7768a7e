"""A planner's assignment when crowded routes cost more, with margins as constraints or as targets."""

from regmatch_lib.transport._plan import TransportOutcome, congested_transport, penalized_transport
from regmatch_lib.transport._teaching import neumann_plan, sherman_morrison_plan

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.transport._plan import route_costs

__all__ = [
    "TransportOutcome",
    "congested_transport",
    "neumann_plan",
    "penalized_transport",
    "sherman_morrison_plan",
]
