import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text
from openpyxl.chart import BarChart, Reference
from openpyxl.comments import Comment
from pyarrow import parquet

import regmatch_lib as rm
from regmatch_lib.files import draft_of, open_tables

pytestmark = pytest.mark.filterwarnings("error::regmatch_lib.RegmatchWarning")
QUOTAS = pd.DataFrame({"region": ["東京都", "秋田県"], "floor": [None, 12.1], "cap": [25, None]})
EXPECTED = rm.Quotas({"秋田県": 12.1}, {"東京都": 25})


def save(frame, file):
    if file.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("Sheet1")
        for row, cells in enumerate([frame.columns, *frame.to_numpy().tolist()]):
            for column, cell in enumerate(cells):
                sheet.write(row, column, None if pd.isna(cell) else cell)
        book.save(file)
    elif file.suffix == ".dta":
        frame.to_stata(file, write_index=False, version=118)
    elif file.suffix == ".parquet":
        frame.set_index(frame.columns[0]).to_parquet(file)
    elif file.suffix == ".txt":
        frame.to_csv(file, index=False)
    else:
        frame.to_excel(file, index=False, engine="odf" if file.suffix == ".ods" else "openpyxl")


@pytest.mark.parametrize("suffix", [".xls", ".ods", ".dta", ".parquet", ".csv.txt"])
def test_quotas_and_taxes_are_read_in_any_format(tables, suffix):
    path = tables()
    taxed = rm.read_market(path, taxes={"東京都": 0.5})
    save(QUOTAS, path / f"quotas{suffix}")
    save(pd.DataFrame({"region": ["東京都"], "tax": [0.5]}), path / f"taxes_in_force{suffix}")
    assert rm.read_quotas(path) == rm.read_quotas(path / f"quotas{suffix}") == EXPECTED
    assert rm.read_market(path).surplus.equals(taxed.surplus)


def test_stata_labels_missing_codes_and_short_floats(tmp_path):
    frame = pd.DataFrame(
        {"region": np.int8([13, 5]), "floor": np.float32([np.nan, 12.1]), "cap": np.int16([25, 12345])}
    )
    file = tmp_path / "quotas.dta"
    frame.to_stata(
        file,
        write_index=False,
        version=118,
        byteorder="<",
        value_labels={"region": {13: "東京都", 5: "秋田県"}},
    )
    file.write_bytes(file.read_bytes().replace(np.int16(12345).tobytes(), np.int16(32742).tobytes()))
    with pytest.warns(rm.RegmatchWarning, match=r"row 3: cap is '\.a', which was read as no bound"):
        assert rm.read_quotas(file) == EXPECTED


def test_a_nan_in_a_stata_file_is_an_empty_cell(tmp_path):
    pd.DataFrame({"floor": [12.1], "cap": [25.0]}).to_stata(file := tmp_path / "q.dta", write_index=False)
    file.write_bytes(file.read_bytes().replace(np.float64(12.1).tobytes(), np.float64("nan").tobytes()))
    assert rows_of(file)[1] == ["", 25]


