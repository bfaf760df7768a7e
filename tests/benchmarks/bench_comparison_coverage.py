"""A Monte Carlo on the synthetic JRMP: do the intervals cover, and are the safe subsidies safe?"""

import warnings

import numpy as np
import pandas as pd

import regmatch_lib as rm
from regmatch_lib._core.parallel import run_tasks
from tests.benchmarks.bench_comparison import national
from tests.benchmarks.harness import report

PANELS, YEAR = 60, 2017
DRAWS = 39  # the fewest that give a 95% interval
PROBABILITY, CHECKS = 0.99, 300


def scored(seed):
    """Whether each 95% interval holds the truth, and its width over the truth, in one national panel."""
    data = rm.datasets.synthetic_jrmp(seed=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The instruments are weak")
        fit = rm.estimate_preferences(data)
    estimated = rm.compare_years(fit, years=YEAR)[YEAR]
    true = rm.compare_policies(data.truth.markets[YEAR], data.year(YEAR).true_seats, rural=estimated.rural)
    column = true.table["OS"]
    utility = np.array([-column["revenue (low)"], column["subsidy per match (low)"], *true.loss["utility"]])
    scores = {}
    for unit, comparison, truth in (
        ("utility", estimated.in_utility(), utility),
        ("yen", estimated, utility / data.truth.salary_coefficient),
    ):
        table = rm.policy_intervals(comparison, fit, draws=DRAWS, seed=seed, workers=1, progress=False).table
        low, high = table["low"], table["high"]
        scores[unit] = pd.DataFrame(
            {"covers": (low <= truth) & (truth <= high), "width": (high - low) / truth}
        )
    return pd.concat(scores)


def intervals():
    panels = pd.concat(run_tasks(scored, range(PANELS), description="Panels", workers=-1, progress=False))
    for (unit, name), scores in panels.groupby(level=[0, 1], sort=False):
        report(f"95% intervals cover, {PANELS} panels: {name}, in {unit}", 100 * scores["covers"].mean(), "%")
        report("  median width, as a share of the truth", 100 * scores["width"].median(), "%")


def safety():
    safe = rm.safe_subsidies(national(), probability=PROBABILITY, checks=CHECKS, workers=-1, progress=False)
    for policy, name in (("safe", f"safe subsidies aimed at {PROBABILITY:.0%}"), ("OS", "baseline: OS")):
        column = safe.table[policy]
        report(f"{name}: floors met on {CHECKS} fresh draws", 100 * column["share of floors met"], "%")
        report("  the least safe floor", 100 * safe.regions[f"met {policy}"].min(), "%")
        report("  all floors together", 100 * column["share of draws meeting all"], "%")
        report("  subsidy bill", column["subsidy bill (low)"], "utils")


def main():
    intervals()
    safety()


if __name__ == "__main__":
    main()
