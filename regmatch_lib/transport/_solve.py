"""From a checked problem to a checked plan."""

from dataclasses import dataclass, replace

import numpy as np

from regmatch_lib._threads import single_thread
from regmatch_lib.model._errors import ConvergenceError, InfeasibleError
from regmatch_lib.model._inputs import Array, listed
from regmatch_lib.model._summary import precise
from regmatch_lib.transport._linear import bottleneck, vertex, whole_flows, whole_residual
from regmatch_lib.transport._network import Network, out_of_precision
from regmatch_lib.transport._newton import optimise
from regmatch_lib.transport._problem import Problem

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Solution:
    plan: Array
    prices: Array
    residual: float


@single_thread()
def solve(problem: Problem, *, integer: bool = False) -> Solution:
    # Overflow needs no warning, since the answer is checked.
    with np.errstate(all="ignore"):
        network = problem.network()
        if network.constrained:
            flows, prices, residual = _solve_constrained(problem, network, integer)
        else:
            flows, prices, residual = _solve_penalized(network)
    if not residual <= TOLERANCE:
        raise out_of_precision()
    return Solution(network.table(flows), prices, residual)


def _solve_penalized(network: Network) -> tuple[Array, Array, float]:
    flows, prices = optimise(network) if len(network.cost) else (network.cost, 0 * network.targets)
    prices = np.where(network.margins(flows) > 0, prices, network.targets / network.softness)
    return flows, prices, network.residual(flows, prices)


def _solve_constrained(problem: Problem, network: Network, integer: bool) -> tuple[Array, Array, float]:
    if not len(network.cost):
        _explain_bottleneck(problem, network)
        return network.cost, _complete_prices(problem, 0 * network.targets), 0.0
    base = _base_prices(network)
    reduced = replace(network, cost=network.cost - network.along(base))
    try:
        capped, flows, prices = _optimise_capped(reduced)
    except ConvergenceError:
        _explain_bottleneck(problem, network)
        raise
    if integer:
        flows, prices = whole_flows(reduced, flows, prices)
        return flows, _complete_prices(problem, base + prices), whole_residual(reduced, flows, prices)
    if not network.slope.any():
        flows = vertex(capped, flows)
    return flows, _complete_prices(problem, base + prices), reduced.residual(flows, prices)


def _base_prices(network: Network) -> Array:
    """Costs that every plan pays. Taking them out keeps the digits that matter."""
    rows = network.shape[0]
    by_origin = network.at_nodes(np.minimum, network.cost, np.inf)
    by_destination = network.at_nodes(np.minimum, network.cost - by_origin[network.origins], np.inf)
    return np.nan_to_num(np.concatenate([by_origin[:rows], by_destination[rows:]]), posinf=0.0)


def _optimise_capped(network: Network) -> tuple[Network, Array, Array]:
    """A prohibitive cost would swamp the others' digits. Capping it changes nothing if it stays idle."""
    sizes = network.cost + network.slope * network.limit
    cheapest = np.sort(sizes[sizes > 0])[: len(network.targets)]
    cap = 1e6 * cheapest[len(cheapest) // 4] if len(cheapest) else np.inf
    while True:
        capped = replace(network, cost=np.minimum(network.cost, cap))
        flows, prices = optimise(capped)
        over = network.cost > cap
        if capped.residual(flows, prices) <= TOLERANCE and not flows[over].any():
            return capped, flows, prices
        if not over.any():
            raise out_of_precision()
        cap = 1e3 * network.cost[over].min()


def _complete_prices(problem: Problem, prices: Array) -> Array:
    """Price empty nodes at the cost of a first unit, and make the lowest destination price zero."""
    supply, demand = problem.split(problem.targets)
    origin, destination = problem.split(prices.copy())
    level = destination[demand > 0].min() if demand.any() else 0.0
    origin, destination = origin + level, destination - level
    first = (problem.cost - destination)[:, demand > 0].min(axis=1, initial=np.inf)
    origin = np.where(supply > 0, origin, np.where(first < np.inf, first, 0.0))
    first = (problem.cost - origin[:, None]).min(axis=0)
    return np.concatenate([origin, np.where(demand > 0, destination, np.where(first < np.inf, first, 0.0))])


def _explain_bottleneck(problem: Problem, network: Network) -> None:
    """Raise if closed routes leave some origins too little demand to serve."""
    supply, demand = problem.split(problem.targets)
    stuck = bottleneck(network) if len(network.cost) else supply > 0
    reached = (problem.cost[stuck] < np.inf).any(axis=0)
    if supply[stuck].sum() > demand[reached].sum() * (1 + 1e-12):
        outlets = f"only {listed(problem.destinations[reached])}" if reached.any() else "no destination"
        raise InfeasibleError(
            f"No plan avoids the closed routes: the supply of {listed(problem.origins[stuck])} is "
            f"{precise(supply[stuck].sum())}, but can reach {outlets}, where demand is "
            f"{precise(demand[reached].sum())}. Open a route, or use penalized_transport."
        ) from None
