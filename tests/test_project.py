"""Rules that hold across the whole project."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"_core"},
    {"model"},
    {"aggregate"},
    {"individual", "frictions", "transport"},
    {"policy", "burning", "files", "estimation"},
    {"comparison"},
    {"residency"},
    {"datasets"},
    {"display"},
]


def test_conda_and_pip_install_the_same_packages():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted = {*project["dependencies"], f"python{project['requires-python']}", "pip"}
    assert {entry for entry in conda if isinstance(entry, str)} == wanted


def test_importing_the_library_loads_no_plotting_or_regression_package():
    code = "import sys, regmatch_lib; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "regmatch_lib.aggregate" in loaded
    assert not {"matplotlib", "ipywidgets", "linearmodels", "statsmodels", "openpyxl", "cvxpy"} & set(loaded)


def test_imports_point_one_way():
    def layer(name):
        return next((level for level, names in enumerate(LAYERS) if name in names), len(LAYERS))

    wrong = []
    for path in (ROOT / "regmatch_lib").glob("*/**/*.py"):
        own = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("regmatch_lib"):
                other = node.module.removeprefix("regmatch_lib.").split(".")[0]
                if layer(other) > layer(own):
                    wrong.append(f"{path.name} in {own} imports {other}")
    assert not wrong
