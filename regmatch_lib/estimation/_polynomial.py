"""One side's utility as a polynomial in the covariates: a Poisson regression with that side's fixed effects.

With the fixed effects concentrated out, this is a multinomial logit over partners and the outside option.
"""

from collections.abc import Hashable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from regmatch_lib.estimation._ascent import Point, ascend
from regmatch_lib.model._inputs import Array

# A normal prior with standard deviation 10 on standardised terms. Among hundreds of products of
# dummies some are collinear or never see a match; this keeps those finite and barely moves the rest.
RIDGE = 0.01


class Terms:
    """Every product of up to `degree` covariates (K, X, Y), without the cells-by-terms matrix.

    Among cells that share their dummies, each term is zero or a monomial in the other covariates. So
    the matrix is `monomials @ selection`, with one block of columns for each pattern of dummies.
    """

    def __init__(self, covariates: Array, degree: int) -> None:
        self.shape = covariates.shape[1:]
        values = covariates.reshape(len(covariates), -1)
        varies = np.ptp(values, axis=1) > 0
        dummy = ((values == 0) | (values == 1)).all(axis=1)
        self.factors = [
            term
            for size in range(degree + 1)
            for term in combinations_with_replacement(np.flatnonzero(varies).tolist(), size)
            if all(term.count(k) == 1 for k in term if dummy[k])
        ]
        smooth = [tuple(k for k in term if not dummy[k]) for term in self.factors]
        place = {powers: at for at, powers in enumerate(dict.fromkeys(smooth))}
        scores = (values.T - values.mean(axis=1)) / np.where(varies, values.std(axis=1), 1.0)
        dense = np.stack([scores[:, list(powers)].prod(axis=1) for powers in place], axis=1)

        pattern, first = _patterns(values[dummy & varies])
        self._blocks = [
            (cells, dense[cells]) for cells in (np.flatnonzero(pattern == p) for p in pattern[first])
        ]
        width = len(place)
        columns = (pattern[:, None] * width + np.arange(width)).ravel()
        self._monomials = sparse.csr_array((dense.ravel(), columns, np.arange(len(dense) + 1) * width))
        active = np.array(
            [values[[k for k in term if dummy[k]]][:, first].all(axis=0) for term in self.factors]
        )
        terms, patterns = np.nonzero(active)
        rows = patterns * width + np.array([place[powers] for powers in smooth])[terms]
        self._selection = sparse.csr_array(
            (np.ones(len(terms)), (rows, terms)), shape=(len(first) * width, len(self.factors))
        )

    def values(self, coefficients: Array) -> Array:
        """The polynomial, X × Y."""
        return (self._monomials @ (self._selection @ coefficients)).reshape(self.shape)

    def sums(self, weights: Array, axis: int) -> Array:
        """Each term times `weights` (X × Y), summed along `axis`: one row for each type or program."""
        cells = np.flatnonzero(weights)
        owner = np.unravel_index(cells, self.shape)[1 - axis]
        adder = sparse.csr_array(
            (weights.ravel()[cells], (owner, cells)), (self.shape[1 - axis], weights.size)
        )
        return ((adder @ self._monomials) @ self._selection).toarray()

    def products(self, weights: Array) -> Array:
        """The weighted cross-products of the terms."""
        flat = weights.ravel()
        blocks = np.stack([(block.T * flat[cells]) @ block for cells, block in self._blocks])
        places = np.arange(len(blocks) + 1)
        diagonal = sparse.bsr_array((blocks, places[:-1], places)).tocsr()
        return (self._selection.T @ (diagonal @ self._selection)).toarray()

    def never_matched(self, matches: Array, names: Sequence[Hashable]) -> list[str]:
        """The names of the simplest terms that mark some pairs but no pair with a match."""
        size, seen = (np.diag(self.products(weights)) for weights in (np.ones(self.shape), matches))
        found: list[tuple[int, ...]] = []
        for term, unseen in zip(self.factors, (size > 0) & (seen == 0)):
            if unseen and not any(set(simpler) <= set(term) for simpler in found):
                found.append(term)
        return [" × ".join(str(names[k]) for k in term) for term in found]


def _patterns(dummies: Array) -> tuple[Array, Array]:
    """Each cell's pattern of dummies as a code, and one cell for each code."""
    pattern = np.zeros(dummies.shape[1], np.intp)
    for dummy in dummies.astype(np.intp):
        doubled = 2 * pattern + dummy
        pattern = (np.cumsum(np.bincount(doubled) > 0) - 1)[doubled]
    return pattern, np.unique(pattern, return_index=True)[1]


class SideFit(NamedTuple):
    """Utilities (X × Y), and the parts of the coefficients' error owed to programs and to the unmatched."""

    coefficients: Array
    utilities: Array
    by_program: Array
    by_unmatched: Array
    covariance: Array  # if counts are independent


def fit_side(terms: Terms, counts: Array, side: int, simpler: SideFit | None = None) -> SideFit:
    """Side 0 is applicants choosing programs (U), side 1 seats choosing types (V); `counts` is bordered.

    `simpler` is the fit of a lower degree, whose terms come first here. It only saves time.
    """
    axis, pairs = 1 - side, counts[:-1, :-1]
    masses = counts[:-1].sum(axis=1), counts[:, :-1].sum(axis=0)
    choosers, available = np.expand_dims(masses[side], axis), np.expand_dims(masses[axis] > 0, side)
    observed, total = terms.sums(pairs, axis).sum(axis=0), choosers.sum()

    def choices(coefficients: Array) -> tuple[Array, Array, Array]:
        utilities = np.where(available, terms.values(coefficients), -np.inf)
        top = utilities.max(axis=axis, keepdims=True, initial=0.0)
        odds = np.exp(utilities - top)
        scale = odds.sum(axis=axis, keepdims=True) + np.exp(-top)
        return odds / scale, top + np.log(scale), terms.sums(odds / scale, axis)

    def criterion(coefficients: Array) -> Point:
        shares, inclusive, means = choices(coefficients)
        value = (
            observed @ coefficients - np.sum(choosers * inclusive) - RIDGE * coefficients @ coefficients / 2
        )
        slope = observed - masses[side] @ means - RIDGE * coefficients
        curvature = terms.products(shares * choosers) - (means.T * masses[side]) @ means
        curvature[np.diag_indices_from(curvature)] += RIDGE
        return Point(value / total, slope / total, curvature / total, lambda step: 0.0)

    start = np.zeros(len(terms.factors))
    known = [-np.log(available.sum())] if simpler is None else simpler.coefficients
    start[: len(known)] = known
    coefficients, _ = ascend(criterion, start, settled=1e-7)
    shares, _, means = choices(coefficients)
    errors = pairs - shares * choosers
    by_program, by_unmatched = terms.sums(errors, 0), np.zeros((0, len(start)))
    if side == 0:
        by_program, by_unmatched = by_program - errors.T @ means, errors.sum(axis=1)[:, None] * means
    bread = np.linalg.inv(criterion(coefficients).curvature * total)
    return SideFit(coefficients, terms.values(coefficients), by_program @ bread, by_unmatched @ bread, bread)
