"""Workbooks, Stata files and Parquet files as grids of cells, the way their users see them."""

from __future__ import annotations

import io
import re
import struct
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib.files._cells import (
    MOST_BYTES,
    UNCALCULATED,
    Cell,
    Grid,
    check_cells,
    check_size,
    read_bytes,
)
from regmatch_lib.files._text import tidy

Spot = tuple[int, int]  # a row and a column, counted from 0
Range = tuple[Spot, Spot]


def open_workbook(path: Path) -> Workbook | OtherWorkbook:
    return OtherWorkbook(path) if path.suffix.lower() in (".xls", ".ods") else Workbook(path)


@contextmanager
def _reading(path: Path, kind: str = "a workbook", remedy: str = ".xlsx") -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which we skip
        warnings.filterwarnings("ignore", "Encountered %tC")  # about Stata's leap seconds
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the libraries pass on whatever their zip and XML readers raise
            raise InputError(
                f"{path} is damaged, locked with a password, or not {kind}. Save it as {remedy}."
            ) from error


def _unpacked(content: bytes, path: Path) -> zipfile.ZipFile:
    parts = zipfile.ZipFile(io.BytesIO(content))
    check_size(str(path), sum(part.file_size for part in parts.infolist()), MOST_BYTES, "bytes when unpacked")
    return parts


def _plain(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value).replace("_x000D_", "\r"))
    return value


def _formatted(value: float, shown_as: str) -> Cell:
    if re.fullmatch("00+", shown_as) and value % 1 == 0:
        return str(int(value)).zfill(len(shown_as))  # a code that the sheet shows as 007
    if "%" in shown_as and "%" in LITERAL.sub("", shown_as):
        return f"{100 * value:g}%"  # a floor shown as 80% is not meant as 0.8 of a match
    return value


def _sheet_grid(place: str, cells: dict[int, list[Cell]], ranges: Iterable[Range] = ()) -> Grid:
    rows = {number: row for number, row in cells.items() if any(cell != "" for cell in row)}
    height, width = max(rows, default=0), max(map(len, rows.values()), default=0)
    merged: dict[int, dict[int, Spot]] = {}
    for (top, left), (bottom, right) in ranges:
        for row, column in product(range(top, min(bottom + 1, height)), range(left, min(right + 1, width))):
            if (row, column) != (top, left):
                merged.setdefault(row + 1, {})[column] = top + 1, left
    return Grid(place, rows, merged=merged)


# ---- The cells of an .xlsx workbook, as its user sees them.


MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"')
STRICT_NAMES = {
    b"purl.oclc.org/ooxml/spreadsheetml/main": b"schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
}
# What a workbook can hold besides values: a part's name, and a sign in that part that it is in use.
ADDITIONS = {
    "charts": (r"xl/charts/", b""),
    "pictures or shapes": (r"xl/drawings/[^/]*\.xml", rb"<(\w+:)?(pic|sp|cxnSp)[ >]"),
    "comments": (r"xl/(threaded)?comments", b""),
    "pivot tables": (r"xl/pivot", b""),
    "queries or links": (r"xl/(connections|externalLinks)", b""),
    "formulas": (r"xl/worksheets/[^/]*\.xml", rb"<(\w+:)?f[ >]"),
    "hyperlinks": (r"xl/worksheets/[^/]*\.xml", rb"<(\w+:)?hyperlink "),
    "named ranges": (r"xl/workbook\.xml", rb'definedName [^>]*name="(?!_xl)'),
}
LITERAL = re.compile(r'"[^"]*"|\\.')  # text within a number format


class Workbook:
    """Holds the file's bytes, so that it is opened once and never kept open."""

    def __init__(self, path: Path) -> None:
        self._path, self._content = path, read_bytes(path)
        with _reading(path):
            self._parts = _unpacked(self._content, path)
            book = b"".join(map(self._parts.read, self._named(r".*workbook\.xml$")))
            if any(name in book for name in STRICT_NAMES):
                self._content = _transitional(self._parts)
            self._has_placeholders = bool(NOT_CALCULATED.search(book))
            self._formulas = self._load(values=False)
            self.sheets: list[str] = [sheet.title for sheet in self._formulas.worksheets]
            self.tabs: list[str] = self._formulas.sheetnames  # with the sheets that hold only a chart

    def grid(self, sheet: str) -> Grid:
        place = f"{self._path}, sheet {sheet}"
        with _reading(self._path):
            ranges = _survey(self._formulas[sheet], place)
            return _sheet_grid(place, self._cells(sheet, place), ranges)

    def additions(self) -> list[str]:
        """The kinds of thing that it holds besides values."""
        with _reading(self._path):
            return [
                kind
                for kind, (part, sign) in ADDITIONS.items()
                if any(re.search(sign, self._parts.read(name)) for name in self._named(part))
            ]

    def _named(self, pattern: str) -> list[str]:
        return [name for name in self._parts.namelist() if re.match(pattern, name, re.IGNORECASE)]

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
                # A program that cannot calculate saves 0, and asks the spreadsheet to calculate on opening.
                saved &= not (self._has_placeholders and cells[column].value == 0)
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


