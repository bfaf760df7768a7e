import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib.files import _write
from regmatch_lib.files._settings import FORMAT_VERSION

VERSION_1 = Path(__file__).parent / "version_1"
AWKWARD = [
    "=1+1",
    "NA",
    "01",
    "Total",
    " padded ",
    "東京",
    'a,"b";c',
    "line\nbreak",
    "a|b",
    "-x",
    "#N/A",
    "",
    "'=q",
]

pytestmark = pytest.mark.filterwarnings("error")
both_kinds = pytest.mark.parametrize("name", ["market", "market.xlsx"])


def random_market(types, programs, regions, shocks=None):
    random = np.random.default_rng(0)
    shape = len(types), len(programs)
    surplus = random.normal(size=shape) * 10.0 ** random.integers(-20, 20, shape)
    surplus[0, 0] = -np.inf
    table = pd.DataFrame(
        surplus, pd.Index(types, tupleize_cols=False), pd.Index(programs, tupleize_cols=False)
    )
    return rm.Market(table, random.random(shape[0]), random.random(shape[1]) * 1e9, regions, shocks)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.surplus, second.surplus, check_exact=True)
    for part in ("applicants", "seats", "regions"):
        pd.testing.assert_series_equal(getattr(first, part), getattr(second, part), check_exact=True)
    assert (first.shocks, first.notes, first.synthetic) == (second.shocks, second.notes, second.synthetic)


def contents(folder):
    return {file.relative_to(folder): file.is_file() and file.read_bytes() for file in folder.rglob("*")}


@both_kinds
@pytest.mark.parametrize(
    "labels",
    [
        AWKWARD,
        [0, -1, 2],
        ["a", "A", "a.", "a\xa0b", "a b"],
        ["1", 1, 2.5, ("a", 1), "x"],
        ["type", "program", "surplus"],
        ["1.234", "1,5", "# note"],
    ],
)
def test_a_market_and_its_quotas_read_back_exactly(tmp_path, name, labels):
    market = random_market(labels, labels, labels)
    quotas = rm.Quotas(
        floors={labels[1]: 1 / 3, "group": 1.234},
        caps=dict.fromkeys(labels, 1000000.0 + 0.1) | {"group": np.inf},
        groups={"group": labels, "unused": labels[:1]},
        types={labels[0]: labels[::-1]},
    )
    rm.write_market(market, tmp_path / name, quotas=quotas)
    assert_same(rm.read_market(tmp_path / name), market)
    assert rm.read_quotas(tmp_path / name) == quotas


@both_kinds
@pytest.mark.parametrize(
    "shocks",
    [
        rm.Logit(0.1),
        rm.Logit(2, applicant_scale=0.3, program_scale={"p": 1, "q": 2, "r": 1 / 3}),
        rm.Logit(applicant_scale={"a": 1.234, "b": 2.345}),
        rm.NestedLogit(0.7, scale=3),
        rm.NestedLogit({"n": 0.5, "s": 0.9}),
        rm.NestedLogit({1: 0.5, 2: 0.25}, nests={"p": 1, "q": 2, "r": 2}, program_scale=2),
    ],
)
def test_shocks_read_back(tmp_path, name, shocks):
    market = random_market(["a", "b"], ["p", "q", "r"], ["n", "n", "s"], shocks)
    rm.write_market(market, tmp_path / name)
    assert_same(rm.read_market(tmp_path / name), market)


def test_unlabelled_markets_and_notes_read_back(tmp_path):
    market = rm.Market.from_matches([[5, 0], [3, 4]], [5, 10], [10, 10], [7, 8], pseudo_count=0.5)
    rm.write_market(market, tmp_path, quotas=rm.Quotas({7: 1}))
    assert market.notes
    assert_same(rm.read_market(tmp_path), market)
    assert rm.read_quotas(tmp_path / "quotas.csv") == rm.Quotas({7: 1})


def test_what_cannot_be_stored_is_refused(tmp_path):
    market, _ = rm.datasets.example_1()
    with pytest.raises(rm.InputError, match="cannot be written: files hold only Logit"):
        rm.write_market(market.replace(shocks=rm.Draws.gumbel(market, 5)), tmp_path / "market")
    with pytest.raises(rm.InputError, match=r"date\(2020, 1, 1\) cannot be stored"):
        rm.write_market(rm.Market([[1]], [1], [1], [datetime.date(2020, 1, 1)]), tmp_path / "market")
    assert not contents(tmp_path)


@both_kinds
def test_a_draft_that_reads_back_wrong_is_discarded(tmp_path, monkeypatch, name):
    exact = _write._cell
    monkeypatch.setattr(
        _write, "_cell", lambda value, **how: exact(0.333 if value == 1 / 3 else value, **how)
    )
    with pytest.raises(rm.InputError, match="would not read back"):
        rm.write_market(rm.Market([[1 / 3]], [1], [1]), tmp_path / name)
    assert not contents(tmp_path)


