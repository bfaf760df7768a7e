"""Matching functions in logs, on arrays, each with its half-step of the fitting procedure.

Throughout, `rows` is log μ_x0, shape (X,), and `columns` is log μ_0y, shape (Y,).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

# Shares below e^-300 change no sum, and raising them keeps slow subnormal numbers out.
# Only a wild guess has shares above e^300, and lowering them keeps it from overflowing.
NEGLIGIBLE_LOG = -300.0
ROUNDING = float(np.finfo(float).eps)


class LogMatches(NamedTuple):
    """log μ_xy, and its slopes in log μ_x0 and log μ_0y (anything that broadcasts to X by Y)."""

    value: ndarray
    row_slope: Any
    column_slope: Any

    def mapped(self, change: Callable[[ndarray], ndarray]) -> "LogMatches":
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

    def transposed(self) -> "GeneralKernel":
        def evaluate(rows: ndarray, columns: ndarray) -> LogMatches:
            value, row_slope, column_slope = self.evaluate(columns, rows).mapped(np.transpose)
            return LogMatches(value, column_slope, row_slope)

        return replace(self, evaluate=evaluate)

    def heated(self, heat: float) -> "GeneralKernel":
        """The same market with shocks `heat` times as large."""

        def evaluate(rows: ndarray, columns: ndarray) -> LogMatches:
            matches = self.evaluate(heat * rows, heat * columns)
            return matches._replace(value=matches.value / heat)

        return replace(self, evaluate=evaluate)

    def restricted(self, kept_rows: ndarray, kept_columns: ndarray) -> "GeneralKernel":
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

    def transposed(self) -> "PowerKernel":
        return PowerKernel(self.log_factor.T, self.column_power, self.row_power, self.singles)

    def heated(self, heat: float) -> "PowerKernel":
        return replace(self, log_factor=self.log_factor / heat)

    def restricted(self, kept_rows: ndarray, kept_columns: ndarray) -> "PowerKernel":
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

    def transposed(self) -> "LeontiefKernel":
        return LeontiefKernel(self.gamma.T, self.alpha.T)

    def heated(self, heat: float) -> "LeontiefKernel":
        return LeontiefKernel(self.alpha / heat, self.gamma / heat)

    def restricted(self, kept_rows: ndarray, kept_columns: ndarray) -> "LeontiefKernel":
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
