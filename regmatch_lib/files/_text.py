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


def unmarked(cell: str) -> str:
    """As `unprotect`, for a table that a person typed, where more names can be mistaken for marks."""
    rest = cell[1:]
    if cell.startswith("'") and not rest.startswith('"') and any(sign(rest) for sign in PRINT_SIGNS):
        return rest
    return unprotect(cell)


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


# ---- The marks of a table laid out for print. Words only support what a table's structure shows.


DITTO = re.compile(
    r"[-–—―]* ?([\"“”„‟″〃〝〞＂»«↑々仝]|['’‘′,]{2}|//)+ ?[-–—―]*|[Dd]o\.|[Ii]d\.|s\. ?o\."
    r"|[-–—―] ?(?i:do|ditto|id|same)\.? ?[-–—―]|d[o°º]|same|((上記?|前)[とに])?(同じく?|おなじ)"
    r"|(?i:ditt?o|dto|desgl|dgl|ebd|ebenda|l?o m[ei]smo|[ií]dem|ibid(em)?|(same as|as|see) above"
    r"|wie oben|то же|tamże)\.?"
    r"|[同仝]\s*[上前]?|[上〃]\s*同|상\s*동|동\s*상|(위와\s*)?같음"
)
NONE = re.compile(r"(?i:n/?a|<na>|nan|n\.[ad]\.|null)|\.[a-z]?|\.{2,3}|[…‥・·/／]+")
DASH = re.compile(r"[-‐‑‒–—―−－ーｰ─━ㅡ﹣]+")
OTHER_TOTAL = re.compile(
    r"[総總总][数數计計]|[合小共][计計]|[합총소]?계|총수|(zwischen|gesamt)summe|zusammen|sous-?total|totaux"
    r"|totalg[eé]n[eé]ral|totalgeral|итого|всего|ogółem|yhteensä"
)
HINT = re.compile(
    r"(.*(total|summe|gesamt|[総总總][数數]|[합총소]계|[计計]|_계)|全[国國体]|전[국체]|ensemble(_d.*)?|na[tc]ional|nationwide"
    r"|tod[oa]s|tous|toutes|alle|s[ou]ma|somme|razem|toplam|celkem|(city|state|country|county|district)[_-]?wide|combined"
    r"|(whole|entire)_.+)(_?\(.*\))?|(sub|sous)[_-]?total.+"
)
ENDS_LIKE_TOTAL = re.compile("[会設统統時家推设][計计]$")  # accounting, design, statistics
PART = re.compile(
    r"\W*((of which|darunter|davon|dont|de l[oa]s cuales|d[oa]s quais|di cui)\b.+"
    r"|(うち(?![ぁ-ん])|其中).+)|.*\W再掲\W.*"
)
NOTE_MARK = re.compile(r"(?<=\w)\s*([*＊†‡※]+\d*|[¹²³⁴-⁹]+⁾?|[(（]注\d*[)）]|(?<![(（\d])\d[)）]|\[\w\])$")
WIDE_LETTER = "[\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af]"
SPACED_OUT = re.compile(rf"{WIDE_LETTER}(\s+{WIDE_LETTER}){{2,}}|[^\W\d](\s+[^\W\d]){{3,}}")


def squeezed(text: str) -> str:
    return "".join(text.split())


def is_ditto(text: str) -> bool:
    return bool(DITTO.fullmatch(text.strip("()（）")))


def is_dash(text: str) -> bool:
    return bool(DASH.fullmatch(text))


def is_none(text: str) -> bool:
    """A dash, or what R, Stata or a statistical office writes where there is no value."""
    return is_dash(text) or bool(NONE.fullmatch(text))


def means_none(value: Any) -> bool:
    """Whether a value where only a number or a known name can stand is empty, `is_none`, or a word for it."""
    key = "" if value is None else heading_key(str(value))
    return is_none(key) or key in ("", "#n/a", "#na", "none", "なし", "無し", "無")


def is_punctuation(text: str) -> bool:
    """Whether it has only stops, dashes, arrows and marks of repetition. A star or an emoji can be a name."""
    kinds = (unicodedata.category(letter) for letter in text.replace("°", "."))
    return is_dash(text) or (bool(text) and all(re.match("P|Z|Sm|Sk|Lm", kind) for kind in kinds))


def is_other_total(text: str) -> bool:
    """A word that can only mean a total, beyond those of `is_total`, which stored markets rely on."""
    key = squeezed(unicodedata.normalize("NFKC", without_note_mark(text))).casefold().strip("()[]【】<>:")
    return not text.startswith("'") and bool(OTHER_TOTAL.fullmatch(key) or TOTAL.fullmatch(key))


def says_total(text: str) -> bool:
    return is_total(text) or is_other_total(text)


def suggests_total(text: str) -> bool:
    """As `hints_at_total`, in more languages and however it is spaced."""
    forms = () if text.startswith("'") or ENDS_LIKE_TOTAL.search(text) else (text, squeezed(text))
    return any(hints_at_total(form) or HINT.fullmatch(heading_key(form)) for form in forms)


def is_part(text: str) -> bool:
    """Whether a row such as 'of which women' counts again some of those in another row."""
    return not text.startswith("'") and bool(PART.fullmatch(text.replace("Of which", "of which")))


def without_note_mark(label: str) -> str:
    return NOTE_MARK.sub("", label)


PRINT_SIGNS = (is_ditto, is_none, is_punctuation, is_other_total, suggests_total, is_part)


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
