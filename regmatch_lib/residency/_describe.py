"""Describe a residency match: its totals, its hospitals, and who matches with whom."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    as_matrix,
    as_vector,
    choice,
    listed,
)
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import Note, Provenance, provenance_of
from regmatch_lib._core.summary import Result, Summary, number
from regmatch_lib.places import NAMES
from regmatch_lib.residency._data import ResidencyData, ResidencyYear, require_residency_data
from regmatch_lib.residency._tables import region_heading

# One year or several; None stands for the study years.
Years: TypeAlias = int | Iterable[int] | None


# ---- Descriptive tables of a residency match, as in Section 2.1 of Ikegami et al.


STATISTICS = ("count", "mean", "std", "min", "max")
_URBAN = ("urban", "rural", "urban")
_UNIVERSITY = ("university", "non-university", "university")


def residency_totals(data: ResidencyData, *, years: Years = None) -> pd.DataFrame:
    """Count students, seats and matches in each year, as in Table 1 of Ikegami et al.

    Parameters
    ----------
    data : ResidencyData
        The panel of schools, hospitals and matches.
    years : int or list of int, optional
        The years to use; by default `data.study_years`.

    Returns
    -------
    DataFrame
        A column for each year. Rates are percentages: the unmatched rate divides by all students, and the
        vacancy and excess rates by all seats.

    See Also
    --------
    regmatch_lib.datasets.beside_published : The same, beside the published figures.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class")
    >>> rm.residency_totals(data).loc["seats"].to_dict()
    {2017: 2929.0, 2018: 2867.0, 2019: 2932.0}
    """
    columns = {}
    for year in chosen_years(data, years):
        counts = data.year(year)._counts()
        columns[year] = totals_column(
            *(counts[name] for name in ("schools", "students", "hospitals", "seats", "matches"))
        )
    return provenance_of(data).mark(pd.DataFrame(columns))


def residency_characteristics(data: ResidencyData, *, years: Years = None) -> pd.DataFrame:
    """Summarise T-scores, beds and salaries by group, as in Table 2 of Ikegami et al.

    Each school or hospital counts once, with its mean over the years and in its latest group. Missing
    salaries are not counted, and what the data lack has no row.

    Parameters
    ----------
    data : ResidencyData
        The panel of schools, hospitals and matches.
    years : int or list of int, optional
        The years to use; by default `data.study_years`.

    Returns
    -------
    DataFrame
        By (variable, group): count, mean, std, min and max. Salaries are in million yen a month.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class")
    >>> rm.residency_characteristics(data).loc["T-score", "count"].to_dict()
    {'all': 78.0, 'private': 27.0, 'public': 51.0}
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
    units = "Salaries are in million yen a month." * (("salary", "all") in rows)
    return provenance_of(data).mark(pd.DataFrame(list(rows.values()), index, STATISTICS), units)


def fill_rates(data: ResidencyData, *, years: Years = None) -> pd.Series:
    """Find the share of seats that each region filled, pooled over the years.

    Parameters
    ----------
    data : ResidencyData
        The panel of schools, hospitals and matches.
    years : int or list of int, optional
        The years to use; by default `data.study_years`.

    Returns
    -------
    Series
        Matches over seats, from 0 to 1, for each region that has seats.

    See Also
    --------
    regmatch_lib.display.fill_rate_panel : The same on a map, year by year.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class", sampling=False)
    >>> rm.fill_rates(data)[["Tokyo", "Tottori"]].round(2).to_dict()
    {'Tokyo': 0.94, 'Tottori': 0.78}
    """
    totals = prefecture_totals(data, chosen_years(data, years))
    return provenance_of(data).headed((totals["matches"] / totals["seats"]).rename("fill rate"))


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


def prefecture_totals(data: ResidencyData, years: Iterable[int]) -> pd.DataFrame:
    """Seats and matches, by region: prefectures in the order of their codes, and others as they come."""
    hospitals = pd.concat(year.hospitals.assign(matches=year.matches.sum()) for year in map(data.year, years))
    heading = region_heading(data._hospitals)
    totals = hospitals.groupby(heading, sort=False)[["seats", "matches"]].sum()
    totals = totals.reindex(NAMES) if heading == "prefecture" else totals
    return totals[totals["seats"] > 0]


def chosen_years(data: ResidencyData, years: Years) -> list[int]:
    """One year or several, each in the data; None is the study years."""
    require_residency_data(data)
    if years is None:
        return list(data.study_years)
    wanted = list(years) if isinstance(years, Iterable) and not isinstance(years, str) else [years]
    if not wanted:
        raise InputError("years is empty. Name at least one, or leave it out.")
    return sorted({data._known_year(year) for year in wanted})


