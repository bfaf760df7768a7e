"""Labels as text: tidying what people type, and protecting what we write."""

import json
import re
import unicodedata

INVISIBLE = dict.fromkeys(map(ord, "\x00\x1a\u200b\u200e\u200f\u2060\ufeff"))
TOTAL = re.compile(
    r"(.+ )?(sub-?)?totals?( ?\(.*\))?:?|sum:?|totale|totaal|gesamt|insgesamt|summe"
    r"|計|.*[合総小] ?計"
)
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


def is_total(text: str) -> bool:
    return not text.startswith("'") and bool(TOTAL.fullmatch(heading_key(text).replace("_", " ")))


def protect(label: str, *, formulas: bool = True) -> str:
    """`label` as a cell that `unprotect` turns back, and that no spreadsheet takes for a formula."""
    if not label or tidy(label) != label or UNWRITABLE.search(label) or unprotect(label) != label:
        return "'" + json.dumps(label).replace("_", r"\u005f")
    if is_total(label) or (formulas and label.startswith(FORMULA_STARTS)):
        return "'" + label
    return label


def unprotect(cell: str) -> str:
    """Drop a leading apostrophe only where it has a job, so that 's-Hertogenbosch keeps its own."""
    if not cell.startswith("'"):
        return cell
    rest = cell[1:]
    if rest.startswith('"'):
        try:
            return json.loads(rest)
        except ValueError:
            return cell
    return rest if rest.startswith(FORMULA_STARTS) or is_total(rest) else cell
