"""Take a table's totals out, and warn of the rows that may be totals and of counts that may be none."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from regmatch_lib._core.inputs import Array, listed
from regmatch_lib._core.provenance import Note
from regmatch_lib.files._cells import MOST_CELLS, Cell, cell_text
from regmatch_lib.files._sums import ROUNDING, SMALL, Figures, find_totals
from regmatch_lib.files._table import KEEP, Table, warn, warn_unnamed
from regmatch_lib.files._text import (
    could_be_a_name,
    is_dash,
    is_total,
    parse_number,
    reads_either_way,
    says_total,
    shown_mark,
    suggests_total,
)

MARKED = re.compile(r"'(?![st][- ])")  # kept by the user, unlike 's-Hertogenbosch


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(parse_number(cell, mark) is not None for mark in ".,")


def amounts(cells: Sequence[Cell], decimal: str | None = None) -> Array:
    """Cells as counts, with NaN for what is none. Only sums depend on this, so 1.200 may be guessed."""
    distinct = dict.fromkeys(cells)
    unclear = (cell for cell in distinct if isinstance(cell, str) and reads_either_way(cell))
    whole = any(isinstance(cell, str) and cell.isdigit() for cell in distinct)
    mark = decimal or shown_mark(distinct) or ("," if whole and "." in next(unclear, "") else ".")

    def value(cell: Cell) -> float:
        number = (0.0 if is_dash(cell) else parse_number(cell, mark)) if isinstance(cell, str) else cell
        return number if number is not None and 0 <= number < 1e100 else math.nan

    values = {cell: value(cell) for cell in distinct}
    return np.array([values[cell] for cell in cells], dtype=float)


def without_totals(
    table: Table,
    columns: Sequence[str],
    *,
    keys: Sequence[str],
    within: Sequence[str] = (),
    places: Sequence[str] = (),
    known: Mapping[str, Collection[str]] | None = None,
    defer: bool = False,
) -> Table:
    """Without the rows that are sums of others in `columns`, and with `doubts` of those that may be.

    `keys` name the rows, in each year or other group of `within`. A total may leave its `places` empty. A
    name that is not among those `known` for its key can only be a total. With `defer`, the known ones stay,
    for `settled_totals` to judge.
    """
    values = np.array([amounts(table.columns[column], table.decimal) for column in columns]).T
    if not table.guess or not values.size or np.isin(np.nan_to_num(values), (0, 1)).all():
        return table
    names = {name: list(map(cell_text, table.columns[name])) for name in (*keys, *within, *places)}
    sizes = np.nansum(values if table.wide else values[:, :1], axis=1)
    grouped = [place for place in places if table.is_grouped_by(place, within)]
    unlabelled = _unlabelled_totals(table, names, grouped, Figures(values, sizes))
    totals = {row: " ".join(texts[row] for texts in names.values()).strip() for row in unlabelled}
    for key in keys:
        rows = np.delete(np.arange(len(values)), list(totals))
        groups = [names[name] for name in (*keys, *within) if name != key]
        entry, group = _entries_and_groups(names[key], groups, rows)
        shape = entry.max(initial=0) + 1, group.max(initial=0) + 1, len(columns)
        first = rows[np.unique(entry, return_index=True)[1]]
        labels, own = [names[key][row] for row in first], (known or {}).get(key)
        repeats = Counter(labels)
        strange = {
            at
            for at, label in enumerate(labels)
            if repeats[label] > 1 or (own is not None and label not in own and label[1:] not in own)
        }
        if math.prod(shape) > MOST_CELLS or len(strange) > 2 * shape[0] / 3 or (defer and not strange):
            continue
        pivot = np.zeros(shape)
        pivot[entry, group] = values[rows]
        figures = Figures(
            pivot.reshape(shape[0], -1),
            np.bincount(entry, sizes[rows]),
            hinted=_hinted(labels) if own is None else _hinted(labels) & strange,
            strange=strange,
            entries=set(range(shape[0])) - strange if defer else set(),
        )
        table, found = _judged(table, key, first, figures)
        # A name that comes twice is a duplicate, unless it is a sum each time.
        times = Counter(labels[at] for at in found)
        found = [at for at in found if times[labels[at]] == repeats[labels[at]] or at in figures.hinted]
        totals |= {row: names[key][row] for row in rows[np.isin(entry, found)].tolist()}
    return _skipped(table, totals)


def settled_totals(
    table: Table, key: str, column: str, pairs: Array, *, room: Array | None = None
) -> tuple[Table, Array]:
    """Without the totals in `column`, judged by `pairs` too, and the positions that are left.

    `pairs` has a row for each of the table's, with NaN where it is silent. If it holds matches, with `room`
    for so many in each column, a total is a sum there as well. Otherwise a total has no entry there.
    """
    everyone, names = np.arange(len(table.rows)), list(map(cell_text, table.columns[key]))
    if not table.guess:
        return table, everyone
    sizes, counts = np.nan_to_num(amounts(table.columns[column], table.decimal)), room is not None
    absent = np.asarray(np.isnan(pairs).all(axis=1))
    values = np.column_stack(
        [sizes, np.where(absent[:, None], np.nan, np.nan_to_num(pairs)) if counts else sizes]
    )
    figures = Figures(
        values if counts else values[:, :1],
        sizes,
        hinted=_hinted(names),
        entries=set(() if counts else everyone[~absent].tolist()),
        absent=set(everyone[absent].tolist()),
        witnessed=counts,
    )
    table, totals = _judged(table, key, everyone, figures)
    # Two rows alike may be the only entry and its total, which tends to have the longer name.
    alike = counts and len(names) == 2 and not totals and sizes[0] >= SMALL and np.array_equal(*values)
    if alike and len(names[0]) > len(names[1]) + 3 and not MARKED.match(names[0]):
        table = _doubting(table, 0, names[0], "equals the only other row")
    if room is not None and (np.nansum(np.delete(pairs, totals, axis=0), axis=0) > room).any():
        totals = sorted({*totals, *(at for at, name in enumerate(names) if name in table.doubts)})
        table = replace(table, doubts={})  # as entries, they would overfill the other side
    table = _skipped(table, {at: names[at] for at in totals})
    check_named_totals(table, [column], [key])
    table.tell_doubts()
    return table, np.delete(everyone, totals)


def _hinted(labels: Sequence[str]) -> set[int]:
    return {at for at, label in enumerate(labels) if suggests_total(label) or says_total(label)}


def _judged(table: Table, key: str, first: Array, figures: Figures) -> tuple[Table, list[int]]:
    """The totals among `figures`, whose rows start at `first`, and `table` without each ' that kept one."""
    labels = [cell_text(table.columns[key][row]) for row in first]
    marked = {at for at, label in enumerate(labels) if MARKED.match(label)} - figures.strange
    totals, doubts = find_totals(replace(figures, entries=figures.entries | marked))
    middle = np.median(figures.sizes)
    named = {at for at in figures.hinted - figures.entries - set(totals) if figures.sizes[at] > middle}
    if not table.skips:
        totals, doubts = [], [*totals, *doubts]
    for at in sorted(named.union(doubts) - figures.strange):
        cause = "equals the sum of the rows beside it, or nearly" if at in doubts else "is named like a total"
        table = _doubting(table, first[at], labels[at], cause)
    if marked and table.skips:
        sums, near = find_totals(replace(figures, strange=figures.strange | marked))
        needed = {labels[at] for at in marked.intersection([*sums, *near])}
        cells = [str(cell)[1:] if cell in needed else cell for cell in table.columns[key]]
        table = replace(table, columns={**table.columns, key: cells})
    return table, totals