# ---- Who matches with whom: the descriptive regressions in Tables 3 and 4 of Ikegami et al.


COVARIATES = {"hospitals": ("log_beds", "urban_hospital"), "schools": ("public_school", "t_score")}
OUTCOMES = {
    "hospitals": ("public share", "mean T-score", "mean distance (km)", "vacancy rate"),
    "schools": ("urban share", "mean log salary", "mean distance (km)", "unmatched rate"),
}
_STATISTICS = ["estimate", "std_error", "p_value", "observations"]


def matching_patterns(
    data: ResidencyData, side: str = "hospitals", *, years: Years = None
) -> MatchingPatterns:
    """Describe who matches with whom, as in Tables 3 and 4 of Ikegami et al.

    The mean traits of each hospital's (or school's) partners, and its unmatched rate, are regressed on its
    own traits, with random effects, year dummies and clustered standard errors. This describes the matches,
    and does not measure preferences. Whoever matched nobody has no partners to average, and is dropped.

    Parameters
    ----------
    data : ResidencyData
        The panel of schools, hospitals and matches.
    side : {"hospitals", "schools"}, default "hospitals"
        Hospitals are compared by log beds and being urban (Table 3), and schools by being public and by
        T-score (Table 4).
    years : int or list of int, optional
        The years to use; by default `data.study_years`.

    Returns
    -------
    MatchingPatterns
        The numbers are in `.table`.

    See Also
    --------
    estimate_preferences : The preferences behind these patterns.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class")
    >>> rm.matching_patterns(data).table.index.unique("outcome").tolist()
    ['public share', 'mean T-score', 'mean distance (km)', 'vacancy rate']
    """
    years = chosen_years(data, years)
    choice("side", side, list(OUTCOMES))
    rows = pd.concat(pattern_rows(data.year(year), side) for year in years)
    table, notes = regress_patterns_with_notes(rows, side)
    caveats = Provenance(notes=tuple(Note(note, serious=True) for note in notes)) | provenance_of(data)
    return MatchingPatterns(side, caveats.mark(table), caveats)


@dataclass(frozen=True, repr=False, eq=False)
class MatchingPatterns(Result):
    """Regressions that describe who matches with whom. `matching_patterns` makes these.

    Attributes
    ----------
    side : str
        "hospitals" or "schools".
    table : DataFrame
        A row for each outcome and covariate: estimate, std_error, p_value and observations.
    synthetic : bool
        Whether the data are made up.
    notes : tuple of str
        Which rows were dropped, what could not be estimated, and caveats about the data.
    """

    side: str
    table: pd.DataFrame
    _provenance: Provenance

    def _summary(self) -> Summary:
        cells: dict[str, dict[str, str]] = {}
        for (outcome, covariate), row in zip(self.table.index, self.table.itertuples()):
            cells.setdefault(outcome, {})[covariate] = _with_margin(row.estimate, 1.96 * row.std_error)
        title = f"Matching patterns of {self.side}"
        if not cells:
            return Summary(title, notes=["Nothing can be estimated."])
        counts = self.table["observations"].groupby("outcome").first()
        text = pd.DataFrame(cells)
        text.loc["observations"] = counts.map("{:,}".format)
        method = (
            "Each cell is a regression coefficient ± its 95% margin of error. The regressions have year "
            f"dummies and random effects, and errors are clustered by {self.side[:-1]}."
        )
        return Summary(title, [text.fillna("")], [method])


def _with_margin(estimate: float, margin: float) -> str:
    """Both to the margin's second digit."""
    if not 1e-9 < margin < np.inf:
        return f"{number(estimate)} ± {number(margin, 2)}"
    places = max(1 - int(np.floor(np.log10(margin))), 0)
    return f"{round(estimate, places) + 0.0:,.{places}f} ± {margin:,.{places}f}"


def pattern_rows(year: ResidencyYear, side: str, matches: Any = None, seats: Any = None) -> pd.DataFrame:
    """One year's outcomes and covariates by unit and year. Other `matches` and `seats` give a policy's."""
    schools, hospitals = year.matches.axes
    counts = as_matrix("matches", year.matches if matches is None else matches, schools, hospitals, "count")
    traits = year._built_in
    if side == "hospitals":
        axis, units = 0, hospitals
        room = as_vector("seats", year.seats if seats is None else seats, hospitals, "hospital", "count")
        partners = [traits.get("public_school"), traits.get("t_score"), year._known_distances]
    else:
        axis, units, room = 1, schools, year.applicants.to_numpy()
        salaries = None if year.salaries.isna().all() else np.log(year.salaries.to_numpy())[None, :]
        partners = [traits.get("urban_hospital"), salaries, year._known_distances]
    columns = {
        name: _ratio(np.nansum(counts * values, axis), (counts * np.isfinite(values)).sum(axis))
        for name, values in zip(OUTCOMES[side], partners)
        if values is not None
    }
    columns[OUTCOMES[side][-1]] = 1 - _ratio(counts.sum(axis), room)
    columns |= {name: traits[name].ravel() for name in COVARIATES[side] if name in traits}
    return pd.DataFrame(columns, pd.MultiIndex.from_product([units, [year.year]], names=["unit", "year"]))


