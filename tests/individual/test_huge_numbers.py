"""Stand-ins for "never" and "must be placed", against every matching added up in exact arithmetic."""

from collections import Counter
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm

SURPLUS = [[-1, -2], [-2, -9]]
LOW = [-999, -9999, -1e9, -1e15, -1e32, -1e308, -np.inf]


@pytest.mark.parametrize("low", LOW)
@pytest.mark.parametrize("side", ["applicant_outside", "seat_outside"])
def test_everybody_is_placed_as_well_as_can_be(side, low):
    best = rm.optimal_assignment(SURPLUS, **{side: low})
    assert (best.assignment, best.total_surplus) == ({0: 1, 1: 0}, -4)
    assert best.welfare.total == pytest.approx(-4)
    payoffs = best.applicant_payoffs, best.seat_payoffs
    assert rm.blocking_pairs_with_transfers(best, *payoffs, SURPLUS, **{side: low}).empty
    assert np.isfinite(best.wage_offers(np.zeros((2, 2)))).all(axis=None)


def test_those_who_must_be_placed_but_cannot_are_named():
    with pytest.raises(rm.InfeasibleError, match="leaves out at least 1 of them, such as the applicant 1"):
        rm.optimal_assignment([[1, 2], [-np.inf, -np.inf]], applicant_outside=-np.inf)


def exact_worth(partners, surplus, outside, regions, cap):
    seats = [seat for seat in partners if seat is not None]
    if len(set(seats)) < len(seats) or Counter(regions[seats])[0] > cap:
        return None
    terms = [outside[0][i] if j is None else surplus[i, j] for i, j in enumerate(partners)]
    terms += np.delete(outside[1], seats).tolist()
    return sum(map(Fraction, terms)) if np.isfinite(terms).all() else None


def assignment_trial(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 5, 2)
    surplus = rng.normal(0, 3, shape).round(rng.choice([0, 3]))
    surplus[rng.random(shape) < rng.choice([0, 0.3])] = rng.choice(LOW)
    surplus[rng.random(shape) < rng.choice([0, 0, 0, 0.4])] += rng.choice([1e9, 1e15])
    low = rng.choice(LOW, 2)
    outside = [np.where(rng.random(n) < rng.choice([0, 0.5, 1]), low[rng.integers(2)], 0.0) for n in shape]
    regions, cap = np.r_[0, rng.integers(2, size=shape[1] - 1)], rng.choice([1, 9, 1e32])
    worths = (
        exact_worth(partners, surplus, outside, regions, cap)
        for partners in product([None, *range(shape[1])], repeat=shape[0])
    )
    most = max((worth for worth in worths if worth is not None), default=None)
    try:
        options = {"applicant_outside": outside[0], "seat_outside": outside[1]}
        best = rm.optimal_assignment(surplus, regions, rm.Quotas(caps={0: cap}), **options)
    except rm.InfeasibleError:
        assert most is None
        return "infeasible"
    except rm.ConvergenceError:
        return "refused"
    assert most - exact_worth(list(best.assignment.values()), surplus, outside, regions, cap) < 1e-5
    return "solved"


def test_any_mix_of_huge_numbers_is_right_or_refused():
    assert Counter(map(assignment_trial, range(120)))["solved"] > 90


@pytest.mark.parametrize("low", LOW[:-2])
def test_as_many_as_possible_are_placed(low):
    surplus = np.random.default_rng(0).normal(-5, 1, (9, 6))
    quotas, regions = rm.Quotas(caps={"a": 2}), list("aaabbb")
    mild, best = (
        rm.optimal_assignment(surplus, regions, quotas, applicant_outside=value, seat_outside=value)
        for value in (-100, low)
    )
    assert best.assignment == mild.assignment and best.applicant_payoffs.min() == low


def test_huge_payoffs_do_not_hide_a_blocking_pair():
    def faults(huge):
        payoffs = [huge - 1, huge - 9], [-huge, -huge]
        return rm.blocking_pairs_with_transfers({0: 0, 1: 1}, *payoffs, SURPLUS, seat_outside=-huge)

    assert faults(1e10)["amount"].tolist() == [7]
    with pytest.warns(rm.RegmatchWarning, match="cannot be told from rounding"):
        faults(1e32)


MARKET = rm.Market([[2, 0.5, 1], [1, 0, -1]], [5, 5], [6, 4, 3], ["a", "b", "b"])
DRAWS = rm.Draws.normal(MARKET, 20)


@pytest.mark.parametrize("low", LOW[:-1])
def test_draws_with_stand_ins(low):
    def matches(never, outside, seats):
        tastes = DRAWS.applicants.copy()
        tastes[1, :, -1] = outside
        surplus = [[2, never, 1], [1, 0, -1]]
        market = MARKET.replace(surplus=surplus, seats=[6, 4, seats], shocks=rm.Draws(tastes, DRAWS.programs))
        return rm.optimal_taxes(market, rm.Quotas({"b": 1}, {"a": 3, "b": seats})).matches

    assert_allclose(matches(low, low, -low), matches(-np.inf, -100, 500), atol=1e-9)


def test_draws_refuse_a_floor_that_needs_a_stand_in():
    market = MARKET.replace(surplus=[[2, -1e32, -1e32], [1, -1e32, -1e32]], shocks=DRAWS)
    with pytest.raises(rm.ConvergenceError):
        rm.optimal_taxes(market, rm.Quotas({"b": 2}))


def test_draws_put_no_tax_on_todays_matches():
    market = MARKET.replace(shocks=DRAWS)
    today = rm.equilibrium(market).regional_matches
    assert not rm.optimal_taxes(market, rm.Quotas(today, today)).taxes.any()
