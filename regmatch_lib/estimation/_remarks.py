"""A surplus fit's measures of fit, and its remarks for the reader."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, kl_div

from regmatch_lib._core.errors import RegmatchWarning
from regmatch_lib._core.linalg import solve_semidefinite
from regmatch_lib.estimation._criteria import Equations, Fitted, Sample, log_likelihood

FEW_CLUSTERS = 15
SMALL_CELL = 5


def fit_statistics(samples: Sequence[Sample], fits: Sequence[Fitted], size: int) -> dict[str, float]:
    observed = np.concatenate([sample.counts[:-1, :-1].ravel() for sample in samples])
    expected = np.concatenate([fit.counts[:-1, :-1].ravel() for fit in fits])
    total = sum(sample.counts.sum() for sample in samples)
    likelihood = sum(map(log_likelihood, samples, fits))
    shares = [(s.counts, f.counts * s.counts.sum() / f.counts.sum()) for s, f in zip(samples, fits)]
    spread = np.sum((observed - observed.mean()) ** 2)
    return {
        "observations": total,
        "matches": observed.sum(),
        "fitted_matches": expected.sum(),
        "log_likelihood": likelihood,
        "deviance": 2 * sum(kl_div(*pair).sum() for pair in shares),
        "aic": 2 * size - 2 * likelihood,
        "bic": size * np.log(total) - 2 * likelihood,
        "r_squared": 1 - np.sum((observed - expected) ** 2) / spread if spread else np.nan,
    }


def errors_note(clustered: bool, types: int, programs: int) -> str:
    if not clustered:
        return "Standard errors take the counts as an independent sample."
    if min(types, programs) < FEW_CLUSTERS:
        warnings.warn(
            f"Standard errors are clustered on only {types} applicant types and {programs} programs. With "
            f"fewer than {FEW_CLUSTERS} on either side they may be too small.",
            RegmatchWarning,
            stacklevel=6,
        )
    return f"Standard errors are clustered by applicant type ({types:,}) and by program ({programs:,})."


def empty_notes(samples: Sequence[Sample]) -> list[str]:
    types = sum(int((sample.applicants == 0).sum()) for sample in samples)
    programs = sum(int((sample.seats == 0).sum()) for sample in samples)
    if not types + programs:
        return []
    return [
        f"Left out: {types:,} applicant types with no applicants and {programs:,} programs with no seats."
    ]


def distance_test(samples: Sequence[Sample], years: Sequence[Equations], size: int) -> dict[str, float]:
    """The minimised distance, which is χ² if the surplus is well specified and cells are large."""
    distance = sum(np.sum(y.errors[y.variances > 0] ** 2 / y.variances[y.variances > 0]) for y in years)
    effects = sum((sample.applicants > 0).sum() + (sample.seats > 0).sum() for sample in samples)
    freedom = sum((sample.counts > 0).sum() for sample in samples) - effects - size
    p_value = chdtrc(freedom, distance) if freedom > 0 else np.nan
    return {"chi_squared": distance, "degrees_of_freedom": freedom, "p_value": p_value}


def distance_residual(years: Sequence[Equations], total: float) -> float:
    slope = np.sum([np.tensordot(year.instruments, year.errors, 2) for year in years], axis=0)
    step = solve_semidefinite(np.sum([year.jacobian for year in years], axis=0), slope)
    return float(np.sqrt(abs(slope @ step) / total))


def distance_notes(samples: Sequence[Sample]) -> list[str]:
    pairs = np.concatenate(
        [s.counts[:-1, :-1][np.ix_(s.applicants > 0, s.seats > 0)].ravel() for s in samples]
    )
    empty = int((pairs == 0).sum())
    small = pairs[(pairs < SMALL_CELL) & (pairs == pairs.round())].sum() / pairs.sum()
    if small > 0.05 or empty > 0.05 * len(pairs):
        warnings.warn(
            f"Minimum distance is biased when cells are small: {empty:,} of {len(pairs):,} pairs have "
            f"no match and {small:.0%} of matches are in cells below {SMALL_CELL}. Use method='moments'.",
            RegmatchWarning,
            stacklevel=6,
        )
    return [f"Left out: {empty:,} of {len(pairs):,} pairs, which have no match."] if empty else []
