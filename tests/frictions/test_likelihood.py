import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import regmatch_lib as rm
from regmatch_lib import MatchingFunction as Function
from tests.frictions.transfer_cases import random_market

X, Z, APPLICANTS, SEATS = random_market(0)
APPLICANTS, SEATS = 1000 * APPLICANTS, 1000 * SEATS
# Each family with true values and a start.
FAMILIES = {
    "choo_siow": (lambda c, b: Function.choo_siow(c + b * X), {"c": -1, "b": 0.8}, [0, 0]),
    "dagsvik_menzel": (lambda c, b: Function.dagsvik_menzel(c + b * X), {"c": -8, "b": 0.8}, [0, 0]),
    "ces": (lambda a, g, t: Function.ces(a * X, g * Z, t), {"a": 1, "g": -0.5, "t": 2}, [0.5, 0.1, 1]),
    "leontief": (lambda a, g: Function.leontief(a * X, g * Z), {"a": 1, "g": -0.3}, [0.5, -0.1]),
    "flat_tax": (
        lambda a, rate: rm.Frontier.flat_tax(a * X, Z - 3, rate).matching_function(),
        {"a": 1, "rate": 0.4},
        [0, 0],
    ),
    "custom": (
        lambda c, p: Function.custom(lambda a, b: np.exp(c + X) * a**p * b**0.5),
        {"c": -2, "p": 0.6},
        [0, 0.5],
    ),
}


def households(name, applicants=APPLICANTS, seats=SEATS, values=None):
    family, truth, _ = FAMILIES[name]
    outcome = rm.matching_equilibrium(
        family(*(truth.values() if values is None else values)), applicants, seats
    )
    return np.concatenate([outcome.matches.to_numpy().ravel(), outcome.unmatched, outcome.vacant])


def tables(counts):
    matches = counts[:24].reshape(4, 6)
    return matches, matches.sum(axis=1) + counts[24:28], matches.sum(axis=0) + counts[28:]


def fit(name, counts):
    family, truth, start = FAMILIES[name]
    return rm.fit_matching_function(*tables(counts), family, dict(zip(truth, start)))


@pytest.mark.parametrize("name", FAMILIES)
def test_expected_counts_give_back_the_truth(name):
    counts = households(name)
    result = fit(name, counts)
    assert_allclose(result.coefficients, list(FAMILIES[name][1].values()), atol=1e-5)
    assert_allclose(result.outcome.matches, tables(counts)[0], rtol=1e-4)
    assert "standard error" in repr(result)


# The last sample's maximum is on a kink, where the score does not vanish.
@pytest.mark.parametrize(("name", "size", "seed"), [("ces", 1, 1), ("leontief", 1, 1), ("leontief", 0.02, 4)])
def test_a_general_optimiser_finds_no_better_likelihood(name, size, seed):
    counts = np.random.default_rng(seed).poisson(size * households(name))
    result = fit(name, counts)

    def loss(values):
        expected = households(name, *tables(counts)[1:], values)
        return -counts @ np.log(expected / expected.sum())

    assert loss(result.coefficients) == pytest.approx(-result.log_likelihood)
    assert minimize(loss, result.coefficients, method="Nelder-Mead").fun > -result.log_likelihood - 1e-3


@pytest.mark.parametrize("name", ["dagsvik_menzel", "flat_tax"])
def test_covariance_is_the_sampling_variance_of_the_whole_procedure(name):
    counts = households(name)
    result = fit(name, counts)
    family = FAMILIES[name][0]
    slopes = np.array(
        [
            rm.fit_matching_function(*tables(counts + extra), family, result.coefficients).coefficients
            - result.coefficients
            for extra in np.eye(len(counts))
        ]
    )
    multinomial = np.diag(counts) - np.outer(counts, counts) / counts.sum()
    assert_allclose(result.covariance, slopes.T @ multinomial @ slopes, rtol=0.03)


