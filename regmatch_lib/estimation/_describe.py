"""Descriptive tables of a residency match, as in Section 2.1 of Ikegami et al."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.estimation._prefectures import NAMES
from regmatch_lib.estimation._residency import ResidencyData, marked, require_residency_data
from regmatch_lib.model._errors import InputError

STATISTICS = ("count", "mean", "std", "min", "max")
_URBAN = ("urban", "rural", "urban")
_UNIVERSITY = ("university", "non-university", "university")


def residency_totals(data: ResidencyData, *, years: Any = None) -> pd.DataFrame:
    """Table 1: students, seats and matches, with a column for each of `years` (by default the study years).

    The unmatched rate divides by all students, and the other two rates by all seats.
    """
    columns = {}
    for year in chosen_years(data, years):
        counts = data.year(year)._counts()
        columns[year] = totals_column(
            *(counts[name] for name in ("schools", "students", "hospitals", "seats", "matches"))
        )
    return marked(pd.DataFrame(columns), data.synthetic)


def totals_column(
    schools: float, students: float, hospitals: float, seats: float, matches: float
) -> pd.Series:
    def percent(part: float, whole: float) -> float:
        return 100 * part / whole if whole else np.nan

    rows = {
        "schools": schools,
        "students": students,
        "matches": matches,
        "unmatched students": students - matches,
        "unmatched rate (%)": percent(students - matches, students),
        "hospitals": hospitals,
        "seats": seats,
        "vacant seats": seats - matches,
        "vacancy rate (%)": percent(seats - matches, seats),
        "excess seats": seats - students,
        "excess rate (%)": percent(seats - students, seats),
    }
    return pd.Series(rows, dtype=float)


def residency_characteristics(data: ResidencyData, *, years: Any = None) -> pd.DataFrame:
    """Table 2: T-scores, beds and salaries (million yen a month) by group.

    Each school or hospital counts once, with its mean over `years` (by default the study years) and in its
    latest group. Missing salaries are not counted, and what the data lack has no row.
    """
    years = chosen_years(data, years)
    schools, hospitals = (table[table["year"].isin(years)] for table in (data._schools, data._hospitals))
    rows: dict[tuple[str, str], pd.Series] = {}
    for name, table, unit, column, splits in (
        ("T-score", schools, "school", "t_score", [("public", "private", "public")]),
        ("beds", hospitals, "hospital", "beds", [_URBAN, _UNIVERSITY]),
        ("salary", hospitals, "hospital", "salary", [_URBAN, _UNIVERSITY]),
    ):
        if column not in table:
            continue
        units = table.sort_values("year").groupby(unit, sort=False)
        values = units[column].mean()
        groups = {"all": values}
        for flag, without, within in splits:
            if flag in table:
                groups |= {without: values[~units[flag].last()], within: values[units[flag].last()]}
        rows |= {(name, group): part.agg(list(STATISTICS)) for group, part in groups.items() if part.count()}
    index = pd.MultiIndex.from_tuples(list(rows), names=["variable", "group"])
    return marked(pd.DataFrame(list(rows.values()), index, STATISTICS), data.synthetic)


def fill_rates(data: ResidencyData, *, years: Any = None) -> pd.Series:
    """Matches over seats by prefecture, pooled over `years` (by default the study years)."""
    totals = prefecture_totals(data, chosen_years(data, years))
    return marked((totals["matches"] / totals["seats"]).rename("fill rate"), data.synthetic)


def prefecture_totals(data: ResidencyData, years: Iterable[int]) -> pd.DataFrame:
    """Seats and matches, in the order of the prefectures' codes."""
    hospitals = pd.concat(year.hospitals.assign(matches=year.matches.sum()) for year in map(data.year, years))
    totals = hospitals.groupby("prefecture")[["seats", "matches"]].sum().reindex(NAMES)
    return totals[totals["seats"] > 0]


def chosen_years(data: ResidencyData, years: Any) -> list[int]:
    """One year or several, each in the data; None is the study years."""
    require_residency_data(data)
    if years is None:
        return list(data.study_years)
    wanted = list(years) if isinstance(years, Iterable) and not isinstance(years, str) else [years]
    if not wanted:
        raise InputError("years is empty. Name at least one, or leave it out.")
    return sorted({data._known_year(year) for year in wanted})
