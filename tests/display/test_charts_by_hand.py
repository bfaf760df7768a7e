"""The chart engine's marks, and Matplotlib's painting of them, on numbers chosen by hand."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import regmatch_lib as rm
from regmatch_lib._core.summary import compact
from regmatch_lib._core.words import in_form, number_form, typeset
from regmatch_lib.display._charts._regions import AS_TAXES, RegionCharts
from regmatch_lib.display._charts._scene import (
    BarChart,
    Fact,
    FlowChart,
    Item,
    Scene,
    TileChart,
    whole_people,
)
from regmatch_lib.display._charts._still import repaint
from regmatch_lib.display._style import policy_colour
from tests.display.by_hand import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, bars, colour, words
from tests.display.scenes import texts


def item(name, value, **more):
    return Item(name, [Fact("Tax", value, "yen")], **more)


def marks(drawing, kind):
    return [mark for mark in drawing["marks"] if mark["is"] == kind and (kind != "box" or "colour" in mark)]


def still(chart, pinned=None, picked=None):
    figure = Figure()
    repaint(figure, Scene("", [[chart]]).drawn(pinned, picked), picked)
    return figure.axes[0]


def test_each_policy_has_one_colour_under_all_its_names():
    names = {
        GREY: ["NC", "AE", "No caps", "No regulation"],
        RED: ["AC", "CR-AE", "Seat cuts", "reduced_seats"],
        ORANGE: ["UB-EAE", "Regional caps"],
        BLUE: ["OS", "EAE", "Subsidies", "Mine (optimal taxes)"],
        GREEN: ["BB-AE", "Budget balanced", "Within a budget"],
        PURPLE: ["FDA", "Flexible DA"],
        SKY: ["safe", "Safe subsidies"],
    }
    for expected, own in names.items():
        assert {policy_colour(name, 7) for name in own} == {expected}
    assert [policy_colour("mine", place) for place in (0, 1, 8)] == [BLUE, ORANGE, BLUE]


def test_numbers_keep_their_signs_and_sizes():
    assert [compact(one) for one in (-5_650_000, 12_300, 999, 2e9)] == ["−5.65M", "12.3k", "999", "2bn"]
    assert [typeset(one, 2) for one in (-0.126, -0.0, -2e-7, 1234.0)] == ["−0.13", "0", "−2e-07", "1,234"]
    assert [in_form(one, "{:.0%}") for one in (-0.5, np.nan, np.inf, -np.inf)] == ["−50%", "", "∞", "−∞"]
    assert [number_form(one).format(one) for one in (0.0123, 1.23, 1234)] == ["0.012", "1.2", "1,234"]


def test_bars_run_from_zero_to_their_values_with_their_limits_and_pins():
    limited = item("a", 3, colour=RED, track=8, limits=[("floor", 2), ("cap", 6)])
    chart = BarChart(
        "T", [limited, item("b", -1.5, colour=BLUE), item("c", np.nan, instead="none")], (-10, 10)
    )
    pinned = {("b", "Tax"): 4.0}
    drawing = chart.drawn(pinned, None)
    assert drawing["x"] == [-12, 12] and drawing["label"] == "yen"
    assert drawing["ticks"] == [[-10, "−10"], [-5, "−5"], [0, "0"], [5, "5"], [10, "10"]]
    assert [box["at"][::2] for box in marks(drawing, "box")] == [[0, 8], [0, 3], [0, -1.5], [0, 0]]
    rules = [(one["at"][0], one.get("dashed", False)) for one in marks(drawing, "line")]
    assert rules == [(2, False), (6, False), (4, True)]
    assert texts(drawing) == ["pinned", "a", "▸", "◂", "3", "b", "−1.5", "4", "c", "none"]
    assert [mark["tip"] for mark in drawing["marks"] if "tip" in mark][1] == ["b", [["Tax", -1.5, "yen", 4]]]
    ax = still(chart, pinned)
    assert [(width, fill) for width, _, fill in bars(ax)[1:3]] == [(3, RED), (-1.5, BLUE)]
    assert [one.get_x() for one in ax.patches] == [0] * 4 and ax.patches[0].get_alpha() == 0.1
    assert ax.get_xlim() == (-12, 12) and ax.get_ylim() == (3, 0) and words(ax.texts) == texts(drawing)
    assert words(ax.get_xticklabels())[0] == "−10" and ax.get_xticks()[0] == -10
    rules = [(*one.get_xdata(), one.get_linestyle()) for one in ax.lines[1:]]
    assert rules == [(2, 2, "-"), (6, 6, "-"), (4, 4, "--")]
    assert [text.get_position() for text in ax.texts if text.get_text() == "b"] == [(-12, 1.5)]


@pytest.mark.parametrize(("value", "end"), [(10, 10), (40, 11), (1000, 11.8), (np.inf, 12), (-40, -11)])
def test_a_bar_past_its_axis_is_broken_and_says_so(value, end):
    drawing, broken = BarChart("T", [item("a", value)], (-10, 10)).drawn({}, None), value != end
    assert drawing["x"] == [-12, 12] and marks(drawing, "box")[-1]["at"][2] == end
    assert len(marks(drawing, "box")) == 1 + broken and ("off the scale" in drawing["label"]) == broken


def test_tiles_are_red_for_a_tax_and_blue_for_a_subsidy_and_point_the_way_they_moved():
    values = {"a": 2, "b": -1, "c": 0, "d": -9, "e": np.nan}
    chart = TileChart("T", [item(*one, pick=at) for at, one in enumerate(values.items())], 2, AS_TAXES)
    pinned = {("a", "Tax"): 1.5, ("b", "Tax"): -0.25, ("c", "Tax"): -1, ("d", "Tax"): -9}
    drawing = chart.drawn(pinned, None)
    shades = [(box["colour"], box["opacity"]) for box in marks(drawing, "box")]
    assert shades[:5] == [(RED, 0.867), (BLUE, 0.533), ("text", 0.07), (BLUE, 0.937), ("text", 0.07)]
    assert [fill for fill, _ in shades[5:]] == [BLUE] * 4 + ["text"] + [RED] * 4
    assert shades[5::2] == [(BLUE, 0.867), (BLUE, 0.533), ("text", 0.07), (RED, 0.533), (RED, 0.867)]
    assert texts(drawing)[:9] == ["a", "1.5→2", "b", "−0.25→−1", "c", "−1→0", "d", "−9", "e"]
    assert texts(drawing)[9:] == ["−2", "−1", "0", "1", "2", "← subsidy", "tax →"]
    ax = still(chart, pinned)
    assert [(colour(one.get_facecolor()), one.get_alpha()) for one in ax.patches[:2]] == shades[:2]
    assert words(ax.texts)[1:] == texts(drawing)
    assert [colour(ax.texts[at].get_color()) for at in (1, 3)] == ["#FFFFFF", "#222222"]
    assert [int(one.get_x()) for one in still(chart, picked=3).patches if not one.get_fill()] == [3]


def test_a_few_regions_get_bars_in_the_tiles_colours_and_japan_gets_its_map():
    chart = RegionCharts(pd.Index(["a", "b"]), ()).chart("T", [item("a", 1), item("b", -2)], 3, AS_TAXES)
    assert [one.colour for one in chart.items] == [RED, BLUE] and chart.home == (-3, 3)
    japan = rm.datasets.prefectures().iloc[::-1]
    tiles = RegionCharts(japan.index, ()).chart("T", [item(name, 1) for name in japan.index], 3, AS_TAXES)
    across, down = np.array([box["at"][:2] for box in marks(tiles.drawn({}, None), "box")[:47]]).T
    assert np.corrcoef(across, japan["longitude"])[0, 1] > 0.95
    assert np.corrcoef(down, japan["latitude"])[0, 1] < -0.9


def test_ribbons_carry_those_who_leave_to_the_places_that_gain():
    places, sides = ["City", "North", "No job"], ("Before", "After")
    chart = FlowChart("T", places, [600, 300, 100], [500, 330, 170], sides, RED, home=100)
    assert [(one.name, one.value) for one in chart.items] == [
        ("After: City", 500),
        ("After: North", 330),
        ("After: No job", 170),
        ("After: City → North", 30),
        ("After: City → No job", 70),
    ]
    assert [fact.value for fact in chart.items[0].facts] == [500, 600, -100]
    drawing = chart.drawn({}, None)
    north, idle = marks(drawing, "ribbon")
    assert (north["colour"], idle["colour"]) == (RED, GREY)
    # 100 people fill 0.9 of a row, and each end is centred on its row.
    assert north["at"] == approx([0, 0.05, 1, 1.365, 0.27]) and idle["at"] == approx(
        [0, 0.32, 1, 2.185, 0.63]
    )
    figures = [text for text in texts(drawing) if text not in places]
    assert figures == [*sides, "600", "500 (−100)", "300", "330 (+30)", "100", "170 (+70)", "30", "70"]
    ribbon = still(chart).patches[0]
    assert colour(ribbon.get_facecolor()) == RED
    corners = np.array([[0, 0.05], [1, 1.365], [1, 1.635], [0, 0.32]])
    assert ribbon.get_path().vertices[[0, 3, 4, 7]] == approx(corners)


def test_people_are_rounded_by_largest_remainders_and_shares_are_left_alone():
    assert whole_people([50.4, 30.35, 19.25]) == [51, 30, 19]
    assert whole_people([0.5, 0.25]) == [0.5, 0.25]
