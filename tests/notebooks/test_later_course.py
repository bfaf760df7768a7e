"""What notebooks 05, 06 and 09 to 11 tell a class, on settings that reverse it."""

import re
from unittest.mock import patch

import pytest

from tests.notebooks import test_course

PLOTS = re.compile(r"\b(show|figure|ax|grid)[.\[]|\.plot\(")


def run(number, **setting):
    """Also checks that each solution is marked right, and a wrong answer is not."""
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
