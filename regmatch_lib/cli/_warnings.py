"""How warnings pass from a report's kernel to its page. The kernel is spared the page's slow imports."""

from __future__ import annotations

from typing import Any

from regmatch_lib._core.provenance import as_note

WARNING_PREFIX = "Warning: "


def warning_line(warning: object, *_: object) -> str:
    """How a report's kernel writes a warning: in full, and after a tab in its words for a reader."""
    own: tuple[object, ...] = getattr(warning, "args", ())
    note = as_note(own[0] if len(own) == 1 else warning)
    return WARNING_PREFIX + "\t".join(" ".join(text.split()) for text in (note, note.words)) + "\n"


def warnings_in(notebook: Any) -> dict[str, str]:
    """Each warning in full, and its words for a reader."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    lines = (
        line for output in outputs if output.get("name") == "stderr" for line in output.text.splitlines()
    )
    found = (line.partition(WARNING_PREFIX)[2].partition("\t") for line in lines)
    return {text: words or text for text, _, words in found if text}
