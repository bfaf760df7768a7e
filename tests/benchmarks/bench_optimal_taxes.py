"""Optimal taxes beside plain IPFP and the paper's CVXPY formulation."""

import subprocess
import sys
from contextlib import contextmanager
from itertools import cycle

import numpy as np
from threadpoolctl import threadpool_limits

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.aggregate.convex import paper_dual
from tests.benchmarks.harness import in_new_process, report, seconds, side_by_side
from tests.benchmarks.markets import national_inputs, rural_floors


def plain_ipfp(surplus, applicants, seats):
    kernel = np.exp(surplus / 2)
    b = np.sqrt(seats)
    reach = kernel @ b
    while True:
        a = np.sqrt(applicants + reach**2 / 4) - reach / 2
        back = a @ kernel
        b = np.sqrt(seats + back**2 / 4) - back / 2
        reach = kernel @ b
        if np.abs(a * (a + reach) / applicants - 1).max() < 1e-9:
            return a[:, None] * kernel * b


def labelled_solve(inputs, floors):
    outcome = rm.optimal_taxes(rm.Market(*inputs), rm.Quotas(floors))
    return outcome.taxes, outcome.matches, outcome.welfare.total


def against_ipfp(solve, inputs):
    """IPFP gets the better of one BLAS thread and all of them, each time in turn with our solver."""

    def ipfp():
        return plain_ipfp(*inputs[:3])

    with threadpool_limits(1):
        on_one_thread = side_by_side(solve, ipfp, repeats=101)
    return min(on_one_thread, side_by_side(solve, ipfp, repeats=101), key=lambda pair: pair[1] / pair[0])


def warm(inputs, floors):
    """A slider dragged to and fro, in steps of 1% of a floor or 0.05 of a scale."""
    market, region = rm.Market(*inputs), next(iter(floors))
    moves = {
        "floor": lambda step, last: rm.optimal_taxes(
            market, rm.Quotas({**floors, region: floors[region] * (1 + step / 100)}), start=last
        ),
        "tax": lambda step, last: rm.equilibrium(market, {region: -step / 20}, start=last),
    }
    for name, move in moves.items():
        steps, latest = cycle([*range(-10, 10), *range(10, -10, -1)]), [None]

        def solve(move=move, steps=steps, latest=latest):
            latest[0] = move(next(steps), latest[0])

        ours, plain = against_ipfp(solve, inputs)
        report(f"re-solve from the last after moving a {name} / IPFP", ours / plain, "x", at_most=1)


def uneven():
    inputs = national_inputs(distance_effect=-2.6, uneven=True)
    floors = rural_floors(rm.Market(*inputs))
    ours, plain = against_ipfp(lambda: labelled_solve(inputs, floors), inputs)
    report(f"distance effect -2.6, 1 to {inputs[2].max():.0f} seats: optimal taxes", 1e3 * ours, "ms")
    report("plain IPFP without quotas", 1e3 * plain, "ms")
    report("optimal taxes / IPFP", ours / plain, "x", at_most=2)
    warm(inputs, floors)


def national():
    inputs = national_inputs()
    floors = rural_floors(rm.Market(*inputs))
    taxes = labelled_solve(inputs, floors)[0]
    report("78 x 1,025, 47 regions: floors that bind", (taxes < 0).sum(), "", at_least=15)

    def solve():
        return labelled_solve(inputs, floors)

    ours, plain = against_ipfp(solve, inputs)
    report("optimal taxes, from arrays to labelled result", 1e3 * ours, "ms")
    report("plain IPFP without quotas (the faster of 1 and all threads)", 1e3 * plain, "ms")
    report("optimal taxes / IPFP", ours / plain, "x", at_most=2)
    warm(inputs, floors)

    alone = seconds(solve, repeats=101)
    with busy_core():
        report("with another core busy / alone", seconds(solve, repeats=101) / alone, "x", at_most=2)

    theirs = {}
    convex = seconds(lambda: theirs.update(paper_dual(*inputs, floors)), repeats=1)
    report("the paper's CVXPY formulation", convex, "s")
    report("CVXPY / optimal taxes", convex / ours, "x", at_least=3000)
    report("largest difference in taxes", max(abs(taxes[name] - tax) for name, tax in theirs.items()), "")


