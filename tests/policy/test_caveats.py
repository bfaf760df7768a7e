"""A market's caveats reach every policy's result."""

import pytest

import regmatch_lib as rm
from tests.caveats import NOTE, assert_carried, flagged

MARKET, QUOTAS = rm.datasets.table_1()
RESULTS = {
    "budget_balanced": lambda market: rm.budget_balanced(market, QUOTAS),
    "ample budget": lambda market: rm.budget_balanced(market, QUOTAS, budget=10),
    "regional_caps": lambda market: rm.regional_caps(market, QUOTAS, "z1"),
    "reduced_seats": lambda market: rm.reduced_seats(market, QUOTAS, "z1"),
    "cost_frontier": lambda market: rm.cost_frontier(market, QUOTAS, levels=[0.9, 1]),
    "marginal_costs": lambda market: rm.marginal_costs(market, QUOTAS),
    "spillovers": lambda market: rm.spillovers(rm.equilibrium(market)),
    "tax_plane": lambda market: rm.tax_plane(market, QUOTAS, {"z1": [0, 1], "z2": [-2, 0]}),
    "sweep_policies": lambda market: rm.sweep_policies([MARKET, market], {"goal": QUOTAS}, "z1"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_caveats_reach_the_result_and_its_parts(name):
    assert_carried(RESULTS[name](flagged(MARKET)), RESULTS[name](MARKET))


def test_a_frontiers_table_shows_the_caveats_by_itself():
    assert NOTE in repr(RESULTS["cost_frontier"](flagged(MARKET)).table)
