"""Estimate the joint surplus from match counts: `fit_surplus`, its result, and what it reports."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import ConvergenceError, InputError, RegmatchWarning
from regmatch_lib._core.inputs import (
    Array,
    Groups,
    Numbers,
    PairTable,
    Seed,
    as_labels,
    as_vector,
    choice,
    chosen_year,
    generator,
    listed,
    quoted,
)
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import Note, Provenance, carried, shown
from regmatch_lib._core.summary import Result, Summary, number, plot_method, plotted
from regmatch_lib._core.words import heading
from regmatch_lib.estimation._criteria import (
    Form,
    Sample,
    SurplusFunction,
    by_distance,
    by_likelihood,
    by_moments,
    estimating_equations,
    fitted_year,
    linear_form,
    nonlinear_form,
    rough_guess,
)
from regmatch_lib.estimation._inference import (
    absorbed,
    all_labels,
    check_identified,
    estimate_table,
    root_diagonal,
    sandwich,
)
from regmatch_lib.estimation._mechanism import (
    FITTED_TO_DA,
    PANELS_AVERAGED,
    TAKEN_AS_NORMAL,
    UNSETTLED,
    Observed,
    corrected,
)
from regmatch_lib.estimation._misfit import (
    distance_notes,
    distance_residual,
    distance_test,
    empty_notes,
    errors_note,
    fit_statistics,
    misfit_test,
    misfit_warning,
    quality_notes,
    side_by_side,
    straying,
)
from regmatch_lib.estimation._periods import ByYear, Covariate, Period, data_caveats, read_periods
from regmatch_lib.estimation._unseen import History, Layout, Quality, by_year, fit_unseen, with_effects
from regmatch_lib.model import Market, with_provenance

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
    unseen_quality: bool | None = False,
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
    unseen_quality : bool or None, default False
        Give each program, and each region, a lasting effect on its surplus that no covariate shows: normal,
        or from a mixture if a test rejects that. None does so only if the fit fails its test without them.
        It needs "moments", and real counts.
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

    Warns
    -----
    RegmatchWarning
        If programs' or regions' matches stray further from the fitted ones than chance allows.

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
    names = as_labels("covariates", "covariate", covariates)
    if unseen_quality not in (False, np.False_) and (method != "moments" or surplus_function is not None):
        raise InputError("unseen_quality needs a linear surplus, fitted with method='moments'.")
    if surplus_function is None:
        first = None if start is None else as_vector("start", start, names, "covariate", default=0.0)
        return announced(
            fit_periods(
                periods, list(names), method, clustered=clustered, unseen_quality=unseen_quality, start=first
            )
        )
    if method != "likelihood":
        raise InputError("A surplus_function is fitted by maximum likelihood: add method='likelihood'.")
    samples = [period.sample for period in periods.values()]
    form, first = nonlinear_form(surplus_function, start, list(names), samples)
    coefficients, residual = _nonlinear_estimate(samples, form, first)
    return announced(_result(periods, form, _layout(periods), method, coefficients, residual, clustered))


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
    fit_test : DataFrame
        Whether programs' and regions' matches stray further from the fitted ones than chance allows.
    unseen_quality : bool
        Whether the surplus includes each program's unseen quality.
    quality : DataFrame or None
        By program: that quality's `estimate` and `std_error`.
    quality_spread : Series or None
        Its standard deviation between "programs" of one region, and between "regions"; NaN where the data
        cannot tell.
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
    _caveats: Provenance
    _periods: dict[Hashable, Period]
    _form: Form
    _by_program: Array
    _layout: Layout
    _test: pd.DataFrame
    _fitted: Array  # each program-year's matches
    _quality: Quality | None
    _findings: tuple[Note, ...] = ()  # on the method
    _doubts: tuple[Note, ...] = ()  # worth a warning
    _cautions: tuple[Note, ...] = ()  # on how to use the markets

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

    @property
    @shown
    def fit_test(self) -> pd.DataFrame:
        """By programs and by regions: do matches stray further from the fitted ones than chance allows?

        `dispersion` is the squared gaps over their variance by chance, so at most about 1 in a good fit.
        `strays` is whether the p-value is below 0.001. A row is NaN if the covariates leave nothing to test.
        """
        return self._test.copy()

    @property
    def unseen_quality(self) -> bool:
        """Whether the surplus includes each program's unseen quality."""
        return self._quality is not None

    @property
    @shown
    def quality(self) -> pd.DataFrame | None:
        """By program: the posterior mean and standard deviation of its unseen quality, with its region's."""
        if self._quality is None:
            return None
        columns = {"estimate": self._quality.mean, "std_error": self._quality.std_errors}
        table = pd.DataFrame(columns, pd.concat([p.frame.regions for p in self._periods.values()]).index)
        return table[~table.index.duplicated()]

    @property
    @shown
    def quality_spread(self) -> pd.Series | None:
        """The standard deviation of unseen quality between programs of one region, and between regions."""
        if self._quality is None:
            return None
        return pd.Series(self._quality.spreads, ["programs", "regions"], name="standard deviation")

    @shown
    def observed_and_fitted(self, by: str = "region") -> pd.DataFrame:
        """Set the observed matches beside the fitted ones, summed over the years.

        Parameters
        ----------
        by : {"region", "program"}, default "region"
            What each row is.

        Returns
        -------
        DataFrame
            `seats`, `observed` and `fitted` matches, and the `gap` between them in standard deviations of
            chance. In a good fit few gaps lie beyond ±3.

        Examples
        --------
        >>> matches = [[52, 21, 9], [14, 43, 30]]
        >>> covariates = {"constant": 1, "distance": [[0, 1, 2], [2, 0, 1]]}
        >>> fit = rm.fit_surplus(matches, [100, 100], [90, 90, 60], covariates)
        >>> fit.observed_and_fitted("program")["observed"].tolist()
        [66.0, 64.0, 39.0]
        """
        regions = pd.concat([period.frame.regions for period in self._periods.values()])
        labels = regions if choice("by", by, ["region", "program"]) == "region" else regions.index
        return side_by_side(self._samples, self._fitted, pd.Index(labels, name=by))

    @plot_method
    def plot_fit(self, by: str = "region", *, ax: Axes | None = None) -> Axes:
        """Plot observed against fitted fill rates, marking those that chance cannot explain.

        Parameters
        ----------
        by : {"region", "program"}, default "region"
            What each dot is.
        """
        return plotted("_estimates.plot_fit", self.observed_and_fitted(by), ax=ax)

    def market(
        self,
        year: Hashable = None,
        *,
        seats: Numbers | None = None,
        coefficients: Numbers | None = None,
        quality_seed: Seed = None,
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
        quality_seed : int or numpy Generator, optional
            Draw any unseen quality from its posterior given the coefficients, in place of its estimate. Use
            it whenever `coefficients` is a draw.

        Returns
        -------
        Market
            Its surplus is before any tax. It keeps the caveats about the data, and any warning of misfit.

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
        year = chosen_year(year, list(self._periods))
        period, quality = self._periods[year], self._quality
        if isinstance(coefficients, pd.Series | dict):
            coefficients = {**self.coefficients.to_dict(), **dict(coefficients)}
        given = self.coefficients if coefficients is None else coefficients
        values = as_vector("coefficients", given, self.coefficients.index, "coefficient")
        surplus = self._form.surplus(values, period.sample.covariates)
        if quality is not None:
            effects = (
                quality.effects if quality_seed is None else quality.draw(values, generator(quality_seed))
            )
            surplus = surplus + by_year(self._samples, effects)[list(self._periods).index(year)]
        caveats = data_caveats(self._periods).noted(*self._concerns, *self._cautions)
        return with_provenance(period.frame.replace(surplus=surplus, seats=seats), caveats)

    @plot_method
    def plot(self, *, truth: Numbers | None = None, ax: Axes | None = None) -> Axes:
        """Plot the coefficients with their 95% intervals.

        Parameters
        ----------
        truth : Series or dict, optional
            True values to mark, by coefficient.
        """
        return plotted("plot_estimates", self.table, truth=truth, title="Joint surplus", ax=ax)

    @property
    def _strays(self) -> bool:
        return bool(self._test["strays"].any())

    @property
    def _concerns(self) -> tuple[Note, ...]:
        misfit = [misfit_warning(self._test, self.unseen_quality)] if self._strays else []
        return (*misfit, *self._doubts)

    @cached_property
    def _provenance(self) -> Provenance:
        return Provenance(notes=findings_of(self)) | self._caveats

    @property
    def _samples(self) -> list[Sample]:
        return [period.sample for period in self._periods.values()]

    def _summary(self) -> Summary:
        years = f", {len(self.years)} years" if len(self.years) > 1 else ""
        fit = ", ".join(f"{heading(name)} {number(value)}" for name, value in self.statistics.items())
        title = f"Joint surplus by {METHODS[self.method]}{years}"
        return Summary(title, [self.table], [f"Estimates are in units of utility. Fit: {fit}."], max_rows=40)


# ---- The fit as later steps see it.


def samples_of(fit: SurplusFit) -> list[Sample]:
    return fit._samples


def form_of(fit: SurplusFit) -> Form:
    return fit._form


def layout_of(fit: SurplusFit) -> Layout:
    return fit._layout


def findings_of(fit: SurplusFit) -> tuple[Note, ...]:
    """What every result that rests on this fit should repeat."""
    spreads = [] if fit._quality is None else quality_notes(fit._quality)
    return (*fit._concerns, *fit._findings, *spreads, *fit._cautions)


# ---- The coefficients.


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


# ---- From the coefficients to the result: their errors, the test of the fit, and what to tell the reader.


def fit_periods(
    periods: dict[Hashable, Period],
    names: Sequence[Hashable],
    method: str = "moments",
    *,
    clustered: bool = False,
    unseen_quality: bool | None = False,
    start: Array | None = None,
    history: History | None = None,
    mixed: bool | None = None,
) -> SurplusFit:
    """A linear surplus on periods that are already read. Pass the result through `announced`."""
    if not (unseen_quality is None or isinstance(unseen_quality, bool | np.bool_)):
        raise InputError(
            f"unseen_quality is {quoted(unseen_quality)}, but must be True, False, or None to let the test "
            "of the fit decide."
        )
    samples, form = [period.sample for period in periods.values()], linear_form(names)
    layout = _layout(periods)._replace(history=history, mixed=mixed)
    if unseen_quality:
        check_identified(names, [s.counts for s in samples], [s.covariates for s in samples])
        return _with_quality(periods, form, layout, clustered, "as asked")
    estimate, residual = linear_estimate(samples, form, method, start)
    plain = _result(periods, form, layout, method, estimate, residual, clustered)
    if unseen_quality is None and plain._strays:
        try:
            return _with_quality(
                periods, form, layout, clustered, f"because without it {straying(plain._test)}"
            )
        except ConvergenceError as error:
            failure = Note("Unseen quality could not be allowed for.", str(error), serious=True)
            return replace(plain, _findings=(failure,))
    return plain


def announced(fit: SurplusFit) -> SurplusFit:
    """The fit, after a warning for whatever would make its numbers mislead."""
    for concern in fit._concerns:
        warnings.warn(concern, RegmatchWarning, stacklevel=4)
    return fit


def under_da(fit: SurplusFit, seed: int, workers: int | None, progress: bool) -> SurplusFit:
    """The fit corrected for matches that deferred acceptance made. It keeps the uncorrected fit's test."""
    frames = [period.frame for period in fit._periods.values()]
    observed = Observed(
        fit._samples, frames, fit._form, fit._layout, fit.coefficients.to_numpy(), fit._quality
    )
    correction = corrected(observed, seed, workers, progress)
    unsettled = fit.coefficients.index[np.abs(correction.gap) > UNSETTLED * fit.std_errors]
    doubt = Note(
        f"The correction for deferred acceptance did not settle: simulated matches still give other "
        f"estimates of {listed(unsettled)} than the real ones. DA on these utilities may not fit the data.",
        serious=True,
    )
    errors = Note(
        "Standard errors are those of the uncorrected fit, plus the simulation's noise.", serious=False
    )
    return replace(
        fit,
        coefficients=fit.coefficients * 0 + correction.coefficients,
        covariance=fit.covariance * (1 + 1 / PANELS_AVERAGED),
        _quality=correction.quality,
        _findings=(*fit._findings, errors, *[TAKEN_AS_NORMAL] * fit.unseen_quality),
        _doubts=(doubt,) * bool(len(unsettled)),
        _cautions=(FITTED_TO_DA,),
    )


def _layout(periods: dict[Hashable, Period]) -> Layout:
    frames = [period.frame for period in periods.values()]
    regions = pd.concat([frame.regions for frame in frames])
    programs = all_labels(frame.programs for frame in frames).get_indexer(regions.index)
    codes = pd.factorize(regions[~regions.index.duplicated()])[0]
    # Regions of one program each have no effect that could be told from the program's.
    codes = codes * (codes.max() + 1 < len(codes))
    return Layout([frame.types for frame in frames], programs, codes)


def _with_quality(
    periods: dict[Hashable, Period], form: Form, layout: Layout, clustered: bool, reason: str
) -> SurplusFit:
    samples, fitted = [period.sample for period in periods.values()], layout
    # Covariates that give each region its own term leave nothing to a regional effect.
    if absorbed(
        [s.covariates for s in samples], [s.counts for s in samples], layout.regions[layout.programs]
    ):
        fitted = layout._replace(regions=layout.regions * 0)
    quality = fit_unseen(samples, fitted, clustered=clustered)
    estimate = quality.parameters[: len(form.names)]
    fit = _result(periods, form, layout, "moments", estimate, quality.residual, clustered, quality)
    finding = Note(f"The fit allows for programs' unseen quality, {reason}.", serious=False)
    # Refits, on resampled or simulated matches, keep to the model that was chosen here.
    return replace(fit, _findings=(finding,), _layout=fitted._replace(mixed=quality.law is not None))


def _result(
    periods: dict[Hashable, Period],
    form: Form,
    layout: Layout,
    method: str,
    estimate: Array,
    residual: float,
    clustered: bool,
    quality: Quality | None = None,
) -> SurplusFit:
    samples, size = with_effects([period.sample for period in periods.values()], quality), len(estimate)
    fits = [fitted_year(sample, form, estimate) for sample in samples]
    statistics = fit_statistics(samples, fits, size)
    types, programs = len(all_labels(layout.types)), layout.programs.max() + 1
    notes = [errors_note(clustered, types, programs, quality is not None), *empty_notes(samples)]
    if quality is None:
        equations = [estimating_equations(method, s, fit, estimate) for s, fit in zip(samples, fits)]
        labels = [period.frame.programs for period in periods.values()]
        covariance, by_program = sandwich(equations, layout.types, labels, clustered=clustered)
    else:
        covariance, by_program = quality.covariance[:size, :size], quality.by_program[:, :size]
        # These would count no parameter for the quality that was fitted.
        del statistics["aic"], statistics["bic"]
    if method == "distance":
        statistics |= distance_test(samples, equations, size)
        notes += distance_notes(samples)
        residual = distance_residual(equations, statistics["observations"])
    names = pd.Index(form.names, name="coefficient", tupleize_cols=False)
    caveats = Provenance(notes=tuple(notes)) | data_caveats(periods)
    slopes = [form.derivatives(estimate, sample.covariates) for sample in samples]
    return SurplusFit(
        caveats.carry(pd.Series(estimate, names, name="estimate")),
        caveats.carry(pd.DataFrame(covariance, names, names)),
        caveats.carry(pd.Series(statistics, name="statistics")),
        method,
        residual,
        caveats,
        periods,
        form,
        by_program,
        layout,
        misfit_test(samples, fits, layout, slopes, pooled=quality is None),
        np.concatenate([fit.counts[:-1, :-1].sum(axis=0) for fit in fits]),
        quality,
    )
