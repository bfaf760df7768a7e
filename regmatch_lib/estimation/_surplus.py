"""Estimate the joint surplus from match counts."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, kl_div

from regmatch_lib._core.errors import ConvergenceError, InputError, RegmatchWarning
from regmatch_lib._core.inputs import Array, as_labels, as_vector, choice, chosen_year
from regmatch_lib._core.linalg import solve_semidefinite
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import marked, titled
from regmatch_lib._core.summary import Summarised, Summary, number
from regmatch_lib.estimation._criteria import (
    Equations,
    Fitted,
    Form,
    Sample,
    SurplusFunction,
    by_distance,
    by_likelihood,
    by_moments,
    estimating_equations,
    fitted_year,
    linear_form,
    log_likelihood,
    nonlinear_form,
    rough_guess,
)
from regmatch_lib.estimation._inference import (
    all_labels,
    check_identified,
    estimate_table,
    root_diagonal,
    sandwich,
)
from regmatch_lib.estimation._periods import Period, read_periods
from regmatch_lib.model import Market

FEW_CLUSTERS = 15
SMALL_CELL = 5


@single_thread()
def fit_surplus(
    matches: Any,
    applicants: Any,
    seats: Any,
    covariates: Mapping[Any, Any],
    *,
    method: str = "moments",
    regions: Any = None,
    taxes: Any = None,
    clustered: bool = False,
    surplus_function: SurplusFunction | None = None,
    start: Any = None,
    synthetic: bool = False,
) -> SurplusFit:
    """Estimate Φ_xy = Σ_k β_k c_kxy, taking the matches as a sample from the logit equilibrium.

    matches: N × M counts, or {year: counts} for a panel with common coefficients.
    applicants, seats: N and M totals, matched or not. In a panel, these and `regions` and `taxes` are
        {year: values}, or one set of values for every year.
    covariates: {name: N × M table}. A number, a Series by type or by program, or an N × 1 or 1 × M array
        is spread over the table; in a panel any may be {year: table}. No constant is added.
    method: "moments" (the two-way Poisson regression), "likelihood" or "distance". Minimum distance
        drops empty cells and needs large counts in the rest.
    regions, taxes: each program's region, and the taxes by region in force when the matches formed.
    clustered: cluster standard errors by applicant type and by program, over all years. Otherwise
        counts are independent, so they must be real counts, not shares.
    surplus_function, start: for "likelihood", a smooth `function(coefficients, covariates)` of two dicts
        that returns the N × M surplus, and {name: first guess}.
    synthetic: make the results say that the data are made up. A synthetic `ResidencyYear` implies it.
    """
    choice("method", method, list(METHODS))
    periods = read_periods(matches, applicants, seats, covariates, regions, taxes, synthetic)
    samples = [period.sample for period in periods.values()]
    names = as_labels("covariates", "covariate", covariates)
    if surplus_function is None:
        form = linear_form(list(names))
        first = None if start is None else as_vector("start", start, names, "covariate", default=0.0)
        coefficients, residual = linear_estimate(samples, form, method, first)
    elif method == "likelihood":
        form, first = nonlinear_form(surplus_function, start, list(names), samples)
        coefficients, residual = _nonlinear_estimate(samples, form, first)
    else:
        raise InputError("A surplus_function is fitted by maximum likelihood: add method='likelihood'.")
    return _result(periods, form, method, coefficients, residual, clustered)


def fit_linear(periods: dict[Hashable, Period], names: Sequence[Hashable]) -> SurplusFit:
    """Moment matching on periods that are already read."""
    form = linear_form(names)
    estimate, residual = linear_estimate([period.sample for period in periods.values()], form, "moments")
    return _result(periods, form, "moments", estimate, residual, clustered=False)


def linear_estimate(
    samples: Sequence[Sample], form: Form, method: str, start: Array | None = None
) -> tuple[Array, float]:
    """The coefficients of a linear surplus, and the residual of their equations."""
    counts, covariates = [s.counts for s in samples], [s.covariates for s in samples]
    check_identified(form.names, counts, covariates, occupied_only=method == "distance")
    if method == "distance":
        return by_distance(samples), 0.0
    first = rough_guess(samples) if start is None else start
    coefficients, residual = by_moments(samples, form, first)
    if method == "likelihood":
        return by_likelihood(samples, form, coefficients)
    return coefficients, residual


def _nonlinear_estimate(samples: Sequence[Sample], form: Form, start: Array) -> tuple[Array, float]:
    def check(coefficients: Array) -> None:
        derivatives = [form.derivatives(coefficients, sample.covariates) for sample in samples]
        try:
            check_identified(form.names, [sample.counts for sample in samples], derivatives)
        except InputError as error:
            raise InputError(
                "Judged by its derivatives, which play the part of covariates, surplus_function is not "
                f"identified (unless another start does better). {error}"
            ) from None

    try:
        coefficients, residual = by_likelihood(samples, form, start)
    except ConvergenceError:
        check(start)  # Names the cause, if it is in the data.
        raise
    check(coefficients)
    return coefficients, residual


def _result(
    periods: dict[Hashable, Period],
    form: Form,
    method: str,
    estimate: Array,
    residual: float,
    clustered: bool,
) -> SurplusFit:
    samples = [period.sample for period in periods.values()]
    fits = [fitted_year(sample, form, estimate) for sample in samples]
    equations = [estimating_equations(method, sample, fit, estimate) for sample, fit in zip(samples, fits)]
    types, programs = [p.frame.types for p in periods.values()], [p.frame.programs for p in periods.values()]
    uncertainty = sandwich(equations, types, programs, clustered=clustered)
    statistics = _statistics(samples, fits, len(estimate))
    notes = [
        _errors_note(clustered, len(all_labels(types)), len(all_labels(programs))),
        *_empty_notes(samples),
    ]
    if method == "distance":
        statistics |= _distance_test(samples, equations, len(estimate))
        notes += _distance_notes(samples)
        residual = _distance_residual(equations, statistics["observations"])
    names = pd.Index(form.names, name="coefficient", tupleize_cols=False)
    return SurplusFit(
        pd.Series(estimate, names, name="estimate"),
        pd.DataFrame(uncertainty.covariance, names, names),
        pd.Series(statistics, name="statistics"),
        method,
        residual,
        tuple(notes),
        periods,
        form,
        uncertainty.by_program,
    )


def _statistics(samples: Sequence[Sample], fits: Sequence[Fitted], size: int) -> dict[str, float]:
    observed = np.concatenate([sample.counts[:-1, :-1].ravel() for sample in samples])
    expected = np.concatenate([fit.counts[:-1, :-1].ravel() for fit in fits])
    total = sum(sample.counts.sum() for sample in samples)
    likelihood = sum(map(log_likelihood, samples, fits))
    shares = [(s.counts, f.counts * s.counts.sum() / f.counts.sum()) for s, f in zip(samples, fits)]
    spread = np.sum((observed - observed.mean()) ** 2)
    return {
        "observations": total,
        "matches": observed.sum(),
        "fitted_matches": expected.sum(),
        "log_likelihood": likelihood,
        "deviance": 2 * sum(kl_div(*pair).sum() for pair in shares),
        "aic": 2 * size - 2 * likelihood,
        "bic": size * np.log(total) - 2 * likelihood,
        "r_squared": 1 - np.sum((observed - expected) ** 2) / spread if spread else np.nan,
    }


def _errors_note(clustered: bool, types: int, programs: int) -> str:
    if not clustered:
        return "Standard errors take the counts as an independent sample."
    if min(types, programs) < FEW_CLUSTERS:
        warnings.warn(
            f"Standard errors are clustered on only {types} applicant types and {programs} programs. With "
            f"fewer than {FEW_CLUSTERS} on either side they may be too small.",
            RegmatchWarning,
            stacklevel=5,
        )
    return f"Standard errors are clustered by applicant type ({types:,}) and by program ({programs:,})."


def _empty_notes(samples: Sequence[Sample]) -> list[str]:
    types = sum(int((sample.applicants == 0).sum()) for sample in samples)
    programs = sum(int((sample.seats == 0).sum()) for sample in samples)
    if not types + programs:
        return []
    return [
        f"Left out: {types:,} applicant types with no applicants and {programs:,} programs with no seats."
    ]


def _distance_test(samples: Sequence[Sample], years: Sequence[Equations], size: int) -> dict[str, float]:
    """The minimised distance, which is χ² if the surplus is well specified and cells are large."""
    distance = sum(np.sum(y.errors[y.variances > 0] ** 2 / y.variances[y.variances > 0]) for y in years)
    effects = sum((sample.applicants > 0).sum() + (sample.seats > 0).sum() for sample in samples)
    freedom = sum((sample.counts > 0).sum() for sample in samples) - effects - size
    p_value = chdtrc(freedom, distance) if freedom > 0 else np.nan
    return {"chi_squared": distance, "degrees_of_freedom": freedom, "p_value": p_value}


def _distance_residual(years: Sequence[Equations], total: float) -> float:
    slope = np.sum([np.tensordot(year.instruments, year.errors, 2) for year in years], axis=0)
    step = solve_semidefinite(np.sum([year.jacobian for year in years], axis=0), slope)
    return float(np.sqrt(abs(slope @ step) / total))


def _distance_notes(samples: Sequence[Sample]) -> list[str]:
    pairs = np.concatenate(
        [s.counts[:-1, :-1][np.ix_(s.applicants > 0, s.seats > 0)].ravel() for s in samples]
    )
    empty = int((pairs == 0).sum())
    small = pairs[(pairs < SMALL_CELL) & (pairs == pairs.round())].sum() / pairs.sum()
    if small > 0.05 or empty > 0.05 * len(pairs):
        warnings.warn(
            f"Minimum distance is biased when cells are small: {empty:,} of {len(pairs):,} pairs have "
            f"no match and {small:.0%} of matches are in cells below {SMALL_CELL}. Use method='moments'.",
            RegmatchWarning,
            stacklevel=5,
        )
    return [f"Left out: {empty:,} of {len(pairs):,} pairs, which have no match."] if empty else []


# ---- The result of `fit_surplus`.


METHODS = {"moments": "moment matching", "likelihood": "maximum likelihood", "distance": "minimum distance"}


@dataclass(frozen=True, repr=False, eq=False)
class SurplusFit(Summarised):
    """An estimated joint surplus.

    coefficients, std_errors: Series by name. covariance: DataFrame.
    statistics: Series of counts and measures of fit.
    residual: how far the estimate was from solving its own equations, per observation.
    notes: what was left out, and anything else a reader should know.
    """

    coefficients: pd.Series
    covariance: pd.DataFrame
    statistics: pd.Series
    method: str
    residual: float
    notes: tuple[str, ...]
    _periods: dict[Hashable, Period]
    _form: Form
    _by_program: Array

    @property
    def std_errors(self) -> pd.Series:
        return root_diagonal(self.covariance)

    @property
    def table(self) -> pd.DataFrame:
        """Estimates, standard errors, 95% intervals and p-values."""
        return marked(estimate_table(self.coefficients, self.std_errors), self._synthetic)

    @property
    def years(self) -> tuple[Hashable, ...]:
        """The years of a panel; empty for a single market."""
        return tuple(year for year in self._periods if year is not None)

    def market(self, year: Hashable = None, *, seats: Any = None, coefficients: Any = None) -> Market:
        """The fitted market, with the surplus before any tax. A panel needs the `year`.

        `seats` replaces the observed seats, and `coefficients` (all of them, or some by name) the estimates.
        """
        period = self._periods[chosen_year(year, list(self._periods))]
        if isinstance(coefficients, pd.Series | dict):
            coefficients = {**self.coefficients.to_dict(), **dict(coefficients)}
        given = self.coefficients if coefficients is None else coefficients
        values = as_vector("coefficients", given, self.coefficients.index, "coefficient")
        return period.frame.replace(surplus=self._form.surplus(values, period.sample.covariates), seats=seats)

    @property
    def _samples(self) -> list[Sample]:
        return [period.sample for period in self._periods.values()]

    @property
    def _synthetic(self) -> bool:
        return any(period.frame.synthetic for period in self._periods.values())

    def _summary(self) -> Summary:
        years = f", {len(self.years)} years" if len(self.years) > 1 else ""
        fit = ", ".join(f"{name} {number(value)}" for name, value in self.statistics.items())
        title = titled(f"Joint surplus by {METHODS[self.method]}{years}", self._synthetic)
        return Summary(title, [self.table.round({"p_value": 4})], [f"Fit: {fit}.", *self.notes], max_rows=40)
