"""Workbooks, Stata files, Parquet files and DataFrames as grids of cells, the way their users see them."""

from __future__ import annotations

import io
import re
import struct
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cache, cached_property
from itertools import islice
from pathlib import Path
from typing import IO, Any, Protocol
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue, StataReader

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import require_type
from regmatch_lib._core.provenance import Note
from regmatch_lib.files._cells import (
    ENCODINGS,
    MOST_BYTES,
    MOST_CELLS,
    PIECE,
    UNCALCULATED,
    XLS,
    Cell,
    Grid,
    cell_text,
    check_cells,
    check_size,
    decoded,
    legacy_encoding,
    opened,
)
from regmatch_lib.files._table import warn
from regmatch_lib.files._text import tidy

Spot = tuple[int, int]  # a row and a column, counted from 0
Range = tuple[Spot, Spot]
Column = list[Any]  # a heading and then the values


class Workbook(Protocol):
    """Holds the file's bytes, so that it is never kept open. Only a sheet that is asked for is read."""

    sheets: list[str]
    hidden: set[str]

    def grid(self, sheet: str, last: int = MOST_CELLS) -> Grid:
        """The sheet down to the row `last`."""


def open_workbook(path: Path, encoding: str | None) -> Workbook:
    """By its content, since workbooks are often saved under another format's suffix."""
    with opened(path) as file:
        content = file.read()
    with _reading(path):
        if content.startswith(XLS):
            return XlsWorkbook(path, content, encoding)
        parts = zipfile.ZipFile(io.BytesIO(content))
        _check_unpacked(path, sum(part.file_size for part in parts.infolist()))
        return (
            OdsWorkbook(path, parts)
            if "content.xml" in parts.namelist()
            else XlsxWorkbook(path, parts, content)
        )


@contextmanager
def _reading(path: Path, kind: str = "a workbook", remedy: str = ".xlsx") -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which we skip
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the libraries pass on whatever their zip and XML readers raise
            raise InputError(
                f"{path} is damaged, locked with a password, or not {kind}. Save it as {remedy}."
            ) from error


def _check_unpacked(path: Path, size: int) -> None:
    check_size(str(path), size, MOST_BYTES, "bytes when unpacked")


def _check_extent(place: str, height: int, width: int) -> None:
    remedy = f"It reaches row {height:,} and column {width:,}: delete any stray cell there."
    check_size(place, height * width, MOST_CELLS, "cells or more", remedy)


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


def _trimmed(cells: list[Cell]) -> list[Cell]:
    """Without the empty cells at the end, of which a formatted row has thousands."""
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _sheet_grid(place: str, cells: dict[int, list[Cell]], ranges: Iterable[Range] = ()) -> Grid:
    rows = {number: row for number, row in cells.items() if _trimmed(row)}
    height, width = max(rows, default=0), max(map(len, rows.values()), default=0)
    merged: dict[int, dict[int, Spot]] = {}
    count = 0
    for (top, left), (bottom, right) in ranges:
        numbers = [number for number in range(top + 1, min(bottom + 1, height) + 1) if number in rows]
        covered = dict.fromkeys(range(left, min(right + 1, width)), (top + 1, left))
        check_cells(place, count := count + len(numbers) * len(covered), "merged cells or more")
        for number in numbers:
            merged.setdefault(number, {}).update(covered)
        merged.get(top + 1, {}).pop(left, None)
    return Grid(place, rows, merged={number: row for number, row in merged.items() if row})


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


