"""Bias and coverage of `fit_transfers` in the Monte Carlo design of Ikegami et al., Appendix C."""

import argparse

import pandas as pd

import regmatch_lib as rm
from regmatch_lib._parallel import run_tasks
from tests.benchmarks.bench_estimation_monte_carlo import scored, summarised


def one_draw(task):
    seed, scale = task
    inputs, truth = rm.datasets.synthetic_transfers(seed=seed, scale=scale)
    taxes = truth.xs("tax", level="coefficient")
    incidence = pd.Series({"tax": taxes.sum(), "applicant_share": 0.2})
    tables, failed = {}, []
    for route in ["surplus", "polynomial"]:
        try:
            fit = rm.fit_transfers(**inputs, first_step=route)
            tables[f"{200 * scale} doctors, {route}"] = pd.concat(
                [scored(fit.table, truth), scored(fit.incidence, incidence)]
            )
        except rm.RegmatchError as error:
            failed.append(f"{route}, scale {scale}, seed {seed}: {error}")
    return pd.concat(tables) if tables else None, failed


def main(draws=100, scales=(1, 5), workers=-1):
    tasks = [(seed, scale) for scale in scales for seed in range(draws)]
    tables, failures = zip(*run_tasks(one_draw, tasks, description="Monte Carlo", workers=workers))
    print(f"Synthetic stable outcomes, {draws} draws\n{summarised(pd.concat(tables)).round(3).to_string()}")
    failures = [failure for draw in failures for failure in draw]
    print(f"{len(failures)} runs raised an error.", *failures, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--scales", type=int, nargs="+", default=[1, 5])
    parser.add_argument("--workers", type=int, default=-1)
    main(**vars(parser.parse_args()))
