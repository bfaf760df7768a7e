"""Step two: average utility = γ × salary + average covariates × β + ψ, for each side."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib.estimation._first_step import SIDES, FirstStep, two_step_covariance
from regmatch_lib.estimation._identification import check_collinearity, flat_directions, involved
from regmatch_lib.estimation._weak import ReducedForm
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, listed

SALARY = "salary"


@dataclass(frozen=True)
class Design:
    """Every hospital-year, whether or not it can be used."""

    salaries: Array
    instruments: Array  # rows × L
    covariates: Array  # rows × K, averaged over the hospital's matches
    matched: Array
    instrument_names: Sequence[Hashable]
    covariate_names: pd.Index
    sides: tuple[Sequence[Hashable], Sequence[Hashable]]  # the covariates in each side's equation

    def used(self, method: str) -> Array:
        complete = self.matched & np.isfinite(self.salaries)
        return complete & np.isfinite(self.instruments).all(axis=1) if method == "iv" else complete

    def controls(self, side: int) -> Array:
        return self.covariates[:, self.covariate_names.get_indexer(self.sides[side])]

    def labels(self) -> pd.MultiIndex:
        pairs = [(side, name) for side, names in zip(SIDES, self.sides) for name in (SALARY, *names)]
        return pd.MultiIndex.from_tuples(pairs, names=["side", "coefficient"])

    def row_counts(self) -> pd.Series:
        """How many hospital-years there are, how many each reason removes in turn, and how many are left."""
        ols, iv = self.used("ols").sum(), self.used("iv").sum()
        counts = {
            "hospital-years": len(self.matched),
            "dropped: no match": (~self.matched).sum(),
            "dropped: no salary": self.matched.sum() - ols,
            "used by OLS": ols,
            "dropped: no instrument": ols - iv,
            "used by IV": iv,
        }
        return pd.Series(counts, name="rows")


class Equation(NamedTuple):
    """Coefficients, the salary's first, which equal `loadings.T @ outcome` over the rows used."""

    coefficients: Array
    residuals: Array
    loadings: Array


class SalaryFit(NamedTuple):
    """Both sides' coefficients, and their covariance jointly with the surplus coefficients (first)."""

    coefficients: Array
    covariance: Array


def check_design(design: Design, method: str, clusters: Array) -> None:
    """Refuse too few rows, collinear regressors, and instruments that are useless or the salary itself."""
    used = design.used(method)
    for side, name in enumerate(SIDES):
        names, controls = list(design.sides[side]), design.controls(side)[used]
        instruments = design.instruments[used] if method == "iv" else np.empty((used.sum(), 0))
        needed = len(names) + 2 * instruments.shape[1] + 2
        if (hospitals := len(np.unique(clusters[used]))) < needed:
            raise InputError(
                f"Only {hospitals} hospitals have a match, a salary{' and instruments' * (method == 'iv')}, "
                f"but the {name}' salary equation needs {needed}. Add salaries or use fewer covariates."
            )
        where = f"in the {name}' salary equation"
        regressors = np.column_stack([design.salaries[used], controls])
        check_collinearity([SALARY, *names], regressors.T @ regressors, where)
        if method == "iv":
            _check_instruments(design, names, regressors, instruments, where)


def _check_instruments(
    design: Design, names: list[Hashable], regressors: Array, instruments: Array, where: str
) -> None:
    if zero := [name for name, column in zip(design.instrument_names, instruments.T) if not column.any()]:
        raise InputError(
            f"An instrument must vary, but {listed(zero)} is always zero among the hospitals with a match "
            "and a salary. Widen the radius, or choose other traits."
        )
    both = np.hstack([instruments, regressors[:, 1:]])
    check_collinearity([*design.instrument_names, *names], both.T @ both, f"as instruments {where}")
    both = np.hstack([instruments, regressors])
    flat = flat_directions(both.T @ both, np.linalg.norm(both, axis=0))
    if flat.size:
        culprits = listed(involved(design.instrument_names, flat[: instruments.shape[1]]))
        raise InputError(
            f"The salary cannot be its own instrument, but {culprits} reproduces it exactly, "
            "so IV would only repeat OLS. Use neighbour_instruments(data)."
        )


def fit_equation(design: Design, averages: Array, side: int, method: str) -> Equation:
    from linearmodels.iv import IV2SLS

    used = design.used(method)
    salaries, controls = design.salaries[used, None], design.controls(side)[used]
    # Unit columns keep linearmodels' rank checks independent of the user's units.
    instruments = design.instruments[used] if method == "iv" else salaries
    instruments = instruments / np.linalg.norm(instruments, axis=0)
    result = IV2SLS(averages[side, used], controls, salaries, instruments).fit(cov_type="unadjusted")
    exogenous = np.hstack([instruments, controls])
    predicted = exogenous @ np.linalg.lstsq(exogenous, salaries)[0]
    loadings = np.linalg.pinv(np.hstack([predicted, controls])).T
    return Equation(np.roll(result.params.to_numpy(), 1), result.resids.to_numpy(), loadings)


def fit_salaries(design: Design, step: FirstStep, method: str) -> SalaryFit:
    """Both equations by "ols" or "iv", with errors clustered by hospital and carried over from step one."""
    check_design(design, method, step.clusters)
    equations = [fit_equation(design, step.averages, side, method) for side in range(2)]
    covariance = _covariance(step, design.used(method), list(enumerate(equations)))
    return SalaryFit(np.concatenate([equation.coefficients for equation in equations]), covariance)


def reduced_form(design: Design, step: FirstStep, side: int) -> ReducedForm:
    """One side's average utility, and the salary, on the instruments net of that side's covariates."""
    used = design.used("iv")
    columns = np.column_stack([step.averages[side], design.salaries, design.instruments])[used]
    controls = design.controls(side)[used]
    net = columns - controls @ np.linalg.lstsq(controls, columns)[0]
    instruments = np.linalg.qr(net[:, 2:])[0]
    slopes = instruments.T @ net[:, :2]
    outcome, salary = (
        Equation(s, column - instruments @ s, instruments) for s, column in zip(slopes.T, net.T)
    )
    size = 2 * len(slopes)
    covariance = _covariance(step, used, [(side, outcome), (None, salary)], controls.shape[1])[-size:, -size:]
    return ReducedForm(outcome.coefficients, salary.coefficients, covariance)


def _covariance(
    step: FirstStep, used: Array, equations: Sequence[tuple[int | None, Equation]], absorbed: int = 0
) -> Array:
    """Each equation comes with the side whose utility it explains, or None if its outcome is data."""
    rows, hospitals = used.sum(), len(np.unique(step.clusters[used]))
    loadings, own = [], []
    for side, equation in equations:
        size = len(equation.coefficients)
        small_sample = np.sqrt(hospitals / (hospitals - 1) * (rows - 1) / (rows - size - absorbed))
        own.append(np.zeros((len(used), size)))
        own[-1][used] = equation.loadings * equation.residuals[:, None] * small_sample
        loadings.append(np.zeros((2, len(used), size)))
        if side is not None:
            loadings[-1][side, used] = equation.loadings
    return two_step_covariance(step, np.concatenate(loadings, axis=2), np.hstack(own))
