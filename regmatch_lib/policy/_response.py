"""Exact derivatives of matches in taxes that fall on sets of types and regions."""

import numpy as np
from scipy.linalg import LinAlgError

from regmatch_lib.aggregate._curvature import curvature
from regmatch_lib.model._arrays import LogitArrays, MarketArrays, QuotaArrays, Solution
from regmatch_lib.model._errors import ConvergenceError
from regmatch_lib.model._inputs import Array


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


def footprints(market: MarketArrays, solution: Solution, rows: QuotaArrays) -> Array:
    """For each row, which it counts of the (type, region) cells that hold matches."""
    types, regions = np.nonzero(market.by_region(solution.matches) > 0)
    return 1.0 * (rows.types[:, types] & rows.regions[:, regions])


def independent(overlaps: Array) -> Array:
    """Mark each vector that is no combination of earlier ones, given their whole-number inner products."""
    left, kept = overlaps.copy(), np.zeros(len(overlaps), bool)
    for row in range(len(left)):
        if left[row, row] > 1e-6:
            kept[row] = True
            left -= np.outer(left[row], left[row] / left[row, row])
    return kept
