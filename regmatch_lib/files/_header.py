"""Find the header among a file's rows, and the table below it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from itertools import islice

from regmatch_lib.files._grid import HEADER_SEARCH_ROWS, MERGED_NUMBER, Cell, Grid, cell_text
from regmatch_lib.files._labels import could_be_a_name, heading_key, is_total
from regmatch_lib.files._table import Table, warn
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import listed

Aliases = Mapping[str, Sequence[str]]
FOOTNOTE = re.compile(r"```|# |※|\* |(sources?|notes?|出典|注|資料)\s*[:：]", re.IGNORECASE)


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
    remedy: str = "",
) -> Table:
    """The table under the first row that names the `labels` and `numbers` columns.

    `remedy` ends the message about a missing column.
    """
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
                f"The header needs {', '.join(required)}; it has {shown}. {remedy}".rstrip()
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
            totals[number] = total, padded
            continue
        if grid.delimiter and len(cells) > len(header) and any(cells[named_width:]):
            raise InputError(
                f"{grid.place}, row {number}: there are {len(cells)} cells but the header has {len(header)}. "
                f"Put quotation marks around any name or number that contains {grid.delimiter!r}."
            )
        rows[number] = padded
    positions = {name: position for position, name in reversed(list(enumerate(header))) if name}
    columns = {name: [cells[positions[name]] for cells in rows.values()] for name in header if name}
    if doubtful := [total for total, _ in totals.values() if could_be_a_name(total)]:
        warn(f"{grid.place}: skipped {listed(doubtful)} as totals. Put ' before a name to keep its row.")
    skipped = {number: dict(zip(header, cells)) for number, (_, cells) in totals.items()}
    return Table(grid.place, list(rows), columns, labels, grid.delimiter, decimal, skipped, grid.written)


def _is_footnote(cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return len(filled) == 1 and bool(FOOTNOTE.match(str(filled[0])))


def _total_label(cells: list[Cell], label_positions: list[int]) -> str | None:
    labels = [cells[position] for position in label_positions]
    # With no label of its own, the word may stand in any column, such as that of a row number.
    candidates = cells if "" in labels else labels
    return next((cell for cell in candidates if isinstance(cell, str) and is_total(cell)), None)
