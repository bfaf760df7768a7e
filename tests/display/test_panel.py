import io

import numpy as np
import pytest
from PIL import Image

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.display._machinery._controls import picker, slider
from regmatch_lib.display._machinery._panel import make_room, panel_figure
from tests.comparison.capped_markets import class_fit
from tests.display.scenes import charts, frame, texts, value


@pytest.mark.parametrize("options", [["Akita", "Tottori"], [("A", "Akita"), ("T", "Tottori")]])
def test_an_unknown_choice_is_named_and_moves_nothing(options):
    controls = {"x": slider("x", 1, 0, 1), "place": picker("Place", options)}
    panel = show.Panel(controls, panel_figure()[0], lambda x, place: f"{x} {place}", [])
    with pytest.raises(rm.InputError, match=r"unknown choice 'Totori'\. Did you mean 'Tottori'"):
        panel.set(x=0, place="Totori")
    assert panel.set(place="Tottori").message == "1.0 Tottori"


def quota_panel():
    return show.quota_panel(*rm.datasets.example_1())


def line_panel():
    figure, ax = panel_figure(size=(4, 2))
    (line,) = ax.plot([0, 1], [0, 1])

    def update(slope):
        line.set_ydata([0, slope])
        make_room(ax, [slope])
        return f"slope {slope}"

    return show.Panel({"slope": slider("slope", 0.5, 0, 100)}, figure, update, [line])


def test_a_figure_is_drawn_at_twice_its_size_and_its_axis_comes_back():
    panel = line_panel()
    first, limits = panel.png, panel.figure.axes[0].get_ylim()
    assert Image.open(io.BytesIO(first)).size == (2 * 384, 2 * 192) and frame(panel)["image"]["width"] == 384
    assert panel.set(slope=90).figure.axes[0].get_ylim()[1] > 90
    assert panel.reset().figure.axes[0].get_ylim() == limits and panel.png == first


def test_the_browsers_rounding_does_not_change_a_value_given_between_steps():
    panel = show.quota_panel(rm.datasets.example_1()[0], rm.Quotas(caps={"z1": 0.4567}))
    for sent, solved in [(0.46, 0.4567), (0.45, 0.45), (0.46, 0.4567)]:
        panel.controls["cap z1"].set_state({"value": sent})
        assert value(panel, "z1", "Matches") == pytest.approx(solved)
    assert value(panel.set({"cap z1": 0.46}), "z1", "Matches") == pytest.approx(0.46)


def test_the_still_is_drawn_only_when_asked_for_and_has_the_scenes_words():
    panel = quota_panel()
    panel.controls["cap z1"].value = 0.45
    assert not panel._picture._figure.axes
    figure = panel.figure
    panel.set({"cap z1": 0.4})
    for ax, drawn in zip(figure.axes, charts(panel), strict=True):
        assert [text.get_text() for text in ax.texts if text.get_text() != drawn["note"]] == texts(drawn)
        assert (ax.get_title(), ax.get_xlabel(), list(ax.get_xlim())) == (
            drawn["title"],
            drawn["label"],
            drawn["x"],
        )


def test_a_pinned_setting_stays_beside_the_next():
    panel = quota_panel().pin().set({"cap z1": 0.4})
    assert panel.table.loc[("z1", "Matches"), ["value", "pinned"]].tolist() == pytest.approx([0.4, 0.5])
    assert "0.583" in texts(charts(panel)[0]) and "z1 cap = 0.5" in frame(panel)["pinned"]
    assert "pinned" not in panel.unpin().table and "0.583" not in texts(charts(panel)[0])
    panel.set({"floor z2": 0.4})
    for ask in (panel.pin, lambda: panel.table):
        with pytest.raises(rm.InputError, match="infinite subsidy"):
            ask()


@pytest.mark.parametrize("make", [quota_panel, line_panel])
def test_saving_a_page_leaves_the_panel_as_it_was(make, tmp_path):
    panel = make()
    before, name = (frame(panel), panel.png), list(panel.controls)[-1]
    panel.save_html(tmp_path / "page.html", {name: [0.1, 0.2]})
    assert (frame(panel), panel.png) == before
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert page == show.panel_html(panel, {name: [0.1, 0.2]}) and "import regmatch" not in page


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("page.txt", None, "must end in .html"),
        ("page.html", {"cap z3": [0.1]}, "unknown control"),
        ("page.html", {"cap z1": [7]}, "runs from 0 to 0.6"),
        ("page.html", {"cap z1": 0.2}, "must be a list"),
        ("page.html", {name: np.linspace(0, 0.3, 99) for name in ("cap z1", "cap z2")}, "combinations"),
    ],
)
def test_a_page_that_cannot_be_made_says_why_and_writes_nothing(name, values, reason, tmp_path):
    with pytest.raises(rm.InputError, match=reason):
        quota_panel().save_html(tmp_path / name, values)
    assert not list(tmp_path.iterdir())


def test_the_instruments_radius_has_a_logarithmic_slider_and_keeps_its_kilometres():
    panel = show.instrument_panel(class_fit())
    radius = panel.controls["radius"]
    assert radius.value == 20 and 0.4 < (np.log10(20) - radius.min) / (radius.max - radius.min) < 0.6
    assert panel.set(radius=200).controls["radius"].value == 200
    with pytest.raises(rm.InputError, match=r"runs from 0\.5 to 500"):
        panel.set(radius=900)
