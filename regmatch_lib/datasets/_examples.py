"""The small markets of Matsushita and others, "Regulating Matching Markets with Constraints"."""

from collections.abc import Sequence

import pandas as pd

from regmatch_lib.model._market import Market
from regmatch_lib.model._quotas import Quotas


def example_1() -> tuple[Market, Quotas]:
    """Example 1: two applicant types and three programs in two regions, each with a floor and a cap."""
    quotas = Quotas(floors={"z1": 0.1, "z2": 0.05}, caps={"z1": 0.5, "z2": 0.4})
    return _two_by_three([[2, 1.5, 1], [1.5, 2, 1]], [0.3, 0.3, 0.4]), quotas


def table_1() -> tuple[Market, Quotas]:
    """Table 1: an urban region z1, a rural region z2, and the floor on z2."""
    return _two_by_three([[3, 2, 1], [1, 6, 0]], [0.4, 0.4, 0.2]), Quotas(floors={"z2": 0.18})


def _two_by_three(surplus: Sequence[Sequence[float]], seats: Sequence[float]) -> Market:
    table = pd.DataFrame(surplus, ["x1", "x2"], ["y1", "y2", "y3"])
    return Market(table, [0.5, 0.5], seats, ["z1", "z1", "z2"])
