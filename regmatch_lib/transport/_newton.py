"""Newton's method on the N + L prices: through the interior first, then on the routes in use."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from regmatch_lib.model._inputs import Array
from regmatch_lib.transport._network import ROUNDING, Network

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


def _attempts_along(path: "_CentralPath", attempts: Sequence[Any]) -> Iterator[tuple[Array, Array]]:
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