def _doubting(table: Table, position: int, name: str, cause: str) -> Table:
    statement = (
        f"{table.at(position)}: {name!r} {cause}, but was read as an entry. If it is a total, delete its row."
    )
    advice = "If not, put ' before the name, or set guess=False." if table.skips else ""
    return replace(table, doubts={**table.doubts, name: Note(statement, advice, serious=True)})


def _skipped(table: Table, totals: Mapping[int, str]) -> Table:
    if not totals:
        return table
    names = list(dict.fromkeys(totals[row] for row in sorted(totals)))
    which = "which" if len(names) == 1 else "each of which"
    statement = f"{table.at(min(totals))}: skipped {listed(names)}, {which} is the sum of other rows."
    warn(Note(statement, KEEP, serious=True))
    return table.without(*totals)


def _unlabelled_totals(
    table: Table, names: Mapping[str, list[str]], grouped: Sequence[str], figures: Figures
) -> list[int]:
    """The sums among the rows that leave a label empty. The places `grouped` are written once for a group."""
    gaps = {}
    for name, texts in names.items():
        none = {text for text in set(texts) if not text or is_dash(text)}
        gaps[name] = {row for row, text in enumerate(texts) if text in none} if none else set()
    everyone, blank = set(range(len(table.rows))), set().union(*gaps.values())
    if not table.skips or not 0 < len(blank) <= len(everyone) / 2:
        return []
    labels = next(iter(names.values()))
    hinted = {row for row in blank if suggests_total(labels[row])}
    totals = find_totals(replace(figures, hinted=hinted, strange=blank, entries=everyone - blank))[0]
    # There, entries leave the place empty too: such rows go only if all are large sums of several others.
    if doubtful := {row for place in grouped for row in gaps[place] if labels[row]} - hinted:
        twins = any(figures.sizes[row] == figures.sizes[row - 1] for row in doubtful)
        if twins or not doubtful <= set(totals) or figures.sizes[list(doubtful)].min() < SMALL:
            blank -= doubtful
            return find_totals(replace(figures, hinted=hinted, strange=blank, entries=everyone - blank))[0]
    return totals


