"""The paper's two ways to solve A μ = b for an interior plan of the penalized model, as it states them,
and its bounds on A⁻¹.

A = D + X: D holds congestion, and X ties together routes that share an origin or a destination.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import ConvergenceError, InputError
from regmatch_lib._core.inputs import Array, Numbers, PairTable, as_count
from regmatch_lib._core.summary import precise
from regmatch_lib.transport._problem import Problem, penalized_problem

MOST_ROUTES = 2500


def neumann_plan(
    cost: PairTable,
    congestion: PairTable | float,
    supply: Numbers,
    demand: Numbers,
    supply_weights: Numbers | float,
    demand_weights: Numbers | float,
    *,
    alpha: float = 0.5,
    terms: int = 100,
) -> pd.DataFrame:
    """Approximate the plan of `penalized_transport` by a Neumann series, for teaching.

    The series is Σ_k (−D⁻¹X)ᵏ D⁻¹b (Gallardo, Loaiza and Chávez, Theorem 4.3).

    Parameters
    ----------
    cost : PairTable
        c, the finite cost of a unit on each route: N origins by L destinations.
    congestion : PairTable or float
        a, above zero: N × L, or one number for all.
    supply, demand : Numbers
        The N origins' and L destinations' targets. Their totals may differ.
    supply_weights, demand_weights : Numbers or float
        ε (N) and δ (L), the weights on missing those targets, zero or more. One number stands for all.
    alpha : float, default 0.5
        α, the weight on costs, from 0 (only penalties) to 1 (only costs).
    terms : int, default 100
        How many terms to sum.

    Returns
    -------
    DataFrame
        The partial sum, origins by destinations.

    Raises
    ------
    ConvergenceError
        If the series diverges.
    InputError
        If the optimum is a corner, so that A⁻¹b has a negative entry, or there are over 2,500 routes.

    See Also
    --------
    penalized_transport : The solver to use in practice, corners included.

    Examples
    --------
    >>> rm.neumann_plan([[1, 2]], 10, [20], [10, 10], 1, 1).round(2).values.tolist()
    [[2.27, 2.23]]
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
    return problem.provenance.mark(problem.table(plan.reshape(problem.cost.shape)))


def sherman_morrison_plan(
    cost: PairTable,
    congestion: PairTable | float,
    supply: Numbers,
    demand: Numbers,
    supply_weights: Numbers | float,
    demand_weights: Numbers | float,
    *,
    alpha: float = 0.5,
) -> pd.DataFrame:
    """Find an interior plan of `penalized_transport` by rank-one updates, for teaching.

    It updates the NL × NL inverse N + L times (Gallardo, Loaiza and Chávez, Algorithm 1).

    Parameters
    ----------
    cost : PairTable
        c, the finite cost of a unit on each route: N origins by L destinations.
    congestion : PairTable or float
        a, above zero: N × L, or one number for all.
    supply, demand : Numbers
        The N origins' and L destinations' targets. Their totals may differ.
    supply_weights, demand_weights : Numbers or float
        ε (N) and δ (L), the weights on missing those targets, zero or more. One number stands for all.
    alpha : float, default 0.5
        α, the weight on costs, from 0 (only penalties) to 1 (only costs).

    Returns
    -------
    DataFrame
        The plan, origins by destinations.

    Raises
    ------
    ConvergenceError
        If the weights dwarf congestion, so that the updates lose too many digits.
    InputError
        If the optimum is a corner, so that A⁻¹b has a negative entry, or there are over 2,500 routes.

    See Also
    --------
    penalized_transport : The solver to use in practice, corners included.

    Examples
    --------
    >>> rm.sherman_morrison_plan([[1, 2]], 10, [20], [10, 10], 1, 1).round(2).values.tolist()
    [[2.27, 2.23]]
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
    return problem.provenance.mark(problem.table(plan.reshape(problem.cost.shape)))


def bounds_table(problem: Problem, plan: Array) -> pd.DataFrame:
    """Theorem 4.9 and Corollary 4.10, corrected and as printed, beside the exact values."""
    congestion, weight = _uniform_parameters(problem)
    diagonal, vectors, target = _system(problem)
    # The paper's A and b are ours over α.
    inverse = problem.alpha * np.linalg.inv(np.diag(diagonal) + vectors.T @ vectors)
    reach = plan.size * np.abs(target).max() / problem.alpha
    columns = {"exact": np.array([inverse.min(), inverse.max(), plan.max()])}
    for name, bounds in (("corrected_bound", _corrected_bounds), ("printed_bound", _printed_bounds)):
        least, most = np.array(bounds(plan.size, weight / congestion)) / congestion
        columns[name] = np.array([least, most, reach * max(abs(least), most)])
    holds = (columns["printed_bound"] - columns["exact"]) * [-1, 1, 1] >= 0
    rows = ["least entry of A⁻¹", "greatest entry of A⁻¹", "busiest route"]
    table = pd.DataFrame(columns, rows).assign(printed_bound_holds=holds)
    return problem.provenance.mark(table, "The first row has lower bounds, and the others upper bounds.")


def _uniform_parameters(problem: Problem) -> tuple[float, float]:
    """ρ and ζ of the paper's Assumption 8."""
    if problem.weights is None or not 0 < problem.alpha < 1:
        raise InputError("The bounds need a plan from penalized_transport, with alpha above 0 and below 1.")
    if np.ptp(problem.congestion) or np.ptp(problem.weights) or not problem.weights.all():
        raise InputError(
            "The bounds need the same congestion on every route, and the same positive weight on every "
            "target. Give one number for congestion, and another for both weights."
        )
    congestion = float(problem.congestion.flat[0])
    weight = float(problem.weights[0]) * (1 - problem.alpha) / problem.alpha
    if congestion <= (least := 2 * problem.cost.size * weight):
        raise InputError(
            f"The bounds need congestion above {precise(least)}, which is 2 × {problem.cost.size:,} routes × "
            f"weight × (1 − alpha) / alpha, but it is {precise(congestion)}. Raise it, or lower the weights."
        )
    return congestion, weight


def _corrected_bounds(routes: int, ratio: float) -> tuple[float, float]:
    """ρ C₁ and ρ C₂, where ρA⁻¹ = Σ (−ratio Y)ᵏ and ratio = ζ / ρ.

    From k = 2 on, Lemmas 4.7 and 4.8 put each entry of Yᵏ between routes^(⌊k/2⌋ − 1) and
    (2 routes)ᵏ / routes. The sums of the even and of the odd terms are then geometric.
    """
    growth = 2 * routes * ratio
    even_least, even_most = ratio**2 / (1 - routes * ratio**2), growth**2 / (1 - growth**2) / routes
    return -2 * ratio + even_least - growth * even_most, 1 + even_most - ratio * even_least


def _printed_bounds(routes: int, ratio: float) -> tuple[float, float]:
    """ρ C₁ and ρ C₂ as the theorem states them."""
    n, t = routes, ratio
    top = 4 * t * n**3 * (2 * t**3 - 2 * t - 1) + 8 * n**2 * (1 - t**2) + t * n * (2 * t + 1) - 2
    return (
        t * top / ((t**2 * n - 1) * (4 * n**2 - 1)),
        t**2 * n * (4 * n - 1) / ((1 - t**2 * n) * (1 - (2 * n * t) ** 2)),
    )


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
