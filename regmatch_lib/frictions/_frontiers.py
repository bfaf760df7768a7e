"""Bargaining frontiers, and the operations that build one from others."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, as_number, as_vector, positions, require_type
from regmatch_lib._core.summary import Summarised, Summary
from regmatch_lib.frictions._kernels import Bargain, Corner, Line, Shape, brackets, exponential
from regmatch_lib.frictions._matching_functions import MatchingFunction, custom_curve, require_callable
from regmatch_lib.frictions._pair_tables import Grid, Tables, checked_tables, leading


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
    def transferable(cls, alpha: Any, gamma: Any) -> Frontier:
        """Perfect transfers: u = α + s and v = γ − s, for any wage s."""
        return _through("Perfect transfers", alpha, gamma, lambda: Line(0.5, 0.0), {}, 0.0)

    @classmethod
    def fixed_wages(cls, alpha: Any, gamma: Any) -> Frontier:
        """No transfers: u ≤ α and v ≤ γ. Utility can be burnt, say by queueing, but not passed on."""
        return _through("Fixed wages", alpha, gamma, lambda: Corner(0.0, 0.0), {})

    @classmethod
    def exponential(cls, alpha: Any, gamma: Any, transferability: Any = 1.0) -> Frontier:
        """Transfers that cost more at the margin as they grow: exp((u − α)/τ) + exp((v − γ)/τ) ≤ 2.

        τ = `transferability` runs from fixed wages, near 0, to perfect transfers, when large.
        """
        more = {"transferability": transferability}
        checked_tables(more, transferability="positive")
        return _through("Exponential transfers", alpha, gamma, exponential, more)

    @classmethod
    def flat_tax(cls, alpha: Any, gamma: Any, rate: Any) -> Frontier:
        """A flat tax on the wage s: u = α + (1 − rate) s and v = γ − s.

        The rate may be a table, and applies to negative wages too.
        """
        more = {"rate": rate}
        rates = checked_tables(more, rate="finite")["rate"]
        _check_rates("rate", rates)
        return _through("Flat wage tax", alpha, gamma, lambda rate: Line(1 / (2 - rate), 0.0), more, rates)

    @classmethod
    def progressive_tax(cls, alpha: Any, gamma: Any, rates: Any, thresholds: Any) -> Frontier:
        """A tax on the wage s whose rate steps up at each threshold: u = α + s − tax(s), v = γ − s.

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
        schedule = partial(brackets, rates, thresholds)
        return _through("Progressive wage tax", alpha, gamma, schedule, {}, rates)

    @classmethod
    def custom(cls, distance: Callable[..., Any], /, **tables: Any) -> Frontier:
        """Your own `distance(u, v, **tables)`, which returns the N × M distances.

        `u` and `v` are arrays that broadcast to N × M, and each of `tables` arrives as an N × M array,
        aligned by label. It must never fall as u or v rises, and have D(u + t, v + t) = D(u, v) + t.
        """
        require_callable(distance, "lambda u, v: (u + v - 1) / 2")
        tables = checked_tables(tables)
        return cls("Custom frontier", tables, lambda grid: Bargain(custom_curve(distance, tables, grid)))

    def intersection(self, other: Frontier) -> Frontier:
        """What both frontiers allow: max(D, D′)."""
        return self._combined("Intersection", other, Bargain.intersection)

    def union(self, other: Frontier) -> Frontier:
        """What either allows, as when a pair may choose its contract: min(D, D′)."""
        return self._combined("Union", other, Bargain.union)

    def interpolated(self, other: Frontier, weight: float) -> Frontier:
        """A frontier between this one, at weight 0, and `other`, at 1: (1 − weight) D + weight D′."""
        if not 0 <= as_number("weight", weight) <= 1:
            raise InputError(f"weight is {weight:g}, but must be from 0 to 1.")
        return self._combined("Interpolation", other, partial(Bargain.interpolated, weight=weight))

    def translated(self, alpha: Any = 0.0, gamma: Any = 0.0) -> Frontier:
        """Give applicants `alpha` more and programs `gamma` more: D(u − α, v − γ)."""
        shifts = checked_tables({"alpha": alpha, "gamma": gamma})
        tables = leading(self._tables, shifts)

        def bargain(grid: Grid) -> Bargain:
            grid = grid.reading_arrays_like(tables)
            return self._bargain(grid).translated(*grid.matrices(shifts))

        return Frontier(self._name, tables, bargain)

    def scaled(self, factor: float) -> Frontier:
        """Make every utility T = `factor` times as large: T · D(u/T, v/T)."""
        factor = as_number("factor", factor, "positive")
        return Frontier(self._name, self._tables, lambda grid: self._bargain(grid).scaled(factor))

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
        """The matching function that logit shocks of σ = `scale` imply: exp(−D(−σ log a, −σ log b) / σ)."""
        scale = as_number("scale", scale, "positive")
        return MatchingFunction(
            self._name, self._tables, lambda grid: self._bargain(grid).shape.kernel(scale), scale
        )

    def _combined(self, name: str, other: Any, combine: Callable[[Bargain, Bargain], Bargain]) -> Frontier:
        require_frontier("other", other)
        tables = leading(self._tables, other._tables)

        def bargain(grid: Grid) -> Bargain:
            grid = grid.reading_arrays_like(tables)
            return combine(self._bargain(grid), other._bargain(grid))

        return Frontier(f"{name} of frontiers", tables, bargain)

    def _summary(self) -> Summary:
        return Summary(f"Frontier: {self._name.lower()}")


def require_frontier(name: str, frontier: Any) -> None:
    require_type(name, frontier, Frontier, "be a Frontier, such as Frontier.flat_tax(alpha, gamma, 0.3)")


def pair_position(pair: Any, types: pd.Index, programs: pd.Index) -> tuple[int, int]:
    if pair is None:
        return 0, 0
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"pair is {pair!r}, but must be (applicant type, program).")
    (row,) = positions("pair", "applicant type", pair[:1], types)
    (column,) = positions("pair", "program", pair[1:], programs)
    return row, column


def _through(
    name: str, alpha: Any, gamma: Any, base: Callable[..., Shape], more: Tables, rates: Any = None
) -> Frontier:
    """The frontier `base(*more)`, moved from the origin to (alpha, gamma). With tax `rates`, it has wages."""
    tables = checked_tables({"alpha": alpha, "gamma": gamma, **more})
    taxed = rates is not None and bool(np.any(np.asarray(rates)))

    def bargain(grid: Grid) -> Bargain:
        alpha, gamma, *rest = grid.matrices(tables)
        unpaid = None if rates is None else np.stack([alpha, gamma])
        return Bargain(base(*rest).translated(alpha, gamma), unpaid, taxed)

    return Frontier(name, tables, bargain)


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
