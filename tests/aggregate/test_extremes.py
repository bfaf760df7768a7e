import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import linear_sum_assignment

import regmatch_lib as rm

EXAMPLE, QUOTAS = rm.datasets.example_1()


def test_a_large_surplus_fills_the_short_side():
    outcome = rm.equilibrium(rm.Market([[40]], [2], [1]))
    assert outcome.matches.iloc[0, 0] == approx(1)
    assert outcome.vacant[0] == approx(np.exp(-40), rel=1e-6, abs=0)


def test_surplus_in_the_thousands_gives_the_diagonal_and_an_even_split():
    outcome = rm.equilibrium(rm.Market([[2000, 1000], [1000, 2000]], [1, 1], [1, 1]))
    assert_allclose(outcome.matches, np.eye(2), atol=1e-12)
    assert_allclose(outcome.U, [[1000, 500], [500, 1000]])


@pytest.mark.parametrize("surplus", [20, 60, 3000])
def test_the_split_of_a_balanced_market_has_its_closed_form(surplus):
    # As many are single on each side, so u / σ = v / τ.
    market = rm.Market([[surplus]], [5], [5], shocks=rm.Logit(applicant_scale=1, program_scale=3))
    welfare = rm.equilibrium(market).welfare
    assert welfare.programs == approx(3 * welfare.applicants, rel=1e-8)


@pytest.mark.parametrize("scale", [0.02, 1e-3])
def test_the_split_does_not_depend_on_which_side_is_the_rows(scale):
    one = rm.equilibrium(EXAMPLE.replace(shocks=rm.Logit(scale)))
    other = rm.equilibrium(
        rm.Market(EXAMPLE.surplus.T, EXAMPLE.seats, EXAMPLE.applicants, shocks=rm.Logit(scale))
    )
    assert_allclose(one.U, other.V.T, atol=1e-7)


def test_a_small_scale_gives_the_optimal_assignment():
    surplus = np.random.default_rng(0).uniform(1000, 5000, (30, 30))
    outcome = rm.equilibrium(rm.Market(surplus, np.ones(30), np.ones(30), shocks=rm.Logit(1e-3)))
    assert outcome.welfare.total == approx(surplus[linear_sum_assignment(-surplus)].sum())
    assert outcome.matches.to_numpy()[linear_sum_assignment(-surplus)] == approx(1)


def test_the_split_of_a_large_assignment_does_not_depend_on_the_order():
    rng = np.random.default_rng(1)
    surplus, order, ones = rng.uniform(size=(60, 60)), rng.permutation(60), np.ones(60)
    one, other = (
        rm.equilibrium(rm.Market(table, ones, ones, shocks=rm.Logit(1e-5)))
        for table in (surplus, surplus[order].T)
    )
    assert_allclose(one.applicant_utility[order], other.program_utility, rtol=0, atol=1e-11)


@pytest.mark.parametrize("mass", [1e-6, 1e9])
@pytest.mark.parametrize("unit", [1e-3, 2500])
def test_units_do_not_matter(mass, unit):
    market = rm.Market(
        EXAMPLE.surplus * unit,
        EXAMPLE.applicants * mass,
        EXAMPLE.seats * mass,
        EXAMPLE.regions,
        rm.Logit(unit),
    )
    best = rm.optimal_taxes(market, rm.Quotas(caps={"z1": 0.5 * mass}))
    assert best.taxes["z1"] / unit == approx(0.582506, abs=1e-6)
    assert best.welfare.total / mass / unit == approx(3.609621, abs=1e-6)


def test_forbidden_pairs_and_empty_types_never_match():
    outcome = rm.equilibrium(rm.Market([[0, -np.inf, 1], [1, 2, 3]], [2, 0], [2, 4, 0]))
    assert_allclose(outcome.matches, [[1, 0, 0], [0, 0, 0]])
    assert_allclose(outcome.U, [[0, -np.inf, -np.inf], [-np.inf] * 3], atol=1e-12)
    assert outcome.welfare.total == approx(4 * np.log(2))


@pytest.mark.parametrize("market", [rm.Market([[1]], [0], [3]), rm.Market([[-np.inf]], [2], [3])])
def test_a_market_where_nobody_can_match(market):
    outcome = rm.optimal_taxes(market, rm.Quotas(caps={"all": 0}))
    assert (outcome.vacant[0], outcome.taxes["all"], outcome.welfare.total, outcome.match_rate) == (
        3,
        0,
        0,
        0,
    )


def test_a_cap_of_zero_is_the_market_without_the_region():
    closed = rm.optimal_taxes(EXAMPLE, rm.Quotas(caps={"z1": 0}))
    assert closed.taxes.tolist() == [np.inf, 0]
    assert closed.welfare.total == approx(rm.equilibrium(EXAMPLE.replace(seats=[0, 0, 0.4])).welfare.total)
    assert_allclose(rm.equilibrium(EXAMPLE, closed.taxes).matches, closed.matches)


@pytest.mark.parametrize(
    ("level", "binds"), [(1e-100, "cap"), (0.2, "cap"), (0.39, "floor"), (0.4 - 1e-8, "floor")]
)
def test_a_floor_equal_to_its_cap(level, binds):
    best = rm.optimal_taxes(EXAMPLE, rm.Quotas({"z2": level}, {"z2": level}))
    assert best.regional_matches["z2"] == approx(level, rel=1e-10, abs=0)
    assert best.binding.to_dict() == {"z2": binds}


def test_a_floor_in_a_region_that_nobody_wants():
    market = rm.Market([[1, -3000]], [2], [1, 1], ["city", "island"])
    best = rm.optimal_taxes(market, rm.Quotas({"island": 0.5}))
    assert best.taxes["island"] == approx(-3000 - np.log(0.5 / best.unmatched[0]))
