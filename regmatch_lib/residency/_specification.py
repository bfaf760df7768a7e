"""Which covariates enter the surplus and each side's utility, and their values year by year."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, chosen_names, listed, quoted
from regmatch_lib.estimation import SALARY, History, covariate_in_year
from regmatch_lib.residency._data import ResidencyData, ResidencyYear

# In step two, the name of each hospital's estimated quality.
QUALITY = "unseen_quality"
_LAGGED = "log_previous_matches"


@dataclass(frozen=True)
class Specification:
    values: dict[str, dict[int, Array]]  # by name and year, in shapes that broadcast to schools × hospitals
    sides: tuple[list[str], list[str]]
    changing: list[str]  # those whose effect differs by year, the constant first
    left_out: list[str]

    @property
    def variables(self) -> list[str]:
        return _unique([*self.sides[0], *self.sides[1]])

    def tables(self, years: Sequence[ResidencyYear]) -> dict[str, dict[int, Any]]:
        """The surplus's covariates: the variables, then the changing ones times each later year's dummy."""

        def whole(name: str, year: ResidencyYear) -> Array:
            return np.broadcast_to(self.values[name][year.year], year.matches.shape)

        return {name: {year.year: whole(name, year) for year in years} for name in self.variables} | {
            dated_name(name, later.year): {y.year: whole(name, y) if y is later else 0.0 for y in years}
            for name in self.changing
            for later in years[1:]
        }

    def equations(self, years: Sequence[ResidencyYear]) -> tuple[list[str], list[str]]:
        """Each side's covariates in a salary equation over these years."""
        later = [dated_name(name, year.year) for name in self.changing for year in years[1:]]
        return [*self.sides[0], *later], [*self.sides[1], *later]

    def history(self, data: ResidencyData, years: Sequence[ResidencyYear]) -> History | None:
        """The year before the first, if its matches are a covariate."""
        if _LAGGED not in self.variables:
            return None
        before, hospitals = data.year(years[0].year - 1), years[0].matches.columns
        counts = (each.reindex(hospitals, fill_value=0.0) for each in (before.matches.sum(), before.seats))
        filled, seats = (each.to_numpy(float) for each in counts)
        return History(filled, seats, np.array([name == _LAGGED for name in self.tables(years)]))


def specify(
    data: ResidencyData,
    years: Sequence[ResidencyYear],
    own: Any,
    applicants: Any,
    programs: Any,
    by_year: Any,
) -> Specification:
    """From the arguments of `estimate_preferences`; `own` is the covariates given as tables."""
    values = {name: {year.year: year._covariates[name] for year in years} for name in years[0]._covariates}
    added = _own_values(own, years, taken=[*values, SALARY, QUALITY])
    values |= added
    known = pd.Index(list(values))
    changing = chosen_names("by_year", "covariate", by_year, known)
    # Such as Tokyo, in a market without it.
    unvarying = {name for name in known if name not in ["constant", *changing] and not _varies(values[name])}
    # What differs only between schools is worth something to hospitals, and the reverse.
    given = [
        ("applicant_covariates", applicants, data.applicant_covariates, 1),
        ("program_covariates", programs, data.program_covariates, 0),
    ]
    sides, left_out = [], []
    for where, names, default, axis in given:
        if names is None:
            names = [name for name in default if name not in unvarying]
            names += [name for name, tables in added.items() if _varies(tables, axis)]
            left_out += [name for name in default if name in unvarying]
        sides.append(_unique(["constant", *chosen_names(where, "covariate", names, known), *changing]))
    if unused := [name for name in added if name not in sides[0] + sides[1]]:
        raise InputError(
            f"covariates has {listed(unused)}, which is in neither side's utility. Name it in "
            "applicant_covariates or program_covariates, and check that it varies."
        )
    if kept := [name for name in (SALARY, QUALITY) if name in sides[0] + sides[1]]:
        raise InputError(f"The name {listed(kept)} is kept for step two. Rename that covariate.")
    return Specification(values, (sides[0], sides[1]), _unique(["constant", *changing]), _unique(left_out))


def dated_name(name: str, year: Hashable) -> str:
    return f"year_{year}" if name == "constant" else f"{name}_{year}"


def _own_values(own: Any, years: Sequence[ResidencyYear], taken: list[str]) -> dict[str, dict[int, Array]]:
    if own is None:
        return {}
    if not isinstance(own, Mapping):
        raise InputError(
            "covariates must be a dict of names and their values, such as {'rating': a Series by hospital}. "
            "To choose among the data's own by name, use applicant_covariates and program_covariates."
        )
    for name in own:
        if not isinstance(name, str) or name in taken:
            problem = "is taken" if isinstance(name, str) else "is not text"
            raise InputError(f"In covariates, the name {quoted(name)} {problem}. Choose another.")
    return {
        name: {
            y.year: covariate_in_year(y.year, name, values, y.matches.index, y.matches.columns) for y in years
        }
        for name, values in own.items()
    }


def _varies(tables: dict[int, Array], axis: int | None = None) -> bool:
    """Between the hospitals (axis 1) or the schools (axis 0) of some year, or else at all."""
    if axis is None:
        return bool(np.ptp(np.concatenate([table.ravel() for table in tables.values()])))
    return any(np.ptp(table, axis=axis).any() for table in tables.values())


def _unique(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))
