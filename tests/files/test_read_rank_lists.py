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
