"""Estimate the joint surplus from match counts: `fit_surplus`, its result, and what it reports."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, kl_div

from regmatch_lib._core.errors import ConvergenceError, InputError, RegmatchWarning
from regmatch_lib._core.inputs import (
    Array,
    Groups,
    Numbers,
    PairTable,
    as_labels,
    as_vector,
    choice,
    chosen_year,
)
from regmatch_lib._core.linalg import solve_semidefinite
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import Provenance, carried, shown
from regmatch_lib._core.summary import Result, Summary, number, plotted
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
from regmatch_lib.estimation._periods import ByYear, Covariate, Period, data_caveats, read_periods
from regmatch_lib.model import Market

if TYPE_CHECKING:
    from matplotlib.axes import Axes


METHODS = {"moments": "moment matching", "likelihood": "maximum likelihood", "distance": "minimum distance"}


@single_thread()
def fit_surplus(
    matches: ByYear[PairTable],
    applicants: ByYear[Numbers],
    seats: ByYear[Numbers],
    covariates: Mapping[Any, ByYear[Covariate]],
    *,
    method: str = "moments",
    regions: ByYear[Groups] | None = None,
    taxes: ByYear[Numbers] | None = None,
    clustered: bool = False,
    surplus_function: SurplusFunction | None = None,
    start: Numbers | None = None,
    synthetic: bool = False,
) -> SurplusFit:
    """Estimate what a match is worth to the two sides together, from who matched with whom.

    The joint surplus is Φ_xy = Σ_k β_k c_kxy, for covariates c. The matches are taken as a sample from the
    equilibrium with logit shocks of scale one, which sets the unit of β.

    Parameters
    ----------
    matches : table, N × M, or dict of tables by year
        Matches of each applicant type (rows) with each program (columns). The years of a panel share their
        coefficients.
    applicants, seats : N and M numbers
        Totals, matched or not. In a panel, these and `regions` and `taxes` are {year: values}, or one set
        of values for every year.
    covariates : dict
        {name: N × M table}. A number, a Series by type or by program, or an N × 1 or 1 × M array is spread
        over the table. In a panel, any may be {year: table}. No constant is added.
    method : {"moments", "likelihood", "distance"}, default "moments"
        Moment matching (the two-way Poisson regression), maximum likelihood or minimum distance. Minimum
        distance drops empty cells and needs large counts in the rest.
    regions : M names, optional
        Each program's region.
    taxes : numbers by region, optional
        The taxes per match that were in force when the matches formed. They need `regions`.
    clustered : bool, default False
        Cluster standard errors by applicant type and by program, over all years. Otherwise counts are taken
        as independent, so they must be real counts, not shares.
    surplus_function : callable, optional
        For "likelihood", a smooth `function(coefficients, covariates)` of two dicts that returns the N × M
        surplus.
    start : dict, optional
        {name: first guess}. A `surplus_function` needs it, and takes its coefficients' names from it.
    synthetic : bool, default False
        Make the results say that the data are made up. Tables taken from synthetic data imply it.

    Returns
    -------
    SurplusFit
        See `.table` for the estimates, and `.market()` for the market in which to try policies.

    Raises
    ------
    InputError
        If matches exceed their totals, or the data cannot identify a coefficient. The message names it.
    ConvergenceError
        If no estimate solves the method's equations.

    See Also
    --------
    Market.from_matches : A surplus for every pair, with no covariates.
    fit_transfers : Split the surplus between the sides, when transfers are observed.
    estimate_preferences : Both sides' preferences in yen, from a residency panel.

    Examples
    --------
    >>> matches = [[52, 21, 9], [14, 43, 30]]
    >>> covariates = {"constant": 1, "distance": [[0, 1, 2], [2, 0, 1]]}
    >>> fit = rm.fit_surplus(matches, [100, 100], [80, 80, 60], covariates)
    >>> fit.coefficients.round(2).to_dict()
    {'constant': 2.29, 'distance': -1.48}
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


