"""Check a solution against the definition of equilibrium, using nothing of the solver's."""

from dataclasses import replace

import numpy as np

from regmatch_lib.model._arrays import LogitArrays, MarketArrays, QuotaArrays, Solution
from regmatch_lib.model._errors import ConvergenceError
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._logit import gains, log_matches
from regmatch_lib.model._outcome import TOLERANCE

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
