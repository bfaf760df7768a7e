"""The `regmatch` command: lab, solve and report."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any

import regmatch_lib as rm
from regmatch_lib._core.summary import summary_of
from regmatch_lib.files import read_market, read_quotas, write_outcome

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a `regmatch` command from Python, as if it were typed in a terminal.

    Parameters
    ----------
    argv : list of str, optional
        The words after `regmatch`, starting with "lab", "solve" or "report". By default, those that this
        process was started with.

    Returns
    -------
    int
        The exit status: 0, or 1 after a one-line error, or 130 after Ctrl-C.

    Raises
    ------
    SystemExit
        With status 2 on bad usage, and 0 after --help or --version.

    Examples
    --------
    >>> from regmatch_lib.cli import main
    >>> main(["solve", "no-such-folder"])
    1
    """
    parser = _parser()
    arguments, unknown = parser.parse_known_args(argv)
    if unknown and arguments.command != "lab":
        parser.error(f"unrecognised arguments: {' '.join(unknown)}")
    arguments.jupyter_options = unknown
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's characters

    def tell(kind: str, message: object) -> None:
        text = _in_command_terms(" ".join(str(message).splitlines()), arguments.command)
        print(f"regmatch: {kind}: {text}", file=sys.stderr)

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", rm.RegmatchWarning)
            arguments.run(arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (rm.RegmatchError, OSError) as error:
        tell("error", error)
        return 1
    except MemoryError:
        tell("error", "There is not enough memory for this market. Merge similar types or programs.")
        return 1
    except KeyboardInterrupt:
        return 130
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        tell("warning", message)
    return 0


# Messages name a remedy as a Python keyword, such as decimal=','.
KEYWORD = re.compile(r"\b(encoding|decimal|missing)='([^']*)'|(?<=Set )(pseudo_count)\b")


def _in_command_terms(message: str, command: str) -> str:
    def option(found: re.Match[str]) -> str:
        name = found[1] or found[3]
        flag = f"-p {name}" if command == "report" else f"--{name.replace('_', '-')}"
        return f"{flag} '{found[2]}'" if found[1] else flag

    return KEYWORD.sub(option, message)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="regmatch", description=rm.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"regmatch {_version()}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, run: Any, summary: str, **more: Any) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False, **more)
        subparser.set_defaults(run=run)
        return subparser

    passed_on = "Other options, written --name=value, go to JupyterLab."
    lab = command(
        "lab", _run_lab, "copy the notebooks, example data and manual, and open them", epilog=passed_on
    )
    lab.add_argument("folder", nargs="?", metavar="FOLDER", help="by default, regmatch-notebooks")
    lab.add_argument("--copy-only", action="store_true", help="do not start JupyterLab")
    lab.add_argument("--port", type=int, help="the port that JupyterLab listens on")

    solve = command("solve", _run_solve, "print the optimal taxes for a market's quotas")
    solve.add_argument("path", metavar="PATH", help="a folder of CSV files, or a workbook")
    solve.add_argument("-o", "--output", help="save the table (.csv) or every result (.xlsx or a folder)")
    solve.add_argument("--quotas", metavar="FILE", help="use these quotas instead of the market's own")
    solve.add_argument("--missing", choices=["error", "forbidden"], help="a pair left out of the surplus")
    solve.add_argument("--pseudo-count", type=float, metavar="N", help="added where nobody is unmatched")
    solve.add_argument("--encoding", help="such as cp932, where a file leaves it unclear")
    solve.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")

    report = command("report", _run_report, "write one web page of taxes, policies and plots")
    data = report.add_mutually_exclusive_group(required=True)
    data.add_argument("path", nargs="?", metavar="PATH", help="a market, or residency tables")
    data.add_argument("--synthetic", action="store_true", help="report on the synthetic JRMP")
    report.add_argument("-o", "--output", default="report.html", metavar="FILE.html", help="the page")
    report.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set one of the notebook's parameters; may be repeated",
    )
    report.add_argument("--tables", metavar="FOLDER", help="also save the page's tables as CSV files")
    return parser


def _version() -> str:
    try:
        return metadata.version("regmatch")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _run_solve(arguments: argparse.Namespace) -> None:
    reading = {"encoding": arguments.encoding, "decimal": arguments.decimal}
    market = read_market(
        arguments.path, missing=arguments.missing, pseudo_count=arguments.pseudo_count, **reading
    )
    quotas = read_quotas(arguments.path if arguments.quotas is None else arguments.quotas, **reading)
    outcome = rm.optimal_taxes(market, quotas)
    if arguments.output is not None:
        if arguments.quotas and os.path.realpath(arguments.output) == os.path.realpath(arguments.quotas):
            raise rm.InputError(f"-o would replace the quotas in {arguments.quotas}. Choose another name.")
        write_outcome(outcome, arguments.output)
    # A notebook's summary leaves out untaxed regions; a terminal has no other way to see them.
    summary = summary_of(outcome)
    notes = [note for note in summary.notes if not note.startswith("Not shown")]
    notes = [note.replace("see .type_taxes", "see result_type_taxes, from -o FOLDER") for note in notes]
    if not (quotas.floors or quotas.caps):
        notes.append("There are no quotas, so no region is taxed.")
    if market.forbidden_pairs:
        notes.append(f"Forbidden pairs: {market.forbidden_pairs:,} of {market.surplus.size:,}.")
    tables = [outcome.table[summary.tables[0].columns], *summary.tables[1:]]
    print(replace(summary, tables=tables, notes=notes, max_rows=None).text())


def _run_lab(arguments: argparse.Namespace) -> None:
    from regmatch_lib.cli._lab import copy_materials, open_lab

    folder = copy_materials(arguments.folder)
    if not arguments.copy_only:
        port = [] if arguments.port is None else [f"--port={arguments.port}"]
        open_lab(folder, [*port, *arguments.jupyter_options])


def _run_report(arguments: argparse.Namespace) -> None:
    from regmatch_lib.cli._report import write_report

    write_report(arguments.path, arguments.output, arguments.parameter, arguments.tables)
    print(
        f"Wrote {arguments.output}" + (f", and its tables to {arguments.tables}" if arguments.tables else "")
    )
