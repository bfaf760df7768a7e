"""What each panel draws and says, against markets solved without the library."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.comparison import mean_rate
from tests.comparison.capped_markets import class_years, small_comparison
from tests.display.by_hand import (
    BLUE,
    FLOOR,
    FREE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    PURPLE,
    RED,
    SKY,
    bars,
    colour,
    columns,
    least,
    line,
    lost,
    market,
    solved,
    within,
    words,
)
from tests.display.scenes import chart, charts, texts, value
from tests.residency.preference_cases import class_data, class_fit

BEST = solved(floor=18)


def assert_bars(panel, title, expected):
    """`expected` is {name: (length, colour)}, from the top down, in the browser's scene and in the still."""
    drawn = chart(panel, title)
    boxes = [mark for mark in drawn["marks"] if mark["is"] == "box" and mark.get("colour", "text") != "text"]
    lengths, colours = (list(part) for part in zip(*expected.values()))
    assert [mark["tip"][0] for mark in drawn["marks"] if "tip" in mark] == list(expected)
    assert [mark["tip"][1][0][1] or 0 for mark in drawn["marks"] if "tip" in mark] == approx(
        lengths, rel=2e-4, abs=1e-6
    )
    # A broken bar is two boxes, of which the second ends between the axis and the plot's edge.
    ends = {box["at"][1]: box for box in boxes}.values()
    axis = drawn["x"][1] / 1.2
    for box, length in zip(ends, lengths, strict=True):
        end = box["at"][2]
        assert end == approx(length, rel=2e-4, abs=1e-6) or axis < abs(end) < abs(length)
    assert [box["colour"] for box in ends] == colours
    ax = next(one for one in panel.figure.axes if one.get_title() == drawn["title"])
    painted = [(width, fill) for width, _, fill in bars(ax) if fill != "#222222"]
    assert painted == [(box["at"][2] - box["at"][0], box["colour"]) for box in boxes]


def assert_market_charts(panel, one):
    assert_bars(panel, "Tax (+)", {"city": (one.taxes[0], RED), "north": (one.taxes[1], BLUE)})
    assert_bars(panel, "Matches", {"city": (one.matches[0], SKY), "north": (one.matches[1], SKY)})
    gains = {"Applicants": one.applicants - FREE.applicants, "Programs": one.programs - FREE.programs}
    gains["Government"] = one.revenue
    assert_bars(panel, "Who gains", {name: (gain, GREY) for name, gain in gains.items()})


def test_the_quota_panel_taxes_a_cap_and_subsidises_a_floor():
    panel, one = show.quota_panel(market(), FLOOR).set({"cap city": 60}), solved(floor=18, cap=60)
    assert one.taxes[0] > 0 > one.taxes[1]
    assert_market_charts(panel, one)
    assert_bars(panel, "Welfare lost", {"Optimal taxes": (lost(one), BLUE)})
    assert panel.message == (
        f"Binding: cap on city, floor on north. Welfare is {one.welfare:.4g}, "
        f"which is {lost(one):.3g} less than with no quotas."
    )
    limits = [(mark["text"], mark["at"][0]) for mark in chart(panel, "Matches")["marks"] if "size" in mark]
    assert limits == [("◂", 60), ("▸", 18)]
    facts = ("city", "Seats"), ("city", "Cap"), ("north", "Floor"), ("Optimal taxes", "Welfare")
    assert [value(panel, *fact) for fact in facts] == approx([80, 60, 18, one.welfare])


def test_a_picked_region_among_many_is_told_its_own_tax_or_subsidy():
    # Ten applicants and eight regions of ten seats, with nothing to gain. One region is held at 2 or 0.5.
    many = rm.Market([[0] * 8], [10], [10] * 8, list("abcdefgh"))
    for quota, held, word, fill in (("floors", 2, "subsidy", BLUE), ("caps", 0.5, "tax", RED)):
        other = brentq(lambda one, held=held: one**2 - (10 - held - 7 * one) * (10 - one), 0, 2)
        tax = -np.log(held**2 / ((10 - held - 7 * other) * (10 - held)))
        panel = show.quota_panel(many, rm.Quotas(**{quota: {"c": held}}))
        assert panel.message.endswith(f"c has {held} matches and a {word} of {abs(tax):.4g}.")
        tiles = chart(panel, "Tax (+)")["marks"][:32:4]
        assert [tile["colour"] for tile in tiles] == ["text", "text", fill, *["text"] * 5]
        assert value(panel, "c", "Tax") == approx(tax)


