"""A transport problem: as the user gave it, and as the list of routes that the solver takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from regmatch_lib._core.arrays import ROUNDING
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import (
    Array,
    Rule,
    as_matrix,
    as_number,
    as_vector,
    grid_labels,
    matrix_shape,
    quoted,
    whole_numbers,
)
from regmatch_lib._core.linalg import Solver, by_diagonal, schur_solver
from regmatch_lib._core.provenance import Provenance, provenance_of
from regmatch_lib._core.summary import precise

KINDS = ("origin", "destination")
# A zero weight is a softness so large that the node's price is zero to every digit.
LEAST_WEIGHT = 1e-150


@dataclass(frozen=True)
class Problem:
    """`targets` and `weights` list origins, then destinations. Without weights, targets are constraints."""

    origins: pd.Index
    destinations: pd.Index
    cost: Array
    congestion: Array
    fixed_cost: float
    targets: Array
    weights: Array | None = None
    alpha: float = 1.0
    provenance: Provenance = field(default_factory=Provenance)

    def split(self, by_node: Array) -> tuple[Array, Array]:
        return by_node[: len(self.origins)], by_node[len(self.origins) :]

    def table(self, values: Array) -> pd.DataFrame:
        return self.provenance.carry(pd.DataFrame(values, self.origins, self.destinations, copy=True))

    def route_name(self, where: Array) -> str:
        """The first route of a mask, for a message."""
        row, column = np.argwhere(where)[0]
        return f"origin {quoted(self.origins[row])} and destination {quoted(self.destinations[column])}"

    def network(self) -> Network:
        """The routes that could carry anything, in the objective's units."""
        usable = self.cost < np.inf
        cost, slope = self.alpha * np.where(usable, self.cost, 0.0), 2 * self.alpha * self.congestion
        if self.weights is None:
            limit, softness = np.minimum.outer(*self.split(self.targets)), np.zeros(len(self.targets))
        else:
            stiffness = 2 * (1 - self.alpha) * self.weights
            limit, softness = self._flow_alone(cost, slope, stiffness), 1 / stiffness.clip(LEAST_WEIGHT)
        kept = usable & (limit > 0)
        rows, columns = np.nonzero(kept)
        return Network(
            cost.shape, rows, columns, cost[kept], slope[kept], limit[kept], self.targets, softness
        )

    def _flow_alone(self, cost: Array, slope: Array, stiffness: Array) -> Array:
        """What each route would carry if it were the only one. Other routes can only lower that."""
        pull = np.add.outer(*self.split(stiffness * self.targets)) - cost
        resistance = slope + np.add.outer(*self.split(stiffness))
        if (unbounded := (pull > 0) & (resistance == 0)).any():
            raise InputError(
                f"There is no best plan: the cost for {self.route_name(unbounded)} is negative, and neither "
                "congestion nor a penalty limits that route. Give it some congestion."
            )
        return pull / np.where(resistance > 0, resistance, 1.0)


def constrained_problem(
    cost: Any, congestion: Any, supply: Any, demand: Any, fixed_cost: Any, integer: bool
) -> Problem:
    problem = _problem(cost, congestion, fixed_cost, {"supply": supply}, {"demand": demand})
    supply, demand = problem.split(problem.targets)
    if integer:
        advice = " Round it, or leave out integer=True."
        whole_numbers("supply", supply, problem.origins, KINDS[0], advice=advice)
        whole_numbers("demand", demand, problem.destinations, KINDS[1], advice=advice)
        problem = replace(problem, targets=np.rint(problem.targets))
        supply, demand = problem.split(problem.targets)
    if abs(supply.sum() - demand.sum()) > (0.0 if integer else 1e-10 * supply.sum()):
        raise InfeasibleError(
            f"Supply totals {precise(supply.sum())} but demand totals {precise(demand.sum())}, and every "
            "unit must be placed. Make them equal, add an origin or destination for the difference, or use "
            "penalized_transport."
        )
    if not supply.any():
        return problem
    return replace(problem, targets=np.concatenate([supply, demand * (supply.sum() / demand.sum())]))


