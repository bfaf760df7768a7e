import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from tests.estimation.surplus_cases import noisy_market

ONES = np.ones((2, 2))


@pytest.mark.parametrize("method", ["moments", "likelihood", "distance"])
@pytest.mark.parametrize(
    ("matches", "seats", "dummy"),
    [
        ([[5, 0], [3, 4]], [10, 10], [[0, 1], [0, 0]]),  # an empty pair
        ([[5, 0], [3, 4]], [10, 10], [[1, 0], [1, 1]]),  # the same, hidden behind the constant
        ([[5, 1], [3, 4]], [8, 10], [[1, 0], [1, 0]]),  # a full program
        ([[5, 0], [3, 0]], [10, 10], [[0, 1], [0, 1]]),  # a program with no match
        ([[5, 5], [3, 4]], [10, 10], [[1, 1], [0, 0]]),  # a type with nobody unmatched
    ],
)
def test_separation_names_the_covariate(method, matches, seats, dummy):
    with pytest.raises(rm.InputError, match=r"Separation: .*'dummy'"):
        rm.fit_surplus(matches, [10, 10], seats, {"constant": ONES, "dummy": dummy}, method=method)


def test_a_market_where_everyone_matches_has_no_finite_constant():
    with pytest.raises(rm.InputError, match="Separation: 'constant'"):
        rm.fit_surplus([[6, 4], [3, 7]], [10, 10], [9, 11], {"constant": 1, "same": np.eye(2)})


def test_a_covariate_on_empty_cells_with_both_signs_is_not_separation():
    inputs = [[5, 0], [0, 4]], [10, 10], [10, 10], {"constant": 1, "tilt": [[0, 1], [-1, 0]]}
    assert np.isfinite(rm.fit_surplus(*inputs).table).all(axis=None)
    with pytest.raises(rm.InputError, match="'tilt' cannot be identified from the non-empty cells"):
        rm.fit_surplus(*inputs, method="distance")


def test_collinearity_names_only_the_covariates_involved():
    matches, applicants, seats, covariates = noisy_market()
    with pytest.raises(rm.InputError, match=r"^'constant', 'distance' and 'near' are collinear"):
        rm.fit_surplus(matches, applicants, seats, {**covariates, "near": 1e6 * (1 - covariates["distance"])})
    with pytest.raises(rm.InputError, match="'nothing': always zero"):
        rm.fit_surplus(matches, applicants, seats, {**covariates, "nothing": 0})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seats": {"a": 7, "b": 10}}, r"program 'a' has more matches \(8\) than seats \(7\)"),
        ({"applicants": [5, 10]}, r"applicant type 0 has more matches \(6\) than applicants \(5\)"),
        ({"matches": [[5, -1], [3, 4]]}, "matches for applicant type 0 and program 1 is -1"),
        ({"matches": 0 * ONES}, "zero everywhere"),
        ({"covariates": {}}, "at least one name"),
        ({"covariates": {"d": [[1, np.nan], [1, 1]]}}, "'d' for applicant type 0 and program 1 is NaN"),
        ({"covariates": {"d": np.ones((3, 2))}}, "'d' has 3 rows"),
        ({"covariates": {"d": pd.Series([1, 2])}}, "they cover both"),
        ({"method": "likelyhood"}, "Did you mean 'likelihood'"),
        ({"taxes": {"all": 1}}, "give regions="),
        ({"taxes": {"twon": 1}, "regions": ["town", "country"]}, "Did you mean 'town'"),
        (
            {"matches": {1: ONES, 2: ONES}, "seats": {1: [9, 9]}},
            "In 2: seats is given by year, but only for 1",
        ),
        ({"surplus_function": np.add}, "add method='likelihood'"),
        ({"surplus_function": np.add, "method": "likelihood"}, "needs start="),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"matches": [[5, 1], [3, 4]], "applicants": [10, 10], "seats": [10, 10], "covariates": {"c": 1}}
    with pytest.raises(rm.InputError, match=message):
        rm.fit_surplus(**good | change)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda beta, tables: -beta["a"] * beta["b"] * tables["distance"], "'a' and 'b' are collinear"),
        (lambda beta, tables: np.log(-beta["a"] * tables["distance"]), "not finite at a = 1, b = 1"),
        (lambda beta, tables: tables["distance"].T, r"returned the shape \(7, 5\)"),
    ],
)
def test_a_faulty_surplus_function_is_named(function, message):
    with pytest.raises(rm.InputError, match=message):
        rm.fit_surplus(
            *noisy_market(), method="likelihood", surplus_function=function, start={"a": 1, "b": 1}
        )


def test_separation_in_a_surplus_function_is_named():
    with pytest.raises(rm.InputError, match="Separation: 'b'"):
        rm.fit_surplus(
            [[5, 0], [3, 4]],
            [10, 10],
            [10, 10],
            {"dummy": [[0, 1], [0, 0]]},
            method="likelihood",
            surplus_function=lambda beta, tables: beta["a"] + beta["b"] * tables["dummy"],
            start={"a": 0, "b": 0},
        )


def test_few_clusters_are_warned_of():
    with pytest.warns(rm.RegmatchWarning, match="only 5 applicant types and 7 programs"):
        rm.fit_surplus(*noisy_market(), clustered=True)


@pytest.mark.parametrize("plain", ["seats", "regions", "quality"])
def test_a_plain_list_cannot_serve_years_whose_programs_are_in_different_orders(plain):
    matches, applicants, seats, covariates = noisy_market()
    inputs = {"seats": seats, "regions": pd.Series(list("aaabbbb"), seats.index), **covariates}

    def fit(seats, regions, **covariates):
        years = {1: matches, 2: matches.iloc[:, ::-1]}
        return rm.fit_surplus(years, applicants.tolist(), seats, covariates, regions=regions)

    inputs["seats"] = seats * 0 + seats.max()  # Fits in either order, so nothing else would object.
    one_year = rm.fit_surplus(matches, applicants, inputs["seats"], covariates)
    assert fit(**inputs).coefficients.to_numpy() == pytest.approx(one_year.coefficients.to_numpy())
    values = inputs[plain].tolist()
    with pytest.raises(rm.InputError, match=f"{plain}'? has no labels and serves every year"):
        fit(**inputs | {plain: [values] if plain == "quality" else values})
