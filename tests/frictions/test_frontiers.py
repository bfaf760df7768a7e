import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm
from regmatch_lib import Frontier
from tests.frictions.transfer_cases import (
    FRONTIERS,
    RATES,
    THRESHOLDS,
    assert_adds_up,
    net_wage,
    random_market,
)

ALPHA, GAMMA, APPLICANTS, SEATS = random_market(0)
U, V = np.linspace(-2, 3, 4), np.linspace(4, -3, 6)
each_frontier = pytest.mark.parametrize("name", FRONTIERS)


def make(name):
    return FRONTIERS[name](ALPHA, GAMMA)


def solve(frontier, **options):
    return rm.wage_equilibrium(frontier, APPLICANTS, SEATS, **options)


@each_frontier
def test_distance_is_measured_along_the_diagonal(name):
    assert_allclose(make(name).distance(U + 1.5, V + 1.5), make(name).distance(U, V) + 1.5)
    assert_allclose(make(name).distance(ALPHA[:, 0], GAMMA[1]).iloc[1, 0], 0, atol=1e-15)


def test_the_progressive_frontier_follows_the_tax_table():
    points = make("progressive").boundary(np.linspace(-9, 9, 50), pair=(2, 3))
    assert_allclose(points["u"], ALPHA[2, 3] + net_wage(GAMMA[2, 3] - points["v"]), atol=1e-14)


def test_the_progressive_frontier_is_the_intersection_of_its_brackets():
    brackets = [
        Frontier.flat_tax(ALPHA, GAMMA, rate).translated(net_wage(start), -start)
        for rate, start in zip(RATES, [0, *THRESHOLDS])
    ]
    built = brackets[0].intersection(brackets[1]).intersection(brackets[2])
    assert_allclose(built.distance(U, V), make("progressive").distance(U, V), atol=1e-14)
    assert_allclose(solve(built).matches, solve(make("progressive")).matches, rtol=1e-10)


def test_each_operation_acts_on_distances_as_the_geometry_says():
    one, two = make("flat").translated(-0.4, -0.2), make("exponential")
    first, second = one.distance(U, V), two.distance(U, V)
    assert (first > second).any(axis=None) and (first < second).any(axis=None)
    assert_allclose(first, make("flat").distance(U + 0.4, V + 0.2))
    assert_allclose(one.intersection(two).distance(U, V), np.maximum(first, second))
    assert_allclose(one.union(two).distance(U, V), np.minimum(first, second))
    assert_allclose(one.interpolated(two, 0.25).distance(U, V), 0.75 * first + 0.25 * second)
    assert_allclose(two.scaled(3).distance(3 * U, 3 * V), 3 * second)


def test_scaling_the_frontier_and_the_shocks_changes_only_the_unit():
    base, scaled = solve(make("progressive")), solve(make("progressive").scaled(100), scale=100)
    assert_allclose(scaled.matches, base.matches, rtol=1e-10)
    assert_allclose(scaled.wages, 100 * base.wages, rtol=1e-8)


def test_a_union_of_tax_schedules_keeps_its_wages():
    outcome = solve(make("flat").union(make("progressive")))
    assert_allclose(outcome.net_wages, np.maximum(0.6 * outcome.wages, net_wage(outcome.wages)), atol=1e-12)


def test_a_pair_that_chooses_its_contract_pays_that_contracts_wage_and_tax():
    either = Frontier.fixed_wages(ALPHA + 2, GAMMA - 2).union(make("progressive"))
    outcome = solve(either.scaled(2).translated(1, -1), scale=2)
    u, v = (outcome.U.to_numpy() - 1) / 2 - ALPHA, (outcome.V.to_numpy() + 1) / 2 - GAMMA
    bargained = np.isclose(u, net_wage(-v))
    assert 0 < bargained.sum() < bargained.size
    assert_allclose(outcome.wages, np.where(bargained, -2 * v, np.nan))
    revenue = 2 * (outcome.matches.to_numpy() * (-v - net_wage(-v)))[bargained].sum()
    assert revenue > 0
    assert_allclose([outcome.wage_tax_revenue, outcome.welfare.revenue], revenue)
    assert "matches with one" in repr(outcome)


