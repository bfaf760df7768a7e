"""Cells before anything is known about headers, and how a CSV file is split into them."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from regmatch_lib.files import _limits
from regmatch_lib.files._encoding import decode
from regmatch_lib.files._labels import heading_key, tidy
from regmatch_lib.files._limits import check_size
from regmatch_lib.model._errors import InputError

Cell = str | float
HEADER_SEARCH_ROWS = 50
UNCALCULATED = "#a formula with no saved value; open the workbook and save it"
MERGED_NUMBER = "#merged with the cell above; unmerge them"


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, keyed by the number a spreadsheet shows. An empty cell is ''."""

    place: str
    rows: dict[int, list[Cell]]
    delimiter: str | None = None  # None for a worksheet
    merged: dict[int, dict[int, int]] = field(default_factory=dict)  # {row: {column: its cell's top row}}
    written: bool = False  # by write_market, so that no row is skipped on a guess


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else str(cell).removesuffix(".0")


def read_csv_grid(path: Path, headings: Collection[str], encoding: str | None) -> Grid:
    """`headings` are the heading keys expected, which settle the delimiter where several would do."""
    place, content = str(path), read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{place} is a workbook, not text. Save it as .xlsx or as CSV.")
    text = decode(content, place, encoding)
    delimiter = max("\t;,", key=lambda candidate: _fit(text[:1_000_000], candidate, headings))
    lines = max(text.count("\n"), text.count("\r"))
    check_size(place, text.count(delimiter) + lines, _limits.MOST_CELLS, "cells")
    rows: dict[int, list[Cell]] = {}
    number = 0
    try:
        for number, fields in enumerate(_split(text, delimiter), start=1):
            cells: list[Cell] = list(map(tidy, fields))
            if any(cells):
                rows[number] = cells
    except csv.Error:
        raise InputError(
            f"{place}, row {number + 1}: a quotation mark is not closed. Close or remove it."
        ) from None
    return Grid(place, rows, delimiter)


def _split(text: str, delimiter: str, *, strict: bool = True) -> Iterator[list[str]]:
    # Strict parsing stops an open quotation mark from swallowing rows, but also refuses padding after one.
    text = re.sub(f'(?<=[^"{delimiter}\r\n]") +(?=[{delimiter}\r\n]|$)', "", text) if '" ' in text else text
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict
    )


def _fit(start: str, delimiter: str, headings: Collection[str]) -> tuple[int, int]:
    """How many expected headings one row shows with this delimiter, and how many rows it splits."""
    try:
        rows = list(islice(_split(start, delimiter, strict=False), HEADER_SEARCH_ROWS))
    except csv.Error:
        return 0, 0
    rows = [row for row in rows if len(row) > 1]
    found = (sum(heading_key(cell) in headings for cell in row) for row in rows)
    return max(found, default=0), len(rows)


def read_bytes(path: Path) -> bytes:
    with readable(path):
        check_size(str(path), path.stat().st_size, _limits.MOST_BYTES, "bytes")
        return path.read_bytes()


@contextmanager
def readable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
