import math
import warnings
import zipfile

import openpyxl
import pytest

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib.files import _cells, open_tables
from regmatch_lib.files._text import protect, tidy, unprotect


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        """The seats of each program in CSV text, CSV bytes or a list of worksheet rows."""
        if isinstance(content, list):
            workbook = openpyxl.Workbook()
            for row in content:
                workbook.active.append(row)
            workbook.save(tmp_path / "programs.xlsx")
        else:
            (tmp_path / "programs.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return seats(tmp_path, **options)

    return read


def seats(path, **options):
    table = open_tables(path, **options).table("programs", labels=["program"], numbers=["seats"])
    table.require_unique("program")
    return dict(zip(table.labels("program"), table.numbers("seats")))


@pytest.mark.parametrize(
    "content",
    [
        "program,seats\nNA,1.5\n007,2000",
        "program,seats\r\nNA,1.5\r007,2000\n\n  \n",
        "program;seats\nNA;1,5\n007;2.000\n",
        "program\tseats\nNA\t1,5\n007\t2\u202f000\n",
        'program,seats\nNA,"1,5"\n007,2000\n',
        'program,seats\nNA,1.5\n007,"2,000"\n',
        "program,seats\nNA,１．５\n007,２，０００\n",
        "sep=;\nSeats, by program, 2023\nSource, year\n\n PROGRAM ; Seats \nNA;1,5\n007;2000\n",
        ",,,\n,seats,,program,note\n,1.5,,NA,a\n,,,\n,2e3,,007\n",
        '"program" , "seats"\n"NA" , "1.5"\n"007", 2000\n',
        "program,seats\nNA,1.5\n007,2000\nTOTAL,2001.5\nSource: a ministry\n",
        "no,program,seats\n1,NA,1.5\n2,007,2000\n合計,,2001.5\n",
        "```csv\nprogram,seats\nNA,1.5\n007,2'000\n```\n",
        [["Seats"], [], [None, "Program", "Seats"], [None, "NA", 1.5, "a note"], [None, "007", "2000"]],
    ],
)
def test_untidy_tables_read_like_a_clean_one(read, content):
    assert read(content) == {"NA": 1.5, "007": 2000}


JAPANESE = [
    "東京",
    "山形",
    "三重",
    "A病院",
    "さいたま",
    "表参道",
    "愛媛",
    "聖路加国際病院",
    "ｾﾝﾀｰ総合病院前",
    "高知",
]
WESTERN = [
    "Zürich",
    "Orléans",
    "St Mary’s",
    "Île",
    "Škoda",
    "São João",
    "Nord–Süd",
    "Köln",
    "Œuvre",
    "Växjö",
    "Å",
]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [(name, "cp932") for name in JAPANESE]
    + [(name, "cp1252") for name in WESTERN]
    + [
        ("東京 é", encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    ],
)
def test_encodings_are_told_apart_from_one_name(read, name, encoding):
    assert read(f"program,seats\n{name},1\n".encode(encoding)) == {name: 1}


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("北京", "gbk"), ("서울", "cp949"), ("A–B", "cp1252")]
)
def test_an_unclear_encoding_is_asked_for(read, name, encoding):
    content = f"program,seats\n{name},1\n".encode(encoding)
    with pytest.raises(InputError, match=r"programs.csv, row 2: .*encoding="):
        read(content)
    assert read(content, encoding=encoding) == {name: 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("program,seats\n", "no rows"),
        ("program,places\na,1\n", "row 1: there is no column 'seats'.*'places'"),
        ("program,seats,Seats\na,1,2\n", "two columns are named 'seats'"),
        ("program,seats\na,0,5\n", "row 2: there are 3 cells"),
        ("program,seats,\na,0,5,\n", "row 2: there are 4 cells"),
        ("program,seats\n\na,\n", "row 3: seats is empty"),
        ("program,seats\n,1\n", "row 2: program is empty"),
        ("program,seats\n#REF!,1\n", "row 2: program is '#REF!'"),
        ("program,seats\na,1\nb,2\na,3\n", "row 4: program 'a' is a duplicate of row 2"),
        ('program,seats\n"a,1\nb,2\n', "row 2: a quotation mark"),
        ("program;seats\na;1.234\n", "row 2: .*1.234 with decimal='.' and 1234 with"),
        ("program;seats\na;1,5\nb;2.5\n", "row 3: .*decimal mark is a comma"),
        ("program,seats\na,850\nb,1.200\n", "row 3: .*1.2 with decimal='.' and 1200 with"),
        ("program;seats;section\na;1.200;3.1\nb;850;3.2\n", "row 2: .*1.2 with decimal='.' and 1200"),
        ("program;seats;share\na;1,200;0,5\nb;850;0,5\n", "row 2: .*1200 with decimal='.' and 1.2"),
        ("program,seats\na,inf\n", "must be finite"),
        ("program,seats\na,5%\n", "not a percentage"),
        *[
            (f"program;seats\na;{text}\n", "not a number")
            for text in ("NaN", "1_000", "12²", "1,2,3", "1e999", "1 2")
        ],
        ([["program", "seats"], ["a", "=1+1"]], "row 2: .*formula with no saved value"),
        ([["program", "seats"], ["a", True]], "sheet Sheet, row 2: seats is 'True'"),
        ("program,seats\nZoë,1\n".encode() + b"caf\xe9,2\n", "row 3: the text is not UTF-8"),
        (b"PK\x03\x04", "is a workbook"),
    ],
)
def test_faults_name_the_file_the_row_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=r"programs\.(csv|xlsx).*" + message):
        read(content)