def test_parquet_says_what_it_needs(tmp_path, monkeypatch):
    save(QUOTAS, tmp_path / "quotas.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(rm.InputError, match="pip install pyarrow"):
        rm.read_quotas(tmp_path / "quotas.parquet")


@pytest.mark.parametrize(
    "suffix", [".sav", ".rds", ".json", ".numbers", ".csv.gz", ".xlsb", "", ".xls", ".dta", ".pq"]
)
def test_a_file_that_names_a_table_is_never_ignored(tables, suffix):
    path = tables()
    for name, read in (("quotas", rm.read_quotas), ("Taxes in force", rm.read_market)):
        (path / f"{name}{suffix}").write_bytes(b"\x00\x01")
        with pytest.raises(rm.InputError, match=f"{name}{suffix} is (in a format that is not read|damaged)"):
            read(path)


def test_a_second_file_or_a_script_for_a_table_is_named(tables):
    path = tables(**{"taxes_in_force (1)": "region,tax\n"})
    (path / "quotas.R").touch()
    with pytest.warns(rm.RegmatchWarning, match=r"quotas\.R is not read"):
        assert rm.read_quotas(path) == rm.Quotas()
    with pytest.warns(rm.RegmatchWarning, match=r"If 'taxes_in_force \(1\).csv' is one"):
        rm.read_market(path)
    save(QUOTAS, path / "quotas.ods")
    save(QUOTAS, path / "quotas.dta")
    with pytest.raises(rm.InputError, match=r"both 'quotas\.dta' and 'quotas\.ods'"):
        rm.read_quotas(path)
    (path / "quotas.csv").write_text("region,cap\n")
    with pytest.warns(rm.RegmatchWarning, match=r"'quotas\.csv' is read, and 'quotas\.dta'"):
        assert rm.read_quotas(path) == rm.Quotas()


def test_a_placeholder_is_not_a_formulas_value(tmp_path):
    def floors(*value):
        with xlsxwriter.Workbook(tmp_path / "quotas.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["region", "floor"])
            sheet.write(1, 0, "a")
            sheet.write_formula(1, 1, "=70*0.5", None, *value)
        return rm.read_quotas(tmp_path / "quotas.xlsx").floors

    assert floors(35) == {"a": 35}
    with pytest.raises(rm.InputError, match=r"row 2: floor .*not yet calculated"):
        floors()


def test_a_number_merged_across_floor_and_cap_is_refused(tables):
    with pytest.raises(rm.InputError, match="row 2: cap is '#merged"):
        rm.read_quotas(tables(quotas=[["region", "floor", "cap"], ["東京都", 25], "B2:C2"]))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda sheet: sheet.write_merge(1, 1, 1, 2, 25), "cap is '#merged"),
        (lambda sheet: sheet.write(1, 2, xlwt.Formula("70*0.5")), "not yet calculated"),
        (lambda sheet: sheet.row(1).set_cell_error(2, "#DIV/0!"), "cap is '#DIV/0!'"),
        (lambda sheet: sheet.write(1, 2, 0.8, xlwt.easyxf(num_format_str="0.0%")), "cap is '80%'"),
    ],
)
def test_an_xls_cell_that_is_no_plain_number_is_refused(tmp_path, write, message):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Caps")
    sheet = book.add_sheet("quotas")
    for column, heading in enumerate(QUOTAS):
        sheet.write(0, column, heading)
    sheet.write(1, 0, "a")
    write(sheet)
    book.save(tmp_path / "book.xls")
    with pytest.raises(rm.InputError, match=f"row 2: .*{message}"):
        rm.read_quotas(tmp_path / "book.xls")


@pytest.mark.parametrize(
    ("cell", "shown", "message"),
    [
        ({"valuetype": "float", "value": 25, "numbercolumnsspanned": 2}, "25", "cap is '#merged"),
        ({"formula": "of:=70*0.5"}, None, "not yet calculated"),
        ({"formula": "of:=1/0", "valuetype": "string", "stringvalue": ""}, "#DIV/0!", "floor is '#DIV/0!'"),
        ({"valuetype": "percentage", "value": 0.8}, "80 %", "floor is '80%'"),
    ],
)
def test_an_ods_cell_that_is_no_plain_number_is_refused(tmp_path, cell, shown, message):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="quotas")
    word = {"valuetype": "string"}
    for cells in ([(word, name) for name in QUOTAS], [(word, "a"), (cell, shown)]):
        sheet.addElement(row := table.TableRow())
        for attributes, content in cells:
            row.addElement(element := table.TableCell(**attributes))
            if content:
                element.addElement(text.P(text=content))
    book.spreadsheet.addElement(sheet)
    book.save(tmp_path / "quotas.ods")
    with pytest.raises(rm.InputError, match=f"row 2: .*{message}"):
        rm.read_quotas(tmp_path / "quotas.ods")


def test_a_strict_workbook_is_read(tmp_path):
    save(QUOTAS, tmp_path / "usual.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "usual.xlsx") as usual,
        zipfile.ZipFile(tmp_path / "quotas.xlsx", "w") as strict,
    ):
        for name in usual.namelist():
            markup = usual.read(name)
            for kind in (b"spreadsheetml", b"officeDocument"):
                markup = markup.replace(
                    b"schemas.openxmlformats.org/%b/2006" % kind, b"purl.oclc.org/ooxml/" + kind
                )
            strict.writestr(name, markup)
    assert rm.read_quotas(tmp_path / "quotas.xlsx") == EXPECTED


