"""Bias and coverage of every estimator on the synthetic residency panel, the failures too.

Each draw is a new national panel: new hospitals, matches and salaries, from the same true parameters.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import regmatch_lib as rm
from regmatch_lib._parallel import run_tasks
from regmatch_lib.estimation._first_step import over_matches
from regmatch_lib.estimation._salary import fit_salaries
from tests.benchmarks.harness import report
from tests.estimation.preference_cases import true_coefficients
from tests.estimation.surplus_cases import TRUTH, noisy_market

METHODS = ["moments", "likelihood", "distance"]
SALARIES = [("applicants", "salary"), ("programs", "salary")]


def scored(table, truth):
    """Each estimate beside its true value, which is zero if not given, and whether the interval covers it."""
    truth = truth.reindex(table.index, fill_value=0.0)
    covered = (table["low"] <= truth) & (truth <= table["high"])
    result = table[["estimate", "std_error"]].assign(truth=truth, covered=covered)
    return result.set_axis([label if isinstance(label, str) else " ".join(label) for label in table.index])


def one_year(data, method):
    year = data.year(data.study_years[0])
    fit = rm.fit_surplus(year.matches, year.applicants, year.seats, year.covariates, method=method)
    return scored(fit.table, data.truth.surplus_coefficients)


def anderson_rubin(fit, truth):
    sets = fit.strength["anderson_rubin"]
    covered = [any(low <= truth[side, name] <= high for low, high in sets[side]) for side, name in SALARIES]
    return scored(fit.iv.loc[SALARIES], truth).assign(covered=covered, std_error=np.nan)


def with_known_utilities(fit, averages):
    """IV as if `averages` were data, so with no error from step one."""
    sources = [source._replace(slopes=0 * source.slopes) for source in fit._first.sources]
    step = replace(fit._first, averages=averages, sources=sources)
    return fit._table(fit_salaries(fit._salary.design, step, "iv"))


def p_values(values):
    return pd.DataFrame({"estimate": values, "truth": np.nan, "covered": values > 0.05})


def default_route(data):
    fit, truth = rm.estimate_preferences(data), true_coefficients(data.truth)
    outcomes = [data.truth.outcomes[year] for year in fit.years]
    true_averages = over_matches(fit.surplus._samples, [np.stack([each.U, each.V]) for each in outcomes])
    salary = data.truth.salary_coefficient
    strength = fit.strength
    return {
        "panel moments, clustered": scored(fit.surplus.table, data.truth.surplus_coefficients),
        "surplus, OLS": scored(fit.ols.loc[SALARIES], truth),
        "surplus, IV": scored(fit.iv.loc[SALARIES], truth),
        "surplus, Anderson-Rubin": anderson_rubin(fit, truth),
        "true U and V, IV": scored(with_known_utilities(fit, true_averages).loc[SALARIES], truth),
        "other IV coefficients": scored(fit.iv.drop(SALARIES), truth),
        "other IV coefficients, step one ignored": scored(
            with_known_utilities(fit, fit._first.averages).drop(SALARIES), truth
        ),
        "values in yen": scored(fit.in_yen, truth / salary),
        "yen per util": scored(fit.yen_per_util, pd.Series(1 / salary, strength.index)),
        "equal salary test": p_values(pd.Series({"p": fit.equal_salary_test["p_value"]})),
        "effective F": pd.DataFrame({"estimate": strength["effective_f"], "covered": ~strength["weak"]}),
    }


def polynomial_route(data, degree):
    fit = rm.estimate_preferences(data, first_step="polynomial", degree=degree)
    truth = true_coefficients(data.truth)
    return {
        f"degree {degree}, OLS": scored(fit.ols.loc[SALARIES], truth),
        f"degree {degree}, IV": scored(fit.iv.loc[SALARIES], truth),
        f"degree {degree}, Anderson-Rubin": anderson_rubin(fit, truth),
    }


def bootstrap(seed):
    """At class size, since every draw needs its own replications."""
    data = rm.datasets.synthetic_jrmp("class", seed=seed)
    fit, truth = rm.estimate_preferences(data), true_coefficients(data.truth)
    table = rm.bootstrap_preferences(fit, replications=39, seed=seed, workers=1, progress=False).table
    return {
        "class size, IV": scored(fit.iv.loc[SALARIES], truth),
        "class size, Anderson-Rubin": anderson_rubin(fit, truth),
        "class size, bootstrap": scored(table.loc[SALARIES], truth),
        "class size, bootstrap of the surplus": scored(table.loc["surplus"], truth["surplus"]),
    }


def large_cells(seed):
    """A 5 × 7 market with dozens of matches in a typical cell, where minimum distance belongs."""
    inputs = noisy_market(seed)
    return {f"large cells, {m}": scored(rm.fit_surplus(*inputs, method=m).table, TRUTH) for m in METHODS}


def stable_individuals(data, seed):
    """Matches from the optimal assignment of drawn people, whose expectation is not the logit equilibrium."""
    year = data.year(data.study_years[0])
    people = rm.draw_individuals(data.truth.markets[year.year], seed=seed)
    matches = rm.optimal_assignment(people, progress=False).matches
    fit = rm.fit_surplus(matches, year.applicants, year.seats, year.covariates)
    return {"stable individuals, moments": scored(fit.table, data.truth.surplus_coefficients)}


EXPERIMENTS = {
    "surplus": lambda data, seed: {f"one year, {m}": one_year(data, m) for m in METHODS},
    "large": lambda data, seed: large_cells(seed),
    "default": lambda data, seed: default_route(data),
    "tax": lambda data, seed: {"implicit tax test": p_values(rm.implicit_tax_test(data).tests["p_value"])},
    "degree2": lambda data, seed: polynomial_route(data, 2),
    "degree3": lambda data, seed: polynomial_route(data, 3),
    "individuals": stable_individuals,
    "bootstrap": lambda data, seed: bootstrap(seed),
}


def one_draw(task):
    """The scored estimates, and the experiments that raised an error."""
    seed, experiments = task
    data, tables, failed = rm.datasets.synthetic_jrmp(seed=seed), {}, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.RegmatchWarning)
        for name in experiments:
            try:
                tables |= EXPERIMENTS[name](data, seed)
            except rm.RegmatchError as error:
                failed.append(f"{name}, seed {seed}: {error}")
    return pd.concat(tables, names=["estimator", "parameter"]) if tables else None, failed


def summarised(draws):
    """By estimator and parameter. A missing estimate counts as not covering."""
    draws = draws.reindex(columns=["estimate", "std_error", "truth", "covered"])
    groups = draws.assign(error=draws["estimate"] - draws["truth"]).groupby(level=[0, 1], sort=False)
    return groups.agg(
        truth=("truth", "mean"),
        median=("estimate", "median"),
        mean_bias=("error", "mean"),
        spread=("error", "std"),
        std_error=("std_error", "median"),
        coverage=("covered", "mean"),
    )


def main(draws=100, experiments=tuple(EXPERIMENTS), workers=-1):
    tasks = [(seed, experiments) for seed in range(draws)]
    tables, failures = zip(*run_tasks(one_draw, tasks, description="Monte Carlo", workers=workers))
    results = pd.concat(tables)
    summary = summarised(results)
    print(f"Synthetic residency panel, {draws} draws\n{summary.round(3).to_string()}")
    failures = [failure for draw in failures for failure in draw]
    print(f"{len(failures)} runs raised an error.", *failures, sep="\n")
    for name in ["one year, moments", "one year, likelihood", "panel moments, clustered"]:
        if name in summary.index:
            coverage = 100 * summary.loc[name, "coverage"].mean()
            report(f"{name}: mean coverage of 95% intervals", coverage, "%", at_least=90, at_most=98)
    if "default" in experiments:
        ratios = (results["estimate"] / results["truth"]).xs("surplus, IV")
        for name, ratio in ratios.groupby(level=0):
            report(
                f"default route, {name}: error of the median", 100 * abs(ratio.median() - 1), "%", at_most=15
            )
            report(
                f"default route, {name}: median absolute error",
                100 * (ratio - 1).abs().median(),
                "%",
                at_most=15,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--experiments", nargs="+", choices=list(EXPERIMENTS), default=list(EXPERIMENTS))
    parser.add_argument("--workers", type=int, default=-1)
    main(**vars(parser.parse_args()))
