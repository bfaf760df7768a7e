"""A table with its header found, whose columns are read as labels or as numbers."""

import math
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import islice

import numpy as np

from regmatch_lib.files._grid import HEADER_SEARCH_ROWS, MERGED_NUMBER, UNCALCULATED, Cell, Grid, cell_text
from regmatch_lib.files._labels import SPREADSHEET_ERROR, could_be_a_name, heading_key, is_total, unprotect
from regmatch_lib.files._numbers import parse_number, plain_characters, reads_either_way, shown_mark
from regmatch_lib.model._errors import InputError, RegmatchWarning
from regmatch_lib.model._inputs import listed

Aliases = Mapping[str, Sequence[str]]
FOOTNOTE = re.compile(r"```|# |※|\* |(sources?|notes?|出典|注|資料)\s*[:：]", re.IGNORECASE)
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
    total_rows: Sequence[int] = ()

    def error(self, position: int, cause: str) -> InputError:
        """An error that names the file and the row of the entry at `position`."""
        return InputError(f"{self.place}, row {self.rows[position]}: {cause}")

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
        least: float = -math.inf,
        allow: Collection[float] = (),
    ) -> np.ndarray:
        """A column as floats that are at least `least`, and finite but for the infinities in `allow`.

        An empty cell is an error unless `empty` stands in for it; if that is NaN, so is 'NA'.
        """
        mark = self.decimal or self._decimal_mark(column)
        values = np.empty(len(self.rows))
        for position, cell in enumerate(self.columns[column]):
            value = parse_number(cell, mark) if isinstance(cell, str) else cell
            if value is None and empty is not None and _is_missing(cell, empty):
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

    def entry(self, position: int, name: str, column: str) -> "Table":
        """One cell of `column` as a table of its own, in which it is called `name`."""
        return replace(self, rows=[self.rows[position]], columns={name: [self.columns[column][position]]})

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
        if self._shown_mark:
            return self._shown_mark
        position = next((position for position in unclear if "," in plain_characters(texts[position])), None)
        if self.delimiter == "," and position is None:
            return "."
        position = unclear[0] if position is None else position
        as_point, as_comma = (parse_number(texts[position], mark) for mark in ".,")
        doubt = self.error(
            position,
            f"{column} is {texts[position]!r}, which is {as_point:g} with decimal='.' and {as_comma:g} "
            "with decimal=','. Say which is meant.",
        )
        if self.delimiter != ",":
            raise doubt
        # Decimals are padded with zeros in every cell or in none, so 1,200 beside 850 is in thousands.
        if not (any(map(str.isdigit, texts)) and any(texts[at].endswith("0") for at in unclear)):
            warn(f"{doubt} It was read as {as_point:g}.")
        return "."


def _is_missing(cell: Cell, empty: float) -> bool:
    return cell == "" or (math.isnan(empty) and str(cell).casefold() in ("na", "n/a", "nan", "-", "."))


def _no_number(column: str, text: str, mark: str) -> str:
    if not text:
        return f"{column} is empty. Write a number there."
    if shown_mark([text]):
        return f"{column} is {text!r}, but this table's decimal mark is a {MARK_NAMES[mark]}. Use one mark."
    return f"{column} is {text!r}, which is not a number. Write it like 12 or -0.5."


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
) -> Table:
    """The table under the first row that names the `labels` and `numbers` columns."""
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
                f"The header needs {', '.join(required)}; it has {shown}."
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
            totals[number] = total
            continue
        if grid.delimiter and len(cells) > len(header) and any(cells[named_width:]):
            raise InputError(
                f"{grid.place}, row {number}: there are {len(cells)} cells but the header has {len(header)}. "
                f"Put quotation marks around any name or number that contains {grid.delimiter!r}."
            )
        rows[number] = padded
    positions = {name: position for position, name in reversed(list(enumerate(header))) if name}
    columns = {name: [cells[positions[name]] for cells in rows.values()] for name in header if name}
    if doubtful := [total for total in totals.values() if could_be_a_name(total)]:
        warn(f"{grid.place}: skipped {listed(doubtful)} as totals. Put ' before a name to keep its row.")
    return Table(grid.place, list(rows), columns, labels, grid.delimiter, decimal, list(totals))


def _is_footnote(cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return len(filled) == 1 and bool(FOOTNOTE.match(str(filled[0])))


def _total_label(cells: list[Cell], label_positions: list[int]) -> str | None:
    labels = [cells[position] for position in label_positions]
    # With no label of its own, the word may stand in any column, such as that of a row number.
    candidates = cells if "" in labels else labels
    return next((cell for cell in candidates if isinstance(cell, str) and is_total(cell)), None)


def warn(message: str) -> None:
    warnings.warn(message, RegmatchWarning, stacklevel=3)
