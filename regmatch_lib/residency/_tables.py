"""The format of the residency tables, and the checks that a user's tables must pass."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Hashable, Iterable
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import listed, quoted
from regmatch_lib._core.provenance import Note
from regmatch_lib._core.summary import counted, precise
from regmatch_lib.files import (
    FLAG_WORDS,
    Layout,
    Number,
    for_each,
    heading_key,
    headings_by_table,
    means_none,
    require_mapped,
)
from regmatch_lib.places import (
    AXES,
    URBAN,
    check_places,
    check_years,
    in_japan,
    is_code,
)

_COUNT = Number(lambda value: value >= 0, "a number, zero or more")
_NUMBERS = {
    "students": _COUNT,
    "seats": _COUNT,
    "true_seats": _COUNT,
    "matches": _COUNT,
    "latitude": Number(lambda value: abs(value) <= 90, "in degrees from -90 to 90 (is it the longitude?)"),
    "longitude": Number(lambda value: abs(value) <= 180, "in degrees from -180 to 180"),
    "t_score": Number(np.isfinite, "a number"),
    "beds": Number(lambda value: value > 0, "a number above zero"),
    "salary": Number(lambda value: value > 0, "above zero, or empty if it is not known"),
}
_layout = partial(
    Layout,
    numbers=_NUMBERS,
    flags=("public", "university", "governmental", "urban", "synthetic"),
    may_be_empty=("salary", "true_seats", "matches", "affiliation"),
)
# Beside `prefecture`, a `region` such as Kanto is not the unit of quotas unless it is mapped.
_REGIONS = ("prefecture", "region")
_SCHOOLS = _layout(
    "schools",
    ("school", "year"),
    ("school", "students"),
    (*_REGIONS, *AXES, "public", "t_score", "urban", "synthetic"),
    either=_REGIONS,
)
_HOSPITALS = _layout(
    "hospitals",
    ("hospital", "year"),
    ("hospital", "year", "seats"),
    (*_REGIONS, *AXES, "true_seats", "salary", "beds", "university", "governmental", "affiliation", "urban"),
    either=_REGIONS,
)
_PAIR = ("school", "hospital", "year")
_MATCHES, _PAIRS = _layout("matches", _PAIR, _PAIR, ("matches",)), _layout("pairs", _PAIR, _PAIR[:2])
LAYOUTS = {layout.name: layout for layout in (_SCHOOLS, _HOSPITALS, _MATCHES, _PAIRS)}


def own_columns(name: str, table: pd.DataFrame) -> list[str]:
    return [column for column in table if column not in LAYOUTS[name].columns]


def region_heading(table: Any) -> str:
    return "prefecture" if "prefecture" in table else "region"


# ---- The checks: each table by itself, then the tables against each other.


def checked_tables(given: dict[str, Any], columns: Any) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """Copies under our column names, with typed values, that agree with each other; and their caveats."""
    headings = headings_by_table(columns, LAYOUTS)
    frames = {
        name: LAYOUTS[name].frame(table, "read_residency_data")
        for name, table in given.items()
        if table is not None or name != "pairs"
    }
    require_mapped(
        headings, {pair for name in frames for pair in headings[name].items() if pair[1] in frames[name]}
    )
    tables, others = {}, {}
    for name, frame in frames.items():
        tables[name], others[name] = LAYOUTS[name].selected(frame, headings[name])
    tables["matches"] = _without_unmatched(tables["matches"], tables["hospitals"]["hospital"])
    tables = {name: LAYOUTS[name].typed(table) for name, table in tables.items()}
    tables |= _with_regions({name: tables[name] for name in ("schools", "hospitals")})
    doubts = [*_SCHOOLS.doubts(tables["schools"]), *_HOSPITALS.doubts(tables["hospitals"])]
    for name, table in tables.items():
        layout = LAYOUTS[name]
        if name in ("schools", "hospitals"):
            _check_homes(layout, table)
        else:
            for kind in ("school", "hospital"):
                layout.require_known(table, kind, tables[f"{kind}s"][kind], f"{kind}s")
        if name == "matches":
            table = _counted(table, others.pop(name), tables["hospitals"])
        layout.require_distinct(table)
        tables[name] = table.reset_index(drop=True)
    tables |= {name: tables[name].assign(**_numeric(other)) for name, other in others.items()}

    years = sorted(set(tables["hospitals"]["year"].tolist()))
    check_years(years)
    if "year" not in tables["schools"]:
        yearly = [tables["schools"].assign(year=year) for year in years]
        tables["schools"] = pd.concat(yearly, ignore_index=True)
    schools, hospitals, matches = (tables[name] for name in ("schools", "hospitals", "matches"))
    _require_same_years(years, schools=schools, matches=matches)
    _check_totals(matches, schools, "school", "students")
    _check_totals(matches, hospitals, "hospital", "seats")
    notes = [*doubts, *_check_hospitals(hospitals, schools), *_gaps(years)]
    if "pairs" in tables:
        notes += _check_pairs(tables["pairs"], schools, hospitals)
    return tables, notes


def _warn(statement: str) -> Note:
    note = Note(statement, serious=True)
    warnings.warn(note, RegmatchWarning, stacklevel=5)
    return note


def _numeric(table: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns that hold numbers or flags, with NaN for any other cell. Text and row numbers are left."""

    def as_number(cell: str | None) -> float:
        # 030001 is a code.
        text = "" if cell is None or re.match(r"0\d", cell) else cell.lower()
        try:
            return float(FLAG_WORDS.get(text, text))
        except ValueError:
            return np.nan

    found = {}
    for heading, values in table.items():
        if not isinstance(heading, str) or re.fullmatch(r"|index|self|unnamed: \d+", heading.casefold()):
            continue
        if values.dtype.kind in "biuf":
            numbers = pd.Series(values.to_numpy(float, na_value=np.nan), values.index)
        else:
            numbers = for_each(values.astype(str), as_number).astype(float)
        if numbers.notna().mean() >= 0.5:
            found[heading] = numbers.where(np.isfinite(numbers))
    return found


