"""The one way in for users' tables: find each in a folder of files, a workbook of sheets or a single file."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import listed
from regmatch_lib.files._cells import (
    HEADER_SEARCH_ROWS,
    Grid,
    check_cells,
    check_encoding,
    read_csv_grid,
    readable,
)
from regmatch_lib.files._formats import (
    Frames,
    Workbook,
    open_workbook,
    parquet_parts,
    read_parquet_grid,
    read_stata_grid,
)
from regmatch_lib.files._layout import Aliases, find_table, heading_names, top_rows
from regmatch_lib.files._table import Table, warn
from regmatch_lib.files._text import heading_key

PathLike = str | os.PathLike[str]
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
FRAME_READERS = {".dta": read_stata_grid, ".parquet": read_parquet_grid, ".pq": read_parquet_grid}
READ_SUFFIXES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, *FRAME_READERS)
# Tables are exported to these, so such a file is taken before another of the same name.
FIRST_SUFFIXES = (*TEXT_SUFFIXES, ".xlsx", ".xlsm")
# A file given by name is tried as text unless it has one of these.
UNREAD_SUFFIXES = (
    ".xlsb",
    ".numbers",
    ".sav",
    ".sas7bdat",
    ".rds",
    ".rdata",
    ".json",
    ".feather",
    ".pdf",
    ".gz",
)
# Scripts, pictures and backups are often named after a table without being one.
NO_TABLE = re.compile(
    r".*(\.(py|ipynb|r|rmd|qmd|do|jl|m|log|tex|md|png|jpe?g|svg|bak|old|orig)|~)", re.IGNORECASE
)
PEEKED_ROWS = 500  # of a sheet that may not be the one we want
UNFINISHED = "unfinished_write"  # a subfolder that exists only while a folder's tables are being replaced


@dataclass(frozen=True)
class Source:
    """The tables at a path. `name in source` says whether one is there."""

    path: Path
    entries: dict[str, list[str]]  # the file or sheet names that go by each table name
    encoding: str | None
    decimal: str | None
    workbook: Workbook | None
    written: bool = False
    bystanders: dict[str, str] = field(default_factory=dict)  # a script, picture, backup or subfolder
    guess: bool = True

    def __contains__(self, name: str) -> bool:
        key = heading_key(name)
        if key not in self.entries and key in self.bystanders:
            warn(
                f"{self.path / self.bystanders[key]} is not read. If it is the {name} table, save it as CSV."
            )
        return key in self.entries

    def lookalike(self, name: str, others: Collection[str], *words: str) -> str | None:
        """A file or sheet, besides the tables `others`, named nearly as `name` or with one of `words`."""
        keys = [key for key in self.entries if key not in others and not key.startswith("result_")]
        close = get_close_matches(name, keys, n=1) or [
            key for key in keys if any(word in key for word in (name[:-1], *words))
        ]
        return self.entries[close[0]][0] if close else None

    def only_table(self) -> str | None:
        """The name of the table if the path is one file with one table, whatever it is called."""
        return next(iter(self.entries)) if self.path.is_file() and len(self.entries) == 1 else None

    def lone_table(self, name: str, headings: Collection[str]) -> str:
        """What a file meant for the table `name` calls it: the one sheet with such headings will do."""
        if name in self or not self.workbook or self.only_table() or not self.guess:
            return self.only_table() or name
        grids = {key: self.workbook.grid(sheets[0], last=PEEKED_ROWS) for key, sheets in self.entries.items()}
        fitting = [
            entry
            for entry, grid in grids.items()
            if grid.rows
            and any(sum(heading_key(text) in headings for text in row) > 1 for _, row in top_rows(grid))
        ]
        return fitting[0] if len(fitting) == 1 else name

    def table(
        self,
        name: str,
        *,
        labels: Sequence[str],
        numbers: Sequence[str] = (),
        optional: Sequence[str] = (),
        aliases: Aliases | None = None,
        allow_empty: bool = False,
        counts: bool = True,
    ) -> Table:
        """The table `name`, which must have the `labels` and `numbers` columns.

        `aliases` gives other accepted headings for a column. Columns not asked for are kept, in lower
        case with underscores for spaces. With `counts`, rows that are the sums of others are skipped.
        """
        grid = self.grid(name, heading_names([*labels, *numbers, *optional], aliases or {}))
        return find_table(
            grid,
            labels=labels,
            numbers=numbers,
            optional=optional,
            aliases=aliases,
            decimal=self.decimal,
            allow_empty=allow_empty,
            counts=counts,
        )

    def grid(self, name: str, headings: Collection[str]) -> Grid:
        grid = self._grid(name, headings)
        # Every row will be as wide as the header, however little the file holds.
        width = max(map(len, islice(grid.rows.values(), HEADER_SEARCH_ROWS)), default=0)
        check_cells(grid.place, len(grid.rows) * width)
        return replace(grid, written=self.written, guess=self.guess)

    def _grid(self, name: str, headings: Collection[str]) -> Grid:
        if name not in self:
            raise self.missing(name)
        entry, *others = sorted(self.entries[heading_key(name)], key=self._precedence)
        if others and (not self.guess or self._precedence(others[0]) == self._precedence(entry)):
            raise InputError(f"{self.path} has both {entry!r} and {others[0]!r}. Keep one of them.")
        if others:
            warn(f"{self.path}: {entry!r} is read, and {listed(others)} is not. Keep one file for a table.")
        if self.workbook:
            if entry in self.workbook.hidden:
                warn(f"{self.path}: the hidden sheet {entry!r} is read. If it is out of use, rename it.")
            return self.workbook.grid(entry)
        file = self.path / entry if self.path.is_dir() else self.path
        suffix = file.suffix.lower()
        if file.is_dir() and parquet_parts(file):
            return read_parquet_grid(file, self.encoding, self.guess)
        if file.is_dir() or suffix in UNREAD_SUFFIXES or (file != self.path and suffix not in READ_SUFFIXES):
            raise _unread(file)
        if suffix in FRAME_READERS:
            return FRAME_READERS[suffix](file, self.encoding, self.guess)
        if not is_workbook(file):
            return read_csv_grid(file, headings, self.encoding, self.guess)
        workbook = open_tables(file, encoding=self.encoding, guess=self.guess)
        return workbook._grid(workbook.lone_table(name, headings), headings)

    def _precedence(self, entry: str) -> int:
        file = Path(entry.lower())
        if self.workbook or (file.suffix in FIRST_SUFFIXES and len(file.suffixes) == 1):
            return 0
        return 1 if file.suffix in READ_SUFFIXES else 2

    def missing(self, *names: str) -> InputError:
        """The error for a path that has none of the tables `names`."""
        if self.path.suffix.lower() in UNREAD_SUFFIXES:
            return _unread(self.path)
        if self.path.is_file() and not is_workbook(self.path):
            return InputError(
                f"{self.path} is a single table, but {names[0]!r} is needed too. Give its folder instead."
            )
        kind = "table" if isinstance(self.workbook, Frames) else "sheet" if self.workbook else "file"
        suffix = "" if self.workbook else ".csv"
        found = [entry for entries in self.entries.values() for entry in entries]
        present = ", ".join(found[:10]) + (" and more" if len(found) > 10 else "") or "no tables"
        wanted = " or ".join(name + suffix for name in names)
        return InputError(f"{self.path} has no {kind} named {wanted}. It has {present}.")


def _unread(file: Path) -> InputError:
    return InputError(f"{file} is in a format that is not read. Save it as .csv or .xlsx.")


def unfinished_write(folder: Path) -> InputError:
    return InputError(
        f"{folder} is being written, or a write was cut short, so its tables may not belong together. "
        f"{folder / UNFINISHED} holds the old and new ones: put one set in place, then delete that folder."
    )


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"The path is {path!r}. Give the name of a folder or a file.")
    return Path(os.path.expanduser(path))


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOK_SUFFIXES and not path.is_dir()


def open_tables(
    path: PathLike | Mapping[str, pd.DataFrame],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    guess: bool = True,
) -> Source:
    """List the tables at `path`, or among DataFrames by name.

    `encoding` and `decimal` ('.' or ',') override what is detected.
    Without `guess`, a table is read as its file marks it or as the user states, or else is refused.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}. Give '.' or ','.")
    check_encoding(encoding)
    workbook: Workbook | None = None
    if isinstance(path, Mapping):
        workbook, path = Frames(path), Path("The dict of tables")
    else:
        path = as_path(path)
    bystanders = {}
    with readable(path):
        if not workbook and not path.exists():
            raise InputError(f"{path} does not exist. Check the spelling and the folder you are in.")
        if (path / UNFINISHED).exists():
            raise unfinished_write(path)
        if is_workbook(path):
            workbook = open_workbook(path, encoding or None)
        if workbook:
            named = [(sheet, sheet) for sheet in workbook.sheets]
        elif path.is_dir():
            files = {file.name: _could_be_a_table(file) for file in sorted(path.iterdir())}
            named = [(_table_name(file), file) for file in files if files[file]]
            bystanders = {heading_key(file.split(".")[0]): file for file in files if not files[file]}
        else:
            named = [(path.stem, path.name)]
    entries: dict[str, list[str]] = {}
    for name, entry in named:
        if name or not path.is_dir():
            entries.setdefault(heading_key(name), []).append(entry)
    return Source(path, entries, encoding, decimal, workbook, bystanders=bystanders, guess=guess)


def _could_be_a_table(file: Path) -> bool:
    if file.suffix or not file.is_dir():
        return not NO_TABLE.fullmatch(file.name)
    return os.access(file, os.R_OK | os.X_OK) and bool(parquet_parts(file))


def _table_name(file: str) -> str:
    """Without its suffix, or its two: Windows hides the last one, and so makes quotas.csv.txt."""
    stem = Path(file).stem
    return (
        ""
        if file.startswith((".", "~$"))
        else Path(stem).stem
        if stem.lower().endswith(READ_SUFFIXES)
        else stem
    )
