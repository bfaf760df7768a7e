import asyncio

import pytest
from pytest import approx

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib._core.summary import number
from regmatch_lib.comparison._what_if import WhatIf
from tests.benchmarks.markets import national_inputs
from tests.comparison.capped_markets import capped_market, class_years, small_comparison
from tests.display.scenes import chart, charts, frame, value

WAITING = "follows when you let go"


def _short(value):
    return number(value, 3)


def bill(comparison):
    return f"cost {_short(-comparison.table.loc[['revenue (low)', 'revenue (high)'], 'OS'].mean())} "


def test_it_opens_on_the_comparison_and_follows_the_floors():
    panel = show.policy_dashboard(small_comparison())
    assert (
        f"welfare of {_short(small_comparison().loss['utility'].iloc[2])} utility units, and miss no floor"
        in panel.message
    )
    assert bill(small_comparison()) in panel.message
    picture = panel.png
    assert bill(small_comparison(floors=1.2)) in panel.set(floors=120).message
    assert "miss 2 floors" in panel.message and panel.png != picture


def test_the_cut_runs_from_the_true_seats_through_the_actual_ones():
    market, true_seats = capped_market()
    what_if = WhatIf(small_comparison(urban="city"))
    assert what_if.actual_cut == approx(0.4)
    assert what_if.seats(0) == approx(true_seats.to_numpy())
    assert what_if.seats(0.4) == approx(market.seats.to_numpy())
    assert [what_if.seats(cut)[:2].sum() for cut in (0.1, 0.7)] == approx([90, 30])
    assert (
        "of 0 utility units, and miss 2 floors"
        in show.policy_dashboard(small_comparison()).set(cut=0).message
    )


def test_regional_caps_keep_the_cuts_totals_and_let_demand_share_them():
    market, true_seats = capped_market()
    comparison = small_comparison(urban="city")
    panel = show.policy_dashboard(comparison).set(cut=70)
    caps = rm.optimal_taxes(market.replace(seats=true_seats), rm.Quotas(caps={"city": 30}))
    cuts = rm.equilibrium(market.replace(seats=[15, 15, 30, 25, 25, 30]))
    losses = [comparison.outcomes["NC"].welfare.total - one.welfare.total for one in (cuts, caps)]
    assert [value(panel, name, "Welfare lost") for name in ("Seat cuts", "Regional caps")] == approx(losses)
    assert losses[0] > losses[1]


def test_regions_are_picked_by_name_and_prefectures_by_any_name():
    assert show.policy_dashboard(class_years()[2017]).set(region="秋田県").controls["region"].value == "Akita"
    with pytest.raises(rm.InputError, match="Did you mean 'north'"):
        show.policy_dashboard(small_comparison()).set(region="nort")


def test_the_budget_is_in_the_comparisons_money():
    comparison = small_comparison(money_per_util=10)
    best, free = comparison.outcomes["OS"], comparison.outcomes["NC"]
    loss = 10 * (free.welfare.total - rm.budget_balanced(best.market, best.quotas, budget=5).welfare.total)
    panel = show.policy_dashboard(comparison)
    assert f"the loss is {_short(loss)} money units." in panel.set(budget=50, map="within budget").message
    assert "is enough" in panel.set(budget=panel.controls["budget"].max).message


def test_a_single_floor_is_kept_while_others_move_and_can_be_given_back():
    panel = show.policy_dashboard(small_comparison())
    opening = panel.message
    assert panel.set(region="town").message == opening and panel.controls["floor"].value == 0
    assert bill(small_comparison(floors={"town": 28})) in panel.set(floor=28).message
    assert panel.set(region="north", floors=110).message.endswith("Own floors: town 28.")
    assert panel.controls["floor"].value == round(1.1 * small_comparison().floors["north"])
    assert panel.set(region="town", floor=0, floors=100).message == opening


