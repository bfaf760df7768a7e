"""Users' own matching and distance functions: checked on every call, and differentiated numerically."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.frictions._distances import Curve, Distance
from regmatch_lib.frictions._log_functions import GeneralKernel, LogMatches
from regmatch_lib.frictions._pair_tables import Grid, Tables
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, quoted, read_only
from regmatch_lib.model._summary import number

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
