import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib.files import open_tables
from tests.files.conftest import counts_of, heard

pytestmark = pytest.mark.filterwarnings("error")
ABC = "type,H,K\nA,5,3\nB,10,4\nC,2,1\n"


@pytest.mark.parametrize("name", ["総数", "全　国", "总计", "합계", "Ensemble", "Total geral", "総　数"])
def test_a_first_row_of_totals_is_skipped_with_a_warning(tables, name):
    path = tables(
        applicants=f"type,applicants\n{name},100\nA,100\n",
        matches=f"type,program,matches\n{name},H,20\n{name},K,10\nA,H,20\nA,K,10\n",
    )
    with pytest.warns(rm.RegmatchWarning, match="skipped"):
        assert counts_of(rm.read_market(path))[::3] == ({"A": 100}, [[20, 10]])


@pytest.mark.parametrize("name", ["国立計", "Zwischensumme", "소계", "Publiques", "Δημόσια"])
@pytest.mark.parametrize("where", ["applicants", "matches", "both"])
def test_a_subtotal_is_skipped_or_announced_whatever_it_is_called(tables, name, where):
    row = {"applicants": f"{name},60\n", "matches": f"{name},15,7\n"}
    row = {table: text if where in (table, "both") else "" for table, text in row.items()}
    path = tables(
        applicants=f"type,applicants\nA,20\nB,40\n{row['applicants']}C,20\n",
        matches=ABC.replace("C,", row["matches"] + "C,"),
    )
    market, said = heard(rm.read_market, path)
    kept = name in ("Publiques", "Δημόσια") and where != "matches"  # 20 + 40 = 60 may be chance
    assert market.applicants.to_dict() == {"A": 20, "B": 40, "C": 20} | ({name: 60} if kept else {})
    assert (f"'{name}' equals the sum" if kept else f"skipped '{name}'") in said


def test_subtotals_need_not_cover_the_table_and_may_have_a_total(tables):
    applicants = "type,applicants\nA,20\nB,40\nAutres,5\nC,20\nD,10\nPrivé,30\nTotal,95\n"
    matches = "type,H,K\nA,1,2\nB,3,4\nAutres,1,1\nC,5,2\nD,2,2\nPrivé,7,4\n"
    said = heard(rm.read_market, tables(applicants=applicants, matches=matches))[1]
    assert "'Privé' equals the sum" in said
    applicants, matches = (text.replace("Privé", "Total privé") for text in (applicants, matches))
    with pytest.warns(rm.RegmatchWarning, match="skipped 'Total privé'"):
        assert rm.read_market(tables(applicants=applicants, matches=matches)).applicants.sum() == 95


def test_a_total_of_programs_goes_from_columns_and_true_seats_too(tables):
    path = tables(
        programs="program,region,seats,true_seats\nNationwide,Japan,100,120\nH,東京都,60,70\nK,秋田県,40,50\n",
        matches="type,Nationwide,H,K\nA,30,20,10\n",
    )
    with pytest.warns(rm.RegmatchWarning, match="skipped 'Nationwide'"):
        assert rm.read_market(path).regions.to_dict() == {"H": "東京都", "K": "秋田県"}
        assert rm.read_true_seats(path).to_dict() == {"H": 70, "K": 50}


@pytest.mark.parametrize("name", ["C", "会計"])
def test_a_type_that_is_a_sum_by_chance_is_kept(tables, name):
    applicants = f"type,applicants\nA,20\nB,40\n{name},60\nD,70\nE,80\n"
    matches = ABC.replace("C", name) + "D,1,1\nE,2,5\n"
    assert rm.read_market(tables(applicants=applicants, matches=matches)).applicants[name] == 60


def test_a_type_with_a_surplus_is_no_total(tables):
    path = tables(
        applicants="type,applicants\nA,20\nB,40\nC,60\n", matches=None, surplus=ABC.replace("2,1", "15,7")
    )
    assert rm.read_market(path).applicants["C"] == 60


@pytest.mark.parametrize(
    ("applicants", "matches"),
    [
        ("A,10\nB,10\nC,20", "A,2,1\nB,2,1\nC,4,2"),
        ("Deutschland,100\nA,100", "Deutschland,20,10\nA,20,10"),
        ("France entière,103\nA,60\nB,40", "France entière,21,15\nA,10,10\nB,10,5"),
    ],
)
def test_a_row_that_may_be_a_total_is_kept_with_a_warning(tables, applicants, matches):
    with pytest.warns(rm.RegmatchWarning, match="but was read as an entry"):
        market = rm.read_market(
            tables(applicants=f"type,applicants\n{applicants}", matches=f"type,H,K\n{matches}")
        )
    assert len(market.types) == len(applicants.splitlines())


