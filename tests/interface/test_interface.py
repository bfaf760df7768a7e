"""A program written against a release keeps working in every later one."""

import json

import pytest

import regmatch_lib as rm
from tests.interface.record import PAGE, RECORD, SECTIONS, breaks, interface, page


def test_nothing_released_is_lost_and_everything_public_is_on_record():
    released, current = json.loads(RECORD.read_text(encoding="utf-8")), interface()
    assert breaks(released, current) == []
    assert current == released, "Run `make interface`."


def test_the_page_of_functions_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "Run `make interface`."


def test_the_top_level_has_the_names_of_its_packages():
    packages = [package for prefix, package in SECTIONS.values() if prefix == "rm"]
    assert sorted(rm.__all__) == sorted(["datasets", *(name for one in packages for name in one.__all__)])


@pytest.mark.parametrize(
    ("now", "faults"),
    [
        (["a", "b=1", "*", "c=2", "d=3"], []),
        (["a=0", "b=1", "c=2"], []),
        (["b=1", "a=0", "*", "c=2"], ["f() reordered its arguments"]),
        (["a", "*", "b=1", "c=2"], ["f() reordered its arguments"]),
        (["a", "b=1", "*", "c=5"], ["f() lost or changed c=2"]),
        (["a", "b=1", "*", "c=2", "d"], ["f() now needs d"]),
    ],
)
def test_breaking_changes_are_told_from_safe_ones(now, faults):
    assert breaks({"f()": ["a", "b=1", "*", "c=2"]}, {"f()": now}) == faults


def test_a_lost_name_or_attribute_is_a_break():
    assert breaks({"A": ["x", "y"], "B": []}, {"A": ["y", "z"]}) == ["A lost x", "B is gone"]
