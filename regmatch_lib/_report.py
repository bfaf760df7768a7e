"""Run a notebook on a user's data through papermill, for `regmatch report`."""

import ast
import json
import logging
import os
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

import regmatch_lib as rm
from regmatch_lib._lab import PACKAGE, materials
from regmatch_lib._report_page import WARNING_PREFIX, page, warnings_in
from regmatch_lib.files._source import as_path, open_tables
from regmatch_lib.files._store import draft_of
from regmatch_lib.files._table import warn
from regmatch_lib.model._errors import InputError, RegmatchError

MARKET_NOTEBOOK = "08_your_own_market.ipynb"
RESIDENCY_NOTEBOOK = "07_policy_comparison.ipynb"
SET_BY_COMMAND = {"data_path": "PATH", "tables_path": "--tables"}
SKIP_TAG = "skip-report"
# Python's own form of a warning quotes a line of code, and pandas cuts long tables short.
PRELUDE = f"""import warnings, pandas
warnings.formatwarning = lambda message, *rest: {WARNING_PREFIX!r} + " ".join(str(message).split()) + "\\n"
warnings.simplefilter("ignore", DeprecationWarning)  # these two are for programmers, not readers
warnings.simplefilter("ignore", FutureWarning)
pandas.set_option("display.max_rows", 2000, "display.max_columns", 100, "display.max_colwidth", None)"""


def write_report(
    path: str | None, output: str, settings: Sequence[Sequence[str]], tables: str | None
) -> None:
    """`path` is None for the synthetic JRMP. `settings` are (name, value) pairs as they were typed."""
    target = as_path(output)
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"The report is a web page, so -o needs a file name ending in .html, not {output}.")
    notebook = nbformat.read(materials() / "notebooks" / _notebook_for(path), as_version=4)
    chosen = _parameters(notebook, settings)
    parameters = chosen | {"data_path": "" if path is None else str(as_path(path))}
    if tables is not None:
        parameters["tables_path"] = str(as_path(tables))
    with draft_of(target) as draft:
        executed = _execute(_without_asides(notebook), parameters)
        data = "the synthetic JRMP" if path is None else as_path(path).resolve().name
        draft.write_text(page(executed, data, chosen), encoding="utf-8", errors="replace")
    for message in warnings_in(executed):
        warn(message)


def _notebook_for(path: str | None) -> str:
    if path is None:
        return RESIDENCY_NOTEBOOK
    source = open_tables(path)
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
        fits, wanted = isinstance(value, dict), """a dict, such as '{"north": 40}'"""
    elif isinstance(default, list | tuple):
        fits, wanted = isinstance(value, list), """a list, such as '["north", "south"]'"""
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
    """Panels and exercises are for a live notebook; a panel could also hide a failure from papermill."""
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
        environment = {**os.environ, "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        if materials() == PACKAGE.parent:  # a checkout, which need not be installed
            search = [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, search))
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        await super().start_kernel(**{**options, **quiet, "env": environment})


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