def _check_homes(layout: Layout, table: pd.DataFrame) -> None:
    """One name in two regions is two places if in one year. Over the years it may be one that moved."""
    kind, heading = layout.keys[0], region_heading(table)

    def two_places(row: pd.Series) -> str:
        places = table.loc[table[kind] == row[kind], heading].unique().tolist()
        return (
            f"{quoted(row[kind])} is in {listed(places)}. If these are different {kind}s, tell them "
            f"apart in every table, by a code or by a name such as '{row[kind]} ({places[0]})'."
        )

    keys = [key for key in layout.keys if key in table]
    layout.refuse(
        table, table.duplicated(keys) & ~table.duplicated([*keys, heading]), two_places, repeats=True
    )
    homes = table.drop_duplicates([kind, heading])
    if len(shared := homes[homes.duplicated(kind, keep=False)]):
        _warn(f"The {kind} {two_places(shared.iloc[0])} It was taken to be one {kind} that moved.")


# ---- Regions: Japan's prefectures under their English names, or the user's own as they are written.


def _japanese(tables: list[pd.DataFrame]) -> bool:
    regions = [label for table in tables for label in table[region_heading(table)]]
    headed_so = any("prefecture" in table for table in tables)
    if all(set(AXES) <= set(table) for table in tables):
        return in_japan(
            regions, headed_so=headed_so, places=pd.concat([table[list(AXES)] for table in tables])
        )
    # Japan's panel needs coordinates, so without them bare numbers are plain names.
    return (headed_so or not all(map(is_code, regions))) and in_japan(regions, headed_so=headed_so)


