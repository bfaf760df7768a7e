import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import regmatch_lib as rm
from regmatch_lib.comparison._tables import YEARS, published_aggregate, published_individual
from tests.comparison.capped_markets import capped_market, small_comparison


def planner(market, floors):
    """The most welfare within the floors, as a convex program."""
    matches = cp.Variable(market.surplus.shape, nonneg=True)
    applicants, seats = market.applicants.to_numpy(), market.seats.to_numpy()
    unmatched, vacant = applicants - cp.sum(matches, axis=1), seats - cp.sum(matches, axis=0)
    terms = [
        (matches, np.sqrt(np.outer(applicants, seats)), 2),
        (unmatched, applicants, 1),
        (vacant, seats, 1),
    ]
    entropy = -sum(weight * cp.sum(cp.rel_entr(part, whole)) for part, whole, weight in terms)
    by_program = cp.sum(matches, axis=0)
    bounds = [
        by_program @ (market.regions == name).to_numpy(float) >= floor for name, floor in floors.items()
    ]
    surplus = cp.sum(cp.multiply(market.surplus.to_numpy(), matches))
    return cp.Problem(cp.Maximize(surplus + entropy), bounds).solve()


def test_each_policy_has_the_welfare_that_cvxpy_finds():
    market, true_seats = capped_market()
    comparison, uncapped = small_comparison(), market.replace(seats=true_seats)
    expected = [planner(market, {}), planner(uncapped, {}), planner(uncapped, comparison.floors)]
    assert comparison.table.loc["total welfare (low)"].tolist() == approx(expected, rel=1e-6)
    capped, free, best = expected
    assert comparison.loss["utility"].tolist() == approx(
        [best - capped, free - best, free - capped], abs=1e-3
    )


def test_floors_are_the_capped_outcome_and_only_no_caps_misses_them():
    comparison = small_comparison()
    regions = comparison.regions.loc[["north", "south"]]
    assert regions["floor"].tolist() == approx(regions["matches AC"].tolist())
    assert regions["floor"].tolist() == approx(regions["matches OS"].tolist())
    assert comparison.table.loc["floors missed"].tolist() == [0, 2, 0]
    assert comparison.table.loc["regions subsidised"].tolist() == [0, 0, 2]
    assert comparison.urban.tolist() == ["city", "town"]


def test_money_values_each_side_at_its_own_rate_and_revenue_at_either():
    plain, money = small_comparison(), small_comparison(money_per_util={"programs": 3, "applicants": 2})
    welfare, column = plain.outcomes["OS"].welfare, money.table["OS"]
    sides = 2 * welfare.applicants + 3 * welfare.programs
    assert column["revenue (low)"] == approx(3 * welfare.revenue)
    assert column["revenue (high)"] == approx(2 * welfare.revenue)
    assert column["total welfare (low)"] == approx(sides + 3 * welfare.revenue)
    assert column["subsidy per match (high)"] == approx(-3 * welfare.revenue / plain.floors.sum())
    assert (plain.unit, money.unit) == ("utility units", "money units")
    pd.testing.assert_frame_equal(money.in_utility().table, plain.table)


def test_regional_gains_and_the_two_costs_add_up():
    comparison = small_comparison(money_per_util=[2, 3])
    instrument, goal, whole = (row for _, row in comparison.loss.iterrows())
    totals = comparison.table.loc["total welfare (low)"]
    assert comparison.gains["total welfare (low)"].sum() == approx(totals["OS"] - totals["AC"])
    assert instrument["table (low)"] == approx(totals["OS"] - totals["AC"])
    assert instrument["loss (low)"] + goal["loss (low)"] == approx(whole["loss (low)"])
    assert comparison.gains.index[-1] == "(unmatched)"


def test_a_regions_gain_is_that_of_its_seats_and_of_those_who_match_there_less_its_subsidy():
    def welfare(outcome):
        market, there = outcome.market, outcome.market.regions == "north"
        matches = outcome.matches.loc[:, there].sum(axis=1)
        seats = (market.seats * np.log(market.seats / outcome.vacant))[there].sum()
        people = matches @ np.log(market.applicants / outcome.unmatched)
        return 2 * people + 3 * seats + 3 * outcome.taxes["north"] * matches.sum()

    comparison = small_comparison(money_per_util=[2, 3])
    gain = welfare(comparison.outcomes["OS"]) - welfare(comparison.outcomes["AC"])
    assert comparison.gains.loc["north", "total welfare (low)"] == approx(gain)


