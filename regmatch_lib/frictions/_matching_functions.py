"""Matching functions, ready-made or a user's own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    PairTable,
    as_number,
    quoted,
    read_only,
    require_type,
)
from regmatch_lib._core.provenance import Provenance, provenance_of
from regmatch_lib._core.summary import Result, Summary, number
from regmatch_lib.frictions._kernels import (
    Curve,
    Distance,
    GeneralKernel,
    Kernel,
    LeontiefKernel,
    LogMatches,
    PowerKernel,
    exponential,
)
from regmatch_lib.frictions._pair_tables import Grid, Tables, checked_tables


@dataclass(frozen=True, repr=False, eq=False)
class MatchingFunction(Result):
    """A rule μ_xy = M_xy(a, b) that gives each pair's matches from its singles, a = μ_x0 and b = μ_0y.

    Make one with a class method, or with `Frontier.matching_function`, and solve it with
    `matching_equilibrium`. A parameter that varies by pair is a table of applicant types by programs
    (or one number for all); a utility of -inf forbids the pair.

    Attributes
    ----------
    synthetic : bool
        Whether the data behind this are made up.
    notes : tuple of str
        Caveats that came with the data, such as a pseudo-count.
    """

    _name: str
    _tables: Tables
    _kernel: Callable[[Grid], Kernel]
    _provenance: Provenance
    _scale: float = 1.0
    _on_frontier: bool = False  # logit choices on a frontier, from which U and V follow
    _has_welfare: bool = False  # the utilities are expected ones, and no tax is raised

    @classmethod
    def choo_siow(cls, surplus: PairTable | float) -> MatchingFunction:
        """Make the matching function of perfect transfers, exp(Φ/2) √(ab).

        Parameters
        ----------
        surplus : PairTable or float
            Φ, the joint surplus: applicant types by programs, or one number for all. -inf forbids a pair.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        Examples
        --------
        >>> function = rm.MatchingFunction.choo_siow(2.0)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.731]]
        """
        function = _family("Choo-Siow", lambda table: PowerKernel(table / 2, 0.5, 0.5), {"surplus": surplus})
        return _bargained(function)

    @classmethod
    def dagsvik_menzel(cls, surplus: PairTable | float) -> MatchingFunction:
        """Make exp(Φ) ab: no transfers, and tastes for individuals rather than for types.

        Parameters
        ----------
        surplus : PairTable or float
            Φ = α + γ, the joint surplus: applicant types by programs, or one number for all. -inf forbids a
            pair.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        Examples
        --------
        >>> function = rm.MatchingFunction.dagsvik_menzel(2.0)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.694]]
        """
        function = _family("Dagsvik-Menzel", lambda table: PowerKernel(table, 1, 1), {"surplus": surplus})
        return replace(function, _has_welfare=True)

    @classmethod
    def cobb_douglas(
        cls,
        log_factor: PairTable | float,
        applicant_power: PairTable | float,
        program_power: PairTable | float,
    ) -> MatchingFunction:
        """Make exp(log_factor) a^applicant_power b^program_power.

        Parameters
        ----------
        log_factor : PairTable or float
            The log of the constant: applicant types by programs, or one number for all. -inf forbids a pair.
        applicant_power, program_power : PairTable or float
            Above zero. Powers that sum to 1 are a flat wage tax.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        Examples
        --------
        >>> function = rm.MatchingFunction.cobb_douglas(1.0, 0.6, 0.4)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.731]]
        """
        tables = {
            "log_factor": log_factor,
            "applicant_power": applicant_power,
            "program_power": program_power,
        }
        return _family("Cobb-Douglas", _powers, tables, positive=("applicant_power", "program_power"))

    @classmethod
    def ces(
        cls, alpha: PairTable | float, gamma: PairTable | float, transferability: PairTable | float = 1.0
    ) -> MatchingFunction:
        """Make (2 / ((a e^α)^(−1/τ) + (b e^γ)^(−1/τ)))^τ, the function of exponential transfers.

        It tends to Leontief as τ falls to 0, and to Choo-Siow as τ grows.

        Parameters
        ----------
        alpha, gamma : PairTable or float
            The applicant's and the program's utility before any transfer: N applicant types by M programs, or
            one number for all. -inf forbids a pair.
        transferability : PairTable or float, default 1.0
            τ, above zero. Near 0 nothing can be transferred; when it is large, transfers are perfect.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        Examples
        --------
        >>> function = rm.MatchingFunction.ces(0.0, 2.0, transferability=0.5)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.584]]
        """
        tables = {"alpha": alpha, "gamma": gamma, "transferability": transferability}
        return _bargained(_family("CES", _ces, tables, positive=("transferability",)))

    @classmethod
    def leontief(cls, alpha: PairTable | float, gamma: PairTable | float) -> MatchingFunction:
        """Make min(a e^α, b e^γ): wages are fixed, and queues clear the market.

        Parameters
        ----------
        alpha, gamma : PairTable or float
            The applicant's and the program's utility before any transfer: N applicant types by M programs, or
            one number for all. -inf forbids a pair.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        See Also
        --------
        money_burning : The same equilibrium, with each side's waits.

        Examples
        --------
        >>> function = rm.MatchingFunction.leontief(0.0, 2.0)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.5]]
        """
        return _bargained(_family("Leontief", LeontiefKernel, {"alpha": alpha, "gamma": gamma}))

    @classmethod
    def gravity(cls, log_factor: PairTable | float) -> MatchingFunction:
        """Make exp(log_factor) ab, where nobody is single and a and b are fixed effects.

        Parameters
        ----------
        log_factor : PairTable or float
            The log of the constant: applicant types by programs, or one number for all. -inf forbids a pair.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`, giving as many seats as applicants.

        Examples
        --------
        >>> function = rm.MatchingFunction.gravity([[1, 0], [0, 1]])
        >>> rm.matching_equilibrium(function, [1, 1], [1, 1]).matches.round(3).values.tolist()
        [[0.731, 0.269], [0.269, 0.731]]
        """
        return _family("Gravity", lambda table: PowerKernel(table, 1, 1, False), {"log_factor": log_factor})

    @classmethod
    def shimer_smith(
        cls, acceptance: PairTable | float, *, meeting_rate: float, separation_rate: float
    ) -> MatchingFunction:
        """Make (λ/δ) · acceptance · ab: search, where the chance that a meeting leads to a match is given.

        Parameters
        ----------
        acceptance : PairTable or float
            That chance, from 0 to 1: applicant types by programs, or one number for all.
        meeting_rate : float
            λ, the rate at which singles meet. Above zero.
        separation_rate : float
            δ, the rate at which matches end. Above zero.

        Returns
        -------
        MatchingFunction
            `matching_equilibrium` gives its restricted equilibrium.

        See Also
        --------
        search_equilibrium : Also solves for the acceptance.

        Examples
        --------
        >>> function = rm.MatchingFunction.shimer_smith(0.5, meeting_rate=4, separation_rate=1)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.5]]
        """
        ratio = log_meeting_ratio(meeting_rate, separation_rate)
        tables = checked_tables({"acceptance": acceptance}, acceptance="count")
        if (most := np.max(tables["acceptance"])) > 1:
            raise InputError(f"acceptance reaches {most:g}, but is a probability, from 0 to 1.")

        def kernel(acceptance: Array) -> Kernel:
            with np.errstate(divide="ignore"):
                return PowerKernel(ratio + np.log(acceptance), 1, 1)

        return _family("Shimer-Smith", kernel, tables)

    @classmethod
    def custom(cls, function: Callable[..., Any], /, **tables: PairTable | float) -> MatchingFunction:
        """Make a matching function from a formula of your own.

        Parameters
        ----------
        function : callable
            `function(a, b, **tables)` returns the N × M matches, where `a` is an N × 1 array and `b` is 1 ×
            M. It must be continuous, never fall as a or b rises, and vanish when either does.
        **tables : PairTable or float
            Parameters that vary by pair. Each reaches your function as an N × M array, aligned by label.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        Examples
        --------
        >>> function = rm.MatchingFunction.custom(lambda a, b, k: k * a * b / (a + b), k=2.0)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.5]]
        """
        require_callable(function, "lambda a, b: (a * b) ** 0.5")
        copies = checked_tables(tables)
        kernel = partial(custom_kernel, function, copies)
        return cls("Custom", copies, kernel, provenance_of(*tables.values()))

    def _summary(self) -> Summary:
        return Summary(f"{self._name} matching function")


def require_function(name: str, function: Any) -> MatchingFunction:
    require_type(
        name,
        function,
        MatchingFunction,
        "be a MatchingFunction, such as "
        "MatchingFunction.choo_siow(surplus), MatchingFunction.custom(f) or frontier.matching_function()",
    )
    return function


def log_meeting_ratio(meeting_rate: Any, separation_rate: Any) -> float:
    meeting_rate = as_number("meeting_rate", meeting_rate, "positive")
    return float(np.log(meeting_rate) - np.log(as_number("separation_rate", separation_rate, "positive")))


def _family(
    name: str, kernel: Callable[..., Kernel], given: Tables, positive: tuple[str, ...] = ()
) -> MatchingFunction:
    tables = checked_tables(given, **dict.fromkeys(positive, "positive"))  # type: ignore[arg-type]
    provenance = provenance_of(*given.values())
    return MatchingFunction(name, tables, lambda grid: kernel(*grid.matrices(tables)), provenance)


def _bargained(function: MatchingFunction) -> MatchingFunction:
    """A function that logit shocks give on a frontier with no tax."""
    return replace(function, _on_frontier=True, _has_welfare=True)


def _ces(alpha: Array, gamma: Array, transferability: Array) -> Kernel:
    """With one moderate τ and nothing near overflow, the exponentials factor and are taken only once."""
    general, tau = exponential(transferability).translated(alpha, gamma).kernel(1.0), transferability[0, 0]
    if np.ptp(transferability) > 0 or tau > 10 or max(np.abs(alpha).max(), np.abs(gamma).max()) > 300 * tau:
        return general
    row_factor, column_factor = np.exp(alpha / -tau), np.exp(gamma / -tau)

    def evaluate(rows: Array, columns: Array) -> LogMatches:
        if max(np.abs(rows).max(), np.abs(columns).max()) > 300 * tau:
            return general.evaluate(rows, columns)
        slope = row_factor * (np.exp(rows / -tau) / 2)[:, None]
        mean = column_factor * (np.exp(columns / -tau) / 2)
        mean += slope
        slope /= mean
        value = np.log(mean, out=mean)
        value *= -tau
        return LogMatches(value, slope, 1 - slope)

    return GeneralKernel(evaluate)


def _powers(log_factor: Array, row_power: Array, column_power: Array) -> Kernel:
    if np.ptp(row_power) == 0 and np.ptp(column_power) == 0:
        return PowerKernel(log_factor, row_power[0, 0], column_power[0, 0])

    def evaluate(rows: Array, columns: Array) -> LogMatches:
        value = log_factor + row_power * rows[:, None] + column_power * columns
        return LogMatches(value, row_power, column_power)

    return GeneralKernel(evaluate)


# ---- Users' own matching and distance functions: checked on every call, and differentiated numerically.


_STEP = 1e-5
# Singles stay within e^±300, so that a product of two cannot overflow or vanish.
_LOG_RANGE = 300.0
# A numerical slope this far outside its range is the function's fault, not rounding's.
_SLOPE_ERROR = 1e-4


def require_callable(function: Any, example: str) -> None:
    if not callable(function):
        raise InputError(f"Expected a function such as {example}, but got a {type(function).__name__}.")


def custom_kernel(function: Callable[..., Any], tables: Tables, grid: Grid) -> GeneralKernel:
    function = _with_tables(function, tables, grid)

    def log_matches(rows: Array, columns: Array) -> Array:
        unmatched, vacant = np.exp(rows)[:, None], np.exp(columns)[None, :]
        matches = _call("matching function", function, unmatched, vacant, grid)
        wrong = ~((matches >= 0) & (matches < np.inf))
        _refuse(wrong, "matching function", "is not a finite number, zero or more,", unmatched, vacant, grid)
        with np.errstate(divide="ignore"):
            return np.log(matches)

    def evaluate(rows: Array, columns: Array) -> LogMatches:
        rows, columns = np.maximum(rows, -_LOG_RANGE), np.maximum(columns, -_LOG_RANGE)
        value = log_matches(rows, columns)
        by_row = _slope(log_matches(rows + _STEP, columns), log_matches(rows - _STEP, columns))
        by_column = _slope(log_matches(rows, columns + _STEP), log_matches(rows, columns - _STEP))
        falls = (np.minimum(by_row, by_column) < -_SLOPE_ERROR) & (value > -_LOG_RANGE)
        singles = np.exp(rows)[:, None], np.exp(columns)[None, :]
        _refuse(falls, "matching function", "must not fall as singles rise, but does", *singles, grid)
        return LogMatches(value, np.maximum(by_row, 0), np.maximum(by_column, 0))

    return GeneralKernel(evaluate, in_logs=False)


def custom_curve(function: Callable[..., Any], tables: Tables, grid: Grid) -> Curve:
    function = _with_tables(function, tables, grid)

    def gap_at(u: Array, v: Array) -> Array:
        gap = _call("distance function", function, u, v, grid)
        _refuse(~(gap > -np.inf), "distance function", "is NaN or -inf", u, v, grid)
        return gap

    def distance(u: Array, v: Array) -> Distance:
        gap, slope = gap_at(u, v), _slope(gap_at(u + _STEP, v), gap_at(u - _STEP, v))
        allowed = _SLOPE_ERROR * (1 + np.abs(u) + np.abs(v))
        diagonal = _slope(gap_at(u + _STEP, v + _STEP), gap_at(u - _STEP, v - _STEP))
        off = (np.abs(diagonal - 1) > allowed) & (gap < np.inf)
        _refuse(off, "distance function", "must have D(u + t, v + t) = D(u, v) + t, but does not", u, v, grid)
        falls = np.abs(slope - 0.5) > 0.5 + allowed
        _refuse(falls, "distance function", "must not fall as u or v rises, but does", u, v, grid)
        return gap, np.clip(slope, 0, 1)

    return Curve(distance)


def _with_tables(function: Callable[..., Any], tables: Tables, grid: Grid) -> Callable[[Array, Array], Any]:
    return partial(function, **dict(zip(tables, map(read_only, grid.matrices(tables)))))


def _call(kind: str, function: Callable[[Array, Array], Any], left: Array, right: Array, grid: Grid) -> Array:
    with np.errstate(all="ignore"):
        result = function(left.copy(), right.copy())
    if isinstance(result, pd.DataFrame) and any(map(_reordered, result.axes, (grid.types, grid.programs))):
        raise InputError(
            f"Your {kind} uses a table whose labels are in another order than the market's. Pass the table "
            "by name, as in custom(lambda a, b, k: ..., k=table), and it will be aligned."
        )
    result = np.asarray(result, dtype=float)
    if result.shape != grid.shape:
        raise InputError(
            f"Your {kind} returned shape {result.shape}, but must return {grid.shape}: one value for each "
            "applicant type (rows) and program (columns)."
        )
    return result


def _reordered(labels: pd.Index, wanted: pd.Index) -> bool:
    return not labels.equals(wanted) and set(labels) == set(wanted)


def _slope(above: Array, below: Array) -> Array:
    finite = np.isfinite(above) & np.isfinite(below)
    return np.subtract(above, below, out=np.zeros_like(above), where=finite) / (2 * _STEP)


def _refuse(wrong: Array, kind: str, fault: str, left: Array, right: Array, grid: Grid) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        at = ", ".join(number(np.broadcast_to(part, grid.shape)[row, column]) for part in (left, right))
        raise InputError(
            f"Your {kind} {fault} for applicant type {quoted(grid.types[row])} and program "
            f"{quoted(grid.programs[column])} at ({at})."
        )
