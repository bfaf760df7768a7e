"""Artificial caps (AC), no caps (NC), the optimal subsidy (OS) and flexible DA (FDA), side by side."""

from regmatch_lib.comparison._aggregate import PolicyComparison, compare_policies
from regmatch_lib.comparison._intervals import PolicyIntervals, policy_intervals
from regmatch_lib.comparison._safe import SafeSubsidies, safe_subsidies
from regmatch_lib.comparison._simulation import PolicySimulation, simulate_policies

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.comparison._aggregate import (
    answered,
    by_da,
    estimated_by,
    gains_by_share,
    mean_rate,
    record_of,
    regional_floors,
    require_comparison,
    subsidy_per_match,
)
from regmatch_lib.comparison._intervals import level_of
from regmatch_lib.comparison._money import UTILITY, YEN, Money, as_money
from regmatch_lib.comparison._question import (
    FloorRule,
    Goal,
    Question,
    among,
    as_goal,
    as_names,
    caps_are_today,
    checked_true_seats,
    keyed_by_region,
    least_filled,
    region_sums,
    rural_names,
    shortfalls,
)
from regmatch_lib.comparison._record import (
    POLICIES,
    Record,
    Tally,
    by_policy,
    margin,
    margins,
)
from regmatch_lib.comparison._simulation import comparison_of
from regmatch_lib.comparison._tables import (
    PATTERN_OUTCOMES,
    POLICY_NAMES,
    YEARS,
    beside,
    displayed,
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
