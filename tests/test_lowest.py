"""Install exactly the lowest versions that pyproject.toml allows, and use the package there."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
# These check the project or build its site, and the library uses none of them.
TOOLS = {"mypy", "ruff", "playwright", "furo", "myst-nb", "sphinx", "sphinx-mathjax-offline"}


def lowest_versions():
    lowest = {}
    for text in sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"]):
        requirement = Requirement(text)
        (floor,) = (Version(bound.version) for bound in requirement.specifier if bound.operator == ">=")
        name = canonicalize_name(requirement.name)
        assert lowest.setdefault(name, floor) == floor, f"{name} has two floors"
    return {name: floor for name, floor in lowest.items() if name not in TOOLS}


def test_every_dependency_has_one_floor():
    assert lowest_versions().keys() > {"numpy", "cvxpy"}


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs the Python of a new environment, outside the checkout unless told otherwise."""
    home = tmp_path_factory.mktemp("lowest")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "JUP"))}
    executable = home / "environment" / ("Scripts" if os.name == "nt" else "bin") / "python"

    def python(*arguments, cwd=home):
        done = subprocess.run(
            [executable, *arguments], cwd=cwd, env=inherited, capture_output=True, text=True, timeout=1800
        )
        assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]
        return done.stdout

    subprocess.run([sys.executable, "-m", "venv", home / "environment"], check=True)
    pins = [f"{name}=={floor}" for name, floor in lowest_versions().items()]
    python("-m", "pip", "install", "--no-compile", "--prefer-binary", ROOT, *pins)
    return python


@pytest.mark.lowest
def test_the_lowest_versions_are_what_is_installed(python):
    listing = json.loads(python("-m", "pip", "list", "--format=json"))
    installed = {canonicalize_name(entry["name"]): Version(entry["version"]) for entry in listing}
    assert {name: installed[name] for name in lowest_versions()} == lowest_versions()


@pytest.mark.lowest
def test_the_readme_example_runs(python):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1]
    assert "1.59" in python("-c", example)


@pytest.mark.lowest
def test_a_panel_opens_with_its_scripts(python):
    python("-c", "from regmatch_lib import datasets, display; display.tax_panel(*datasets.table_1())")


@pytest.mark.lowest
def test_a_report_is_written_with_its_plots(python, tmp_path):
    command = "import sys; from regmatch_lib.cli import main; sys.exit(main())"
    python("-c", command, "report", ROOT / "data" / "table_1", "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "-1.59" in page
    assert "<img" in page


@pytest.mark.lowest
def test_every_file_format_is_read_and_cvxpy_agrees(python):
    python("-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/files", "tests/aggregate", cwd=ROOT)
