"""Step one: the two sides' utilities U and V, and how their error reaches a later step.

They are read off the fitted surplus, or fitted as polynomials in the covariates.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from regmatch_lib._core.ascent import Point, ascend
from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, choice, listed, quoted
from regmatch_lib._core.logit import log_sum_exp
from regmatch_lib._core.provenance import Note
from regmatch_lib.estimation._criteria import Form, Sample, fitted_year, log_equilibrium
from regmatch_lib.estimation._surplus import SurplusFit, linear_estimate
from regmatch_lib.estimation._unseen import Layout, Quality, fit_unseen, with_effects

SIDES = ("applicants", "programs")

# A salary is a gain to applicants and a cost to programs.
SIGNS = np.array([1.0, -1.0])

SALARY = "salary"


class Source(NamedTuple):
    """One set of P estimated coefficients behind the utilities.

    `slopes` (2, rows, P) are the derivatives of the average U and V in the program-years `rows`,
    followed by those of the mean quality if there is one.
    The coefficients' covariance is `by_program.T @ by_program + remainder`.
    """

    rows: slice
    slopes: Array
    by_program: Array
    remainder: Array


@dataclass(frozen=True)
class FirstStep:
    """Rows are program-years, year after year. `sources[0]` is always the surplus fit."""

    utilities: list[Array]  # a year: 2 × X × Y
    averages: Array  # 2 × rows: U and V averaged over each program's matches
    clusters: Array  # rows: each program's code
    sources: list[Source]
    notes: tuple[Note, ...] = ()
    quality: Array | None = None  # rows: the posterior mean of unseen quality, if the utilities include it
    size: int | None = None  # how many of the first source's coefficients are the surplus's, if not all


class Route(NamedTuple):
    """How U and V are found: from the "surplus", or as a "polynomial" in the named covariates."""

    name: str
    degree: int
    variables: Sequence[Hashable]
    clustered: bool = True

    def describe(self) -> str:
        return "the fitted surplus" if self.name == "surplus" else f"polynomials of degree {self.degree}"


def check_route(first_step: str, degree: int) -> None:
    choice("first_step", first_step, ["surplus", "polynomial"])
    if isinstance(degree, bool) or not isinstance(degree, int | np.integer) or not 1 <= degree <= 3:
        raise InputError(f"degree is {quoted(degree)}, but must be 1, 2 or 3.")


def fit_first_step(fit: SurplusFit, route: Route) -> FirstStep:
    samples = fit._samples
    clusters, quality = fit._layout.programs, fit._quality
    remainder = fit.covariance.to_numpy() - fit._by_program.T @ fit._by_program
    unused = Source(slice(0), np.zeros((2, 0, len(remainder))), fit._by_program, remainder)
    if route.name == "polynomial":
        utilities, sources, unseen = polynomial_utilities(samples, fit._form, route, clusters)
        note = (
            f"No pair marked by {listed(unseen)} has a match in some year, so only a weak prior keeps "
            "the polynomial utilities of those pairs finite. They play no part in step two."
        )
        notes = (Note(note, serious=False),) if unseen else ()
        return FirstStep(utilities, over_matches(samples, utilities), clusters, [unused, *sources], notes)
    coefficients = fit.coefficients.to_numpy()
    if quality is not None:
        utilities, averages = _given_quality(samples, fit._form, quality)
        remainder = quality.covariance - quality.by_program.T @ quality.by_program
        source = Source(slice(None), quality.slopes, quality.by_program, remainder)
        return FirstStep(
            utilities, averages[:2], clusters, [source], quality=averages[2], size=len(coefficients)
        )
    years = [surplus_utilities(sample, fit._form, coefficients) for sample in samples]
    utilities, slopes = [year[0] for year in years], np.concatenate([year[1] for year in years], axis=1)
    source = unused._replace(rows=slice(None), slopes=slopes)
    return FirstStep(utilities, over_matches(samples, utilities), clusters, [source])


def refit_first_step(
    samples: Sequence[Sample],
    form: Form,
    start: Array,
    route: Route,
    layout: Layout,
    rng: np.random.Generator | None = None,
) -> tuple[Array, Array]:
    """The surplus coefficients and the average utilities on resampled years, without their errors.

    With `rng` it allows for unseen quality, whose mean then follows the utilities as a third row.
    """
    if rng is None:
        coefficients, _ = linear_estimate(samples, form, "moments", start)
    else:
        quality = fit_unseen(samples, layout)
        # Resampling programs leaves the regions as they are, so the luck of their effects is drawn here.
        luck = rng.normal(size=len(quality.by_region)) @ quality.by_region
        coefficients = (quality.parameters + luck)[: len(start)]
    if route.name == "polynomial":
        utilities = polynomial_utilities(samples, form, route, layout.programs)[0]
    elif rng is None:
        utilities = [surplus_utilities(sample, form, coefficients)[0] for sample in samples]
    else:
        return coefficients, _given_quality(samples, form, quality)[1] + quality.slopes @ luck
    return coefficients, over_matches(samples, utilities)


def _given_quality(samples: Sequence[Sample], form: Form, quality: Quality) -> tuple[list[Array], Array]:
    """The fitted markets' utilities, and posterior means (3 × rows) of average U, average V and quality."""
    utilities, indexes = [], []
    for sample in with_effects(samples, quality):
        surplus = form.surplus(quality.parameters[: len(form.names)], sample.covariates) - sample.taxes
        logs = log_equilibrium(surplus, sample.applicants, sample.seats)
        utilities.append(_from_logs(logs))
        is_open, index = sample.seats > 0, np.zeros(len(sample.seats))
        filled, vacant = log_sum_exp(logs[:-1, :-1][:, is_open], axis=0), logs[-1, :-1][is_open]
        index[is_open] = 2 * filled - vacant - np.log(sample.seats[is_open])
        indexes.append(index)
    averages = over_matches(samples, utilities) + quality.utility_gaps(np.concatenate(indexes))
    return utilities, np.vstack([averages, quality.mean])


