"""A number for each applicant type and program, from a long or a wide table."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from regmatch_lib.files._agree import disagreement, positions
from regmatch_lib.files._format import ALIASES
from regmatch_lib.files._grid import Grid, cell_text
from regmatch_lib.files._labels import heading_key, is_total, unprotect
from regmatch_lib.files._numbers import parse_number
from regmatch_lib.files._source import Source
from regmatch_lib.files._table import (
    Table,
    closest_header,
    find_table,
    heading_names,
    table_below,
    top_rows,
    warn,
)
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, listed

Side = tuple[str, Sequence[str], str]  # a kind of label, the labels, and the table that lists them


def read_pairs(source: Source, name: str, types: list[str], programs: list[str], fill: float | None) -> Array:
    """The table `name`, surplus or matches, as types by programs. `fill` stands in for a missing pair."""
    long_columns = ["type", "program", name]
    headings = heading_names(long_columns, ALIASES)
    grid = source.grid(name, {*headings, *map(heading_key, programs)})
    header = closest_header(grid, long_columns, headings)[1]
    sides: tuple[Side, Side] = ("type", types, "applicants"), ("program", programs, "programs")
    across, down = _best_row(grid, programs), _best_row(grid, types)
    if {"type", "program"} <= set(header) or not (across[1] or down[1]):
        table = find_table(
            grid, labels=long_columns[:2], numbers=[name], aliases=ALIASES, decimal=source.decimal
        )
        values = _long(table, name, sides, fill)
    elif across[1] and (across[0] <= down[0] or across[1] >= down[1]):
        values = _wide(grid, across[0], name, sides, source.decimal)
    else:
        values = _wide(grid, down[0], name, sides[::-1], source.decimal).T
    return _filled(grid.place, name, values, sides, fill)


def _best_row(grid: Grid, labels: Sequence[str]) -> tuple[int, int]:
    """The first row that holds most of `labels`, and how many."""
    known = set(labels)
    rows = ((number, texts) for number, texts in top_rows(grid) if len(texts) > 1)
    found = ((number, len(known.intersection(map(unprotect, texts)))) for number, texts in rows)
    return max(found, key=lambda row: row[1], default=(0, 0))


def _numbers(table: Table, column: str, name: str, *, blanks: bool) -> Array:
    """NaN marks an empty cell and nothing else: 'NA' says unknown, which is neither zero nor forbidden."""
    least, allow = (0.0, ()) if name == "matches" else (-math.inf, (-math.inf,))
    values = table.numbers(column, empty=0.0 if blanks else None, least=least, allow=allow)
    values[[cell == "" for cell in table.columns[column]]] = np.nan
    return values


def _long(table: Table, name: str, sides: tuple[Side, Side], fill: float | None) -> Array:
    rows, columns = (positions(table, *side) for side in sides)
    table.require_unique("type", "program")
    values = np.full([len(labels) for _, labels, _ in sides], np.nan)
    values[rows, columns] = _numbers(table, name, name, blanks=fill == -math.inf)
    return values


def _wide(grid: Grid, header_row: int, name: str, sides: tuple[Side, Side], decimal: str | None) -> Array:
    (row_kind, row_labels, _), (kind, labels, home) = sides
    texts = [cell_text(cell) for cell in grid.rows[header_row]]
    corner = _label_column(grid, header_row, texts, sides)
    # Columns are named as messages should speak of them.
    titles = {label: f"{name} for the {kind} {label!r}" for label in map(unprotect, texts)}
    header = [titles[unprotect(text)] if text and not is_total(text) else "" for text in texts]
    header[corner] = row_kind
    table = table_below(grid, header_row, header, [row_kind], decimal)

    at_header, counts, known = f"{grid.place}, row {header_row}", Counter(header), set(labels)
    given = {label: title for label, title in titles.items() if counts[title]}
    if repeated := [label for label, title in given.items() if label in known and counts[title] > 1]:
        raise InputError(f"{at_header}: the {kind} {listed(repeated)} has duplicate columns. Keep one.")
    if strangers := [label for label in given if label not in known and _has_numbers(table, given[label])]:
        problem = f"{at_header}: {disagreement(kind, strangers, labels, home)}"
        if not known <= given.keys():
            raise InputError(problem)
        warn(f"{at_header}: skipped the column {listed(strangers)}, as the {home} table has no such {kind}.")
    last = max(place for place, title in enumerate(header) if title)
    for position, number in enumerate(table.rows):
        if grid.delimiter and len(grid.rows[number]) <= last and header[last] in map(given.get, labels):
            raise table.error(position, "the row ends early. Give it one cell for each column of the header.")

    rows = positions(table, *sides[0])
    table.require_unique(row_kind)
    values = np.full((len(row_labels), len(labels)), np.nan)
    for place, label in enumerate(labels):
        if label in given:
            values[rows, place] = _numbers(table, given[label], name, blanks=True)
    return values


def _label_column(grid: Grid, header_row: int, texts: list[str], sides: tuple[Side, Side]) -> int:
    """The column that holds the rows' labels: the one so headed, else the one with most of them."""
    (kind, labels, _), across = sides[0], set(sides[1][1])
    counts = Counter(map(unprotect, texts))
    free = [at for at, text in enumerate(texts) if unprotect(text) not in across or counts[text] > 1]
    if not free:
        raise InputError(
            f"{grid.place}, row {header_row}: there is no heading above the {kind}s. Add {kind!r}."
        )
    body, known = [cells for number, cells in grid.rows.items() if number > header_row], set(labels)

    def merit(at: int) -> tuple[bool, int]:
        found = {unprotect(cell_text(cells[at])) for cells in body if at < len(cells)}
        return heading_key(texts[at]) == kind, len(known & found)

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