def test_the_tax_panel_judges_taxes_set_by_hand():
    panel = show.tax_panel(market(), rm.Quotas(floors={"north": 18}, caps={"city": 67}))
    assert FREE.matches[0] > 67 > BEST.matches[0]
    assert panel.message == (
        "Quotas missed: 'north' under the floor; 'city' over the cap. "
        f"Welfare is {FREE.welfare:.4g}, but does not count."
    )
    one = solved(taxes=(0.5, -0.8))
    assert panel.set({"tax city": 0.5, "tax north": -0.8}).message == (
        f"Quotas met. Welfare is {one.welfare:.4g}, which is {BEST.welfare - one.welfare:.3g} short of the "
        "optimum."
    )
    assert_market_charts(panel, one)
    assert_bars(
        panel, "Welfare lost", {"Your taxes": (lost(one), GREEN), "Optimal taxes": (lost(BEST), BLUE)}
    )


def test_the_policy_panel_gives_each_policy_its_own_figures_and_colour():
    panel = show.policy_panel(market(), rm.Quotas(floors={"north": 17}), "city", budget=2).set(floor=18)
    policies = {
        "No regulation": (FREE, GREY),
        "Optimal taxes": (BEST, BLUE),
        "Regional caps": (least("cap"), ORANGE),
        "Within a budget": (within(2), GREEN),
        "Seat cuts": (least("city"), RED),
    }
    order = [text for text in texts(chart(panel, "Welfare lost")) if text in policies]
    assert sorted(order) == sorted(policies)
    for title, measure in {
        "Welfare lost": lost,
        "Taxes less subsidies": lambda one: one.revenue,
        "Matches in the capped": lambda one: one.matches[0],
        "Without a job": lambda one: one.idle,
    }.items():
        assert_bars(panel, title, {name: (measure(policies[name][0]), policies[name][1]) for name in order})
    ratios = "".join(f" {name}: {lost(policies[name][0]) / lost(BEST):.2f} times that." for name in order[2:])
    assert panel.message == (
        f"Left alone, the market is {18 - FREE.matches[1]:.3g} matches short of the floors. "
        f"Optimal taxes lose {lost(BEST):.3g}.{ratios}"
    )


def test_the_budget_panel_shows_who_pays_for_the_floor():
    panel, one = show.budget_panel(market(), FLOOR, budget=2), within(2)
    assert panel.message == (
        f"The optimal taxes would run a deficit of {-BEST.revenue:.4g}. Within the budget the floors lose "
        f"{lost(one):.3g}, of which {BEST.welfare - one.welfare:.3g} is due to the budget."
    )
    left, right = panel.figure.axes
    assert columns(right) == (approx(one.taxes, rel=1e-4), [RED, BLUE])
    assert list(line(right, "Optimal taxes").get_ydata()) == approx(BEST.taxes)
    point = line(left, "Within a budget")
    assert point.get_xydata()[0] == approx([18, lost(one)], rel=1e-4) and point.get_color() == GREEN
    assert panel.set(budget=20).message == (
        f"The budget covers the optimal taxes' deficit of {-BEST.revenue:.4g}. "
        f"The floors lose {lost(BEST):.3g}."
    )


def comparison():
    """The city's 80 seats are cut to 60, and a unit of utility is worth 3."""
    return rm.compare_policies(
        market(60), true_seats=[80, 50], rural=["north"], floors={"north": 16}, money_per_util=3
    )


