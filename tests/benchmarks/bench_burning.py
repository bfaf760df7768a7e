"""Money burning at 78 × 1,025, against the paper's Algorithm 1."""

from functools import partial

import numpy as np

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.benchmarks.harness import report, seconds
from tests.benchmarks.markets import national_inputs
from tests.burning.burning_cases import TRAME


def main():
    surplus, applicants, seats, _ = national_inputs()
    alpha = surplus / 2 + np.random.default_rng(0).normal(0, 0.5, surplus.shape)
    market = alpha, surplus - alpha, applicants, seats
    for scale in (1.0, 0.1, 0.0):
        solve = partial(rm.money_burning, *market, scale=scale)
        report(f"money_burning, scale {scale:g}", seconds(solve, 3), "s", at_most=1)
    # With no geography, every type competes for every program, which is harder.
    unrelated = *np.random.default_rng(0).normal(size=(2, *surplus.shape)), applicants, seats
    for scale in (1.0, 0.1):
        solve = partial(rm.money_burning, *unrelated, scale=scale)
        report(f"money_burning, independent utilities, scale {scale:g}", seconds(solve, 3), "s", at_most=1)
    propose = partial(rm.random_utility_deferred_acceptance, *market)
    report("Algorithm 1, scale 1", seconds(propose, 3), "s")
    gap = (propose().matches - rm.money_burning(*market).matches).abs().max(axis=None)
    report("  largest gap from money_burning", gap, "", at_most=1e-7)
    report("aggregate_stable_matching", seconds(partial(rm.aggregate_stable_matching, *market), 3), "s")
    panel, prices = show.queue_panel(*TRAME), iter(np.linspace(-0.2, 0.2, 30))
    report("queue panel, one update", 1e3 * seconds(lambda: panel.set(price=next(prices)), 20), "ms")


if __name__ == "__main__":
    main()
