"""The sure route: damped, projected Newton on the dual, for any logit shocks and any quotas."""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from regmatch_lib.aggregate._balance import balanced
from regmatch_lib.aggregate._curvature import curvature
from regmatch_lib.aggregate._dual import Dual, Point
from regmatch_lib.model._arrays import Solution
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._logit import log_sum_exp

MAX_STEPS = 300
_TARGET = 1e-13
_NOISE = 1e-14
# Newton starts well from nothing while surplus is within this many scales of zero.
_EASY_SURPLUS = 15.0
_STAGE_RATIO = 4.0


def solve_dual(dual: Dual, start: Solution | None) -> Solution:
    """The best point found; the caller checks it. The quotas must be known to leave room."""
    warm = None if start is None else try_dual(dual, start)
    return warm or _solution(_in_stages(dual))


def try_dual(dual: Dual, start: Solution | None) -> Solution | None:
    """The solution if a few steps find it, as they do at moderate surplus or from a good start."""
    guess = (
        _zeros(dual) if start is None else [start.applicant_utility, start.program_utility, start.multipliers]
    )
    point = _minimise(dual.at(dual.market.surplus, *guess), _TARGET, min(20, MAX_STEPS))
    return _solution(point) if point.error < 100 * _TARGET else None


def _zeros(dual: Dual) -> list[Array]:
    return [np.zeros(length) for length in (*dual.market.surplus.shape, len(dual.quotas.floors))]


def _solution(point: Point) -> Solution:
    point = balanced(point)
    return Solution(
        point.matches, np.exp(point.log_unmatched), np.exp(point.log_vacant), *point.utilities, point.taxes
    )


def _in_stages(dual: Dual) -> Point:
    """Solve with the surplus shrunk, then let it grow. Utilities end up nearly linear in its size."""
    surplus, logit = dual.market.surplus, dual.logit
    size = np.abs(surplus / logit.pair_scale).max(where=surplus > -np.inf, initial=_EASY_SURPLUS)
    stages = int(np.ceil(np.log(min(size, 1e30) / _EASY_SURPLUS) / np.log(_STAGE_RATIO)))
    guess, previous = _zeros(dual), None
    for stage in range(stages, 0, -1):
        point = _minimise(dual.at(surplus / _STAGE_RATIO**stage, *guess), 1e-7, MAX_STEPS)
        guess = found = [*point.utilities, point.taxes]
        if previous is not None:
            guess = [now + _STAGE_RATIO * (now - before) for now, before in zip(found, previous)]
            guess[2] = np.where(guess[2] * found[2] > 0, guess[2], 0.0)
        previous = found
    return _minimise(dual.at(surplus, *guess), _TARGET, MAX_STEPS)


def _minimise(point: Point, target: float, steps: int) -> Point:
    damping, best, stalled = 1e-2, point, 0
    for _ in range(steps):
        point = _rescaled(point)
        stalled = 0 if point.error < 0.5 * best.error else stalled + 1
        if not point.error >= best.error:
            best = point
        if point.error < target or (best.error < 1e-11 and stalled > 3):
            break
        try:
            direction = _direction(point, max(damping * min(point.error, 1.0), 1e-15))
        except LinAlgError:
            damping = max(100 * damping, 1e-14 / point.error)
            continue
        point, length = _line_search(point, *direction)
        damping = max(damping / 10, 1e-15) if length == 1 else min(damping * 3 / length, 1e3)
    return best


def _rescaled(point: Point) -> Point:
    """Bring any margin that is far off within reach: on an exponential, Newton gains one e-fold a step."""
    market, logit = point.dual.market, point.dual.logit
    pair_scale = None
    for _ in range(20):
        if point.error < 0.5:
            break
        if pair_scale is None:
            pair_scale = logit.applicant_scale[:, None] + logit.program_scale
        by_type = point.log_matches, point.log_unmatched, pair_scale, logit.applicant_scale
        point = point.moved(u=_margin_step(*by_type, market.applicants))
        for quota in np.flatnonzero(point.side).tolist():
            point = _towards_quota(point, quota)
        by_program = point.log_matches.T, point.log_vacant, logit.pair_scale.T, logit.program_scale
        point = point.moved(v=_margin_step(*by_program, market.seats))
        if (np.abs(point.row_gap) < 0.9 * market.applicants).all():
            break
    return point


