"""The largest files that are read. A national market has about 80,000 pairs."""

from regmatch_lib.model._errors import InputError

MOST_BYTES = 500_000_000
MOST_PAIRS = 10_000_000
MOST_CELLS = 12_000_000  # a wide table of MOST_PAIRS, with room for its labels


def check_size(place: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"{place} is too large: it has {size:,} {unit} and the limit is {limit:,}. "
            "Merge similar types or programs, or build the tables in Python."
        )
