"""The sure route to an equilibrium, for any logit shocks and any quotas.

Damped, projected Newton steps minimise the dual of the welfare problem. A last pass settles the split of the
surplus where the margins cannot see it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from regmatch_lib._core.arrays import LogitArrays, MarketArrays, QuotaArrays, Solution
from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.linalg import clusters, curvature, extrapolated, link_table, tree_cuts
from regmatch_lib._core.logit import log_matches, log_sum_exp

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
    if point.error > 1e-11:
        # A flow that is tiny beside its type may be all that a small quota counts, so the shift upsets it.
        point = _minimise(point, _TARGET, min(20, MAX_STEPS))
    return Solution(
        point.matches, np.exp(point.log_unmatched), np.exp(point.log_vacant), *point.utilities, point.taxes
    )


def _in_stages(dual: Dual) -> Point:
    """Solve with the surplus shrunk, then let it grow. Utilities end up nearly linear in its size."""
    surplus, logit = dual.market.surplus, dual.logit
    # Only a floor can make a loss matter.
    matters = surplus > (-np.inf if dual.quotas.floors.any() else 0.0)
    size = np.abs(surplus / logit.pair_scale).max(where=matters, initial=_EASY_SURPLUS)
    stages = int(np.ceil(np.log(min(size, 1e30) / _EASY_SURPLUS) / np.log(_STAGE_RATIO)))
    guess, solved = _zeros(dual), []
    for stage in range(stages, 0, -1):
        point = _minimise(dual.at(surplus / _STAGE_RATIO**stage, *guess), 1e-7, MAX_STEPS)
        solved.append((_STAGE_RATIO**-stage, np.concatenate([*point.utilities, point.taxes])))
        u, v, taxes = np.split(extrapolated(solved, _STAGE_RATIO ** (1 - stage)), np.cumsum(surplus.shape))
        guess = [u, v, np.where(taxes * point.taxes > 0, taxes, 0.0)]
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


# ---- The dual of the welfare problem, evaluated in logs.
#
# It minimises Σ n u + Σ m v + σ Σ μ_x0 + τ Σ μ_0y + Σ (σ + τ) μ_xy + Σ (cap · tax⁺ − floor · tax⁻) over both
# sides' expected utilities u, v and the quotas' taxes. Its gradient is each margin less its matches.


@dataclass(frozen=True, eq=False)
class Dual:
    """A market with positive masses, and quotas with positive caps."""

    market: MarketArrays
    logit: LogitArrays
    quotas: QuotaArrays

    @cached_property
    def quota_types(self) -> Array:
        return self.quotas.types.astype(float)

    @cached_property
    def quota_programs(self) -> Array:
        return self.quotas.regions[:, self.market.region].astype(float)

    def at(self, surplus: Array, u: Array, v: Array, taxes: Array) -> Point:
        log_applicants, log_seats = np.log(self.market.applicants), np.log(self.market.seats)
        by_type, by_program = (
            self.logit.applicant_scale * log_applicants,
            self.logit.program_scale * log_seats,
        )
        origin = Point(self, surplus + by_type[:, None] + by_program, log_applicants, log_seats, 0.0 * taxes)
        return origin.moved(u, v, taxes)


@dataclass(frozen=True, eq=False)
class Point:
    """Steps are taken off the gains, not recomputed from Φ − u − v, which loses digits when Φ is large."""

    dual: Dual
    gain: Array
    log_unmatched: Array
    log_vacant: Array
    taxes: Array

    def moved(self, u: Array | None = None, v: Array | None = None, taxes: Array | None = None) -> Point:
        """The point after adding the given steps."""
        dual, logit = self.dual, self.dual.logit
        u = np.zeros_like(self.log_unmatched) if u is None else u
        v = np.zeros_like(self.log_vacant) if v is None else v
        taxes = np.zeros_like(self.taxes) if taxes is None else taxes
        # Summing the steps first lets opposite ones cancel exactly.
        step = u[:, None] + v
        if taxes.any():
            step += (dual.quota_types.T * taxes) @ dual.quota_programs
        return Point(
            dual,
            np.subtract(self.gain, step, out=step),
            self.log_unmatched - u / logit.applicant_scale,
            self.log_vacant - v / logit.program_scale,
            self.taxes + taxes,
        )

    @cached_property
    def log_matches(self) -> Array:
        return log_matches(self.dual.logit, self.gain)

    @cached_property
    def matches(self) -> Array:
        return np.exp(self.log_matches)

    @cached_property
    def row_gap(self) -> Array:
        return self.dual.market.applicants - self.matches.sum(axis=1) - np.exp(self.log_unmatched)

    @cached_property
    def column_gap(self) -> Array:
        return self.dual.market.seats - self.matches.sum(axis=0) - np.exp(self.log_vacant)

    @cached_property
    def counts(self) -> Array:
        return ((self.dual.quota_types @ self.matches) * self.dual.quota_programs).sum(axis=1)

    @cached_property
    def side(self) -> Array:
        """1 where a quota is taxed or over its cap, −1 where subsidised or under its floor, else 0."""
        quotas = self.dual.quotas
        violated = 1.0 * (self.counts > quotas.caps) - (self.counts < quotas.floors)
        return np.where(self.taxes == 0, violated, np.sign(self.taxes))

    @cached_property
    def targets(self) -> Array:
        quotas = self.dual.quotas
        return np.where(self.side > 0, quotas.caps, np.where(self.side < 0, quotas.floors, self.counts))

    @cached_property
    def error(self) -> float:
        market, active = self.dual.market, self.side != 0
        gaps = (
            self.row_gap / market.applicants,
            self.column_gap / market.seats,
            1 - self.counts[active] / self.targets[active],
        )
        return float(np.abs(np.concatenate(gaps)).max())

    @property
    def utilities(self) -> tuple[Array, Array]:
        market, logit = self.dual.market, self.dual.logit
        return (
            logit.applicant_scale
            * _log_odds(market.applicants, self.matches.sum(axis=1), self.log_unmatched),
            logit.program_scale * _log_odds(market.seats, self.matches.sum(axis=0), self.log_vacant),
        )


def _log_odds(mass: Array, matched: Array, log_single: Array) -> Array:
    """log(mass / single), from whichever of the matched and the single is small enough to be exact."""
    share = matched / mass
    return np.where(share < 0.01, -np.log1p(-share), np.log(mass) - log_single)


# ---- Settle the split of the surplus where the margins cannot see it.
#
# When a cluster of types and programs has as many applicants as seats and the surplus is large, almost
# nobody stays single or matches outside it. Moving utility from one side of it to the other then changes
# no margin by a representable amount, yet only one split is right: that at which the tiny flows out of
# the cluster balance those into it. They are balanced here, in logs.


# A flow above this share of its smaller end is one that Newton's method resolves by itself.
VISIBLE = 1e-5
_SETTLED = 1e-8
# With log flows this close to balance, Newton's method can move all the sets at once.
_NEAR = 2.0


class _Cut(NamedTuple):
    """A set of clusters, and the (rows, columns) of the flows that cross its border."""

    inside: Array
    leaving: tuple[Array, Array]
    entering: tuple[Array, Array]
    excess: float  # its applicants less its seats


def balanced(point: Point) -> Point:
    cluster = _clusters(point)
    count = cluster.max() + 1
    if count == 1 or not point.error < 1e-9:
        return point
    market, logit = point.dual.market, point.dual.logit
    types = len(market.applicants)
    masses = np.concatenate([market.applicants, -market.seats, [0.0]])
    # The last row and column are the outside option: an edge runs from a type to a program.
    source, sink = np.append(cluster[:types], cluster[-1]), cluster[types:]
    slopes = 1 / link_table(logit.pair_scale, logit.applicant_scale, logit.program_scale, 1.0)

    largest, near = np.inf, _NEAR
    for _ in range(500):
        flows = link_table(point.log_matches, point.log_unmatched, point.log_vacant, -np.inf)
        cuts = [
            _cut(inside, inside[source], inside[sink], masses[inside[cluster]])
            for inside in tree_cuts(flows, source, sink, count, cluster[-1])
        ]
        if largest < near:
            before = largest
            shift, largest = _together(cuts, flows, slopes, source, sink)
            if not largest < 0.9 * before:
                # Not near enough after all.
                near = 0.1 * before
        else:
            shift, largest = _in_turn(cuts, flows, slopes)
        point = point.moved(shift[source[:-1]], -shift[sink[:-1]])
        if largest < _SETTLED:
            return point
    raise ConvergenceError(
        "The matching was found, but not how its surplus is split between the sides. Try a larger scale."
    )


def _clusters(point: Point) -> Array:
    applicants, seats = point.dual.market.applicants, point.dual.market.seats
    anchored_types = point.log_unmatched > np.log(VISIBLE * applicants)
    anchored_programs = point.log_vacant > np.log(VISIBLE * seats)
    if anchored_types.all() and anchored_programs.all():
        return np.zeros(len(applicants) + len(seats) + 1, int)
    pairs = point.matches > VISIBLE * np.minimum(applicants[:, None], seats)
    return clusters(link_table(pairs, anchored_types, anchored_programs, False))


def _cut(inside: Array, rows: Array, columns: Array, masses: Array) -> _Cut:
    excess = math.fsum(masses.tolist())
    return _Cut(
        inside,
        (rows.nonzero()[0][:, None], (~columns).nonzero()[0]),
        ((~rows).nonzero()[0][:, None], columns.nonzero()[0]),
        # 0.1 + 0.2 applicants for 0.3 seats is a balanced cluster.
        excess if abs(excess) > 1e-14 * np.abs(masses).sum() else 0.0,
    )


def _in_turn(cuts: list[_Cut], flows: Array, slopes: Array) -> tuple[Array, float]:
    """Each cluster's rise in applicant utility after balancing one set at a time, and the largest gap."""
    shift, largest = np.zeros(len(cuts) + 1), 0.0
    for cut in cuts:
        gap, size, leaving, entering = _imbalance(cut, flows, slopes)
        step = gap / (leaving.sum() + entering.sum())
        flows[cut.leaving] -= step * slopes[cut.leaving]
        flows[cut.entering] += step * slopes[cut.entering]
        shift[cut.inside] += step
        largest = max(largest, size)
    return shift, largest


