import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib.cli import _lab, main

ROOT = Path(__file__).parents[2]


@pytest.fixture
def market(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copytree(ROOT / "data" / "example_1", "market"))


def test_solve_prints_and_saves_the_table(market, capsys):
    assert main(["solve", "market", "-o", "out/taxes.csv"]) == 0
    assert "0.5825" in capsys.readouterr().out
    assert pd.read_csv("out/taxes.csv")["tax"].tolist() == pytest.approx([0.582506, 0], abs=1e-6)


def test_solve_shows_every_region(market, capsys):
    (market / "programs.csv").write_text(
        "program,region,seats\n" + "".join(f"y{n},z{n},1\n" for n in range(1, 48))
    )
    (market / "quotas.csv").write_text("region,cap\nz1,0.1\n")
    assert main(["solve", "market", "--missing", "forbidden"]) == 0
    printed = capsys.readouterr()
    assert all(f"\nz{n} " in printed.out for n in range(1, 48))
    assert "Forbidden pairs: 88 of 94" in printed.out
    assert printed.err.startswith("regmatch: warning: ")


def test_solve_takes_other_quotas(market):
    Path("plan.csv").write_text("region;floor\nz2;0.350\n")
    assert main(["solve", "market", "--quotas", "plan.csv", "--decimal", ".", "-o", "out.xlsx"]) == 0
    assert pd.read_excel("out.xlsx", "result_regions", engine="openpyxl")["matches"][1] == pytest.approx(0.35)
    assert main(["solve", "market", "--quotas", "plan.csv", "-o", "./plan.csv"]) == 1


@pytest.mark.parametrize(
    ("table", "text", "cause"),
    [
        ("quotas", b"region,floor\nz2,0.5\n", "z2"),
        ("quotas", b"region;cap\nz1;1.234\n", '--decimal ","'),
        ("quotas", b"region,cap\n\xcc\xee\xf1\xea,1\n", "--encoding cp932"),
        ("surplus", b"type,program,surplus\nx1,y1,1\n", "--missing forbidden"),
        ("programs", b'program,region,seats\ny1,z1,"1\n2"\n', "programs.csv, row 2"),
    ],
)
def test_a_fault_is_one_line_with_the_option_that_mends_it(market, capsys, table, text, cause):
    (market / f"{table}.csv").write_bytes(text)
    assert main(["solve", "market", "-o", "taxes.csv"]) == 1
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert line.startswith("regmatch: error: ")
    assert cause in line
    assert not printed.out
    assert not Path("taxes.csv").exists()


def test_a_misspelt_option_is_refused(market):
    with pytest.raises(SystemExit, match="2"):
        main(["solve", "market", "--ouptut", "taxes.csv"])


def test_the_module_runs_on_a_console_without_japanese(market):
    (market / "quotas.csv").unlink()
    (market / "programs.csv").write_text(
        "program,region,seats\ny1,東,1\ny2,東,1\ny3,西,1\n", encoding="utf-8"
    )
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "ascii"}
    command = [sys.executable, "-m", "regmatch_lib", "solve", "market"]
    printed = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    assert r"\u6771" in printed
    assert "There are no quotas" in printed


def test_lab_copies_what_is_missing_and_keeps_every_edit(tmp_path, capsys):
    assert main(["lab", str(tmp_path), "--copy-only"]) == 0
    edited, deleted, *_ = sorted((tmp_path / "notebooks").glob("*.ipynb"))
    edited.write_text("my answers")
    deleted.unlink()
    (tmp_path / "data/table_1/quotas.csv").unlink()
    (tmp_path / "data/example_1/applicants.csv").write_text("my applicants")
    shutil.rmtree(tmp_path / "data/rank_lists")
    assert main(["lab", str(tmp_path), "--copy-only"]) == 0
    assert edited.read_text() == "my answers"
    assert deleted.read_bytes() == (ROOT / "notebooks" / deleted.name).read_bytes()
    assert not (tmp_path / "data/table_1/quotas.csv").exists()
    assert (tmp_path / "data/example_1/applicants.csv").read_text() == "my applicants"
    assert rm.read_rank_lists(tmp_path / "data/rank_lists") == rm.read_rank_lists(ROOT / "data/rank_lists")
    assert f"Kept your notebooks/{edited.name}" in capsys.readouterr().out


def test_links_that_work_in_the_checkout_work_in_the_copy(tmp_path):
    assert main(["lab", str(tmp_path), "--copy-only"]) == 0
    pages = {file: file.read_text(encoding="utf-8") for file in tmp_path.rglob("*.md")}
    for file in tmp_path.rglob("*.ipynb"):
        cells = nbformat.read(file, 4).cells
        pages[file] = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    links = [
        file.parent / link
        for file, text in pages.items()
        for link in re.findall(r"\]\((?!http)([^)#]+)", text)
    ]
    sound = [link for link in links if (ROOT / link.relative_to(tmp_path)).exists()]
    assert sound
    assert [link for link in sound if not link.exists()] == []


@pytest.mark.parametrize("own", [None, "disabled"])
def test_lab_turns_subshells_on_unless_the_user_says_otherwise(own, tmp_path, monkeypatch):
    from jupyter_server.services.config.manager import ConfigManager

    plugin, started = "@jupyterlab/apputils-extension:kernels-settings", []
    monkeypatch.delenv("JUPYTER_CONFIG_PATH", raising=False)
    if own:
        monkeypatch.setenv("JUPYTER_CONFIG_PATH", str(tmp_path))
        theirs = ConfigManager(write_config_dir=str(tmp_path / "labconfig"))
        theirs.set("default_setting_overrides", {plugin: {"commsOverSubshells": own}})
    monkeypatch.setattr(os, "execve", lambda program, command, env: started.append(env))
    monkeypatch.setattr(subprocess, "call", lambda command, env: started.append(env))
    _lab.open_lab(tmp_path, [])
    monkeypatch.setenv("JUPYTER_CONFIG_PATH", started[0]["JUPYTER_CONFIG_PATH"])
    defaults = ConfigManager(config_dir_name="labconfig").get("default_setting_overrides")
    assert defaults[plugin] == {"commsOverSubshells": own or "perCommTarget"}


def test_lab_without_a_folder_does_not_nest_copies(tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(_lab, "open_lab", lambda folder, options: opened.append((folder, options)))
    monkeypatch.chdir(tmp_path)
    main(["lab", "--port", "9000", "--no-browser"])
    monkeypatch.chdir("regmatch-notebooks")
    main(["lab"])
    assert opened == [(Path.cwd(), ["--port=9000", "--no-browser"]), (Path.cwd(), [])]