def test_the_slow_policy_waits_until_a_slider_rests():
    async def drag():
        panel = show.policy_dashboard(small_comparison())
        panel.controls["cut"].value = 10
        assert WAITING not in panel.message
        panel.controls["floors"].value = 105
        assert WAITING in panel.message and bill(small_comparison(floors=1.05)) in panel.message
        await asyncio.sleep(0.4)
        return panel.message

    assert "Within a budget of 0" in asyncio.run(drag())


def test_impossible_floors_show_their_reason_on_the_national_map():
    comparison = class_years()[2017]
    panel = show.policy_dashboard(comparison)
    assert "prefectures" in panel.message and "synthetic" in panel.figure.axes[0].get_title()
    assert "Floors cannot be met" in panel.set(floors=200).message
    assert isinstance(panel.error, rm.InfeasibleError)
    assert bill(comparison) in panel.set(floors=100).message and panel.error is None


def test_long_names_and_large_sums_fit_the_picture():
    market, true_seats = capped_market()
    renamed = market.replace(regions=market.regions + " of the <$1 to $2> prefecture")
    comparison = rm.compare_policies(renamed, true_seats, money_per_util=2000)
    bars, _, losses, _ = show.policy_dashboard(comparison).figure.axes
    assert (bars.get_tightbbox().p0 >= 0).all()
    whole = f"{comparison.loss.loc['whole loss', 'loss (low)'] / 1000:.0f}k"
    assert whole in [text.get_text() for text in losses.texts]


def test_losses_share_one_labelled_axis_at_every_cut():
    panel, lengths = show.policy_dashboard(class_years()[2017]), []
    for cut in (20, 45, 80):
        losses = chart(panel.set(cut=cut), "Welfare lost")
        bar = next(mark for mark in losses["marks"] if mark.get("colour") == "#D55E00")
        lengths.append(bar["at"][2] / losses["x"][1] / value(panel, "Seat cuts", "Welfare lost"))
        assert losses["label"] == "million yen a month" and len(losses["ticks"]) > 2
    assert lengths == approx([lengths[0]] * 3, rel=1e-3)


def test_reset_gives_back_single_floors_too():
    panel = show.policy_dashboard(small_comparison())
    opening = frame(panel)
    assert frame(panel.set(region="town", floor=28, cut=10, budget=2).reset()) == opening


@pytest.mark.parametrize("count", [12, 130])
def test_many_regions_outside_japan_get_a_grid_that_holds_every_rural_one(count):
    market = rm.Market(*national_inputs(5, 2 * count, count))
    comparison = rm.compare_policies(market, 1.2 * market.seats, floors=1.02)
    panel = show.policy_dashboard(comparison)
    tiles = [mark for mark in charts(panel)[0]["marks"] if "pick" in mark]
    assert len(tiles) == min(count, 100) and set(comparison.rural) <= {mark["tip"][0] for mark in tiles}
    region = comparison.rural[-1]
    assert value(panel, region, "Subsidy per match") == approx(
        comparison.regions.loc[region, "subsidy (low)"]
    )
    panel._act(None, {"act": "pick", "choice": tiles[-1]["pick"]}, None)
    assert panel.controls["region"].value == tiles[-1]["tip"][0]


def test_it_needs_a_comparison():
    with pytest.raises(rm.InputError, match="compare_policies"):
        show.policy_dashboard(capped_market()[0])


def test_a_floor_on_the_total_gives_no_region_a_floor_of_its_own():
    comparison = small_comparison(floors="total")
    panel = show.policy_dashboard(comparison)
    assert bill(comparison) in panel.message and panel.message.count("meet the rural total") == 2
    assert "Floor" not in panel.table.index.get_level_values("measure")
    assert "Its floor (matches)" not in dict(frame(panel)["setting"])
    with pytest.raises(rm.InputError, match="no region has its own"):
        panel.set(floor=20)
    raised = 1.1 * comparison.floors.sum()
    assert "miss the rural total" in panel.set(floors=110).message and not panel.report_parameters
    assert sum(value(panel, name, "With subsidies") for name in comparison.rural) == approx(raised)
    flows = show.flow_panel(comparison).set(floors=110)
    assert value(flows, "Subsidies: Countryside", "Count") == approx(raised)
