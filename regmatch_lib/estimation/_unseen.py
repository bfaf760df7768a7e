"""The surplus when programs differ in a lasting quality that no covariate shows, on arrays.

Who fills a program's seats does not depend on its quality, so that gives the coefficients of pairs and of
applicant types. How many seats it fills then gives those of programs, and the quality, by `fit_quality`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg

from regmatch_lib._core.ascent import Point, ascend
from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.linalg import solve_semidefinite
from regmatch_lib._core.logit import log_sum_exp
from regmatch_lib.estimation._criteria import Equations, Sample, bordered, cross_products, net_of_margins
from regmatch_lib.estimation._inference import ALARM, flat_directions, no_less_than, sandwich
from regmatch_lib.estimation._mixture import Mixture
from regmatch_lib.estimation._quality import Fills, Posterior, against_mixture, fit_quality, log_fill

# With fewer programs, predictors of quality, or a mixture, would use up much of what the covariates need.
_ENOUGH_TO_PREDICT = 30


class History(NamedTuple):
    """The year before the first, whose matches are a covariate. Arrays follow the first year's programs."""

    filled: Array
    seats: Array  # zero for a program that did not exist
    lagged: Array  # K: whether each covariate is made of the previous year's matches


class Layout(NamedTuple):
    """Who is who. Rows are program-years, year after year."""

    types: list[pd.Index]
    programs: Array  # each row's program, as a code
    regions: Array  # each program's region, as a code
    history: History | None = None
    mixed: bool | None = None  # whether programs' quality is from a mixture; None lets a test decide


@dataclass(frozen=True, eq=False)
class Quality:
    """A surplus with unseen quality. Its Ω parameters start with the K coefficients of the covariates."""

    parameters: Array
    covariance: Array
    by_program: Array  # programs × Ω: each one's part in the error
    by_region: Array  # regions × Ω: the same for a regional effect of one standard deviation
    predictors: Array  # rows × Ω: quality, apart from a program's own effect
    slopes: Array  # 3 × rows × Ω: of average U, of average V and of mean quality
    nodes: Array  # programs × nodes: the own effect in standard deviations, with these posterior
    weights: Array
    programs: Array
    # One market must stand for the whole posterior. At mean quality it would fill too many seats.
    shift: Array
    region_spread: float
    residual: float
    identified: Array  # whether the data inform the programs' standard deviation, and the regions'
    rejected: bool  # whether the normal law failed its test
    law: Mixture | None  # of the own effects, unless it is normal

    @property
    def spread_at(self) -> int:
        """The place of the programs' standard deviation among the parameters."""
        return len(self.parameters) - len(self.by_region) - 2

    @property
    def program_spread(self) -> float:
        return float(self.parameters[self.spread_at])

    @property
    def spreads(self) -> Array:
        """The programs' and the regions' standard deviation, or NaN where it would only repeat the prior."""
        own = self.program_spread * (1.0 if self.law is None else self.law.spread)
        return np.where(self.identified, [own, self.region_spread], np.nan)

    @property
    def mean(self) -> Array:
        """Each row's posterior mean."""
        return self.predictors @ self.parameters + self.program_spread * self._centres[self.programs]

    @property
    def effects(self) -> Array:
        """What each row's quality adds to the surplus of the fitted market."""
        return self.mean + self.shift

    @property
    def std_errors(self) -> Array:
        own = np.sum(self.weights * self._deviations**2, axis=1)[self.programs]
        return np.sqrt(own + np.sum(self.slopes[2] @ self.covariance * self.slopes[2], axis=1))

    def draw_own(self, rng: np.random.Generator) -> Array:
        """A posterior draw of each row's quality, if the parameters were known."""
        below = self.weights.cumsum(axis=1)[:, :-1] < rng.random((len(self.weights), 1))
        return self.mean + self._deviations[np.arange(len(below)), below.sum(axis=1)][self.programs]

    def draw(self, coefficients: Array, rng: np.random.Generator) -> Array:
        """A posterior draw of each row's quality, given the covariates' coefficients."""
        size, errors = len(coefficients), np.sqrt(np.diag(self.covariance))
        scale = np.where(errors > 0, errors, 1.0)
        values, vectors = np.linalg.eigh(self.covariance / scale / scale[:, None])
        change = errors * (vectors * np.sqrt(values.clip(0)) @ vectors.T @ rng.normal(size=len(scale)))
        miss = coefficients - self.parameters[:size] - change[:size]
        change += self.covariance[:, :size] @ solve_semidefinite(self.covariance[:size, :size], miss)
        return self.draw_own(rng) + self.slopes[2] @ change

    def utility_gaps(self, index: Array) -> Array:
        """2 × rows: posterior mean U and V, less those of the fitted market, whose fills have this index."""
        spread = (index - self.shift)[:, None] + self._deviations[self.programs]
        filled, vacant = np.sum(self.weights[self.programs] * log_fill(spread), axis=2) - log_fill(index)
        return np.stack([filled, filled - vacant])

    @property
    def _centres(self) -> Array:
        return np.sum(self.weights * self.nodes, axis=1)

    @property
    def _deviations(self) -> Array:
        return self.program_spread * (self.nodes - self._centres[:, None])


