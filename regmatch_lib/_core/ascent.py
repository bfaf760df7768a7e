"""Maximise a smooth criterion from its slope and an expected curvature."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.linalg import solve_semidefinite

MOST_STEPS = 200
# Criteria are per observation, so these do not depend on the size of the market.
SETTLED, ROUNDING = 1e-9, 1e-10


class Point(NamedTuple):
    """A criterion at one set of coefficients. `reach` says how far a step would move any cell."""

    value: float
    slope: Array
    curvature: Array
    reach: Callable[[Array], float]


def ascend(
    criterion: Callable[[Array], Point],
    start: Array,
    *,
    memory: int = 0,
    settled: float = SETTLED,
    least_gain: float = 1e-4,
) -> tuple[Array, float]:
    """The maximiser, and the length of the Newton step that remains there.

    When the curvature is only an expectation, the last `memory` steps correct it as in BFGS.
    A step is halved until it gains `least_gain` of what the slope promises.
    """
    coefficients, point = start, criterion(start)
    history: list[tuple[Array, Array]] = []
    for _ in range(MOST_STEPS):
        remaining = float(np.sqrt(abs(point.slope @ solve_semidefinite(point.curvature, point.slope))))
        step = solve_semidefinite(_corrected(point.curvature, history), point.slope)
        if remaining < settled and point.reach(step) < 1e-4:
            return coefficients + step, remaining
        step, reached = _shortened(criterion, coefficients, point, step, least_gain)
        history = [*history, (step, point.slope - reached.slope)][-memory:] if memory else []
        coefficients, point = coefficients + step, reached
    raise ConvergenceError(
        f"The estimates had not settled after {MOST_STEPS} steps. Some coefficient may be heading for "
        "infinity: simplify the covariates or, for a surplus function, try another start."
    )


def _corrected(curvature: Array, history: Sequence[tuple[Array, Array]]) -> Array:
    for step, change in history:
        expected = curvature @ step
        if step @ change > 1e-3 * (step @ expected) > 0:
            curvature = curvature - np.outer(expected, expected) / (step @ expected)
            curvature = curvature + np.outer(change, change) / (step @ change)
    return curvature


def _shortened(
    criterion: Callable[[Array], Point], coefficients: Array, point: Point, step: Array, least_gain: float
) -> tuple[Array, Point]:
    # Counts are exponential in the surplus, so a quadratic model says nothing about a longer step.
    step = step * 20 / max(20.0, point.reach(step))
    for _ in range(40):
        try:
            reached = criterion(coefficients + step)
            if reached.value >= point.value + least_gain * (point.slope @ step) - ROUNDING:
                return step, reached
        except ConvergenceError:
            pass  # No equilibrium was found out there; a shorter step may have one.
        step = step / 2
    raise ConvergenceError(
        "No step improves the fit, yet its slope is not zero. A surplus function must be smooth and "
        "finite near the estimate; try another start."
    )
