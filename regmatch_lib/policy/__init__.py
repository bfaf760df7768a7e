"""Policy instruments, what they cost, and how they compare."""

from regmatch_lib.policy._budget import budget_balanced
from regmatch_lib.policy._caps import reduced_seats, regional_caps
from regmatch_lib.policy._comparison import PolicyComparison, compare_policies
from regmatch_lib.policy._cost_frontier import CostFrontier, cost_frontier
from regmatch_lib.policy._intervals import PolicyIntervals, policy_intervals
from regmatch_lib.policy._margins import marginal_costs, spillovers
from regmatch_lib.policy._outcome_table import compare
from regmatch_lib.policy._outcomes import BudgetOutcome, ReducedSeatsOutcome, RegionalCapsOutcome
from regmatch_lib.policy._pattern_changes import PatternChanges
from regmatch_lib.policy._safe import SafeSubsidies, safe_subsidies
from regmatch_lib.policy._simulation import PolicySimulation, simulate_policies
from regmatch_lib.policy._sweep import sweep_policies
from regmatch_lib.policy._tax_plane import TaxPlane, tax_plane
from regmatch_lib.policy._years import YearlyComparison, compare_years

__all__ = [
    "BudgetOutcome",
    "CostFrontier",
    "PatternChanges",
    "PolicyComparison",
    "PolicyIntervals",
    "PolicySimulation",
    "ReducedSeatsOutcome",
    "RegionalCapsOutcome",
    "SafeSubsidies",
    "TaxPlane",
    "YearlyComparison",
    "budget_balanced",
    "compare",
    "compare_policies",
    "compare_years",
    "cost_frontier",
    "marginal_costs",
    "policy_intervals",
    "reduced_seats",
    "regional_caps",
    "safe_subsidies",
    "simulate_policies",
    "spillovers",
    "sweep_policies",
    "tax_plane",
]
