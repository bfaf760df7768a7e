"""The user's own covariates, and markets outside Japan."""

import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.residency.preference_cases import class_data, class_fit, with_hospitals

pytestmark = pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")


def by_year(name, pick):
    return {year: pick(class_data().year(year).covariates[name]) for year in class_data().study_years}


def test_own_tables_take_the_place_of_built_in_covariates():
    data = class_data()
    own = {
        "size": by_year("log_beds", lambda table: table.iloc[0]),
        "score": data.year(2019).schools["t_score"],
        "far": by_year("log_distance", lambda table: table),
    }
    names = {"log_beds": "size", "t_score": "score", "log_distance": "far"}
    sides = [[names.get(n, n) for n in side] for side in (data.applicant_covariates, data.program_covariates)]
    fit = rm.estimate_preferences(
        data, covariates=own, applicant_covariates=sides[0], program_covariates=sides[1]
    )
    pd.testing.assert_frame_equal(fit.iv, class_fit().iv.rename(index=names), rtol=1e-6)


def test_own_tables_go_to_the_side_that_meets_them():
    data, rng = class_data(), np.random.default_rng(0)
    schools, hospitals = data.schools["school"].unique(), data.hospitals["hospital"].unique()
    own = {
        "of_school": pd.Series(rng.random(len(schools)), schools),
        "of_hospital": pd.Series(rng.random(len(hospitals)), hospitals),
        "of_pair": pd.DataFrame(rng.random((len(schools), len(hospitals))), schools, hospitals),
    }
    iv = rm.estimate_preferences(data, covariates=own).iv
    found = {side: [name for name in own if (side, name) in iv.index] for side in ("applicants", "programs")}
    assert found == {"applicants": ["of_hospital", "of_pair"], "programs": ["of_school", "of_pair"]}


def test_a_further_column_enters_only_when_named():
    data = with_hospitals(class_data(), rating=lambda table: np.log(table["beds"]) ** 2)
    assert rm.estimate_preferences(data).iv.equals(class_fit().iv)
    named = rm.estimate_preferences(data, applicant_covariates=[*data.applicant_covariates, "rating"])
    assert ("applicants", "rating") in named.iv.index


@pytest.mark.parametrize(
    "covariates, message",
    [
        (["log_beds"], "must be a dict"),
        ({"log_beds": 1.0}, "is taken"),
        ({"salary": 1.0}, "is taken"),
        ({"flat": 1.0}, "neither side"),
        ({"short": pd.Series({"Tokyo H1": 1.0})}, "In 2017.*'short'"),
    ],
)
def test_own_covariates_that_cannot_be_used_are_refused(covariates, message):
    with pytest.raises(rm.InputError, match=message):
        rm.estimate_preferences(class_data(), covariates=covariates)


def test_a_market_abroad_with_no_coordinates_gives_the_same_answers():
    home = rm.datasets.synthetic_jrmp("class", quality_sd=1)
    names = {name: f"Canton {code}" for code, name in enumerate(home.hospitals["prefecture"].unique())}
    schools, hospitals = (
        table.assign(region=table["prefecture"].map(names)).drop(
            columns=["prefecture", "latitude", "longitude"]
        )
        for table in (home.schools, home.hospitals)
    )
    abroad = rm.ResidencyData(schools, hospitals, home.matches)
    with pytest.raises(rm.InputError, match="instruments="):
        rm.estimate_preferences(abroad)
    far = {year: home.year(year).covariates["log_distance"] for year in home.study_years}
    fit = rm.estimate_preferences(abroad, covariates={"far": far}, instruments=rm.neighbour_instruments(home))
    same = rm.estimate_preferences(
        home,
        applicant_covariates=[*abroad.applicant_covariates, "log_distance"],
        program_covariates=[*abroad.program_covariates, "log_distance"],
    )
    np.testing.assert_allclose(fit.iv, same.iv, rtol=1e-6, atol=1e-9)
    ours = rm.compare_years(fit, years=2019, rural=[names["Akita"]], floors={names["Iwate"]: 20})
    theirs = rm.compare_years(same, years=2019, rural=["Akita"], floors={"Iwate": 20})
    np.testing.assert_allclose(ours.table, theirs.table, rtol=1e-6, atol=1e-9)
    assert len(rm.compare_years(fit, years=2019)[2019].rural) == 15 and len(ours.pattern_changes().table)
    test = rm.implicit_tax_test(abroad, covariates={"far": far}, instruments=rm.neighbour_instruments(home))
    assert test.tests["degrees_of_freedom"].tolist() == [2, 2, 2]
    assert show.plot_first_step(fit).get_xlabel() == "Hospitals, by region"
    with pytest.raises(rm.InputError, match="region 'Akita'"):
        rm.compare_years(fit, rural=["Akita"])
