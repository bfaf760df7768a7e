"""A law of quality that need not be normal: a mixture of narrow normals on a grid, with a mean of zero.

The logarithms of the weights are a broken line in the centres, whose bends are estimated. So the law can be
skewed or have two peaks, and its tails are exponential, which carries it on to where every program is full.
The unit is the standard deviation of a normal fit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, softmax

from regmatch_lib._core.inputs import Array

_CENTRES, _WIDTH = np.linspace(-8, 8, 81), 0.15
_KNOTS = np.linspace(-2, 2, 13)
BENDS = len(_KNOTS)
_HINGES = np.abs(_CENTRES[:, None] - _KNOTS)
# Bends of zero give the broken line that follows the normal's parabola. They have a normal prior.
_NEARLY_NORMAL = -_HINGES.sum(axis=1) * np.ptp(_KNOTS) / (BENDS - 1) / 2
BEND_PRECISION = 0.1
_LEAST = 1e-200


@dataclass(frozen=True, eq=False)
class Mixture:
    bends: Array

    @cached_property
    def weights(self) -> Array:
        """Of the centres. The line is tilted until the mean is zero."""
        from scipy.optimize import brentq

        logs = _NEARLY_NORMAL + _HINGES @ self.bends
        steepest = 1 + np.abs(np.diff(logs) / np.diff(_CENTRES)).max()
        tilt = brentq(lambda slope: softmax(logs + slope * _CENTRES) @ _CENTRES, -steepest, steepest)
        return softmax(logs + tilt * _CENTRES)

    @property
    def spread(self) -> float:
        return float(np.sqrt(self.weights @ _CENTRES**2 + _WIDTH**2))

    @cached_property
    def slopes(self) -> Array:
        """Centres × bends: those of the weights' logarithms, the tilt included."""
        centred, lever = _HINGES - self.weights @ _HINGES, self.weights * _CENTRES
        return centred - np.outer(_CENTRES, lever @ centred / (lever @ _CENTRES))

    def at(self, points: Array) -> tuple[Array, Array]:
        """The log density, in the units in which the normal's is −z² / 2, and the centres' shares in it."""
        parts = _kernels(points) * self.weights
        density = parts.sum(axis=-1)
        return np.log(density), parts / density[..., None]

    def curvature(self, shares: Array, weights: Array) -> Array:
        """Bends × bends: minus the Hessian of the log density, summed over points with these weights."""
        shares, weights = shares.reshape(weights.size, -1), weights.ravel()
        counts, lever, scores = weights @ shares, self.weights * _CENTRES, shares @ self.slopes
        of_weights = weights.sum() * self.weights + lever * (counts @ _CENTRES) / (lever @ _CENTRES)
        return self.slopes.T * (of_weights - counts) @ self.slopes + scores.T * weights @ scores


def normality_test(nodes: Array, weights: Array) -> tuple[float, Array]:
    """The p-value of the likelihood ratio against a mixture, and that mixture's bends.

    `nodes` and `weights` (programs × nodes) are the posteriors under the normal law. All else is held at
    the normal fit, so the test errs on the side of silence.
    """
    from scipy.optimize import minimize

    # Each program's likelihood if it came from each centre, over its likelihood under the normal law.
    ratios = np.einsum("gn,gnk->gk", weights / np.exp(-(nodes**2) / 2).clip(_LEAST), _kernels(nodes))

    def by_program(bends: Array) -> tuple[Array, Array]:
        """The log of each one's likelihood ratio, and its slopes."""
        law = Mixture(bends)
        each = ratios @ law.weights
        return np.log(each), ratios * law.weights @ law.slopes / each[:, None]

    def loss(bends: Array) -> tuple[float, Array]:
        logs, scores = by_program(bends)
        return BEND_PRECISION * bends @ bends / 2 - logs.sum(), BEND_PRECISION * bends - scores.sum(axis=0)

    found = minimize(loss, np.zeros(BENDS), jac=True, method="L-BFGS-B")
    # A mix of the bends is a degree of freedom as far as the data, and not the prior, decide it.
    information = np.linalg.svd(by_program(np.zeros(BENDS))[1], compute_uv=False) ** 2
    freedom = max(np.sum(information / (information + BEND_PRECISION)), 1.0)
    return float(chdtrc(freedom, max(-2 * found.fun, 0.0))), found.x


def _kernels(points: Array) -> Array:
    """(..., centres). The floor keeps a logarithm finite beyond the grid."""
    return np.exp(np.maximum(-(((points[..., None] - _CENTRES) / _WIDTH) ** 2) / 2, np.log(_LEAST))) / _WIDTH
