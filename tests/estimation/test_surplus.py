import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import regmatch_lib as rm
from tests.estimation.surplus_cases import (
    TRUTH,
    dense,
    expected_matches,
    labelled_market,
    national_year,
    noisy_market,
    poisson_design,
    true_surplus,
)

METHODS = ["moments", "likelihood", "distance"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(5, 7), (9, 3), (1, 6)])
def test_noise_free_matches_give_the_truth(method, shape):
    applicants, seats, covariates = labelled_market(1, *shape)
    matches = expected_matches(applicants, seats, covariates)
    fit = rm.fit_surplus(matches, applicants, seats, covariates, method=method)
    assert fit.coefficients.to_dict() == pytest.approx(TRUTH.to_dict(), abs=1e-8)
    assert fit.residual < 1e-8
    assert fit.statistics["deviance"] == pytest.approx(0, abs=1e-8)
    assert_allclose(rm.equilibrium(fit.market()).matches, matches, rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_panel_with_taxes_entry_and_exit_gives_the_truth(method):
    applicants, seats, covariates = labelled_market()
    regions = pd.Series(["town"] * 3 + ["country"] * 4, seats.index)
    taxes = {2017: {"town": 1.0}, 2018: {"town": 0.3, "country": -0.5}}
    open_seats = {2017: seats.iloc[:-1], 2018: seats.iloc[1:]}
    matches = {}
    for year, own in open_seats.items():
        market = rm.Market(true_surplus(covariates)[own.index], applicants, own, regions[own.index])
        matches[year] = rm.equilibrium(market, taxes=taxes[year]).matches
    covariates["later"] = {2017: 0, 2018: 1}
    fit = rm.fit_surplus(
        matches, applicants, open_seats, covariates, method=method, regions=regions, taxes=taxes
    )
    assert_allclose(fit.coefficients, [*TRUTH, 0], atol=1e-8)
    assert fit.years == (2017, 2018)
    assert_allclose(rm.equilibrium(fit.market(2018), taxes=taxes[2018]).matches, matches[2018], rtol=1e-7)
    with pytest.raises(rm.InputError, match="choose a year: 2017 and 2018"):
        fit.market()


def test_moments_agree_with_a_poisson_glm():
    inputs = noisy_market(size=15)
    counts, design, weights = poisson_design(*inputs)
    glm = sm.GLM(counts, design, sm.families.Poisson(), var_weights=weights).fit(tol=1e-13)
    fit = rm.fit_surplus(*inputs)
    assert (inputs[0] == 0).any(axis=None)
    assert_allclose(fit.coefficients, glm.params[:3], atol=1e-8)
    bread = glm.normalized_cov_params
    covariance = bread @ (design.T * weights**2 * glm.mu) @ design @ bread
    assert_allclose(fit.covariance, covariance[:3, :3], rtol=1e-5)


def test_likelihood_agrees_with_a_derivative_free_search():
    matches, applicants, seats, covariates = noisy_market(types=3, programs=4)
    counts, tables = poisson_design(matches, applicants, seats, covariates)[0], dense(covariates, (3, 4))
    students, places = applicants.to_numpy(), seats.to_numpy()

    def loss(coefficients):
        kernel, vacant = np.exp(np.tensordot(coefficients, tables, 1) / 2), np.ones(4)
        for _ in range(40):
            reach = kernel @ vacant / 2
            unmatched = np.sqrt(students + reach**2) - reach
            reach = unmatched @ kernel / 2
            vacant = np.sqrt(places + reach**2) - reach
        cells = np.r_[(kernel * np.outer(unmatched, vacant)).ravel(), unmatched**2, vacant**2]
        return -counts @ np.log(cells / cells.sum())

    best = minimize(loss, TRUTH, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9})
    fit = rm.fit_surplus(matches, applicants, seats, covariates, method="likelihood")
    assert_allclose(fit.coefficients, best.x, atol=1e-5)
    assert fit.statistics["log_likelihood"] == pytest.approx(-best.fun)


