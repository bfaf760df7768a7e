"""Tables of counts with a last column for the unmatched and a last row for vacant seats.

Every surplus estimator weighs such a table against the equilibrium. Both sides' fixed effects are
concentrated out here, so nothing larger than the shorter side is ever factorised.
"""

import numpy as np
import scipy.linalg

from regmatch_lib.aggregate._curvature import Curvature
from regmatch_lib.model._inputs import Array

# Where nobody is single, only the sums of row and column effects are determined.
RIDGE = 1e-12


def bordered(pairs: Array, unmatched: Array | float = 0.0, vacant: Array | float = 0.0) -> Array:
    """`pairs` (..., X, Y) with the two outside options added, (..., X + 1, Y + 1). The corner is zero."""
    table = np.zeros((*pairs.shape[:-2], pairs.shape[-2] + 1, pairs.shape[-1] + 1))
    table[..., :-1, :-1] = pairs
    table[..., :-1, -1] = unmatched
    table[..., -1, :-1] = vacant
    return table


def pairs_scaled(table: Array, factor: float) -> Array:
    """A copy with the pairs multiplied by `factor` and the outside options unchanged."""
    result = table.copy()
    result[..., :-1, :-1] *= factor
    return result


def safe_log(values: Array) -> Array:
    """The logarithm, with zero for zero: callers give those cells no weight."""
    return np.log(values, out=np.zeros(values.shape), where=values > 0)


def net_of_margins(values: Array, weights: Array) -> Array:
    """What weighted least squares on row and column effects leaves of each table in `values`.

    `values` is (K, X + 1, Y + 1) and `weights` (X + 1, Y + 1). The outside options have no effect of
    their own, which pins down the level of the others.
    """
    row_sums = np.einsum("kxy,xy->xk", values[:, :-1], weights[:-1])
    column_sums = np.einsum("kxy,xy->yk", values[:, :, :-1], weights[:, :-1])
    # A row or column with no weight gets an effect of zero.
    totals = [np.where(total > 0, total, 1.0) for total in (weights[:-1].sum(1), weights[:, :-1].sum(0))]
    no_quotas = np.empty((0, 0))
    normal = Curvature(totals[0], totals[1], [], weights[:-1, :-1], no_quotas, no_quotas, no_quotas)
    rows, columns = normal.utility_solver(RIDGE)(row_sums, column_sums)
    result = values.copy()
    result[:, :-1] -= rows.T[:, :, None]
    result[:, :, :-1] -= columns.T[:, None, :]
    return result


def cross_products(left: Array, weights: Array, right: Array) -> Array:
    """Σ over cells of left_j × weight × right_k, as a (J, K) matrix."""
    return (left * weights).reshape(len(left), -1) @ right.reshape(len(right), -1).T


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
