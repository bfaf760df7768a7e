import numpy as np
import pytest

import regmatch_lib as rm
from tests.caveats import assert_carried, flagged


def test_table_1():
    market, quotas = rm.datasets.table_1()
    outcomes = {
        "none": rm.equilibrium(market),
        "cap": rm.optimal_taxes(market, rm.Quotas(caps={"z1": 0.5})),
        "floor": rm.optimal_taxes(market, quotas),
    }
    table = rm.compare(outcomes)
    assert table.index.tolist() == list(outcomes)
    np.testing.assert_allclose(table["welfare"], [4.944335, 4.409160, 4.920575], atol=1e-6)
    np.testing.assert_allclose(table["loss"], 4.944335 - table["welfare"], atol=1e-6)
    np.testing.assert_allclose(
        table[["applicant_welfare", "program_welfare", "revenue"]].sum(axis=1), table["welfare"]
    )
    np.testing.assert_allclose(table["match_rate"][:2], [0.7411 + 0.1472, 0.5 + 0.1745], atol=1e-4)
    np.testing.assert_allclose(table["shortfall"], [0.18 - 0.1472, 0.18 - 0.1745, 0], atol=1e-4)
    counts = table[["regions_taxed", "regions_subsidised", "floors_missed"]]
    assert counts.to_numpy().tolist() == [[0, 0, 1], [1, 0, 1], [0, 1, 0]]
    assert rm.compare(outcomes, rm.Quotas(caps={"z1": 0.6}))["caps_exceeded"].tolist() == [1, 0, 1]
    assert rm.compare(outcomes, baseline=outcomes["floor"]).loc["none", "loss"] == pytest.approx(
        -0.02376, abs=1e-5
    )


def test_removed_seats_count_as_a_loss_however_they_were_removed():
    market, quotas = rm.datasets.table_1()
    free, cut = rm.equilibrium(market), rm.reduced_seats(market, quotas, "z1")
    loss = free.welfare.total - cut.welfare.total
    assert loss > 0.5 and rm.compare({"cut": cut}).loc["cut", "loss"] == pytest.approx(loss)
    rebuilt = rm.Market(market.surplus, market.applicants, cut.market.seats, market.regions)
    assert rm.compare({"none": free, "cut": rm.equilibrium(rebuilt)})["loss"].tolist() == pytest.approx(
        [0, loss]
    )


def test_a_row_with_more_seats_does_not_move_the_baseline():
    market, quotas = rm.datasets.table_1()
    grown = rm.equilibrium(market.replace(seats=[0.4, 0.4, 0.5]))
    table = rm.compare(
        {"grown": grown, "none": rm.equilibrium(market), "floor": rm.optimal_taxes(market, quotas)}
    )
    assert table["loss"].tolist() == pytest.approx([4.944335 - grown.welfare.total, 0, 0.02376], abs=1e-5)


def test_a_market_is_recognised_in_any_order_and_with_its_shocks_made_again():
    market, quotas = rm.datasets.table_1()
    best = rm.optimal_taxes(market, quotas)
    turned = rm.Market(market.surplus.iloc[::-1, ::-1], market.applicants, market.seats, market.regions)
    halved = rm.equilibrium(turned.replace(seats=turned.seats / 2))
    table = rm.compare({"none": rm.equilibrium(turned), "halved": halved, "best": best})
    assert table["floors_missed"].tolist() == [1, 1, 0]
    assert table.loc["halved", "loss"] == pytest.approx(4.944335 - halved.welfare.total, abs=1e-6)

    first, second = (market.replace(shocks=rm.Draws.normal(market, 20)) for _ in range(2))
    outcomes = {"none": rm.equilibrium(first), "best": rm.optimal_taxes(second, rm.Quotas({"z2": 0.199}))}
    assert rm.compare(outcomes)["floors_missed"].tolist() == [1, 0]


