from regmatch_lib.policy._budget import budget_balanced
from regmatch_lib.policy._caps import reduced_seats, regional_caps
from regmatch_lib.policy._compare import compare
from regmatch_lib.policy._cost_frontier import CostFrontier, cost_frontier
from regmatch_lib.policy._margins import marginal_costs, spillovers
from regmatch_lib.policy._outcomes import BudgetOutcome, ReducedSeatsOutcome, RegionalCapsOutcome
from regmatch_lib.policy._sweep import sweep_policies

__all__ = [
    "BudgetOutcome",
    "CostFrontier",
    "ReducedSeatsOutcome",
    "RegionalCapsOutcome",
    "budget_balanced",
    "compare",
    "cost_frontier",
    "marginal_costs",
    "reduced_seats",
    "regional_caps",
    "spillovers",
    "sweep_policies",
]