def _transitional(parts: zipfile.ZipFile) -> bytes:
    """A Strict Open XML workbook under the usual namespaces, which are all that openpyxl knows."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in parts.namelist():
            markup = parts.read(name)
            for strict, usual in STRICT_NAMES.items():
                markup = markup.replace(strict, usual)
            copy.writestr(name, markup)
    return content.getvalue()


def _rows(sheet: Any, place: str) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        count += len(cells)  # with the gaps, which the markup leaves out
        check_cells(place, count, "cells or more")
        if cells:
            yield number, cells


def _shown(cell: Any) -> Cell:
    value = _plain(cell.value)
    return value if isinstance(value, str) else _formatted(value, cell.number_format)


def _survey(sheet: Any, place: str) -> list[Range]:
    """Check a sheet's size before parsing it, and find the merged ranges, which streaming passes over."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        markup = source.read()
    check_cells(place, markup.count(b"<c "))
    corners = (range_boundaries(found.decode()) for found in MERGED_RANGE.findall(markup))
    return [((top - 1, left - 1), (bottom - 1, right - 1)) for left, top, right, bottom in corners]


# ---- The cells of an .xls or .ods workbook.
#
# Calamine reads the values, but shows an error or a formula with no value as an empty cell, and 80% as 0.8.
# An empty cap is no cap, so we look those cells up in the file.


class OtherWorkbook:
    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self._path, self._content = path, read_bytes(path)
        with _reading(path):
            self._parts = _unpacked(self._content, path) if self._content.startswith(b"PK") else None
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(self._content))
            tabs = self._book.sheets_metadata
            self.sheets: list[str] = [tab.name for tab in tabs if tab.typ == SheetTypeEnum.WorkSheet]

    def grid(self, sheet: str) -> Grid:
        if self._parts and "content.xml" not in self._parts.namelist():
            return Workbook(self._path).grid(sheet)  # an .xlsx workbook under another suffix
        place, index = f"{self._path}, sheet {sheet}", self._book.sheet_names.index(sheet)
        with _reading(self._path):
            found = self._book.get_sheet_by_name(sheet)
            check_cells(place, found.total_height * found.total_width)
            values = found.to_python(skip_empty_area=False)
            rows = {number: list(map(_plain, row)) for number, row in enumerate(values, start=1)}
            if self._parts:
                shown, ranges = _survey_ods(self._parts.read("content.xml"), index)
            else:
                shown, ranges = _survey_xls(self._content, index, rows), found.merged_cell_ranges or []
        for (row, column), cell in shown.items():
            cells = rows.setdefault(row + 1, [])
            cells += [""] * (column + 1 - len(cells))
            cells[column] = cell
        return _sheet_grid(place, dict(sorted(rows.items())), ranges)


def _survey_ods(markup: bytes, index: int) -> tuple[dict[Spot, Cell], list[Range]]:
    """The cells that show something other than their value, and the merged ranges."""
    shown: dict[Spot, Cell] = {}
    ranges, top = [], 0
    for row in (
        ElementTree.fromstring(markup)
        .findall(".//{*}spreadsheet/{*}table")[index]
        .iterfind(".//{*}table-row")
    ):
        left, height = 0, int(_attributes(row).get("number-rows-repeated", 1))
        for cell in row:
            given, text = _attributes(cell), "".join("".join(p.itertext()) for p in cell.iterfind("{*}p"))
            width, kind = int(given.get("number-columns-repeated", 1)), given.get("value-type")
            down, across = (int(given.get(f"number-{way}-spanned", 1)) - 1 for way in ("rows", "columns"))
            if down or across:
                ranges.append(((top, left), (top + down, left + across)))
            if kind == "percentage":
                text = f"{100 * float(given['value']):g}%"
            elif "formula" in given and not kind:
                text = text or ("" if len(cell) else UNCALCULATED)
            elif not re.match(r"0\d+$" if kind == "float" else "#|Err:", text):  # a code, or an error
                text = ""
            if text:
                shown |= dict.fromkeys(product(range(top, top + height), range(left, left + width)), text)
            left += width
        top += height
    return shown, ranges


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


# Record types of Microsoft's [MS-XLS] specification.
FORMULA, END, SHEET, NUMBERS, STYLE, CALCULATED = 0x06, 0x0A, 0x85, 0xBD, 0xE0, 0x1C1
NUMBER, TRUTH_OR_ERROR, SHORT_NUMBER, FORMAT = 0x203, 0x205, 0x27E, 0x41E
EXCEL_97, EXCEL_95 = bytes.fromhex("0908100000060500"), bytes.fromhex("0908080000050500")  # first records
XLS_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}