@pytest.mark.parametrize(
    "rows",
    [
        "H,東京都,60\n東京都計,,60\nK,秋田県,40\n秋田県計,,40",
        "東京都,,60\nH,東京都,60\n秋田県,,40\nK,秋田県,40",
        "Japan,－,100\nH,東京都,60\nK,秋田県,40",
    ],
)
def test_totals_of_programs_have_no_region(tables, rows):
    with pytest.warns(rm.RegmatchWarning, match="the sum of other rows"):
        assert rm.read_market(tables(programs=f"program,region,seats\n{rows}")).seats.to_dict() == {
            "H": 60,
            "K": 40,
        }


@pytest.mark.parametrize("in_matches", ["C", "'C"])
def test_an_apostrophe_keeps_a_type_that_is_a_sum_in_both_tables(tables, in_matches):
    path = tables(
        applicants="type,applicants\nA,20\nB,40\n'C,60\n", matches=ABC.replace("C,2,1", f"{in_matches},15,7")
    )
    assert rm.read_market(path).applicants.to_dict() == {"A": 20, "B": 40, "C": 60}


def test_twins_are_no_totals(tables):
    path = tables(applicants="type,applicants\n全国,100\nA,50\nB,50\n", matches="type,H,K\nA,5,3\nB,5,3\n")
    with pytest.warns(rm.RegmatchWarning, match="skipped '全国', which"):
        assert len(rm.read_market(path).types) == 2
    path = tables(applicants="type,applicants\nA,50\nB,50\n", matches="type,H,K\nA,5,3\nB,5,3\n")
    assert len(rm.read_market(path).types) == 2


def test_a_written_market_keeps_every_name(tmp_path):
    names = ["総数", "〃", "東　京　都", "of which women", "Note 1: a", "'総数"]
    market = rm.Market(
        pd.DataFrame(np.eye(6), names, names), [1, 2, 3, 6, 12, 24], [1, 1, 2, 4, 8, 16], names
    )
    rm.write_market(market, tmp_path / "market", quotas=rm.Quotas(caps=dict.fromkeys(names, 1)))
    assert rm.read_market(tmp_path / "market").regions.to_dict() == dict(zip(names, names))


def programs_in(path, text):
    (path / "programs.csv").write_text(text, encoding="utf-8")
    table = open_tables(path).table(
        "programs", labels=["program"], numbers=["seats"], optional=["year", "region", "matches"]
    )
    table.tell_doubts()
    return "".join(table.labels("program"))


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("program,seats,matches\nA,2131,997\nB,1286,1171\nBayern,3417,2168\nC,20,9\n", "ABC"),
        ("program,region,seats\nA,N,2\nB,N,4\nNorth,,6\nC,S,2\nSouth,,2\n", "ABC"),
        (
            "program,seats\nLand,1920\n"
            + "".join(f"{name},{n}\n" for n, name in enumerate("ABCDEFGHIJKLMNO", 121)),
            "ABCDEFGHIJKLMNO",
        ),
        ("program,seats\nA,2\nB,4\n,6\nC,3\n", "ABC"),
        ("program,seats\nA,2\nB,4\nC,3\nD,4\n国立計,6\n私立計,7\n", "ABCD"),
        (
            "program,year,seats\n全国,2022,6\nA,2022,2\nB,2022,4\n全国,2023,9\nC,2023,1\nA,2023,3\nB,2023,5\n",
            "ABCAB",
        ),
        ("program,year,seats\nA,1,2110\nA,2,1903\nB,1,881\nB,2,1293\nLand,1,2991\nLand,2,3196\n", "AABB"),
    ],
)
def test_one_table_alone_can_show_its_totals(tmp_path, text, kept):
    with pytest.warns(rm.RegmatchWarning, match="the sum of other rows"):
        assert programs_in(tmp_path, text) == kept


def test_a_sum_with_nothing_else_for_it_is_kept_with_a_warning(tmp_path):
    with pytest.warns(rm.RegmatchWarning, match="row 4: 'C' equals the sum .* but was read as an entry"):
        assert programs_in(tmp_path, "program,seats\nA,211\nB,402\nC,613\nD,7\n") == "ABCD"
    assert programs_in(tmp_path, "program,seats\nA,211\nB,402\n'C,613\nD,7\n") == "ABCD"


@pytest.mark.filterwarnings("ignore:.*was read as an entry")
def test_no_real_program_is_taken_for_a_total_in_any_order(tmp_path, real_data):
    programs = pd.read_csv(real_data / "jrmp" / "published" / "programs.csv", dtype=str)
    for seed in range(3):
        programs.sample(frac=1, random_state=seed).to_csv(tmp_path / "programs.csv", index=False)
        table = open_tables(tmp_path).table(
            "programs", labels=["program"], numbers=["seats", "matches"], optional=["year", "region"]
        )
        assert len(table.rows) == len(programs)
