"""Linear algebra that several solvers share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.linalg import LinAlgError
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.csgraph import connected_components

from regmatch_lib._core.arrays import LogitArrays, MarketArrays, QuotaArrays, Solution
from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import Array

Solver = Callable[[Array], Array]


def schur_solver(
    across: Array, back: Array, divide: Solver, factorise: Callable[[Array], Solver]
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """Solve [[A, across], [back, D]] (x, y) = (a, d), where D is large but easy, and A small.

    `divide` applies the inverse of D. `factorise(links)` returns a solver for A − links.
    """
    through = divide(back)
    solve_small = factorise(across @ through)

    def solve(for_small: Array, for_large: Array) -> tuple[Array, Array]:
        alone = divide(for_large)
        small = solve_small(for_small - across @ alone)
        return small, alone - through @ small

    return solve


def by_diagonal(diagonal: Array) -> Solver:
    """Divide a vector, or each column of a matrix, by a diagonal."""
    return lambda values: (values.T / diagonal).T


def extrapolated(stages: Sequence[tuple[float, Array]], at: float) -> Array:
    """A guess for the stage `at`, on the line through the last two solved (stage, values), or the only one.

    Solvers reach small shocks in stages, and their unknowns tend to such a line.
    """
    (first, before), (last, now) = stages[max(len(stages) - 2, 0)], stages[-1]
    return now if first == last else now + (at - last) / (last - first) * (now - before)


@dataclass(frozen=True, eq=False)
class Curvature:
    """The Hessian in applicants' utilities u (N), programs' utilities v (M) and quota taxes t (K)."""

    uu: Array  # diagonal
    vv: Array  # diagonal, less the blocks in `nests`
    nests: list[tuple[Array, Array]]  # (programs, block)
    uv: Array
    ut: Array
    vt: Array
    tt: Array

    def utility_solver(self, ridge: float) -> Callable[[Array, Array], tuple[Array, Array]]:
        """Solve in (u, v) for columns of right-hand sides, factorising only the shorter side.

        The diagonal is inflated by the share `ridge`. Raises LinAlgError if that is too little.
        """
        uu, vv, uv = self.uu * (1 + ridge), self.vv * (1 + ridge), self.uv

        def factorise(diagonal: Array, links: Array, nests: Sequence[tuple[Array, Array]] = ()) -> Solver:
            matrix = np.diag(diagonal) - links
            for programs, block in nests:
                matrix[np.ix_(programs, programs)] -= block
            return partial(_solved, _factor(matrix))

        if len(uu) > len(vv):
            solve = schur_solver(uv.T, uv, by_diagonal(uu), lambda links: factorise(vv, links, self.nests))
            return lambda for_u, for_v: solve(for_v, for_u)[::-1]

        blocks = [(programs, factorise(vv[programs], block)) for programs, block in self.nests]

        def divide(values: Array) -> Array:
            result = values / vv[:, None]
            for programs, within_nest in blocks:
                result[programs] = within_nest(values[programs])
            return result

        return schur_solver(uv, uv.T, divide, partial(factorise, uu))


def curvature(
    logit: LogitArrays, matches: Array, unmatched: Array, vacant: Array, types: Array, programs: Array
) -> Curvature:
    """The Hessian at a matching, for quotas that count the marked `types` (K × N) and `programs` (K × M)."""
    response = matches / logit.pair_scale
    by_quota = types @ response
    vt = (by_quota * programs).T
    tt = np.empty((len(types), len(types)))
    for counted, rows in _same_types(types):
        both = vt if counted.all() else (((types * counted) @ response) * programs).T
        tt[rows] = programs[rows] @ both

    uv, nests = response.copy() if logit.nest_members else response, []
    for members, weight in logit.nest_members:
        inside = response[:, members]
        total = inside.sum(axis=1)
        # A rise in a nest's matches holds back each of its members: a rank-one term for each type.
        size = matches[:, members].sum(axis=1) + weight * total
        spread = np.divide(
            inside * weight[:, None], size[:, None], out=np.zeros_like(inside), where=inside > 0
        )
        block_quotas = types.T * (spread @ programs[:, members].T)
        uv[:, members] -= spread * total[:, None]
        vt[members] -= inside.T @ block_quotas
        tt -= (types.T * (inside @ programs[:, members].T)).T @ block_quotas
        nests.append((members, inside.T @ spread))

    return Curvature(
        uu=uv.sum(axis=1) + unmatched / logit.applicant_scale,
        vv=response.sum(axis=0) + vacant / logit.program_scale,
        nests=nests,
        uv=uv,
        ut=types.T * (uv @ programs.T),
        vt=vt,
        tt=tt,
    )


def response(market: MarketArrays, logit: LogitArrays, solution: Solution, rows: QuotaArrays) -> Array:
    """K × K: the derivative of the matches that each row counts in a tax on those that each row counts."""
    types, programs = market.applicants > 0, market.seats > 0
    if not (types.any() and programs.any()):
        return np.zeros((len(rows.names), len(rows.names)))
    second = curvature(
        logit if types.all() and programs.all() else logit.restricted(types, programs),
        solution.matches[types][:, programs],
        solution.unmatched[types],
        solution.vacant[programs],
        1.0 * rows.types[:, types],
        1.0 * rows.regions[:, market.region[programs]],
    )
    try:
        u, v = second.utility_solver(1e-13)(second.ut, second.vt)
    except LinAlgError:
        raise ConvergenceError(
            "Too few are left unmatched to tell how matches answer to taxes. Try a larger scale."
        ) from None
    return second.ut.T @ u + second.vt.T @ v - second.tt


def _same_types(types: Array) -> list[tuple[Array, list[int]]]:
    """The quotas, gathered by the set of types that they count."""
    rows: dict[bytes, list[int]] = {}
    for row, counted in enumerate(types):
        rows.setdefault(counted.tobytes(), []).append(row)
    return [(types[members[0]], members) for members in rows.values()]


def _factor(matrix: Array) -> Array:
    """Cholesky's factor. SciPy's wrappers would take longer than the work, with a block for each nest."""
    factor, failed = dpotrf(matrix)
    if failed:
        raise LinAlgError("The Hessian is not positive definite.")
    return factor


def _solved(factor: Array, values: Array) -> Array:
    return dpotrs(factor, values)[0] if values.size else values


def link_table(pairs: Array, by_type: Array, by_program: Array, corner: float) -> Array:
    """The table with the outside option as its last row and column."""
    return np.block([[pairs, by_type[:, None]], [by_program, corner]])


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


def solve_semidefinite(matrix: Array, right: Array) -> Array:
    """Solve a positive semidefinite system in any units, leaving its flat directions at zero."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    size = np.where(size > 0, size, 1.0)
    scaled, scaled_right = matrix / size / size[:, None], (right.T / size).T
    try:
        factor = scipy.linalg.cho_factor(scaled)
        if np.diag(factor[0]).min() > 1e-7:
            return (scipy.linalg.cho_solve(factor, scaled_right).T / size).T
    except np.linalg.LinAlgError:
        pass
    return ((scipy.linalg.pinvh(scaled, rtol=1e-14) @ scaled_right).T / size).T
