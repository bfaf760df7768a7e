"""Check that caveats reach a result and all its parts, and change nothing else."""

import inspect

import pandas as pd

import regmatch_lib as rm
from regmatch_lib._core.provenance import SYNTHETIC, Provenance, provenance_of
from regmatch_lib._core.summary import Result
from regmatch_lib.model import with_provenance

NOTE = "A pseudo-count was added."


def flagged(market):
    """The same market, as if it were synthetic and had needed a pseudo-count."""
    return with_provenance(market, Provenance(True, (NOTE,)))


def assert_carried(result, plain, notes=(NOTE,)):
    """`result` is from synthetic data with these notes, and `plain` the same from real data with none."""
    assert "synthetic" in repr(result) and all(note in repr(result) for note in notes)
    assert "synthetic" not in repr(plain)
    _assert_parts(result, plain, notes, type(result).__name__)


def _assert_parts(result, plain, notes, place):
    if isinstance(result, Result | pd.DataFrame | pd.Series):
        found = provenance_of(result)
        assert found.synthetic and set(notes) <= set(found.notes), f"{place} drops a caveat"
        assert not provenance_of(plain).synthetic, place
    if isinstance(result, pd.DataFrame | pd.Series):
        assert result.equals(plain), place
        assert [axis.names for axis in result.axes] == [axis.names for axis in plain.axes], place
        assert isinstance(result, pd.DataFrame) or result.name in (plain.name, f"{plain.name} ({SYNTHETIC})")
    elif isinstance(result, dict):
        for key in result:
            _assert_parts(result[key], plain[key], notes, f"{place}[{key!r}]")
    elif isinstance(result, Result):
        for name in (name for name in dir(result) if not name.startswith("_") and name != "truth"):
            try:
                part = getattr(result, name)
            except rm.InputError:  # such as the wages of a frontier that has none
                continue
            if not inspect.ismethod(part):
                _assert_parts(part, getattr(plain, name), notes, f"{place}.{name}")