def chart(book):
    bars = BarChart()
    bars.add_data(Reference(book.active, 2, 2, 2, 3))
    return bars


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda book: book.create_chartsheet("Figure").add_chart(chart(book)), "the sheets 'Figure'"),
        (lambda book: book.active.add_chart(chart(book)), "charts"),
        (lambda book: setattr(book.active["A1"], "comment", Comment("Check", "Me")), "comments"),
        (lambda book: book.active.cell(9, 1, "=B2*2"), "formulas"),
    ],
)
def test_what_a_user_added_to_a_workbook_is_never_written_over(tmp_path, add, message):
    file, outcome = tmp_path / "results.xlsx", rm.optimal_taxes(*rm.datasets.table_1())
    rm.write_outcome(outcome, file)
    openpyxl.load_workbook(file).save(file)
    rm.write_outcome(outcome, file)
    add(book := openpyxl.load_workbook(file))
    book.save(file)
    before = file.read_bytes()
    with pytest.raises(rm.InputError, match=f"has {message}, which would be lost"):
        rm.write_outcome(outcome, file)
    assert file.read_bytes() == before


# ---- Files that other programs saved from synthetic tables. Each is named after its program.


SAVED = Path(__file__).parent / "saved"
WORKBOOKS = ["libreoffice.ods", "libreoffice.xls", "libreoffice.xlsx"]
STATA = ["readstat_13.dta", "readstat_14.dta"]  # with Shift-JIS text, as Japanese Stata 13 stored it
QUOTA_ROWS = [["region", "floor", "cap"], ["東京都", "", 25], ["秋田県", 12.1]]


def rows_of(path, name=None, **options):
    source = open_tables(path, **options)
    return list(source.grid(name or source.only_table(), ["region", "floor", "cap"]).rows.values())


@pytest.mark.parametrize("file", WORKBOOKS)
def test_a_cell_gives_its_value_however_it_is_shown(file):
    grid = open_tables(SAVED / file).grid("cells", [])
    cells = {row[0]: row[1:] for row in grid.rows.values()}
    expected = {
        "rounded": [7.6],  # shown as 08
        "code": ["007"],
        "thousands": [1234.5],
        "money": [12.5],
        "share": ["80%"],
        "date": ["2024-05-09"],
        "moment": ["2024-05-09 12:30:00"],
        "formula": [35],
        "error": ["#DIV/0!"],
        "nothing": [],
        "spaces": ["東京都  a\nb"],
        "commented": [3],
    }
    assert {case: cells[case] for case in expected} == expected
    assert grid.merged == {16: {0: (15, 0)}}


@pytest.mark.parametrize("file", WORKBOOKS)
def test_a_hidden_sheet_is_read_with_a_warning_beside_one_with_a_far_cell(file):
    with pytest.warns(rm.RegmatchWarning, match="the hidden sheet 'quotas' is read"):
        assert rm.read_quotas(SAVED / file) == EXPECTED
    # The search for a table by its headings passes over the far cell too.
    assert open_tables(SAVED / file).lone_table("bounds", ["region", "cap"]) == "quotas"
    assert open_tables(SAVED / file, guess=False).lone_table("bounds", ["region", "cap"]) == "bounds"


@pytest.mark.parametrize("file", WORKBOOKS)
@pytest.mark.parametrize("suffix", [".ods", ".xls", ".xlsx"])
def test_a_workbook_is_known_by_its_content(tmp_path, file, suffix):
    assert rows_of(shutil.copy(SAVED / file, tmp_path / f"book{suffix}"), "cells")[1] == ["rounded", 7.6]


@pytest.mark.parametrize("file", STATA)
def test_stata_dates_and_shared_labels(file):
    columns = {name: values for name, *values in zip(*rows_of(SAVED / file))}
    expected = {
        "year": [2024, 2023],
        "shown_year": [2024, 1960],
        "day": ["2024-05-09", "1959-12-31"],
        "week": ["2024w2", "1960w1"],
        "month": ["2024m5", "1960m1"],
        "quarter": ["2024q2", "1960q1"],
        "half": ["2024h1", "1960h2"],
        "clock": ["1960-01-02 01:00:00", "1960-01-01"],
        "why": ["Other (code 8)", "Other (code 9)"],
        "name": ["東京都", "秋田県"],
    }
    assert {name: columns[name] for name in expected} == expected


