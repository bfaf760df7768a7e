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
from regmatch_lib._core.summary import Summary, summary_of
from regmatch_lib.comparison import displayed
from regmatch_lib.files import as_path, heading_key, open_tables, read_market, read_quotas, write_outcome
from regmatch_lib.published import holds_published_counts

__all__ = ["main"]

_INPUTS = ("programs", "applicants", "totals", "quotas", "matches", "surplus")
_HOME_SHARE = 0.48  # surveys of Japan's residents give 42 to 52%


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
KEYWORD = re.compile(r"\b(encoding|decimal|missing)='([^']*)'|(?<=Set )(pseudo_count|urban_rise)\b")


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

    solve = command(
        "solve", _run_solve, "print the optimal taxes for a market, or policies for published counts"
    )
    solve.add_argument("path", metavar="PATH", help="a folder of CSV files, or a workbook")
    solve.add_argument("-o", "--output", help="save the table (.csv) or every result (.xlsx or a folder)")
    solve.add_argument("--quotas", metavar="FILE", help="use these quotas instead of the market's own")
    solve.add_argument("--missing", choices=["error", "forbidden"], help="a pair left out of the surplus")
    solve.add_argument("--pseudo-count", type=float, metavar="N", help="added where nobody is unmatched")
    solve.add_argument("--encoding", help="such as cp932, where a file leaves it unclear")
    solve.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    counts = solve.add_argument_group("for published counts")
    counts.add_argument("--year", help="by default, the latest")
    counts.add_argument("--home-share", type=float, metavar="SHARE", help=f"by default {_HOME_SHARE}")
    counts.add_argument(
        "--urban-rise", type=float, metavar="SHARE", help="of seats without caps, such as 0.1"
    )
    counts.add_argument("--rural", nargs="+", metavar="REGION", help="by default, the least filled third")

    report = command("report", _run_report, "write one web page of taxes, policies and plots")
    data = report.add_mutually_exclusive_group(required=True)
    data.add_argument(
        "path", nargs="?", metavar="PATH", help="a market, published counts or residency tables"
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
    return parser


def _version() -> str:
    try:
        return metadata.version("regmatch")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _run_solve(arguments: argparse.Namespace) -> None:
    reading = {"encoding": arguments.encoding, "decimal": arguments.decimal}
    if arguments.quotas and arguments.output and _same_file(arguments.output, arguments.quotas):
        raise rm.InputError(f"-o would replace the quotas in {arguments.quotas}. Choose another name.")
    if holds_published_counts(open_tables(arguments.path, **reading)):
        _refuse_options(arguments, "a market", "published counts", "missing", "pseudo_count")
        _solve_published(arguments, reading)
    else:
        _refuse_options(
            arguments, "published counts", "a market", "year", "home_share", "urban_rise", "rural"
        )
        _solve_market(arguments, reading)


def _same_file(first: str, second: str) -> bool:
    return os.path.realpath(as_path(first)) == os.path.realpath(as_path(second))


def _refuse_options(arguments: argparse.Namespace, meant: str, found: str, *names: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None:
            raise rm.InputError(
                f"--{name.replace('_', '-')} is for {meant}, but {arguments.path} holds {found}."
            )


def _solve_published(arguments: argparse.Namespace, reading: dict[str, Any]) -> None:
    counts = rm.read_published_counts(arguments.path, **reading)
    quotas = rm.Quotas() if arguments.quotas is None else read_quotas(arguments.quotas, **reading)
    if quotas.caps or quotas.groups or quotas.types:
        raise rm.InputError(
            "Published counts take only floors on single regions. Leave out the other quotas."
        )
    target = None if arguments.output is None else as_path(arguments.output)
    single = target is not None and target.suffix.lower() == ".csv"
    if (
        target
        and single
        and heading_key(target.stem) in _INPUTS
        and _same_file(str(target.parent), arguments.path)
    ):
        raise rm.InputError(f"{target} would be read as one of the tables beside it. Choose another name.")
    share = _HOME_SHARE if arguments.home_share is None else arguments.home_share
    goal = {
        "urban_rise": arguments.urban_rise,
        "rural": arguments.rural,
        "floors": dict(quotas.floors) or None,
    }
    if counts.has_first_choices(arguments.year):
        model = rm.fit_rank_lists(counts, arguments.year, home_share=share)
        prediction, fixed = (
            model.predict(replications=50),
            model.compare_policies(**goal, progress=sys.stderr.isatty()),
        )
        tables = {"regions": fixed.regions, "policies": fixed.table, "gains": fixed.gains}
        tables["predicted"] = prediction.programs
        summaries = [summary_of(fixed)]
        summaries.append(
            Summary("The rural regions", [fixed.regions.loc[fixed.rural].drop(columns="cap FDA")])
        )
        try:
            tables["both_models"] = fixed.both_models
            both = displayed(tables["both_models"])
            summaries.append(Summary("Wages are fixed, or wages adjust", [both]))
        except rm.RegmatchError as error:
            summaries.append(Summary(f"The model in which wages adjust is left out. {error}"))
        if prediction.check is not None:
            summaries.append(replace(summary_of(prediction), notes=()))
    else:
        adjusting = counts.compare_policies(arguments.year, home_share=share, **goal)
        tables = {"regions": adjusting.regions, "policies": adjusting.table}
        note = "There are no first choices, so this is the model in which wages adjust."
        summaries = [
            summary_of(adjusting),
            Summary("The rural regions", [adjusting.regions.loc[adjusting.rural]], [note]),
        ]
    if target is not None:
        names = ["regions"] if single else list(tables)
        rm.write_tables({f"result_{name}": tables[name] for name in names}, target)
    print(*(replace(summary, max_rows=None).text() for summary in summaries), sep="\n\n")
    if arguments.home_share is None:
        print(f"\nThe share who choose their own region is assumed to be {share}. Set it with --home-share.")


def _solve_market(arguments: argparse.Namespace, reading: dict[str, Any]) -> None:
    market = read_market(
        arguments.path, missing=arguments.missing, pseudo_count=arguments.pseudo_count, **reading
    )
    quotas = read_quotas(arguments.path if arguments.quotas is None else arguments.quotas, **reading)
    outcome = rm.optimal_taxes(market, _spelt_as(market, quotas))
    if arguments.output is not None:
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


def _spelt_as(market: rm.Market, quotas: rm.Quotas) -> rm.Quotas:
    """A file of quotas names region 13 in text, where a stored market may have the number."""
    regions, types = ({str(name): name for name in names} for names in (market.region_names, market.types))

    def keyed(values: Any) -> dict[Any, Any]:
        return {regions.get(name, name): value for name, value in values.items()}

    groups, counted = (
        keyed({name: [known.get(str(one), one) for one in members] for name, members in lists.items()})
        for lists, known in ((quotas.groups, regions), (quotas.types, types))
    )
    return rm.Quotas(keyed(quotas.floors), keyed(quotas.caps), groups, counted)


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
