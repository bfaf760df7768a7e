"""From a checked problem to a checked plan, by Newton's method on the prices and by linear programs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy.optimize import brentq

from regmatch_lib._core.arrays import ROUNDING, SHARP, heed_rounding, spread
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError
from regmatch_lib._core.inputs import Array, listed
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.summary import precise
from regmatch_lib.transport._problem import Network, Problem, out_of_precision

TOLERANCE, _REFINEMENTS = 1e-9, 3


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
    if not len(network.cost):
        return network.cost, network.targets / network.softness, 0.0
    shifts: list[Array] = []
    for _ in range(_REFINEMENTS):
        reduced = _net_of(network, shifts)
        flows, prices = optimise(reduced)
        prices = np.where(network.margins(flows) > 0, prices, reduced.targets / network.softness)
        shifts.append(prices)
        if (blur := _blur(reduced, flows, prices, spread(network.cost))) <= SHARP:
            break
    heed_rounding(blur, out_of_precision())
    prices = np.sum(shifts, axis=0)
    return flows, prices, network.residual(flows, prices)


def _blur(network: Network, flows: Array, prices: Array, cost_spread: float) -> float:
    """The residual is relative to the prices, which may be vast. This is relative to ordinary costs."""
    slack = network.cost + network.slope * flows - network.along(prices)
    error = np.where(flows > 0, np.abs(slack), -slack) + 2 * ROUNDING * network.along(np.abs(prices))
    ordinary = cost_spread + network.slope * network.limit
    return float((error / ordinary).max(where=ordinary > 0, initial=0.0))


def _solve_constrained(problem: Problem, network: Network, integer: bool) -> tuple[Array, Array, float]:
    if not len(network.cost):
        _explain_bottleneck(problem, network)
        return network.cost, _complete_prices(problem, 0 * network.targets), 0.0
    cost_spread, shifts = spread(network.cost), [_base_prices(network)]
    if (reduced := _net_of(network, shifts)).cost.min() < -TOLERANCE * cost_spread:
        shifts.append(_base_prices(reduced))
    for _ in range(_REFINEMENTS):
        base, reduced = sum(shifts), _net_of(network, shifts)
        try:
            capped, flows, prices = _optimise_capped(reduced)
        except ConvergenceError:
            _explain_bottleneck(problem, network)
            raise
        if (blur := _blur(reduced, flows, prices, cost_spread)) <= TOLERANCE:
            break
        # A vast cost is in use. Net of these prices, the costs that matter are small again.
        shifts.append(prices)
    heed_rounding(blur, out_of_precision())
    if integer:
        flows, prices = whole_flows(reduced, flows, prices)
        return flows, _complete_prices(problem, base + prices), whole_residual(reduced, flows, prices)
    if not network.slope.any():
        flows = vertex(capped, flows)
    return flows, _complete_prices(problem, base + prices), reduced.residual(flows, prices)


def _net_of(network: Network, shifts: Sequence[Array]) -> Network:
    """The same problem, with prices measured from the sum of `shifts`.

    Neumaier's summation keeps the small costs' digits where vast prices cancel.
    """
    cost, lost = network.cost, np.zeros(len(network.cost))
    for price in (shift[nodes] for shift in shifts for nodes in (network.origins, network.ends)):
        less = cost - price
        lost += np.where(np.abs(cost) >= np.abs(price), cost - less - price, cost - (less + price))
        cost = less
    return replace(network, cost=cost + lost, targets=network.targets - network.softness * sum(shifts))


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


# ---- Newton's method on the N + L prices: through the interior first, then on the routes in use.


MOST_STEPS = 120
MARGIN_GOAL = 1e-13
MANY_ROUTES = 5000
# Each attempt: the duality gap at which to leave the interior, the least slope, and the most steps.
ATTEMPTS = ((1e-4, 1e-6, 8), (1e-9, 1e-6, 20), (1e-13, 1e-6, 40), (1e-15, 1e-10, 40))


def optimise(network: Network) -> tuple[Array, Array]:
    """The best flows and prices found, with exact zeros on idle routes. The caller checks them."""
    found = []
    for flows, prices in _attempts(network):
        found.append((np.nan_to_num(network.residual(flows, prices), nan=np.inf), flows, prices))
        if found[-1][0] <= 10 * MARGIN_GOAL:
            break
    return min(found, key=lambda attempt: attempt[0])[1:]


def _attempts(network: Network) -> Iterator[tuple[Array, Array]]:
    if len(network.cost) >= MANY_ROUTES:
        yield from _attempts_along(_CentralPath(network, pruning=True), ATTEMPTS[:2])
    yield from _attempts_along(_CentralPath(network, pruning=False), ATTEMPTS)


def _attempts_along(path: _CentralPath, attempts: Sequence[Any]) -> Iterator[tuple[Array, Array]]:
    for gap, least_slope, steps in attempts:
        path.follow(gap)
        yield _settle(path.whole, *path.on_all_routes(), path.prices, least_slope, steps)


class _CentralPath:
    """Mehrotra's predictor and corrector. Its pace does not depend on how many routes end up idle.

    With `pruning` it drops routes that look hopeless, which is quicker but may drop one that is needed.
    """

    def __init__(self, network: Network, *, pruning: bool) -> None:
        self.whole = self.network = network
        self.pruning, self.routes = pruning, np.arange(len(network.cost))
        crowding = network.margins(network.limit) / network.node_size
        self.flows = network.limit / np.maximum(crowding[network.origins], crowding[network.ends]).clip(1)
        # Weighting the barrier by size lets a tiny type converge as fast as a large one.
        self.weights = self.flows.copy()
        self.prices = np.zeros(len(network.targets))
        start = max((np.abs(network.cost) + network.slope * self.flows).max(), network.least_price)
        if not network.constrained:
            start = max(start, (network.targets / network.softness).max())
        self.slack = np.full(len(self.flows), start)
        self.steps = 0

    def follow(self, goal: float) -> None:
        while self.steps < MOST_STEPS:
            unit = self.network.price_unit(self.flows)
            gap = self.flows @ self.slack / self.weights.sum()
            if not gap > goal * unit:
                return
            self._step(gap, unit)
            self.steps += 1
            if self.pruning:
                self._prune(gap)

    def on_all_routes(self) -> tuple[Array, Array]:
        """Flows and slacks."""
        flows, slack = np.zeros(len(self.whole.cost)), self.whole.cost - self.whole.along(self.prices)
        flows[self.routes], slack[self.routes] = self.flows, self.slack
        return flows, slack

    def _prune(self, gap: float) -> None:
        kept = (self.slack < 4 * gap) | (self.flows > 0.25 * self.weights)
        if kept.mean() < 0.7 and len(kept) >= MANY_ROUTES:
            self.network, self.routes = self.network.only(kept), self.routes[kept]
            self.flows, self.slack, self.weights = self.flows[kept], self.slack[kept], self.weights[kept]

    def _step(self, gap: float, unit: float) -> None:
        network, flows, slack = self.network, self.flows, self.slack
        error = network.cost + network.slope * flows - network.along(self.prices) - slack
        error[np.abs(error) < 8 * ROUNDING * network.along(np.abs(self.prices))] = 0.0
        shortfall = network.shortfall(flows, self.prices)
        stiffness = slack / flows
        response = 1 / (network.slope + stiffness + 1e-10 * unit / network.limit)
        solve = network.factorised(response, 1e-12 * network.node_size / max(unit, gap))

        def direction(slack_wanted: Array) -> tuple[Array, Array, Array, float]:
            pull = response * (slack_wanted - error)
            price_step = solve(shortfall - network.margins(pull))
            flow_step = pull + response * network.along(price_step)
            slack_step = slack_wanted - stiffness * flow_step
            fastest_fall = -min((flow_step / flows).min(), (slack_step / slack).min())
            return flow_step, slack_step, price_step, 0.995 / max(fastest_fall, 0.995)

        flow_step, slack_step, _, length = direction(-slack)
        predicted = (flows + length * flow_step) @ (slack + length * slack_step) / self.weights.sum()
        centre = gap * np.clip(predicted / gap, 0.03, 0.9) ** 3 * self.weights
        # After a short predictor its second-order term is a poor guide.
        bend = flow_step * slack_step * (1.0 if length > 0.2 else length)
        flow_step, slack_step, price_step, length = direction((centre - bend) / flows - slack)
        self.flows, self.slack = flows + length * flow_step, slack + length * slack_step
        self.prices = self.prices + length * price_step
        if network.constrained:
            rows = network.shape[0]
            level = np.median(self.prices[rows:])
            self.prices[:rows] += level
            self.prices[rows:] -= level


def _settle(
    network: Network, flows: Array, slack: Array, prices: Array, least_slope: float, steps: int
) -> tuple[Array, Array]:
    """Semismooth Newton on the dual, where a route carries max(gain, 0) / slope.

    Gains are updated, not recomputed from prices: dividing a cancelled difference by a small slope
    would spoil the margins. A route flatter than `least_slope` is held near an anchor, which follows it.
    """
    balanced = None
    unit = network.price_unit(flows)
    slope = np.maximum(network.slope, least_slope * unit / network.limit)
    holding, anchor = slope - network.slope, flows
    gain = slope * flows - slack
    drift = network.along(prices) - network.cost + holding * anchor - gain
    gain += np.where(np.abs(drift) > 64 * ROUNDING * network.along(np.abs(prices)), drift, 0.0)
    for _ in range(steps):
        flows = np.maximum(gain, 0) / slope
        error = network.margin_error(flows, prices)
        if error <= MARGIN_GOAL:
            balanced = flows, prices
            pull = holding * (flows - anchor)
            if np.abs(pull).max() <= MARGIN_GOAL * unit:
                break
            gain, anchor = gain + pull, flows
            continue
        shortfall = network.shortfall(flows, prices)
        ridge = min(error, 1e-3) * network.node_size / (unit + np.abs(prices).max())
        step = network.factorised((gain > 0) / slope, ridge)(shortfall)
        change = network.along(step)
        length = _step_length(gain, change, slope, float(step @ shortfall), float(network.softness @ step**2))
        gain, prices = gain + length * change, prices + length * step
    flows, prices = balanced or (np.maximum(gain, 0) / slope, prices)
    return np.where(flows > MARGIN_GOAL * network.limit, flows, 0.0), prices


def _step_length(gain: Array, change: Array, slope: Array, ascent: float, curvature: float) -> float:
    """The whole step, unless routes that come into use make the dual peak earlier."""
    moving = (gain > 0) | (gain + change > 0)
    gain, change, slope = gain[moving], change[moving], slope[moving]

    def derivative(length: float) -> float:
        moved = np.maximum(length * change + np.minimum(gain, 0), -np.maximum(gain, 0))
        return float(ascent - length * curvature - change @ (moved / slope))

    if not (ascent > 0 and -np.inf < derivative(1.0) < -1e-6 * ascent):
        return 1.0
    return brentq(derivative, 0.0, 1.0, xtol=1e-300, rtol=1e-12, disp=False)


# ---- The parts of transport that are linear programs: vertices, whole numbers and bottlenecks.


class _Program:
    """A network LP that can gain columns and carry on from its last basis."""

    def __init__(self, network: Network, low: Array, high: Array) -> None:
        self._network = network
        self._model = highspy.Highs()
        self._model.setOptionValue("output_flag", False)
        self._model.setOptionValue("solver", "simplex")
        self._model.setOptionValue("primal_feasibility_tolerance", 1e-10)
        self._model.setOptionValue("dual_feasibility_tolerance", 1e-10)
        nothing = np.zeros(0, np.int32)
        self._model.addRows(len(low), low, high, 0, nothing, nothing, np.zeros(0))

    def add(self, routes: Array, cost: Array, low: float, high: float) -> None:
        count = len(routes)
        nodes = np.column_stack([self._network.origins[routes], self._network.ends[routes]]).ravel()
        starts = np.arange(0, 2 * count, 2, dtype=np.int32)
        bounds = np.full(count, low), np.full(count, high)
        self._model.addCols(
            count, cost, *bounds, 2 * count, starts, nodes.astype(np.int32), np.ones(2 * count)
        )

    def solve(self) -> tuple[Array, Array] | None:
        """The columns' values and the nodes' prices."""
        self._model.run()
        if self._model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self._model.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)


def vertex(network: Network, flows: Array) -> Array:
    """Without congestion every plan on the routes in use is optimal. Pick one with the fewest routes."""
    used = np.flatnonzero(flows)
    unit = _power_of_two(network.targets.max())
    program = _Program(network, network.targets / unit, network.targets / unit)
    program.add(used, np.zeros(len(used)), 0.0, np.inf)
    if (found := program.solve()) is None:
        return flows
    corner = np.zeros_like(flows)
    corner[used] = found[0] * unit
    corner[corner < 1e-13 * network.limit] = 0.0
    return corner if network.margin_error(corner, 0 * network.targets) <= 1e-12 else flows


def bottleneck(network: Network) -> Array:
    """The origins on the supply side of a minimum cut."""
    program = _Program(network, 0 * network.targets - np.inf, network.targets / network.targets.max())
    program.add(np.arange(len(network.cost)), -np.ones(len(network.cost)), 0.0, np.inf)
    if (found := program.solve()) is None:
        raise out_of_precision()
    return ((found[1] > -0.5) & (network.targets > 0))[: network.shape[0]]


def whole_flows(network: Network, flows: Array, prices: Array) -> tuple[Array, Array]:
    """The best plan in whole numbers, from the best in real ones. Rounding alone can miss it.

    Each unit that a route may gain or lose is a column at its marginal cost, so the LP's vertices are
    whole. Units join until the LP's prices show that no other would help.
    """
    base = np.floor(flows + 1e-9)
    unit = _power_of_two(network.price_unit(np.ceil(flows)) / 16)
    left = network.targets - network.margins(base)
    program = _Program(network, left, left)
    top, bottom, columns = base.copy(), base.copy(), np.zeros(0, int)
    rising, falling = flows > 0, base > 0
    shift = np.zeros_like(prices)

    def step_cost(level: Array) -> Array:
        """Of going from `level` to one more, net of the real-valued plan's prices."""
        return (network.cost + network.slope * (level + 0.5) - network.along(prices)) / unit

    while rising.any() or falling.any():
        up, down = np.flatnonzero(rising), np.flatnonzero(falling)
        program.add(up, step_cost(top)[up], 0.0, 1.0)
        program.add(down, step_cost(bottom - 1)[down], -1.0, 0.0)
        top, bottom, columns = top + rising, bottom - falling, np.concatenate([columns, up, down])
        if (found := program.solve()) is None:
            raise out_of_precision()
        steps, shift = found
        rising = step_cost(top) < network.along(shift) - 1e-10
        falling = (bottom > 0) & (step_cost(bottom - 1) > network.along(shift) + 1e-10)
    return base + np.bincount(columns, np.rint(steps), len(base)), prices + unit * shift


def whole_residual(network: Network, flows: Array, prices: Array) -> float:
    """The margins must hold, and at these prices no route may gain from one unit more or fewer."""
    more = -network.slack(flows + 0.5, prices)
    fewer = network.slack(np.maximum(flows - 0.5, 0.0), prices)[flows > 0]
    return float(np.max([network.margin_error(flows, prices), more.max(), fewer.max(initial=0.0)]))


def _power_of_two(size: float) -> float:
    """A unit that divides without rounding."""
    return float(2.0 ** np.round(np.log2(size)))
