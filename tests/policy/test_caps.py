from dataclasses import replace

import numpy as np
import pytest

import regmatch_lib as rm
from regmatch_lib.policy._caps import loosest_share
from tests.aggregate.convex import planner
from tests.policy.cases import CITIES, assert_is_equilibrium, case, each_case, room, town_and_country

both_policies = pytest.mark.parametrize("policy", [rm.regional_caps, rm.reduced_seats])


def under_caps(market, quotas, caps):
    tightest = {name: min(cap, quotas.caps.get(name, np.inf)) for name, cap in caps.items()}
    return rm.optimal_taxes(market, rm.Quotas(caps=quotas.caps | tightest))


@each_case
def test_regional_caps_are_the_loosest_that_meet_the_floors(shocks, goal):
    market, quotas = case(shocks, goal)
    outcome = rm.regional_caps(market, quotas, CITIES)
    assert_is_equilibrium(outcome)
    assert outcome.quotas == quotas and room(outcome, quotas).min() > -1e-9
    assert (outcome.taxes[CITIES] > 0).all() and (outcome.taxes[["c", "d"]] == 0).all()
    before = under_caps(market, quotas, {}).regional_matches[CITIES]
    np.testing.assert_allclose(outcome.caps, outcome.share * before)
    np.testing.assert_allclose(outcome.matches, under_caps(market, quotas, outcome.caps).matches, rtol=1e-7)
    for share in np.linspace(outcome.share + 1e-6, 1, 4):
        assert room(under_caps(market, quotas, share * before), quotas).min() < -1e-9


@each_case
def test_reduced_seats_is_the_smallest_cut_that_meets_the_quotas(shocks, goal):
    market, quotas = case(shocks, goal)
    outcome = rm.reduced_seats(market, quotas, CITIES)
    assert_is_equilibrium(outcome)
    assert outcome.quotas == quotas and room(outcome, quotas).min() > -1e-9
    assert not outcome.taxes.any() and outcome.welfare.revenue == 0
    urban = market.seats * market.regions.isin(CITIES)
    np.testing.assert_allclose(outcome.removed_seats, (1 - outcome.share) * urban)
    np.testing.assert_allclose(outcome.matches.sum() + outcome.vacant + outcome.removed_seats, market.seats)
    for share in np.linspace(outcome.share + 1e-6, 1, 4):
        assert (
            room(rm.equilibrium(market.replace(seats=market.seats - (1 - share) * urban)), quotas).min()
            < -1e-9
        )


def test_both_agree_with_cvxpy_at_the_restriction_found():
    market, quotas = case("nested", "regions")
    caps, cuts = rm.regional_caps(market, quotas, CITIES), rm.reduced_seats(market, quotas, CITIES)
    for outcome, restriction in ((caps, rm.Quotas(caps=caps.caps)), (cuts, rm.Quotas())):
        welfare, matches, _ = planner(outcome.market, restriction, dissimilarity=0.5)
        assert outcome.welfare.total == pytest.approx(welfare, abs=1e-6)
        np.testing.assert_allclose(outcome.matches, matches, atol=1e-4)


def test_table_1_cap_is_recovered_from_the_matches_it_brings():
    market, _ = rm.datasets.table_1()
    outcome = rm.regional_caps(market, rm.Quotas({"z2": 0.1745}), "z1")
    assert outcome.caps["z1"] == pytest.approx(0.5, abs=1e-3)
    assert outcome.taxes["z1"] == pytest.approx(3.8977, abs=1e-2)
    assert f"(a cap of {outcome.caps['z1']:.4g}).\nThat just meets the floor for 'z2'." in repr(outcome)


@both_policies
def test_floors_already_met_need_no_restriction(policy):
    market = town_and_country()
    outcome = policy(market, rm.Quotas({"c": 0.1}), CITIES)
    assert outcome.share == 1 and "hold with no" in repr(outcome)
    np.testing.assert_allclose(outcome.matches, rm.equilibrium(market).matches)


@both_policies
def test_an_unreachable_floor_reports_what_closing_the_regions_brings(policy):
    market, _ = rm.datasets.table_1()
    most = rm.equilibrium(market, {"z1": np.inf}).regional_matches["z2"]
    message = f"closing every program there: 'z2' then gets {most:.6g} matches against a floor of 0.199, "
    with pytest.raises(rm.InfeasibleError, match=message + f"{0.199 - most:.6g} short"):
        policy(market, rm.Quotas({"z2": 0.199}), ["z1"])
    assert policy(market, rm.Quotas({"z2": most * (1 - 1e-7)}), ["z1"]).share < 1e-4