def test_gravity_agrees_with_poisson_regression_on_fixed_effects():
    matches = np.random.default_rng(2).poisson(40 * np.exp(0.5 * X - 0.3 * Z))
    margins = matches.sum(axis=1), matches.sum(axis=0)
    ours = rm.fit_matching_function(
        matches, *margins, lambda x, z: Function.gravity(x * X + z * Z), {"x": 0, "z": 0}
    )
    effects = np.hstack([np.repeat(np.eye(4), 6, axis=0), np.tile(np.eye(6), (4, 1))[:, 1:]])
    design = np.column_stack([X.ravel(), Z.ravel(), effects])
    theirs = sm.GLM(matches.ravel(), design, sm.families.Poisson()).fit(tol=1e-12)
    assert_allclose(ours.coefficients, theirs.params[:2], rtol=1e-6)
    assert_allclose(ours.std_errors, theirs.bse[:2], rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_a_covariates_unit_does_not_matter(unit):
    data = tables(households("choo_siow"))
    result = rm.fit_matching_function(
        *data, lambda c, b: Function.choo_siow(c + b * unit * X), {"c": 0, "b": 0}
    )
    assert_allclose(result.coefficients, [-1, 0.8 / unit], rtol=1e-5)


def test_real_marriages_fall_with_the_age_gap(real_data):
    matches = np.loadtxt(real_data / "choo_siow/marriages_1970.csv", delimiter=",")[:25, :25]
    men, women = np.loadtxt(real_data / "choo_siow/available_1970.csv", delimiter=",")[:25].T
    gap = np.abs(np.subtract.outer(np.arange(25), np.arange(25)) - 2)
    result = rm.fit_matching_function(
        matches, men, women, lambda c, b: Function.choo_siow(c + b * gap), {"c": 0, "b": 0}
    )
    assert result.residual < 1e-3 and result.coefficients["b"] < -50 * result.std_errors["b"]
    assert result.outcome.matches.to_numpy().sum() == pytest.approx(matches.sum(), rel=0.05)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (lambda c, d: Function.choo_siow(c + d * np.array([[0, 1], [0, 0]])), "no finite estimate of 'd'"),
        (lambda c, d: Function.choo_siow(c + 2 * d), "cannot identify 'c' and 'd'"),
        (lambda c, d: Function.choo_siow(c), "cannot identify 'd'"),
        (lambda c, d: Function.choo_siow([[c, d], [-np.inf, 0]]), "forbids applicant type 1 and program 0"),
        (lambda c, d: Function.gravity([[c, d], [0, 0]]), "nobody is single"),
        (lambda c, d: rm.Frontier.fixed_wages(c, d), r"frontier.matching_function\(\)"),
        (lambda c: Function.choo_siow(c), "start names 'c' and 'd'"),
    ],
)
def test_models_that_cannot_be_fitted_are_explained(family, message):
    with pytest.raises(rm.InputError, match=message):
        rm.fit_matching_function([[5, 0], [3, 4]], [10, 10], [10, 10], family, {"c": 0, "d": 0})


def test_a_fixed_effect_absorbs_a_constant_under_gravity():
    with pytest.raises(rm.InputError, match="cannot identify 'c'"):
        rm.fit_matching_function([[5, 1], [3, 4]], [6, 7], [8, 5], lambda c: Function.gravity(c), {"c": 0})


def test_a_maximum_on_the_edge_of_a_parameters_range_is_named():
    def family(a, rate):
        return rm.Frontier.progressive_tax(a * X, Z, [0, rate], [0]).matching_function()

    subsidised = rm.matching_equilibrium(
        rm.Frontier.flat_tax(X, Z, -0.3).matching_function(), APPLICANTS, SEATS
    )
    with pytest.raises(rm.InputError, match="edge of the range of 'rate'"):
        rm.fit_matching_function(subsidised.matches, APPLICANTS, SEATS, family, {"a": 0.5, "rate": 0.3})


def test_counts_and_the_familys_tables_align_by_label():
    x = pd.DataFrame(X, list("abcd"), list("pqrstu"))
    matches, applicants, seats = tables(households("leontief"))
    result = rm.fit_matching_function(
        pd.DataFrame(matches, x.index, x.columns).iloc[::-1, ::-1],
        dict(zip(x.index, applicants)),
        dict(zip(x.columns, seats)),
        lambda a, g: rm.Frontier.fixed_wages(a * x, 0).translated(gamma=g * Z).matching_function(),
        {"a": 0.5, "g": -0.1},
    )
    assert_allclose(result.coefficients, [1, -0.3], atol=1e-5)
    assert_allclose(result.outcome.matches.loc[x.index, x.columns], matches, rtol=1e-4)


def test_shares_in_place_of_counts_are_pointed_out():
    with pytest.warns(rm.RegmatchWarning, match="look like shares"):
        rm.fit_matching_function([[0.2]], [0.6], [0.6], Function.choo_siow, {"surplus": 0})


def test_counts_must_be_consistent():
    with pytest.raises(rm.InputError, match="'a' has 5 matches but only 4 applicants"):
        rm.fit_matching_function([[5]], {"a": 4}, [9], Function.choo_siow, {"surplus": 0})
