"""What a reader must be told about the data behind a result, carried to everything derived from them.

A result keeps a `Provenance`. A table keeps the same in its `attrs`, which leaves its labels and its shape
alone.
"""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import wraps
from operator import itemgetter
from typing import Any, TypeVar

import pandas as pd

from regmatch_lib._core.words import Worded, cell, worded

SYNTHETIC = "synthetic data"

Labelled = TypeVar("Labelled", pd.DataFrame, pd.Series)
Method = TypeVar("Method", bound=Callable[..., Any])


class Note(str):
    """A caveat. As text it is what a programmer reads: the statement, and then any advice on what to set.

    A report shows only `words`, by default the statement, and among its warnings if the note is `serious`.
    """

    serious: bool
    words: str

    def __new__(cls, statement: str, advice: str = "", *, serious: bool, words: str = "") -> Note:
        note = super().__new__(cls, f"{statement} {advice}" if advice else statement)
        note.serious, note.words = serious, words or statement
        return note

    def __deepcopy__(self, memo: object) -> Note:
        return self  # pandas copies attrs deeply, which would otherwise go by way of __reduce__

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # so that a pickled table opens without this module


def as_note(note: object) -> Note:
    """Nobody has graded a user's own note, so it is a warning, word for word."""
    return note if isinstance(note, Note) else Note(str(note), serious=True)


@dataclass(frozen=True)
class Provenance:
    """Whether the data are made up, and caveats such as a pseudo-count. `a | b` holds those of both."""

    synthetic: bool = False
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(map(as_note, self.notes)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.synthetic, [(str(note), vars(note)) for note in self.notes])

    def __or__(self, other: Provenance) -> Provenance:
        notes = tuple(dict.fromkeys((*self.notes, *other.notes)))
        return Provenance(bool(self.synthetic or other.synthetic), notes)

    def noted(self, *notes: Note) -> Provenance:
        return self | Provenance(notes=notes)

    def titled(self, title: str) -> str:
        """The title of a table or figure, which must say so if the data are synthetic."""
        return f"{title} ({SYNTHETIC})" if self.synthetic and SYNTHETIC not in title else title

    def carry(self, table: Labelled) -> Labelled:
        """Put the caveats in the attrs of a new table, such as one of a market's or an outcome's parts."""
        if self.synthetic or self.notes:
            whole = self | provenance_of(table)
            table.attrs.update(synthetic=whole.synthetic, notes=whole.notes)
        return table

    def mark(self, table: Labelled, units: str = "") -> Labelled:
        """A table that is read as a result in itself: it shows in words, over its `units` and caveats."""
        if isinstance(table, pd.DataFrame):
            noted = DataFrame(table, copy=False)
            noted._units, noted._as_made = units, pd.DataFrame(table).copy(deep=False)
        elif self.synthetic or self.notes:
            noted = Series(table, copy=False)
        else:
            return table
        noted.attrs.update(table.attrs)
        return self.carry(noted)

    def headed(self, column: pd.Series) -> pd.Series:
        """A marked Series whose name says if it is synthetic, so that a file or a join says so too."""
        return self.mark(column.rename(self.titled(str(column.name))) if self.synthetic else column)


def _restored(synthetic: bool, notes: list[tuple[str, dict[str, Any]]]) -> Provenance:
    return Provenance(synthetic, tuple(Note(text, **grade) for text, grade in notes))


def provenance_of(*sources: object) -> Provenance:
    """The caveats of markets, results and tables, or of dicts of them. Anything else has none."""
    found = Provenance()
    for source in sources:
        if isinstance(source, pd.DataFrame | pd.Series):
            found |= Provenance(source.attrs.get("synthetic") is True, _notes_in(source.attrs.get("notes")))
        elif isinstance(source, Provenance):
            found |= source
        elif hasattr(source, "_provenance"):
            found |= source._provenance
        elif isinstance(source, Mapping) and not pd.api.types.is_scalar(next(iter(source.values()), 0)):
            found |= provenance_of(*source.values())
    return found


