"""Matching functions and bargaining frontiers on arrays, as the solver takes them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from regmatch_lib._core.inputs import Array

# ---- Matching functions in logs, on arrays, each with its half-step of the fitting procedure.
#
# Throughout, `rows` is log μ_x0, shape (X,), and `columns` is log μ_0y, shape (Y,).


# Shares below e^-300 change no sum, and raising them keeps slow subnormal numbers out.
# Only a wild guess has shares above e^300, and lowering them keeps it from overflowing.
NEGLIGIBLE_LOG = -300.0
ROUNDING = float(np.finfo(float).eps)


class LogMatches(NamedTuple):
    """log μ_xy, and its slopes in log μ_x0 and log μ_0y (anything that broadcasts to X by Y)."""

    value: ndarray
    row_slope: Any
    column_slope: Any

    def mapped(self, change: Callable[[ndarray], ndarray]) -> LogMatches:
        return LogMatches(*(change(part) if np.ndim(part) else part for part in self))


@dataclass(frozen=True)
class GeneralKernel:
    """Any isotone matching function. `in_logs` is false if it would overflow far from the masses."""

    evaluate: Callable[[ndarray, ndarray], LogMatches]
    in_logs: bool = True
    singles = True

    def clear_columns(self, rows: ndarray, guess: ndarray, log_seats: ndarray, tolerance: float) -> ndarray:
        """The log vacancies at which every program's seats add up, given `rows`."""
        return _clear(lambda columns: self.evaluate(rows, columns), guess, log_seats, tolerance)

    def transposed(self) -> GeneralKernel:
        def evaluate(rows: ndarray, columns: ndarray) -> LogMatches:
            value, row_slope, column_slope = self.evaluate(columns, rows).mapped(np.transpose)
            return LogMatches(value, column_slope, row_slope)

        return replace(self, evaluate=evaluate)

    def heated(self, heat: float) -> GeneralKernel:
        """The same market with shocks `heat` times as large."""

        def evaluate(rows: ndarray, columns: ndarray) -> LogMatches:
            matches = self.evaluate(heat * rows, heat * columns)
            return matches._replace(value=matches.value / heat)

        return replace(self, evaluate=evaluate)

    def restricted(self, kept_rows: ndarray, kept_columns: ndarray) -> GeneralKernel:
        """The market among the types that two boolean masks keep."""
        shape, kept = (len(kept_rows), len(kept_columns)), np.ix_(kept_rows, kept_columns)

        def evaluate(rows: ndarray, columns: ndarray) -> LogMatches:
            matches = self.evaluate(embed(rows, kept_rows, 0.0), embed(columns, kept_columns, 0.0))
            return matches.mapped(lambda part: np.broadcast_to(part, shape)[kept])

        return replace(self, evaluate=evaluate)


@dataclass(frozen=True)
class PowerKernel:
    """μ_xy = K_xy μ_x0^row_power μ_0y^column_power. Without `singles`, the two are fixed effects."""

    log_factor: ndarray
    row_power: float
    column_power: float
    singles: bool = True
    in_logs = True

    def evaluate(self, rows: ndarray, columns: ndarray) -> LogMatches:
        value = self.log_factor + self.row_power * rows[:, None]
        value += self.column_power * columns
        return LogMatches(value, self.row_power, self.column_power)

    def clear_columns(self, rows: ndarray, guess: ndarray, log_seats: ndarray, tolerance: float) -> ndarray:
        pull = log_column_sums(self.log_factor + self.row_power * rows[:, None])
        power = self.column_power
        if not self.singles:
            return (log_seats - pull) / power
        if power == 1:
            return log_seats - np.logaddexp(0, pull)
        if power == 0.5:
            # The quadratic's root as 2m / (s + √(s² + 4m)), which does not cancel.
            root = np.logaddexp(2 * pull, np.log(4) + log_seats) / 2
            return 2 * (np.log(2) + log_seats - np.logaddexp(pull, root))
        return _clear(lambda own: LogMatches((pull + power * own)[None], 0, power), guess, log_seats, 0.0)

    def transposed(self) -> PowerKernel:
        return PowerKernel(self.log_factor.T, self.column_power, self.row_power, self.singles)

    def heated(self, heat: float) -> PowerKernel:
        return replace(self, log_factor=self.log_factor / heat)

    def restricted(self, kept_rows: ndarray, kept_columns: ndarray) -> PowerKernel:
        return replace(self, log_factor=self.log_factor[np.ix_(kept_rows, kept_columns)])


