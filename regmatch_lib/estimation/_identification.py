"""Find, by name, the covariates whose coefficients the data cannot pin down."""

from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse as sparse

from regmatch_lib.estimation._cells import bordered, cross_products, net_of_margins
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, listed

# An eigenvalue of cross-products, relative to the covariates' own size, below which nothing is left.
FLAT = 1e-13


def flat_directions(products: Array, size: Array) -> Array:
    """Columns spanning the null space of `products`, with each covariate measured in units of `size`."""
    size = np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh(products / size / size[:, None])
    return vectors[:, values < FLAT * len(size)]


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
