"""Small markets and goals on which every policy is tested."""

import numpy as np
import pytest

import regmatch_lib as rm

SHOCKS = {
    "logit": rm.Logit(),
    "unequal scales": rm.Logit(applicant_scale=[0.5, 1, 1.5, 0.8], program_scale=np.linspace(0.6, 1.4, 7)),
    "nested": rm.NestedLogit(0.5),
}
GOALS = ("regions", "groups", "types", "caps")
CITIES = ["a", "b"]
each_case = pytest.mark.parametrize(
    ("shocks", "goal"), [(shocks, goal) for shocks in SHOCKS for goal in GOALS]
)


def town_and_country(shocks="logit"):
    """Cities a and b, and rural c and d."""
    surplus = np.random.default_rng(3).normal(0.5, 0.7, (4, 7)) + np.array([2, 2, 1.5, 1.5, 0, 0, 0])
    return rm.Market(
        surplus, [1, 1.2, 0.8, 1], [0.8, 0.7, 0.6, 0.9, 1, 0.8, 1.2], list("aabbccd"), SHOCKS[shocks]
    )


def case(shocks, goal):
    """A market and quotas that it misses when left alone."""
    market = town_and_country(shocks)
    free = rm.equilibrium(market)
    matches, local = free.regional_matches, free.matches.loc[[0, 1], 6].sum()
    floors = {"c": 1.08 * matches["c"], "d": 1.12 * matches["d"]}
    quotas = {
        "regions": rm.Quotas(floors),
        "groups": rm.Quotas(
            {"d": floors["d"], "rural": 1.15 * (matches["c"] + matches["d"])}, groups={"rural": ["c", "d"]}
        ),
        "types": rm.Quotas(
            {**floors, "local": 1.2 * local}, groups={"local": ["d"]}, types={"local": [0, 1]}
        ),
        "caps": rm.Quotas(floors, {"a": 0.95 * matches["a"], "c": 1.6 * matches["c"]}),
    }
    return market, quotas[goal]


def counted(outcome, quotas, name):
    market = outcome.market
    programs = market.regions.isin(quotas.groups.get(name, [name]))
    return outcome.matches.loc[list(quotas.types.get(name, market.types)), programs].to_numpy().sum()


def room(outcome, quotas):
    """The share by which each floor and cap is met, counted from the labelled matches."""
    floors = [counted(outcome, quotas, name) / floor - 1 for name, floor in quotas.floors.items()]
    return np.array(floors + [1 - counted(outcome, quotas, name) / cap for name, cap in quotas.caps.items()])


def assert_is_equilibrium(outcome):
    again = rm.equilibrium(outcome.market, outcome.type_taxes)
    np.testing.assert_allclose(outcome.matches, again.matches, rtol=1e-7, atol=1e-12)
    assert outcome.welfare.total == pytest.approx(again.welfare.total)
    assert outcome.residual < 1e-9
