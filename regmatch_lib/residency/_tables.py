"""The format of the three residency tables, and the checks that a user's tables must pass."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import Array, listed, positions, quoted, unknown_label
from regmatch_lib._core.summary import precise
from regmatch_lib.residency._prefectures import URBAN, prefecture_names

# A DataFrame, or what makes one: a dict of columns, or a list of rows as dicts.
TidyTable: TypeAlias = pd.DataFrame | Mapping[str, Any] | list[Any]
# {our column: your heading}, or {table: {our column: your heading}}.
Headings: TypeAlias = Mapping[str, Hashable | Mapping[str, Hashable]]


@dataclass(frozen=True)
class Layout:
    keys: tuple[str, ...]  # together, they name a row
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.keys + self.required + self.optional))


_PLACE = ("prefecture", "latitude", "longitude")
LAYOUTS = {
    "schools": Layout(
        ("school", "year"),
        ("school", "students", *_PLACE),
        ("year", "public", "t_score", "urban", "synthetic"),
    ),
    "hospitals": Layout(
        ("hospital", "year"),
        ("hospital", "year", "seats", *_PLACE),
        ("true_seats", "salary", "beds", "university", "governmental", "affiliation", "urban"),
    ),
    "matches": Layout(("school", "hospital", "year"), ("school", "hospital", "year", "matches")),
}
FLAGS = ("public", "university", "governmental", "urban", "synthetic")
FLAG_WORDS = {"1": True, "1.0": True, "true": True, "yes": True}
FLAG_WORDS |= {"0": False, "0.0": False, "false": False, "no": False}

_COUNT = (lambda value: value >= 0, "a number, zero or more")
NUMBERS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "year": (lambda value: (value == value.round()) & (abs(value) < 1e4), "a whole number such as 2017"),
    "students": _COUNT,
    "seats": _COUNT,
    "true_seats": _COUNT,
    "matches": _COUNT,
    "latitude": (lambda value: abs(value) <= 90, "in degrees from -90 to 90 (is it the longitude?)"),
    "longitude": (lambda value: abs(value) <= 180, "in degrees from -180 to 180"),
    "t_score": (np.isfinite, "a number"),
    "beds": (lambda value: value > 0, "a number above zero"),
    "salary": (lambda value: value > 0, "above zero, or empty if it is not known"),
}
MAY_BE_EMPTY = ("salary", "true_seats")


def headings_by_table(columns: Any) -> dict[str, dict[str, Any]]:
    """The user's heading for each of our columns, by table. An entry under a table's name is for it alone."""
    columns = {} if columns is None else columns
    if not isinstance(columns, Mapping):
        raise InputError(f"columns is {columns!r}, but must be a dict such as {{'seats': 'capacity'}}.")
    shared = {ours: theirs for ours, theirs in columns.items() if not isinstance(theirs, Mapping)}
    known = [column for layout in LAYOUTS.values() for column in layout.columns]
    for name, entry in columns.items():
        if name not in shared and name not in LAYOUTS:
            raise unknown_label("columns", "table", name, LAYOUTS)
        allowed = known if name in shared else LAYOUTS[name].columns
        for ours in [name] if name in shared else entry:
            if ours not in allowed:
                error = unknown_label("columns", "column", ours, allowed)
                raise InputError(f"{error} The keys are regmatch's names, and the values are your headings.")
    return {
        name: {ours: theirs for ours, theirs in shared.items() if ours in layout.columns}
        | dict({} if name in shared else columns.get(name, {}))
        for name, layout in LAYOUTS.items()
    }


def require_mapped(headings: dict[str, dict[str, Any]], found: set[tuple[str, Any]]) -> None:
    """Refuse a mapping that no table used: an optional column would be left out in silence."""
    for mapping in headings.values():
        for ours, theirs in mapping.items():
            if (ours, theirs) not in found:
                raise InputError(f"columns maps {ours!r} to {quoted(theirs)}, but there is no such column.")


# ---- Years, as people write them.


# The calendar year before each era's first.
_ERAS = {"昭和": 1925, "showa": 1925, "平成": 1988, "heisei": 1988, "令和": 2018, "reiwa": 2018}
_ERAS |= {"s": 1925, "h": 1988, "r": 2018, "平": 1988, "令": 2018, "民国": 1911, "民國": 1911}
_KANJI = "〇一二三四五六七八九"
_ERA_YEAR = re.compile(rf"(?<![a-z])({'|'.join(_ERAS)})[ .]?(\d{{1,3}})(?!\d)")
_SPAN = re.compile(r"(?<!\d)(\d{4}) ?年?[-/_‐–—−~〜] ?(\d{4}|\d\d)(?!\d)")
YEAR_WANTED = "a whole number such as 2017, or one year written as in 2018/19, FY2018 or 平成30年度"


def parse_year(value: Any) -> int | None:
    """The year in 2018, '2018年度', 'FY2018', '2018/19', '平成30年度' or 'H30'; None unless there is just one.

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


