"""Reading and writing users' tables."""

from regmatch_lib.files._read_market import read_market, read_true_seats
from regmatch_lib.files._read_quotas import read_quotas
from regmatch_lib.files._read_rank_lists import read_rank_lists
from regmatch_lib.files._read_residency import read_residency_data
from regmatch_lib.files._write_market import write_market
from regmatch_lib.files._write_results import write_outcome, write_tables

__all__ = [
    "read_market",
    "read_quotas",
    "read_rank_lists",
    "read_residency_data",
    "read_true_seats",
    "write_market",
    "write_outcome",
    "write_tables",
]
