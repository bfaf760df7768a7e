"""A clean table is read as it stands, what the user says wins, and doubts are spoken."""

import re

import pandas as pd
import pytest

import regmatch_lib as rm
from tests.files.clean_tables import KINDS, trial
from tests.files.conftest import counts_of, heard

pytestmark = pytest.mark.filterwarnings("error")


def test_small_clean_tables_lose_no_row_and_seldom_warn(tmp_path_factory):
    results = []
    for kind, count in zip(KINDS, (120, 60, 10, 15, 15), strict=True):
        folder = tmp_path_factory.mktemp("clean")
        results += [trial(kind, seed, folder) for seed in range(count)]
    assert not any(lost for lost, _ in results)
    assert sum(bool(said) for _, said in results) < 0.01 * len(results)


LISTS = {
    "programs": "program,seats\nA,1\nB,2\nC,3\nD,2\n",
    "applicant_lists": "applicant,1,2\nAnn,A,B\nBo,D,A\n",
}


def test_a_program_that_nobody_ranks_is_kept(tables):
    lists, said = heard(rm.read_rank_lists, tables(**LISTS))
    assert lists[2] == {"A": 1, "B": 2, "C": 3, "D": 2}
    assert "sum" not in said


@pytest.mark.parametrize("last", ["D", "会計", "設計"])
def test_seats_and_matches_may_both_add_up(tables, last):
    path = tables(
        programs=f"program,region,seats\nA,N,4\nB,N,3\nC,S,6\n{last},S,9\n",
        matches=f"type,A,B,C,{last}\nA,2,2,5,7\n",
    )
    assert rm.read_market(path).seats.tolist() == [4, 3, 6, 9]


# ---- The same rows of programs, or of applicant types, through every reader.


def csv(header, rows):
    return "\n".join([header, *rows, ""])


def each_reader(tables, rows, reader, header="{},region,{}", **options):
    """The regions or seats that `reader` finds for rows of name, region and count."""
    first = next(row.split(",")[0] for row in rows if row[-1].isdigit() and row[0] != ",")
    if reader == "market":
        names = [row.split(",")[0] for row in rows if row[-1].isdigit() and row[0] != ","]
        path = tables(
            programs=csv(header.format("program", "seats"), rows),
            matches=csv("type,program,matches", [f"A,{first},0.5"] + [f"A,{name},0" for name in names[1:]]),
        )
        return rm.read_market(path, **options).regions.to_dict()
    if reader == "published":
        path = tables(
            programs=csv(header.format("program", "seats"), rows),
            applicants="type,region,applicants\nU,North,90\n",
            matches=None,
        )
        return rm.read_published_counts(path, **options).programs.set_index("program")["region"].to_dict()
    path = tables(
        schools=csv(header.format("school", "students"), rows),
        hospitals="hospital,year,region,seats\nX,2020,North,5\n",
        matches=f"school,hospital,year,matches\n{first},X,2020,1\n",
    )
    return rm.read_residency_data(path, **options).schools.set_index("school")["region"].to_dict()


READERS = pytest.mark.parametrize("reader", ["market", "published", "residency"])
REGIONS = {"H": "North", "J": "North", "K": "North", "L": "South", "M": "South"}


@READERS
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("H,North,1 J,,2 K,,3 L,South,2 M,,2", "taken from the row above"),
        ("North H,,1 J,,2 K,,3 South L,,2 M,,2", "caption above it: 'North' and 'South'"),
        (",North, H,,1 J,,2 K,,3 ,[South], L,,2 M,,2", "caption above it"),
        (",North,6 H,,1 J,,2 K,,3 ,South,4 L,,2 M,,2", "caption above it"),
        ("H,North,1 J,-do-,2 K,同じ,3 L,South,2 M,上に同じ,2", "ditto mark"),
    ],
)
def test_a_region_may_be_given_once_for_its_group(tables, reader, rows, message):
    regions, said = heard(each_reader, tables, rows.split(), reader)
    assert regions == REGIONS
    assert message in said


