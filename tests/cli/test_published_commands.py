import shutil
from pathlib import Path

import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib.cli import _report, main
from tests.published.synthetic import SAMPLE


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A small match in another country, with no totals and no coordinates."""
    monkeypatch.chdir(tmp_path)
    Path("counts").mkdir()
    Path("counts/programs.csv").write_text(
        "program,region,seats,true_seats,first_choices,listed,matches\n"
        "a,city,30,40,45,80,30\nb,city,20,25,25,60,20\nc,coast,30,30,15,50,22\nd,hills,30,30,10,30,14\n"
    )
    Path("counts/applicants.csv").write_text("type,region,applicants\nu,city,50\nv,coast,28\nw,hills,24\n")
    return Path("counts")


def without(folder, *columns):
    pd.read_csv(folder / "programs.csv").drop(columns=list(columns)).to_csv(
        folder / "programs.csv", index=False
    )


def test_solve_prints_and_saves_four_policies(folder, capsys):
    Path("floors.csv").write_text("region,floor\nhills,18\n")
    assert main(["solve", "counts", "--home-share", "0.6", "--quotas", "floors.csv", "-o", "out"]) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("Reopening 15 seats") and "naive rule" in printed.out
    assert not any(text in printed.out for text in ("ages adjust", "seats rise by", "match alone"))
    assert printed.out.endswith("Assumed, unless you set them: --caps today\n")
    names = {file.stem.removeprefix("result_") for file in Path("out").iterdir()}
    assert names >= {"regions", "policies", "gains", "predicted", "both_models"}
    assert not printed.err
    assert pd.read_csv("out/result_regions.csv", index_col=0).loc["hills", "matches OS"] == pytest.approx(
        18, abs=0.2
    )


def saved(name):
    return pd.read_csv(f"out/result_{name}.csv", index_col=0)


@pytest.mark.parametrize(
    ("words", "rules"),
    [
        ("", {"urban_rise": 0.1, "floors": "total", "caps": "today", "second_round": 1, "drop_out": 0.08}),
        ("--no-japan", {"urban_rise": 0.1, "floors": "total", "caps": "today"}),
        ("--urban-rise paper --floors 1 --caps cut --second-round 0", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
def test_solve_asks_the_real_question_and_can_ask_the_papers(folder, capsys, words, rules):
    names = {"city": "Tokyo", "coast": "Akita", "hills": "Tottori"}
    programs = pd.read_csv(folder / "programs.csv").replace(names)
    years = [programs.assign(year=2023, seats=programs.true_seats), programs.assign(year=2024)]
    pd.concat(years).drop(columns="true_seats").to_csv(folder / "programs.csv", index=False)
    pd.read_csv(folder / "applicants.csv").replace(names).to_csv(folder / "applicants.csv", index=False)
    options = ["--home-share", "0.6", "--replications", "3", "-o", "out", *words.split()]
    assert main(["solve", "counts", *options]) == 0
    model = rm.fit_rank_lists(rm.read_published_counts(folder, japan="japan" not in words), home_share=0.6)
    wanted = model.compare_policies(**rules, replications=3)
    pd.testing.assert_frame_equal(saved("policies"), wanted.table, check_names=False, check_dtype=False)
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.startswith(rm.brief(wanted).headline) and "Urban seats rise by" in printed
    assert ("in the match alone" in printed) == ("--drop-out 0.08" in printed) == (not words)


def test_solve_takes_headings_and_floors_by_name(folder):
    for name, headings in {"programs": {"seats": "All places"}, "applicants": {"region": "Home"}}.items():
        pd.read_csv(folder / f"{name}.csv").rename(columns=headings).to_csv(
            folder / f"{name}.csv", index=False
        )
    options = ["--columns", "seats=All places", "applicants.region=Home", "--floors", "hills=18"]
    assert main(["solve", "counts", *options, "--replications", "2", "-o", "out"]) == 0
    assert saved("regions").loc["hills", ["actual seats", "floor"]].tolist() == [30, 18]


@pytest.mark.parametrize("lacking", [(), ("first_choices", "listed")])
def test_a_home_share_that_only_we_assumed_never_stops_solve(folder, capsys, lacking):
    without(folder, "true_seats", *lacking)
    Path("counts/applicants.csv").write_text("type,region,applicants\nu,city,4\nv,coast,4\nw,hills,94\n")
    assert main(["solve", "counts", "--replications", "2"]) == 0
    printed = capsys.readouterr()
    assert "--distance-effect -1.7" in " ".join(printed.out.split()) and "25%" in printed.out
    assert "rule out the usual assumption that 48%" in printed.err
    assert main(["solve", "counts", "--home-share", "0.48"]) == 1


def test_solve_saves_each_persons_assignment_and_prints_no_name(folder, capsys):
    Path("class").mkdir()
    Path("class/programs.csv").write_text("program,region,seats,true_seats\nA,city,1,2\nB,farm,2,2\n")
    Path("class/applicant_lists.csv").write_text("applicant,1,2\nZelda,A,B\nYuri,A,B\nXena,B,\nWim,,\n")
    Path("class/program_lists.csv").write_text("program,1,2,3\nA,Yuri,Zelda,\nB,Xena,Zelda,Yuri\n")
    assert main(["solve", "class", "--rural", "farm", "--replications", "3", "-o", "out.csv"]) == 0
    printed = "".join(capsys.readouterr())
    assert "Reopening 1 seat" in printed and not any(name in printed for name in ("Zelda", "Yuri", "Wim"))
    assert pd.read_csv("out.csv", index_col=0)[["AC", "NC"]].fillna("").T.to_dict("list") == {
        "Zelda": ["B", "A"],
        "Yuri": ["A", "A"],
        "Xena": ["B", "B"],
        "Wim": ["", ""],
    }
    assert main(["solve", "class", "-o", "class/applicant_lists.csv"]) == 1


def test_solve_without_first_choices_lets_wages_adjust(folder, capsys):
    without(folder, "first_choices", "listed")
    assert main(["solve", "counts", "--home-share", "0.6", "-o", "out.csv"]) == 0
    assert "no first choices" in capsys.readouterr().out
    assert "matches FDA" not in pd.read_csv("out.csv")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["counts", "-o", "counts/programs.csv"], "one of the tables beside it"),
        (["counts", "--missing", "forbidden"], "--missing is for a market"),
        (["counts", "--floors", "hills"], "takes total, a multiple"),
        (["counts", "--floors", "hills=3", "hills=4"], "takes total, a multiple"),
        (["counts", "--columns", "seats"], "takes pairs such as"),
        (["counts", "--columns", "applicants=N", "applicants.region=R"], "as a table and as a column"),
        ([str(SAMPLE.parent / "synthetic_match"), "--home-share", "0.5"], "holds rank lists"),
        ([str(SAMPLE.parent / "synthetic_residency")], "Run: regmatch report"),
        (["counts", "--year", "2024"], "no year column"),
        ([str(SAMPLE.parent / "table_1"), "--year", "2024"], "--year is for published counts"),
    ],
)
def test_solve_refuses_options_that_do_not_fit(folder, capsys, words, message):
    assert main(["solve", *words]) == 1
    assert message in capsys.readouterr().err


def test_published_counts_are_told_from_a_market(folder):
    assert _report._notebook_for("counts").startswith("12")
    with pd.ExcelWriter("counts.xlsx") as workbook:
        for name in ("programs", "applicants"):
            pd.read_csv(folder / f"{name}.csv").to_excel(workbook, sheet_name=name, index=False)
    assert _report._notebook_for("counts.xlsx").startswith("12")
    market = shutil.copytree(SAMPLE.parent / "synthetic_market", "market")
    assert _report._notebook_for(market).startswith("08")
    Path(market, "matches.csv").unlink()  # still a market, whose reader then asks for the table
    assert _report._notebook_for(market).startswith("08")


def test_a_file_of_quotas_names_numbered_regions(folder):
    rm.write_market(rm.Market([[3, 1, 1]], [40], [30, 20, 20], [1, 13, 14]), "market")
    Path("quotas.csv").write_text("region,floor,group_regions,only_types\n13,13,,0\nboth,24,13|14,\n")
    assert main(["solve", "market", "--quotas", "quotas.csv", "-o", "out.csv"]) == 0
    assert pd.read_csv("out.csv", index_col=0)["matches"].iloc[1:3].tolist() == pytest.approx([13, 11])


def test_a_match_that_leaves_nobody_out_loses_only_the_papers_model(folder, capsys):
    programs = pd.read_csv(folder / "programs.csv")
    programs.assign(matches=[30, 20, 30, 22]).to_csv(folder / "programs.csv", index=False)
    assert main(["solve", "counts", "--home-share", "0.6", "-o", "out"]) == 0
    assert Path("out/result_policies.csv").exists() and not Path("out/result_both_models.csv").exists()
    table = rm.read_published_counts(folder).sensitivity(home_share=0.6, replications=2)
    assert table["wages are fixed"].notna().all(axis=None) and "cells are missing" in repr(table)
