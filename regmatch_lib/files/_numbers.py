"""Numbers as people type them: decimal commas, thousands separators and full-width digits."""

import math
import re
import unicodedata
from collections.abc import Iterable

PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII | re.IGNORECASE)
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "▲": "-", "△": "-", "∞": "inf", "’": "'"})


def _grouped(separator: str, mark: str) -> re.Pattern[str]:
    return re.compile(rf"[+-]?[1-9]\d{{0,2}}([{separator} '])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?", re.ASCII)


GROUPED = {".": _grouped(",", "."), ",": _grouped(".", ",")}


def plain_characters(text: str) -> str:
    if text.isascii():
        return text
    # NFKC alone would read a footnote mark, as in 12², as one more digit.
    kept = (
        letter if unicodedata.category(letter) == "No" else unicodedata.normalize("NFKC", letter)
        for letter in text
    )
    return "".join(kept).translate(SIGNS).removeprefix("'")


def parse_number(text: str, mark: str) -> float | None:
    """The value of `text` when `mark` is the decimal mark, or None if it is no number that way."""
    if not (mark == "." and PLAIN.fullmatch(text)):
        text = plain_characters(text)
        if grouped := GROUPED[mark].fullmatch(text):
            text = text.replace(grouped[1], "")
        if mark == "," and "." in text:
            return None
        text = text.replace(mark, ".")
        if not PLAIN.fullmatch(text):
            return None
    value = float(text)
    return None if math.isinf(value) and "inf" not in text.lower() else value


def reads_either_way(text: str) -> bool:
    """1,234 and 1.234 are each a thousand times larger in one country than in another."""
    return bool(EITHER_WAY.fullmatch(plain_characters(text)))


def shown_mark(cells: Iterable[object]) -> str | None:
    """The decimal mark of the first cell that is a number with one mark but not with the other."""
    for cell in cells:
        if isinstance(cell, str) and not cell.isdigit():
            marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