@dataclass(frozen=True)
class LeontiefKernel:
    """μ_xy = min(μ_x0 e^alpha, μ_0y e^gamma); -inf on either side bars the pair."""

    alpha: ndarray
    gamma: ndarray
    singles = True
    in_logs = True

    def evaluate(self, rows: ndarray, columns: ndarray) -> LogMatches:
        supply, demand = self.alpha + rows[:, None], self.gamma + columns
        # At the kink both sides count half, so that Newton's method can leave it either way.
        tie = 64 * ROUNDING * (1 + np.abs(rows).max() + np.abs(columns).max())
        row_slope = 0.5 * (supply < demand + tie) + 0.5 * (supply < demand - tie)
        return LogMatches(np.minimum(supply, demand), row_slope, 1 - row_slope)

    def clear_columns(self, rows: ndarray, guess: ndarray, log_seats: ndarray, tolerance: float) -> ndarray:
        """Seats used are the least of X + 1 lines in μ_0y, so the root is the greatest of their roots."""
        supply = self.alpha + rows[:, None]
        order = np.argsort(supply - np.maximum(self.gamma, -1e300), axis=0)
        supply, gamma = np.take_along_axis(supply, order, 0), np.take_along_axis(self.gamma, order, 0)
        edge = np.zeros((1, len(log_seats)))
        taken = np.cumsum(np.exp(np.clip(supply - log_seats, NEGLIGIBLE_LOG, 1.0)), axis=0)
        left = 1 - np.vstack([edge, taken])
        log_slopes = np.logaddexp.accumulate(np.vstack([edge, gamma[::-1]]), axis=0)[::-1]
        # Where a line is flat to rounding error, any root will do, and the guess knows best.
        slack = 4 * ROUNDING * (2 + np.abs(rows).max())
        with np.errstate(divide="ignore"):
            least, most = (
                (np.log(np.maximum(left + s, 0)) - log_slopes).max(axis=0) for s in (-slack, slack)
            )
        return log_seats + np.clip(guess - log_seats, least, np.minimum(most, 0))

    def transposed(self) -> LeontiefKernel:
        return LeontiefKernel(self.gamma.T, self.alpha.T)

    def heated(self, heat: float) -> LeontiefKernel:
        return LeontiefKernel(self.alpha / heat, self.gamma / heat)

    def restricted(self, kept_rows: ndarray, kept_columns: ndarray) -> LeontiefKernel:
        kept = np.ix_(kept_rows, kept_columns)
        return LeontiefKernel(self.alpha[kept], self.gamma[kept])


Kernel = GeneralKernel | PowerKernel | LeontiefKernel


def embed(values: ndarray, kept: ndarray, fill: float) -> ndarray:
    """`values` at the places that the mask keeps, and `fill` elsewhere."""
    full = np.full(kept.shape, fill)
    full[kept] = values.ravel()
    return full


def shares_of(log_values: ndarray, log_whole: ndarray) -> ndarray:
    shares = log_values - log_whole
    return np.exp(np.clip(shares, NEGLIGIBLE_LOG, -NEGLIGIBLE_LOG, out=shares), out=shares)


def log_column_sums(log_values: ndarray) -> ndarray:
    # Several times quicker than scipy's logsumexp, and this is the solver's inner loop.
    top = log_values.max(axis=0)
    return top + np.log(shares_of(log_values, np.where(np.isfinite(top), top, 0)).sum(axis=0))


def _clear(
    matches_at: Callable[[ndarray], LogMatches], guess: ndarray, log_seats: ndarray, tolerance: float
) -> ndarray:
    """Solve each column's increasing equation by Newton's method inside a shrinking bracket."""
    own = np.minimum(guess, log_seats)
    low, high = np.full_like(own, -np.inf), log_seats + 1e-9
    reach, last_move = np.full_like(own, 8.0), np.full_like(own, np.inf)
    for _ in range(200):
        value, _, slope = matches_at(own)
        top = np.maximum(value.max(axis=0), own)
        shares, vacant = shares_of(value, top), shares_of(own, top)
        total = vacant + shares.sum(axis=0)
        excess = top + np.log(total) - log_seats
        step = -excess * total / (vacant + (shares * slope).sum(axis=0))
        noise = 2 * ROUNDING * (2 + np.abs(own) + np.abs(log_seats))
        low, high = np.where(excess < 0, own, low), np.where(excess > 0, own, high)
        done = (np.abs(excess) <= tolerance + noise) | (high - low <= noise)
        if done.all():
            return np.minimum(np.where(np.abs(step) < 1e-3, own + step, own), log_seats)
        proposal = np.minimum(own + np.clip(step, -reach, reach), log_seats)
        reach = np.where(np.abs(step) > reach, 4 * reach, reach)
        wayward = (proposal <= low) | (proposal >= high) | (np.abs(proposal - own) > 0.7 * last_move)
        proposal = np.where(wayward & np.isfinite(low), (low + high) / 2, proposal)
        last_move = np.where(np.isfinite(low), np.abs(proposal - own), np.inf)
        own = np.where(done, own, proposal)
    return own


