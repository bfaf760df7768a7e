"""Say why quotas cannot be met.

Shocks with full support leave somebody unmatched in every type and put somebody in every allowed pair,
at any finite tax. So quotas that can be met only with no room to spare would need an infinite one.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from regmatch_lib._core.arrays import MarketArrays, QuotaArrays
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError
from regmatch_lib._core.inputs import Array, listed, quoted
from regmatch_lib._core.summary import precise

# Less room than this, relative to the floors, is none.
_ROOM = 1e-10


def check_totals(market: MarketArrays, quotas: QuotaArrays) -> None:
    """Floors against seats and applicants: the whole test for disjoint quotas with no forbidden pair."""
    floors = quotas.floors
    seats = quotas.regions @ market.by_region(market.seats)
    short = np.flatnonzero((floors > 0) & (floors > seats * (1 - _ROOM)))
    if short.size:
        worst = short[(floors - seats)[short].argmax()]
        others = [quotas.names[row] for row in short if row != worst]
        raise _shortfall(
            f"the floor for {quoted(quotas.names[worst])} is {precise(floors[worst])} "
            f"and its programs have {precise(seats[worst])} seats",
            floors[worst],
            seats[worst],
            "Lower the floor or add seats." + (f" Seats also limit {listed(others)}." if others else ""),
        )
    applicants = market.applicants.sum()
    if quotas.disjoint and floors.any() and floors.sum() > applicants * (1 - _ROOM):
        fact = f"{_floors(quotas, floors > 0)} and there are {precise(applicants)} applicants"
        raise _shortfall(fact, floors.sum(), applicants, "Lower the floors.")


def check_reach(market: MarketArrays, quotas: QuotaArrays) -> None:
    """The general test, by linear programming. Caps must be positive, and masses if any pair is allowed."""
    if not quotas.floors.any():
        return
    if market.surplus.max() == -np.inf:
        raise _out_of_reach(quotas, quotas.floors > 0, quotas.floors < 0, 0.0)
    limits, loads, cell_share = reach_constraints(market, quotas)
    has_floor, has_cap = quotas.floors > 0, quotas.caps < np.inf
    # Every variable is `room` of its fair share plus a free part, and the margins keep `room` to spare.
    capped = sparse.diags_array(1 / quotas.caps[has_cap]) @ loads[has_cap]
    floored = sparse.diags_array(-1 / quotas.floors[has_floor]) @ loads[has_floor]
    rows = sparse.vstack([limits, capped, floored], format="csr")
    room = rows @ cell_share
    room[: limits.shape[0]] += 0.5
    bounds = np.concatenate([np.ones(rows.shape[0] - floored.shape[0]), -np.ones(floored.shape[0])])
    # Floors may be missed at a price, so that there is always an answer and its duals name the culprits.
    missed = np.minimum(bounds, 0.0)
    costs = np.concatenate([np.zeros(rows.shape[1]), [-1.0, 1e4]])
    result = solved_reach(costs, sparse.hstack([rows, room[:, None], missed[:, None]]), bounds)
    if result.x[-2] > _ROOM and result.x[-1] < _ROOM:
        return

    prices = -result.ineqlin.marginals[limits.shape[0] :]
    blamed = prices > 1e-9 * prices.max()
    caps, floors = has_cap.copy(), has_floor.copy()
    caps[has_cap], floors[has_floor] = blamed[: capped.shape[0]], blamed[capped.shape[0] :]
    # The most that the blamed floors can get between them, none counted above its own level.
    gathered = -floored[floors[has_floor]]
    counted = sparse.eye_array(gathered.shape[0])
    system = sparse.block_array([[limits, None], [capped, None], [-gathered, counted], [None, counted]])
    ceilings = np.ones(system.shape[0])
    ceilings[-2 * gathered.shape[0] : -gathered.shape[0]] = 0.0
    wanted = quotas.floors[floors]
    best = solved_reach(np.concatenate([np.zeros(rows.shape[1]), -wanted / wanted.sum()]), system, ceilings)
    raise _out_of_reach(quotas, floors, caps, -best.fun * wanted.sum())


def reach_constraints(
    market: MarketArrays, quotas: QuotaArrays
) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """Margins (as shares) and quota counts (as matches) in the allowed cells, and a fair share for each.

    Types that no quota and no forbidden pair tells apart are merged, as are programs, and each cell
    is measured against the most that it could need to hold.
    """
    allowed, covered = market.surplus > -np.inf, quotas.regions[:, market.region]
    types, applicants = _merged(np.hstack([allowed, quotas.types.T]), market.applicants)
    programs, seats = _merged(np.vstack([allowed, covered]).T, market.seats)
    row, column = np.nonzero(allowed[np.ix_(types, programs)])
    quota, cell = np.nonzero(quotas.types[:, types[row]] & covered[:, programs[column]])
    size, need = np.minimum(applicants[row], seats[column]), np.zeros(len(row))
    np.minimum.at(size, cell, quotas.caps[quota])
    np.maximum.at(need, cell, quotas.floors[quota])
    size = np.where(need > 0, np.minimum(size, need), size)

    cells = np.arange(len(row))
    by_type = sparse.csr_array((size / applicants[row], (row, cells)), (len(types), len(row)))
    by_program = sparse.csr_array((size / seats[column], (column, cells)), (len(programs), len(row)))
    loads = sparse.csr_array((size[cell], (quota, cell)), (len(quotas.floors), len(row)))
    crowd = np.maximum(np.bincount(row)[row], np.bincount(column)[column])
    np.maximum.at(crowd, cell, np.bincount(quota)[quota])
    return sparse.vstack([by_type, by_program], format="csr"), loads, 0.5 / crowd


def _merged(patterns: Array, masses: Array) -> tuple[Array, Array]:
    """One representative of each distinct row of `patterns`, and the total mass of its kind."""
    _, first, kind = np.unique(np.packbits(patterns, axis=1), axis=0, return_index=True, return_inverse=True)
    return first, np.bincount(kind.ravel(), masses)


def solved_reach(costs: Array, rows: sparse.sparray, bounds: Array) -> OptimizeResult:
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(costs, A_ub=rows, b_ub=bounds, options=tight)
    if not result.success:
        raise ConvergenceError(f"Could not tell whether the quotas can be met: {result.message}")
    return result


def _floors(quotas: QuotaArrays, chosen: Array) -> str:
    names, total = listed(quotas.select(chosen).names), precise(quotas.floors[chosen].sum())
    return (
        f"the floors for {names} add up to {total}"
        if chosen.sum() > 1
        else f"the floor for {names} is {total}"
    )


def _out_of_reach(quotas: QuotaArrays, floors: Array, caps: Array, reach: float) -> InfeasibleError:
    capped = listed(quotas.select(caps).names)
    limit = f"the cap on {capped}" if capped else "the applicants, seats and forbidden pairs"
    fact = f"{_floors(quotas, floors)} and, given {limit}, at most {precise(reach)} matches can count"
    advice = "Lower the floors or raise the caps." if capped else "Lower the floors or allow more pairs."
    return _shortfall(fact, quotas.floors[floors].sum(), reach, advice)


def _shortfall(fact: str, wanted: float, available: float, advice: str) -> InfeasibleError:
    if wanted > available * (1 + 10 * _ROOM):
        return InfeasibleError(f"Floors cannot be met: {fact}, {wanted - available:,.6g} short. {advice}")
    return InfeasibleError(
        f"Floors cannot be met: {fact}. That leaves no room, so it would take an infinite subsidy. {advice}"
    )
