from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

import regmatch_lib as rm
from regmatch_lib.residency._salaries import fit_salaries
from tests.residency.preference_cases import (
    class_data,
    class_fit,
    own_seats,
    unmarked,
    with_hospitals,
)

pytestmark = pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")


@cache
def exact_fit():
    return rm.estimate_preferences(rm.datasets.synthetic_jrmp("class", sampling=False))


def test_noise_free_data_give_every_true_parameter():
    fit = exact_fit()
    truth = fit.data.truth.coefficients
    assert_allclose(fit.iv["estimate"], truth.reindex(fit.iv.index, fill_value=0), atol=1e-6)
    assert_allclose(fit.ols["estimate"], fit.iv["estimate"], atol=1e-6)
    salary = fit.data.truth.salary_coefficient
    assert_allclose(fit.yen_per_util["estimate"], 1 / salary, rtol=1e-6)
    assert_allclose(
        fit.in_yen["estimate"], fit.data.truth.in_yen.reindex(fit.in_yen.index, fill_value=0), atol=1e-6
    )
    assert fit.equal_salary_test["p_value"] > 0.999
    outcome = fit.data.truth.outcomes[2018]
    assert_allclose(fit.utilities(2018), [outcome.U, outcome.V], atol=1e-7)
    assert_allclose(fit.market(2018).surplus, outcome.market.surplus, atol=1e-7)


def test_markets_take_actual_or_true_seats_and_drawn_coefficients():
    fit, year = class_fit(), class_data().year(2019)
    assert_allclose(fit.market(2019).seats, year.seats)
    assert_allclose(fit.market(2019, seats="true").seats, year.true_seats)
    assert list(fit.market(2019).regions) == list(year.regions)
    assert "synthetic" in repr(fit.market(2019))
    row = fit.draw(1).loc[0, "surplus"]
    expected = sum(row[name] * table for name, table in year.covariates.items()) + row["year_2019"]
    assert_allclose(fit.market(2019, coefficients=row).surplus, expected)


def test_draws_follow_the_covariance_and_the_seed():
    fit = class_fit()
    draws = fit.draw(20_000, seed=1)
    size = np.outer(*[np.sqrt(np.diag(fit.covariance))] * 2)
    assert_allclose(draws.cov() / size, fit.covariance / size, atol=0.05)
    assert_allclose(fit.covariance.loc["surplus", "surplus"], fit.surplus.covariance, atol=1e-12)
    assert_allclose(fit.draw(3, seed=1), draws[:3])


def test_with_known_utilities_the_errors_are_those_of_linearmodels():
    fit = class_fit()
    design, step = fit._salary.design, fit._first
    known = replace(step, sources=[source._replace(slopes=0 * source.slopes) for source in step.sources])
    used, count = design.used("iv"), len(design.sides[1]) + 1
    model = IV2SLS(
        step.averages[1, used], design.controls(1)[used], design.salaries[used], design.instruments[used]
    )
    peer = model.fit(cov_type="clustered", clusters=step.clusters[used], debiased=True)
    errors = np.sqrt(np.diag(fit_salaries(design, known, "iv").covariance))[-count:]
    assert_allclose(errors, np.roll(peer.std_errors, 1), rtol=1e-6)
    assert (fit.iv.loc["programs", "std_error"] / errors).max() > 1.5
    first_stage = peer.first_stage.diagnostics["f.stat"].iloc[0]
    assert fit.strength.loc["programs", "robust_f"] == pytest.approx(first_stage / 2, rel=1e-6)


def test_the_first_steps_slopes_are_those_of_the_equilibrium():
    fit = class_fit()
    shares = class_data().year(2017).matches.pipe(lambda table: table / table.sum()).fillna(0)
    place = fit.surplus.coefficients.index.get_loc("log_beds")

    def averages(change):
        moved = {"log_beds": fit.surplus.coefficients["log_beds"] + change}
        outcome = rm.equilibrium(fit.market(2017, coefficients=moved))
        return np.array([(shares * outcome.U).sum(), (shares * outcome.V).sum()])

    slopes = fit._first.sources[0].slopes[:, : shares.shape[1], place]
    assert_allclose(slopes * shares.any().to_numpy(), (averages(1e-5) - averages(-1e-5)) / 2e-5, atol=1e-5)


def test_values_in_yen_follow_the_delta_method():
    fit = class_fit().with_instruments(own_seats(class_data()))
    draws = fit.draw(20_000)
    for side, sign, name in [("applicants", 1, "log_distance"), ("programs", -1, "public_school")]:
        centre = fit.iv.loc[side, "estimate"]
        near = centre + (draws[side] - centre) / 100
        assert 100 * (near[name] / near["salary"]).std() == pytest.approx(
            fit.in_yen.loc[(side, name), "std_error"], rel=0.03
        )
        ends = np.sort(sign / fit.iv.loc[(side, "salary"), ["low", "high"]])
        assert_allclose(fit.yen_per_util.loc[side, ["low", "high"]], ends)
    gap = draws["applicants", "salary"] + draws["programs", "salary"]
    assert fit.equal_salary_test["std_error"] == pytest.approx(gap.std(), rel=0.03)