def test_the_dashboard_prices_every_policy_at_the_sliders_setting():
    panel = show.policy_dashboard(comparison()).set(floors=125, cut=20, budget=6)
    best, cut, budgeted = solved(floor=20), solved(city=64), within(2, floor=20)
    policies = {
        "No caps": (FREE, GREY),
        "Seat cuts": (cut, RED),
        "Regional caps": (solved(cap=64), ORANGE),
        "Subsidies": (best, BLUE),
        "Within a budget": (budgeted, GREEN),
    }
    assert_bars(
        panel, "Welfare lost", {name: (3 * lost(one), fill) for name, (one, fill) in policies.items()}
    )
    short = {name: (20 - one.matches[1], fill) for name, (one, fill) in policies.items()}
    assert_bars(panel, "Matches short", short)
    for name, (one, _) in policies.items():
        told = [value(panel, name, measure) for measure in ("Without a job", "Subsidies less taxes")]
        assert told == approx([one.idle, -3 * one.revenue], rel=1e-4, abs=1e-6)
    unit = panel.table.loc[("No caps", "Welfare lost"), "unit"]
    assert panel.message == (
        f"Seat cuts lose welfare of {3 * lost(cut):.3g} {unit}, and miss 1 floor. Subsidies in 1 region meet "
        f"every floor. They cost {-3 * best.revenue:.3g} to pay, and lose {3 * lost(best):.3g}.\n"
        f"Within a budget of 6, taxes in 1 region pay for the rest, and the loss is {3 * lost(budgeted):.3g} "
        f"{unit}."
    )
    assert_bars(panel, "Matches with subsidies", {"city": (best.matches[0], SKY), "north": (20, SKY)})
    facts = [value(panel, "north", measure) for measure in ("Subsidy per match", "Floor", "With no caps")]
    assert facts == approx([-3 * best.taxes[1], 20, FREE.matches[1]])
    subsidies = {"city": (-3 * budgeted.taxes[0], RED), "north": (-3 * budgeted.taxes[1], BLUE)}
    assert_bars(panel.set(map="within budget"), "Subsidy per match within the budget", subsidies)


@pytest.mark.parametrize(
    ("cap", "instrument", "fill"), [("Seat cuts", "city", RED), ("Regional caps", "cap", ORANGE)]
)
@pytest.mark.parametrize("compared", [False, True])
def test_flows_count_who_moves_under_each_policy(cap, instrument, fill, compared):
    if compared:
        panel = show.flow_panel(comparison()).set(floors=125, cut=30, cap=cap)
        results, rate = {cap: solved(**{instrument: 56}), "Subsidies": solved(floor=20)}, 3
    else:
        panel = show.flow_panel(market(), FLOOR).set(cap=cap)
        results, rate = {cap: least(instrument), "Subsidies": BEST}, 1
    before = np.array([*FREE.matches, FREE.idle])
    for (name, one), drawn, own, said in zip(
        results.items(), charts(panel), (fill, BLUE), panel.message.split("\n"), strict=True
    ):
        after = np.array([*one.matches, one.idle])
        changes = [value(panel, f"{name}: {place}", "Change") for place in ("City", "Countryside", "No job")]
        assert changes == approx(after - before, rel=1e-4)
        assert drawn["title"].startswith(name)
        assert drawn["note"].startswith(f"Welfare lost: {rate * lost(one):.3g} ")
        assert next(mark["colour"] for mark in drawn["marks"] if mark["is"] == "ribbon") == own
        rural, idle = (int(word) for word in said.split() if word.isdigit())
        way = "fewer" if name == "Subsidies" else "more"
        assert (
            said
            == f"{name} put {rural} more applicants in the countryside, and leave {idle} {way} without a job."
        )
        assert [rural, idle] == approx(np.abs(after - before)[1:], abs=1)


def test_fill_rates_are_red_under_the_target_and_blue_over_it():
    year = class_data().year(2018)
    totals = year.hospitals.assign(filled=year.matches.sum()).groupby("prefecture")[["filled", "seats"]].sum()
    rates = totals["filled"] / totals["seats"]
    panel = show.fill_rate_panel(class_data()).set(year=2018, target=0.73)
    marks = charts(panel)[0]["marks"][: 4 * len(rates)]
    shown = {
        target["tip"][0]: (tile["colour"], target["tip"][1]) for tile, target in zip(marks[::4], marks[3::4])
    }
    for name, rate in rates.items():
        fill, facts = shown[name]
        assert fill == (RED if rate < 0.73 else BLUE)
        assert [fact[1] for fact in facts] == approx([100 * rate, *totals.loc[name]])
    needed = (0.73 * totals["seats"] - totals["filled"]).clip(lower=0).sum()
    assert panel.message == (
        f"In 2018, {(rates < 0.73).sum()} of {len(rates)} prefectures filled under 73% of their seats. "
        f"Reaching it would take {needed:,.0f} more residents there."
    )
    assert texts(charts(panel)[0])[-7:] == [
        "−40",
        "−20",
        "0",
        "20",
        "40",
        "← points under the target",
        "over it →",
    ]


