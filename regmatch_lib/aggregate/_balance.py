"""Settle the split of the surplus where the margins cannot see it.

When a cluster of types and programs has as many applicants as seats and the surplus is large, almost
nobody stays single or matches outside it. Moving utility from one side of it to the other then changes
no margin by a representable amount, yet only one split is right: that at which the tiny flows out of
the cluster balance those into it. They are balanced here, in logs.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from regmatch_lib.aggregate._dual import Point
from regmatch_lib.model._errors import ConvergenceError
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._logit import log_sum_exp

# A flow above this share of its smaller end is one that Newton's method resolves by itself.
VISIBLE = 1e-5
_SETTLED = 1e-8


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
    slopes = 1 / _bordered(logit.pair_scale, logit.applicant_scale, logit.program_scale, 1.0)

    for _ in range(500):
        flows = _bordered(point.log_matches, point.log_unmatched, point.log_vacant, -np.inf)
        shift, largest = np.zeros(count), 0.0
        for inside in _cuts(flows, source, sink, count, cluster[-1]):
            leaving = np.ix_(inside[source], ~inside[sink])
            entering = np.ix_(~inside[source], inside[sink])
            step, imbalance = _shift(
                flows[leaving], slopes[leaving], flows[entering], slopes[entering], masses[inside[cluster]]
            )
            flows[leaving] -= step * slopes[leaving]
            flows[entering] += step * slopes[entering]
            shift[inside] += step
            largest = max(largest, imbalance)
        point = point.moved(shift[source[:-1]], -shift[sink[:-1]])
        if largest < _SETTLED:
            return point
    raise ConvergenceError(
        "The matching was found, but not how its surplus is split between the sides. Try a larger scale."
    )


def _bordered(pairs: Array, by_type: Array, by_program: Array, corner: float) -> Array:
    return np.block([[pairs, by_type[:, None]], [by_program, corner]])


def _clusters(point: Point) -> Array:
    """A label for each type, each program and lastly the outside option, shared along visible flows."""
    applicants, seats = point.dual.market.applicants, point.dual.market.seats
    anchored_types = point.log_unmatched > np.log(VISIBLE * applicants)
    anchored_programs = point.log_vacant > np.log(VISIBLE * seats)
    size = len(applicants) + len(seats) + 1
    if anchored_types.all() and anchored_programs.all():
        return np.zeros(size, int)
    pairs = point.matches > VISIBLE * np.minimum(applicants[:, None], seats)
    rows, columns = np.nonzero(_bordered(pairs, anchored_types, anchored_programs, False))
    ends = np.where(rows == len(applicants), size - 1, rows), columns + len(applicants)
    graph = sparse.coo_array((np.ones(len(rows), bool), ends), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def _cuts(flows: Array, source: Array, sink: Array, count: int, outside: int) -> list[Array]:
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


def _shift(
    leaving: Array, leaving_slopes: Array, entering: Array, entering_slopes: Array, masses: Array
) -> tuple[float, float]:
    """One Newton step on log(out) = log(in) for a set's applicant utility, and the gap that it closes."""
    excess = math.fsum(masses)
    # 0.1 + 0.2 applicants for 0.3 seats is a balanced cluster.
    log_excess = np.log(abs(excess)) if abs(excess) > 1e-14 * np.abs(masses).sum() else -np.inf
    out = np.logaddexp(log_sum_exp(leaving), log_excess if excess < 0 else -np.inf)
    into = np.logaddexp(log_sum_exp(entering), log_excess if excess > 0 else -np.inf)
    slope = (np.exp(leaving - out) * leaving_slopes).sum() + (np.exp(entering - into) * entering_slopes).sum()
    # Logs in the millions carry fewer decimals.
    return float((out - into) / slope), abs(float(out - into)) / max(1.0, 1e-6 * abs(float(out)))
