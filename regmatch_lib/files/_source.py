"""The one way in for users' tables: a folder of files, a workbook of sheets, or a single table."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from regmatch_lib.files._grid import Grid, read_csv_grid, readable
from regmatch_lib.files._header import Aliases, find_table, heading_names, top_rows
from regmatch_lib.files._labels import heading_key
from regmatch_lib.files._table import Table
from regmatch_lib.files._workbook import Workbook
from regmatch_lib.model._errors import InputError

PathLike = str | os.PathLike[str]
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
UNREAD_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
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

    def __contains__(self, name: str) -> bool:
        return heading_key(name) in self.entries

    def only_table(self) -> str | None:
        """The name of the table if the path is one file with one table, whatever it is called."""
        return next(iter(self.entries)) if self.path.is_file() and len(self.entries) == 1 else None

    def lone_table(self, name: str, headings: Collection[str]) -> str:
        """What a file meant for the table `name` calls it: the one sheet with such headings will do."""
        if name in self or not self.workbook or self.only_table():
            return self.only_table() or name
        grids = {entry: self.grid(entry, headings) for entry in self.entries}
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
    ) -> Table:
        """The table `name`, which must have the `labels` and `numbers` columns.

        `aliases` gives other accepted headings for a column. Columns not asked for are kept, in lower
        case with underscores for spaces.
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
        )

    def grid(self, name: str, headings: Collection[str]) -> Grid:
        return replace(self._grid(name, headings), written=self.written)

    def _grid(self, name: str, headings: Collection[str]) -> Grid:
        if name not in self:
            raise self.missing(name)
        entry, *others = self.entries[heading_key(name)]
        if others:
            raise InputError(f"{self.path} has both {entry!r} and {others[0]!r}. Keep one of them.")
        if self.workbook:
            return self.workbook.grid(entry)
        file = self.path / entry if self.path.is_dir() else self.path
        if not is_workbook(file):
            return read_csv_grid(file, headings, self.encoding)
        workbook = open_tables(file)
        return workbook.grid(workbook.lone_table(name, headings), headings)

    def missing(self, *names: str) -> InputError:
        """The error for a path that has none of the tables `names`."""
        for file in sorted(self.path.iterdir()) if self.path.is_dir() else [self.path]:
            if file.suffix.lower() in UNREAD_SUFFIXES and (
                file == self.path or heading_key(file.stem) in names
            ):
                return InputError(f"{file} is in a format that is not read. Save it as .xlsx.")
        if self.path.is_file() and not is_workbook(self.path):
            return InputError(
                f"{self.path} is a single table, but {names[0]!r} is needed too. Give its folder instead."
            )
        kind, suffix = ("sheet", "") if is_workbook(self.path) else ("file", ".csv")
        found = [entry for entries in self.entries.values() for entry in entries]
        present = ", ".join(found[:10]) + (" and more" if len(found) > 10 else "") or "no tables"
        wanted = " or ".join(name + suffix for name in names)
        return InputError(f"{self.path} has no {kind} named {wanted}. It has {present}.")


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


def open_tables(path: PathLike, *, encoding: str | None = None, decimal: str | None = None) -> Source:
    """List the tables at `path`. `encoding` and `decimal` ('.' or ',') override what is detected."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}. Give '.' or ','.")
    path = as_path(path)
    with readable(path):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the spelling and the folder you are in.")
        if (path / UNFINISHED).exists():
            raise unfinished_write(path)
        workbook = Workbook(path) if is_workbook(path) else None
        if path.is_dir():
            files = [
                file
                for file in sorted(path.iterdir())
                if file.suffix.lower() in TEXT_SUFFIXES + WORKBOOK_SUFFIXES
            ]
            named = [(file.stem, file.name) for file in files]
        elif workbook:
            named = [(sheet, sheet) for sheet in workbook.sheets]
        else:
            named = [(path.stem, path.name)]
    entries: dict[str, list[str]] = {}
    for name, entry in named:
        entries.setdefault(heading_key(name), []).append(entry)
    return Source(path, entries, encoding, decimal, workbook)
