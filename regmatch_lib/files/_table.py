"""A table with its header found, whose columns are read as labels or as numbers."""

import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from regmatch_lib.files._grid import MERGED_NUMBER, UNCALCULATED, Cell, cell_text
from regmatch_lib.files._labels import SPREADSHEET_ERROR, heading_key, unprotect
from regmatch_lib.files._numbers import parse_number, plain_characters, reads_either_way, shown_mark
from regmatch_lib.model._errors import InputError, RegmatchWarning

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

    def entry(self, position: int, name: str, column: str) -> "Table":
        """One cell of `column` as a table of its own, in which it is called `name`."""
        return replace(self, rows=[self.rows[position]], columns={name: [self.columns[column][position]]})

    def without(self, *positions: int) -> "Table":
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
