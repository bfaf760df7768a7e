"""Reading and writing users' tables."""

from regmatch_lib._core import forwarded
from regmatch_lib.files._market import read_market, read_true_seats
from regmatch_lib.files._quotas import read_quotas
from regmatch_lib.files._rank_lists import read_rank_lists
from regmatch_lib.files._write import write_market, write_outcome, write_tables

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.files._cells import MOST_BYTES, MOST_PAIRS, check_size, readable
from regmatch_lib.files._layout import top_rows
from regmatch_lib.files._rank_lists import lists_in
from regmatch_lib.files._source import PathLike, Source, as_path, open_tables
from regmatch_lib.files._table import warn
from regmatch_lib.files._text import heading_key, means_none
from regmatch_lib.files._tidy import (
    FLAG_WORDS,
    Headings,
    Layout,
    Number,
    TidyFile,
    TidyTable,
    built,
    faults_placed,
    for_each,
    headings_by_table,
    read_tidy,
    require_mapped,
)
from regmatch_lib.files._write import draft_of

__all__ = [
    "read_market",
    "read_quotas",
    "read_rank_lists",
    "read_true_seats",
    "write_market",
    "write_outcome",
    "write_tables",
]

__getattr__, __dir__ = forwarded(globals(), residency=["read_residency_data"])
