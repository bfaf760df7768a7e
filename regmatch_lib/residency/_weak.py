"""Inference on the salary coefficient that survives weak instruments, and how much data it rests on."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.linalg
from scipy.special import chdtrc, chdtri

from regmatch_lib._core.inputs import Array
from regmatch_lib.estimation import LEVEL

# The usual rule of thumb, applied to the effective F statistic.
WEAK_BELOW = 10.0
# Clustered variances from fewer effective clusters than this are often far too small.
FEWEST_CLUSTERS = 20.0

Intervals = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class ReducedForm:
    """The outcome's and the salary's coefficients on L orthonormal instruments, and their covariance."""

    outcome: Array
    salary: Array
    covariance: Array
    clusters: float = np.inf  # their effective number

    @property
    def weak(self) -> bool:
        return self.effective_f() < WEAK_BELOW

    def robust_f(self) -> float:
        return self._wald(0.0, 1.0) / len(self.salary)

    def effective_f(self) -> float:
        """Montiel Olea and Pflueger's statistic, which governs the bias of two-stage least squares."""
        return float(self.salary @ self.salary / np.trace(self._blocks()[2]))

    def p_value(self, coefficient: float) -> float:
        """Anderson and Rubin's test that the salary coefficient has this value."""
        return float(chdtrc(len(self.salary), self._wald(1.0, -coefficient)))

    def confidence_set(self) -> Intervals:
        """The values that the test accepts: no interval, one or several, possibly without end."""
        # The statistic equals its critical value c where c V(γ) − g(γ) g(γ)' is singular: a quadratic
        # eigenvalue problem, so no grid can miss a piece of the set.
        size = np.sqrt(np.diag(self._blocks()[2]))
        outcome, salary = self.outcome / size, self.salary / size
        critical = chdtri(len(size), 1 - LEVEL)
        own, cross, other = (critical * block / size / size[:, None] for block in self._blocks())
        constant, square = own - np.outer(outcome, outcome), other - np.outer(salary, salary)
        linear = np.outer(outcome, salary) - cross
        one, zero = np.eye(len(size)), np.zeros_like(own)
        roots = scipy.linalg.eigvals(
            np.block([[zero, one], [-constant, -linear - linear.T]]), np.block([[one, zero], [zero, square]])
        )
        edges = [-np.inf, *np.unique(roots[np.isfinite(roots)].real).tolist(), np.inf]
        pieces: list[tuple[float, float]] = []
        for low, high in pairwise(edges):
            if self.p_value(float(np.tan((np.arctan(low) + np.arctan(high)) / 2))) > 1 - LEVEL:
                pieces.append((pieces.pop()[0] if pieces and pieces[-1][1] == low else low, high))
        return tuple(pieces)

    def _blocks(self) -> tuple[Array, Array, Array]:
        count = len(self.salary)
        return (
            self.covariance[:count, :count],
            self.covariance[:count, count:],
            self.covariance[count:, count:],
        )

    def _wald(self, on_outcome: float, on_salary: float) -> float:
        mix = np.kron([on_outcome, on_salary], np.eye(len(self.salary)))
        gap = mix @ np.concatenate([self.outcome, self.salary])
        return float(gap @ np.linalg.solve(mix @ self.covariance @ mix.T, gap))


def in_words(intervals: Intervals) -> str:
    return " or ".join(f"[{low:.3g}, {high:.3g}]" for low, high in intervals) or "empty"


def reciprocal_range(pieces: Array) -> tuple[float, float]:
    """The least and the most that 1 / γ can be, over the positive γ in intervals given as rows."""
    ends = pieces[(pieces > 0).any(axis=1)]
    if not ends.size:
        return np.nan, np.nan
    return 1 / ends.max(), 1 / ends.min() if ends.min() > 0 else np.inf


def effective_clusters(instruments: Array, clusters: Array, first_stage: Array) -> float:
    """How many equal clusters would be as informative, for the mix of instruments that has the fewest.

    It is (Σ w)² / Σ w², where w is a cluster's share of that mix's variation, after Carter, Schnepel and
    Steigerwald, "Asymptotic behavior of a t-test robust to cluster heterogeneity". A dummy for five hospitals
    gives about five. The instruments are orthonormal, and the mixes tried are the first stage's and those
    that single out the most influential rows.
    """
    leverage = np.sum(instruments**2, axis=1)
    mixes = np.vstack([first_stage, instruments[np.argsort(-leverage)[:50]]])
    shares = np.zeros((clusters.max() + 1, len(mixes)))
    np.add.at(shares, clusters, (instruments @ mixes.T) ** 2)
    shares = shares[:, shares.any(axis=0)]
    return float(np.min(shares.sum(axis=0) ** 2 / np.sum(shares**2, axis=0)))
