import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text
from openpyxl.chart import BarChart, Reference
from openpyxl.comments import Comment

import regmatch_lib as rm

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
