"""What the data can tell: the covariance of the estimates, and which coefficients are not identified."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from scipy.special import ndtr, ndtri

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, listed
from regmatch_lib._core.linalg import solve_semidefinite
from regmatch_lib.estimation._criteria import Equations, bordered, cross_products, net_of_margins

# ---- Covariances from estimating equations, and the tables that report them.


LEVEL = 0.95
CRITICAL = float(ndtri(0.5 + LEVEL / 2))
# The level of the tests of a model. Strict, because every fit is tested, and an alarm changes the answer.
ALARM = 0.001


class Uncertainty(NamedTuple):
    """A covariance (K, K), and each program's part (programs, K) in the error, for use in a later step."""

    covariance: Array
    by_program: Array


def all_labels(indexes: Iterable[pd.Index]) -> pd.Index:
    """Every label once, in order of first appearance."""
    first, *rest = indexes
    return first.append(rest).unique()


def sandwich(
    years: Sequence[Equations], types: Sequence[pd.Index], programs: Sequence[pd.Index], *, clustered: bool
) -> Uncertainty:
    """Independent counts, or clusters by applicant type and by program that last over the years."""
    jacobian = np.sum([year.jacobian for year in years], axis=0)
    sampling = np.sum([cross_products(y.instruments, y.variances, y.instruments) for y in years], axis=0)
    scores = _scores_over_years(years, types, programs)
    by_program = scores[:, :, :-1].sum(axis=1)
    meat = sampling
    if clustered:
        by_type, pairs = scores[:, :-1].sum(axis=2), scores[:, :-1, :-1]
        by_pair = pairs.reshape(len(pairs), pairs.shape[1] * pairs.shape[2])
        meat = no_less_than(sampling, by_program @ by_program.T + by_type @ by_type.T - by_pair @ by_pair.T)
    size = np.sqrt(np.diag(sampling))
    bread = np.linalg.inv(jacobian / size / size[:, None]) / size / size[:, None]
    covariance = bread @ meat @ bread.T
    return Uncertainty((covariance + covariance.T) / 2, (bread @ by_program).T)


def _scores_over_years(
    years: Sequence[Equations], types: Sequence[pd.Index], programs: Sequence[pd.Index]
) -> Array:
    every_type, every_program = all_labels(types), all_labels(programs)
    scores = np.zeros((len(years[0].jacobian), len(every_type) + 1, len(every_program) + 1))
    for year, rows, columns in zip(years, types, programs):
        down = np.append(every_type.get_indexer(rows), -1)
        across = np.append(every_program.get_indexer(columns), -1)
        scores[:, down[:, None], across] += year.instruments * year.errors
    return scores


def no_less_than(floor: Array, matrix: Array) -> Array:
    """`matrix`, raised to `floor` in every direction where it is smaller.

    A two-way clustered variance is noisy and can be negative; dependence should never be the
    reason to claim more precision than independent counts would give.
    """
    size = np.sqrt(np.diag(floor))
    root = np.linalg.cholesky(floor / size / size[:, None]) * size[:, None]
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, matrix).T))
    return (root @ vectors * np.maximum(values, 1.0)) @ (root @ vectors).T


def estimate_table(estimates: pd.Series, std_errors: pd.Series | Array) -> pd.DataFrame:
    """Estimates with standard errors, 95% intervals and two-sided p-values, all by the normal law."""
    table = pd.DataFrame({"estimate": estimates, "std_error": std_errors})
    table["low"] = table["estimate"] - CRITICAL * table["std_error"]
    table["high"] = table["estimate"] + CRITICAL * table["std_error"]
    table["p_value"] = 2 * ndtr(-(table["estimate"] / table["std_error"]).abs())
    return table


def root_diagonal(covariance: pd.DataFrame) -> pd.Series:
    return pd.Series(np.sqrt(np.diag(covariance)), covariance.index, name="std_error")


# ---- Find, by name, the covariates whose coefficients the data cannot pin down.


# An eigenvalue of cross-products, relative to the covariates' own size, below which nothing is left.
FLAT = 1e-13


def flat_directions(products: Array, size: Array) -> Array:
    """Columns spanning the null space of `products`, with each covariate measured in units of `size`."""
    size = np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh(products / size / size[:, None])
    return vectors[:, values < FLAT * len(size)]


def absorbed(covariates: Sequence[Array], counts: Sequence[Array], groups: Array) -> bool:
    """Whether the covariates can stand for a dummy for every group of programs.

    One entry a year: `covariates` (K, X, Y), `counts` bordered. `groups` has a code for each program-year.
    """
    cells = [_present(table)[:-1, :-1] for table in counts]
    sizes = np.bincount(groups, np.concatenate([each.sum(axis=0) for each in cells]))
    if np.count_nonzero(sizes) > len(covariates[0]):
        return False
    products = np.sum([cross_products(each, present, each) for each, present in zip(covariates, cells)], 0)
    by_program = np.hstack([np.sum(each * present, axis=1) for each, present in zip(covariates, cells)])
    totals = np.stack([np.bincount(groups, row) for row in by_program])
    return np.allclose(np.sum(totals * solve_semidefinite(products, totals), axis=0), sizes, rtol=1e-6)


