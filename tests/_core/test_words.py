import pickle

import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib._core.provenance import Provenance
from regmatch_lib._core.summary import Summary
from regmatch_lib._core.words import PLAIN_POLICIES, cell, policy_name


@pytest.fixture(scope="module")
def table():
    market, quotas = rm.datasets.table_1()
    return rm.compare({"AC": rm.reduced_seats(market, quotas, "z1"), "my_own": rm.equilibrium(market)})


def test_a_table_shows_words_and_keeps_its_keys_and_values(table):
    page = table._repr_html_()
    assert ">match rate<" in page and ">54.0%<" in page and ">Seat cuts<" in page and ">my_own<" in page
    assert ">match_rate<" not in page and "units of surplus" in page
    assert table.loc["AC", "match_rate"] == pytest.approx(0.5402, abs=1e-4)
    assert table.to_csv().startswith("policy,match_rate,applicant_welfare")


def test_a_reader_can_find_the_key(table):
    assert 'title="In code: &#x27;regions_subsidised&#x27;">regions subsidised<' in table._repr_html_()
    assert "In code, Seat cuts is 'AC'." in repr(table)


def test_it_is_a_plain_table_to_pandas(table):
    plain = pd.DataFrame(table)
    assert type(plain) is pd.DataFrame and "match_rate" in repr(plain)
    pd.testing.assert_frame_equal(plain, table)
    pd.testing.assert_frame_equal(table, plain)
    pd.testing.assert_series_equal(plain["loss"], table["loss"])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), plain)
    pd.testing.assert_frame_equal(pd.concat([plain, table]), pd.concat([table, plain]))
    assert table.attrs == {}


def test_a_users_arithmetic_is_not_shown_in_the_old_units(table):
    scaled = repr(100 * table[["match_rate", "loss"]])
    assert "54.02" in scaled and "%" not in scaled and "units of surplus" not in scaled


def test_the_users_own_precision_is_kept(table):
    with pd.option_context("display.precision", 9):
        assert f"{table.loc['AC', 'loss']:.8f}" in repr(Provenance().mark(table[["loss"]]))


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(["north_east", "AC"], name="region"),
        pd.Index(["AC", "Reduced seats"], name="policy"),
        pd.Index(["a_b", "a b"]),
        pd.Index([1.00000001, 1.00000002]),
        pd.Index([1e-7, 1.0]),
    ],
)
def test_users_labels_and_those_that_would_look_alike_stay(labels):
    plain = pd.DataFrame({"n": [1, 2]}, labels)
    assert plain.to_string() in Summary("", [plain]).text()


@pytest.mark.parametrize("cut", [lambda t: t.T, lambda t: t.iloc[:0], lambda t: t[[]], lambda t: t.head(1)])
def test_a_derived_table_prints_as_plain_pandas(table, cut):
    for derived in (cut(table), cut(table.round(6).assign(my_value=[1234.56, 1234.99]))):
        plain = pd.DataFrame(derived)
        assert (repr(derived), derived._repr_html_()) == (repr(plain), plain._repr_html_())


@pytest.mark.parametrize("label", ["my_value", "loss"])
def test_so_does_one_that_is_changed_in_place_and_it_keeps_its_caveats(table, label):
    mine = Provenance(True).mark(table.copy())
    mine[label] = [1234.56, 1234.99]
    assert repr(mine) == f"{pd.DataFrame(mine)!r}\nFrom synthetic data."


def test_a_missing_label_can_be_shown(table):
    pivot = table.assign(kind=pd.array(["a", pd.NA], "string")).pivot(columns="kind", values="loss")
    assert "<NA>" in repr(pivot) and "<NA>" in repr(Provenance().mark(pivot))


def test_a_synthetic_series_is_plain_to_pandas_and_its_file_says_synthetic():
    data = rm.datasets.synthetic_jrmp("class", sampling=False)
    rates, fit = rm.fill_rates(data), rm.estimate_preferences(data)
    for ours in (rates, fit.rows, fit.equal_salary_test):
        pd.testing.assert_series_equal(ours, pd.Series(ours))
        pd.testing.assert_series_equal(pd.Series(ours), ours)
        assert "(synthetic data)" in ours.sort_values().to_frame().to_csv()
    assert rates.to_csv().splitlines()[0] == "prefecture,fill rate (synthetic data)"
    assert repr(1e6 * rates).startswith(repr(pd.Series(1e6 * rates)))


def test_p_values_have_three_places():
    shown = repr(Provenance().mark(pd.DataFrame({"p_value": [1e-9, 0.04321, np.nan]}))).split()
    assert shown == ["p-value", "0", "<0.001", "1", "0.043", "2"]


def test_descriptive_and_estimated_tables_are_in_words():
    data = rm.datasets.synthetic_jrmp("class", sampling=False)
    beside = rm.datasets.beside_published(data, 1)
    assert "78.0" not in repr(beside) and "From synthetic" not in repr(beside) and beside.attrs["synthetic"]
    patterns = rm.matching_patterns(data)
    row = patterns.table.loc["vacancy rate", "urban_hospital"]
    assert f"{row.estimate:.3f} ± {1.96 * row.std_error:.3f}" in repr(patterns) and "*" not in repr(patterns)
    fit = rm.estimate_preferences(data)
    line = next(line for line in repr(fit).splitlines() if "log distance" in line)
    assert line.split()[-2] == f"{1000 * fit.in_yen.loc[('applicants', 'log_distance'), 'estimate']:.0f}"


def test_digits():
    values = 78.0, 273.7082729, 999.97, 12345.6, 8.718e-5, -0.0, 2.345e-12
    assert list(map(cell, values)) == ["78", "273.7", "1,000", "12,346", "0.000087", "0", "2.3e-12"]


def test_tables_and_plots_give_a_policy_one_name():
    names = ["Seat cuts", "Seat cuts", "No caps", "Subsidies", "Flexible DA", "Within a budget"]
    assert [
        PLAIN_POLICIES[key] for key in ("AC", "Reduced seats", "NC", "OS", "FDA", "Budget balanced")
    ] == names
    assert [policy_name(key) for key in ("cr-ae", "optimal_subsidy", "mine")] == [
        "Seat cuts",
        "Subsidies",
        "mine",
    ]


def test_a_summary_has_the_plain_name_and_a_file_the_stored_one(tmp_path):
    outcome = rm.reduced_seats(*rm.datasets.table_1(), "z1")
    assert repr(outcome).startswith("Seat cuts") and "esidual" not in repr(outcome)
    rm.write_outcome(outcome, tmp_path / "cut")
    assert any("Reduced seats" in file.read_text("utf-8") for file in (tmp_path / "cut").iterdir())
