import io
import warnings

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.display import _style
from regmatch_lib.display._machinery._controls import slider
from regmatch_lib.display._machinery._panel import panel_figure
from tests.benchmarks.markets import national_inputs, rural_floors
from tests.display.scenes import chart, charts, frame, texts, value

MARKET, QUOTAS = rm.datasets.example_1()


def pixels(panel):
    return np.asarray(Image.open(io.BytesIO(panel.png)))


def test_a_slider_moves_the_numbers_and_leaves_no_trace():
    panel = show.quota_panel(MARKET, QUOTAS)
    first = pixels(panel)
    panel.controls["cap z1"].value = 0.45
    expected = rm.optimal_taxes(MARKET, rm.Quotas(caps={"z1": 0.45}))
    assert f"Welfare is {expected.welfare.total:.4g}" in panel.message
    assert f"{expected.taxes['z1']:.3g}" in texts(chart(panel, "Tax"))
    assert (pixels(panel) != first).any()
    assert (pixels(panel.set({"cap z1": 0.5})) == first).all()


@pytest.mark.parametrize(
    ("setting", "reason"), [({"floor z2": 0.4}, "infinite subsidy"), ({"floor z1": 0.55}, "above its cap")]
)
def test_an_impossible_setting_shows_its_reason_and_recovers(setting, reason):
    panel = show.quota_panel(MARKET, QUOTAS).set(setting)
    assert reason in frame(panel)["message"] and frame(panel)["error"]
    assert pixels(panel).min() > 200
    panel.set({"floor z1": 0, "floor z2": 0.35})
    assert panel.error is None and "floor on z2" in panel.message


def test_a_cap_of_zero_shows_an_infinite_tax():
    panel = show.quota_panel(MARKET, QUOTAS).set({"floor z1": 0, "cap z1": 0})
    assert "∞" in texts(chart(panel, "Tax")) and value(panel, "z1", "Tax") == np.inf


def test_no_hand_set_tax_beats_the_optimum():
    panel = show.tax_panel(MARKET, QUOTAS)
    assert "'z1' over the cap" in panel.message
    gap = rm.optimal_taxes(MARKET, QUOTAS).welfare.total - rm.equilibrium(MARKET, {"z1": 1}).welfare.total
    assert f"{gap:.3g} short of the optimum" in panel.set({"tax z1": 1}).message


@pytest.mark.parametrize(("tax", "wins"), [(0.583, True), (0.58, True), (0.57, False), (0.59, False)])
def test_the_printed_optimum_wins_and_its_neighbours_do_not(tax, wins):
    assert ("You found the optimum" in show.tax_panel(MARKET, QUOTAS).set({"tax z1": tax}).message) == wins


def test_the_game_keeps_the_optimal_taxes_on_some_types():
    quotas = rm.Quotas({"z2": 0.2}, {"z1": 0.5}, types={"z2": ["x1"]})
    best, panel = rm.optimal_taxes(MARKET, quotas), show.tax_panel(MARKET, quotas)
    panel.set({"tax z1": best.taxes["z1"]})
    assert value(panel, "Your taxes", "Welfare") == pytest.approx(best.welfare.total)
    assert value(panel, "z2 (some types)", "Matches") == pytest.approx(0.2)


def test_a_small_loss_is_seen_and_axes_hold_still():
    panel = show.quota_panel(MARKET, QUOTAS)
    losses, opening = chart(panel, "Welfare lost"), [one["x"] for one in charts(panel)]
    assert 0.2 < value(panel, "Optimal taxes", "Welfare lost") / losses["x"][1] < 1
    assert [one["x"] for one in charts(panel.set({"cap z1": 0.49}))] == opening
    taxes = chart(panel.set({"floor z1": 0, "cap z1": 0.01}), "Tax")
    assert value(panel, "z1", "Tax") > taxes["x"][1] == opening[0][1] and "off the scale" in taxes["label"]
    assert [one["x"] for one in charts(panel.reset())] == opening


def test_groups_get_sliders_and_bars():
    groups = {"all": ["z1", "z2"]}
    panel = show.quota_panel(MARKET, rm.Quotas(caps={"all": 0.8}, groups=groups)).set({"cap all": 0.7})
    best = rm.optimal_taxes(MARKET, rm.Quotas(caps={"all": 0.7}, groups=groups))
    assert value(panel, "z2", "Tax") == pytest.approx(best.taxes["z2"])
    assert value(panel, "all", "Matches") == pytest.approx(0.7) and panel.controls["cap all"].max == 1
    assert list(show.quota_panel(MARKET, best.quotas, regions="all").controls) == ["floor all", "cap all"]


