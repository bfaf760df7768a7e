"""Put tables on disk whole or not at all, as CSV files or as a workbook."""

import csv
import io
import math
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.files._labels import FORMULA_STARTS, UNWRITABLE, heading_key, quote
from regmatch_lib.files._source import UNFINISHED, is_workbook, unfinished_write
from regmatch_lib.files._workbook import Workbook
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import listed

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
        with tempfile.TemporaryDirectory(prefix=".regmatch-", dir=target.parent) as folder:
            draft = Path(folder) / path.name
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)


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
    if path.exists() and (
        others := [sheet for sheet in Workbook(path).sheets if heading_key(sheet) not in ours]
    ):
        raise InputError(f"{path} has the sheets {listed(others)}, which would be lost. Choose another file.")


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
