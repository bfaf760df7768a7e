"""A number for each applicant type and program, from a long or a wide table."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from regmatch_lib.files._agree import disagreement, positions
from regmatch_lib.files._format import ALIASES
from regmatch_lib.files._grid import Grid, cell_text
from regmatch_lib.files._header import closest_header, find_table, heading_names, table_below, top_rows
from regmatch_lib.files._labels import heading_key, is_total, unprotect
from regmatch_lib.files._numbers import parse_number
from regmatch_lib.files._source import Source
from regmatch_lib.files._table import Table, warn
from regmatch_lib.files._totals import without_totals
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, listed

Side = tuple[str, Sequence[str], str]  # a kind of label, the labels, and the table that lists them


def read_pairs(source: Source, name: str, types: list[str], programs: list[str], fill: float | None) -> Array:
    """The table `name`, surplus or matches, as types by programs. `fill` stands in for a missing pair."""
    long_columns = ["type", "program", name]
    headings = heading_names(long_columns, ALIASES)
    grid = source.grid(name, {*headings, *map(heading_key, programs)})
    sides: tuple[Side, Side] = ("type", types, "applicants"), ("program", programs, "programs")
    layout, header_row = _layout(grid, name, closest_header(grid, long_columns, headings), types, programs)
    if layout == "long":
        table = find_table(
            grid, labels=long_columns[:2], numbers=[name], aliases=ALIASES, decimal=source.decimal
        )
        values = _long(table, name, sides, fill)
    elif layout == "programs across":
        values = _wide(grid, header_row, name, sides, source.decimal)
    else:
        values = _wide(grid, header_row, name, sides[::-1], source.decimal).T
    return _filled(grid.place, name, values, sides, fill)


def _layout(
    grid: Grid, name: str, headed: tuple[int, list[str]], types: list[str], programs: list[str]
) -> tuple[str, int]:
    """How the table is laid out and where its header is. `headed` is the row most like a long header."""
    row, header = headed
    program_row, program_count = _best_row(grid, programs)
    type_row, type_count = _best_row(grid, types)
    if {"type", "program"} <= set(header) or (name in header and row not in (program_row, type_row)):
        return "long", row
    # Where types and programs share names, such as ages, only the corner says which run across.
    cornered = "program" in header and row == type_row and "type" not in header
    higher = not program_count or (type_row < program_row and type_count >= program_count)
    higher |= type_row == program_row and type_count > program_count and "type" not in header
    if cornered or (higher and type_count > len(types) / 2):
        return "types across", type_row
    return "programs across", program_row if program_count else row


def _best_row(grid: Grid, labels: Sequence[str]) -> tuple[int, int]:
    """The first row that holds most of `labels`, and how many; or (0, 0)."""
    known, label_of = set(labels), _heading_reader(labels)
    rows = ((number, texts) for number, texts in top_rows(grid) if len(texts) > 1)
    found = [(number, len(known.intersection(map(label_of, texts)))) for number, texts in rows]
    return max([(0, 0), *found], key=lambda row: row[1])


def _heading_reader(labels: Sequence[str]) -> Callable[[str], str]:
    """Names that head columns may be in any case, like other headings, unless that confuses two."""
    counts = Counter(map(heading_key, labels))
    by_key = {key: label for label in labels if counts[key := heading_key(label)] == 1}
    return lambda text: by_key.get(heading_key(unprotect(text)), unprotect(text))


def _numbers(table: Table, column: str, name: str, *, blanks: bool) -> Array:
    """NaN marks an empty cell and nothing else: 'NA' says unknown, which is neither zero nor forbidden."""
    empty = 0.0 if blanks else None
    if name == "matches":  # official tables, and Excel's accounting format, show zero as a dash
        values = table.numbers(column, empty=empty, dash=0.0, least=0)
    else:
        values = table.numbers(column, empty=empty, allow=[-math.inf])
    values[[cell == "" for cell in table.columns[column]]] = np.nan
    return values


def _long(table: Table, name: str, sides: tuple[Side, Side], fill: float | None) -> Array:
    rows, columns = (positions(table, *side) for side in sides)
    table.require_unique("type", "program")
    values = np.full([len(labels) for _, labels, _ in sides], np.nan)
    values[rows, columns] = _numbers(table, name, name, blanks=fill == -math.inf)
    return values


def _wide(grid: Grid, header_row: int, name: str, sides: tuple[Side, Side], decimal: str | None) -> Array:
    (row_kind, row_labels, _), (kind, labels, _) = sides
    label_of = _heading_reader(labels)
    texts = map(cell_text, grid.rows[header_row])
    heads = [label_of(text) if text and not is_total(text) else None for text in texts]
    corner = _label_column(grid, header_row, heads, sides)
    heads[corner] = None
    # Columns are named as messages should speak of them.
    titles = {head: f"{name} for the {kind} {head!r}" for head in heads if head is not None}
    header = ["" if head is None else titles[head] for head in heads]
    header[corner] = row_kind
    table = replace(table_below(grid, header_row, header, [row_kind], decimal), wide=True)
    _check_heads(table, header_row, heads, titles, sides[1])
    numbered = [titles[label] for label in labels if label in titles]
    table = _without_captions(table, row_kind, row_labels, numbered)
    if name == "matches":
        table = without_totals(table, numbered)

    known = set(labels)
    last = max((place for place, head in enumerate(heads) if head in known), default=0)
    for position, number in enumerate(table.rows):
        if grid.delimiter and len(grid.rows[number]) <= last:
            raise table.error(position, "the row ends early. Give it one cell for each column of the header.")
    rows = positions(table, *sides[0])
    table.require_unique(row_kind)
    values = np.full((len(row_labels), len(labels)), np.nan)
    for place, label in enumerate(labels):
        if label in titles:
            values[rows, place] = _numbers(table, titles[label], name, blanks=True)
    return values


def _without_captions(table: Table, kind: str, labels: Sequence[str], numbered: list[str]) -> Table:
    """A row with an unknown name and no entries, such as a pivot table's '(blank)', says nothing."""
    known, names = set(labels), [unprotect(cell_text(cell)) for cell in table.columns[kind]]
    captions = [
        position
        for position, name in enumerate(names)
        if name not in known and all(table.columns[column][position] == "" for column in numbered)
    ]
    # While a name is missing, such a row may be its own, run together into one cell.
    return table.without(*captions) if captions and known <= set(names) else table


