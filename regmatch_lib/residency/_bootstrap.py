"""The bootstrap of `estimate_preferences`: resample hospitals and redo both steps."""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import ConvergenceError, InputError, RegmatchError, RegmatchWarning
from regmatch_lib._core.inputs import (
    Array,
    Numbers,
    Seed,
    as_count,
    whole_seed,
)
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import Provenance, provenance_of
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.estimation import (
    LEVEL,
    SALARY,
    Form,
    History,
    Layout,
    Route,
    Sample,
    form_of,
    layout_of,
    refit_first_step,
    samples_of,
)
from regmatch_lib.residency._preferences import YEN_A_MONTH, PreferenceFit, require_preference_fit, slopes_of
from regmatch_lib.residency._salaries import Design, check_design, fit_equation, in_yen

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bootstrap_preferences(
    fit: PreferenceFit,
    *,
    replications: int = 200,
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> PreferenceBootstrap:
    """Measure the error of estimated preferences by redoing both steps on resampled hospitals.

    Hospitals are drawn with replacement, each with all its years and its instruments. Each school's
    unmatched students are redrawn as a Poisson count. Any unseen quality is estimated again each time. Weak
    instruments mislead the bootstrap too; then use the Anderson-Rubin sets in `fit.strength`.

    Parameters
    ----------
    fit : PreferenceFit
        From `estimate_preferences`, on data with salaries.
    replications : int, default 200
        How many times to resample; 2 or more.
    seed : int, numpy Generator or None, default 0
        The same whole number gives the same draws. None gives new ones each time.
    workers : int, optional
        How many processes to use; -1 is every core. By default one, unless `joblib.parallel_config` says
        otherwise. The result does not depend on it.
    progress : bool, default True
        Show a progress bar if the work takes over a second.

    Returns
    -------
    PreferenceBootstrap
        See `.table`, `.in_yen` and `.draws`.

    Raises
    ------
    InputError
        If the fit was corrected for deferred acceptance.
    ConvergenceError
        If fewer than two replications succeed. Any other failures give a warning.

    See Also
    --------
    PreferenceFit.draw : Draws from the estimates' normal law, which are much quicker.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class")
    >>> bootstrap = rm.bootstrap_preferences(rm.estimate_preferences(data), replications=3)
    >>> len(bootstrap.draws), bootstrap.table.columns.tolist()
    (3, ['estimate', 'std_error', 'low', 'high'])
    """
    require_preference_fit(fit)
    if fit.mechanism == "da":
        raise InputError(
            "Under deferred acceptance hospitals' matches are not independent draws, so they cannot be "
            "resampled. Use the fit's own standard errors, or fit.draw(count)."
        )
    surplus, design = fit.surplus, fit._salary.design
    problem = Problem(
        samples_of(surplus),
        form_of(surplus),
        surplus.coefficients.to_numpy(),
        fit._route,
        layout_of(surplus),
        design,
        fit.unseen_quality,
    )
    seeds = np.random.SeedSequence(whole_seed(seed)).spawn(as_count("replications", replications, 2))
    results = run_tasks(
        partial(_replicate, problem), seeds, description="Bootstrap", workers=workers, progress=progress
    )
    failures = Counter(result for result in results if isinstance(result, str))
    if failures:
        message = f"{failures.total()} of {replications} replications failed. {failures.most_common(1)[0][0]}"
        if replications - failures.total() < 2:
            raise ConvergenceError(message)
        warnings.warn(message, RegmatchWarning, stacklevel=2)
    estimates = fit._estimates()
    draws = pd.DataFrame([row for row in results if not isinstance(row, str)], columns=estimates.index)
    salary = draws.to_numpy()[:, len(problem.start) :]
    yen = pd.DataFrame([in_yen(design, row)[0] for row in salary], columns=design.labels())
    yen_table = _spread(fit.in_yen["estimate"], yen.drop(columns=SALARY, level="coefficient"))
    caveats = provenance_of(fit)
    tables = caveats.mark(_spread(estimates, draws)), caveats.mark(yen_table)
    return PreferenceBootstrap(caveats.carry(draws), *tables, dict(failures), caveats)


@dataclass(frozen=True, repr=False, eq=False)
class PreferenceBootstrap(Result):
    """Estimated preferences with their bootstrap errors. `bootstrap_preferences` makes these.

    Attributes
    ----------
    table : DataFrame
        The original surplus and IV estimates, with bootstrap standard errors and 95% percentile intervals.
    in_yen : DataFrame
        The same for the values in million yen a month. A side has no errors or intervals if its salary
        coefficient had the wrong sign in any replication.
    draws : DataFrame
        A row for each replication that succeeded, laid out as `PreferenceFit.draw`.
    failures : dict
        How many replications failed, by cause.
    synthetic : bool
        Whether the data are made up.
    notes : tuple of str
        Those of the fit that was resampled.
    """

    draws: pd.DataFrame
    table: pd.DataFrame
    in_yen: pd.DataFrame
    failures: dict[str, int]
    _provenance: Provenance

    @plot_method
    def plot(self, *, truth: Numbers | None = None, ax: Axes | None = None) -> Axes:
        """Plot the values in yen with their percentile intervals, leaving out constants and year dummies.

        Parameters
        ----------
        truth : Series or dict, optional
            True values to mark, by (side, coefficient), such as `data.truth.in_yen`.
        """
        title = "Values in yen, bootstrap"
        return plotted(
            "plot_estimates", slopes_of(self.in_yen), truth=truth, title=title, unit=YEN_A_MONTH, ax=ax
        )

    def _summary(self) -> Summary:
        title = f"Bootstrap over both steps, {len(self.draws):,} replications"
        notes = [f"{count:,} more failed: {cause}" for cause, count in self.failures.items()]
        return Summary(title, [self.table.round(3)], notes, max_rows=60)


def _spread(estimates: pd.Series, draws: pd.DataFrame) -> pd.DataFrame:
    """A value that some replication could not put in yen has no spread: leaving it out would flatter."""
    low, high = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="weibull")
    return pd.DataFrame(
        {"estimate": estimates, "std_error": draws.std(skipna=False), "low": low, "high": high}
    )