def test_a_national_panel_shows_one_regions_sliders_at_a_time():
    market = rm.Market(*national_inputs(10, 200), synthetic=True)
    floors = rural_floors(market)
    panel = show.quota_panel(market, rm.Quotas(floors))
    assert len(panel.controls) == 1 + 2 * 47 and "Binding: 15 quotas" in panel.message
    assert "synthetic" in panel.figure.axes[0].get_title()
    panel.set({"region": "region 46", "floor region 46": 0, "cap region 46": 0.2})
    shown = [name for name, control in panel.controls.items() if control.layout.display != "none"]
    assert shown == ["region", "floor region 46", "cap region 46"]
    best = rm.optimal_taxes(market, rm.Quotas(floors | {"region 46": 0}, {"region 46": 0.2}))
    assert f"region 46 has 0.2 matches and a tax of {best.taxes['region 46']:.4g}." in panel.message


def test_regions_without_a_tax_slider_keep_their_optimal_tax():
    assert "Quotas met" in show.tax_panel(MARKET, QUOTAS, regions=["z2"]).message
    closed = show.tax_panel(MARKET, rm.Quotas(caps={"z1": 0}))
    assert list(closed.controls) == ["tax z2"] and "Quotas met" in closed.message


def test_tax_sliders_follow_the_unit_of_surplus():
    market = MARKET.replace(surplus=MARKET.surplus / 1000, shocks=rm.Logit(1e-3))
    assert show.tax_panel(market, QUOTAS).controls["tax z1"].max == pytest.approx(2e-3, rel=0.1)


def test_an_unexpected_error_is_shown_and_raised():
    panel = show.Panel({"x": slider("x", 1, 0, 1)}, panel_figure()[0], lambda x: f"{1 / x}", [])
    with pytest.raises(ZeroDivisionError):
        panel.set(x=0)
    assert "Unexpected ZeroDivisionError" in panel.message
    assert panel.set(x=0.5).message == "2.0"


def test_awkward_names_are_drawn_as_written():
    if not _style._japanese_font():
        pytest.skip("no Japanese font is installed")
    names = [r"$\x$<i>", "鳥取県"]
    market = MARKET.replace(regions=[names[0], *names])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        panel = show.quota_panel(market, rm.Quotas(caps={names[0]: 0.5}))
        drawn = [text.get_text() for text in panel.figure.axes[0].texts]
        assert panel.png
    assert names[0] in texts(chart(panel, "Tax")) and r"\$\x\$<i>" in drawn
    assert not set("$\\") & set(panel.controls[f"cap {names[0]}"].description)


def test_a_missing_font_is_explained_once(monkeypatch):
    monkeypatch.setattr(_style, "_japanese_font", lambda: None)
    _style._explain_missing_font.cache_clear()
    with pytest.warns(rm.RegmatchWarning, match="fonts-ipaexfont-gothic") as caught:
        assert show.quota_panel(MARKET.replace(regions=["東京", "東京", "鳥取"])).png
    assert len(caught) == 1


def test_the_tax_plane_peaks_at_the_optimum_among_taxes_that_meet_the_quotas():
    plane = rm.tax_plane(MARKET, QUOTAS, {"z1": [0, 0.583, 1, 2], "z2": [-1, 0, 1]})
    assert plane.welfare[plane.room >= 0].stack().idxmax() == (0.583, 0)
    assert plane.revenue.loc[0.583, 0] == pytest.approx(0.583 * 0.5, abs=1e-4)
    settings = dict(mpl.rcParams)
    assert show.plot_tax_plane(plane, "revenue").get_xlabel() == "tax per match in z1"
    assert show.plot_matches(plane.optimum).texts[0].get_text() == f"{plane.optimum.matches.iloc[0, 0]:.2f}"
    assert mpl.rcParams["font.size"] == settings["font.size"]
    pyplot.close("all")


def test_the_tax_plane_keeps_taxes_on_some_types_and_sorts_its_grid():
    quotas = rm.Quotas({"z2": 0.2}, {"z1": 0.5}, types={"z2": ["x1"]})
    best = rm.optimal_taxes(MARKET, quotas)
    plane = rm.tax_plane(MARKET, quotas, {"z2": [1, 0], "z1": best.taxes["z1"]})
    assert plane.welfare.iloc[0, 0] == pytest.approx(best.welfare.total)
    with pytest.raises(rm.InputError, match="at least two taxes"):
        show.plot_tax_plane(plane)
    with pytest.raises(rm.InputError, match="grid names the unknown region 'Z2'"):
        rm.tax_plane(MARKET, quotas, {"z1": [0], "Z2": [0]})


def test_plots_of_a_synthetic_market_say_so():
    plane = rm.tax_plane(MARKET.replace(synthetic=True), QUOTAS, {"z1": [0, 1], "z2": [0, 1]})
    assert "synthetic" in show.plot_tax_plane(plane).get_title()
    assert "synthetic" in show.plot_matches(plane.optimum).get_title()
    pyplot.close("all")
