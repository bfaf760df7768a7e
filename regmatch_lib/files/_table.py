"""The one way in for users' tables: find each in a folder or workbook, and read its columns."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import Array, listed
from regmatch_lib.files._cells import (
    HEADER_SEARCH_ROWS,
    MERGED_NUMBER,
    UNCALCULATED,
    Cell,
    Grid,
    Workbook,
    cell_text,
    read_csv_grid,
    readable,
)
from regmatch_lib.files._text import (
    SPREADSHEET_ERROR,
    could_be_a_name,
    heading_key,
    hints_at_total,
    is_total,
    parse_number,
    plain_characters,
    reads_either_way,
    shown_mark,
    unprotect,
)

# ---- Where tables are kept: a folder of files, a workbook of sheets, or a single table.


PathLike = str | os.PathLike[str]
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
UNREAD_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
UNFINISHED = "unfinished_write"  # a subfolder that exists only while a folder's tables are being replaced


@dataclass(frozen=True)
class Source:
    """The tables at a path. `name in source` says whether one is there."""

    path: Path
    entries: dict[str, list[str]]  # the file or sheet names that go by each table name
    encoding: str | None
    decimal: str | None
    workbook: Workbook | None
    written: bool = False

    def __contains__(self, name: str) -> bool:
        return heading_key(name) in self.entries

    def only_table(self) -> str | None:
        """The name of the table if the path is one file with one table, whatever it is called."""
        return next(iter(self.entries)) if self.path.is_file() and len(self.entries) == 1 else None

    def lone_table(self, name: str, headings: Collection[str]) -> str:
        """What a file meant for the table `name` calls it: the one sheet with such headings will do."""
        if name in self or not self.workbook or self.only_table():
            return self.only_table() or name
        grids = {entry: self.grid(entry, headings) for entry in self.entries}
        fitting = [
            entry
            for entry, grid in grids.items()
            if grid.rows
            and any(sum(heading_key(text) in headings for text in row) > 1 for _, row in top_rows(grid))
        ]
        return fitting[0] if len(fitting) == 1 else name

    def table(
        self,
        name: str,
        *,
        labels: Sequence[str],
        numbers: Sequence[str] = (),
        optional: Sequence[str] = (),
        aliases: Aliases | None = None,
        allow_empty: bool = False,
    ) -> Table:
        """The table `name`, which must have the `labels` and `numbers` columns.

        `aliases` gives other accepted headings for a column. Columns not asked for are kept, in lower
        case with underscores for spaces.
        """
        grid = self.grid(name, heading_names([*labels, *numbers, *optional], aliases or {}))
        return find_table(
            grid,
            labels=labels,
            numbers=numbers,
            optional=optional,
            aliases=aliases,
            decimal=self.decimal,
            allow_empty=allow_empty,
        )

    def grid(self, name: str, headings: Collection[str]) -> Grid:
        return replace(self._grid(name, headings), written=self.written)

    def _grid(self, name: str, headings: Collection[str]) -> Grid:
        if name not in self:
            raise self.missing(name)
        entry, *others = self.entries[heading_key(name)]
        if others:
            raise InputError(f"{self.path} has both {entry!r} and {others[0]!r}. Keep one of them.")
        if self.workbook:
            return self.workbook.grid(entry)
        file = self.path / entry if self.path.is_dir() else self.path
        if not is_workbook(file):
            return read_csv_grid(file, headings, self.encoding)
        workbook = open_tables(file)
        return workbook.grid(workbook.lone_table(name, headings), headings)

    def missing(self, *names: str) -> InputError:
        """The error for a path that has none of the tables `names`."""
        for file in sorted(self.path.iterdir()) if self.path.is_dir() else [self.path]:
            if file.suffix.lower() in UNREAD_SUFFIXES and (
                file == self.path or heading_key(file.stem) in names
            ):
                return InputError(f"{file} is in a format that is not read. Save it as .xlsx.")
        if self.path.is_file() and not is_workbook(self.path):
            return InputError(
                f"{self.path} is a single table, but {names[0]!r} is needed too. Give its folder instead."
            )
        kind, suffix = ("sheet", "") if is_workbook(self.path) else ("file", ".csv")
        found = [entry for entries in self.entries.values() for entry in entries]
        present = ", ".join(found[:10]) + (" and more" if len(found) > 10 else "") or "no tables"
        wanted = " or ".join(name + suffix for name in names)
        return InputError(f"{self.path} has no {kind} named {wanted}. It has {present}.")


def unfinished_write(folder: Path) -> InputError:
    return InputError(
        f"{folder} is being written, or a write was cut short, so its tables may not belong together. "
        f"{folder / UNFINISHED} holds the old and new ones: put one set in place, then delete that folder."
    )


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"The path is {path!r}. Give the name of a folder or a file.")
    return Path(os.path.expanduser(path))


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOK_SUFFIXES and not path.is_dir()


def open_tables(path: PathLike, *, encoding: str | None = None, decimal: str | None = None) -> Source:
    """List the tables at `path`. `encoding` and `decimal` ('.' or ',') override what is detected."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}. Give '.' or ','.")
    path = as_path(path)
    with readable(path):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the spelling and the folder you are in.")
        if (path / UNFINISHED).exists():
            raise unfinished_write(path)
        workbook = Workbook(path) if is_workbook(path) else None
        if path.is_dir():
            files = [
                file
                for file in sorted(path.iterdir())
                if file.suffix.lower() in TEXT_SUFFIXES + WORKBOOK_SUFFIXES
            ]
            named = [(file.stem, file.name) for file in files]
        elif workbook:
            named = [(sheet, sheet) for sheet in workbook.sheets]
        else:
            named = [(path.stem, path.name)]
    entries: dict[str, list[str]] = {}
    for name, entry in named:
        entries.setdefault(heading_key(name), []).append(entry)
    return Source(path, entries, encoding, decimal, workbook)


