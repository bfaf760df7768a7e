"""Solve a logit market given as arrays: drop what cannot match, pick a route, check the answer.

The quick route is in `_quick`, and the sure one in `_dual`.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from regmatch_lib._core.arrays import LogitArrays, MarketArrays, QuotaArrays, Solution
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.linalg import response
from regmatch_lib._core.logit import accounting_residual, checked, logit_residual
from regmatch_lib._core.parallel import single_thread
from regmatch_lib.aggregate._dual import VISIBLE, Dual, solve_dual, try_dual
from regmatch_lib.aggregate._feasibility import check_reach, check_totals
from regmatch_lib.aggregate._quick import solve_scaled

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
            raise InputError(
                f"A subsidy of {most:.3g} is so large that rounding would hide the surplus. "
                "To fill a region, 100 times the scale is enough."
            )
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
