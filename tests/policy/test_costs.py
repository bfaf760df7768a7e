from dataclasses import replace

import numpy as np
import pytest

import regmatch_lib as rm
from tests.policy.cases import case, each_case, town_and_country

STEP = 1e-5


@pytest.mark.parametrize("shocks", ["logit", "unequal scales", "nested"])
def test_spillovers_match_finite_differences(shocks):
    outcome = rm.optimal_taxes(*case(shocks, "types"))
    matrix, market = rm.spillovers(outcome), outcome.market
    for region in market.region_names:
        nudge = STEP * (market.region_names == region)
        up, down = (rm.equilibrium(market, outcome.type_taxes + sign * nudge) for sign in (1, -1))
        slope = (up.regional_matches - down.regional_matches) / (2 * STEP)
        np.testing.assert_allclose(matrix[region], slope, atol=1e-6)
    assert (matrix.to_numpy()[~np.eye(4, dtype=bool)] > 0).all() and (matrix.sum() < 0).all()


@each_case
def test_marginal_costs_match_finite_differences(shocks, goal):
    market, quotas = case(shocks, goal)
    costs, base = rm.marginal_costs(market, quotas), rm.optimal_taxes(market, quotas)

    def pinned(region, step):
        level = {region: base.regional_matches[region] + step}
        return rm.optimal_taxes(
            market, replace(quotas, floors=quotas.floors | level, caps=quotas.caps | level)
        )

    for region in "ad":
        up, down = pinned(region, STEP), pinned(region, -STEP)
        changes = [
            down.welfare.total - up.welfare.total,
            down.welfare.revenue - up.welfare.revenue,
            down.quota_taxes[region] - up.quota_taxes[region],
        ]
        np.testing.assert_allclose(costs.loc[region], np.divide(changes, 2 * STEP), rtol=1e-4, atol=1e-5)
        assert costs.loc[region, "loss"] == pytest.approx(-base.quota_taxes.get(region, 0), abs=1e-9)


def test_a_group_floor_that_would_pin_a_region_moves_with_it():
    market = town_and_country()
    free = rm.equilibrium(market).regional_matches
    quotas = rm.Quotas(
        {"d": 1.3 * free["d"], "rural": 1.2 * (free["c"] + free["d"])}, groups={"rural": ["c", "d"]}
    )
    base = rm.optimal_taxes(market, quotas)
    assert base.binding.index.tolist() == ["d", "rural"]
    more = rm.optimal_taxes(
        market, replace(quotas, floors=quotas.floors | {"c": base.regional_matches["c"] + STEP})
    )
    slope = (base.welfare.total - more.welfare.total) / STEP
    assert rm.marginal_costs(market, quotas).loc["c", "loss"] == pytest.approx(slope, rel=1e-3)


def test_no_subsidy_brings_more_to_a_closed_or_full_region():
    market = rm.Market([[1, 200, 1, 1]], [3], [1, 1, 0, 1], ["open", "full", "empty", "shut"])
    costs = rm.marginal_costs(market, rm.Quotas(caps={"shut": 0}))
    assert np.isinf(costs.drop("open")).all(axis=None) and costs.loc["open", "loss"] == 0


def test_nor_when_the_other_floors_hold_everybody_else():
    market = rm.Market([[90, 80]], [1], [1, 1], ["a", "b"])
    assert np.isinf(rm.marginal_costs(market, rm.Quotas({"b": 0.5})).loc["a"]).all()


def test_frontier_of_table_1():
    market, quotas = rm.datasets.table_1()
    frontier = rm.cost_frontier(market, quotas)
    table = frontier.table
    assert frontier.highest_level == pytest.approx(0.2 / 0.18)
    assert frontier.free_level == pytest.approx(0.1472 / 0.18, abs=1e-3)
    assert table["floors"].iloc[-1] == pytest.approx(0.2, rel=1e-4) and table["loss"].iloc[
        0
    ] == pytest.approx(0)
    assert (table[["loss", "subsidy_bill", "marginal_loss"]].diff()[1:] > 0).all(axis=None)
    assert "cannot be met above 1.111 times" in repr(frontier)
    given = rm.cost_frontier(market, quotas, levels=1).table.iloc[0]
    assert given["loss"] == pytest.approx(4.944335 - 4.920575, abs=1e-6)
    assert [given["subsidy_bill"], -given["revenue"]] == pytest.approx([0.18 * 1.5929] * 2, abs=1e-4)


