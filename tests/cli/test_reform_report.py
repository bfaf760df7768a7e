"""The report on seat cuts, for published counts and for people's own lists."""

import re
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from matplotlib import pyplot

import regmatch_lib as rm
from regmatch_lib.cli import _report, main
from tests.cli.test_report import Page
from tests.notebooks.refresh import NOTEBOOKS

DATA = NOTEBOOKS.parent / "data"


def variables(**settings):
    """The notebook's variables, once it has its brief."""
    notebook, names = nbformat.read(NOTEBOOKS / _report.PUBLISHED_NOTEBOOK, 4), {}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        exec(cell.source, names)
        if "parameters" in cell.metadata.get("tags", []):
            names |= {"data_path": str(DATA / "synthetic_published"), "replications": 2} | settings
        if "answer" in names:
            break
    pyplot.close("all")
    return names


def test_japan_leads_with_the_ladder_one_floor_and_final_hires():
    found = variables()
    policies, counts = found["policies"], found["counts"]
    assert policies.regions["true seats"].sum() == counts.true_seats(urban_rise=0.1).sum()
    assert len(policies.floors) == 1 and "ladder" in found["answer"].evidence
    assert policies.regions["cap FDA"].tolist() == policies.regions["actual seats"].tolist()
    assert "8% of doctors never start" in repr(found["answer"]) and "match alone" in repr(found["answer"])


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
def test_the_papers_rules_give_what_the_library_gives_by_default():
    found = variables(urban_rise="paper", floors=1, caps="cut", second_round=0, rural=4)
    pd.testing.assert_frame_equal(
        found["policies"].table, found["model"].compare_policies(rural=4, replications=2).table
    )


def test_rank_lists_get_a_report_that_names_nobody_and_tables_that_do(tmp_path):
    folder = shutil.copytree(DATA / "synthetic_match", tmp_path / "class")
    with (folder / "applicants.csv").open("a") as people:
        people.write("A999,Lakes\n")  # who filed no list, and so is warned of
    report, tables = tmp_path / "report.html", tmp_path / "tables"
    assert (
        main(["report", str(folder), "-o", str(report), "-p", "replications", "2", "--tables", str(tables)])
        == 0
    )
    markup = re.sub(r"base64,[\w+/=]+|sha256-[\w+/=]+|#[\dA-F]{6}", "", report.read_text(encoding="utf-8"))
    assert not re.search(r"\bA\d{3}\b", markup)
    shown = Page(markup).text
    assert "rank lists" in shown and "The figures end with the match" in shown
    assert "observed match" not in shown
    saved = pd.read_csv(tables / "result_assignments.csv", index_col=0)
    assert {"A001", "A999"} <= set(saved.index) and saved.columns.tolist() == ["AC", "NC", "OS", "FDA"]


def test_rank_lists_are_recognised_in_a_workbook_and_take_no_parameter_of_counts(tmp_path):
    book = str(tmp_path / "match.xlsx")
    with pd.ExcelWriter(book) as sheets:
        for name in ("programs", "applicant_lists"):
            pd.read_csv(DATA / f"synthetic_match/{name}.csv").to_excel(sheets, sheet_name=name, index=False)
    assert _report._notebook_for(book) == _report.PUBLISHED_NOTEBOOK
    with pytest.raises(rm.InputError, match="home_share is for published counts"):
        _report._notebook_for(book, [("home_share", "0.5")])


@pytest.mark.parametrize("lacking", [(), ("first_choices", "listed"), ("matches",)])
def test_the_report_shows_what_the_counts_allow(tmp_path, monkeypatch, lacking):
    monkeypatch.chdir(tmp_path)
    programs = {
        "program": list("abcd"),
        "region": ["city", "city", "coast", "hills"],
        "seats": [30, 20, 30, 30],
    }
    programs |= {"first_choices": [45, 25, 15, 10], "listed": [80, 60, 50, 30], "matches": [30, 20, 22, 14]}
    pd.DataFrame(programs).drop(columns=list(lacking)).to_csv("programs.csv", index=False)
    Path("applicants.csv").write_text("type,region,applicants\nu,city,50\nv,coast,28\nw,hills,24\n")
    options = ["-p", "home_share", "0.6", "-p", "replications", "5", "--tables", "tables"]
    assert main(["report", ".", *options]) == 0
    page = Path("report.html").read_text(encoding="utf-8")
    shown, ranked = Page(page).text, "first_choices" not in lacking
    assert "Urban seats rise by" in shown and "25%" in shown and "never start" not in shown
    assert ('"label":"Seats reopened"' in page) == ranked == ("Urban seat cut" not in page)
    assert ("Does the model reproduce" in shown) == (not lacking)
    assert shown.count("The model misses the observed match") == (not lacking)
    assert "What if the assumptions are wrong?" in shown
    assert all(
        Path(f"tables/result_{name}.csv").exists() for name in ("sensitivity", "wages_adjust", "regions")
    )