@both_policies
def test_a_floor_on_a_capped_region_leaves_a_narrow_window(policy):
    market, quotas = rm.datasets.table_1()
    alone = policy(market, quotas, "z1")
    urban = alone.regional_matches["z1"]
    within = policy(market, rm.Quotas({**quotas.floors, "z1": urban * (1 - 1e-6)}), "z1")
    assert within.share == pytest.approx(alone.share)
    with pytest.raises(rm.InfeasibleError, match=r"nearest is keeping a share of .* That also misses"):
        policy(market, rm.Quotas({**quotas.floors, "z1": urban * 1.01}), "z1")


@both_policies
def test_a_floor_equal_to_its_cap(policy):
    market, quotas = rm.datasets.table_1()
    exact = policy(market, replace(quotas, caps=quotas.floors), "z1")
    assert exact.share == pytest.approx(policy(market, quotas, "z1").share)


def test_a_rural_cap_is_taxed_under_caps_but_defeats_a_seat_cut():
    market, quotas = case("logit", "regions")
    crowded = rm.regional_caps(market, quotas, CITIES).regional_matches["c"]
    quotas = replace(quotas, caps={"c": (quotas.floors["c"] + crowded) / 2})
    outcome = rm.regional_caps(market, quotas, CITIES)
    assert outcome.taxes["c"] == outcome.quota_taxes["c"] > 0 and outcome.binding["c"] == "cap"
    with pytest.raises(rm.InfeasibleError, match="cannot be met by cuts to seats in 'a' and 'b'"):
        rm.reduced_seats(market, quotas, CITIES)


def test_group_and_type_caps_keep_their_own_taxes():
    market, quotas = case("logit", "regions")
    quotas = rm.Quotas(quotas.floors, {"first": 0.3}, {"first": CITIES}, {"first": [0]})
    outcome = rm.regional_caps(market, quotas, "first")
    assert_is_equilibrium(outcome)
    assert outcome.caps.index.tolist() == CITIES and outcome.quota_taxes["first"] > 0
    assert outcome.type_taxes.loc[0, "a"] == pytest.approx(outcome.taxes["a"] + outcome.quota_taxes["first"])


def test_a_cap_on_one_of_two_cut_regions_can_hold_then_fail_then_hold():
    """Type 0 fills a's first program. Below a share of 2/3, b overflows into a's second."""
    surplus = [[20, -np.inf, -np.inf], [-np.inf, 10, 30]]
    market = rm.Market(surplus, [0.72, 2], [1, 10, 3], list("aab"), rm.Logit(0.5))
    outcome = rm.reduced_seats(market, rm.Quotas(caps={"a": 0.7}), ["a", "b"])
    assert outcome.share == pytest.approx(0.7, abs=1e-6)


def test_a_seat_cut_alone_can_meet_a_cap():
    market, quotas = rm.datasets.example_1()
    assert rm.reduced_seats(market, quotas, "z1").regional_matches["z1"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        (lambda share: [1e-4 - (share - 0.53) ** 2], 0.54),  # a hump between two brackets' ends
        (lambda share: [np.cos(10 * share)], 0.25 * np.pi),  # holds on two stretches
        (lambda share: [0.71 - share, (share - 0.72) * (share - 0.7)], 0.7),  # a second fails on the way
        (lambda share: [-0.1 - (share - 0.4) ** 2], 0.4),  # never holds: the nearest
    ],
)
def test_search_when_room_is_not_monotone(conditions, expected):
    assert loosest_share(lambda share: np.array(conditions(share)), monotone=False) == pytest.approx(expected)


def test_a_jump_is_not_passed_off_as_a_root():
    with pytest.raises(rm.ConvergenceError, match="just meets"):
        loosest_share(lambda share: np.array([1.0 if share < 0.3 else -1.0]), monotone=True)


@both_policies
@pytest.mark.parametrize(
    ("capped", "message"),
    [
        ([], "names no region"),
        (None, "names no region"),
        (["z11"], "Did you mean 'z1'"),
        ([["z1"]], "flat list"),
        ({"z1": 0.5}, "must only name the regions"),
        (np.array([True, False]), "holds True or False"),
    ],
)
def test_bad_regions(policy, capped, message):
    with pytest.raises(rm.InputError, match=message):
        policy(*rm.datasets.table_1(), capped)


@both_policies
def test_a_tuple_may_name_one_region(policy):
    market, quotas = rm.datasets.table_1()
    renamed = market.replace(regions=market.regions.map(lambda name: ("north", name)))
    outcome = policy(renamed, rm.Quotas({("north", "z2"): 0.18}), ("north", "z1"))
    assert outcome.share == pytest.approx(policy(market, quotas, ("z1",)).share)


def test_draws_are_refused_by_name():
    market, quotas = rm.datasets.table_1()
    with pytest.raises(rm.InputError, match="regional_caps needs Logit or NestedLogit"):
        rm.regional_caps(market.replace(shocks=rm.Draws.gumbel(market, 5)), quotas, "z1")
