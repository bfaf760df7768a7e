"""Regions outside Japan, the user's own covariates, and tables as they are published."""

import warnings

import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from tests.residency.preference_cases import class_data
from tests.residency.residency_example import abroad, small_tables
from tests.residency.test_read_residency import assert_same, saved

pytestmark = pytest.mark.filterwarnings("error::regmatch_lib.RegmatchWarning")


@pytest.fixture(params=["frames", "files"])
def build(request, tmp_path):
    if request.param == "frames":
        return lambda tables, **options: rm.ResidencyData(**tables, **options)
    return lambda tables, **options: rm.read_residency_data(saved(tmp_path, tables), **options)


def plain_tables():
    """The small tables, with Tottori's places in Tottori."""
    tables = small_tables()
    tables["schools"].loc[1, ["latitude", "longitude"]] = 35.4, 133.3
    tables["hospitals"].loc[[1, 2], ["latitude", "longitude"]] = [[35.5, 134.2], [35.4, 133.8]]
    return tables


def with_regions(city, country, heading="region"):
    tables = plain_tables()
    for name, regions in (("schools", [city, country]), ("hospitals", [city, country, country, city])):
        tables[name] = tables[name].drop(columns="prefecture").assign(**{heading: regions})
    return tables


# ---- Regions.


@pytest.mark.parametrize("heading", ["region", "prefecture"])
def test_other_regions_are_kept_as_written_without_japans_covariates(build, heading):
    data = build(with_regions("Île-de-France", "Creuse", heading))
    assert rm.fill_rates(data).to_dict() == {"Creuse": 0.4, "Île-de-France": 6 / 7}
    assert not any(name.startswith(("tokyo", "urban")) for name in data.year(2019).covariates)
    assert "urban" not in rm.residency_characteristics(data).index.unique("group")
    assert_same(rm.ResidencyData(data.schools, data.hospitals, data.matches), data)


@pytest.mark.parametrize("regions", [("東京都", "tottori"), (13, 31)])
def test_prefectures_are_known_under_the_heading_region(build, regions):
    assert_same(build(with_regions(*regions)), rm.ResidencyData(**plain_tables()))


@pytest.mark.parametrize("regions", [("1", "2"), ("Kanto", "Hokkaido")])
def test_regions_that_only_resemble_prefectures_are_not_renamed(build, regions):
    assert set(build(with_regions(*regions)).year(2019).regions) == set(regions)


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (("Tokyo", "Totori"), "Did you mean 'Tottori'"),
        (("東京都", "烏取県"), "unknown prefecture '烏取県'"),
        (("Tokio", "Totori", "prefecture"), "Did you mean 'Tokyo'"),
        (("Baden-Württemberg", "baden wurttemberg"), "look like one"),
    ],
)
def test_a_misspelling_makes_no_new_region(build, regions, message):
    with pytest.raises(rm.InputError, match=message):
        build(with_regions(*regions))


def test_a_ditto_mark_is_no_region():
    with pytest.raises(rm.InputError, match="school 'B', region is '〃'"):
        rm.ResidencyData(**with_regions("North", "〃"))


def test_a_region_beside_prefectures_counts_only_when_chosen(build):
    tables = plain_tables()
    for name in ("schools", "hospitals"):
        tables[name]["region"] = "Honshu"
    assert_same(build(tables), rm.ResidencyData(**plain_tables()))
    assert set(build(tables, columns={"region": "region"}).year(2019).regions) == {"Honshu"}


def test_without_coordinates_the_pairs_may_bring_the_distances(build):
    tables = with_regions("North", "South")
    for name in ("schools", "hospitals"):
        tables[name] = tables[name].drop(columns=["latitude", "longitude"])
    data = build(tables)
    assert "log_distance" not in data.applicant_covariates
    assert "mean distance (km)" in rm.matching_patterns(data).notes[0]
    with pytest.raises(rm.InputError, match="no latitude and longitude"):
        _ = data.year(2019).distances
    pairs = pd.DataFrame(
        {"school": list("AABB"), "hospital": ["West", "City"] * 2, "log_distance": [4, 0, 1, 3]}
    )
    assert "log_distance" in build(tables | {"pairs": pairs}).applicant_covariates


def test_a_market_moved_abroad_has_the_same_descriptive_tables():
    home, away = class_data(), rm.ResidencyData(**abroad(class_data()))
    assert sorted(rm.fill_rates(away)) == sorted(rm.fill_rates(home))
    pd.testing.assert_frame_equal(rm.matching_patterns(away).table, rm.matching_patterns(home).table)


# ---- The user's own covariates.


