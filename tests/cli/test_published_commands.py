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
    assert all(
        text in printed.out for text in ("Flexible DA", "wages adjust", "naive rule", "true_seats column")
    )
    assert not printed.err
    assert pd.read_csv("out/result_regions.csv", index_col=0).loc["hills", "matches OS"] == pytest.approx(
        18, abs=0.2
    )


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
    assert main(["solve", "counts", "--home-share", "0.6"]) == 0
    assert "wages adjust is left out" in capsys.readouterr().out
    table = rm.read_published_counts(folder).sensitivity(home_share=0.6, replications=2)
    assert table["wages are fixed"].notna().all(axis=None) and "cells are missing" in repr(table)
