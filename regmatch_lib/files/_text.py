"""Labels and numbers as people type them."""

from __future__ import annotations

import json
import math
import re
import unicodedata
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from regmatch_lib._core.errors import InputError

# ---- Labels as text: tidying what people type, and protecting what we write.


INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\x00\x1a\u200b\u200e\u200f\u2060\ufeff")
TOTAL = re.compile(
    r"((grand|sub)[_-]?)?totals?(_?\(.*\))?:?|(sum|totale|totaal|gesamt|insgesamt|summe):?|(全国|[合総小])?_?計"
)
NAMED_TOTAL = re.compile(r".+(_(sub)?total|[合総小集]計)")  # a spreadsheet's subtotals, such as "Tokyo Total"
HINTED_TOTAL = re.compile(
    r"(total|sum_of|gesamt).*|.+計|全国|全体|overall|σ"
    r"|all(_(types|applicants|schools|universities|programs|programmes|hospitals|regions))?"
)
SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!)")
FORMULA_STARTS = ("=", "+", "-", "@")
UNWRITABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]|_x[0-9A-Fa-f]{4}_")


def tidy(text: str) -> str:
    """Without padding or invisible marks, and with accents stored one way."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(INVISIBLE)).strip()


def heading_key(text: str) -> str:
    """What a column, sheet or file name is compared by: not case, width, spaces or underscores."""
    return "_".join(unicodedata.normalize("NFKC", tidy(text)).casefold().replace("_", " ").split())


@lru_cache(maxsize=2**14)  # a long table repeats each label many times
def is_total(text: str) -> bool:
    return not text.startswith("'") and bool(TOTAL.fullmatch(heading_key(text)) or could_be_a_name(text))


def could_be_a_name(total: str) -> bool:
    key = heading_key(total)
    return "_" not in total and bool(NAMED_TOTAL.fullmatch(key)) and not TOTAL.fullmatch(key)


def hints_at_total(text: str) -> bool:
    """Whether a name such as 'All' or 'Total 2024' is a total's, if its numbers say so too."""
    return not text.startswith("'") and bool(HINTED_TOTAL.fullmatch(heading_key(text)))


def protect(label: str) -> str:
    """`label` as a cell that the reader keeps, and that `unprotect` turns back."""
    altered = tidy(label) != label or unprotect(label) != label
    if altered or UNWRITABLE.search(label) or SPREADSHEET_ERROR.fullmatch(label):
        return quote(label)
    return "'" + label if is_total(label) else label


def quote(label: str) -> str:
    """The form in which any text at all survives: an apostrophe and a JSON string."""
    return "'" + json.dumps(label).replace("_x", r"\u005fx").replace("|", r"\u007c")


def unprotect(cell: str) -> str:
    """Drop a leading apostrophe only where it has a job, so that 's-Hertogenbosch keeps its own."""
    if not cell.startswith("'"):
        return cell
    rest = cell[1:]
    if rest.startswith('"'):
        label = from_json(rest)
        return cell if label == rest else str(label)
    return rest if rest.startswith(FORMULA_STARTS) or is_total(rest) or hints_at_total(rest) else cell


def to_json(label: Hashable) -> str:
    """Text from which `from_json` restores a label that may be a number or a tuple."""

    def native(value: Any) -> Any:
        if isinstance(value, np.number | np.bool_):
            return value.item()
        raise InputError(
            f"The label {label!r} cannot be stored: files hold text, numbers and tuples. Turn it into text."
        )

    if isinstance(label, str) and label and from_json(label) == label:
        return label
    return json.dumps(label, default=native, ensure_ascii=False)


def from_json(text: str) -> Hashable:
    def hashable(value: Any) -> Any:
        if value is None or isinstance(value, dict):
            raise ValueError
        return tuple(map(hashable, value)) if isinstance(value, list) else value

    try:
        return hashable(json.loads(text))
    except ValueError:
        return text


# ---- Numbers as people type them: decimal commas, thousands separators and full-width digits.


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
