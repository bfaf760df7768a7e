"""The quick route: plain logit, at most one quota a region, and moderate surplus.

With a = √μ_x0 and b = √μ_0y, μ_xy = a_x K_xy g_y b_y, where K = exp(Φ / 2σ) is computed once and
g = exp(−tax / 2σ). Each b solves a quadratic, which leaves Newton's method on log a and log g.
Nothing here guards against hard cases: it gives up, and the caller takes the sure route.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from regmatch_lib.model._arrays import MarketArrays, QuotaArrays, Solution
from regmatch_lib.model._inputs import Array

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