@dataclass(frozen=True, repr=False, eq=False)
class SurplusFit(Result):
    """An estimated joint surplus, in units of the logit shocks. `fit_surplus` makes these.

    Attributes
    ----------
    table : DataFrame
        By coefficient: the estimate, its standard error, its 95% interval and its p-value.
    coefficients, std_errors : Series
        The K estimates and their standard errors, by name.
    covariance : DataFrame
        The K × K covariance of the estimates.
    statistics : Series
        Counts and measures of fit, such as the log-likelihood and the R² over cells.
    method : str
        "moments", "likelihood" or "distance".
    residual : float
        How far the estimate was from solving its own equations, per observation.
    years : tuple
        The years of a panel; empty for a single market.
    synthetic : bool
        Whether the data are made up.
    notes : tuple of str
        How the standard errors were found, what was left out, and caveats about the data.
    """

    coefficients: pd.Series
    covariance: pd.DataFrame
    statistics: pd.Series
    method: str
    residual: float
    _provenance: Provenance
    _periods: dict[Hashable, Period]
    _form: Form
    _by_program: Array

    @property
    @carried
    def std_errors(self) -> pd.Series:
        """The standard error of each coefficient."""
        return root_diagonal(self.covariance)

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """Estimates, standard errors, 95% intervals and p-values."""
        return estimate_table(self.coefficients, self.std_errors)

    @property
    def years(self) -> tuple[Hashable, ...]:
        """The years of a panel; empty for a single market."""
        return tuple(year for year in self._periods if year is not None)

    def market(
        self, year: Hashable = None, *, seats: Numbers | None = None, coefficients: Numbers | None = None
    ) -> Market:
        """Build the fitted market, in which to try taxes and quotas.

        Parameters
        ----------
        year : optional
            Which year of a panel. Leave it out for a single market.
        seats : M numbers, optional
            Seats to use in place of the observed ones.
        coefficients : dict, Series or K numbers, optional
            Values to use in place of the estimates: all of them, or some by name.

        Returns
        -------
        Market
            Its surplus is before any tax. It keeps the caveats about the data.

        Raises
        ------
        InputError
            If the fit covers several years and `year` is not one of them.

        Examples
        --------
        >>> matches = [[52, 21, 9], [14, 43, 30]]
        >>> covariates = {"constant": 1, "distance": [[0, 1, 2], [2, 0, 1]]}
        >>> fit = rm.fit_surplus(matches, [100, 100], [80, 80, 60], covariates)
        >>> rm.equilibrium(fit.market()).matches.round().to_numpy().tolist()
        [[51.0, 21.0, 13.0], [12.0, 45.0, 27.0]]
        """
        period = self._periods[chosen_year(year, list(self._periods))]
        if isinstance(coefficients, pd.Series | dict):
            coefficients = {**self.coefficients.to_dict(), **dict(coefficients)}
        given = self.coefficients if coefficients is None else coefficients
        values = as_vector("coefficients", given, self.coefficients.index, "coefficient")
        return period.frame.replace(surplus=self._form.surplus(values, period.sample.covariates), seats=seats)

    def plot(self, *, truth: Numbers | None = None, ax: Axes | None = None) -> Axes:
        """Plot the coefficients with their 95% intervals.

        Parameters
        ----------
        truth : Series or dict, optional
            True values to mark, by coefficient.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib Axes
            The axes drawn on.

        See Also
        --------
        regmatch_lib.display.plot_estimates : Any tables of estimates, side by side.

        Examples
        --------
        >>> matches = [[52, 21, 9], [14, 43, 30]]
        >>> covariates = {"constant": 1, "distance": [[0, 1, 2], [2, 0, 1]]}
        >>> fit = rm.fit_surplus(matches, [100, 100], [80, 80, 60], covariates)
        >>> fit.plot().get_title()
        'Joint surplus'
        """
        return plotted("plot_estimates", self.table, truth=truth, title="Joint surplus", ax=ax)

    @property
    def _samples(self) -> list[Sample]:
        return [period.sample for period in self._periods.values()]

    def _summary(self) -> Summary:
        years = f", {len(self.years)} years" if len(self.years) > 1 else ""
        fit = ", ".join(f"{name} {number(value)}" for name, value in self.statistics.items())
        title = f"Joint surplus by {METHODS[self.method]}{years}"
        return Summary(title, [self.table.round({"p_value": 4})], [f"Fit: {fit}."], max_rows=40)


# ---- The fit as later steps see it.


def samples_of(fit: SurplusFit) -> list[Sample]:
    return fit._samples


def form_of(fit: SurplusFit) -> Form:
    return fit._form


# ---- The coefficients.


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


# ---- Their errors, the measures of fit, and remarks for the reader.


FEW_CLUSTERS = 15
SMALL_CELL = 5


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
    caveats = Provenance(notes=tuple(notes)) | data_caveats(periods)
    return SurplusFit(
        caveats.carry(pd.Series(estimate, names, name="estimate")),
        caveats.carry(pd.DataFrame(uncertainty.covariance, names, names)),
        caveats.carry(pd.Series(statistics, name="statistics")),
        method,
        residual,
        caveats,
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
