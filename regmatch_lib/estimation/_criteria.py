"""The three surplus estimators, on arrays: moment matching, maximum likelihood and minimum distance.

They share a year's `Sample`, a `Form` for the surplus (linear, or the user's function), and the algebra of
tables that are bordered by the unmatched and the vacant seats.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import LogitArrays, MarketArrays
from regmatch_lib._core.ascent import Point, ascend
from regmatch_lib._core.errors import ConvergenceError, InputError
from regmatch_lib._core.inputs import Array, as_labels, as_vector, read_only
from regmatch_lib._core.linalg import Curvature, solve_semidefinite
from regmatch_lib.aggregate import solve


@dataclass(frozen=True)
class Sample:
    """One year: bordered counts, covariates (K, X, Y) and the tax in force at each program."""

    counts: Array
    covariates: Array
    taxes: Array

    @property
    def applicants(self) -> Array:
        return self.counts[:-1].sum(axis=1)

    @property
    def seats(self) -> Array:
        return self.counts[:, :-1].sum(axis=0)

    @property
    def matched(self) -> Array:
        """Whether each program has any match."""
        return self.counts[:-1, :-1].sum(axis=0) > 0


class Form(NamedTuple):
    """The surplus (X, Y) and its derivatives (K, X, Y), each from coefficients and covariates."""

    names: Sequence[Hashable]
    surplus: Callable[[Array, Array], Array]
    derivatives: Callable[[Array, Array], Array]


def linear_form(names: Sequence[Hashable]) -> Form:
    return Form(names, _weighted_sum, _covariates_themselves)


def _weighted_sum(coefficients: Array, covariates: Array) -> Array:
    return np.tensordot(coefficients, covariates, 1)


def _covariates_themselves(coefficients: Array, covariates: Array) -> Array:
    return covariates


class Fitted(NamedTuple):
    """A year's equilibrium as bordered tables. Counts move with coefficient k by `weights * responses[k]`."""

    logs: Array
    counts: Array
    weights: Array
    responses: Array
    derivatives: Array


def log_equilibrium(surplus: Array, applicants: Array, seats: Array) -> Array:
    """The bordered table of log counts, exact even where a count would underflow."""
    market = MarketArrays(surplus, applicants, seats, np.zeros(len(seats), np.intp), 1)
    solution = solve(market, LogitArrays(np.ones(len(applicants)), np.ones(len(seats))))
    with np.errstate(divide="ignore"):
        unmatched = np.log(applicants) - solution.applicant_utility
        vacant = np.log(seats) - solution.program_utility
    logs = bordered((surplus + unmatched[:, None] + vacant) / 2, unmatched, vacant)
    logs[-1, -1] = -np.inf
    return logs


def fitted_year(sample: Sample, form: Form, coefficients: Array) -> Fitted:
    surplus = form.surplus(coefficients, sample.covariates) - sample.taxes
    logs = log_equilibrium(surplus, sample.applicants, sample.seats)
    counts = np.exp(logs)
    weights = pairs_scaled(counts, 0.5)
    derivatives = form.derivatives(coefficients, sample.covariates)
    return Fitted(logs, counts, weights, net_of_margins(bordered(derivatives), weights), derivatives)


# ---- The estimators, and the equations that give their standard errors.


def by_moments(samples: Sequence[Sample], form: Form, start: Array) -> tuple[Array, float]:
    """Match the covariates' sums over matches: the Poisson regression that counts each pair twice."""

    def terms(sample: Sample, fitted: Fitted) -> tuple[float, Array, Array]:
        errors = sample.counts - fitted.counts
        return (
            _count_weighted(pairs_scaled(sample.counts, 2.0), fitted.logs),
            np.tensordot(fitted.responses, errors, 2),
            cross_products(fitted.responses, fitted.weights, fitted.responses),
        )

    return ascend(_criterion(samples, form, terms), start)


def by_likelihood(samples: Sequence[Sample], form: Form, start: Array) -> tuple[Array, float]:
    """Maximise the multinomial likelihood of pairs, unmatched applicants and vacant seats."""

    def terms(sample: Sample, fitted: Fitted) -> tuple[float, Array, Array]:
        scores = _log_share_derivatives(fitted)
        return (
            log_likelihood(sample, fitted),
            np.tensordot(scores, sample.counts, 2),
            cross_products(scores, fitted.counts, scores),
        )

    # The likelihood need not be concave. A long step that barely gains may land beyond a valley.
    return ascend(_criterion(samples, form, terms), start, memory=8, least_gain=0.25)


