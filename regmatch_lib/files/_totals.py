"""Tell totals and subtotals from entries by whether they add up, whatever they are called.

A real entry can equal the sum of its neighbours by chance. So a row is skipped only if more speaks for it:
its name, an empty label, another table, or more digits in agreement than chance would give.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from regmatch_lib._core.inputs import Array, listed
from regmatch_lib.files._cells import MOST_CELLS, Cell, cell_text
from regmatch_lib.files._table import KEEP, Table, warn
from regmatch_lib.files._text import is_dash, parse_number, reads_either_way, shown_mark, suggests_total

ROUNDING = 1e-3  # allowed in a row that is called a total
SURE_BITS = 12  # of agreement, for a row that stands where a total would; chance gives that once in 4,000
MOST_TRIED = 2000  # of the largest rows, where a huge table has many chance sums
SMALL = 30  # rows, among which a chance sum is rare enough to be worth a word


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


# ---- Sums among rows of numbers.


@dataclass(frozen=True)
class Sum:
    """A row that equals the sum of the rows `parts`."""

    row: int
    parts: Array
    placed: bool  # its parts reach from one end of the table, or from another total
    bits: float  # how much agrees: each bit halves the odds of a coincidence
    size: int  # the number of rows in the table
    twin: bool  # it equals one other row, and no earlier subtotal leads us to expect that

    @property
    def beyond_chance(self) -> bool:
        if not self.placed:
            return self.bits >= 2 * SURE_BITS + math.log2(self.size)
        # An entry is seldom as large as many others together, let alone exactly so.
        many = len(self.parts) - 4
        return self.bits > 2 * SURE_BITS or (many > 0 and self.bits + many / 2 >= SURE_BITS)


def find_sums(
    values: Array, likely: Collection[int], is_total: Callable[[Sum], bool], *, alike: bool
) -> list[int]:
    """The rows of `values` (rows, groups, columns) that are sums of their neighbours, and pass `is_total`.

    In the rows that are `likely` totals, a column may be empty, or be a mean unless the columns are `alike`.
    """
    alive = np.ones(len(values), dtype=bool)
    found: list[int] = []
    filled = np.nan_to_num(values)
    sizes = filled.sum(axis=(1, 2))
    edges = {-1: "start"}  # rows after which a group may start, and why
    while True:
        before = len(found)
        for row in [*sorted(likely), *_candidates(sizes, alive)]:
            if not alive[row] or not sizes[row]:
                continue
            for parts, placed in _runs(row, sizes, alive, edges, likely):
                if row in likely:
                    parts = _loosely(values[row], filled, parts, alike=alike)
                if not len(parts) or not (row in likely or _adds_up(filled[parts], filled[row], 1e-9)):
                    continue
                follows = parts[0] < row
                if row in likely:
                    placed |= len(parts) == alive.sum() - 1
                    expected = placed or bool(found)
                else:
                    expected = edges.get(parts[-1] - 1) == "sum" if follows else edges.get(row - 1) == "group"
                twin = np.count_nonzero(sizes[parts]) < 2 and not expected
                if is_total(
                    Sum(row, parts, placed and not twin, _bits(filled[parts]), len(values), bool(twin))
                ):
                    alive[row] = False
                    found.append(row)
                    edges[row] = "sum" if follows else "start"
                    if not follows:
                        edges.setdefault(int(parts[-1]), "group")
                    break
        if len(found) == before:
            return sorted(found)


def _adds_up(parts: Array, total: Array, tolerance: float) -> bool:
    return np.allclose(np.nansum(parts, axis=0), np.nan_to_num(total), rtol=tolerance, atol=0)


def _nearly_adds_up(parts: Array, total: Array) -> bool:
    """Suppressed, rounded or unlisted entries can keep a real total from adding up."""
    return bool(np.abs(parts.sum(axis=0) - total).sum() <= 0.05 * total.sum())


def _candidates(sizes: Array, alive: Array) -> list[int]:
    """The rows whose size is that of some run of rows beside them, or of all the others."""
    rows = np.flatnonzero(alive)
    own = sizes[rows]
    after = np.cumsum(own)
    marks, slack = np.append(0, after), 1e-9 * own + 1e-12 * own.sum()
    fits = np.abs(2 * own - own.sum()) <= slack
    for target in (after - 2 * own, after + own):
        nearest = marks[np.minimum(np.searchsorted(marks, target - slack), len(own))]
        fits |= np.abs(nearest - target) <= slack
    return np.sort(rows[fits][np.argsort(-own[fits])[:MOST_TRIED]]).tolist()


def _runs(
    row: int, sizes: Array, alive: Array, edges: Mapping[int, str], likely: Collection[int]
) -> Iterator[tuple[Array, bool]]:
    """The runs of rows that may add up to `row`, nearest row first, and whether each is placed as a group."""
    rows = np.flatnonzero(alive)
    above, below, size = rows[rows < row][::-1], rows[rows > row], sizes[row]
    if row in likely:
        yield from ((run, False) for run in (above, below) if len(run))
    else:
        for run in (above, below):
            added = np.cumsum(sizes[run])
            count = np.searchsorted(added, size * (1 + 1e-9), side="right")
            if count and added[count - 1] >= size * (1 - 1e-9):
                parts = run[:count]
                if run is above:
                    yield parts, edges.get(parts[-1] - 1) in ("start", "sum")
                else:
                    starts = row - 1 in edges or (row == 1 and len(rows) > 5)  # perhaps under a grand total
                    yield parts, starts and _groups_follow(sizes[run[count:]])
    if len(above) and len(below) and len(rows) > 4 and abs(sizes[rows].sum() - 2 * size) <= ROUNDING * size:
        yield np.append(above, below), True


def _groups_follow(sizes: Array) -> bool:
    """Whether these rows are all groups, each under its own subtotal."""
    while len(sizes):
        ends = np.flatnonzero(np.isclose(np.cumsum(sizes[1:]), sizes[0], rtol=1e-9, atol=0))
        if not len(ends):
            return False
        sizes = sizes[ends[-1] + 2 :]
    return True


def _loosely(total: Array, filled: Array, run: Array, *, alike: bool) -> Array:
    """The longest start of `run` that adds up to `total` in some column, where the others may be means."""
    parts, blank = filled[run], np.isnan(total)
    adds = (np.isclose(np.cumsum(parts, axis=0), total, rtol=ROUNDING, atol=0) | blank).all(axis=1)
    between = (np.minimum.accumulate(parts) <= total) & (total <= np.maximum.accumulate(parts))
    means = (between | blank).all(axis=1) & (not alike)
    stated = np.nansum(total, axis=0) > 0
    fits = (adds | means).all(axis=1) & (2 * (adds & stated).sum(axis=1) >= max(stated.sum(), 1))
    return run[: np.flatnonzero(fits)[-1] + 1 if fits.any() else 0]


def _bits(parts: Array) -> float:
    """Round numbers agree more easily, and columns that repeat each other add nothing."""
    whole = np.round(parts.reshape(len(parts), -1) * 1000).clip(max=2**53).astype(np.int64)
    whole = whole[:, np.count_nonzero(whole, axis=0) > 1]
    return sum(map(math.log2, set((whole.sum(axis=0) // np.gcd.reduce(whole, axis=0)).tolist())))


# ---- The totals of one table.


def without_totals(
    table: Table,
    columns: Sequence[str],
    *,
    keys: Sequence[str],
    within: Sequence[str] = (),
    places: Sequence[str] = (),
    known: Mapping[str, Collection[str]] | None = None,
) -> Table:
    """Without the rows that are sums of others in `columns`, and with a warning for those that may be.

    `keys` name the rows, in each year or other group of `within`. A total may leave its `places` empty. The
    names that are `known` for a key are entries for certain, and any other there is likely a total.
    """
    values = np.array([amounts(table.columns[column], table.decimal) for column in columns]).T
    if table.written or not values.size or np.isin(np.nan_to_num(values), (0, 1)).all():
        return table
    names = {name: list(map(cell_text, table.columns[name])) for name in (*keys, *within, *places)}
    rows = np.arange(len(table.rows))
    rows = np.delete(rows, _unlabelled_totals(table, names, values))
    totals = {
        row: " ".join(texts[row] for texts in names.values()).strip()
        for row in set(range(len(values))) - set(rows)
    }
    kept = table
    for key in keys:
        groups = [names[name] for name in (*keys, *within) if name != key]
        found, marked = _totals_by(table, key, names[key], groups, values, rows, (known or {}).get(key))
        rows = np.setdiff1d(rows, found)
        totals |= {row: names[key][row] for row in found.tolist()}
        if marked:
            cells = [cell[1:] if cell in marked else cell for cell in names[key]]
            kept = replace(kept, columns={**kept.columns, key: list(cells)})
    if not totals and not within:
        _check_named_total(table, keys[0], columns, values)
    return skip_totals(kept, sorted(totals), [totals[row] for row in sorted(totals)])


def _unlabelled_totals(table: Table, names: Mapping[str, list[str]], values: Array) -> list[int]:
    """The sums among the rows that leave a label empty."""
    gaps = {name: {text for text in set(texts) if not text or is_dash(text)} for name, texts in names.items()}
    blank = {
        row
        for name, texts in names.items()
        if gaps[name]
        for row, text in enumerate(texts)
        if text in gaps[name]
    }

    def is_total(found: Sum) -> bool:
        if found.row not in blank:
            return False
        own, part = ([texts[row] for texts in names.values()] for row in (found.row, found.parts[0]))
        # The subtotal of a single row repeats one of its labels, as 'Tottori total' does.
        if found.twin and not any(label and label in text for label in part[1:] for text in own):
            return False
        # A place may be left empty for an entry too, so such a row must add up in every column.
        required = any(names[name][found.row] in gaps[name] for name in table.label_columns if name in names)
        return required or _adds_up(values[found.parts], values[found.row], ROUNDING)

    few = 0 < len(blank) <= len(values) / 2
    return find_sums(values[:, None], blank, is_total, alike=table.wide) if few else []


def skip_totals(table: Table, positions: Sequence[int], names: Sequence[str]) -> Table:
    if not positions:
        return table
    distinct = list(dict.fromkeys(names))
    cause = (
        "which is the sum of other rows" if len(distinct) == 1 else "each of which is the sum of other rows"
    )
    warn(f"{table.at(positions[0])}: skipped {listed(distinct)}, {cause}. {KEEP}")
    return table.without(*positions)


def warn_of_doubt(table: Table, position: int, name: str, cause: str) -> None:
    warn(
        f"{table.at(position)}: {name!r} {cause}, but was read as an entry. If it is a total, delete its "
        "row; if not, put ' before the name."
    )


def _totals_by(
    table: Table,
    key: str,
    names: list[str],
    groups: list[list[str]],
    values: Array,
    rows: Array,
    known: Collection[str] | None,
) -> tuple[Array, set[str]]:
    """The `rows` whose name in `key` is a total's in every group and the names kept by a '."""
    nothing = rows[:0], set[str]()
    group = np.zeros(len(rows), dtype=np.intp)
    for texts in groups:
        codes, distinct = pd.factorize(np.array(texts, dtype=object)[rows])
        group = pd.factorize(group * len(distinct) + codes)[0]
    name, distinct = pd.factorize(np.array(names, dtype=object)[rows])
    # A word such as 'Subtotal' comes again in one group, for other rows each time.
    turn = pd.Series(name).groupby([name, group]).cumcount().to_numpy()
    entry = pd.factorize(name + turn * len(distinct))[0]
    shape = entry.max(initial=0) + 1, group.max(initial=0) + 1, values.shape[1]
    if shape[0] < 2 or math.prod(shape) > MOST_CELLS or turn.max() > shape[0] / 2:
        return nothing
    if known is not None and not turn.any() and set(distinct) <= set(known):
        return nothing
    entry = _in_printed_order(entry, group)
    first = rows[np.unique(entry, return_index=True)[1]]
    labels = [names[row] for row in first]
    repeats = Counter(labels)
    if known is None:
        likely = {at for at, label in enumerate(labels) if suggests_total(label)}
    else:
        likely = {at for at, label in enumerate(labels) if label not in known and label[1:] not in known}
        likely |= {at for at, label in enumerate(labels) if repeats[label] > 1}
        if not likely or len(likely) > 2 * shape[0] / 3:
            return nothing
    pivot = np.zeros(shape)
    pivot[entry, group] = values[rows]
    doubts, marked = set(), set()

    def is_total(found: Sum) -> bool:
        label = labels[found.row]
        if found.twin:
            return False
        if found.row in likely and (known is None or repeats[label] == 1 or len(found.parts) > 1):
            return bool(label)
        if known is not None or not label:
            return bool(label) and found.placed  # set aside for now, so that a total of the rest shows
        if label.startswith("'"):
            marked.update([label] if found.placed or found.beyond_chance else [])
            return False
        several = np.count_nonzero(np.nansum(pivot[found.parts], axis=0)) > 1
        if found.beyond_chance or (
            found.placed and (repeats[label] > 1 or (several and found.bits >= SURE_BITS))
        ):
            return True
        doubts.update([found.row] if found.placed else [])
        return False

    totals = find_sums(pivot, likely, is_total, alike=table.wide)
    totals += gathered_subtotals(pivot, likely, totals)
    totals = [at for at in totals if known is None or at in likely]
    # A name that comes twice is a duplicate, unless it is a sum each time.
    times = Counter(labels[at] for at in totals)
    totals = [at for at in totals if times[labels[at]] == repeats[labels[at]] or suggests_total(labels[at])]
    for at in sorted(doubts - set(totals))[:3]:
        warn_of_doubt(table, first[at], labels[at], "equals the sum of the rows beside it")
    for at in large(pivot, likely - set(totals) if known is None else ())[:3]:
        warn_of_doubt(
            table, first[at], labels[at], "is named like a total and is no sum of the rows beside it"
        )
    return rows[np.isin(entry, totals)], marked


def gathered_subtotals(values: Array, likely: Collection[int], totals: Collection[int]) -> list[int]:
    """Subtotals that stand together, away from their rows, show by adding up to all the rest."""
    named = sorted(set(likely) - set(totals))
    rest = np.delete(values, [*named, *totals], axis=0)
    fits = np.allclose(np.nansum(values[named], axis=0), np.nansum(rest, axis=0), rtol=ROUNDING, atol=0)
    return named if len(named) > 1 and fits else []


def large(values: Array, rows: Collection[int]) -> list[int]:
    sizes = np.nansum(values, axis=(1, 2))
    return [row for row in sorted(rows) if sizes[row] > np.median(sizes)]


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


def _check_named_total(table: Table, key: str, columns: Sequence[str], values: Array) -> None:
    """A row that was skipped by its name, but is no sum, may be a real one."""
    if len(table.total_rows) == 1:  # several are subtotals, of rows that we cannot tell
        ((number, cells),) = table.total_rows.items()
        stated = np.array(
            [amounts([*table.columns[name], cells[name]], table.decimal)[-1] for name in columns]
        )
        filled, rows = np.nan_to_num(values)[:, None], np.arange(len(values))
        likely = {at for at in rows.tolist() if suggests_total(cell_text(table.columns[key][at]))}
        subtotals = find_sums(
            filled, likely, lambda found: not found.twin or found.row in likely, alike=table.wide
        )
        runs = (
            rows,
            np.delete(rows, subtotals),
            rows[np.array(table.rows) < number][::-1],
            rows[np.array(table.rows) > number],
        )
        fits = (
            len(_loosely(stated[None], filled, run, alike=table.wide)) == len(run) for run in runs if len(run)
        )
        if np.nansum(stated) and not any(fits):
            warn(
                f"{table.place}, row {number}: skipped a total that is not the sum of the other rows. {KEEP}"
            )


# ---- Totals that a second table confirms or rules out.


def settled_totals(table: Table, key: str, column: str, pairs: Array, *, counts: bool) -> tuple[Table, Array]:
    """Without the totals in `column`, judged by `pairs` too, and the positions that are left.

    `pairs` has a row for each of the table's, with NaN where it is silent. If it holds `counts`, a total is a
    sum there as well. Otherwise a total has no entry there.
    """
    everyone, names = np.arange(len(table.rows)), list(map(cell_text, table.columns[key]))
    if table.written:
        return table, everyone
    values = amounts(table.columns[column], table.decimal)[:, None, None]
    likely = {at for at, name in enumerate(names) if suggests_total(name)}
    absent, filled = np.asarray(np.isnan(pairs).all(axis=1)), np.nan_to_num(pairs) if counts else pairs
    doubts, marked = set(), set()

    def is_total(found: Sum) -> bool:
        row, parts = found.row, found.parts
        if found.twin and row not in likely:
            # Of two rows alike, the first may be the total of a table with one entry.
            if found.size == 2 and row == 0 and counts and len(names[0]) > len(names[1]):
                doubts.update([row] if absent[row] or _adds_up(filled[parts], filled[row], ROUNDING) else [])
            return False
        if absent[row]:
            beyond = parts[-1] + (1 if parts[0] > row else -1)  # another absent row may be another total
            grouped = found.placed or (
                found.size <= SMALL and absent[beyond : beyond + 1].any() and not absent[parts].any()
            )
            # 1 + 1 = 2 shows nothing, but an entry of many people would hardly be absent.
            enough = (1 if values[row].sum() <= SMALL else 0) if grouped else 2 + math.log2(found.size)
            sure = row in likely or found.bits > enough
            doubts.update([row] if found.size <= SMALL else [])
        elif counts and _adds_up(filled[parts], filled[row], ROUNDING):
            bits = _bits(np.column_stack([values[parts, 0], filled[parts]]))
            enough = 1 if found.placed else 1 + (1 if found.size <= SMALL else 3) * math.log2(found.size)
            # The subtotal of a single row has no bits of its own: the earlier subtotals speak for it.
            sure = row in likely or (filled[row].any() and (bits > enough or (found.placed and not bits)))
            doubts.update([row] if found.size <= SMALL else [])
        elif counts and _nearly_adds_up(filled[parts], filled[row]):
            sure = row in likely and not found.twin
            doubts.update([row] if found.placed else [])
        else:
            sure = False
            doubts.update([row] if row in likely and not counts and not found.twin else [])
        if names[row].startswith("'"):
            marked.add(row)
        return bool(sure) and row not in marked

    totals = find_sums(values, likely, is_total, alike=True)
    if counts:
        totals = sorted(totals + gathered_subtotals(values, likely, totals))
        rest = np.delete(everyone, totals)
        for at in {rest[0], rest[-1]} - doubts if len(rest) > 2 else ():
            fits = [_nearly_adds_up(part[rest[rest != at]], part[at]) for part in (values, filled)]
            if fits[0] and (fits[1] or absent[at]):
                (marked if names[at].startswith("'") else doubts).add(at)
    for at in sorted(doubts - marked - set(totals))[:3]:
        warn_of_doubt(table, at, names[at], "equals the sum of the rows beside it, or nearly")
    for at in large(values, likely - doubts - set(totals) if counts else ())[:3]:
        warn_of_doubt(table, at, names[at], "is named like a total")
    cells: list[Cell] = [name[1:] if at in marked else name for at, name in enumerate(names)]
    table = replace(table, columns={**table.columns, key: cells})
    return skip_totals(table, totals, [names[at] for at in totals]), np.delete(everyone, totals)