# ---- A table with its header found, whose columns are read as labels or as numbers.


DASHES = ("-", "–", "—", "―", "−", "－")
MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Table:
    """Cells by column name. `rows` holds each row's number in the file, for messages."""

    place: str
    rows: list[int]
    columns: dict[str, list[Cell]]
    label_columns: Collection[str]
    delimiter: str | None
    decimal: str | None
    total_rows: Mapping[int, Mapping[str, Cell]] = field(default_factory=dict)  # those skipped by name
    written: bool = False
    wide: bool = False  # every column holds the same quantity

    def at(self, position: int) -> str:
        return f"{self.place}, row {self.rows[position]}"

    def error(self, position: int, cause: str) -> InputError:
        """An error that names the file and the row of the entry at `position`."""
        return InputError(f"{self.at(position)}: {cause}")

    def labels(self, column: str, *, empty: str | None = None) -> list[str]:
        """A column as text. An empty cell is an error unless `empty` stands in for it."""
        labels = []
        for position, cell in enumerate(self.columns[column]):
            text = cell_text(cell)
            if text in (UNCALCULATED, MERGED_NUMBER) or SPREADSHEET_ERROR.fullmatch(text):
                raise self.error(position, f"{column} is {text!r}, which is no name.")
            if text:
                labels.append(unprotect(text))
            elif empty is not None:
                labels.append(empty)
            else:
                raise self.error(position, f"{column} is empty. Fill it in or delete the row.")
        return labels

    def numbers(
        self,
        column: str,
        *,
        empty: float | None = None,
        dash: float | None = None,
        least: float = -math.inf,
        allow: Collection[float] = (),
    ) -> np.ndarray:
        """A column as floats that are at least `least`, and finite but for the infinities in `allow`.

        An empty cell is an error unless `empty` stands in for it; if that is NaN, so is 'NA'.
        A lone dash is an error unless `dash` stands in for it.
        """
        mark = self.decimal or self._decimal_mark(column)
        values = np.empty(len(self.rows))
        for position, cell in enumerate(self.columns[column]):
            value = parse_number(cell, mark) if isinstance(cell, str) else cell
            if value is None and dash is not None and cell in DASHES:
                value = dash
            elif value is None and empty is not None and _is_missing(cell, empty):
                value = empty
            elif value is None:
                raise self.error(position, _no_number(column, str(cell), mark))
            elif value < least or (math.isinf(value) and value not in allow):
                wanted = f"at least {least:g}" if value < least else "finite"
                raise self.error(position, f"{column} is {cell_text(cell)}, but must be {wanted}.")
            values[position] = value
        return values

    def require_unique(self, *columns: str) -> None:
        """Refuse two rows that agree in all of `columns`."""
        first_rows: dict[tuple[str, ...], int] = {}
        for position, key in enumerate(zip(*(self.labels(column) for column in columns))):
            first = first_rows.setdefault(key, position)
            if first != position:
                named = " with ".join(f"{column} {label!r}" for column, label in zip(columns, key))
                raise self.error(
                    position, f"{named} is a duplicate of row {self.rows[first]}. Keep one of them."
                )

    def require_one_spelling(self, column: str) -> None:
        """Refuse 'North' beside 'NORTH' in a column that no other table checks, such as regions."""
        labels = self.labels(column, empty="")
        spellings: dict[str, str] = {}
        for label in dict.fromkeys(labels):
            first = spellings.setdefault(heading_key(label).rstrip(".,;:"), label)
            if first != label:
                raise self.error(
                    labels.index(label),
                    f"{column} is {label!r}, but {first!r} in row {self.rows[labels.index(first)]}. "
                    "Spell them alike, or give them clearly different names.",
                )

    def entry(self, position: int, name: str, column: str) -> Table:
        """One cell of `column` as a table of its own, in which it is called `name`."""
        return replace(self, rows=[self.rows[position]], columns={name: [self.columns[column][position]]})

    def without(self, *positions: int) -> Table:
        kept = sorted(set(range(len(self.rows))) - set(positions))
        columns = {name: [cells[at] for at in kept] for name, cells in self.columns.items()}
        return replace(self, rows=[self.rows[at] for at in kept], columns=columns)

    @cached_property
    def _has_whole_number(self) -> bool:
        others = (cells for name, cells in self.columns.items() if name not in self.label_columns)
        return any(isinstance(cell, str) and cell.isdigit() for cells in others for cell in cells)

    @cached_property
    def _shown_mark(self) -> str | None:
        others = (cells for name, cells in self.columns.items() if name not in self.label_columns)
        marks = {shown_mark(cells) for cells in others} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _decimal_mark(self, column: str) -> str:
        """What the column shows, else what the table shows, else what its delimiter implies."""
        cells = self.columns[column]
        if mark := shown_mark(cells):
            return mark
        texts = [cell if isinstance(cell, str) else "" for cell in cells]
        unclear = [position for position, text in enumerate(texts) if reads_either_way(text)]
        if not unclear:
            return "."
        if self.wide and self._shown_mark:
            return self._shown_mark
        mark = self._shown_mark or "."
        decimals = [position for position in unclear if mark in plain_characters(texts[position])]
        thousands = sorted(set(unclear) - set(decimals))
        # Decimals are padded with zeros in every cell or in none, so 1.200 beside 850 is hardly 1.2.
        beside_whole = self._has_whole_number if self.wide else any(map(str.isdigit, texts))
        padded = [position for position in unclear if beside_whole and texts[position].endswith("0")]
        if against := sorted(set(padded) & set(decimals)):
            raise self._doubt(column, against[0])
        if not self._shown_mark:
            if self.delimiter != ",":
                raise self._doubt(column, (thousands or unclear)[0])
            if thousands and not padded:
                value = parse_number(texts[thousands[0]], mark)
                warn(f"{self._doubt(column, thousands[0])} It was read as {value:g}.")
        return mark

    def _doubt(self, column: str, position: int) -> InputError:
        text = str(self.columns[column][position])
        as_point, as_comma = (parse_number(text, mark) for mark in ".,")
        return self.error(
            position,
            f"{column} is {text!r}, which is {as_point:g} with decimal='.' and {as_comma:g} "
            "with decimal=','. Say which is meant.",
        )


