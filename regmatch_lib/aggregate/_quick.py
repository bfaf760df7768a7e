"""The quick route to an equilibrium: plain logit, at most one quota a region, and moderate surplus.

With a = √μ_x0 and b = √μ_0y, μ_xy = a_x K_xy g_y b_y, where K = exp(Φ / 2σ) is computed once and
g = exp(−tax / 2σ). Each b solves a quadratic, which leaves Newton's method on log a and log g.
Nothing here guards against hard cases: it gives up, and the caller takes the sure route.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from regmatch_lib._core.arrays import MarketArrays, QuotaArrays, Solution
from regmatch_lib._core.inputs import Array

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
