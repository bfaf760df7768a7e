"""Programs written for each release still print what they printed there.

To add one, write it in `programs`, run it on its release in an empty folder, and save the output beside it.
"""

import runpy
from pathlib import Path

import pytest

PROGRAMS = Path(__file__).parent / "programs"


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
@pytest.mark.parametrize("release", ["c661edd", "3bf4eaf"])
def test_a_program_prints_what_it_did_on_its_release(release, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(PROGRAMS / f"{release}.py"))
    assert capsys.readouterr().out == (PROGRAMS / f"{release}.txt").read_text("utf-8")
