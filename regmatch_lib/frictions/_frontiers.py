"""Bargaining frontiers, and the operations that build one from others."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib.frictions import _distances
from regmatch_lib.frictions._custom import custom_curve, require_callable
from regmatch_lib.frictions._distances import Corner, Line, Shape
from regmatch_lib.frictions._matching_functions import MatchingFunction
from regmatch_lib.frictions._pair_tables import Grid, Tables, checked_tables
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, as_number, as_vector, positions
from regmatch_lib.model._summary import Summarised, Summary


class Bargain(NamedTuple):
    """A frontier on arrays. If wages move along it, `unpaid` stacks α and γ, the utilities at a wage of 0."""

    shape: Shape
    unpaid: Array | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Frontier(Summarised):
    """The utilities (u for the applicant, v for the program) that each pair can reach by bargaining.

    `alpha` and `gamma` are the two sides' utilities before any transfer: tables of applicant types by
    programs, or one number for all; -inf forbids a pair. Solve a frontier with `wage_equilibrium`.
    """

    _name: str
    _tables: Tables
    _bargain: Callable[[Grid], Bargain]

    @classmethod
    def transferable(cls, alpha: Any, gamma: Any) -> "Frontier":
        """u = α + w and v = γ − w, for any wage w."""
        return _through("Perfect transfers", alpha, gamma, lambda: Line(0.5, 0.0), {}, wages=True)

    @classmethod
    def fixed_wages(cls, alpha: Any, gamma: Any) -> "Frontier":
        """u ≤ α and v ≤ γ: utility can be burnt, say by queueing, but not passed on."""
        return _through("Fixed wages", alpha, gamma, lambda: Corner(0.0, 0.0), {}, wages=False)

    @classmethod
    def exponential(cls, alpha: Any, gamma: Any, transferability: Any = 1.0) -> "Frontier":
        """exp((u − α)/τ) + exp((v − γ)/τ) ≤ 2, from fixed wages (τ near 0) to perfect transfers (τ large)."""
        more = {"transferability": transferability}
        checked_tables(more, transferability="positive")
        return _through("Exponential transfers", alpha, gamma, _distances.exponential, more, wages=False)

    @classmethod
    def flat_tax(cls, alpha: Any, gamma: Any, rate: Any) -> "Frontier":
        """u = α + (1 − rate) w and v = γ − w. The rate may be a table, and applies to negative wages too."""
        _check_rates("rate", checked_tables({"rate": rate}, rate="finite")["rate"])
        more = {"rate": rate}
        return _through(
            "Flat wage tax", alpha, gamma, lambda rate: Line(1 / (2 - rate), 0.0), more, wages=True
        )

    @classmethod
    def progressive_tax(cls, alpha: Any, gamma: Any, rates: Any, thresholds: Any) -> "Frontier":
        """u = α + w − tax(w) and v = γ − w, where the marginal rate steps up at each threshold.

        `rates` has one more entry than `thresholds`: rates=[0, 0.4], thresholds=[1] takes 40% of the
        part of a wage above 1. The first rate also applies to negative wages.
        """
        rates, thresholds = _schedule("rates", rates, "finite"), _schedule("thresholds", thresholds, "count")
        if len(rates) != len(thresholds) + 1:
            raise InputError(
                f"There are {len(rates)} rates and {len(thresholds)} thresholds. Give one more rate than "
                "thresholds: the first rate applies below the first threshold."
            )
        _check_rates("A rate", rates)
        schedule = partial(_distances.brackets, rates, thresholds)
        return _through("Progressive wage tax", alpha, gamma, schedule, {}, wages=True)

    @classmethod
    def custom(cls, distance: Callable[..., Any], /, **tables: Any) -> "Frontier":
        """Your own `distance(u, v, **tables)`, which returns the N × M distances.

        `u` and `v` are arrays that broadcast to N × M, and each of `tables` arrives as an N × M array,
        aligned by label. It must never fall as u or v rises, and have D(u + t, v + t) = D(u, v) + t.
        """
        require_callable(distance, "lambda u, v: (u + v - 1) / 2")
        tables = checked_tables(tables)
        return cls("Custom frontier", tables, lambda grid: Bargain(custom_curve(distance, tables, grid)))

    def intersection(self, other: "Frontier") -> "Frontier":
        """What both frontiers allow: max(D, D′)."""
        return self._combined("Intersection", other, partial(_distances.envelope, prefer=np.greater))

    def union(self, other: "Frontier") -> "Frontier":
        """What either allows, as when a pair may choose its contract: min(D, D′)."""
        return self._combined("Union", other, partial(_distances.envelope, prefer=np.less))

    def interpolated(self, other: "Frontier", weight: float) -> "Frontier":
        """(1 − weight) D + weight D′: this frontier at 0, and `other` at 1."""
        if not 0 <= as_number("weight", weight) <= 1:
            raise InputError(f"weight is {weight:g}, but must be from 0 to 1.")
        return self._combined("Interpolation", other, partial(_distances.interpolated, weight=weight))

    def translated(self, alpha: Any = 0.0, gamma: Any = 0.0) -> "Frontier":
        """D(u − α, v − γ): applicants get `alpha` more and programs `gamma` more."""
        shifts = checked_tables({"alpha": alpha, "gamma": gamma})

        def bargain(grid: Grid) -> Bargain:
            (shape, unpaid), moves = self._bargain(grid), grid.matrices(shifts)
            return Bargain(shape.translated(*moves), None if unpaid is None else unpaid + moves)

        return Frontier(self._name, _leading(self._tables, shifts), bargain)

    def scaled(self, factor: float) -> "Frontier":
        """T · D(u/T, v/T): every utility is `factor` times as large."""
        factor = as_number("factor", factor, "positive")

        def bargain(grid: Grid) -> Bargain:
            shape, unpaid = self._bargain(grid)
            return Bargain(_distances.scaled(shape, factor), None if unpaid is None else factor * unpaid)

        return Frontier(self._name, self._tables, bargain)

    def distance(self, u: Any, v: Any) -> pd.DataFrame:
        """D(u_x, v_y): what both must give up to reach the frontier; negative inside it.

        `u` has one value for each applicant type and `v` one for each program, or one number for all.
        """
        grid = Grid.of(self._tables, *(None if np.isscalar(side) else side for side in (u, v)))
        u = as_vector("u", u, grid.types, "applicant type", broadcast=True)
        v = as_vector("v", v, grid.programs, "program", broadcast=True)
        return grid.table(self._bargain(grid).shape.distance(u[:, None], v[None, :])[0])

    def boundary(self, differences: Any, *, pair: tuple[Hashable, Hashable] | None = None) -> pd.DataFrame:
        """The points (u, v) of one pair's frontier at which u − v takes each of `differences`.

        `pair` is (applicant type, program); by default, the first of each.
        """
        grid = Grid.of(self._tables)
        row, column = pair_position(pair, grid.types, grid.programs)
        shape = self._bargain(grid).shape
        halves = _schedule("differences", differences, "finite", ordered=False) / 2
        gaps = np.array([shape.distance(half, -half)[0][row, column] for half in halves.reshape(-1, 1, 1)])
        return pd.DataFrame({"u": halves - gaps, "v": -halves - gaps})

    def matching_function(self, *, scale: float = 1.0) -> MatchingFunction:
        """exp(−D(−σ log a, −σ log b) / σ), which logit shocks of size σ = `scale` imply."""
        scale = as_number("scale", scale, "positive")
        return MatchingFunction(
            self._name, self._tables, lambda grid: self._bargain(grid).shape.kernel(scale), scale
        )

    def _combined(self, name: str, other: Any, combine: Callable[[Shape, Shape], Shape]) -> "Frontier":
        require_frontier("other", other)

        def bargain(grid: Grid) -> Bargain:
            (first, unpaid), (second, other_unpaid) = self._bargain(grid), other._bargain(grid)
            # A wage means the same on both only if they start from the same utilities.
            shared = unpaid is not None and np.array_equal(unpaid, other_unpaid)
            return Bargain(combine(first, second), unpaid if shared else None)

        return Frontier(f"{name} of frontiers", _leading(self._tables, other._tables), bargain)

    def _summary(self) -> Summary:
        return Summary(f"Frontier: {self._name.lower()}")


def require_frontier(name: str, frontier: Any) -> None:
    if not isinstance(frontier, Frontier):
        raise InputError(
            f"{name} is a {type(frontier).__name__}, but must be a Frontier, such as "
            "Frontier.flat_tax(alpha, gamma, 0.3)."
        )


def pair_position(pair: Any, types: pd.Index, programs: pd.Index) -> tuple[int, int]:
    if pair is None:
        return 0, 0
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"pair is {pair!r}, but must be (applicant type, program).")
    return positions("pair", "applicant type", pair[:1], types)[0], positions(
        "pair", "program", pair[1:], programs
    )[0]


def _through(
    name: str, alpha: Any, gamma: Any, base: Callable[..., Shape], more: Tables, *, wages: bool
) -> Frontier:
    """The frontier `base(*more)`, drawn round the origin, moved to (alpha, gamma)."""
    tables = checked_tables({"alpha": alpha, "gamma": gamma, **more})

    def bargain(grid: Grid) -> Bargain:
        alpha, gamma, *rest = grid.matrices(tables)
        return Bargain(base(*rest).translated(alpha, gamma), np.stack([alpha, gamma]) if wages else None)

    return Frontier(name, tables, bargain)


def _leading(*parts: Tables) -> Tables:
    """The tables that set a combination's labels: the first labelled ones, else the first with a shape."""

    def rank(tables: Tables) -> int:
        return max((np.ndim(table) + isinstance(table, pd.DataFrame) for table in tables.values()), default=0)

    return max(parts, key=rank)


def _schedule(name: str, values: Any, rule: Any, *, ordered: bool = True) -> Array:
    values = [values] if np.ndim(values) == 0 else list(values)
    numbers = as_vector(name, values, pd.RangeIndex(1, len(values) + 1), "entry", rule)
    if ordered and (np.diff(numbers) < 0).any():
        raise InputError(
            f"{name} are {numbers.tolist()}, but must not fall from one bracket to the next. "
            "For a regressive schedule, take the union of two frontiers."
        )
    return numbers


def _check_rates(name: str, rates: Any) -> None:
    if (most := np.max(rates)) >= 1:
        raise InputError(
            f"{name} is {most:g}, but must be below 1: write 30% as 0.3. "
            "For no transfers at all, use Frontier.fixed_wages."
        )
