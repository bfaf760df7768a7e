"""Read the tables of a residency match: schools, hospitals and matches."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import unknown_label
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
)
from regmatch_lib.residency._data import ResidencyData
from regmatch_lib.residency._prefectures import NAMES, find_prefecture
from regmatch_lib.residency._tables import (
    FLAG_WORDS,
    FLAGS,
    LAYOUTS,
    MAY_BE_EMPTY,
    NUMBERS,
    Headings,
    headings_by_table,
    require_mapped,
)


def read_residency_data(
    path: PathLike,
    *,
    columns: Headings | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> ResidencyData:
    """Read a residency match from a folder of CSV files or the sheets of a workbook.

    The tables are named `schools`, `hospitals` and `matches`, and have the columns of `ResidencyData`.
    Names stay text, so 030001 keeps its zero.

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
    frames: dict[str, pd.DataFrame] = {}
    for name, layout in LAYOUTS.items():
        table, keys, mapped = _find(source, name, headings[name])
        found |= mapped
        table.require_unique(*(keys[column] for column in layout.keys if column in keys))
        known = {kind[:-1]: frame[kind[:-1]].tolist() for kind, frame in frames.items()}
        frames[name] = pd.DataFrame({ours: _column(table, ours, key, known) for ours, key in keys.items()})
    pairs = frames["schools"]["school"].nunique() * frames["hospitals"]["hospital"].nunique()
    check_size(str(source.path), pairs, MOST_PAIRS, "pairs")
    try:
        require_mapped(headings, found)
        return ResidencyData(frames["schools"], frames["hospitals"], frames["matches"])
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from None


def _find(
    source: Source, name: str, headings: dict[str, Any]
) -> tuple[Table, dict[str, str], set[tuple[str, Any]]]:
    """A table, the key there of each of our columns that it has, and the mappings that it used."""
    layout = LAYOUTS[name]
    theirs = {ours: heading_key(str(heading)) for ours, heading in headings.items()}
    free = [ours for ours in layout.columns if ours in layout.required or ours not in theirs.values()]
    keys = {ours: theirs.get(ours, ours) for ours in layout.columns if ours in theirs or ours in free}
    grid = source.grid(name, {*keys, *keys.values()})
    labels = [keys[ours] for ours in layout.required if ours in ("school", "hospital")]
    table = find_table(
        grid,
        labels=labels,
        numbers=[keys[ours] for ours in layout.required if keys[ours] not in labels],
        optional=[keys[ours] for ours in layout.optional if ours in keys],
        aliases={key: [ours] for ours, key in theirs.items()},
        decimal=source.decimal,
        remedy="Rename your columns, or give their headings in `columns`, such as {'seats': 'capacity'}.",
    )
    written = {heading_key(text) for _, texts in top_rows(grid) for text in texts}
    mapped = {(ours, headings[ours]) for ours, key in theirs.items() if key in written}
    return table, {ours: key for ours, key in keys.items() if key in table.columns}, mapped


def _column(table: Table, name: str, key: str, known: dict[str, list[str]]) -> Any:
    """One column's values, checked here so that a fault is reported with its file and row."""
    if name in NUMBERS:
        values = table.numbers(key, empty=math.nan if name in MAY_BE_EMPTY else None)
        allowed, wanted = NUMBERS[name]
        if (wrong := ~(allowed(values) | np.isnan(values))).any():
            raise table.error(int(wrong.argmax()), f"{key} is {values[wrong][0]:g}, but must be {wanted}.")
        return values
    if name == "affiliation":
        return _affiliations(table, key, known["school"])
    labels = table.labels(key)
    if name in known:
        positions(table, key, known[name], f"{name}s")
    for position, label in enumerate(labels):
        if name in FLAGS and label.lower() not in FLAG_WORDS:
            raise table.error(
                position, f"{key} is {label!r}, but must be 1 or 0 (or yes or no, true or false)."
            )
        if name == "prefecture" and find_prefecture(label) is None:
            raise table.error(position, str(unknown_label(key, "prefecture", label, NAMES)))
    return labels


# What R and spreadsheets write for a hospital with no affiliation.
_NO_SCHOOL = ("", "na", "n/a", "nan", "none", "-")


def _affiliations(table: Table, key: str, schools: list[str]) -> list[str | None]:
    labels, names = table.labels(key, empty=""), set(schools)
    for position, label in enumerate(labels):
        if label not in names and label.casefold() not in _NO_SCHOOL:
            raise table.error(position, disagreement("affiliated school", [label], schools, "schools"))
    return [label if label in names else None for label in labels]
