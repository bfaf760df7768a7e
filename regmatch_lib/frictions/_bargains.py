"""A frontier on arrays, with what is needed to read wages off it once it has been moved or combined."""

from dataclasses import dataclass, replace

import numpy as np

from regmatch_lib.frictions._distances import Shape, envelope, interpolated, scaled
from regmatch_lib.model._inputs import Array


@dataclass(frozen=True)
class Bargain:
    """`unpaid` stacks α and γ, the utilities at a wage of 0, if one wage moves along the whole frontier.

    taxed: whether some of what programs pay goes to the state.
    contracts: the parts of a union whose wages start from different utilities.
    """

    shape: Shape
    unpaid: Array | None = None
    taxed: bool = False
    contracts: tuple["Bargain", ...] = ()

    @property
    def has_wages(self) -> bool:
        return self.unpaid is not None or any(part.has_wages for part in self.contracts)

    @property
    def hides_a_tax(self) -> bool:
        """Whether a wage is taxed somewhere on the frontier, but cannot be read off it."""
        if self.contracts:
            return any(part.hides_a_tax for part in self.contracts)
        return self.taxed and self.unpaid is None

    def wages(self, u: Array, v: Array) -> Array:
        """Gross and net wages, 2 × N × M, at points of the frontier; NaN under a contract without them."""
        if self.contracts:
            first, second = self.contracts
            chosen = first.shape.distance(u, v)[0] <= second.shape.distance(u, v)[0]
            return np.where(chosen, first.wages(u, v), second.wages(u, v))
        if self.unpaid is None:
            return np.full((2, *u.shape), np.nan)
        return np.stack([self.unpaid[1] - v, u - self.unpaid[0]])

    def translated(self, right: Array, up: Array) -> "Bargain":
        unpaid = None if self.unpaid is None else self.unpaid + np.stack([right, up])
        contracts = tuple(part.translated(right, up) for part in self.contracts)
        return Bargain(self.shape.translated(right, up), unpaid, self.taxed, contracts)

    def scaled(self, factor: float) -> "Bargain":
        unpaid = None if self.unpaid is None else factor * self.unpaid
        contracts = tuple(part.scaled(factor) for part in self.contracts)
        return Bargain(scaled(self.shape, factor), unpaid, self.taxed, contracts)

    def intersection(self, other: "Bargain") -> "Bargain":
        return self._joined(other, envelope(self.shape, other.shape, np.greater))

    def union(self, other: "Bargain") -> "Bargain":
        both = self._joined(other, envelope(self.shape, other.shape, np.less))
        return replace(both, contracts=(self, other)) if both.unpaid is None else both

    def interpolated(self, other: "Bargain", weight: float) -> "Bargain":
        if weight in (0, 1):
            return other if weight else self
        return self._joined(other, interpolated(self.shape, other.shape, weight))

    def _joined(self, other: "Bargain", shape: Shape) -> "Bargain":
        # A wage means the same on both only if they start from the same utilities.
        own, others = self.unpaid, other.unpaid
        shared = own is not None and others is not None and np.array_equal(own, others)
        return Bargain(shape, own if shared else None, self.taxed or other.taxed)
