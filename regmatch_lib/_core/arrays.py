"""Markets, quotas and solutions without their labels: what the numerical kernels exchange.

Shapes use N applicant types, M programs, Z regions, G nests and K quotas.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from regmatch_lib._core.errors import RegmatchError, RegmatchWarning
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.provenance import Note

# Every residual is under this, so a quota within it of a bound counts as on the bound.
TOLERANCE = 1e-9
# An answer is not judged against a size of more than this many spreads.
ORDINARY = 1e3
# The shares of ordinary values that rounding may hide with no word said, and with a warning.
SHARP, BLURRED = 1e-5, 1e-2
ROUNDING = float(np.finfo(float).eps)


def heed_rounding(blur: float, error: RegmatchError) -> None:
    """`blur` is the share of ordinary values that rounding hides beside a vast one. Warn, or raise."""
    if not blur <= BLURRED:
        raise error
    if blur > SHARP:
        statement = f"Some numbers are so vast that rounding blurs the others by up to {100 * blur:.1g}%."
        advice = "Forbid a pair with an infinite value, and force one with a smaller number."
        warnings.warn(Note(statement, advice, serious=True), RegmatchWarning, stacklevel=4)


def spread(*tables: Array) -> float:
    """How far ordinary values lie apart, whatever stands in for "never" or is added to all; 0 if all are 0.

    It is a low quartile of the gaps between distinct values, times their number.
    """
    values = np.unique(np.concatenate([[0.0], *(table[np.isfinite(table)] for table in tables)]))
    gaps = np.diff(values)
    gaps = gaps[gaps > 2 * ROUNDING * np.abs(values[1:])]
    return float(np.quantile(gaps, 0.25, method="lower")) * len(gaps) if gaps.size else 0.0


def largest_remainders(shares: Array, total: int) -> Array:
    """`shares` rounded down, and then up in the order of their remainders until they sum to `total`."""
    whole = np.floor(shares + 1e-9).astype(np.int64)
    whole[np.argsort(whole - shares, kind="stable")[: total - whole.sum()]] += 1
    return whole


def whole_shares(weights: Array, total: int) -> Array:
    """`total` in proportion to `weights`, in whole numbers."""
    return largest_remainders(weights * (total / (weights.sum() or 1)), total)


def ordinary_size(size: float, *tables: Array) -> float:
    """`size`, unless it is so vast beside the tables' spread that it would hide any error."""
    return min(size, ORDINARY * spread(*tables)) or size


@dataclass(frozen=True, eq=False)
class MarketArrays:
    surplus: Array  # N × M, -inf where forbidden
    applicants: Array  # N
    seats: Array  # M
    region: Array  # M codes below region_count
    region_count: int

    def by_region(self, values: Array) -> Array:
        """Sum the last axis, which runs over programs, within regions."""
        if values.ndim == 1:
            return np.bincount(self.region, values, self.region_count)
        return values @ self._membership

    def net_surplus(self, taxes: Array) -> Array:
        """Surplus less taxes, which are given by region (Z) or by type and region (N × Z)."""
        return self.surplus - taxes[..., self.region] if taxes.any() else self.surplus

    @cached_property
    def _membership(self) -> sparse.csr_array:
        programs = len(self.region)
        entries = (np.ones(programs), self.region, np.arange(programs + 1))
        return sparse.csr_array(entries, shape=(programs, self.region_count))


@dataclass(frozen=True, eq=False)
class LogitArrays:
    """The parameters of logit shocks, nested or not."""

    applicant_scale: Array  # N
    program_scale: Array  # M
    nest: Array | None = None  # M codes below G
    dissimilarity: Array | None = None  # G

    @cached_property
    def common_scale(self) -> float | None:
        """The scale, if this is plain logit with one scale for everybody."""
        scale = float(self.applicant_scale[0])
        same = (self.applicant_scale == scale).all() and (self.program_scale == scale).all()
        return scale if same and self.nest is None else None

    @cached_property
    def least_scale(self) -> float:
        return float(self.applicant_scale.min() + self.program_scale.min())

    @cached_property
    def pair_scale(self) -> Array:
        """The surplus that multiplies a pair's matches by e, its nest's total held fixed (N × M)."""
        within = 1.0 if self.nest is None or self.dissimilarity is None else self.dissimilarity[self.nest]
        return self.applicant_scale[:, None] * within + self.program_scale

    @cached_property
    def nest_members(self) -> list[tuple[Array, Array]]:
        """For each nest, its programs and the weight σ_x (1 − ρ) that each type puts on its total."""
        if self.nest is None or self.dissimilarity is None:
            return []
        return [
            (np.flatnonzero(self.nest == code), self.applicant_scale * (1 - self.dissimilarity[code]))
            for code in np.unique(self.nest)
        ]

    def restricted(self, types: Array, programs: Array) -> LogitArrays:
        return replace(
            self,
            applicant_scale=self.applicant_scale[types],
            program_scale=self.program_scale[programs],
            nest=None if self.nest is None else self.nest[programs],
        )


