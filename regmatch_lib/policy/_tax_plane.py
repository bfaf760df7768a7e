"""Equilibria over a grid of taxes on two regions."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.aggregate._equilibrium import equilibrium, optimal_taxes
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import as_vector, positions, quoted
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._quotas import Quotas
from regmatch_lib.model._summary import Summarised, Summary, titled


@dataclass(frozen=True, repr=False, eq=False)
class TaxPlane(Summarised):
    """Welfare, revenue and room within the quotas over a grid of taxes on two regions.

    Each table has the first region's tax down and the second's across, in rising order.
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
        title = f"{self.room.size:,} pairs of taxes on {regions}, of which {met:,} meet the quotas"
        return Summary(titled(title, self.optimum.market.synthetic))


def tax_plane(market: Market, quotas: Quotas, grid: Mapping[Hashable, Any]) -> TaxPlane:
    """Welfare, revenue and room within the quotas at every pair of taxes in `grid`.

    grid: {region: taxes to try} for two regions. Every other tax keeps its optimal level.
    """
    if not isinstance(grid, Mapping) or len(grid) != 2:
        raise InputError("grid must give the taxes to try in two regions, as {region: [taxes], ...}.")
    optimum = optimal_taxes(market, quotas)
    bounds, taxes = optimum._bounds, optimum.taxes.to_numpy(copy=True)
    places = positions("grid", "region", grid, market.region_names)
    levels = [_levels(region, tried) for region, tried in grid.items()]
    on_some_types = bounds.taxes(np.where(bounds.types.all(axis=1), 0.0, optimum._solution.multipliers))
    floors = np.where(bounds.floors > 0, bounds.floors, -np.inf)
    applicants = market.applicants.sum() or 1.0
    rows = []
    for pair in product(*levels):
        taxes[places] = pair
        outcome = equilibrium(market, taxes + on_some_types if on_some_types.any() else taxes)
        counts = bounds.counts(market._arrays, outcome._solution.matches)
        room = np.minimum(counts - floors, bounds.caps - counts).min(initial=applicants) / applicants
        rows.append((outcome.welfare.total, outcome.welfare.revenue, room))
    tables = np.transpose(rows).reshape(3, len(levels[0]), len(levels[1]))
    welfare, revenue, rooms = (pd.DataFrame(table, *levels) for table in tables)
    return TaxPlane(welfare, revenue, rooms, optimum)


def _levels(region: Hashable, taxes: Any) -> pd.Index:
    taxes = np.atleast_1d(taxes)
    checked = as_vector(f"grid[{quoted(region)}]", taxes, pd.RangeIndex(len(taxes)), "position")
    return pd.Index(np.unique(checked), name=region)
