"""The closed forms of logit and nested logit, and the check of a solution against them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from regmatch_lib._core.arrays import (
    ROUNDING,
    TOLERANCE,
    LogitArrays,
    MarketArrays,
    QuotaArrays,
    Solution,
    heed_rounding,
)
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
    if taxes.ndim == 1:
        # A product of two thin matrices adds the rows' and columns' terms twice as fast as broadcasting.
        by_program -= taxes[market.region]
        gain = np.array([by_type, np.ones(len(by_type))]).T @ np.array([np.ones(len(by_program)), by_program])
    else:
        gain = by_type[:, None] + (by_program - taxes[:, market.region])
    gain += market.surplus
    return gain


def systematic_utilities(
    market: MarketArrays, logit: LogitArrays, taxes: Array, solution: Solution
) -> tuple[Array, Array]:
    """U and V, from logs so that they survive where matches underflow. Both are -inf where none can form."""
    u, v = solution.applicant_utility, solution.program_utility
    with np.errstate(all="ignore"):
        net = replace(market, surplus=market.net_surplus(taxes))
        logs = log_matches(logit, gains(net, logit, np.zeros(market.region_count), u, v))
        blurred = _largest_value(u, v, taxes) > _SHARP * logit.least_scale
        if blurred:
            logs = np.where(solution.matches > _TINY, np.log(solution.matches), logs)
        program_side = logit.program_scale * (logs - np.log(market.seats)) + v
        applicant_side = net.surplus - program_side
        if blurred:
            # Subtracting would leave only the rounding error of a huge V.
            shares = logs - np.log(market.applicants)[:, None]
            applicant_side = (logit.pair_scale - logit.program_scale) * shares + u[:, None]
            for programs, weight in logit.nest_members:
                applicant_side[:, programs] += (weight * log_sum_exp(shares[:, programs], axis=1))[:, None]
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
# Utilities and taxes of up to so many scales give matches to nine digits, and up to so many, to six.
_EXACT, _SHARP = 1e3, 4e9
_NEGLIGIBLE = 1e-11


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
    matches, taxes = solution.matches, solution.multipliers
    # BLAS sums twice as fast as NumPy.
    matched, filled = matches @ np.ones(matches.shape[1]), np.ones(len(matches)) @ matches
    counts = quotas.counts(market, filled[None] if quotas.types.all() else matches)
    allowed = np.minimum(np.maximum(counts, quotas.floors), quotas.caps)
    targets = np.where(taxes > 0, quotas.caps, np.where(taxes < 0, quotas.floors, allowed))
    found = np.concatenate([matched + solution.unmatched, filled + solution.vacant, counts])
    wanted = np.concatenate([market.applicants, market.seats, targets])
    return float(_relative(found - wanted, wanted).max())


def logit_residual(
    market: MarketArrays, logit: LogitArrays, taxes: Array, quotas: QuotaArrays, solution: Solution
) -> float:
    """Also: at the reported utilities and `taxes`, both sides choose the reported matches."""
    u, v = solution.applicant_utility, solution.program_utility
    logs = log_matches(logit, gains(market, logit, taxes, u, v), overwrite=True)
    if _largest_value(u, v, taxes) > _EXACT * logit.least_scale:
        gap = _beyond_rounding(market, logit, taxes, quotas, solution, logs)
    else:
        gap = np.exp(logs, out=logs)
        gap -= solution.matches
        np.abs(gap, out=gap)
    unmatched = market.applicants * np.exp(-u / logit.applicant_scale)
    vacant = market.seats * np.exp(-v / logit.program_scale)
    gaps = gap.max(axis=1), gap.max(axis=0), unmatched - solution.unmatched, vacant - solution.vacant
    choice = _relative(np.concatenate(gaps), np.concatenate([market.applicants, market.seats] * 2))
    return float(choice.max(initial=accounting_residual(market, quotas, solution)))


def _largest_value(u: Array, v: Array, taxes: Array) -> float:
    return u.max() + v.max() + np.abs(taxes).max(where=taxes < np.inf, initial=0.0)


def _beyond_rounding(
    market: MarketArrays,
    logit: LogitArrays,
    taxes: Array,
    quotas: QuotaArrays,
    solution: Solution,
    logs: Array,
) -> Array:
    """Each pair's error in matches, allowing for the rounding of its own utilities and tax, and no others."""
    u, v = solution.applicant_utility, solution.program_utility
    paid = np.abs(np.where(taxes < np.inf, taxes, 0.0))[..., market.region]
    size = np.maximum(np.maximum(u[:, None], v), paid) / logit.least_scale
    least = np.log(_NEGLIGIBLE * np.minimum.outer(market.applicants, market.seats))
    found, blur = np.log(solution.matches), TOLERANCE * size / _EXACT
    in_play = (logs + blur > least) | (found > least)
    for programs, _ in logit.nest_members:
        # The nest's total passes one pair's rounding on to the others.
        size[:, programs] = size[:, programs].max(axis=1, where=in_play[:, programs], initial=0.0)[:, None]
    gap = np.abs(np.exp(logs) - solution.matches) / np.clip(3 * size / _EXACT, 1.0, 1e3)
    if (blurred := in_play & (size > _SHARP)).any():
        if not _are_pinned(market, quotas, solution, blurred, _SHARP * logit.least_scale):
            blur = 8 * ROUNDING * size
            heed_rounding(blur[blurred].max(), _tastes_hidden(market.surplus[blurred]))
        off = np.abs(np.maximum(logs, least) - np.maximum(found, least))
        gap[blurred & (off <= blur)] = 0.0
    return gap


def _are_pinned(
    market: MarketArrays, quotas: QuotaArrays, solution: Solution, blurred: Array, huge: float
) -> bool:
    """Whether the margins and quotas alone decide the matches of the pairs whose worth rounding hides."""
    rows, columns = np.nonzero(blurred)
    types, programs = (
        np.flatnonzero(side > huge) for side in (solution.applicant_utility, solution.program_utility)
    )
    taxed = quotas.select(np.abs(solution.multipliers) > huge)
    if len(rows) > len(types) + len(programs) + len(taxed.names):
        return False
    counted = taxed.types[:, rows] & taxed.regions[:, market.region[columns]]
    sums = np.vstack([types[:, None] == rows, programs[:, None] == columns, counted])
    return bool(np.linalg.matrix_rank(1.0 * sums) == len(rows))


def _tastes_hidden(surplus: Array) -> ConvergenceError:
    return ConvergenceError(
        f"Some pairs would have to match at a surplus of {surplus[np.abs(surplus).argmax()]:.3g}, beside "
        "which rounding hides their tastes. Forbid a pair with -inf, and see that the floors do not need "
        "it. To force a match, 100 times the scale is enough."
    )


def _relative(gap: Array, size: Array) -> Array:
    return np.abs(gap) / np.maximum(size, _TINY)
