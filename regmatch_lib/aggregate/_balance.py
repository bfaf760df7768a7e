"""Settle the split of the surplus where the margins cannot see it.

When a cluster of types and programs has as many applicants as seats and the surplus is large, almost
nobody stays single or matches outside it. Moving utility from one side of it to the other then changes
no margin by a representable amount, yet only one split is right: that at which the tiny flows out of
the cluster balance those into it. They are balanced here, in logs.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from regmatch_lib.aggregate._dual import Point
from regmatch_lib.model._errors import ConvergenceError
from regmatch_lib.model._inputs import Array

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
    slopes = 1 / bordered(logit.pair_scale, logit.applicant_scale, logit.program_scale, 1.0)

    largest, near = np.inf, _NEAR
    for _ in range(500):
        flows = bordered(point.log_matches, point.log_unmatched, point.log_vacant, -np.inf)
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


def bordered(pairs: Array, by_type: Array, by_program: Array, corner: float) -> Array:
    """The table with the outside option as its last row and column."""
    return np.block([[pairs, by_type[:, None]], [by_program, corner]])


def _clusters(point: Point) -> Array:
    applicants, seats = point.dual.market.applicants, point.dual.market.seats
    anchored_types = point.log_unmatched > np.log(VISIBLE * applicants)
    anchored_programs = point.log_vacant > np.log(VISIBLE * seats)
    if anchored_types.all() and anchored_programs.all():
        return np.zeros(len(applicants) + len(seats) + 1, int)
    pairs = point.matches > VISIBLE * np.minimum(applicants[:, None], seats)
    return clusters(bordered(pairs, anchored_types, anchored_programs, False))


def clusters(visible: Array) -> Array:
    """A label for each type, each program and lastly the outside option, shared along `visible` flows."""
    types, size = len(visible) - 1, sum(visible.shape) - 1
    rows, columns = np.nonzero(visible)
    ends = np.where(rows == types, size - 1, rows), columns + types
    graph = sparse.coo_array((np.ones(len(rows), bool), ends), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def tree_cuts(flows: Array, source: Array, sink: Array, count: int, outside: int) -> list[Array]:
    """Sets of clusters to shift together: one side of each edge of the tree of strongest flows."""
    strongest = np.full((count, count), -np.inf)
    np.maximum.at(strongest, (source[:, None], sink), flows)
    strongest = np.maximum(strongest, strongest.T)
    # Prim's algorithm from the outside option, so that no set holds it.
    parent, pull = np.full(count, outside), strongest[outside].copy()
    waiting, order = np.arange(count) != outside, []
    while waiting.any():
        node = int(np.where(waiting, pull, -np.inf).argmax())
        waiting[node] = False
        order.append(node)
        closer = waiting & (strongest[node] > pull)
        parent[closer], pull[closer] = node, strongest[node][closer]
    below = np.eye(count, dtype=bool)
    for node in reversed(order):
        below[parent[node]] |= below[node]
    return [below[node] for node in order]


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
