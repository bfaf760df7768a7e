"""Check the three tables of published counts: each by itself, and then against each other."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import whole_shares as whole_shares
from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import listed, quoted, unknown_label
from regmatch_lib._core.summary import precise
from regmatch_lib.places import NAMES, check_years, find_prefecture, in_japan, is_code, parse_year


class Layout(NamedTuple):
    labels: tuple[str, ...]
    numbers: tuple[str, ...]
    optional: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.labels, *self.numbers, *self.optional)


PLACE = ("latitude", "longitude")
_RESULTS = ("first_choices", "listed", "matches")
LAYOUTS = {
    "programs": Layout(("program", "region"), ("seats",), ("year", *_RESULTS, "true_seats", *PLACE)),
    "applicants": Layout(("type", "region"), ("applicants",), ("year", *PLACE, "synthetic")),
    "totals": Layout((), ("applicants",), ("year",)),
}
_MOST_PEOPLE = 10**7
_YES, _NO = ("1", "1.0", "true", "yes"), ("0", "0.0", "false", "no", "", "nan", "none")


class RowError(InputError):
    """A fault in one row, which a reader can report again with its file and line."""

    table: str
    position: int
    cause: str


def _refuse(name: str, table: pd.DataFrame, wrong: Any, cause: Callable[[Any], str]) -> None:
    """Raise for the first row that is `wrong`, if any is. `cause` is given that row."""
    if not (wrong := np.asarray(wrong)).any():
        return
    at = int(wrong.argmax())
    row = table.astype(object).iloc[at]
    others = f" In all, {wrong.sum():,} rows have this fault." if wrong.sum() > 1 else ""
    text = f"{_subject(name, row)}{cause(row)}{others}"
    error = RowError(f"{name}, row {at + 1}: {text}")
    error.table, error.position, error.cause = name, at, text
    raise error


def _subject(name: str, row: pd.Series) -> str:
    key = LAYOUTS[name].labels[:1]
    if not key or pd.isna(row[key[0]]):
        return ""
    when = f" in {row['year']}" if isinstance(row.get("year"), int) else ""
    return f"for the {key[0]} {quoted(row[key[0]])}{when}, "


def in_year(table: pd.DataFrame, year: Hashable) -> pd.DataFrame:
    """A table with no years holds for every year."""
    return table[table["year"] == year] if "year" in table else table


def years_of(programs: pd.DataFrame) -> tuple[Any, ...]:
    return tuple(sorted(set(programs["year"].tolist()))) if "year" in programs else (None,)


def when(year: Hashable) -> str:
    return "" if year is None else f" in {year}"


class Tables(NamedTuple):
    programs: pd.DataFrame
    applicants: pd.DataFrame
    totals: dict[Any, int]  # the people who took part, by year
    japan: bool
    synthetic: bool
    notes: list[str]


def checked_tables(programs: Any, applicants: Any, totals: Any, japan: bool | None) -> Tables:
    programs, applicants = _checked("programs", programs), _checked("applicants", applicants)
    totals = None if totals is None else _checked("totals", _as_totals(totals))
    japan, notes = _in_japan(programs, japan)
    if japan:
        programs, applicants = _in_english("programs", programs), _in_english("applicants", applicants)
    else:
        notes += _check_homes(programs, applicants)
    for name, table in (("programs", programs), ("applicants", applicants)):
        _check_keys(name, table)
    for name, table in (("applicants", applicants), ("totals", totals)):
        if table is not None and "year" in table and "year" not in programs:
            if len(years := years_of(table)) > 1:
                raise InputError(f"{name} covers {listed(years)}, but programs has no year column. Add one.")
            programs = programs.assign(year=years[0])
    programs = _without_unpublished(programs)
    people = {year: _people(applicants, totals, year) for year in years_of(programs)}
    notes += _check_counts(programs, people, stated=totals is not None)
    synthetic = "synthetic" in applicants and bool(applicants.pop("synthetic").any())
    return Tables(programs, applicants, people, japan, synthetic, notes)


# ---- Each table by itself.


def _as_totals(totals: Any) -> Any:
    if isinstance(totals, Real):
        return {"applicants": [totals]}
    if isinstance(totals, pd.Series | Mapping) and "applicants" not in totals:
        return pd.DataFrame(list(totals.items()), columns=["year", "applicants"])
    return totals


def _checked(name: str, given: Any) -> pd.DataFrame:
    layout = LAYOUTS[name]
    try:
        table = pd.DataFrame(given if isinstance(given, pd.DataFrame) else dict(given))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a DataFrame, or a dict of columns of one length.") from None
    table = table.reset_index([key for key in table.index.names if key in set(layout.columns) - set(table)])
    for column in (*layout.labels, *layout.numbers):
        if column not in table:
            needed = ", ".join((*layout.labels, *layout.numbers))
            raise InputError(f"{name} has no column {column!r}. It needs {needed}; it has {listed(table)}.")
    table = table[[column for column in layout.columns if column in table]].reset_index(drop=True)
    if table.empty or not table.columns.is_unique:
        raise InputError(f"{name} has {'no rows' if table.empty else 'two columns of one name'}.")
    table.attrs = {}
    if "year" in table:
        years = pd.Series([parse_year(year) for year in table["year"]], dtype=object)
        _refuse(name, table, years.isna(), lambda row: f"year is {quoted(row['year'])}, which is no year.")
        table["year"] = years.astype(int)
        check_years(years)
    for column in table.columns.drop("year", errors="ignore"):
        table[column] = _column(name, table, column)
    table = table.dropna(axis=1, how="all")
    if set(PLACE) & set(table):
        halves = table.reindex(columns=list(PLACE)).isna().sum(axis=1) == 1
        _refuse(name, table, halves, lambda row: "give both a latitude and a longitude, or neither.")
    return table


def _column(name: str, table: pd.DataFrame, column: str) -> Any:
    values, layout = table[column].astype(object), LAYOUTS[name]

    def require(fine: Any, wanted: str) -> None:
        def cause(row: pd.Series) -> str:
            shown = precise(row[column]) if isinstance(row[column], float) else quoted(row[column])
            return f"{column} is {'empty' if pd.isna(row[column]) else shown}, but must be {wanted}."

        _refuse(name, table, ~np.asarray(fine), cause)

    if column in layout.labels:
        require(values.notna() & (values != ""), "a name")
        return values.infer_objects()
    if column == "synthetic":
        words = values.map(str).str.lower()
        require(words.isin(_YES + _NO), "yes or no")
        return words.isin(_YES)
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    absent = values.isna() & (column in layout.optional)
    if column in PLACE:
        limit = 90 if column == "latitude" else 360
        require(absent | (numbers.abs() <= limit), f"in degrees, from -{limit} to {limit}")
        return numbers
    in_range = (numbers >= 0) & (numbers <= _MOST_PEOPLE)
    if name == "applicants":  # these may be shares of the total
        require(in_range, f"a number from 0 to {_MOST_PEOPLE:,}")
        return numbers
    require(absent | (in_range & (numbers == numbers.round())), f"a whole number from 0 to {_MOST_PEOPLE:,}")
    return numbers if absent.any() else numbers.astype(np.int64)


def _check_keys(name: str, table: pd.DataFrame) -> None:
    key = LAYOUTS[name].labels[0]
    first_region = table.groupby(key, sort=False)["region"].transform("first")
    _refuse(
        name,
        table.assign(before=first_region),
        table["region"] != first_region,
        lambda row: (
            f"region is {quoted(row['region'])}, but an earlier row has {quoted(row['before'])}. If these "
            f"are two {key}s of one name, tell them apart, as by adding the region to the name."
        ),
    )
    repeated = table.duplicated([key, "year"] if "year" in table else [key])
    advice = "Add the two up" + ("." if "year" in table else ", or add a year column.")
    _refuse(name, table, repeated, lambda row: f"there is an earlier row too. {advice}")


# ---- Regions: Japan's prefectures in any spelling, or names taken as they are.


def _in_japan(programs: pd.DataFrame, stated: bool | None) -> tuple[bool, list[str]]:
    """Whether the regions are meant as prefectures, and a note where only their numbers suggest it."""
    if stated is not None:
        return bool(stated), []
    regions = programs["region"]
    found = {label: find_prefecture(label) for label in regions.unique()}
    japan = in_japan(regions, places=programs if "latitude" in programs else None)
    if japan and 2 * sum(map(bool, found.values())) <= len(found):
        note = f"The regions {listed(found)} resemble Japan's prefectures, but were taken as plain names."
        warnings.warn(f"{note} Check their spelling, or set japan=False.", RegmatchWarning, stacklevel=4)
        return False, [note]
    if "latitude" in programs or not all(name and is_code(label) for label, name in found.items()):
        return japan, []
    # Nobody numbers their own regions 5, 13 and 27.
    japan |= set(found.values()) != set(NAMES[: len(set(found.values()))])
    taken = "the codes of Japan's prefectures" if japan else "plain names, not codes of Japan's prefectures"
    return japan, [f"The regions' numbers were taken as {taken}. If that is wrong, set japan={not japan}."]


def _in_english(name: str, table: pd.DataFrame) -> pd.DataFrame:
    names = table["region"].map({label: find_prefecture(label) for label in table["region"].unique()})
    abroad = name == "applicants" and "latitude" in table and table["latitude"].notna()
    remedy = " A type from elsewhere needs a latitude and a longitude." if name == "applicants" else ""
    _refuse(
        name,
        table,
        names.isna() & ~np.asarray(abroad),
        lambda row: f"{unknown_label('region', 'prefecture', row['region'], NAMES)}{remedy}",
    )
    return table.assign(region=names.where(names.notna(), table["region"]))


def _check_homes(programs: pd.DataFrame, applicants: pd.DataFrame) -> list[str]:
    regions = programs["region"].unique()
    away = ~applicants["region"].isin(regions)
    spellings = {_folded(region): region for region in regions}
    _refuse(
        "applicants",
        applicants,
        away if away.all() else away & applicants["region"].map(_folded).isin(spellings),
        lambda row: f"{unknown_label('region', 'region', row['region'], regions)} Spell it as programs does.",
    )
    if not away.any():
        return []
    note = f"No program is in {listed(applicants['region'][away].unique())}, so nobody from there is at home."
    warnings.warn(f"{note} Check the spelling in applicants.", RegmatchWarning, stacklevel=4)
    return [note]


def _folded(label: Hashable) -> str:
    return "".join(str(label).casefold().split())


# ---- The tables against each other.


def _without_unpublished(programs: pd.DataFrame) -> pd.DataFrame:
    """A year's column that holds nothing but zeros, or dashes, has not been published yet."""
    year = programs["year"] if "year" in programs else np.zeros(len(programs))
    known = {
        name: values.where(values.groupby(year).transform("sum") > 0)
        for name, values in programs.filter(_RESULTS).items()
    }
    return programs.assign(**known).dropna(axis=1, how="all")