def _together(
    cuts: list[_Cut], flows: Array, slopes: Array, source: Array, sink: Array
) -> tuple[Array, float]:
    """The same from one Newton step on all the sets: shifting in turn gains its last digits slowly."""
    count = len(cuts) + 1
    gaps, sizes, response = np.zeros(len(cuts)), np.zeros(len(cuts)), np.zeros((len(cuts), count))
    for row, cut in enumerate(cuts):
        gaps[row], sizes[row], leaving, entering = _imbalance(cut, flows, slopes)
        for (rows, columns), weights in ((cut.leaving, leaving), (cut.entering, -entering)):
            response[row] += np.bincount(source[rows[:, 0]], weights.sum(axis=1), count)
            response[row] -= np.bincount(sink[columns], weights.sum(axis=0), count)
    members = np.array([cut.inside for cut in cuts], float).T
    return members @ np.linalg.lstsq(response @ members, gaps)[0], sizes.max()


def _imbalance(cut: _Cut, flows: Array, slopes: Array) -> tuple[float, float, Array, Array]:
    """log(out / in), its size against rounding, and how fast each flow leaving or entering closes it."""
    out, leaving = _log_total(flows[cut.leaving], -cut.excess)
    into, entering = _log_total(flows[cut.entering], cut.excess)
    # Logs in the millions carry fewer decimals.
    size = abs(out - into) / max(1.0, 1e-6 * abs(out))
    return out - into, size, leaving * slopes[cut.leaving], entering * slopes[cut.entering]


def _log_total(logs: Array, excess: float) -> tuple[float, Array]:
    """The log of the flows' sum, with the excess if it is positive, and each flow's share of that."""
    log_excess = math.log(excess) if excess > 0 else -math.inf
    top = logs.max(initial=log_excess)
    # Exponentials that underflow are several times slower to compute.
    shares = np.exp(np.maximum(logs - top, -700.0))
    total = shares.sum() + math.exp(log_excess - top)
    return float(top + np.log(total)), shares / total