def _entries_and_groups(names: list[str], groups: list[list[str]], rows: Array) -> tuple[Array, Array]:
    """For each of `rows`, the number of its name and that of its year or other group."""
    group = np.zeros(len(rows), dtype=np.intp)
    for texts in groups:
        codes, distinct = pd.factorize(np.array(texts, dtype=object)[rows])
        group = pd.factorize(group * len(distinct) + codes)[0]
    name, distinct = pd.factorize(np.array(names, dtype=object)[rows])
    # A word for a subtotal comes again in one group, for other rows each time.
    turn = pd.Series(name).groupby([name, group]).cumcount().to_numpy()
    return _in_printed_order(pd.factorize(name + turn * len(distinct))[0], group), group


def _in_printed_order(entry: Array, group: Array) -> Array:
    """Number the entries so that one which first comes in a later year stands where it does there."""
    count = entry.max(initial=0) + 1
    if np.count_nonzero(np.diff(entry)) < count:
        return entry
    order: list[int] = []
    for at in np.sort(np.unique(entry, return_index=True)[1]).tolist():
        follows = at and group[at] == group[at - 1] and entry[at - 1] != order[-1]
        starts = at and group[at] != group[at - 1]
        order.insert(order.index(entry[at - 1]) + 1 if follows else 0 if starts else len(order), entry[at])
    return np.argsort(order)[entry]


def check_named_totals(table: Table, columns: Sequence[str], labels: Sequence[str]) -> None:
    """A row that was skipped by its name, but is no sum, may be a real one: a school can be called SUM."""
    if not table.total_rows or not columns:
        return
    skipped, count = list(table.total_rows.values()), len(table.rows)
    cells = ([*table.columns[name], *(row[name] for row in skipped)] for name in columns)
    values = np.array([amounts(column, table.decimal) for column in cells]).T
    texts = {name: np.array(list(map(cell_text, table.columns[name])), dtype=object) for name in labels}
    # A total covers the entries that share its other labels, such as its year.
    covering = defaultdict(list)
    for at, row in enumerate(skipped):
        own = ((name, cell_text(row[name])) for name in labels)
        covering[tuple((name, text) for name, text in own if text and not says_total(text))].append(at)
    for shared, rows in list(covering.items())[:50]:
        covered = np.all([np.ones(count, bool), *(texts[name] == text for name, text in shared)], axis=0)
        added, stated = np.nansum(values[:count][covered], axis=0), np.nansum(values[count:][rows], axis=0)
        # Subtotals and their total count everybody once each.
        times = np.round(stated.sum() / max(added[stated > 0].sum(), 1e-300)).clip(1, len(rows))
        for at in () if _equal(stated, times * added) else rows:
            name = next(filter(is_total, map(cell_text, skipped[at].values())), "")
            # Other names for a total have had their warning.
            if name and not could_be_a_name(name) and not _equal(values[count + at], added):
                place = f"{table.place}, row {list(table.total_rows)[at]}"
                statement = f"{place}: skipped a total that is not the sum of the other rows{{}}."
                warn_unnamed(statement, f", {name!r}", "", KEEP)
                return


def _equal(stated: Array, added: Array) -> bool:
    return np.allclose(stated[stated > 0], added[stated > 0], ROUNDING, 0)


def absurd_counts(place: str, column: str, names: Sequence[object], counts: Array) -> list[Note]:
    """Warn of counts so far above all the rest that they are likely a year, or a code for unknown."""
    ordered = np.sort(counts[counts > 0])
    if len(ordered) < 3:
        return []
    median, lower, upper = ordered[(len(ordered) - 1) // 2], ordered[:-1], ordered[1:]
    typical = np.isin(upper, [999, 9999, 99999, 999999, *range(1990, 2051)])
    far = (upper >= 99) & np.where(
        typical, (upper > 10 * median) & (upper > 3 * lower), (upper > 50 * median) & (upper > 8 * lower)
    )
    if not far.any():
        return []
    rows = np.flatnonzero(counts >= upper[far][0]).tolist()
    first, *others = dict.fromkeys(names[row] for row in rows)
    more = f" So far off too: {listed(others)}." if others else ""
    rest = (
        f"for {listed([first])} is {counts[rows[0]]:.10g}, where the median is {median:.10g}.{more} "
        "If that is a year, or a code for unknown, mend it: it can change every result."
    )
    words = f"{place}: the number of {column.replace('_', ' ')} {rest}"
    note = Note(f"{place}: {column} {rest}", serious=True, words=words)
    warn(note)
    return [note]
