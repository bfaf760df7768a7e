"""The two models of Gallardo, Loaiza and Chávez, "Congestion and Penalization in Optimal Transport"."""

from typing import Any

import numpy as np

from regmatch_lib.model._errors import InputError
from regmatch_lib.transport._plan import TransportOutcome
from regmatch_lib.transport._problem import constrained_problem, penalized_problem
from regmatch_lib.transport._solve import solve


def congested_transport(
    cost: Any, congestion: Any, supply: Any, demand: Any, *, fixed_cost: Any = 0.0, integer: bool = False
) -> TransportOutcome:
    """The cheapest plan that sends all supply to demand when crowded routes cost more.

    Minimises Σ d_xy + c_xy μ_xy + a_xy μ_xy² over plans μ ≥ 0 whose margins are supply and demand.

    `cost` (c) is N × L, with inf for a closed route. `congestion` (a ≥ 0) and `fixed_cost` (d) are
    N × L or one number; congestion 0 is the linear model. `supply` (N) and `demand` (L) must have the
    same total. With `integer=True` the plan is the best in whole numbers.
    """
    if not isinstance(integer, bool | np.bool_):
        raise InputError(f"integer is {integer!r}, but must be True or False.")
    problem = constrained_problem(cost, congestion, supply, demand, fixed_cost, integer)
    return TransportOutcome(problem, solve(problem, integer=integer), bool(integer))


def penalized_transport(
    cost: Any,
    congestion: Any,
    supply: Any,
    demand: Any,
    supply_weights: Any,
    demand_weights: Any,
    *,
    alpha: float = 0.5,
    fixed_cost: Any = 0.0,
) -> TransportOutcome:
    """The best plan when crowded routes cost more, and missing supply or demand carries a penalty.

    Minimises α Σ (d + c μ + a μ²) + (1 − α) [Σ ε (sent − supply)² + Σ δ (received − demand)²] over μ ≥ 0.

    Supply and demand are targets, and their totals may differ. `supply_weights` (ε, N) and
    `demand_weights` (δ, L) are zero or more; one number stands for all. The rest is as in
    `congested_transport`.
    """
    problem = penalized_problem(
        cost, congestion, supply, demand, supply_weights, demand_weights, alpha, fixed_cost
    )
    return TransportOutcome(problem, solve(problem))
