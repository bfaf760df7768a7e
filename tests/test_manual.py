"""The README and the manual: their examples run, and their links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]
}


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    for folder in ("data", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL):
        exec(compile(code, page, "exec"), names)
        printed = capsys.readouterr().out
        for promised in re.findall(r"# prints (.*)", code):
            assert promised in printed
    pyplot.close("all")
    assert "rm" in names


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", PAGES[page])
    assert [link for link in links if not (ROOT / page).parent.joinpath(link).exists()] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_to_headings_find_them(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

    own = ROOT / page
    links = re.findall(r"\]\(([^):#]*\.md|)#([^)]+)\)", PAGES[page])
    assert [link for link in links if link[1] not in anchors(own.parent / link[0] if link[0] else own)] == []


def test_the_pages_for_tasks_stay_short():
    manual = [text for page, text in PAGES.items() if page.startswith("docs/") and "functions" not in page]
    assert sum(len(text.split()) for text in manual if not text.startswith("# Appendix")) <= 20_000
