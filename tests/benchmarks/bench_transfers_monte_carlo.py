"""Bias and coverage of `fit_transfers` in the Monte Carlo design of Ikegami et al., Appendix C."""

import argparse

import pandas as pd

import regmatch_lib as rm
from regmatch_lib._core.parallel import run_tasks
from tests.benchmarks.bench_estimation_monte_carlo import report_targets, scored, summarised

ROUTES = ["surplus", "polynomial"]


def one_draw(task):
    """For each first step, the scored estimates or the error that was raised in their place."""
    scale, seed = task
    inputs, truth = rm.datasets.synthetic_transfers(seed=seed, scale=scale)
    taxes = truth.xs("tax", level="coefficient")
    incidence = pd.Series({"tax": taxes.sum(), "applicant_share": 0.2})
    outcomes = []
    for route in ROUTES:
        try:
            fit = rm.fit_transfers(**inputs, first_step=route)
            tables = [scored(fit.table, truth), scored(fit.incidence, incidence)]
            outcomes.append(pd.concat({route: pd.concat(tables)}))
        except rm.RegmatchError as error:
            outcomes.append(f"seed {seed}: {error}")
    return outcomes


def main(draws=100, scales=(1, 5), workers=-1):
    for scale in scales:
        tasks, title = [(scale, seed) for seed in range(draws)], f"{200 * scale:,} doctors"
        for outcomes in zip(*run_tasks(one_draw, tasks, description=title, workers=workers)):
            report_targets(summarised(title, outcomes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--scales", type=int, nargs="+", default=[1, 5])
    parser.add_argument("--workers", type=int, default=-1)
    main(**vars(parser.parse_args()))
