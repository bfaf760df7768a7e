"""One year of published counts as arrays, and the question that both models are asked of it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.provenance import Provenance
from regmatch_lib.comparison import PolicyComparison, compare_policies
from regmatch_lib.estimation import calibrate_market
from regmatch_lib.model import Market
from regmatch_lib.published._tables import whole_shares
from regmatch_lib.residency import distance_table

# For places known only by region: within one, and between two whose positions are unknown too.
_NEAR_KM, _FAR_KM = 20.0, 200.0
# With fewer, the spread of the programs' appeal is too uncertain to stand in for a pseudo-count.
_ENOUGH_PARTLY_FILLED = 20
_UNTESTED = "The model is calibrated to published counts, which can test neither its fit nor its welfare."


@dataclass(frozen=True, eq=False)
class Year:
    """One year's tables, without the columns that it lacks. N types, M programs and Z regions."""

    label: Hashable
    programs: pd.DataFrame
    types: pd.DataFrame
    people: Array  # N whole numbers
    regions: pd.Index
    japan: bool
    provenance: Provenance
    _markets: dict[Any, Market] = field(default_factory=dict)

    @property
    def seats(self) -> Array:
        return self.programs["seats"].to_numpy()

    @cached_property
    def region(self) -> Array:
        """M codes below Z."""
        return self.regions.get_indexer(self.programs["region"])

    @cached_property
    def home(self) -> Array:
        """N codes below Z, or −1 for a type from a region with no program."""
        return self.regions.get_indexer(self.types["region"])

    @cached_property
    def kilometres(self) -> Array:
        """N × M."""
        if "rough" not in self.programs:
            return np.where(self.home[:, None] == self.region, _NEAR_KM, _FAR_KM)
        try:
            km = distance_table(self.types, self.programs).to_numpy()
        except InputError as error:
            message = str(error).replace("In origins", "In applicants")
            raise InputError(message.replace("In destinations", "In programs")) from None
        rough = self.types["rough"].to_numpy()[:, None] | self.programs["rough"].to_numpy()
        return np.maximum(km, _NEAR_KM * rough)

    def by_region(self, values: Array) -> Array:
        """Sum the last axis, which runs over programs, within regions."""
        if values.ndim > 1:
            return np.array([self.by_region(row) for row in values])
        return np.bincount(self.region, values, len(self.regions))

    def spread(self, seats: Array) -> Array:
        """Fractions of seats as whole ones, with each region's sum rounded once."""
        whole = np.zeros(len(seats), np.int64)
        for code, total in enumerate(self.by_region(seats)):
            whole[self.region == code] = whole_shares(seats[self.region == code], int(total + 0.5))
        return whole

    def market(self, home_share: float | None, distance_effect: float | None) -> Market:
        """The papers' model, calibrated to the observed matches once for each assumption."""
        key = repr((home_share, distance_effect))
        if key not in self._markets:
            self._markets[key] = self.calibrated(self.programs["matches"], home_share, distance_effect)
        return self._markets[key]

    def calibrated(
        self, matches: pd.Series, home_share: float | None, distance_effect: float | None
    ) -> Market:
        # In the order of the regions, which the market then keeps.
        order = self.programs.index[np.argsort(self.region, kind="stable")]
        return calibrate_market(
            self.provenance.carry(
                pd.DataFrame(self.kilometres, self.types.index, self.programs.index)[order]
            ),
            self.people,
            self.programs["seats"],
            matches,
            self.programs["region"],
            distance_effect=distance_effect,
            home_share=home_share,
            applicant_regions=self.types["region"],
            unseen_quality=bool(((matches > 0) & (matches < self.seats)).sum() >= _ENOUGH_PARTLY_FILLED),
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """What both models are asked: the seats without caps, and the floors."""

    year: Year
    true_seats: Array  # M
    rural: Array  # Z, boolean
    urban: Array  # Z, boolean
    multiple: float  # of a rural region's matches under AC, where no floor is fixed
    fixed: Array  # Z, NaN for none
    money_per_util: float | None
    unit: str | None
    provenance: Provenance

    def floors(self, under_caps: Array) -> Array:
        return np.where(np.isnan(self.fixed), self.multiple * under_caps * self.rural, self.fixed)

    def wages_adjust(self, market: Market) -> PolicyComparison:
        """AC, NC and OS in the papers' model."""
        year, named = self.year, ~np.isnan(self.fixed)
        return compare_policies(
            market,
            self.provenance.noted(_UNTESTED).carry(pd.Series(self.true_seats, year.programs.index)),
            rural=list(year.regions[self.rural]),
            floors=pd.Series(self.fixed[named], year.regions[named]) if named.any() else self.multiple,
            urban=list(year.regions[self.urban]) or None,
            money_per_util=self.money_per_util,
            unit=self.unit,
        )
