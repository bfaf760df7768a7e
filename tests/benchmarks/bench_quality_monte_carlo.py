"""Bias and coverage of policy figures when hospitals have unseen quality, or DA made the matches.

Each draw is a new synthetic panel. The truth is the same comparison in the market that made it, with the same
rural prefectures, in units of utility. The gain is the welfare of OS less that of AC.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

import regmatch_lib as rm
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib.comparison import estimated_by
from regmatch_lib.residency._synthetic import draw_panel, lasting_quality
from tests.benchmarks.harness import report

YEAR = 2019
INTERVAL_DRAWS = 39  # the fewest that give a 95% interval
PLAIN_DRAWS = 10  # enough to show how the plain estimator fails
PEOPLE = 4  # draws, the same in the estimated and the true market


def heavy_tailed(rng, hospitals):
    return 2 * rng.standard_t(3, (len(hospitals), 1)) / np.sqrt(3)


def two_point(rng, hospitals):
    return rng.choice([-2.0, 2.0], (len(hospitals), 1))


def with_seats(rng, hospitals):
    size = np.log(hospitals[["size"]].to_numpy())
    return 1.2 * (size - size.mean()) / size.std() + 1.6 * rng.normal(size=size.shape)


def drifting(rng, hospitals):
    """A standard deviation of 2, and a correlation of 0.9 from one year to the next."""
    correlation = 0.9 ** np.abs(np.subtract.outer(range(5), range(5)))
    return 2 * rng.multivariate_normal(np.zeros(5), correlation, len(hospitals), method="cholesky")


def one_year(data):
    tables = (table[table["year"] == YEAR] for table in (data.schools, data.hospitals, data.matches))
    return rm.ResidencyData(*tables)


def normal(spread, regional=0.0, skew=0.0):
    return partial(lasting_quality, spread, regional, skew)


# The quality, the mechanism, and what the estimator is shown.
WORLDS = {
    "sd0": (None, "equilibrium", None),
    "sd1": (normal(1), "equilibrium", None),
    "sd2": (normal(2), "equilibrium", None),
    "real": (normal(3, 2), "equilibrium", None),
    "skewed": (normal(2, skew=2), "equilibrium", None),
    "two_point": (two_point, "equilibrium", None),
    "da": (None, "da", None),
    "da_real": (normal(3, 2), "da", None),
    "heavy": (heavy_tailed, "equilibrium", None),
    "seats": (with_seats, "equilibrium", None),
    "drift": (drifting, "equilibrium", None),
    "one_year": (normal(2), "equilibrium", one_year),
}
NORMAL, SALARY_HELD = ["sd0", "sd1", "sd2", "real"], ["sd0", "sd1", "sd2"]
MIXED = ["skewed", "two_point"]


def figures(comparison):
    """The gain, the bill and the match rate under AC."""
    table = comparison.table
    gain = comparison.loss.loc["cost of the instrument", "utility"]
    return np.array([gain, -table.loc["revenue (low)", "OS"], table.loc["match rate", "AC"]])


def scored(world, size, seed):
    quality, mechanism, shown = WORLDS[world]
    data = draw_panel(size, np.random.default_rng(seed), quality, mechanism)
    seen, truth, year = data if shown is None else shown(data), data.truth, data.year(YEAR)
    fit = rm.estimate_preferences(seen, mechanism=mechanism, seed=seed, progress=False)
    fits = {"": fit}
    if seed < PLAIN_DRAWS:
        fits["plain "] = rm.estimate_preferences(seen, unseen_quality=False)
    comparisons = {
        name: rm.compare_years(each, years=YEAR, replications=PEOPLE, progress=False)[YEAR].in_utility()
        for name, each in fits.items()
    }
    ours = comparisons[""]
    true = rm.compare_policies(truth.markets[YEAR], year.true_seats, rural=list(ours.rural))
    if mechanism == "da":
        people = np.random.SeedSequence(0).generate_state(PEOPLE).tolist()
        true = estimated_by(true, fit, YEAR, (), people, progress=False)
    right, salary = figures(true), fit.iv.xs("salary", level="coefficient")
    scores = {
        "allowed for quality": fit.unseen_quality,
        "chose a mixture": any("mixture" in note for note in fit.notes),
        "warned of unequal money": any("different values of money" in note for note in fit.notes),
        "warned of misfit": fit.surplus.fit_test["strays"].any(),
    }
    for name, each in fits.items():
        gain, bill, rate = figures(comparisons[name])
        scores[f"{name}gain"], scores[f"{name}bill"] = gain / right[0] - 1, bill / right[1] - 1
        scores[f"{name}distance"] = (each.surplus.coefficients - truth.surplus_coefficients)["log_distance"]
        scores[f"{name}match rate"] = rate - year.matches.to_numpy().sum() / year.applicants.sum()
    for (side, row), sign in zip(salary.iterrows(), (1, -1)):
        scores[f"salary, {side}"] = sign * row["estimate"] / truth.salary_coefficient - 1
        scores[f"salary covered, {side}"] = row["low"] <= sign * truth.salary_coefficient <= row["high"]
    scores["yen in doubt"] = any("yen cannot be trusted" in note for note in fit.notes)
    table = fit.surplus.table
    values = truth.surplus_coefficients.reindex(table.index, fill_value=0.0)
    scores["coefficients covered"] = ((table["low"] <= values) & (values <= table["high"])).mean()
    if mechanism != "da":  # Each of DA's would match forty sets of people.
        ends = ours.intervals(draws=INTERVAL_DRAWS, seed=seed, progress=False).table
        for name, row, value in zip(["gain", "bill"], ["cost of the instrument", "subsidy bill"], right):
            scores[f"{name} covered"] = ends.loc[row, "low"] <= value <= ends.loc[row, "high"]
            scores[f"{name} width"] = (ends.loc[row, "high"] - ends.loc[row, "low"]) / value
    return scores


def one_draw(world, size, seed):
    """The scores, or the error that was raised in their place."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.RegmatchWarning)
        try:
            return scored(world, size, seed)
        except rm.RegmatchError as error:
            return f"seed {seed}: {error}"


