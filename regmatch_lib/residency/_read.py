"""Read the tables of a residency match: schools, hospitals, matches and, optionally, pairs."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, unknown_label
from regmatch_lib.files import (
    MOST_PAIRS,
    PathLike,
    Source,
    Table,
    check_size,
    disagreement,
    find_table,
    heading_key,
    open_tables,
    positions,
    top_rows,
    warn,
)
from regmatch_lib.places import NAMES, YEAR_WANTED, find_prefecture, parse_year
from regmatch_lib.residency._data import ResidencyData
from regmatch_lib.residency._tables import (
    FLAG_WORDS,
    FLAGS,
    LAYOUTS,
    MAY_BE_EMPTY,
    NUMBERS,
    Headings,
    chosen_heading,
    headings_by_table,
    japanese,
    means_none,
    region_heading,
    require_mapped,
    two_places,
)

_REGIONS = ("prefecture", "region")


def read_residency_data(
    path: PathLike,
    *,
    columns: Headings | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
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
    source = open_tables(path, encoding=encoding, decimal=decimal)
    headings = headings_by_table(columns)
    found: set[tuple[str, Any]] = set()
    tables: dict[str, Table] = {}
    frames: dict[str, pd.DataFrame] = {}
    for name in LAYOUTS:
        if name == "pairs" and not _has_pairs(source, headings[name]):
            continue
        table, keys, mapped, others = _find(source, name, headings[name])
        found |= mapped
        known = {kind[:-1]: frames[kind][kind[:-1]].unique().tolist() for kind in list(frames)[:2]}
        frame = pd.DataFrame({ours: _column(table, ours, key, known) for ours, key in keys.items()})
        _require_unique(name, table, keys, frame)
        own = {heading: _own_column(table, key) for key, heading in others.items()}
        tables[name], frames[name] = table, pd.concat([frame, pd.DataFrame(own)], axis=1)
    _require_prefectures({name: (tables[name], frames[name]) for name in ("schools", "hospitals")})
    pairs = frames["schools"]["school"].nunique() * frames["hospitals"]["hospital"].nunique()
    check_size(str(source.path), pairs, MOST_PAIRS, "pairs")
    try:
        require_mapped(headings, found)
        return ResidencyData(frames["schools"], frames["hospitals"], frames["matches"], frames.get("pairs"))
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from None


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


def _find(
    source: Source, name: str, headings: dict[str, Any]
) -> tuple[Table, dict[str, str], set[tuple[str, Any]], dict[str, str]]:
    """A table, the key there of each of our columns, the mappings it used, and its other headings by key."""
    layout = LAYOUTS[name]
    theirs = {ours: heading_key(str(heading)) for ours, heading in headings.items()}
    free = [ours for ours in layout.columns if ours in layout.required or ours not in theirs.values()]
    keys = {ours: theirs.get(ours, ours) for ours in layout.columns if ours in theirs or ours in free}
    grid = source.grid(name, {*keys, *keys.values()})
    # A row with one cell is a title. Headings come before any entry that is spelt like them.
    rows = [texts for _, texts in top_rows(grid) if sum(map(bool, texts)) > 1]
    written = {heading_key(text): text for texts in reversed(rows) for text in texts}
    present = [ours for ours, key in keys.items() if key in written or ours in written]
    required = [*layout.required, *(ours for ours in present if ours == "matches")]
    if "region" in layout.columns:
        required.append(chosen_heading(present, [ours for ours in theirs if theirs[ours] in written]))
        keys = {ours: key for ours, key in keys.items() if ours in required or ours not in _REGIONS}
    labels = [keys.setdefault(ours, ours) for ours in required if ours in ("school", "hospital", *_REGIONS)]
    table = find_table(
        grid,
        labels=labels,
        numbers=[keys[ours] for ours in required if keys[ours] not in labels],
        optional=[key for ours, key in keys.items() if ours not in required],
        aliases={key: [ours] for ours, key in theirs.items()},
        decimal=source.decimal,
        remedy="Rename your columns, or give their headings in `columns`, such as {'seats': 'capacity'}.",
    )
    mapped = {(ours, headings[ours]) for ours, key in theirs.items() if key in written}
    used = [*keys.values(), *layout.columns]
    others = {key: written.get(key, key) for key in table.columns if key not in used}
    return table, {ours: key for ours, key in keys.items() if key in table.columns}, mapped, others


def _column(table: Table, name: str, key: str, known: dict[str, list[str]]) -> Any:
    """One column's values, checked here so that a fault is reported with its file and row."""
    if name in NUMBERS:
        return _numbers(table, name, key)
    if name == "year":
        return _years(table, key)
    if name == "affiliation":
        return _names_or_none(table, key, "affiliated school", known["school"], "schools")
    if name == "hospital" and name in known:
        return _names_or_none(table, key, name, known[name], "hospitals")
    labels = table.labels(key)
    if name in known:
        positions(table, key, known[name], f"{name}s")
    for position, label in enumerate(labels if name in FLAGS else ()):
        if label.lower() not in FLAG_WORDS:
            raise table.error(
                position, f"{key} is {label!r}, but must be 1 or 0 (or yes or no, true or false)."
            )
    return labels


