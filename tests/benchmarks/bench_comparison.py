"""The policy comparison and its dashboard on the synthetic national market."""

import itertools
import time

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.comparison._people import deferred
from tests.benchmarks.harness import in_new_process, report, seconds, side_by_side


def national(**options):
    data = rm.datasets.synthetic_jrmp()
    return rm.compare_policies(data.truth.markets[2017], data.year(2017).true_seats, **options)


def one_replication(floors):
    comparison = national(floors=floors)
    start = time.perf_counter()
    simulation = rm.simulate_policies(comparison, replications=1, progress=False)
    return time.perf_counter() - start, len(simulation.cuts)


def aggregate(comparison):
    market, true_seats = comparison.outcomes["AC"].market, comparison.outcomes["NC"].market.seats
    three, one = side_by_side(
        lambda: rm.compare_policies(market, true_seats).table, lambda: rm.equilibrium(market), repeats=15
    )
    report("aggregate AC, NC and OS, with their table", 1e3 * three, "ms", at_most=50)
    report("baseline: one equilibrium", 1e3 * one, "ms")


def individuals(comparison):
    (elapsed, cuts), peak = in_new_process(one_replication, 1.0)
    report(f"one replication of four policies, {cuts} cuts tried", elapsed, "s", at_most=15)
    report("  peak memory", peak, "MB", at_most=1000)
    simulation = rm.simulate_policies(comparison, replications=8, progress=False)
    common, by_draw = (one.margins.loc["gain over AC (low)"] for one in (simulation.at_cut(), simulation))
    report(
        "margin of FDA's gain at the common cut, over OS's", common["FDA"] / common["OS"], "times", at_most=2
    )
    report("baseline: with each draw's own cut", by_draw["FDA"] / by_draw["OS"], "times")
    best = comparison.outcomes["OS"]
    people = rm.draw_individuals(best.market)
    rounds, singly = side_by_side(
        lambda: deferred(people, best), lambda: people._lists(best).deferred_acceptance(), repeats=3
    )
    report("DA on drawn people, all proposing at once", 1e3 * rounds, "ms")
    report("baseline: one proposal at a time", 1e3 * singly, "ms")


def dashboard(comparison):
    panel = show.policy_dashboard(comparison)

    def move(name):
        control = panel.controls[name]
        values = itertools.count(control.value + control.step, control.step)
        return 1e3 * seconds(lambda: setattr(control, "value", next(values)), repeats=15)

    for name, label in (("floors", "rural floors"), ("cut", "urban seat cut"), ("floor", "a single floor")):
        report(f"dashboard: {label}", move(name), "ms", at_most=60)
    report("dashboard: budget, on release", move("budget"), "ms")
    report(
        "baseline: building the dashboard anew",
        1e3 * seconds(lambda: show.policy_dashboard(comparison), 3),
        "ms",
    )


def main():
    comparison = national()
    aggregate(comparison)
    individuals(comparison)
    dashboard(comparison)


if __name__ == "__main__":
    main()
