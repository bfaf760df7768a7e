"""Write markets, outcomes and other tables, whole or not at all."""

from __future__ import annotations

import csv
import io
import math
import re
import secrets
import shutil
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import astuple
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import aligned, listed, require_type
from regmatch_lib._core.provenance import Note, provenance_of
from regmatch_lib._core.summary import summary_of
from regmatch_lib.files._cells import MOST_PAIRS, check_size
from regmatch_lib.files._formats import XlsxWorkbook, open_workbook
from regmatch_lib.files._layout import heading_names
from regmatch_lib.files._market import read_market
from regmatch_lib.files._quotas import read_quotas
from regmatch_lib.files._settings import (
    ALIASES,
    FORMAT_VERSION,
    MARKET_TABLES,
    MEMBER_SEPARATOR,
    SETTINGS,
    with_notes,
)
from regmatch_lib.files._source import (
    UNFINISHED,
    PathLike,
    as_path,
    is_workbook,
    open_tables,
    unfinished_write,
)
from regmatch_lib.files._table import warn
from regmatch_lib.files._text import FORMULA_STARTS, UNWRITABLE, heading_key, protect, quote, to_json
from regmatch_lib.model import (
    AnyOutcome,
    Logit,
    Market,
    NestedLogit,
    Outcome,
    Quotas,
    arrays_of,
    as_quotas,
    described,
    logit_of,
    plain_quotas,
    quota_arrays,
    require_logit,
    require_market,
    title_of,
)

# ---- Write a market, with its shocks and quotas, so that it reads back exactly.


AsText = Callable[[Any], str]
Columns = dict[str, Iterable[Any]]
WRITTEN = ("applicants", "programs", "surplus", "quotas", SETTINGS)


def write_market(
    market: Market, path: PathLike, *, quotas: Quotas | None = None, overwrite: bool = False
) -> None:
    """Write a market and its quotas to a folder of CSV files, or to a workbook.

    `read_market` and `read_quotas` give them back exactly; that is checked before anything is replaced.
    Other files are left alone.

    Parameters
    ----------
    market : Market
        With `Logit` or `NestedLogit` shocks. Its notes are stored too.
    path : str or Path
        A folder, or a name that ends in .xlsx.
    quotas : Quotas, optional
        Floors and caps to store with it.
    overwrite : bool, default False
        Whether to replace a market already at `path`, quotas and all.

    Raises
    ------
    InputError
        If the market has `Draws`, would not read back the same, or cannot be written there.

    Examples
    --------
    >>> market, quotas = rm.datasets.table_1()
    >>> rm.write_market(market, "my_market", quotas=quotas)
    >>> rm.read_quotas("my_market") == quotas
    True
    """
    require_market(market)
    path, quotas = as_path(path), as_quotas(quotas)
    quota_arrays(quotas, market)
    if type(market.shocks) not in (Logit, NestedLogit):
        raise InputError(
            f"A market with {described(market.shocks)} cannot be written: files hold only Logit and "
            "NestedLogit shocks. Write market.replace(shocks=Logit()), keep the draws or their seed, "
            "and pass them to read_market as shocks=."
        )
    check_size("The market", market.surplus.size, MOST_PAIRS, "pairs")
    _check_destination(path, overwrite)
    store(_tables(market, quotas), path, stale=WRITTEN, check=lambda draft: _read_back(draft, market, quotas))


def _check_destination(path: Path, overwrite: bool) -> None:
    if is_single_table(path):
        raise InputError(
            f"{path} can hold one table, but a market has several. Give a folder or a .xlsx name."
        )
    if not (path.is_dir() or (is_workbook(path) and path.exists())):
        return
    entries = open_tables(path).entries
    present = [entry for name in MARKET_TABLES for entry in entries.get(name, [])]
    # Observed matches cannot be recomputed, and a second file for a table would make it ambiguous.
    if path.is_dir() and (
        foreign := [entry for entry in present if entry.removesuffix(".csv") not in WRITTEN]
    ):
        raise InputError(
            f"{path} has {listed(foreign)}, which would be read as part of this market and is never "
            "deleted. Choose another folder."
        )
    if present and not overwrite:
        raise InputError(f"{path} already has {listed(present)}. Set overwrite=True to replace that market.")


