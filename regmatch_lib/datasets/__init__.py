"""The papers' examples, and synthetic data with known parameters."""

from regmatch_lib.datasets._examples import example_1, figure_2, synthetic_transfers, table_1
from regmatch_lib.residency import beside_published, prefectures, synthetic_jrmp

__all__ = [
    "beside_published",
    "example_1",
    "figure_2",
    "prefectures",
    "synthetic_jrmp",
    "synthetic_transfers",
    "table_1",
]
