"""Which rows of numbers are totals of others, and which only add up by chance, as small numbers often do.

A row that is the sum of its neighbours is a total if its name suggests one, or if a table of real entries
would hardly ever add up so well.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regmatch_lib._core.inputs import Array

SURE = 1e-5  # the chance of a coincidence below which a row is a total, whatever its name
DOUBTFUL = 1 / 500  # and that below which it is worth a warning
SMALL = 20  # counts below this add up too easily to show anything by themselves
ROUNDING = 1e-3  # allowed in a row that is named like a total
NEARLY = 0.05  # suppressed or unlisted entries can keep a real total from adding up
MOST_TRIED = 2000  # of the largest rows, where a huge table has many chance sums


class Sum(NamedTuple):
    row: int
    parts: Array
    whole: bool  # its parts reach to an end of the table, or to another total


@dataclass(frozen=True)
class Figures:
    """A table's counts, a row for each name, and what else is known of its rows."""

    values: Array  # NaN where a row says nothing
    sizes: Array  # each row's main count
    hinted: Set[int] = frozenset()  # named like a total
    strange: Set[int] = frozenset()  # no entry if not a total: the name is empty, repeated or unknown
    entries: Set[int] = frozenset()  # no total, as another table shows
    absent: Set[int] = frozenset()  # missing from another table, where entries usually appear
    witnessed: bool = False  # the columns after the first come from another table

    def is_likely(self, row: int) -> bool:
        return row in self.hinted or row in self.strange


def find_totals(figures: Figures) -> tuple[list[int], list[int]]:
    """The rows that are totals, and the others that may be."""
    rows = np.arange(len(figures.sizes))
    while len(rows) > 1:
        totals, doubts = _judged(figures, rows)
        if not totals:
            break
        rows = np.setdiff1d(rows, totals)
    else:
        doubts = []
    return np.delete(np.arange(len(figures.sizes)), rows).tolist(), sorted(set(doubts))


def _judged(figures: Figures, rows: Array) -> tuple[list[int], list[int]]:
    """Some of the totals among `rows`: those that add up before any other is taken out."""
    totals, doubts = [], _like_grand_totals(figures, rows)
    for sums in _groupings(figures, rows):
        chance = math.prod(_chance(figures, found) for found in sums)
        if chance < SURE or all(figures.is_likely(found.row) for found in sums):
            return [found.row for found in sums], []
        doubts += [found.row for found in sums if chance < DOUBTFUL]
    for found in _sums(figures, rows):
        row, large = found.row, figures.sizes[found.row] >= SMALL
        if np.count_nonzero(figures.sizes[found.parts]) < 2:
            totals += (
                [row] if row in figures.hinted and found.whole and len(rows) < len(figures.sizes) else []
            )
            continue
        # Away from the ends, every row and every length of run is another try.
        chance = _chance(figures, found) * (1 if found.whole else len(rows) * len(found.parts))
        witnesses = np.count_nonzero(np.nan_to_num(figures.values[row, 1:])) if figures.witnessed else 0
        if chance < SURE or row in figures.strange or (row in figures.hinted and (found.whole or large)):
            totals.append(row)
        elif chance < DOUBTFUL or (
            large and (witnesses > 1 or (found.whole and (witnesses or row in figures.absent)))
        ):
            doubts.append(row)
    # Subtotals that stand together, away from their rows, add up to all the rest.
    named = [row for row in rows.tolist() if figures.is_likely(row) and row not in figures.entries]
    if not totals and len(named) > 1 and figures.sizes[named].sum() >= SMALL / 2:
        rest = np.nansum(figures.values[np.setdiff1d(rows, named)], axis=0)
        totals = named if np.allclose(np.nansum(figures.values[named], axis=0), rest, ROUNDING, 0) else []
    return totals, doubts


def _agrees(figures: Figures, row: int, parts: Array, tolerance: float | None = None, times: int = 1) -> bool:
    """Whether `parts` add up to `row` in every column that it fills, so many `times` over."""
    tolerance = tolerance or (NEARLY if figures.is_likely(row) else 1e-9)
    gaps = np.abs(np.nansum(figures.values[parts], axis=0) / times - figures.values[row])
    return bool(np.nansum(gaps) <= tolerance * np.nansum(figures.values[row]))


def _slack(figures: Figures, row: int) -> float:
    return figures.sizes[row] * (ROUNDING if figures.is_likely(row) else 1e-9)


def _run(figures: Figures, row: int, beside: Array) -> Array:
    """The longest start of `beside` that adds up to `row`; empty if there is none."""
    size, slack = figures.sizes[row], _slack(figures, row)
    added = np.cumsum(figures.sizes[beside])
    count = np.searchsorted(added, size + slack, side="right")
    fits = size and count and added[count - 1] >= size - slack and row not in figures.entries
    return beside[: count if fits and _agrees(figures, row, beside[:count]) else 0]


