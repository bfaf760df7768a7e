"""The papers' examples, and synthetic data with known parameters."""

from regmatch_lib.datasets._examples import example_1, figure_2, table_1
from regmatch_lib.datasets._transfers import SimulatedYear, synthetic_stable_outcome, synthetic_transfers
from regmatch_lib.places import prefectures
from regmatch_lib.residency import beside_published, synthetic_jrmp

__all__ = [
    "SimulatedYear",
    "beside_published",
    "example_1",
    "figure_2",
    "prefectures",
    "synthetic_jrmp",
    "synthetic_stable_outcome",
    "synthetic_transfers",
    "table_1",
]
