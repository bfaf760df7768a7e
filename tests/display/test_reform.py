"""The dashboard for rank lists, against comparisons that are asked each of its settings directly."""

import json
import re
from functools import cache

import pytest
from pytest import approx

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.briefs import reform_of, subsidy_words
from tests.display.scenes import charts, frame, value

PREFER = "Win a program that they prefer"
LATER = {"second_round": 1, "drop_out": 0.1}


@cache
def model():
    programs = {
        "program": list("abcd"),
        "region": ["city", "city", "coast", "hills"],
        "seats": [60, 40, 60, 60],
        "first_choices": [95, 55, 30, 20],
        "listed": [160, 120, 100, 45],
    }
    people = {"type": list("uvw"), "region": ["city", "coast", "hills"], "applicants": [90, 60, 50]}
    return rm.fit_rank_lists(rm.PublishedCounts(programs, people, urban="city"), home_share=0.6)


def compared(**changes):
    usual = {"urban_rise": 0.1, "rural": "hills", "floors": "total", "caps": "today", "replications": 6}
    return model().compare_policies(**usual | changes, progress=False)


@pytest.mark.parametrize(("count", "later"), [("final hires", LATER), ("the match alone", {})])
def test_a_setting_shows_what_that_question_gives(count, later):
    panel = show.policy_dashboard(compared(**LATER)).set(seats=25, count=count, map="No caps")
    direct, hires = compared(urban_rise=0.25, **later), compared(urban_rise=0.25, **LATER)
    before = direct.regions["matches AC"]
    for key, name in (
        {"NC": "No caps", "FDA": "Flexible DA"} | ({"OS": "Subsidies"} if later else {})
    ).items():
        moved = direct.regions[f"matches {key}"] - before
        assert value(panel, name, "Change in rural regions") == approx(moved["hills"])
        assert value(panel, name, "Change in other non-urban regions") == approx(moved["coast"])
        assert value(panel.set(map=name), "city", "Change") == approx(moved["city"], abs=0.5)
        assert value(panel, "hills", name) == approx(before["hills"] + moved["hills"])
    assert value(panel, "No caps", PREFER) == approx(direct.table.loc["better off than under AC", "NC"])
    assert value(panel, "No caps", "Change in rural regions") < -1
    rural = hires.table.loc["placed in rural regions" + " in the match alone" * (not later)]
    assert value(panel, "Subsidies", "Change in rural regions") == approx(rural["OS"] - rural["AC"])
    assert subsidy_words(reform_of(hires))[1] in panel.message and "10% never start" in panel.message
    assert panel.report_parameters == "-p urban_rise 0.25"


def test_it_opens_on_the_stated_seats_and_stops_only_at_rungs():
    policies = compared(urban_rise=None, true_seats=[60, 50, 60, 60])
    panel = show.policy_dashboard(policies)
    assert panel.controls["seats"].options == (5, 10, 25) and "count" not in panel.controls
    assert panel.message.startswith("We reopen 10 seats.") and "urban_rise" not in panel.report_parameters
    assert value(panel, "No caps", PREFER) == approx(policies.table.loc["better off than under AC", "NC"])
    with pytest.raises(rm.InputError, match="seats"):
        panel.set(seats=11)


def test_money_stands_beside_utility_and_subsidies_are_never_mapped():
    policies = compared(urban_rise=0.25, money_per_util=1000, unit="euros", **LATER)
    panel, subsidy = show.policy_dashboard(policies), policies.subsidies["hills"]
    money, utility = re.search(r"is ([\d,.]+) euros \(([\d.]+) utility units\)", panel.message).groups()
    assert [float(money.replace(",", "")), float(utility)] == approx([1000 * subsidy, subsidy], rel=0.05)
    assert set(panel.table["unit"]) == {"applicants"}


def test_a_policy_with_no_answer_says_so():
    panel = show.policy_dashboard(compared(floors={"hills": 59}, caps="cut")).set(map="Flexible DA")
    assert panel.error is None and "no cut meets the floors" in json.dumps(charts(panel)[0])


def test_copied_code_gives_the_same_picture():
    names = {"policies": compared(**LATER)}
    panel = show.policy_dashboard(names["policies"]).set(seats=5, count="the match alone")
    exec(panel.python, names)
    assert frame(names["scenario"]) == frame(panel)