def _tables(market: Market, quotas: Quotas) -> dict[str, Rows]:
    shocks: Any = market.shocks
    nests = getattr(shocks, "nests", None)
    nests = [] if nests is None else aligned("nests", nests, market.programs, "program").tolist()
    labels = [*market.types, *market.programs, *market.region_names, *quotas.groups, *nests]
    all_text = all(isinstance(label, str) and label for label in labels)
    as_text: AsText = str if all_text else to_json

    types, names = list(map(as_text, market.types)), list(map(as_text, market.programs))
    applicants: Columns = {"type": types, "applicants": market.applicants}
    programs: Columns = {"program": names, "region": map(as_text, market.regions), "seats": market.seats}
    if nests:
        programs["shock_nest"] = map(as_text, nests)
    settings: Rows = [
        ["setting", "value"],
        ["format_version", FORMAT_VERSION],
        ["labels", "text" if all_text else "json"],
        *_add_shocks(market, applicants, programs),
        *([["synthetic", "yes"]] if market.synthetic else []),
    ]
    settings = with_notes(settings, provenance_of(market).notes)
    tables = {
        "applicants": _rows(applicants),
        "programs": _rows(programs),
        "surplus": _surplus_rows(market.surplus.to_numpy().tolist(), types, names),
    }
    if quotas.floors or quotas.caps or quotas.groups:
        tables["quotas"] = _quota_rows(quotas, as_text)
    return {
        name: [[protect(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
        for name, rows in (tables | {SETTINGS: settings}).items()
    }


def _add_shocks(market: Market, applicants: Columns, programs: Columns) -> Rows:
    """Add a column for each parameter that varies, and return the others as settings."""
    shocks: Any = market.shocks
    logit: Any = logit_of(market)
    nested = isinstance(shocks, NestedLogit)
    parameters = [
        ("applicant_scale", applicants, "shock_scale", logit.applicant_scale),
        ("program_scale", programs, "shock_scale", logit.program_scale),
    ]
    if nested:
        parameters.append(("dissimilarity", programs, "shock_dissimilarity", logit.dissimilarity[logit.nest]))
    settings: Rows = [["shocks", "nested_logit" if nested else "logit"], ["scale", float(shocks.scale)]]
    for name, table, column, values in parameters:
        given = getattr(shocks, name)
        if np.isscalar(given):
            settings.append([name, values[0]])
        elif given is not None:
            table[column] = values
    return settings


def _rows(columns: Columns) -> Rows:
    return [list(columns), *map(list, zip(*columns.values()))]


def _surplus_rows(values: list[list[float]], types: list[str], programs: list[str]) -> Rows:
    """Wide, unless a sheet is too narrow or a name would look like a long table's heading."""
    headings = heading_names(["type", "program"], ALIASES)
    if len(programs) < SHEET_COLUMNS and not any(heading_key(name) in headings for name in programs):
        return [["type", *programs], *([name, *row] for name, row in zip(types, values))]
    pairs = (
        [name, program, value] for name, row in zip(types, values) for program, value in zip(programs, row)
    )
    return [["type", "program", "surplus"], *pairs]


def _quota_rows(quotas: Quotas, as_text: AsText) -> Rows:
    def joined(members: Iterable[Hashable]) -> str:
        texts = map(as_text, members)
        safe = (quote(text) if MEMBER_SEPARATOR in text else protect(text) for text in texts)
        return f" {MEMBER_SEPARATOR} ".join(safe)

    names = list({**quotas.floors, **quotas.caps, **quotas.groups})
    # The order of groups is the order of their rows in results.
    names = [*(name for name in names if name not in quotas.groups), *quotas.groups]
    columns: Columns = {
        "region": map(as_text, names),
        "floor": map(quotas.floors.get, names),
        "cap": map(quotas.caps.get, names),
    }
    for column, members in (("group_regions", quotas.groups), ("only_types", quotas.types)):
        if members:
            columns[column] = [joined(members.get(name, ())) for name in names]
    return _rows(columns)


def _read_back(draft: Path, market: Market, quotas: Quotas) -> None:
    def parts(market: Any) -> list[Any]:
        arrays = [*astuple(arrays_of(market)), *astuple(require_logit(market, "write_market"))]
        labels = map(list, (market.types, market.programs, market.region_names))
        return [*labels, market.notes, market.synthetic, *arrays]

    def same(first: Any, second: Any) -> bool:
        return np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second

    try:
        exact = all(map(same, parts(market), parts(read_market(draft)))) and read_quotas(draft) == quotas
        cause = "a label or a number would change"
    except InputError as error:
        exact, cause = False, str(error).replace(str(draft), "the draft")
    if not exact:
        raise InputError(f"Nothing was written, as this market would not read back the same: {cause}")


# ---- Write outcomes, and any other tables, for spreadsheets and other programs.


TABLE_NAME = re.compile(r"\w[\w -]{0,30}")  # good both for a file and for a sheet


def write_tables(tables: Mapping[str, pd.DataFrame | pd.Series], path: PathLike) -> None:
    """Write tables to CSV files or a workbook, for spreadsheets and other programs.

    Tables of the same names are replaced, all or none, and nothing else is touched. Labels stay text in a
    spreadsheet, and numbers keep every digit. A Series that is shown as synthetic says so in its heading.

    Parameters
    ----------
    tables : dict
        {name: DataFrame or Series}. A name is up to 31 letters, digits, spaces, _ and -.
    path : str or Path
        A folder, which gets NAME.csv for each table; a .xlsx workbook, which gets a sheet for each; or a .csv
        file for one table.

    Raises
    ------
    InputError
        If the workbook has other sheets, charts or formulas to lose, or `path` cannot be written.

    Examples
    --------
    >>> best = rm.optimal_taxes(*rm.datasets.table_1())
    >>> rm.write_tables({"taxes": best.taxes}, "taxes.csv")
    >>> pd.read_csv("taxes.csv").columns.tolist()
    ['region', 'tax']
    """
    path = as_path(path)
    if not isinstance(tables, Mapping) or not tables:
        raise InputError("tables must be a dict with at least one table, such as {'taxes': outcome.taxes}.")
    for name, table in tables.items():
        if not isinstance(name, str) or not TABLE_NAME.fullmatch(name):
            raise InputError(f"The table name {name!r} must be up to 31 letters, digits, spaces, _ and -.")
        require_type(f"The table {name!r}", table, pd.DataFrame | pd.Series, "be a DataFrame or Series")
    if len(set(map(heading_key, tables))) < len(tables):
        raise InputError("Two table names differ only in case or spacing. Rename one.")
    if is_single_table(path) and len(tables) > 1:
        raise InputError(f"{path} can hold one table, not {len(tables)}. Give a folder or a .xlsx workbook.")
    store({name: _table_rows(table) for name, table in tables.items()}, path)


# Tables by pair that only some outcomes have, and the column for the mean of each over matches.
_BY_PAIR = {
    "wages": "mean_wage",
    "net_wages": "mean_net_wage",
    "applicant_waits": "mean_applicant_wait",
    "program_waits": "mean_program_wait",
    "acceptance": None,
}


def write_outcome(outcome: Outcome | AnyOutcome, path: PathLike) -> None:
    """Write an outcome's tables, with its wages or waits if it has them.

    The tables' names start with `result_`, so they can share a folder with their market. Tables of the
    same names are replaced. `result_summary` has the welfare and the data's caveats.

    Parameters
    ----------
    outcome : Outcome or MatchingOutcome
        Any equilibrium, such as that of `optimal_taxes`, `wage_equilibrium` or `money_burning`.
    path : str or Path
        A folder or .xlsx workbook, for all the tables. A .csv file gets only the table of regions, or of
        programs if the outcome has no regions.

    Raises
    ------
    InputError
        If the workbook has other sheets, charts or formulas to lose, or `path` cannot be written.

    See Also
    --------
    write_tables : For any other result.

    Examples
    --------
    >>> rm.write_outcome(rm.optimal_taxes(*rm.datasets.table_1()), "results")
    >>> pd.read_csv("results/result_regions.csv")["tax"].round(2).tolist()
    [0.0, -1.59]
    """
    if not all(hasattr(outcome, name) for name in ("applicant_utility", "match_rate", "residual", "table")):
        raise InputError(f"outcome is a {type(outcome).__name__}. Write other results with write_tables.")
    path, by_pair = as_path(path), {}
    for name in _BY_PAIR:
        with suppress(AttributeError, InputError):  # a frontier may have no wages
            by_pair[name] = getattr(outcome, name)
    main = _main_table(outcome, by_pair)
    if is_single_table(path):
        if (
            heading_key(path.stem) in MARKET_TABLES
            and path.parent.is_dir()
            and "programs" in open_tables(path.parent)
        ):
            raise InputError(f"{path} would be read as a table of the market beside it. Choose another name.")
        write_tables({"result": main}, path)
        return
    summary, by_type = _summary_table(outcome), [outcome.unmatched, outcome.applicant_utility]
    if isinstance(outcome, Outcome):
        market = outcome.market
        tables = {
            "regions": main,
            "summary": summary,
            "welfare": outcome.welfare.by_region,
            "matches": outcome.matches,
            "applicants": pd.concat([market.applicants, *by_type], axis=1),
            "programs": pd.concat(
                [market.regions, market.seats, outcome.vacant, outcome.program_utility], axis=1
            ),
            "type_taxes": outcome.type_taxes,
        }
    else:
        applicants = (outcome.matches.sum(axis=1) + outcome.unmatched).rename("applicants")
        tables = {
            "programs": main,
            "summary": summary,
            "matches": outcome.matches,
            "applicants": pd.concat([applicants, *by_type], axis=1),
        }
    tables |= by_pair
    write_tables({f"result_{name}": table for name, table in tables.items()}, path)
    others = (
        f"result_{name}.csv" for name in ("regions", "welfare", "type_taxes", *_BY_PAIR) if name not in tables
    )
    if left := [file for file in others if (path / file).exists()]:
        warn(f"{path} also has {listed(left)}, which this outcome did not write. Remove what is out of date.")


def _main_table(outcome: Outcome | AnyOutcome, by_pair: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each region, or for each program if there are no regions, with mean wages and waits."""
    table, matches = outcome.table, outcome.matches.to_numpy()
    places = outcome.market.regions if isinstance(outcome, Outcome) else table.index
    rows = pd.Index(table.index, tupleize_cols=False).get_indexer(pd.Index(list(places), tupleize_cols=False))
    for name, values in by_pair.items():
        if column := _BY_PAIR[name]:
            counted = (matches > 0) & values.notna().to_numpy()
            amounts, counts = (
                pd.Series(np.bincount(rows, (matches * np.where(counted, cells, 0)).sum(axis=0), len(table)))
                for cells in (values, 1.0)
            )
            table[column] = (amounts / counts).to_numpy()
    # Quotas on groups, or on some types, have no row among the regions.
    if isinstance(outcome, Outcome) and len(special := outcome.quota_table[~plain_quotas(outcome)]):
        return pd.concat([table, special]).rename_axis("region")
    return table


def _summary_table(outcome: Any) -> pd.DataFrame:
    provenance = provenance_of(outcome)
    title = title_of(outcome) if isinstance(outcome, Outcome) else summary_of(outcome).title
    rows: list[tuple[str, Any]] = [("format_version", FORMAT_VERSION), ("result", title)]
    try:
        welfare = outcome.welfare
    except InputError as error:
        provenance = provenance.noted(Note(str(error), serious=True))
    else:
        parts = ("applicants", "programs", "revenue", "total")
        rows += [(f"welfare_{part}", getattr(welfare, part)) for part in parts]
    rows += [("cost_of_waiting", outcome.welfare_loss())] if hasattr(outcome, "welfare_loss") else []
    rows += [("match_rate", outcome.match_rate), ("residual", outcome.residual)]
    rows += [("synthetic", "yes")] if provenance.synthetic else []
    rows += [("note", note) for note in provenance.notes]
    return pd.DataFrame(rows, columns=["name", "value"], dtype=object)


def _table_rows(table: pd.DataFrame | pd.Series) -> Rows:
    frame = table.to_frame(_heading(table)) if table.ndim == 1 else table
    header = [" / ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    body = frame.astype(object).to_numpy().tolist()
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        return [header, *body]
    labels = frame.index if frame.index.nlevels > 1 else ([label] for label in frame.index)
    return [[*frame.index.names, *header], *([*label, *row] for label, row in zip(labels, body))]


def _heading(column: pd.Series) -> Hashable:
    """A Series that says it is synthetic when shown, as a plain one does not, says so in its heading."""
    name, provenance = "value" if column.name is None else column.name, provenance_of(column)
    return provenance.titled(str(name)) if provenance.synthetic and type(column) is not pd.Series else name


# ---- Put tables on disk whole or not at all, as CSV files or as a workbook.


Rows = list[list[Any]]
SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 1_048_576, 16_384, 32_767


def store(
    tables: Mapping[str, Rows],
    path: Path,
    *,
    stale: Collection[str] = (),
    check: Callable[[Path], None] = lambda draft: None,
) -> None:
    """Write a workbook, one CSV file or a folder of them, by the suffix of `path`.

    `stale` names further tables that go if they are there. `check` may refuse the finished draft.
    """
    if is_workbook(path):
        _refuse_other_sheets(path, {*tables, *stale})
        with draft_of(path) as draft:
            _write_workbook(tables, draft)
            check(draft)
    elif is_single_table(path):
        (rows,) = tables.values()
        with draft_of(path) as draft:
            _write_csv(rows, draft)
    elif path.is_dir():
        _replace_in_folder(tables, path, stale, check)
    elif path.exists():
        raise InputError(f"{path} is a file, but not a .csv or .xlsx one. Choose another name.")
    else:
        with draft_of(path) as draft:
            _write_folder(tables, draft)
            check(draft)


def is_single_table(path: Path) -> bool:
    return path.suffix.lower() == ".csv" and not path.is_dir()


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` in one step if nothing is raised."""
    with _writable(path):
        target = path.resolve()  # write through a link rather than over it
        target.parent.mkdir(parents=True, exist_ok=True)
        # Not within a temporary folder, whose owner-only rights would stay with the file on Windows.
        draft = target.with_name(f".regmatch-{secrets.token_hex(8)}{path.suffix}")
        try:
            if target.is_file():
                draft.touch(0o600)  # private until it is given the old file's rights
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            if draft.is_dir():
                shutil.rmtree(draft)
            elif draft.exists():
                draft.chmod(0o600)  # Windows deletes no read-only file
                draft.unlink()


@contextmanager
def _writable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = " If another program has it open, close it." if isinstance(error, PermissionError) else ""
        raise InputError(f"{path} cannot be written: {error.strerror or error}.{advice}") from None


def _replace_in_folder(
    tables: Mapping[str, Rows], folder: Path, stale: Collection[str], check: Callable[[Path], None]
) -> None:
    """Several files cannot change in one step, so readers refuse the folder until all have."""
    work, files = folder / UNFINISHED, list(dict.fromkeys(f"{name}.csv" for name in [*tables, *stale]))
    if blocked := [file for file in files if (folder / file).is_dir()]:
        raise InputError(f"{folder / blocked[0]} is a folder, where a table must go. Move it.")
    with _writable(folder):
        try:
            work.mkdir()
        except FileExistsError:
            raise unfinished_write(folder) from None
        moves: list[tuple[Path, Path]] = []
        try:
            _write_folder(tables, work / "new")
            check(work / "new")
            (work / "old").mkdir()
            for origin, destination in ((folder, work / "old"), (work / "new", folder)):
                for file in files:
                    if (origin / file).exists():
                        moves.append((origin / file, destination / file))
                        (origin / file).replace(destination / file)
        except BaseException:
            for before, after in reversed(moves):
                if after.exists() and not before.exists():
                    after.replace(before)
            shutil.rmtree(work)
            raise
        shutil.rmtree(work)


def _refuse_other_sheets(path: Path, names: Collection[str]) -> None:
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path} cannot be written: workbooks are written as .xlsx.")
    ours = set(map(heading_key, names))
    if not path.exists():
        return
    workbook = open_workbook(path, None)
    if not isinstance(workbook, XlsxWorkbook):
        raise InputError(f"{path} is a workbook of another format, which would be lost. Choose another file.")
    if others := [tab for tab in workbook.tabs if heading_key(tab) not in ours or tab not in workbook.sheets]:
        raise InputError(f"{path} has the sheets {listed(others)}, which would be lost. Choose another file.")
    if additions := workbook.additions():
        raise InputError(f"{path} has {' and '.join(additions)}, which would be lost. Choose another file.")


def _write_folder(tables: Mapping[str, Rows], folder: Path) -> None:
    folder.mkdir()
    for name, rows in tables.items():
        _write_csv(rows, folder / f"{name}.csv")


def _cell(value: Any, *, formulas: bool) -> tuple[str, bool]:
    """A value as text, and whether it is a number. With `formulas`, text that looks like one is marked."""
    if not isinstance(value, float):
        if isinstance(value, Integral) and not isinstance(value, bool):
            return str(value), True
        if value is None or value is pd.NA or value is pd.NaT:
            return "", False
        if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
            text = str(value)
            if UNWRITABLE.search(text):
                return quote(text), False
            return "'" + text if formulas and text.startswith(FORMULA_STARTS) else text, False
    number = float(value)
    return "" if math.isnan(number) else repr(number).removesuffix(".0"), math.isfinite(number)


def _write_csv(rows: Rows, file: Path) -> None:
    text = io.StringIO()
    for row in rows:
        cells = [_cell(value, formulas=True)[0] for value in row]
        # Where spreadsheets split at semicolons, what follows an unquoted one would start a cell.
        quoting: Any = csv.QUOTE_ALL if any(";" in cell for cell in cells) else csv.QUOTE_MINIMAL
        csv.writer(text, lineterminator="\n", quoting=quoting).writerow(cells)
    content = text.getvalue()
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    file.write_bytes(content.encode("utf-8" if content.isascii() else "utf-8-sig"))


def _write_workbook(tables: Mapping[str, Rows], file: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    for name, rows in tables.items():
        longest = max((len(value) for row in rows for value in row if isinstance(value, str)), default=0)
        if len(rows) > SHEET_ROWS or len(rows[0]) > SHEET_COLUMNS or longest > CELL_CHARACTERS:
            raise InputError(f"The table {name!r} does not fit in a worksheet. Write a folder of CSV files.")

    def sheet_cell(sheet: Any, value: Any) -> Any:
        text, is_number = _cell(value, formulas=False)
        if not text:
            return None
        # Given as text, a number keeps all 17 digits, of which openpyxl would write 16.
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "n" if is_number else "s"
        if not is_number and text.startswith(FORMULA_STARTS):
            cell.quotePrefix = True  # it stays text even after an edit
        return cell

    workbook = openpyxl.Workbook(write_only=True)
    for name, rows in tables.items():
        sheet = workbook.create_sheet(name)
        # Without a stated size, readers scan the whole sheet just to open the workbook.
        sheet.calculate_dimension = partial("A1:{}{}".format, get_column_letter(len(rows[0]) or 1), len(rows))
        for row in rows:
            sheet.append([sheet_cell(sheet, value) for value in row])
    workbook.save(file)