def test_useless_instruments_give_a_warning_and_an_endless_set():
    noise = own_seats(class_data())[["own_seats"]].transform(
        lambda column: np.random.default_rng(3).normal(size=len(column))
    )
    with pytest.warns(rm.RegmatchWarning, match="instruments are weak .* Anderson-Rubin"):
        fit = class_fit().with_instruments(noise)
    assert fit.strength["weak"].all()
    assert np.isinf(fit.strength.loc["applicants", "anderson_rubin"]).any()
    assert np.isinf(fit.yen_per_util.loc["applicants", "high"])
    assert "weak" in repr(fit)


def test_a_wrong_sign_has_no_value_in_yen():
    flipped = with_hospitals(class_data(), salary=lambda table: 1.5 - table["salary"])
    with pytest.warns(rm.RegmatchWarning, match="wrong sign"):
        fit = rm.estimate_preferences(flipped, instruments=own_seats(flipped))
    assert fit.in_yen.isna().all(axis=None)
    assert fit.yen_per_util.isna().all(axis=None)


def test_dropped_rows_are_counted_by_reason():
    data = class_data()
    years = [data.year(year) for year in data.study_years]
    matched = np.concatenate([year.matches.sum() > 0 for year in years])
    paid = np.concatenate([year.salaries.notna() for year in years])
    rows = class_fit().with_instruments(own_seats(data)[:-40]).rows
    assert rows["dropped: no match"] == (~matched).sum()
    assert rows["dropped: no salary"] == (matched & ~paid).sum() > 0
    assert rows["dropped: no instrument"] == (matched & paid)[-40:].sum()
    assert rows["used by IV"] == rows["hospital-years"] - rows.filter(like="dropped").sum()


def test_salaries_for_the_last_year_alone_are_enough():
    data = with_hospitals(exact_fit().data, salary=lambda table: table["salary"].where(table["year"] == 2019))
    test = rm.implicit_tax_test(data)
    assert_allclose(test.fit.yen_per_util["estimate"], exact_fit().yen_per_util["estimate"], rtol=1e-6)
    assert list(test.tests.index) == ["surplus"]


def test_plain_tables_without_salaries_or_optional_columns():
    schools, hospitals, matches = unmarked(class_data())
    hospitals = hospitals[["hospital", "year", "seats", "prefecture", "latitude", "longitude"]]
    closed = hospitals.iloc[[-1]].assign(hospital="closed", seats=0)
    schools = schools.drop(columns="public").assign(urban=False)
    fit = rm.estimate_preferences(rm.ResidencyData(schools, pd.concat([closed, hospitals]), matches))
    assert fit.yen_per_util is None
    assert fit.utilities(2019)[0]["closed"].isna().all()
    assert list(fit.draw(2).columns.unique("side")) == ["surplus"]
    assert "never vary: 'urban_school'" in repr(fit)
    assert "synthetic" not in repr(fit)
    with pytest.raises(rm.InputError, match="no salaries"):
        _ = fit.iv


def test_relative_effects_follow_their_definition():
    fit = exact_fit()
    truth = fit.data.truth
    coefficients = truth.coefficients["applicants"]
    average = (
        np.mean([truth.outcomes[year].U.iloc[0].mean() for year in fit.years]) - coefficients["constant"]
    )
    effects = fit.relative_effects("applicants").iloc[0]
    assert effects["affiliation"] == pytest.approx(coefficients["affiliation"] / abs(average))
    assert effects["log_beds"] == pytest.approx(np.log(1.1) * coefficients["log_beds"] / abs(average))
    assert fit.relative_effects("programs").index.name == "hospital"


def test_the_implicit_tax_test_finds_a_growing_tax():
    data = exact_fit().data
    matches = [data.matches.query("year < 2019")]
    urban = data.hospitals.query("urban")["prefecture"].unique()
    taxed = rm.equilibrium(data.truth.markets[2019], taxes=dict.fromkeys(urban, 1.5)).matches
    matches.append(
        taxed.rename_axis(index="school", columns="hospital")
        .stack()
        .reset_index(name="matches")
        .assign(year=2019)
    )
    test = rm.implicit_tax_test(
        rm.ResidencyData(data.schools, data.hospitals, pd.concat(matches)), places="urban_hospital"
    )
    assert_allclose(test.table.loc["surplus", "estimate"][1:], [0, -1.5], atol=1e-7)
    assert test.tests.loc["surplus", "p_value"] < 1e-6
    assert list(test.tests.index) == ["surplus", "applicants", "programs"]
    assert (rm.implicit_tax_test(data).tests["p_value"] > 0.999).all()


