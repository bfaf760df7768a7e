"""One checker and reader for tables of observations, and the grades of stored notes."""

import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib._core.provenance import Note, Provenance
from regmatch_lib.files import Layout, Number, faults_placed, open_tables, read_tidy
from regmatch_lib.model import with_provenance

CLINICS = Layout(
    "clinics",
    ("clinic", "year"),
    ("clinic", "beds"),
    ("pay",),
    numbers=dict.fromkeys(("beds", "pay"), Number(lambda value: value > 0, "above zero")),
    may_be_empty=("pay",),
)


def checked(frame):
    table = CLINICS.typed(CLINICS.selected(CLINICS.frame(frame, "read"))[0])
    CLINICS.require_distinct(table)
    return table


def from_file(folder, frame):
    (folder / "clinics.csv").write_text("A title\n" + frame.to_csv(index=False), encoding="utf-8")
    source = open_tables(folder)
    file = read_tidy(source, CLINICS, {})
    with faults_placed(source, {"clinics": file}):
        return checked(file.frame)


@pytest.mark.parametrize("none", ["", "-", "NA", "#N/A", ".", "..", "none", "なし"])
def test_none_means_the_same_in_a_frame_and_in_a_file(tmp_path, none):
    frame = pd.DataFrame({"clinic": ["a", "b"], "year": "H30", "beds": [3, 4], "pay": ["2", none]})
    for table in (checked(frame), from_file(tmp_path, frame)):
        assert table["pay"].fillna(-1).tolist() == [2, -1] and table["year"].tolist() == [2018, 2018]


def test_a_duplicate_names_both_rows_as_each_route_counts_them(tmp_path):
    frame = pd.DataFrame({"clinic": ["a", "b", "c", "b"], "beds": [3, 4, 9, 5]})
    with pytest.raises(rm.InputError, match=r"^clinics, row 4: for the clinic 'b', .* duplicate of row 2\."):
        checked(frame)
    with pytest.raises(
        rm.InputError, match=r"clinics\.csv, row 6: for the clinic 'b', .* duplicate of row 4\."
    ):
        from_file(tmp_path, frame)


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_stored_notes_keep_their_grade_and_words(tmp_path, name):
    notes = (
        Note("x_y is low.", "Set z=1.", serious=True, words="It is low."),
        Note("Mild.", serious=False),
        "Mine",
    )
    rm.write_market(with_provenance(rm.datasets.table_1()[0], Provenance(notes=notes)), tmp_path / name)
    assert [(note, note.serious, note.words) for note in rm.read_market(tmp_path / name).notes] == [
        ("x_y is low. Set z=1.", True, "It is low."),
        ("Mild.", False, "Mild."),
        ("Mine", True, "Mine"),
    ]
