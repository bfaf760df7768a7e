import csv
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import regmatch_lib as rm
from tests.files.conftest import DATA

SURPLUS = [[2, 1.5, 1], [1.5, 2, 1]]
WIDE = "type,y1,y2,y3\nx1,2,1.5,1\nx2,1.5,2,1\n"
MATCHES = "type,program,matches\nx1,y1,0.1\nx1,y2,0.1\nx2,y2,0.1\nx2,y3,0.2\n"

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("name", "taxes"), [("example_1", [0.582506, 0]), ("table_1", [0, -1.5929])])
def test_the_examples_are_the_papers(name, taxes):
    market, quotas = rm.read_market(DATA / name), rm.read_quotas(str(DATA / name))
    built, built_quotas = getattr(rm.datasets, name)()
    pd.testing.assert_frame_equal(market.surplus, built.surplus)
    assert quotas == built_quotas
    assert rm.optimal_taxes(market, quotas).taxes.tolist() == pytest.approx(taxes, abs=5e-5)


@pytest.mark.parametrize(
    "surplus",
    [
        WIDE,
        "TYPE, Y1 ,Y2,ｙ３\nx1,2,1.5,1\nx2,1.5,2,1\n",
        ",y3,y1,y2\nx2,1,1.5,2\nx1,1,2,1.5\n",
        "program,x1,x2\ny1,2,1.5\ny2,1.5,2\ny3,1,1\n",
        "Surplus, by pair\n\n;School;y1;;y2;y3;Total;note\n0;x1;2;;1,5;1;4,5;a\n"
        "1;x2;1,5;;2;1;4,5\n;Total;3,5;;3,5;2;9\n",
        ",urban,,rural\ntype,y1,y2,y3\nx1,2,1.5,1\nx2,1.5,2,1\n",
        "y3,y2,y1,type\n1,1.5,2,x1\n1,2,1.5,x2\n",
        "Surplus,Programme,TYPE\n1,y3,x2\n2,y2,x2\n1.5,y1,x2\n1,y3,x1\n1.5,y2,x1\n2,y1,x1\n9,,Total\n",
    ],
)
def test_long_and_wide_tables_align_by_label(folder, surplus):
    assert rm.read_market(folder(surplus=surplus)).surplus.to_numpy().tolist() == SURPLUS


@pytest.mark.parametrize(
    "surplus", [",2,1\n1,1,2\n2,4,3\n", "surplus,1,2\n1,2,1\n2,3,4\n", "program,1,2\n1,2,3\n2,1,4\n"]
)
def test_types_and_programs_may_share_numbers_as_names(folder, surplus):
    path = folder(
        applicants="type,applicants\n1,5\n2,5\n",
        programs="program,region,seats\n1,01,3\n2,NA,3\n",
        surplus=surplus,
    )
    market = rm.read_market(path)
    assert market.surplus.to_dict("index") == {"1": {"1": 2, "2": 1}, "2": {"1": 3, "2": 4}}
    assert market.regions.tolist() == ["01", "NA"]


def test_a_workbook_reads_like_its_folder(tmp_path):
    workbook = openpyxl.Workbook()
    for file in (DATA / "table_1").iterdir():
        sheet = workbook.create_sheet(f"{file.stem.title()} ")
        for row in csv.reader(file.read_text().splitlines()):
            sheet.append([float(cell) if cell[:1].isdigit() else cell for cell in row])
    workbook.save(tmp_path / "market.xlsx")
    assert rm.read_market(tmp_path / "market.xlsx").surplus.equals(rm.read_market(DATA / "table_1").surplus)
    assert rm.read_quotas(tmp_path / "market.xlsx") == rm.Quotas({"z2": 0.18})


@pytest.mark.parametrize("surplus", [WIDE.replace("1.5,1\n", ",1\n"), WIDE.replace("1.5,1\n", "-inf,1\n")])
def test_a_missing_surplus_is_forbidden_only_on_request(folder, surplus):
    path = folder(surplus=surplus)
    assert rm.read_market(path, missing="forbidden").surplus.loc["x1", "y2"] == -np.inf
    (path / "market_settings.csv").write_text("setting,value\nmissing,Forbidden\n")
    assert rm.read_market(path).forbidden_pairs == 1


def test_matches_are_inverted_and_a_missing_pair_is_zero(folder):
    market = rm.read_market(folder(surplus=None, matches=MATCHES))
    assert rm.equilibrium(market).matches.to_numpy() == pytest.approx(
        np.array([[0.1, 0.1, 0], [0, 0.1, 0.2]])
    )


@pytest.mark.parametrize(
    ("table", "taxes"),
    [
        ("region,tax\nz2,-1\n", {"z2": -1}),
        ("type,region,tax\nx2,z1,0.5\n", pd.DataFrame({"z1": {"x2": 0.5}})),
    ],
)
def test_taxes_in_force_come_from_a_table_or_an_argument(folder, table, taxes):
    given = rm.read_market(folder(surplus=None, matches=MATCHES), taxes=taxes)
    stored = rm.read_market(folder(surplus=None, matches=MATCHES, taxes_in_force=table))
    assert stored.surplus.equals(given.surplus)
    assert rm.equilibrium(stored, taxes).matches.loc["x2"].tolist() == pytest.approx([0, 0.1, 0.2])


