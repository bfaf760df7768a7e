"""Install as a user would, into a new environment outside the checkout, and run each command there."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))

pytestmark = pytest.mark.install


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("user")


@pytest.fixture(scope="module")
def environment(home):
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "JUPYTER"))
    }
    private = {f"JUPYTER_{kind}_DIR": str(home / kind.lower()) for kind in ("CONFIG", "DATA", "RUNTIME")}
    return inherited | private


@pytest.fixture(scope="module")
def run(home, environment):
    def run(*command, cwd=home):
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        return done.stdout

    return run


@pytest.fixture(scope="module")
def scripts(home, run):
    run(sys.executable, "-m", "venv", "environment")
    return home / "environment" / ("Scripts" if os.name == "nt" else "bin")


@pytest.fixture(scope="module", params=["wheel", "git"])
def regmatch(request, home, run, scripts):
    """The installed command. The second install reuses the dependencies, which take minutes to unpack."""
    pip = (scripts / "python", "-m", "pip", "--disable-pip-version-check")
    if request.param == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", "dist", ROOT)
        (requirement,) = (home / "dist").glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("installing from a git URL needs git and a git checkout")
    run(*pip, "install", "--no-compile", requirement)
    yield scripts / "regmatch"
    run(*pip, "uninstall", "--yes", "regmatch")


def test_solve_and_report_work_on_the_copied_examples(regmatch, run, scripts, tmp_path):
    assert str(scripts.parent) in run(scripts / "python", "-c", "import regmatch_lib; print(regmatch_lib)")
    run(regmatch, "lab", tmp_path, "--copy-only")
    copied = {file.name for file in (tmp_path / "notebooks").iterdir()}
    assert copied == {file.name for file in (ROOT / "notebooks").glob("*.ipynb")}
    for part in ("data/README.md", "docs/file-formats.md"):
        assert (tmp_path / part).read_text(encoding="utf-8").startswith("# ")
    edited = tmp_path / "notebooks" / min(copied)
    edited.write_text("my answers")
    run(regmatch, "lab", tmp_path, "--copy-only")
    assert edited.read_text() == "my answers"
    assert "0.5825" in run(regmatch, "solve", "data/example_1", cwd=tmp_path)
    run(regmatch, "report", "data/table_1", "-o", "report.html", cwd=tmp_path)
    assert "-1.59" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_every_file_of_the_library_is_installed(regmatch, run, scripts):
    """Panels need their scripts and style sheets as much as their modules."""
    installed = Path(
        run(scripts / "python", "-c", "import regmatch_lib; print(*regmatch_lib.__path__)").strip()
    )
    library = ROOT / "regmatch_lib"
    files = [file for file in library.rglob("*.*") if "__pycache__" not in file.parts]
    assert [file for file in files if not (installed / file.relative_to(library)).exists()] == []


def test_a_built_site_is_not_installed(regmatch, scripts):
    """CI builds the site before it makes the wheel."""
    (bundled,) = scripts.parent.glob("[Ll]ib/**/regmatch_lib/_bundled")
    assert list(bundled.parent.rglob("*.html")) == []


def test_lab_serves_the_notebooks_on_localhost_behind_a_token(regmatch, environment, tmp_path):
    command = [regmatch, "lab", "course", "--no-browser", "--allow-root", "--port", "0"]
    log = tmp_path / "log.txt"
    with log.open("w") as output:
        server = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + 180
        while not (found := re.search(r"(http://localhost:\d+)/lab\S*\?token=(\w+)", log.read_text())):
            assert server.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.5)
        address, token = found.groups()
        with pytest.raises(urllib.error.HTTPError, match="403"):
            DIRECT.open(f"{address}/api/contents/notebooks", timeout=60)
        with DIRECT.open(f"{address}/api/contents/notebooks?token={token}", timeout=60) as reply:
            assert "08_your_own_market.ipynb" in [entry["name"] for entry in json.load(reply)["content"]]
    finally:
        server.terminate()
        server.wait(60)
