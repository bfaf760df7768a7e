"""Tables with a row for each observation: one checker for DataFrames, and one reader that brings it files.

A subject describes each of its tables by a `Layout`. Its reader takes the cells with `read_tidy`, and has
them checked as a user's DataFrames would be, inside `faults_placed`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, listed, quoted, require_type, unknown_label
from regmatch_lib._core.provenance import Note
from regmatch_lib.files._layout import Aliases, closest_header, find_table, heading_names, top_rows
from regmatch_lib.files._source import Source
from regmatch_lib.files._table import COUNTS, KEEP, PLACES, Table, disagreement, warn
from regmatch_lib.files._text import heading_key, is_dash, is_ditto, means_none
from regmatch_lib.files._totals import absurd_counts, is_number, without_totals
from regmatch_lib.places import NAMES, YEAR_WANTED, find_prefecture, parse_year

# A DataFrame, or what makes one: a dict of columns, or a list of rows as dicts.
TidyTable: TypeAlias = pd.DataFrame | Mapping[str, Any] | list[Any]
# {our column: your heading}, or {table: {our column: your heading}}.
Headings: TypeAlias = Mapping[str, Hashable | Mapping[str, Hashable]]

Made = TypeVar("Made")

READING = ContextVar("reading", default=False)  # the tables being checked come from files
FLAG_WORDS = {"1": True, "1.0": True, "true": True, "yes": True}
FLAG_WORDS |= {"0": False, "0.0": False, "false": False, "no": False}


class Number(NamedTuple):
    """What a column of finite numbers may hold."""

    allowed: Callable[[Array], Array]
    wanted: str
    whole: bool = False
    dash: float | None = None  # what a dash stands for in a file


class RowError(InputError):
    """A fault in one row, which `faults_placed` reports again with its file and line."""

    table: str
    cause: str
    rows: list[int]  # the row's position, and then that of any row which it repeats


def _in_row(numbers: list[int], cause: str) -> str:
    return f"row {numbers[0]}: {cause}" + "".join(f" It is a duplicate of row {at}." for at in numbers[1:])


def for_each(values: pd.Series, function: Callable[[Any], Any]) -> pd.Series:
    """`function` of each value, called once for each distinct one."""
    codes, distinct = pd.factorize(values)
    results = np.array([*map(function, distinct), function(None)], object)
    return pd.Series(results[codes], values.index)


@dataclass(frozen=True)
class Layout:
    """A table's columns. Those that are not `numbers`, `flags` or the year hold names.

    The checks take tables indexed by each row's position as it was given.
    """

    name: str
    keys: tuple[str, ...]  # together, they name a row
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    either: tuple[str, ...] = ()  # optional columns of which one is required, and the others are not read
    numbers: Mapping[str, Number] = field(default_factory=dict)
    flags: tuple[str, ...] = ()
    may_be_empty: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.keys + self.required + self.optional))

    def settled(self, present: Collection[str], mapped: Collection[str]) -> Layout:
        """With one of `either` required: the first that the user mapped, or else the first that is there."""
        if not self.either:
            return self
        found = [column for among in (mapped, present) for column in self.either if column in among]
        optional = tuple(column for column in self.optional if column not in self.either)
        return replace(self, required=(*self.required, [*found, self.either[-1]][0]), optional=optional)

    def _free(self, taken: Collection[Hashable]) -> list[str]:
        """Our columns, but for optional ones whose name the user has given another meaning."""
        return [ours for ours in self.columns if ours in (*self.required, *self.either) or ours not in taken]

    def frame(self, given: Any, reader: str) -> pd.DataFrame:
        """What the user gave as a DataFrame, with any named index among its columns."""
        if not isinstance(given, pd.DataFrame | pd.Series | Mapping | list):
            kind = type(given).__name__
            raise InputError(f"{self.name} is a {kind}, not a DataFrame. Files go to {reader}.")
        try:
            frame = pd.DataFrame(dict(given) if isinstance(given, pd.Series | Mapping) else given)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name} is not a table: {error}.") from None
        if frame.empty:
            raise InputError(f"{self.name} has no rows.")
        named = [level for level in frame.index.names if level is not None and level not in frame]
        return (frame.reset_index(named) if named else frame).reset_index(drop=True)

    def selected(
        self, frame: pd.DataFrame, headings: Mapping[str, Any] | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Our columns under our names, and the other columns. Give `headings` if the user can."""
        taken = {ours: theirs for ours, theirs in (headings or {}).items() if theirs in frame}
        sources = {ours: ours for ours in self._free(taken.values()) if ours in frame} | taken
        layout = self.settled(sources, taken)
        sources = {ours: sources[ours] for ours in self.columns if ours in sources and ours in layout.columns}
        if missing := [column for column in layout.required if column not in sources]:
            raise self.no_column(missing, frame, mappable=headings is not None)
        if twice := [theirs for theirs in sources.values() if list(frame.columns).count(theirs) > 1]:
            raise InputError(f"{self.name} has two columns named {quoted(twice[0])}. Rename or delete one.")
        unused = [heading not in (*sources.values(), *self.columns) for heading in frame]
        others = frame.loc[:, unused & ~frame.columns.duplicated(keep=False)]
        return pd.DataFrame({ours: frame[theirs] for ours, theirs in sources.items()}), others

    def no_column(self, missing: list[str], present: Iterable[Hashable], *, mappable: bool) -> InputError:
        remedy = f", or say what it is called: columns={{{missing[0]!r}: 'your heading'}}" * mappable
        either = f" Any one of {listed(self.either)} will do." if set(self.either) & set(missing) else ""
        lack = f"{self.name} has no column {listed(missing)}; it has {listed(present, 12)}."
        return InputError(f"{lack} Add it{remedy}.{either}")

    def typed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Each column checked and converted. The year comes first, since it helps to name a row."""
        table = table.copy()
        for column in sorted(table, key=lambda column: column != "year"):
            table[column] = self._typed(table, column)
        return table

    def _typed(self, table: pd.DataFrame, column: str) -> Any:
        values, may_be_empty = table[column], column in self.may_be_empty
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        if column == "year":
            years = for_each(values, parse_year)
            self.require(table, column, years.notna(), YEAR_WANTED)
            return years.astype(int)
        if column in self.numbers:
            rule = self.numbers[column]
            numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
            none = np.isnan(numbers) & may_be_empty
            none[none] = [means_none(value) for value in values[none]]
            self.require(table, column, none | (np.isfinite(numbers) & rule.allowed(numbers)), rule.wanted)
            return numbers.astype(np.int64) if rule.whole and not none.any() else numbers
        if column in self.flags:
            unsaid = False if may_be_empty else None
            flags = for_each(
                values, lambda flag: unsaid if means_none(flag) else FLAG_WORDS.get(str(flag).lower())
            )
            self.require(table, column, flags.notna(), "1 or 0 (or yes or no, true or false)")
            return flags.astype(bool)
        filled = values.notna() & ~values.isin([""])
        self.require(table, column, filled | may_be_empty, "filled in")
        return values.astype(object).where(filled, None) if may_be_empty else values

    def doubts(self, table: pd.DataFrame) -> list[Note]:
        """Warn of absurd counts in a typed table with a row for each name, and return those warnings.

        A user's DataFrame, unlike a file, is never changed on a guess, so its totals and dittos get one too.
        """
        key, counts = self.keys[0], [column for column in COUNTS if column in table]
        if not READING.get():
            columns = {name: table[name].astype(str).tolist() for name in self.keys if name in table}
            columns |= {name: table[name].astype(float).tolist() for name in counts}
            cells = Table(self.name, (table.index + 1).tolist(), columns, [key], None, None, skips=False)
            without_totals(cells, counts, keys=[key], within=["year"] * ("year" in table)).tell_doubts()
            for place in table.filter(PLACES):
                if marks := [name for name in table[place].unique() if is_ditto(str(name))]:
                    warn(f"{self.name}: the {place} {listed(marks)} was read as a name, not as a ditto mark.")
        notes: list[Note] = []
        for column in [column for column in counts if column in (*self.required, "true_seats")]:
            # True seats may be given for a few programs only, and are seats for the rest.
            values = table[column].astype(float).fillna(table[counts[0]]).to_numpy()
            notes = notes or absurd_counts(self.name, column, table[key].tolist(), values)
        return notes

    def row_name(self, row: pd.Series) -> str:
        names = [key for key in self.keys if key != "year" and not _is_empty(row[key])]
        when = f" in {row['year']}" if names and isinstance(row.get("year"), int) else ""
        return " and ".join(f"the {key} {quoted(row[key])}" for key in names) + when

    def refuse(
        self, table: pd.DataFrame, wrong: Any, cause: Callable[[Any], str], *, repeats: bool = False
    ) -> None:
        """Raise for the first row that is `wrong`, if any is. `cause` is given that row."""
        if not (wrong := np.asarray(wrong, bool)).any():
            return
        at = table.index[wrong.argmax()]
        row, rows = table.astype(object).loc[at], [at]
        if repeats:
            keys = table.filter(self.keys)
            rows.append((keys == keys.loc[at]).all(axis=1).idxmax())
        subject = f"for {name}, " if (name := self.row_name(row)) else ""
        few = table.loc[wrong, self.keys[0]].unique().tolist() if self.keys[0] in table else []
        named = f" They are those of {listed(few, 4)}." if few[1:] else ""
        others = f" In all, {wrong.sum():,} rows have this fault.{named}" if wrong.sum() > 1 else ""
        text = f"{subject}{cause(row)}{others}"
        error = RowError(f"{self.name}, {_in_row([at + 1 for at in rows], text)}")
        error.table, error.cause, error.rows = self.name, text, rows
        raise error

    def require(self, table: pd.DataFrame, column: str, fine: Any, wanted: str) -> None:
        def cause(row: pd.Series) -> str:
            shown = f"{row[column]:.10g}" if isinstance(row[column], float) else quoted(row[column])
            return f"{column} is {'empty' if _is_empty(row[column]) else shown}, but must be {wanted}."

        self.refuse(table, ~np.asarray(fine, bool), cause)

    def require_distinct(self, table: pd.DataFrame) -> None:
        advice = "Keep one, or add them up" + ("." if "year" in table else ", or add a year column.")
        repeated = table.filter(self.keys).duplicated()
        self.refuse(table, repeated, lambda row: f"there is an earlier row too. {advice}", repeats=True)

    def require_known(self, table: pd.DataFrame, column: str, known: pd.Series, home: str) -> None:
        """Refuse a name that is not among those `known` from the table `home`."""
        strange = table[column].notna() & ~table[column].isin(known)

        def cause(row: pd.Series) -> str:
            strangers, names = table[column][strange].unique().tolist(), known.unique().tolist()
            if all(isinstance(name, str | date) for name in (*strangers, *names)):
                return disagreement(column, list(map(str, strangers)), list(map(str, names)), home)
            return str(unknown_label(column, str(known.name), row[column], names))

        self.refuse(table, strange, cause)

    def prefectures(self, table: pd.DataFrame, column: str, abroad: Any = False, remedy: str = "") -> list:
        """A column's prefectures in English. Rows that may be `abroad` keep any other name."""
        names = for_each(table[column], find_prefecture)
        self.refuse(
            table,
            names.isna() & ~np.asarray(abroad),
            lambda row: f"{unknown_label(column, 'prefecture', row[column], NAMES)}{remedy}",
        )
        return names.where(names.notna(), table[column]).tolist()


