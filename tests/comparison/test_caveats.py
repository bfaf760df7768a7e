import pytest

import regmatch_lib as rm
from tests.caveats import NOTE, assert_carried, flagged
from tests.comparison.capped_markets import capped_market, class_fit

MARKET, TRUE_SEATS = capped_market()


def compared(market):
    return rm.compare_policies(market, TRUE_SEATS, rural=["north", "south"], money_per_util=2)


def intervals(market):
    return rm.compare_policies(market, class_fit().data.year(2017).true_seats).intervals(class_fit(), draws=2)


RESULTS = {
    "comparison": compared,
    "in utility": lambda market: compared(market).in_utility(),
    "simulation": lambda market: compared(market).simulate(replications=2),
    "safe": lambda market: rm.safe_subsidies(compared(market), replications=5, checks=2),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_caveats_reach_every_result_and_results_can_be_compared(make):
    result, plain = make(flagged(MARKET)), make(MARKET)
    assert_carried(result, plain)
    assert result == result and result != plain


def test_the_notes_of_a_market_reach_its_intervals():
    result = intervals(flagged(class_fit().market(2017)))
    assert all(NOTE in repr(part) for part in (result, result.table, result.subsidies))


def test_side_by_side_tables_keep_the_caveats_and_name_their_source():
    comparison = compared(flagged(MARKET))
    for table in (comparison.beside_published(), comparison.simulate(replications=2).beside_published()):
        assert NOTE in table.attrs["notes"] and table.columns[0][0].startswith("synthetic data")


def test_a_synthetic_scan_stacks_like_any_other():
    scan = compared(flagged(MARKET)).simulate(replications=2).scan
    assert scan.stack().groupby("replication").min().index.tolist() == [0, 1]
