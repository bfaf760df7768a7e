"""A market's caveats reach everything that the model makes from it."""

import pytest

import regmatch_lib as rm
from tests.caveats import NOTE, assert_carried, flagged

MARKET, QUOTAS = rm.datasets.table_1()
RESULTS = {
    "market": lambda market: market,
    "variant": lambda market: market.replace(seats=[1, 1, 1]),
    "rebuilt": lambda market: rm.Market(market.surplus, [1, 1], [1, 1, 1]),
    "inverted": lambda market: rm.Market.from_matches(rm.equilibrium(market).matches, [1, 1], [1, 1, 1]),
    "equilibrium": rm.equilibrium,
    "optimal taxes": lambda market: rm.optimal_taxes(market, QUOTAS),
    "welfare": lambda market: rm.equilibrium(market).welfare,
    "draws": lambda market: rm.optimal_taxes(market.replace(shocks=rm.Draws.normal(market, 10)), QUOTAS),
}


@pytest.mark.parametrize("name", RESULTS)
def test_caveats_reach_the_result_and_its_parts(name):
    assert_carried(RESULTS[name](flagged(MARKET)), RESULTS[name](MARKET))


def test_a_market_declared_real_keeps_its_notes():
    outcome = rm.equilibrium(flagged(MARKET).replace(synthetic=False))
    assert (outcome.synthetic, outcome.notes) == (False, (NOTE,))
