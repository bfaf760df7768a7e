"""Check the three tables of published counts: each by itself, and then against each other."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import listed, quoted, unknown_label
from regmatch_lib._core.provenance import Note
from regmatch_lib._core.summary import precise
from regmatch_lib.files import Layout, Number
from regmatch_lib.places import AXES, NAMES, check_years, find_prefecture, in_japan, is_code

_RESULTS = ("first_choices", "listed", "matches")
_MOST_PEOPLE = 10**7
# In print, a dash is a count of none.
_PEOPLE = Number(lambda n: (n >= 0) & (n <= _MOST_PEOPLE), f"a number from 0 to {_MOST_PEOPLE:,}", dash=0.0)
_COUNT = Number(
    lambda n: _PEOPLE.allowed(n) & (n == n.round()),
    f"a whole number from 0 to {_MOST_PEOPLE:,}",
    whole=True,
    dash=0.0,
)
_DEGREES = {
    "latitude": Number(lambda value: abs(value) <= 90, "in degrees, from -90 to 90"),
    "longitude": Number(lambda value: abs(value) <= 360, "in degrees, from -360 to 360"),
}
_PROGRAMS = Layout(
    "programs",
    ("program", "year"),
    ("program", "region", "seats"),
    (*_RESULTS, "true_seats", *AXES),
    numbers=dict.fromkeys(("seats", *_RESULTS), _COUNT)
    | {"true_seats": _COUNT._replace(dash=None)}
    | _DEGREES,
    may_be_empty=(*_RESULTS, "true_seats", *AXES),
)
_APPLICANTS = Layout(
    "applicants",
    ("type", "year"),
    ("type", "region", "applicants"),
    (*AXES, "synthetic"),
    numbers={"applicants": _PEOPLE} | _DEGREES,  # these may be shares of the total
    flags=("synthetic",),
    may_be_empty=(*AXES, "synthetic"),
)
_TOTALS = Layout("totals", ("year",), ("applicants",), numbers={"applicants": _COUNT})
LAYOUTS = {layout.name: layout for layout in (_PROGRAMS, _APPLICANTS, _TOTALS)}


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
    notes: list[Note]


def checked_tables(programs: Any, applicants: Any, totals: Any, japan: bool | None) -> Tables:
    programs, applicants = _checked(_PROGRAMS, programs), _checked(_APPLICANTS, applicants)
    totals = None if totals is None else _checked(_TOTALS, _as_totals(totals))
    doubts = [*_PROGRAMS.doubts(programs), *_APPLICANTS.doubts(applicants)]
    japan, notes = _in_japan(programs, japan)
    if japan:
        abroad = "latitude" in applicants and applicants["latitude"].notna()
        remedy = " A type from elsewhere needs a latitude and a longitude."
        programs["region"] = _PROGRAMS.prefectures(programs, "region")
        applicants["region"] = _APPLICANTS.prefectures(applicants, "region", abroad, remedy)
    else:
        notes += _check_homes(programs, applicants)
    _check_keys(_PROGRAMS, programs)
    _check_keys(_APPLICANTS, applicants)
    for name, table in (("applicants", applicants), ("totals", totals)):
        if table is not None and "year" in table and "year" not in programs:
            if len(years := years_of(table)) > 1:
                raise InputError(f"{name} covers {listed(years)}, but programs has no year column. Add one.")
            programs = programs.assign(year=years[0])
    programs = _without_unpublished(programs)
    people = {year: _people(applicants, totals, year) for year in years_of(programs)}
    notes += _check_counts(programs, people, stated=totals is not None)
    synthetic = "synthetic" in applicants and bool(applicants.pop("synthetic").any())
    return Tables(programs, applicants, people, japan, synthetic, [*doubts, *notes])


# ---- Each table by itself.


def _as_totals(totals: Any) -> Any:
    if isinstance(totals, Real):
        return {"applicants": [totals]}
    if isinstance(totals, pd.Series | Mapping) and "applicants" not in totals:
        return pd.DataFrame(list(totals.items()), columns=["year", "applicants"])
    return totals


def _checked(layout: Layout, given: Any) -> pd.DataFrame:
    table = layout.typed(layout.selected(layout.frame(given, "read_published_counts"))[0])
    if "year" in table:
        check_years(table["year"].tolist())
    names = [column for column in layout.required if column not in layout.numbers]
    table = table.astype(dict.fromkeys(names, object)).infer_objects().dropna(axis=1, how="all")
    halves = table.reindex(columns=list(AXES)).isna().sum(axis=1) == 1
    layout.refuse(table, halves, lambda row: "give both a latitude and a longitude, or neither.")
    return table.filter(dict.fromkeys((*layout.required, *layout.columns)))


def _check_keys(layout: Layout, table: pd.DataFrame) -> None:
    key = layout.keys[0]
    first_region = table.groupby(key, sort=False)["region"].transform("first")
    layout.refuse(
        table.assign(before=first_region),
        table["region"] != first_region,
        lambda row: (
            f"region is {quoted(row['region'])}, but an earlier row has {quoted(row['before'])}. If these "
            f"are two {key}s of one name, tell them apart, as by adding the region to the name."
        ),
    )
    layout.require_distinct(table)


# ---- Regions: Japan's prefectures in any spelling, or names taken as they are.


def _in_japan(programs: pd.DataFrame, stated: bool | None) -> tuple[bool, list[Note]]:
    """Whether the regions are meant as prefectures, and a note where that is in doubt."""
    if stated is not None:
        return bool(stated), []
    regions = programs["region"]
    found = {label: find_prefecture(label) for label in regions.unique()}
    japan = in_japan(regions, places=programs if "latitude" in programs else None)
    most = 2 * sum(map(bool, found.values())) > len(found)
    if japan != most and any(name and not is_code(label) for label, name in found.items()):
        doubt = f"The regions {listed(found)} resemble Japan's prefectures, but were taken as plain names."
        warnings.warn(
            Note(doubt, "Check their spelling, or set japan=False.", serious=True), RegmatchWarning, 4
        )
        return False, [Note(doubt, serious=True)]
    if "latitude" in programs or not all(name and is_code(label) for label, name in found.items()):
        return japan, []
    # Nobody numbers their own regions 5, 13 and 27.
    japan |= set(found.values()) != set(NAMES[: len(set(found.values()))])
    taken = "the codes of Japan's prefectures" if japan else "plain names, not codes of Japan's prefectures"
    advice = f"If that is wrong, set japan={not japan}."
    return japan, [Note(f"The regions' numbers were taken as {taken}.", advice, serious=True)]


def _check_homes(programs: pd.DataFrame, applicants: pd.DataFrame) -> list[Note]:
    regions = programs["region"].unique()
    away = ~applicants["region"].isin(regions)
    spellings = {_folded(region): region for region in regions}
    _APPLICANTS.refuse(
        applicants,
        away if away.all() else away & applicants["region"].map(_folded).isin(spellings),
        lambda row: f"{unknown_label('region', 'region', row['region'], regions)} Spell it as programs does.",
    )
    if not away.any():
        return []
    note = f"No program is in {listed(applicants['region'][away].unique())}, so nobody from there is at home."
    warnings.warn(f"{note} Check the spelling in applicants.", RegmatchWarning, stacklevel=4)
    return [Note(note, serious=True)]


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


def _check_counts(programs: pd.DataFrame, people: dict[Any, int], *, stated: bool) -> list[Note]:
    year = programs["year"] if "year" in programs else pd.Series(0, programs.index)
    table = programs.reindex(columns=[*_PROGRAMS.columns]).assign(
        applicants=year.map(people) if "year" in programs else people[None]
    )

    def at_most(column: str, bound: str, advice: str, slack: int = 0) -> None:
        _PROGRAMS.refuse(
            table,
            table[column] > table[bound] + slack,
            lambda row: f"{column} is {precise(row[column])}, but {bound} is {precise(row[bound])}. {advice}",
        )

    for column in _RESULTS:
        partly = table[column].isna() & table[column].notna().groupby(year).transform("any")
        gap = f"{column} is empty, but other programs have it. Fill it in; write 0 for none."
        _PROGRAMS.refuse(table, partly, lambda row: gap)  # noqa: B023
    at_most("matches", "seats", "A program cannot match more than its seats: are the columns swapped?")
    at_most("seats", "true_seats", "True seats are those without caps, so they cannot be fewer.")
    for column in _RESULTS:
        at_most(column, "applicants", "That is more than took part in all.")
    at_most("matches", "listed", "Whoever matches with a program has listed it.")
    at_most("first_choices", "listed", "listed counts every rank, the first too.", _WITHDRAWN)

    notes = []
    if (withdrawn := table["first_choices"] > table["listed"]).any():
        names = listed(table["program"][withdrawn].unique())
        cause = f"for {names}, as if some were withdrawn."
        words = f"First choices are just above the number of lists {cause}"
        notes.append(Note(f"first_choices is just above listed {cause}", serious=True, words=words))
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
            few = (
                f"Only {precise(sums['first_choices'])} of {count:,} applicants have a first choice"
                f"{when(one)}, and the rest are taken to choose alike. Are programs missing, or does "
                "totals count people who filed no list?"
            )
            notes.append(Note(few, serious=True))
    for note in notes:
        warnings.warn(note, RegmatchWarning, stacklevel=4)
    return notes
