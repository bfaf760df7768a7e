"""The `regmatch` command: lab, solve and report."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import regmatch_lib as rm
from regmatch_lib._core.provenance import Note
from regmatch_lib.cli._messages import in_command_terms
from regmatch_lib.cli._solve import MATCH, READING, REPLICATIONS, solve
from regmatch_lib.published import HOME_SHARE

__all__ = ["main"]

_NO_GUESS = "read the tables just as they are, and guess nothing"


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
        print(f"regmatch: {kind}: {_told(message, arguments)}", file=sys.stderr)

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
    for message in {str(warning.message): warning.message for warning in caught}.values():
        tell("warning", message)
    return 0


def _told(message: object, arguments: argparse.Namespace) -> str:
    said = message.args[0] if isinstance(message, Warning) and len(message.args) == 1 else message
    # A note has other words for a reader where it would quote somebody's name.
    if isinstance(said, Note) and arguments.kind == MATCH and not said.startswith(said.words):
        said = said.words
    return in_command_terms(str(said), arguments.command, arguments.takes)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="regmatch", description=rm.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"regmatch {_version()}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, run: Any, summary: str, **more: Any) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False, **more)
        subparser.set_defaults(run=run, kind=None, takes=READING)
        return subparser

    passed_on = "Other options, written --name=value, go to JupyterLab."
    lab = command(
        "lab", _run_lab, "copy the notebooks, example data and manual, and open them", epilog=passed_on
    )
    lab.add_argument("folder", nargs="?", metavar="FOLDER", help="by default, regmatch-notebooks")
    lab.add_argument("--copy-only", action="store_true", help="do not start JupyterLab")
    lab.add_argument("--port", type=int, help="the port that JupyterLab listens on")

    _add_solve_options(command("solve", solve, "print a market's optimal taxes, or compare policies"))

    report = command("report", _run_report, "write one web page of taxes, policies and plots")
    data = report.add_mutually_exclusive_group(required=True)
    data.add_argument(
        "path", nargs="?", metavar="PATH", help="a market, counts, rank lists or residency tables"
    )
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
    report.add_argument("--no-guess", action="store_true", help=_NO_GUESS)
    return parser


def _add_solve_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("path", metavar="PATH", help="a folder of tables, or a workbook")
    add("-o", "--output", help="save the chief table (.csv) or every result (.xlsx or a folder)")
    add("--quotas", metavar="FILE", help="use these quotas instead of the market's own")
    add("--encoding", help="such as cp932, where a file leaves it unclear")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--no-guess", dest="guess", action="store_false", help=_NO_GUESS)

    add = parser.add_argument_group("for a market").add_argument
    add("--missing", choices=["error", "forbidden"], help="a pair left out of the surplus")
    add("--pseudo-count", type=float, metavar="N", help="added where nobody is unmatched")

    add = parser.add_argument_group("for published counts and rank lists").add_argument
    add("--columns", nargs="+", action="extend", metavar="OURS=YOURS", help="such as seats=Places")
    add("--japan", action=argparse.BooleanOptionalAction, help="whether the regions are prefectures")
    add("--urban", nargs="+", metavar="REGION", help="the regions whose seats are capped")
    add("--rural", nargs="+", metavar="REGION", help="by default, the least filled third")
    add("--urban-rise", type=_rise, metavar="SHARE", help="of seats without caps, such as 0.1; or paper")
    add("--floors", nargs="+", metavar="RULE", help="total, the paper's 1, or pairs such as Akita=90")
    add("--caps", choices=["today", "cut"], help="of Flexible DA: today's seats, or the paper's cut")
    add("--second-round", type=float, metavar="SHARE", help="of the unmatched who take a vacant seat")
    add("--drop-out", type=float, metavar="SHARE", help="of applicants who never start")
    add("--replications", type=int, metavar="N", help=f"simulated years; by default {REPLICATIONS}")
    add("--seed", type=int, metavar="N", help="of the draws and lotteries; by default 0")

    add = parser.add_argument_group("for published counts only").add_argument
    add("--year", help="by default, the latest")
    add("--home-share", type=float, metavar="SHARE", help=f"by default {HOME_SHARE}")
    add("--distance-effect", type=float, metavar="N", help="in place of the home share, such as -1.7")
    add("--list-length", type=float, metavar="N", help="the mean number of programs on a list")
    add("--later-in-region", type=float, metavar="SHARE", help="of later choices in the first's region")
    add("--matched-by-choice", type=float, nargs=4, metavar="N", help="at choice 1, 2, 3 and lower")
    plain = "lists that do not run from reach to safety"
    add("--no-matched-by-choice", dest="matched_by_choice", action="store_const", const=False, help=plain)


def _rise(text: str) -> float | str:
    try:
        return text if text == "paper" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a share, such as 0.1, nor paper") from None


def _version() -> str:
    try:
        return metadata.version("regmatch")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _run_lab(arguments: argparse.Namespace) -> None:
    from regmatch_lib.cli._lab import copy_materials, open_lab

    folder = copy_materials(arguments.folder)
    if not arguments.copy_only:
        port = [] if arguments.port is None else [f"--port={arguments.port}"]
        open_lab(folder, [*port, *arguments.jupyter_options])


def _run_report(arguments: argparse.Namespace) -> None:
    from regmatch_lib.cli._report import parameters_for, write_report

    settings = arguments.parameter + [["guess", "False"]] * arguments.no_guess
    arguments.takes = parameters_for(arguments.path, settings)
    write_report(arguments.path, arguments.output, settings, arguments.tables)
    print(
        f"Wrote {arguments.output}" + (f", and its tables to {arguments.tables}" if arguments.tables else "")
    )