@READERS
def test_captions_need_no_column(tables, reader):
    rows = ["North", "H,1", "J,2", "K,3", "South:", "L,2", "M,2"]
    assert heard(each_reader, tables, rows, reader, "{},{}")[0] == REGIONS


@READERS
def test_without_guessing_every_row_and_name_stays(tables, reader):
    rows = ["H,North,21", "J,idem,42", "Total,North,63", "of which K,N o r t e,3", "Note: L,North,2"]
    regions, said = heard(each_reader, tables, rows, reader, guess=False)
    assert regions == dict(row.split(",")[:2] for row in rows)
    assert said == ""
    with pytest.raises(rm.InputError, match=r"row 3: .*region is empty"):
        each_reader(tables, ["H,North,21", "J,,4"], reader, guess=False)


def test_without_guessing_lists_and_quotas_stay_too(tables):
    path = tables(
        programs="program,region,seats\nH,Total,2\nSum,South,2\n",
        applicant_lists="applicant,1\nAnn,Sum\nTotal,H\nNote: Bo\n",
        program_lists="program,1\nSum,Ann\n",
        quotas="region,cap\nTotal,1\n",
    )
    assert rm.read_rank_lists(path, guess=False)[0] == {"Ann": ["Sum"], "Total": ["H"], "Note: Bo": []}
    assert rm.read_quotas(path, guess=False) == rm.Quotas(caps={"Total": 1})


@pytest.mark.parametrize(
    "given", [{"applicants": 'type,applicants\nA,"1,234"\n'}, {"matches": "type,program\nA,H\nA,H\n"}]
)
def test_without_guessing_what_is_unclear_is_refused(tables, given):
    with pytest.raises(rm.InputError, match=r"Say which is meant|no column 'matches'"):
        rm.read_market(tables(**given), guess=False)


@READERS
@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("Metro,North,2023", "for 'Metro' is 2023, where the median is 38"),
        ("Metro,North,9999", "for 'Metro' is 9999"),
        ("SUM,North,30", "not the sum of the other rows, 'SUM'"),
    ],
)
def test_a_doubtful_row_is_named(tables, reader, last, message):
    assert message in heard(each_reader, tables, ["H,North,47", "J,North,23", "K,North,38", last], reader)[1]


@pytest.mark.parametrize("last", ["Citywide,North,109", "Metro,North,109", "Metro,North,112"])
def test_a_row_that_is_nearly_the_total_is_named(tables, last):
    rows, name = ["H,North,47", "J,North,23", "K,North,38", last], last.split(",")[0]
    message = f"{name!r} equals the sum of the rows beside it, or nearly"
    for reader in ("published", "residency"):
        assert message in heard(each_reader, tables, rows, reader)[1]
    path = tables(programs=csv("program,region,seats", rows), applicant_lists="applicant,1\nAnn,H\n")
    assert message in heard(rm.read_rank_lists, path)[1]
    assert message in heard(rm.read_market, path)[1]


@READERS
def test_many_empty_counts_are_counted_and_named(tables, reader):
    rows = ["H,North,3", *(f"P{at},North," for at in range(30))]
    with pytest.raises(rm.InputError, match=r"row 3: .* is empty.* 30 rows .*'P0', 'P1', 'P2', 'P3' and 26"):
        each_reader(tables, rows, reader)


def test_programs_with_no_seats_are_no_notes(tables):
    path = tables(**LISTS | {"programs": LISTS["programs"] + "E,\nF,\nG,\n"})
    with pytest.raises(rm.InputError, match=r"3 rows .*'E', 'F' and 'G'"):
        rm.read_rank_lists(path)


