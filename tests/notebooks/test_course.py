"""What notebooks 00 to 04 and the lesson plans tell a class. Cells run here, without a kernel or plots."""

import ast
import io
import re
from contextlib import chdir, redirect_stdout
from functools import cache
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import regmatch_lib as rm
from tests.notebooks.refresh import NOTEBOOKS
from tests.notebooks.test_notebooks import solutions

PLOTS = re.compile(r"\b(show|figure)\.|\.plot\(")
QUICK = {"02": {"market_count": 1, "floor_count": 2}, "03": {"draws": 10}, "04": {"replications": 2}}


def printed(code, names):
    with redirect_stdout(io.StringIO()) as text, chdir(NOTEBOOKS):
        exec(code, names)
    return text.getvalue()


@cache
def run(number, **parameters):
    """The notebook's variables, with what it prints as `said` and its solutions' `answers`."""
    notebook = nbformat.read(next(NOTEBOOKS.glob(f"{number}_*.ipynb")), 4)
    names, said, checks, answers = {}, "", [], []
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "code":
            statements = map(ast.unparse, ast.parse(cell.source).body)
            said += "".join(printed(one, names) for one in statements if not PLOTS.search(one))
        if "parameters" in tags:
            names |= QUICK.get(number, {}) | parameters
        if "exercise" in tags:
            checks.append(cell.source.removeprefix("your_answer = ..."))
    for solution, check in zip(solutions(notebook), checks, strict=True):
        printed(solution, names)
        assert printed(check, names) == "Right!\n", solution
        answers.append(names["your_answer"])
        wrong = not answers[-1] if isinstance(answers[-1], bool) else 17
        assert printed(check, names | {"your_answer": wrong}).startswith("Hint: "), solution
        assert printed(check, names | {"your_answer": ...}) == ""
    assert checks
    return SimpleNamespace(**names, said=said, answers=answers)


# A notebook, a setting, what it then says, and what it says only by default.
REVERSALS = [
    ("00", {"rural_floor": 20}, "is already met", "is missed"),
    ("00", {"rural_floor": 45}, "Seat cuts fail here, but subsidies work", "Seat cuts: "),
    ("00", {"rural_floor": 50}, "Both policies fail", "Subsidies: "),
    ("01", {"urban_cap": 0.58, "rural_floor": 0.1, "scale": 2.0}, "It needs no tax", "meets the cap"),
    ("02", {"rural_floor": 0.25}, "meets these floors by itself", "misses its floor"),
    ("02", {"rural_floor": 0.46}, "Seat cuts: these floors are out of reach", "Seat cuts: a loss"),
    ("03", {"rural_floor": 0.2, "tohoku_rise": 0.0}, "lose 0 of welfare", "lose 101 of welfare"),
    ("03", {"rural_floor": 0.48}, "regional caps cannot meet the floors", "regional caps lose"),
    ("04", {"city_cap": 5, "delta": 6.0}, "No caps: 0 blocking pairs, and weakly", "not weakly"),
]


@pytest.mark.parametrize(("number", "setting", "then", "by_default"), REVERSALS)
def test_conclusions_follow_the_parameters(number, setting, then, by_default):
    usual, changed = run(number).said, run(number, **setting).said
    assert then in changed and then not in usual
    assert by_default in usual and by_default not in changed


def test_the_derivation_and_the_price_of_a_quota_hold():
    lesson = run("01")
    assert pytest.approx(2) == lesson.U + lesson.V
    assert 0.95 * lesson.tax < lesson.looser.welfare.total - lesson.best.welfare.total < lesson.tax
    paper = rm.optimal_taxes(*rm.datasets.example_1())
    assert lesson.best.taxes.tolist() == pytest.approx(paper.taxes.tolist())
    assert lesson.best.welfare.total == pytest.approx(1000 * paper.welfare.total)


def lesson_answers():
    """For each class, the answers that its plan gives in bold, in order."""
    start, taxes, policies, costs, people = map(run, ("00", "01", "02", "03", "04"))
    own = run("13")
    cut, subsidised = start.outcomes["Seat cuts"], start.outcomes["Subsidies"]
    whole, goal = (start.free.welfare.total - one.welfare.total for one in (cut, subsidised))
    moved = cut.regional_matches - start.free.regional_matches
    surplus = rm.Market.from_matches([[200]], [250], [300]).surplus.iloc[0, 0]
    two_doctors = people.cut.total_surplus, people.best.total_surplus
    in_city = [one.table["matches"][["Central", "Harbour"]].sum() for one in (people.rigid, people.flexible)]
    of_ten = -10 * moved["countryside"] / moved["city"]
    road = minimize_scalar(lambda trips: trips**2 + 4 * (10 - trips) ** 2).x
    return [
        [np.log(4), np.log(2), surplus, of_ten, whole, goal, taxes.tax, *start.answers, *taxes.answers],
        [120 * 2, 20 * 2 / 2, *policies.table["loss"][1:], costs.bill, *policies.answers, *costs.answers],
        [*two_doctors, people.plain.assignment["Dai"], *in_city, *people.answers],
        [*own.table.loc["first choices won"], *own.answers],
        [rm.Market.from_matches([[100]], [150], [150]).surplus.iloc[0, 0], 100_000 / 0.25],
        [whole, goal, whole - goal],
        [10, 6 + 6 * 4 / 12, 2 + 6 * 8 / 12],
        [],
        [1 / 0.8, 3, 5 - 3, road, 10 - road],
    ]


def test_the_lesson_plans_fill_their_time_and_give_the_right_answers():
    page = (NOTEBOOKS.parent / "docs/instructors.md").read_text(encoding="utf-8")
    plans = re.findall(r"^### Class.*?(?=^##)", page, re.DOTALL | re.MULTILINE)
    for plan, answers in zip(plans, lesson_answers(), strict=True):
        assert sum(map(int, re.findall(r"^- (\d+) min\.", plan, re.MULTILINE))) == 90
        for given, right in zip(re.findall(r"\*\*(.*?)\*\*", plan), answers, strict=True):
            if not isinstance(right, str | bool):
                right = f"{right:,.{len(given.partition('.')[2])}f}"
            assert given == str(right), plan