def _from_logs(logs: Array) -> Array:
    logs = np.where(np.isfinite(logs), logs, 0.0)
    return np.stack([logs[:-1, :-1] - logs[:-1, -1:], logs[:-1, :-1] - logs[-1:, :-1]])


def match_shares(sample: Sample) -> Array:
    """ω: each type's share of a program's matches, zero for a program with none."""
    pairs = sample.counts[:-1, :-1]
    totals = pairs.sum(axis=0)
    return pairs / np.where(totals > 0, totals, 1.0)


def over_matches(samples: Sequence[Sample], tables: Sequence[Array]) -> Array:
    """Each year's tables (K, X, Y) averaged over each program's matches: K × rows."""
    return np.hstack([np.einsum("kxy,xy->ky", each, match_shares(s)) for s, each in zip(samples, tables)])


def surplus_utilities(sample: Sample, form: Form, coefficients: Array) -> tuple[Array, Array]:
    """U = log(μ_xy / μ_x0) and V = log(μ_xy / μ_0y) at the fitted equilibrium, and their averages' slopes."""
    fitted = fitted_year(sample, form, coefficients)
    utilities, responses = _from_logs(fitted.logs), fitted.responses
    shares = match_shares(sample)
    of_pairs = np.einsum("kxy,xy->yk", responses[:, :-1, :-1], shares) / 2
    slopes = [of_pairs - shares.T @ responses[:, :-1, -1].T, of_pairs - responses[:, -1, :-1].T]
    return utilities, np.stack(slopes)


def polynomial_utilities(
    samples: Sequence[Sample], form: Form, route: Route, clusters: Array
) -> tuple[list[Array], list[Source], list[str]]:
    """Fit each year and side apart. Also names the terms with no match."""
    places = [form.names.index(name) for name in route.variables]
    utilities, sources, unseen, rows = [], [], [], slice(0, 0)
    for sample in samples:
        rows = slice(rows.stop, rows.stop + len(sample.seats))
        terms = Terms(sample.covariates[places], route.degree)
        unseen += terms.never_matched(sample.counts[:-1, :-1], route.variables)
        linear = Terms(sample.covariates[places], 1)
        fits = [
            fit_side(terms, sample.counts, side, fit_side(linear, sample.counts, side)) for side in range(2)
        ]
        utilities.append(np.stack([fit.utilities for fit in fits]))
        averages = terms.sums(match_shares(sample), 0)
        for only, fit in zip(np.eye(2), fits):
            by_program = np.zeros((clusters.max() + 1, averages.shape[1]))
            by_program[clusters[rows]] = fit.by_program * route.clustered
            remainder = fit.by_unmatched.T @ fit.by_unmatched if route.clustered else fit.covariance
            sources.append(Source(rows, only[:, None, None] * averages, by_program, remainder))
    return utilities, sources, list(dict.fromkeys(unseen))


def two_step_covariance(step: FirstStep, loadings: Array, own: Array) -> Array:
    """The joint covariance of the surplus coefficients and then J statistics of step two.

    `loadings` (3, rows, J) is how the statistics move with each average utility and with the mean quality,
    and `own` (rows, J) each row's part in their error if those were known. Clusters are programs.
    """
    size, count = step.size or step.sources[0].by_program.shape[1], own.shape[1]
    by_program = np.zeros((step.clusters.max() + 1, size + count))
    np.add.at(by_program[:, size:], step.clusters, own)
    remainder = np.zeros((size + count, size + count))
    for source in step.sources:
        through = np.tensordot(source.slopes, loadings[: len(source.slopes), source.rows], ([0, 1], [0, 1]))
        itself = np.eye(len(through), size) * (source is step.sources[0])
        through = np.hstack([itself, through])
        by_program += source.by_program @ through
        remainder += through.T @ source.remainder @ through
    return by_program.T @ by_program + remainder


# ---- One side's utility as a polynomial in the covariates.
#
# This is a Poisson regression with that side's fixed effects. With those concentrated out, it is a
# multinomial logit over partners and the outside option.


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


# A normal prior with standard deviation 10 on standardised terms. Among hundreds of products of
# dummies some are collinear or never see a match; this keeps those finite and barely moves the rest.
RIDGE = 0.01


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