def test_a_full_program_needs_a_pseudo_count(folder):
    path = folder(surplus=None, matches=MATCHES.replace("y1,0.1", "y1,0.3"))
    with pytest.raises(rm.InputError, match=r"'y1'.*pseudo_count"):
        rm.read_market(path)
    assert rm.read_market(path, pseudo_count=0.01).seats["y1"] == pytest.approx(0.31)
    (path / "market_settings.csv").write_text("setting;value\npseudo count;0,02\n")
    assert "0.02" in rm.read_market(path).notes[0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"surplus": None}, "no file named surplus.csv or matches.csv. It has applicants.csv"),
        ({"matches": MATCHES}, "both a surplus and a matches"),
        ({"taxes_in_force": "region,tax\nz1,1\n"}, "only to a market given as matches"),
        (
            {"surplus": WIDE.replace("2,1\n", "2,\n")},
            "surplus.csv has no surplus for the type 'x2' and.*'y3'",
        ),
        ({"surplus": WIDE.replace("2,1\n", "2,NA\n")}, "row 3: surplus for the program 'y3' is 'NA'"),
        ({"surplus": WIDE.replace("2,1\n", "2\n")}, "row 3: the row ends early"),
        ({"surplus": WIDE.replace("y3", "y33")}, "row 1: the program 'y33' is not in.*Did you mean 'y3'"),
        ({"surplus": WIDE.replace("y3", "y2")}, "row 1: the program 'y2' has duplicate columns"),
        ({"surplus": WIDE.replace("x2", "x1")}, "row 3: type 'x1' is a duplicate of row 2"),
        ({"surplus": WIDE.replace("x2", "x9")}, "row 3: the type 'x9' is not in the applicants table"),
        ({"surplus": WIDE.replace("type,", "")}, "row 1: there is no heading above the types"),
        ({"surplus": "type,program,value\nx1,y1,1\n"}, "no column 'surplus'"),
        ({"surplus": "type,hospital,surplus\nx1,y1,1\nx1,y2,1\n"}, "row 1: there is no column 'program'"),
        ({"surplus": "type,a,b,c\nx1,1,1,1\nx2,1,1,1\n"}, "row 1: .*'a'"),
        ({"surplus": None, "matches": MATCHES + "x1,y1,0\n"}, "row 6: type 'x1' with program 'y1' is a dup"),
        (
            {"surplus": None, "matches": MATCHES + "x2,y1,-1\n"},
            "row 6: matches is -1, but must be at least 0",
        ),
        ({"surplus": None, "matches": MATCHES + "x2,y1,\n"}, "row 6: matches is empty"),
        ({"applicants": "type,applicants\n01,1\n", "surplus": "type,y1,y2,y3\n1,1,1,1\n"}, "leading zeros"),
        ({"programs": "program,region,seats\ny1,z1,-3\n"}, "programs.csv, row 2: seats is -3"),
        *[
            ({"programs": f"program,region,seats\ny1,z1,1\ny2,{region},1\n"}, "row 3: .*but 'z1' in row 2")
            for region in ("Z1", "z1.", "ｚ１")
        ],
        ({"market_settings": "setting,value\nscael,2\n"}, "row 2: there is no setting 'scael'"),
        ({"market_settings": "setting,value\nscale,2\nscale,3\n"}, "row 3: .*duplicate"),
        ({"market_settings": "setting,value\nshocks,probit\n"}, "must be logit or nested_logit"),
        ({"market_settings": "setting,value\nshocks,nested logit\n"}, "needs a column shock_dissimilarity"),
    ],
)
def test_faults_in_a_market_are_named(folder, tables, message):
    with pytest.raises(rm.InputError, match=message):
        rm.read_market(folder(**tables))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"surplus": None, "matches": MATCHES.replace("y3,0.2", "y1,0.1")},
            "no matches at all for the program 'y3'",
        ),
        ({"surplus": "type,y1,y2,y3,year\nx1,2,1.5,1,2020\nx2,1.5,2,1,2020\n"}, "skipped the column 'year'"),
        ({"applicants": "type,applicants\nx1,1\nx2,1\nPublic Total,2\n"}, "skipped 'Public Total'"),
    ],
)
def test_what_is_skipped_on_a_guess_is_said(folder, tables, message):
    with pytest.warns(rm.RegmatchWarning, match=message):
        assert rm.read_market(folder(**tables)).surplus.shape == (2, 3)


def observed(folder, matches, applicants="a,1200\nb,850\n", programs="u,N,900\nv,S,700\n"):
    path = folder(
        surplus=None,
        matches=matches,
        applicants="type,applicants\n" + applicants,
        programs="program,region,seats\n" + programs,
    )
    return rm.equilibrium(rm.read_market(path)).matches.round(6).to_dict("index")


CROSSTAB = "type,u,v\na,500,200\nb,100,0\n"
COUNTS = {"a": {"u": 500, "v": 200}, "b": {"u": 100, "v": 0}}