@both_kinds
def test_version_1_files_open(name):
    market = rm.read_market(VERSION_1 / name)
    assert market.surplus.to_dict("index") == {
        "=1+1": {1: 0.1, "1": -np.inf, "Total": 1 / 3},
        " 東京": {1: 2, "1": 3, "Total": -4},
    }
    assert (market.applicants.tolist(), market.seats.tolist()) == ([5, 6], [1, 2, 3])
    assert market.regions.tolist() == ["01", "01", "a|b"]
    assert market.notes == ("A note.",)
    assert market.shocks == rm.NestedLogit(
        {"n": 0.5, "s": 0.75},
        nests={1: "n", "1": "s", "Total": "s"},
        scale=2,
        applicant_scale={"=1+1": 1, " 東京": 1.5},
        program_scale=3,
    )
    assert rm.read_quotas(VERSION_1 / name) == rm.Quotas(
        {"01": 0.5}, {"both": 4}, {"both": ["01", "a|b"]}, {"01": ["=1+1", " 東京"]}
    )


def plain_market():
    """Its names and numbers are those that a keener reader might skip or take another way."""
    types, programs = ["(blank)", "Source: a", "All"], ["007", "NA", "Total 2024"]
    surplus = pd.DataFrame([[1.234, 2, 1e-20], [2.345, -4, -np.inf], [3.579, -2, 0]], types, programs)
    market = rm.Market(surplus, [1.234, 2, 3.234], [1, 2, 3], ["東京", "north", "North"], synthetic=True)
    return market, rm.Quotas({"東京": 0.5}, {"north": 1.234, "North": np.inf})


@pytest.mark.parametrize("name", ["plain", "plain.xlsx"])
def test_version_1_files_are_read_without_guesses(name):
    market, quotas = plain_market()
    assert_same(rm.read_market(VERSION_1 / name), market)
    assert rm.read_quotas(VERSION_1 / name) == quotas


@pytest.mark.parametrize("name", ["market", "plain"])
def test_what_is_written_changes_only_with_the_version(tmp_path, name):
    """If this fails, raise FORMAT_VERSION and store new examples beside the old ones, which never change."""
    stored = VERSION_1.with_name(f"version_{FORMAT_VERSION}") / name
    rm.write_market(rm.read_market(stored), tmp_path, quotas=rm.read_quotas(stored))
    written, expected = (
        {file.name: file.read_text("utf-8") for file in at.iterdir()} for at in (tmp_path, stored)
    )
    assert written == expected


@pytest.mark.parametrize("name", ["results", "results.xlsx"])
def test_results_keep_their_own_headings(tmp_path, name):
    outcome = rm.optimal_taxes(*plain_market())
    rm.write_outcome(outcome, tmp_path / name)

    def read(table):
        if name == "results":
            return pd.read_csv(tmp_path / name / f"{table}.csv", index_col=0)
        return pd.read_excel(tmp_path / name, table, index_col=0, engine="openpyxl")

    assert read("result_welfare")["total"].sum() == pytest.approx(outcome.welfare.total)
    assert read("result_summary")["value"]["synthetic"] == "yes"


@pytest.mark.parametrize(
    "read", [rm.read_market, rm.read_quotas, lambda path: rm.read_quotas(path / "quotas.csv")]
)
def test_a_newer_format_is_refused(folder, read):
    with pytest.raises(rm.InputError, match=r"format version 2.*Upgrade regmatch"):
        read(folder(market_settings="setting,value\nnew_thing,1\nformat_version,2\n"))


@both_kinds
def test_overwriting_must_be_asked_for_and_leaves_no_stale_quotas(tmp_path, name):
    market, quotas = rm.datasets.example_1()
    rm.write_market(market, tmp_path / name, quotas=quotas)
    with pytest.raises(rm.InputError, match="overwrite=True"):
        rm.write_market(market, tmp_path / name)
    rm.write_market(market, tmp_path / name, overwrite=True)
    assert rm.read_quotas(tmp_path / name) == rm.Quotas()


