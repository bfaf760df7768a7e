"""`regmatch report`: run a notebook on a user's data, and make one web page of it."""

from __future__ import annotations

import ast
import json
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

import regmatch_lib as rm
from regmatch_lib._core.errors import InputError, RegmatchError
from regmatch_lib.cli._lab import PACKAGE, materials
from regmatch_lib.cli._page import page
from regmatch_lib.cli._warnings import warnings_in
from regmatch_lib.files import as_path, draft_of, open_tables, warn
from regmatch_lib.published import holds_match, holds_published_counts

MARKET_NOTEBOOK = "08_your_own_market.ipynb"
RESIDENCY_NOTEBOOK = "07_policy_comparison.ipynb"
PUBLISHED_NOTEBOOK = "12_from_published_counts.ipynb"
SET_BY_COMMAND = {"data_path": "PATH", "tables_path": "--tables"}
FOR_COUNTS = ("year", "home_share", "distance_effect", "list_length", "matched_by_choice", "later_in_region")
SKIP_TAG = "skip-report"
PERSONAL = ("PYTHONSTARTUP", "PYTHONWARNINGS")
# Python's own form of a warning quotes a line of code, and pandas cuts long tables short.
PRELUDE = """import warnings, pandas, regmatch_lib.cli._warnings as _warnings
warnings.formatwarning = _warnings.warning_line
warnings.simplefilter("ignore", DeprecationWarning)  # these two are for programmers, not readers
warnings.simplefilter("ignore", FutureWarning)
pandas.set_option("display.max_rows", 2000, "display.max_columns", 100, "display.max_colwidth", None)"""
# The user's own IPython settings are never loaded. This undoes the system's, and any matplotlibrc.
PRELUDE += """
import matplotlib, matplotlib_inline.backend_inline as _inline
_shell = get_ipython()
_shell.ast_node_interactivity = "last_expr"
_shell.display_formatter.active_types = _shell.display_formatter.format_types
matplotlib.rcdefaults()
_settings = _inline.InlineBackend.instance(parent=_shell)
_settings.rc, _settings.close_figures, _settings.figure_formats = {}, True, {"png"}
_settings.print_figure_kwargs = {"bbox_inches": "tight"}
_shell.run_line_magic("matplotlib", "inline")
import regmatch_lib.cli._kernel as _kernel
_kernel.prepare(_shell)"""


def write_report(
    path: str | None, output: str, settings: Sequence[Sequence[str]], tables: str | None
) -> None:
    """`path` is None for the synthetic JRMP. `settings` are (name, value) pairs as they were typed."""
    target = as_path(output)
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"The report is a web page, so -o needs a file name ending in .html, not {output}.")
    notebook = nbformat.read(materials() / "notebooks" / _notebook_for(path, settings), as_version=4)
    chosen = _parameters(notebook, settings)
    parameters = chosen | {"data_path": "" if path is None else str(as_path(path))}
    if tables is not None:
        parameters["tables_path"] = str(as_path(tables))
    with draft_of(target) as draft:
        executed = _execute(_without_asides(notebook), parameters)
        data = (
            "a synthetic version of Japan's residency match" if path is None else as_path(path).resolve().name
        )
        draft.write_text(page(executed, data, chosen), encoding="utf-8", errors="replace")
    for message in warnings_in(executed):
        warn(message)


def parameters_for(path: str | None, settings: Sequence[Sequence[str]]) -> list[str]:
    """The names that -p can set for these data."""
    notebook = nbformat.read(materials() / "notebooks" / _notebook_for(path, settings), as_version=4)
    return [name for name in _defaults(notebook) if name not in SET_BY_COMMAND]


def _notebook_for(path: str | None, settings: Sequence[Sequence[str]] = ()) -> str:
    if path is None:
        return RESIDENCY_NOTEBOOK
    given = {setting[0]: setting[1] for setting in settings}
    guess = _value("guess", given.get("guess", "True"), True)
    source = open_tables(path, encoding=given.get("encoding") or None, guess=guess)
    if holds_match(source):
        if idle := [name for name, _ in settings if name in FOR_COUNTS]:
            raise InputError(
                f"The parameter {idle[0]} is for published counts, but {path} holds rank lists. Leave it out."
            )
        return PUBLISHED_NOTEBOOK
    if holds_published_counts(source):
        return PUBLISHED_NOTEBOOK
    if "programs" in source:
        return MARKET_NOTEBOOK
    if "hospitals" in source:
        return RESIDENCY_NOTEBOOK
    raise source.missing("programs", "hospitals")


