"""A number for each applicant type and program, from a long or wide table or a row for each person."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, listed
from regmatch_lib.files._cells import Cell, Grid, cell_text
from regmatch_lib.files._layout import (
    closest_header,
    find_header,
    find_table,
    header_from,
    heading_names,
    table_below,
    top_rows,
)
from regmatch_lib.files._settings import ALIASES
from regmatch_lib.files._source import Source
from regmatch_lib.files._sums import Figures, find_totals
from regmatch_lib.files._table import Table, disagreement, positions, respelt, warn
from regmatch_lib.files._text import (
    heading_key,
    is_total,
    unprotect,
)
from regmatch_lib.files._totals import amounts, check_named_totals, is_number, without_totals

Side = tuple[str, Sequence[str], str]  # a kind of label, the labels, and the table that lists them


def read_pairs(
    source: Source, name: str, types: list[str], programs: list[str], fill: float | None
) -> tuple[str, Array]:
    """Where the table `name` is, and its numbers as types by programs, with NaN for a missing pair."""
    long_columns = ["type", "program", name]
    headings = heading_names(long_columns, ALIASES)
    grid = source.grid(name, {*headings, *map(heading_key, programs)})
    grid = replace(grid, names=frozenset([*types, *programs]))
    sides: tuple[Side, Side] = ("type", types, "applicants"), ("program", programs, "programs")
    layout, header_row = _layout(grid, name, closest_header(grid, long_columns, headings), types, programs)
    if layout == "long":
        keys, known = long_columns[:2], {"type": set(types), "program": set(programs)}
        if name == "matches":
            table = counted(grid, keys, name, source.decimal, known=known)
        else:
            table = find_table(
                grid, labels=keys, numbers=[name], aliases=ALIASES, decimal=source.decimal, counts=False
            )
        table = respelt(respelt(table, "type", types), "program", programs)
        if name == "matches":
            table = without_totals(table, [name], keys=keys, known=known, defer=True)
            check_named_totals(table, [name], keys)
        values = _long(table, name, sides, fill)
    elif layout == "programs across":
        values = _wide(grid, header_row, name, sides, source.decimal)
    else:
        values = _wide(grid, header_row, name, sides[::-1], source.decimal).T
    return grid.place, values


def _layout(
    grid: Grid, name: str, headed: tuple[int, list[str]], types: list[str], programs: list[str]
) -> tuple[str, int]:
    """How the table is laid out and where its header is. `headed` is the row most like a long header."""
    row, header = headed
    program_row, program_count = _best_row(grid, programs)
    type_row, type_count = _best_row(grid, types)
    # A heading such as 'matches' may span a row of names, which no long table has.
    for layout, at, labels in (("programs across", program_row, programs), ("types across", type_row, types)):
        spanned = {text for text in map(cell_text, grid.rows.get(at, [])) if text in labels}
        alone = spanned.isdisjoint(types if labels is programs else programs)
        if at == row + 1 and len(spanned) > 1 and alone and not any(map(is_number, grid.rows[at])):
            return layout, at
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
    """Names that head columns may have any case and spacing, unless that confuses two."""

    def key_of(text: str) -> str:
        return heading_key(text).replace("_", "").removeprefix("'")

    readers = []
    for key in (heading_key, key_of):
        counts = Counter(map(key, labels))
        readers.append({key(label): label for label in labels if counts[key(label)] == 1})
    exact, loose = readers
    return lambda text: exact.get(heading_key(name := unprotect(text))) or loose.get(key_of(name), name)


def _numbers(table: Table, column: str, name: str, *, blanks: bool) -> Array:
    """NaN marks an empty cell and nothing else: a surplus of 'NA' is unknown, and not forbidden."""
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
    heads = [label_of(text) if text and not (grid.guess and is_total(text)) else None for text in texts]
    corner = _label_column(grid, header_row, heads, sides)
    heads[corner] = None
    # Columns are named as messages should speak of them.
    titles = {head: f"{name} for the {kind} {head!r}" for head in heads if head is not None}
    header = ["" if head is None else titles[head] for head in heads]
    header[corner] = row_kind
    found = header_from(grid, header_row, header, [row_kind], set(titles.values()), {row_kind: row_kind})
    heads = [head if found.names[place] else None for place, head in enumerate(heads)]
    table = respelt(replace(table_below(grid, found, [row_kind], decimal), wide=True), row_kind, row_labels)
    _check_heads(table, header_row, heads, titles, sides[1])
    numbered = [titles[label] for label in labels if label in titles]
    table = _without_captions(table, row_kind, row_labels, numbered)
    if name == "matches":
        table = without_totals(
            table, numbered, keys=[row_kind], known={row_kind: set(row_labels)}, defer=True
        )
        check_named_totals(table, numbered, [row_kind])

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
    return table.without(*captions) if table.guess and captions and known <= set(names) else table


def _check_heads(
    table: Table, header_row: int, heads: list[str | None], titles: dict[str, str], side: Side
) -> None:
    """Columns of notes are skipped. A column of numbers with an unknown name may be a misspelt one."""
    kind, labels, home = side
    at_header, counts, known = f"{table.place}, row {header_row}", Counter(heads), set(labels)
    if repeated := [label for label in labels if counts[label] > 1]:
        raise InputError(f"{at_header}: the {kind} {listed(repeated)} has duplicate columns. Keep one.")
    if strangers := [head for head in titles if head not in known and _has_numbers(table, titles[head])]:
        values = np.array([amounts(table.columns[title], table.decimal) for title in titles.values()])
        strange = {at for at, head in enumerate(titles) if head in strangers}
        entries = set(range(len(titles))) - strange
        totals = find_totals(Figures(values, np.nansum(values, axis=1), strange=strange, entries=entries))[0]
        if not known <= titles.keys() and (len(totals) < len(strangers) or not table.guess):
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
    return any(map(is_number, table.columns[column]))


def filled_pairs(
    place: str, name: str, values: Array, types: list[str], programs: list[str], fill: float | None
) -> Array:
    """With `fill` for each missing pair, or an error if that is None."""
    absent = np.isnan(values)
    if absent.all():
        raise InputError(f"{place} has no numbers below its header.")
    if fill is None and absent.any():
        row, column = np.argwhere(absent)[0]
        others = f", nor for {absent.sum() - 1:,} more pairs" if absent.sum() > 1 else ""
        raise InputError(
            f"{place} has no {name} for the type {types[row]!r} and the program "
            f"{programs[column]!r}{others}. Fill in every pair, or set missing='forbidden' if such pairs "
            "cannot match."
        )
    for axis, (kind, labels) in enumerate([("type", types), ("program", programs)]):
        if never := [labels[at] for at in np.flatnonzero(absent.all(axis=1 - axis)).tolist()]:
            warn(f"{place} has no {name} at all for the {kind} {listed(never)}, which so can never match.")
    return values if fill is None else np.where(absent, fill, values)


# ---- One row for each person.


PERSON = re.compile(r"(.*_)?(id|no|person|applicant|student|doctor|name)\.?|.*(番号|氏名|编号|번호)")


def counted(
    grid: Grid,
    keys: list[str],
    column: str,
    decimal: str | None,
    *,
    optional: Sequence[str] = (),
    known: Mapping[str, Collection[str]] | None = None,
) -> Table:
    """The table of counts in `column`. If its rows are people instead, they are counted by `keys`.

    A person who has none of the programs that are `known`, but a blank or NA, is unmatched.
    """

    def find(*numbers: str) -> Table:
        return find_table(
            grid,
            labels=keys,
            numbers=numbers,
            optional=optional,
            aliases=ALIASES,
            decimal=decimal,
            counts=False,
            remedy="If its rows are people, number them in a column 'id'."
            if grid.guess and set(keys) <= set(header)
            else "",
        )

    header = find_header(grid, keys, (), heading_names([*keys, column], ALIASES)).names
    stated = column in header or not grid.guess or not set(keys) <= set(header)
    table = find(column) if stated else find()
    if not table.guess or (stated and not np.isin(amounts(table.columns[column]), (0, 1)).all()):
        return table
    ones = amounts(table.columns[column]) if stated else np.ones(len(table.rows))
    names = [
        table.labels(key, empty="", known=known["program"])
        if known and key == "program"
        else table.labels(key)
        for key in keys
    ]
    people = list(zip(*names))
    repeated = len(set(people)) < len(people)
    if stated and not repeated:
        return table
    if not stated and not _are_people(table, [*keys, *optional], repeated=repeated or len(keys) > 1):
        return find(column)
    if len(years := set(map(cell_text, table.columns.get("year", [])))) > 1:
        raise InputError(
            f"{grid.place} has the years {listed(sorted(years))}, but a market has one. Keep one year."
        )
    for name in filter(PERSON.fullmatch, table.columns):
        if name.endswith("id") and "" not in table.columns[name] and _mostly_distinct(table.columns[name]):
            table.require_unique(name)
    counts: dict[tuple[str, ...], list[float]] = {}
    for position, (person, one) in enumerate(zip(people, ones)):
        if all(person):
            counts.setdefault(person, [position, 0.0])[1] += one
    unmatched = sum(not all(person) for person in people)
    rest = f" {unmatched:,} with no program are unmatched." if unmatched else ""
    warn(
        f"{grid.place} was read as one row for each person, and its {len(people):,} rows were counted.{rest}"
    )
    table = table.without(*set(range(len(people))) - {int(position) for position, _ in counts.values()})
    return replace(
        table,
        columns={**table.columns, column: [float(count) for _, count in counts.values()]},
        total_rows={},
    )


def _mostly_distinct(cells: list[Cell]) -> bool:
    return len(set(cells)) > 0.9 * len(cells)


def _are_people(table: Table, ours: Collection[str], *, repeated: bool) -> bool:
    """Another column of numbers may hold the counts, unless some column names each person."""
    others = {name: cells for name, cells in table.columns.items() if name not in (*ours, "year")}
    numeric = [name for name, cells in others.items() if any(map(is_number, cells))]
    keys = list(zip(*(table.columns[key] for key in table.label_columns)))
    if len(set(keys)) == len(keys):  # as in a table of counts, whose rows may be numbered too
        return repeated and all(map(PERSON.fullmatch, numeric))
    named = any(PERSON.fullmatch(name) and _mostly_distinct(cells) for name, cells in others.items())
    in_order = all(np.array_equal(np.diff(amounts(others[name])), np.ones(len(keys) - 1)) for name in numeric)
    return named or (in_order and (not numeric or len(keys) > 4))
