"""Shift-Tab teaches: every public name says what it takes and returns, and its example runs."""

import doctest
import inspect
import re
import shutil
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import regmatch_lib as rm
from regmatch_lib import display
from tests.interface.record import BUILT_BY_USERS, NOTEBOOKS, SECTIONS, _attributes, own_names

PUBLIC = {
    f"{package.__name__.rpartition('.')[2]}.{name}": getattr(package, name)
    for _, package in SECTIONS.values()
    for name in own_names(package)
}
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if name not in CLASSES}
MEMBERS = {
    f"{name}.{member}": getattr(kind, member, None)
    for name, kind in CLASSES.items()
    for member in _attributes(kind)
}
METHODS = {
    name: value for name, value in MEMBERS.items() if inspect.isfunction(value) or inspect.ismethod(value)
}
CALLED = (
    FUNCTIONS | METHODS | {name: kind for name, kind in CLASSES.items() if kind.__name__ in BUILT_BY_USERS}
)
EXAMPLES = {name: value for name, value in (PUBLIC | METHODS).items() if ">>>" in (value.__doc__ or "")}


def section(value, heading):
    found = re.search(
        rf"^{heading}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", inspect.getdoc(value) or "", re.M | re.S
    )
    return found[1] if found else ""


def entries(value, heading):
    lines = re.findall(r"^([*\w][*\w, ]*?)(?: :.*)?$", section(value, heading), re.M)
    return {name.strip("* ") for line in lines for name in line.split(",")}


@pytest.mark.parametrize("name", CALLED)
def test_a_call_explains_each_argument_and_what_it_returns(name):
    value = CALLED[name]
    signature = inspect.signature(value)
    arguments = {one.name: one for one in signature.parameters.values() if one.name != "self"}
    assert entries(value, "Parameters") == set(arguments)
    named = [one for one in arguments.values() if one.kind != one.VAR_KEYWORD]
    assert [one.name for one in named if re.fullmatch(r"Any( \| None)?", str(one.annotation))] == []
    assert inspect.isclass(value) or signature.return_annotation == "None" or section(value, "Returns")
    assert "seed" not in arguments or arguments["seed"].annotation == "Seed"


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_lists_its_attributes(name):
    kind = CLASSES[name]
    assert kind.__doc__
    # What a public base class lists need not be listed again.
    listed = [base for base in kind.__mro__ if base in CLASSES.values()]
    told = {one for base in listed for part in ("Attributes", "Parameters") for one in entries(base, part)}
    assert {one for one in _attributes(kind) if f"{name}.{one}" not in METHODS} <= told
    members = [MEMBERS[f"{name}.{one}"] for one in _attributes(kind)]
    assert [one for one in members if isinstance(one, property | cached_property) and not one.__doc__] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_an_example(name):
    assert name in EXAMPLES


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    text = inspect.getdoc(EXAMPLES[name])
    if "data/" in text:
        shutil.copytree(NOTEBOOKS.parent / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {"rm": rm, "show": display, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    pyplot.close("all")
    assert tried and not failed
