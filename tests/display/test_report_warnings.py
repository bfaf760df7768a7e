"""A report's reader gets a warning's words, and whoever ran the command gets all of it."""

import nbformat

from regmatch_lib._core.errors import RegmatchWarning
from regmatch_lib._core.provenance import Note
from regmatch_lib.cli._page import page
from regmatch_lib.cli._warnings import warning_line, warnings_in


def test_advice_to_a_programmer_stays_off_the_page():
    note = Note("Few draws.", "Raise draws=.", serious=True)
    warned = [RegmatchWarning(note), UserWarning("My own.\n Pass it on.")]
    stderr = nbformat.v4.new_output("stream", name="stderr", text="".join(map(warning_line, warned)))
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(outputs=[stderr])])
    assert list(warnings_in(notebook)) == ["Few draws. Raise draws=.", "My own. Pass it on."]
    shown = page(notebook, "data", {})
    assert "Few draws." in shown and "My own. Pass it on." in shown and "Raise draws" not in shown
