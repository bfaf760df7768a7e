from itertools import permutations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import regmatch_lib as rm
from regmatch_lib._core import lp


def check(result, surplus, regions=None, **outside):
    outcome = result.assignment, result.applicant_payoffs, result.seat_payoffs
    return rm.blocking_pairs_with_transfers(*outcome, surplus, regions, result.type_taxes, **outside)


def tiny_market(seed):
    """Odd seeds have whole numbers, and so ties."""
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, 5), random.integers(2, 5)
    values = random.normal(0.5, 2, (rows + 1, columns + 1))
    values = values.round() if seed % 2 else values
    surplus = np.where(random.random((rows, columns)) < 0.15, -np.inf, values[1:, 1:])
    floors = random.integers(0, 2, 2) + (random.random(2) < 0.15)
    quotas = rm.Quotas(dict(enumerate(floors)), dict(enumerate(floors + random.integers(0, 3, 2))))
    outside = {"applicant_outside": values[1:, 0] // 2, "seat_outside": values[0, 1:] // 2}
    return surplus, np.arange(columns) % 2, quotas, outside


def brute_force(surplus, regions, quotas, outside):
    gains = surplus - outside["applicant_outside"][:, None] - outside["seat_outside"]
    best = -np.inf
    for seats in set(permutations([*range(len(regions)), *[-1] * len(surplus)], len(surplus))):
        pairs = [(applicant, seat) for applicant, seat in enumerate(seats) if seat >= 0]
        filled = [regions[seat] for _, seat in pairs]
        if all(quotas.floors[region] <= filled.count(region) <= quotas.caps[region] for region in (0, 1)):
            best = max(best, sum(gains[pair] for pair in pairs))
    return best + sum(side.sum() for side in outside.values())


def test_example_1():
    a, b, delta, epsilon = 5, 2, 1, 0.5
    surplus = pd.DataFrame([[a, delta], [b, -epsilon]], ["i1", "i2"], ["j1", "j2"])
    regions, floor = {"j2": "z2", "j1": "z1"}, rm.Quotas(floors={"z2": 1})
    free = rm.optimal_assignment(surplus, regions)
    assert (free.assignment, free.total_surplus) == ({"i1": "j1", "i2": None}, a)
    assert rm.optimal_assignment(surplus[["j2"]]).total_surplus == delta
    best = rm.optimal_assignment(surplus, regions, floor)
    assert (best.assignment, best.total_surplus) == ({"i1": "j1", "i2": "j2"}, a - epsilon)
    assert best.taxes.to_dict() == pytest.approx({"z1": 0, "z2": -epsilon})
    assert best.applicant_payoffs.tolist() == pytest.approx([a - b, 0])
    assert best.welfare.revenue == pytest.approx(-epsilon)
    assert "Optimal assignment: 2 of 2 applicants match" in repr(best)


@pytest.mark.parametrize("seed", range(80))
def test_agrees_with_brute_force(seed):
    surplus, regions, quotas, outside = tiny_market(seed)
    best = brute_force(surplus, regions, quotas, outside)
    if best == -np.inf:
        with pytest.raises(rm.InfeasibleError, match="Floors cannot be met"):
            rm.optimal_assignment(surplus, regions, quotas, **outside)
        return
    result = rm.optimal_assignment(surplus, regions, quotas, **outside)
    assert result.total_surplus == pytest.approx(best) == result.welfare.total
    assert check(result, surplus, regions, **outside).empty


@pytest.mark.parametrize("seed", range(12))
def test_reports_the_smallest_taxes_and_then_the_lowest_payoffs_for_seats(seed):
    surplus = np.random.default_rng(seed).normal(1, 2, (6, 6)).round(seed % 3)
    regions = np.arange(6) // 2
    result = rm.optimal_assignment(surplus, regions, rm.Quotas({0: 2, 1: 1}, {1: 1, 2: 1}))
    u, v, w = cp.Variable((6, 1), nonneg=True), cp.Variable(6, nonneg=True), cp.Variable(3)
    dual = [
        u + (v + w[regions])[None, :] >= surplus,
        w[0] <= 0,
        w[2] >= 0,
        cp.sum(u) + cp.sum(v) + w @ [2, 1, 1] <= result.total_surplus + 1e-9,
    ]
    smallest = cp.Problem(cp.Minimize(cp.norm1(w)), dual).solve(cp.HIGHS)
    lowest = cp.Problem(cp.Minimize(cp.sum(v)), [*dual, cp.norm1(w) <= smallest + 1e-9]).solve(cp.HIGHS)
    assert (result.taxes.abs().sum(), result.seat_payoffs.sum()) == pytest.approx(
        (smallest, lowest), abs=1e-5
    )


@pytest.mark.parametrize("kind", ["random", "assortative", "equal", "huge", "tiny", "one giant"])
def test_agrees_with_the_hungarian_method(kind):
    random = np.random.default_rng(0).random((60, 45))
    surplus = {
        "assortative": np.outer(random[:, 0], random[0]),
        "equal": np.ones((60, 45)),
        "huge": random * 1e30,
        "tiny": random * 1e-30,
        "one giant": np.where(random == random.max(), 1e7, random),
    }.get(kind, random)
    best = surplus[linear_sum_assignment(surplus, maximize=True)].sum()
    assert rm.optimal_assignment(surplus).total_surplus == pytest.approx(best, rel=1e-12, abs=0)


@pytest.mark.parametrize(("place", "bonus"), [((3, 4), 1e12), ((3, 4), 1e15), ((slice(None), 4), 1e9)])
def test_a_vast_bonus_leaves_the_other_matches_optimal(place, bonus):
    surplus, extra = np.random.default_rng(0).random((60, 45)), np.zeros((60, 45))
    extra[place] = 1
    expected = dict(zip(*linear_sum_assignment(surplus + 100 * extra, maximize=True)))
    assert rm.optimal_assignment(surplus + bonus * extra).assignment == dict.fromkeys(range(60)) | expected
    with pytest.raises(rm.ConvergenceError, match="orders of magnitude"):
        rm.optimal_assignment(surplus + 1e30 * extra)


def test_a_vast_bonus_that_blurs_a_close_choice_warns():
    with pytest.warns(rm.RegmatchWarning, match="rounding blurs"):
        found = rm.optimal_assignment([[1e12 + 1, 1e12 + 2], [1, 2.002], [0.3, 0.7]])
    assert found.assignment == {0: 0, 1: 1, 2: None}


def test_a_vast_payoff_hides_no_other_blocking_pair():
    found = rm.blocking_pairs_with_transfers({0: 0}, [1e12, 0], [0, 0], [[1e12, 0], [0, 0.5]])
    assert found.to_numpy().tolist() == [[1, 1, "blocks", 0.5]]


def test_surplus_that_equals_the_outside_options_but_for_rounding():
    applicants, seats = np.random.default_rng(0).normal(size=(2, 12))
    surplus = (applicants[:, None] + seats) * 10 / 3 * 0.3
    result = rm.optimal_assignment(
        surplus, None, rm.Quotas({"all": 5}), applicant_outside=applicants, seat_outside=seats
    )
    assert result.total_surplus == pytest.approx(applicants.sum() + seats.sum())


def test_a_floor_may_need_a_subsidy_far_above_any_surplus():
    # Filling the last seat moves everybody down a chain.
    size = 30
    surplus = np.where(np.eye(size, k=-1), 1.0, np.where(np.eye(size), 0.0, -np.inf))
    result = rm.optimal_assignment(
        surplus, [*["town"] * (size - 1), "far"], rm.Quotas({"far": 1, "town": size - 1})
    )
    assert result.total_surplus == 0 and result.taxes["far"] == pytest.approx(1 - size)
    forced = rm.optimal_assignment([[1, 1], [1e-3, -1e9], [-1e9, -1e9]], ["a", "a"], rm.Quotas({"a": 2}))
    assert forced.assignment == {0: 1, 1: 0, 2: None}
    assert (
        rm.optimal_assignment([[1, -1e9], [-1e9, -1e9]], None, rm.Quotas({"all": 2})).total_surplus == 1 - 1e9
    )


def test_nobody_to_match():
    for surplus in ([[-1.0, -2.0]], [[-np.inf]], [[0]]):
        result = rm.optimal_assignment(surplus, seat_outside=1)
        assert result.assignment == {0: None} and result.total_surplus == len(surplus[0])
    for applicants, seats in [(0, 2), (2, 0), (0, 0)]:
        people = rm.draw_individuals(rm.Market([[1]], [applicants], [seats]))
        assert rm.optimal_assignment(people, quotas=rm.Quotas(caps={"all": 1})).match_rate == 0
        assert people.deferred_acceptance(rm.equilibrium(people.market)).match_rate == 0


@pytest.mark.parametrize("seed", range(4))
def test_drawn_individuals_give_what_their_whole_table_gives(seed):
    surplus = [[2, 1, -1, 0], [1, -np.inf, 0, 1], [0, 0, 0, 0]]
    people = rm.draw_individuals(rm.Market(surplus, [12, 9, 0], [8, 5, 9, 0], list("abcc")), seed=seed)
    types, programs = people.applicants["type"], people.seats["program"]
    table = (
        people.market.surplus.loc[types, programs].to_numpy() + people.applicant_shocks[programs].to_numpy()
    )
    table += people.seat_shocks[types].to_numpy().T
    outside = {"applicant_outside": people.applicants["outside"], "seat_outside": people.seats["outside"]}
    bounds = {
        "floors": {"c": 7.2, "local": 3},
        "caps": {"ab": 6.9},
        "groups": {"ab": ["a", "b"], "local": ["c"]},
    }
    quick = rm.optimal_assignment(people, quotas=rm.Quotas(**bounds, types={"local": [0]}))
    quotas = rm.Quotas(**bounds, types={"local": range(12)})
    slow = rm.optimal_assignment(table, people.seats["region"], quotas, **outside)
    assert quick.total_surplus == pytest.approx(slow.total_surplus)
    assert quick.quota_taxes.abs().sum() == pytest.approx(slow.quota_taxes.abs().sum())
    assert quick.regional_matches["c"] >= 8 and quick.regional_matches[["a", "b"]].sum() <= 6
    assert check(quick, people).empty
    assert people.value(quick, rm.equilibrium(people.market)).welfare.total == pytest.approx(
        quick.total_surplus
    )


def test_large_markets_approach_the_aggregate_equilibrium():
    surplus = [[5, 3, 2], [0, 4, 1], [4, 2, 3], [-1, 2, 2]]
    market = rm.Market(surplus, [80] * 4, [100] * 3)
    outcome = rm.equilibrium(market)
    averages = outcome.matches.sum().sum(), outcome.welfare.applicants / 320, outcome.welfare.programs / 300
    assert averages == pytest.approx((283.1316, 2.383354, 2.937178), rel=1e-6)
    people = rm.draw_individuals(market.replace(applicants=[1600] * 4, seats=[2000] * 3))
    stable = rm.optimal_assignment(people)
    assert stable.match_rate == pytest.approx(outcome.match_rate, abs=0.01)
    assert stable.total_surplus / 20 == pytest.approx(outcome.welfare.total, rel=0.015)
    assert people.deferred_acceptance(outcome).welfare.total < stable.total_surplus


@pytest.mark.parametrize("seed", range(8))
def test_deferred_acceptance_at_the_wage_offers_gives_the_stable_outcome(seed):
    random = np.random.default_rng(seed)
    likes, yields = random.normal(size=(2, 7, 6))
    regions, outside = np.arange(6) % 2, random.normal(size=7)
    stable = rm.optimal_assignment(
        likes + yields, regions, rm.Quotas({0: 3}, {1: 1}), applicant_outside=outside
    )
    wages = stable.wage_offers(likes)
    wants, needs = likes + wages, yields - wages - stable.taxes[regions].to_numpy()
    # Somebody indifferent to a match lists it.
    lists = wants.where(wants.ge(outside - 1e-9, axis=0)), needs.where(needs >= -1e-9)
    assert rm.deferred_acceptance(*lists, 1).assignment == stable.assignment
    for applicant, seat in stable.assignment.items():
        if seat is not None:
            assert wants.loc[applicant, seat] == pytest.approx(stable.applicant_payoffs[applicant])
            assert needs.loc[applicant, seat] == pytest.approx(stable.seat_payoffs[seat])


def test_checker_finds_each_kind_of_fault():
    surplus = pd.DataFrame([[5, 1], [2, -1]], ["ann", "bo"], ["city", "farm"])

    def faults(applicant_payoffs, seat_payoffs, taxes=None):
        found = rm.blocking_pairs_with_transfers(
            {"ann": "city"}, applicant_payoffs, seat_payoffs, surplus, ["c", "f"], taxes
        )
        return found.to_numpy().tolist()

    assert faults([3, 0], [2, 0]) == []
    assert faults([4, 0], [1, 0]) == [["bo", "city", "blocks", 1]]
    assert faults([3, 0], [2, 0], {"f": -1.5}) == [["bo", "farm", "blocks", 0.5]]
    assert faults([3, 0], [4, 1]) == [
        ["ann", "city", "does not add up", 2],
        [None, "farm", "does not add up", 1],
    ]
    assert faults([2, -0.5], [3, 0]) == [["bo", None, "below outside option", 0.5]]


def test_an_unfinished_solve_is_never_returned(monkeypatch):
    monkeypatch.setattr(lp, "_WORTH_ADDING", 1e3)
    with pytest.raises(rm.ConvergenceError, match="failed its check"):
        rm.optimal_assignment(np.random.default_rng(0).random((30, 30)))


def test_quotas_that_cross_may_have_no_supporting_taxes():
    groups = {"ab": ["a", "b"], "bc": ["b", "c"], "ac": ["a", "c"]}
    with pytest.raises(rm.InputError, match="splits people"):
        rm.optimal_assignment(
            np.ones((3, 3)), list("abc"), rm.Quotas(caps=dict.fromkeys(groups, 1), groups=groups)
        )


@pytest.mark.parametrize(
    ("quotas", "message"),
    [
        (rm.Quotas({"b": 1e30}), "but it has 1 seats"),
        (rm.Quotas({"b": 2}), "the floor for 'b' is 2 but it has 1 seats"),
        (rm.Quotas({"a": 2, "b": 1}), "the floors for 'a' and 'b' fall 1 short"),
        (rm.Quotas({"a": 2}, {"both": 1}, {"both": ["a", "b"]}), "given the cap on 'both'.*raise the caps"),
        (rm.Quotas({"a": 1.2}, {"a": 1.8}), "No whole number"),
    ],
)
def test_impossible_floors_are_explained(quotas, message):
    with pytest.raises(rm.InfeasibleError, match=message):
        rm.optimal_assignment(np.ones((2, 3)), list("aab"), quotas)


def test_bad_input_is_named():
    market = rm.Market([[1]], [2], [2])
    for arguments, message in [
        (([[1, np.nan]],), "applicant 0 and seat 1 is NaN"),
        (([[1e308]],), "too large"),
        ((market,), "draw_individuals"),
        ((rm.draw_individuals(market), rm.Quotas()), "quotas="),
        ((rm.draw_individuals(market), ["a", "b"]), "their own regions"),
    ]:
        with pytest.raises(rm.InputError, match=message):
            rm.optimal_assignment(*arguments)
