import numpy as np
import pandas as pd
import pytest
from pytest import approx

import regmatch_lib as rm
from tests.comparison.capped_markets import class_fit, class_years, small_comparison


def test_intervals_span_the_comparisons_at_the_draws():
    fit, comparison = class_fit(), class_years()[2018]
    draws = fit.draw(3, seed=4)
    redone = [
        rm.compare_policies(
            fit.market(2018, coefficients=row["surplus"]),
            fit.data.year(2018).true_seats,
            rural=comparison.rural,
            money_per_util=[1 / row["applicants", "salary"], -1 / row["programs", "salary"]],
        )
        for _, row in draws.iterrows()
    ]
    intervals = rm.policy_intervals(comparison, fit, draws=draws)
    gain, bill = intervals.table.loc["cost of the instrument"], intervals.table.loc["subsidy bill"]
    assert gain["low"] == approx(min(one.loss["loss (low)"].iloc[0] for one in redone))
    assert gain["high"] == approx(max(one.loss["loss (high)"].iloc[0] for one in redone))
    assert gain["estimate"] == approx(comparison.loss.iloc[0][["loss (low)", "loss (high)"]].mean())
    assert bill["high"] == approx(max(-one.table.loc["revenue (low)", "OS"] for one in redone))
    most = pd.concat([one.regions["subsidy (high)"] for one in redone], axis=1).max(axis=1)
    assert intervals.subsidies["high"].to_dict() == approx(most[comparison.rural].to_dict())
    assert "synthetic" in repr(intervals)
    assert "holds about 50%. Take 39 or more." in intervals.notes[-1]


def test_the_ends_are_the_ranks_that_leave_the_asked_chance_outside():
    fit, comparison = class_fit(), class_years()[2017].in_utility()
    draws, true_seats = fit.draw(9), fit.data.year(2017).true_seats
    markets = [fit.market(2017, coefficients=row["surplus"]) for _, row in draws.iterrows()]
    losses = sorted(
        rm.equilibrium(market.replace(seats=true_seats)).welfare.total - rm.equilibrium(market).welfare.total
        for market in markets
    )
    # A tenth draw is as likely to fall in any of the ten gaps, and six lie between the second and the eighth.
    intervals = rm.policy_intervals(comparison, fit, draws=draws, level=0.6)
    assert intervals.table.loc["whole loss", ["low", "high"]].tolist() == approx([losses[1], losses[7]])
    assert "too few" not in repr(rm.policy_intervals(comparison, fit, draws=draws, level=0.8))


def test_the_salary_coefficient_widens_intervals_in_yen_and_a_lower_level_narrows_them():
    def width(comparison, **options):
        row = rm.policy_intervals(comparison, class_fit(), draws=20, **options).table.loc["whole loss"]
        return (row["high"] - row["low"]) / row["estimate"]

    comparison = class_years()[2017]
    assert width(comparison) > max(width(comparison.in_utility()), width(comparison, level=0.5)) > 0


def test_draws_with_no_answer_widen_the_interval_and_are_counted():
    fit = class_fit()
    draws = fit.draw(4)
    draws.loc[0, ("applicants", "salary")] = -1.0
    intervals = rm.policy_intervals(class_years()[2017], fit, draws=draws)
    assert intervals.table.loc["cost of the instrument", ["low", "high"]].tolist() == [-np.inf, np.inf]
    assert intervals.table.loc["subsidy bill", ["low", "high"]].tolist() == [0, np.inf]
    assert "In 1 of the draws a salary coefficient has the wrong sign." in intervals.notes

    draws.loc[1, ("surplus", "urban_hospital")] = -15.0
    draws.loc[1, ("surplus", "constant")] += 6
    harder = rm.compare_years(fit, years=2017, floors=1.3)[2017].in_utility()
    assert (
        "In 1 of the draws no subsidy meets the floors."
        in rm.policy_intervals(harder, fit, draws=draws).notes
    )


def test_a_users_own_fitted_surplus_gives_intervals_that_shrink_with_the_data():
    def width(size):
        capped = small_comparison(size).outcomes["AC"]
        market, true_seats = capped.market, small_comparison(size).outcomes["NC"].market.seats
        covariates = {"constant": market.surplus * 0 + 1, "appeal": market.surplus}
        fit = rm.fit_surplus(
            capped.matches, market.applicants, market.seats, covariates, regions=market.regions
        )
        comparison = rm.compare_policies(fit.market(), true_seats, money_per_util=2)
        intervals = rm.policy_intervals(comparison, fit, draws=40)
        assert "taken as exact" in repr(intervals)
        row = intervals.table.loc["subsidy per match"]
        assert row["low"] < row["estimate"] < row["high"]
        return row["high"] - row["low"]

    assert width(10) / width(1000) == approx(10, rel=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "level is 95, but must lie strictly between 0 and 1"),
        ({"draws": 1}, "draws is 1, but must be a whole number, 2 or more"),
        ({"draws": pd.DataFrame({"a": [1, 2]})}, r"draws has no column \('surplus', 'constant'\)"),
        ({"comparison": small_comparison()}, "not one that this fit estimated"),
        ({"comparison": {}}, r"compare_years\(fit\)\[year\]"),
        ({"fit": "estimates"}, "must come from estimate_preferences or fit_surplus"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(rm.InputError, match=message):
        rm.policy_intervals(**{"comparison": class_years()[2017], "fit": class_fit()} | options)


def test_a_comparison_with_no_fit_asks_for_one():
    fit = class_fit()
    comparison = rm.compare_policies(fit.market(2017), fit.data.year(2017).true_seats)
    with pytest.raises(rm.InputError, match="Pass fit=, the result of estimate_preferences or fit_surplus"):
        comparison.intervals()
    expected = rm.policy_intervals(comparison, fit, draws=2).table
    assert comparison.intervals(fit, draws=2).table.equals(expected)
