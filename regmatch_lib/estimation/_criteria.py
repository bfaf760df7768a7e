"""The three surplus estimators, on arrays: moment matching, maximum likelihood and minimum distance."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regmatch_lib.aggregate._solve import solve
from regmatch_lib.estimation._ascent import Point, ascend
from regmatch_lib.estimation._cells import (
    bordered,
    cross_products,
    net_of_margins,
    pairs_scaled,
    safe_log,
    solve_semidefinite,
)
from regmatch_lib.model._arrays import LogitArrays, MarketArrays
from regmatch_lib.model._inputs import Array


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


class Equations(NamedTuple):
    """One year's estimating equations, Σ instruments × errors = 0 over the cells of the bordered table.

    The instruments are net of the margins, which are taken from the same sample.
    """

    instruments: Array
    errors: Array
    variances: Array
    jacobian: Array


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


def equations(method: str, sample: Sample, fitted: Fitted, coefficients: Array) -> Equations:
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
