"""The parts of transport that are linear programs: vertices, whole numbers and bottlenecks."""

import highspy
import numpy as np

from regmatch_lib.model._inputs import Array
from regmatch_lib.transport._network import Network, out_of_precision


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