def check_years(years: Iterable[int]) -> None:
    """Refuse years that cannot be of one calendar, since sorting them would put them out of order."""
    ordered = sorted(set(years))
    for before, after in pairwise(ordered):
        if after - before > (10 if before < 100 else 90):
            raise InputError(
                f"The years are {listed(ordered, 12)}, which jump from {before} to {after}. They seem to "
                "count from different starts, as when Heisei 30 is followed by Reiwa 1, so their order is "
                "not known. Write calendar years such as 2018, or name the era, as in H30 and R1."
            )


# ---- The checks: each table by itself, then the three against each other.


def checked_tables(
    schools: Any, hospitals: Any, matches: Any, columns: Any
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Copies under our column names, with typed values, that agree with each other."""
    headings = headings_by_table(columns)
    given = {"schools": schools, "hospitals": hospitals, "matches": matches}
    frames = {name: _as_frame(name, table) for name, table in given.items()}
    require_mapped(
        headings, {pair for name in frames for pair in headings[name].items() if pair[1] in frames[name]}
    )
    schools, hospitals, matches = (
        _typed(name, _selected(name, frames[name], headings[name])) for name in frames
    )
    years = sorted(set(hospitals["year"]))
    if "year" not in schools:
        schools = pd.concat([schools.assign(year=year) for year in years], ignore_index=True)
    _require_same_years(years, schools=schools, matches=matches)
    _check_totals(matches, schools, "school", "students")
    _check_totals(matches, hospitals, "hospital", "seats")
    _check_hospitals(hospitals, schools)
    return schools, hospitals, matches


def _as_frame(name: str, table: Any) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame | Mapping | list):
        raise InputError(
            f"{name} is a {type(table).__name__}, not a DataFrame. Files go to read_residency_data."
        )
    try:
        frame = pd.DataFrame(table)
    except ValueError as error:
        raise InputError(f"{name} is not a table: {error}.") from None
    if frame.empty:
        raise InputError(f"{name} has no rows.")
    named = [level for level in frame.index.names if level is not None and level not in frame]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def _selected(name: str, frame: pd.DataFrame, headings: dict[str, Any]) -> pd.DataFrame:
    layout = LAYOUTS[name]
    taken = {ours: theirs for ours, theirs in headings.items() if theirs in frame}
    free = [ours for ours in layout.columns if ours in frame and ours not in taken.values()]
    sources = {ours: taken.get(ours, ours) for ours in layout.columns if ours in taken or ours in free}
    if missing := [column for column in layout.required if column not in sources]:
        raise InputError(
            f"{name} has no column {listed(missing)}; it has {listed(frame.columns, 12)}. "
            f"Add it, or say what it is called: columns={{{missing[0]!r}: 'your heading'}}."
        )
    if twice := [theirs for theirs in sources.values() if list(frame.columns).count(theirs) > 1]:
        raise InputError(f"{name} has two columns named {quoted(twice[0])}. Rename or delete one.")
    return pd.DataFrame({ours: frame[theirs] for ours, theirs in sources.items()})


def _typed(name: str, table: pd.DataFrame) -> pd.DataFrame:
    keys = [key for key in LAYOUTS[name].keys if key in table]
    for column in table:
        values = table[column]
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        empty = (values.isna() | values.isin([""])).to_numpy()
        if column in NUMBERS:
            numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
            allowed, wanted = NUMBERS[column]
            valid = (np.isfinite(numbers) & allowed(numbers)) | (empty & (column in MAY_BE_EMPTY))
            _require(name, table, column, valid, wanted)
            table[column] = numbers.astype(int) if column == "year" else numbers
        elif column in FLAGS:
            flags = values if values.dtype == bool else values.astype(str).str.lower().map(FLAG_WORDS)
            _require(name, table, column, flags.notna().to_numpy(), "1 or 0 (or yes or no, true or false)")
            table[column] = flags.astype(bool)
        elif column == "affiliation":
            table[column] = values.astype(object).where(~empty, None)
        else:
            _require(name, table, column, ~empty, "filled in")
            table[column] = prefecture_names(name, values.tolist()) if column == "prefecture" else values
    if (repeated := table.duplicated(keys)).any():
        row = _row_name(table, int(repeated.argmax()))
        raise InputError(f"{name} has more than one row for {row}. Keep one, or add them up.")
    if "prefecture" in table and "urban" not in table:
        table["urban"] = table["prefecture"].isin(URBAN)
    return table


def _row_name(table: pd.DataFrame, position: int) -> str:
    named = [f"{key} {quoted(table[key].iloc[position])}" for key in ("school", "hospital") if key in table]
    return " and ".join(named) + (f" in {table['year'].iloc[position]}" if "year" in table else "")


def _require(name: str, table: pd.DataFrame, column: str, valid: Array, wanted: str) -> None:
    if valid.all():
        return
    position, faults = int(valid.argmin()), int((~valid).sum())
    value = table[column].iloc[position]
    shown = "empty" if pd.isna(value) or value == "" else quoted(value)
    row = f"row {position + 1}" if column in LAYOUTS[name].keys else _row_name(table, position)
    others = f" {faults:,} rows have this fault." if faults > 1 else ""
    raise InputError(f"In {name}, {column} for {row} is {shown}, but must be {wanted}.{others}")


def _require_same_years(years: list[int], **tables: pd.DataFrame) -> None:
    for name, table in tables.items():
        found = set(table["year"].unique().tolist())
        if odd := sorted(found ^ set(years)):
            has, lacks = (name, "hospitals") if odd[0] in found else ("hospitals", name)
            raise InputError(
                f"{has} has rows for {odd[0]}, but {lacks} has none. Add that year, or drop it throughout."
            )


_ROUNDING = 1e-9


def _check_totals(matches: pd.DataFrame, table: pd.DataFrame, kind: str, limit: str) -> None:
    """Whoever has matches in a year is listed in that year, with room for them."""
    positions("matches", kind, matches[kind].unique().tolist(), pd.Index(table[kind].unique()))
    totals = matches.groupby([kind, "year"], sort=False)["matches"].sum()
    room = table.set_index([kind, "year"])[limit].reindex(totals.index)
    if (absent := room.isna() & (totals > 0)).any():
        label, year = absent.idxmax()
        that_year = table.loc[table["year"] == year, kind]
        idle = that_year[~that_year.isin(matches.loc[matches["year"] == year, kind])]
        names = {str(name).casefold(): name for name in idle}
        alike = get_close_matches(str(label).casefold(), names, n=1)
        hint = f" If it is listed as {quoted(names[alike[0]])}, use one name throughout." if alike else ""
        raise InputError(
            f"The {kind} {quoted(label)} has matches in {year}, but {kind}s has no row for it in that year. "
            f"Add the row, or drop those matches.{hint}"
        )
    if (over := totals > room * (1 + _ROUNDING)).any():
        label, year = at = over.idxmax()
        others = f" {over.sum():,} rows of {kind}s have this fault." if over.sum() > 1 else ""
        raise InputError(
            f"The {kind} {quoted(label)} has {precise(totals[at])} matches in {year} but only "
            f"{precise(room[at])} {limit}. Give {limit} that count the matched and the unmatched.{others}"
        )


# Million yen a month. Outside this, the column is surely in yen, or by the year.
_LIKELY_SALARIES = (0.05, 2.0)


def _check_hospitals(hospitals: pd.DataFrame, schools: pd.DataFrame) -> None:
    if "affiliation" in hospitals:
        affiliations = hospitals["affiliation"].dropna().unique().tolist()
        positions("In hospitals, affiliation", "school", affiliations, pd.Index(schools["school"].unique()))
    if "true_seats" in hospitals:
        enough = ~(hospitals["true_seats"] < hospitals["seats"]).to_numpy()
        _require("hospitals", hospitals, "true_seats", enough, "at least its seats")
    if "salary" in hospitals and hospitals["salary"].notna().any():
        typical = hospitals["salary"].median()
        if not _LIKELY_SALARIES[0] <= typical <= _LIKELY_SALARIES[1]:
            message = (
                f"The median salary is {precise(typical)}, but salaries are read as million yen a month "
                "(0.39 for 390,000 yen). Convert them, or every value in yen will be wrong."
            )
            warnings.warn(message, RegmatchWarning, stacklevel=4)
