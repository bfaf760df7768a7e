"""A brief and its evidence, and how they show themselves as text and on a page."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from regmatch_lib._core.provenance import Provenance, escaped, without_maths
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.briefs._words import amount, joined

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DO, WHERE, COST = "What to do", "Where", "What it costs"
WHO, SURE, OVERTURN = "Who gains and loses", "How sure we are", "What would overturn it"
RIVAL = "A better algorithm instead"

# Styles stand on the elements, because Jupyter strips style sheets from a notebook that it does not trust.
_ROWS = "max-height: 31em; overflow: auto; width: fit-content; max-width: 100%"
_LAYOUT = "display: flex; flex-wrap: wrap; gap: 0 24px; align-items: flex-start"
_WARNING = (
    "margin: 0; padding: 2px 10px; border-left: 4px solid #e69f00; "
    "background: #fff4d6; color: #222; font-size: 0.92em"
)


@dataclass(frozen=True, eq=False)
class Picture:
    """A number for each region: on Japan's map if they are its prefectures, and otherwise as bars."""

    values: pd.Series
    title: str
    label: str
    framed: tuple = ()

    def plot(self, ax: Axes | None) -> Axes:
        return plotted("_brief.plot_by_region", self.values, self.title, self.label, self.framed, ax=ax)

    @property
    def words(self) -> str:
        """For those who cannot see it."""
        shown = self.values[self.values.fillna(0) != 0]
        ranked = shown.iloc[(-shown.abs()).argsort(kind="stable")]
        values = joined((f"{name} {amount(value)}" for name, value in ranked.items()), 16)
        return f"{self.title}, in {self.label}: {values or 'zero everywhere'}."

    @cached_property
    def html(self) -> str:
        address = plotted("_brief.picture_address", self.values, self.title, self.label, self.framed)
        return f'<img alt="{escape(self.words)}" width="560" style="max-width: 100%" src="{address}">'


@dataclass(frozen=True, repr=False, eq=False)
class Evidence(Result):
    """One finding behind a `Brief`, with the table that supports it. It displays itself.

    Attributes
    ----------
    finding : str
        What the table shows, in sentences computed from it.
    title : str
        What the table holds.
    table : DataFrame
        Text, rounded for reading, with units in its headings. The results themselves have every digit.
    synthetic : bool
        Whether the data are made up.
    notes : tuple of str
        The caveats of the data and the method.
    """

    finding: str
    title: str
    table: pd.DataFrame
    _provenance: Provenance
    _picture: Picture | None = None

    def __post_init__(self) -> None:
        self._provenance.carry(self.table)

    def _summary(self) -> Summary:
        return Summary(self._provenance.titled(self.title), [self.table], [self.finding], max_rows=None)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        flat = self.table.rename_axis(index=None, columns=self.table.index.name)
        with pd.option_context("display.max_colwidth", None):
            start, rest = without_maths(flat.to_html(border=0)).split(">", 1)
        caption = f'<caption style="caption-side: top; text-align: left"><b>{escaped(self._summary().title)}'
        table = f'<div class="rows" style="{_ROWS}">{start}>{caption}</b></caption>{rest}</div>'
        table *= bool(len(self.table))
        picture = self._picture.html if self._picture else ""
        return f'<div><p class="finding">{escaped(self.finding)}</p>{picture}{table}</div>'


@dataclass(frozen=True, repr=False, eq=False)
class Brief(Result):
    """The answer to a policy question, as `brief` writes it. In a notebook it shows itself with its picture.

    Attributes
    ----------
    headline : str
        The answer in a sentence.
    points : dict
        Sentences under these headings: "What to do", "Where", "What it costs", "Who gains and loses",
        "How sure we are", "What would overturn it" and "A better algorithm instead". Those that do not apply
        are left out.
    warnings : tuple of str
        Whatever undermines the answer, such as synthetic data or weak instruments.
    remarks : tuple of str
        The other notes on the data and the method, which leave the answer standing.
    evidence : dict
        An `Evidence` for each question that the results answer, such as "policies" and "regions".
    synthetic : bool
        Whether the data are made up.
    notes : tuple of str
        Every caveat of the data and the method, the harmless ones too.
    """

    headline: str
    points: dict[str, str]
    warnings: tuple[str, ...]
    evidence: dict[str, Evidence]
    _picture: Picture
    _provenance: Provenance
    _glossary: tuple[str, ...] = ()

    @property
    def remarks(self) -> tuple[str, ...]:
        """The notes on the data and the method that leave the answer standing."""
        return tuple(note.words for note in self._provenance.notes if not note.serious)

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the brief's picture: the subsidies and taxes, or the matches if there are none."""
        return self._picture.plot(ax)

    def _summary(self) -> Summary:
        lines = [f"Warning: {warning}" for warning in self.warnings]
        lines += [f"{heading}. {text}" for heading, text in self.points.items()]
        lines += self._glossary
        return Summary(
            self.headline, notes=[textwrap.fill(line, 110, subsequent_indent="  ") for line in lines]
        )

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        points = "".join(
            f'<p style="margin: 7px 0"><b>{heading}.</b> {escaped(text)}</p>'
            for heading, text in self.points.items()
        )
        glossary = f'<p style="margin: 4px 0; font-size: 0.85em">{escaped(" ".join(self._glossary))}</p>'
        return (
            '<div class="regmatch-brief"><p style="margin: 0 0 10px; font-size: 1.35em; line-height: 1.3">'
            f'<b>{escaped(self.headline)}</b></p><div style="{_LAYOUT}"><div style="flex: 3 1 420px">'
            f'<div class="warnings">{"".join(map(warning_html, self.warnings))}</div>{points}</div>'
            f'<div style="flex: 2 1 340px">{self._picture.html}{glossary}</div></div></div>'
        )


def warning_html(warning: str) -> str:
    return f'<p class="warning" style="{_WARNING}">{escaped(warning)}</p>'
