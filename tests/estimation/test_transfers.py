import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm


def test_noise_free_transfers_give_both_sides_and_the_incidence():
    inputs, truth = rm.datasets.synthetic_transfers(sampling=False)
    fit = rm.fit_transfers(**inputs)
    assert truth["programs", "tax"] > 0.5
    assert_allclose(fit.coefficients, truth[fit.coefficients.index], atol=1e-6)
    assert_allclose(fit.incidence["estimate"], [truth["programs", "tax"] / 0.8, 0.2], atol=1e-6)
    assert "20 programs used" in repr(fit)


def test_one_untaxed_market_with_a_covariate_on_both_sides():
    rng = np.random.default_rng(0)
    distance = rng.uniform(size=(4, 9))
    applicants, seats = rng.uniform(50, 150, 4), rng.uniform(20, 60, 9)
    outcome = rm.equilibrium(rm.Market(1 - 3 * distance, applicants, seats))
    transfers = (outcome.matches * (outcome.U - 1 + 2 * distance)).sum() / outcome.matches.sum()
    transfers[3] = np.nan
    sides = {"applicant_covariates": ["constant", "distance"], "program_covariates": ["distance"]}
    covariates = {"constant": 1, "distance": distance}
    fit = rm.fit_transfers(outcome.matches, applicants, seats, covariates, transfers[::-1], **sides)
    assert_allclose(fit.coefficients, [1, -2, -1], atol=1e-6)
    assert fit.incidence is None
    assert fit.notes[0].startswith("8 programs used; 1 dropped")


def test_a_stable_outcome_keeps_its_caps_and_nears_the_truth_in_a_larger_market():
    inputs, truth = rm.datasets.synthetic_transfers(scale=3)
    urban = inputs["regions"] == "R0"
    assert [table[:, urban].sum() for table in inputs["matches"].values()] == [240, 180]
    assert_allclose(rm.fit_transfers(**inputs).coefficients, truth, atol=0.35)
    assert np.isfinite(rm.fit_transfers(**inputs, first_step="polynomial").table).all(axis=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"taxed": "R9"}, "unknown region 'R9'"),
        ({"program_covariates": ["school_1"]}, "'school_2' must be in applicant_covariates"),
        ({"transfers": [np.inf] * 20}, "In 1: transfers for program 0 is inf"),
        ({"transfers": {0: 1.0, 15: 2.0}}, "Only 2 programs have a match and a transfer"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(rm.InputError, match=message):
        rm.fit_transfers(**rm.datasets.synthetic_transfers(sampling=False)[0] | change)