def test_revenue_that_cannot_be_read_off_the_frontier_is_not_called_zero():
    outcome = solve(make("flat").intersection(make("fixed").translated(1)))
    with pytest.raises(rm.InputError, match="wage tax raised on this frontier is unknown"):
        _ = outcome.wage_tax_revenue
    with pytest.warns(rm.RegmatchWarning, match="leaves out some revenue"):
        _ = outcome.welfare
    assert solve(make("transferable").intersection(make("fixed").translated(1))).wage_tax_revenue == 0
    assert solve(make("flat").interpolated(make("fixed"), 0)).wage_tax_revenue > 0


@pytest.mark.parametrize("name", ["size", "kind", "axis", "seats", "applicants", "regions"])
def test_a_users_tables_may_have_any_name(name):
    surplus = pd.DataFrame(ALPHA + GAMMA, list("abcd"), list("pqrstu"))
    own = Frontier.custom(lambda u, v, **tables: (u + v - tables[name]) / 2, **{name: surplus})
    pd.testing.assert_frame_equal(solve(own).matches, solve(Frontier.transferable(surplus, 0)).matches)


def test_a_users_distance_function():
    def distance(u, v, alpha, gamma):
        return 0.7 * np.log((np.exp((u - alpha) / 0.7) + np.exp((v - gamma) / 0.7)) / 2)

    own = solve(Frontier.custom(distance, alpha=ALPHA, gamma=GAMMA))
    assert_allclose(own.matches, solve(make("exponential")).matches, rtol=1e-9)


@pytest.mark.parametrize("scale", [1, 0.05])
def test_both_sides_choose_the_matches_at_the_reported_wages(scale):
    outcome = solve(make("progressive"), scale=scale)
    wages = outcome.wages.to_numpy()
    assert wages.min() < THRESHOLDS[1] < wages.max()
    supply, demand = np.exp((ALPHA + net_wage(wages)) / scale), np.exp((GAMMA - wages) / scale)
    assert_allclose(
        outcome.matches, APPLICANTS[:, None] * supply / (1 + supply.sum(axis=1))[:, None], rtol=1e-9
    )
    assert_allclose(outcome.matches, SEATS * demand / (1 + demand.sum(axis=0)), rtol=1e-9)
    revenue = (outcome.matches * (wages - net_wage(wages))).to_numpy().sum()
    assert_allclose(
        [outcome.wage_tax_revenue, outcome.welfare.revenue, outcome.welfare.by_region["revenue"].sum()],
        revenue,
    )
    assert outcome.welfare.total < solve(make("transferable"), scale=scale).welfare.total
    assert "mean wage" in repr(outcome)


@each_frontier
def test_the_implied_market_and_matching_function_give_the_same_matches(name):
    outcome = solve(make(name), scale=0.5)
    assert_allclose(rm.equilibrium(outcome.market).matches, outcome.matches, rtol=1e-8)
    same = rm.matching_equilibrium(make(name).matching_function(scale=0.5), APPLICANTS, SEATS)
    assert_allclose(same.applicant_utility, outcome.applicant_utility)


def test_a_flat_tax_matches_as_if_the_surplus_were_fictitious():
    weight = 1 / (1 - 0.4)
    fictitious = weight * ALPHA + GAMMA
    plan = cp.Variable(ALPHA.shape, nonneg=True)
    margins = [plan.sum(axis=1) <= APPLICANTS, plan.sum(axis=0) <= SEATS]
    cp.Problem(cp.Maximize(cp.sum(cp.multiply(fictitious, plan))), margins).solve(solver="HIGHS")
    exact = solve(make("flat"), scale=0)
    assert_allclose(exact.matches, plan.value, atol=1e-8)
    assert_allclose(weight * exact.applicant_utility, margins[0].dual_value, atol=1e-8)
    assert_allclose(exact.program_utility, margins[1].dual_value, atol=1e-8)
    # With shocks, the applicants' are magnified along with their utility.
    noisy = rm.equilibrium(rm.Market(fictitious, APPLICANTS, SEATS, shocks=rm.Logit(applicant_scale=weight)))
    assert_allclose(solve(make("flat")).matches, noisy.matches, rtol=1e-8)


