"""The format of the residency tables, and the checks that a user's tables must pass."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import Array, listed, positions, quoted, unknown_label
from regmatch_lib._core.summary import counted, precise
from regmatch_lib.files import heading_key
from regmatch_lib.places import (
    AXES,
    URBAN,
    YEAR_WANTED,
    check_places,
    check_years,
    in_japan,
    is_code,
    parse_year,
    prefecture_names,
)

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


# A region is required under either heading. Japan's need coordinates too.
_PLACE = ("prefecture", "region", "latitude", "longitude")
LAYOUTS = {
    "schools": Layout(
        ("school", "year"), ("school", "students"), (*_PLACE, "public", "t_score", "urban", "synthetic")
    ),
    "hospitals": Layout(
        ("hospital", "year"),
        ("hospital", "year", "seats"),
        (*_PLACE, "true_seats", "salary", "beds", "university", "governmental", "affiliation", "urban"),
    ),
    "matches": Layout(("school", "hospital", "year"), ("school", "hospital", "year"), ("matches",)),
    "pairs": Layout(("school", "hospital", "year"), ("school", "hospital")),
}
FLAGS = ("public", "university", "governmental", "urban", "synthetic")
FLAG_WORDS = {"1": True, "1.0": True, "true": True, "yes": True}
FLAG_WORDS |= {"0": False, "0.0": False, "false": False, "no": False}

_COUNT = (lambda value: value >= 0, "a number, zero or more")
NUMBERS: dict[str, tuple[Callable[[Array], Array], str]] = {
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
_NONE = re.compile(r"[-‐‑–—―−ー─]*|\.|#?n/?a|n\.a\.|<na>|nan|none|null|なし|無し?")
_DITTO = re.compile(r"\W*|同上?|仝上?|ditto|idem|do\.|dito|상동")


def means_none(value: Any) -> bool:
    """Whether a cell is empty, or holds what R, Stata or a printed table puts for nothing."""
    return value is None or value is pd.NA or bool(_NONE.fullmatch(heading_key(str(value))))


def own_columns(name: str, table: pd.DataFrame) -> list[str]:
    return [column for column in table if column not in LAYOUTS[name].columns]


def region_heading(table: Any) -> str:
    return "prefecture" if "prefecture" in table else "region"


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


# ---- The checks: each table by itself, then the tables against each other.


def checked_tables(given: dict[str, Any], columns: Any) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Copies under our column names, with typed values, that agree with each other; and their caveats."""
    headings = headings_by_table(columns)
    frames = {
        name: _as_frame(name, table) for name, table in given.items() if table is not None or name != "pairs"
    }
    require_mapped(
        headings, {pair for name in frames for pair in headings[name].items() if pair[1] in frames[name]}
    )
    tables, others = {}, {}
    for name, frame in frames.items():
        tables[name], others[name] = _selected(name, frame, headings[name])
    tables["matches"] = _without_unmatched(tables["matches"], tables["hospitals"]["hospital"])
    tables = {name: _typed(name, table) for name, table in tables.items()}
    tables |= _with_regions({name: tables[name] for name in ("schools", "hospitals")})
    tables["matches"] = _counted(tables["matches"], others.pop("matches"), tables["hospitals"])
    for name, table in tables.items():
        _require_distinct(name, table)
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
    notes = [*_check_hospitals(hospitals, schools), *_gaps(years)]
    if "pairs" in tables:
        notes += _check_pairs(tables["pairs"], schools, hospitals)
    return tables, notes


def _warn(message: str) -> str:
    warnings.warn(message, RegmatchWarning, stacklevel=5)
    return message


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


