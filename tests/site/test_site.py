"""The site that `make site` has built, opened from its folder in a real browser."""

import re
from functools import cache
from urllib.parse import unquote, urldefrag, urlparse

import nbformat
import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from tests.browser.lab import LAPTOP
from tests.interface.record import interface
from tests.notebooks.refresh import NOTEBOOKS

SITE = NOTEBOOKS.parent / "build" / "site"
COURSE = sorted(path.stem for path in NOTEBOOKS.glob("*.ipynb"))
PHONE = {"width": 390, "height": 844}

pytestmark = pytest.mark.site


@cache
def pages():
    assert (SITE / "index.html").exists(), "Run `make site` first."
    return {path: BeautifulSoup(path.read_text("utf-8"), "html.parser") for path in SITE.rglob("*.html")}


@pytest.fixture
def page(browser):
    """Fails the test on an error in a script, or on any request for something outside the site's folder."""
    page, faults = browser.new_page(viewport=LAPTOP, offline=True), []
    ours = (f"{SITE.as_uri()}/", "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(ours) or faults.append(request.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    yield page
    page.close()
    assert faults == []


def visit(page, name):
    page.goto((SITE / f"{name}.html").as_uri())
    page.evaluate("window.MathJax?.startup.promise.then(() => null)")


def test_a_reader_finds_the_first_lesson_unfolds_its_panel_and_moves_the_floor(page):
    visit(page, "index")
    page.locator(f"article a[href='notebooks/{COURSE[0]}.html']").first.click()
    panel = page.locator(".regmatch-panel").first
    message = panel.locator(".regmatch-message")
    expect(message).to_be_attached()
    expect(panel).to_be_hidden()
    page.locator(".cell_output", has=panel).first.locator("summary").first.click()
    expect(panel.locator("svg").first).to_be_visible()
    before = message.inner_text()
    panel.get_by_role("slider").first.press("ArrowRight")
    expect(message).not_to_have_text(before)


def test_code_and_solutions_are_folded_until_asked_for(page):
    visit(page, f"notebooks/{COURSE[0]}")
    expect(page.locator("div.cell_input:visible, details[open]")).to_have_count(0)
    page.get_by_text("Show code").first.click()
    expect(page.locator("div.cell_input:visible")).to_contain_text("rural_floor =")
    solution = page.locator("details", has=page.get_by_text("Solution", exact=True)).first
    expect(solution.locator("pre")).to_be_hidden()
    solution.locator("summary").click()
    expect(solution.locator("pre")).to_be_visible()


def test_search_finds_a_method_and_a_lesson(page):
    for words, address in [("save_html", "Panel.save_html"), ("countryside", COURSE[0])]:
        visit(page, "index")
        page.get_by_placeholder("Search").fill(words)
        page.keyboard.press("Enter")
        expect(page.locator(f"#search-results a[href*='{address}']").first).to_be_visible()


def test_every_page_fits_a_phone_with_its_maths_typeset_and_its_panels_alive(page):
    page.set_viewport_size(PHONE)
    for path in pages():
        visit(page, path.relative_to(SITE).with_suffix(""))
        page.evaluate("document.querySelectorAll('details').forEach(one => { one.open = true })")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], path
        untypeset = ".math:not(:has(mjx-container)), [data-mjx-error], mjx-container g[fill='red']"
        assert page.locator(f"{untypeset}, .regmatch-fallback").count() == 0, path


@pytest.mark.parametrize("name", COURSE)
def test_each_panel_of_a_notebook_is_on_its_page(name):
    cells = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    built = pages()[SITE / "notebooks" / f"{name}.html"]
    assert len(built.select(".regmatch-panel")) == len(re.findall(r"show\.\w+_(?:panel|dashboard)\(", code))
    assert not built.select("script[type*='widget']")
    assert str(NOTEBOOKS.parent) not in str(built)


def test_every_link_within_the_site_leads_somewhere():
    anchors = {path: {one["id"] for one in page.select("[id]")} | {""} for path, page in pages().items()}
    broken = []
    for path, page in pages().items():
        for link in {one["href"] for one in page.select("a[href]") if not urlparse(one["href"]).scheme}:
            address, anchor = map(unquote, urldefrag(link))
            target = (path.parent / address).resolve() if address else path
            if not target.is_file() or anchor not in anchors.get(target, {""}):
                broken.append((path.name, link))
    assert broken == []


def test_the_reference_has_every_public_function_class_and_method():
    documented = {one["id"] for page in pages().values() for one in page.select("dt.sig[id]")}
    modules = {"rm": "regmatch_lib", "show": "regmatch_lib.display"}
    names = [name.removesuffix("()").partition(".") for name in interface()]
    public = {f"{modules[prefix]}.{rest}" for prefix, _, rest in names if prefix in modules}
    assert "regmatch_lib.Market.replace" in public
    assert public - documented == set()


def test_the_site_is_under_40_megabytes():
    assert 1e6 < sum(path.stat().st_size for path in SITE.rglob("*")) < 40e6
