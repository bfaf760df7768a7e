"""The quick route: plain logit, at most one quota a region, and moderate surplus.

With a = √μ_x0 and b = √μ_0y, μ_xy = a_x K_xy g_y b_y, where K = exp(Φ / 2σ) is computed once and
g = exp(−tax / 2σ). Each b solves a quadratic, which leaves Newton's method on log a and log g.
Nothing here guards against hard cases: it gives up, and the caller takes the sure route.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from regmatch_lib.model._arrays import MarketArrays, QuotaArrays, Solution
from regmatch_lib.model._inputs import Array

_TARGET = 1e-12
_LARGEST_EXPONENT = 25.0
_LONGEST_STEP = 2.0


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
        root = _warm_up(kernel, applicants, seats)
    else:
        root = np.sqrt(applicants) * np.exp(start.applicant_utility * (-0.5 / scale))
        log_boost[:count] = start.multipliers * (-0.5 / scale)

    for _ in range(40):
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
        hessian = _hessian(kernel, root, pull, matched, filled, seat_root, owner == active[:, None])
        *_, step, failed = dposv(hessian, gap)
        if failed or not np.isfinite(error):
            return None
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        root = root * np.exp(step[: len(root)])
        moved = log_boost[active] + step[len(root) :]
        log_boost[active] = np.where(moved * side[active] > 0, moved, 0.0)
    return None


def _quadratic_root(reach: Array, mass: Array) -> Array:
    """The positive b with b² + reach b = mass, in the form that does not cancel."""
    return 2 * mass / (reach + np.sqrt(reach * reach + 4 * mass))


def _warm_up(kernel: Array, applicants: Array, seats: Array) -> Array:
    """A few rounds of IPFP, each far cheaper than a Newton step."""
    root = np.sqrt(applicants / 4)
    for _ in range(3):
        root = _quadratic_root(kernel @ _quadratic_root(root @ kernel, seats), applicants)
    return root


def _hessian(
    kernel: Array, root: Array, pull: Array, matched: Array, filled: Array, seat_root: Array, members: Array
) -> Array:
    """The dual's upper triangle of second derivatives in (log a, log g), with b solved out."""
    types = len(root)
    vacant = 2 * seat_root * seat_root
    stiffness = filled + vacant
    weighted = kernel * (pull / np.sqrt(stiffness))
    hessian = np.zeros((types + len(members), types + len(members)))
    hessian[:types, :types] = (weighted @ weighted.T) * np.outer(-root, root)
    yielding = members * (vacant / stiffness)
    hessian[:types, types:] = root[:, None] * (kernel @ (yielding * pull).T)
    hessian.flat[:: len(hessian) + 1] += np.concatenate([matched + 2 * root * root, yielding @ filled])
    return hessian