class XlsxWorkbook:
    def __init__(self, path: Path, parts: zipfile.ZipFile, content: bytes) -> None:
        self._path, self._parts, self._content = path, parts, content
        for name in self._named(r".*sharedStrings\.xml$"):  # which openpyxl reads on opening
            check_cells(str(path), sum(piece.count(b"</si>") for piece in _pieces(parts.open(name))))
        book = b"".join(map(parts.read, self._named(r".*workbook\.xml$")))
        if any(name in book for name in STRICT_NAMES):
            self._content = _transitional(parts)
        self._has_placeholders = bool(NOT_CALCULATED.search(book))
        self._formulas = self._load(values=False)
        self.sheets: list[str] = [sheet.title for sheet in self._formulas.worksheets]
        self.hidden = {sheet for sheet in self.sheets if self._formulas[sheet].sheet_state != "visible"}
        self.tabs: list[str] = self._formulas.sheetnames  # with the sheets that hold only a chart

    def grid(self, sheet: str, last: int = MOST_CELLS) -> Grid:
        place = f"{self._path}, sheet {sheet}"
        with _reading(self._path):
            ranges = _survey(self._formulas[sheet], place) if last == MOST_CELLS else []
            return _sheet_grid(place, self._cells(sheet, place, last), ranges)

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

    def _cells(self, sheet: str, place: str, last: int) -> dict[int, list[Cell]]:
        rows: dict[int, list[Cell]] = {}
        formulas: dict[int, list[int]] = {}
        for number, cells in _rows(self._formulas[sheet], place, last):
            rows[number] = [_shown(cell) for cell in cells]
            if columns := [column for column, cell in enumerate(cells) if cell.data_type == "f"]:
                formulas[number] = columns
        # Saved values alone would show a formula that was never calculated as an empty cell.
        for number, cells in _rows(self._values[sheet], place, last) if formulas else ():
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
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in parts.namelist():
            with copy.open(name, "w") as part:
                for markup in _pieces(parts.open(name)):
                    for strict, usual in STRICT_NAMES.items():
                        markup = markup.replace(strict, usual)
                    part.write(markup)
    return content.getvalue()


def _pieces(part: IO[bytes]) -> Iterator[bytes]:
    """Markup a little at a time, with no tag cut in two."""
    rest = b""
    with part:
        while more := part.read(PIECE):
            whole, end, rest = (rest + more).rpartition(b">")
            yield whole + end
    yield rest


def _rows(sheet: Any, place: str, last: int) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    count = 0
    for number, cells in enumerate(islice(sheet.iter_rows(), last), start=1):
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

    count, merged = 0, []
    for markup in _pieces(sheet._get_source()):
        count += sum(map(markup.count, (b"<c ", b"<c>", b":c ", b":c>")))
        merged += MERGED_RANGE.findall(markup)
    check_cells(place, count)
    corners = (range_boundaries(found.decode()) for found in merged)
    return [((top - 1, left - 1), (bottom - 1, right - 1)) for left, top, right, bottom in corners]


# ---- The cells of an .ods workbook.
#
# The libraries for it unfold every sheet on opening, so that one far cell in a tiny file takes gigabytes.


TABLE, TEXT, OFFICE, STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "text", "office", "style")
)


class OdsWorkbook:
    def __init__(self, path: Path, parts: zipfile.ZipFile) -> None:
        self._path, self._parts = path, parts
        self.sheets: list[str] = []
        self.hidden: set[str] = set()
        hiding = set()
        for _, element in self._elements():
            if element.tag == f"{STYLE}style":
                if element.find(f"*[@{TABLE}display='false']") is not None:
                    hiding.add(element.get(f"{STYLE}name"))
            elif element.tag == f"{TABLE}table" and (name := element.get(f"{TABLE}name")):
                self.sheets.append(name)
                if element.get(f"{TABLE}style-name") in hiding:
                    self.hidden.add(name)

    def grid(self, sheet: str, last: int = MOST_CELLS) -> Grid:
        place = f"{self._path}, sheet {sheet}"
        rows: dict[int, list[Cell]] = {}
        ranges, top, widest = [], 0, 0
        with _reading(self._path):
            for name, row in self._elements():
                if top >= last or (top and name != sheet):
                    break
                if name != sheet or row.tag != f"{TABLE}table-row":
                    continue
                cells: list[Cell] = []
                left, bottom = 0, min(top + _times(row, "rows-repeated"), last)
                for cell in row:
                    right = left + _times(cell, "columns-repeated")
                    down, across = _times(cell, "rows-spanned") - 1, _times(cell, "columns-spanned") - 1
                    if down or across:
                        ranges.append(((top, left), (top + down, left + across)))
                    if (value := _ods_cell(cell)) != "":
                        _check_extent(place, bottom, widest := max(widest, right))
                        cells += [""] * (left - len(cells)) + [value] * (right - left)
                    left = right
                if cells:
                    rows |= {number + 1: cells.copy() for number in range(top, bottom)}
                top = bottom
        return _sheet_grid(place, rows, ranges)

    def _elements(self) -> Iterator[tuple[str | None, ElementTree.Element]]:
        """Each element as it ends, with its sheet's name. A row is then forgotten."""
        sheet = None
        with self._parts.open("content.xml") as markup:
            for event, element in ElementTree.iterparse(markup, ("start", "end")):
                if event == "end":
                    yield sheet, element
                    if element.tag == f"{TABLE}table-row":
                        element.clear()
                elif element.tag == f"{TABLE}table":
                    sheet = element.get(f"{TABLE}name")


