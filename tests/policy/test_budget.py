import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize

import regmatch_lib as rm
from regmatch_lib.policy import _budget
from tests.policy.cases import CITIES, assert_is_equilibrium, case, each_case, room, town_and_country


@each_case
def test_meets_quotas_and_budget_and_lies_between_optimal_taxes_and_caps(shocks, goal):
    market, quotas = case(shocks, goal)
    efficient = rm.optimal_taxes(market, quotas)
    outcome = rm.budget_balanced(market, quotas, starts=2)
    assert_is_equilibrium(outcome)
    assert outcome.quotas == quotas and room(outcome, quotas).min() > -1e-9
    assert outcome.welfare.revenue == pytest.approx(max(efficient.welfare.revenue, 0), abs=1e-9)
    assert outcome.welfare_bound == pytest.approx(efficient.welfare.total)
    caps = rm.regional_caps(market, quotas, CITIES)
    assert caps.welfare.total < outcome.welfare.total <= efficient.welfare.total


@pytest.mark.parametrize(
    ("shocks", "goal"), [("nested", "groups"), ("unequal scales", "types"), ("logit", "caps")]
)
def test_agrees_with_a_general_optimiser_that_uses_no_derivatives_of_ours(shocks, goal):
    market, quotas = case(shocks, goal)
    quotas = rm.Quotas(
        {name: 1.1 * floor for name, floor in quotas.floors.items()}, *[*vars(quotas).values()][1:]
    )
    seen = {}

    def measured(rates):
        if (key := rates.tobytes()) not in seen:
            taxes = np.tile(rates[:4], (4, 1))
            taxes[:2, 3] += rates[4:].sum()
            outcome = rm.equilibrium(market, taxes)
            seen[key] = np.r_[outcome.welfare.total, outcome.welfare.revenue, room(outcome, quotas)]
        return seen[key]

    theirs = minimize(
        lambda rates: -measured(rates)[0],
        np.zeros(4 + (goal == "types")),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda rates: measured(rates)[1:]},
        options={"ftol": 1e-9, "eps": 1e-6},
    )
    ours = rm.budget_balanced(market, quotas, starts=1)
    assert ours.budget_value > 0
    assert ours.welfare.total == pytest.approx(-theirs.fun, abs=1e-6)
    np.testing.assert_allclose(ours.taxes, theirs.x[:4], atol=5e-3)


def test_two_regions_by_hand():
    """The floor and the budget both bind, which fixes the two taxes."""
    market, quotas = rm.datasets.table_1()

    def under(tax):
        taxed = market.replace(surplus=market.surplus - tax * (market.regions == "z1"))
        return rm.optimal_taxes(taxed, quotas)

    tax = brentq(lambda tax: tax * under(tax).regional_matches["z1"] + under(tax).welfare.revenue, 0, 1)
    np.testing.assert_allclose(
        rm.budget_balanced(market, quotas).taxes, [tax, under(tax).taxes["z2"]], atol=1e-8
    )


def test_budget_value_is_the_slope_of_welfare_in_the_budget():
    market, quotas = case("logit", "regions")
    low, middle, high = (rm.budget_balanced(market, quotas, budget=0.2 + step) for step in (-1e-4, 0, 1e-4))
    assert middle.welfare.revenue == pytest.approx(-0.2) and middle.budget == 0.2
    assert middle.budget_value == pytest.approx((high.welfare.total - low.welfare.total) / 2e-4, rel=1e-4)
    assert "overrun the budget of 0.2" in repr(middle) and "only local optimum" in repr(middle)


@pytest.mark.parametrize("budget", [5, np.inf])
def test_an_ample_budget_gives_the_optimal_taxes(budget):
    market, quotas = case("logit", "groups")
    outcome = rm.budget_balanced(market, quotas, budget=budget)
    pd.testing.assert_series_equal(outcome.quota_taxes, rm.optimal_taxes(market, quotas).quota_taxes)
    assert outcome.budget_value == 0 and "no policy does better" in repr(outcome)


@pytest.mark.parametrize("nudge", [0, 1e-9, 1e-4])
def test_the_better_of_two_local_optima_is_returned(nudge):
    """The nudges show that finding both does not hang on rounding."""
    surplus = np.array([[5, 0, 1], [0, 5, 5]]) + nudge
    market = rm.Market(surplus, [4, 2], [3, 4, 1], list("abc"), rm.Logit(0.1))
    outcome = rm.budget_balanced(market, rm.Quotas({"b": 3.3}))
    assert len(outcome.local_optima) == 2 and outcome.local_optima[0] > outcome.local_optima[1] + 1
    assert outcome.welfare.total == pytest.approx(outcome.local_optima[0])
    assert "best of 2 local optima" in repr(outcome)