def test_decimal_settles_a_number_that_reads_both_ways(read):
    assert read("program;seats\na;1.234\n", decimal=",") == {"a": 1234}
    assert read("program;seats\na;1.234\n", decimal=".") == {"a": 1.234}
    assert read("program;seats;share\na;1.234;0,5\n") == {"a": 1234}
    assert read("program,seats\na,1.234\n") == {"a": 1.234}
    assert read("program,seats\na,1.200\nb,2.000\n") == {"a": 1.2, "b": 2}
    assert read("program,seats\na,1.200\nb,850\n", decimal=",") == {"a": 1200, "b": 850}


def test_a_comma_file_has_thousands_commas_and_says_so_when_in_doubt(read):
    with pytest.warns(RegmatchWarning, match="read as 1234"):
        assert read('program,seats\na,"1,234"\n') == {"a": 1234}
    with warnings.catch_warnings(action="error"):
        assert read('program,seats\na,"1,200"\nb,850\n') == {"a": 1200, "b": 850}


def test_missing_values_are_allowed_on_request(tmp_path):
    (tmp_path / "pay.csv").write_text("hospital,Monthly Pay\na,NA\nb,\nc,3\n")
    table = open_tables(tmp_path).table("pay", labels=["program"], aliases={"program": ["Hospital"]})
    assert table.numbers("monthly_pay", empty=math.nan) == pytest.approx([math.nan, math.nan, 3], nan_ok=True)


def test_a_worksheet_is_read_as_it_is_shown(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["program", "seats"], [7, "=1+1"], [8.0, 3]):
        workbook.active.append(row)
    workbook.active["A2"].number_format = "000"
    workbook.save(tmp_path / "draft.zip")
    with (
        zipfile.ZipFile(tmp_path / "draft.zip") as draft,
        zipfile.ZipFile(tmp_path / "programs.xlsx", "w") as saved,
    ):
        for name in draft.namelist():
            calculated = draft.read(name).replace(b"<v />", b"<v>2</v>").replace(b"<v></v>", b"<v>2</v>")
            saved.writestr(name, calculated.replace(b'ref="A1:B3"', b'ref="A1:A1"'))
    assert seats(tmp_path) == {"007": 2, "8": 3}


def test_a_cell_shown_as_a_percentage_is_not_read_as_a_fraction(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["program", "seats"], ["a", 0.8]):
        workbook.active.append(row)
    workbook.active["B2"].number_format = "0%"
    workbook.save(tmp_path / "programs.xlsx")
    with pytest.raises(InputError, match=r"row 2: seats is '80%'.*not a percentage"):
        seats(tmp_path)


@pytest.mark.parametrize("given", ["", "programs.sav"])
def test_a_format_that_is_not_read_is_named(tmp_path, given):
    (tmp_path / "programs.sav").touch()
    with pytest.raises(InputError, match=r"programs.sav is in a format that is not read"):
        open_tables(tmp_path / given).grid("applicants" if given else "programs", [])


def test_a_merged_name_holds_for_its_rows_but_a_merged_number_is_refused(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["region", "program", "seats"], ["north", "a", 5], [None, "b"]):
        workbook.active.append(row)
    for cells in ("A2:A3", "C2:C3"):
        workbook.active.merge_cells(cells)
    workbook.save(tmp_path / "programs.xlsx")
    table = open_tables(tmp_path).table("programs", labels=["region", "program"])
    assert table.labels("region") == ["north", "north"]
    with pytest.raises(InputError, match="row 3: seats is '#merged"):
        table.numbers("seats", empty=0)


def test_two_files_for_one_table_are_refused(read):
    read("program,seats\na,1\n")
    with pytest.raises(InputError, match=r"both 'programs.csv' and 'programs.xlsx'"):
        read([["program", "seats"], ["a", 2]])


def test_a_damaged_workbook_is_named(tmp_path):
    (tmp_path / "programs.xlsx").write_text("program,seats\n")
    with pytest.raises(InputError, match=r"programs.xlsx is damaged"):
        seats(tmp_path)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "programs.csv").open("wb") as file:
        file.truncate(_cells.MOST_BYTES + 1)
    with pytest.raises(InputError, match="500,000,001 bytes and the limit is 500,000,000"):
        seats(tmp_path)


@pytest.mark.parametrize("content", ["program,seats\na,1\nb,2\n", [["program", "seats"], ["a", 1], ["b", 2]]])
def test_too_many_cells_are_refused(read, monkeypatch, content):
    monkeypatch.setattr(_cells, "MOST_CELLS", 5)
    with pytest.raises(InputError, match="too large: it has 6 cells"):
        read(content)


@pytest.mark.parametrize(
    "label", ["=1+1", "'=1", "'s-Hertogenbosch", "Total", "'Total", " a", "", "e\u0301", '\'"a"', "a\x01"]
)
def test_any_label_survives_protection(label):
    assert unprotect(tidy(protect(label))) == label
