"""Both transport models at 78 × 1,025, against CVXPY."""

from functools import partial

import numpy as np

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.benchmarks.harness import report, seconds
from tests.benchmarks.markets import national_inputs
from tests.transport.cases import random_problem, with_cvxpy


def margin_error(outcome, weights):
    """Against the targets or, with penalties (α = 1/2), against what the prices say the margins should be."""
    errors = []
    for side, weight in zip((outcome.origins, outcome.destinations), weights or (np.inf, np.inf)):
        target, amount, price = side.to_numpy().T
        errors.append(np.abs((amount + price / weight) / target - 1).max())
    return max(errors)


def compare(name, inputs, weights=None):
    solver = rm.penalized_transport if weights else rm.congested_transport
    solve = partial(solver, *inputs, *(weights or ()))
    ours, outcome, found = seconds(solve), solve(), []
    theirs = seconds(lambda: found.extend(with_cvxpy(*inputs, weights)), repeats=1)
    report(name, ours, "s", at_most=1)
    report("  CVXPY with Clarabel", theirs, "s")
    report("  speed-up", theirs / ours, "times", at_least=10)
    report("  largest relative error in a margin", margin_error(outcome, weights), "", at_most=1e-9)
    report("  objective, relative excess over CVXPY's", outcome.objective / found[1] - 1, "", at_most=1e-7)


def main():
    surplus, supply, seats, _ = national_inputs()
    cost, demand = surplus.max() - surplus, seats * supply.sum() / seats.sum()
    congestion = np.random.default_rng(0).uniform(0.5, 1.5, cost.shape)
    with_cvxpy(*random_problem(0))  # loads CVXPY, so that its import is not timed
    for name, level in (("heavy", 1.0), ("light", 0.01)):
        compare(f"congested_transport, {name} congestion", (cost, level * congestion, supply, demand))
        compare(f"penalized_transport, {name} congestion", (cost, level * congestion, supply, seats), (2, 2))
    report(
        "linear model", seconds(lambda: rm.congested_transport(cost, 0, supply, demand), 3), "s", at_most=1
    )
    supply[0] += seats.sum() - supply.sum()
    whole = partial(rm.congested_transport, cost, congestion, supply, seats, integer=True)
    report("whole numbers", seconds(whole, 3), "s")
    panel = show.congestion_panel(*random_problem(0, 12, 12))
    levels = iter(np.linspace(-2, 1, 30))
    report(
        "congestion panel, one update", 1e3 * seconds(lambda: panel.set(congestion=next(levels)), 20), "ms"
    )


if __name__ == "__main__":
    main()