def test_a_full_region_pays_at_almost_no_cost():
    """The budget's price is then tiny while revenue curves sharply."""
    surplus = [
        [3.48, 1.39, 3.92, 3.00, 3.78, 2.66],
        [-3.79, -3.11, 0.57, 0.39, 5.94, 6.00],
        [4.82, -0.65, 3.58, -0.59, -0.32, 2.37],
    ]
    market = rm.Market(
        surplus, [1.77, 1.71, 1.82], [1.02, 3.0, 0.66, 1.3, 0.8, 0.23], list("cddbab"), rm.Logit(0.3)
    )
    quotas = rm.Quotas({"d": 1.912})
    outcome = rm.budget_balanced(market, quotas, starts=1)
    assert_is_equilibrium(outcome)
    assert 0 < outcome.budget_value < 1e-4 and outcome.welfare.revenue == pytest.approx(0, abs=1e-9)
    assert outcome.welfare.total == pytest.approx(outcome.welfare_bound, abs=1e-4)


def test_an_unreachable_budget_reports_the_smallest_deficit_that_works():
    market, quotas = rm.datasets.figure_2()[1], rm.Quotas({"z2": 0.47, "z3": 0.47})
    with pytest.raises(rm.InfeasibleError, match=r"smallest deficit found that meets them is 1\.01649"):
        rm.budget_balanced(market, quotas, starts=2)
    assert rm.budget_balanced(market, quotas, budget=1.0165, starts=1).welfare.revenue == pytest.approx(
        -1.0165
    )
    with pytest.raises(rm.InfeasibleError, match=r"within a budget of 1\.0164"):
        rm.budget_balanced(market, quotas, budget=1.0164, starts=1)


def test_one_region_has_nobody_else_to_tax():
    market = rm.Market([[1.0]], [1], [1])
    with pytest.raises(rm.InfeasibleError, match="smallest deficit"):
        rm.budget_balanced(market, rm.Quotas({"all": 0.8}))


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_taxes_do_not_depend_on_the_units_of_people_or_surplus(unit):
    market, quotas = case("logit", "regions")
    scaled = market.replace(
        surplus=market.surplus / unit,
        applicants=market.applicants * unit,
        seats=market.seats * unit,
        shocks=rm.Logit(1 / unit),
    )
    floors = rm.Quotas({name: floor * unit for name, floor in quotas.floors.items()})
    expected = rm.budget_balanced(market, quotas, starts=1).taxes
    np.testing.assert_allclose(rm.budget_balanced(scaled, floors, starts=1).taxes * unit, expected, atol=1e-7)


def test_closed_regions_empty_types_and_redundant_quotas():
    market = town_and_country()
    surplus = market.surplus.copy()
    surplus.loc[1, 4] = -np.inf
    market = market.replace(surplus=surplus, applicants=[1, 1.2, 0, 1], seats=[0.8, 0, 0.6, 0.9, 1, 0.8, 1.2])
    quotas = rm.Quotas(
        floors={"d": 0.9, "first": 0.4, "rest": 0.5},
        caps={"b": 0, "d": 0.9},
        groups={"first": ["d"], "rest": ["d"]},
        types={"first": [0], "rest": [1, 2, 3]},
    )
    outcome = rm.budget_balanced(market, quotas, starts=2)
    assert_is_equilibrium(outcome)
    assert outcome.taxes["b"] == np.inf and outcome.budget_value > 0
    assert outcome.welfare.revenue == pytest.approx(0, abs=1e-9)
    assert outcome.quota_table.loc[["d", "first", "rest"], "matches"].tolist() == pytest.approx(
        [0.9, 0.4, 0.5]
    )


def test_running_out_of_steps_is_an_error(monkeypatch):
    monkeypatch.setattr(_budget, "MAX_STEPS", 1)
    with pytest.raises(rm.ConvergenceError, match="No start led to an optimum"):
        rm.budget_balanced(*rm.datasets.table_1())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": -1}, "budget, the deficit allowed, is -1"),
        ({"budget": np.nan}, "must be a number, zero or more"),
        ({"starts": 0}, "starts is 0"),
        ({"seed": 1.5}, "seed is 1.5"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(rm.InputError, match=message):
        rm.budget_balanced(*rm.datasets.table_1(), **options)
