"""Rules that hold across the whole project."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]
LIBRARY = ROOT / "regmatch_lib"
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in sorted(LIBRARY.glob("*/**/*.py"))}
# From the bottom up, as the manual lists them.
ORDER = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), re.M)
# Public in Python's and openpyxl's own terms, or the only way to what we need there or in Jupyter.
NOT_OURS = {"_replace", "_asdict", "_fields", "_get_source", "_handle_msg", "_reply_subshell_for"}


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


def package_of(path):
    return path.relative_to(LIBRARY).parts[0]


def imports(tree):
    """(package, module or None for its door, name) for each import from the library, late ones too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "Write imports in full."
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, *rest = (start + alias.name).split(".")
                if top == "regmatch_lib" and rest:
                    yield rest[0], rest[1] if len(rest) > 2 else None, rest[-1]


def crossings():
    return [
        (path, *found)
        for path, tree in TREES.items()
        for found in imports(tree)
        if found[0] != package_of(path)
    ]


def test_the_manual_lists_every_package():
    assert sorted(ORDER) == sorted({package_of(path) for path in TREES})


def test_imports_point_down_the_manuals_table():
    level = ORDER.index
    assert [(path, other) for path, other, *_ in crossings() if level(other) > level(package_of(path))] == []


def test_the_four_parts_of_display_keep_their_order():
    may_use = {
        "_charts": set(),
        "_plots": {"_charts"},
        "_machinery": {"_charts"},
        "_panels": {"_charts", "_plots", "_machinery"},
    }
    door = LIBRARY / "display" / "__init__.py"
    inside = {path: tree for path, tree in TREES.items() if package_of(path) == "display" and path != door}
    assert {path.parent.name for path in inside} == {"display", *may_use}
    for path, tree in inside.items():
        part = path.parent.name
        used = {module for other, module, _ in imports(tree) if other == "display"}
        assert None not in used, f"{path} imports from the door of its own package."
        assert used & may_use.keys() <= {part, *may_use.get(part, ())}, path
        if part not in ("_machinery", "_panels"):
            assert not re.search(r"(import|from) (ipywidgets|anywidget)", ast.unparse(tree)), path


def test_packages_enter_each_other_by_the_door():
    assert [
        (path, other, module, name)
        for path, other, module, name in crossings()
        if (module and other != "_core") or name.startswith("_")
    ] == []


def test_a_door_passes_on_only_what_is_public_or_used():
    used = {(other, name) for _, other, _, name in crossings()}
    for package in set(ORDER) - {"_core", "cli"}:
        passed_on = {
            name for other, _, name in imports(TREES[LIBRARY / package / "__init__.py"]) if other == package
        }
        private = passed_on - set(import_module(f"regmatch_lib.{package}").__all__)
        assert [name for name in private if (package, name) not in used] == []


def test_no_package_reads_the_private_attributes_of_another():
    owned, read = defaultdict(set), []
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                members = (getattr(one, "target", one) for one in ast.walk(node))
                owned[package_of(path)] |= {getattr(one, "name", getattr(one, "id", None)) for one in members}
            elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                if ast.unparse(node.value) not in ("self", "cls", "super()"):
                    read.append((path, node.attr))
                elif isinstance(node.ctx, ast.Store):
                    owned[package_of(path)].add(node.attr)
    assert [(path, name) for path, name in read if name not in owned[package_of(path)] | NOT_OURS] == []