def test_distance_agrees_with_dense_generalised_least_squares():
    matches, applicants, seats, covariates = noisy_market()
    pairs = matches.to_numpy()
    unmatched, vacant = applicants.to_numpy() - pairs.sum(axis=1), seats.to_numpy() - pairs.sum(axis=0)
    variance = np.diag(4 / pairs.ravel()) + np.kron(np.diag(1 / unmatched), np.ones((7, 7)))
    variance += np.kron(np.ones((5, 5)), np.diag(1 / vacant))
    response = np.log(pairs**2 / np.outer(unmatched, vacant)).ravel()
    gls = sm.GLS(response, dense(covariates, (5, 7)).reshape(3, -1).T, sigma=variance).fit()
    fit = rm.fit_surplus(matches, applicants, seats, covariates, method="distance")
    assert_allclose(fit.coefficients, gls.params)
    assert_allclose(fit.covariance, gls.normalized_cov_params)
    assert_allclose(fit.statistics[["chi_squared", "degrees_of_freedom"]], [gls.ssr, gls.df_resid])


@pytest.mark.parametrize("method", METHODS)
def test_the_covariance_is_the_delta_method_through_the_whole_estimator(method):
    applicants, seats, covariates = labelled_market(types=2, programs=3)
    counts = poisson_design(expected_matches(applicants, seats, covariates), applicants, seats, covariates)[0]

    def fit(cells):
        pairs = pd.DataFrame(cells[:6].reshape(2, 3), applicants.index, seats.index)
        totals = pairs.sum(axis=1) + cells[6:8], pairs.sum() + cells[8:]
        return rm.fit_surplus(pairs, *totals, covariates, method=method)

    slopes = np.array([(fit(counts + 1e-3 * cell).coefficients - TRUTH) / 1e-3 for cell in np.eye(11)])
    assert_allclose(fit(counts).covariance, (slopes.T * counts) @ slopes, rtol=1e-3)


def test_clustering_sees_that_a_repeated_year_adds_nothing():
    matches, applicants, seats, covariates = noisy_market(types=30, programs=40, size=60)
    once = rm.fit_surplus(matches, applicants, seats, covariates)
    repeated = dict.fromkeys(range(4), matches)
    assert_allclose(rm.fit_surplus(repeated, applicants, seats, covariates).std_errors, once.std_errors / 2)
    clustered = rm.fit_surplus(repeated, applicants, seats, covariates, clustered=True)
    assert_allclose(clustered.std_errors, once.std_errors, rtol=0.3)


