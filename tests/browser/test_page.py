"""A saved panel, opened from a file with no kernel and no network."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.browser.lab import LAPTOP, LivePanel
from tests.comparison.capped_markets import class_years


@pytest.fixture
def opened(browser, tmp_path):
    page, faults = browser.new_page(viewport=LAPTOP, offline=True), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))

    def open_text(text):
        (tmp_path / "page.html").write_text(text, encoding="utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        return page

    yield open_text
    page.close()
    assert faults == []


def test_the_dashboards_sliders_give_what_the_kernel_gives(opened):
    live = show.policy_dashboard(class_years()[2017])
    page = opened(show.panel_html(live, {"floors": [105, 200], "cut": [0, 60]}))
    panel = LivePanel(page)
    expect(panel.message).to_have_text(live.message)
    page.get_by_label("Rural floors (%)").press("ArrowRight")
    page.get_by_label("Urban seat cut (%)").press("End")
    expect(panel.message).to_have_text(live.set(floors=105, cut=60).message)
    table = pd.read_csv(panel.download("Download table"), index_col=[0, 1])["value"]
    assert table[live.table.index].to_dict() == pytest.approx(live.table["value"].to_dict(), rel=1e-5)

    panel.target("Seat cuts").hover()
    loss = live.table.loc[("Seat cuts", "Welfare lost"), "value"]
    expect(panel.tip).to_contain_text(f"{loss:,.6g} million yen a month")
    panel.target("Tokyo").click()
    expect(panel.box.locator(".regmatch-detail")).to_contain_text("Tokyo. Subsidy per match: 0")
    page.get_by_label("Rural floors (%)").press("End")
    expect(panel.message).to_contain_text("Floors cannot be met")
    panel.click("Reset")
    expect(panel.message).to_have_text(live.reset().message)

    page.set_viewport_size({"width": 380, "height": 768})
    page.wait_for_function("document.querySelector('.regmatch-column').offsetWidth < 380")
    assert panel.target("Tokyo").bounding_box()["width"] > 50
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_fragments_run_where_their_hash_is_allowed_and_are_stills_elsewhere(opened):
    name = "</script><b>$a_b$"
    market = rm.datasets.example_1()[0].replace(regions=[name, name, "z2"])
    live = show.tax_panel(market, rm.Quotas(caps={name: 0.5}))
    fragment = show.panel_html(live, {f"tax {name}": [0.58]}, fragment=True)
    allowed = "; script-src '{}'".format(re.search('data-hash="(.+?)"', fragment)[1])
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = '<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{}">'

    page = opened(head.format(policy + allowed) + 2 * fragment)
    first, second = LivePanel(page), LivePanel(page, 1)
    second.box.get_by_role("slider").press("End")
    expect(second.message).to_contain_text("You found the optimum")
    expect(first.message).to_contain_text(f"'{name}' over the cap")
    expect(page.locator("b, img")).to_have_count(0)

    page = opened(head.format(policy) + fragment)
    expect(page.get_by_alt_text("The panel")).to_be_visible()
    expect(page.locator("body")).to_contain_text("over the cap", use_inner_text=True)
