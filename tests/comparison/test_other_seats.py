"""A comparison solved again for other seats, and the rows that say what each policy is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm
from regmatch_lib.comparison import WhatIf, gains_by_share
from tests.comparison.test_fair_contest import MARKET, compared


def test_the_gain_if_only_some_seats_reopen_keeps_the_same_subsidies():
    comparison = compared()
    gains, taxes = gains_by_share(comparison), comparison.outcomes["OS"].taxes
    before = rm.equilibrium(MARKET).welfare.total
    assert {0, 0.1, 0.5, 1} < set(gains.index) and (gains == 0).sum() == 1
    for share, gain in gains.items():
        market = MARKET.replace(seats=[30 + 30 * share, 30 + 10 * share, 50, 50])
        assert gain == pytest.approx(rm.equilibrium(market, taxes).welfare.total - before, abs=1e-3)


# The city's 100 true seats are cut by 40% today. The north's other 5 are no part of that cut.
@pytest.mark.parametrize(
    ("cut", "city"), [(0, [60, 40]), (0.1, [52.5, 37.5]), (0.4, [30, 30]), (0.7, [15, 15])]
)
def test_another_cut_runs_from_the_true_seats_through_todays_to_none(cut, city):
    what_if = WhatIf(compared((60, 40, 55, 50)))
    assert what_if.actual_cut == pytest.approx(0.4)
    assert_allclose(what_if.seats(cut), [*city, 50, 50])
    fewer = rm.equilibrium(MARKET.replace(seats=[*city, 50, 50]))
    assert_allclose(what_if.cut(cut).matches, fewer.regional_matches, rtol=1e-6)
    caps = rm.Quotas(caps={"city": np.sum(city), "north": 50})
    capped = rm.optimal_taxes(MARKET.replace(seats=[60, 40, 55, 50]), caps)
    assert_allclose(what_if.capped(cut).matches, capped.regional_matches, rtol=1e-6)


def test_the_first_rows_say_what_each_policy_is():
    table = compared().simulate(replications=1, progress=False).beside_published()
    rows = {
        "algorithm": ["DA", "DA", "DA", "FDA"],
        "artificial caps": ["yes", "no", "no", "no"],
        "floors": ["yes", "no", "yes", "yes"],
        "subsidies": ["no", "no", "yes", "no"],
    }
    assert table.columns.get_level_values(1).tolist() == ["AC", "NC", "OS", "FDA"] * 2
    assert table.iloc[:4].T.to_dict("list") == {name: 2 * marks for name, marks in rows.items()}