def by_distance(samples: Sequence[Sample]) -> Array:
    """Generalised least squares of the closed-form surplus on the covariates."""
    regressions = [_distance_regression(sample) for sample in samples]
    products = np.sum([cross_products(left[1:], weights, left) for left, weights in regressions], axis=0)
    return solve_semidefinite(products[:, 1:], products[:, 0])


def rough_guess(samples: Sequence[Sample]) -> Array:
    """Coefficients for the surplus that random matching would imply: the right level, and no sorting."""
    products = []
    for sample in samples:
        pairs = sample.counts[:-1, :-1]
        even = np.outer(sample.applicants, sample.seats) / sample.counts.sum() ** 2 * pairs.sum()
        outside = sample.counts + bordered(even, sample.applicants / 10, sample.seats / 10)
        logs = safe_log(outside)
        surplus = 2 * safe_log(even) - logs[:-1, -1:] - logs[-1:, :-1] + sample.taxes
        products.append(
            cross_products(sample.covariates, even, np.concatenate([[surplus], sample.covariates]))
        )
    total = np.sum(products, axis=0)
    return solve_semidefinite(total[:, 1:], total[:, 0])


def log_likelihood(sample: Sample, fitted: Fitted) -> float:
    return _count_weighted(sample.counts, fitted.logs - np.log(fitted.counts.sum()))


class Equations(NamedTuple):
    """One year's estimating equations, Σ instruments × errors = 0 over the cells of the bordered table.

    The instruments are net of the margins, which are taken from the same sample.
    """

    instruments: Array
    errors: Array
    variances: Array
    jacobian: Array


def estimating_equations(method: str, sample: Sample, fitted: Fitted, coefficients: Array) -> Equations:
    if method == "distance":
        left, weights = _distance_regression(sample)
        errors = weights * (left[0] - np.tensordot(coefficients, left[1:], 1))
        return Equations(left[1:], errors, weights, cross_products(left[1:], weights, left[1:]))
    instruments = fitted.responses
    if method == "likelihood":
        instruments = net_of_margins(_log_share_derivatives(fitted), fitted.weights)
    jacobian = cross_products(instruments, fitted.weights, fitted.responses)
    return Equations(instruments, sample.counts - fitted.counts, fitted.counts, jacobian)


def _criterion(
    samples: Sequence[Sample], form: Form, terms: Callable[[Sample, Fitted], tuple[float, Array, Array]]
) -> Callable[[Array], Point]:
    total = sum(sample.counts.sum() for sample in samples)

    def criterion(coefficients: Array) -> Point:
        parts, derivatives = [], []
        for sample in samples:
            fitted = fitted_year(sample, form, coefficients)
            parts.append(terms(sample, fitted))
            derivatives.append(fitted.derivatives)
        value, slope, curvature = (np.sum(part, axis=0) / total for part in zip(*parts))
        return Point(
            value, slope, curvature, lambda step: max(abs(_weighted_sum(step, d)).max() for d in derivatives)
        )

    return criterion


def _count_weighted(counts: Array, logs: Array) -> float:
    occupied = counts > 0
    return float(counts[occupied] @ logs[occupied])


def _log_share_derivatives(fitted: Fitted) -> Array:
    derivatives = pairs_scaled(fitted.responses, 0.5)
    return derivatives - (np.tensordot(derivatives, fitted.counts, 2) / fitted.counts.sum())[:, None, None]


def _distance_regression(sample: Sample) -> tuple[Array, Array]:
    """The response and then the covariates, net of the margins, and the weights.

    2 log μ_xy + tax = Φ_xy + log μ_x0 + log μ_0y, and a log count has variance 1 / count. So an empty
    cell has no weight, and a full program keeps its cells under a free fixed effect.
    """
    response = pairs_scaled(safe_log(sample.counts), 2.0)
    response[:-1, :-1] += sample.taxes
    weights = pairs_scaled(sample.counts, 0.25)
    return net_of_margins(np.concatenate([response[None], bordered(sample.covariates)]), weights), weights


# ---- Tables of counts with a last column for the unmatched and a last row for vacant seats.
#
# Every surplus estimator weighs such a table against the equilibrium. Both sides' fixed effects are
# concentrated out here, so nothing larger than the shorter side is ever factorised.


