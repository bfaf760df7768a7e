"""Policy instruments for any market, and what they cost."""

from regmatch_lib._core import forwarded
from regmatch_lib.policy._budget import BudgetOutcome, budget_balanced
from regmatch_lib.policy._caps import ReducedSeatsOutcome, RegionalCapsOutcome, reduced_seats, regional_caps
from regmatch_lib.policy._compare import compare
from regmatch_lib.policy._costs import (
    CostFrontier,
    TaxPlane,
    cost_frontier,
    marginal_costs,
    spillovers,
    tax_plane,
)
from regmatch_lib.policy._sweep import sweep_policies

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.policy._budget import checked_options
from regmatch_lib.policy._caps import capped_regions
from regmatch_lib.policy._costs import forming, highest_level, require_floors, tax_unit, without_stand_ins
from regmatch_lib.policy._sweep import POLICIES, five_policies

__all__ = [
    "BudgetOutcome",
    "CostFrontier",
    "ReducedSeatsOutcome",
    "RegionalCapsOutcome",
    "TaxPlane",
    "budget_balanced",
    "compare",
    "cost_frontier",
    "marginal_costs",
    "reduced_seats",
    "regional_caps",
    "spillovers",
    "sweep_policies",
    "tax_plane",
]

__getattr__, __dir__ = forwarded(
    globals(),
    comparison=[
        "PolicyComparison",
        "PolicyIntervals",
        "PolicySimulation",
        "SafeSubsidies",
        "compare_policies",
        "policy_intervals",
        "safe_subsidies",
        "simulate_policies",
    ],
    residency=["PatternChanges", "YearlyComparison", "compare_years"],
)
