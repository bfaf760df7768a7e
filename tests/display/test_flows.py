import pytest
from matplotlib.figure import Figure
from pytest import approx

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.comparison.capped_markets import small_comparison
from tests.display.scenes import charts, value

MARKET = rm.Market([[4, 0], [3, 1]], [60, 40], [80, 50], ["city", "countryside"], synthetic=True)
GOAL = rm.Quotas({"countryside": 35})


@pytest.mark.parametrize(
    ("cap", "policy"), [("Seat cuts", rm.reduced_seats), ("Regional caps", rm.regional_caps)]
)
def test_moves_are_the_differences_between_outcomes(cap, policy):
    panel, free = show.flow_panel(MARKET, GOAL).set(cap=cap), rm.equilibrium(MARKET)
    idle = [
        one.unmatched.sum() - free.unmatched.sum()
        for one in (policy(MARKET, GOAL, "city"), rm.optimal_taxes(MARKET, GOAL))
    ]
    gain = 35 - free.regional_matches["countryside"]
    assert panel.table["value"].xs("Net move", level="measure").to_dict() == approx(
        {
            f"{cap}: City → Countryside": gain,
            f"{cap}: City → No job": idle[0],
            "Subsidies: City → Countryside": gain + idle[1],
            "Subsidies: No job → Countryside": -idle[1],
        }
    )


def test_the_picture_counts_whole_people_who_add_up_and_recalls_them_when_pinned():
    def words(panel):
        return {mark.get("text") for mark in charts(panel)[0]["marks"]}

    panel = show.flow_panel(MARKET, GOAL)
    assert {"70", "24", "6", "39 (−31)", "35 (+11)", "26 (+20)", "11", "20"} <= words(panel)
    assert "put 11 more applicants in the countryside, and leave 20 more" in panel.message
    assert "12 (pinned 11)" in words(panel.pin().set(floor=36))
    shares = MARKET.replace(applicants=[0.6, 0.4], seats=[0.8, 0.5])
    assert "0.35 (+0.112)" in words(show.flow_panel(shares, rm.Quotas({"countryside": 0.35})))


def test_both_sides_draw_people_at_one_scale():
    for floor in (30, 48):
        panel = show.flow_panel(MARKET, GOAL).set(floor=floor)
        ribbons = [mark for one in charts(panel) for mark in one["marks"] if mark["is"] == "ribbon"]
        scales = [mark["at"][4] / mark["tip"][1][0][1] for mark in ribbons]
        assert len(scales) > 1 and scales == approx([scales[0]] * len(scales), rel=1e-3)


def test_floors_that_need_nothing_or_that_no_cut_meets_say_so():
    panel = show.flow_panel(MARKET, GOAL)
    assert panel.set(floor=10).message == "Seat cuts move nobody.\nSubsidies move nobody."
    assert panel.set(floor=49).message.startswith("Seat cuts cannot meet these floors.\nSubsidies put")


def test_a_comparison_has_a_place_for_regions_that_are_neither():
    comparison = small_comparison(urban="city")
    panel = show.flow_panel(comparison)
    assert value(panel, "Seat cuts: Other regions", "Count") == approx(
        comparison.regions.loc["town", "matches AC"]
    )
    assert value(panel, "Subsidies: No job", "Count") == approx(comparison.outcomes["OS"].unmatched.sum())
    with pytest.raises(rm.InputError, match="leave out quotas"):
        show.flow_panel(comparison, GOAL)


def test_the_still_goes_on_the_axes_given_and_raises_what_a_panel_would_show():
    ax = Figure((10, 3.4)).subplots()
    assert show.plot_flows(MARKET, GOAL, ax=ax) is ax
    assert [one.get_title() for one in ax.child_axes] == [
        one["title"] for one in charts(show.flow_panel(MARKET, GOAL))
    ]
    assert "synthetic" in ax.child_axes[0].get_title()
    with pytest.raises(rm.InfeasibleError):
        show.plot_flows(MARKET, rm.Quotas({"countryside": 60}), ax=ax)
    with pytest.raises(rm.InputError, match="floor"):
        show.plot_flows(MARKET, ax=ax)