class Taxes(NamedTuple):
    """What a match pays."""

    common: Array  # Z: as paid by a type that no tax singles out
    by_type: Array  # N × Z, or Z if all types pay alike

    @classmethod
    def levied(cls, taxes: Array) -> Taxes:
        """Given taxes (Z, or N × Z). A region has a tax of its own only as far as all types pay the same."""
        return cls(
            taxes if taxes.ndim == 1 else np.where((taxes == taxes[0]).all(axis=0), taxes[0], 0.0), taxes
        )


@dataclass(frozen=True, eq=False)
class QuotaArrays:
    """Quota k bounds the matches between the types and the regions that its rows mark."""

    names: tuple  # K, for messages
    types: Array  # K × N, boolean
    regions: Array  # K × Z, boolean
    floors: Array  # K, 0 for none
    caps: Array  # K, inf for none

    @classmethod
    def empty(cls, market: MarketArrays) -> QuotaArrays:
        types = np.zeros((0, len(market.applicants)), bool)
        return cls((), types, np.zeros((0, market.region_count), bool), np.zeros(0), np.zeros(0))

    @classmethod
    def on_regions(cls, market: MarketArrays, floors: Array, caps: Array) -> QuotaArrays:
        """One quota for each region."""
        count = market.region_count
        types = np.ones((count, len(market.applicants)), bool)
        return cls(tuple(range(count)), types, np.eye(count, dtype=bool), floors, caps)

    @cached_property
    def disjoint(self) -> bool:
        """Whether every quota counts all types and no region is under two."""
        return bool(self.types.all() and (self.regions.sum(axis=0) <= 1).all())

    def select(self, keep: Array) -> QuotaArrays:
        names = tuple(name for name, kept in zip(self.names, keep) if kept)
        return QuotaArrays(names, self.types[keep], self.regions[keep], self.floors[keep], self.caps[keep])

    def counts(self, market: MarketArrays, matches: Array) -> Array:
        """The matches that each quota counts (K)."""
        if self.types.all():
            return self.regions @ market.by_region(matches.sum(axis=0))
        return ((self.types @ market.by_region(matches)) * self.regions).sum(axis=1)

    def taxes(self, multipliers: Array) -> Array:
        """The tax on each type in each region (N × Z), given each quota's tax."""
        closed = np.isinf(multipliers)
        taxes = (self.types.T * np.where(closed, 0.0, multipliers)) @ self.regions
        if closed.any():
            taxes[self.types[closed].T @ self.regions[closed]] = np.inf
        return taxes

    def split(self, multipliers: Array) -> Taxes:
        """Each quota's tax, as the part that all types pay in each region and the whole that each pays."""
        general = self.types.all(axis=1)
        if general.all() and np.isfinite(multipliers).all():
            return Taxes.levied(multipliers @ self.regions + 0.0)
        common = self.taxes(np.where(general, multipliers, 0.0))[0]
        return Taxes(common, self.taxes(multipliers) if multipliers[~general].any() else common)


@dataclass(frozen=True, eq=False)
class Solution:
    matches: Array  # N × M
    unmatched: Array  # N
    vacant: Array  # M
    applicant_utility: Array  # N, expected utility of one applicant
    program_utility: Array  # M, expected utility of one seat
    multipliers: Array  # K, each quota's tax
    residual: float = np.inf  # until checked
    # Logit implies the two below, so only other shocks set them.
    utilities: tuple[Array, Array] | None = None  # U and V, each N × M
    applicant_welfare: Array | None = None  # Z + 1: of those matched in each region, then the unmatched
    # The quotas that bound and the factor of the quick route's Hessian, for a solve that starts from here.
    hessian: tuple[list[int], Array] | None = None
