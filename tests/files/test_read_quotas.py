import pandas as pd
import pytest

import regmatch_lib as rm

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("table", "quotas"),
    [
        ("region,floor,cap\nz1,,0\nz2,0.1\n", rm.Quotas({"z2": 0.1}, {"z1": 0})),
        ("Region;Max;Lower bound\nz1;0,5;\nz2;-;0,1\n", rm.Quotas({"z2": 0.1}, {"z1": 0.5})),
        ("region,cap\nz1,0.5\n", rm.Quotas(caps={"z1": 0.5})),
        ("region,floor,cap\n", rm.Quotas()),
        (
            "region,floor,cap,group_regions,only_types\nall,,0.7,z1|z2,\nz2,0.1,,,x1 | x2\n",
            rm.Quotas({"z2": 0.1}, {"all": 0.7}, {"all": ["z1", "z2"]}, {"z2": ["x1", "x2"]}),
        ),
    ],
)
def test_quotas_read_from_a_folder_or_a_single_table(folder, tmp_path, table, quotas):
    assert rm.read_quotas(folder(quotas=table)) == quotas
    (tmp_path / "proposal B.txt").write_text(table)
    assert rm.read_quotas(tmp_path / "proposal B.txt") == quotas


def test_a_workbook_for_one_table_may_have_notes_but_not_two_candidates(folder):
    path, table = folder(quotas=None), pd.DataFrame({"region": ["z1"], "cap": [0.5]})
    notes = pd.Series(["Caps by region"])
    rm.write_tables({"Read me": notes, "Sheet1": table}, path / "quotas.xlsx")
    assert rm.read_quotas(path) == rm.read_quotas(path / "quotas.xlsx") == rm.Quotas(caps={"z1": 0.5})
    rm.write_tables({"Read me": table, "Sheet1": table}, path / "quotas.xlsx")
    with pytest.raises(rm.InputError, match="no sheet named quotas"):
        rm.read_quotas(path)


def test_only_a_market_may_lack_quotas(folder):
    assert rm.read_quotas(folder(quotas=None)) == rm.Quotas()
    with pytest.raises(rm.InputError, match=r"no file named quotas\.csv"):
        rm.read_quotas(folder(quotas=None, programs=None))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "region,floor,cap\nZ1,1,\n",
            "row 2: the region 'Z1' is not in the programs table. Did you mean 'z1'",
        ),
        ("region,floor,cap\nz1,1,\nz1,,2\n", "row 3: region 'z1' is a duplicate of row 2"),
        ("region,floor,cap\nz1,2,1\n", "row 2: the floor of 2 is above the cap of 1"),
        ("region,floor,cap\nz1,#N/A,1\n", "row 2: floor is '#N/A'"),
        ("region,floor,cap\nz1,inf,\n", "row 2: floor is inf"),
        ("region,quota\nz1,1\n", "neither a floor nor a cap column"),
        ('region,cap,group_regions\nall,1,"z1, z2"\n', r"row 2: .*Put \| between names"),
        ("region,cap,only_types\nz1,1,x3\n", "row 2: the type 'x3' is not in the applicants table"),
        ("region,cap,only_types\nz1,,x1\n", "row 2: only_types is filled in"),
    ],
)
def test_faults_in_quotas_are_named(folder, table, message):
    with pytest.raises(rm.InputError, match=r"quotas\.csv.*" + message):
        rm.read_quotas(folder(quotas=table))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"quotas": None, "quota": "region,cap\nz1,1\n"}, "'quota.csv' is one"),
        ({"quotas": "region,floor,limit\nz1,0.1,0.5\n"}, "no cap column. If 'limit'"),
        ({"quotas": "region,floor,cap\nz1,,NaN\n"}, "row 2: cap is 'NaN', which was read as no bound"),
        ({"quotas": "region,floor,cap\nTotal,,0.5\n"}, "row 2: skipped a total"),
    ],
)
def test_a_bound_is_never_dropped_in_silence(folder, tables, message):
    with pytest.warns(rm.RegmatchWarning, match=message):
        assert not rm.read_quotas(folder(**tables)).caps
