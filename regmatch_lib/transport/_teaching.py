"""The paper's two ways to solve A μ = b for an interior plan of the penalized model, as it states them.

A = D + X: D holds congestion, and X ties together routes that share an origin or a destination.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import ConvergenceError, InputError
from regmatch_lib._core.inputs import Array, as_count
from regmatch_lib.transport._problem import Problem, penalized_problem

MOST_ROUTES = 2500


def neumann_plan(
    cost: Any,
    congestion: Any,
    supply: Any,
    demand: Any,
    supply_weights: Any,
    demand_weights: Any,
    *,
    alpha: float = 0.5,
    terms: int = 100,
) -> pd.DataFrame:
    """An approximate plan for `penalized_transport` from a Neumann series, for teaching.

    It sums the first `terms` terms of Σ_k (−D⁻¹X)ᵏ D⁻¹b (Gallardo, Loaiza and Chávez, Theorem 4.3), and
    raises if the series diverges, or if its limit has a negative entry and so is not the optimal plan.
    """
    as_count("terms", terms, 1)
    problem = penalized_problem(cost, congestion, supply, demand, supply_weights, demand_weights, alpha)
    diagonal, vectors, target = _system(problem)
    radius = np.linalg.eigvalsh((vectors / diagonal) @ vectors.T)[-1]
    if radius >= 1:
        raise ConvergenceError(
            f"The Neumann series diverges: the spectral radius of D⁻¹X is {radius:.4g}, and must be below 1. "
            "Lower the weights, raise congestion, or use penalized_transport."
        )
    _require_interior(problem, np.linalg.solve(np.diag(diagonal) + vectors.T @ vectors, target))
    term = plan = target / diagonal
    for _ in range(int(terms) - 1):
        term = -(vectors.T @ (vectors @ term)) / diagonal
        plan = plan + term
    return problem.table(plan.reshape(problem.cost.shape))


def sherman_morrison_plan(
    cost: Any,
    congestion: Any,
    supply: Any,
    demand: Any,
    supply_weights: Any,
    demand_weights: Any,
    *,
    alpha: float = 0.5,
) -> pd.DataFrame:
    """An interior plan for `penalized_transport` by rank-one updates, for teaching.

    It updates the NL × NL inverse N + L times (Gallardo, Loaiza and Chávez, Algorithm 1), and raises if
    the optimum is a corner.
    """
    problem = penalized_problem(cost, congestion, supply, demand, supply_weights, demand_weights, alpha)
    diagonal, vectors, target = _system(problem)
    inverse = np.diag(1 / diagonal)
    for vector in vectors:
        image = inverse @ vector
        inverse -= np.outer(image, image / (1 + vector @ image))
    plan = inverse @ target
    if (
        not np.abs(diagonal * plan + vectors.T @ (vectors @ plan) - target).max()
        <= 1e-9 * np.abs(target).max()
    ):
        raise ConvergenceError(
            "The updates lost too many digits, as the weights dwarf congestion. Use penalized_transport."
        )
    _require_interior(problem, plan)
    return problem.table(plan.reshape(problem.cost.shape))


def _system(problem: Problem) -> tuple[Array, Array, Array]:
    """D's diagonal, the N + L vectors whose outer products sum to X, and b, for μ listed row by row."""
    rows, columns = problem.cost.shape
    if rows * columns > MOST_ROUTES:
        raise InputError(
            f"The teaching versions build an NL × NL matrix, so they stop at {MOST_ROUTES:,} routes, and "
            f"this problem has {rows * columns:,}. Use penalized_transport."
        )
    diagonal = problem.alpha * problem.congestion
    if (unfit := (diagonal == 0) | (problem.cost == np.inf)).any():
        raise InputError(
            "The teaching versions need finite costs and alpha × congestion above zero, which fails for "
            f"{problem.route_name(unfit)}. Use penalized_transport."
        )
    assert problem.weights is not None
    weights = (1 - problem.alpha) * problem.weights
    members = np.vstack([np.kron(np.eye(rows), np.ones(columns)), np.kron(np.ones(rows), np.eye(columns))])
    target = (weights * problem.targets) @ members - problem.alpha * problem.cost.ravel() / 2
    return diagonal.ravel(), np.sqrt(weights)[:, None] * members, target


def _require_interior(problem: Problem, plan: Array) -> None:
    if plan.min() < -1e-12 * np.abs(plan).max():
        worst = problem.route_name(plan.reshape(problem.cost.shape) == plan.min())
        raise InputError(
            f"The optimum is a corner, which this method cannot find: A⁻¹b is {plan.min():.4g} for {worst}. "
            "Use penalized_transport."
        )
