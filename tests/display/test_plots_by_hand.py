"""What each still plot draws, against numbers known without it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pytest import approx

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib._core.summary import plotted
from regmatch_lib._core.words import in_form, number_form
from regmatch_lib.display._plots._maps import CENTRES, _line
from tests.comparison.capped_markets import class_fit, class_years, small_comparison
from tests.display.by_hand import (
    BLUE,
    FLOOR,
    FREE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    bars,
    blank,
    colour,
    least,
    line,
    lost,
    market,
    solved,
    words,
)

BEST = solved(floor=18)
JAPAN = rm.datasets.prefectures().index


def is_blue(image, value):
    red, _, blue, _ = image.to_rgba(value)
    return blue > red


def spans(collection):
    return np.array(collection.get_segments())


def test_matches_have_the_unmatched_and_the_vacant_along_their_edges():
    ax = show.plot_matches(rm.equilibrium(market()), ax=blank())
    cells = [*FREE.matches, FREE.idle, *([80, 50] - FREE.matches)]
    assert ax.images[0].get_array().compressed() == approx(cells)
    assert words(ax.texts) == [f"{cell:.1f}" for cell in cells]
    assert [text.get_position() for text in ax.texts] == [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1)]
    assert [text.get_color() == "white" for text in ax.texts] == [True, False, False, False, False]
    assert words(ax.get_xticklabels())[-1] == "no match" and words(ax.get_yticklabels())[-1] == "vacant"


def test_compared_policies_keep_their_colours_and_only_a_miss_is_hatched():
    outcomes = {
        "AC": rm.reduced_seats(market(), FLOOR, "city"),
        "AE": rm.equilibrium(market()),
        "EAE": rm.optimal_taxes(market(), FLOOR),
    }
    table, known = rm.compare(outcomes, FLOOR), [least("city"), FREE, BEST]
    ax = show.plot_comparison(table, ax=blank())
    widths, _, colours = zip(*bars(ax))
    assert widths == approx([lost(one) for one in known], rel=1e-4) and colours == (RED, GREY, BLUE)
    assert words(ax.texts) == [f"{lost(one):.3g}" for one in known]
    assert words(ax.get_yticklabels()) == ["Seat cuts", "No regulation\n(misses 1 floor)", "Optimal taxes"]
    assert [bar.get_hatch() for bar in ax.patches] == [None, "//", None]
    assert bars(show.plot_comparison(table, "revenue", ax=blank()))[2][0] == approx(BEST.revenue)
    rates = words(show.plot_comparison(table, "match_rate", ax=blank()).texts)
    assert rates == [f"{100 - one.idle:.1f}%" for one in known]


def test_a_sweep_and_a_frontier_follow_the_floor():
    table = rm.sweep_policies(
        market(), {at: rm.Quotas(floors={"north": at}) for at in (18, 17)}, capped="city"
    )
    ax = show.plot_sweep(table, "agent_welfare", ax=blank())
    for name, fill, solve in (
        ("Optimal taxes", BLUE, lambda at: solved(floor=at)),
        ("Regional caps", ORANGE, lambda at: least("cap", at)),
        ("Seat cuts", RED, lambda at: least("city", at)),
    ):
        expected = np.array([[at, solve(at).applicants + solve(at).programs] for at in (17, 18)])
        assert (
            line(ax, name).get_xydata() == approx(expected, rel=1e-4) and line(ax, name).get_color() == fill
        )
    ax = show.plot_sweep(table, "loss", against="revenue", ax=blank())
    assert line(ax, "Optimal taxes").get_xydata()[1] == approx([BEST.revenue, lost(BEST)])
    assert ax.get_xlabel().startswith("taxes less subsidies") and ax.get_ylabel().startswith("welfare lost")
    curve, limit = show.plot_cost_frontier(
        rm.cost_frontier(market(), FLOOR), "subsidy_bill", ax=blank()
    ).lines
    floor, bill = curve.get_xydata()[3]
    assert bill == approx(-solved(floor=floor).revenue) and limit.get_xdata()[0] == approx(50, rel=1e-4)


def test_the_tax_plane_stars_the_optimum_and_shades_what_meets_the_floor():
    grid = {"city": np.linspace(-1, 1, 5), "north": np.linspace(-2, 1, 7)}
    ax = show.plot_tax_plane(rm.tax_plane(market(), FLOOR, grid), "revenue", ax=blank())
    assert line(ax, "optimal taxes").get_xydata()[0] == approx(BEST.taxes)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("tax per match in city", "tax per match in north")
    met, balanced = (one.get_paths()[0] for one in ax.collections[:2])
    for taxes in ((0.9, -0.5), (-0.5, -1.5), (0.3, 0.8), (-0.8, 0.2)):
        assert met.contains_point(taxes) == (solved(taxes).matches[1] >= 18)
        assert balanced.contains_point(taxes) == (solved(taxes).revenue >= 0)


@pytest.mark.parametrize(("plot", "plus"), [(show.plot_spillovers, "+"), (show.plot_plan_change, "")])
def test_a_table_of_changes_is_blue_for_gains_and_red_for_losses(plot, plus):
    ax = plot(pd.DataFrame([[-4.0, 1.0], [2.0, -3.0]], ["a", "b"], ["c", "d"]), ax=blank())
    (image,) = ax.images
    assert image.get_array().tolist() == [[-4, 1], [2, -3]] and image.get_clim() == (-4, 4)
    assert is_blue(image, 2.0) and not is_blue(image, -3.0)
    cells = {text.get_position(): text.get_text().replace("−", "-") for text in ax.texts}
    assert cells == {(0, 0): "-4", (1, 0): f"{plus}1", (0, 1): f"{plus}2", (1, 1): "-3"}
    assert words(ax.get_xticklabels()) == ["c", "d"] and words(ax.get_yticklabels()) == ["a", "b"]


def test_the_loss_is_split_between_the_instrument_and_the_goal_in_money():
    comparison = rm.compare_policies(market(60), true_seats=[80, 50], rural=["north"], money_per_util=3)
    cut = solved(city=60)
    best = solved(floor=comparison.outcomes["OS"].regional_matches["north"])
    ax = show.plot_loss_split(comparison, ax=blank())
    parts = 3 * np.array([lost(cut), best.welfare - cut.welfare, lost(best)])
    widths, _, colours = zip(*bars(ax))
    assert widths == approx(parts) and colours == (GREY, RED, BLUE)
    assert [float(text) for text in words(ax.texts)] == approx(parts, rel=5e-3)
    names = [name.split("\n")[0] for name in words(ax.get_yticklabels())]
    assert names == ["Whole loss", "Cost of the instrument", "Cost of the goal"]
    ax = show.plot_regional_gains(comparison, ax=blank())
    assert {fill for *_, fill in bars(ax)} == {BLUE} and words(ax.get_xticklabels()) == ["city", "north"]
    yearly = show.plot_loss_split(class_years(), ax=blank())
    assert [fill for *_, fill in bars(yearly)[::3]] == [GREY, RED, BLUE]


def test_uncertain_subsidies_are_drawn_under_their_own_regions():
    intervals = class_years()[2017].intervals(draws=3)
    ax = show.plot_subsidy_intervals(intervals, ax=blank())
    table = 1000 * intervals.subsidies.loc[words(ax.get_xticklabels()), ["estimate", "low", "high"]]
    assert list(ax.lines[0].get_ydata()) == table["estimate"].tolist() == sorted(table["estimate"])[::-1]
    ends = table[["low", "high"]].clip(upper=ax.get_ylim()[1]).to_numpy()
    assert spans(ax.collections[0])[:, :, 1] == approx(ends) and ax.lines[0].get_color() == BLUE


def test_simulated_years_keep_their_policys_colour_and_count_the_floors_met():
    safe = rm.safe_subsidies(small_comparison(), probability=0.8, replications=5, checks=5)
    ax = show.plot_safe_subsidies(safe, ax=blank())
    for dots, name, fill in zip(ax.collections, ("Subsidies", "Safe subsidies"), (BLUE, SKY), strict=True):
        met = np.mean(dots.get_offsets()[:, 1] > -0.5)
        assert dots.get_label() == f"{name}: {met:.1%} of floors met"
        assert colour(dots.get_facecolor()[0]) == fill
    (band,) = ax.patches
    assert band.get_y() + band.get_height() == approx(-0.5) and band.get_height() > 0
    simulation = rm.simulate_policies(small_comparison(), replications=2)
    first = show.plot_cut_scan(simulation, ax=blank()).lines[0]
    np.testing.assert_array_equal(first.get_ydata(), simulation.scan.iloc[:, 0])
    assert first.get_color() == PURPLE


def test_a_prediction_is_drawn_against_the_match_or_as_a_share_of_seats():
    counts = {"seats": [10, 40], "predicted": [6, 30], "low": [5, 26], "high": [8, 32]}
    regions = pd.DataFrame(counts, ["small", "large"])
    ax = plotted("_published.plot_prediction", regions, 0.9, "", ax=blank())
    assert words(ax.get_xticklabels()) == ["large", "small"]
    assert list(line(ax, "mean, with its 90% interval").get_ydata()) == [75, 60]
    assert spans(ax.collections[0])[:, :, 1].tolist() == [[65, 80], [50, 80]]
    regions = regions.assign(observed=[7, 27], **{"naive rule": [9, 21]})
    ax = plotted("_published.plot_prediction", regions, 0.9, "", ax=blank())
    assert list(line(ax, "model, with its 90% interval: off by 2.0").get_ydata()) == [3, -1]
    assert list(line(ax, "naive rule: off by 4.0").get_ydata()) == [-6, 2]
    assert spans(ax.collections[0])[:, :, 1].tolist() == [[-1, 5], [-2, 1]]


def test_gains_against_seat_cuts_keep_their_signs_margins_and_colours():
    rows = pd.MultiIndex.from_product([["NC", "FDA"], ["better off", "worse off"]], names=["policy", "count"])
    gains = pd.DataFrame([[9, 8, 12], [-2, -5, -1], [4, 3, 6], [1, 0, 2]], rows, ["estimate", "low", "high"])
    ax = plotted("_published.plot_gains", gains.astype(float), "", ax=blank())
    assert [bar[1:] for bar in bars(ax)] == [(9, GREY), (-2, GREY), (4, PURPLE), (1, PURPLE)]
    assert words(ax.texts) == ["9", "−2", "4", "1"]
    assert spans(ax.collections[0])[:, :, 1].tolist() == [[8, 12], [-5, -1]]
    assert words(ax.get_legend().get_texts()) == ["No caps", "Flexible DA"]
    assert words(ax.get_xticklabels()) == ["better off", "worse off"]
    assert [round(bar.get_center()[0]) for bar in ax.patches] == [0, 1, 0, 1]


def test_bars_by_region_tell_gain_from_loss_and_rural_from_other():
    values = pd.Series({"a": 2.0, "b": -3.0, "c": 0.5})
    ax = plotted("_brief.plot_by_region", values, "T", "L", [], ax=blank())
    assert [bar[::2] for bar in bars(ax)] == [(-3, RED), (0.5, BLUE), (2, BLUE)]
    assert words(ax.get_yticklabels()) == ["b", "c", "a"] and words(ax.texts) == ["−3", "0.5", "2"]
    ax = plotted(
        "_brief.plot_by_region", pd.Series(np.arange(-18.0, 2)).add_prefix("r"), "T", "L", [], ax=blank()
    )
    assert [width for width, *_ in bars(ax)] == list(range(-18, -3)) and "15 largest of 20" in ax.get_title()
    ax = plotted("_published.plot_regions", values, pd.Index(["b"]), False, "L", "T", ax=blank())
    assert [bar[1:] for bar in bars(ax)] == [(-3, BLUE), (2, GREY), (0.5, GREY)]
    assert [one.get_label() for one in ax.containers] == ["rural", "other"]
    assert [bar.get_center()[0] for bar in ax.patches] == approx([1, 0, 2])


@pytest.mark.parametrize(
    "draw",
    [
        lambda values, ax: show.plot_tile_map(values, form="{:.1f}", outline="Akita", ax=ax),
        lambda values, ax: plotted("_brief.plot_by_region", values, "T", "L", ["Akita"], ax=ax),
        lambda values, ax: plotted("_published.plot_regions", values, ["Akita"], True, "L", "T", ax=ax),
    ],
)
def test_a_map_writes_each_value_on_its_own_tile_and_frames_the_rural_ones(draw):
    values = pd.Series(0.0, JAPAN[::-1])
    values[["Tokyo", "Akita"]] = -4.0, 2.0
    tiles, frames, _, numbers = draw(values, blank()).collections
    tokyo, akita, mie = JAPAN.get_indexer(["Tokyo", "Akita", "Mie"])
    red, _, blue, _ = tiles.get_facecolors().T
    # Orange for a loss, purple for a gain, and nearly white for neither.
    assert red[tokyo] > blue[tokyo] and blue[akita] > red[akita] and min(red[mie], blue[mie]) > 0.9
    for at, text in ((tokyo, "−4.0"), (akita, "2.0"), (mie, "0.0")):
        path = numbers.get_paths()[at]
        assert path.codes.tolist() == _line(text)[1].tolist()
        assert path.vertices.mean(axis=0) == approx(CENTRES[at], abs=0.45)
    assert numbers.get_facecolors()[[tokyo, mie], 0].tolist() == [1, 0]
    (frame,) = frames.get_paths()
    assert frame.vertices[:4].mean(axis=0) == approx(CENTRES[akita])


def test_estimates_have_their_intervals_and_a_bad_fit_is_named():
    table = pd.DataFrame({"estimate": [1, -2], "low": [0.5, -4], "high": [3, -1]}, ["a", "b"])
    ax = show.plot_estimates(table, ax=blank())
    assert line(ax, "estimate").get_xydata().tolist() == [[1, 0], [-2, 1]]
    assert spans(ax.collections[0]).tolist() == [[[0.5, 0], [3, 0]], [[-4, 1], [-1, 1]]]
    assert words(ax.get_yticklabels()) == ["a", "b"]
    fit = {"seats": [100, 50, 10], "fitted": [60, 40, 5], "observed": [70, 10, 9], "gap": [2.5, -6, 3.5]}
    ax = plotted("_estimates.plot_fit", pd.DataFrame(fit, ["a", "b", "c"]), ax=blank())
    near, far = line(ax, "within chance (1)"), line(ax, "beyond chance (2)")
    assert near.get_xydata().tolist() == [[0.6, 0.7]] and far.get_xydata().tolist() == [
        [0.8, 0.2],
        [0.5, 0.9],
    ]
    assert (near.get_color(), far.get_color()) == (BLUE, RED) and words(ax.texts) == ["b"]
    assert ax.get_xlabel().startswith("Fitted")
    ax = show.plot_relative_effects(pd.DataFrame({"beds": [-0.1, -0.2, -0.6]}), covariate="beds", ax=blank())
    assert "median (dashed) −20.0%, mean −30.0%" in ax.get_xlabel() and ax.lines[0].get_xdata()[0] == -0.2


def test_finite_markets_have_bands_of_two_standard_errors():
    table = rm.compare_finite_markets({6: rm.Market([[1]], [6], [4])}, replications=3)
    ax = show.plot_finite_markets(table, ax=blank())
    for (_, row), curve, band in zip(table.iterrows(), ax.lines, ax.collections, strict=True):
        mean, error = row["mean", "welfare"], row["std_error", "welfare"]
        heights = band.get_paths()[0].vertices[:, 1]
        assert [heights.min(), heights.max()] == approx([mean - 2 * error, mean + 2 * error])
        assert curve.get_label() == row.name[-1]
    assert [curve.get_color() for curve in ax.lines] == [GREY, PURPLE, GREEN]


def test_a_held_offer_is_a_blue_dot_and_a_refusal_a_red_cross():
    ax = show.plot_rounds(rm.deferred_acceptance({"a": ["x"], "b": ["x"]}, {"x": ["b", "a"]}, 1), ax=blank())
    dots = {
        (*one.get_xydata()[0], one.get_marker(), one.get_color())
        for one in ax.lines
        if len(one.get_xdata()) == 1
    }
    assert dots == {(1, 0, "X", RED), (1, 1, "o", BLUE)}
    assert [(text.get_text(), text.get_color()) for text in ax.texts[-2:]] == [("none", RED), ("x", BLUE)]


@pytest.mark.parametrize(("applicants", "seats", "sign"), [(2, 1, 1), (1, 2, -1)])
def test_waits_point_up_for_applicants_and_down_for_programs(applicants, seats, sign):
    ax = show.plot_waits(rm.money_burning([[0.0]], [[0.0]], [applicants], [seats]), ax=blank())
    assert ax.collections[0].get_paths()[0].vertices[1, 1] == approx(sign * np.log(3))
    assert words(ax.texts) == ["↑ applicants wait", "↓ programs wait", "1.10"]


def test_the_tax_planes_blue_contour_has_the_optimums_welfare():
    grid = {"city": np.linspace(-1, 1, 11), "north": np.linspace(-1, 0.5, 11)}
    ax = show.plot_tax_plane(rm.tax_plane(market(), FLOOR, grid), ax=blank())
    contour = ax.collections[1]
    assert contour.levels == approx([BEST.welfare]) and colour(contour.get_edgecolor()[0]) == BLUE
    assert max(abs(solved(at).welfare - BEST.welfare) for at in contour.get_paths()[0].vertices) < 0.08


def test_a_sweep_of_matches_shows_the_floors_and_a_frontier_names_its_axis():
    goals = {at: rm.Quotas(floors={"north": at}) for at in (17, 18)}
    ax = show.plot_sweep(rm.sweep_policies(market(), goals, capped="city"), "floored_matches", ax=blank())
    assert list(line(ax, "Sum of the floors").get_ydata()) == [17, 18]
    assert list(line(ax, "No regulation").get_ydata()) == approx([FREE.matches[1]] * 2)
    ax = show.plot_cost_frontier(rm.cost_frontier(market(), FLOOR), ax=blank())
    assert ax.get_xlabel().startswith("total of the floors") and ax.get_ylabel().startswith("welfare lost")


def test_the_map_of_gains_frames_the_rural_prefectures_and_shows_their_gains():
    comparison = class_years()[2018]
    tiles, frames, *_ = show.plot_regional_gains(comparison, ax=blank()).collections
    gains = comparison.gains["total welfare (low)"].drop("(unmatched)")
    light = tiles.get_facecolors()[JAPAN.get_indexer(gains.index), :3].sum(axis=1)
    assert gains.index[light.argmin()] == gains.idxmax()
    centres = np.array([path.vertices[:4].mean(axis=0) for path in frames.get_paths()])
    assert centres == approx(CENTRES[JAPAN.get_indexer(comparison.rural)])


def test_a_plan_has_origins_down_the_side_and_leaves_idle_routes_blank():
    ax = show.plot_plan(rm.congested_transport([[0, 1], [9, 0]], 0, [7, 3], [4, 6]), most=10, ax=blank())
    assert ax.images[0].get_array().filled(-1) == approx(np.array([[4, 3], [-1, 3]]))
    assert ax.images[0].get_clim() == (0, 10) and words(ax.texts) == ["4", "3", "0", "3"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("destination", "origin")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_map_of_one_sign_darkens_away_from_zero(sign):
    tiles = show.plot_tile_map({"Hokkaido": sign, "Aomori": 5 * sign}, ax=blank()).collections[0]
    near, far = tiles.get_facecolors()[:2, :3].sum(axis=1)
    assert far < near


def test_a_region_pays_its_subsidy_at_the_dearer_rate():
    gains = class_years()[2018].gains.drop("(unmatched)")
    ax = show.plot_regional_gains(class_years()[2018], ax=blank())
    low, high = (gains[f"total welfare ({end})"].reindex(JAPAN).to_numpy() for end in ("low", "high"))
    form = number_form(np.nanmax(np.abs(low)) / 10)
    written = [[_line(in_form(gain, form))[1].tolist() for gain in column] for column in (low, high)]
    assert [path.codes.tolist() for path in ax.collections[3].get_paths()] == written[0] != written[1]


def test_the_first_steps_hospitals_run_from_north_to_south():
    year = class_fit().data.year(2018)
    drawn = show.plot_first_step(class_fit(), quantity="matches", year=2018, ax=blank()).images[0].get_array()
    places = year.hospitals.assign(centre=year.hospitals.groupby("prefecture")["latitude"].transform("mean"))
    order = places.sort_values(["centre", "latitude"], ascending=False).index
    assert drawn.sum(axis=0).tolist() == year.matches[order].sum().tolist()


def test_each_heat_map_of_a_simulated_year_has_the_table_that_its_title_names():
    year = rm.datasets.synthetic_stable_outcome()
    titles = {
        "aggregates": {"Hospitals' V": "V", "Doctors matched": "matches", "Surplus after tax": "surplus"}
        | {f"Salary that {side} implies": f"salary from {side}" for side in "UV"},
        "estimates": {"Doctors' U: polynomial": "polynomial U", "Hospitals' V: fitted surplus": "fitted V"},
    }
    for what, names in titles.items():
        figure = year.plot(what)
        pyplot.close(figure)
        drawn = {ax.get_title(): ax.images[0].get_array() for ax in figure.axes if ax.images}
        for title, name in names.items():
            np.testing.assert_array_equal(drawn[title], year.tables[name])
