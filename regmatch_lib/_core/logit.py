"""The closed forms of logit and nested logit, and the check of a solution against them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from regmatch_lib._core.arrays import TOLERANCE, LogitArrays, MarketArrays, QuotaArrays, Solution
from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import Array

# ---- The closed forms of logit and nested logit.
#
# With applicant scale σ, program scale τ and dissimilarity ρ (1 without nests), the choices of both
# sides and U + V = Φ − w give, for a program y in nest g,
#
#     (σρ + τ) log μ_xy + σ(1 − ρ) log μ_xg = Φ_xy − w + σ log μ_x0 + τ log μ_0y.
#
# The right-hand side is called the pair's *gain* here.


def log_sum_exp(values: Array, axis: int | None = None) -> Array:
    """SciPy's logsumexp spends several times longer on its checks than on a small array."""
    with np.errstate(divide="ignore", under="ignore"):
        top = values.max(axis=axis, keepdims=True, initial=-np.inf)
        top[top == -np.inf] = 0.0
        return np.squeeze(np.log(np.exp(values - top).sum(axis=axis, keepdims=True)) + top, axis=axis)


def log_matches(logit: LogitArrays, gain: Array, *, overwrite: bool = False) -> Array:
    """log μ_xy at the given gains."""
    inverse = 0.5 / logit.common_scale if logit.common_scale else 1 / logit.pair_scale
    result = np.multiply(gain, inverse, out=gain if overwrite else None)
    for programs, weight in logit.nest_members:
        slope = weight[:, None] / logit.pair_scale[:, programs]
        alone = result[:, programs]
        result[:, programs] = alone - slope * _log_nest_total(alone, slope)[:, None]
    return result


def _log_nest_total(alone: Array, slope: Array) -> Array:
    """Solve L = log Σ_y exp(alone − slope L) in each row. It is convex in L, so Newton cannot fail."""
    total = log_sum_exp(alone, axis=1) / (1 + slope[:, 0])
    reachable = np.isfinite(total)
    total[~reachable] = 0.0
    if (slope == slope[:, :1]).all():
        return total
    alone, slope, guess = alone[reachable], slope[reachable], total[reachable]
    for _ in range(50):
        terms = alone - slope * guess[:, None]
        level = log_sum_exp(terms, axis=1)
        step = (level - guess) / (1 + (np.exp(terms - level[:, None]) * slope).sum(axis=1))
        guess += step
        if (np.abs(step) < 1e-8).all():
            break
    total[reachable] = guess
    return total


def gains(
    market: MarketArrays, logit: LogitArrays, taxes: Array, applicant_utility: Array, program_utility: Array
) -> Array:
    """Each pair's gain, given expected utilities u = σ log(n / μ_x0) and v = τ log(m / μ_0y)."""
    with np.errstate(divide="ignore"):
        by_type = logit.applicant_scale * np.log(market.applicants) - applicant_utility
        by_program = logit.program_scale * np.log(market.seats) - program_utility
    gain = market.surplus + (by_program - taxes[..., market.region])
    gain += by_type[:, None]
    return gain


def systematic_utilities(
    market: MarketArrays, logit: LogitArrays, taxes: Array, applicant_utility: Array, program_utility: Array
) -> tuple[Array, Array]:
    """U and V, from logs so that they survive where matches underflow. Both are -inf where none can form."""
    with np.errstate(divide="ignore", invalid="ignore", under="ignore"):
        logs = log_matches(logit, gains(market, logit, taxes, applicant_utility, program_utility))
        program_side = logit.program_scale * (logs - np.log(market.seats)) + program_utility
        applicant_side = market.net_surplus(taxes) - program_side
    never = logs == -np.inf
    applicant_side[never] = program_side[never] = -np.inf
    return applicant_side, program_side


def implied_surplus(logit: LogitArrays, matches: Array, unmatched: Array, vacant: Array) -> Array:
    """The net surplus Φ − w at which these counts are the equilibrium; -inf in zero cells."""
    with np.errstate(divide="ignore", invalid="ignore"):
        surplus = logit.pair_scale * np.log(matches)
        for programs, weight in logit.nest_members:
            surplus[:, programs] += (weight * np.log(matches[:, programs].sum(axis=1)))[:, None]
        surplus -= (logit.applicant_scale * np.log(unmatched))[:, None] + logit.program_scale * np.log(vacant)
    return np.where(matches > 0, surplus, -np.inf)


# ---- Check a solution against the definition of equilibrium, using nothing of the solver's.


_TINY = np.finfo(float).tiny


def checked(solution: Solution, residual: float) -> Solution:
    """The solution with its residual, if that is small enough."""
    if not residual < TOLERANCE:
        raise ConvergenceError(
            f"No equilibrium was found to within {TOLERANCE:g}: the best has a residual of {residual:.2g}. "
            "Try a larger scale, or quotas further from the most that the market can reach."
        )
    return replace(solution, residual=residual)


def accounting_residual(market: MarketArrays, quotas: QuotaArrays, solution: Solution) -> float:
    """Margins, quotas and complementary slackness, each relative to its own size. Holds for any shocks."""
    counts, taxes = quotas.counts(market, solution.matches), solution.multipliers
    allowed = np.clip(counts, quotas.floors, quotas.caps)
    targets = np.where(taxes > 0, quotas.caps, np.where(taxes < 0, quotas.floors, allowed))
    return _largest(
        _relative(solution.matches.sum(axis=1) + solution.unmatched - market.applicants, market.applicants),
        _relative(solution.matches.sum(axis=0) + solution.vacant - market.seats, market.seats),
        _relative(counts - targets, targets),
    )


def logit_residual(
    market: MarketArrays, logit: LogitArrays, taxes: Array, quotas: QuotaArrays, solution: Solution
) -> float:
    """Also: at the reported utilities and `taxes`, both sides choose the reported matches."""
    u, v = solution.applicant_utility, solution.program_utility
    gap = log_matches(logit, gains(market, logit, taxes, u, v), overwrite=True)
    np.exp(gap, out=gap)
    gap -= solution.matches
    np.abs(gap, out=gap)
    unmatched = market.applicants * np.exp(-u / logit.applicant_scale)
    vacant = market.seats * np.exp(-v / logit.program_scale)
    choice = _largest(
        _relative(gap.max(axis=1), market.applicants),
        _relative(gap.max(axis=0), market.seats),
        _relative(unmatched - solution.unmatched, market.applicants),
        _relative(vacant - solution.vacant, market.seats),
    )
    # A relative error in utility of e shows as e × utility / scale in the matches.
    size = u.max() + v.max() + np.abs(taxes).max(where=taxes < np.inf, initial=0.0)
    leverage = max(1.0, 1e-3 * size / (logit.applicant_scale.min() + logit.program_scale.min()))
    return _largest(np.array([choice / leverage, accounting_residual(market, quotas, solution)]))


def _relative(gap: Array, size: Array) -> Array:
    return np.abs(gap) / np.maximum(size, _TINY)


def _largest(*parts: Array) -> float:
    """NaN if any part holds one."""
    return float(np.concatenate(parts).max())
