"""How results show themselves, as text and as HTML."""

from __future__ import annotations

import inspect
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import pandas as pd

from regmatch_lib._core.provenance import Method, Provenance, escaped, provenance_of, without_maths
from regmatch_lib._core.words import cell, typeset, worded
from regmatch_lib._core.words import number as number

_UNITS = ((1e9, "bn"), (1e6, "M"), (1e3, "k"))


def compact(value: float, digits: int = 3) -> str:
    """A number narrow enough to stand over a bar: 5,650,000 is 5.65M."""
    value = float(f"{value + 0.0:.{digits}g}")
    size, suffix = next((unit for unit in _UNITS if max(unit[0], 1e4) <= abs(value) < 1e12), (1.0, ""))
    return typeset(value / size, digits) + suffix


def precise(value: float) -> str:
    """A number for an error message, where two that differ must not look equal."""
    return f"{value + 0.0:,.10g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True, eq=False)
class Summary:
    """A title, a few small tables and closing notes. Tables are `worded`, and cut to `max_rows`."""

    title: str
    tables: Sequence[pd.DataFrame] = ()
    notes: Sequence[str] = ()
    max_rows: int | None = 20

    def text(self) -> str:
        with pd.option_context("display.unicode.east_asian_width", True):
            tables = [
                worded(table).table.to_string(float_format=cell, na_rep="", max_rows=self.max_rows)
                for table in self.tables
            ]
        return "\n\n".join(filter(None, [self.title, *tables, "\n".join(self.notes)]))

    def html(self) -> str:
        tables = [
            shown.with_tips(
                shown.table.to_html(float_format=cell, na_rep="", max_rows=self.max_rows, border=0)
            )
            for shown in map(worded, self.tables)
        ]
        notes = "<br>".join(map(escaped, self.notes))
        return f"<div><p><b>{escaped(self.title)}</b></p>{without_maths(''.join(tables))}<p>{notes}</p></div>"


class Summarised:
    """Display for anything that defines `_summary`. Declare the dataclass with `repr=False`."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return summary_of(self).text()

    def _repr_html_(self) -> str:
        return summary_of(self).html()


class Result(Summarised):
    """Something made from data. It sets `_provenance`, as a field or a property, and shows it unasked."""

    if TYPE_CHECKING:

        @property
        def _provenance(self) -> Provenance: ...

    @property
    def synthetic(self) -> bool:
        """Whether the data behind this are made up."""
        return self._provenance.synthetic

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know about the data or the method, such as a pseudo-count."""
        return self._provenance.notes


def summary_of(result: Summarised) -> Summary:
    """The summary, with the caveats of the data in its title and after its own notes."""
    summary, provenance = result._summary(), provenance_of(result)
    notes = list(dict.fromkeys((*summary.notes, *provenance.notes)))
    return replace(summary, title=provenance.titled(summary.title), notes=notes)


def plotted(name: str, *arguments: Any, **options: Any) -> Any:
    """Call a plot of `regmatch_lib.display`, which is loaded only now because it loads Matplotlib.

    A plot with no public name of its own is given with its module, as in "_estimates.plot_fit".
    """
    module, _, function = name.rpartition(".")
    home = f"regmatch_lib.display._plots.{module}" if module else "regmatch_lib.display"
    return getattr(import_module(home), function)(*arguments, **options)


_PARAMETERS = "\n\nParameters\n----------"
_ON_AXES = """
ax : Axes, optional
    Where to draw. By default, a new figure.

Returns
-------
Axes
    The Matplotlib axes drawn on."""


def plot_method(method: Method) -> Method:
    """Add `ax` and what is returned to a plot's docstring, after any parameters of its own."""
    own, *later = re.split(
        r"(?=\n\n(?:Raises|Warns|See Also|Examples)\n-)", inspect.cleandoc(method.__doc__ or "")
    )
    method.__doc__ = own + _PARAMETERS * (_PARAMETERS not in own) + _ON_AXES + "".join(later)
    return method
