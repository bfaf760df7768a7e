"""What no panel may do, whatever its sliders say."""

import re
from collections import defaultdict
from itertools import pairwise

import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.display._machinery._controls import spread
from tests.comparison.capped_markets import class_years, small_comparison
from tests.display.scenes import chart, charts, frame, texts, value
from tests.display.test_reform import compared

TOWNS = rm.Market([[4, 0], [3, 1]], [60, 40], [80, 50], ["city", "countryside"])
FLOOR = rm.Quotas({"countryside": 35})
PANELS = {
    "quota": lambda: show.quota_panel(*rm.datasets.example_1()),
    "tax": lambda: show.tax_panel(*rm.datasets.example_1()),
    "policy": lambda: show.policy_panel(TOWNS, FLOOR, "city"),
    "flows": lambda: show.flow_panel(TOWNS, FLOOR),
    "compared flows": lambda: show.flow_panel(small_comparison()),
    "dashboard": lambda: show.policy_dashboard(small_comparison()),
    "national dashboard": lambda: show.policy_dashboard(class_years()[2017]),
    "rank lists": lambda: show.policy_dashboard(compared()),
    "fill rates": lambda: show.fill_rate_panel(rm.datasets.synthetic_jrmp("class")),
}


def sizes(drawing, centre):
    """Each mark's value, and its width in pixels, its share of the plot or its opacity."""
    (west, east), (north, south), boxes = drawing["x"], drawing["y"], []
    for mark in drawing["marks"]:
        if mark["is"] == "box" and "colour" in mark:
            boxes.append(mark)
        elif "tip" in mark:
            figure = mark["tip"][1][0][1]
            if mark["is"] == "ribbon":
                yield figure, mark["at"][4] * drawing["height"] / (south - north)
            elif figure is not None and "tiles" in drawing:
                yield float(figure) - centre, boxes[-1]["opacity"]
            elif figure is not None and "ticks" in drawing:
                yield float(figure), abs(boxes[-1]["at"][2]) / (east - west)


@pytest.mark.parametrize("name", PANELS)
def test_a_larger_value_never_has_a_smaller_mark_and_a_much_larger_one_has_a_larger(name):
    panel, seen = PANELS[name](), defaultdict(set)
    for key, control in panel.controls.items():
        for position in spread(control, 8) if hasattr(control, "readout") else ():
            if panel.set({key: position}).error is None:
                centre = 100 * panel.controls["target"].value if name == "fill rates" else 0
                for place, drawing in enumerate(charts(panel)):
                    for figure, size in sizes(drawing, centre):
                        seen[place, figure > 0].add((round(abs(figure), 6), size))
        panel.reset()
    assert max(map(len, seen.values())) >= 4
    for marks in map(sorted, seen.values()):
        for (less, small), (more, large) in pairwise(marks):
            assert large >= small - 2e-3 or more == less
        largest, size = marks[-1]
        assert all(small < size for less, small in marks if less < largest / 2)


def test_high_floors_leave_the_tiles_different_and_a_pin_shows_before_and_after():
    panel = show.policy_dashboard(class_years()[2017]).pin().set(floors=120)
    tiles = chart(panel, "Subsidy")
    assert len({size for figure, size in sizes(tiles, 0) if figure}) > 10
    assert sum("→" in text for text in texts(tiles)) > 10 and not set("▲▼") & set("".join(texts(tiles)))


@pytest.mark.parametrize("tax", [0.5, 0.57, 0.578, 0.58, 0.585, 0.59, 1])
def test_taxes_that_lose_less_than_the_optimum_are_said_not_to_count(tax):
    panel = PANELS["tax"]().set({"tax z1": tax})
    mine, best = (value(panel, name, "Welfare lost") for name in ("Your taxes", "Optimal taxes"))
    beats = mine < best * (1 - 1e-6)
    assert (
        beats == ("does not count" in panel.message) == ("not count" in chart(panel, "Welfare lost")["note"])
    )


def test_a_hover_begins_with_the_number_in_the_picture():
    drawing = charts(PANELS["flows"]())[0]
    tips = [mark["tip"] for mark in drawing["marks"] if "tip" in mark]
    labels = [remark.partition(" in whole people")[0] for *_, remark in tips]
    assert labels == ["11", "20", "39 (−31)", "35 (+11)", "26 (+20)"] and set(labels) < set(texts(drawing))
    assert tips[1][1][0][1] == pytest.approx(19.3405, abs=1e-4)


def test_the_first_lessons_panel_has_one_slider_until_a_program_asks_for_more():
    panel = PANELS["flows"]()
    assert panel.controls["cap"].layout.display == "none" and not frame(panel)["parameters"]
    assert "Kind of cap" not in show.panel_html(panel, {"floor": [35]})
    assert "floors" in panel.report_parameters
    assert panel.set(cap="Regional caps").controls["cap"].layout.display is None


def test_a_figure_that_zooms_out_says_so_until_it_comes_back():
    def looks():
        return [(ax.get_facecolor(), [one.get_text() for one in ax.texts]) for ax in panel.figure.axes]

    panel = show.queue_panel([[1.0]], [[1.0]], [2], [1])
    opening, span = looks(), panel.figure.axes[0].viewLim.height
    panel.set(price=-2, seats=0.2)
    times = panel.figure.axes[0].viewLim.height / span
    for (fill, words), (usual, _) in zip(looks(), opening, strict=True):
        assert fill != usual and f"Zoomed out {times:.0f}×" in words
    panel.reset()
    assert looks() == opening


NEGATIVES = {
    "wage tax": lambda: show.wage_tax_panel(0, [[4, 2]], [1], [1, 1], ["city", "rural"]),
    "plan": lambda: show.plot_plan_change(pd.DataFrame([[1, -0.5]]), ax=Figure().subplots()),
    "comparison": lambda: show.plot_comparison(
        rm.compare({"Subsidies": rm.optimal_taxes(TOWNS, FLOOR)}, FLOOR), "revenue", ax=Figure().subplots()
    ),
}


@pytest.mark.parametrize("name", NEGATIVES)
def test_numbers_have_a_true_minus_sign(name):
    words = " ".join(text.get_text() for text in NEGATIVES[name]().figure.findobj(Text))
    assert re.search(r"−\d", words) and not re.search(r"(?<!e)-\d", words)