def _passing_on(give: Callable[[Provenance, Any], Any]) -> Callable[[Method], Method]:
    def decorate(method: Method) -> Method:
        @wraps(method)
        def with_caveats(self: Any, *arguments: Any, **options: Any) -> Any:
            table = method(self, *arguments, **options)
            return table if table is None else give(self._provenance, table)

        return with_caveats  # type: ignore[return-value]

    return decorate


# For a result's methods and properties that return a table.
carried, shown = _passing_on(Provenance.carry), _passing_on(Provenance.mark)


def escaped(text: str) -> str:
    """Text that neither a browser nor MathJax will interpret."""
    return without_maths(html.escape(text))


def without_maths(markup: str) -> str:
    # MathJax pairs dollar signs only within one text node.
    return markup.replace("$", "<span>$</span>")


def _notes_in(value: object) -> tuple[Note, ...]:
    """`attrs` is open to users, who may keep notes of their own there."""
    return tuple(map(as_note, value)) if isinstance(value, tuple | list) else ()


def _footer(table: pd.DataFrame | pd.Series) -> list[str]:
    provenance = provenance_of(table)
    # Where the columns say which figures are synthetic, a footer would say it of the others too.
    headed = table.ndim == 2 and SYNTHETIC in table.columns.get_level_values(-1)
    return [f"From {SYNTHETIC}."] * (provenance.synthetic and not headed) + list(provenance.notes)


def _sensible_digits() -> AbstractContextManager[Any]:
    """Four significant digits, unless the user has told pandas how to show numbers."""
    if pd.get_option("display.float_format") is None and pd.get_option("display.precision") == 6:
        return pd.option_context("display.float_format", lambda value: f" {cell(value)}")
    return nullcontext()


class _AsPandas(type):
    """A class that passes for its base, since `pandas.testing` compares the classes of two tables."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, cls.__bases__)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.__base__

    __hash__ = type.__hash__


def _as_plain(table: Labelled, kind: type) -> tuple[Any, ...]:
    """What to pickle: pandas' own table, so that a saved one opens without this module."""
    plain = kind(table, copy=False)
    plain.attrs = table.attrs
    return itemgetter(0), ((plain,),)


class DataFrame(pd.DataFrame, metaclass=_AsPandas):
    """Pandas' own in all but its display, and named so that messages about its type read the same.

    It shows in words only as we made it. Once changed or derived, it prints as pandas does, over its caveats.
    """

    # Pandas passes neither on to a derived table.
    _units = ""
    _as_made: pd.DataFrame | None = None

    @property
    def _constructor(self) -> type:
        return DataFrame

    def __reduce__(self) -> tuple[Any, ...]:
        return _as_plain(self, pd.DataFrame)

    def __repr__(self) -> str:
        shown, digits, lines = self._display()
        with digits:
            return "\n".join([repr(shown.table), *lines])

    def _repr_html_(self) -> str | None:
        shown, digits, lines = self._display()
        with digits:
            table = shown.table._repr_html_()
        footer = "<br>".join(map(escaped, lines))
        return table and shown.with_tips(table) + f"<p><small>{footer}</small></p>" * bool(footer)

    def _display(self) -> tuple[Worded, AbstractContextManager[Any], list[str]]:
        """The table to show, the setting of its digits, and the lines under it."""
        if self._as_made is None or not self._as_made.equals(self):
            return Worded(pd.DataFrame(self), {}), nullcontext(), _footer(self)
        shown = worded(self)
        return shown, _sensible_digits(), [*filter(None, [self._units]), *shown.policy_keys(), *_footer(self)]


class Series(pd.Series, metaclass=_AsPandas):
    """Prints as pandas does, over its caveats."""

    @property
    def _constructor(self) -> type:
        return Series

    @property
    def _constructor_expanddim(self) -> type:
        return DataFrame

    def __reduce__(self) -> tuple[Any, ...]:
        return _as_plain(self, pd.Series)

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *_footer(self)])