@each_frontier
@pytest.mark.parametrize("unit_masses", [False, True])
def test_without_shocks_no_pair_can_block(name, unit_masses):
    applicants, seats = (np.ones(4), np.ones(6)) if unit_masses else (APPLICANTS, SEATS)
    outcome = rm.wage_equilibrium(make(name), applicants, seats, scale=0)
    u, v = outcome.applicant_utility, outcome.program_utility
    gap = make(name).distance(u, v).to_numpy()
    assert_adds_up(outcome, applicants, seats, 1e-7)
    assert gap.min() > -1e-7 and u.min() >= 0 and v.min() >= 0
    for slack in (outcome.matches * gap, outcome.unmatched * u, outcome.vacant * v):
        assert_allclose(slack, 0, atol=1e-7)
    near = rm.wage_equilibrium(make(name), applicants, seats, scale=1e-3)
    assert_allclose(near.applicant_utility, u, atol=0.02)


def test_two_passengers_burn_their_gain_unless_they_can_pay_the_one_driver():
    for frontier, driver in ((Frontier.fixed_wages(1, 1), 1), (Frontier.transferable(1, 1), 2)):
        outcome = rm.wage_equilibrium(frontier, [2], [1], scale=0)
        assert_allclose([outcome.applicant_utility[0], outcome.program_utility[0]], [0, driver], atol=1e-9)


@each_frontier
@pytest.mark.parametrize("scale", [0, 1])
def test_forbidden_pairs_and_empty_types_have_no_matches_or_wages(name, scale):
    alpha = np.array([[-np.inf, 1, 1], [1, 1, 0]])
    frontier = FRONTIERS[name](alpha, 2).interpolated(FRONTIERS[name](alpha, 2), 0.5)
    outcome = rm.wage_equilibrium(frontier, [1, 2], [1, 1, 0], scale=scale)
    assert outcome.matches.iloc[0, 0] == outcome.matches[2].sum() == 0
    assert np.isfinite(outcome.welfare.total)
    if name not in ("fixed", "exponential"):
        assert outcome.wages.isna().to_numpy().tolist() == [[True, False, True], [False, False, True]]


def test_combined_frontiers_align_by_label():
    alpha = pd.DataFrame(ALPHA, list("abcd"), list("pqrstu"))
    shuffled = Frontier.fixed_wages(alpha.iloc[::-1, ::-1], GAMMA[::-1, ::-1])
    combined = Frontier.transferable(50, 50).intersection(Frontier.fixed_wages(alpha, GAMMA)).union(shuffled)
    assert_allclose(solve(combined).matches, solve(make("fixed")).matches, rtol=1e-10)


def test_an_array_keeps_the_order_of_the_table_that_it_was_combined_with():
    alpha = pd.DataFrame(ALPHA, list("abcd"), list("pqrstu"))
    backwards = Frontier.transferable(alpha.iloc[::-1, ::-1], 50)
    expected = make("fixed").distance(0, 0)
    for inner in (
        Frontier.fixed_wages(alpha, 0).translated(gamma=GAMMA),
        make("fixed").intersection(Frontier.transferable(alpha, 50)),
    ):
        assert_allclose(backwards.intersection(inner).distance(0, 0).iloc[::-1, ::-1], expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Frontier.flat_tax(ALPHA, GAMMA, 30), "write 30% as 0.3"),
        (lambda: Frontier.progressive_tax(0, 1, [0, 0.3], [1, 2]), "2 rates and 2 thresholds"),
        (lambda: Frontier.progressive_tax(0, 1, [0.5, 0.3], [1]), "union of two frontiers"),
        (lambda: Frontier.progressive_tax(0, 1, [0, 0.1, 0.2], [2, 1]), "thresholds are"),
        (lambda: make("flat").interpolated(make("fixed"), 2), "from 0 to 1"),
        (lambda: make("flat").union(ALPHA), "other is a ndarray"),
        (lambda: make("flat").scaled(0), "factor is 0"),
        (lambda: make("flat").boundary([0], pair=(9, 0)), "unknown applicant type 9"),
        (lambda: solve(make("flat"), scale=-1), "scale is -1"),
        (lambda: solve(make("fixed")).wages, "has no wages"),
        (lambda: solve(make("flat").intersection(make("flat").translated(1))).wages, "share alpha and gamma"),
        (lambda: solve(Frontier.custom(lambda u, v: u + v)), r"D\(u \+ t, v \+ t\)"),
        (lambda: solve(Frontier.custom(lambda u, v: 2 * u - v)), "must not fall"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(rm.InputError, match=message):
        call()
