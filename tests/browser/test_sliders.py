"""Panels in `regmatch lab` and in a plain JupyterLab. Every wait is for a condition, never for a time."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

import regmatch_lib as rm
from tests._core.test_progress import SLOW_WORK
from tests.browser.lab import LAPTOP, NATIONAL, LivePanel, jupyterlab

NAMES = """import regmatch_lib as rm
from regmatch_lib import display as show

mine = rm.datasets.example_1()[0].replace(regions=["$a_b$", "$a_b$", "<i>z</i>"])
show.quota_panel(mine, rm.Quotas(caps={"$a_b$": 0.4567}))"""

RANK_LISTS = """import regmatch_lib as rm
from regmatch_lib import display as show

match = rm.read_match("../data/synthetic_match")
show.policy_dashboard(match.compare_policies(urban_rise=0.1, floors="total", caps="today", replications=2))"""

# A cell that has a figure open until the test lets it go.
BUSY = """%matplotlib inline
import pathlib, time
import matplotlib.pyplot as plt

plt.plot([0, 1])
print("begun")
while not pathlib.Path("go").exists():
    time.sleep(0.05)
print("open figures:", len(plt.get_fignums()))"""


@pytest.fixture(scope="module")
def lab(browser):
    with jupyterlab(browser) as started:
        yield started


@pytest.fixture
def plain_lab(browser):
    with jupyterlab(browser, plain=True) as started:
        yield started


def unfold(page):
    switches = page.locator(".regmatch-fold summary")
    expect(switches).to_have_count(7)
    for switch in switches.all():
        switch.click()


def test_example_1_follows_its_sliders_and_survives_reopening(plain_lab):
    lab = plain_lab
    page = lab.run("01_optimal_taxes")
    game = LivePanel(page)
    optimum, folded = page.get_by_text("A tax of 0.583 meets the cap"), page.locator(".regmatch-panel").nth(1)
    for answer in (optimum, folded):
        expect(answer).to_be_attached()
        expect(answer).to_be_hidden()
    unfold(page)
    expect(optimum).to_be_visible()
    panel = LivePanel(page, 1)
    expect(panel.message).to_contain_text("Welfare is 3,610,")
    expect(page.get_by_text("This is a still picture").first).to_be_hidden()
    panel.target("City").hover()
    expect(panel.tip).to_contain_text("0.582506 units of surplus per match")

    panel.press("City cap", "ArrowLeft")
    moved = rm.optimal_taxes(rm.datasets.example_1()[0], rm.Quotas(caps={"z1": 0.49}))
    expect(panel.picture).to_contain_text(f"{moved.taxes['z1']:.3g}")
    panel.type("Countryside floor", 400)
    expect(panel.message).to_contain_text("infinite subsidy")
    panel.click("Reset")
    expect(panel.message).to_contain_text("Welfare is 3,610,")
    game.type("City tax", 0.583)
    expect(game.message).to_contain_text("You found the optimum")

    lab.close()
    lab.open("01_optimal_taxes")
    unfold(page)
    # Once JupyterLab has given up on both widgets, a reader must see neither complaint.
    complaints = page.get_by_text("model not found")
    expect(complaints).to_have_count(2)
    for place in range(2):
        expect(complaints.nth(place)).to_be_hidden()
        still = page.locator(".regmatch-still").nth(place)
        expect(still.locator("img")).to_be_visible()
        expect(still.get_by_text("Run All Cells")).to_be_visible()
    lab.command("notebook:run-all-cells")
    unfold(page)
    expect(LivePanel(page, 1).message).to_contain_text("Welfare is 3,610,")


def test_the_dashboard_is_clicked_pinned_and_downloaded(lab):
    panel = LivePanel(lab.run("national", NATIONAL.format(size="class")))
    expect(panel.message).to_contain_text("meet every floor")
    start = panel.message.inner_text()
    panel.target("Tottori").click()
    expect(panel.box.get_by_label("Prefecture", exact=True)).to_have_value("Tottori")
    expect(panel.target("Tottori")).to_have_attribute("aria-pressed", "true")
    panel.target("Tottori").press("ArrowRight")
    expect(panel.tip).to_contain_text("Shimane")

    panel.click("Pin")
    expect(panel.box).to_contain_text("Pinned: Rural floors (%) = 100")
    panel.press("Rural floors (%)", "ArrowRight")
    expect(panel.picture).to_contain_text(re.compile(r"\d→"))
    # The slow policy follows once the slider rests.
    expect(panel.message).to_contain_text("Within a budget")
    table = pd.read_csv(panel.download("Download table"), index_col=[0, 1])
    floors = table.xs("Floor", level="measure")
    assert (floors["value"] / floors["pinned"]).tolist() == pytest.approx([1.01] * 15, rel=1e-5)
    assert table.loc[("(setting)", "Rural floors (%)"), "value"] == 101
    assert ("(note)", "From synthetic data.") in table.index

    panel.type("Rural floors (%)", 200)
    expect(panel.message).to_contain_text("Floors cannot be met")
    panel.click("Reset")
    expect(panel.message).to_have_text(start, use_inner_text=True)


def test_the_dashboard_answers_beside_a_cell_and_leaves_its_output_alone(lab):
    lab.load("busy", NATIONAL.format(size="class"), "show.two_doctor_panel()", BUSY)
    lab.start()
    dashboard, drawn = LivePanel(lab.page), LivePanel(lab.page, 1)
    output = lab.page.locator(".jp-CodeCell").nth(2).locator(".jp-OutputArea")
    try:
        expect(output).to_contain_text("begun")
        dashboard.click("Pin")
        expect(dashboard.box).to_contain_text("Pinned: Rural floors (%) = 100")
        dashboard.press("Rural floors (%)", "ArrowRight")
        expect(dashboard.picture).to_contain_text(re.compile(r"\d→"))
        expect(dashboard.message).to_contain_text("Within a budget")
        drawn.click("Pin")  # Matplotlib draws this one, so it waits for the cell
    finally:
        (lab.folder / "go").touch()
    expect(drawn.box).to_contain_text("Pinned:")
    expect(output).to_have_text(re.compile(r"^\s*begun\s+open figures: 1\s*$"))
    expect(output.locator("img")).to_have_count(1)


def test_names_stay_text_values_stay_exact_and_nothing_clips(lab):
    page = lab.run("names", NAMES, "show.two_doctor_panel()")
    panel, figure = LivePanel(page), LivePanel(page, 1)
    expect(panel.slider("$a_b$ cap")).to_be_visible()
    expect(panel.picture).to_contain_text("<i>z</i>")
    expect(panel.box.locator("mjx-container, i")).to_have_count(0)

    panel.press("<i>z</i> floor", "ArrowRight")
    expect(panel.target("<i>z</i>")).to_have_attribute("aria-label", re.compile("Floor: 0.01 matches"))
    panel.click("Copy as Python")
    expect(panel.box).to_contain_text("Copied.")
    code = page.evaluate("navigator.clipboard.readText()")
    assert 'caps={"$a_b$": 0.4567}' in code and "optimal_taxes(mine, " in code
    assert figure.download("Save as a page").read_text(encoding="utf-8").startswith("<!DOCTYPE html>")

    assert figure.picture.locator("img").first.evaluate("image => image.naturalWidth / image.width") > 1.9
    page.set_viewport_size(LAPTOP | {"width": 700})
    expect(figure.picture.locator("img")).to_have_count(4)
    clipped = (
        "parts => parts.filter(part => part.scrollWidth > part.clientWidth + 1).map(part => part.className)"
    )
    assert page.locator(".regmatch-panel, .widget-readout, .widget-label").evaluate_all(clipped) == []
    page.set_viewport_size(LAPTOP)


def test_the_seats_reopened_move_from_rung_to_rung(lab):
    panel = LivePanel(lab.run("rank_lists", RANK_LISTS))
    expect(panel.message).to_contain_text("a rise of 10%")
    panel.press("Seats reopened", "ArrowRight")
    expect(panel.message).to_contain_text("a rise of 25%")
    panel.click("Reset")
    expect(panel.message).to_contain_text("a rise of 10%")


def test_progress_is_seen_while_it_lasts_and_then_nothing_is(lab):
    lab.load("progress", SLOW_WORK + "\n    time.sleep(3)")
    lab.start()
    output = lab.page.locator(".jp-CodeCell .jp-OutputArea").first
    expect(output).to_contain_text("Work:  25%")
    expect(output).to_have_text("")
