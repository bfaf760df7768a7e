"""A user's transport problem, checked and aligned by label."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.individual._lists import whole_numbers
from regmatch_lib.model._errors import InfeasibleError, InputError
from regmatch_lib.model._inputs import (
    Array,
    Rule,
    as_matrix,
    as_number,
    as_vector,
    axis_labels,
    matrix_shape,
    quoted,
)
from regmatch_lib.model._summary import precise
from regmatch_lib.transport._network import Network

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

    def split(self, by_node: Array) -> tuple[Array, Array]:
        return by_node[: len(self.origins)], by_node[len(self.origins) :]

    def table(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self.origins, self.destinations, copy=True)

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
    rows, columns = matrix_shape("cost", cost)
    tables = {"cost": cost, "congestion": congestion, "fixed_cost": fixed_cost}
    tables = {name: table for name, table in tables.items() if isinstance(table, pd.DataFrame)}
    origins = axis_labels(KINDS[0], 0, rows, **tables, **by_origin)
    destinations = axis_labels(KINDS[1], 1, columns, **tables, **by_destination)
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
    )