def test_imperfect_transfers_have_a_loss_only_against_a_given_baseline():
    free, taxed = (rm.wage_equilibrium(rm.Frontier.flat_tax(0, 3, rate), [1], [1]) for rate in (0, 0.4))
    table = rm.compare({"free": free, "taxed": taxed})
    assert table["loss"].isna().all() and "Give baseline=" in repr(table)
    np.testing.assert_allclose(table[["mean_wage", "mean_net_wage"]], [[1.5, 1.5], [3 / 1.6, 1.8 / 1.6]])
    table = rm.compare({"free": free, "taxed": taxed}, baseline=free)
    assert table["loss"].tolist() == pytest.approx([0, free.welfare.total - taxed.welfare.total])
    assert "baseline" not in repr(table)


def test_every_kind_of_outcome_fits_in_one_table():
    market, quotas = rm.datasets.table_1()
    half, masses = market.surplus.iloc[::-1, ::-1] / 2, (market.applicants, market.seats)
    rates = {"meeting_rate": 2, "separation_rate": 1, "patience": 1}
    outcomes = {
        "wages": rm.wage_equilibrium(rm.Frontier.flat_tax(half, half, 0.4), *masses, market.regions),
        "queues": rm.money_burning(half, half, *masses),
        "proposals": rm.random_utility_deferred_acceptance(half, half, *masses),
        "search": rm.search_equilibrium(market.surplus, *masses, **rates),
        "power": rm.matching_equilibrium(rm.MatchingFunction.cobb_douglas(half, 0.6, 0.4), *masses),
        "best": rm.optimal_taxes(market, quotas),
    }
    table, alone = rm.compare(outcomes), rm.compare({"best": outcomes["best"]})
    assert table.columns.tolist() == [*alone.columns, "mean_wage", "mean_net_wage", "cost_of_waiting"]
    assert table.loc[["best"], alone.columns].equals(alone)
    assert table["loss"].dropna().index.tolist() == ["best"]
    assert table.index[table["welfare"].isna()].tolist() == ["power"] and "missing for 'power'" in repr(table)
    assert table.loc["queues", "cost_of_waiting"] == outcomes["queues"].welfare_loss() > 0
    rural = [outcome.matches["y3"].sum() for outcome in outcomes.values()]
    np.testing.assert_allclose(table["shortfall"], np.maximum(0.18 - np.array(rural), 0), atol=1e-8)


def test_quotas_need_regions_from_somewhere():
    outcomes = {"queues": rm.money_burning(1, 1, [2], [1])}
    assert rm.compare(outcomes).loc["queues", "floors_missed"] == 0
    with pytest.raises(rm.InputError, match="has no regions"):
        rm.compare(outcomes, rm.Quotas({"rural": 1}))


def test_caveats_reach_the_table():
    market, _ = rm.datasets.table_1()
    assert_carried(*(rm.compare({"none": rm.equilibrium(one)}) for one in (flagged(market), market)))


def test_a_removed_seat_is_worth_what_an_unusable_one_is():
    market, quotas = rm.datasets.table_1()
    closed = rm.equilibrium(market, {"z1": np.inf})
    removed = rm.equilibrium(market.replace(seats=[0, 0, 0.2]))
    first, second = rm.compare({"closed": closed, "removed": removed}, quotas)["loss"]
    assert first == pytest.approx(second)


def test_different_markets_keep_their_own_baselines_and_floors():
    market, quotas = rm.datasets.table_1()
    nested = market.replace(shocks=rm.NestedLogit(0.5))
    table = rm.compare({"logit": rm.optimal_taxes(market, quotas), "nested": rm.equilibrium(nested)})
    assert table.loc["nested", ["loss", "floors_missed"]].tolist() == [0, 0]


def test_a_subsidy_for_some_types_counts_its_region():
    market, _ = rm.datasets.table_1()
    outcome = rm.optimal_taxes(market, rm.Quotas({"z2": 0.1}, types={"z2": ["x2"]}))
    assert rm.compare({"local": outcome}).loc["local", "regions_subsidised"] == 1


@pytest.mark.parametrize(
    ("outcomes", "message"), [({}, "at least one"), ([1], "a dict"), ({"a": 1}, r"\['a'\] is a int")]
)
def test_bad_outcomes(outcomes, message):
    with pytest.raises(rm.InputError, match=message):
        rm.compare(outcomes)
