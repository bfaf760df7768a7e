"""Equilibria over a grid of taxes on two regions."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.aggregate._equilibrium import equilibrium, optimal_taxes
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import as_vector, quoted
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._quotas import Quotas
from regmatch_lib.model._summary import Summarised, Summary


@dataclass(frozen=True, repr=False, eq=False)
class TaxPlane(Summarised):
    """Tables with the first region's tax down and the second's across.

    `room` is the distance to the nearest floor or cap as a share of all applicants, negative where
    one is missed. `optimum` is the outcome of the optimal taxes.
    """

    welfare: pd.DataFrame
    revenue: pd.DataFrame
    room: pd.DataFrame
    optimum: Outcome

    def _summary(self) -> Summary:
        regions = f"{quoted(self.room.index.name)} and {quoted(self.room.columns.name)}"
        met = int((self.room >= 0).sum(axis=None))
        return Summary(f"{self.room.size:,} pairs of taxes on {regions}, of which {met:,} meet the quotas")


def tax_plane(market: Market, quotas: Quotas, grid: Mapping[Hashable, Any]) -> TaxPlane:
    """Welfare, revenue and room within the quotas at every pair of taxes in `grid`.

    grid: {region: taxes to try} for two regions. Any other region keeps its optimal tax.
    """
    if not isinstance(grid, Mapping) or len(grid) != 2:
        raise InputError("grid must give the taxes to try in two regions, as {region: [taxes], ...}.")
    optimum = optimal_taxes(market, quotas)
    bounds, others = optimum._bounds, optimum.taxes.to_dict()
    levels = [
        pd.Index(
            as_vector(f"grid[{quoted(region)}]", taxes, pd.RangeIndex(np.size(taxes)), "position"),
            name=region,
        )
        for region, taxes in grid.items()
    ]
    floors = np.where(bounds.floors > 0, bounds.floors, -np.inf)
    applicants = market.applicants.sum() or 1.0
    rows = []
    for pair in product(*levels):
        outcome = equilibrium(market, others | dict(zip(grid, pair)))
        counts = bounds.counts(market._arrays, outcome._solution.matches)
        room = np.minimum(counts - floors, bounds.caps - counts).min(initial=applicants) / applicants
        rows.append((outcome.welfare.total, outcome.welfare.revenue, room))
    tables = np.transpose(rows).reshape(3, len(levels[0]), len(levels[1]))
    welfare, revenue, rooms = (pd.DataFrame(table, *levels) for table in tables)
    return TaxPlane(welfare, revenue, rooms, optimum)
