"""Examples from Gallardo, Loaiza and Chávez, random problems, and the same models in CVXPY."""

import numpy as np

EXAMPLE_3_3 = [[12, 24], [8, 12]], [[1, 1], [1, 1]], [10, 10], [6, 14]
EXAMPLE_3_4 = [[100, 1], [1, 100]], [[100, 1], [1, 100]], [5, 5], [5, 5]
APPENDIX_C = (
    [[1.30436, 1.72858], [1.5623, 1.20598], [1.10019, 1.2187]],
    [[1.02308, 1.45588], [1.36407, 1.1021], [1.16638, 1.22178]],
    [26, 27, 47],
    [61, 39],
    [0.130457, 0.132428, 0.191539],
    [0.196703, 0.158533],
)


def random_problem(seed, rows=4, columns=6):
    """Cost, congestion, supply and demand, with some routes idle at the optimum."""
    rng = np.random.default_rng(seed)
    supply, demand = rng.uniform(1, 5, rows), rng.uniform(1, 5, columns)
    cost, congestion = rng.uniform(0, 6, (rows, columns)), rng.uniform(0.2, 2, (rows, columns))
    return cost, congestion, supply, demand * supply.sum() / demand.sum()


def with_cvxpy(cost, congestion, supply, demand, weights=None, alpha=0.5, **options):
    """The plan and the objective's value. `weights` is the pair (ε, δ) of the penalized model."""
    import cvxpy as cp

    plan = cp.Variable(cost.shape, nonneg=True)
    direct = cp.sum(cp.multiply(cost, plan) + cp.multiply(congestion, cp.square(plan)))
    gaps = cp.sum(plan, axis=1) - supply, cp.sum(plan, axis=0) - demand
    if weights is None:
        problem = cp.Problem(cp.Minimize(direct), [gap == 0 for gap in gaps])
    else:
        penalty = sum(cp.sum(cp.multiply(weight, cp.square(gap))) for weight, gap in zip(weights, gaps))
        problem = cp.Problem(cp.Minimize(alpha * direct + (1 - alpha) * penalty))
    problem.solve(**{"solver": "CLARABEL", **options})
    return plan.value, problem.value
