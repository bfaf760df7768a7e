"""The cells of a CSV file or a worksheet, before anything is known about headers."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from regmatch_lib.files import _limits
from regmatch_lib.files._encoding import decode
from regmatch_lib.files._labels import heading_key, tidy
from regmatch_lib.files._limits import check_size
from regmatch_lib.model._errors import InputError

Cell = str | float
HEADER_SEARCH_ROWS = 50
UNCALCULATED = "#a formula with no saved value; open the workbook and save it"
MERGED_NUMBER = "#merged with the cell above; unmerge them"
MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, keyed by the number a spreadsheet shows. An empty cell is ''."""

    place: str
    rows: dict[int, list[Cell]]
    delimiter: str | None = None  # None for a worksheet
    merged: dict[int, dict[int, int]] = field(default_factory=dict)  # {row: {column: its cell's top row}}


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else str(cell).removesuffix(".0")


def read_csv_grid(path: Path, headings: Collection[str], encoding: str | None) -> Grid:
    """`headings` are the heading keys expected, which settle the delimiter where several would do."""
    place = str(path)
    with readable(path):
        check_size(place, path.stat().st_size, _limits.MOST_BYTES, "bytes")
        content = path.read_bytes()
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


@contextmanager
def readable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


@contextmanager
def _workbook(path: Path, *, values: bool) -> Iterator[Any]:
    import openpyxl

    with readable(path), path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which we skip
        try:
            unpacked = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
            check_size(str(path), unpacked, _limits.MOST_BYTES, "bytes when unpacked")
            yield openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
            raise InputError(
                f"{path} is damaged, locked with a password, or not a workbook. Save it again as .xlsx."
            ) from error


def sheet_names(path: Path) -> list[str]:
    with _workbook(path, values=True) as workbook:
        return [sheet.title for sheet in workbook.worksheets]


def read_sheet_grid(path: Path, sheet: str) -> Grid:
    place = f"{path}, sheet {sheet}"
    rows: dict[int, list[Cell]] = {}
    formulas: dict[int, list[int]] = {}
    for number, cells in _sheet_rows(path, sheet, place, values=False):
        rows[number] = [_sheet_cell(cell) for cell in cells]
        if columns := [column for column, cell in enumerate(cells) if cell.data_type == "f"]:
            formulas[number] = columns
    if formulas:
        # Saved values alone would show a formula that was never calculated as an empty cell.
        for number, cells in _sheet_rows(path, sheet, place, values=True):
            for column in formulas.get(number, []):
                cell = cells[column]
                saved = cell.value is not None or cell.data_type == "str"
                rows[number][column] = _sheet_cell(cell) if saved else UNCALCULATED
    rows = {number: row for number, row in rows.items() if any(cell != "" for cell in row)}
    return Grid(place, rows, merged=_merged_cells(path, sheet, max(rows, default=0)))


def _merged_cells(path: Path, sheet: str, last_row: int) -> dict[int, dict[int, int]]:
    from openpyxl.utils import column_index_from_string

    # openpyxl's streaming reader passes over merged ranges.
    with _workbook(path, values=True) as workbook, workbook[sheet]._get_source() as source:
        ranges = MERGED_RANGE.findall(source.read())
    merged: dict[int, dict[int, int]] = {}
    for letters, top, bottom in ranges:
        for row in range(int(top) + 1, min(int(bottom), last_row) + 1):
            merged.setdefault(row, {})[column_index_from_string(letters.decode()) - 1] = int(top)
    return merged


def _sheet_rows(path: Path, sheet: str, place: str, *, values: bool) -> Iterator[tuple[int, Any]]:
    with _workbook(path, values=values) as workbook:
        workbook[sheet].reset_dimensions()  # some programs state a wrong size, which would cut rows off
        count = 0
        for number, cells in enumerate(workbook[sheet].iter_rows(), start=1):
            count += len(cells)
            check_size(place, count, _limits.MOST_CELLS, "cells or more")
            if cells:
                yield number, cells


def _sheet_cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value).replace("_x000D_", "\r")).removesuffix(" 00:00:00")
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # a code that the sheet shows as 007
    return value
