"""nbval runs each notebook as stored. These run it with other parameters, and with its solutions."""

import json
import re
from pathlib import Path

import nbformat
import papermill
import pytest

from tests.notebooks.refresh import NOTEBOOKS, WIDGET

PATHS = sorted(NOTEBOOKS.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)


def solutions(notebook):
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    folded = "".join(re.findall(r"<details>.*?</details>", prose, re.DOTALL))
    return re.findall(r"```python\n(.*?)```", folded, re.DOTALL)


def is_compared(cell):
    return "nbval-check-output" in cell.metadata.get("tags", [])


def text_of(cell):
    def text(output):
        return output.get("text") or output.data.get("text/markdown") or output.data["text/plain"]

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
def test_other_parameters_change_the_results_and_the_solutions_run(path, tmp_path):
    values = json.loads((Path(__file__).parent / "other_values" / f"{path.stem}.json").read_text())
    assert values and set(values) <= set(papermill.inspect_notebook(path))
    stored = nbformat.read(path, 4)
    extended = nbformat.read(path, 4)
    extended.cells += [nbformat.v4.new_code_cell(code) for code in solutions(stored)]
    nbformat.write(extended, tmp_path / "in.ipynb")
    rerun = papermill.execute_notebook(tmp_path / "in.ipynb", None, values, cwd=NOTEBOOKS, progress_bar=False)
    assert headlines(rerun) != headlines(stored)
