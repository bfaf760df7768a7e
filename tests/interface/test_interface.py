"""A program written against a release keeps working in every later one."""

import json
from importlib import import_module

import pytest

import regmatch_lib as rm
from tests.interface.record import PAGE, RECORD, SECTIONS, breaks, interface, own_names, page

# What each package of the first release exported.
EXPORTS = json.loads(RECORD.with_name("exports.json").read_text(encoding="utf-8"))


def test_nothing_released_is_lost_and_everything_public_is_on_record():
    released, current = json.loads(RECORD.read_text(encoding="utf-8")), interface()
    assert breaks(released, current) == []
    assert current == released, "Run `make interface`."


def test_the_page_of_functions_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "Run `make interface`."


def test_the_top_level_has_the_names_of_its_packages():
    packages = [package for prefix, package in SECTIONS.values() if prefix == "rm"]
    assert sorted(rm.__all__) == sorted(["datasets", *(name for one in packages for name in own_names(one))])


@pytest.mark.parametrize("package", EXPORTS)
def test_every_released_name_imports_from_where_it_did(package):
    module = import_module(f"regmatch_lib.{package}")
    assert set(EXPORTS[package]) <= set(module.__all__) & set(dir(module))
    for name in EXPORTS[package]:
        assert getattr(module, name) is getattr(rm, name, getattr(module, name))
    with pytest.raises(AttributeError, match="no_such_name"):
        _ = module.no_such_name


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
