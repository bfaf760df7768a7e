"""A residency match over several years: checked tidy tables, and each year as aligned matrices.

A synthetic panel also holds the parameters that made it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, listed, quoted, require_type
from regmatch_lib._core.provenance import Note, Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, counted
from regmatch_lib.files import Headings, TidyTable
from regmatch_lib.model import Market, Outcome
from regmatch_lib.places import distances_km
from regmatch_lib.residency._covariates import (
    HOSPITAL_COVARIATES,
    PAIR_COVARIATES,
    SCHOOL_COVARIATES,
    covariate_arrays,
    own_arrays,
    own_names,
    pair_matrix,
    redundant,
)
from regmatch_lib.residency._tables import checked_tables, own_columns


class ResidencyData(Result):
    """A residency match over one or more years, from three tidy tables (see docs/residency-data.md).

    Schools and hospitals may enter and leave. The tables are checked against each other and copied. Regions
    are Japan's prefectures, in any spelling, or any others. Further columns of numbers are kept as your own
    covariates.

    Parameters
    ----------
    schools : DataFrame
        Columns school, students, region (or prefecture), latitude and longitude; optionally year, public,
        t_score, urban. Outside Japan the coordinates are optional too.
    hospitals : DataFrame
        Columns hospital, year, seats, and a place as for schools; optionally true_seats, salary (million yen
        a month, may be empty), beds, university, governmental, urban, affiliation (a school).
    matches : DataFrame
        Columns school, hospital, year and matches. Pairs left out had none. Without the last column, each
        row is one person.
    pairs : DataFrame, optional
        Columns school, hospital, optionally year, and your own covariates of pairs. Pairs left out have 0.
    columns : dict, optional
        Your heading for any column, as {"seats": "capacity"} or, for one table,
        {"hospitals": {"hospital": "name"}}.
    synthetic : bool, default False
        Whether the data are made up, which every table and figure then says. Tables taken from synthetic
        data imply it.

    Attributes
    ----------
    schools, hospitals, matches : DataFrame
        Copies of the checked tables, under the column names above.
    pairs : DataFrame or None
        The same, if it was given.
    years : tuple of int
        Every year in the data.
    study_years : tuple of int
        The years whose previous matches are known; every year if there is no such year.
    applicant_covariates, program_covariates : tuple of str
        The built-in covariates that the columns allow in each side's base utility.
    truth : ResidencyTruth or None
        The true parameters, if the data come from `datasets.synthetic_jrmp`.
    synthetic : bool
        Whether the data are made up.
    notes : tuple of str
        Caveats about the data, such as true seats that had to be guessed.

    Raises
    ------
    InputError
        If a column is missing, a value is impossible, or the tables disagree. The message names the row.

    See Also
    --------
    read_residency_data : The same from CSV files or a workbook.
    regmatch_lib.datasets.synthetic_jrmp : A made-up panel to practise on.

    Examples
    --------
    >>> tokyo = {"prefecture": "Tokyo", "latitude": 35.7, "longitude": 139.7}
    >>> data = rm.ResidencyData(
    ...     pd.DataFrame([{"school": "A", "students": 10, **tokyo}]),
    ...     pd.DataFrame([{"hospital": "City", "year": 2019, "seats": 8, **tokyo}]),
    ...     pd.DataFrame([{"school": "A", "hospital": "City", "year": 2019, "matches": 6}]),
    ... )
    >>> rm.fill_rates(data).to_dict()
    {'Tokyo': 0.75}
    """

    def __init__(
        self,
        schools: TidyTable,
        hospitals: TidyTable,
        matches: TidyTable,
        pairs: TidyTable | None = None,
        *,
        columns: Headings | None = None,
        synthetic: bool = False,
    ) -> None:
        given = {"schools": schools, "hospitals": hospitals, "matches": matches, "pairs": pairs}
        tables, notes = checked_tables(given, columns)
        caveats = provenance_of(*given.values()).noted(*notes)
        schools, hospitals, self._matches = (tables[name] for name in ("schools", "hospitals", "matches"))
        self._pairs = tables.get("pairs")
        caveats |= Provenance(bool(synthetic or ("synthetic" in schools and schools["synthetic"].any())))
        self._schools = schools.drop(columns="synthetic", errors="ignore")
        most_seats = hospitals.groupby("hospital", sort=False)["seats"].transform("max")
        true_seats = hospitals.get("true_seats", most_seats * np.nan)
        if guessed := int(true_seats.isna().sum()):
            gap = (
                f"is not given in {guessed:,} of {len(hospitals):,} rows; "
                "there it is the most seats that the hospital offered in any year."
            )
            words = f"The number of seats without cuts {gap}"
            caveats = caveats.noted(Note(f"true_seats {gap}", serious=True, words=words))
        self._caveats = caveats
        self._hospitals = hospitals.assign(
            true_seats=true_seats.fillna(most_seats), salary=hospitals.get("salary", np.nan)
        )
        self._years = tuple(sorted(hospitals["year"].unique().tolist()))
        self._parameters: ResidencyTruth | None = None

    @property
    @shown
    def schools(self) -> pd.DataFrame:
        """One row a school and year. Synthetic data have a `synthetic` column, so that copies say so too."""
        return self._schools.assign(synthetic=True) if self.synthetic else self._schools.copy()

    @property
    @shown
    def hospitals(self) -> pd.DataFrame:
        """One row a hospital and year."""
        return self._hospitals.copy()

    @property
    @shown
    def matches(self) -> pd.DataFrame:
        """One row a school, hospital and year."""
        return self._matches.copy()

    @property
    @shown
    def pairs(self) -> pd.DataFrame | None:
        """Your own covariates of pairs; None if there are none."""
        return None if self._pairs is None else self._pairs.copy()

    @property
    def truth(self) -> ResidencyTruth | None:
        """The true parameters of data from `datasets.synthetic_jrmp`; None for any other."""
        return self._truth

    @property
    def _truth(self) -> ResidencyTruth | None:
        return self._parameters

    @_truth.setter
    def _truth(self, truth: ResidencyTruth) -> None:
        # What the generator knows beyond the standard columns is part of the truth, and no data.
        self._parameters = truth
        self._schools = self._schools.drop(columns=own_columns("schools", self._schools))
        self._hospitals = self._hospitals.drop(columns=own_columns("hospitals", self._hospitals))

    @property
    def years(self) -> tuple[int, ...]:
        """Every year in the data, in order."""
        return self._years

    @property
    def study_years(self) -> tuple[int, ...]:
        """The years whose previous matches are known; every year if there is no such year."""
        return tuple(year for year in self._years if year - 1 in self._years) or self._years

    @property
    def applicant_covariates(self) -> tuple[str, ...]:
        """The names of the covariates in applicants' base utility, in the study years."""
        return self._available(PAIR_COVARIATES + HOSPITAL_COVARIATES)

    @property
    def program_covariates(self) -> tuple[str, ...]:
        """The names of the covariates in programs' base utility, in the study years."""
        return self._available(PAIR_COVARIATES + SCHOOL_COVARIATES)

    def year(self, year: int) -> ResidencyYear:
        """Give one year's matches, seats and covariates as aligned tables.

        Parameters
        ----------
        year : int
            One of `years`.

        Returns
        -------
        ResidencyYear
            Its `matches`, `applicants`, `seats` and `covariates` are what `fit_surplus` takes.

        Raises
        ------
        InputError
            If the data do not cover that year.

        Examples
        --------
        >>> data = rm.datasets.synthetic_jrmp("class")
        >>> data.year(2019).matches.shape
        (78, 256)
        """
        year = self._known_year(year)
        schools, hospitals = (
            self._caveats.carry(table[table["year"] == year].drop(columns="year").set_index(kind))
            for kind, table in (("school", self._schools), ("hospital", self._hospitals))
        )
        labels = schools.index, hospitals.index
        previous = self._match_table(year - 1, *labels) if year - 1 in self._years else None
        matches = self._match_table(year, *labels)
        pairs = self._pairs
        if pairs is not None and "year" in pairs:
            pairs = pairs[pairs["year"] == year]
        names = {
            name: source
            for name, source in self._own_names().items()
            if not self._gaps(*source) and (source[0] != "pairs" or (pairs is not None and len(pairs)))
        }
        own = own_arrays(names, schools, hospitals, pairs)
        padded = _with_place(schools), _with_place(hospitals)
        return ResidencyYear(year, *padded, matches, previous, self._caveats, own, (schools, hospitals))

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"schools": self._schools, "hospitals": self._hospitals, "pairs": self._pairs}
        return {name: table for name, table in tables.items() if table is not None}

    def _own_names(self) -> dict[str, tuple[str, str]]:
        return own_names(self._tables())

    def _gaps(self, name: str, column: str) -> int:
        """The rows of the study years that have no number in an own column."""
        table = self._tables()[name]
        studied = table["year"].isin(self.study_years) if "year" in table else True
        return int((table[column].isna() & studied).sum())

    @property
    def _provenance(self) -> Provenance:
        return self._caveats

    def _known_year(self, year: Any) -> int:
        if not isinstance(year, Real) or year not in self._years:
            raise InputError(f"year is {quoted(year)}, but the data cover {listed(self._years, 12)}.")
        return round(float(year))

    @carried
    def _match_table(self, year: int, schools: pd.Index, hospitals: pd.Index) -> pd.DataFrame:
        counts = pair_matrix(self._matches[self._matches["year"] == year], "matches", schools, hospitals)
        return pd.DataFrame(counts, schools, hospitals, copy=False)

    @cached_property
    def _covariate_names(self) -> tuple[str, ...]:
        year = self.year(self.study_years[0])
        # Without coordinates, a table of pairs may bring the distances.
        return (*year._built_in, *{"log_distance"} & set(year._own))

    def _available(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in names if name in self._covariate_names)

    def _summary(self) -> Summary:
        years = [self.year(year) for year in self._years]
        table = pd.DataFrame([year._counts() for year in years], pd.Index(self._years, name="year"))
        changes = [(before.hospitals.index, after.hospitals.index) for before, after in pairwise(years)]
        table["hospitals entering"] = [np.nan, *(np.sum(~after.isin(before)) for before, after in changes)]
        table["hospitals gone"] = [np.nan, *(np.sum(~before.isin(after)) for before, after in changes)]
        gaps = {name: self._gaps(*source) for name, source in self._own_names().items()}
        notes = [
            f"{name!r} is no covariate, because it has no number in {counted(count, 'row')}."
            for name, count in gaps.items()
            if count
        ]
        if usable := [name for name, count in gaps.items() if not count]:
            notes.insert(0, f"Your own covariates: {listed(usable, 20)}.")
        return Summary("Residency data", [table.astype(float)], notes)