def by_year(samples: Sequence[Sample], rows: Array) -> list[Array]:
    return np.split(rows, np.cumsum([len(sample.taxes) for sample in samples])[:-1])


def with_effects(samples: Sequence[Sample], quality: Quality | None) -> list[Sample]:
    """The years with quality in the place of a subsidy, which has the same effect on matches."""
    if quality is None:
        return list(samples)
    return [replace(s, taxes=s.taxes - own) for s, own in zip(samples, by_year(samples, quality.effects))]


def fit_unseen(samples: Sequence[Sample], layout: Layout, *, clustered: bool = False) -> Quality:
    """Both stages, and their joint error."""
    varying, level = _directions(samples)
    slopes, years = _fit_sorting(samples, varying)
    names = [pd.Index(codes) for codes in by_year(samples, layout.programs)]
    sorting = sandwich([year.equations for year in years], layout.types, names, clustered=clustered)
    dummies = scipy.linalg.block_diag(*(np.ones((len(sample.taxes), 1)) for sample in samples))
    seats = np.concatenate([sample.seats for sample in samples])
    log_seats, access = np.log(np.where(seats > 0, seats, 1.0)), np.concatenate([y.access for y in years])
    traits = np.vstack([s.covariates[:, s.applicants.argmax()].T @ level for s in samples])

    # Quality may go with size. It may go with access too, if that rests on previous matches whose own
    # causes are not modelled by a history.
    first = np.unique(layout.programs, return_index=True)[1]
    candidates = [_program_means(log_seats, seats > 0, layout.programs)]
    candidates += [access[first][layout.programs]] * (layout.history is None)
    predictors = _apart_from(traits, candidates * (len(first) >= _ENOUGH_TO_PREDICT), seats > 0)
    # The columns are those of the coefficients, then of each year's level of the unmatched, then the rest.
    design = np.hstack([np.vstack([year.access_slopes for year in years]), traits, dummies, predictors])
    size, rows = len(varying), len(seats)
    held = np.isin(np.arange(design.shape[1]), [*range(len(slopes)), *range(size, size + len(samples))])
    filled = np.concatenate([sample.counts[:-1, :-1].sum(axis=0) for sample in samples])
    offsets = access - log_seats - np.concatenate([sample.taxes for sample in samples])
    fills = Fills(filled, seats, offsets, design, layout.programs, layout.regions, held=held)
    if layout.history is not None:
        fills = _with_history(fills, layout.history, samples[0], years[0], varying @ slopes, traits)
    posterior, rejected = _fit_law(fills, layout.mixed)

    count = len(posterior.parameters)
    direct, basis = np.zeros((2, rows, count))
    direct[:, : design.shape[1]] = design
    predicted = slice(size + len(samples), design.shape[1])
    basis[:, predicted], direct[:, predicted] = predictors, 0.0
    basis[np.arange(rows), count - len(posterior.region_effects) + layout.regions[layout.programs]] = 1.0
    moves = _slopes(posterior, years, dummies, size, direct)
    unmatched = [1 / max(year.equations.variances[:-1, -1].sum(), 1.0) for year in years]
    earlier = scipy.linalg.block_diag(sorting.covariance, np.diag(unmatched))
    covariance, by_program = _errors(posterior, earlier, sorting.by_program)

    parameters = posterior.parameters.copy()
    parameters[: len(slopes)] = slopes
    outwards = scipy.linalg.block_diag(np.hstack([varying, level]), np.eye(count - size))
    by_region = posterior.covariance[-len(posterior.region_effects) :] / (posterior.region_spread or 1.0)
    return Quality(
        outwards @ parameters,
        outwards @ covariance @ outwards.T,
        by_program @ outwards.T,
        by_region @ outwards.T,
        basis,
        moves @ np.linalg.inv(outwards),
        posterior.nodes,
        posterior.weights,
        layout.programs,
        _shift(posterior, seats, dummies.argmax(axis=1)),
        posterior.region_spread,
        posterior.residual / np.sqrt(seats.sum()),
        posterior.identified,
        rejected,
        posterior.law,
    )