def test_a_nonlinear_surplus_is_recovered():
    applicants, seats, covariates = labelled_market()
    truth = {"level": 0.5, "cost": 3.0, "power": 0.6}

    def surplus(beta, tables):
        return beta["level"] - beta["cost"] * tables["distance"] ** beta["power"]

    matches = rm.equilibrium(rm.Market(surplus(truth, covariates), applicants, seats)).matches
    options = {"surplus_function": surplus, "start": {"level": 0, "cost": 0, "power": 1}}
    fit = rm.fit_surplus(matches, applicants, seats, covariates, method="likelihood", **options)
    assert fit.coefficients.to_dict() == pytest.approx(truth, abs=1e-7)
    assert_allclose(fit.market().surplus, surplus(truth, covariates), atol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_linear_function_matches_the_linear_fit_in_any_units(unit):
    matches, applicants, seats, covariates = noisy_market()
    plain = rm.fit_surplus(matches, applicants, seats, covariates, method="likelihood")
    fit = rm.fit_surplus(
        matches,
        applicants,
        seats,
        {**covariates, "distance": covariates["distance"] * unit},
        method="likelihood",
        surplus_function=lambda beta, tables: sum(beta[name] * tables[name] for name in beta),
        start=dict.fromkeys(covariates, 0),
    )
    assert_allclose(fit.coefficients * [1, unit, 1], plain.coefficients, atol=1e-6)
    assert_allclose(fit.std_errors * [1, unit, 1], plain.std_errors, rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("unit", "mass"), [(1e8, 1e-7), (1e-8, 1e9)])
def test_units_of_covariates_and_of_masses_do_not_matter(method, unit, mass):
    applicants, seats, covariates = labelled_market()
    matches = expected_matches(applicants, seats, covariates)
    covariates["distance"] *= unit
    fit = rm.fit_surplus(matches * mass, applicants * mass, seats * mass, covariates, method=method)
    assert_allclose(fit.coefficients * [1, unit, 1], TRUTH, atol=1e-7)


def test_labels_decide_the_alignment_and_plain_lists_work():
    matches, applicants, seats, covariates = noisy_market()
    fit = rm.fit_surplus(matches, applicants, seats, covariates)
    turned = {**covariates, "distance": covariates["distance"].iloc[::-1, ::-1]}
    assert_allclose(rm.fit_surplus(matches, applicants[::-1], dict(seats[::-1]), turned).table, fit.table)
    lists = {
        "constant": 1,
        "distance": covariates["distance"].to_numpy(),
        "quality": [list(covariates["quality"])],
    }
    plain = rm.fit_surplus(matches.to_numpy().tolist(), list(applicants), list(seats), lists)
    assert_allclose(plain.table, fit.table)


def test_a_sparse_national_year_with_full_empty_and_closed_programs():
    inputs, truth = national_year()
    matches, _, seats, _ = inputs
    assert (matches == 0).mean(axis=None) > 0.85
    assert (matches.sum() == seats).sum() > 50
    fit = rm.fit_surplus(*inputs)
    assert ((fit.coefficients - truth).abs() < 3.5 * fit.std_errors).all()
    assert f"{(seats == 0).sum()} programs with no seats" in repr(fit)
    with pytest.warns(rm.RegmatchWarning, match="Minimum distance is biased"):
        rm.fit_surplus(*inputs, method="distance")


def test_the_market_takes_other_seats_and_coefficients():
    matches, applicants, seats, covariates = noisy_market()
    fit = pickle.loads(pickle.dumps(rm.fit_surplus(matches, applicants, seats, covariates)))
    market = fit.market(seats=2 * seats, coefficients={"constant": fit.coefficients["constant"] + 1})
    assert_allclose(market.surplus, fit.market().surplus + 1)
    assert_allclose(market.seats, 2 * seats)
    with pytest.raises(rm.InputError, match="Did you mean 'distance'"):
        fit.market(coefficients={"distanc": 1})


def test_choo_and_siow_marriages_with_age_polynomials(real_data):
    marriages = np.loadtxt(real_data / "choo_siow/marriages_1970.csv", delimiter=",")
    men, women = np.loadtxt(real_data / "choo_siow/available_1970.csv", delimiter=",").T
    age = np.linspace(-1, 1, 60)
    terms = {f"h{i}w{j}": np.outer(age**i, age**j) for i in range(5) for j in range(5 - i)}
    fit = rm.fit_surplus(marriages, men, women, terms)
    fitted = rm.equilibrium(fit.market()).matches.to_numpy()
    for term in terms.values():
        assert (term * fitted).sum() == pytest.approx((term * marriages).sum(), rel=1e-8)
    inputs = pd.DataFrame(marriages), pd.Series(men), pd.Series(women), terms
    counts, design, weights = poisson_design(*inputs)
    glm = sm.GLM(counts, design, sm.families.Poisson(), var_weights=weights).fit()
    assert_allclose(fit.coefficients, glm.params[: len(terms)], atol=1e-5)
    likelihood = rm.fit_surplus(marriages, men, women, terms, method="likelihood")
    assert likelihood.statistics["log_likelihood"] > fit.statistics["log_likelihood"]
    assert fit.statistics["r_squared"] > 0.7


@pytest.mark.parametrize("seed", [8, 57])
def test_a_far_start_does_not_leap_past_the_peak(seed):
    """A full first step makes the power negative, and from there the slope leads to infinity."""

    def surplus(beta, tables):
        return beta["a"] + beta["b"] * tables["distance"] ** beta["power"] + beta["c"] * tables["quality"]

    far, near = (
        rm.fit_surplus(*noisy_market(seed), method="likelihood", surplus_function=surplus, start=start)
        for start in ({"a": 0, "b": -1, "c": 0, "power": 1.5}, {"a": -1, "b": -2, "c": 0.8, "power": 1})
    )
    assert_allclose(far.coefficients, near.coefficients, atol=1e-6)
