"""Matching functions, wage taxes and regional taxes on the synthetic 78 × 1,025 market."""

from functools import partial

import numpy as np

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.benchmarks.harness import report, seconds, side_by_side
from tests.benchmarks.markets import national_inputs, rural_floors


def plain_ipfp(surplus, applicants, seats):
    """The baseline: Choo and Siow's model by closed-form half-steps alone, to the same accuracy."""
    factor, b = np.exp(surplus / 2), np.sqrt(seats)
    while True:
        pull = factor @ b
        a = 2 * applicants / (pull + np.sqrt(pull**2 + 4 * applicants))
        pull = a @ factor
        b = 2 * seats / (pull + np.sqrt(pull**2 + 4 * seats))
        if np.abs((a * a + a * (factor @ b)) / applicants - 1).max() < 1e-12:
            return factor * np.outer(a, b)


def matching_functions(alpha, gamma, applicants, seats):
    functions, surplus = rm.MatchingFunction, alpha + gamma
    rates = {"meeting_rate": 0.01, "separation_rate": 1.0}
    closed_steps = {
        "Choo-Siow": partial(functions.choo_siow, surplus),
        "Dagsvik-Menzel": partial(functions.dagsvik_menzel, surplus),
        "Cobb-Douglas": partial(functions.cobb_douglas, surplus / 2, 0.6, 0.4),
        "Shimer-Smith, restricted": partial(functions.shimer_smith, 1 / (1 + np.exp(-surplus)), **rates),
        "gravity": partial(functions.gravity, surplus),
        "CES": partial(functions.ces, alpha, gamma),
        "Leontief": partial(functions.leontief, alpha, gamma),
    }

    def solve(name):
        demand = applicants * (seats.sum() / applicants.sum() if name == "gravity" else 1)
        return rm.matching_equilibrium(closed_steps[name](), demand, seats)

    times = side_by_side(
        partial(plain_ipfp, surplus, applicants, seats), *(partial(solve, name) for name in closed_steps)
    )
    report("Choo-Siow by plain IPFP on bare arrays (baseline)", 1e3 * times[0], "ms")
    for name, time in zip(closed_steps, times[1:]):
        report(name, 1e3 * time, "ms", at_most=50)
    own = functions.custom(lambda a, b, factor: factor * np.sqrt(a * b), factor=np.exp(surplus / 2))
    report(
        "Choo-Siow as a user's function",
        1e3 * seconds(lambda: rm.matching_equilibrium(own, applicants, seats), 3),
        "ms",
    )


def tight_market(surplus, applicants, seats):
    """Small shocks and as many applicants as seats, where sweeps alone crawl."""
    inputs = 4 * surplus + 30, applicants * seats.sum() / applicants.sum(), seats
    baseline, ours = side_by_side(
        partial(plain_ipfp, *inputs),
        lambda: rm.matching_equilibrium(rm.MatchingFunction.choo_siow(inputs[0]), *inputs[1:]),
        repeats=1,
    )
    report("Choo-Siow with almost no singles, by plain IPFP (baseline)", 1e3 * baseline, "ms")
    report("Choo-Siow with almost no singles", 1e3 * ours, "ms")


def frontiers(alpha, gamma, applicants, seats, regions):
    taxed = partial(rm.Frontier.progressive_tax, alpha, gamma, [0, 0.2, 0.35, 0.5], [0.5, 1, 2])
    untaxed = partial(rm.Frontier.transferable, alpha, gamma)
    baseline, progressive = side_by_side(
        lambda: rm.wage_equilibrium(untaxed(), applicants, seats),
        lambda: rm.wage_equilibrium(taxed(), applicants, seats),
    )
    report("wages with no tax (baseline)", 1e3 * baseline, "ms")
    report("wages under a progressive tax with four brackets", 1e3 * progressive, "ms", at_most=1000)

    for scale in (0.1, 0):
        solve = partial(rm.wage_equilibrium, taxed(), applicants, seats, scale=scale)
        report(f"the same at a scale of {scale}", 1e3 * seconds(solve, 1), "ms")

    market = rm.Market(alpha + gamma, applicants, seats, regions)
    quotas = rm.Quotas(floors=rural_floors(market))
    report(
        "15 floors by optimal_taxes (baseline)", 1e3 * seconds(lambda: rm.optimal_taxes(market, quotas)), "ms"
    )
    for name, frontier in (
        ("a progressive tax", taxed()),
        ("fixed wages", rm.Frontier.fixed_wages(alpha, gamma)),
    ):
        solve = partial(
            rm.taxes_for_quotas, frontier, applicants, seats, regions, quotas, paid_by="applicants"
        )
        report(f"15 floors under {name}", 1e3 * seconds(solve, 1), "ms")


def panel():
    market, _ = rm.datasets.table_1()
    shown = show.wage_tax_panel(0 * market.surplus, market.surplus, market.applicants, market.seats)
    rates = iter(np.linspace(0.1, 0.8, 30))
    report(
        "wage tax panel, one update",
        1e3 * seconds(lambda: shown.set(rate=next(rates)), 20),
        "ms",
        at_most=100,
    )


def main():
    surplus, applicants, seats, regions = national_inputs()
    # Programs value every graduate alike, so distance weighs on the applicants alone.
    gamma = np.full_like(surplus, 1.0)
    matching_functions(surplus - gamma, gamma, applicants, seats)
    tight_market(surplus, applicants, seats)
    frontiers(surplus - gamma, gamma, applicants, seats, regions)
    panel()


if __name__ == "__main__":
    main()