def summarise(world, size, outcomes):
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    draws = pd.DataFrame([outcome for outcome in outcomes if not isinstance(outcome, str)], dtype=float)
    print(
        f"{world}, {size} size (synthetic data): {len(outcomes)} draws, {len(failures)} failed",
        *failures,
        sep="\n",
    )
    print(draws.agg(["mean", "sem", "median", "std"]).T.round(3).to_string(), flush=True)
    mean = draws.mean()
    if world in NORMAL + MIXED:
        report(f"{world}: mean error in the gain", 100 * abs(mean["gain"]), "%", at_most=5)
    if world in NORMAL:
        report(f"{world}: a mixture was chosen", 100 * mean["chose a mixture"], "%", at_most=2)
        report(f"{world}: mean error in the bill", 100 * abs(mean["bill"]), "%", at_most=5)
        report(f"{world}: mean error in the distance effect", abs(mean["distance"]), "", at_most=0.03)
        covered = 100 * draws["gain covered"].sum() / len(outcomes)
        report(f"{world}: the gain's 95% interval covers", covered, "%", at_least=90)
    if world in SALARY_HELD:
        for side in ("applicants", "programs"):
            error = 100 * abs(mean[f"salary, {side}"])
            report(f"{world}: mean error in the {side}' salary coefficient", error, "%", at_most=15)


def main(draws, worlds, size, workers):
    for world in worlds:
        count = draws or (50 if world in NORMAL + MIXED else 20)
        outcomes = run_tasks(partial(one_draw, world, size), range(count), description=world, workers=workers)
        summarise(world, size, outcomes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, help="by default 50 in the first six worlds, and 20 in the rest")
    parser.add_argument("--worlds", nargs="+", choices=list(WORLDS), default=list(WORLDS))
    parser.add_argument("--size", choices=["national", "class"], default="national")
    parser.add_argument("--workers", type=int, default=-1)
    main(**vars(parser.parse_args()))
