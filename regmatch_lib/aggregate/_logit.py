"""Solve a logit market given as arrays: drop what cannot match, pick a route, check the answer.

The quick route is `solve_scaled`, at the end of this file, and the sure one is in `_dual`.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from regmatch_lib._core.arrays import (
    ROUNDING,
    LogitArrays,
    MarketArrays,
    QuotaArrays,
    Solution,
    heed_rounding,
)
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.linalg import response
from regmatch_lib._core.logit import accounting_residual, checked, logit_residual
from regmatch_lib._core.parallel import single_thread
from regmatch_lib.aggregate._dual import VISIBLE, Dual, solve_dual, try_dual
from regmatch_lib.aggregate._feasibility import check_reach, check_totals

# The quick route factorises a types-by-types matrix, which is wasteful when types outnumber programs.
_FEW_TYPES = 150
_FEW_SINGLES = 1e-8
_MODERATE_TAX = 8.0  # in scales
_NEVER, _HUGE = 1e5, 4e9  # in scales
# A quota missed by this share holds, and a tax is worth dropping to see if it seems to move less than this.
_HOLDS, _IDLE = 2e-10, 1e-8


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
    quotas = QuotaArrays.empty(market) if quotas is None else quotas

    def solved(start: Solution | None) -> Solution:
        solution = _solve_tight(net, logit, quotas, start)
        paid = quotas.split(solution.multipliers).by_type
        return checked(solution, logit_residual(net, logit, paid, quotas, solution))

    # Overflow is routine in a line search, and the residual catches whatever matters.
    with single_thread(), np.errstate(all="ignore"):
        net = market if taxes is None else replace(market, surplus=market.net_surplus(taxes))
        if (
            taxes is not None
            and (most := -taxes.min()) > _HUGE * logit.least_scale
            and net.surplus.max() > most / 2
        ):
            hidden = InputError(
                f"A subsidy of {most:.3g} is so large that rounding would hide the surplus. "
                "To fill a region, 100 times the scale is enough."
            )
            heed_rounding(8 * ROUNDING * most / logit.least_scale, hidden)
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


def _solve_tight(
    market: MarketArrays, logit: LogitArrays, quotas: QuotaArrays, start: Solution | None
) -> Solution:
    """A floor with no room to spare is out of reach, unless it holds by itself."""
    try:
        check_totals(market, quotas)
        return _solve_open(market, logit, quotas, start)
    except InfeasibleError:
        with suppress(InfeasibleError, ConvergenceError):
            found = _solve_open(market, logit, replace(quotas, floors=0 * quotas.floors), None)
            held = quotas.counts(market, found.matches) >= quotas.floors * (1 - _HOLDS)
            if not held.all() and quotas.floors[held].any():
                rest = replace(quotas, floors=np.where(held, 0.0, quotas.floors))
                check_totals(market, rest)
                found = _solve_open(market, logit, rest, None)
            if accounting_residual(market, quotas, found) <= _HOLDS:
                return found
        raise


def _solve_open(
    market: MarketArrays, logit: LogitArrays, quotas: QuotaArrays, start: Solution | None
) -> Solution:
    """Take out empty types, programs without seats and pairs under a cap of zero, and put them back after."""
    types, programs, kept = market.applicants > 0, market.seats > 0, quotas.caps > 0
    if start is not None and len(start.multipliers) != len(kept):
        start = replace(start, multipliers=np.zeros(len(kept)))
    if types.all() and programs.all() and kept.all():
        return _solve_least_taxed(market, logit, quotas, start)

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
        check_reach(replace(market, surplus=np.full(possible.shape, -np.inf)), quotas.select(kept))
        return full
    if start is not None:
        start = replace(
            start,
            applicant_utility=start.applicant_utility[types],
            program_utility=start.program_utility[programs],
            multipliers=start.multipliers[kept],
        )
    inner = _solve_least_taxed(inner_market, logit.restricted(types, programs), inner_quotas, start)
    full.matches[cells], full.multipliers[kept] = inner.matches, inner.multipliers
    full.unmatched[types], full.applicant_utility[types] = inner.unmatched, inner.applicant_utility
    full.vacant[programs], full.program_utility[programs] = inner.vacant, inner.program_utility
    return full


def _solve_least_taxed(
    market: MarketArrays, logit: LogitArrays, quotas: QuotaArrays, start: Solution | None
) -> Solution:
    """A quota that holds to rounding without its tax takes exactly none."""
    solution = _solve_positive(market, logit, quotas, start)
    for _ in quotas.floors:
        suspects = _perhaps_idle(market, logit, quotas, solution)
        choices = [suspects, *suspects[:, None]] if len(suspects) > 1 else suspects[:, None]
        untaxed = (_without_taxes(market, logit, quotas, solution, rows) for rows in choices)
        if (found := next(filter(None, untaxed), None)) is None:
            break
        solution = found
    return solution


def _without_taxes(
    market: MarketArrays, logit: LogitArrays, quotas: QuotaArrays, solution: Solution, rows: Array
) -> Solution | None:
    """The solution without the taxes of these quotas, if they then hold by themselves."""
    kept = solution.multipliers != 0
    kept[rows] = False
    rest = replace(quotas, floors=kept * quotas.floors, caps=np.where(kept, quotas.caps, np.inf))
    with suppress(InfeasibleError, ConvergenceError):
        # From nothing, so that the rounding is that of the equilibrium from which a user copied the quota.
        found = _solve_positive(market, logit, rest, None)
        if accounting_residual(market, quotas, found) <= _HOLDS:
            return found
    return None


def _perhaps_idle(market: MarketArrays, logit: LogitArrays, quotas: QuotaArrays, solution: Solution) -> Array:
    """The quotas whose tax, at the margin, moves their matches by no more than rounding; the least first."""
    taxed = np.flatnonzero(solution.multipliers)
    taxes, scale = np.abs(solution.multipliers[taxed]), logit.least_scale
    if not taxed.size:
        return taxed
    # Singles everywhere let each region's matches answer to its tax.
    if quotas.disjoint and taxes.min() * min(*_singles(market, solution), 1e-3) > _IDLE * scale:
        return taxed[:0]
    rows = quotas.select(solution.multipliers != 0)
    root = np.sqrt(rows.counts(market, solution.matches))
    try:
        give, ways = np.linalg.eigh(-scale * response(market, logit, solution, rows) / np.outer(root, root))
        moved = taxes / scale / (ways**2 @ (1 / np.maximum(give, 1e-15)))
    except (ConvergenceError, np.linalg.LinAlgError):
        moved = 0 * taxes
    order = np.argsort(taxes)
    # Matches too few to show in any margin follow the split of the surplus, which this curvature cannot see.
    unseen = root**2 < _IDLE * market.applicants.sum()
    return taxed[order][(~(moved > _IDLE) | (taxes < VISIBLE * scale) | unseen)[order]]


def _solve_positive(
    market: MarketArrays, logit: LogitArrays, quotas: QuotaArrays, start: Solution | None
) -> Solution:
    if start is not None:
        taxes = start.multipliers
        usable = np.where(taxes > 0, quotas.caps < np.inf, quotas.floors > 0) & np.isfinite(taxes)
        start = replace(start, multipliers=np.where(usable, taxes, 0.0))
    types, programs = market.surplus.shape
    dual = Dual(market, logit, quotas)
    has_quick_route = quotas.disjoint and types <= max(programs, _FEW_TYPES) and logit.common_scale
    if has_quick_route:
        quick = solve_scaled(market, logit.least_scale / 2, quotas, start)
        if quick is not None:
            left = _singles(market, quick)
            # Singles everywhere prove that the quotas left room, and on one side that the split is sharp.
            if min(left) > _FEW_SINGLES and max(left) > VISIBLE:
                return quick
            start = quick
    if found := _without_stand_ins(market, logit, quotas, start):
        return found
    if not has_quick_route and _bars_floors(market, quotas):
        # Forbidden pairs make the test of reach slow, and a solution with room is as good a proof.
        found = try_dual(dual, start)
        # Overlapping quotas can also leave no room by emptying a region, but that takes a huge tax.
        most = np.inf if quotas.disjoint else _MODERATE_TAX * logit.pair_scale.min()
        if found and min(_singles(market, found)) > _FEW_SINGLES and np.abs(found.multipliers).max() < most:
            return found
    if not quotas.disjoint or _bars_floors(market, quotas):
        check_reach(market, quotas)
    return solve_dual(dual, start)


def _without_stand_ins(
    market: MarketArrays, logit: LogitArrays, quotas: QuotaArrays, start: Solution | None
) -> Solution | None:
    """The solution with -inf in place of a huge loss that stands for it, unless the floors need that pair."""
    far = _NEVER * logit.pair_scale.max() + 100 * max(market.surplus.max(), 0.0)
    never = (market.surplus < -far) & (market.surplus > -np.inf)
    if quotas.floors.any() and never.any():
        with suppress(InfeasibleError):
            barred = replace(market, surplus=np.where(never, -np.inf, market.surplus))
            found = _solve_positive(barred, logit, quotas, start)
            if np.abs(found.multipliers).sum() < far / 2:
                return found
    return None


def _bars_floors(market: MarketArrays, quotas: QuotaArrays) -> bool:
    """Whether forbidden pairs might put a floor out of reach."""
    return bool(quotas.floors.any() and market.surplus.min() == -np.inf)


def _singles(market: MarketArrays, solution: Solution) -> tuple[float, float]:
    """The smallest share left single on each side."""
    return (solution.unmatched / market.applicants).min(), (solution.vacant / market.seats).min()


# ---- The quick route to an equilibrium: plain logit, at most one quota a region, and moderate surplus.
#
# With a = √μ_x0 and b = √μ_0y, μ_xy = a_x K_xy g_y b_y, where K = exp(Φ / 2σ) is computed once and
# g = exp(−tax / 2σ). Each b solves a quadratic, which leaves Newton's method on log a and log g.
# Nothing here guards against hard cases: it gives up, and the caller takes the sure route.


_TARGET = 1e-12
_LARGEST_EXPONENT = 25.0
_LONGEST_STEP = 2.0
# Rounds of IPFP before Newton starts. They cost little, and mostly find the quotas that bind.
_SWEEPS = 6
# IPFP creeps towards its answer, so each round goes this much further than it would.
_OVERSHOOT = 1.5
# A Hessian is kept while each step leaves at most this share of the error.
_FAST = 0.3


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
    types, count = len(applicants), len(floors)
    # Programs under no quota share a last, dummy quota whose tax stays zero.
    owner = (count + (np.arange(count) - count) @ quotas.regions)[market.region]
    log_boost = np.zeros(count + 1)
    if start is None:
        root, newton = _swept(kernel, applicants, seats, owner, floors, caps, log_boost), None
    else:
        root = np.sqrt(applicants) * np.exp(start.applicant_utility * (-0.5 / scale))
        log_boost[:count], newton = start.multipliers * (-0.5 / scale), start.hessian
    side = np.sign(log_boost[:count])
    lowest, highest = floors, caps
    steps: list[Array] = []
    last_error, changed = np.inf, True

    for iteration in range(50):
        boost = np.exp(log_boost).take(owner)
        reach = root @ kernel
        reach *= boost
        seat_root = _quadratic_root(0.5 * reach, seats)
        pull, filled = seat_root * boost, reach * seat_root
        pulled = kernel @ pull
        counts = np.bincount(owner, filled, count + 1)[:count]
        # Most of a step's time goes on small arrays, so these are rebuilt only when other quotas bind.
        if changed or np.count_nonzero((counts < lowest) | (counts > highest)):
            side = np.where(log_boost[:count] == 0, 1.0 * (counts < floors) - (counts > caps), side)
            active = side.nonzero()[0]
            wanted = np.concatenate([applicants, np.where(side > 0, floors, caps)[active]])
            lowest, highest, signs = floors.copy(), caps.copy(), side[active]
            lowest[active], highest[active], steps = 0.0, np.inf, []
            if newton and (iteration or len(newton[1]) != len(wanted) or newton[0] != active.tolist()):
                newton = None
        gap = wanted - np.concatenate([root * (pulled + root), counts[active]])
        if (error := np.abs(gap / wanted).max()) < _TARGET:
            kernel *= pull
            kernel *= (root * unit)[:, None]
            return Solution(
                matches=kernel,
                unmatched=root * root * unit,
                vacant=seat_root * seat_root * unit,
                applicant_utility=scale * np.log1p(pulled / root),
                program_utility=scale * np.log1p(reach / seat_root),
                multipliers=log_boost[:count] * (-2 * scale) + 0.0,
                hessian=newton,
            )
        if not (newton and error < _FAST * last_error):
            hessian = _hessian(kernel, root, pull, root * pulled, filled, seat_root, owner == active[:, None])
            factor, failed = dpotrf(hessian.T, overwrite_a=True, clean=False)
            if failed or not np.isfinite(error):
                return None
            newton, steps = (active.tolist(), factor), []
        step, last_error = _corrected(dpotrs(newton[1], gap)[0], steps), error
        steps.append(step)
        if step @ step > _LONGEST_STEP**2 and (longest := np.abs(step).max()) > _LONGEST_STEP:
            step, last_error = step * (_LONGEST_STEP / longest), 0.0
        root *= np.exp(step[:types])
        moved = log_boost[active] + step[types:]
        if changed := bool(np.count_nonzero(crossed := moved * signs <= 0)):
            moved[crossed] = 0.0
        log_boost[active] = moved
    return None


def _swept(
    kernel: Array, applicants: Array, seats: Array, owner: Array, floors: Array, caps: Array, log_boost: Array
) -> Array:
    """A first guess of a from rough rounds of IPFP, which also move `log_boost` in place."""
    half, count = kernel.astype(np.float32), len(floors)
    half *= 0.5
    applicants, seats, own = applicants.astype(np.float32), seats.astype(np.float32), log_boost[:count]
    root, boost = _quadratic_root(half @ np.sqrt(seats / 4), applicants), np.ones_like(seats)
    for sweep in range(_SWEEPS):
        reach = (root @ half) * boost
        seat_root = _quadratic_root(reach, seats)
        root *= (_quadratic_root(half @ (seat_root * boost), applicants) / root) ** _OVERSHOOT
        if sweep and count:
            filled = 2 * reach * seat_root
            counts = np.bincount(owner, filled, count + 1)[:count]
            # A region's matches answer to its tax in proportion to its programs' vacancies.
            response = np.bincount(owner, filled * seat_root / (reach + seat_root), count + 1)[:count]
            raised, lowered = (own + (bound - counts) / response for bound in (floors, caps))
            moved = np.fmax(raised, 0, where=floors > 0, out=0 * own) + np.fmin(lowered, 0)
            own[:] = np.minimum(np.maximum(moved, -sweep), sweep)
            boost = np.exp(log_boost, dtype=np.float32).take(owner)
    return root.astype(float)


def _quadratic_root(half: Array, mass: Array) -> Array:
    """The positive b with b² + 2 half b = mass, in the form that does not cancel."""
    total = half * half
    total += mass
    np.sqrt(total, out=total)
    total += half
    return np.divide(mass, total, out=total)


def _corrected(step: Array, earlier: list[Array]) -> Array:
    """Broyden's step, from Newton's at an old Hessian and the whole steps taken since. It needs no matrix."""
    for before, after in pairwise(earlier):
        step += after * (before @ step / (before @ before))
    if earlier:
        step /= 1 - earlier[-1] @ step / (earlier[-1] @ earlier[-1])
    return step


def _hessian(
    kernel: Array, root: Array, pull: Array, matched: Array, filled: Array, seat_root: Array, members: Array
) -> Array:
    """The dual's second derivatives in (log a, log g), with b solved out."""
    types = len(root)
    vacant = 2 * seat_root * seat_root
    stiffness = np.sqrt(filled + vacant)
    # Single precision halves the cost, and a slightly wrong Hessian changes the path but not the answer.
    rows = np.empty((types + len(members), len(pull)), np.float32)
    rows[:types] = kernel
    rows[:types] *= (pull / stiffness).astype(np.float32)
    np.multiply(members, (vacant / stiffness).astype(np.float32), out=rows[types:])
    sizes = np.concatenate([root, -np.ones(len(members))])
    hessian = (rows @ rows.T) * np.outer(-sizes, sizes)
    hessian[types:, types:] = 0.0
    diagonal = [matched + 2 * root * root, rows[types:] @ (filled / stiffness).astype(np.float32)]
    hessian.flat[:: len(hessian) + 1] += np.concatenate(diagonal)
    return hessian
