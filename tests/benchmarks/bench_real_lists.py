"""Four policies on people's own lists at two sizes, and the response to a subsidy against a known one."""

import tempfile
import time
from pathlib import Path

import numpy as np

import regmatch_lib as rm
from tests.benchmarks.harness import in_new_process, report
from tests.published.synthetic_match import Country, responses, write

PEOPLE, PROGRAMS, REGIONS = 10_000, 1_000, 47


def four_policies(folder):
    """CPU seconds to read the lists, and to compare the policies with every default."""
    start = time.process_time()
    match = rm.read_match(folder)
    read = time.process_time()
    match.compare_policies(progress=False)
    return read - start, time.process_time() - read


def one_match_for_each_draw(folder):
    lists, start = rm.read_rank_lists(folder), time.process_time()
    rm.deferred_acceptance(*lists)
    return 4 * 50 * (time.process_time() - start)


def speed():
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (
            write(Country(scale * PEOPLE, scale * PROGRAMS, REGIONS).tables(), Path(scratch, str(scale)))
            for scale in (1, 10)
        )
        times, peak = in_new_process(four_policies, small)
        report("10,000 synthetic lists, 1,000 programs: read, and four policies", sum(times), "s", at_most=15)
        report("  of which reading", times[0], "s")
        report("  peak memory", peak, "MB", at_most=1000)
        report(
            "baseline: 200 times one deferred_acceptance, with no search", one_match_for_each_draw(small), "s"
        )
        large_times, peak = in_new_process(four_policies, large)
        report("ten times the lists and the programs", sum(large_times) / sum(times), "times", at_most=15)
        report("  peak memory", peak, "MB", at_most=3000)


def against_known_tastes():
    cases = {
        "logit, as the model assumes": {},
        "tastes for whole regions, with a spread of 1": {"nest": 1.0},
        "tastes for whole regions, with a spread of 2": {"nest": 2.0},
        "half the people have shocks of scale 0.5, and half of 2": {"scales": (0.5, 2.0)},
    }
    print("  People whom a subsidy of 0.3 brings outside the cities: the model's over the true number")
    for name, options in cases.items():
        true, modelled = np.sum(
            [responses(Country(5000, 200, 12, seed, **options), 0.3) for seed in range(5)], 0
        )
        bounds = {} if options else {"at_least": 0.9, "at_most": 1.1}
        report(f"  synthetic: {name}", modelled / true, "times", **bounds)


if __name__ == "__main__":
    speed()
    against_known_tastes()
