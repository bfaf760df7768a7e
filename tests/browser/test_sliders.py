import re

import pytest
from playwright.sync_api import expect

import regmatch_lib as rm
from tests.browser.lab import CHROMIUM, LivePanel, jupyterlab

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH or in REGMATCH_CHROMIUM")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def run():
    with jupyterlab() as run_notebook:
        yield run_notebook


def test_example_1(run):
    panel = LivePanel(run("01_optimal_taxes"))
    expect(panel.message).to_contain_text("Welfare is 3.61,")
    picture = panel.picture.get_attribute("src")

    panel.press("z1 cap", "ArrowLeft")
    moved = rm.optimal_taxes(rm.datasets.example_1()[0], rm.Quotas(caps={"z1": 0.49}))
    expect(panel.message).to_contain_text(f"Welfare is {moved.welfare.total:.4g}")
    expect(panel.picture).not_to_have_attribute("src", picture)

    panel.type("z2 floor", 0.4)
    expect(panel.message).to_contain_text("infinite subsidy")
    panel.press("z2 floor", "ArrowLeft")
    expect(panel.message).to_contain_text("Binding: cap on z1, floor on z2")


def test_national_dashboard(run):
    page = run("07_policy_comparison")
    expect(page.locator(".jp-OutputArea", has_text="Traceback")).to_have_count(0)
    panel = LivePanel(page)
    expect(panel.message).to_contain_text("meet every floor")
    start, picture = panel.message.inner_text(), panel.picture.get_attribute("src")

    panel.press("Rural floors (%)", "ArrowRight")
    expect(panel.picture).not_to_have_attribute("src", picture)
    # The slow policy follows once the slider rests.
    expect(panel.message).to_contain_text("Within a budget")
    assert numbers(panel.message.inner_text()) != numbers(start)

    panel.type("Rural floors (%)", 200)
    expect(panel.message).to_contain_text("Floors cannot be met")
    panel.type("Rural floors (%)", 100)
    expect(panel.message).to_have_text(start, use_inner_text=True)


def numbers(text):
    return re.findall(r"\d[\d.,]*", text)
