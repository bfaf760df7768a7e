import shutil

import pandas as pd
import pytest

import regmatch_lib as rm
from tests.published.synthetic import SAMPLE, sample

PROGRAMS = {
    "program": ["A", "B", "C"],
    "region": ["東京都", "Ōsaka-fu", "05"],
    "seats": [40, 25, 30],
    "first_choices": [50, 30, 10],
    "listed": [80, 60, 40],
    "matches": [40, 25, 15],
}
TYPES = {"type": ["U", "V"], "region": ["東京", "Akita"], "applicants": [2, 1]}


def counts(totals=100, types=None, options=None, **changes):
    return rm.PublishedCounts(PROGRAMS | changes, TYPES | (types or {}), totals, **options or {})


def test_the_sample_is_what_our_code_makes_and_says_so():
    for name, table in sample().items():
        assert (SAMPLE / f"{name}.csv").read_text().splitlines() == table.to_csv(index=False).splitlines()
    stored = rm.read_published_counts(SAMPLE)
    assert (
        stored.synthetic and rm.PublishedCounts(stored.programs, stored.applicants, stored.totals).synthetic
    )


def test_prefectures_answer_to_any_spelling_and_types_are_scaled_to_whole_people():
    made = counts()
    assert made.regions.tolist() == ["Akita", "Tokyo", "Osaka"]
    assert made.urban.tolist() == ["Tokyo", "Osaka"]
    assert rm.fit_rank_lists(made, distance_effect=-1).applicants.to_dict() == {"U": 67, "V": 33}


@pytest.mark.parametrize(
    ("regions", "japan"), [([1, 2, 3], False), ([13, 27, 5], True), (["Hokkaido", "Kanto", "Kansai"], False)]
)
def test_other_regions_are_not_mistaken_for_prefectures(regions, japan):
    assert counts(region=regions, types={"region": regions[:2]}).japan is japan


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"matches": [40, 26, 15]}, "row 2: for the program 'B', matches is 26, but seats is 25"),
        ({"first_choices": [50, 30, 101]}, "row 3.*first_choices is 101, but applicants is 100"),
        ({"first_choices": [60, 40, 10]}, "adds up to 110, but there are only 100"),
        ({"listed": [80, 60, 12]}, "row 3.*matches is 15, but listed is 12"),
        ({"listed": [45, 60, 40]}, "row 1.*first_choices is 50, but listed is 45"),
        ({"true_seats": [39, None, None]}, "row 1.*cannot be fewer"),
        ({"seats": [40, 25.5, 30]}, "row 2.*seats is 25.5, but must be a whole number"),
        ({"seats": [40, -1, 30]}, "row 2.*seats is -1"),
        ({"matches": [40, None, 15]}, "row 2.*matches is empty"),
        ({"program": ["A", "B", "A"]}, "row 3.*tell them apart"),
        ({"program": ["A", "A", "C"], "region": ["Tokyo", "東京都", "Akita"]}, "row 2.*earlier row"),
        ({"region": ["Tokio", "Osaka", "Akita"]}, "row 1.*Did you mean 'Tokyo'"),
        ({"year": [29, 30, 1]}, "Heisei"),
        ({"latitude": [35.7, 0, 39.7], "longitude": [139.7, 0, 140.1]}, "In programs, 'B' is at latitude 0"),
        ({"latitude": [35.7, None, None], "longitude": [None] * 3}, "row 1.*both a latitude"),
        ({"totals": {2023: 100}, "year": [2023, 2023, 2024]}, "totals has no applicants in 2024"),
        ({"totals": None, "types": {"applicants": [50, 35]}}, "put all who applied in totals"),
        ({"region": ["north", "south", "east"], "types": {"region": ["north", "South"]}}, "row 2.*Spell it"),
    ],
)
def test_impossible_counts_are_refused_by_row(changes, message):
    with pytest.raises(rm.InputError, match=message):
        counts(**changes)


def test_true_seats_say_where_they_come_from():
    def found(made, **options):
        seats = made.true_seats(**options)
        return seats.tolist(), seats.attrs["notes"][-1]

    seats, note = found(counts(true_seats=[44, None, 30]))
    assert seats == [44, 25, 30] and "column" in note
    seats, note = found(counts(true_seats=[44, None, 30]), urban_rise=0.2)
    assert seats == [48, 30, 30] and "a stated rise of 20%" in note
    with pytest.warns(rm.RegmatchWarning, match="an assumed rise of 10%"):
        assert found(counts())[0] == [44, 28, 30]
    earlier = pd.DataFrame(PROGRAMS).assign(year="平成30年度", seats=[47, 25, 99], program=["A", "B", "gone"])
    panel = rm.PublishedCounts(pd.concat([earlier, pd.DataFrame(PROGRAMS).assign(year=2019)]), TYPES, 100)
    seats, note = found(panel)
    assert seats == [47, 25, 30] and "most seats from 2018 to 2019" in note


def test_the_rural_regions_come_from_all_the_years():
    programs = {"program": list("abcabc"), "region": list("xyzxyz"), "year": [1] * 3 + [2] * 3}
    programs |= {"seats": [10] * 6, "matches": [3, 9, 10, 6, 5, 10]}
    made = rm.PublishedCounts(programs, {"type": ["u"], "region": ["x"], "applicants": [30]})
    assert made.least_filled().tolist() == ["x"]


def test_a_fault_in_a_file_is_placed_by_its_line(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "counts")
    lines = (folder / "programs.csv").read_text().splitlines()
    lines[5] = "H005,2023,Hokkaido,3,2,9,4"
    (folder / "programs.csv").write_text("\n".join(["A title", *lines]))
    with pytest.raises(
        rm.InputError, match=r"programs\.csv, row 7: for the program 'H005' in 2023, matches is 4"
    ):
        rm.read_published_counts(folder)


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
def test_a_printed_japanese_table_is_read(tmp_path):
    (tmp_path / "programs.csv").write_text(
        "研修プログラム別の結果\n年度,病院名,都道府県,枠,マッチ者数\n令和5年度,001,東京都,40,40\n令和5年度,002,〃,9,－\n"
        "令和5年度,003,秋田県,30,15\n令和5年度,合計,,79,55\n（注）速報値\n",
        encoding="cp932",
    )
    (tmp_path / "applicants.csv").write_text("school,prefecture,applicants\nU,13,70\n")
    (tmp_path / "totals.csv").write_text("applicants\n80\n")
    made = rm.read_published_counts(tmp_path, columns={"seats": "枠"}, encoding="cp932")
    assert made.totals.to_dict() == {2023: 80}
    assert made.programs[["program", "region", "matches"]].to_numpy().tolist() == [
        ["001", "Tokyo", 40],
        ["002", "Tokyo", 0],
        ["003", "Akita", 15],
    ]


def test_a_column_of_zeros_is_one_that_is_not_published_yet():
    made = counts(first_choices=[0, 0, 0])
    assert not made.has_first_choices() and "first_choices" not in made.table


def test_a_heading_that_is_not_there_warns_if_ours_is_and_is_refused_if_not():
    with pytest.warns(rm.RegmatchWarning, match="no column 'places', so its own column of seats is read"):
        counts = rm.read_published_counts(SAMPLE, columns={"seats": "places"})
    assert counts.table.equals(rm.read_published_counts(SAMPLE).table)
    with pytest.raises(rm.InputError, match="no such column"):
        rm.read_published_counts(SAMPLE, columns={"true_seats": "places"})