def _check_heads(
    table: Table, header_row: int, heads: list[str | None], titles: dict[str, str], side: Side
) -> None:
    """Columns of notes are skipped. A column of numbers with an unknown name may be a misspelt one."""
    kind, labels, home = side
    at_header, counts, known = f"{table.place}, row {header_row}", Counter(heads), set(labels)
    if repeated := [label for label in labels if counts[label] > 1]:
        raise InputError(f"{at_header}: the {kind} {listed(repeated)} has duplicate columns. Keep one.")
    if strangers := [head for head in titles if head not in known and _has_numbers(table, titles[head])]:
        if not known <= titles.keys():
            raise InputError(f"{at_header}: {disagreement(kind, strangers, labels, home)}")
        warn(f"{at_header}: skipped the column {listed(strangers)}, as the {home} table has no such {kind}.")


def _label_column(grid: Grid, header_row: int, heads: list[str | None], sides: tuple[Side, Side]) -> int:
    """The column that holds the rows' labels: the one so headed, else the one with most of them."""
    (kind, labels, _), across, counts = sides[0], set(sides[1][1]), Counter(heads)
    free = [place for place, head in enumerate(heads) if head not in across or counts[head] > 1]
    if not free:
        raise InputError(
            f"{grid.place}, row {header_row}: there is no heading above the {kind}s. Add {kind!r}."
        )
    body, known = [cells for number, cells in grid.rows.items() if number > header_row], set(labels)

    def merit(place: int) -> tuple[bool, int]:
        found = {unprotect(cell_text(cells[place])) for cells in body if place < len(cells)}
        return heading_key(heads[place] or "") == kind, len(known & found)

    return max(free, key=merit)


def _has_numbers(table: Table, column: str) -> bool:
    cells = map(cell_text, table.columns[column])
    return any(parse_number(text, mark) is not None for text in cells for mark in ".,")


def _filled(place: str, name: str, values: Array, sides: tuple[Side, Side], fill: float | None) -> Array:
    absent = np.isnan(values)
    if absent.all():
        raise InputError(f"{place} has no numbers below its header.")
    if fill is None and absent.any():
        row, column = np.argwhere(absent)[0]
        others = f", nor for {absent.sum() - 1:,} more pairs" if absent.sum() > 1 else ""
        raise InputError(
            f"{place} has no {name} for the type {sides[0][1][row]!r} and the program "
            f"{sides[1][1][column]!r}{others}. Fill in every pair, or set missing='forbidden' if such pairs "
            "cannot match."
        )
    for axis, (kind, labels, _) in enumerate(sides):
        if never := [labels[at] for at in np.flatnonzero(absent.all(axis=1 - axis)).tolist()]:
            warn(f"{place} has no {name} at all for the {kind} {listed(never)}, which so can never match.")
    return values if fill is None else np.where(absent, fill, values)
