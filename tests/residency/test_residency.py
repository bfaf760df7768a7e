import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from tests.residency.residency_example import small_tables

DEGREE_KM = 111.195


def test_a_year_is_aligned_by_label_as_hospitals_enter_and_leave():
    data = rm.ResidencyData(**small_tables())
    year = data.year(2019)
    assert (data.years, data.study_years) == ((2018, 2019), (2019,))
    assert year.matches.to_dict("list") == {"West": [0, 2], "City": [5, 1]}
    assert year.previous_matches.to_dict("list") == {"West": [0, 0], "City": [6, 2]}
    assert year.applicants.to_dict() == {"A": 10, "B": 6}
    assert year.regions.to_dict() == {"West": "Tottori", "City": "Tokyo"}
    assert year.salaries.isna().tolist() == [True, False]
    assert data.year(2018).previous_matches is None


def test_true_seats_default_to_the_most_ever_offered_and_the_summary_says_so():
    data = rm.ResidencyData(**small_tables())
    assert data.year(2019).true_seats.to_dict() == {"West": 5, "City": 8}
    assert "true_seats is not given in 4 of 4 rows" in repr(data)


def test_covariates_by_hand():
    data = rm.ResidencyData(**small_tables())
    covariates = data.year(2019).covariates
    expected = {
        "constant": [[1, 1], [1, 1]],
        "log_distance": np.log1p(DEGREE_KM * np.array([[2, 0], [1, 1]])),
        "log_previous_matches": np.log([[1, 7], [1, 3]]),
        "affiliation": [[0, 1], [0, 0]],
        "log_beds": np.log([[100, 800], [100, 800]]),
        "urban_hospital": [[0, 1], [0, 1]],
        "tokyo_hospital": [[0, 1], [0, 1]],
        "public_school": [[1, 1], [0, 0]],
        "t_score": [[70, 70], [62, 62]],
        "urban_school": [[1, 1], [0, 0]],
        "tokyo_school": [[1, 1], [0, 0]],
    }
    assert list(covariates) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(covariates[name], values, rtol=1e-6, err_msg=name)
    assert "log_beds" in set(data.applicant_covariates) - set(data.program_covariates)
    assert "t_score" in set(data.program_covariates) - set(data.applicant_covariates)


def test_one_year_is_studied_without_previous_matches():
    tables = small_tables()
    data = rm.ResidencyData(
        tables["schools"], *(tables[name].query("year == 2018") for name in list(tables)[1:])
    )
    assert data.study_years == (2018,)
    assert "log_previous_matches" not in data.applicant_covariates


def test_other_headings_indexes_and_categories_are_read_and_inputs_are_left_alone():
    tables = small_tables()
    theirs = {
        "schools": tables["schools"].rename(columns={"school": "name"}).set_index("name"),
        "hospitals": tables["hospitals"].rename(columns={"seats": "capacity"}).assign(seats=0),
        "matches": tables["matches"].rename(columns={"matches": "n"}).astype({"hospital": "category"}),
    }
    before = {name: table.copy() for name, table in theirs.items()}
    data = rm.ResidencyData(
        **theirs, columns={"seats": "capacity", "matches": "n", "schools": {"school": "name"}}
    )
    assert repr(data) == repr(rm.ResidencyData(**tables))
    for name, table in theirs.items():
        pd.testing.assert_frame_equal(table, before[name])


