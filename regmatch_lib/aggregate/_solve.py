"""Solve a logit market given as arrays: drop what cannot match, pick a route, check the answer."""

from dataclasses import replace

import numpy as np

from regmatch_lib._threads import single_thread
from regmatch_lib.aggregate._balance import VISIBLE
from regmatch_lib.aggregate._dual import Dual
from regmatch_lib.aggregate._feasibility import check_reach, check_totals
from regmatch_lib.aggregate._newton import solve_dual, try_dual
from regmatch_lib.aggregate._residual import checked, logit_residual
from regmatch_lib.aggregate._scaled import solve_scaled
from regmatch_lib.model._arrays import LogitArrays, MarketArrays, QuotaArrays, Solution
from regmatch_lib.model._inputs import Array

# The quick route factorises a types-by-types matrix, which is wasteful when types outnumber programs.
_FEW_TYPES = 150
_FEW_SINGLES = 1e-8
_MODERATE_TAX = 8.0  # in scales


def solve(
    market: MarketArrays,
    logit: LogitArrays,
    taxes: Array | None = None,
    quotas: QuotaArrays | None = None,
    *,
    start: Solution | None = None,
) -> Solution:
    """The equilibrium under `taxes` (Z, or N × Z) plus the optimal taxes for `quotas`, or an error.

    `start` is a solution of a similar market of the same shape; it only saves time.
    """
    taxes = np.zeros(market.region_count) if taxes is None else taxes
    quotas = QuotaArrays.empty(market) if quotas is None else quotas
    # Overflow is routine in a line search, and the residual catches whatever matters.
    with single_thread(), np.errstate(all="ignore"):
        check_totals(market, quotas)
        solution = _solve_open(replace(market, surplus=market.net_surplus(taxes)), logit, quotas, start)
        if solution.multipliers.any():
            by_type = quotas.taxes(solution.multipliers)
            taxes = taxes + (by_type[0] if quotas.types.all() else by_type)
        return checked(solution, logit_residual(market, logit, taxes, quotas, solution))


def _solve_open(
    market: MarketArrays, logit: LogitArrays, quotas: QuotaArrays, start: Solution | None
) -> Solution:
    """Take out empty types, programs without seats and pairs under a cap of zero, and put them back after."""
    types, programs, kept = market.applicants > 0, market.seats > 0, quotas.caps > 0
    if start is not None and len(start.multipliers) != len(kept):
        start = replace(start, multipliers=np.zeros(len(kept)))
    if types.all() and programs.all() and kept.all():
        return _solve_positive(market, logit, quotas, start)

    possible = (market.surplus > -np.inf) & np.outer(types, programs)
    multipliers = np.where(~kept & (quotas.counts(market, 1.0 * possible) > 0), np.inf, 0.0)
    cells = np.ix_(types, programs)
    inner_market = MarketArrays(
        market.net_surplus(quotas.taxes(multipliers))[cells],
        market.applicants[types],
        market.seats[programs],
        market.region[programs],
        market.region_count,
    )
    full = Solution(
        np.zeros(market.surplus.shape),
        market.applicants.copy(),
        market.seats.copy(),
        np.zeros(len(types)),
        np.zeros(len(programs)),
        multipliers,
    )
    inner_quotas = replace(quotas, types=quotas.types[:, types]).select(kept)
    if not possible.any():
        check_reach(market, quotas.select(kept))
        return full
    if start is not None:
        start = replace(
            start,
            applicant_utility=start.applicant_utility[types],
            program_utility=start.program_utility[programs],
            multipliers=start.multipliers[kept],
        )
    inner = _solve_positive(inner_market, logit.restricted(types, programs), inner_quotas, start)
    full.matches[cells], full.multipliers[kept] = inner.matches, inner.multipliers
    full.unmatched[types], full.applicant_utility[types] = inner.unmatched, inner.applicant_utility
    full.vacant[programs], full.program_utility[programs] = inner.vacant, inner.program_utility
    return full


def _solve_positive(
    market: MarketArrays, logit: LogitArrays, quotas: QuotaArrays, start: Solution | None
) -> Solution:
    if start is not None:
        taxes = start.multipliers
        usable = np.where(taxes > 0, quotas.caps < np.inf, quotas.floors > 0) & np.isfinite(taxes)
        start = replace(start, multipliers=np.where(usable, taxes, 0.0))
    types, programs = market.surplus.shape
    dual = Dual(market, logit, quotas)
    if logit.common_scale and quotas.disjoint and types <= max(programs, _FEW_TYPES):
        quick = solve_scaled(market, logit.common_scale, quotas, start)
        if quick is not None:
            left = _singles(market, quick)
            # Singles everywhere prove that the quotas left room, and on one side that the split is sharp.
            if min(left) > _FEW_SINGLES and max(left) > VISIBLE:
                return quick
            start = quick
    elif _bars_floors(market, quotas):
        # Forbidden pairs make the test of reach slow, and a solution with room is as good a proof.
        found = try_dual(dual, start)
        # Overlapping quotas can also leave no room by emptying a region, but that takes a huge tax.
        most = np.inf if quotas.disjoint else _MODERATE_TAX * logit.pair_scale.min()
        if found and min(_singles(market, found)) > _FEW_SINGLES and np.abs(found.multipliers).max() < most:
            return found
    if not quotas.disjoint or _bars_floors(market, quotas):
        check_reach(market, quotas)
    return solve_dual(dual, start)


def _bars_floors(market: MarketArrays, quotas: QuotaArrays) -> bool:
    """Whether forbidden pairs might put a floor out of reach."""
    return bool(quotas.floors.any() and market.surplus.min() == -np.inf)


def _singles(market: MarketArrays, solution: Solution) -> tuple[float, float]:
    """The smallest share left single on each side."""
    return (solution.unmatched / market.applicants).min(), (solution.vacant / market.seats).min()