def _with_place(table: pd.DataFrame) -> pd.DataFrame:
    """With the columns that Japan's tables always have, so that one program serves every country."""
    usual = {"prefecture": table.get("region"), "urban": False, "latitude": np.nan, "longitude": np.nan}
    return table.assign(**{name: value for name, value in usual.items() if name not in table})


def require_residency_data(data: Any) -> None:
    require_type(
        "data",
        data,
        ResidencyData,
        "be ResidencyData(schools, hospitals, matches), "
        "or come from read_residency_data or datasets.synthetic_jrmp",
    )


# ---- One year, and its covariates.


@dataclass(frozen=True, repr=False, eq=False)
class ResidencyYear(Result):
    """One year's N schools (rows) and M hospitals (columns), in one order. `ResidencyData.year` makes these.

    Attributes
    ----------
    year : int
        Which year this is.
    schools, hospitals : DataFrame
        That year's rows of the two tables, indexed by name. In any country they have the columns prefecture
        (the region), urban, latitude and longitude.
    matches : DataFrame
        N × M residents.
    previous_matches : DataFrame or None
        The same for the year before; None if that is not in the data.
    applicants : Series
        Each school's students, matched or not.
    seats, true_seats : Series
        The seats that each hospital offered, and those that it would offer without caps.
    regions : Series
        Each hospital's region.
    salaries : Series
        Each hospital's salary, in million yen a month; NaN where not known.
    distances : DataFrame
        N × M kilometres.
    covariates : dict of DataFrame
        Every covariate of the joint surplus by name, each N × M: the built-in ones, then those of your own
        that have no gaps, vary, and do not repeat the others.
    synthetic : bool
        Whether the data are made up.
    notes : tuple of str
        Caveats about the data.
    """

    year: int
    schools: pd.DataFrame
    hospitals: pd.DataFrame
    matches: pd.DataFrame
    previous_matches: pd.DataFrame | None
    _provenance: Provenance
    _own: dict[str, Array] = field(default_factory=dict)
    _as_given: tuple[pd.DataFrame, pd.DataFrame] | None = None  # the two tables with no column filled in

    @property
    @carried
    def applicants(self) -> pd.Series:
        """Each school's students, matched or not."""
        return self.schools["students"].rename("applicants")

    @property
    @carried
    def seats(self) -> pd.Series:
        """The seats that each hospital offered, filled or not."""
        return self.hospitals["seats"].copy()

    @property
    @carried
    def true_seats(self) -> pd.Series:
        """The seats each hospital would offer without caps."""
        return self.hospitals["true_seats"].copy()

    @property
    @carried
    def regions(self) -> pd.Series:
        """Each hospital's region."""
        return self.hospitals["region" if "region" in self.hospitals else "prefecture"].copy()

    @property
    @carried
    def salaries(self) -> pd.Series:
        """Million yen a month; NaN where not known."""
        return self.hospitals["salary"].copy()

    @property
    def distances(self) -> pd.DataFrame:
        """Kilometres from each school to each hospital."""
        return self._table(self._distances)

    @property
    def covariates(self) -> dict[str, pd.DataFrame]:
        """Every covariate of the joint surplus by name, each schools × hospitals, a constant among them."""
        idle = redundant(self._built_in, self._own)
        return {name: self._table(values) for name, values in self._covariates.items() if name not in idle}

    @cached_property
    def _distances(self) -> Array:
        return distances_km(*self._tables)

    @property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self._as_given or (self.schools, self.hospitals)

    @property
    def _known_distances(self) -> Array | None:
        return self._distances if "latitude" in self._tables[1] else None

    @cached_property
    def _covariates(self) -> dict[str, Array]:
        """With every own covariate, since one that is constant this year may vary in a panel."""
        return self._built_in | self._own

    @cached_property
    def _built_in(self) -> dict[str, Array]:
        previous = None if self.previous_matches is None else self.previous_matches.to_numpy()
        return covariate_arrays(*self._tables, self._known_distances, previous)

    @carried
    def _table(self, values: Array) -> pd.DataFrame:
        whole = np.broadcast_to(values, self.matches.shape).copy()
        return pd.DataFrame(whole, self.matches.index, self.matches.columns, copy=False)

    def _counts(self) -> dict[str, float]:
        return {
            "schools": len(self.schools),
            "students": self.applicants.sum(),
            "hospitals": len(self.hospitals),
            "seats": self.seats.sum(),
            "true seats": self.true_seats.sum(),
            "matches": self.matches.to_numpy().sum(),
            "missing salaries": self.salaries.isna().sum(),
        }

    def _summary(self) -> Summary:
        counts = pd.DataFrame(self._counts(), [self.year])
        return Summary(f"Residency match of {self.year}", [counts])