def _with_regions(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Schools and hospitals with a `prefecture` in Japan, or a `region` elsewhere, and places that fit it."""
    japan = _japanese(list(tables.values()))
    placed = japan or any(axis in table for table in tables.values() for axis in AXES)
    result = {}
    for name, table in tables.items():
        if placed and (missing := [axis for axis in AXES if axis not in table]):
            raise LAYOUTS[name].no_column(missing, table, mappable=True)
        table = table.rename(columns={region_heading(table): "prefecture" if japan else "region"})
        if japan:
            table["prefecture"] = LAYOUTS[name].prefectures(table, "prefecture")
            table["urban"] = table.get("urban", table["prefecture"].isin(URBAN))
        else:
            named = for_each(table["region"], _is_written_out)
            LAYOUTS[name].require(table, "region", named, "the region's name, written out")
        result[name] = table
    if not japan:
        _require_one_spelling(label for table in result.values() for label in table["region"].unique())
    if placed:
        check_places({name: table.set_index(name[:-1]) for name, table in result.items()})
    return result


def _is_written_out(region: Hashable) -> bool:
    return bool(re.search(r"\w", str(region)))


def _require_one_spelling(regions: Iterable[Hashable]) -> None:
    spellings: dict[str, Hashable] = {}
    for label in regions:
        key = re.sub(r"[-_\u0300-\u036f]|[.,;:]$", "", unicodedata.normalize("NFD", heading_key(str(label))))
        if (first := spellings.setdefault(key, label)) != label:
            raise InputError(
                f"The regions {quoted(first)} and {quoted(label)} look like one. Spell them alike, or give "
                "them clearly different names."
            )


# ---- Matches with a row for each person.


def _without_unmatched(matches: pd.DataFrame, hospitals: pd.Series) -> pd.DataFrame:
    """Drop the rows whose hospital is none, unless they have counts and it may just have been left out."""
    named = matches["hospital"]
    none = for_each(named, means_none).astype(bool) & ~named.isin(hospitals)
    if "matches" in matches and not matches["matches"].isin([0, 1, "0", "1"]).all():
        none &= named.notna() & (named.astype(object) != "")
    if none.any():
        _warn(f"In matches, {counted(none.sum(), 'row')} with no hospital stood for the unmatched.")
    return matches[~none]


def _counted(matches: pd.DataFrame, others: pd.DataFrame, hospitals: pd.DataFrame) -> pd.DataFrame:
    """One row a pair and year, from a table that may have one for each person."""
    keys = list(LAYOUTS["matches"].keys)
    repeats = matches.duplicated(keys).any()
    if "matches" in matches and (none := matches["matches"].isna().sum()):
        _warn(f"In matches, {counted(none, 'count')} left empty, NA or a dash stood for none.")
        matches = matches.fillna({"matches": 0.0})
    if "matches" not in matches:
        seats = hospitals.groupby(["hospital", "year"])["seats"].sum()
        for heading, values in _numeric(others.loc[matches.index]).items():
            # Ages and serial numbers add up to more than the seats. Counts do not.
            totals = values.groupby([matches["hospital"], matches["year"]]).sum()
            if not repeats or (values.max() > 1 and not (totals > seats.reindex(totals.index)).any()):
                raise InputError(
                    f"matches has no column 'matches'. If {heading!r} counts them, say so with "
                    f"columns={{'matches': {heading!r}}}. If each row is one person, add a column of ones."
                )
        if not repeats:
            _warn("matches has no column 'matches', so each row was counted as one person.")
        matches = matches.assign(matches=1.0)
    if repeats and matches["matches"].isin([0, 1]).all():
        return matches.groupby(keys, sort=False, as_index=False)["matches"].sum()
    return matches


# ---- The tables against each other.


def _gaps(years: list[int]) -> list[Note]:
    if not (after := [year for year in years[1:] if year - 1 not in years]):
        return []
    lost = "those years are not fitted" if len(after) < len(years) - 1 else "no fit uses previous matches"
    return [_warn(f"The data skip the year before {listed(after)}, so {lost}.")]


def _check_pairs(pairs: pd.DataFrame, schools: pd.DataFrame, hospitals: pd.DataFrame) -> list[Note]:
    """The note counts the pairs that are left out, and so taken as zero."""
    if not (columns := own_columns("pairs", pairs)):
        _warn("pairs has no column of numbers, so it gives no covariate.")
        return []
    years = set(hospitals["year"].tolist())
    every = schools[["school", "year"]].merge(hospitals[["hospital", "year"]])
    every = every[every["year"].isin({year for year in years if year - 1 in years} or years)]
    if "year" in pairs and (lacking := sorted(set(every["year"].tolist()) - set(pairs["year"]))):
        raise InputError(
            f"pairs has no rows for {listed(lacking)}. Add them, or drop its year column if the values hold "
            "in every year."
        )
    if not (absent := len(every) - len(every.merge(pairs[[key for key in every if key in pairs]]))):
        return []
    note = f"pairs leaves out {absent / len(every):.2%} of the pairs, where {listed(columns)} is taken as 0."
    # A table of flags lists the few pairs that have them. One of travel times should list all.
    return [
        _warn(note)
        if absent < len(every) / 2 and (pairs[columns] != 0).all().any()
        else Note(note, serious=True)
    ]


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


def _strays(column: str, values: pd.Series) -> pd.Series:
    """Values so far from the rest that they are likely in another unit, or codes for unknown."""
    middle = values.median()
    if column == "salary":  # a year's pay is twelve times a month's
        return (values > 8 * middle) | (values < middle / 100)
    spread = values.quantile(0.75) - values.quantile(0.25)
    return ((values - middle).abs() > 20 * spread) & (spread > 0) & (values.nunique() >= 10)


def _check_hospitals(hospitals: pd.DataFrame, schools: pd.DataFrame) -> list[Note]:
    for layout, table, column in (
        (_HOSPITALS, hospitals, "salary"),
        (_HOSPITALS, hospitals, "beds"),
        (_SCHOOLS, schools, "t_score"),
    ):
        if column in table and table[column].notna().any() and (far := _strays(column, table[column])).any():
            row = table[far].astype(object).iloc[0]
            _warn(
                f"{column} for {layout.row_name(row)} is {precise(row[column])}, but "
                f"the median is {precise(table[column].median())} (rows this far off: {far.sum():,}). If it "
                "is in another unit, or a code for unknown, mend it: it will distort the estimates."
            )
    if "affiliation" in hospitals:
        parents = hospitals["affiliation"]
        none = for_each(parents, means_none).astype(bool) & ~parents.isin(schools["school"])
        hospitals["affiliation"] = parents.where(~none, None)
        _HOSPITALS.require_known(hospitals, "affiliation", schools["school"], "schools")
    if "true_seats" in hospitals:
        enough = ~(hospitals["true_seats"] < hospitals["seats"]).to_numpy()
        _HOSPITALS.require(hospitals, "true_seats", enough, "at least its seats")
    if "salary" in hospitals and hospitals["salary"].notna().any():
        if "region" in hospitals:
            unit = "Money is in the unit of your salary column, wherever it is labelled million yen a month."
            return [Note(unit, serious=True)]
        typical = hospitals["salary"].median()
        if not _LIKELY_SALARIES[0] <= typical <= _LIKELY_SALARIES[1]:
            _warn(
                f"The median salary is {precise(typical)}, but salaries are read as million yen a month "
                "(0.39 for 390,000 yen). Convert them, or every value in yen will be wrong."
            )
    return []