@pytest.mark.parametrize(
    "name", ["All", "Total applicants", "TOTAL 2024", "Gesamtergebnis", "全国", "大学計"]
)
def test_a_total_under_another_name_is_told_by_its_sum(folder, name):
    with pytest.warns(rm.RegmatchWarning, match=f"skipped '{name}', which is the sum") as caught:
        tables = (
            f"{CROSSTAB}{name},600,200\n",
            f"{name},2050\na,1200\nb,850\n",
            f"u,N,900\nv,S,700\n{name},,1600",
        )
        assert observed(folder, *tables) == COUNTS
    assert len(caught) == 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("row", ["Total Health,40", "'Total Health,2050"])
def test_such_a_name_is_kept_if_it_is_no_sum_or_is_marked(folder, row):
    counts = observed(folder, CROSSTAB + "Total Health,3,4\n", f"a,1200\nb,850\n{row}\n")
    assert counts == COUNTS | {"Total Health": {"u": 3, "v": 4}}


def test_a_total_that_does_not_add_up_may_be_a_name(folder):
    with pytest.warns(rm.RegmatchWarning, match="row 4: skipped a total that is not the sum"):
        assert observed(folder, CROSSTAB, "a,1200\nb,850\nSum,40\n") == COUNTS


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "matches",
    [
        "Sum of n,Column Labels\nRow Labels,u,v,Grand Total\na,500,200,700\nb,100,,100\n(blank),,,\n"
        "Grand Total,600,200,800\n",
        "program,u,v\ntype,,\na,500,200\nb,100,0\n",
        "type,u,v\na,500,200\nb,100, -  \nFigures are provisional\n",
        "type,program,matches\na,u,500\na,v,200\nb,u,100\nb,v,－\n",
    ],
)
def test_pivot_tables_and_dashes_for_zero(folder, matches):
    assert observed(folder, matches) == COUNTS


@pytest.mark.parametrize(
    ("matches", "message"),
    [
        ("type,u,v\na,1.000,20\nb,1.100,300\n", "row 2: .*'1.000', which is 1 with decimal='.' and 1000"),
        ("type,u,v\na,500,200\nb;100;0\n", "row 3: the row ends early"),
    ],
)
def test_doubtful_counts_are_refused(folder, matches, message):
    with pytest.raises(rm.InputError, match=message):
        observed(folder, matches)


def test_numbered_types_may_run_across(folder):
    counts = observed(folder, ",1,2,3\n1,10,11,12\n2,13,14,15\n", "1,50\n2,50\n3,50\n", "1,N,90\n2,S,90\n")
    assert counts == {"1": {"1": 10, "2": 13}, "2": {"1": 11, "2": 14}, "3": {"1": 12, "2": 15}}


def test_every_example_is_listed_and_invented_ones_say_so():
    listing = (DATA / "README.md").read_text(encoding="utf-8")
    assert all(f"| `{example.name}` |" in listing for example in DATA.iterdir() if example.is_dir())
    assert rm.read_market(DATA / "synthetic_market").synthetic
    assert not rm.read_market(DATA / "example_1").synthetic


def test_too_many_pairs_are_refused_before_the_surplus_is_opened(folder):
    path = folder(
        applicants="type,applicants\n" + "".join(f"x{n},1\n" for n in range(4000)),
        programs="program,region,seats\n" + "".join(f"y{n},z,1\n" for n in range(3000)),
        surplus="",
    )
    with pytest.raises(rm.InputError, match="12,000,000 pairs and the limit is 10,000,000"):
        rm.read_market(path)


def test_true_seats_are_optional_and_at_least_the_seats(folder):
    assert rm.read_true_seats(DATA / "example_1") is None
    assert rm.read_true_seats(DATA / "synthetic_market")["Capital General"] == 110
    with pytest.raises(rm.InputError, match="row 2: true_seats is 4, but must be at least the 5 seats"):
        rm.read_true_seats(folder(programs="program,region,seats,True seats\ny1,z1,5,4\n"))


def test_a_wrong_path_says_what_is_needed(tmp_path):
    with pytest.raises(rm.InputError, match="does not exist"):
        rm.read_market(tmp_path / "nowhere")
    with pytest.raises(rm.InputError, match=r"single table.*Give its folder"):
        rm.read_market(DATA / "table_1" / "surplus.csv")


def test_real_marriages_read_as_they_invert(folder, real_data):
    marriages, available = (
        np.loadtxt(real_data / "choo_siow" / f"{name}_1970.csv", delimiter=",")
        for name in ("marriages", "available")
    )
    ages = pd.Index(range(16, 76))
    path = folder(
        surplus=None,
        matches=pd.DataFrame(marriages, ages, ages).to_csv(sep=";", decimal=","),
        applicants=pd.DataFrame({"type": ages, "applicants": available[:, 0]}).to_csv(),
        programs=pd.DataFrame({"program": ages, "region": "US", "seats": available[:, 1]}).to_csv(),
    )
    with warnings.catch_warnings(action="error"):
        market = rm.read_market(path)
    assert market.forbidden_pairs == 1046
    assert np.array_equal(market.surplus, rm.Market.from_matches(marriages, *available.T).surplus)
