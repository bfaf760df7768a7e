import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm
from tests.benchmarks.markets import national_inputs, rural_floors
from tests.frictions.transfer_cases import FRONTIERS, assert_adds_up, random_market

ALPHA, GAMMA, APPLICANTS, SEATS = random_market(0)
REGIONS = ["city", "city", "town", "town", "hills", "coast"]
each_side = pytest.mark.parametrize("side", ["applicants", "programs"])


def regulate(frontier, quotas, side, **options):
    return rm.taxes_for_quotas(frontier, APPLICANTS, SEATS, REGIONS, quotas, paid_by=side, **options)


@each_side
@pytest.mark.parametrize(
    "quotas",
    [
        rm.Quotas(),
        rm.Quotas({"hills": 0.9 * SEATS[4], "town": 0.01}, {"city": 0.8}),
        rm.Quotas({"hills": 0.9 * SEATS[4]}, {"urban": 2, "city": 0.5}, {"urban": ["city", "town"]}),
        rm.Quotas({"local": 0.4}, {"hills": 0.5}, {"local": "hills"}, {"local": [0]}),
        rm.Quotas({"town": 1.0}, {"city": 0, "town": 1.0}),
    ],
)
def test_perfect_transfers_give_back_the_optimal_taxes(quotas, side):
    ours = regulate(rm.Frontier.transferable(ALPHA, GAMMA), quotas, side, scale=0.7)
    best = rm.optimal_taxes(rm.Market(ALPHA + GAMMA, APPLICANTS, SEATS, REGIONS, rm.Logit(0.7)), quotas)
    assert_allclose(ours.type_taxes, best.type_taxes, atol=1e-7)
    assert_allclose(ours.matches, best.matches, atol=1e-8)
    assert ours.welfare.total == pytest.approx(best.welfare.total)


@each_side
@pytest.mark.parametrize("name", FRONTIERS)
@pytest.mark.parametrize("scale", [1, 0.2])
def test_quotas_hold_with_complementary_slackness(name, side, scale):
    frontier = FRONTIERS[name](ALPHA, GAMMA - 1.5)
    # Bounds that some taxes are known to reach.
    known = {"city": 1.0, "hills": -0.5}
    reached = rm.wage_equilibrium(
        frontier, APPLICANTS, SEATS, REGIONS, taxes=known, paid_by=side, scale=scale
    )
    counts = reached.regional_matches
    quotas = rm.Quotas(
        {"hills": counts["hills"], "town": counts["town"] / 2}, {"city": counts["city"], "coast": 9}
    )
    outcome = regulate(frontier, quotas, side, scale=scale)
    assert outcome.taxes["city"] > 0 and outcome.taxes["hills"] <= 0
    assert outcome.taxes["town"] == outcome.taxes["coast"] == 0
    assert_allclose(outcome.matches, reached.matches, atol=1e-7)
    assert_adds_up(outcome, APPLICANTS, SEATS)


@each_side
def test_a_tax_comes_out_of_the_payers_utility_and_is_not_part_of_the_wage(side):
    outcome = regulate(FRONTIERS["progressive"](ALPHA, GAMMA), rm.Quotas(caps={"city": 0.5}), side)
    tax = outcome.taxes[REGIONS].to_numpy()
    moved = (ALPHA - tax, GAMMA) if side == "applicants" else (ALPHA, GAMMA - tax)
    by_hand = rm.wage_equilibrium(FRONTIERS["progressive"](*moved), APPLICANTS, SEATS)
    assert_allclose(outcome.wages, by_hand.wages, atol=1e-9)
    assert_allclose(outcome.net_wages, by_hand.net_wages, atol=1e-9)
    assert outcome.welfare.revenue == pytest.approx(by_hand.wage_tax_revenue + 0.5 * outcome.taxes["city"])


def test_under_a_flat_tax_a_subsidy_to_programs_is_taxed_on_its_way_to_applicants():
    frontier, quotas = FRONTIERS["flat"](ALPHA, GAMMA), rm.Quotas({"hills": 0.95 * SEATS[4]})
    direct, passed_on = (
        regulate(frontier, quotas, side).taxes["hills"] for side in ("applicants", "programs")
    )
    assert direct < 0 and direct == pytest.approx(0.6 * passed_on)