# ---- One replication.


@dataclass(frozen=True)
class Problem:
    """What a replication needs, without the labelled tables that would slow its trip to a worker."""

    samples: list[Sample]
    form: Form
    start: Array
    route: Route
    layout: Layout
    design: Design
    unseen_quality: bool


def _replicate(problem: Problem, seed: np.random.SeedSequence) -> Array | str:
    """The surplus and IV coefficients, or why there are none."""
    rng = np.random.default_rng(seed)
    samples, rows = _resampled(problem, rng)
    old, layout = problem.design, problem.layout._replace(programs=problem.layout.programs[rows])
    design = replace(
        old,
        salaries=old.salaries[rows],
        instruments=old.instruments[rows],
        covariates=old.covariates[rows],
        matched=old.matched[rows],
    )
    try:
        check_design(design, "iv", layout.programs)
        if problem.unseen_quality:
            layout = _as_distinct(problem.layout, rows, len(samples[0].taxes))
        surplus, averages = refit_first_step(
            samples,
            problem.form,
            problem.start,
            problem.route,
            layout,
            rng if problem.unseen_quality else None,
        )
    except RegmatchError as error:
        return str(error)
    if len(averages) > 2:
        design.covariates[:, -1] = averages[2]
    return np.concatenate(
        [surplus, *(fit_equation(design, averages, side, "iv").coefficients for side in range(2))]
    )


def _resampled(problem: Problem, rng: np.random.Generator) -> tuple[list[Sample], Array]:
    """The new years, and the original hospital-year behind each of their columns."""
    hospitals = problem.layout.programs.max() + 1
    copies = rng.multinomial(hospitals, np.full(hospitals, 1 / hospitals))[problem.layout.programs]
    samples, first = [], 0
    for sample in problem.samples:
        width = len(sample.seats)
        columns = np.repeat(np.arange(width), copies[first : first + width])
        counts = sample.counts[:, np.append(columns, width)]
        counts[:, -1] = rng.poisson(counts[:, -1])
        samples.append(Sample(counts, np.take(sample.covariates, columns, axis=2), sample.taxes[columns]))
        first += width
    return samples, np.repeat(np.arange(len(copies)), copies)


def _as_distinct(layout: Layout, rows: Array, first_year: int) -> Layout:
    """The resampled rows, with each copy of a hospital as a hospital of its own in the same region."""
    copy = np.arange(len(rows)) - np.searchsorted(rows, rows)
    kinds, programs = np.unique(copy * len(layout.regions) + layout.programs[rows], return_inverse=True)
    regions = np.unique(layout.regions[kinds % len(layout.regions)], return_inverse=True)[1]
    if (history := layout.history) is not None:
        history = History(history.filled[rows[:first_year]], history.seats[rows[:first_year]], history.lagged)
    return layout._replace(programs=programs, regions=regions, history=history)
