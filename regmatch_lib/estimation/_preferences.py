"""From a residency panel to both sides' preferences in yen."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._threads import single_thread
from regmatch_lib.estimation import _first_step as step_one
from regmatch_lib.estimation._instruments import neighbour_instruments
from regmatch_lib.estimation._periods import chosen_names
from regmatch_lib.estimation._preference_fit import PreferenceFit
from regmatch_lib.estimation._residency import ResidencyData, ResidencyYear, require_residency_data
from regmatch_lib.estimation._second_step import second_step
from regmatch_lib.estimation._surplus import fit_surplus
from regmatch_lib.model._inputs import Array, listed


@single_thread()
def estimate_preferences(
    data: ResidencyData,
    *,
    first_step: str = "surplus",
    degree: int = 3,
    instruments: Any = None,
    applicant_covariates: Sequence[str] | None = None,
    program_covariates: Sequence[str] | None = None,
    by_year: Sequence[str] = (),
) -> PreferenceFit:
    """Estimate the joint surplus, then U and V, then the salary equations that put them in yen.

    first_step: "surplus" reads U and V off the fitted equilibrium. "polynomial" is the Poisson regression
        of Ikegami et al. on products of up to `degree` covariates, which misses each hospital's
        equilibrium term and so biases the salary coefficient.
    instruments: a DataFrame by year and hospital; by default `neighbour_instruments(data)`.
    applicant_covariates, program_covariates: names from `data.year(...).covariates` in each side's
        utility; by default the data's own lists. A constant and year dummies are always added.
    by_year: covariates whose effect on both sides may differ by year, such as "urban_hospital".

    Data with no salaries give the surplus and the utilities only.
    """
    require_residency_data(data)
    step_one.check_route(first_step, degree)
    years = [data.year(year) for year in data.study_years]
    known = pd.Index(list(years[0]._covariates))
    changing = chosen_names("by_year", "covariate", by_year, known)
    unvarying = _unvarying(years, known) - set(changing)
    given = [
        ("applicant_covariates", applicant_covariates, data.applicant_covariates),
        ("program_covariates", program_covariates, data.program_covariates),
    ]
    lists, left_out = [], []
    for where, names, default in given:
        if names is None:
            names = [name for name in default if name not in unvarying]
            left_out += [name for name in default if name in unvarying]
        lists.append(_unique(["constant", *chosen_names(where, "covariate", names, known), *changing]))
    variables = _unique([*lists[0], *lists[1]])
    covariates = {name: {year.year: _whole(year, name) for year in years} for name in variables}
    dated = _dated(years, _unique(["constant", *changing]))
    surplus = fit_surplus(
        {year.year: year.matches for year in years},
        {year.year: year.applicants for year in years},
        {year.year: year.seats for year in years},
        covariates | dated,
        regions={year.year: year.regions for year in years},
        clustered=True,
    )
    route = step_one.Route(first_step, degree, variables)
    step = step_one.first_step(surplus, route)
    # A year without salaries is absent from step two, and so are its dummies.
    paid = [year for year in years if year.salaries[year.matches.any()].notna().any()]
    later = _dated(paid, _unique(["constant", *changing]))
    sides = [*lists[0], *later], [*lists[1], *later]
    salaries = pd.concat({year.year: year.salaries for year in years}, names=["year", "hospital"])
    second = None
    if paid:
        chosen = neighbour_instruments(data) if instruments is None else instruments
        second = second_step(surplus, step, salaries, chosen, sides)
    notes = [f"Left out, because they never vary: {listed(_unique(left_out))}."] if left_out else []
    if history := [year for year in data.years if year not in data.study_years]:
        notes.append(f"Not fitted, for want of the previous year's matches: {listed(history)}.")
    return PreferenceFit(surplus, data, route, step, second, tuple(notes))


def _unique(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def _unvarying(years: Sequence[ResidencyYear], names: pd.Index) -> set[str]:
    """Default covariates that these data make constant, such as Tokyo in a market without it."""

    def spread(name: str) -> float:
        return float(np.ptp(np.concatenate([year._covariates[name].ravel() for year in years])))

    return {name for name in names if name != "constant" and spread(name) == 0}


def _whole(year: ResidencyYear, name: str) -> Array:
    return np.broadcast_to(year._covariates[name], year.matches.shape)


def dated_name(name: str, year: Hashable) -> str:
    return f"year_{year}" if name == "constant" else f"{name}_{year}"


def _dated(years: Sequence[ResidencyYear], names: Sequence[str]) -> dict[str, dict[int, Any]]:
    """Each covariate times a dummy for each year after the first."""
    return {
        dated_name(name, later.year): {y.year: _whole(y, name) if y is later else 0.0 for y in years}
        for name in names
        for later in years[1:]
    }
