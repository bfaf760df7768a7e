"""How our errors look in a notebook."""

import nbformat
import papermill
import pytest

CELLS = [
    "import regmatch_lib as rm\nmarket = rm.Market([[1]], [5], [3], ['north'])",
    "goal = rm.Quotas(floors={'north': 4})\nrm.optimal_taxes(market, goal)",
    "print('not reached')",
]


def test_a_notebook_shows_the_message_and_the_line_and_still_fails(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in CELLS])
    nbformat.write(notebook, tmp_path / "in.ipynb")
    with pytest.raises(papermill.PapermillExecutionError) as failure:
        papermill.execute_notebook(
            tmp_path / "in.ipynb", None, kernel_name="python3", language="python", progress_bar=False
        )
    assert failure.value.ename == "InfeasibleError" and "north" in failure.value.evalue
    assert failure.value.traceback == [
        f"InfeasibleError: {failure.value.evalue}",
        "From line 2: rm.optimal_taxes(market, goal)",
    ]
