"""Read the tables of a residency match: schools, hospitals, matches and, optionally, pairs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from regmatch_lib.files import (
    MOST_PAIRS,
    Headings,
    PathLike,
    Source,
    TidyFile,
    built,
    check_size,
    heading_key,
    headings_by_table,
    open_tables,
    read_tidy,
    require_mapped,
    top_rows,
    warn,
)
from regmatch_lib.residency._data import ResidencyData
from regmatch_lib.residency._tables import LAYOUTS


def read_residency_data(
    path: PathLike,
    *,
    columns: Headings | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    guess: bool = True,
) -> ResidencyData:
    """Read a residency match from a folder of CSV files or the sheets of a workbook.

    The tables are named `schools`, `hospitals`, `matches` and, optionally, `pairs`, and have the columns of
    `ResidencyData`. Names stay text, so 030001 keeps its zero.

    Parameters
    ----------
    path : str or Path
        The folder or the workbook.
    columns : dict, optional
        Your heading for any column, as {"seats": "capacity"} or, for one table,
        {"hospitals": {"hospital": "name"}}.
    encoding : str, optional
        The encoding of CSV files, such as "cp932"; by default it is detected.
    decimal : {".", ","}, optional
        The decimal mark; by default it is detected.
    guess : bool, default True
        False reads every row as an entry and every name as typed, and refuses what is unclear.

    Returns
    -------
    ResidencyData
        The checked panel.

    Raises
    ------
    InputError
        If a table or column is missing or a value is impossible. The message names the file and the row.

    Examples
    --------
    >>> data = rm.read_residency_data("data/synthetic_residency")
    >>> data.years, data.synthetic
    ((2018, 2019), True)
    """
    source = open_tables(path, encoding=encoding, decimal=decimal, guess=guess)
    headings = headings_by_table(columns, LAYOUTS)
    files = {
        name: read_tidy(source, LAYOUTS[name], headings[name], tell=False)
        for name in ("schools", "hospitals")
    }
    known = {kind: set(files[f"{kind}s"].frame[kind]) for kind in ("school", "hospital")}
    files["matches"] = read_tidy(source, LAYOUTS["matches"], headings["matches"], known=known, tell=False)
    if _has_pairs(source, headings["pairs"]):
        files["pairs"] = read_tidy(source, LAYOUTS["pairs"], headings["pairs"])
    matches = files["matches"]
    if "" in (counts := matches.table.columns.get(matches.keys.get("matches", ""), [])):
        raise matches.table.error(
            counts.index(""), "matches is empty. Write a number there, or delete the row."
        )
    check_size(str(source.path), len(known["school"]) * len(known["hospital"]), MOST_PAIRS, "pairs")

    def make(files: Mapping[str, TidyFile]) -> ResidencyData:
        require_mapped(headings, [pair for file in files.values() for pair in file.mapped])
        frames = {
            name: pd.concat([file.frame, file.others(LAYOUTS[name])], axis=1) for name, file in files.items()
        }
        return ResidencyData(frames["schools"], frames["hospitals"], frames["matches"], frames.get("pairs"))

    return built(source, files, make)


def _has_pairs(source: Source, headings: dict[str, Any]) -> bool:
    """A table of that name may be about something else, such as couples."""
    if "pairs" not in source:
        return False
    wanted = [{ours, heading_key(str(headings.get(ours, ours)))} for ours in LAYOUTS["pairs"].required]
    grid = source.grid("pairs", set().union(*wanted))
    written = {heading_key(text) for _, texts in top_rows(grid) for text in texts} if grid.rows else set()
    if not (fits := all(spellings & written for spellings in wanted)):
        warn(f"{grid.place} is not read, because it lacks the column 'school' or 'hospital'.")
    return fits