def _is_missing(cell: Cell, empty: float) -> bool:
    return cell == "" or (math.isnan(empty) and str(cell).casefold() in ("na", "n/a", "nan", "-", "."))


def _no_number(column: str, text: str, mark: str) -> str:
    if not text:
        return f"{column} is empty. Write a number there."
    if text.endswith(("%", "％")):
        return f"{column} is {text!r}, but must be a plain number. Write the amount itself, not a percentage."
    if shown_mark([text]):
        return f"{column} is {text!r}, but this table's decimal mark is a {MARK_NAMES[mark]}. Use one mark."
    return f"{column} is {text!r}, which is not a number. Write it like 12 or -0.5."


def warn(message: str) -> None:
    warnings.warn(message, RegmatchWarning, stacklevel=3)


# ---- Find the header among a file's rows, and the table below it.


Aliases = Mapping[str, Sequence[str]]
FOOTNOTE = re.compile(r"```|# |※|\* |(sources?|notes?|出典|注|資料)\s*[:：]", re.IGNORECASE)


def heading_names(names: Sequence[str], aliases: Aliases) -> dict[str, str]:
    """The column name that each accepted heading key stands for."""
    other = {heading_key(alias): name for name in names for alias in aliases.get(name, ())}
    return other | {heading_key(name): name for name in names}


