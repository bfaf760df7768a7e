import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm


def rural(*floors):
    return {floor: rm.Quotas({"z2": floor, "z3": floor}) for floor in floors}


@pytest.fixture(scope="module")
def sweep():
    return rm.sweep_policies(
        rm.datasets.figure_2(), rural(0.1, 0.3, 0.35, 0.4), ["z1"], starts=1, progress=False
    )


@pytest.mark.parametrize(
    ("floor", "authors_optimum", "authors_taxes", "authors_grid", "computed"),
    [
        (0.30, 6.322256, [-0.322905, -0.307532], 6.316218, [6.322009, 6.309517, 6.205878]),
        (0.35, 6.202344, [-2.097454, -2.088214], 6.178577, [6.193951, 6.121582, 5.839862]),
        (0.40, 5.900184, [-4.008755, -3.998599], 5.815112, [5.852568, 5.659091, 5.377536]),
    ],
)
def test_figure_2(sweep, floor, authors_optimum, authors_taxes, authors_grid, computed):
    """The authors' figures are the stored output of their code, good to about 3e-4."""
    means = sweep.xs(floor, level="goal").groupby("policy", sort=False).mean()
    none, optimum, *others = means["welfare"]
    assert none == pytest.approx(6.327540, abs=1e-6) and optimum == pytest.approx(authors_optimum, abs=3e-4)
    assert others == pytest.approx(computed, abs=1e-6) and others[0] > authors_grid
    taxes = [rm.optimal_taxes(market, rural(floor)[floor]).taxes for market in rm.datasets.figure_2()]
    np.testing.assert_allclose(np.mean(taxes, axis=0), [0, *authors_taxes], atol=3e-4)
    assert means.loc["Optimal taxes", "floored_tax"] == pytest.approx(np.mean(authors_taxes), abs=3e-4)


def test_proposition_1_holds_in_every_market(sweep):
    welfare = sweep["welfare"].to_numpy().reshape(-1, 5)
    assert (np.diff(welfare) <= 1e-9).all() and sweep["feasible"].all()
    assert not sweep.drop("No regulation", level="policy")["floors_missed"].any()
    assert not sweep.xs(0.1, level="goal")["loss"].any()
    np.testing.assert_allclose(sweep["capped_matches"] + sweep["floored_matches"], sweep["match_rate"])


def test_budget_balance_at_times_taxes_one_rural_region_for_the_other():
    outcome = rm.budget_balanced(rm.datasets.figure_2()[0], rural(0.3)[0.3])
    assert outcome.taxes["z2"] > 0 > outcome.taxes["z3"]


def test_rows_are_those_of_compare_and_failures_are_marked():
    market, goals = rm.datasets.figure_2()[0], rural(0.35, 0.48)
    table = rm.sweep_policies(market, goals, iter(["z1"]), budget=0.1, starts=1, progress=False).loc[0]
    direct = rm.compare({"Budget balanced": rm.budget_balanced(market, goals[0.35], budget=0.1, starts=1)})
    pd.testing.assert_frame_equal(
        table.loc[0.35].loc[direct.index, direct.columns], direct, check_dtype=False
    )
    assert table.loc[0.48, "feasible"].tolist() == [True, True, False, False, False]
    assert table.loc[0.48, "welfare"].isna().sum() == 3


def test_markets_may_be_named():
    first, second = rm.datasets.figure_2()[:2]
    table = rm.sweep_policies({"b": second, "a": first}, rural(0.35), "z1", starts=1, progress=False)
    expected = rm.optimal_taxes(first, rural(0.35)[0.35]).welfare.total
    assert table.loc[("a", 0.35, "Optimal taxes"), "welfare"] == pytest.approx(expected)


def test_errors_name_the_market_and_the_goal():
    markets = [rm.datasets.figure_2()[0], rm.datasets.table_1()[0]]
    with pytest.raises(rm.InputError, match=r"In market 1, goal 0.1: floors names the unknown region 'z3'"):
        rm.sweep_policies(markets, rural(0.1), "z1")
    with pytest.raises(rm.InputError, match="goals must be a dict"):
        rm.sweep_policies(markets, [0.1], "z1")
    with pytest.raises(rm.InputError, match="markets is empty"):
        rm.sweep_policies([], rural(0.1), "z1")
