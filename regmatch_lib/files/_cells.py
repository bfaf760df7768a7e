"""From bytes to a grid of cells: CSV files, before anything is known about headers."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO

from regmatch_lib._core.errors import InputError
from regmatch_lib.files._text import heading_key, tidy

# The largest files that are read. A national market has about 80,000 pairs.
MOST_BYTES = 500_000_000
MOST_PAIRS = 10_000_000
MOST_CELLS = 12_000_000  # a wide table of MOST_PAIRS, with room for its labels
PIECE = 2**22  # bytes held at a time while a file is measured
ZIP, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how workbooks start


def check_size(place: str, size: int, limit: int, unit: str, remedy: str = "") -> None:
    if size > limit:
        raise InputError(
            f"{place} is too large: it has {size:,} {unit} and the limit is {limit:,}. "
            + (remedy or "Merge similar types or programs, or build the tables in Python.")
        )


def check_cells(place: str, count: int, unit: str = "cells") -> None:
    check_size(place, count, MOST_CELLS, unit)


# ---- The grid of cells, and how a CSV file is split into one.


Cell = str | float
HEADER_SEARCH_ROWS = 50
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas"}
DELIMITER_LINE = re.compile(r'"?sep=([\t;,])"?[\t;,]*(?=[\r\n])', re.IGNORECASE)  # as Excel reads it
UNCALCULATED = "#a formula with no saved value, as it is not yet calculated; open the workbook and save it"
MERGED_NUMBER = "#merged with another cell; unmerge them"


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, keyed by the number a spreadsheet shows. An empty cell is ''."""

    place: str
    rows: dict[int, list[Cell]]
    delimiter: str | None = None  # None for a worksheet
    # {row: {column: the row and column of the first cell of the merged range that covers it}}
    merged: dict[int, dict[int, tuple[int, int]]] = field(default_factory=dict)
    written: bool = False  # by write_market, so that no row is skipped on a guess
    names: frozenset[str] = frozenset()  # that other tables give, which so are neither notes nor ditto marks
    guess: bool = True  # False if the user turned all guessing off


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else str(cell).removesuffix(".0")


def read_csv_grid(path: Path, headings: Collection[str], encoding: str | None, guess: bool) -> Grid:
    """`headings` are the heading keys expected, which settle the delimiter where several would do."""
    place, marks = str(path), Counter[str]()
    with opened(path) as file:
        if file.read(4) in (ZIP, XLS):
            raise InputError(f"{place} is a workbook, not text. Save it as .xlsx or as CSV.")
        file.seek(0)
        while piece := file.read(PIECE):
            marks.update({mark: piece.count(mark.encode()) for mark in (*DELIMITERS, "\n", "\r")})
        lines = max(marks["\n"], marks["\r"])
        check_cells(place, lines + max(marks[mark] for mark in DELIMITERS))
        file.seek(0)
        text = decode(file.read(), place, encoding, guess)
    if stated := DELIMITER_LINE.match(text):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter = _delimiter(path, text[:1_000_000], headings, guess)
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


def _delimiter(path: Path, start: str, headings: Collection[str], guess: bool) -> str:
    fits = {candidate: _fit(start, candidate, headings) for candidate in DELIMITERS}
    best, plain = max(fits, key=fits.__getitem__), "\t" if path.suffix.lower() == ".tsv" else ","
    if not guess and fits[best][0] > fits[plain][0]:
        raise InputError(
            f"{path} seems to have {DELIMITERS[best]} between its cells, and guessing is off. Save it with "
            f"{DELIMITERS[plain]}, or put 'sep=' and the separator on a first line of their own."
        )
    return best if guess else plain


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
def opened(path: Path) -> Iterator[IO[bytes]]:
    with readable(path):
        check_size(str(path), path.stat().st_size, MOST_BYTES, "bytes")
        with path.open("rb") as file:
            yield file


@contextmanager
def readable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


# ---- Tell UTF-8, UTF-16, Shift-JIS and Windows-1252 apart, and refuse to guess anything else.
#
# General detectors need more text than a table with one accented name has, and always name a winner.


BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SAMPLE = 100_000
NON_ASCII_RUN = re.compile(r"[^\x00-\x7f]+")
WESTERN_LETTERS = "A-Za-zÀ-ÖØ-öø-ÿŠšŒœŽžŸ"
NOT_WESTERN = re.compile(
    rf"[ƒˆ˜‹›†‡‰¤¦¨¬¯¸¶]|[^\x00-\x7f\xa0]{{4}}|[{WESTERN_LETTERS}][£¥¢¹³±¼½¾¿¡©§][{WESTERN_LETTERS}]"
    r"|[ÂÃ][^\x00-\x7fÀ-ÿ]|â€"  # UTF-8 with a damaged byte elsewhere
)
ENCODINGS = "encoding='cp932' (Japanese) or encoding='cp1252' (Western European)"


def check_encoding(encoding: str | None) -> None:
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding is {encoding!r}, which is unknown. Try 'utf-8' or 'cp932'.") from None


def decode(content: bytes, place: str, encoding: str | None, guess: bool) -> str:
    """The text of a file. A byte-order mark is believed first, then `encoding`."""
    marked = next((name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or (_unmarked_utf16(content) if guess else "utf-8")
    try:
        return content.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        if not chosen and (legacy := legacy_encoding(content)):
            return content.decode(legacy)
        row = len((content[: error.start] + b".").splitlines())
        cause = f"not valid {chosen}" if chosen else "not UTF-8 and its encoding is unclear"
        raise InputError(
            f"{place}, row {row}: the text is {cause}. Save the file as 'CSV UTF-8'. "
            f"Otherwise name its encoding, such as {ENCODINGS}."
        ) from None


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators put a zero in every other byte."""
    start = content[:SAMPLE]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def legacy_encoding(content: bytes) -> str | None:
    japanese, western = decoded(content, "cp932"), decoded(content, "cp1252")
    words = _japanese_words(japanese) if japanese else []
    if western is None or not _looks_western(western):
        return "cp932" if words else None
    if not words:
        return "cp1252"
    # One character can be a dash or a quotation mark and the letter after it; two in a row hardly can.
    return "cp932" if any(len(word) > 1 for word in words) else None


def decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None


def _japanese_words(text: str) -> list[str]:
    """The runs of Japanese, if most of their characters are everyday ones; otherwise none."""
    words, everyday = [], 0
    for run in NON_ASCII_RUN.finditer(text):
        neighbours = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        if len(run[0]) > 1 or not re.search("[a-z]", neighbours):
            # Lead bytes up to 0x98 hold punctuation, kana and the first-level kanji.
            everyday += sum(0x81 <= character.encode("cp932")[0] <= 0x98 for character in run[0])
        words.append(run[0])
        if len(words) == SAMPLE:
            break
    return words if everyday > sum(map(len, words)) / 2 else []


def _looks_western(text: str) -> bool:
    """Accents come a few at a time, in words that also have plain letters."""
    if NOT_WESTERN.search(text):
        return False
    words = set(re.findall(f"[{WESTERN_LETTERS}]{{2,}}", text))
    return all(re.search("[A-Za-z]", word) for word in words)
