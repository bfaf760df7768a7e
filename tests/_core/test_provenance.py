import pickle

import pandas as pd
import pytest

from regmatch_lib._core.provenance import Note, Provenance, provenance_of


@pytest.mark.parametrize("table", [pd.DataFrame({"loss": [1.0]}), pd.Series([1.0], name="loss")])
def test_a_pickled_table_needs_only_pandas_and_keeps_its_caveats(table):
    caveats = Provenance(True, ("A pseudo-count was added.",))
    saved = pickle.dumps(caveats.mark(table))
    opened = pickle.loads(saved)
    assert b"regmatch" not in saved
    assert opened.equals(table) and provenance_of(opened) == caveats


def test_a_note_keeps_its_grade_through_tables_copies_and_a_pickled_result():
    note = Note("Seats are assumed.", "Set true_seats.", serious=False, words="We assume the seats.")
    caveats = Provenance(notes=(note,))
    table = caveats.mark(pd.DataFrame({"loss": [1.0, 2.0]})).head(1).copy()
    for found in (provenance_of(table), pickle.loads(pickle.dumps(caveats))):
        assert [(one, one.serious, one.words) for one in found.notes] == [
            ("Seats are assumed. Set true_seats.", False, "We assume the seats.")
        ]


def test_a_users_own_note_is_a_warning_word_for_word():
    table, own = pd.Series([1.0]), "The rural regions are under-reported by half. Set true_seats=2."
    table.attrs["notes"] = [own]
    assert [(one.serious, one.words) for one in provenance_of(table).notes] == [(True, own)]
