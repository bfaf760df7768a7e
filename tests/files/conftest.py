import shutil
import warnings
from pathlib import Path

import openpyxl
import pytest

import regmatch_lib as rm

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def folder(tmp_path):
    def folder(example="example_1", **tables):
        """A copy of an example in which the given tables are replaced, or removed by None."""
        path = tmp_path / "market"
        shutil.rmtree(path, ignore_errors=True)
        shutil.copytree(DATA / example, path)
        for name, text in tables.items():
            if text is None:
                (path / f"{name}.csv").unlink()
            else:
                (path / f"{name}.csv").write_text(text, encoding="utf-8")
        return path

    return folder


MARKET = {
    "applicants": "type,applicants\nA,100\n",
    "programs": "program,region,seats\nH,東京都,60\nK,秋田県,40\n",
    "matches": "type,program,matches\nA,H,20\nA,K,10\n",
}


@pytest.fixture
def tables(tmp_path):
    def tables(**given):
        """A small market's folder. A table is CSV text, worksheet rows with any merged ranges, or None."""
        path = tmp_path / "printed"
        shutil.rmtree(path, ignore_errors=True)
        path.mkdir()
        for name, table in (MARKET | given).items():
            if isinstance(table, str):
                (path / f"{name}.csv").write_text(table, encoding="utf-8")
            elif table is not None:
                workbook = openpyxl.Workbook()
                for row in table:
                    (workbook.active.merge_cells if isinstance(row, str) else workbook.active.append)(row)
                workbook.save(path / f"{name}.xlsx")
        return path

    return tables


def counts_of(market):
    """A market's applicants, regions, seats and matches, as plain values."""
    matches = rm.equilibrium(market).matches.round(5).to_numpy().tolist()
    return market.applicants.to_dict(), market.regions.to_dict(), market.seats.tolist(), matches


def heard(read, *arguments, **options):
    """What a reader returns, and all its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return read(*arguments, **options), "\n".join(str(one.message) for one in caught)
