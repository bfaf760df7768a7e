import base64
import hashlib
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_markdown_cell, new_notebook

import regmatch_lib as rm
from regmatch_lib.cli import _report, main
from regmatch_lib.cli._page import page

NAME = "<b>$North$ & co</b>"


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.pictures, self.scripts, self.inside = [], [], None
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.inside = dict(attributes).get("type", tag) if tag in ("script", "style") else None
        self.pictures += [value for name, value in attributes if name == "alt"]
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if self.inside == "script":
            self.scripts.append(data)
        elif self.inside is None:
            self.text += data

    def handle_endtag(self, tag):
        self.inside = None


@pytest.fixture
def market(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table_1, _ = rm.datasets.table_1()
    rm.write_market(
        table_1.replace(regions=["01", "01", NAME]), "my {market}", quotas=rm.Quotas({NAME: 0.16})
    )
    Path("report.html").write_text("earlier")
    return "my {market}"


def test_a_report_is_one_page_of_results_without_code(market, monkeypatch, capsys):
    decoy = Path("jupyter/kernels/python3/kernel.json")
    decoy.parent.mkdir(parents=True)
    decoy.write_text(json.dumps({"argv": ["no-such-python"], "display_name": "Other", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(Path("jupyter").resolve()))
    with Path(market, "quotas.csv").open("a") as quotas:
        quotas.write("Total,0.16,\n")

    assert main(["report", market, "-p", "floors", json.dumps({NAME: 0.18}), "--tables", "tables"]) == 0
    markup = Path("report.html").read_text(encoding="utf-8")
    shown = Page(markup)
    assert "-1.59" in shown.text
    assert NAME in shown.text
    assert "<b>$North" not in markup
    assert not re.search(r"import |rm\.|Exercises|Solution|\.py\b", shown.text)
    assert not re.search(r"(?i)notebook|\bcells?\b|argument|residual|Predict|\w_\w", shown.text)
    assert not shown.tags & {"link", "iframe"}
    assert len(shown.pictures) >= 2 and all(len(words) > 40 for words in shown.pictures)
    assert all(address.startswith(("data:image/", "#part-")) for address in shown.addresses)
    hashes = {base64.b64encode(hashlib.sha256(code.encode()).digest()).decode() for code in shown.scripts}
    assert len(hashes) == 2 and set(re.findall("'sha256-(.*?)'", markup.partition("</head>")[0])) == hashes
    order = ["would meet every quota", "skipped a total", "What to do", "Contents", "Chosen for this report"]
    assert sorted(order, key=shown.text.index) == order
    assert "skipped a total" in capsys.readouterr().err
    taxes = pd.read_csv("tables/result_regions.csv", index_col=0)["tax"]
    assert taxes[NAME] == pytest.approx(-1.5929, abs=1e-4)
    assert Path("tables/result_policies.csv").exists()


def test_a_failed_run_gives_one_line_and_keeps_the_earlier_report(market, capfd):
    before = set(Path().iterdir())
    assert main(["report", market, "-p", "floors", '{"01": 5}', "--tables", "tables"]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert re.match("regmatch: error: Floors cannot be met.*01", line)
    assert Path("report.html").read_text() == "earlier"
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-p", "bugdet", "1"], "cannot set 'bugdet'. The parameters are: .*budget"),
        (["-p", "data_path", "x"], "Set it with PATH"),
        (["-p", "budget", "lots"], "must be a number"),
        (["-p", "floors", "0.2"], "must be a dict"),
        (["-p", "budget", "1", "-p", "budget", "2"], "given twice"),
        (["-o", "my {market}/programs.csv"], "ending in .html"),
    ],
)
def test_bad_options_are_refused(market, capsys, options, message):
    assert main(["report", market, *options]) == 1
    assert re.search(message, capsys.readouterr().err)


@pytest.mark.parametrize(
    ("text", "default", "value"),
    [
        ("01", "", "01"),
        ("[1,2]", [], [1, 2]),
        ('("01",)', None, ["01"]),
        ("true", False, True),
        ("2e3", 1, 2000),
    ],
)
def test_a_value_is_read_as_the_kind_of_its_default(text, default, value):
    assert _report._value("name", text, default) == value


def test_the_tables_at_the_path_choose_the_notebook(market, tmp_path):
    assert _report._notebook_for(market).startswith("08")
    assert _report._notebook_for(None).startswith("07")
    with pytest.raises(rm.InputError, match=r"programs\.csv or hospitals\.csv"):
        _report._notebook_for(str(tmp_path))
    (tmp_path / "hospitals.csv").touch()
    assert _report._notebook_for(str(tmp_path)).startswith("07")


def test_formulas_are_drawn_and_local_links_dropped():
    cell = new_markdown_cell("# Title\nA tax $w_z$, $\\unknown<x$, and [the next one](09.ipynb).")
    shown = Page(page(new_notebook(cells=[cell]), "<i>data", {"rural": "<u>"}))
    assert [address[:18] for address in shown.addresses] == ["data:image/svg+xml"]
    assert "Source: <i>data" in shown.text and "rural regions: <u>." in shown.text
    assert "\\unknown<x, and the next one." in shown.text


@pytest.mark.parametrize(
    "name", [_report.MARKET_NOTEBOOK, _report.RESIDENCY_NOTEBOOK, _report.PUBLISHED_NOTEBOOK]
)
def test_the_notebooks_have_the_parameters_that_the_command_sets(name):
    notebook = nbformat.read(_report.materials() / "notebooks" / name, as_version=4)
    assert _report._defaults(notebook).keys() >= _report.SET_BY_COMMAND.keys()


def test_a_national_market_shows_every_region_and_no_stray_warning(tmp_path, capsys):
    regions = [f"region {number}" for number in range(47)]
    market = rm.Market([[1.0] * 47], [60], [2] * 47, regions, synthetic=True)
    rm.write_market(market, tmp_path / "market.xlsx", quotas=rm.Quotas(caps={"region 3": 0.5}))
    assert main(["report", str(tmp_path / "market.xlsx"), "-o", str(tmp_path / "page.html")]) == 0
    shown = Page((tmp_path / "page.html").read_text(encoding="utf-8")).text
    taxes = shown.partition("a subsidy: 1 of 1")[2].partition("Who gains, and")[0]
    assert all(region in taxes for region in regions)
    assert "NaN" not in shown
    assert "synthetic data" in shown
    assert not capsys.readouterr().err


def test_personal_settings_lose_no_plot_and_numbered_regions_take_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    market = rm.Market([[3, 1, 1]], [40], [30, 20, 20], [1, 13, 14])
    rm.write_market(market, "market", quotas=rm.Quotas({13: 10}, {14: 1}))
    profile = Path("ipython/profile_default")
    (profile / "startup").mkdir(parents=True)
    (profile / "ipython_config.py").write_text("c.InlineBackend.figure_formats = ['svg']")
    (profile / "startup/0.py").write_text("get_ipython().display_formatter.active_types = ['text/plain']")
    Path("matplotlibrc").write_text("text.usetex: True\ntext.latex.preamble: \\nothing\n")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))

    options = ["-p", "floors", "{13: 13}", "-p", "caps", "{'14': None}", "-p", "capped", "['1']"]
    assert main(["report", "market", *options, "--tables", "tables"]) == 0
    shown = Page(Path("report.html").read_text(encoding="utf-8"))
    assert sum(address.startswith("data:image/png") for address in shown.addresses) >= 2
    regions = pd.read_csv("tables/result_regions.csv", index_col=0)
    assert regions.loc[13, "matches"] == pytest.approx(13)
    assert regions.loc[14, "tax"] == 0


def test_settings_that_the_kernel_has_loaded_are_undone():
    settings = """get_ipython().run_line_magic("config", "InlineBackend.figure_formats = ['svg']")
get_ipython().run_line_magic("matplotlib", "inline")
get_ipython().run_line_magic("config", "InlineBackend.close_figures = False")
get_ipython().ast_node_interactivity = "none"
get_ipython().display_formatter.active_types = ["text/plain"]"""
    code = [settings, _report.PRELUDE, "from matplotlib import pyplot; pyplot.plot([1, 2]);", "6 * 7"]
    executed = _report._execute(new_notebook(cells=list(map(nbformat.v4.new_code_cell, code))), {})
    shown = Page(page(executed, "data", {}))
    assert [address[:14] for address in shown.addresses] == ["data:image/png"]
    assert "42" in shown.text
