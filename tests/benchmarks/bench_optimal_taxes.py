"""Optimal taxes beside plain IPFP and the paper's CVXPY formulation."""

import subprocess
import sys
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


def national():
    inputs = national_inputs()
    floors = rural_floors(rm.Market(*inputs))
    taxes = labelled_solve(inputs, floors)[0]
    report("78 x 1,025, 47 regions: floors that bind", (taxes < 0).sum(), "", at_least=15)

    def solve():
        return labelled_solve(inputs, floors)

    ours, ipfp = side_by_side(solve, lambda: plain_ipfp(*inputs[:3]), repeats=101)
    with threadpool_limits(1):
        ipfp = min(ipfp, seconds(lambda: plain_ipfp(*inputs[:3]), repeats=101))
    report("optimal taxes, from arrays to labelled result", 1e3 * ours, "ms")
    report("plain IPFP without quotas (the faster of 1 and all threads)", 1e3 * ipfp, "ms")
    report("optimal taxes / IPFP", ours / ipfp, "x", at_most=2)

    with subprocess.Popen(
        [sys.executable, "-c", "print(flush=True)\nwhile True: pass"], stdout=subprocess.PIPE
    ) as busy:
        try:
            busy.stdout.readline()
            report("with another core busy / alone", seconds(solve, repeats=101) / ours, "x", at_most=2)
        finally:
            busy.kill()

    theirs = {}
    convex = seconds(lambda: theirs.update(paper_dual(*inputs, floors)), repeats=1)
    report("the paper's CVXPY formulation", convex, "s")
    report("CVXPY / optimal taxes", convex / ours, "x", at_least=3000)
    report("largest difference in taxes", max(abs(taxes[name] - tax) for name, tax in theirs.items()), "")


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
    market, quotas = rm.datasets.example_1()
    for panel, control in (
        (show.quota_panel(market, quotas), "cap z1"),
        (show.tax_panel(market, quotas), "tax z1"),
    ):
        values = cycle(np.linspace(0.4, 0.5, 11))
        update = seconds(
            lambda panel=panel, control=control, values=values: panel.set({control: next(values)}), 50
        )
        report(f"Example 1 panel, moving '{control}'", 1e3 * update, "ms", at_most=30)


def main():
    national()
    figure_3()
    (ours, ipfp), megabytes = in_new_process(large)
    report("800 x 10,000: optimal taxes", ours, "s", at_most=3)
    report("800 x 10,000: plain IPFP without quotas", ipfp, "s")
    report("800 x 10,000: peak memory of the process", megabytes, "MB", at_most=1000)
    panels()


if __name__ == "__main__":
    main()