def test_the_synthetic_flag_shows_and_travels_with_the_tables():
    assert "synthetic" not in repr(rm.ResidencyData(**small_tables()))
    data = rm.ResidencyData(**small_tables(), synthetic=True)
    for shown in (data, data.year(2019), data.schools, data.hospitals, data.matches):
        assert "synthetic" in shown._repr_html_()
    assert rm.ResidencyData(data.schools, data.hospitals, data.matches).synthetic


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("matches", 0, "matches", 7, "hospital 'City' has 9 matches in 2018 but only 8 seats"),
        ("schools", 1, "students", 4, "school 'B' has 5 matches in 2018 but only 4 students"),
        (
            "matches",
            0,
            "hospital",
            "Citty",
            "hospital 'Citty' is not in the hospitals table. Did you mean 'City'",
        ),
        ("matches", 3, "hospital", "East", "'East' has matches in 2019, but hospitals has no row"),
        ("hospitals", 3, "hospital", "CITY", "'City' has matches in 2019, .* If it is listed as 'CITY'"),
        (
            "matches",
            1,
            "school",
            "A",
            "row 2: for the school 'A' and the hospital 'City' in 2018.*duplicate of row 1",
        ),
        ("matches", 0, "matches", -1, "the school 'A' and the hospital 'City' in 2018, matches is -1"),
        ("matches", 0, "year", 2017, "matches has rows for 2017, but hospitals has none"),
        ("matches", 2, "year", 2018.5, "row 3: .*year is 2018.5, but must be a whole number"),
        ("matches", 2, "school", None, "row 3: .*school is empty"),
        ("hospitals", 1, "seats", "four", "hospital 'East' in 2018, seats is 'four'"),
        ("hospitals", 1, "seats", np.inf, "hospital 'East' in 2018, seats is inf"),
        ("hospitals", 1, "beds", None, "hospital 'East' in 2018, beds is empty"),
        ("hospitals", 1, "salary", 0, "or empty if it is not known"),
        ("hospitals", 1, "latitude", 139, "is it the longitude"),
        ("hospitals", 1, "prefecture", "Totori", "Did you mean 'Tottori'"),
        ("hospitals", 1, "affiliation", "C", "affiliation 'C' is not in the schools table"),
        (
            "hospitals",
            1,
            "true_seats",
            3,
            "hospital 'East' in 2018, true_seats is 3, but must be at least",
        ),
        ("schools", 0, "public", 2, "school 'A', public is 2, but must be 1 or 0"),
    ],
)
def test_a_bad_cell_is_named(table, row, column, value, message):
    tables = small_tables()
    tables[table] = tables[table].astype(object)
    tables[table].loc[row, column] = value
    with pytest.raises(rm.InputError, match=message):
        rm.ResidencyData(**tables)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"columns": {"capacity": "seats"}}, "The keys are regmatch's names"),
        ({"columns": {"salary": "wage"}}, "maps 'salary' to 'wage', but there is no such column"),
        ({"columns": {"hospital": {"seats": "n"}}}, "Did you mean 'hospitals'"),
        ({"columns": ["seats"]}, "must be a dict"),
        ({"schools": "schools.csv"}, "go to read_residency_data"),
        ({"matches": pd.DataFrame()}, "matches has no rows"),
        ({"schools": {"school": ["A"]}}, "schools has no column 'students' .* say what it is called"),
    ],
)
def test_a_bad_table_or_mapping_is_explained(change, message):
    with pytest.raises(rm.InputError, match=message):
        rm.ResidencyData(**small_tables() | change)


def test_salaries_in_yen_draw_a_warning():
    tables = small_tables()
    tables["hospitals"]["salary"] *= 1e6
    with pytest.warns(rm.RegmatchWarning, match="median salary is 400,000"):
        rm.ResidencyData(**tables)


@pytest.mark.parametrize(
    ("name", "column", "value"),
    [
        ("hospitals", "salary", 390_000),
        ("hospitals", "salary", 4.7),
        ("hospitals", "beds", 9999),
        ("schools", "t_score", -999),
    ],
)
def test_one_value_in_another_unit_or_a_code_for_unknown_draws_a_warning(name, column, value):
    data = rm.read_residency_data("data/synthetic_residency")
    tables = {key: getattr(data, key).copy() for key in ("schools", "hospitals", "matches")}
    tables[name].loc[0, column] = value
    with pytest.warns(rm.RegmatchWarning, match=f"{column} for .* but the median is .*far off: 1"):
        rm.ResidencyData(**tables)


def test_an_unknown_year_lists_the_known_ones():
    with pytest.raises(rm.InputError, match="year is '2019', but the data cover 2018 and 2019"):
        rm.ResidencyData(**small_tables()).year("2019")