def test_a_transfer_between_the_sides_moves_the_totals_but_not_the_loss():
    comparison = small_comparison(money_per_util=[3, 1], unit="dollars")
    goal = comparison.loss.loc["cost of the goal"]
    assert goal["table (low)"] < 0 < goal["utility"]
    assert [goal["loss (low)"], goal["loss (high)"]] == approx([goal["utility"], 3 * goal["utility"]])
    assert "can lift subsidies above no caps" in repr(comparison) and "dollars" in repr(comparison)


@pytest.mark.parametrize(
    ("options", "floors"),
    [
        ({"rural": None}, {"north": 1}),
        ({"rural": 2, "floors": 1.1}, {"north": 1.1, "south": 1.1}),
        ({"rural": "south"}, {"south": 1}),
    ],
)
def test_the_rural_set_is_named_or_the_least_filled(options, floors):
    comparison = small_comparison(**options)
    regions = comparison.regions
    assert (regions["matches AC"] / regions["actual seats"]).idxmin() == "north"
    assert (comparison.floors / regions["matches AC"]).dropna().to_dict() == approx(floors)


def test_floors_by_name_make_their_regions_rural_and_leave_the_others_at_the_capped_outcome():
    assert small_comparison(rural=None, floors={"town": 25}).floors.to_dict() == {"town": 25}
    both = small_comparison(rural=["north"], floors=pd.Series({"town": 29}))
    assert both.floors.to_dict() == approx({"town": 29, "north": both.regions.loc["north", "matches AC"]})
    assert "Seat cuts miss these floors" in repr(both)


def test_without_a_cut_nothing_is_lost_or_subsidised():
    market, _ = capped_market()
    comparison = rm.compare_policies(market, market.seats.iloc[::-1], rural=4, urban=[])
    assert comparison.table.loc[["regions subsidised", "floors missed"]].to_numpy().sum() == 0
    assert comparison.loss.abs().to_numpy().max() < 1e-8
    assert "seat cuts and no caps are the same policy" in repr(comparison)


def test_regions_with_no_seats_and_other_shocks_are_ordinary():
    market, true_seats = capped_market()
    closed = market.replace(
        seats=market.seats.where(market.regions != "south", 0), shocks=rm.NestedLogit(0.6)
    )
    comparison = rm.compare_policies(closed, true_seats)
    assert comparison.rural.tolist() == ["north"]
    assert (comparison.loss["utility"] > 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rural": ["nort"]}, "unknown region 'nort'. Did you mean 'north'"),
        ({"rural": []}, "rural is empty"),
        ({"rural": 9}, "asks for 9 regions, but only 4 have seats"),
        ({"rural": 1.5}, "whole number"),
        ({"rural": [True, False]}, "must be a list of regions' names"),
        ({"floors": [1, 2]}, "floors is a list, but must be 'total'"),
        ({"floors": -1}, "zero or more"),
        ({"floors": {"north": np.nan}}, "floors for region 'north' is NaN"),
        ({"money_per_util": {"applicants": 1}}, "no value for the side 'programs'"),
        ({"money_per_util": 0}, "above zero"),
        ({"money_per_util": 1, "unit": ""}, "must name the money"),
        ({"unit": "dollars"}, "give money_per_util too"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(rm.InputError, match=message):
        small_comparison(**options)


def test_swapped_seats_and_impossible_floors_are_explained():
    market, true_seats = capped_market()
    with pytest.raises(rm.InputError, match="'c1' is 30, below its 50 actual seats"):
        rm.compare_policies(market.replace(seats=true_seats), market.seats)
    with pytest.raises(rm.InfeasibleError, match="'south' is 31 and its programs have 30 seats"):
        small_comparison(floors={"south": 31})


@pytest.mark.parametrize("table", [*map(published_aggregate, YEARS), published_individual()])
def test_published_welfare_was_copied_so_that_it_adds_up(table):
    for end in ("(low)", "(high)"):
        parts = table.loc[["applicants' welfare", "programs' welfare", f"revenue {end}"]].sum()
        assert parts.tolist() == approx(table.loc[f"total welfare {end}"].tolist(), abs=0.25)