def _people(applicants: pd.DataFrame, totals: pd.DataFrame | None, year: Hashable) -> int:
    if not (listed_people := in_year(applicants, year)["applicants"].sum()):
        raise InputError(f"applicants has nobody{when(year)}. Add rows for every year of programs.")
    if totals is None:
        if round(listed_people) < 2:
            raise InputError(
                f"applicants adds up to {precise(listed_people)}. If it holds shares, add totals."
            )
        return round(listed_people)
    rows = in_year(totals, year)
    if len(rows) != 1 or not rows["applicants"].iloc[0]:
        found = "no applicants" if len(rows) < 2 else f"{len(rows)} rows"
        raise InputError(f"totals has {found}{when(year)}. It needs one row for every year of programs.")
    return int(rows["applicants"].iloc[0])


# First choices are often counted some weeks before the lists close, so a few may have been withdrawn.
_WITHDRAWN = 2


def _check_counts(programs: pd.DataFrame, people: dict[Any, int], *, stated: bool) -> list[str]:
    year = programs["year"] if "year" in programs else pd.Series(0, programs.index)
    table = programs.reindex(columns=[*LAYOUTS["programs"].columns]).assign(
        applicants=year.map(people) if "year" in programs else people[None]
    )

    def at_most(column: str, bound: str, advice: str, slack: int = 0) -> None:
        _refuse(
            "programs",
            table,
            table[column] > table[bound] + slack,
            lambda row: f"{column} is {precise(row[column])}, but {bound} is {precise(row[bound])}. {advice}",
        )

    for column in _RESULTS:
        partly = table[column].isna() & table[column].notna().groupby(year).transform("any")
        gap = f"{column} is empty, but other programs have it. Fill it in; write 0 for none."
        _refuse("programs", table, partly, lambda row: gap)  # noqa: B023
    at_most("matches", "seats", "A program cannot match more than its seats: are the columns swapped?")
    at_most("seats", "true_seats", "True seats are those without caps, so they cannot be fewer.")
    for column in _RESULTS:
        at_most(column, "applicants", "That is more than took part in all.")
    at_most("matches", "listed", "Whoever matches with a program has listed it.")
    at_most("first_choices", "listed", "listed counts every rank, the first too.", _WITHDRAWN)

    notes = []
    if (withdrawn := table["first_choices"] > table["listed"]).any():
        names = listed(table["program"][withdrawn].unique())
        notes.append(f"first_choices is just above listed for {names}, as if some were withdrawn.")
    remedy = "Check totals." if stated else "If applicants is schools' intake, put all who applied in totals."
    for one, count in people.items():
        sums = in_year(programs, one).reindex(columns=["seats", *_RESULTS]).sum(min_count=1)
        if not sums["seats"]:
            raise InputError(f"programs has no seats{when(one)}.")
        for column in ("first_choices", "matches"):
            if sums[column] > count:
                raise InputError(
                    f"In programs, {column} adds up to {precise(sums[column])}{when(one)}, but there are "
                    f"only {count:,} applicants. {remedy}"
                )
        if 0 < sums["first_choices"] < 0.8 * count:
            notes.append(
                f"Only {precise(sums['first_choices'])} of {count:,} applicants have a first choice"
                f"{when(one)}, and the rest are taken to choose alike. Are programs missing, or does "
                "totals count people who filed no list?"
            )
    for note in notes:
        warnings.warn(note, RegmatchWarning, stacklevel=4)
    return notes
