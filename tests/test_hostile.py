"""A few hostile markets for every solver. bench_hostile_monte_carlo runs the same trials by the thousand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm
from tests import hostile
from tests.aggregate.convex import planner

pytestmark = pytest.mark.filterwarnings("ignore:The matches are right")

# How many seeds to draw, and others that once failed.
TRIALS = {
    "logit": (150, [1023, 1211, 1431]),
    "nested_logit": (20, []),
    "stand_ins": (20, []),
    "quotas_at_todays_matches": (20, [84, 105, 339, 365, 457, 491, 567, 934]),
    "overlapping_quotas": (10, []),
    "regional_caps": (10, [226]),
    "reduced_seats": (10, []),
    "budget_balanced": (10, []),
    "matching_functions": (12, [277]),
    "wages": (16, [95, 165, 273]),
    "taxes_for_quotas": (6, [53, 75, 179, 447, 497, 1_000_127]),
    "search": (10, []),
    "money_burning": (10, [165]),
}


@pytest.mark.parametrize("trial", TRIALS)
def test_each_market_is_solved_or_infeasible(trial):
    count, regressions = TRIALS[trial]
    assert "solved" in [getattr(hostile, trial)(seed) for seed in [*range(count), *regressions]]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_cvxpy_agrees_where_it_can_cope():
    def is_mild(case):
        masses = np.r_[case.applicants, case.seats]
        return case.scale == 1 and np.abs(case.surplus).max() < 40 and 0 < masses.min() <= masses.max() <= 10

    cases = [
        case for case in map(hostile.hostile_case, range(150)) if is_mild(case) and hostile.has_room(case)
    ]
    assert len(cases) >= 5
    for case in cases[:8]:
        best = rm.optimal_taxes(case.market(), case.quotas)
        welfare, matches, _ = planner(case.market(), case.quotas)
        assert best.welfare.total == pytest.approx(welfare, rel=1e-6, abs=1e-8)
        assert_allclose(best.matches, matches, atol=1e-3)


def test_the_check_catches_an_answer_to_another_market():
    case = hostile.hostile_case(0)
    other = rm.equilibrium(case._replace(surplus=case.surplus + 1e-5 * case.scale).market())
    with pytest.raises(AssertionError):
        hostile.assert_equilibrium(other, case)
    with pytest.raises(AssertionError):
        hostile.assert_choices(other, case._replace(scale=1.01 * case.scale))