@pytest.mark.parametrize("date", ["2024-05-09", "9-May", "May-09", "5/9/2024", "5月9日", "45421"])
@pytest.mark.parametrize("table", ["applicants", "matches"])
def test_a_name_that_became_a_date_is_explained(tables, table, date):
    given = {"applicants": "type,applicants\n5-9,90\n15-19,70\n", "matches": "type,H,K\n5-9,1,2\n15-19,3,5\n"}
    with pytest.raises(rm.InputError, match=f"'{date}' looks like .* turned into a date"):
        rm.read_market(tables(**given | {table: given[table].replace("\n5-9", f"\n{date}")}))


# ---- DataFrames, and the user's own headings.


def residency_frames(names, regions, students):
    return (
        pd.DataFrame({"school": names, "region": regions, "students": students}),
        pd.DataFrame({"hospital": ["X"], "year": 1, "region": regions[0], "seats": 5}),
        pd.DataFrame({"school": names[:1], "hospital": "X", "year": 1, "matches": 2}),
    )


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (("Citywide", "N", 109), "row 4: 'Citywide' equals the sum"),
        (("Total", "N", 108), "row 4: 'Total' equals the sum"),
        (("L", "N", 2023), "'L' is 2023"),
        (("L", "ibid", 9), "'ibid' was read as a name"),
    ],
)
def test_a_dataframe_is_doubted_but_never_changed(last, message):
    names, regions, counts = map(list, zip(("H", "N", 47), ("J", "N", 23), ("K", "N", 38), last))
    data, said = heard(rm.ResidencyData, *residency_frames(names, regions, counts))
    assert (data.schools["region"].tolist(), message in said) == (regions, True)
    programs = {"program": names, "region": regions, "seats": counts}
    found, said = heard(rm.PublishedCounts, programs, {"type": ["U"], "region": ["N"], "applicants": [90]})
    assert (found.programs["seats"].tolist(), message in said) == (counts, True)


def test_absurd_true_seats_stay_in_the_notes():
    programs = {"program": [*"ABC"], "region": "N", "seats": [6, 4, 9], "true_seats": [None, 9999, None]}
    with pytest.warns(rm.RegmatchWarning, match="true_seats for 'B' is 9999"):
        counts = rm.PublishedCounts(programs, {"type": ["U"], "region": ["N"], "applicants": [9]})
    assert "the number of true seats for 'B'" in counts.notes[0].words


def test_periods_may_be_far_apart():
    schools, *yearly = residency_frames(["A"], ["N"], [9])
    data = heard(rm.ResidencyData, schools, *(pd.concat([one, one.assign(year=12)]) for one in yearly))[0]
    assert data.years == (1, 12)


def test_the_column_that_was_named_is_read_or_missed(tables):
    path = tables(
        programs="program,region,Seats,Seats in the match\nH,N,9,5\n",
        applicants="type,region,applicants\nU,N,9\n",
        matches=None,
    )
    counts = rm.read_published_counts(path, columns={"seats": "Seats in the match"})
    assert counts.programs["seats"].tolist() == [5]
    with pytest.warns(rm.RegmatchWarning, match="no column 'Seats in match'"):
        rm.read_published_counts(path, columns={"seats": "Seats in match"})


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("area", {"program": "area", "region": "area"}),
        ("region", {"program": "region"}),
        ("prefecture", {"program": "prefecture"}),
        ("program", {"programs": {"region": "program"}}),
    ],
)
def test_one_column_may_be_both_program_and_region(tables, heading, columns):
    path = tables(
        programs=f"{heading},seats\nN,5\nS,4\n", applicants="type,region,applicants\nU,N,9\n", matches=None
    )
    programs = rm.read_published_counts(path, columns=columns).programs
    assert programs["program"].tolist() == programs["region"].tolist() == ["N", "S"]


def test_one_column_of_a_dataframe_may_serve_twice():
    schools, *others = residency_frames(["N"], ["N"], [9])
    data = rm.ResidencyData(
        schools.drop(columns="school"), *others, columns={"schools": {"school": "region"}}
    )
    assert data.schools[["school", "region"]].to_numpy().tolist() == [["N", "N"]]


