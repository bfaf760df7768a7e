import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import regmatch_lib as rm
from regmatch_lib.residency._describe import pattern_rows
from tests.residency.residency_example import small_tables


@pytest.fixture
def small():
    return rm.ResidencyData(**small_tables())


@pytest.fixture(scope="module")
def classroom():
    return rm.datasets.synthetic_jrmp("class")


def test_totals_by_hand(small):
    table = rm.residency_totals(small, years=[2019, 2018])
    assert table[2018].tolist() == pytest.approx([2, 16, 11, 5, 31.25, 2, 12, 1, 100 / 12, -4, -100 / 3])
    assert rm.residency_totals(small).columns.tolist() == [2019]


def test_characteristics_count_each_hospital_once_and_skip_missing_salaries(small):
    table = rm.residency_characteristics(small, years=small.years)
    assert table.loc["salary", "all"].tolist() == pytest.approx([2, 0.425, 0.15 / 2**0.5, 0.35, 0.5])
    assert table.loc["beds", "rural"][["count", "mean"]].tolist() == [2, 150]
    assert ("beds", "university") not in table.index


def test_characteristics_of_bare_tables_are_empty():
    tables = small_tables()
    bare = tables["schools"].drop(columns="t_score"), tables["hospitals"].drop(columns=["beds", "salary"])
    assert rm.residency_characteristics(rm.ResidencyData(*bare, tables["matches"])).empty


def test_fill_rates_by_hand(small):
    assert rm.fill_rates(small, years=2018).to_dict() == {"Tokyo": 1, "Tottori": 0.75}
    assert rm.fill_rates(small, years=small.years).to_dict() == {"Tokyo": 14 / 15, "Tottori": 5 / 9}


def test_partners_means_by_hand(small):
    city = pattern_rows(small.year(2018), "hospitals").loc["City", 2018]
    assert city.tolist() == pytest.approx([0.75, 68, 111.195 / 4, 0, np.log(800), 1])
    # Two of B's three matches are at West, whose salary is not known.
    school = pattern_rows(small.year(2019), "schools").loc["B", 2019]
    assert school.tolist() == pytest.approx([1 / 3, np.log(0.4), 111.195, 0.5, 0, 62])


@pytest.mark.parametrize(
    ("side", "outcome", "covariates"),
    [
        ("hospitals", "vacancy rate", ["log_beds", "urban_hospital"]),
        ("schools", "urban share", ["public_school", "t_score"]),
    ],
)
def test_regressions_agree_with_statsmodels(classroom, side, outcome, covariates):
    rows = pd.concat(pattern_rows(classroom.year(year), side) for year in (2017, 2018, 2019)).reset_index()
    formula = f"Q('{outcome}') ~ {' + '.join(covariates)} + C(year)"
    ours = rm.matching_patterns(classroom, side).table.xs(outcome)
    mixed = smf.mixedlm(formula, rows, groups=rows["unit"]).fit()
    clustered = smf.ols(formula, rows).fit(
        cov_type="cluster", cov_kwds={"groups": pd.factorize(rows["unit"])[0]}
    )
    np.testing.assert_allclose(ours["estimate"], mixed.params[covariates], rtol=2e-3)
    np.testing.assert_allclose(ours["std_error"], clustered.bse[covariates], rtol=0.03)

    one_year = rm.matching_patterns(classroom, side, years=2018)
    robust = smf.ols(formula, rows.query("year == 2018")).fit(cov_type="HC1")
    np.testing.assert_allclose(one_year.table.xs(outcome)["estimate"], robust.params[covariates])
    np.testing.assert_allclose(one_year.table.xs(outcome)["std_error"], robust.bse[covariates], rtol=0.01)
    assert "least squares stands in" in repr(one_year)


def test_hospitals_with_no_match_are_dropped_and_counted(classroom):
    empty = sum((classroom.year(year).matches.sum() == 0).sum() for year in classroom.study_years)
    patterns = rm.matching_patterns(classroom)
    counts = patterns.table["observations"].groupby("outcome").first()
    assert counts["vacancy rate"] - counts["public share"] == empty > 0
    assert f"{empty} of {counts['vacancy rate']} rows were dropped for having no match" in patterns.notes[0]


def test_what_cannot_be_estimated_is_named_and_gets_no_number(classroom):
    schools, hospitals, matches = classroom.schools, classroom.hospitals, classroom.matches
    patterns = rm.matching_patterns(
        rm.ResidencyData(schools.assign(public=1).drop(columns="t_score"), hospitals.assign(urban=0), matches)
    )
    assert patterns.table.index.tolist() == [("mean distance (km)", "log_beds"), ("vacancy rate", "log_beds")]
    for remark in ("no column for 'mean T-score'", "urban_hospital does not vary", "has the same value"):
        assert remark in " ".join(patterns.notes)
    collinear = rm.ResidencyData(schools.assign(t_score=60 + 5 * schools["public"]), hospitals, matches)
    patterns = rm.matching_patterns(collinear, "schools")
    assert patterns.table.empty and "'public_school' and 't_score' are collinear" in repr(patterns)
    assert "too few rows" in repr(rm.matching_patterns(rm.ResidencyData(**small_tables())))


def test_bad_requests(small):
    for call, message in (
        (lambda: rm.matching_patterns(small, "school"), "Did you mean 'schools'"),
        (lambda: rm.fill_rates(small, years=[2020]), "the data cover 2018 and 2019"),
        (lambda: rm.fill_rates(small, years=[]), "years is empty"),
        (lambda: rm.residency_totals(small.matches), "data is a DataFrame"),
        (lambda: rm.datasets.beside_published(small, 3), "must be 1"),
    ):
        with pytest.raises(rm.InputError, match=message):
            call()