def _times(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{TABLE}number-{what}", 1))


def _ods_cell(cell: ElementTree.Element) -> Cell:
    kind, text = cell.get(f"{OFFICE}value-type"), "\n".join(map(_ods_text, cell.findall(f"{TEXT}p")))
    if kind == "percentage":
        return _formatted(float(cell.attrib[f"{OFFICE}value"]), "%")
    if kind in ("float", "currency") and not re.match("#[A-Z]|Err:", text):  # an error may be saved as 0
        value = float(cell.attrib[f"{OFFICE}value"])
        return text if re.fullmatch(r"0\d+", text) and int(text) == value else value  # a code such as 007
    if kind == "date":
        return cell.attrib[f"{OFFICE}date-value"].replace("T", " ").removesuffix(" 00:00:00")
    if kind == "boolean":
        return cell.attrib[f"{OFFICE}boolean-value"].capitalize()
    if not kind and not len(cell) and f"{TABLE}formula" in cell.attrib:
        return UNCALCULATED
    return tidy(cell.get(f"{OFFICE}string-value") or text)


def _ods_text(element: ElementTree.Element) -> str:
    if element.tag in (f"{OFFICE}annotation", f"{TEXT}ruby-text"):
        return ""
    blank = {f"{TEXT}s": " ", f"{TEXT}tab": "\t", f"{TEXT}line-break": "\n"}.get(element.tag, "")
    own = blank * min(int(element.get(f"{TEXT}c", 1)), 100) + (element.text or "")
    return own + "".join(_ods_text(part) + (part.tail or "") for part in element)


# ---- The cells of an .xls workbook.


FORMULA, END, SHEET, CALCULATED = 0x06, 0x0A, 0x85, 0x1C1  # record types of Microsoft's [MS-XLS]


class XlsWorkbook:
    def __init__(self, path: Path, content: bytes, encoding: str | None) -> None:
        import xlrd

        self._path = path
        self._book = xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            encoding_override=encoding,  # for Excel 95; later files are in Unicode
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
            ignore_workbook_corruption=True,  # a harmless slip that many exporters make
        )
        self.sheets: list[str] = self._book.sheet_names()
        records = list(self._records(0))
        tabs = [struct.unpack_from("<IBB", data) for kind, data in records if kind == SHEET]
        self._tabs = dict(zip(self.sheets, ((at, state) for at, state, is_other in tabs if not is_other)))
        self.hidden = {sheet for sheet, (_, state) in self._tabs.items() if state}
        self._calculated = any(kind == CALCULATED for kind, _ in records)

    def grid(self, sheet: str, last: int = MOST_CELLS) -> Grid:
        place = f"{self._path}, sheet {sheet}"
        rows: dict[int, list[Cell]] = {}
        with _reading(self._path):
            found, widest = self._book.sheet_by_name(sheet), 0
            self._book.unload_sheet(sheet)
            uncalculated = set() if self._calculated else self._empty_formulas(sheet)
            for row in range(min(found.nrows, last)):
                shown = (
                    UNCALCULATED if (row, column) in uncalculated else self._shown(cell)
                    for column, cell in enumerate(found.row(row))
                )
                if cells := _trimmed(list(shown)):
                    _check_extent(place, row + 1, widest := max(widest, len(cells)))
                    rows[row + 1] = cells
        ranges = [((top, left), (below - 1, after - 1)) for top, below, left, after in found.merged_cells]
        return _sheet_grid(place, rows, ranges)

    def _shown(self, cell: Any) -> Cell:
        import xlrd

        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError):
                return _plain(xlrd.xldate_as_datetime(cell.value, self._book.datemode))
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = self._book.format_map[self._book.xf_list[cell.xf_index].format_key]
            return _formatted(cell.value, style.format_str or "")
        return _plain(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def _empty_formulas(self, sheet: str) -> set[Spot]:
        """xlrd shows a formula with no value as an empty cell, but an empty cap is no cap."""
        return {
            struct.unpack_from("<HH", data)
            for kind, data in self._records(self._tabs[sheet][0])
            if kind == FORMULA and data[6] == 3 and data[12:14] == b"\xff\xff"
        }

    def _records(self, start: int) -> Iterator[tuple[int, bytes]]:
        stream, at, kind = self._book.mem, self._book.base + start, None
        while kind != END:
            kind, length = struct.unpack_from("<HH", stream, at)
            at += 4 + length
            yield kind, stream[at - length : at]


# ---- Stata files, Parquet files and DataFrames, whose column names are row 1.


BINARY = re.compile(rb"[\x00-\x08]")


class Frames:
    """DataFrames by name, which are read like the sheets of a workbook."""

    def __init__(self, frames: Mapping[str, pd.DataFrame]) -> None:
        for name, frame in frames.items():
            require_type(f"The table {name!r}", frame, pd.DataFrame, "be a DataFrame")
        self._frames = {str(name): frame for name, frame in frames.items()}
        self.sheets, self.hidden = list(self._frames), set[str]()

    def grid(self, sheet: str, last: int = MOST_CELLS) -> Grid:
        frame = self._frames[sheet].head(last)
        check_cells(sheet, frame.size)
        if frame.index.name is None and frame.index.dtype.kind in "iu":  # what is left of a filter or a sort
            frame = frame.reset_index(drop=True)
        return _columns_grid(sheet, _columns(frame), None, guess=False)


def _columns(frame: pd.DataFrame) -> list[Column]:
    if any(frame.index.names) or not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    return [[name, *_values(column)] for name, column in frame.items()]


def _values(column: pd.Series) -> list[Any]:
    if str(column.dtype).lower() == "float32":  # 0.1, and not the 0.10000000149 that stands for it
        column = column.astype("float32").astype(str).astype(float)
    values = column.astype(object).where(column.notna(), None).tolist()
    return [float(value) if isinstance(value, Decimal) else value for value in values]


def _columns_grid(place: str, columns: Sequence[Column], encoding: str | None, guess: bool) -> Grid:
    """Text may still be in bytes."""
    raw = [{value for value in column if isinstance(value, bytes)} for column in columns]
    cells = map(_column_cells, columns, _encodings(place, raw, encoding, guess))
    return _sheet_grid(place, dict(enumerate(map(list, zip(*cells)), start=1)))


def _column_cells(column: Column, encoding: str | None) -> list[Cell]:
    @cache  # a long text that the file stores once is not copied for every row
    def text(value: str | bytes) -> Cell:
        if isinstance(value, bytes):
            value = value.decode(encoding) if encoding else value.hex()
        return _plain(value)

    return [text(value) if isinstance(value, str | bytes) else _plain(value) for value in column]


def _encodings(place: str, columns: list[set[bytes]], stated: str | None, guess: bool) -> list[str | None]:
    """The encoding of each column's bytes, or None if they are no text, such as a map's shapes."""
    chosen = stated or "utf-8"
    encodings: list[str | None] = [
        chosen if all(decoded(text, chosen) is not None for text in texts) else None for texts in columns
    ]
    unread = [at for at, texts in enumerate(columns) if not (encodings[at] or any(map(BINARY.search, texts)))]
    if not unread:
        return encodings
    remedy = f"Name its encoding, such as {ENCODINGS}."
    if stated or not guess:
        raise InputError(f"{place}: the text is not valid {chosen}. {remedy}")
    if not (other := legacy_encoding(b"\n".join(text for at in unread for text in sorted(columns[at])))):
        statement = f"{place}: the text is not UTF-8 and its encoding is unclear, so names may be garbled."
        warn(Note(statement, remedy, serious=True))
    return [other or "latin-1" if at in unread else name for at, name in enumerate(encodings)]


def read_stata_grid(path: Path, encoding: str | None, guess: bool) -> Grid:
    """Value labels stand for their codes. A plain missing value is empty, and .a to .z stay as they are."""
    with (
        opened(path) as file,
        _reading(path, "a Stata file"),
        _StataFile(file, convert_dates=False, convert_categoricals=False, convert_missing=True) as stata,
    ):
        columns = stata.columns(str(path))
    return _columns_grid(str(path), columns, encoding, guess)


class _StataFile(StataReader):
    """pandas does not tell a file's size, formats or raw text except to a subclass."""

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"  # which keeps every byte

    def columns(self, place: str) -> list[Column]:
        width = len(self.variable_labels())
        check_cells(place, width * self._nobs)
        frame, labels = self.read(), self.value_labels()
        return [
            [self._text(name), *self._shown(column, kind, style, labels.get(label, {}))]
            for (name, column), kind, style, label in zip(
                frame.items(), self._typlist, self._fmtlist, self._lbllist
            )
        ]

    def _text(self, text: str) -> str | bytes:
        """Stata 14 and later mean UTF-8, yet keep as they are the bytes of an older file that they open."""
        raw = text.encode("latin-1")
        known = decoded(raw, "utf-8") if self._format_version >= 118 or raw.isascii() else None
        return raw if known is None else known

    def _shown(self, column: pd.Series, kind: Any, style: str, labels: Mapping[Any, str]) -> list[Any]:
        values = [
            value.string if isinstance(value, StataMissingValue) else value for value in _values(column)
        ]
        if isinstance(kind, int) or kind == "Q":
            return list(map(cache(self._text), values))
        used = {code: labels[code] for code in set(values) if code in labels}
        uses = Counter(used.values())

        @cache
        def shown(value: Any) -> Any:
            if value is None or isinstance(value, str):
                return None if value == "." else value
            if value in used:  # two codes with one label stay two things
                return self._text(used[value] + f" (code {cell_text(value)})" * (uses[used[value]] > 1))
            return _stata_date(float(str(np.float32(value))) if kind == "f" else value, style)

        return list(map(shown, values))


STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}  # in a year