def _defaults(notebook: Any) -> dict[str, Any]:
    cell = next(cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    assignments: list[Any] = ast.parse(cell.source).body
    return {line.targets[0].id: ast.literal_eval(line.value) for line in assignments}


def _parameters(notebook: Any, settings: Sequence[Sequence[str]]) -> dict[str, Any]:
    """papermill would accept a misspelt name, and would read 01 as 1 and [1, 2] as text."""
    defaults = _defaults(notebook)
    valid = [name for name in defaults if name not in SET_BY_COMMAND]
    chosen = {}
    for name, text in settings:
        if name not in valid:
            remedy = f"Set it with {SET_BY_COMMAND[name]}. " if name in SET_BY_COMMAND else ""
            raise InputError(f"-p cannot set {name!r}. {remedy}The parameters are: {', '.join(valid)}.")
        if name in chosen:
            raise InputError(f"The parameter {name} is given twice. Keep one.")
        chosen[name] = _value(name, text, defaults[name])
    return chosen


def _value(name: str, text: str, default: Any) -> Any:
    """`text` as the same kind of value as the default. With a default of None, any kind will do."""
    if isinstance(default, str):
        return text
    value = _literal(text)
    if isinstance(value, tuple | set):
        value = list(value)
    if isinstance(default, bool):
        fits, wanted = isinstance(value, bool), "True or False"
    elif isinstance(default, int | float):
        fits, wanted = type(value) in (int, float), "a number"
    elif isinstance(default, dict):
        fits, wanted = isinstance(value, dict), '''a dict, such as "{'north': 40}"'''
    elif isinstance(default, list | tuple):
        fits, wanted = isinstance(value, list), '''a list, such as "['north', 'south']"'''
    else:
        return value
    if not fits:
        raise InputError(f"The parameter {name} is {text!r}, but must be {wanted}.")
    return value


def _literal(text: str) -> Any:
    for parse in (ast.literal_eval, json.loads):
        try:
            return parse(text)
        except (ValueError, SyntaxError, TypeError):
            continue
    return float(text) if text.lower() in ("inf", "-inf") else text


def _without_asides(notebook: Any) -> Any:
    """Predictions, exercises and advice on running the notebook are not for a report's reader."""
    cells = [nbformat.v4.new_code_cell(PRELUDE)]
    for cell in notebook.cells:
        if cell.cell_type == "markdown" and cell.source.startswith("## Exercises"):
            break
        if SKIP_TAG not in cell.metadata.get("tags", []):
            cells.append(cell)
    notebook.cells = cells
    return notebook


class ThisInterpreter(AsyncKernelManager):
    """Runs the kernel in the Python that runs us, whichever kernels the user has installed."""

    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python")

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        # A page must not depend on the user's settings for IPython, such as the format of figures.
        self._profile = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        environment = {name: value for name, value in os.environ.items() if name not in PERSONAL}
        environment["IPYTHONDIR"] = self._profile.name
        environment["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
        if materials() == PACKAGE.parent:  # a checkout, which need not be installed
            search = [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, search))
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        await super().start_kernel(**{**options, **quiet, "env": environment})

    async def cleanup_resources(self, restart: bool = False) -> None:  # type: ignore[override]
        await super().cleanup_resources(restart)
        if hasattr(self, "_profile"):
            self._profile.cleanup()


def _execute(notebook: Any, parameters: dict[str, Any]) -> Any:
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        return papermill.execute_notebook(
            notebook,
            None,
            parameters,
            kernel_name="python3",
            language="python",
            kernel_manager_class=ThisInterpreter,
            progress_bar=sys.stderr.isatty(),
        )
    except papermill.PapermillExecutionError as error:
        ours = hasattr(rm, error.ename)
        raise RegmatchError(
            error.evalue if ours else f"The report failed: {error.ename}: {error.evalue}"
        ) from None
    except RuntimeError as error:  # the kernel died, or never started
        raise RegmatchError(f"The report failed, perhaps for lack of memory: {error}") from None