def penalized_problem(
    cost: Any,
    congestion: Any,
    supply: Any,
    demand: Any,
    supply_weights: Any,
    demand_weights: Any,
    alpha: Any,
    fixed_cost: Any = 0.0,
) -> Problem:
    by_origin = {"supply": supply, "supply_weights": supply_weights}
    by_destination = {"demand": demand, "demand_weights": demand_weights}
    problem = _problem(cost, congestion, fixed_cost, by_origin, by_destination)
    alpha = as_number("alpha", alpha)
    if not 0 <= alpha <= 1:
        raise InputError(f"alpha is {alpha:g}, but must lie between 0 (only penalties) and 1 (only costs).")
    weights = [
        as_vector("supply_weights", supply_weights, problem.origins, KINDS[0], "count", broadcast=True),
        as_vector("demand_weights", demand_weights, problem.destinations, KINDS[1], "count", broadcast=True),
    ]
    return replace(problem, weights=np.concatenate(weights), alpha=alpha)


def by_route(
    name: str,
    values: Any,
    origins: pd.Index,
    destinations: pd.Index,
    rule: Rule,
    default: float | None = None,
) -> Array:
    """A table, or one number for every route."""
    if np.isscalar(values) or values is None:
        return np.full((len(origins), len(destinations)), as_number(name, values, rule))
    return as_matrix(name, values, origins, destinations, rule, kinds=KINDS, default=default)


def _problem(
    cost: Any, congestion: Any, fixed_cost: Any, by_origin: dict[str, Any], by_destination: dict[str, Any]
) -> Problem:
    shape = matrix_shape("cost", cost)
    tables = {"cost": cost, "congestion": congestion, "fixed_cost": fixed_cost}
    tables = {name: table for name, table in tables.items() if isinstance(table, pd.DataFrame)}
    origins, destinations = grid_labels(shape, tables, by_origin, by_destination, KINDS)
    try:
        cost = by_route("cost", cost, origins, destinations, "tax")
    except InputError as error:
        raise InputError(str(error).replace("close the region", "close the route")) from None
    supply = as_vector("supply", by_origin["supply"], origins, KINDS[0], "count")
    demand = as_vector("demand", by_destination["demand"], destinations, KINDS[1], "count")
    return Problem(
        origins,
        destinations,
        cost,
        by_route("congestion", congestion, origins, destinations, "count"),
        float(by_route("fixed_cost", fixed_cost, origins, destinations, "finite").sum()),
        np.concatenate([supply, demand]),
        provenance=provenance_of(*tables.values(), *by_origin.values(), *by_destination.values()),
    )


# ---- Both transport models as one problem on a list of routes, and its N + L linear system.
#
# With a price p at every origin and destination (the *nodes*, origins first), a plan x is optimal when
#
#     cost + slope · x ≥ p_origin + p_destination, with equality where x > 0,
#     x summed at a node + softness · p = the node's target.
#
# Softness is zero for a constraint and 1 / (2 · weight) for a penalty.


