"""A report in a real browser: its first screen, its tables and its panel, under its own security policy."""

from pathlib import Path

import pandas as pd
from playwright.sync_api import expect

from regmatch_lib.cli import main

MARKET = Path(__file__).parents[2] / "data" / "synthetic_market"
MATCH = MARKET.parent / "synthetic_match"


def test_the_brief_fills_the_first_screen_and_tables_sort_and_download(browser, tmp_path):
    assert main(["report", str(MARKET), "-o", str(tmp_path / "report.html")]) == 0
    page, complaints = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.goto((tmp_path / "report.html").as_uri())

    brief, picture = (page.locator(one).bounding_box() for one in (".regmatch-brief", ".regmatch-brief img"))
    assert brief["y"] + brief["height"] < 768 and picture["x"] > 1366 / 2
    expect(page.locator(".regmatch-panel svg").first).to_be_visible()

    table = page.locator("table.dataframe").first
    for order in (["Capital", "Coast", "Highlands"], ["Highlands", "Coast", "Capital"]):
        table.get_by_role("button", name="Seats").click()
        assert table.locator("tbody th").all_inner_texts() == order
    with page.expect_download() as started:
        page.locator(".download").first.click()
    assert pd.read_csv(started.value.path(), index_col=0)["Seats"].tolist() == [60, 80, 160]
    assert not complaints
    page.close()


def test_the_saved_sliders_reopen_more_seats_and_count_the_match_alone(browser, tmp_path):
    options = ["-p", "replications", "2", "-p", "second_round", "1", "--tables", str(tmp_path)]
    assert main(["report", str(MATCH), "-o", str(tmp_path / "report.html"), *options]) == 0
    ladder = pd.read_csv(tmp_path / "result_ladder.csv").set_index(["policy", "figure"])["0.05"]
    page, complaints = browser.new_page(), []
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.goto((tmp_path / "report.html").as_uri())
    panel = page.locator(".regmatch-panel")
    panel.get_by_label("Seats reopened").press("Home")
    expect(panel).to_contain_text(f"We reopen {ladder['NC', 'seats reopened']:.0f} seats, a rise of 5%")
    expect(panel).not_to_contain_text("The picture stops before that")
    panel.get_by_label("Count", exact=True).select_option(label="the match alone")
    panel.get_by_label("Show by region").select_option(label="Flexible DA")
    expect(panel).to_contain_text("The picture stops before that")
    expect(panel).to_contain_text("Flexible DA: change in applicants")
    assert not complaints
    page.close()