def test_own_columns_become_covariates_and_junk_does_not(build):
    data = class_data()
    rng = np.random.default_rng(0)
    schools = data.schools.assign(size=lambda table: rng.normal(size=len(table)).round(2))
    hospitals = data.hospitals.assign(
        **{
            "Research Score": lambda table: rng.normal(size=len(table)).round(2),
            "Unnamed: 0": lambda table: table.index,
        },
        size=lambda table: table["seats"] ** 2,
        nursery=lambda table: np.where(table["beds"] % 2, "yes", "no"),
        remark="fine",
        code=lambda table: [f"{at:06}" for at in table.index],
        same=1,
        rural=lambda table: 1 - table["urban"],
        log_beds=lambda table: np.log(table["beds"]),
        patchy=lambda table: table["beds"].astype(object).where(table.index != len(table) - 1, "?"),
    )
    school, hospital = data.matches.iloc[-1][["school", "hospital"]]
    pairs = pd.DataFrame({"school": [school], "hospital": hospital, "rotation": 2.5})
    found = build({"schools": schools, "hospitals": hospitals, "matches": data.matches, "pairs": pairs})
    year = found.year(2019)
    own = {name: table for name, table in year.covariates.items() if name not in data.year(2019).covariates}
    assert set(own) == {"Research Score", "nursery", "size_school", "size_hospital", "rotation"}
    assert (
        own["Research Score"].iloc[3].tolist() == hospitals.query("year == 2019")["Research Score"].tolist()
    )
    assert own["size_school"].iloc[:, 3].tolist() == schools.query("year == 2019")["size"].tolist()
    assert own["rotation"].loc[school, hospital] == own["rotation"].sum().sum() == 2.5
    assert found.applicant_covariates == data.applicant_covariates
    assert "'patchy' is no covariate, because it has no number in 1 row" in repr(found)
    assert "'rotation' is taken as 0" in found.notes[-1]
    assert_same(rm.ResidencyData(found.schools, found.hospitals, found.matches, found.pairs), found)


def test_the_generators_workings_are_no_covariates():
    assert "own covariates" not in repr(class_data())


def test_pairs_by_year(build):
    rows = [("A", "City", 2018, 7), ("A", "City", 2019, 3), ("B", "West", 2019, 0)]
    pairs = pd.DataFrame(rows, columns=["school", "hospital", "year", "visits"])
    data = build(plain_tables() | {"pairs": pairs})
    assert [data.year(year)._covariates["visits"].sum() for year in data.years] == [7, 3]
    for wrong, message in (
        (pairs[:1], "pairs has no rows for 2019"),
        (pairs.replace("West", "Wets"), "Did you mean 'West'"),
        (pairs.drop(columns="year"), "duplicate|more than one row"),
    ):
        with pytest.raises(rm.InputError, match=message):
            build(plain_tables() | {"pairs": wrong})


def test_a_hole_in_a_table_of_travel_times_draws_a_warning(build):
    pairs = pd.DataFrame({"school": list("AAB"), "hospital": ["West", "City", "West"], "hours": [4, 1, 2]})
    with pytest.warns(rm.RegmatchWarning, match="leaves out 25.00% of the pairs, where 'hours'"):
        build(plain_tables() | {"pairs": pairs})


def test_another_table_called_pairs_is_passed_over(tmp_path):
    with pytest.warns(rm.RegmatchWarning, match="pairs.csv is not read"):
        data = rm.read_residency_data(
            saved(tmp_path, plain_tables() | {"pairs": pd.DataFrame({"couple": [1]})})
        )
    assert data.pairs is None


# ---- Years, marks for none, and rows of people.


def with_years(first, second):
    tables = plain_tables()
    for name in ("hospitals", "matches"):
        tables[name]["year"] = tables[name]["year"].map({2018: first, 2019: second})
    return tables


@pytest.mark.parametrize("years", [("平成30年度", "令和元年度"), ("2018/19", "FY2019")])
def test_written_years_are_calendar_years(build, years):
    assert_same(build(with_years(*years)), rm.ResidencyData(**plain_tables()))


def test_previous_matches_never_vanish_in_silence(build):
    with pytest.raises(rm.InputError, match="Heisei 30 is followed by Reiwa 1"):
        build(with_years(30, 1))
    with pytest.warns(rm.RegmatchWarning, match="skip the year before 2019, so no fit uses previous"):
        assert "skip the year" in build(with_years(2017, 2019)).notes[0]
    assert build(with_years(1, 2)).study_years == (2,)


@pytest.mark.parametrize("none", ["－", "NA", "—", "なし"])
def test_marks_for_none(build, none):
    tables = plain_tables()
    tables["hospitals"] = tables["hospitals"].astype(object).fillna(none)
    tables["matches"] = tables["matches"].astype(object)
    tables["matches"].loc[6] = "A", "West", 2019, none
    with pytest.warns(rm.RegmatchWarning, match="1 count .* stood for none"):
        year = build(tables).year(2019)
    assert year.matches.to_dict("list") == {"West": [0, 2], "City": [5, 1]}
    assert year.hospitals[["salary", "affiliation"]].isna().sum().tolist() == [1, 1]


def people(tables):
    matches = tables["matches"]
    return (
        matches.loc[matches.index.repeat(matches["matches"])].drop(columns="matches").reset_index(drop=True)
    )