def _numbers(table: Table, name: str, key: str) -> Array:
    """NaN where the cell says that there is none, if the column allows that."""
    none = []
    if name == "matches" or name in MAY_BE_EMPTY:
        cells = enumerate(table.columns[key])
        none = [at for at, cell in cells if means_none(cell) and (cell != "" or name in MAY_BE_EMPTY)]
    values = np.full(len(table.rows), math.nan)
    values[np.delete(np.arange(len(values)), none)] = (table.without(*none) if none else table).numbers(key)
    allowed, wanted = NUMBERS[name]
    if (wrong := ~(allowed(values) | np.isnan(values))).any():
        raise table.error(int(wrong.argmax()), f"{key} is {values[wrong][0]:g}, but must be {wanted}.")
    return values


def _years(table: Table, key: str) -> list[int | None]:
    labels = table.labels(key)
    years = {label: parse_year(label) for label in dict.fromkeys(labels)}
    for label, year in years.items():
        if year is None:
            raise table.error(labels.index(label), f"{key} is {label!r}, but must be {YEAR_WANTED}.")
    return [years[label] for label in labels]


def _names_or_none(table: Table, key: str, kind: str, known: list[str], home: str) -> list[str]:
    labels, names = table.labels(key, empty=""), set(known)
    if strangers := [label for label in dict.fromkeys(labels) if not (label in names or means_none(label))]:
        raise table.error(labels.index(strangers[0]), disagreement(kind, strangers, known, home))
    return labels


def _own_column(table: Table, key: str) -> Any:
    """Numbers if the column is all numbers. Anything else is passed on, since it must do no harm."""
    cells = table.columns[key]
    if not any(isinstance(cell, str) and re.match(r"0\d", cell) for cell in cells):
        with suppress(InputError):
            return table.numbers(key, empty=math.nan)
    # 1.234 may be a thousand times more, and nothing has settled which.
    return ["" if isinstance(cell, str) and re.search(r"\.\d{3}$", cell) else cell for cell in cells]


def _require_unique(name: str, table: Table, keys: dict[str, str], frame: pd.DataFrame) -> None:
    """Place a duplicate in its file. Matches may have a row for each person."""
    if name == "matches" and not ("matches" in frame and (frame["matches"] > 1).any()):
        return
    naming = [column for column in LAYOUTS[name].keys if column in keys]
    if not (repeated := frame.duplicated(naming)).any():
        return
    at = int(repeated.argmax())
    twins = frame[(frame[naming] == frame.loc[at, naming]).all(axis=1)]
    places = twins.get(region_heading(frame), ())
    homes = list(dict.fromkeys(find_prefecture(label) or label for label in places))
    if len(homes) > 1:
        advice = two_places(naming[0], frame.loc[at, naming[0]], homes)
        raise table.error(at, f"the name is a duplicate of row {table.rows[twins.index[0]]}. {advice}")
    table.require_unique(*(keys[column] for column in naming))


def _require_prefectures(read: dict[str, tuple[Table, pd.DataFrame]]) -> None:
    if not japanese([frame for _, frame in read.values()]):
        return
    for table, frame in read.values():
        heading = region_heading(frame)
        for position, label in frame[heading].drop_duplicates().items():
            if find_prefecture(label) is None:
                raise table.error(position, str(unknown_label(heading, "prefecture", label, NAMES)))