def _is_empty(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and (pd.isna(value) or value == "")


def headings_by_table(columns: Any, layouts: Mapping[str, Layout]) -> dict[str, dict[str, Any]]:
    """The user's heading for each of our columns, by table. An entry under a table's name is for it alone."""
    columns = {} if columns is None else columns
    require_type("columns", columns, Mapping, "be a dict, such as {'seats': 'capacity'}")
    shared = {ours: theirs for ours, theirs in columns.items() if not isinstance(theirs, Mapping)}
    known = [column for layout in layouts.values() for column in layout.columns]
    for name, entry in columns.items():
        if name not in shared and name not in layouts:
            raise unknown_label("columns", "table", name, layouts)
        allowed = known if name in shared else layouts[name].columns
        for ours in [name] if name in shared else entry:
            if ours not in allowed:
                error = unknown_label("columns", "column", ours, allowed)
                raise InputError(f"{error} The keys are regmatch's names, and the values are your headings.")
    return {
        name: {ours: theirs for ours, theirs in shared.items() if ours in layout.columns}
        | dict({} if name in shared else columns.get(name, {}))
        for name, layout in layouts.items()
    }


def require_mapped(headings: Mapping[str, Mapping[str, Any]], found: Collection[tuple[str, Any]]) -> None:
    """Refuse a mapping that no table used: an optional column would be left out in silence."""
    for mapping in headings.values():
        for ours, theirs in mapping.items():
            if (ours, theirs) not in found:
                raise InputError(f"columns maps {ours!r} to {quoted(theirs)}, but there is no such column.")


# ---- From files.


class TidyFile(NamedTuple):
    table: Table
    keys: dict[str, str]  # what `table` calls each of our columns that it has
    frame: pd.DataFrame  # those columns under our names, as text or numbers and not yet checked
    written: dict[str, str]  # the headings as they are spelt, by key
    mapped: list[tuple[str, Any]]  # those of the user's headings that it has, each after our name

    def others(self, layout: Layout) -> pd.DataFrame:
        """The user's own columns, under their own headings."""
        own = [key for key in self.table.columns if key not in (*self.keys.values(), *layout.columns)]
        return pd.DataFrame({self.written.get(key, key): _own_column(self.table, key) for key in own})


def read_tidy(
    source: Source,
    layout: Layout,
    headings: Mapping[str, Any],
    aliases: Aliases | None = None,
    known: Mapping[str, Collection[str]] | None = None,
    *,
    tell: bool = True,
) -> TidyFile:
    """A table's cells. The user's `headings` come before our names, and those before their `aliases`.

    `known` has the names that other tables give for a column. Unless it is to `tell` the table's doubts
    of totals, `built` must.
    """
    theirs = {ours: heading_key(str(heading)) for ours, heading in headings.items()}
    aliases = aliases or {}
    spellings = heading_names([*layout.columns, *theirs.values()], aliases)
    grid = source.grid(layout.name, spellings)
    # A row with one cell is a title, and one with numbers an entry, which may be spelt like a heading.
    header = closest_header(grid, list(spellings.values()), spellings)[0]
    rows = [
        texts
        for number, texts in top_rows(grid)
        if number == header
        or (sum(map(bool, texts)) > 1 and (number < header or not any(map(is_number, texts))))
    ]
    written = {heading_key(text): text for texts in reversed(rows) for text in texts}
    # A heading given for every table may be in only some of them.
    theirs = {ours: key for ours, key in theirs.items() if key in written}
    keys = {ours: ours for ours in layout._free(theirs.values())} | theirs
    for ours in layout.required:  # one column may serve twice, as a program and as its region
        found = [key for key in map(heading_key, (ours, *aliases.get(ours, ()))) if key in written]
        if ours not in theirs and found and set(found) <= set(theirs.values()):
            keys[ours] = found[0]
    present = [ours for ours, key in keys.items() if key in written]
    layout = layout.settled(present, theirs)
    # A column named as its table, such as matches, is what the table counts. It tells entries from notes.
    required = dict.fromkeys([*layout.required, *(ours for ours in present if ours == layout.name)])
    keys = {ours: keys.get(ours, ours) for ours in layout.columns if ours in keys or ours in required}
    labels = [ours for ours in required if ours != "year" and ours not in layout.numbers]
    table = find_table(
        grid,
        labels=list(dict.fromkeys(keys[ours] for ours in labels)),
        numbers=[keys[ours] for ours in required if ours not in labels],
        optional=[key for ours, key in keys.items() if ours not in required],
        aliases=aliases,
        decimal=source.decimal,
        remedy="Rename your columns, or give their headings, as in columns={'seats': 'capacity'}.",
        counts=bool(labels),
        roles={key: ours for ours, key in reversed(keys.items())},
        known_names={keys[ours]: names for ours, names in (known or {}).items()},
    )
    if tell:
        table.tell_doubts()
    keys = {ours: key for ours, key in keys.items() if key in table.columns}
    frame = pd.DataFrame({ours: _column(layout, table, ours, key) for ours, key in keys.items()})
    mapped = [(ours, headings[ours]) for ours, key in theirs.items() if key in table.columns]
    return TidyFile(table, keys, frame, written, mapped)


def _column(layout: Layout, table: Table, ours: str, key: str) -> Any:
    if ours not in layout.numbers:
        return table.labels(key, empty="")
    if ours not in layout.may_be_empty:
        return table.numbers(key, dash=layout.numbers[ours].dash)
    cells = table.columns[key]
    none = {cell for cell in set(cells) if means_none(cell) and not is_dash(str(cell))}
    emptied = replace(table, columns=table.columns | {key: ["" if cell in none else cell for cell in cells]})
    return emptied.numbers(key, empty=math.nan, dash=layout.numbers[ours].dash)


def _own_column(table: Table, key: str) -> Any:
    """Numbers if the column is all numbers. Anything else is passed on, since it must do no harm."""
    cells = table.columns[key]
    if not any(isinstance(cell, str) and re.match(r"0\d", cell) for cell in cells):
        with suppress(InputError):
            return table.numbers(key, empty=math.nan)
    # 1.234 may be a thousand times more, and nothing has settled which.
    return ["" if isinstance(cell, str) and re.search(r"\.\d{3}$", cell) else cell for cell in cells]


def built(
    source: Source, files: Mapping[str, TidyFile], make: Callable[[Mapping[str, TidyFile]], Made]
) -> Made:
    """What `make` gives for `files`. Rows that may be totals are entries, unless that cannot be so."""
    doubted = [name for file in files.values() for name in file.table.doubts]
    try:
        with faults_placed(source, files):
            made = make(files)
    except InputError:
        if not doubted:
            raise
        fewer = {}
        for name, file in files.items():
            totals = file.frame.filter(["school", "hospital", "program", "type"]).isin(doubted).any(axis=1)
            frame = file.frame[~totals].reset_index(drop=True)
            fewer[name] = file._replace(table=file.table.without(*np.flatnonzero(totals)), frame=frame)
        with faults_placed(source, fewer):
            made = make(fewer)
        cause = "which looks like a total, and cannot be an entry"
        warn(Note(f"{source.path}: skipped {listed(dict.fromkeys(doubted))}, {cause}.", KEEP, serious=True))
        return made
    # A name that has matches is judged by those.
    matched = set(files["matches"].frame.filter(["school", "hospital"]).stack()) if "matches" in files else ()
    for name, file in files.items():
        file.table.tell_doubts(() if name == "matches" else matched)
    return made


@contextmanager
def faults_placed(source: Source, files: Mapping[str, TidyFile]) -> Iterator[None]:
    """Name the file and the line of a fault that the checks find in one row, and the path of any other."""
    token = READING.set(True)
    try:
        yield
    except RowError as error:
        table = files[error.table].table
        lines = [table.rows[at] for at in error.rows]
        raise InputError(f"{table.place}, {_in_row(lines, error.cause)}") from None
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from None
    finally:
        READING.reset(token)