# ---- Who fills the seats: the Poisson regression with effects of types and of programs in each year.


class Sorting(NamedTuple):
    """One year. Access is 2 log A (Y), and slopes are Y × the coefficients of this stage."""

    log_roots: Array  # X: half the log of the unmatched
    access: Array
    access_slopes: Array
    utility_slopes: Array  # 2 × Y × coefficients: of average U and V, at given fill rates
    equations: Equations


def _directions(samples: Sequence[Sample]) -> tuple[Array, Array]:
    """Two bases, as columns: mixes of the covariates that vary within a program, and those that do not."""
    products, squares = 0.0, 0.0
    for sample in samples:
        values = sample.covariates[:, sample.applicants > 0][:, :, sample.matched]
        within = (values - values[:, :1]).reshape(len(values), -1)
        products, squares = products + within @ within.T, squares + np.einsum("kxy,kxy->k", values, values)
    size = np.sqrt(np.where(np.asarray(squares) > 0, squares, 1.0))
    level = flat_directions(np.asarray(products), size)
    varying = np.linalg.svd(level)[0][:, level.shape[1] :] if level.size else np.eye(len(size))
    return varying / size[:, None], level / size[:, None]


def _fit_sorting(samples: Sequence[Sample], varying: Array) -> tuple[Array, list[Sorting]]:
    size, total = varying.shape[1], sum(sample.counts.sum() for sample in samples)
    present = [sample.applicants > 0 for sample in samples]
    tables = [np.tensordot(varying.T, sample.covariates, 1) for sample in samples]
    ends = size + np.cumsum([0, *(len(own) for own in present)])

    def shares(year: int, parameters: Array) -> tuple[Array, Array, Array]:
        roots = np.where(present[year], parameters[ends[year] : ends[year + 1]], -np.inf)
        logs = np.tensordot(parameters[:size] / 2, tables[year], 1) + roots[:, None]
        access = log_sum_exp(logs, axis=0)
        return logs - access, roots, 2 * access

    def criterion(parameters: Array) -> Point:
        value, slope, curvature = 0.0, np.zeros(len(parameters)), np.zeros((len(parameters),) * 2)
        for year, (sample, table) in enumerate(zip(samples, tables)):
            pairs, single = sample.counts[:-1, :-1], sample.counts[:-1, -1]
            logs, roots, _ = shares(year, parameters)
            share, unmatched, own = np.exp(logs), np.exp(2 * roots), slice(ends[year], ends[year + 1])
            fitted = share * pairs.sum(axis=0)
            centred = (table - np.einsum("kxy,xy->ky", table, share)[:, None]) / 2
            value += pairs[pairs > 0] @ logs[pairs > 0] + single @ parameters[own] - unmatched.sum() / 2
            slope[:size] += np.tensordot(centred, pairs, 2)
            slope[own] = sample.applicants - fitted.sum(axis=1) - unmatched
            curvature[:size, :size] += cross_products(centred, fitted, centred)
            curvature[:size, own] = np.einsum("kxy,xy->kx", centred, fitted)
            curvature[own, :size] = curvature[:size, own].T
            curvature[own, own] = np.diag(fitted.sum(axis=1) + 2 * unmatched) - fitted @ share.T
        return Point(value / total, slope / total, curvature / total, reach)

    def reach(step: Array) -> float:
        pairs = max(np.ptp(np.tensordot(step[:size], table, 1), axis=0).max() for table in tables)
        return max(pairs, 10 * np.abs(step[size:]).max())

    guesses = [s.applicants * max(s.counts[:-1, -1].sum() / s.applicants.sum(), 1e-3) for s in samples]
    start = np.concatenate([np.zeros(size), *(np.log(np.where(g > 0, g, 1.0)) / 2 for g in guesses)])
    found, _ = ascend(criterion, start, settled=1e-7)
    return found[:size], [_sorting(s, tables[t], *shares(t, found)) for t, s in enumerate(samples)]


