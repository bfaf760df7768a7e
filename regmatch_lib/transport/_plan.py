"""Optimal transport plans, and how they move with the parameters.

The two models are those of Gallardo, Loaiza and Chávez, "Congestion and Penalization in Optimal Transport".
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import ConvergenceError, InputError
from regmatch_lib._core.inputs import (
    Array,
    Numbers,
    PairTable,
    as_number,
    as_vector,
    positions,
    quoted,
)
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import Provenance, shown
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted, precise
from regmatch_lib.transport._problem import (
    KINDS,
    Network,
    Problem,
    by_route,
    constrained_problem,
    penalized_problem,
)
from regmatch_lib.transport._solve import TOLERANCE, Solution, solve
from regmatch_lib.transport._teaching import bounds_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def congested_transport(
    cost: PairTable,
    congestion: PairTable | float,
    supply: Numbers,
    demand: Numbers,
    *,
    fixed_cost: PairTable | float = 0.0,
    integer: bool = False,
) -> TransportOutcome:
    """Find the cheapest plan that sends all supply to demand when crowded routes cost more.

    It minimises Σ d_xy + c_xy μ_xy + a_xy μ_xy² over plans μ ≥ 0 whose margins are supply and demand.

    Parameters
    ----------
    cost : PairTable
        c, the cost of a unit on each route: N origins by L destinations. inf closes a route.
    congestion : PairTable or float
        a, zero or more: N × L, or one number for all. 0 is the linear model.
    supply, demand : Numbers
        What each origin sends and each destination receives. The totals must be equal.
    fixed_cost : PairTable or float, default 0.0
        d, paid whether or not a route is used: N × L, or one number for all.
    integer : bool, default False
        Whether to find the best plan in whole numbers.

    Returns
    -------
    TransportOutcome
        See `.plan`, `.total_cost`, `.destinations` and `.derivative`.

    Raises
    ------
    InfeasibleError
        If the totals differ, or closed routes strand some supply.
    ConvergenceError
        If the inputs span too many orders of magnitude for the plan to pass its check.

    See Also
    --------
    penalized_transport : Supply and demand as targets that may be missed.

    Examples
    --------
    >>> rm.congested_transport([[12, 24], [8, 12]], 1, [10, 10], [6, 14]).plan.round(2).values.tolist()
    [[4.0, 6.0], [2.0, 8.0]]
    """
    if not isinstance(integer, bool | np.bool_):
        raise InputError(f"integer is {integer!r}, but must be True or False.")
    problem = constrained_problem(cost, congestion, supply, demand, fixed_cost, integer)
    return TransportOutcome(problem, solve(problem, integer=integer), bool(integer))


def penalized_transport(
    cost: PairTable,
    congestion: PairTable | float,
    supply: Numbers,
    demand: Numbers,
    supply_weights: Numbers | float,
    demand_weights: Numbers | float,
    *,
    alpha: float = 0.5,
    fixed_cost: PairTable | float = 0.0,
) -> TransportOutcome:
    """Find the best plan when crowded routes cost more, and missing supply or demand carries a penalty.

    It minimises α Σ (d + c μ + a μ²) + (1 − α) [Σ ε (sent − supply)² + Σ δ (received − demand)²] over μ ≥ 0.

    Parameters
    ----------
    cost : PairTable
        c, the cost of a unit on each route: N origins by L destinations. inf closes a route.
    congestion : PairTable or float
        a, zero or more: N × L, or one number for all. 0 is the linear model.
    supply, demand : Numbers
        The N origins' and L destinations' targets. Their totals may differ.
    supply_weights, demand_weights : Numbers or float
        ε (N) and δ (L), the weights on missing those targets, zero or more. One number stands for all.
    alpha : float, default 0.5
        α, the weight on costs, from 0 (only penalties) to 1 (only costs).
    fixed_cost : PairTable or float, default 0.0
        d, paid whether or not a route is used: N × L, or one number for all.

    Returns
    -------
    TransportOutcome
        See `.plan`, `.total_cost`, `.destinations` and `.derivative`.

    Raises
    ------
    ConvergenceError
        If the inputs span too many orders of magnitude for the plan to pass its check.

    See Also
    --------
    congested_transport : Supply and demand that must be met exactly.

    Examples
    --------
    >>> outcome = rm.penalized_transport([[12, 24], [8, 12]], 1, [10, 10], [6, 14], 2, 2)
    >>> outcome.destinations["received"].round(1).tolist()
    [4.9, 9.7]
    """
    problem = penalized_problem(
        cost, congestion, supply, demand, supply_weights, demand_weights, alpha, fixed_cost
    )
    return TransportOutcome(problem, solve(problem))


# ---- The result of either transport model.


@dataclass(frozen=True, repr=False, eq=False)
class TransportOutcome(Result):
    """An optimal transport plan, what it costs, and the prices that support it.

    Attributes
    ----------
    plan : DataFrame
        μ, origins by destinations. Idle routes are exactly zero.
    total_cost, penalty, objective : float
        The cost of the routes, the weighted squares of missed targets, and the value minimised.
    origins, destinations : DataFrame
        Each one's target, amount and price: the objective's rate of change in that target.
    interior : bool
        Whether every route is in use.
    residual : float
        The largest relative violation of the margins and the first-order conditions.
    synthetic : bool
        Whether the data behind this are made up.
    notes : tuple of str
        Caveats that came with the data, such as a pseudo-count.
    """

    _problem: Problem
    _solution: Solution
    _integer: bool = False

    @property
    def plan(self) -> pd.DataFrame:
        """μ, origins by destinations. Idle routes are exactly zero."""
        plan = self._solution.plan
        return self._problem.table(plan.astype(np.int64) if self._integer else plan)

    @property
    def residual(self) -> float:
        """The largest relative violation of the margins and the first-order conditions."""
        return self._solution.residual

    @property
    def interior(self) -> bool:
        """Whether every route is in use."""
        return bool(self._solution.plan.all())

    @property
    def total_cost(self) -> float:
        """Σ d + c μ + a μ², without penalties."""
        problem, plan = self._problem, self._solution.plan
        average = np.where(plan > 0, problem.cost, 0.0) + problem.congestion * plan
        return problem.fixed_cost + float((average * plan).sum())

    @property
    def penalty(self) -> float:
        """Σ weight × (amount − target)² over origins and destinations; zero under constraints."""
        weights = self._problem.weights
        return 0.0 if weights is None else float(weights @ (self._amounts - self._problem.targets) ** 2)

    @property
    def objective(self) -> float:
        """α × total_cost + (1 − α) × penalty; under constraints, total_cost."""
        return self._problem.alpha * self.total_cost + (1 - self._problem.alpha) * self.penalty

    @property
    def origins(self) -> pd.DataFrame:
        """Each origin's supply, what it sent, and its price ξ: the objective's rate of change in supply."""
        return self._side(0, self._problem.origins, ["supply", "sent", "price"])

    @property
    def destinations(self) -> pd.DataFrame:
        """Each destination's demand, what it received, and its price λ."""
        return self._side(1, self._problem.destinations, ["demand", "received", "price"])

    @shown
    def derivative(
        self,
        *,
        cost: PairTable | Mapping[Any, float] | float | None = None,
        congestion: PairTable | Mapping[Any, float] | float | None = None,
        supply: Numbers | float | None = None,
        demand: Numbers | float | None = None,
        supply_weights: Numbers | float | None = None,
        demand_weights: Numbers | float | None = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Find the plan's exact rate of change as parameters move at the given rates.

        A rate is a dict (whatever it leaves out stays fixed), a full table or vector, or one number for all.
        At a kink the derivative is one-sided.

        Parameters
        ----------
        cost, congestion : PairTable or Mapping[Any, float] or float, optional
            Rates by route. `cost={("a", "b"): 1}` gives ∂μ/∂c_ab.
        supply, demand : Numbers or float, optional
            Rates by origin and by destination. Without penalties, their totals must be equal.
        supply_weights, demand_weights : Numbers or float, optional
            Rates of the penalty weights, for `penalized_transport`.
        alpha : float, optional
            The rate of α, for `penalized_transport`.

        Returns
        -------
        DataFrame
            The change in the amount on each route, origins by destinations.

        Raises
        ------
        InputError
            If the plan can jump: it is in whole numbers, or an open route has no congestion.

        Examples
        --------
        >>> outcome = rm.congested_transport([[12, 24], [8, 12]], 1, [10, 10], [6, 14])
        >>> outcome.derivative(cost={(0, 0): 1}).round(3).values.tolist()
        [[-0.125, 0.125], [0.125, -0.125]]
        """
        if self._integer:
            raise InputError("A plan in whole numbers moves in jumps. Use integer=False for derivatives.")
        direction = as_direction(
            self._problem,
            cost=cost,
            congestion=congestion,
            supply=supply,
            demand=demand,
            supply_weights=supply_weights,
            demand_weights=demand_weights,
            alpha=alpha,
        )
        return self._problem.table(plan_derivative(self._problem, self._solution, direction))

    def bounds(self) -> pd.DataFrame:
        """Set the paper's bounds on A⁻¹ and on the plan beside their exact values, for teaching.

        They are Theorem 4.9 and Corollary 4.10 of Gallardo, Loaiza and Chávez, for a penalized plan with one
        congestion ρ on every route and one weight ζ on every target, where ρ > 2NLζ. A⁻¹ is how the plan
        responds to costs: ∂μ/∂c = −A⁻¹/2. With α other than ½, ζ is the weight times (1 − α) / α.

        Returns
        -------
        DataFrame
            Rows for the least and the greatest entry of A⁻¹, and for the busiest route. The columns are
            `exact`, `corrected_bound` (which always holds), `printed_bound` and `printed_bound_holds`. The
            printed bounds can fail, because their proof has misprints.

        Raises
        ------
        InputError
            If the theorem's assumptions do not hold, or there are over 2,500 routes.

        Examples
        --------
        >>> outcome = rm.penalized_transport([[1, 2], [2, 1]], 20, [50, 50], [50, 50], 1, 1)
        >>> outcome.bounds().loc["busiest route"].iloc[:3].astype(float).round(1).to_dict()
        {'exact': 4.1, 'corrected_bound': 20.8, 'printed_bound': 3.6}
        """
        return bounds_table(self._problem, self._solution.plan)

    @plot_method
    def plot(self, *, title: str = "Plan", most: float | None = None, ax: Axes | None = None) -> Axes:
        """Draw the plan as a shaded table, white where a route is idle.

        Parameters
        ----------
        title : str, default "Plan"
            The title.
        most : float, optional
            The amount with the darkest shade; by default the largest. Give several plans the same one to
            share a scale.
        """
        return plotted("plot_plan", self, title=title, most=most, ax=ax)

    @property
    def _provenance(self) -> Provenance:
        return self._problem.provenance

    @property
    def _amounts(self) -> Array:
        return np.concatenate([self._solution.plan.sum(axis=1), self._solution.plan.sum(axis=0)])

    @shown
    def _side(self, side: int, labels: pd.Index, columns: list[str]) -> pd.DataFrame:
        problem, prices = self._problem, self._solution.prices
        if problem.weights is not None:
            prices = np.where((1 - problem.alpha) * problem.weights > 0, prices, 0.0)
        table = np.column_stack([problem.targets, self._amounts, prices])
        return pd.DataFrame(problem.split(table)[side], labels, columns)

    def _summary(self) -> Summary:
        plan, costs = self._solution.plan, {"total_cost": self.total_cost}
        title = "Congested transport" if self._problem.congestion.any() else "Linear transport"
        if self._problem.weights is not None:
            title = f"Penalized transport, α = {self._problem.alpha:g}"
            costs |= {"penalty": self.penalty, "objective": self.objective}
        table = self.plan if plan.shape[1] <= 10 else self.origins
        note = f"{np.count_nonzero(plan):,} of {plan.size:,} routes are in use."
        return Summary(
            title + " in whole numbers" * self._integer, [table, pd.DataFrame(costs, [""])], [note]
        )


def route_costs(outcome: TransportOutcome) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cost and the congestion of every route, as labelled tables."""
    problem = outcome._problem
    return problem.table(problem.cost), problem.table(problem.congestion)


# ---- Exact derivatives of the optimal plan, corners included.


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