@pytest.mark.parametrize("more", [{}, {"matches": 1}, {"person": range(19), "age": 25, "name": "x"}])
def test_a_row_for_each_person_is_counted(build, more):
    tables = plain_tables()
    assert_same(build(tables | {"matches": people(tables).assign(**more)}), rm.ResidencyData(**tables))


@pytest.mark.parametrize("none", [None, "NA", "－"])
def test_people_without_a_hospital_are_unmatched(build, none):
    tables = plain_tables()
    rows = people(tables)
    rows.loc[len(rows)] = "A", none, 2019
    with pytest.warns(rm.RegmatchWarning, match="1 row with no hospital"):
        assert_same(build(tables | {"matches": rows}), rm.ResidencyData(**tables))


def test_counts_under_another_heading_are_not_taken_for_people(build):
    tables = plain_tables()
    counts = tables["matches"].rename(columns={"matches": "人数"})
    by_sex = pd.concat([counts.assign(人数=1), counts.assign(人数=counts["人数"] - 1)])
    for matches in (counts, by_sex):
        with pytest.raises(rm.InputError, match="If '人数' counts them"):
            build(tables | {"matches": matches})


def test_one_name_in_two_prefectures(build):
    tables = {name: table.replace("East", "City") for name, table in plain_tables().items()}
    tables["matches"] = tables["matches"].drop(2)
    with pytest.raises(rm.InputError, match=r"'City' is in 'Tokyo' and 'Tottori'.*tell them apart"):
        build(tables)
    tables = {name: table.replace("East", "Red Cross") for name, table in plain_tables().items()}
    tables["hospitals"].loc[3, "hospital"] = tables["matches"].loc[[4, 5], "hospital"] = "Red Cross"
    with pytest.warns(rm.RegmatchWarning, match="tell them apart.*one hospital that moved"):
        build(tables)


# ---- Places.


def moved(tables, change):
    hospitals = tables["hospitals"].copy()
    names = hospitals["hospital"].unique()[[40, 41, 42]]
    rows = hospitals["hospital"].isin(names)
    hospitals.loc[rows, ["latitude", "longitude"]] = change(
        hospitals.loc[rows, ["latitude", "longitude"]].to_numpy()
    )
    return tables | {"hospitals": hospitals}, names


def in_europe():
    tables = abroad(class_data())
    for name in ("schools", "hospitals"):
        tables[name] = tables[name].eval("longitude = longitude + 105\nlatitude = latitude + 12")
    return tables


def in_japan():
    return {name: getattr(class_data(), name) for name in ("schools", "hospitals", "matches")}


@pytest.mark.parametrize(
    ("country", "change", "cause"),
    [
        (in_japan, lambda place: 0 * place, "km from the capital of"),
        (in_japan, lambda place: place - [9, 0], "km from the capital of"),
        (in_europe, lambda place: 0 * place, "in the ocean"),
        (in_europe, lambda place: place[:, ::-1], "swapped"),
        (in_europe, lambda place: place * [1, -1], "longitude seems to have the wrong sign"),
        (in_europe, lambda place: place - [0, 90], "km from the rest of 'State"),
    ],
)
def test_places_that_cannot_be_meant_are_named(country, change, cause):
    tables, names = moved(country(), change)
    with pytest.raises(rm.InputError, match=cause) as error:
        rm.ResidencyData(**tables)
    assert all(name in str(error.value) for name in names)
    with pytest.raises(rm.InputError, match=cause):
        rm.distance_table(
            *(tables[name].query("year == 2019").set_index(name[:-1]) for name in ("schools", "hospitals"))
        )


def test_a_distance_table_without_regions_checks_places_against_the_others():
    cities = pd.DataFrame(
        [[48.9, 2.4], [45.8, 4.8], [43.3, 5.4], [47.2, -1.6]], columns=["latitude", "longitude"]
    )
    assert rm.distance_table(cities, cities).max().max() < 800
    for place, cause in (([0, 0], "ocean"), ([2.4, 48.9], "swapped")):
        with pytest.raises(rm.InputError, match=cause):
            rm.distance_table(pd.DataFrame([place], columns=cities.columns), cities)
    with pytest.warns(rm.RegmatchWarning, match="km from most other places"):
        rm.distance_table(pd.DataFrame([[-20.9, 55.5]], columns=cities.columns), cities)


def test_remote_islands_are_in_their_prefectures(real_data):
    places = [("Tokyo", 27.09, 142.19), ("Okinawa", 24.47, 123.0), ("Kagoshima", 27.05, 128.42)]
    places += [("Hokkaido", 43.33, 145.58), ("Nagasaki", 34.65, 129.47), ("Shimane", 36.21, 133.32)]
    capitals = pd.read_csv(real_data / "japan/prefectures.csv")[
        ["name_ja", "capital_latitude", "capital_longitude"]
    ]
    table = pd.DataFrame([*places, *capitals.to_numpy()], columns=["prefecture", "latitude", "longitude"])
    with warnings.catch_warnings(record=True) as caught:
        rm.distance_table(table, table)
    assert not caught
