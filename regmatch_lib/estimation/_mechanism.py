"""Correct a surplus for matches that deferred acceptance (DA) made among people: indirect inference.

The estimator takes matches as a sample from the equilibrium, which those of DA are not. So look for the
parameters at which DA's simulated matches give the estimates that the real ones gave.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from regmatch_lib._core.inputs import Array, whole_numbers
from regmatch_lib._core.parallel import progress_bar, run_tasks
from regmatch_lib._core.provenance import Note
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.estimation._criteria import Form, Sample, bordered, by_moments
from regmatch_lib.estimation._unseen import Layout, Quality, by_year, fit_unseen
from regmatch_lib.individual import NOBODY, draw_individuals, sample_of, seats_by_rounds
from regmatch_lib.model import Market, utilities_of

MECHANISMS = ("equilibrium", "da")

# The first rounds find the way, with one panel each. The others are averaged, which smooths out the draws.
_PANELS = (1, 1, 1, 1, 2, 2, 2, 2)
_AVERAGED = 4
PANELS_AVERAGED = sum(_PANELS[-_AVERAGED:])
# The share of the gap that a round closes. The estimates move up to twice as fast as the parameters.
_GAIN = 0.7
# In standard errors: a larger gap between the real and the simulated estimates is more than noise.
UNSETTLED = 2.5

FITTED_TO_DA = Note(
    "The surplus was fitted to matches made by deferred acceptance (DA), and holds only for DA among people. "
    "The aggregate equilibrium sets their rank lists, but does not predict their matches or welfare.",
    serious=False,
)

# The test of normality takes filled seats as binomial, which DA's are not.
TAKEN_AS_NORMAL = Note(
    "Unseen quality is taken as normal, which cannot be tested under deferred acceptance. If the most "
    "sought-after programs are better than that allows, the gain from a policy is understated.",
    serious=True,
)


def deferred_matches(market: Market, rng: np.random.Generator) -> Array:
    """X × Y: DA's matches among newly drawn people, who rank by the equilibrium's utilities."""
    people = sample_of(draw_individuals(market, seed=rng))
    seats = np.rint(people.market.seats).astype(np.int64)
    partner = seats_by_rounds(people, *utilities_of(equilibrium(market)), seats)
    counts, matched = np.zeros(people.market.surplus.shape), partner != NOBODY
    np.add.at(counts, (people.applicant_type[matched], people.seat_program[partner[matched]]), 1)
    return counts


@dataclass(frozen=True)
class Observed:
    """The data, and what the estimator made of them."""

    samples: Sequence[Sample]
    frames: Sequence[Market]
    form: Form
    layout: Layout
    coefficients: Array
    quality: Quality | None

    def matches(self, parameters: Array, effects: Array, rng: np.random.Generator) -> list[Array]:
        """Each year's simulated matches. Previous matches stay the observed ones, as covariates."""
        coefficients, years = parameters[: len(self.coefficients)], by_year(self.samples, effects)
        surpluses = (
            self.form.surplus(coefficients, s.covariates) + own for s, own in zip(self.samples, years)
        )
        return [deferred_matches(f.replace(surplus=one), rng) for f, one in zip(self.frames, surpluses)]


class Correction(NamedTuple):
    coefficients: Array
    quality: Quality | None
    gap: Array  # the observed less the simulated estimates of the coefficients, over the averaged rounds


def corrected(observed: Observed, seed: int, workers: int | None, progress: bool) -> Correction:
    advice = " Deferred acceptance matches people, so mechanism='da' needs whole numbers."
    for frame in observed.frames:
        whole_numbers("applicants", frame.applicants, frame.types, "applicant type", advice=advice)
        whole_numbers("seats", frame.seats, frame.programs, "program", advice=advice)
    quality, size = observed.quality, len(observed.coefficients)
    target = observed.coefficients if quality is None else quality.parameters
    sequence, parameters, path, gaps = np.random.SeedSequence(seed), target, [], []
    with progress_bar("Rounds of simulated DA", total=len(_PANELS), show=progress) as bar:
        for panels in _PANELS:
            refit = partial(_refit, observed, parameters)
            found = run_tasks(refit, sequence.spawn(panels), description="", workers=workers, progress=False)
            gaps.append(target - np.mean(found, axis=0))
            parameters = parameters + _GAIN * gaps[-1]
            if quality is not None:
                parameters[quality.spread_at] = max(parameters[quality.spread_at], 0.0)
            path.append(parameters)
            bar.update()
        parameters = np.mean(path[-_AVERAGED:], axis=0)
        if quality is not None:
            quality = _moved(quality, parameters)
    return Correction(parameters[:size], quality, np.mean(gaps[-_AVERAGED:], axis=0)[:size])


def _refit(observed: Observed, parameters: Array, seed: np.random.SeedSequence) -> Array:
    rng, quality = np.random.default_rng(seed), observed.quality
    if quality is None:
        effects = np.zeros(len(observed.layout.programs))
    else:
        effects = replace(quality, parameters=parameters).draw_own(rng)
    samples = [
        replace(s, counts=bordered(pairs, s.applicants - pairs.sum(axis=1), s.seats - pairs.sum(axis=0)))
        for s, pairs in zip(observed.samples, observed.matches(parameters, effects, rng))
    ]
    if quality is None:
        return by_moments(samples, observed.form, observed.coefficients)[0]
    return fit_unseen(samples, observed.layout).parameters


def _moved(quality: Quality, parameters: Array) -> Quality:
    regions = slice(quality.spread_at + 2, None)
    before = np.linalg.norm(quality.parameters[regions])
    widening = np.linalg.norm(parameters[regions]) / before if before else 1.0
    return replace(
        quality,
        parameters=parameters,
        covariance=quality.covariance * (1 + 1 / PANELS_AVERAGED),
        shift=quality.shift * (parameters[quality.spread_at] / quality.program_spread) ** 2,
        region_spread=float(quality.region_spread * widening),
    )
