"""Bargaining frontiers, and the operations that build one from others."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    Numbers,
    PairTable,
    as_number,
    as_vector,
    positions,
    require_type,
)
from regmatch_lib._core.provenance import Provenance, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.frictions._kernels import Bargain, Corner, Line, Shape, brackets, exponential
from regmatch_lib.frictions._matching_functions import MatchingFunction, custom_curve, require_callable
from regmatch_lib.frictions._pair_tables import Grid, Tables, checked_tables, leading

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Frontier(Result):
    """The utilities (u for the applicant, v for the program) that each pair can reach by bargaining.

    Make one with a class method, such as `Frontier.flat_tax`, and solve it with `wage_equilibrium`.
    Its distance function D(u, v) is what both sides must give up to reach it.

    Attributes
    ----------
    synthetic : bool
        Whether the data behind this are made up.
    notes : tuple of str
        Caveats that came with the data, such as a pseudo-count.
    """

    _name: str
    _tables: Tables
    _bargain: Callable[[Grid], Bargain]
    _provenance: Provenance
    _taxed: bool = False

    @classmethod
    def transferable(cls, alpha: PairTable | float, gamma: PairTable | float) -> Frontier:
        """Make the frontier of perfect transfers: u = α + s and v = γ − s, for any wage s.

        Parameters
        ----------
        alpha, gamma : PairTable or float
            The applicant's and the program's utility before any transfer: N applicant types by M programs, or
            one number for all. -inf forbids a pair.

        Returns
        -------
        Frontier
            Solve it with `wage_equilibrium`.

        Examples
        --------
        >>> frontier = rm.Frontier.transferable(0, 4)
        >>> frontier.boundary([0]).round(2).values.tolist()  # the point where u = v
        [[2.0, 2.0]]
        """
        return _through("Perfect transfers", alpha, gamma, lambda: Line(0.5, 0.0), {}, 0.0)

    @classmethod
    def fixed_wages(cls, alpha: PairTable | float, gamma: PairTable | float) -> Frontier:
        """Make the frontier of no transfers: u ≤ α and v ≤ γ.

        Utility can be burnt, say by queueing, but not passed on. Count the fixed wage in α and γ.

        Parameters
        ----------
        alpha, gamma : PairTable or float
            The applicant's and the program's utility before any transfer: N applicant types by M programs, or
            one number for all. -inf forbids a pair.

        Returns
        -------
        Frontier
            Solve it with `wage_equilibrium`.

        Examples
        --------
        >>> frontier = rm.Frontier.fixed_wages(1, 3)
        >>> frontier.boundary([0]).round(2).values.tolist()  # the point where u = v
        [[1.0, 1.0]]
        """
        return _through("Fixed wages", alpha, gamma, lambda: Corner(0.0, 0.0), {})

    @classmethod
    def exponential(
        cls, alpha: PairTable | float, gamma: PairTable | float, transferability: PairTable | float = 1.0
    ) -> Frontier:
        """Make transfers cost more at the margin as they grow: exp((u − α)/τ) + exp((v − γ)/τ) ≤ 2.

        Parameters
        ----------
        alpha, gamma : PairTable or float
            The applicant's and the program's utility before any transfer: N applicant types by M programs, or
            one number for all. -inf forbids a pair.
        transferability : PairTable or float, default 1.0
            τ, above zero. Near 0 nothing can be transferred; when it is large, transfers are perfect.

        Returns
        -------
        Frontier
            Solve it with `wage_equilibrium`.

        Examples
        --------
        >>> frontier = rm.Frontier.exponential(0, 4)
        >>> frontier.boundary([0]).round(2).values.tolist()  # the point where u = v
        [[0.67, 0.67]]
        """
        more = {"transferability": transferability}
        checked_tables(more, transferability="positive")
        return _through("Exponential transfers", alpha, gamma, exponential, more)

    @classmethod
    def flat_tax(
        cls, alpha: PairTable | float, gamma: PairTable | float, rate: PairTable | float
    ) -> Frontier:
        """Make the frontier of a flat tax on the wage s: u = α + (1 − rate) s and v = γ − s.

        Parameters
        ----------
        alpha, gamma : PairTable or float
            The applicant's and the program's utility before any transfer: N applicant types by M programs, or
            one number for all. -inf forbids a pair.
        rate : PairTable or float
            Below 1: write 30% as 0.3. It may vary by pair, and applies to negative wages too.

        Returns
        -------
        Frontier
            Solve it with `wage_equilibrium`.

        Examples
        --------
        >>> frontier = rm.Frontier.flat_tax(0, 4, rate=0.4)
        >>> frontier.boundary([0]).round(2).values.tolist()  # the point where u = v
        [[1.5, 1.5]]
        """
        more = {"rate": rate}
        rates = checked_tables(more, rate="finite")["rate"]
        _check_rates("rate", rates)
        return _through("Flat wage tax", alpha, gamma, lambda rate: Line(1 / (2 - rate), 0.0), more, rates)

    @classmethod
    def progressive_tax(
        cls,
        alpha: PairTable | float,
        gamma: PairTable | float,
        rates: Sequence[float] | Array | float,
        thresholds: Sequence[float] | Array | float,
    ) -> Frontier:
        """Make the frontier of a tax in brackets on the wage s: u = α + s − tax(s) and v = γ − s.

        For example, rates=[0, 0.4] and thresholds=[1] take 40% of the part of a wage above 1.

        Parameters
        ----------
        alpha, gamma : PairTable or float
            The applicant's and the program's utility before any transfer: N applicant types by M programs, or
            one number for all. -inf forbids a pair.
        rates : Sequence[float] or Array or float
            Each bracket's marginal rate, below 1 and never falling. Give one more rate than thresholds. The
            first also applies to negative wages.
        thresholds : Sequence[float] or Array or float
            The wages at which the rate steps up, in rising order.

        Returns
        -------
        Frontier
            Solve it with `wage_equilibrium`.

        Examples
        --------
        >>> frontier = rm.Frontier.progressive_tax(0, 4, rates=[0, 0.4], thresholds=[1])
        >>> frontier.boundary([0]).round(2).values.tolist()  # the point where u = v
        [[1.75, 1.75]]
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
    def custom(cls, distance: Callable[..., Any], /, **tables: PairTable | float) -> Frontier:
        """Make a frontier from a distance function of your own.

        Parameters
        ----------
        distance : callable
            `distance(u, v, **tables)` returns the N × M distances, where `u` and `v` are arrays that
            broadcast to N × M. It must never fall as u or v rises, and have D(u + t, v + t) = D(u, v) + t.
        **tables : PairTable or float
            Parameters that vary by pair. Each reaches your function as an N × M array, aligned by label.

        Returns
        -------
        Frontier
            Solve it with `wage_equilibrium`.

        Examples
        --------
        >>> frontier = rm.Frontier.custom(lambda u, v, total: (u + v - total) / 2, total=4)
        >>> frontier.boundary([0]).round(2).values.tolist()  # the point where u = v
        [[2.0, 2.0]]
        """
        require_callable(distance, "lambda u, v: (u + v - 1) / 2")
        copies, provenance = checked_tables(tables), provenance_of(*tables.values())
        return cls(
            "Custom frontier", copies, lambda grid: Bargain(custom_curve(distance, copies, grid)), provenance
        )

    def intersection(self, other: Frontier) -> Frontier:
        """Keep what both frontiers allow: max(D, D′).

        Parameters
        ----------
        other : Frontier
            A frontier D′ on the same applicant types and programs.

        Returns
        -------
        Frontier
            A new frontier.

        Examples
        --------
        >>> fixed, free = rm.Frontier.fixed_wages(1, 3), rm.Frontier.transferable(1, 3)
        >>> fixed.intersection(free).boundary([0]).values.tolist()
        [[1.0, 1.0]]
        """
        return self._combined("Intersection", other, Bargain.intersection)

    def union(self, other: Frontier) -> Frontier:
        """Allow what either frontier does, as when a pair may choose its contract: min(D, D′).

        Parameters
        ----------
        other : Frontier
            A frontier D′ on the same applicant types and programs.

        Returns
        -------
        Frontier
            A new frontier.

        Examples
        --------
        >>> fixed, free = rm.Frontier.fixed_wages(1, 3), rm.Frontier.transferable(1, 3)
        >>> fixed.union(free).boundary([0]).values.tolist()
        [[2.0, 2.0]]
        """
        return self._combined("Union", other, Bargain.union)

    def interpolated(self, other: Frontier, weight: float) -> Frontier:
        """Make a frontier between this one and another: (1 − weight) D + weight D′.

        Parameters
        ----------
        other : Frontier
            A frontier D′ on the same applicant types and programs.
        weight : float
            From 0, which gives this frontier, to 1, which gives `other`.

        Returns
        -------
        Frontier
            A new frontier.

        Examples
        --------
        >>> fixed, free = rm.Frontier.fixed_wages(1, 3), rm.Frontier.transferable(1, 3)
        >>> fixed.interpolated(free, 0.5).boundary([0]).values.tolist()
        [[1.5, 1.5]]
        """
        if not 0 <= as_number("weight", weight) <= 1:
            raise InputError(f"weight is {weight:g}, but must be from 0 to 1.")
        return self._combined("Interpolation", other, partial(Bargain.interpolated, weight=weight))

    def translated(self, alpha: PairTable | float = 0.0, gamma: PairTable | float = 0.0) -> Frontier:
        """Give either side more utility from every contract: D(u − α, v − γ).

        Parameters
        ----------
        alpha, gamma : PairTable or float, default 0.0
            What applicants and programs gain: a table by pair, or one number for all.

        Returns
        -------
        Frontier
            A new frontier.

        Examples
        --------
        >>> rm.Frontier.transferable(1, 3).translated(alpha=2).boundary([0]).values.tolist()
        [[3.0, 3.0]]
        """
        shifts = checked_tables({"alpha": alpha, "gamma": gamma})
        tables = leading(self._tables, shifts)

        def bargain(grid: Grid) -> Bargain:
            grid = grid.reading_arrays_like(tables)
            return self._bargain(grid).translated(*grid.matrices(shifts))

        return replace(self, _tables=tables, _bargain=bargain, _provenance=provenance_of(self, alpha, gamma))

    def scaled(self, factor: float) -> Frontier:
        """Make every utility T times as large: T · D(u/T, v/T).

        Parameters
        ----------
        factor : float
            T, above zero.

        Returns
        -------
        Frontier
            A new frontier.

        Examples
        --------
        >>> rm.Frontier.transferable(1, 3).scaled(2).boundary([0]).values.tolist()
        [[4.0, 4.0]]
        """
        factor = as_number("factor", factor, "positive")
        return replace(self, _bargain=lambda grid: self._bargain(grid).scaled(factor))

    def distance(self, u: Numbers | float, v: Numbers | float) -> pd.DataFrame:
        """Measure what both sides must give up to reach the frontier, D(u_x, v_y).

        Parameters
        ----------
        u, v : Numbers or float
            A utility for each applicant type and for each program, or one number for all.

        Returns
        -------
        DataFrame
            Applicant types by programs, in units of utility. It is negative inside the frontier.

        Examples
        --------
        >>> rm.Frontier.transferable(1, 3).distance(3, 3).values.tolist()
        [[1.0]]
        """
        grid = Grid.of(self._tables, *(None if np.isscalar(side) else side for side in (u, v)))
        u = as_vector("u", u, grid.types, "applicant type", broadcast=True)
        v = as_vector("v", v, grid.programs, "program", broadcast=True)
        distances = self._bargain(grid).shape.distance(u[:, None], v[None, :])[0]
        return provenance_of(self, grid.provenance).mark(grid.table(distances))

    @shown
    def boundary(
        self, differences: Sequence[float] | Array | float, *, pair: tuple[Hashable, Hashable] | None = None
    ) -> pd.DataFrame:
        """List points on one pair's frontier.

        Parameters
        ----------
        differences : Sequence[float] or Array or float
            The value of u − v at each point.
        pair : tuple, optional
            (applicant type, program). By default, the first of each.

        Returns
        -------
        DataFrame
            One row a point, with the columns u and v.

        Examples
        --------
        >>> rm.Frontier.transferable(1, 3).boundary([0, 2]).values.tolist()
        [[2.0, 2.0], [3.0, 1.0]]
        """
        grid = Grid.of(self._tables)
        row, column = pair_position(pair, grid.types, grid.programs)
        shape = self._bargain(grid).shape
        halves = _schedule("differences", differences, "finite", ordered=False) / 2
        gaps = np.array([shape.distance(half, -half)[0][row, column] for half in halves.reshape(-1, 1, 1)])
        return pd.DataFrame({"u": halves - gaps, "v": -halves - gaps})

    def matching_function(self, *, scale: float = 1.0) -> MatchingFunction:
        """Give the matching function that logit shocks imply: exp(−D(−σ log a, −σ log b) / σ).

        Parameters
        ----------
        scale : float, default 1.0
            σ, the size of both sides' shocks. Above zero.

        Returns
        -------
        MatchingFunction
            For `matching_equilibrium` or `fit_matching_function`.

        Examples
        --------
        >>> function = rm.Frontier.flat_tax(0, 4, 0.4).matching_function()
        >>> round(rm.matching_equilibrium(function, [1], [1]).match_rate, 3)
        0.818
        """
        scale = as_number("scale", scale, "positive")
        return MatchingFunction(
            self._name,
            self._tables,
            lambda grid: self._bargain(grid).shape.kernel(scale),
            self._provenance,
            scale,
            _on_frontier=True,
            _has_welfare=not self._taxed,
        )

    @plot_method
    def plot(
        self,
        *,
        pair: tuple[Hashable, Hashable] | None = None,
        span: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw one pair's frontier.

        Parameters
        ----------
        pair : tuple, optional
            (applicant type, program). By default, the first of each.
        span : float, optional
            The axes run from 0 to this utility. By default, a little over twice what an equal split gives.
        """
        return plotted("plot_frontiers", self, pair=pair, span=span, ax=ax)

    def _combined(self, name: str, other: Any, combine: Callable[[Bargain, Bargain], Bargain]) -> Frontier:
        require_frontier("other", other)
        tables = leading(self._tables, other._tables)

        def bargain(grid: Grid) -> Bargain:
            grid = grid.reading_arrays_like(tables)
            return combine(self._bargain(grid), other._bargain(grid))

        return Frontier(
            f"{name} of frontiers", tables, bargain, provenance_of(self, other), self._taxed or other._taxed
        )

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

    return Frontier(name, tables, bargain, provenance_of(alpha, gamma, *more.values()), taxed)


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