@pytest.mark.parametrize("goal", ["regions", "groups", "types", "caps"])
def test_marginal_loss_is_the_frontiers_slope_and_the_highest_level_is_sharp(goal):
    market, quotas = case("nested", goal)
    frontier = rm.cost_frontier(market, quotas, levels=[1.1 - STEP, 1.1, 1.1 + STEP])
    rise = frontier.table.iloc[2] - frontier.table.iloc[0]
    assert frontier.table["marginal_loss"].iloc[1] == pytest.approx(rise["loss"] / rise["floors"], rel=1e-5)

    def at(level):
        return rm.optimal_taxes(
            market, replace(quotas, floors={k: level * v for k, v in quotas.floors.items()})
        )

    assert at(frontier.highest_level * (1 - 1e-6)).residual < 1e-9
    with pytest.raises((rm.InfeasibleError, rm.InputError), match=r"cannot be met|above its cap"):
        at(frontier.highest_level * (1 + 1e-6))


@pytest.mark.parametrize("floor", [1e-9, 1, 1e9])
def test_highest_level_knows_forbidden_pairs_empty_types_and_any_size_of_floor(floor):
    market = rm.Market([[1, 1, 0], [1, -np.inf, -np.inf], [0, 0, 0]], [1, 5, 0], [4, 3, 3], list("abc"))
    frontier = rm.cost_frontier(market, rm.Quotas({"b": floor, "c": floor}), levels=[0])
    assert frontier.highest_level * floor == pytest.approx(0.5)


def test_frontier_and_comparison_take_draws():
    market, quotas = rm.datasets.table_1()
    market = market.replace(shocks=rm.Draws.normal(market, 30))
    table = rm.cost_frontier(market, quotas).table
    assert table["loss"].is_monotonic_increasing and table["loss"].iloc[-1] > 0
    last = rm.optimal_taxes(market, rm.Quotas({"z2": table["floors"].iloc[-1]}))
    assert rm.compare({"last": last}).loc["last", "loss"] == pytest.approx(table["loss"].iloc[-1])


def test_spillovers_refuse_imperfect_transfers():
    outcome = rm.wage_equilibrium(rm.Frontier.flat_tax(0, 3, 0.4), [1], [1, 1], ["a", "b"])
    with pytest.raises(rm.InputError, match="needs perfect transfers"):
        rm.spillovers(outcome)


def test_frontier_errors():
    market, quotas = rm.datasets.table_1()
    with pytest.raises(rm.InputError, match="no floor to raise"):
        rm.cost_frontier(market, rm.Quotas(caps={"z1": 0.5}))
    with pytest.raises(rm.InfeasibleError, match=r"highest feasible level is 1\.111"):
        rm.cost_frontier(market, quotas, levels=[1, 2])
    with pytest.raises(rm.InputError, match="levels for position 0 is -1"):
        rm.cost_frontier(market, quotas, levels=[-1])
    with pytest.raises(rm.InfeasibleError, match="no match can count for 'z2'"):
        rm.cost_frontier(market.replace(seats=[1, 1, 0]), quotas)
    with pytest.raises(rm.InputError, match="outcome is a Market"):
        rm.spillovers(market)


def far_village(never):
    surplus = [[2.0, never], [1.0, 0.0]]
    return rm.Market(surplus, [70, 30], [60, 54], ["city", "village"]), rm.Quotas(floors={"village": 18})


@pytest.mark.parametrize("never", [-99, -9999])
def test_the_default_levels_stop_short_of_pairs_that_are_not_meant_to_form(never):
    frontier, forbidden = (rm.cost_frontier(*far_village(value)) for value in (never, -np.inf))
    assert frontier.highest_level == pytest.approx(30 / 18)
    np.testing.assert_allclose(frontier.table, forbidden.table, rtol=1e-5, atol=1e-7)
    assert "leaves out 1 pair" in repr(frontier) and "levels up to 3." in repr(frontier.table)
    assert not forbidden.notes


def test_given_levels_may_still_use_those_pairs():
    frontier = rm.cost_frontier(*far_village(-9999), levels=[1, 2])
    assert frontier.highest_level == pytest.approx(3) and not frontier.notes
    assert frontier.table.loc[2, "loss"] > 6 * 9990
    assert rm.cost_frontier(*far_village(-9999), levels=[1, 1.5]).highest_level == pytest.approx(30 / 18)
