"""Write results, and any other tables, for spreadsheets and other programs."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from regmatch_lib.files._format import FORMAT_VERSION, MARKET_TABLES
from regmatch_lib.files._labels import heading_key
from regmatch_lib.files._source import PathLike, as_path, open_tables
from regmatch_lib.files._store import Rows, is_single_table, store
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._outcome import Outcome

TABLE_NAME = re.compile(r"\w[\w -]{0,30}")  # good both for a file and for a sheet


def write_tables(tables: Mapping[str, pd.DataFrame | pd.Series], path: PathLike) -> None:
    """Write {name: table} to a folder as NAME.csv, to a .xlsx workbook as sheets, or one table to a .csv.

    Tables of the same names are replaced, all or none. Nothing else is touched: a workbook with other
    sheets is refused. Labels stay text in a spreadsheet, and numbers keep every digit.
    """
    path = as_path(path)
    if not isinstance(tables, Mapping) or not tables:
        raise InputError("tables must be a dict with at least one table, such as {'taxes': outcome.taxes}.")
    for name, table in tables.items():
        if not isinstance(name, str) or not TABLE_NAME.fullmatch(name):
            raise InputError(f"The table name {name!r} must be up to 31 letters, digits, spaces, _ and -.")
        if not isinstance(table, pd.DataFrame | pd.Series):
            raise InputError(f"The table {name!r} is a {type(table).__name__}, not a DataFrame or Series.")
    if len(set(map(heading_key, tables))) < len(tables):
        raise InputError("Two table names differ only in case or spacing. Rename one.")
    if is_single_table(path) and len(tables) > 1:
        raise InputError(f"{path} can hold one table, not {len(tables)}. Give a folder or a .xlsx workbook.")
    store({name: _rows(table) for name, table in tables.items()}, path)


def write_outcome(outcome: Outcome, path: PathLike) -> None:
    """Write an outcome's table of regions to a .csv file, or all its tables to a folder or .xlsx workbook.

    The tables' names start with `result_`, so they can share a folder with their market.
    """
    if not isinstance(outcome, Outcome):
        raise InputError(f"outcome is a {type(outcome).__name__}. Write other results with write_tables.")
    path = as_path(path)
    # Quotas on groups, or on some types, have no row among the regions.
    special = outcome.quota_table[~outcome._plain_quotas]
    regions = pd.concat([outcome.table, special]).rename_axis("region") if len(special) else outcome.table
    if is_single_table(path):
        if (
            heading_key(path.stem) in MARKET_TABLES
            and path.parent.is_dir()
            and "programs" in open_tables(path.parent)
        ):
            raise InputError(f"{path} would be read as a table of the market beside it. Choose another name.")
        write_tables({"result_regions": regions}, path)
        return
    market, welfare = outcome.market, outcome.welfare
    summary: list[tuple[str, Any]] = [("format_version", FORMAT_VERSION), ("result", outcome._title)]
    summary += [(f"welfare_{part}", getattr(welfare, part)) for part in welfare.by_region.columns]
    summary += [("match_rate", outcome.match_rate), ("residual", outcome.residual)]
    summary += [("synthetic", "yes")] if market.synthetic else []
    summary += [("note", note) for note in market.notes]
    tables = {
        "regions": regions,
        "summary": pd.DataFrame(summary, columns=["name", "value"], dtype=object),
        "welfare": welfare.by_region,
        "matches": outcome.matches,
        "applicants": pd.concat([market.applicants, outcome.unmatched, outcome.applicant_utility], axis=1),
        "programs": pd.concat(
            [market.regions, market.seats, outcome.vacant, outcome.program_utility], axis=1
        ),
        "type_taxes": outcome.type_taxes,
    }
    write_tables({f"result_{name}": table for name, table in tables.items()}, path)


def _rows(table: pd.DataFrame | pd.Series) -> Rows:
    frame = table.to_frame("value" if table.name is None else table.name) if table.ndim == 1 else table
    header = [" / ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    body = frame.astype(object).to_numpy().tolist()
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        return [header, *body]
    labels = frame.index if frame.index.nlevels > 1 else ([label] for label in frame.index)
    return [[*frame.index.names, *header], *([*label, *row] for label, row in zip(labels, body))]
