"""The papers' examples, and synthetic data with known parameters."""

from regmatch_lib.datasets._examples import example_1, table_1
from regmatch_lib.datasets._figure_2 import figure_2
from regmatch_lib.datasets._jrmp import synthetic_jrmp
from regmatch_lib.datasets._jrmp_published import beside_published
from regmatch_lib.datasets._transfers import synthetic_transfers
from regmatch_lib.estimation._prefectures import prefectures

__all__ = [
    "beside_published",
    "example_1",
    "figure_2",
    "prefectures",
    "synthetic_jrmp",
    "synthetic_transfers",
    "table_1",
]