# ---- Rank lists from people.


IDS = ",".join(f'"{{""ImportId"":""QID{at}""}}"' for at in range(3))


@pytest.mark.parametrize(
    "header",
    [
        f"applicant,Q1,Q2\nYour name,Second choice,First choice\n{IDS}",
        f"Q1,Q2,Q3\nApplicant,Your 2nd choice,Your 1st choice\n{IDS}",
        f"applicant,choice 2,choice 1\nWho are you?,And then?,Which is best?\n{IDS}",
        "applicant,Q1,Q2\nYour name,Second choice,First choice",
        f"Q1,Q2,Q3\nYour name,Second choice,First choice\n{IDS}",
        "Name,Second choice,First choice",
    ],
)
def test_a_survey_export_is_read(tables, header):
    path = tables(**LISTS | {"applicant_lists": f"{header}\nAnn,B,A\nBo,,D\n"})
    assert heard(rm.read_rank_lists, path)[0][0] == {"Ann": ["A", "B"], "Bo": ["D"]}


@pytest.mark.parametrize("note", ["as of May", "As of May", "Draft", "v2", "5月現在"])
def test_a_short_note_below_rank_lists_is_doubted(tables, note):
    lists = f"applicant,1\nAnnabel Smith,A\nBo,D\nCy\n{note}\n"
    said = heard(rm.read_rank_lists, tables(**LISTS | {"applicant_lists": lists}))[1]
    assert f"row 5: {note!r} was read as an applicant" in said


def test_no_warning_names_a_person_to_a_report(tables):
    lists = "applicant,1\nZoë Roe,A\nZoe Roe,B\n山 田 太 郎,A\nRoe Total,A\n総数,A\n"
    lists += "roe\nSource: Dr Roe\n(a) Roe left"
    path = tables(**LISTS | {"applicant_lists": lists, "program_lists": "program,1\nA,ZoeRoe\n"})
    with pytest.warns(rm.RegmatchWarning) as caught:
        rm.read_rank_lists(path)
    notes = [one.message.args[0] for one in caught]
    assert sum(bool(re.search("[Rr]oe|山", note)) for note in notes) >= 5
    assert not any(re.search("[Rr]oe|山|guess=", note.words) for note in notes)


def test_a_clean_market_is_the_same_without_guessing(tables):
    assert counts_of(rm.read_market(tables(), guess=False)) == counts_of(rm.read_market(tables()))


def test_a_doubted_row_goes_if_it_cannot_be_an_entry(tables):
    path = tables(
        applicants="type,applicants\nA,53\nB,44\nJapan,97\n",
        matches="type,H,K\nA,20,11\nB,23,14\nJapan,43,25\n",
    )
    with pytest.warns(rm.RegmatchWarning, match="skipped 'Japan'"):
        assert rm.read_market(path).types.tolist() == ["A", "B"]
    path = tables(
        programs="program,region,seats,matches\nH,N,61,50\nK,S,42,21\nL,S,33,17\nJapan,J,136,88\n",
        applicants="type,region,applicants\nU,N,100\n",
        matches=None,
    )
    with pytest.warns(rm.RegmatchWarning, match="skipped 'Japan'"):
        assert rm.read_published_counts(path).programs["program"].tolist() == ["H", "K", "L"]


def test_a_ditto_word_with_nothing_above_it_is_a_name(tables):
    with pytest.warns(rm.RegmatchWarning, match="so was read as a name"):
        market = rm.read_market(tables(programs="program,region,seats\nH,ibid,60\nK,ibid,40\n"))
    assert market.regions.tolist() == ["ibid", "ibid"]


def test_an_entry_is_no_heading(tables):
    given = {
        "applicants": "type,region,applicants\nU,東京都,9\nN,東京都,8\n",
        "totals": "n\n20\n",
        "matches": None,
    }
    assert rm.read_published_counts(tables(**given), columns={"applicants": "n"}).totals.tolist() == [20]
