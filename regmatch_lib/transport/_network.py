"""Both transport models as one problem on a list of routes, and its N + L linear system.

With a price p at every origin and destination (the *nodes*, origins first), a plan x is optimal when

    cost + slope · x ≥ p_origin + p_destination, with equality where x > 0,
    x summed at a node + softness · p = the node's target.

Softness is zero for a constraint and 1 / (2 · weight) for a penalty.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from regmatch_lib.model._errors import ConvergenceError
from regmatch_lib.model._inputs import Array

ROUNDING = float(np.finfo(float).eps)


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

    def only(self, kept: Array) -> "Network":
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
        shares = weights / totals
        links = shares @ weights.T
        np.fill_diagonal(links, 0.0)
        # Built from sums alone: subtracting would cancel where one route dominates.
        factor = _cholesky(links, links.sum(axis=1) + shares @ diagonal[long] + diagonal[short])

        def solve(wanted: Array) -> Array:
            change = np.empty_like(wanted)
            change[short] = cho_solve(factor, wanted[short] - shares @ wanted[long], check_finite=False)
            change[long] = wanted[long] / totals - change[short] @ shares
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
