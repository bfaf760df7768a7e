"""One floor on the rural total, and flexible DA at today's caps, in the model that values welfare."""

import pytest
from pytest import approx

import regmatch_lib as rm
from regmatch_lib import display as show

MARKET = rm.Market(
    [[5, 1, 0, 1], [4, 0, 1, 0]], [90, 80], [30, 30, 50, 50], ["city", "city", "north", "south"]
)
RURAL = ["north", "south"]


def compared(true_seats=(60, 40, 50, 50), **options):
    return rm.compare_policies(MARKET, list(true_seats), rural=RURAL, **options)


def test_one_floor_is_a_quota_on_the_group_and_costs_less():
    total, each = compared(floors="total"), compared()
    floor = rm.equilibrium(MARKET).regional_matches[RURAL].sum()
    best = rm.optimal_taxes(total.outcomes["NC"].market, rm.Quotas({"both": floor}, groups={"both": RURAL}))
    assert total.floors.tolist() == approx([floor])
    assert (
        total.regions["subsidy (low)"].tolist() == approx((-best.taxes).tolist()) and best.taxes["north"] < 0
    )
    assert total.table.loc["floors missed"].tolist() == [0, 1, 0]
    assert 0 < total.loss.loc["cost of the goal", "utility"] < each.loss.loc["cost of the goal", "utility"]


def test_a_simulation_takes_the_floors_from_the_comparison_or_from_its_own_argument():
    one = compared(floors="total").simulate(caps="today", replications=3)
    other = rm.simulate_policies(compared(), floors="total", caps="today", replications=3)
    assert one.table.equals(other.table)
    rural = one.replications["rural matches"].unstack("policy")
    short = one.replications["matches short of floors"].unstack("policy")
    assert short["NC"].tolist() == (rural["AC"] - rural["NC"]).clip(lower=0).tolist() and short["NC"].any()


def test_flexible_da_keeps_to_todays_seats():
    table = compared().simulate(caps="today", replications=3).table
    assert table.loc["urban matches", "FDA"] == 60 < table.loc["urban matches", "NC"]


def test_caps_that_never_bind_gain_exactly_what_no_caps_gain():
    """The paper's rule would differ here, by what it borrows from the seat cuts' lists."""
    market = MARKET.replace(seats=[30, 300, 50, 50])
    simulation = rm.compare_policies(market, [60, 300, 50, 50], rural=RURAL).simulate(
        caps="today", replications=3
    )
    gains = simulation.table.loc["gain over AC (low)"]
    assert gains["FDA"] == approx(gains["NC"])
    assert simulation.at_cut(0).table.loc["gain over AC (low)", "FDA"] != approx(gains["NC"], rel=0.01)


def test_safe_subsidies_and_the_dashboard_follow_the_one_floor():
    comparison = compared(floors="total")
    safe = rm.safe_subsidies(comparison, probability=0.8, replications=12, checks=12)
    assert len(safe.regions) == 1 and safe.outcome.taxes[RURAL].nunique() == 1
    assert safe.regions["subsidy OS"].tolist() == approx([comparison.regions.loc["north", "subsidy (low)"]])
    assert (
        f"cost {-comparison.outcomes['OS'].welfare.revenue:.3g} " in show.policy_dashboard(comparison).message
    )


def test_an_unknown_rule_is_refused():
    with pytest.raises(rm.InputError, match="caps"):
        compared().simulate(caps="total")
