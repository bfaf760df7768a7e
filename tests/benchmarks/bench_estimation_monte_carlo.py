"""Bias and coverage of every estimator on the synthetic residency panel, the failures too.

Each draw is a new panel: new hospitals, matches and salaries, from the same true parameters. For a test,
"coverage" is how often it accepts the true hypothesis; for the effective F, how often it is not weak.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import regmatch_lib as rm
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib.estimation._utilities import over_matches
from regmatch_lib.residency._salaries import fit_salaries, second_step
from tests.benchmarks.harness import report
from tests.estimation.surplus_cases import TRUTH, noisy_market

METHODS = ["moments", "likelihood", "distance"]
# Minimum distance on a national year, and any estimator on stable individuals, are known to fail.
HELD = ["one year, moments", "one year, likelihood", "panel moments, clustered"]
HELD += [f"large cells, {method}" for method in [*METHODS, "nonlinear"]]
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


def strength(fit):
    return pd.DataFrame({"estimate": fit.strength["effective_f"], "covered": ~fit.strength["weak"]})


def default_route(data, seed):
    fit, truth = rm.estimate_preferences(data), data.truth.coefficients
    outcomes = [data.truth.outcomes[year] for year in fit.years]
    true_averages = over_matches(fit.surplus._samples, [np.stack([each.U, each.V]) for each in outcomes])
    salary = data.truth.salary_coefficient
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
        "yen per util": scored(fit.yen_per_util, pd.Series(1 / salary, ["applicants", "programs"])),
        "equal salary test": p_values(pd.Series({"p": fit.equal_salary_test["p_value"]})),
        "effective F": strength(fit),
    }


def polynomial_route(data, degree):
    fit = rm.estimate_preferences(data, first_step="polynomial", degree=degree)
    truth = data.truth.coefficients
    return {
        f"degree {degree}, OLS": scored(fit.ols.loc[SALARIES], truth),
        f"degree {degree}, IV": scored(fit.iv.loc[SALARIES], truth),
        f"degree {degree}, Anderson-Rubin": anderson_rubin(fit, truth),
    }


def polynomial_with_seats(data, seed):
    """The synthetic salaries follow a hospital's own seats, which the paper's covariates leave out.

    Log seats join the polynomial, but not the salary equations, since the instruments work through them.
    """
    seats = {"log_seats": {year: np.log(data.year(year).seats) for year in data.study_years}}
    fit = rm.estimate_preferences(data, first_step="polynomial", degree=2, covariates=seats)
    sides = [[name for name in side if name not in seats] for side in fit._salary.design.sides]
    second = second_step(fit.surplus, fit._first, fit._salary.salaries, rm.neighbour_instruments(data), sides)
    return {
        "degree 2 with log seats, IV": scored(
            replace(fit, _second=second).iv.loc[SALARIES], data.truth.coefficients
        )
    }


def class_size(data, seed):
    fit, truth = rm.estimate_preferences(data), data.truth.coefficients
    return {
        "class size, IV": scored(fit.iv.loc[SALARIES], truth),
        "class size, Anderson-Rubin": anderson_rubin(fit, truth),
        "class size, effective F": strength(fit),
    }


def bootstrap(data, seed):
    """With 39 replications, the least and the greatest bound a 95% percentile interval."""
    fit, truth = rm.estimate_preferences(data), data.truth.coefficients
    table = rm.bootstrap_preferences(fit, replications=39, seed=seed, workers=1, progress=False).table
    return {
        "class size, bootstrap": scored(table.loc[SALARIES], truth),
        "class size, bootstrap of the surplus": scored(table.loc["surplus"], truth["surplus"]),
    }


def power_law(beta, tables):
    distance = beta["distance"] * tables["distance"] ** beta["power"]
    return beta["constant"] + distance + beta["quality"] * tables["quality"]


def large_cells(inputs, seed):
    """A 5 × 7 market with dozens of matches in a typical cell, where minimum distance belongs."""
    return {f"large cells, {m}": scored(rm.fit_surplus(*inputs, method=m).table, TRUTH) for m in METHODS}


def nonlinear(inputs, seed):
    start = {"constant": 0, "distance": -1, "quality": 0, "power": 1.5}
    fit = rm.fit_surplus(*inputs, method="likelihood", surplus_function=power_law, start=start)
    return {"large cells, nonlinear": scored(fit.table, pd.Series({**TRUTH, "power": 1.0}))}


def stable_individuals(data, seed):
    """Matches from the optimal assignment of drawn people, whose expectation is not the logit equilibrium."""
    year = data.year(data.study_years[0])
    people = rm.draw_individuals(data.truth.markets[year.year], seed=seed)
    matches = rm.optimal_assignment(people, progress=False).matches
    fit = rm.fit_surplus(matches, year.applicants, year.seats, year.covariates)
    return {"stable individuals, moments": scored(fit.table, data.truth.surplus_coefficients)}


def surplus_methods(data, seed):
    return {f"one year, {method}": one_year(data, method) for method in METHODS}


def implicit_tax(data, seed):
    return {"implicit tax test": p_values(rm.implicit_tax_test(data).tests["p_value"])}


NATIONAL, CLASS = rm.datasets.synthetic_jrmp, partial(rm.datasets.synthetic_jrmp, "class")
# How each experiment draws its data, and what it estimates on them.
EXPERIMENTS = {
    "default": (NATIONAL, default_route),
    "surplus": (NATIONAL, surplus_methods),
    "large": (noisy_market, large_cells),
    "nonlinear": (noisy_market, nonlinear),
    "class": (CLASS, class_size),
    "tax": (NATIONAL, implicit_tax),
    "degree2": (NATIONAL, lambda data, seed: polynomial_route(data, 2)),
    "degree3": (NATIONAL, lambda data, seed: polynomial_route(data, 3)),
    "seats": (NATIONAL, polynomial_with_seats),
    "individuals": (NATIONAL, stable_individuals),
    "bootstrap": (CLASS, bootstrap),
}


def one_draw(task):
    """The scored estimates, or the error that was raised in their place."""
    name, seed = task
    draw, estimate = EXPERIMENTS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.RegmatchWarning)
        try:
            return pd.concat(estimate(draw(seed=seed), seed), names=["estimator", "parameter"])
        except rm.RegmatchError as error:
            return f"seed {seed}: {error}"


def summarised(title, outcomes):
    """Print a table by estimator and parameter. A missing estimate or a failed draw does not cover."""
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    draws = pd.concat(outcome for outcome in outcomes if not isinstance(outcome, str))
    draws = draws.reindex(columns=["estimate", "std_error", "truth", "covered"])
    errors = draws["estimate"] - draws["truth"]
    groups = draws.assign(error=errors, miss=errors.abs()).groupby(level=[0, 1], sort=False)
    summary = groups.agg(
        truth=("truth", "mean"),
        median=("estimate", "median"),
        mean_bias=("error", "mean"),
        median_miss=("miss", "median"),
        spread=("error", "std"),
        std_error=("std_error", "median"),
    ).assign(coverage=100 * groups["covered"].sum() / len(outcomes))
    print(f"{title} (synthetic data): {len(outcomes)} draws, {len(failures)} failed", *failures, sep="\n")
    print(summary.round(3).to_string(), flush=True)
    return summary


def report_targets(summary):
    for name, table in summary.groupby(level=0, sort=False):
        coverage = table["coverage"]
        if len(table) > 2:
            label = f"{name}: coverage ({coverage.min():.0f} to {coverage.max():.0f}), mean"
            report(label, coverage.mean(), "%", **({"at_least": 90, "at_most": 98} if name in HELD else {}))
        if name == "surplus, IV":
            for (_, side), row in table.iterrows():
                errors = {
                    "error of the median": row["median"] - row["truth"],
                    "median miss": row["median_miss"],
                }
                for kind, error in errors.items():
                    report(f"default route, {side}: {kind}", 100 * abs(error / row["truth"]), "%", at_most=15)


def main(draws=100, experiments=tuple(EXPERIMENTS), workers=-1):
    for name in experiments:
        tasks = [(name, seed) for seed in range(draws)]
        report_targets(summarised(name, run_tasks(one_draw, tasks, description=name, workers=workers)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--experiments", nargs="+", choices=list(EXPERIMENTS), default=list(EXPERIMENTS))
    parser.add_argument("--workers", type=int, default=-1)
    main(**vars(parser.parse_args()))
