import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import regmatch_lib as rm
from tests.frictions.transfer_cases import assert_adds_up, random_market

RATES = {"meeting_rate": 3.0, "separation_rate": 0.5}


def test_one_type_a_side_by_hand():
    # Singles solve a + 6a² = 1, and the value of search solves U = 2 · a · (4 − 2U) / 2.
    outcome = rm.search_equilibrium([[4]], [1], [1], patience=2, **RATES)
    assert_allclose([outcome.unmatched[0], outcome.applicant_utility[0]], [1 / 3, 0.8])


@pytest.mark.parametrize("scale", [0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_every_equation_of_the_steady_state_holds(seed, scale):
    alpha, gamma, applicants, seats = random_market(seed)
    outcome = rm.search_equilibrium(
        alpha + gamma, applicants, seats, patience=8, applicant_share=0.3, scale=scale, **RATES
    )
    u, v = outcome.applicant_utility.to_numpy(), outcome.program_utility.to_numpy()
    a, b, accepted = outcome.unmatched.to_numpy(), outcome.vacant.to_numpy(), outcome.acceptance.to_numpy()
    own, other = outcome.U.to_numpy() - u[:, None], outcome.V.to_numpy() - v
    assert_adds_up(outcome, applicants, seats)
    assert_allclose(outcome.U + outcome.V, alpha + gamma)
    assert_allclose(0.7 * own, 0.3 * other, atol=1e-12)
    assert_allclose(0.5 * outcome.matches, 3 * np.outer(a, b) * accepted)
    assert_allclose(u, 8 * (accepted * own) @ b, atol=1e-5)
    assert_allclose(v, 8 * a @ (accepted * other), atol=1e-5)
    if scale:
        assert_allclose(accepted, expit(own / scale) * expit(other / scale))
    else:
        clear = np.abs(own) > 1e-5
        assert_allclose(accepted[clear], own[clear] > 0, atol=1e-9)
        assert accepted.min() < 0.5 < accepted.max()
    restricted = rm.matching_equilibrium(
        rm.MatchingFunction.shimer_smith(accepted, **RATES), applicants, seats
    )
    assert_allclose(restricted.matches, outcome.matches, atol=1e-9)


def test_patient_searchers_sort_by_quality():
    quality = np.linspace(0.1, 1, 12)
    masses = np.full(12, 1 / 12)
    hasty, patient = (
        rm.search_equilibrium(
            np.outer(quality, quality), masses, masses, patience=patience, **RATES
        ).acceptance
        for patience in (0, 200)
    )
    assert_allclose(hasty, 1)
    assert_allclose(np.diag(patient), 1)
    assert patient.iloc[0, -1] == patient.iloc[-1, 0] == 0


def test_forbidden_pairs_and_empty_types():
    outcome = rm.search_equilibrium([[4, -np.inf], [9, 9]], {"a": 1, "b": 0}, [1, 1], patience=2, **RATES)
    assert_allclose(outcome.matches.loc[["a", "b"]], [[2 / 3, 0], [0, 0]])


@pytest.mark.parametrize(
    "fault", [{"applicant_share": 1}, {"patience": -1}, {"meeting_rate": 0}, {"scale": np.nan}]
)
def test_bad_rates_are_named(fault):
    with pytest.raises(rm.InputError, match=next(iter(fault))):
        rm.search_equilibrium([[1]], [1], [1], **{"patience": 1, **RATES, **fault})


def test_welfare_is_the_value_of_matches_and_of_being_single():
    surplus = np.array([[3, -np.inf], [1, 2]])
    found = rm.search_equilibrium(surplus, [1, 2], [2, 1], meeting_rate=2, separation_rate=1, patience=1)
    singles = found.unmatched @ found.applicant_utility + found.vacant @ found.program_utility
    assert found.welfare.total == pytest.approx((found.matches.to_numpy() * surplus.clip(0)).sum() + singles)