def _sorting(sample: Sample, table: Array, logs: Array, roots: Array, access: Array) -> Sorting:
    pairs, share, unmatched = sample.counts[:-1, :-1], np.exp(logs), np.exp(2 * roots)
    filled, vacant = pairs.sum(axis=0), sample.counts[-1, :-1]
    weights = bordered(share * filled / 2, unmatched)
    responses = net_of_margins(bordered(table), weights)
    responses[:, -1] = 0.0
    fitted = bordered(share * filled, unmatched)
    errors = sample.counts - bordered(share * filled, unmatched, vacant)
    equations = Equations(responses, errors, fitted, cross_products(responses, weights, responses))
    of_unmatched, mix = responses[:, :-1, -1], pairs / np.where(filled > 0, filled, 1.0)
    moves = table + of_unmatched[..., None]
    of_access = np.einsum("kxy,xy->yk", moves, share)
    of_shares = (np.einsum("kxy,xy->yk", moves, mix) - of_access) / 2
    return Sorting(
        roots, access, of_access, np.stack([of_shares - mix.T @ of_unmatched.T, of_shares]), equations
    )


# ---- How many seats are filled.


def _fit_law(fills: Fills, mixed: bool | None) -> tuple[Posterior, bool]:
    """The fit under the normal law or a mixture, and whether the normal was rejected."""
    normal = fit_quality(fills)
    if mixed is False or (mixed is None and len(normal.weights) < _ENOUGH_TO_PREDICT):
        return normal, False
    p_value, start = against_mixture(normal)
    if mixed is None and p_value >= ALARM:
        return normal, False
    try:
        return fit_quality(start.fills, start.parameters), True
    except ConvergenceError:
        return normal, True


def _program_means(values: Array, counted: Array, programs: Array) -> Array:
    counts = np.bincount(programs, counted)
    means = np.bincount(programs, values * counted) / np.maximum(counts, 1)
    return np.where(counts > 0, means, values[counted].mean())[programs]


def _apart_from(traits: Array, candidates: list[Array], counted: Array) -> Array:
    """The candidates that the covariates and each other do not already give, centred."""
    kept = np.empty((len(traits), 0))
    for candidate in candidates:
        column = candidate - candidate[counted].mean()
        known = np.column_stack([np.ones(len(traits)), traits / np.abs(traits).max(axis=0), kept])[counted]
        left = column[counted] - known @ np.linalg.lstsq(known, column[counted])[0]
        if left.std() > 0.2 * column[counted].std() > 1e-9:
            kept = np.column_stack([kept, column])
    return kept


