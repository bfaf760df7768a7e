from pathlib import Path

import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib.residency import _read
from tests.residency.residency_example import small_tables

SAMPLE = Path(__file__).parents[2] / "data/synthetic_residency"


def saved(folder, tables, **options):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, **options)
    return folder


def assert_same(found, expected):
    assert found.synthetic == expected.synthetic
    for name in ("schools", "hospitals", "matches"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), check_like=True)


def test_the_sample_is_marked_synthetic():
    data = rm.read_residency_data(SAMPLE)
    assert data.synthetic and data.years == (2018, 2019) and data.truth is None
    assert data.year(2019).matches.shape == (78, 256)


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ","}, {"encoding": "cp932"}, {"na_rep": "NA"}]
)
def test_files_give_what_the_frames_give(tmp_path, options):
    data = rm.read_residency_data(saved(tmp_path, small_tables(), **options))
    assert_same(data, rm.ResidencyData(**small_tables()))


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_written_tables_come_back_the_same_and_still_synthetic(tmp_path, name):
    data = rm.ResidencyData(**small_tables(), synthetic=True)
    rm.write_tables(
        {"schools": data.schools, "hospitals": data.hospitals, "matches": data.matches}, tmp_path / name
    )
    assert_same(rm.read_residency_data(tmp_path / name), data)


def test_mapped_headings_win_over_our_own_and_codes_keep_their_zeros(tmp_path):
    tables = small_tables()
    for name in ("hospitals", "matches"):
        tables[name] = tables[name].replace({"City": "030001"})
    expected = rm.ResidencyData(**tables)
    tables["hospitals"] = tables["hospitals"].rename(columns={"seats": "定員", "hospital": "Hospital ID"})
    tables["hospitals"]["seats"] = 99
    columns = {"seats": "定員", "hospital": "Hospital ID"}
    assert_same(rm.read_residency_data(saved(tmp_path, tables), columns=columns), expected)
    with pytest.raises(rm.InputError, match="maps 'salary' to 'pay', but there is no such column"):
        rm.read_residency_data(tmp_path, columns=columns | {"salary": "pay"})


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("hospitals", "seats", "many", r"hospitals.csv, row 3: seats is 'many'"),
        (
            "hospitals",
            "latitude",
            139,
            r"hospitals.csv, row 3: for the hospital 'East' in 2018, latitude is 139",
        ),
        ("hospitals", "prefecture", "Totori", r"row 3: .*prefecture .* Did you mean 'Tottori'"),
        ("hospitals", "affiliation", "a", r"row 3: .*the affiliation 'a' .* Did you mean 'A'"),
        ("hospitals", "hospital", "City", r"row 3: .* duplicate of row 2"),
        ("schools", "public", "maybe", r"schools.csv, row 3: .*public is 'maybe'"),
        ("matches", "hospital", "Cty", r"matches.csv, row 3: .*the hospital 'Cty' .* Did you mean 'City'"),
        ("matches", "matches", 3, r"'City' has 9 matches in 2018 but only 8 seats"),
    ],
)
def test_a_fault_is_placed(tmp_path, table, column, value, message):
    tables = small_tables()
    tables[table] = tables[table].astype(object)
    tables[table].loc[1, column] = value
    with pytest.raises(rm.InputError, match=message):
        rm.read_residency_data(saved(tmp_path, tables))


def test_a_missing_column_points_to_the_mapping(tmp_path):
    (tmp_path / "schools.csv").write_text("university,year\na,2019\n")
    with pytest.raises(rm.InputError, match=r"no column 'school'.*headings, as in columns="):
        rm.read_residency_data(tmp_path)


def test_too_many_pairs_are_refused(monkeypatch):
    monkeypatch.setattr(_read, "MOST_PAIRS", 1000)
    with pytest.raises(rm.InputError, match=f"{78 * 257:,} pairs and the limit is 1,000"):
        rm.read_residency_data(SAMPLE)


def test_a_missing_table_is_named(tmp_path):
    tables = small_tables()
    del tables["matches"]
    with pytest.raises(rm.InputError, match=r"no file named matches\.csv"):
        rm.read_residency_data(saved(tmp_path, tables))
