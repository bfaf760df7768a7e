"""Years, as people write them."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import listed
from regmatch_lib._core.provenance import Note

# The calendar year before each era's first.
_ERAS = {"昭和": 1925, "showa": 1925, "平成": 1988, "heisei": 1988, "令和": 2018, "reiwa": 2018}
_ERAS |= {"s": 1925, "h": 1988, "r": 2018, "平": 1988, "令": 2018, "民国": 1911, "民國": 1911}
_KANJI = "〇一二三四五六七八九"
_ERA_YEAR = re.compile(rf"(?<![a-z])({'|'.join(_ERAS)})[ .]?(\d{{1,3}})(?!\d)")
_SPAN = re.compile(r"(?<!\d)(\d{4}) ?年?[-/_‐–—−~〜] ?(\d{4}|\d\d)(?!\d)")
YEAR_WANTED = "a whole number such as 2017, or one year written as in 2018/19, FY2018 or 平成30年度"


def parse_year(value: Any) -> int | None:
    """The year in 2018, '2018年度', 'FY2018', '2018/19', '平成30年度' or 'H30', or else None.

    A bare 30 stays 30, since periods may be numbered. `check_years` refuses those of two eras.
    """
    text = unicodedata.normalize("NFKC", str(value)).casefold().replace("ō", "o").strip().lstrip("'")
    if plain := re.fullmatch(r"([12][,.' ]\d{3}|[-+]?\d{1,4})(?:[.,]0*)? ?(?:[学學]?年度?)?", text):
        return int(re.sub("[,.' ]", "", plain[1]))
    if fiscal := re.fullmatch(r"[af]y ?'?([0-6]\d)", text):
        return 2000 + int(fiscal[1])
    text = re.sub(f"[{_KANJI}十]+", lambda run: _in_digits(run[0]), re.sub("(?<=[和成国國]) ?元", "1", text))
    text = _ERA_YEAR.sub(lambda found: f" {_ERAS[found[1]] + int(found[2])}", text)
    text = _SPAN.sub(lambda span: span[1] if str(int(span[1]) + 1).endswith(span[2]) else span[0], text)
    found = set(re.findall(r"\d+", text))
    return int(min(found)) if len(found) == 1 and len(min(found)) == 4 else None


def _in_digits(kanji: str) -> str:
    tens, ten, units = kanji.translate(str.maketrans(_KANJI, "0123456789")).partition("十")
    return f"{tens or 1}{units or 0}" if ten else tens


_LAST_OF_AN_ERA = (30, 31, 63, 64, 99)  # Heisei, Showa, and a century


def check_years(years: Iterable[int]) -> None:
    """Refuse years that start again, since sorting would put them out of order, and doubt other leaps."""
    ordered = sorted(set(years))
    leaps = [pair for pair in pairwise(ordered) if pair[1] - pair[0] > (10 if pair[0] < 100 else 90)]
    if not leaps:
        return
    (before, after), *others = leaps
    doubt = (
        f"The years are {listed(ordered, 12)}, which jump from {before} to {after}. They seem to count from "
        "different starts, as when Heisei 30 is followed by Reiwa 1"
    )
    remedy = "Write calendar years such as 2018, or name the era, as in H30 and R1."
    if before < 100 < 1900 < after or (not others and ordered[0] <= 2 and ordered[-1] in _LAST_OF_AN_ERA):
        raise InputError(f"{doubt}, so their order is not known. {remedy}")
    if after > 20:
        note = Note(f"{doubt}, but were taken in the order of their numbers.", remedy, serious=True)
        warnings.warn(note, RegmatchWarning, stacklevel=2)
