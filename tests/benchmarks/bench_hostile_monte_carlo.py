"""Hostile markets by the thousand: each must be solved, as an independent check confirms, or be infeasible.

Name trials to run only those: `python -m tests.benchmarks.bench_hostile_monte_carlo logit wages`.
"""

import sys
import warnings
from collections import Counter

import joblib

from tests import hostile
from tests.benchmarks.harness import report

MARKETS = {
    "logit": 100_000,
    "nested_logit": 2_000,
    "stand_ins": 1_000,
    "quotas_at_todays_matches": 1_000,
    "overlapping_quotas": 500,
    "regional_caps": 1_000,
    "reduced_seats": 1_000,
    "budget_balanced": 500,
    "matching_functions": 1_000,
    "wages": 1_000,
    "taxes_for_quotas": 500,
    "search": 500,
    "money_burning": 1_000,
}
# Far from the seeds of the quick tests.
FIRST_SEED, BATCH = 1_000_000, 100


def batch(trial, first):
    """How each seed's trial ended."""
    endings = []
    for seed in range(first, first + BATCH):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", "The matches are right")
            try:
                endings.append(getattr(hostile, trial)(seed))
            except Exception as error:
                print(f"  {trial}({seed}): {error!r}", flush=True)
                endings.append("failed")
    return endings


def main(trials):
    for trial in trials or MARKETS:
        firsts = range(FIRST_SEED, FIRST_SEED + MARKETS[trial], BATCH)
        counts = Counter()
        for endings in joblib.Parallel(-1, return_as="generator")(
            joblib.delayed(batch)(trial, at) for at in firsts
        ):
            counts.update(endings)
            if counts.total() % 10_000 == 0:
                print(f"  {trial}: {counts.total():,} so far", flush=True)
        name = f"{trial}: {counts['solved']:,} solved, {counts['infeasible']:,} infeasible; failures"
        report(name, counts["failed"], "", at_most=0)


if __name__ == "__main__":
    main(sys.argv[1:])
