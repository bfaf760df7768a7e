"""The policies at national size, each beside plain optimal taxes, and the whole of Figure 2."""

from functools import partial
from itertools import cycle

import numpy as np

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.benchmarks.harness import report, seconds
from tests.benchmarks.markets import national_inputs, rural_floors


def policies(market, quotas, label="", targets=(None, None, None)):
    floored = set(quotas.floors).union(*quotas.groups.values())
    capped = [region for region in market.region_names if region not in floored]
    functions = {
        "regional caps": partial(rm.regional_caps, market, quotas, capped),
        "reduced seats": partial(rm.reduced_seats, market, quotas, capped),
        "budget balance, four starts": partial(rm.budget_balanced, market, quotas),
    }
    for (name, function), target in zip(functions.items(), targets):
        report(f"{label}{name}", seconds(function, 5 if target else 1), "s", at_most=target)


def overlapping(market):
    """Floors on ten rural regions, five overlapping blocks of them, and some types. All bind by design."""
    rural, types = list(rural_floors(market)), market.types[::2].tolist()
    groups = {f"block {block}": rural[2 * block : 2 * block + 7] for block in range(5)} | {"local": rural}
    cells = {name: (market.types, members) for name, members in groups.items()} | {"local": (types, rural)}
    cells |= {region: (market.types, [region]) for region in rural[:5] + rural[5::2]}
    taxes = rm.equilibrium(market).type_taxes
    for counted in cells.values():
        taxes.loc[counted] -= 0.1
    matches = rm.equilibrium(market, taxes).matches.T.groupby(market.regions).sum().T
    floors = {name: matches.loc[counted].to_numpy().sum() for name, counted in cells.items()}
    return rm.Quotas(floors, groups=groups, types={"local": types})


def national():
    market = rm.Market(*national_inputs())
    quotas = rm.Quotas(rural_floors(market))
    report(
        "78 x 1,025, 47 regions, 15 floors: optimal taxes",
        seconds(partial(rm.optimal_taxes, market, quotas)),
        "s",
    )
    policies(market, quotas, targets=(0.2, 0.2, 2))
    report("cost frontier", seconds(partial(rm.cost_frontier, market, quotas), 1), "s")
    report("marginal costs", seconds(partial(rm.marginal_costs, market, quotas)), "s")

    spread = np.random.default_rng(0).uniform(0.5, 2, 78 + 1025)
    unequal = market.replace(shocks=rm.Logit(applicant_scale=spread[:78], program_scale=spread[78:]))
    nested = market.replace(shocks=rm.NestedLogit(0.5))
    variants = {
        "overlapping quotas": (market, overlapping(market)),
        "unequal scales": (unequal, rm.Quotas(rural_floors(unequal))),
        "nested logit": (nested, rm.Quotas(rural_floors(nested))),
    }
    for name, problem in variants.items():
        binding = len(rm.optimal_taxes(*problem).binding)
        elapsed = seconds(partial(rm.optimal_taxes, *problem))
        report(f"{name}: optimal taxes ({binding} quotas bind)", elapsed, "s", at_most=0.3)
        policies(*problem, label=f"{name}: ")


def figure_2():
    markets = rm.datasets.figure_2()
    goals = {floor: rm.Quotas({"z2": floor, "z3": floor}) for floor in np.linspace(0.1, 0.4, 31)}
    elapsed = seconds(partial(rm.sweep_policies, markets, goals, ["z1"]), 1)
    report("Figure 2: 30 markets, 31 floors, five policies, one core", elapsed, "s", at_most=60)
    alone = seconds(
        lambda: [rm.optimal_taxes(market, goal) for market in markets for goal in goals.values()], 1
    )
    report("Figure 2: the optimal taxes alone", alone, "s")


def panels():
    market, quotas = rm.datasets.figure_2()[0], rm.Quotas({"z2": 0.35, "z3": 0.35})
    both = {"policy": show.policy_panel(market, quotas, ["z1"]), "budget": show.budget_panel(market, quotas)}
    for name, panel in both.items():
        values = cycle(np.linspace(0.3, 0.36, 7))
        update = seconds(lambda panel=panel, values=values: panel.set(floor=next(values)), 21)
        report(f"{name} panel, moving 'floor'", 1e3 * update, "ms")


def main():
    national()
    figure_2()
    panels()


if __name__ == "__main__":
    main()