def _with_history(
    fills: Fills, history: History, sample: Sample, year: Sorting, coefficients: Array, traits: Array
) -> Fills:
    """Add the year before, with slopes of its own, since the matches before that are unknown."""
    at = np.flatnonzero(history.seats > 0)
    if not at.size:
        return fills
    surplus = np.tensordot(coefficients * ~history.lagged, sample.covariates[:, :, at], 1)
    access = 2 * log_sum_exp(surplus / 2 + year.log_roots[:, None], axis=0)
    own = np.column_stack([np.ones(len(at)), access, np.log(history.seats[at])])
    own = scipy.linalg.orth(np.hstack([own, traits[at] / np.abs(traits).max(axis=0)]), 1e-8)
    return Fills(
        np.append(fills.filled, history.filled[at]),
        np.append(fills.seats, history.seats[at]),
        np.append(fills.offsets, np.zeros(len(at))),
        scipy.linalg.block_diag(fills.design, own),
        np.append(fills.programs, fills.programs[at]),
        fills.regions,
        np.arange(len(fills.seats) + len(at)) >= len(fills.seats),
        np.append(~fills.free[: fills.design.shape[1]], np.zeros(own.shape[1], bool)),
    )


def _slopes(posterior: Posterior, years: list[Sorting], dummies: Array, size: int, direct: Array) -> Array:
    """`direct` is how the index moves at a given quality, and `size` the number of covariates."""
    rows, (filled, vacant) = len(direct), log_fill(posterior.index)
    rise = 1 / (1 + np.exp(vacant))
    parts = [(filled, 1 - rise), (filled - vacant, rise), (posterior.index, np.ones(1))]
    slopes = np.stack([posterior.slopes(*part)[:rows] for part in parts])
    sorting = np.concatenate([year.utility_slopes for year in years], axis=1)
    slopes[:2, :, : sorting.shape[2]] += sorting
    slopes[0, :, size : size + len(years)] -= dummies
    slopes[2] -= direct
    return slopes


def _errors(posterior: Posterior, earlier: Array, earlier_by_program: Array) -> tuple[Array, Array]:
    """The covariance of all the parameters and each program's part, given those of the ones held fixed."""
    fills, inverse = posterior.fills, posterior.covariance
    held, free = np.flatnonzero(~fills.free[: fills.design.shape[1]]), np.ix_(fills.free, fills.free)
    carried = np.eye(len(inverse))[:, held] - inverse @ posterior.information[:, held]
    own = posterior.scores @ inverse
    regional = inverse[-len(posterior.region_effects) :] / (posterior.region_spread or 1.0)
    # Programs' own scores say more than the model if quality is not normal, but never count for less.
    covariance = own.T @ own + regional.T @ regional
    covariance[free] = no_less_than(inverse[free] + 1e-10 * np.diag(np.diag(inverse[free])), covariance[free])
    through = earlier_by_program @ carried[:, : earlier_by_program.shape[1]].T
    covariance += carried @ earlier @ carried.T + own.T @ through + through.T @ own
    return covariance, own + through


def _shift(posterior: Posterior, seats: Array, groups: Array) -> Array:
    """What, added to the mean index, fills as many of each group's seats as the posterior expects."""
    index = posterior.mean(posterior.index)[: len(seats)]
    wanted = np.bincount(groups, seats * posterior.fill_rates[: len(seats)])
    shift = np.zeros(len(wanted))
    for width in 0.5 ** np.arange(-2, 36):
        fitted = np.bincount(groups, seats * np.exp(log_fill(index + shift[groups])[0]))
        shift += width * np.sign(wanted - fitted)
    return shift[groups]