# ---- The true parameters of a synthetic residency panel, laid out as their estimates are.


@dataclass(frozen=True, repr=False, eq=False)
class ResidencyTruth(Result):
    """The parameters that generated a synthetic panel, laid out as their estimates are.

    Base utilities are U_base = X'`applicant_coefficients` and V_base = X'`program_coefficients`, and the
    surplus is their sum. A hospital's transfer to its residents is ι = `salary_intercept` +
    `salary_coefficient` × salary + ψ.

    Attributes
    ----------
    applicant_coefficients, program_coefficients, surplus_coefficients : Series
        The coefficients of each side's base utility and of their sum, by covariate.
    salary_coefficient : float
        γ_1: the utility of a million yen a month to an applicant. To a program it is worth minus that.
    salary_intercept : float
        γ_0, in units of utility.
    coefficients : Series
        All of them by (side, coefficient), as in `PreferenceFit.covariance`.
    in_yen : Series
        The true values of `PreferenceFit.in_yen`, in million yen a month.
    markets : dict of Market
        Each year's market, with the actual seats.
    outcomes : dict of Outcome
        Each year's equilibrium under the actual seats, with its `market`, `U` and `V`.
    transfers : dict of Series
        Each year's ι by hospital, in units of utility.
    synthetic : bool
        Always True.
    notes : tuple of str
        Always empty.
    """

    applicant_coefficients: pd.Series
    program_coefficients: pd.Series
    salary_coefficient: float
    salary_intercept: float
    outcomes: dict[int, Outcome]
    transfers: dict[int, pd.Series]

    @property
    @shown
    def surplus_coefficients(self) -> pd.Series:
        """The coefficients of Φ."""
        sides = pd.concat([self.applicant_coefficients, self.program_coefficients])
        return sides.groupby(level=0, sort=False).sum().rename("surplus")

    @property
    @shown
    def coefficients(self) -> pd.Series:
        """By (side, coefficient), as in `PreferenceFit.covariance`. Each side's constant includes ±γ_0."""
        transfer = pd.Series({"salary": self.salary_coefficient, "constant": self.salary_intercept})
        sides = {
            "surplus": self.surplus_coefficients,
            "applicants": self.applicant_coefficients.add(transfer, fill_value=0),
            "programs": self.program_coefficients.sub(transfer, fill_value=0),
        }
        return pd.concat(sides, names=["side", "coefficient"]).rename("truth")

    @property
    @shown
    def in_yen(self) -> pd.Series:
        """The true values of `PreferenceFit.in_yen`, in million yen a month."""
        sides = self.coefficients.drop("surplus", level="side").drop("salary", level="coefficient")
        return sides / self.salary_coefficient

    @property
    def markets(self) -> dict[int, Market]:
        """Each year's market, with the actual seats."""
        return {year: outcome.market for year, outcome in self.outcomes.items()}

    @property
    def _provenance(self) -> Provenance:
        return Provenance(synthetic=True)

    def _summary(self) -> Summary:
        sides = {"applicants": self.applicant_coefficients, "programs": self.program_coefficients}
        table = pd.concat(sides | {"surplus": self.surplus_coefficients}, axis=1, sort=False)
        table.loc["salary (million yen a month)"] = [self.salary_coefficient, -self.salary_coefficient, 0.0]
        return Summary("True coefficients", [table], ["They are no estimates of the JRMP."])
