"""The cells of an .xlsx workbook, as its user sees them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from regmatch_lib.files import _limits
from regmatch_lib.files._grid import UNCALCULATED, Cell, Grid, read_bytes
from regmatch_lib.files._labels import tidy
from regmatch_lib.model._errors import InputError

MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
LITERAL = re.compile(r'"[^"]*"|\\.')  # text within a number format


class Workbook:
    """Holds the file's bytes, so that it is opened once and never kept open."""

    def __init__(self, path: Path) -> None:
        self._path, self._content = path, read_bytes(path)
        with self._reading():
            unpacked = sum(
                member.file_size for member in zipfile.ZipFile(io.BytesIO(self._content)).infolist()
            )
            _limits.check_size(str(path), unpacked, _limits.MOST_BYTES, "bytes when unpacked")
            self._formulas = self._load(values=False)
            self.sheets: list[str] = [sheet.title for sheet in self._formulas.worksheets]

    def grid(self, sheet: str) -> Grid:
        place = f"{self._path}, sheet {sheet}"
        with self._reading():
            ranges = _survey(self._formulas[sheet], place)
            rows = {
                number: row
                for number, row in self._cells(sheet, place).items()
                if any(cell != "" for cell in row)
            }
            return Grid(place, rows, merged=_merged_cells(ranges, max(rows, default=0)))

    def _cells(self, sheet: str, place: str) -> dict[int, list[Cell]]:
        rows: dict[int, list[Cell]] = {}
        formulas: dict[int, list[int]] = {}
        for number, cells in _rows(self._formulas[sheet], place):
            rows[number] = [_shown(cell) for cell in cells]
            if columns := [column for column, cell in enumerate(cells) if cell.data_type == "f"]:
                formulas[number] = columns
        # Saved values alone would show a formula that was never calculated as an empty cell.
        for number, cells in _rows(self._values[sheet], place) if formulas else ():
            for column in formulas.get(number, []):
                saved = cells[column].value is not None or cells[column].data_type == "str"
                rows[number][column] = _shown(cells[column]) if saved else UNCALCULATED
        return rows

    @cached_property
    def _values(self) -> Any:
        return self._load(values=True)

    def _load(self, *, values: bool) -> Any:
        import openpyxl

        return openpyxl.load_workbook(
            io.BytesIO(self._content), read_only=True, data_only=values, keep_links=False
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which we skip
            try:
                yield
            except (InputError, MemoryError):
                raise
            except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
                raise InputError(
                    f"{self._path} is damaged, locked with a password, or not a workbook. Save it as .xlsx."
                ) from error


def _rows(sheet: Any, place: str) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        count += len(cells)  # with the gaps, which the markup leaves out
        _limits.check_size(place, count, _limits.MOST_CELLS, "cells or more")
        if cells:
            yield number, cells


def _shown(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value).replace("_x000D_", "\r"))
    shown_as = cell.number_format
    if isinstance(value, int) and re.fullmatch("00+", shown_as):
        return str(value).zfill(len(shown_as))  # a code that the sheet shows as 007
    if "%" in shown_as and "%" in LITERAL.sub("", shown_as):
        return f"{100 * value:g}%"  # a floor shown as 80% is not meant as 0.8 of a match
    return value


def _survey(sheet: Any, place: str) -> list[tuple[bytes, bytes, bytes]]:
    """Check a sheet's size before parsing it, and find the merged ranges, which streaming passes over."""
    with sheet._get_source() as source:
        markup = source.read()
    _limits.check_size(place, markup.count(b"<c "), _limits.MOST_CELLS, "cells")
    return MERGED_RANGE.findall(markup)


def _merged_cells(ranges: list[tuple[bytes, bytes, bytes]], last_row: int) -> dict[int, dict[int, int]]:
    from openpyxl.utils import column_index_from_string

    merged: dict[int, dict[int, int]] = {}
    for letters, top, bottom in ranges:
        for row in range(int(top) + 1, min(int(bottom), last_row) + 1):
            merged.setdefault(row, {})[column_index_from_string(letters.decode()) - 1] = int(top)
    return merged