def _stata_date(value: float, style: str) -> Any:
    """A date is a count of periods since 1960, except that a year is itself."""
    if not (found := re.match(r"%-?(?:t([cdwmqh])|d)(.*)", style)):
        return value
    unit, year_only = found[1] or "d", found[2].upper() in ("CCYY", "CY")
    if unit in STATA_PERIODS:
        years, period = divmod(int(value // 1), STATA_PERIODS[unit])
        return 1960 + years if year_only else f"{1960 + years}{unit}{period + 1}"
    with suppress(OverflowError):
        elapsed = timedelta(days=value // 1) if unit == "d" else timedelta(milliseconds=value)
        date = datetime(1960, 1, 1) + elapsed
        return date.year if year_only else date
    return value


def parquet_parts(folder: Path) -> list[Path]:
    """The files of a table saved as a folder, perhaps with subfolders such as year=2024."""
    if (folder / "_delta_log").exists():  # whose files include deleted rows
        return []
    found = [*folder.glob("*.parquet"), *folder.glob("*.pq")]
    found += [part for split in folder.glob("*=*") for part in parquet_parts(split)]
    return sorted(part for part in found if not part.name.startswith((".", "_")))


def read_parquet_grid(path: Path, encoding: str | None, guess: bool) -> Grid:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"{path} is a Parquet file, which needs pyarrow. Run `pip install pyarrow`, or save it as CSV."
        ) from None
    chunks = {}
    for part in parquet_parts(path) if path.is_dir() else [path]:
        with opened(part) as file, _reading(part, "a Parquet file", "CSV"):
            about = parquet.read_metadata(file)
        groups = map(about.row_group, range(about.num_row_groups))
        chunks[part] = [group.column(at) for group in groups for at in range(group.num_columns)]
    check_cells(str(path), sum(chunk.num_values for own in chunks.values() for chunk in own))
    _check_unpacked(path, sum(chunk.total_uncompressed_size for own in chunks.values() for chunk in own))
    columns: list[Column] = []
    for part, own in chunks.items():
        # Text stays in its dictionary, since a tiny file can repeat a long one a million times.
        texts = {chunk.path_in_schema for chunk in own if chunk.physical_type == "BYTE_ARRAY"}
        texts -= {chunk.path_in_schema for chunk in own if "DELTA" in str(chunk.encodings)}  # Arrow cannot
        with opened(part) as file, _reading(part, "a Parquet file", "CSV"):
            frame = (
                parquet.ParquetFile(file, read_dictionary=texts).read().to_pandas(integer_object_nulls=True)
            )
            more = _columns(frame)
        for folder in part.relative_to(path).parts[:-1]:
            name, _, value = map(unquote, folder.partition("="))
            if name not in frame:
                more.append([name, *[value.replace("__HIVE_DEFAULT_PARTITION__", "")] * len(frame)])
        if columns and [column[0] for column in columns] != [column[0] for column in more]:
            raise InputError(f"{part} has other columns than the files beside it. Keep one table in {path}.")
        for column, added in zip(columns, more):
            column += added[1:]
        columns = columns or more
    return _columns_grid(str(path), columns, encoding, guess)