@pytest.mark.parametrize("file", [*STATA, "fastparquet_cp932.parquet"])
def test_an_encoding_is_detected_obeyed_or_refused(file):
    assert rm.read_quotas(SAVED / file) == rm.read_quotas(SAVED / file, encoding="cp932") == EXPECTED
    assert rows_of(SAVED / file, encoding="cp437")[1][0] == "東京都".encode("cp932").decode("cp437")
    for options in ({"encoding": "utf-8"}, {"guess": False}):
        with pytest.raises(rm.InputError, match=r"not valid utf-8.*encoding='cp932'"):
            rows_of(SAVED / file, **options)


def test_old_stata_text_in_an_unclear_encoding_gets_a_warning(tmp_path):
    file = tmp_path / "quotas.dta"
    pd.DataFrame({"region": ["Zürich"]}).to_stata(file, write_index=False, version=114)
    assert rows_of(file)[1] == ["Zürich"]
    file.write_bytes(file.read_bytes().replace("Zürich".encode("latin-1"), "Москва".encode("cp1251")))
    with pytest.warns(rm.RegmatchWarning, match="encoding is unclear"):
        rows_of(file)
    assert rows_of(file, encoding="cp1251")[1] == ["Москва"]


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods", ".dta", ".parquet"])
def test_a_file_that_states_its_encoding_is_believed(tmp_path, suffix):
    save(QUOTAS, file := tmp_path / f"quotas{suffix}")
    assert rm.read_quotas(file, encoding="cp932") == EXPECTED
    with pytest.raises(rm.InputError, match="'cp9322', which is unknown"):
        rm.read_quotas(file, encoding="cp9322")


@pytest.mark.parametrize("file", ["polars_bytes.parquet", "duckdb.parquet"])
def test_parquet_from_other_writers(file):
    assert rm.read_quotas(SAVED / file) == EXPECTED


@pytest.mark.parametrize("name", ["quotas", "quotas.parquet"])
@pytest.mark.parametrize(
    "split", [{"partition_cols": ["region"]}, {"max_rows_per_file": 1, "row_group_size": 1}]
)
def test_a_parquet_folder_is_one_table(tables, name, split):
    path = tables()
    parquet.write_to_dataset(pa.Table.from_pandas(QUOTAS), path / name, **split)
    (path / name / "_SUCCESS").touch()
    assert rm.read_quotas(path) == EXPECTED
    QUOTAS[["cap"]].to_parquet(path / name / "stray.parquet")
    with pytest.raises(rm.InputError, match="other columns than the files beside it"):
        rm.read_quotas(path)


def test_any_other_subfolder_is_named_only_if_its_table_is_missing(tables):
    path = tables()
    for name in ("programs", "quotas"):
        (path / name).mkdir()
        (path / name / "part-0.csv").write_text("region,cap\n")
    assert len(rm.read_market(path).programs) == 2
    with pytest.warns(rm.RegmatchWarning, match="quotas is not read"):
        rm.read_quotas(path)


def test_dataframes_are_read_like_sheets():
    for frame in (QUOTAS, QUOTAS.set_index("region"), QUOTAS.set_axis([7, 3])):
        assert rows_of({"Quotas": frame}, "quotas") == QUOTA_ROWS
    with pytest.raises(rm.InputError, match=r"no table named programs\. It has quotas"):
        rows_of({"quotas": QUOTAS}, "programs")
    with pytest.raises(rm.InputError, match="must be a DataFrame"):
        open_tables({"quotas": [1]})


@pytest.mark.parametrize(
    ("name", "text", "encoding", "refusal"),
    [
        ("q.csv", "region,cap\n東京都,1", "utf-8", None),
        ("q.csv", "region,cap\n東京都,1", "utf-16", None),
        ("q.tsv", "region\tcap\n東京都\t1", "utf-8", None),
        ("q.csv", "sep=;\r\nregion;cap\r\n東京都;1", "utf-8", None),
        ("q.csv", "region;cap\n東京都;1", "utf-8", "semicolons between its cells"),
        ("q.csv", "region,cap\n東京都,1", "cp932", "encoding='cp932'"),
        ("q.csv", "region,cap\n東京都,1", "utf-16-le", "not valid utf-8"),
    ],
)
def test_without_guessing_text_is_read_as_marked_or_refused(tmp_path, name, text, encoding, refusal):
    (file := tmp_path / name).write_bytes(text.encode(encoding))
    assert rows_of(file) == [["region", "cap"], ["東京都", "1"]]
    if refusal:
        with pytest.raises(rm.InputError, match=refusal):
            rows_of(file, guess=False)
    else:
        assert rows_of(file, guess=False) == rows_of(file)


