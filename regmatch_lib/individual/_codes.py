"""Number and sort millions of listed names, with few trips outside the processor's cache."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import chain
from operator import itemgetter

import numpy as np
import pandas as pd

from regmatch_lib.model._inputs import Array

_BATCH = 1024


def plain_codes(rows: list, places: dict[Hashable, int]) -> Array | None:
    """The place of each listed name, or None unless the rows hold only known names and no ties."""
    if not set(map(type, rows)) <= {list, tuple}:
        return None
    # Lists mostly hold the very objects that are the keys, and finding those by address reads none of them.
    known = pd.Index(_addresses(list(places)))
    if (known.get_indexer(_addresses(next(_batches(rows)))) >= 0).all():
        codes = known.get_indexer(np.concatenate(list(map(_addresses, _batches(rows)))))
        if (codes >= 0).all():
            return codes.astype(np.int64, copy=False)
    try:
        # One call for all the look-ups lets their waits for memory overlap.
        return np.array(itemgetter(*chain.from_iterable(rows))(places), np.int64, ndmin=1)
    except (KeyError, TypeError):
        return None


def _batches(rows: list) -> Iterator[list]:
    batch: list = []
    for row in rows:
        batch += row
        if len(batch) >= _BATCH:
            yield batch
            batch = []
    yield batch


def _addresses(names: Sequence) -> Array:
    """The `id` of each, which is what an object array holds."""
    return np.frombuffer(np.fromiter(names, object, len(names)).tobytes(), np.intp)


def sorted_with_order(codes: Array) -> tuple[Array, Array]:
    """Codes of 0 or more in rising order, and the position that each came from."""
    bits = len(codes).bit_length()
    if int(codes.max(initial=0)).bit_length() + bits > 63:
        order = np.argsort(codes, kind="stable")
        return codes[order], order
    # Sorting each code together with its position is several times faster than argsort.
    packed = np.sort(codes << bits | np.arange(len(codes)))
    return packed >> bits, packed & (1 << bits) - 1


def places_in_group(group: Array, value: Array) -> Array:
    """How many in the same group come before each, by rising value (0 or more) and then by position."""
    _, order = sorted_with_order(group * (value.max(initial=0) + 1) + value)
    sizes = np.bincount(group)
    places = np.empty(len(group), np.int64)
    places[order] = np.arange(len(group)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return places
