"""Progress says how much is left, and leaves nothing in a saved notebook."""

import time

import nbformat
from nbclient import NotebookClient

from regmatch_lib._core.parallel import progress_bar

SLOW_WORK = """import time
from regmatch_lib._core.parallel import progress_bar
with progress_bar("Work", total=4) as bar:
    time.sleep(1.05)
    bar.update()"""


def test_a_notebook_shows_progress_and_keeps_none_of_it():
    shown = []

    class Watching(NotebookClient):
        def process_message(self, message, *place):
            shown.append(message["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(message, *place)

    notebook = Watching(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(SLOW_WORK)])).execute()
    assert any(line.startswith("Work:  25%") and line.endswith("left") for line in shown)
    assert [output.get("data") for output in notebook.cells[0].outputs] == [{}]
    assert "widgets" not in notebook.metadata


def test_a_terminal_is_told_how_much_is_left(capsys):
    with progress_bar("Work", total=4) as bar:
        time.sleep(1.05)
        bar.update(3)
    assert "Work:  75%" in capsys.readouterr().err
