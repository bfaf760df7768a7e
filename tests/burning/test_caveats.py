import pandas as pd
import pytest
from matplotlib.figure import Figure

import regmatch_lib as rm
from tests.caveats import assert_carried, flagged

PLAIN, QUOTAS = rm.datasets.table_1()


def sides(market):
    return market.surplus / 3, 1.0, [5, 4], [3, 3, 2]


RESULTS = {
    "logit": lambda m: rm.money_burning(*sides(m)),
    "limit": lambda m: rm.money_burning(1, 2, m.applicants, m.seats, scale=0),
    "stable": lambda m: rm.aggregate_stable_matching(*sides(m)),
    "check": lambda m: rm.check_aggregate_stability(*sides(m), 0, [0, 0], [0, 0, 0]),
    "proposals": lambda m: rm.random_utility_deferred_acceptance(*sides(m)),
    "rationed": lambda m: rm.rationed_demand(m.surplus, [5, 4], 1),
    "queues": lambda m: rm.queue_dynamics(*sides(m), periods=5),
}
PLOTTED = ["logit", "proposals", "queues"]


@pytest.mark.parametrize("name", RESULTS)
def test_caveats_reach_every_result(name):
    result, plain = RESULTS[name](flagged(PLAIN)), RESULTS[name](PLAIN)
    assert_carried(result, plain)
    assert isinstance(result, pd.DataFrame) or result != plain


@pytest.mark.parametrize("name", PLOTTED)
def test_a_result_plots_itself_and_says_if_it_is_synthetic(name):
    for market in (PLAIN, flagged(PLAIN)):
        ax = Figure().subplots()
        assert RESULTS[name](market).plot(ax=ax) is ax and ax.has_data()
        assert ("synthetic" in ax.get_title()) == market.synthetic
