import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import regmatch_lib as rm

SHOCKS = pytest.mark.parametrize("shocks", [rm.Logit(), rm.NestedLogit(0.5)])


def remote(never):
    return rm.Market([[2, never], [1, never]], [5, 5], [6, 4], ["a", "b"])


@pytest.mark.parametrize("never", [-999, -9999, -1e9])
def test_a_floor_that_needs_a_huge_subsidy(never):
    assert rm.optimal_taxes(remote(never), rm.Quotas({"b": 2})).matches.iloc[0, 1] == approx(
        0.902828, abs=1e-5
    )


@pytest.mark.parametrize("never", [-1e15, -1e32, -1e308])
def test_a_floor_that_needs_a_subsidy_beyond_rounding(never):
    with pytest.raises(rm.ConvergenceError, match=r"rounding hides their tastes\. Forbid a pair with -inf"):
        rm.optimal_taxes(remote(never), rm.Quotas({"b": 2}))


@SHOCKS
@pytest.mark.parametrize("huge", [1e9, 1e15, 1e32])
def test_a_bonus_that_forces_one_pair_leaves_the_rest_exact(huge, shocks):
    found, mild = (
        rm.equilibrium(rm.Market([[bonus, 1], [2, 3]], [1, 1], [2, 2], ["a", "b"], shocks))
        for bonus in (huge, 200)
    )
    assert_allclose(found.matches, mild.matches, atol=1e-6)
    assert_allclose(found.V[0], mild.V[0], atol=1e-6)
    assert_allclose(found.U.loc[1], mild.U.loc[1], atol=1e-6)


@pytest.mark.parametrize("huge", [1e15, 1e32])
def test_a_bonus_or_subsidy_that_would_hide_a_choice_is_refused(huge):
    with pytest.raises(rm.ConvergenceError, match="rounding hides"):
        rm.equilibrium(rm.Market([[huge + 1, huge], [2, 3]], [1, 1], [2, 2]))
    with pytest.raises(rm.InputError, match="rounding would hide the surplus"):
        rm.equilibrium(rm.Market([[1]], [2], [1]), {"all": -huge})


def test_a_number_that_only_blurs_the_rest_gives_the_answer_with_a_warning():
    def two_pairs(bonus, shocks):
        return rm.equilibrium(rm.Market([[bonus + 1, bonus], [2, 3]], [1, 1], [2, 2], ["a", "b"], shocks))

    draws = rm.Draws.gumbel(rm.Market([[1, 0], [2, 3]], [1, 1], [2, 2]), 5)
    for solve in (
        lambda huge: two_pairs(huge, rm.Logit()),
        lambda huge: two_pairs(huge, rm.NestedLogit(0.5)),
        lambda huge: two_pairs(huge, draws),
        lambda huge: rm.optimal_taxes(remote(-huge), rm.Quotas({"b": 2})),
        lambda huge: rm.equilibrium(rm.Market([[1, 2]], [1], [2, 2]), {"all": -huge}),
    ):
        with pytest.warns(rm.RegmatchWarning, match="rounding blurs the others by up to 0"):
            found = solve(1e12)
        assert_allclose(found.matches, solve(500).matches, atol=1e-3)


@SHOCKS
@pytest.mark.parametrize("huge", [9999, 1e32, 1e308])
def test_a_huge_tax_closes_a_region_and_excuses_no_error(huge, shocks, monkeypatch):
    market = remote(1).replace(shocks=shocks)
    closed, taxed = (rm.equilibrium(market, {"b": tax}) for tax in (np.inf, huge))
    assert_allclose(taxed.matches, closed.matches, atol=1e-12)
    assert taxed.welfare.total == approx(closed.welfare.total)

    solve = rm.aggregate._logit._solve_tight
    monkeypatch.setattr(rm.aggregate._logit, "_solve_tight", lambda market, *rest: solve(other, *rest))
    other = remote(-np.inf).replace(surplus=[[2.001, -np.inf], [1, -np.inf]])._arrays
    with pytest.raises(rm.ConvergenceError):
        rm.equilibrium(market, {"b": huge})


@pytest.mark.parametrize("huge", [1e15, 1e32, 1e308])
def test_unlimited_seats(huge):
    market = rm.Market([[1, 0], [2, 3]], [1, 1], [huge, huge], ["a", "b"])
    # Everybody matches, and the odds of b are exp((Φ_b − Φ_a − w) / 2).
    best = rm.optimal_taxes(market, rm.Quotas(caps={"b": 0.5}))
    odds = np.exp((np.array([-1, 1]) - best.taxes["b"]) / 2)
    assert (odds / (1 + odds)).sum() == approx(0.5, abs=1e-8)


@SHOCKS
@pytest.mark.parametrize("kind", ["floors", "caps"])
@pytest.mark.parametrize("others", [{}, {"city": 5}])
def test_a_quota_at_todays_matches_takes_no_tax(kind, others, shocks):
    market = rm.Market([[3, 2, 1], [1, 6, 0]], [5, 5], [4, 4, 2], ["city", "city", "rural"], shocks)
    today = rm.optimal_taxes(market, rm.Quotas(caps=others)).regional_matches["rural"]
    bounds = {"floors": {}, "caps": dict(others)}
    bounds[kind]["rural"] = today
    assert rm.optimal_taxes(market, rm.Quotas(**bounds)).taxes["rural"] == 0
    assert rm.regional_caps(market, rm.Quotas(**bounds), "city").taxes["rural"] == 0


def test_a_floor_on_every_seat_is_met_if_they_fill_by_themselves():
    market = rm.Market([[90, 1]], [10], [4, 9], ["a", "b"])
    best = rm.optimal_taxes(market, rm.Quotas({"a": 4, "b": 5.9}))
    assert best.taxes["a"] == 0 and best.regional_matches.tolist() == approx([4, 5.9])


def test_a_tiny_cap_in_a_market_with_hardly_a_single():
    market = rm.Market([[-17, 68, 65]], [10], [10, 10, 10], ["a", "b", "a"])
    best = rm.optimal_taxes(market, rm.Quotas(caps={"b": 1e-5}))
    # The 1e-5 who go to b leave as many seats empty in the last program, and μ² = μ_x0 μ_0y exp(Φ − w).
    assert best.taxes["b"] == approx(3 + np.log(100 / 1e-5) - np.log(1e-10 / (10 - 1e-5)), abs=1e-4)


def test_a_floor_when_only_empty_types_are_allowed():
    with pytest.raises(rm.InfeasibleError, match="at most 0 matches"):
        rm.optimal_taxes(
            rm.Market([[-np.inf] * 2, [1, 1]], [10, 0], [10, 10], ["a", "b"]), rm.Quotas({"a": 1})
        )
