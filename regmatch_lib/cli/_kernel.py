"""Runs in the kernel of a report or the site: pictures describe themselves, and panels work without it."""

from __future__ import annotations

import html
from typing import Any

from IPython.display import display
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from regmatch_lib._core.summary import number
from regmatch_lib.display import Panel, panel_html

# Every combination is solved in advance, and the dashboard's own choice would take minutes.
_DASHBOARD = {"floors": [90, 100, 110, 120], "cut": [0, 10, 20, 30, 40]}
_MOST_BARS = 16


def prepare(shell: Any) -> None:
    formats = shell.display_formatter
    formats.formatters["text/plain"].for_type(Figure, lambda figure, page, _: page.text(described(figure)))
    formats.ipython_display_formatter.for_type(Panel, _show_saved)


def described(figure: Figure) -> str:
    """Each chart's title, axes and key, and the values of its bars if they are few."""
    parts = []
    for ax in figure.axes:
        parts += [ax.get_title(), ax.get_xlabel() and f"Across: {ax.get_xlabel()}"]
        parts.append(ax.get_ylabel() and f"Up: {ax.get_ylabel()}")
        if legend := ax.get_legend():
            parts.append("Key: " + "; ".join(text.get_text() for text in legend.get_texts()))
        for bars in (one for one in ax.containers if isinstance(one, BarContainer)):
            ticks = ax.get_xticklabels() if bars.orientation == "vertical" else ax.get_yticklabels()
            values: Any = bars.datavalues
            if len(ticks) == len(values) <= _MOST_BARS:
                parts.append(", ".join(f"{at.get_text()} {number(v, 3)}" for at, v in zip(ticks, values)))
    return " ".join(". ".join(filter(None, parts)).split()) + "."


def _show_saved(panel: Panel) -> None:
    values = _DASHBOARD if _DASHBOARD.keys() <= panel.controls.keys() else None
    fragment = panel_html(panel, values, fragment=True)
    display(
        {"text/html": fragment.replace('alt="The panel"', f'alt="{html.escape(panel.message)}"')}, raw=True
    )
