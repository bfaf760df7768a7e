from regmatch_lib.policy._comparison import PolicyComparison, compare_policies
from regmatch_lib.policy._intervals import PolicyIntervals, policy_intervals
from regmatch_lib.policy._pattern_changes import PatternChanges
from regmatch_lib.policy._safe import SafeSubsidies, safe_subsidies
from regmatch_lib.policy._simulation import PolicySimulation, simulate_policies
from regmatch_lib.policy._years import YearlyComparison, compare_years

__all__ = [
    "PatternChanges",
    "PolicyComparison",
    "PolicyIntervals",
    "PolicySimulation",
    "SafeSubsidies",
    "YearlyComparison",
    "compare_policies",
    "compare_years",
    "policy_intervals",
    "safe_subsidies",
    "simulate_policies",
]
