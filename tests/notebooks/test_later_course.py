"""What notebooks 05, 06, 09 to 11 and 13 tell a class, on settings that reverse it."""

import re
import shutil
from unittest.mock import patch

import nbformat
import pandas as pd
import pytest

import regmatch_lib as rm
from tests.notebooks import test_course
from tests.notebooks.refresh import NOTEBOOKS

CLASS = NOTEBOOKS.parent / "data/synthetic_class"
PLOTS = re.compile(r"\b(show|figure|ax|grid)[.\[]|\.plot\(")


def run(number, **setting):
    """Also checks that each solution is marked right, and a wrong answer gets a hint."""
    with patch.object(test_course, "PLOTS", PLOTS):
        return test_course.run(number, **setting)


# A notebook, a setting, what it then says, and what it says only by default.
REVERSALS = [
    ("09", {"tax_rate": 0.9, "fixed_wage": 3.5}, "worst with taxed wages", "worst with fixed wages"),
    ("09", {"fixed_wage": 6.0, "rural_floor": 0.12}, "Pay the hospitals", "Doctors are the short side"),
    ("09", {"rural_floor": 0.05}, "Fixed wages: 0.00 to doctors", "Pay the doctors"),
    ("10", {"fare": 4.0}, "Passengers never wait", "Passengers wait for"),
    ("10", {"fare": -3.0, "scale": 2.0}, "Taxis never wait", "Taxis wait for"),
    ("10", {"fare": 6.0}, "misplaced rides are the larger loss", "Queues are the larger loss"),
    ("10", {"waiting_cost": 5.0}, "have not reached", "are within half a ride"),
    ("11", {"weight": 50.0}, "than they have: none", "than they have: B"),
]


@pytest.mark.parametrize(("number", "setting", "then", "by_default"), REVERSALS)
def test_conclusions_follow_the_parameters(number, setting, then, by_default):
    usual, changed = run(number).said, run(number, **setting).said
    assert then in changed and then not in usual
    assert by_default in usual and by_default not in changed


def test_the_sums_worked_in_the_prose_of_11():
    lesson = run("11")
    assert (lesson.trips.to_numpy() * [[6, 4], [0, 10]]).sum() == 288 and lesson.example.total_cost < 440
    assert lesson.answers == [3, 10, 5]
    ratios = lesson.routes["corrected_bound"] / lesson.routes["exact"]
    assert ratios.min() > 3 and not lesson.routes["printed_bound_holds"].iloc[0]


def test_05_needs_neither_japan_nor_salaries_nor_true_seats(tmp_path):
    for path in (NOTEBOOKS.parent / "data" / "synthetic_residency").glob("*.csv"):
        table = pd.read_csv(path).drop(columns=["salary", "true_seats", "beds"], errors="ignore")
        if "prefecture" in table:
            table["region"] = "Land " + table.pop("prefecture").factorize(sort=True)[0].astype(str).astype(
                object
            )
        table.to_csv(tmp_path / path.name, index=False)
    abroad, japan = run("05", data_path=str(tmp_path)), run("05", size="class")
    assert not abroad.in_japan and "Lowest: Land" in abroad.said
    assert "Urban hospitals fill" in japan.said and "Urban hospitals fill" not in abroad.said


def test_13_matches_the_class_as_a_line_at_a_counter_would():
    """With one lottery for all hospitals, deferred acceptance lets each student choose in turn."""
    lesson = run("13", replications=5)
    lists = pd.read_csv(CLASS / "applicant_lists.csv", index_col="Name").filter(like="choice")
    for policy, seats in {"Seat cuts": "seats", "No caps": "true_seats"}.items():
        where, free, waiting = lesson.where[policy], lesson.wanted[seats].to_dict(), list(lists.index)
        while waiting:
            best = {one: next((h for h in lists.loc[one] if free[h]), "no place") for one in waiting}
            served = next(one for one in waiting if best[one] == where[one])
            free[where[served]] = free.get(where[served], 0) - 1
            waiting.remove(served)
    first = lesson.table.loc["first choices won"]
    assert first["Seat cuts"] < first["Flexible DA"] < first["No caps"] and "Otter" in lesson.said


def test_13_names_no_real_student_unless_asked(tmp_path):
    shutil.copy(CLASS / "applicant_lists.csv", tmp_path)
    pd.read_csv(CLASS / "programs.csv").drop(columns="synthetic").to_csv(
        tmp_path / "programs.csv", index=False
    )
    real = {"data_path": str(tmp_path), "replications": 3}
    private = run("13", **real)
    assert [name for name in private.where.index if name in private.said] == []
    assert "Otter" in run("13", **real, show_names=True).said


def said_in_06(words, **names):
    """What the one cell with these words prints. The whole notebook takes too long to run twice."""
    cells = nbformat.read(next(NOTEBOOKS.glob("06_*.ipynb")), 4).cells
    (source,) = (cell.source for cell in cells if cell.cell_type == "code" and words in cell.source)
    return test_course.printed(source.removeprefix("show.fold()\n"), names)


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
def test_06_gives_no_yen_from_useless_instruments_and_reports_a_misfit():
    data = rm.datasets.synthetic_jrmp("class")
    fit = rm.estimate_preferences(data)
    seats = data.hospitals.set_index(["year", "hospital"])["seats"]
    noise = seats.astype(float).sample(frac=1, random_state=0).set_axis(seats.index)
    good, bad = (
        said_in_06("includes zero", fit=fit.with_instruments(each), truth=None) for each in (seats, noise)
    )
    assert good.count("¥") == 2 and "includes zero" in bad
    uneven = rm.datasets.synthetic_jrmp("class", quality_sd=3, region_sd=2)
    plain = rm.estimate_preferences(uneven, unseen_quality=False)
    assert "stray" in said_in_06("stray beyond", fit=plain) and "stray" not in said_in_06(
        "stray beyond", fit=fit
    )