def top_rows(grid: Grid) -> Iterator[tuple[int, list[str]]]:
    """The rows that could be the header, as text."""
    if not grid.rows:
        raise InputError(f"{grid.place} is empty. It needs a header and a row for each entry.")
    for number, cells in islice(grid.rows.items(), HEADER_SEARCH_ROWS):
        yield number, [cell_text(cell) for cell in cells]


def closest_header(grid: Grid, required: Sequence[str], names: Mapping[str, str]) -> tuple[int, list[str]]:
    """The first row with the most required columns, and its column names."""

    def column_names(texts: list[str]) -> list[str]:
        keys = [heading_key(text) for text in texts]
        # An alias yields to the real name: beside `seats`, `capacity` is just another column.
        return [
            names[key]
            if key in names and (heading_key(names[key]) == key or heading_key(names[key]) not in keys)
            else key
            for key in keys
        ]

    def merit(row: tuple[int, list[str]]) -> tuple[int, int, bool]:
        return (
            len(set(required) & set(row[1])),
            len(set(names.values()) & set(row[1])),
            sum(map(bool, row[1])) > 1,
        )

    return max(((number, column_names(texts)) for number, texts in top_rows(grid)), key=merit)


def find_table(
    grid: Grid,
    *,
    labels: Sequence[str],
    numbers: Sequence[str] = (),
    optional: Sequence[str] = (),
    aliases: Aliases | None = None,
    decimal: str | None = None,
    allow_empty: bool = False,
    remedy: str = "",
) -> Table:
    """The table under the first row that names the `labels` and `numbers` columns.

    `remedy` ends the message about a missing column.
    """
    required, known = [*labels, *numbers], [*labels, *numbers, *optional]
    header_row, header = closest_header(grid, required, heading_names(known, aliases or {}))
    at_header = f"{grid.place}, row {header_row}"
    unknown = [name for name in header if name and name not in known]
    for name in known:
        if header.count(name) > 1:
            raise InputError(f"{at_header}: two columns are named {name!r}. Rename or delete one.")
        if name in required and name not in header:
            shown = ", ".join(repr(cell_text(cell)[:40]) for cell in grid.rows[header_row][:8] if cell != "")
            raise InputError(
                f"{at_header}: there is no column {name!r}. "
                f"The header needs {', '.join(required)}; it has {shown}. {remedy}".rstrip()
            )
        if name not in header and (close := get_close_matches(name, unknown, n=1, cutoff=0.8)):
            warn(f"{at_header}: the column {close[0]!r} is not read. Did you mean {name!r}?")
    table = table_below(grid, header_row, header, labels, decimal)
    if not table.rows and not allow_empty:
        raise InputError(f"{grid.place} has no rows below its header in row {header_row}.")
    return table


def table_below(
    grid: Grid, header_row: int, header: list[str], labels: Sequence[str], decimal: str | None
) -> Table:
    """The rows after the header, but for totals and footnotes. Columns named '' are left out."""
    label_positions = [header.index(name) for name in labels]
    named_width = max(position for position, cell in enumerate(grid.rows[header_row]) if cell != "") + 1
    rows: dict[int, list[Cell]] = {}
    totals = {}
    for number, cells in grid.rows.items():
        if number <= header_row:
            continue
        padded = cells + [""] * (len(header) - len(cells))
        for column, top in grid.merged.get(number, {}).items():
            if top > header_row and top in rows and column < len(header):
                # A name holds for every row it spans; a number could be each row's or their sum.
                shared = rows[top][column]
                padded[column] = shared if shared == "" or column in label_positions else MERGED_NUMBER
        if _is_footnote(cells):
            continue
        if total := _total_label(padded, label_positions):
            totals[number] = total, padded
            continue
        if grid.delimiter and len(cells) > len(header) and any(cells[named_width:]):
            raise InputError(
                f"{grid.place}, row {number}: there are {len(cells)} cells but the header has {len(header)}. "
                f"Put quotation marks around any name or number that contains {grid.delimiter!r}."
            )
        rows[number] = padded
    positions = {name: position for position, name in reversed(list(enumerate(header))) if name}
    columns = {name: [cells[positions[name]] for cells in rows.values()] for name in header if name}
    if doubtful := [total for total, _ in totals.values() if could_be_a_name(total)]:
        warn(f"{grid.place}: skipped {listed(doubtful)} as totals. Put ' before a name to keep its row.")
    skipped = {number: dict(zip(header, cells)) for number, (_, cells) in totals.items()}
    return Table(grid.place, list(rows), columns, labels, grid.delimiter, decimal, skipped, grid.written)