def test_the_bootstrap_is_seeded_and_near_the_analytic_errors():
    fit = class_fit().with_instruments(own_seats(class_data()))
    bootstrap = rm.bootstrap_preferences(fit, replications=24, progress=False)
    ratio = bootstrap.table["std_error"] / np.sqrt(np.diag(fit.covariance))
    assert 0.75 < ratio.median() < 1.3
    assert list(bootstrap.in_yen.index) == list(fit.in_yen.index)
    assert_allclose(rm.bootstrap_preferences(fit, replications=2, progress=False).draws, bootstrap.draws[:2])
    assert "synthetic" in repr(bootstrap)


def test_the_polynomial_route_runs_through_both_steps_and_the_bootstrap():
    fit = rm.estimate_preferences(class_data(), first_step="polynomial", degree=2)
    assert "polynomials of degree 2" in repr(fit)
    assert np.isfinite(fit.iv).all(axis=None)
    assert np.corrcoef(fit._first.averages[1], class_fit()._first.averages[1])[0, 1] > 0.7
    assert rm.bootstrap_preferences(fit, replications=2, progress=False).draws.notna().all(axis=None)


def test_neighbour_sums_against_a_count_by_hand():
    hospitals = class_data().year(2018).hospitals
    here = hospitals[hospitals["prefecture"] == "Tokyo"].iloc[0]
    north, east = hospitals["latitude"] - here["latitude"], hospitals["longitude"] - here["longitude"]
    near = 111.2 * np.hypot(north, east * np.cos(np.radians(here["latitude"]))) <= 20
    found = rm.neighbour_instruments(class_data(), traits=["seats", "hospitals"]).loc[2018, here.name]
    assert near.sum() > 1
    assert_allclose(np.expm1(found), [hospitals["seats"][near].sum() - here["seats"], near.sum() - 1])


@pytest.mark.parametrize(
    ("instruments", "message"),
    [
        (lambda table: table[["year", "hospital", "salary"]], "cannot be its own instrument, but 'salary'"),
        (
            lambda table: table[["year", "hospital", "seats"]].assign(pay=2 * table["salary"] + 1),
            "but 'pay' repro",
        ),
        (
            lambda table: table[["year", "hospital"]].assign(size=np.log(table["beds"])),
            "'size' and 'log_beds' are",
        ),
        (lambda table: table[["year", "hospital"]].assign(odd="x"), "instrument 'odd' is 'x'"),
        (lambda table: table[["hospital", "seats"]], "duplicate row"),
        (lambda table: table[["seats"]], "needs 'hospital'"),
        (
            lambda table: table[["year", "hospital", "seats"]].tail(5),
            "hospitals have a match, a salary and instr",
        ),
        (lambda table: "salary", "must be a DataFrame"),
    ],
)
def test_bad_instruments_are_named(instruments, message):
    with pytest.raises(rm.InputError, match=message):
        class_fit().with_instruments(instruments(class_data().hospitals))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rm.estimate_preferences("folder"), "must be ResidencyData"),
        (lambda: rm.estimate_preferences(class_data(), first_step="poly"), "Did you mean 'polynomial'"),
        (lambda: rm.estimate_preferences(class_data(), degree=7), "degree is 7"),
        (lambda: rm.estimate_preferences(class_data(), by_year=["urban"]), "unknown covariate 'urban'"),
        (
            lambda: rm.estimate_preferences(with_hospitals(class_data(), salary=0.4)),
            "'salary' and 'constant' are",
        ),
        (lambda: rm.neighbour_instruments(class_data(), radius=0), "radius is 0"),
        (lambda: class_fit().market(2016), "the estimates cover 2017, 2018 and 2019"),
        (lambda: class_fit().draw(0), "count is 0"),
        (lambda: rm.bootstrap_preferences(class_data()), "must come from estimate_preferences"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(rm.InputError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
def test_a_gap_in_the_years_is_noted_and_covariates_come_in_any_container():
    data = class_data()
    gapped = rm.ResidencyData(*(t[t["year"] != 2018] for t in (data.schools, data.hospitals, data.matches)))
    names = pd.Index(["log_distance", "log_beds"])
    fit = rm.estimate_preferences(gapped, applicant_covariates=names, program_covariates="t_score")
    assert fit.years == (2017,)
    assert "previous year's matches: 2016 and 2019" in repr(fit)
    assert list(fit.surplus.coefficients.index) == ["constant", *names, "t_score"]
