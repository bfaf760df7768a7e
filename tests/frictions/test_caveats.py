import pandas as pd
import pytest
from matplotlib.figure import Figure

import regmatch_lib as rm
from tests.caveats import assert_carried, flagged

PLAIN, QUOTAS = rm.datasets.table_1()


def taxed(market):
    return rm.Frontier.flat_tax(0, market.surplus, 0.3)


def masses(market):
    return market.applicants, market.seats


def fitted(market):
    counts = 1000 * rm.equilibrium(market).matches
    surplus = PLAIN.surplus

    def family(slope):
        return rm.MatchingFunction.choo_siow(slope * surplus)

    return rm.fit_matching_function(counts, 1000 * PLAIN.applicants, 1000 * PLAIN.seats, family, {"slope": 1})


RESULTS = {
    "frontier": taxed,
    "combined": lambda m: taxed(PLAIN).union(taxed(m)).scaled(2),
    "translated": lambda m: taxed(PLAIN).translated(m.surplus),
    "custom frontier": lambda m: rm.Frontier.custom(lambda u, v, c, k: (u + v - k) / 2, c=1, k=m.surplus),
    "distance": lambda m: taxed(m).distance(1, 1),
    "boundary": lambda m: taxed(m).boundary([0, 1]),
    "function": lambda m: taxed(m).matching_function(),
    "custom function": lambda m: rm.MatchingFunction.custom(lambda a, b, k: k * a * b, k=m.surplus),
    "by function": lambda m: rm.matching_equilibrium(
        rm.MatchingFunction.choo_siow(m.surplus), *masses(PLAIN)
    ),
    "by masses": lambda m: rm.matching_equilibrium(rm.MatchingFunction.choo_siow(1), *masses(m)),
    "wages": lambda m: rm.wage_equilibrium(taxed(m), *masses(PLAIN)),
    "quotas": lambda m: rm.taxes_for_quotas(
        taxed(m), *masses(PLAIN), PLAIN.regions, QUOTAS, paid_by="programs"
    ),
    "search": lambda m: rm.search_equilibrium(
        m.surplus, *masses(PLAIN), meeting_rate=2, separation_rate=1, patience=1
    ),
    "fit": fitted,
}
PLOTTED = ["frontier", "by function", "wages", "search"]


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
