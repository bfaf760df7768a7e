"""Climb to a local optimum of welfare within a budget, or of revenue, by sequential quadratic programming.

Steps are taken in the taxes but shaped by the curvature in the matches, where the quotas are linear,
welfare is concave and revenue nearly so. That takes a handful of equilibria where a general-purpose
optimiser needs dozens.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from regmatch_lib.model._inputs import Array
from regmatch_lib.policy._tax_problem import TaxPoint

MAX_STEPS = 100
_TARGET = 3e-11
# The budget is aimed at from just inside, so that rounding does not leave a deficit.
_AIM = 1e-12
_FLATTEST = 1e-9
_NOISE = 1e-12
# The budget's price explodes when no taxes can reach it.
_HOPELESS = 1e9


@dataclass(frozen=True)
class Summit:
    point: TaxPoint
    budget_value: float
    residual: float  # of the first-order conditions


@dataclass(frozen=True, eq=False)
class _Goal:
    """Welfare within `budget` at a point, or revenue if there is none, in units of the problem's money."""

    point: TaxPoint
    budget: float | None

    @property
    def value(self) -> float:
        return (self.point.revenue if self.budget is None else self.point.welfare) / self.point.problem.money

    @cached_property
    def gradient(self) -> Array:
        point = self.point
        return (
            point.revenue_gradient if self.budget is None else point.welfare_gradient
        ) / point.problem.money

    @cached_property
    def room(self) -> Array:
        """In each quota, then in the budget."""
        if self.budget is None:
            return self.point.room
        return np.append(
            self.point.room, (self.point.revenue + self.budget) / self.point.problem.money - _AIM
        )

    @cached_property
    def room_gradient(self) -> Array:
        point = self.point
        if self.budget is None:
            return point.room_gradient
        return np.vstack([point.room_gradient, point.revenue_gradient / point.problem.money])

    def merit(self, penalties: Array) -> float:
        return self.value + float(penalties @ np.minimum(self.room, 0.0))

    def moved(self, step: Array) -> "_Goal":
        return _Goal(self.point.problem.at(self.point.taxes + step, self.point.solution), self.budget)

    def residual(self, prices: Array) -> float:
        """The largest violation of stationarity, feasibility and complementary slackness."""
        counts, problem = self.point.counts, self.point.problem
        weight = 1 + (0.0 if self.budget is None else prices[-1])
        slope = (
            (self.gradient + prices @ self.room_gradient)
            * problem.money
            / _sizes(counts)
            / counts.sum() ** 0.5
        )
        slack = np.minimum(prices / weight, 1.0) * self.room
        return float(np.concatenate([np.abs(slope) / weight, -self.room, slack]).max())


def climb(start: TaxPoint, budget: float | None) -> Summit | None:
    """A point that meets the first-order conditions, or None if this start leads to none."""
    goal, radius = _Goal(start, budget), 2 * start.problem.tax_unit
    penalties, budget_value = np.zeros(len(goal.room)), 0.0
    for _ in range(MAX_STEPS):
        weights = (0.0, 1.0) if budget is None else (1.0, budget_value)
        shape = _step_shape(goal.point, *weights)
        if (found := _best_step(goal, shape, goal.room)) is None:
            return None
        step, prices = found
        budget_value = 0.0 if budget is None else float(prices[-1])
        if budget_value > _HOPELESS:
            return None
        if (residual := goal.residual(prices)) < _TARGET:
            return Summit(goal.point, budget_value, residual)
        penalties = np.maximum(1.5 * prices, (penalties + 1.5 * prices) / 2)
        longest = np.abs(step).max()
        if (taken := _line_search(goal, shape, step, min(1.0, radius / longest), penalties)) is None:
            return None
        goal, length = taken
        radius = start.problem.tax_unit + min(3 * length * longest, 2 * np.abs(goal.point.taxes).max())
    return None


def _sizes(counts: Array) -> Array:
    return np.sqrt(np.maximum(counts, 1e-30 * counts.max()))


def _step_shape(point: TaxPoint, welfare_weight: float, revenue_weight: float) -> Array:
    """S with SS' the inverse of the weighted goal's curvature, made positive where it is not."""
    problem, sizes = point.problem, _sizes(point.counts)
    scaling = problem.tax_unit / np.outer(sizes, sizes)
    give = -point.response * scaling
    curvature = (welfare_weight + 2 * revenue_weight) * give
    # Revenue adds the change in J along J⁻¹M. That is long where a region is nearly full, so it can matter
    # at the tiniest weight. A difference will do: it alters the path, not the answer.
    direction = np.linalg.solve(give + _FLATTEST * np.eye(len(give)), sizes) * problem.tax_unit / sizes
    if revenue_weight * np.abs(direction).max() > 1e-3 * problem.tax_unit:
        length = 1e-3 * problem.tax_unit / np.abs(direction).max()
        nearby = problem.at(point.taxes + length * direction, point.solution)
        curvature -= revenue_weight * (nearby.response - point.response) * scaling / length
    values, vectors = np.linalg.eigh(curvature)
    values = np.maximum(np.abs(values), _FLATTEST * (welfare_weight + revenue_weight))
    return vectors / sizes[:, None] * np.sqrt(problem.tax_unit * problem.money / values)


def _best_step(goal: _Goal, shape: Array, room: Array) -> tuple[Array, Array] | None:
    """The top of the quadratic model within the linearised conditions, and their prices; None if they clash.

    In the coordinates of `shape` that is the feasible point nearest the free top, which Lawson and Hanson
    reduce to non-negative least squares.
    """
    top, normals = goal.gradient @ shape, goal.room_gradient @ shape
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1.0
    needed = -(room + 0.1 * _NOISE + normals @ top) / lengths
    if not (reach := needed.max(initial=0.0)) > 0:
        return shape @ top, np.zeros(len(room))
    normals = normals / lengths[:, None]
    system = np.vstack([normals.T, np.maximum(needed / reach, -1e8)])
    try:
        weights, gap = nnls(system, np.eye(len(system))[-1], maxiter=50 * len(room))
    except (RuntimeError, ValueError):
        return None
    if gap < 1e-7:
        return None
    prices = weights * reach / gap**2
    return shape @ (top + prices @ normals), prices / lengths


def _line_search(
    goal: _Goal, shape: Array, step: Array, length: float, penalties: Array
) -> tuple[_Goal, float] | None:
    enough = goal.merit(penalties) - _NOISE * (1 + abs(goal.value) + penalties.sum())
    for _ in range(25):
        trial = goal.moved(length * step)
        if trial.merit(penalties) >= enough:
            return trial, length
        if length == 1:
            # A good step can look bad because the conditions curve: aim again, allowing for that.
            again = _best_step(goal, shape, trial.room - goal.room_gradient @ step)
            if again and np.abs(again[0] - step).max() < np.abs(step).max():
                trial = goal.moved(again[0])
                if trial.merit(penalties) >= enough:
                    return trial, length
        length *= 0.4
    return None