def bordered(pairs: Array, unmatched: Array | float = 0.0, vacant: Array | float = 0.0) -> Array:
    """`pairs` (..., X, Y) with the two outside options added, (..., X + 1, Y + 1). The corner is zero."""
    table = np.zeros((*pairs.shape[:-2], pairs.shape[-2] + 1, pairs.shape[-1] + 1))
    table[..., :-1, :-1] = pairs
    table[..., :-1, -1] = unmatched
    table[..., -1, :-1] = vacant
    return table


def pairs_scaled(table: Array, factor: float) -> Array:
    """A copy with the pairs multiplied by `factor` and the outside options unchanged."""
    result = table.copy()
    result[..., :-1, :-1] *= factor
    return result


def safe_log(values: Array) -> Array:
    """The logarithm, with zero for zero: callers give those cells no weight."""
    return np.log(values, out=np.zeros(values.shape), where=values > 0)


# Where nobody is single, only the sums of row and column effects are determined.
RIDGE = 1e-12


def net_of_margins(values: Array, weights: Array) -> Array:
    """What weighted least squares on row and column effects leaves of each table in `values`.

    `values` is (K, X + 1, Y + 1) and `weights` (X + 1, Y + 1). The outside options have no effect of
    their own, which pins down the level of the others.
    """
    row_sums = np.einsum("kxy,xy->xk", values[:, :-1], weights[:-1])
    column_sums = np.einsum("kxy,xy->yk", values[:, :, :-1], weights[:, :-1])
    # A row or column with no weight gets an effect of zero.
    totals = [np.where(total > 0, total, 1.0) for total in (weights[:-1].sum(1), weights[:, :-1].sum(0))]
    no_quotas = np.empty((0, 0))
    normal = Curvature(totals[0], totals[1], [], weights[:-1, :-1], no_quotas, no_quotas, no_quotas)
    rows, columns = normal.utility_solver(RIDGE)(row_sums, column_sums)
    result = values.copy()
    result[:, :-1] -= rows.T[:, :, None]
    result[:, :, :-1] -= columns.T[:, None, :]
    return result


def cross_products(left: Array, weights: Array, right: Array) -> Array:
    """Σ over cells of left_j × weight × right_k, as a (J, K) matrix."""
    return (left * weights).reshape(len(left), weights.size) @ right.reshape(len(right), weights.size).T


# ---- A user's surplus function, checked and differentiated.


SurplusFunction = Callable[[dict[Hashable, float], dict[Hashable, Array]], Any]

# The cube root of machine precision balances rounding against curvature in a central difference.
STEP = 6e-6


def nonlinear_form(
    function: SurplusFunction, start: Any, covariate_names: Sequence[Hashable], samples: Sequence[Sample]
) -> tuple[Form, Array]:
    """The form of `function(coefficients, covariates)` and the checked start."""
    if not callable(function):
        raise InputError("surplus_function must be a function of (coefficients, covariates), two dicts.")
    if not isinstance(start, Mapping | pd.Series) or not len(start):
        raise InputError(
            "A surplus_function needs start=, a dict of each coefficient's name and first guess."
        )
    names = as_labels("start", "coefficient", start.keys())
    first = as_vector("start", start, names, "coefficient")

    def surplus(coefficients: Array, covariates: Array) -> Array:
        tables = dict(zip(covariate_names, read_only(covariates.view())))
        with np.errstate(all="ignore"):
            values = np.asarray(function(dict(zip(names, coefficients)), tables), dtype=float)
        if values.shape not in [(), covariates.shape[1:]]:
            raise InputError(
                f"surplus_function returned the shape {values.shape}, not {covariates.shape[1:]}."
            )
        if not np.isfinite(values).all():
            at = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, coefficients))
            raise ConvergenceError(f"surplus_function is not finite at {at}.")
        return np.broadcast_to(values, covariates.shape[1:])

    def derivatives(coefficients: Array, covariates: Array) -> Array:
        slopes, centre = [], surplus(coefficients, covariates)
        for unit, value in zip(np.eye(len(names)), coefficients):
            trial = STEP * max(abs(value), 1e-3)
            change = np.abs(surplus(coefficients + trial * unit, covariates) - centre).max()
            # Aim to move the surplus a little, whatever the units of the coefficient.
            step = min(trial * 10 * STEP / change, STEP * max(abs(value), 1.0)) if change else trial
            above, below = (surplus(coefficients + sign * step * unit, covariates) for sign in (1, -1))
            slopes.append((above - below) / (2 * step))
        return np.stack(slopes)

    try:
        for sample in samples:
            surplus(first, sample.covariates)
    except ConvergenceError as error:
        raise InputError(f"{error} Choose another start.") from None
    return Form(list(names), surplus, derivatives), first
