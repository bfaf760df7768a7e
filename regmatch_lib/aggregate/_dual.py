"""The dual of the welfare problem, evaluated in logs.

It minimises Σ n u + Σ m v + σ Σ μ_x0 + τ Σ μ_0y + Σ (σ + τ) μ_xy + Σ (cap · tax⁺ − floor · tax⁻) over both
sides' expected utilities u, v and the quotas' taxes. Its gradient is each margin less its matches.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regmatch_lib.model._arrays import LogitArrays, MarketArrays, QuotaArrays
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._logit import log_matches


@dataclass(frozen=True, eq=False)
class Dual:
    """A market with positive masses, and quotas with positive caps."""

    market: MarketArrays
    logit: LogitArrays
    quotas: QuotaArrays

    @cached_property
    def quota_types(self) -> Array:
        return self.quotas.types.astype(float)

    @cached_property
    def quota_programs(self) -> Array:
        return self.quotas.regions[:, self.market.region].astype(float)

    def at(self, surplus: Array, u: Array, v: Array, taxes: Array) -> "Point":
        log_applicants, log_seats = np.log(self.market.applicants), np.log(self.market.seats)
        by_type, by_program = (
            self.logit.applicant_scale * log_applicants,
            self.logit.program_scale * log_seats,
        )
        origin = Point(self, surplus + by_type[:, None] + by_program, log_applicants, log_seats, 0.0 * taxes)
        return origin.moved(u, v, taxes)


@dataclass(frozen=True, eq=False)
class Point:
    """Steps are taken off the gains, not recomputed from Φ − u − v, which loses digits when Φ is large."""

    dual: Dual
    gain: Array
    log_unmatched: Array
    log_vacant: Array
    taxes: Array

    def moved(self, u: Array | None = None, v: Array | None = None, taxes: Array | None = None) -> "Point":
        """The point after adding the given steps."""
        dual, logit = self.dual, self.dual.logit
        u = np.zeros_like(self.log_unmatched) if u is None else u
        v = np.zeros_like(self.log_vacant) if v is None else v
        taxes = np.zeros_like(self.taxes) if taxes is None else taxes
        # Summing the steps first lets opposite ones cancel exactly.
        step = u[:, None] + v
        if taxes.any():
            step += (dual.quota_types.T * taxes) @ dual.quota_programs
        return Point(
            dual,
            np.subtract(self.gain, step, out=step),
            self.log_unmatched - u / logit.applicant_scale,
            self.log_vacant - v / logit.program_scale,
            self.taxes + taxes,
        )

    @cached_property
    def log_matches(self) -> Array:
        return log_matches(self.dual.logit, self.gain)

    @cached_property
    def matches(self) -> Array:
        return np.exp(self.log_matches)

    @cached_property
    def row_gap(self) -> Array:
        return self.dual.market.applicants - self.matches.sum(axis=1) - np.exp(self.log_unmatched)

    @cached_property
    def column_gap(self) -> Array:
        return self.dual.market.seats - self.matches.sum(axis=0) - np.exp(self.log_vacant)

    @cached_property
    def counts(self) -> Array:
        return ((self.dual.quota_types @ self.matches) * self.dual.quota_programs).sum(axis=1)

    @cached_property
    def side(self) -> Array:
        """1 where a quota is taxed or over its cap, −1 where subsidised or under its floor, else 0."""
        quotas = self.dual.quotas
        violated = 1.0 * (self.counts > quotas.caps) - (self.counts < quotas.floors)
        return np.where(self.taxes == 0, violated, np.sign(self.taxes))

    @cached_property
    def targets(self) -> Array:
        quotas = self.dual.quotas
        return np.where(self.side > 0, quotas.caps, np.where(self.side < 0, quotas.floors, self.counts))

    @cached_property
    def error(self) -> float:
        market, active = self.dual.market, self.side != 0
        gaps = (
            self.row_gap / market.applicants,
            self.column_gap / market.seats,
            1 - self.counts[active] / self.targets[active],
        )
        return float(np.abs(np.concatenate(gaps)).max())

    @property
    def utilities(self) -> tuple[Array, Array]:
        market, logit = self.dual.market, self.dual.logit
        return (
            logit.applicant_scale
            * _log_odds(market.applicants, self.matches.sum(axis=1), self.log_unmatched),
            logit.program_scale * _log_odds(market.seats, self.matches.sum(axis=0), self.log_vacant),
        )


def _log_odds(mass: Array, matched: Array, log_single: Array) -> Array:
    """log(mass / single), from whichever of the matched and the single is small enough to be exact."""
    share = matched / mass
    return np.where(share < 0.01, -np.log1p(-share), np.log(mass) - log_single)