def test_without_guessing_neither_of_two_files_is_preferred(tables):
    save(QUOTAS, (path := tables(quotas="region,cap\n")) / "quotas.dta")
    with pytest.raises(rm.InputError, match="Keep one of them"):
        rows_of(path, "quotas", guess=False)


# ---- Sizes, and drafts.


UNDER_A_CAP = """
import os, resource, sys
import openpyxl, pyarrow.parquet, xlrd
from regmatch_lib import InputError
from regmatch_lib.files import open_tables

in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 100_000_000,) * 2)
source = open_tables(sys.argv[1])
for name in source.entries:
    try:
        source.table(name, labels=["region"])
    except InputError as error:
        print(name, "is too large" in str(error) or error)
"""


def with_part(file, name, pieces):
    """A workbook that holds the quotas, but with other markup in one part."""
    save(QUOTAS, file)
    with zipfile.ZipFile(file) as old:
        parts = {part: old.read(part) for part in old.namelist()}
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for part, markup in parts.items():
            new.writestr(part, markup.replace(pieces[0], pieces[1] + pieces[0]) if part == name else markup)


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_a_table_too_large_is_refused_before_its_memory_is_used(tmp_path):
    row = b'<table:table-row table:number-rows-repeated="%d">%b</table:table-row>'
    cells = b'<table:table-cell table:number-columns-repeated="1023">%b</table:table-cell>'
    word = b"<text:p>x</text:p>"
    far = row % (60_000, b"") + row % (1, cells % b"" + cells % word)
    with_part(tmp_path / "far_ods.ods", "content.xml", (b"</table:table>", far))
    with_part(tmp_path / "full_ods.ods", "content.xml", (b"</table:table>", row % (60_000, cells % word)))
    full = (b"<row>" + b"<c></c>" * 1000 + b"</row>") * 12_001
    with_part(tmp_path / "full_xlsx.xlsx", "xl/worksheets/sheet1.xml", (b"</sheetData>", full))
    book = openpyxl.Workbook()
    for number in range(1, 2000):
        book.active.cell(number, 1, "region")
    book.active["XFD1"] = "x"
    book.save(tmp_path / "wide_xlsx.xlsx")
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet1")
    sheet.write(0, 0, "region")
    sheet.write(65_000, 255, "x")
    book.save(tmp_path / "far_xls.xls")
    zeros = np.zeros(12_000_001, np.int8)
    pd.DataFrame({"region": zeros}).to_stata(tmp_path / "stata.dta", write_index=False)
    parquet.write_table(pa.table({"region": zeros}), tmp_path / "long.parquet")
    nested = pa.ListArray.from_arrays([0, len(zeros)], zeros)
    parquet.write_table(pa.table({"region": nested}), tmp_path / "nested.parquet")
    (tmp_path / "parts").mkdir()
    for part in range(2):
        parquet.write_table(pa.table({"region": zeros[part::2]}), tmp_path / "parts" / f"{part}.parquet")
    (tmp_path / "long_csv.csv").write_bytes(b"12345,678\n" * 7_000_000)
    (tmp_path / "wide_csv.csv").write_bytes(b"region" + b",x" * 20_000 + b"\na" * 20_000)
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP, tmp_path], capture_output=True, text=True)
    assert run.stdout.splitlines() == [f"{file.stem} True" for file in sorted(tmp_path.iterdir())], run.stderr


def test_a_long_text_that_parquet_stores_once_is_held_once(tmp_path):
    column = pa.DictionaryArray.from_arrays(np.zeros(1000, np.int32), ["東" * 10_000])
    parquet.write_table(pa.table({"region": column}), tmp_path / "long.parquet", store_schema=False)
    assert len({id(row[0]) for row in rows_of(tmp_path / "long.parquet")[1:]}) == 1


@pytest.mark.parametrize("make", [Path.touch, Path.mkdir])
def test_a_draft_lies_beside_its_target_and_never_stays(tmp_path, make):
    with pytest.raises(KeyboardInterrupt), draft_of(tmp_path / "page.html") as draft:
        make(draft)
        raise KeyboardInterrupt
    assert (draft.parent, draft.suffix, os.listdir(tmp_path)) == (tmp_path.resolve(), ".html", [])
    with draft_of(tmp_path / "page.html") as draft:
        make(draft)
    assert os.listdir(tmp_path) == ["page.html"]
