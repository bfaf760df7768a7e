"""Seeded markets and feasible quotas, from the ordinary to the extreme."""

import numpy as np

import regmatch_lib as rm


def ordinary_market(seed, shocks=None):
    rng = np.random.default_rng(seed)
    surplus, applicants, seats = rng.normal(1, 1, (4, 7)), rng.uniform(0.5, 2, 4), rng.uniform(0.3, 1.5, 7)
    return rm.Market(surplus, applicants, seats, list("aabbccd"), shocks)


def extreme_market(seed):
    rng = np.random.default_rng(seed)
    shape = types, programs = rng.integers(1, 9), rng.integers(1, 12)
    surplus = rng.normal(rng.choice([-1, 0, 1, 3]), 1, shape) * rng.choice([1, 1, 10, 1000])
    surplus[rng.random(shape) < rng.choice([0, 0.3])] = -np.inf
    size, unit = types + programs, 10.0 ** rng.integers(-6, 9)
    masses = [
        unit * rng.uniform(0.1, 2, size),
        unit * np.ones(size),
        unit * rng.integers(0, 4, size),
        10 ** rng.uniform(-6, 9, size),
    ][rng.integers(4)]
    scale = rng.choice([1, 1, 0.1, 1e-3])
    spread = scale * rng.uniform(0.2, 3, size)
    shocks = [
        rm.Logit(scale),
        rm.Logit(applicant_scale=spread[:types], program_scale=spread[types:]),
        rm.NestedLogit(rng.uniform(0.05, 1), scale=scale),
        rm.NestedLogit(0.4, nests=rng.integers(2, size=programs), scale=scale, program_scale=spread[types:]),
    ][rng.choice(4, p=[0.4, 0.2, 0.2, 0.2])]
    regions = [f"z{code}" for code in rng.integers(rng.integers(1, programs + 1), size=programs)]
    return rm.Market(surplus, masses[:types], masses[types:], regions, shocks)


def feasible_quotas(market, seed, groups=0):
    """Bounds around the matching of another surplus, which shows that they can be met."""
    rng = np.random.default_rng([seed, 1])
    other = np.where(market.surplus > -np.inf, rng.normal(0, 2, market.surplus.shape), -np.inf)
    witness = rm.equilibrium(market.replace(surplus=other, shocks=rm.Logit())).matches

    def some(labels):
        return rng.permutation(labels)[: rng.integers(1, len(labels) + 1)].tolist()

    members = {f"g{number}": some(market.region_names) for number in range(groups)}
    types = {name: some(market.types) for name in members if rng.random() < 0.4}
    floors, caps = {}, {}
    for name in [*market.region_names, *members]:
        programs = market.regions.isin(members.get(name, [name]))
        count = witness.loc[types.get(name, market.types), programs].to_numpy().sum()
        kind = rng.integers(3)
        if kind != 0:
            floors[name] = count * rng.uniform(0.98, 1)
        if kind != 1:
            caps[name] = count * rng.uniform(1, 1.02)
    return rm.Quotas(floors, caps, members, types)