def _margin_step(
    log_matches: Array, log_single: Array, pair_scale: Array, scale: Array, mass: Array
) -> Array:
    """The rise in each row's utility that makes its matches and singles add up to its mass."""
    shares = np.column_stack([log_matches, log_single]) - np.log(mass)[:, None]
    slopes = 1 / np.column_stack([pair_scale, scale])
    # Start where the largest share is one; from there Newton on the log of the sum rises to the root.
    step = (shares / slopes).max(axis=1)
    for _ in range(8):
        terms = np.exp(shares - step[:, None] * slopes)
        total = terms.sum(axis=1)
        step += np.log(total) * total / (terms * slopes).sum(axis=1)
        if total.max() < 1.5:
            break
    return step


def _towards_quota(point: Point, quota: int) -> Point:
    """Move one quota's tax part of the way to its bound, if its matches are off by a large factor."""
    dual, side, target = point.dual, point.side[quota], point.targets[quota]
    if side == 0 or 0.5 < point.counts[quota] / target < 2:
        return point
    cells = np.ix_(dual.quotas.types[quota], dual.quota_programs[quota] > 0)
    move = dual.logit.pair_scale[cells].min() * (log_sum_exp(point.log_matches[cells]) - np.log(target))
    step = np.zeros_like(point.taxes)
    step[quota] = move if (point.taxes[quota] + move) * side > 0 else -point.taxes[quota]
    return point.moved(taxes=step)


def _gradient(point: Point, targets: Array) -> tuple[Array, Array, Array]:
    """Gaps at rounding level are dropped, or a huge type's noise would drown a tiny type's signal."""
    market = point.dual.market
    gaps = point.row_gap, point.column_gap, targets - point.counts
    u, v, taxes = (
        np.where(np.abs(gap) <= _NOISE * size, 0.0, gap)
        for gap, size in zip(gaps, (market.applicants, market.seats, targets))
    )
    return u, v, taxes


def _direction(point: Point, ridge: float) -> tuple[Array, Array, Array]:
    dual, active = point.dual, np.flatnonzero(point.side)
    singles = np.exp(point.log_unmatched), np.exp(point.log_vacant)
    second = curvature(
        dual.logit, point.matches, *singles, dual.quota_types[active], dual.quota_programs[active]
    )
    for_u, for_v, for_taxes = _gradient(point, point.targets)
    u, v = second.utility_solver(ridge)(
        np.column_stack([for_u, second.ut]), np.column_stack([for_v, second.vt])
    )
    passed_on = second.ut.T @ u + second.vt.T @ v
    stiffness = np.maximum(second.tt.diagonal(), point.targets[active] / dual.logit.pair_scale.max())
    taxes = np.zeros_like(point.taxes)
    taxes[active] = _tax_step(
        second.tt - passed_on[:, 1:] + np.diag(ridge * stiffness),
        for_taxes[active] - passed_on[:, 0],
        point.taxes[active],
        point.side[active],
    )
    weights = np.concatenate([[-1.0], -taxes[active]])
    return u @ weights, v @ weights, taxes


def _tax_step(hessian: Array, gradient: Array, taxes: Array, side: Array) -> Array:
    """Descend the quadratic model, pinning at zero each tax that would change sign."""
    step, free = np.zeros_like(taxes), np.ones(len(taxes), bool)
    while free.any():
        move = np.zeros_like(taxes)
        factor = cho_factor(hessian[np.ix_(free, free)], check_finite=False)
        move[free] = -cho_solve(factor, (gradient + hessian @ step)[free], check_finite=False)
        room = np.where(move * side < 0, -(taxes + step) / move, np.inf)
        length = min(room.min(), 1.0)
        step += length * move
        pinned = room <= length
        step[pinned] = -taxes[pinned]
        free &= ~pinned
        if not pinned.any():
            break
    return step


def _line_search(point: Point, u: Array, v: Array, taxes: Array) -> tuple[Point, float]:
    """Search on the slope, which keeps its digits long after the objective has stopped changing."""

    def slope(at: Point) -> float:
        return sum(float(gap @ step) for gap, step in zip(_gradient(at, point.targets), (u, v, taxes)))

    allowed, length = 0.3 * abs(slope(point)), 1.0
    for _ in range(40):
        trial = point.moved(length * u, length * v, length * taxes)
        if slope(trial) <= allowed:
            return trial, length
        length *= 0.4
    return point, length
