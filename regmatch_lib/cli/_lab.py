"""Give a user their own copy of the notebooks and example data, and open it."""

from __future__ import annotations

import filecmp
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from regmatch_lib._core.errors import InputError
from regmatch_lib.files import as_path, draft_of

PACKAGE = Path(__file__).resolve().parents[1]
DEFAULT_FOLDER = "regmatch-notebooks"


def materials() -> Path:
    """The folder of notebooks/, data/ and docs/: inside the package when installed, else the checkout."""
    return PACKAGE / "_bundled" if (PACKAGE / "_bundled").is_dir() else PACKAGE.parent


def copy_materials(folder: str | None) -> Path:
    """Copy the files that `folder` lacks. By default it is the current one if that has our notebooks."""
    files = list(_material_files())
    if folder is None:
        folder = "." if any(file.suffix == ".ipynb" and file.exists() for file in files) else DEFAULT_FOLDER
    target = as_path(folder).resolve()
    if target.is_file():
        raise InputError(f"{folder} is a file. Give a folder for the notebooks and example data.")
    edited = [file for file in files if _differs(materials() / file, target / file)]
    missing = [file for file in files if not os.path.lexists(target / _unit(file))]
    for unit, members in groupby(missing, _unit):
        with draft_of(target / unit) as draft:
            for file in members:
                copy = draft / file.relative_to(unit)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(materials() / file, copy)
    print(f"Copied {len(missing)} of {len(files)} files to {target}.")
    if edited:
        names = ", ".join(file.as_posix() for file in edited[:3]) + (" and more" if len(edited) > 3 else "")
        print(f"Kept your {names}. For a fresh copy, rename the notebook or data folder and run this again.")
    return target


def open_lab(folder: Path, options: Sequence[str]) -> None:
    """Run JupyterLab until it is closed, with Jupyter's own token and localhost defaults."""
    first = min(file for file in _material_files() if file.suffix == ".ipynb")
    command = [
        *(sys.executable, "-m", "jupyterlab"),
        f"--ServerApp.root_dir={folder}",
        f"--LabApp.default_url=/lab/tree/{first.as_posix()}",
        *options,
    ]
    environment = lab_environment()
    sys.stdout.flush()
    if os.name == "posix":
        os.execve(sys.executable, command, environment)  # so that Ctrl-C and signals reach Jupyter itself
    elif status := subprocess.call(command, env=environment):
        raise SystemExit(status)


def lab_environment() -> dict[str, str]:
    """The user's environment, with defaults that hold for this one JupyterLab and yield to their settings."""
    # Ours sends widgets' messages to a subshell, so that the dashboard answers while cells run.
    folders = [os.environ.get("JUPYTER_CONFIG_PATH"), str(PACKAGE / "cli" / "jupyter")]
    return {
        "JUPYTER_PREFER_ENV_PATH": "1",  # a "python3" kernel from another installation would lack regmatch
        **os.environ,
        "JUPYTER_CONFIG_PATH": os.pathsep.join(filter(None, folders)),
    }


def _material_files() -> Iterator[Path]:
    for part in ("notebooks", "data", "docs"):
        for file in sorted((materials() / part).rglob("*")):
            relative = file.relative_to(materials())
            if file.is_file() and not any(name.startswith((".", "__")) for name in relative.parts):
                yield relative


def _unit(file: Path) -> Path:
    """What is copied whole or not at all: a table put back into an edited market changes its meaning."""
    return Path(*file.parts[:2]) if file.parts[0] == "data" else file


def _differs(original: Path, copy: Path) -> bool:
    return copy.is_file() and not filecmp.cmp(original, copy, shallow=False)