# ---- Bargaining frontiers on arrays, each given by its distance function.
#
# D(u, v) is how much both partners must give up to reach the frontier from (u, v). `distance` returns it
# with its slope in u; the slope in v is one minus that. D is +inf for a pair that cannot match.


Distance = tuple[Array, Any]


@dataclass(frozen=True)
class Line:
    """weight · u + (1 − weight) · v ≤ level."""

    weight: Any
    level: Any

    def distance(self, u: Array, v: Array) -> Distance:
        return self.weight * u - self.level + (1 - self.weight) * v, self.weight

    def translated(self, right: Array, up: Array) -> Line:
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

    def translated(self, right: Array, up: Array) -> Corner:
        return Corner(self.alpha + right, self.gamma + up)

    def kernel(self, scale: float) -> LeontiefKernel:
        return LeontiefKernel(self.alpha / scale, self.gamma / scale)


@dataclass(frozen=True)
class Curve:
    """Any frontier."""

    distance: Callable[[Array, Array], Distance]

    def translated(self, right: Array, up: Array) -> Curve:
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


# ---- A frontier on arrays, with what is needed to read wages off it once it has been moved or combined.


@dataclass(frozen=True)
class Bargain:
    """`unpaid` stacks α and γ, the utilities at a wage of 0, if one wage moves along the whole frontier.

    taxed: whether some of what programs pay goes to the state.
    contracts: the parts of a union whose wages start from different utilities.
    """

    shape: Shape
    unpaid: Array | None = None
    taxed: bool = False
    contracts: tuple[Bargain, ...] = ()

    @property
    def has_wages(self) -> bool:
        return self.unpaid is not None or any(part.has_wages for part in self.contracts)

    @property
    def hides_a_tax(self) -> bool:
        """Whether a wage is taxed somewhere on the frontier, but cannot be read off it."""
        if self.contracts:
            return any(part.hides_a_tax for part in self.contracts)
        return self.taxed and self.unpaid is None

    def wages(self, u: Array, v: Array) -> Array:
        """Gross and net wages, 2 × N × M, at points of the frontier; NaN under a contract without them."""
        if self.contracts:
            first, second = self.contracts
            chosen = first.shape.distance(u, v)[0] <= second.shape.distance(u, v)[0]
            return np.where(chosen, first.wages(u, v), second.wages(u, v))
        if self.unpaid is None:
            return np.full((2, *u.shape), np.nan)
        return np.stack([self.unpaid[1] - v, u - self.unpaid[0]])

    def translated(self, right: Array, up: Array) -> Bargain:
        unpaid = None if self.unpaid is None else self.unpaid + np.stack([right, up])
        contracts = tuple(part.translated(right, up) for part in self.contracts)
        return Bargain(self.shape.translated(right, up), unpaid, self.taxed, contracts)

    def scaled(self, factor: float) -> Bargain:
        unpaid = None if self.unpaid is None else factor * self.unpaid
        contracts = tuple(part.scaled(factor) for part in self.contracts)
        return Bargain(scaled(self.shape, factor), unpaid, self.taxed, contracts)

    def intersection(self, other: Bargain) -> Bargain:
        return self._joined(other, envelope(self.shape, other.shape, np.greater))

    def union(self, other: Bargain) -> Bargain:
        both = self._joined(other, envelope(self.shape, other.shape, np.less))
        return replace(both, contracts=(self, other)) if both.unpaid is None else both

    def interpolated(self, other: Bargain, weight: float) -> Bargain:
        if weight in (0, 1):
            return other if weight else self
        return self._joined(other, interpolated(self.shape, other.shape, weight))

    def _joined(self, other: Bargain, shape: Shape) -> Bargain:
        # A wage means the same on both only if they start from the same utilities.
        own, others = self.unpaid, other.unpaid
        shared = own is not None and others is not None and np.array_equal(own, others)
        return Bargain(shape, own if shared else None, self.taxed or other.taxed)