def _sums(figures: Figures, rows: Array) -> Iterator[Sum]:
    """Each row that is the sum of a run above or below it, or of all the others."""
    sizes, live = figures.sizes[rows], set(rows.tolist())
    likely = [at for at, row in enumerate(rows.tolist()) if figures.is_likely(row)]
    for at in {*likely, *np.argsort(-sizes)[:MOST_TRIED].tolist()}:
        row = int(rows[at])
        if row in figures.entries or not sizes[at]:
            continue
        for step, beside in ((-1, rows[:at][::-1]), (1, rows[at + 1 :])):
            if len(parts := _run(figures, row, beside)):
                beyond = int(parts[-1]) + step
                yield Sum(row, parts, beyond not in live or figures.is_likely(beyond))
        # The others come to twice a grand total while they include subtotals.
        for times in (
            (1, 2) if row in figures.strange or (row in figures.hinted and sizes[at] >= SMALL) else (1,)
        ):
            if abs((sizes.sum() - sizes[at]) / times - sizes[at]) <= _slack(figures, row):
                others = np.delete(rows, at)
                if len(others) > 2 * times and _agrees(figures, row, others, times=times):
                    yield Sum(row, others, figures.is_likely(row))


def _groupings(figures: Figures, rows: Array) -> Iterator[list[Sum]]:
    """The ways to read all of `rows` as groups with a subtotal each, and perhaps a grand total at one end."""
    for grand, body in ((None, rows), (int(rows[0]), rows[1:]), (int(rows[-1]), rows[:-1])):
        for rest in (body, body[::-1]):
            sums = []
            while len(rest) and len(parts := _run(figures, int(rest[0]), rest[1:])):
                sums.append(Sum(int(rest[0]), parts, True))
                rest = rest[len(parts) + 1 :]
            if len(rest) or not sums:
                continue
            if grand is None:
                yield sums
            elif len(sums) > 1 and _agrees(figures, grand, subtotals := np.array([one.row for one in sums])):
                if grand not in figures.entries:
                    yield [*sums, Sum(grand, subtotals, True)]
                yield sums


def _in_steps(parts: Array) -> Array:
    """Each column in its own unit, since 200 + 100 = 300 is no rarer than 2 + 1 = 3."""
    whole = np.round(np.nan_to_num(parts) * 1000).clip(max=2**53).astype(np.int64)
    return whole / np.gcd.reduce(whole, axis=0).clip(min=1)


def _chance(figures: Figures, found: Sum) -> float:
    """Roughly how often a real entry would be this sum, erring on the side of often."""
    sizes = figures.sizes[found.parts]
    if np.count_nonzero(sizes) < 2:
        return 1.0
    parts = _in_steps(figures.values[found.parts][:, figures.values[found.row] > 0])
    columns = [column for column in parts.T[np.argsort(-parts.sum(axis=0))[:20]] if column.any()]
    outcomes = 1.0
    for at, column in enumerate(columns):
        # A column that follows another, as matches follow seats, counts only for how far it strays from it.
        strays = (column - other * column.sum() / other.sum() for other in columns[:at])
        outcomes *= max(1, min([column.sum(), *(2 * np.linalg.norm(stray) for stray in strays)]))
    # An entry is seldom several times as large as any beside it, or both large and absent elsewhere.
    towering = np.clip(4 / (sizes.sum() / sizes.max()) ** 4, 1 / 200, 1)
    if _in_steps(sizes).sum() < (SMALL / 2 if len(sizes) == len(figures.sizes) - 1 else SMALL):
        towering = 1  # though among seats of 1, one of 8 is ordinary
    missed = min(1, SMALL / sizes.sum()) if found.row in figures.absent else 1
    return float(towering * missed / outcomes)


def _like_grand_totals(figures: Figures, rows: Array) -> list[int]:
    """A first or last row that is the sum of all the rest, or nearly so and twice as large as any of them."""
    found = []
    for row, others in ((int(rows[0]), rows[1:]), (int(rows[-1]), rows[:-1])):
        size, sizes = figures.sizes[row], figures.sizes[others]
        if size < SMALL or len(others) < 2 or (row in figures.entries and row not in figures.hinted):
            continue
        gap = abs(sizes.sum() - size)
        exact = gap <= 1e-9 * size and (size >= 100 or _in_steps(sizes).sum() >= SMALL)
        near = gap <= NEARLY * size and (size >= 2 * sizes.max() or (figures.witnessed and size >= 100))
        if (exact or near) and _agrees(figures, row, others, NEARLY):
            found.append(row)
    return found
