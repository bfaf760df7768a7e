"""The readers of other subjects get printed tables and every format from the shared reader."""

import pandas as pd
import pytest

import regmatch_lib as rm
from tests.files.conftest import DATA
from tests.files.test_formats import save

pytestmark = pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")


def dressed(frame, key, place, counts, total):
    """With each year's total above and a subtotal, ditto marks, a count split by sex, and a note."""
    parts = []
    for year, rows in frame.groupby("year"):
        sums = [
            pd.DataFrame([{key: name, "year": year, **summed[counts].sum()}])
            for name, summed in ((total, rows), ("Nord", rows[:3]))
        ]
        rows = rows.assign(**{place: rows[place].mask(rows[place] == rows[place].shift(), "〃")})
        parts += [sums[0], rows[:3], sums[1], rows[3:]]
    table = pd.concat(parts)[frame.columns]
    both = table.pop(counts[0])
    table = table.assign(m=both // 3, f=both - both // 3, both=both)
    header = [*table.columns[:-3], counts[0], "", ""], [*[""] * (table.shape[1] - 3), "남", "여", "남녀"]
    return (
        "".join(",".join(line) + "\n" for line in header)
        + table.to_csv(header=False, index=False)
        + "자료: 보건복지부\n"
    )


def residency(path):
    data = rm.read_residency_data(path)
    return data.schools, data.hospitals, data.matches


@pytest.fixture(scope="module")
def clean():
    return residency(DATA / "synthetic_residency")


@pytest.mark.parametrize("total", ["全　国", "Bundesgebiet"])
def test_printed_residency_tables(folder, clean, total):
    schools, hospitals, matches = (
        pd.read_csv(DATA / "synthetic_residency" / f"{name}.csv")
        for name in ("schools", "hospitals", "matches")
    )
    totals = matches.groupby(["hospital", "year"], as_index=False)["matches"].sum().assign(school=total)
    path = folder(
        "synthetic_residency",
        schools=dressed(schools, "school", "prefecture", ["students"], total),
        hospitals=dressed(hospitals, "hospital", "prefecture", ["seats", "true_seats"], total),
        matches=pd.concat([matches, totals]).to_csv(index=False),
    )
    for found, wanted in zip(residency(path), clean):
        pd.testing.assert_frame_equal(found, wanted)


@pytest.mark.parametrize("suffixes", [(".ods", ".xls", ".dta"), (".dta", ".parquet", ".parquet")])
def test_residency_tables_in_other_formats(tmp_path, clean, suffixes):
    for name, suffix in zip(("schools", "hospitals", "matches"), suffixes):
        save(pd.read_csv(DATA / "synthetic_residency" / f"{name}.csv"), tmp_path / f"{name}{suffix}")
    for found, wanted in zip(residency(tmp_path), clean):
        pd.testing.assert_frame_equal(found, wanted)


@pytest.mark.parametrize("total", ["総数", "Bundesgebiet"])
def test_printed_published_counts(folder, total):
    programs, applicants = (
        pd.read_csv(DATA / "synthetic_published" / f"{name}.csv") for name in ("programs", "applicants")
    )
    counts = ["seats", "first_choices", "listed", "matches"]
    path = folder(
        "synthetic_published", programs=dressed(programs, "program", "region", counts, total), applicants=None
    )
    whole = pd.DataFrame({"type": [total], "region": [total], "applicants": [applicants["applicants"].sum()]})
    save(pd.concat([whole, applicants]), path / "applicants.xls")
    found, wanted = rm.read_published_counts(path), rm.read_published_counts(DATA / "synthetic_published")
    pd.testing.assert_frame_equal(found.programs, wanted.programs)
    pd.testing.assert_frame_equal(found.applicants, wanted.applicants)
