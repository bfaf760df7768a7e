import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS

import regmatch_lib as rm
from tests.residency.preference_cases import unmarked


@pytest.fixture(scope="module")
def national():
    return rm.datasets.synthetic_jrmp()


def test_totals_follow_table_1(national):
    table = rm.datasets.beside_published(national, 1)
    ours, published = (table.xs(name, axis=1, level=1) for name in ("synthetic data", "published"))
    assert published.loc["matches"].tolist() == [8530, 8369, 8634]
    assert published.loc["unmatched rate (%)", 2018] == pytest.approx(100 * 1547 / 9916)
    for row, tolerance in {
        "schools": 0,
        "hospitals": 0,
        "seats": 0,
        "students": 0.02,
        "matches": 0.03,
    }.items():
        np.testing.assert_allclose(ours.loc[row], published.loc[row], rtol=tolerance, err_msg=row)


def test_schools_and_hospitals_follow_table_2(national):
    table = rm.datasets.beside_published(national, 2)
    for statistic, tolerance in {"count": 0.05, "mean": 0.05, "std": 0.2}.items():
        np.testing.assert_allclose(*table[statistic].to_numpy().T, rtol=tolerance, err_msg=statistic)


@pytest.mark.parametrize("size", ["national", "class"])
def test_urban_prefectures_fill_and_have_seats_in_reserve(size):
    data = rm.datasets.synthetic_jrmp(size, seed=1)
    rates, urban = rm.fill_rates(data), rm.datasets.prefectures()["urban"]
    assert len(rates) == 47 and data.years == (2016, 2017, 2018, 2019)
    assert rates[urban].mean() > rates[~urban].mean() + 0.1
    assert not urban[rates.nsmallest(15).index].any()
    seats = data.hospitals.groupby("urban")[["seats", "true_seats"]].sum()
    assert 1 < seats.loc[False, "true_seats"] / seats.loc[False, "seats"] < 1.2
    assert seats.loc[True, "true_seats"] / seats.loc[True, "seats"] > 1.3


def test_it_has_what_makes_real_data_awkward(national):
    year, before = national.year(2019), national.year(2018)
    filled = year.matches.sum()
    assert (year.matches.to_numpy() == 0).mean() > 0.9
    assert (filled == year.seats).any() and (filled == 0).any() and year.salaries.isna().any()
    assert len(year.seats.index.difference(before.seats.index)) == 3
    assert len(before.seats.index.difference(year.seats.index)) == 6


def test_the_seed_fixes_everything():
    first, again, other = (rm.datasets.synthetic_jrmp("class", seed=seed) for seed in (3, 3, 4))
    for table in ("schools", "hospitals", "matches"):
        assert getattr(first, table).equals(getattr(again, table))
        assert not getattr(first, table).equals(getattr(other, table))


def test_the_truth_is_the_equilibrium_of_the_tables(national):
    year, truth = national.year(2018), national.truth
    surplus = sum(truth.surplus_coefficients[name] * values for name, values in year.covariates.items())
    outcome = rm.equilibrium(rm.Market(surplus, year.applicants, year.seats, year.regions))
    np.testing.assert_allclose(truth.markets[2018].surplus, surplus, atol=1e-12)
    np.testing.assert_allclose(truth.outcomes[2018].U, outcome.U, atol=1e-7)
    assert set(truth.applicant_coefficients.index) == set(national.applicant_covariates)
    assert set(truth.program_coefficients.index) == set(national.program_covariates)


def test_without_sampling_both_salary_equations_hold_exactly():
    data = rm.datasets.synthetic_jrmp("class", sampling=False)
    year, truth = data.year(2019), data.truth
    outcome, covariates = truth.outcomes[2019], year.covariates
    np.testing.assert_allclose(year.matches, outcome.matches)
    transfer = truth.salary_intercept + truth.salary_coefficient * year.salaries
    for utility, side, sign in (
        (outcome.U, truth.applicant_coefficients, 1),
        (outcome.V, truth.program_coefficients, -1),
    ):
        base = sum(value * covariates[name] for name, value in side.items())
        np.testing.assert_allclose(np.average(utility - base, 0, year.matches), sign * transfer, atol=1e-7)


def test_salaries_are_endogenous_and_neighbours_are_good_instruments(national):
    rows = []
    for year in map(national.year, national.study_years):
        shares = year.matches / year.matches.sum()
        terms = year.covariates | {"U": national.truth.outcomes[year.year].U}
        row = pd.DataFrame({name: (shares * values).sum(min_count=1) for name, values in terms.items()})
        nearby = (rm.distance_table(year.hospitals, year.hospitals) <= 20) - np.eye(len(row))
        rows.append(row.assign(salary=year.salaries, count=nearby.sum(), seats=nearby @ year.seats))
    rows = pd.concat(rows).dropna().reset_index()
    controls, truth = list(national.applicant_covariates), national.truth.salary_coefficient
    plain = IV2SLS(rows["U"], rows[[*controls, "salary"]], None, None).fit()
    fit = IV2SLS(rows["U"], rows[controls], rows["salary"], rows[["count", "seats"]]).fit(
        cov_type="clustered", clusters=pd.factorize(rows["hospital"])[0]
    )
    assert plain.params["salary"] < 0.5 * truth
    assert abs(fit.params["salary"] - truth) < 2.5 * fit.std_errors["salary"] < 0.3 * truth
    assert fit.first_stage.diagnostics.loc["salary", "f.stat"] / 2 > 10


def test_every_table_says_that_it_is_synthetic(national):
    for table in (
        national,
        national.truth,
        national.truth.markets[2017],
        rm.residency_totals(national),
        rm.residency_characteristics(national),
        rm.fill_rates(national),
        rm.matching_patterns(national, "schools"),
        rm.matching_patterns(national, "schools").table,
    ):
        assert "synthetic" in repr(table)


def test_what_is_fitted_to_a_synthetic_year_says_so_and_nothing_else_does():
    made_up = rm.datasets.synthetic_jrmp("class")
    own = rm.ResidencyData(*unmarked(made_up))
    for data in (made_up, own):
        year = data.year(2019)
        masses = year.applicants, year.seats
        fit = rm.fit_surplus(year.matches, *masses, {"constant": 1})
        market = rm.calibrate_market(year.distances, *masses, year.matches.sum(), distance_effect=-1)
        for result in (fit, fit.table, fit.market(), market, rm.equilibrium(market)):
            assert ("synthetic" in repr(result)) == data.synthetic
    split = rm.fit_transfers(**rm.datasets.synthetic_transfers(sampling=False)[0])
    assert all("synthetic" in repr(part) for part in (split, split.table, split.incidence, split.surplus))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"size": "nation"}, "Did you mean 'national'"), ({"seed": -1}, "seed is -1"), ({"seed": 0.5}, "whole")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(rm.InputError, match=message):
        rm.datasets.synthetic_jrmp(**arguments)


def test_prefectures_agree_with_official_sources(real_data):
    ours = rm.datasets.prefectures()
    official = pd.read_csv(real_data / "japan/prefectures.csv", dtype={"jis_code": str})
    assert ours["code"].tolist() == official["jis_code"].tolist()
    assert ours["japanese"].tolist() == official["name_ja"].tolist()
    assert ours.index.tolist() == official["name_en"].tolist()
    capitals = official[["capital_latitude", "capital_longitude"]]
    np.testing.assert_allclose(ours[["latitude", "longitude"]], capitals, atol=0.15)
    np.testing.assert_allclose(ours["population"], official["population_2020"] / 1e6, atol=0.1)