@contextmanager
def busy_core():
    spin = [sys.executable, "-c", "print(flush=True)\nwhile True: pass"]
    with subprocess.Popen(spin, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            yield
        finally:
            process.kill()


def small_scale():
    surplus, ones = np.random.default_rng(0).uniform(1000, 5000, (200, 200)), np.ones(200)
    market = rm.Market(surplus, ones, ones, shocks=rm.Logit(1e-3))
    report(
        "200 x 200, unit masses, surplus in the thousands, scale 0.001",
        seconds(lambda: rm.equilibrium(market), 3),
        "s",
    )


def figure_3():
    for types in (10, 20):
        for binding in (False, True):
            times, bound = [], 0
            for count in range(5, 101, 5):
                inputs, floors = timing_market(types, count, binding)
                bound += (labelled_solve(inputs, floors)[0] < 0).sum()
                times.append(seconds(lambda inputs=inputs, floors=floors: labelled_solve(inputs, floors), 10))
            name = f"Figure 3, {types} types, {'raised floors' if binding else 'as printed'} ({bound} bind)"
            report(f"{name}: 5 regions", 1e3 * times[0], "ms")
            report(f"{name}: slowest to 100", 1e3 * max(times), "ms")
    inputs, floors = timing_market(20, 100, False)
    report("Figure 3, 20 types, 100 regions, by CVXPY", seconds(lambda: paper_dual(*inputs, floors), 1), "s")


def timing_market(types, count, binding):
    """Appendix B.1's market. Its own floors never bind; the raised ones do in every other region."""
    programs = 10 * count
    surplus = 2 + np.random.default_rng(count).normal(size=(types, programs))
    inputs = surplus, np.full(types, 1 / types), np.full(programs, 1.5 / programs), np.arange(programs) // 10
    return inputs, {region: (1.2 if binding and region % 2 else 0.3) / count for region in range(count)}


def large():
    inputs = national_inputs(800, 10_000)
    floors = rural_floors(rm.Market(*inputs))
    return side_by_side(lambda: labelled_solve(inputs, floors), lambda: plain_ipfp(*inputs[:3]), repeats=3)


def panels():
    example = rm.datasets.example_1()
    report(
        "Example 1: an update of the quota panel",
        drag(show.quota_panel(*example), "cap z1", 0.4, 0.5),
        "ms",
        at_most=30,
    )
    report(
        "Example 1: an update of the tax panel",
        drag(show.tax_panel(*example), "tax z1", 0.4, 0.5),
        "ms",
        at_most=30,
    )
    market = rm.Market(*national_inputs())
    floors = rural_floors(market)
    region, floor = next(iter(floors.items()))
    panel = show.quota_panel(market, rm.Quotas(floors))
    report(
        "78 x 1,025: an update of the quota panel",
        drag(panel, f"floor {region}", 0.95 * floor, floor),
        "ms",
        at_most=30,
    )


def drag(panel, control, low, high):
    values = cycle(np.linspace(low, high, 51))
    milliseconds = 1e3 * seconds(lambda: panel.set({control: next(values)}), 50)
    assert panel.error is None
    return milliseconds


def main():
    national()
    uneven()
    small_scale()
    figure_3()
    (ours, ipfp), megabytes = in_new_process(large)
    report("800 x 10,000: optimal taxes", ours, "s", at_most=3)
    report("800 x 10,000: plain IPFP without quotas", ipfp, "s")
    report("800 x 10,000: peak memory of the process", megabytes, "MB", at_most=1000)
    panels()


if __name__ == "__main__":
    main()
