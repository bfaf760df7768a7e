"""Step one: the two sides' utilities U and V, and how their error reaches a later step."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regmatch_lib.estimation._criteria import Form, Sample, fitted_year
from regmatch_lib.estimation._periods import choice
from regmatch_lib.estimation._polynomial import Terms, fit_side
from regmatch_lib.estimation._surplus_fit import SurplusFit
from regmatch_lib.estimation._uncertainty import all_labels
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, listed, quoted

SIDES = ("applicants", "programs")


class Source(NamedTuple):
    """One set of P estimated coefficients behind the utilities.

    `slopes` (2, rows, P) are the derivatives of the average U and V in the program-years `rows`.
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
    notes: tuple[str, ...] = ()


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
    logs, responses = np.where(np.isfinite(fitted.logs), fitted.logs, 0.0), fitted.responses
    utilities = np.stack([logs[:-1, :-1] - logs[:-1, -1:], logs[:-1, :-1] - logs[-1:, :-1]])
    shares = match_shares(sample)
    of_pairs = np.einsum("kxy,xy->yk", responses[:, :-1, :-1], shares) / 2
    slopes = [of_pairs - shares.T @ responses[:, :-1, -1].T, of_pairs - responses[:, -1, :-1].T]
    return utilities, np.stack(slopes)


def first_step(fit: SurplusFit, route: Route) -> FirstStep:
    samples = fit._samples
    programs = [period.frame.programs for period in fit._periods.values()]
    clusters = all_labels(programs).get_indexer(programs[0].append(programs[1:]))
    remainder = fit.covariance.to_numpy() - fit._by_program.T @ fit._by_program
    unused = Source(slice(0), np.zeros((2, 0, len(remainder))), fit._by_program, remainder)
    if route.name == "polynomial":
        utilities, sources, unseen = polynomial_utilities(samples, fit._form, route, clusters)
        notes = (
            [
                f"No pair marked by {listed(unseen)} has a match in some year, so only a weak prior keeps "
                "the polynomial utilities of those pairs finite. They play no part in step two."
            ]
            if unseen
            else []
        )
        return FirstStep(
            utilities, over_matches(samples, utilities), clusters, [unused, *sources], tuple(notes)
        )
    years = [surplus_utilities(sample, fit._form, fit.coefficients.to_numpy()) for sample in samples]
    utilities, slopes = [year[0] for year in years], np.concatenate([year[1] for year in years], axis=1)
    source = unused._replace(rows=slice(None), slopes=slopes)
    return FirstStep(utilities, over_matches(samples, utilities), clusters, [source])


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

    `loadings` (2, rows, J) is how the statistics move with each average utility, and `own` (rows, J)
    each row's part in their error if the utilities were known. Clusters are programs.
    """
    size, count = step.sources[0].by_program.shape[1], own.shape[1]
    by_program = np.zeros((step.clusters.max() + 1, size + count))
    np.add.at(by_program[:, size:], step.clusters, own)
    remainder = np.zeros((size + count, size + count))
    for source in step.sources:
        through = np.tensordot(source.slopes, loadings[:, source.rows], ([0, 1], [0, 1]))
        itself = np.eye(size) if source is step.sources[0] else np.zeros((len(through), size))
        through = np.hstack([itself, through])
        by_program += source.by_program @ through
        remainder += through.T @ source.remainder @ through
    return by_program.T @ by_program + remainder
