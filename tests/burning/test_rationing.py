import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import regmatch_lib as rm
from tests.burning.burning_cases import TRAME, TRAME_MATCHES, random_market

ALPHA, GAMMA, APPLICANTS, SEATS = TRAME
MARKET = rm.Market(ALPHA + GAMMA, APPLICANTS, SEATS, ["z"] * 3)
LIMITS = np.array([[0.5, 2.0, 9.0], [1.0, 3.0, 2.5]])


def test_appendix_b_opening_example():
    result = rm.rationed_demand([[2.0]], [1], 0.3)
    assert result.waits.iloc[0, 0] == pytest.approx(2 + np.log(1 / 0.3 - 1))
    assert result.unmatched[0] == pytest.approx(0.7)
    assert "1 of 1 limits bind" in repr(result)


def test_proposition_1_agrees_with_cvxpy():
    import cvxpy as cp

    demand = cp.Variable((2, 3), nonneg=True)
    outside = APPLICANTS - cp.sum(demand, axis=1)
    entropy = cp.sum(cp.entr(demand)) + cp.sum(cp.entr(outside)) + APPLICANTS @ np.log(APPLICANTS)
    limit = demand <= LIMITS
    best = cp.Problem(cp.Maximize(cp.sum(cp.multiply(ALPHA, demand)) + 0.5 * entropy), [limit]).solve()
    result = rm.rationed_demand(ALPHA, APPLICANTS, LIMITS, shocks=rm.Logit(0.5))
    assert result.welfare + result.burnt == pytest.approx(best)
    assert_allclose(result.demand, demand.value, atol=1e-3)
    assert_allclose(result.waits, limit.dual_value, atol=1e-3)


@pytest.mark.parametrize("shocks", [rm.Logit(), rm.Draws.normal(MARKET, 100)], ids=["logit", "draws"])
def test_theorems_5_and_6_more_room_shortens_every_wait_and_leaves_more_unused(shocks):
    before = rm.rationed_demand(ALPHA, APPLICANTS, LIMITS, shocks=shocks)
    for cell in np.eye(6).reshape(6, 2, 3):
        after = rm.rationed_demand(ALPHA, APPLICANTS, LIMITS + cell, shocks=shocks)
        assert (after.waits <= before.waits + 1e-9).all(axis=None)
        assert (cell - after.demand >= -before.demand - 1e-9).all(axis=None)


def test_no_limit_a_zero_limit_and_an_empty_type():
    result = rm.rationed_demand([[0, 1, -np.inf], [1, 1, 1]], [4, 0], [[np.inf, 0, 1], [1, 1, 1]])
    assert_allclose(result.demand, [[2, 0, 0], [0, 0, 0]])
    assert_array_equal(result.waits, [[0, np.inf, 0], [0, 0, 0]])
    assert result.burnt == 0


def test_with_draws_the_wait_is_what_the_first_one_left_out_would_pay():
    shocks = rm.Draws([[3, 0], [2, 0], [1, 0], [-1, 0]], [[0, 0]])
    result = rm.rationed_demand([[0.5]], [8], 4, shocks=shocks)
    assert (result.waits.iloc[0, 0], result.unmatched[0], result.welfare) == pytest.approx((1.5, 4, 6))


@pytest.mark.parametrize("shortcut", [True, False])
def test_algorithm_1_agrees_with_trame(shortcut):
    outcome = rm.random_utility_deferred_acceptance(*TRAME, shortcut=shortcut)
    assert_allclose(outcome.matches, TRAME_MATCHES, atol=1e-7)
    assert (outcome.rounds["accepted"].diff().dropna() > -1e-12).all()
    assert_allclose(outcome.rounds.eval("proposed - accepted"), outcome.rounds["rejected"], atol=1e-12)