def _selected(name: str, frame: pd.DataFrame, headings: dict[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Our columns under our names, and the other columns."""
    layout = LAYOUTS[name]
    taken = {ours: theirs for ours, theirs in headings.items() if theirs in frame}
    free = [ours for ours in layout.columns if ours in frame and ours not in taken.values()]
    sources = {ours: taken.get(ours, ours) for ours in layout.columns if ours in taken or ours in free}
    required = layout.required
    if "region" in layout.columns:
        required += (heading := chosen_heading(sources, taken),)
        if not sources.keys() & _PLACE:
            required += ("latitude", "longitude")
        sources.pop("region" if heading == "prefecture" else "prefecture", None)
    if missing := [column for column in required if column not in sources]:
        raise _no_column(name, missing, frame.columns)
    if twice := [theirs for theirs in sources.values() if list(frame.columns).count(theirs) > 1]:
        raise InputError(f"{name} has two columns named {quoted(twice[0])}. Rename or delete one.")
    used = [*sources.values(), *layout.columns]
    others = frame.loc[:, [heading not in used for heading in frame] & ~frame.columns.duplicated(keep=False)]
    return pd.DataFrame({ours: frame[theirs] for ours, theirs in sources.items()}), others


def chosen_heading(present: Collection[str], mapped: Collection[str]) -> str:
    """Beside `prefecture`, a `region` such as Kanto is not the unit of quotas unless it is mapped."""
    return "region" if "region" in mapped and "prefecture" not in mapped else region_heading(present)


def _no_column(name: str, missing: list[str], present: Iterable[Hashable]) -> InputError:
    either = " A region may be headed 'prefecture', and outside Japan needs no coordinates." * (
        "region" in missing
    )
    return InputError(
        f"{name} has no column {listed(missing)}; it has {listed(present, 12)}. "
        f"Add it, or say what it is called: columns={{{missing[0]!r}: 'your heading'}}.{either}"
    )


def _each(values: pd.Series, function: Callable[[Any], Any]) -> pd.Series:
    """`function` of each value, called once for each distinct one."""
    codes, distinct = pd.factorize(values)
    results = np.array([*map(function, distinct), function(None)], object)
    return pd.Series(results[codes], values.index)


def _typed(name: str, table: pd.DataFrame) -> pd.DataFrame:
    for column in table:
        values = table[column]
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        empty = (values.isna() | values.isin([""])).to_numpy()
        if column == "year":
            years = _each(values, parse_year)
            _require(name, table, column, years.notna().to_numpy(), YEAR_WANTED)
            table[column] = years.astype(int)
        elif column in NUMBERS:
            numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
            none = np.isnan(numbers)
            none[none] = [means_none(value) for value in values[none]]
            if column == "matches" and none.any():
                numbers[none] = 0.0
                _warn(f"In matches, {counted(none.sum(), 'count')} left empty, NA or a dash stood for none.")
            allowed, wanted = NUMBERS[column]
            valid = (np.isfinite(numbers) & allowed(numbers)) | (none & (column in MAY_BE_EMPTY))
            _require(name, table, column, valid, wanted)
            table[column] = numbers
        elif column in FLAGS:
            flags = values if values.dtype == bool else values.astype(str).str.lower().map(FLAG_WORDS)
            _require(name, table, column, flags.notna().to_numpy(), "1 or 0 (or yes or no, true or false)")
            table[column] = flags.astype(bool)
        elif column == "affiliation":
            table[column] = values.astype(object).where(~empty, None)
        else:
            _require(name, table, column, ~empty, "filled in")
            table[column] = values
    return table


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
            numbers = _each(values.astype(str), as_number).astype(float)
        if numbers.notna().mean() >= 0.5:
            found[heading] = numbers.where(np.isfinite(numbers))
    return found


def _require_distinct(name: str, table: pd.DataFrame) -> None:
    keys = [key for key in LAYOUTS[name].keys if key in table]
    repeated = table.duplicated(keys)
    if (heading := region_heading(table)) in table:
        kind = keys[0]
        homes = table.drop_duplicates([kind, heading])
        shared = homes[homes.duplicated(kind, keep=False)]
        # In one year they are two places. Over the years it may be one that moved.
        clashing = table[repeated & ~table.duplicated([*keys, heading])]
        if len(shared):
            label = (clashing if len(clashing) else shared)[kind].iloc[0]
            places = shared.loc[shared[kind] == label, heading].tolist()
            advice = two_places(kind, label, places)
            if len(clashing):
                raise InputError(advice)
            _warn(f"{advice} It was taken to be one {kind} that moved.")
    if repeated.any():
        row = _row_name(table, int(repeated.argmax()))
        raise InputError(f"{name} has more than one row for {row}. Keep one, or add them up.")


def two_places(kind: str, label: Hashable, places: list[Hashable]) -> str:
    return (
        f"The {kind} {quoted(label)} is in {listed(places)}. If these are different {kind}s, tell them "
        f"apart in every table, by a code or by a name such as '{label} ({places[0]})'."
    )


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


# ---- Regions: Japan's prefectures under their English names, or the user's own as they are written.


def japanese(tables: Collection[pd.DataFrame]) -> bool:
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
    japan = japanese(tables.values())
    placed = japan or any(axis in table for table in tables.values() for axis in ("latitude", "longitude"))
    result = {}
    for name, table in tables.items():
        if placed and (missing := [axis for axis in ("latitude", "longitude") if axis not in table]):
            raise _no_column(name, missing, table.columns)
        table = table.rename(columns={region_heading(table): "prefecture" if japan else "region"})
        if japan:
            table["prefecture"] = prefecture_names(name, table["prefecture"].tolist())
            table["urban"] = table.get("urban", table["prefecture"].isin(URBAN))
        else:
            named = _each(table["region"], lambda label: not _DITTO.fullmatch(heading_key(str(label))))
            _require(name, table, "region", named.to_numpy(bool), "the region's name, written out")
        result[name] = table
    if not japan:
        _require_one_spelling(label for table in result.values() for label in table["region"].unique())
    if placed:
        check_places({name: table.set_index(name[:-1]) for name, table in result.items()})
    return result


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
    none = _each(named, means_none).astype(bool) & ~named.isin(hospitals)
    if "matches" in matches and not matches["matches"].isin([0, 1, "0", "1"]).all():
        none &= named.notna() & (named.astype(object) != "")
    if none.any():
        _warn(f"In matches, {counted(none.sum(), 'row')} with no hospital stood for the unmatched.")
    return matches[~none].copy()


def _counted(matches: pd.DataFrame, others: pd.DataFrame, hospitals: pd.DataFrame) -> pd.DataFrame:
    """One row a pair and year, from a table that may have one for each person."""
    keys = list(LAYOUTS["matches"].keys)
    repeats = matches.duplicated(keys).any()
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
    return matches.reset_index(drop=True)


# ---- The tables against each other.


def _gaps(years: list[int]) -> list[str]:
    if not (after := [year for year in years[1:] if year - 1 not in years]):
        return []
    lost = "those years are not fitted" if len(after) < len(years) - 1 else "no fit uses previous matches"
    return [_warn(f"The data skip the year before {listed(after)}, so {lost}.")]


def _check_pairs(pairs: pd.DataFrame, schools: pd.DataFrame, hospitals: pd.DataFrame) -> list[str]:
    """The names must be known. The note counts the pairs that are left out, and so taken as zero."""
    for kind, table in (("school", schools), ("hospital", hospitals)):
        positions("pairs", kind, pairs[kind].unique().tolist(), pd.Index(table[kind].unique()))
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
    return [_warn(note) if absent < len(every) / 2 and (pairs[columns] != 0).all().any() else note]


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


def _strays(column: str, values: pd.Series) -> pd.Series:
    """Values so far from the rest that they are likely in another unit, or codes for unknown."""
    middle = values.median()
    if column == "salary":  # a year's pay is twelve times a month's
        return (values > 8 * middle) | (values < middle / 100)
    spread = values.quantile(0.75) - values.quantile(0.25)
    return ((values - middle).abs() > 20 * spread) & (spread > 0) & (values.nunique() >= 10)


def _check_hospitals(hospitals: pd.DataFrame, schools: pd.DataFrame) -> list[str]:
    for table, column in ((hospitals, "salary"), (hospitals, "beds"), (schools, "t_score")):
        if column in table and table[column].notna().any() and (far := _strays(column, table[column])).any():
            at = int(far.to_numpy().argmax())
            _warn(
                f"{column} for {_row_name(table, at)} is {precise(table[column].iloc[at])}, but "
                f"the median is {precise(table[column].median())} (rows this far off: {far.sum():,}). If it "
                "is in another unit, or a code for unknown, mend it: it will distort the estimates."
            )
    if "affiliation" in hospitals:
        parents = hospitals["affiliation"]
        none = _each(parents, means_none).astype(bool) & ~parents.isin(schools["school"])
        hospitals["affiliation"] = parents.where(~none, None)
        affiliations = hospitals["affiliation"].dropna().unique().tolist()
        positions("In hospitals, affiliation", "school", affiliations, pd.Index(schools["school"].unique()))
    if "true_seats" in hospitals:
        enough = ~(hospitals["true_seats"] < hospitals["seats"]).to_numpy()
        _require("hospitals", hospitals, "true_seats", enough, "at least its seats")
    if "salary" in hospitals and hospitals["salary"].notna().any():
        if "region" in hospitals:
            return [
                "Money is in the unit of your salary column, wherever it is labelled million yen a month."
            ]
        typical = hospitals["salary"].median()
        if not _LIKELY_SALARIES[0] <= typical <= _LIKELY_SALARIES[1]:
            _warn(
                f"The median salary is {precise(typical)}, but salaries are read as million yen a month "
                "(0.39 for 390,000 yen). Convert them, or every value in yen will be wrong."
            )
    return []
