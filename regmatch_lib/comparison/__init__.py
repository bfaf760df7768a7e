"""Artificial caps (AC), no caps (NC), the optimal subsidy (OS) and flexible DA (FDA), side by side."""

from regmatch_lib.comparison._aggregate import PolicyComparison, compare_policies
from regmatch_lib.comparison._intervals import PolicyIntervals, policy_intervals
from regmatch_lib.comparison._safe import SafeSubsidies, safe_subsidies
from regmatch_lib.comparison._simulation import PolicySimulation, simulate_policies

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.comparison._aggregate import (
    as_names,
    estimated_by,
    mean_rate,
    regional_floors,
    require_comparison,
    rural_names,
    shortfalls,
)
from regmatch_lib.comparison._money import YEN
from regmatch_lib.comparison._simulation import comparison_of
from regmatch_lib.comparison._tables import (
    PATTERN_OUTCOMES,
    YEARS,
    beside,
    legend,
    published_aggregate,
    published_patterns,
    written,
)
from regmatch_lib.comparison._what_if import Floors, WhatIf

__all__ = [
    "PolicyComparison",
    "PolicyIntervals",
    "PolicySimulation",
    "SafeSubsidies",
    "compare_policies",
    "policy_intervals",
    "safe_subsidies",
    "simulate_policies",
]