def test_without_the_shortcut_rounds_follow_the_papers_update():
    available, rejected = np.tile(APPLICANTS[:, None], 3), []
    for _ in range(25):
        proposed = rm.rationed_demand(ALPHA, APPLICANTS, available).demand.to_numpy()
        refused = proposed - rm.rationed_demand(GAMMA.T, SEATS, proposed.T).demand.to_numpy().T
        available = available - refused
        rejected.append(refused.sum())
    rounds = rm.random_utility_deferred_acceptance(*TRAME, shortcut=False).rounds
    assert_allclose(rounds["rejected"][:25], rejected, atol=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_algorithm_1_agrees_with_the_closed_form(seed):
    market, scale = random_market(seed), [1.0, 0.3][seed % 2]
    found = rm.random_utility_deferred_acceptance(*market, shocks=rm.Logit(scale))
    exact = rm.money_burning(*market, scale=scale)
    for name in ("matches", "unmatched", "vacant", "applicant_waits", "program_waits", "program_utility"):
        assert_allclose(getattr(found, name), getattr(exact, name), atol=1e-7)


def test_gumbel_draws_approach_the_closed_form():
    found = rm.random_utility_deferred_acceptance(*TRAME, shocks=rm.Draws.gumbel(MARKET, 3000))
    exact = rm.money_burning(*TRAME)
    assert_allclose(found.matches, exact.matches, atol=0.1)
    assert_allclose(
        found.applicant_waits - found.program_waits, exact.applicant_waits - exact.program_waits, atol=0.2
    )


@pytest.mark.parametrize("seed", range(12))
def test_with_draws_every_draw_takes_its_best_option(seed):
    alpha, gamma, applicants, seats = random_market(seed)
    rng = np.random.default_rng(seed)
    shocks = rm.Draws(rng.normal(size=(60, len(seats) + 1)), rng.normal(size=(45, len(applicants) + 1)))
    outcome = rm.random_utility_deferred_acceptance(alpha, gamma, applicants, seats, shocks=shocks)
    assert not np.nan_to_num(np.minimum(outcome.applicant_waits, outcome.program_waits)).any()
    sides = [
        (alpha - outcome.applicant_waits, outcome.matches, applicants, shocks.applicants),
        ((gamma - outcome.program_waits).T, outcome.matches.T, seats, shocks.programs),
    ]
    for net, matches, masses, draws in sides:
        for utilities, made, mass in zip(net.fillna(-np.inf).to_numpy(), matches.to_numpy(), masses):
            values = np.append(utilities, 0) + draws
            best = values > values.max(axis=1, keepdims=True) - 1e-9
            amounts = np.append(made, mass - made.sum())
            assert (amounts <= mass * best.mean(axis=0) + 1e-9).all()
            assert (
                amounts >= mass * (best & (best.sum(axis=1, keepdims=True) == 1)).mean(axis=0) - 1e-9
            ).all()


def test_large_utilities_give_the_right_waits_or_a_warning():
    outcome = rm.random_utility_deferred_acceptance([[0]], [[100]], [3], [1])
    assert outcome.program_utility[0] == pytest.approx(100)
    with pytest.warns(rm.RegmatchWarning, match="rounding error decides the waits"):
        rm.random_utility_deferred_acceptance([[50]], [[100]], [1], [1])


def test_errors():
    with pytest.raises(rm.ConvergenceError, match=r"After 2 rounds.*Raise max_rounds"):
        rm.random_utility_deferred_acceptance(*TRAME, max_rounds=2, shortcut=False)
    with pytest.raises(rm.InputError, match="Give others by their draws"):
        rm.random_utility_deferred_acceptance(*TRAME, shocks=rm.NestedLogit(0.5))
    with pytest.raises(rm.InputError, match="capacities is -1"):
        rm.rationed_demand(ALPHA, APPLICANTS, -1)


def test_the_introductions_two_passengers_share_1_with_a_queue_and_2_with_a_price():
    passengers = rm.Draws([[2, 0], [1, 0]], [[0, 0]])
    result = rm.rationed_demand([[0]], [2], 1, shocks=passengers)
    assert (result.welfare, result.welfare + result.burnt) == pytest.approx((1, 2))


def test_scales_by_type_are_a_change_of_units():
    alpha, gamma, applicants, seats = TRAME
    ours, theirs = np.array([[0.5], [2.0]]), np.array([1.5, 0.7, 3.0])
    shocks = rm.Logit(applicant_scale={1: 2.0, 0: 0.5}, program_scale=theirs)
    outcome = rm.random_utility_deferred_acceptance(*TRAME, shocks=shocks)
    expected = rm.money_burning(alpha / ours, gamma / theirs, applicants, seats)
    assert_allclose(outcome.matches, expected.matches, rtol=1e-8)
    assert_allclose(outcome.applicant_waits, expected.applicant_waits * ours, atol=1e-7)
    assert_allclose(outcome.program_waits, expected.program_waits * theirs, atol=1e-7)
