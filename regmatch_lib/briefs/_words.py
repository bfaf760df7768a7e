"""Numbers, sums of money, lists of places and caveats, as a reader who knows no code would have them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.provenance import Provenance
from regmatch_lib.comparison import UTILITY, YEN
from regmatch_lib.places import are_prefectures

SURPLUS = "units of surplus"
SYNTHETIC = "The data are synthetic, so these figures say nothing about any real place."


def warnings_of(provenance: Provenance, *more: str) -> tuple[str, ...]:
    serious = (note.words for note in provenance.notes if note.serious)
    return tuple(dict.fromkeys([SYNTHETIC] * provenance.synthetic + [*filter(None, more), *serious]))


def amount(value: float, digits: int = 3) -> str:
    """So many significant digits, or every digit before the point, and never an exponent."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "no limit"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return np.format_float_positional(round(value, 9) + 0.0, digits, fractional=False, trim="-")


def rough(value: float) -> float:
    """Two significant digits, which is all that a model of a market can claim."""
    return float(f"{value:.2g}")


def sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def signed(text: str) -> str:
    return text if text in ("", "0") or text.startswith("-") else f"+{text}"


def between(low: float, high: float, write: Callable[[float], str] = amount) -> str:
    if np.isnan(low) or np.isnan(high):
        return ""
    if np.isinf(low) or np.isinf(high):
        ends = [f"{write(end)} or {way}" for end, way in ((low, "more"), (high, "less")) if np.isfinite(end)]
        return ends[0] if ends else "any amount"
    return write(low) if write(low) == write(high) else f"{write(low)} to {write(high)}"


def joined(names: Iterable[Hashable], most: int = 4) -> str:
    words = list(map(str, names))
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} others"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def in_words(columns: Mapping[str, tuple[Any, Callable[[float], str]]], rows: str) -> pd.DataFrame:
    """A table of text, from each heading's numbers and the way to write them."""
    table = pd.DataFrame({name: values.map(write) for name, (values, write) in columns.items()})
    return pd.DataFrame(table).fillna("").rename_axis(index=rows, columns=None)


@dataclass(frozen=True)
class Terms:
    """What one market calls its places, its people and its money."""

    unit: str
    region: str
    applicant: str
    program: str
    whole: bool  # whether masses count people

    @classmethod
    def of(cls, regions: pd.Index, people: float, unit: str = UTILITY, *, doctors: bool = False) -> Terms:
        japan = are_prefectures(regions)
        sides = ("doctor", "hospital") if doctors or japan else ("applicant", "program")
        return cls(unit, "prefecture" if japan else "region", *sides, whole=people >= 50)

    def glossary(self, *, welfare: bool = True, flexible: bool = False) -> tuple[str, ...]:
        """The terms of art that a brief cannot do without."""
        worth = f"what the matches are worth to {self.applicant}s and {self.program}s together"
        meanings = {
            f"Welfare is {worth}, less any cost to taxpayers.": welfare,
            "Utility units measure how much people want a match.": (self.unit == UTILITY),
            "Units of surplus measure that worth. They are money only if the data give it in money.": (
                self.unit == SURPLUS
            ),
            f"Flexible DA (deferred acceptance) caps whole {self.region}s, not {self.program}s.": flexible,
        }
        return tuple(meaning for meaning, used in meanings.items() if used)

    def count(self, value: float) -> str:
        if not self.whole or not np.isfinite(value):
            return amount(value)
        return f"{value:z,.0f}" if abs(value) >= 10 else f"{value:z.1f}".removesuffix(".0")

    def change(self, value: float) -> str:
        return signed(self.count(value))

    def people(self, value: float, kind: str = "") -> str:
        return " ".join(
            filter(None, [self.count(value), kind, self.applicant + "s" * (self.count(value) != "1")])
        )

    def more(self, value: float) -> str:
        if self.count(value) == "0":
            return f"as many {self.applicant}s"
        return self.people(abs(value), "more" if value > 0 else "fewer")

    def money(self, value: float) -> str:
        if self.unit != YEN:
            return f"{amount(value)} {self.unit}"
        return f"¥{amount(value)} million a month" if abs(value) >= 1 else f"¥{self.each(value)} a month"

    @property
    def each_unit(self) -> str:
        """The unit for one person's sum, which in millions would be mostly zeros."""
        return "yen a month" if self.unit == YEN else self.unit

    @property
    def each_scale(self) -> float:
        return 1e6 if self.unit == YEN else 1.0

    def each(self, value: float) -> str:
        return amount(float(f"{self.each_scale * value:.3g}"))

    def gains(self, who: str, value: float) -> str:
        if amount(value) == "0":
            return f"{who} neither gain nor lose"
        return f"{who} {'gain' if value > 0 else 'lose'} {self.money(abs(value))}"

    def largest(self, sums: pd.Series) -> str:
        """The largest sums per match, each with its place. The first has the unit."""
        ranked = sums.sort_values(ascending=False, kind="stable")
        named = ranked if len(ranked) <= 4 else ranked.iloc[:3]
        sign, unit = ("¥", "a month") if self.unit == YEN else ("", self.unit)
        words = [f"{sign}{self.each(value)}" for value in named]
        words[0] += f" {unit}"
        rest = [f"at most {words[-1]} in {len(ranked) - 3:,} others"] * (len(named) < len(ranked))
        return joined([*(f"{word} in {name}" for word, name in zip(words, named.index)), *rest])

    def moves(self, change: pd.Series) -> str:
        """Which regions get more people, and which fewer."""
        seen = change[change.map(self.count) != "0"].sort_values(kind="stable")
        parts: list[str] = []
        for side, word in ((seen[seen > 0].iloc[::-1], "rises"), (seen[seen < 0], "falls")):
            if len(side):
                places = f"{side.index[0]} ({self.change(side.iloc[0])})"
                if len(side) > 1:
                    places = f"{len(side):,}{f' {self.region}s' * (not parts)}, most in {places}"
                parts.append(f"{word} in {places}")
        if not parts:
            return f"No {self.region} gains or loses {self.applicant}s."
        return f"The number of {self.applicant}s {', and '.join(parts)}."
