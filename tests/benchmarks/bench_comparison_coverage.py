"""A Monte Carlo on the synthetic JRMP: do the intervals cover, and are the safe subsidies safe?"""

import warnings

import pandas as pd

import regmatch_lib as rm
from regmatch_lib._parallel import run_tasks
from tests.benchmarks.bench_comparison import national
from tests.benchmarks.harness import report

PANELS, YEAR = 60, 2017


def covered(seed):
    """Whether each 95% interval holds the truth, in one class-size panel."""
    data = rm.datasets.synthetic_jrmp("class", seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.RegmatchWarning)  # weak instruments are usual at this size
        fit = rm.estimate_preferences(data)
    estimated = rm.compare_years(fit, years=YEAR)[YEAR]
    true = rm.compare_policies(data.truth.markets[YEAR], data.year(YEAR).true_seats, rural=estimated.rural)
    column = true.table["OS"]
    truth = pd.Series([-column["revenue (low)"], column["subsidy per match (low)"], *true.loss["utility"]])
    hits = {}
    for comparison in (estimated.in_utility(), estimated):
        table = rm.policy_intervals(comparison, fit, draws=81, seed=seed, workers=1, progress=False).table
        rate = 1 if comparison.unit == true.unit else 1 / data.truth.salary_coefficient
        inside = (rate * truth.set_axis(table.index)).between(table["low"], table["high"])
        hits |= {f"{name}, {comparison.unit}": hit for name, hit in inside.items()}
    return hits


def main():
    hits = pd.DataFrame(run_tasks(covered, range(PANELS), description="Panels", workers=-1, progress=False))
    for name, share in hits.mean().items():
        report(f"95% intervals cover: {name}", 100 * share, "%")

    regions = rm.safe_subsidies(national(), probability=0.98, checks=200, workers=-1, progress=False).regions
    raised = regions[regions["margin"] > 0]
    report(
        f"safe subsidies aimed at 98%: the {len(raised)} raised floors hold",
        100 * raised["met safe"].mean(),
        "%",
    )
    report("  the least safe floor holds", 100 * regions["met safe"].min(), "%")
    report("baseline: the raised floors under OS", 100 * raised["met OS"].mean(), "%")
    report("  the least safe floor under OS", 100 * regions["met OS"].min(), "%")


if __name__ == "__main__":
    main()