def test_under_fixed_wages_only_the_reluctant_side_can_be_moved():
    # Applicants would fill 1 / (1 + e) of the seats, and programs e² / (1 + e²) of them.
    def subsidy(floor, side):
        quotas = rm.Quotas({"rural": floor})
        frontier = rm.Frontier.fixed_wages(-1, 2)
        return -rm.taxes_for_quotas(frontier, [1], [1], ["rural"], quotas, paid_by=side).taxes["rural"]

    assert subsidy(0.5, "applicants") == pytest.approx(1)
    with pytest.raises(
        rm.InfeasibleError, match=r"No subsidy to programs.*'rural' gets only 0.268941.*'applicants'"
    ):
        subsidy(0.5, "programs")
    with pytest.raises(rm.InfeasibleError, match=r"No subsidy to applicants.*only 0.880797.*floor of 0.9"):
        subsidy(0.9, "applicants")


@pytest.mark.parametrize("name", ["fixed", "exponential"])
def test_rival_floors_that_programs_will_not_fill_are_all_named(name):
    # Even with applicants to spare, programs leave many of these seats vacant.
    quotas = rm.Quotas({"hills": 0.99 * SEATS[4], "coast": 0.99 * SEATS[5]})
    with pytest.raises(rm.InfeasibleError, match=r"'hills' gets only.*'coast' gets only"):
        regulate(FRONTIERS[name](ALPHA, -1), quotas, "applicants")


def test_a_floor_beyond_any_subsidy_can_be_met_by_capping_the_rival_region():
    # Programs fill their seats gladly. With the city at its cap c, the village gets (1 − c) / 2.
    def regulated(cap):
        frontier, quotas = rm.Frontier.fixed_wages([[3, 0]], 30), rm.Quotas({"village": 0.3}, {"city": cap})
        return rm.taxes_for_quotas(frontier, [1], [1, 1], ["city", "village"], quotas, paid_by="programs")

    with pytest.raises(rm.InfeasibleError, match=r"only 0.25 matches.*cap other regions more tightly"):
        regulated(0.5)
    assert regulated(0.3).regional_matches["village"] == pytest.approx(0.35)


def test_a_little_pass_through_is_enough_for_a_large_enough_subsidy():
    frontier, quotas = rm.Frontier.flat_tax(-3, 0, 0.99999), rm.Quotas({"rural": 0.5})
    outcome = rm.taxes_for_quotas(frontier, [1], [1], ["rural"], quotas, paid_by="programs")
    assert outcome.taxes["rural"] == pytest.approx(-3e5)


def test_a_tax_must_first_use_up_the_queue():
    outcome = rm.taxes_for_quotas(
        rm.Frontier.fixed_wages(40, 2),
        [1],
        [1],
        ["city"],
        rm.Quotas(caps={"city": 0.5}),
        paid_by="applicants",
    )
    assert outcome.taxes["city"] == pytest.approx(40)


def test_fifteen_floors_in_a_national_market_under_fixed_wages():
    surplus, *inputs = national_inputs()
    floors = rural_floors(rm.Market(surplus, *inputs))
    outcome = rm.taxes_for_quotas(
        rm.Frontier.fixed_wages(surplus - 1, 1), *inputs, rm.Quotas(floors), paid_by="applicants"
    )
    assert_allclose(outcome.regional_matches[list(floors)], list(floors.values()), rtol=1e-9)
    assert set(outcome.taxes.index[outcome.taxes != 0]) == set(floors) and outcome.taxes.max() == 0


def test_bad_requests_are_explained():
    frontier = FRONTIERS["flat"](ALPHA, GAMMA)
    with pytest.raises(rm.InputError, match="'applicants' or 'programs'"):
        regulate(frontier, None, "doctors")
    with pytest.raises(rm.InputError, match="paid_by is None"):
        rm.wage_equilibrium(frontier, APPLICANTS, SEATS, REGIONS, taxes={"city": 1})
    with pytest.raises(rm.InputError, match="Did you mean 'hills'"):
        regulate(frontier, rm.Quotas({"hill": 0.1}), "programs")
    with pytest.raises(rm.InfeasibleError, match="add seats"):
        regulate(frontier, rm.Quotas({"hills": 5}), "programs")
    with pytest.raises(rm.InfeasibleError, match="Floors cannot be met"):
        regulate(
            frontier.translated(np.where(np.arange(6) == 4, -np.inf, 0 * ALPHA)),
            rm.Quotas({"hills": 0.1}),
            "programs",
        )