def test_other_files_and_sheets_survive(folder, tmp_path):
    market, _ = rm.datasets.table_1()
    path = folder(thesis="keep me")
    rm.write_market(market, path, overwrite=True)
    assert (path / "thesis.csv").read_text() == "keep me"
    rm.write_tables({"thesis": market.seats}, tmp_path / "book.xlsx")
    before = contents(folder(surplus=None, matches="observed").parent)
    with pytest.raises(rm.InputError, match=r"'matches\.csv'"):
        rm.write_market(market, path, overwrite=True)
    with pytest.raises(rm.InputError, match="'thesis', which would be lost"):
        rm.write_market(market, tmp_path / "book.xlsx", overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failing_step", range(8))
def test_a_failure_at_any_step_leaves_the_old_market(folder, monkeypatch, failing_step):
    path, steps, replace = folder(), iter(range(100)), Path.replace
    before = contents(path)

    def flaky(source, target):
        with pytest.raises(rm.InputError, match="cut short"):
            rm.read_market(path)
        if next(steps) == failing_step:
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(rm.InputError, match="cannot be written: Permission denied"):
        rm.write_market(rm.datasets.table_1()[0], path, overwrite=True)
    assert contents(path) == before


def test_a_formula_stays_text_and_a_negative_number_a_number(tmp_path):
    taxes = pd.Series({"=1+1": -0.1, "東京": np.nan}, name="@tax").rename_axis("region")
    rm.write_tables({"taxes": taxes}, tmp_path / "out.csv")
    rm.write_tables({"taxes": taxes}, tmp_path / "out.xlsx")
    assert (tmp_path / "out.csv").read_text(encoding="utf-8") == "\ufeffregion,'@tax\n'=1+1,-0.1\n東京,\n"
    label, tax = openpyxl.load_workbook(tmp_path / "out.xlsx")["taxes"][2]
    assert (label.value, label.data_type, tax.value) == ("=1+1", "s", -0.1)


def test_results_can_share_a_folder_with_their_market(folder):
    path = folder(quotas="region,cap,group_regions\nall,0.7,z1|z2\n")
    market, quotas = rm.read_market(path), rm.read_quotas(path)
    outcome = rm.optimal_taxes(market, quotas)
    rm.write_outcome(outcome, path)
    assert_same(rm.read_market(path), market)
    regions, matches = (
        pd.read_csv(path / f"result_{name}.csv", index_col=0) for name in ("regions", "matches")
    )
    assert regions.loc["all", ["matches", "tax"]].tolist() == pytest.approx([0.7, outcome.taxes["z1"]])
    assert matches.to_numpy() == pytest.approx(outcome.matches.to_numpy(), rel=1e-14)
    with pytest.raises(rm.InputError, match="a table of the market beside it"):
        rm.write_outcome(outcome, path / "quotas.csv")


@pytest.mark.parametrize(
    ("names", "target", "message"),
    [
        (["../a"], "out", "table name"),
        (["a", "A"], "out", "differ only"),
        (["a", "b"], "out.csv", "one table"),
    ],
)
def test_tables_that_have_no_safe_place_are_refused(tmp_path, names, target, message):
    with pytest.raises(rm.InputError, match=message):
        rm.write_tables({name: pd.Series([1]) for name in names}, tmp_path / target)


def test_wages_are_written_with_their_means_by_region(tmp_path):
    frontier = rm.Frontier.flat_tax(0, [[4, 2, -np.inf, 3]], 0.4)
    outcome = rm.wage_equilibrium(frontier, [1], [1, 1, 1, 1], ["b", "b", "c", "a"])
    rm.write_outcome(outcome, tmp_path)
    for name in ("wages", "net_wages"):
        written = pd.read_csv(tmp_path / f"result_{name}.csv", index_col=0)
        np.testing.assert_allclose(written, getattr(outcome, name))
    wages, matches = outcome.wages.to_numpy()[0], outcome.matches.to_numpy()[0]
    means = pd.read_csv(tmp_path / "result_regions.csv")["mean_wage"]
    np.testing.assert_allclose(means, [np.average(wages[:2], weights=matches[:2]), np.nan, wages[3]])
    with pytest.warns(rm.RegmatchWarning, match="result_wages.csv"):
        rm.write_outcome(rm.wage_equilibrium(rm.Frontier.fixed_wages(1, 1), [1], [1]), tmp_path)


def test_waits_are_written(tmp_path):
    outcome = rm.money_burning([[1, 2]], 1, [5], [1, 2])
    rm.write_outcome(outcome, tmp_path / "all.xlsx")
    sheets = pd.read_excel(tmp_path / "all.xlsx", None, index_col=0, engine="openpyxl")
    np.testing.assert_allclose(sheets["result_applicant_waits"], outcome.applicant_waits)
    assert sheets["result_summary"]["value"]["cost_of_waiting"] == pytest.approx(outcome.welfare_loss())
    rm.write_outcome(outcome, tmp_path / "one.csv")
    table = pd.read_csv(tmp_path / "one.csv")
    np.testing.assert_allclose(
        table[["seats", "mean_applicant_wait"]].T, [[1, 2], outcome.applicant_waits.iloc[0]]
    )


def test_an_outcome_with_no_welfare_says_why(tmp_path):
    rm.write_outcome(rm.matching_equilibrium(rm.MatchingFunction.gravity(0), [1], [1]), tmp_path)
    summary = pd.read_csv(tmp_path / "result_summary.csv", index_col=0)["value"]
    assert "welfare_total" not in summary and "does not tell welfare" in summary["note"]
