import pytest

import regmatch_lib as rm
from tests.caveats import assert_carried, flagged

MARKET = rm.Market([[3, 1], [2, 2]], [4, 3], [5, 4], ["city", "country"])
PEOPLE = rm.draw_individuals(MARKET)


def drawn(market):
    return rm.draw_individuals(market), rm.equilibrium(market)


def assigned(people, outcome):
    return people.deferred_acceptance(outcome)


RESULTS = {
    "people": rm.draw_individuals,
    "drawn DA": lambda market: assigned(*drawn(market)),
    "DA at a marked outcome": lambda market: assigned(PEOPLE, rm.equilibrium(market)),
    "drawn FDA": lambda market: rm.draw_individuals(market).flexible_deferred_acceptance(
        rm.equilibrium(MARKET), {"city": 2}
    ),
    "value": lambda market: rm.draw_individuals(market).value({0: 0}, rm.equilibrium(MARKET)),
    "drawn assignment": lambda market: rm.optimal_assignment(rm.draw_individuals(market)),
    "assignment": lambda market: rm.optimal_assignment(market.surplus),
    "DA": lambda market: rm.deferred_acceptance(market.surplus, market.surplus, 1),
    "FDA": lambda market: rm.flexible_deferred_acceptance(
        MARKET.surplus, MARKET.surplus, 1, market.regions, {"city": 0}
    ),
    "blocking": lambda market: rm.blocking_pairs({}, market.surplus, MARKET.surplus, 1),
    "blocking under caps": lambda market: rm.blocking_pairs_under_caps(
        {}, MARKET.surplus, MARKET.surplus, market.seats, MARKET.regions, {}
    ),
    "blocking with transfers": lambda market: rm.blocking_pairs_with_transfers(
        {}, [0, 0], [0, 0], market.surplus
    ),
    "finite markets": lambda market: rm.compare_finite_markets({"small": market}, replications=2),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_caveats_reach_every_result(make):
    assert_carried(make(flagged(MARKET)), make(MARKET))


def test_wage_offers_keep_the_caveats():
    surplus = flagged(MARKET).surplus
    assert rm.optimal_assignment(surplus).wage_offers([[1, 1], [1, 1]]).attrs == surplus.attrs


@pytest.mark.parametrize("name", ["people", "drawn DA", "assignment", "DA"])
def test_results_that_hold_arrays_can_be_compared(name):
    result = RESULTS[name](MARKET)
    assert result == result and result != RESULTS[name](MARKET)
