"""A table whose header is found: its columns as labels or as numbers, checked against other tables."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import Array, listed
from regmatch_lib._core.provenance import Note
from regmatch_lib._core.summary import counted
from regmatch_lib.files._cells import (
    MERGED_NUMBER,
    UNCALCULATED,
    Cell,
    cell_text,
)
from regmatch_lib.files._text import (
    SPREADSHEET_ERROR,
    heading_key,
    is_dash,
    is_none,
    is_punctuation,
    parse_number,
    plain_characters,
    reads_either_way,
    shown_mark,
    squeezed,
    unmarked,
    unprotect,
    without_note_mark,
)

PLACES = ("region", "prefecture")  # columns that say where a row is, rather than which row it is
COUNTS = ("seats", "students", "applicants", "true_seats", "first_choices", "listed", "matches")
KEEP = "To keep a row, put ' before its name, or set guess=False."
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
    guess: bool = True
    wide: bool = False  # every column holds the same quantity
    doubts: Mapping[str, Note] = field(default_factory=dict)  # names that may be totals, until told
    skips: bool = True  # False for a user's DataFrame, whose rows are only ever doubted

    def at(self, position: int) -> str:
        return f"{self.place}, row {self.rows[position]}"

    def error(self, position: int, cause: str) -> InputError:
        """An error that names the file and the row of the entry at `position`."""
        return InputError(f"{self.at(position)}: {cause}")

    def labels(
        self, column: str, *, empty: str | None = None, known: Collection[str] | None = None
    ) -> list[str]:
        """A column as text. An empty cell is an error unless `empty` stands in for it.

        With the names that are `known`, a dash or NA that is not among them counts as empty too.
        """
        texts, labels = list(map(cell_text, self.columns[column])), {}
        for text in dict.fromkeys(texts):
            if text in (UNCALCULATED, MERGED_NUMBER) or SPREADSHEET_ERROR.fullmatch(text):
                raise self.error(texts.index(text), f"{column} is {text!r}, which is no name.")
            if empty is not None and (
                not text or (known is not None and is_none(text) and text not in known)
            ):
                labels[text] = empty
            elif text:
                labels[text] = unprotect(text) if self.written else unmarked(text)
            else:
                empties = [position for position, text in enumerate(texts) if not text]
                raise self._faults(empties, f"{column} is empty. Fill it in or delete the row.")
        return [labels[text] for text in texts]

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

        An empty cell is an error unless `empty` stands in for it; if that is NaN, so are 'NA' and a dash.
        Otherwise those are errors unless `dash` stands in for them.
        """
        unknown, faults = [], {}
        mark = self.decimal or self._decimal_mark(column)
        values = np.empty(len(self.rows))
        for position, cell in enumerate(self.columns[column]):
            value = parse_number(cell, mark) if isinstance(cell, str) else cell
            if value is None and dash is not None and is_dash(str(cell)):
                value = dash
            elif value is None and empty is not None and _is_missing(cell, empty):
                value = empty
            elif value is None and dash is not None and cell in ("NA", "<NA>"):
                value = dash
                unknown.append(position)
            elif value is None:
                heading = (
                    position == 0 and len(self.rows) > 1 and str(cell).isalpha() and not is_none(str(cell))
                )
                advice = " If this is a second row of headings, delete it." if heading else ""
                faults[position] = _no_number(column, str(cell), mark) + advice
            elif value < least or (math.isinf(value) and value not in allow):
                wanted = f"at least {least:g}" if value < least else "finite"
                faults[position] = f"{column} is {cell_text(cell)}, but must be {wanted}."
            values[position] = value
        if faults:
            raise self._faults(list(faults), faults[min(faults)])
        if unknown:
            more = f", as were {len(unknown) - 1:,} more" if unknown[1:] else ""
            warn(f"{self.at(unknown[0])}: {column} is NA, which was read as {dash:g}{more}.")
        return values

    def tell_doubts(self, entries: Collection[str] = ()) -> None:
        """Warn of the first rows that may be totals, unless another table shows that they are `entries`."""
        for note in [note for name, note in self.doubts.items() if name not in entries][:3]:
            warn(note)

    def _faults(self, positions: list[int], cause: str) -> InputError:
        """The error for the first of these rows, with how many there are and the first few."""
        names = self.columns.get(next(iter(self.label_columns), ""), [""] * len(self.rows))
        few = [cell_text(names[at]) or self.rows[at] for at in positions]
        more = f" In all, {len(few):,} rows have such a fault: {listed(few, 4)}." if few[1:] else ""
        return self.error(positions[0], cause + more)

    def is_grouped_by(self, place: str, within: Sequence[str] = ()) -> bool:
        """Whether each `place` is written once `within` a year, as it is on the first row of its group."""
        cells = self.columns[place]
        written = [row for row in zip(cells, *(self.columns[name] for name in within)) if row[0] != ""]
        return cells[0] != "" and len(set(written)) == len(written) < len(cells)

    def filled_down(self, place: str, within: Sequence[str] = ()) -> Table:
        """With its group's `place` in each row that leaves it empty."""
        if not self.guess or not self.rows or not self.is_grouped_by(place, within):
            return self
        cells = self.columns[place]
        warn(
            f"{self.at(cells.index(''))}: {place} is empty in {counted(cells.count(''), 'row')}, "
            "and was taken from the row above."
        )
        filled: list[Cell] = []
        for cell in cells:
            filled.append(filled[-1] if cell == "" else cell)
        return replace(self, columns={**self.columns, place: filled})

    def require_unique(self, *columns: str) -> None:
        """Refuse two rows that agree in all of `columns`."""
        first_rows: dict[tuple[str, ...], int] = {}
        for position, key in enumerate(zip(*(self.labels(column) for column in columns))):
            first = first_rows.setdefault(key, position)
            if first != position:
                named = " with ".join(f"{column} {label!r}" for column, label in zip(columns, key))
                advice = "Keep one of them."
                for place in set(PLACES) & self.columns.keys():
                    here, there = (cell_text(self.columns[place][at]) for at in (position, first))
                    if here and there and here != there:
                        advice = (
                            f"One is in {there} and one in {here}: to tell them apart, give them different "
                            f"names in every table, such as '{key[0]} ({there})' and '{key[0]} ({here})'."
                        )
                raise self.error(position, f"{named} is a duplicate of row {self.rows[first]}. {advice}")

    def require_one_spelling(self, column: str) -> None:
        """Refuse 'North' beside 'NORTH' in a column that no other table checks, such as regions."""
        labels = self.labels(column, empty="")
        spellings: dict[str, str] = {}
        distinct = dict.fromkeys(labels)
        for label in distinct:
            if is_punctuation(label) and label in self.columns[column]:
                raise self.error(
                    labels.index(label),
                    f"{column} is {label!r}, which has no letter or digit. Write the name out, or put ' "
                    "before it if that is the name.",
                )
            first = spellings.setdefault(heading_key(label).rstrip(".,;:"), label)
            if first == label and without_note_mark(label) in distinct:
                first = without_note_mark(label)
            if first != label:
                raise self.error(
                    labels.index(label),
                    f"{column} is {label!r}, but {first!r} in row {self.rows[labels.index(first)]}. "
                    "Spell them alike, or give them clearly different names.",
                )
        by_letters: dict[str, str] = {}
        for label in distinct:
            letters = re.sub(
                r"(?<!\d)[-_’']|[\u0300-\u036f]", "", unicodedata.normalize("NFD", heading_key(label))
            )
            if len(letters) > 4 and (first := by_letters.setdefault(letters, label)) != label:
                warn_unnamed(
                    f"{self.place}: {column} has {{}}. If they are one, spell them alike.",
                    listed([first, label]),
                    "two names that differ only in accents or hyphens",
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
            if self.delimiter != "," or (thousands and not (self.guess or self.written)):
                raise self._doubt(column, (thousands or unclear)[0])
            if thousands and not padded:
                value = parse_number(texts[thousands[0]], mark)
                words = f"{self.at(thousands[0])}: {texts[thousands[0]]!r} was read as {value:g}."
                statement = f"{self._doubt(column, thousands[0])} It was read as {value:g}."
                warn(Note(statement, serious=True, words=words))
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
    return cell == "" or (math.isnan(empty) and is_none(str(cell)))


def _no_number(column: str, text: str, mark: str) -> str:
    if not text:
        return f"{column} is empty. Write a number there, or delete the row."
    if text.endswith(("%", "％")):
        return f"{column} is {text!r}, but must be a plain number. Write the amount itself, not a percentage."
    if shown_mark([text]):
        return f"{column} is {text!r}, but this table's decimal mark is a {MARK_NAMES[mark]}. Use one mark."
    return f"{column} is {text!r}, which is not a number. Write it like 12 or -0.5."


def warn(message: str) -> None:
    warnings.warn(message, RegmatchWarning, stacklevel=3)


def warn_unnamed(statement: str, names: str, instead: str, advice: str = "") -> None:
    """Warn with `names` for the last {} of `statement`. They may be people's, so a report has `instead`."""
    before, _, after = statement.rpartition("{}")
    warn(Note(before + names + after, advice, serious=True, words=before + instead + after))


# ---- Check that the labels of one table are those of another.


def positions(table: Table, column: str, known: Sequence[str], home: str) -> Array:
    """Where each label of `column` stands among `known`, the labels of the table named `home`."""
    return places_of(table, column, table.labels(column), known, home)


def respelt(table: Table, column: str, known: Collection[str]) -> Table:
    """With the `known` names in place of those that differ from them only in spacing."""
    spellings = table.guess and spellings_among(table.place, map(cell_text, table.columns[column]), known)
    if not spellings:
        return table
    cells = [spellings.get(cell_text(cell), cell) for cell in table.columns[column]]
    return replace(table, columns={**table.columns, column: cells})


def spellings_among(place: str, texts: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """The known name for each other text that is one but for its spaces, or an apostrophe before it."""
    names, found = set(known), {}
    if strangers := [text for text in dict.fromkeys(texts) if text and unmarked(text) not in names]:
        counts = Counter(map(_bare, names))
        by_letters = {key: name for name in names if counts[key := _bare(name)] == 1}
        found = {text: by_letters[_bare(text)] for text in strangers if _bare(text) in by_letters}
    report_spellings(
        place, {text: name for text, name in found.items() if text.strip("'") != name.strip("'")}
    )
    return found


def report_spellings(place: str, spellings: Mapping[str, str]) -> None:
    if spellings:
        (text, name), *others = spellings.items()
        more = f", and {len(others):,} more names likewise" if others else ""
        warn_unnamed(
            f"{place}: {{}}, which differs only in spacing{more}.",
            f"'{text}' was read as {name!r}",
            "a name was read as another",
        )


def _bare(name: str) -> str:
    return squeezed(name).removeprefix("'")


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


MONTH = "(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
DATE = re.compile(
    rf"\d{{4}}[-/]\d\d?[-/]\d\d?([ T][\d:]+)?|\d\d?[/.]\d\d?[/.]\d\d(\d\d)?|(\d+年)?\d\d?月\d\d?日"
    rf"|\d\d?[-. ]+{MONTH}([-. ]+\d+)?|{MONTH}[-. ]+\d+|4\d{{4}}",
    re.IGNORECASE,
)
RANGE = re.compile(r"\d\d?[-/]\d\d?")


def _hint(label: str, known: Sequence[str]) -> str:
    for dates, ranges in (([label], known), (known, [label])):
        date, typed = (
            next(filter(form.fullmatch, names), "") for form, names in ((DATE, dates), (RANGE, ranges))
        )
        if date and (typed or (date == label and not date.isdigit() and not any(map(DATE.fullmatch, known)))):
            return (
                f"{date!r} looks like a name such as 5-9 that a spreadsheet turned into a date. Format the "
                "column as text, and type the name again."
            )
    for name in known:
        if label.isdigit() and name.isdigit() and label.lstrip("0") == name.lstrip("0"):
            return f"Did you mean {name!r}? A spreadsheet drops leading zeros unless the column is text."
    by_key = {heading_key(name): name for name in known}
    if nearest := get_close_matches(heading_key(label), by_key, n=1, cutoff=0.5):
        return f"Did you mean {by_key[nearest[0]]!r}?"
    return f"Add it there, or use {listed(known)}."
