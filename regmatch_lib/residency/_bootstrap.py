"""Resample hospitals and redo both steps."""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import ConvergenceError, RegmatchError, RegmatchWarning
from regmatch_lib._core.inputs import Array, as_count
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import marked, titled
from regmatch_lib._core.summary import Summarised, Summary
from regmatch_lib.estimation import (
    LEVEL,
    SALARY,
    Form,
    Route,
    Sample,
    linear_estimate,
    over_matches,
    polynomial_utilities,
    surplus_utilities,
)
from regmatch_lib.residency._preferences import PreferenceFit, require_preference_fit
from regmatch_lib.residency._salaries import Design, check_design, fit_equation, in_yen


@dataclass(frozen=True, repr=False, eq=False)
class PreferenceBootstrap(Summarised):
    """`draws`: a row for each replication, laid out as `PreferenceFit.draw`. `failures`: counts by cause.

    `table` and `in_yen` hold the original estimates, with bootstrap standard errors and percentile intervals.
    """

    draws: pd.DataFrame
    table: pd.DataFrame
    in_yen: pd.DataFrame
    failures: dict[str, int]
    _synthetic: bool

    def _summary(self) -> Summary:
        title = titled(f"Bootstrap over both steps, {len(self.draws):,} replications", self._synthetic)
        notes = [f"{count:,} more failed: {cause}" for cause, count in self.failures.items()]
        return Summary(title, [self.table.round(3)], notes, max_rows=60)


@dataclass(frozen=True)
class Problem:
    """What a replication needs, without the labelled tables that would slow its trip to a worker."""

    samples: list[Sample]
    form: Form
    start: Array
    route: Route
    clusters: Array
    design: Design


def bootstrap_preferences(
    fit: PreferenceFit,
    *,
    replications: int = 200,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> PreferenceBootstrap:
    """Redo both steps on hospitals drawn with replacement, each with all its years and its instruments.

    Each school's unmatched students are redrawn as a Poisson count. Weak instruments mislead the
    bootstrap too; then use `fit.strength`. The result does not depend on `workers`.
    """
    require_preference_fit(fit)
    surplus, design = fit.surplus, fit._salary.design
    problem = Problem(
        surplus._samples,
        surplus._form,
        surplus.coefficients.to_numpy(),
        fit._route,
        fit._first.clusters,
        design,
    )
    seeds = np.random.SeedSequence(as_count("seed", seed, 0)).spawn(as_count("replications", replications, 2))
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
    synthetic = fit.data.synthetic
    tables = marked(_spread(estimates, draws), synthetic), marked(yen_table, synthetic)
    return PreferenceBootstrap(draws, *tables, dict(failures), synthetic)


def _spread(estimates: pd.Series, draws: pd.DataFrame) -> pd.DataFrame:
    """A value that some replication could not put in yen has no spread: leaving it out would flatter."""
    low, high = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="weibull")
    return pd.DataFrame(
        {"estimate": estimates, "std_error": draws.std(skipna=False), "low": low, "high": high}
    )


def _replicate(problem: Problem, seed: np.random.SeedSequence) -> Array | str:
    """The surplus and IV coefficients, or why there are none."""
    samples, rows = _resampled(problem, np.random.default_rng(seed))
    old, clusters = problem.design, problem.clusters[rows]
    design = replace(
        old,
        salaries=old.salaries[rows],
        instruments=old.instruments[rows],
        covariates=old.covariates[rows],
        matched=old.matched[rows],
    )
    try:
        check_design(design, "iv", clusters)
        surplus, _ = linear_estimate(samples, problem.form, "moments", problem.start)
        if problem.route.name == "surplus":
            utilities = [surplus_utilities(sample, problem.form, surplus)[0] for sample in samples]
        else:
            utilities = polynomial_utilities(samples, problem.form, problem.route, clusters)[0]
    except RegmatchError as error:
        return str(error)
    averages = over_matches(samples, utilities)
    return np.concatenate(
        [surplus, *(fit_equation(design, averages, side, "iv").coefficients for side in range(2))]
    )


def _resampled(problem: Problem, rng: np.random.Generator) -> tuple[list[Sample], Array]:
    """The new years, and the original hospital-year behind each of their columns."""
    hospitals = problem.clusters.max() + 1
    copies = rng.multinomial(hospitals, np.full(hospitals, 1 / hospitals))[problem.clusters]
    samples, first = [], 0
    for sample in problem.samples:
        width = len(sample.seats)
        columns = np.repeat(np.arange(width), copies[first : first + width])
        counts = sample.counts[:, np.append(columns, width)]
        counts[:, -1] = rng.poisson(counts[:, -1])
        samples.append(Sample(counts, np.take(sample.covariates, columns, axis=2), sample.taxes[columns]))
        first += width
    return samples, np.repeat(np.arange(len(copies)), copies)
