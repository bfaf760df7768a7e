import pytest

import regmatch_lib as rm
from tests.files.conftest import DATA

PROGRAMS = "program,capacity\n01,1\nNA,0\n"


@pytest.fixture
def read(folder):
    def read(**tables):
        tables = {"programs": PROGRAMS, "program_lists": "program,1\n01,a\n", **tables}
        return rm.read_rank_lists(folder("rank_lists", **tables))

    return read


def test_the_example_has_a_wide_and_a_long_table():
    applicant_lists, program_lists, capacities = rm.read_rank_lists(DATA / "rank_lists")
    assert applicant_lists["Ben"] == ["City", "Island"]
    assert program_lists["Island"] == [{"Aiko", "Ben"}]
    assert capacities == {"City": 1, "Harbour": 2, "Island": 1}
    placed = rm.deferred_acceptance(applicant_lists, program_lists, capacities).assignment
    assert placed == {"Aiko": "Harbour", "Ben": "Island", "Chie": "City", "Dan": None, "Emi": "Harbour"}


@pytest.mark.parametrize(
    "table",
    [
        "applicant,program,rank\na,01,10\na,NA,9\nb,,\n",
        "Applicant;2nd choice;1st choice;school\na;01;NA;x\nb\n",
        "applicant,第1希望,第2希望\na,NA,01\nb,,\n",
        "applicant,Choice #1,Preference 2\na,NA,01\nb,,\n",
        "applicant,Choice 10,Choice 2,Choice 1\na,01,NA,\nb,,,\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*look like scores")
def test_lists_follow_the_ranks_and_may_be_empty(read, table):
    assert read(applicant_lists=table) == (
        {"a": ["NA", "01"], "b": []},
        {"01": ["a"], "NA": []},
        {"01": 1, "NA": 0},
    )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"applicant_lists": "applicant,1,2\na,01,01\n"}, "row 2: 'a' lists '01' twice"),
        ({"applicant_lists": "applicant,1\na,01\na,NA\n"}, "row 3: applicant 'a' is a duplicate"),
        ({"applicant_lists": "applicant,1\na,1\n"}, "row 2: the program '1' is not in.*leading zeros"),
        ({"applicant_lists": "applicant,1,\na,01,NA\n"}, "row 2: a choice has no heading"),
        ({"applicant_lists": "applicant,1,,3\na,01,NA,\n"}, "row 2: a choice has no heading"),
        ({"applicant_lists": "applicant,1\nb,01\n"}, "program_lists.csv, row 2: the applicant 'a' is not in"),
        ({"applicant_lists": "applicant,program,rank\na,01,\n"}, "row 2: rank is empty"),
        ({"applicant_lists": "applicant,program\na,01\n"}, "no column 'rank'"),
        (
            {"programs": "program,seats\n1,1\n2,1\n3,1\n", "applicant_lists": "applicant,1,2,3\na,2,3,1\n"},
            "the headings 1 and 2 could be ranks or programs",
        ),
        ({"programs": "program,seats\n01,1.5\n"}, "row 2: seats is 1.5, but must be a whole number"),
    ],
)
def test_faults_in_rank_lists_are_named(read, tables, message):
    with pytest.raises(rm.InputError, match=message):
        read(**tables)


def test_an_applicant_named_like_a_total_is_not_lost_in_silence(read):
    with pytest.warns(rm.RegmatchWarning, match="row 3: skipped a total"):
        read(applicant_lists="applicant,1\na,01\nSum,01\n")
    assert read(applicant_lists="applicant,1\na,01\n'Sum,01\n")[0] == {"a": ["01"], "Sum": ["01"]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "headings",
    [
        "第2希望（任意）,第1希望",
        "第二希望,第1希望",
        "第二志愿,第一志愿",
        "Preference 2 (optional),Preference 1",
        "Second choice,First choice",
        "choice.2,choice.1",
        "choice.1,choice",
        "Q3 Rank them [2nd choice],Q3 Rank them [1st choice]",
        "Zweitwunsch,Erstwunsch",
        "Vœu n°2,Vœu n°1",
        "Segunda opción,Primera opción",
        "Choix II,Choix I",
        "2지망,1지망",
        "Hospital 2,Hospital 1",
        "Choices,\n,2,1",
    ],
)
def test_choices_are_told_by_their_cells_and_ordered_by_their_headings(read, headings):
    assert read(applicant_lists=f"applicant,{headings}\na,01,NA\nb,－,01\n")[0] == {
        "a": ["NA", "01"],
        "b": ["01"],
    }


@pytest.mark.parametrize(
    "table", ["applicant,1,2\na,01,NA\nb,NA,NA\n", "applicant,program,rank\na,01,1\nb,NA,NA\n"]
)
def test_na_is_no_choice_unless_it_is_a_name(read, table):
    assert read(programs="program,seats\n01,1\n", applicant_lists=table)[0] == {"a": ["01"], "b": []}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("applicant,Preference 1,Preference 2 (optional)\na,01,Nb\n", "the program 'Nb' is not in"),
        ("applicant,Best,Fallback\na,01,NA\n", "no place of its own in the order"),
        ("applicant,choice 1,other choice\na,01,NA\n", "'other_choice' holds programs"),
        ("applicant,NA,other\na,2,7\n", "could be ranks or scores"),
        ("applicant,program,score\na,01,87\n", "turn any scores into ranks"),
    ],
)
def test_an_unclear_order_is_refused(read, table, message):
    with pytest.raises(rm.InputError, match=message):
        read(applicant_lists=table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("applicant,choice 1,placed at\na,01,NA\n", "'placed_at' is not read"),
        ("applicant,program,rank\na,01,87\n", "look like scores"),
        ("applicant,program,rank\na,01,0.5\n", "look like scores"),
    ],
)
def test_a_doubt_about_choices_is_said(read, table, message):
    with pytest.warns(rm.RegmatchWarning, match=message):
        assert read(applicant_lists=table)[0] == {"a": ["01"]}


def test_a_last_line_that_may_be_a_note_is_pointed_out(read):
    with pytest.warns(rm.RegmatchWarning, match="row 3: 'Provisional' was read as an applicant"):
        read(applicant_lists="applicant,1\na,01\nProvisional\n")


def test_without_their_own_lists_programs_rank_by_lottery(read):
    with pytest.warns(rm.RegmatchWarning, match="lottery"):
        lists = read(applicant_lists="applicant,1\na,01\nb,01\n", program_lists=None)
    assert lists[1] == {"01": [{"a", "b"}], "NA": []}
    assert {rm.deferred_acceptance(*lists, seed=seed).assignment["a"] for seed in range(12)} == {"01", None}
    with pytest.raises(rm.InputError, match=r"If 'hospital_lists\.csv' is one"):
        read(applicant_lists="applicant,1\na,01\n", program_lists=None, hospital_lists="program,1\n01,a\n")
