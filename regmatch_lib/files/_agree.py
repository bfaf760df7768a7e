"""Check that the labels of one table are those of another."""

from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from regmatch_lib.files._labels import heading_key
from regmatch_lib.files._table import Table
from regmatch_lib.model._inputs import Array, listed


def positions(table: Table, column: str, known: Sequence[str], home: str) -> Array:
    """Where each label of `column` stands among `known`, the labels of the table named `home`."""
    return places_of(table, column, table.labels(column), known, home)


def places_of(table: Table, kind: str, labels: Sequence[str], known: Sequence[str], home: str) -> Array:
    """As `positions`, for `labels` that come one to a row of `table`."""
    places = {label: place for place, label in enumerate(known)}
    if strangers := [label for label in labels if label not in places]:
        raise table.error(labels.index(strangers[0]), disagreement(kind, strangers, known, home))
    return np.array([places[label] for label in labels], dtype=np.intp)


def disagreement(kind: str, strangers: Sequence[str], known: Sequence[str], home: str) -> str:
    first, *others = dict.fromkeys(strangers)
    more = f" Also unknown: {listed(others)}." if others else ""
    return f"the {kind} {first!r} is not in the {home} table. {_hint(first, known)}{more}"


def _hint(label: str, known: Sequence[str]) -> str:
    for name in known:
        if label.isdigit() and name.isdigit() and label.lstrip("0") == name.lstrip("0"):
            return f"Did you mean {name!r}? A spreadsheet drops leading zeros unless the column is text."
    by_key = {heading_key(name): name for name in known}
    if nearest := get_close_matches(heading_key(label), by_key, n=1, cutoff=0.5):
        return f"Did you mean {by_key[nearest[0]]!r}?"
    return f"Add it there, or use {listed(known)}."