@dataclass(frozen=True)
class Network:
    """`origins`, `destinations`, `cost`, `slope` and `limit` have an entry a route; the rest, one a node.

    Routes are sorted by origin. `limit` bounds a route's optimal flow, and serves as its unit of flow.
    """

    shape: tuple[int, int]
    origins: Array
    destinations: Array
    cost: Array
    slope: Array
    limit: Array
    targets: Array
    softness: Array

    @property
    def constrained(self) -> bool:
        return not self.softness.any()

    @cached_property
    def ends(self) -> Array:
        """Each route's destination as a node."""
        return self.destinations + self.shape[0]

    @cached_property
    def _route_counts(self) -> Array:
        return np.bincount(self.origins, minlength=self.shape[0])

    @cached_property
    def _cells(self) -> Array:
        return self.origins * self.shape[1] + self.destinations

    @cached_property
    def node_size(self) -> Array:
        """What an error in a margin is measured against."""
        size = np.maximum(self.targets, self.at_nodes(np.maximum, self.limit, 0.0))
        return np.where(size > 0, size, 1.0)

    @cached_property
    def least_price(self) -> float:
        """A unit of cost for plans that cost nothing."""
        sizes = np.abs(self.cost) + self.slope * self.limit
        if sizes.any():
            return float(sizes[sizes > 0].min())
        return 1.0 if self.constrained else float((self.node_size / self.softness).max())

    def at_nodes(self, combine: np.ufunc, values: Array, empty: float) -> Array:
        result = np.full(len(self.targets), empty)
        combine.at(result, self.origins, values)
        combine.at(result, self.ends, values)
        return result

    def margins(self, flows: Array) -> Array:
        sent, served = np.zeros(self.shape[0]), self._route_counts > 0
        sent[served] = np.add.reduceat(flows, (self._route_counts.cumsum() - self._route_counts)[served])
        return np.concatenate([sent, np.bincount(self.destinations, flows, self.shape[1])])

    def along(self, prices: Array) -> Array:
        """The sum of the prices at each route's two ends."""
        total = prices.take(self.ends)
        total += np.repeat(prices[: self.shape[0]], self._route_counts)
        return total

    def shortfall(self, flows: Array, prices: Array) -> Array:
        return self.targets - self.margins(flows) - self.softness * prices

    def margin_error(self, flows: Array, prices: Array) -> float:
        return float((np.abs(self.shortfall(flows, prices)) / self.node_size).max())

    def price_unit(self, flows: Array) -> float:
        """The typical marginal cost of what is carried."""
        typical = flows @ (np.abs(self.cost) + self.slope * flows) / flows.sum() if flows.any() else 0.0
        return max(float(typical), self.least_price)

    def slack(self, flows: Array, prices: Array) -> Array:
        """Marginal cost less prices, relative to their size: zero on a route in use, else at least zero."""
        marginal = self.cost + self.slope * flows
        size = np.abs(self.cost) + self.slope * flows + self.along(np.abs(prices)) + self.price_unit(flows)
        return (marginal - self.along(prices)) / size

    def residual(self, flows: Array, prices: Array) -> float:
        slack = self.slack(flows, prices)
        errors = np.where(flows > 0, np.abs(slack), -slack)
        return float(np.max([errors.max(initial=0.0), self.margin_error(flows, prices)]))

    def table(self, values: Array) -> Array:
        result = np.zeros(self.shape)
        result.reshape(-1)[self._cells] = values
        return result

    def only(self, kept: Array) -> Network:
        parts = ("origins", "destinations", "cost", "slope", "limit")
        return replace(self, **{name: getattr(self, name)[kept] for name in parts})

    def factorised(self, response: Array, ridge: Array | float) -> Callable[[Array], Array]:
        """Solve for the price changes that move the margins as asked, if flows move by `response` a unit.

        This is Woodbury's identity on the NL × NL system. Eliminating the longer side leaves a matrix
        as large as the shorter one.
        """
        weights, diagonal = self.table(response), self.softness + ridge
        short, long = slice(self.shape[0]), slice(self.shape[0], None)
        if self.shape[0] > self.shape[1]:
            weights, short, long = weights.T, long, short
        totals = weights.sum(axis=0) + diagonal[long]

        def factorise(links: Array) -> Solver:
            np.fill_diagonal(links, 0.0)
            # Built from sums alone: subtracting would cancel where one route dominates.
            own = links.sum(axis=1) + weights @ (diagonal[long] / totals) + diagonal[short]
            return partial(cho_solve, _cholesky(links, own), check_finite=False)

        by_side = schur_solver(weights, weights.T, by_diagonal(totals), factorise)

        def solve(wanted: Array) -> Array:
            change = np.empty_like(wanted)
            change[short], change[long] = by_side(wanted[short], wanted[long])
            return change

        return solve


def _cholesky(links: Array, diagonal: Array) -> tuple[Array, bool]:
    """Under constraints the matrix is singular (Proposition 3.1), so lift it just clear of rounding."""
    for lift in (4 * ROUNDING, 1e-13, 1e-10):
        try:
            return cho_factor(np.diag(diagonal * (1 + lift)) - links, check_finite=False)
        except LinAlgError:
            continue
    raise out_of_precision()


def out_of_precision() -> ConvergenceError:
    return ConvergenceError(
        "No plan passed the optimality check: the costs, weights or amounts span too many orders of "
        "magnitude for double precision. Bring the extreme ones closer to the rest, and close a route "
        "with a cost of inf rather than a huge one."
    )
