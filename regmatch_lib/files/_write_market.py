"""Write a market, with its shocks and quotas, so that it reads back exactly."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from regmatch_lib.files import _limits
from regmatch_lib.files._format import ALIASES, FORMAT_VERSION, MARKET_TABLES, MEMBER_SEPARATOR, SETTINGS
from regmatch_lib.files._header import heading_names
from regmatch_lib.files._labels import heading_key, protect, quote, to_json
from regmatch_lib.files._read_market import read_market
from regmatch_lib.files._read_quotas import read_quotas
from regmatch_lib.files._source import PathLike, as_path, is_workbook, open_tables
from regmatch_lib.files._store import SHEET_COLUMNS, Rows, is_single_table, store
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import aligned, listed
from regmatch_lib.model._market import Market, require_market
from regmatch_lib.model._quotas import Quotas, as_quotas
from regmatch_lib.model._shocks import Logit, NestedLogit

AsText = Callable[[Any], str]
Columns = dict[str, Iterable[Any]]
WRITTEN = ("applicants", "programs", "surplus", "quotas", SETTINGS)


def write_market(
    market: Market, path: PathLike, *, quotas: Quotas | None = None, overwrite: bool = False
) -> None:
    """Write a market and its quotas to a folder of CSV files, or to a workbook if `path` ends in .xlsx.

    `read_market` and `read_quotas` give them back exactly; that is checked before anything is replaced.
    A market with `Draws` is refused. A market already at `path` is replaced, quotas and all, only with
    `overwrite=True`. Other files are left alone.
    """
    require_market(market)
    path, quotas = as_path(path), as_quotas(quotas)
    quotas._bind(market)
    if type(market.shocks) not in (Logit, NestedLogit):
        raise InputError(
            f"A market with {market.shocks._describe()} cannot be written: files hold only Logit and "
            "NestedLogit shocks. Write market.replace(shocks=Logit()), keep the draws or their seed, "
            "and pass them to read_market as shocks=."
        )
    _limits.check_size("The market", market.surplus.size, _limits.MOST_PAIRS, "pairs")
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
        *(["note", note] for note in market.notes),
    ]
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
    logit: Any = market._logit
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
        arrays = [*astuple(market._arrays), *astuple(market._logit)]
        labels = map(list, (market.types, market.programs, market.region_names))
        return [*labels, market.notes, market.synthetic, *arrays]

    def same(first: Any, second: Any) -> bool:
        return np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second

    try:
        exact = all(map(same, parts(market), parts(read_market(draft)))) and read_quotas(draft) == quotas
        cause = "a label or a number would change"
    except InputError as error:
        exact, cause = False, str(error).replace(str(draft), draft.name)
    if not exact:
        raise InputError(f"Nothing was written, as this market would not read back the same: {cause}")
