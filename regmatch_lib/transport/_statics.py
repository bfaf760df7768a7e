"""Exact derivatives of the optimal plan, corners included."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regmatch_lib._threads import single_thread
from regmatch_lib.model._errors import ConvergenceError, InputError
from regmatch_lib.model._inputs import Array, as_number, as_vector, positions, quoted
from regmatch_lib.model._summary import precise
from regmatch_lib.transport._network import Network
from regmatch_lib.transport._problem import KINDS, Problem, by_route
from regmatch_lib.transport._solve import TOLERANCE, Solution, solve


@dataclass(frozen=True)
class Direction:
    """The rate at which each parameter of a `Problem` changes."""

    cost: Array
    congestion: Array
    targets: Array
    weights: Array
    alpha: float


def as_direction(problem: Problem, **rates: Any) -> Direction:
    if all(rate is None for rate in rates.values()):
        raise InputError("Say what changes, as in derivative(cost={(origin, destination): 1}).")
    penalties = [name for name in ("supply_weights", "demand_weights", "alpha") if rates[name] is not None]
    if problem.weights is None and penalties:
        raise InputError(f"{penalties[0]} belongs to penalized_transport; this plan has no penalties.")
    rates = {name: 0.0 if rate is None else rate for name, rate in rates.items()}

    def by_node(*names: str) -> Array:
        sides = zip(names, (problem.origins, problem.destinations), KINDS)
        return np.concatenate(
            [
                as_vector(name, rates[name], labels, kind, default=0.0, broadcast=True)
                for name, labels, kind in sides
            ]
        )

    direction = Direction(
        _route_rates(problem, "cost", rates["cost"]),
        _route_rates(problem, "congestion", rates["congestion"]),
        by_node("supply", "demand"),
        by_node("supply_weights", "demand_weights"),
        as_number("alpha", rates["alpha"]),
    )
    supply, demand = (side.sum() for side in problem.split(direction.targets))
    if problem.weights is None and abs(supply - demand) > 1e-12 * np.abs(direction.targets).sum():
        raise InputError(
            f"Supply changes by {precise(supply)} in all but demand by {precise(demand)}, and they must stay "
            "equal. Change both, as in derivative(supply={origin: 1}, demand={destination: 1})."
        )
    return direction


def _route_rates(problem: Problem, name: str, rates: Any) -> Array:
    if not isinstance(rates, Mapping):
        return by_route(name, rates, problem.origins, problem.destinations, "finite", default=0.0)
    table = np.zeros(problem.cost.shape)
    for route, rate in rates.items():
        if not isinstance(route, tuple) or len(route) != 2:
            raise InputError(f"{name} has the key {quoted(route)}, but needs (origin, destination) pairs.")
        row = positions(name, KINDS[0], route[:1], problem.origins)
        column = positions(name, KINDS[1], route[1:], problem.destinations)
        table[row, column] = as_number(f"{name} for {quoted(route)}", rate)
    return table


@single_thread()
def plan_derivative(problem: Problem, solution: Solution, direction: Direction) -> Array:
    """The one-sided derivative along `direction`.

    Once the routes in use are known it solves a linear system. At a kink, where an idle route is
    about to open, a short step tells which routes those are.
    """
    _require_derivative(problem, direction)
    system = _Linearised(problem, solution, direction)
    used = solution.plan[system.usable] > 0
    rates, right = system.solve(used, check_idle=True)
    if right:
        return system.network.table(rates)
    for length in _stride(problem, direction) * np.array([1e-4, 1e-6, 1e-8]):
        ahead = solve(_moved(problem, direction, length)).plan[system.usable]
        rates, right = system.solve(used | (ahead > 0), check_idle=False)
        missed = np.abs(ahead - solution.plan[system.usable] - length * rates).max()
        if right and missed <= 1e-2 * length * np.abs(rates).max() + 1e-13 * ahead.max():
            return system.network.table(rates)
    raise ConvergenceError(
        "The routes in use change too close to these parameters to find a derivative. Solve again at "
        "the new parameters and compare the plans."
    )


def _require_derivative(problem: Problem, direction: Direction) -> None:
    if (flat := (problem.alpha * problem.congestion == 0) & (problem.cost < np.inf)).any():
        cause = "alpha is 0" if problem.alpha == 0 else f"congestion for {problem.route_name(flat)} is 0"
        raise InputError(f"The plan can jump, so it has no derivative: {cause}. Make it positive.")
    limits = [("supply or demand", problem.targets, direction.targets)]
    if problem.weights is not None:
        limits += [("weight", problem.weights, direction.weights)]
    for name, values, rates in limits:
        if ((values == 0) & (rates < 0)).any():
            raise InputError(f"A {name} of 0 cannot fall. Give it a rate of zero or more.")
    if problem.alpha == 1 and direction.alpha > 0:
        raise InputError("alpha is 1 and cannot rise. Give it a negative rate.")


class _Linearised:
    """The optimality conditions differentiated: again a network, now with flows of either sign."""

    def __init__(self, problem: Problem, solution: Solution, direction: Direction) -> None:
        self.usable = usable = problem.cost < np.inf
        flows, alpha = solution.plan[usable], problem.alpha
        rows, columns = np.nonzero(usable)
        cost, slope = problem.cost[usable], 2 * problem.congestion[usable]
        softness = problem.network().softness
        here = Network(
            usable.shape, rows, columns, alpha * cost, alpha * slope, flows, problem.targets, softness
        )
        self.tied = here.slack(flows, solution.prices) <= TOLERANCE
        push = alpha * (direction.cost[usable] + 2 * direction.congestion[usable] * flows)
        push += direction.alpha * (cost + slope * flows)
        if problem.weights is not None:
            stiffening = 2 * ((1 - alpha) * direction.weights - direction.alpha * problem.weights)
            push -= here.along(stiffening * (problem.targets - here.margins(flows)))
        self.network = replace(here, cost=push, targets=direction.targets)

    def solve(self, used: Array, *, check_idle: bool) -> tuple[Array, bool]:
        """The flows' rates if just these routes are in use, and whether that is consistent."""
        network = self.network
        response = used / network.slope
        reach = network.margins(response)
        solve = network.factorised(response, 1e-13 * np.where(reach > 0, reach, 1.0) * network.constrained)
        gain, prices = -network.cost, np.zeros(len(network.targets))
        size = np.abs(network.targets).max() + np.abs(response * gain).max(initial=0.0)
        for _ in range(6):  # refinement removes the effect of the ridge
            step = solve(network.shortfall(response * gain, prices))
            gain, prices = gain + network.along(step), prices + step
        rates = response * gain
        error = np.abs(network.shortfall(rates, prices)).max()
        right = error <= TOLERANCE * np.abs(rates).max(initial=0.0) + 1e-14 * size
        if check_idle:
            right &= not (gain / network.slope > 1e-12 * size)[self.tied & ~used].any()
        return rates + 0.0, bool(right)


def _stride(problem: Problem, direction: Direction) -> float:
    """A step along `direction` that changes some parameter by about its own size."""
    marginal = (
        np.median(np.abs(problem.cost[problem.cost < np.inf])) if np.isfinite(problem.cost).any() else 0
    )
    pairs = [
        (np.array(marginal + np.median(problem.congestion) * problem.targets.max()), direction.cost),
        (problem.congestion, direction.congestion),
        (problem.targets, direction.targets),
        (np.array(min(problem.alpha, 1 - problem.alpha)), np.array(direction.alpha)),
    ]
    if problem.weights is not None:
        pairs.append((problem.weights, direction.weights))
    speeds = [np.abs(rate) / np.where(size > 0, size, size.max() or 1.0) for size, rate in pairs]
    return 1 / max(speed.max() for speed in speeds)


def _moved(problem: Problem, direction: Direction, length: float) -> Problem:
    names = ["cost", "congestion", "targets"] + ([] if problem.weights is None else ["weights", "alpha"])
    return replace(
        problem, **{name: getattr(problem, name) + length * getattr(direction, name) for name in names}
    )