def _is_footnote(cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return len(filled) == 1 and bool(FOOTNOTE.match(str(filled[0])))


def _total_label(cells: list[Cell], label_positions: list[int]) -> str | None:
    labels = [cells[position] for position in label_positions]
    # With no label of its own, the word may stand in any column, such as that of a row number.
    candidates = cells if "" in labels else labels
    return next((cell for cell in candidates if isinstance(cell, str) and is_total(cell)), None)


# ---- Rows of totals that their name alone does not settle, told by whether they add up.


ROUNDING = 1e-3
KEEP = "Put ' before a name to keep its row."


def without_totals(table: Table, columns: Sequence[str]) -> Table:
    """Drop a first or last row such as 'All' if it is the sum of the rest in each of `columns`.

    A row that was skipped by its name, but is no such sum, may be a real one, and is warned of.
    """
    if table.written:
        return table
    for position in {0, len(table.rows) - 1} if len(table.rows) > 2 else ():
        names = (cell_text(table.columns[column][position]) for column in table.label_columns)
        if name := next(filter(hints_at_total, names), None):
            rest = table.without(position)
            if _adds_up({column: table.columns[column][position] for column in columns}, rest):
                warn(f"{table.at(position)}: skipped {name!r}, which is the sum of the other rows. {KEEP}")
                return rest
    if len(table.total_rows) == 1:  # several are subtotals, of rows that we cannot tell
        ((number, cells),) = table.total_rows.items()
        stated = {column: cells[column] for column in columns if cells[column] != ""}
        if stated and not _adds_up(stated, table):
            warn(
                f"{table.place}, row {number}: skipped a total that is not the sum of the other rows. {KEEP}"
            )
    return table


def _adds_up(totals: Mapping[str, Cell], table: Table) -> bool:
    def value(cell: Cell, mark: str) -> float:
        return (parse_number(cell, mark) or 0.0) if isinstance(cell, str) else cell

    def agrees(column: str, mark: str) -> bool:
        added = sum(value(cell, mark) for cell in table.columns[column])
        return math.isclose(value(totals[column], mark), added, rel_tol=ROUNDING)

    return any(all(agrees(column, mark) for column in totals) for mark in table.decimal or ".,")


# ---- Check that the labels of one table are those of another.


def positions(table: Table, column: str, known: Sequence[str], home: str) -> Array:
    """Where each label of `column` stands among `known`, the labels of the table named `home`."""
    return places_of(table, column, table.labels(column), known, home)


def places_of(table: Table, kind: str, labels: Sequence[str], known: Sequence[str], home: str) -> Array:
    """As `positions`, for `labels` that come one to a row of `table`."""
    places = {label: place for place, label in enumerate(known)}
    if strangers := [label for label in labels if label not in places]:
        raise table.error(labels.index(strangers[0]), disagreement(kind, strangers, known, home))
    return np.array([places[label] for label in labels], dtype=np.intp)


def disagreement(kind: str, strangers: Sequence[str], known: Sequence[str], home: str) -> str:
    first, *others = dict.fromkeys(strangers)
    more = f" Also unknown: {listed(others)}." if others else ""
    return f"the {kind} {first!r} is not in the {home} table. {_hint(first, known)}{more}"


def _hint(label: str, known: Sequence[str]) -> str:
    for name in known:
        if label.isdigit() and name.isdigit() and label.lstrip("0") == name.lstrip("0"):
            return f"Did you mean {name!r}? A spreadsheet drops leading zeros unless the column is text."
    by_key = {heading_key(name): name for name in known}
    if nearest := get_close_matches(heading_key(label), by_key, n=1, cutoff=0.5):
        return f"Did you mean {by_key[nearest[0]]!r}?"
    return f"Add it there, or use {listed(known)}."
