import pickle

import pandas as pd
import pytest

from regmatch_lib._core.provenance import Provenance, provenance_of


@pytest.mark.parametrize("table", [pd.DataFrame({"loss": [1.0]}), pd.Series([1.0], name="loss")])
def test_a_pickled_table_needs_only_pandas_and_keeps_its_caveats(table):
    caveats = Provenance(True, ("A pseudo-count was added.",))
    saved = pickle.dumps(caveats.mark(table))
    opened = pickle.loads(saved)
    assert b"regmatch" not in saved
    assert opened.equals(table) and provenance_of(opened) == caveats