def _survey_xls(content: bytes, index: int, rows: dict[int, list[Cell]]) -> dict[Spot, Cell]:
    """The cells that show something other than their value."""
    stream = _xls_stream(content)
    formats, styles, starts, calculated = {9: "0%", 10: "0.00%"}, [], [], False
    for kind, data in _records(stream, 0):
        if kind == FORMAT and stream.startswith(EXCEL_95):
            formats[_word(data, 0)] = data[3:].decode("latin-1")
        elif kind == FORMAT:
            formats[_word(data, 0)] = data[5:].decode("utf-16-le" if data[4] & 1 else "latin-1", "replace")
        elif kind == STYLE:
            styles.append(_word(data, 2))
        elif kind == SHEET:
            starts.append(int.from_bytes(data[:4], "little"))
        calculated |= kind == CALCULATED
    shown: dict[Spot, Cell] = {}
    for kind, data in _records(stream, starts[index]):
        row, first = _word(data, 0), _word(data, 2)
        result = data[6] if kind == FORMULA and data[12:14] == b"\xff\xff" else None
        if result == 2 or (kind == TRUTH_OR_ERROR and data[7]):
            shown[row, first] = XLS_ERRORS.get(data[8 if result else 6], "#N/A")
        elif result == 3 and not calculated:
            shown[row, first] = UNCALCULATED
        elif kind in (FORMULA, NUMBER, SHORT_NUMBER, NUMBERS) and result is None:
            for column, at in enumerate(range(4, len(data) - 2, 6) if kind == NUMBERS else [4], first):
                if not isinstance(value := rows[row + 1][column], str):
                    shown[row, column] = _formatted(value, formats.get(styles[_word(data, at)], ""))
    return shown


def _xls_stream(content: bytes) -> bytes:
    """The workbook's records, joined from the file's chain of sectors."""
    start, size = content.index(EXCEL_97 if EXCEL_97 in content else EXCEL_95), 1 << _word(content, 30)
    sectors = [content[at : at + size] for at in range(size, len(content), size)]
    tables = [sector for sector in struct.unpack_from("<109i", content, 76) if sector >= 0]
    if start % size or len(tables) == 109:  # a tiny or a huge workbook, which is kept in one piece
        return content[start:]
    following = np.frombuffer(b"".join(sectors[sector] for sector in tables), "<i4")
    chain = [start // size - 1]
    while following[chain[-1]] >= 0 and len(chain) < len(sectors):
        chain.append(following[chain[-1]])
    return b"".join(sectors[sector] for sector in chain)


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at < len(stream) and (kind := _word(stream, at)) != END:
        start, at = at + 4, at + 4 + _word(stream, at + 2)
        yield kind, stream[start:at]


def _word(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2], "little")


# ---- Stata and Parquet files, whose column names are row 1.


def read_stata_grid(path: Path) -> Grid:
    """Value labels stand for their codes. A plain missing value is empty, and .a to .z stay as they are."""
    content = read_bytes(path)
    with _reading(path, "a Stata file"):
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False, convert_missing=True)
        try:
            labelled = pd.read_stata(io.BytesIO(content))
        except ValueError:
            raise InputError(
                f"{path} has one value label for several codes. Give each code its own label."
            ) from None
    for name in frame:
        missing = frame[name].map(lambda value: isinstance(value, pd.io.stata.StataMissingValue)).astype(bool)
        codes = frame[name][missing].map(str).replace(".", "")
        frame[name] = pd.Series(_column_cells(labelled[name]), dtype=object).mask(missing, codes)
    return _frame_grid(path, frame)


def read_parquet_grid(path: Path) -> Grid:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"{path} is a Parquet file, which needs pyarrow. Run `pip install pyarrow`, or save it as CSV."
        ) from None
    content = read_bytes(path)
    with _reading(path, "a Parquet file", "CSV"):
        file = parquet.ParquetFile(io.BytesIO(content))
        check_cells(str(path), file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas(integer_object_nulls=True)
    if any(frame.index.names) or not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    return _frame_grid(path, frame)


def _column_cells(column: pd.Series) -> list[Cell]:
    if str(column.dtype).lower() == "float32":  # 0.1, and not the 0.10000000149 that stands for it
        column = column.astype("float32").astype(str).astype(float)
    values = column.astype(object).where(column.notna(), None).tolist()
    return [_plain(float(value) if isinstance(value, Decimal) else value) for value in values]


def _frame_grid(path: Path, frame: pd.DataFrame) -> Grid:
    check_cells(str(path), frame.size)
    body = zip(*(_column_cells(column) for _, column in frame.items()))
    rows = [[_plain(name) for name in frame.columns], *map(list, body)]
    return _sheet_grid(str(path), dict(enumerate(rows, start=1)))