def involved(names: Sequence[Hashable], directions: Array) -> list[Hashable]:
    """The names that take part in any of the directions."""
    shares = np.abs(directions).reshape(len(names), -1).max(axis=1)
    return [name for name, share in zip(names, shares) if share > 1e-5 * shares.max()]


def check_collinearity(names: Sequence[Hashable], products: Array, where: str) -> None:
    """Refuse covariates whose cross-products are singular. `where` says over which rows or cells."""
    size = np.sqrt(np.diag(products))
    if (size == 0).any():
        raise InputError(
            f"No coefficient can be estimated for {listed(involved(names, size == 0), most=20)}: always zero "
            f"{where}. Leave out what does not vary."
        )
    flat = flat_directions(products, size)
    if flat.size:
        raise InputError(
            f"{listed(involved(names, flat), most=20)} are collinear {where}, so their coefficients are "
            f"not identified. Leave out {flat.shape[1]} of them (or centre any that hardly varies)."
        )


def check_identified(
    names: Sequence[Hashable], counts: list[Array], covariates: list[Array], *, occupied_only: bool = False
) -> None:
    """Refuse collinear covariates, and those that separate empty cells from occupied ones.

    One entry a year: `counts` bordered, `covariates` (K, X, Y). With `occupied_only` the estimator
    ignores empty cells, so the occupied ones must identify everything.
    """
    present = [_present(table) for table in counts]
    products = sum(cross_products(each, cells[:-1, :-1], each) for each, cells in zip(covariates, present))
    check_collinearity(names, np.asarray(products), "over the pairs of applicant types and programs")
    size = np.sqrt(np.diag(products))
    occupied = [(table > 0).astype(float) for table in counts]
    left = [net_of_margins(bordered(each), cells) for each, cells in zip(covariates, occupied)]
    # Measure by occupied cells, or a covariate would look flat merely because few cells match.
    raw = sum(np.einsum("kxy,xy->k", each**2, cells[:-1, :-1]) for each, cells in zip(covariates, occupied))
    size = np.where(raw > 0, np.sqrt(raw), size)
    flat = flat_directions(np.sum([cross_products(e, c, e) for e, c in zip(left, occupied)], axis=0), size)
    if not flat.size:
        return
    moves = [np.tensordot((flat / size[:, None]).T, each, 1) for each in covariates]
    direction = _separating_direction(counts, present, moves)
    if direction is not None:
        raise InputError(
            f"Separation: {listed(involved(names, flat @ direction), most=20)} can predict some empty cells "
            "perfectly (pairs with no match, types with nobody unmatched or programs with no vacancy), so "
            "the best coefficient is infinite. Leave the covariate out, or pool it with another."
        )
    if occupied_only:
        raise InputError(
            f"{listed(involved(names, flat), most=20)} cannot be identified from the non-empty cells, which "
            "are all that minimum distance uses. Use method='moments'."
        )


def _present(counts: Array) -> Array:
    """Ones on the cells whose applicant type and program both have somebody in them."""
    rows, columns = counts[:-1].sum(axis=1) > 0, counts[:, :-1].sum(axis=0) > 0
    return bordered(np.outer(rows, columns), rows, columns)


def _separating_direction(counts: list[Array], present: list[Array], moves: list[Array]) -> Array | None:
    """A mix of `moves` that, with fixed effects, lowers some empty cells and changes no occupied one."""
    from scipy.optimize import linprog

    effects = [_margin_design(*table.shape) for table in counts]
    slopes = np.vstack([bordered(move).reshape(len(move), -1).T for move in moves])
    scale = np.abs(slopes).max(axis=0)
    slopes = np.where(np.abs(slopes) > 1e-9 * scale, slopes / scale, 0.0)
    design = sparse.hstack([sparse.csr_array(slopes), sparse.block_diag(effects)], format="csr")
    occupied = np.concatenate([table.ravel() > 0 for table in counts])
    empty = design[np.concatenate([cells.ravel() > 0 for cells in present]) & ~occupied]
    if not empty.shape[0]:
        return None
    bounds = [(-1.0, 1.0)] * len(scale) + [(None, None)] * (design.shape[1] - len(scale))
    result = linprog(
        empty.sum(axis=0), empty, np.zeros(empty.shape[0]), design[occupied], np.zeros(occupied.sum()), bounds
    )
    return result.x[: len(scale)] / scale if result.success and result.fun < -1e-5 else None


def _margin_design(rows: int, columns: int) -> sparse.csr_array:
    """Dummies for the row and the column of each cell of a bordered table."""
    by_row = sparse.kron(sparse.eye_array(rows, rows - 1), np.ones((columns, 1)))
    by_column = sparse.kron(np.ones((rows, 1)), sparse.eye_array(columns, columns - 1))
    return sparse.hstack([by_row, by_column], format="csr")
