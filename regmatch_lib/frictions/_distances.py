"""Bargaining frontiers on arrays, each given by its distance function.

D(u, v) is how much both partners must give up to reach the frontier from (u, v). `distance` returns it
with its slope in u; the slope in v is one minus that. D is +inf for a pair that cannot match.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from regmatch_lib.frictions._log_functions import GeneralKernel, LeontiefKernel, LogMatches, PowerKernel
from regmatch_lib.model._inputs import Array

Distance = tuple[Array, Any]


@dataclass(frozen=True)
class Line:
    """weight · u + (1 − weight) · v ≤ level."""

    weight: Any
    level: Any

    def distance(self, u: Array, v: Array) -> Distance:
        return self.weight * u - self.level + (1 - self.weight) * v, self.weight

    def translated(self, right: Array, up: Array) -> "Line":
        return Line(self.weight, self.level + self.weight * right + (1 - self.weight) * up)

    def kernel(self, scale: float) -> PowerKernel | GeneralKernel:
        if np.ptp(self.weight) > 0:
            return Curve(self.distance).kernel(scale)
        weight = float(np.max(self.weight))
        return PowerKernel(self.level / scale, weight, 1 - weight)


@dataclass(frozen=True)
class Corner:
    """u ≤ alpha and v ≤ gamma."""

    alpha: Any
    gamma: Any

    def distance(self, u: Array, v: Array) -> Distance:
        own, other = u - self.alpha, v - self.gamma
        return np.maximum(own, other), 1.0 * (own > other)

    def translated(self, right: Array, up: Array) -> "Corner":
        return Corner(self.alpha + right, self.gamma + up)

    def kernel(self, scale: float) -> LeontiefKernel:
        return LeontiefKernel(self.alpha / scale, self.gamma / scale)


@dataclass(frozen=True)
class Curve:
    """Any frontier."""

    distance: Callable[[Array, Array], Distance]

    def translated(self, right: Array, up: Array) -> "Curve":
        barred = np.isneginf(right + up)
        right, up = np.where(barred, 0.0, right), np.where(barred, 0.0, up)
        any_barred = barred.any()

        def distance(u: Array, v: Array) -> Distance:
            gap, slope = self.distance(u - right, v - up)
            return np.where(barred, np.inf, gap) if any_barred else gap, slope

        return Curve(distance)

    def kernel(self, scale: float) -> GeneralKernel:
        """With logit shocks, log μ_xy = −D(−σ log μ_x0, −σ log μ_0y) / σ."""

        def evaluate(rows: Array, columns: Array) -> LogMatches:
            gap, slope = self.distance(-scale * rows[:, None], -scale * columns[None, :])
            return LogMatches(gap * (-1 / scale), slope, 1 - slope)

        return GeneralKernel(evaluate)


Shape = Line | Corner | Curve


def exponential(transferability: Any) -> Curve:
    """e^(u/τ) + e^(v/τ) ≤ 2, written to keep its digits for τ both tiny and huge."""
    steepness = 1 / transferability

    def distance(u: Array, v: Array) -> Distance:
        # In place and with few divisions, because this is most of a CES solve.
        lead = (u - v) * steepness
        lag = np.copysign(lead, -1)
        np.expm1(lag, out=lag)
        lag *= 0.5
        gap = np.log1p(lag)
        gap *= transferability
        gap += np.maximum(u, v)
        lag /= lag + 1
        slope = np.copysign(lag, lead, out=lag)
        slope += 1
        slope *= 0.5
        return gap, slope

    return Curve(distance)


def brackets(rates: Array, thresholds: Array) -> Curve:
    """u ≤ N(−v) for the net wage N of a progressive schedule: the intersection of one line a bracket."""
    kept = 1 - rates
    starts = np.concatenate([[0.0], thresholds])
    net_at_starts = np.concatenate([[0.0], np.cumsum(kept[:-1] * np.diff(starts))])
    weights = 1 / (1 + kept)
    levels = weights * (net_at_starts - kept * starts)
    # The diagonal through (u, v) meets the frontier where u − v = net wage + gross wage.
    bends = (net_at_starts + starts)[1:]

    def distance(u: Array, v: Array) -> Distance:
        bracket = np.searchsorted(bends, u - v)
        return Line(weights[bracket], levels[bracket]).distance(u, v)

    return Curve(distance)


def envelope(first: Shape, second: Shape, prefer: Callable[[Array, Array], Array]) -> Curve:
    """The intersection if the greater distance is preferred, and the union if the lesser."""

    def distance(u: Array, v: Array) -> Distance:
        (gap, slope), (other_gap, other_slope) = first.distance(u, v), second.distance(u, v)
        chosen = prefer(gap, other_gap)
        return np.where(chosen, gap, other_gap), np.where(chosen, slope, other_slope)

    return Curve(distance)


def scaled(shape: Shape, factor: float) -> Curve:
    def distance(u: Array, v: Array) -> Distance:
        gap, slope = shape.distance(u / factor, v / factor)
        return factor * gap, slope

    return Curve(distance)


def interpolated(first: Shape, second: Shape, weight: float) -> Curve:
    """`weight`, strictly between 0 and 1, is on the second."""

    def distance(u: Array, v: Array) -> Distance:
        (gap, slope), (other_gap, other_slope) = first.distance(u, v), second.distance(u, v)
        return (1 - weight) * gap + weight * other_gap, (1 - weight) * slope + weight * other_slope

    return Curve(distance)