def regress_patterns(rows: pd.DataFrame, side: str) -> pd.DataFrame:
    """The table of `MatchingPatterns`, from several years of `pattern_rows`."""
    return regress_patterns_with_notes(rows, side)[0]


def regress_patterns_with_notes(rows: pd.DataFrame, side: str) -> tuple[pd.DataFrame, list[str]]:
    covariates = [name for name in COVARIATES[side] if name in rows]
    absent = [name for name in (*OUTCOMES[side], *COVARIATES[side]) if name not in rows]
    notes = [f"The data have no column for {listed(absent)}."] if absent else []
    results: dict[tuple[str, str], Any] = {}
    remarks: dict[str, list[str]] = {}
    for outcome in (name for name in OUTCOMES[side] if name in rows):
        usable = rows[rows[outcome].notna()]
        estimates, said = _regress(usable, outcome, covariates)
        results |= {(outcome, covariate): values for covariate, values in estimates.items()}
        if dropped := len(rows) - len(usable):
            said.insert(0, f"{dropped:,} of {len(rows):,} rows were dropped for having {_lacking(outcome)}")
        for remark in said:
            remarks.setdefault(remark, []).append(outcome)
    notes += [f"For {listed(outcomes)}, {remark}." for remark, outcomes in remarks.items()]
    index = pd.MultiIndex.from_tuples(list(results), names=["outcome", "covariate"])
    return pd.DataFrame(list(results.values()), index, _STATISTICS, None if results else float), notes


def _regress(rows: pd.DataFrame, outcome: str, covariates: list[str]) -> tuple[dict[str, Any], list[str]]:
    """Each covariate's statistics, and remarks on whatever has none."""
    from linearmodels.panel import PooledOLS, RandomEffects

    codes, units = pd.factorize(rows.index.get_level_values("unit"))
    years = rows.index.get_level_values("year")
    if len(units) <= len(covariates) + 1 or len(rows) <= len(covariates) + years.nunique():
        return {}, ["there are too few rows to estimate anything"]
    rows = rows.set_axis(pd.MultiIndex.from_arrays([codes, years]))
    values = rows[outcome]
    if np.ptp(values) <= 1e-12 * values.abs().max():
        return {}, ["every row has the same value, so there is nothing to explain"]

    dummies = {f"year {year}": 1.0 * (years == year) for year in years.unique()[1:]}
    design = pd.DataFrame({"constant": 1.0} | dummies, rows.index)
    constant = [name for name in covariates if not _adds_rank(design, rows[[name]])]
    varying = [name for name in covariates if name not in constant]
    remarks = [f"{name} does not vary within a year and is left out" for name in constant]
    if not varying:
        return {}, remarks
    if not _adds_rank(design, rows[varying]):
        return {}, [*remarks, f"{listed(varying)} are collinear, so neither can be estimated"]
    design = design.join(rows[varying])

    # A unit's own effect can be told from noise only if units recur and their values move.
    moves = (values - values.groupby(level=0).transform("mean")).std() > 1e-6 * values.std()
    random = moves and len(rows) >= len(units) + design.shape[1] and len(units) > design.shape[1]
    if not random:
        remarks.append("least squares stands in for random effects, which need values that change by year")
    with single_thread(), np.errstate(divide="ignore", invalid="ignore"):
        fit = (RandomEffects if random else PooledOLS)(values, design).fit(
            cov_type="clustered", cluster_entity=True
        )
        return {
            name: (fit.params[name], fit.std_errors[name], fit.pvalues[name], len(rows)) for name in varying
        }, remarks


def _adds_rank(design: pd.DataFrame, more: pd.DataFrame) -> bool:
    return bool(np.linalg.matrix_rank(np.hstack([design, more])) == design.shape[1] + more.shape[1])


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.full(len(numerator), np.nan), where=denominator > 0)


def _lacking(outcome: str) -> str:
    special = {"vacancy rate": "no seats", "unmatched rate": "no students"}
    return (special | {"mean log salary": "no match with a known salary"}).get(outcome, "no match")
