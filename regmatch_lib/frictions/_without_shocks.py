"""The equilibrium without shocks, as the limit of logit equilibria whose scale goes to zero."""

from dataclasses import replace

import numpy as np

from regmatch_lib.frictions._distances import Shape
from regmatch_lib.frictions._solver import WORST_RESIDUAL, Solution, solve_matching
from regmatch_lib.model._arrays import Solution as Equilibrium
from regmatch_lib.model._errors import ConvergenceError
from regmatch_lib.model._inputs import Array

# Scales relative to the largest gain from a match. Larger ones go first: they have less rounding error.
_SCALES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)


def solve_without_shocks(shape: Shape, applicants: Array, seats: Array) -> tuple[Equilibrium, float]:
    """Matches and utilities that no pair can block, and the scale from which they were extrapolated."""
    gains = -shape.distance(0 * applicants[:, None], 0 * seats[None, :])[0]
    size = gains.max(where=np.outer(applicants > 0, seats > 0), initial=0.0) or 1.0
    solution: Solution | None = None
    found, last = [], 0.0
    for scale in size * np.array(_SCALES):
        utilities = []
        for stage in (2 * scale, scale):
            start = solution and _rescaled(solution, applicants, seats, last / stage)
            solution, last = solve_matching(shape.kernel(stage), applicants, seats, start=start), stage
            utilities.append(stage * np.concatenate(solution.utilities(applicants, seats)))
        assert solution is not None
        # Utilities are u + c · scale up to far smaller terms, so two scales cancel the bias.
        u, v = np.split(np.maximum(2 * utilities[1] - utilities[0], 0.0), [len(applicants)])
        found.append((_checked(shape, applicants, seats, solution, u, v, size), scale))
        if found[-1][0].residual < 1e-9:
            break
    best = min(found, key=lambda candidate: candidate[0].residual)
    if not best[0].residual <= WORST_RESIDUAL:
        raise ConvergenceError(
            f"The limit without shocks is off by {best[0].residual:.1e}. Use a small positive scale instead."
        )
    return best


def _rescaled(solution: Solution, applicants: Array, seats: Array, ratio: float) -> Solution:
    """A start for a scale `ratio` times smaller, at which everybody's utility is unchanged."""
    u, v = solution.utilities(applicants, seats)
    rows, columns = solution.log_unmatched - (ratio - 1) * u, solution.log_vacant - (ratio - 1) * v
    return replace(solution, log_unmatched=rows, log_vacant=columns)


def _checked(
    shape: Shape, applicants: Array, seats: Array, solution: Solution, u: Array, v: Array, size: float
) -> Equilibrium:
    """The residual covers margins, blocking pairs, matched pairs' frontiers and singles' zero utility."""
    matches, unmatched, vacant = solution.matches, np.exp(solution.log_unmatched), np.exp(solution.log_vacant)
    gap = shape.distance(u[:, None], v[None, :])[0]
    possible = solution.log_matches > -np.inf
    gap = np.where(possible, gap, 0.0)
    violations = [
        solution.residual * size,
        -gap.min(),
        (matches * np.abs(gap) / np.where(possible, np.minimum.outer(applicants, seats), 1.0)).max(),
        (unmatched * u / np.where(applicants > 0, applicants, 1.0)).max(),
        (vacant * v / np.where(seats > 0, seats, 1.0)).max(),
    ]
    shares = np.where(possible, u[:, None] - gap, -np.inf), np.where(possible, v - gap, -np.inf)
    return Equilibrium(
        matches, unmatched, vacant, u, v, np.zeros(0), float(np.max(violations)) / size, shares
    )