def test_two_doctors_go_where_each_policy_sends_them():
    *pictures, totals = show.two_doctor_panel(a=5, b=2, delta=1, epsilon=0.5).figure.axes
    assert columns(totals) == ([5, 1, 4.5], [GREY, RED, BLUE]) and words(totals.texts) == ["5", "1", "4.5"]
    # Doctor 1 in the city and the country, and then doctor 2.
    assert [[one.get_color() for one in ax.lines[4:]] for ax in pictures] == [
        [GREY, PALE, PALE, PALE],
        [PALE, RED, PALE, PALE],
        [BLUE, PALE, PALE, BLUE],
    ]
    assert words(pictures[0].texts) == ["doctor 1", "doctor 2", "urban", "rural", "5", "1", "2", "−0.5"]
    assert [ax.get_title() for ax in pictures] == ["No regulation", "Seat cuts", "Subsidies"]


def test_the_long_side_of_a_queue_waits():
    # With no waits half of each side would match. The long side waits until its odds have fallen enough.
    panel = show.queue_panel([[0.0]], [[0.0]], [2], [1], sides=("riders", "taxis"))
    left, right = panel.figure.axes
    wait, welfare = np.log(3), 2 * np.log(4 / 3) + np.log(2)
    assert columns(left)[0] == approx([wait]) and words(left.texts) == [
        "↑ riders wait",
        "↓ taxis wait",
        "1.10",
    ]
    assert left.texts[0].get_position()[1] > left.texts[1].get_position()[1]
    assert panel.message == (
        f"0.5 matches a period; riders burn {wait / 2:.4g} and taxis 0; welfare is {welfare:.4g}. "
        "After 60 periods the queues have reached the equilibrium."
    )
    assert [one.get_ydata()[-1] for one in right.lines[1:]] == approx([wait, wait], abs=0.02)
    panel.set(seats=3)
    assert columns(left)[0] == approx([-np.log(2)]) and "riders burn 0 and taxis 0.6931;" in panel.message


def test_a_wage_tax_moves_the_pair_along_its_bent_frontier():
    # One applicant and one seat, so U = V = log(matches / unmatched): wage − tax = 4 − wage.
    panel = show.wage_tax_panel(0, [[4]], [1], [1], rate=0.5, threshold=1)
    frontier, matches, welfare = panel.figure.axes
    wage, net = 7 / 3, 5 / 3
    before, after = (1 / (1 + np.exp(-utility)) for utility in (2, net))
    side, revenue = np.log(1 + np.exp(net)), after * (wage - net)
    assert panel.message == (
        f"This pair's wage is 2.33, or 1.67 after tax. The tax raises {revenue:.3f} "
        f"and lowers total welfare by {2 * np.log(1 + np.exp(2)) - 2 * side - revenue:.3f}."
    )
    assert columns(matches)[0] == approx([100 * (after / before - 1)]) and words(matches.texts) == ["−4.5"]
    assert columns(welfare) == (approx([side, side, revenue]), [GREEN, PURPLE, GREY])
    untaxed, start, curve, point = frontier.lines
    assert untaxed.get_xydata().sum(axis=1) == approx([4, 4]) and start.get_xydata()[0] == approx([2, 2])
    u, v = curve.get_xydata().T
    assert u == approx(np.minimum(4 - v, 1 + (3 - v) / 2)) and point.get_xydata()[0] == approx([net, net])
    # With two seats, the applicant is the scarce side and does better.
    frontier, _, welfare = show.wage_tax_panel(0, [[4]], [1], [2]).figure.axes
    assert np.subtract(*frontier.lines[-1].get_xydata()[0]) > 0 and np.subtract(*columns(welfare)[0][:2]) > 0


