"""Rows of totals that their name alone does not settle, told by whether they add up."""

import math
from collections.abc import Mapping, Sequence

from regmatch_lib.files._grid import Cell, cell_text
from regmatch_lib.files._labels import hints_at_total
from regmatch_lib.files._numbers import parse_number
from regmatch_lib.files._table import Table, warn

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
