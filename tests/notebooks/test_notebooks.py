"""nbval runs each notebook as stored. These run it with other parameters, and with its solutions."""

import json
import re
from itertools import takewhile
from pathlib import Path

import nbformat
import papermill
import pytest

from regmatch_lib.cli._page import page
from regmatch_lib.cli._report import _without_asides
from tests.notebooks.refresh import NOTEBOOKS, WIDGET, is_folded, leftover_widgets

PATHS = sorted(NOTEBOOKS.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
# Prose that follows an answer without giving it away, and so is not folded.
HARMLESS = (
    "Nobody has to be ordered",
    "That was one draw",
    "The standard errors so far",
    "Here are the taxed wages",
    "The side with the smaller number",
    "The government's bill is",
    "Move the sliders. They use",
)


def solutions(notebook):
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    folded = "".join(re.findall(r"<details>.*?</details>", prose, re.DOTALL))
    return re.findall(r"```python\n(.*?)```", folded, re.DOTALL)


def exercises(notebook):
    return [cell.source for cell in notebook.cells if "exercise" in cell.metadata.get("tags", [])]


def is_compared(cell):
    return "nbval-check-output" in cell.metadata.get("tags", [])


def text_of(cell):
    def text(output):
        return output.get("text") or output.data.get("text/markdown") or output.data.get("text/plain", "")

    return "".join(map(text, cell.outputs))


def headlines(notebook):
    return [text_of(cell) for cell in notebook.cells if is_compared(cell)]


@each_notebook
def test_is_stored_executed_small_and_readable_without_a_kernel(path):
    notebook, text = nbformat.read(path, 4), path.read_text(encoding="utf-8")
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert headlines(notebook) and all(headlines(notebook))
    assert "image/png" in text and WIDGET not in text
    assert path.stat().st_size < 700_000
    assert len(solutions(notebook)) >= (1 if path == PATHS[0] else 2)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", prose):
        assert (NOTEBOOKS / link).exists(), link


@each_notebook
def test_every_prediction_has_its_answer_and_its_explanation_folded(path):
    cells = nbformat.read(path, 4).cells
    asked = [at for at, cell in enumerate(cells) if re.search(r"^\*\*Predict", cell.source, re.MULTILINE)]
    assert asked
    for at in asked:
        code = list(takewhile(lambda cell: cell.cell_type == "code", cells[at + 1 :]))
        shown, prose = [cell for cell in code if cell.outputs], cells[at + 1 + len(code)].source
        assert shown or "check once you have" in cells[at].source, cells[at].source
        assert all(map(is_folded, shown)), cells[at].source
        assert prose.startswith(("<details>", "#", *HARMLESS)), prose
    for cell in filter(is_folded, cells):
        switch, *answer = cell.outputs
        assert answer and "regmatch-fold" in switch.data["text/html"], cell.source
        assert cell.metadata.jupyter.outputs_hidden


def test_the_game_of_01_comes_before_the_optimum():
    code = [cell.source for cell in nbformat.read(PATHS[1], 4).cells if cell.cell_type == "code"]
    before, game, _ = "".join(code).partition("show.tax_panel")
    assert game and "optimal_taxes" not in before and "quota_panel" not in before


@pytest.mark.parametrize("number", [7, 12])
def test_opens_on_its_brief_with_no_code_in_view(number):
    code = [cell for cell in nbformat.read(PATHS[number], 4).cells if cell.cell_type == "code"]
    first = next(at for at, cell in enumerate(code) if cell.outputs)
    assert "regmatch-brief" in code[first].outputs[0].data["text/html"]
    assert all(cell.metadata.jupyter.source_hidden for cell in code[: first + 1])


@pytest.mark.parametrize("number", [7, 8, 12])
def test_a_report_unfolds_the_evidence(number):
    notebook = _without_asides(nbformat.read(PATHS[number], 4))
    report, folded = page(notebook, "data", {}), [cell for cell in notebook.cells if is_folded(cell)]
    assert folded and "regmatch-fold" not in report and "<summary>Explanation" not in report
    for cell in folded:
        assert re.search("<table.*</table>", cell.outputs[1].data["text/html"], re.DOTALL)[0] in report
    explained = [cell.source.split("\n")[2] for cell in notebook.cells if cell.source.startswith("<details>")]
    assert all(" ".join(line.split()[:2]) in report for line in explained)


def test_a_widget_is_left_over_unless_a_still_picture_follows():
    widget, still = (
        nbformat.v4.new_output("display_data", data)
        for data in ({WIDGET: {"model_id": "1"}}, {"text/html": '<div class="regmatch-still">'})
    )
    outputs = {"bar": [widget], "panel": [widget, still], "bar and panel": [widget, widget, still]}
    cells = [nbformat.v4.new_code_cell(name, outputs=own) for name, own in outputs.items()]
    assert leftover_widgets(nbformat.v4.new_notebook(cells=cells)) == ["bar", "bar and panel"]


@each_notebook
def test_other_parameters_change_the_results_and_the_solutions_run(path, tmp_path):
    values = json.loads((Path(__file__).parent / "other_values" / f"{path.stem}.json").read_text())
    assert values and set(values) <= set(papermill.inspect_notebook(path))
    stored = nbformat.read(path, 4)
    extended = nbformat.read(path, 4)
    for solution, check in zip(solutions(stored), exercises(stored), strict=True):
        check = check.removeprefix("your_answer = ...\n")
        extended.cells += map(nbformat.v4.new_code_cell, (solution, check, f"your_answer = 17\n{check}"))
    nbformat.write(extended, tmp_path / "in.ipynb")
    rerun = papermill.execute_notebook(tmp_path / "in.ipynb", None, values, cwd=NOTEBOOKS, progress_bar=False)
    assert headlines(rerun) != headlines(stored)
    assert leftover_widgets(rerun) == []
    tried = [text_of(cell) for cell in rerun.cells[-3 * len(exercises(stored)) :]]
    assert all(re.fullmatch(r"Hint: .{30,}\n", said) for said in tried[2::3])
    if path.stem[:2] in ("07", "08", "12"):  # the others' solutions are checked on their default parameters
        assert set(tried[1::3]) == {"Right!\n"}