def test_congestion_evens_out_the_plan():
    # With x on the diagonal, the cost is 4(10 − x) + a(2x² + 2(10 − x)²), least at x = 5 + 1/(2a).
    panel = show.congestion_panel([[0, 2], [2, 0]], 1, [10, 10], [10, 10])
    for power, x, cost in ((0, 5.5, "119"), (1, 5.05, "1,020")):
        assert panel.set(congestion=power).message == (
            f"4 of 4 routes carry 20 of a supply of 20. The busiest carries {x}. Total cost is {cost}."
        )
        assert panel.figure.axes[0].images[0].get_array().ravel().tolist() == approx([x, 10 - x, 10 - x, x])
    right = show.congestion_panel([[0, 2], [2, 0]], 1, [12, 8], [5, 15]).figure.axes[1]
    assert [height for _, height, _ in bars(right)] == [5, 15]
    assert line(right, "received").get_ydata() == approx([5, 15])


def test_the_instrument_panel_draws_each_sides_own_estimates():
    fit, panel = class_fit(), show.instrument_panel(class_fit())
    for side, sign, ax, said in zip(
        ("applicants", "programs"), (1, -1), panel.figure.axes, panel.message.split("\n")
    ):
        for label, table, fill in (("IV", fit.iv, BLUE), ("OLS", fit.ols, ORANGE)):
            expected = table.loc[(side, "salary"), ["low", "estimate", "high"]].tolist()
            assert list(line(ax, label).get_xdata()) == approx(expected)
            assert colour(line(ax, label).get_color()) == fill
        assert line(ax, "truth").get_xdata()[0] == sign * class_data().truth.salary_coefficient
        assert ax.lines[3].get_ydata()[0] == approx(0.05) and ax.get_title().startswith(side.capitalize())
        assert said.startswith(f"{side.capitalize()}: γ = {fit.iv.loc[(side, 'salary'), 'estimate']:.2f}, ")
        assert ("(weak)" in said) == (float(said.split("F = ")[1].split()[0].rstrip(",")) < 10)


def test_the_dashboard_marks_seats_and_floors_and_counts_the_regions_it_pays():
    both = small_comparison(floors={"north": 20, "south": 12})
    panel = show.policy_dashboard(both)
    assert (both.outcomes["NC"].regional_matches[["north", "south"]] < [20, 12]).all()
    assert "Subsidies in 2 regions" in panel.message
    assert "Subsidies in 1 region " in panel.set(region="south", floor=1).message
    marks = chart(panel, "Matches with subsidies")["marks"]
    assert [mark["at"][2] for mark in marks if mark.get("opacity") == 0.1] == [100, 30, 50, 30]
    assert [(mark["text"], mark["at"][0]) for mark in marks if "size" in mark] == [("▸", 20), ("▸", 1)]


def test_a_subsidy_in_yen_is_shown_in_thousands_on_a_blue_tile():
    year = class_years()[2017]
    panel, taxes = show.policy_dashboard(year), year.outcomes["OS"].taxes
    name = taxes.idxmin()
    subsidy, unit = panel.table.loc[(name, "Subsidy per match")]
    assert subsidy == approx(-1000 * mean_rate(year) * taxes[name]) and unit == "thousand yen a month"
    assert charts(panel)[0]["marks"][4 * taxes.index.get_loc(name)]["colour"] == BLUE


def test_unequal_floors_keep_their_proportions_and_are_drawn_at_their_total():
    panel = show.budget_panel(market(), rm.Quotas(floors={"city": 30, "north": 10}), budget=np.inf)
    point = line(panel.set(floor=36).figure.axes[0], "Within a budget")
    assert point.get_xydata()[0] == approx([72, lost(BEST)])


def test_heavier_penalties_bring_the_plan_nearer_its_targets():
    # x² + w(x − 10)² + w(x − 4)² is least at 14w / (1 + 2w).
    panel = show.congestion_panel([[0]], 1, [10], [4]).set(weight=1)
    assert f"carry {140 / 21:.4g} of a supply of 10." in panel.message
    assert line(panel.figure.axes[1], "received").get_ydata() == approx([140 / 21])


def test_the_anderson_rubin_curve_is_over_its_line_inside_the_stated_set():
    panel = show.instrument_panel(class_fit())
    for ax, said in zip(panel.figure.axes, panel.message.split("\n")):
        values, chances = line(ax, "Anderson-Rubin").get_xydata().T
        ends = np.array(re.findall(r"-?(?:inf|\d+\.?\d*)", said.split("set ")[1]), float).reshape(-1, 2)
        inside = ((ends[:, :1] <= values) & (values <= ends[:, 1:])).any(axis=0)
        assert np.sum(inside != (chances > 0.05)) <= 1  # the ends are rounded
