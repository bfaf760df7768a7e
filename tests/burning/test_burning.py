import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm
from tests.burning.burning_cases import TRAME, TRAME_MATCHES, random_market


def test_agrees_with_trame():
    assert_allclose(rm.money_burning(*TRAME).matches, TRAME_MATCHES, atol=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_waits_clear_the_market_and_fall_on_one_side(seed):
    alpha, gamma, applicants, seats = random_market(seed)
    outcome = rm.money_burning(alpha, gamma, applicants, seats, scale=0.7)
    ours, theirs = outcome.applicant_waits.to_numpy(), outcome.program_waits.to_numpy()
    assert (np.isnan(ours) == (np.isinf(gamma) | (np.outer(applicants, seats) == 0))).all()
    assert not np.nan_to_num(np.minimum(ours, theirs)).any()
    demand, supply = (np.nan_to_num(np.exp(net / 0.7)) for net in (alpha - ours, gamma - theirs))
    assert_allclose(outcome.matches, applicants[:, None] * demand / (1 + demand.sum(1, keepdims=True)))
    assert_allclose(outcome.matches, seats * supply / (1 + supply.sum(0)))


@pytest.mark.parametrize("size", [1, 40, 1000])
def test_in_a_balanced_pair_the_keener_side_waits_the_difference(size):
    outcome = rm.money_burning([[size]], [[3 * size]], [1], [1])
    assert outcome.program_waits.iloc[0, 0] == pytest.approx(2 * size)
    assert outcome.applicant_waits.iloc[0, 0] == 0


def test_losses():
    outcome = rm.money_burning([[3, 0]], [[0, 3]], [2], [1, 1])
    ours, theirs = (
        (outcome.matches * w).sum().sum() for w in (outcome.applicant_waits, outcome.program_waits)
    )
    assert min(ours, theirs) > 0
    assert outcome.welfare_loss() == pytest.approx(ours + theirs)
    assert outcome.welfare_loss(program_loss=lambda wait: 3 * wait) == pytest.approx(ours + 3 * theirs)
    assert outcome.welfare_loss("exponential") == pytest.approx(outcome.welfare_loss(np.expm1))


def test_exponential_loss_survives_matches_that_underflow():
    outcome = rm.money_burning([[0]], [[-900]], [2], [1])
    assert outcome.matches.iloc[0, 0] == 0
    assert outcome.welfare_loss("exponential") == pytest.approx(2)


def test_proposition_4_nothing_is_burnt_at_the_transferable_split():
    alpha, gamma, applicants, seats = TRAME
    flexible = rm.equilibrium(rm.Market(alpha + gamma, applicants, seats, ["z"] * 3))
    outcome = rm.money_burning(flexible.U, flexible.V, applicants, seats)
    assert outcome.welfare_loss() < 1e-8
    assert_allclose(outcome.matches, flexible.matches, rtol=1e-8)


def test_real_marriages_are_an_equilibrium_in_which_only_men_wait(real_data):
    marriages = np.loadtxt(real_data / "choo_siow" / "marriages_1970.csv", delimiter=",")
    men, women = np.loadtxt(real_data / "choo_siow" / "available_1970.csv", delimiter=",").T
    with np.errstate(divide="ignore"):
        alpha = np.log(marriages / (men - marriages.sum(1))[:, None]) + 0.5
        gamma = np.log(marriages / (women - marriages.sum(0)))
    outcome = rm.money_burning(alpha, gamma, men, women)
    assert_allclose(outcome.matches, marriages, rtol=1e-8)
    assert outcome.welfare_loss() == pytest.approx(0.5 * 1_931_801)


def test_labels_align_and_inputs_are_left_alone():
    alpha = pd.DataFrame(TRAME[0], ["a", "b"], ["x", "y", "z"])
    gamma = alpha.iloc[::-1, ::-1].copy()
    outcome = rm.money_burning(alpha, gamma, {"b": 7.2, "a": 6}, {"z": 5.2, "x": 3.9, "y": 5.2})
    assert outcome.matches.loc["b", "x"] == pytest.approx(TRAME_MATCHES[1][0])
    assert "Applicants wait in" in repr(outcome)
    gamma.loc["a", "x"] = -np.inf
    rm.money_burning(alpha, gamma, *TRAME[2:])
    assert alpha.loc["a", "x"] == 1.6


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        ("cubic", "must be 'linear', 'exponential' or a function"),
        (np.exp, "gives 1.0 for a wait of 0"),
        (np.negative, "must be a finite number, zero or more"),
        (math.sqrt, "must accept an array"),
    ],
)
def test_bad_losses(loss, message):
    with pytest.raises(rm.InputError, match=message):
        rm.money_burning(*TRAME).welfare_loss(loss)


def test_bad_inputs():
    with pytest.raises(rm.InputError, match="gamma for applicant type 0 and program 1 is NaN"):
        rm.money_burning([[1, 1]], [[1, np.nan]], [1], [1, 1])
    with pytest.raises(rm.InputError, match="scale is -1"):
        rm.money_burning(*TRAME, scale=-1)


def test_welfare_is_the_flexible_markets_when_nobody_waits():
    alpha, gamma, applicants, seats = TRAME
    flexible = rm.equilibrium(rm.Market(alpha + gamma, applicants, seats, ["z"] * 3, shocks=rm.Logit(0.6)))
    welfare = rm.money_burning(flexible.U, flexible.V, applicants, seats, scale=0.6).welfare
    for part in ("applicants", "programs", "total"):
        assert getattr(welfare, part) == pytest.approx(getattr(flexible.welfare, part))


@pytest.mark.parametrize("seed", range(0, 36, 3))
def test_without_shocks_rounding_error_is_not_a_queue(seed):
    outcome = rm.money_burning(*random_market(seed), scale=0)
    for name in ("applicant_waits", "program_waits", "applicant_utility", "unmatched", "vacant"):
        values = getattr(outcome, name).to_numpy()
        assert not ((values > 0) & (values < 1e-6)).any(), name


@pytest.mark.parametrize("solve", [rm.money_burning, rm.random_utility_deferred_acceptance])
def test_utilities_net_of_waiting_are_those_of_the_fixed_wage_frontier(solve):
    alpha, gamma, masses = [[1.0, -np.inf], [0.1, 1.2]], [[1.4, 0.4], [1.2, 2.0]], ([6, 4], [4, 4])
    outcome, fixed = (
        solve(alpha, gamma, *masses),
        rm.wage_equilibrium(rm.Frontier.fixed_wages(alpha, gamma), *masses),
    )
    for name in ("U", "V", "match_rate"):
        np.testing.assert_allclose(getattr(outcome, name), getattr(fixed, name), atol=1e-7)
