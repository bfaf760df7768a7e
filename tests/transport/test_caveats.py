import pandas as pd
import pytest
from matplotlib.figure import Figure

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.caveats import assert_carried, flagged

PLAIN, QUOTAS = rm.datasets.table_1()


def targets(market):
    return PLAIN.surplus / 10, 10, market.applicants * 10, [4, 4, 2], 1, 1


RESULTS = {
    "congested": lambda m: rm.congested_transport(m.surplus, 1, [5, 5], [4, 4, 2]),
    "penalized": lambda m: rm.penalized_transport(*targets(m)),
    "derivative": lambda m: rm.penalized_transport(*targets(m)).derivative(congestion=1),
    "neumann": lambda m: rm.neumann_plan(*targets(m)),
    "sherman_morrison": lambda m: rm.sherman_morrison_plan(*targets(m)),
}
PLOTTED = ["congested", "penalized"]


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


def test_the_plot_of_a_change_says_it_is_synthetic():
    ax = show.plot_plan_change(RESULTS["derivative"](flagged(PLAIN)), ax=Figure().subplots())
    assert "synthetic" in ax.get_title()
