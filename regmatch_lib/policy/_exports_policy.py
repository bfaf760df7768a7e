from regmatch_lib.policy._budget import budget_balanced
from regmatch_lib.policy._caps import reduced_seats, regional_caps
from regmatch_lib.policy._compare import compare
from regmatch_lib.policy._outcomes import BudgetOutcome, ReducedSeatsOutcome, RegionalCapsOutcome

__all__ = [
    "BudgetOutcome",
    "ReducedSeatsOutcome",
    "RegionalCapsOutcome",
    "budget_balanced",
    "compare",
    "reduced_seats",
    "regional_caps",
]
