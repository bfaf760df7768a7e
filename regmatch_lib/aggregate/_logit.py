"""Solve a logit market given as arrays: drop what cannot match, pick a route, check the answer.

The quick route is here too, and the sure one is in `_dual`.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from regmatch_lib._core.arrays import LogitArrays, MarketArrays, QuotaArrays, Solution
from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.logit import checked, logit_residual
from regmatch_lib._core.parallel import single_thread
from regmatch_lib.aggregate._dual import VISIBLE, Dual, solve_dual, try_dual
from regmatch_lib.aggregate._feasibility import check_reach, check_totals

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
    if_unique: bool = False,
) -> Solution:
    """The equilibrium under `taxes` (Z, or N × Z) plus the optimal taxes for `quotas`, or an error.

    `start` is a solution of a similar market of the same shape; it only saves time. Where a range of taxes
    gives one matching it may decide which is found, unless it is to be used only `if_unique`.
    """
    taxes = np.zeros(market.region_count) if taxes is None else taxes
    quotas = QuotaArrays.empty(market) if quotas is None else quotas

    def solved(start: Solution | None) -> Solution:
        solution = _solve_open(replace(market, surplus=market.net_surplus(taxes)), logit, quotas, start)
        paid = taxes + quotas.split(solution.multipliers).by_type if solution.multipliers.any() else taxes
        return checked(solution, logit_residual(market, logit, paid, quotas, solution))

    # Overflow is routine in a line search, and the residual catches whatever matters.
    with single_thread(), np.errstate(all="ignore"):
        check_totals(market, quotas)
        if start is not None:
            with suppress(ConvergenceError):
                solution = solved(start)
                if not if_unique or _has_unique_taxes(market, quotas, solution):
                    return solution
        return solved(None)


def _has_unique_taxes(market: MarketArrays, quotas: QuotaArrays, solution: Solution) -> bool:
    """Whether the quotas that bind can each be moved by drawing on singles, whatever the others do."""
    if not solution.multipliers.any():
        return True
    single_types = solution.unmatched > VISIBLE * market.applicants
    single_programs = solution.vacant > VISIBLE * market.seats
    free = solution.matches
    if not (single_types.all() and single_programs.all()):
        free = free * single_types[:, None] * single_programs
    elif quotas.disjoint:
        return True
    counts = quotas.counts(market, solution.matches)
    on_bound = np.isclose(counts, [quotas.floors, quotas.caps], rtol=VISIBLE, atol=0).any(axis=0)
    rows = np.flatnonzero(on_bound & (counts > 0))
    cells = (quotas.types[rows, :, None] & quotas.regions[rows, None, :]) * np.sqrt(market.by_region(free))
    shares = cells.reshape(len(rows), cells[:1].size) / np.sqrt(counts[rows, None])
    return bool((np.linalg.eigvalsh(shares @ shares.T) > VISIBLE).all())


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


# ---- The quick route: plain logit, at most one quota a region, and moderate surplus.
#
# With a = √μ_x0 and b = √μ_0y, μ_xy = a_x K_xy g_y b_y, where K = exp(Φ / 2σ) is computed once and
# g = exp(−tax / 2σ). Each b solves a quadratic, which leaves Newton's method on log a and log g.
# Nothing here guards against hard cases: it gives up, and the caller takes the sure route.


_TARGET = 1e-12
_LARGEST_EXPONENT = 25.0
_LONGEST_STEP = 2.0
# Rounds of IPFP before Newton starts. They cost a sixth as much, and mostly find the quotas that bind.
_SWEEPS = 4
# IPFP creeps towards its answer, so each round goes this much further than it would.
_OVERSHOOT = 1.5


class _Step(NamedTuple):
    hessian: Array
    step: Array
    gap: Array
    active: Array
    error: float


def solve_scaled(
    market: MarketArrays, scale: float, quotas: QuotaArrays, start: Solution | None
) -> Solution | None:
    """The equilibrium of a market with positive masses and disjoint quotas, or None."""
    kernel = market.surplus * (0.5 / scale)
    if kernel.max() > _LARGEST_EXPONENT:
        return None
    np.exp(kernel, out=kernel)
    unit = market.applicants.sum()
    applicants, seats = market.applicants / unit, market.seats / unit
    floors, caps = quotas.floors / unit, quotas.caps / unit
    count = len(floors)
    # Programs under no quota share a last, dummy quota whose tax stays zero.
    owner = (count + (np.arange(count) - count) @ quotas.regions)[market.region]
    log_boost = np.zeros(count + 1)
    if start is None:
        root = _quadratic_root(kernel @ np.sqrt(seats / 4), applicants)
    else:
        root = np.sqrt(applicants) * np.exp(start.applicant_utility * (-0.5 / scale))
        log_boost[:count] = start.multipliers * (-0.5 / scale)
    sweeps = _SWEEPS if start is None else 0
    last: _Step | None = None

    for iteration in range(50):
        boost = np.exp(log_boost)[owner]
        reach = (root @ kernel) * boost
        seat_root = _quadratic_root(reach, seats)
        pull = seat_root * boost
        matched, filled = root * (kernel @ pull), reach * seat_root
        counts = np.bincount(owner, filled, count + 1)[:count]
        side = np.where(log_boost[:count] == 0, 1.0 * (counts < floors) - (counts > caps), log_boost[:count])
        active = np.flatnonzero(side)
        targets = np.where(side > 0, floors, caps)[active]
        wanted = np.concatenate([applicants, targets])
        gap = wanted - np.concatenate([matched + root * root, counts[active]])
        error = np.abs(gap / wanted).max()
        if error < _TARGET:
            kernel *= pull
            kernel *= (root * unit)[:, None]
            return Solution(
                matches=kernel,
                unmatched=root * root * unit,
                vacant=seat_root * seat_root * unit,
                applicant_utility=scale * np.log1p(matched / (root * root)),
                program_utility=scale * np.log1p(reach / seat_root),
                multipliers=log_boost[:count] * (-2 * scale) + 0.0,
            )
        if iteration < sweeps:
            root *= (_quadratic_root(matched / root, applicants) / root) ** _OVERSHOOT
            # A region's matches answer to its tax in proportion to its programs' vacancies.
            vacant = 2 * seat_root * seat_root
            response = np.bincount(owner, filled * vacant / (filled + vacant), count + 1)[active]
            boost_step = np.clip(gap[len(root) :] / response, -1.0, 1.0) * (iteration > 0)
        else:
            if last and error < 0.3 * last.error and np.array_equal(active, last.active):
                hessian = _updated(last, gap)
            else:
                hessian = _hessian(kernel, root, pull, matched, filled, seat_root, owner == active[:, None])
            *_, step, failed = dposv(hessian, gap)
            if failed or not np.isfinite(error):
                return None
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
            last = _Step(hessian, step, gap, active, error)
            root, boost_step = root * np.exp(step[: len(root)]), step[len(root) :]
        moved = log_boost[active] + boost_step
        log_boost[active] = np.where(moved * side[active] > 0, moved, 0.0)
    return None


def _quadratic_root(reach: Array, mass: Array) -> Array:
    """The positive b with b² + reach b = mass, in the form that does not cancel."""
    return 2 * mass / (reach + np.sqrt(reach * reach + 4 * mass))


def _updated(last: _Step, gap: Array) -> Array:
    """BFGS: while the error falls fast, correcting the last Hessian is far cheaper than making a new one."""
    seen, expected = last.gap - gap, last.hessian @ last.step
    both = np.array([seen, expected])
    return last.hessian + (both.T / (both @ last.step * [1, -1])) @ both


def _hessian(
    kernel: Array, root: Array, pull: Array, matched: Array, filled: Array, seat_root: Array, members: Array
) -> Array:
    """The dual's second derivatives in (log a, log g), with b solved out."""
    types = len(root)
    vacant = 2 * seat_root * seat_root
    stiffness = filled + vacant
    # Single precision halves the cost, and a slightly wrong Hessian changes the path but not the answer.
    weighted = kernel.astype(np.float32)
    weighted *= (pull / np.sqrt(stiffness)).astype(np.float32)
    hessian = np.zeros((types + len(members), types + len(members)))
    hessian[:types, :types] = (weighted @ weighted.T) * np.outer(-root, root)
    yielding = members * (vacant / np.sqrt(stiffness)).astype(np.float32)
    hessian[:types, types:] = root[:, None] * (weighted @ yielding.T)
    hessian[types:, :types] = hessian[:types, types:].T
    diagonal = [matched + 2 * root * root, yielding @ (filled / np.sqrt(stiffness))]
    hessian.flat[:: len(hessian) + 1] += np.concatenate(diagonal)
    return hessian
