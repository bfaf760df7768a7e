"""How well a surplus fits: the test for matches that stray too far, measures of fit, and remarks."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc, kl_div

from regmatch_lib._core.errors import RegmatchWarning
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.linalg import solve_semidefinite
from regmatch_lib._core.provenance import Note
from regmatch_lib.estimation._criteria import Equations, Fitted, Sample, log_likelihood
from regmatch_lib.estimation._inference import ALARM, absorbed
from regmatch_lib.estimation._unseen import Layout, Quality


def misfit_test(
    samples: Sequence[Sample],
    fits: Sequence[Fitted],
    layout: Layout,
    slopes: Sequence[Array],
    *,
    pooled: bool,
) -> pd.DataFrame:
    """A row for programs and one for regions. Each one's years are `pooled`, or else tested apart.

    Fitting draws the observed and the fitted together, which is not allowed for, so the test errs on the
    side of silence. A row is NaN if the covariates (the surplus's `slopes`) give each group its own term.
    """
    observed = np.concatenate([sample.counts[:-1, :-1].sum(axis=0) for sample in samples])
    fitted = np.concatenate([fit.counts[:-1, :-1].sum(axis=0) for fit in fits])
    seats = np.concatenate([sample.seats for sample in samples])
    unit, rate = _sampling_unit(samples, fits), fitted / np.where(seats > 0, seats, 1.0)
    variance = _by_chance(fitted, seats) / unit
    parts = (observed - fitted) / unit, variance, variance * (1 - 6 * rate * (1 - rate))
    year = np.repeat(np.arange(len(samples)), [len(sample.taxes) for sample in samples]) * (not pooled)
    groups = {"programs": layout.programs, "regions": layout.regions[layout.programs]}
    rows = {}
    for name, codes in groups.items():
        cells = codes * len(samples) + year
        untestable = absorbed(slopes, [sample.counts for sample in samples], cells)
        rows[name] = (np.nan, np.nan) if untestable else _dispersion(*(np.bincount(cells, p) for p in parts))
    table = pd.DataFrame.from_dict(rows, "index", columns=["dispersion", "p_value"]).rename_axis("by")
    return table.assign(strays=table["p_value"] < ALARM)


def _by_chance(fitted: Array, seats: Array) -> Array:
    """The variance of a program's gap: binomial, and up to an eighth more if its seats are sampled too."""
    rate = (fitted / np.where(seats > 0, seats, 1.0)).clip(0, 1)
    return fitted * (1 - rate) * (4 - 3 * rate) / (2 - rate) ** 2


def _dispersion(gaps: Array, variances: Array, fourth_cumulants: Array) -> tuple[float, float]:
    """Squared gaps over their variance by chance, and the p-value of a χ² with the same two moments."""
    if not variances.sum() > 0:
        return np.nan, np.nan
    # Between the ratio of sums, which a few large programs would decide, and Pearson's sum of ratios,
    # which a few nearly full ones would.
    weights = 1 / (variances + variances[variances > 0].mean())
    expected = weights @ variances
    freedom = 2 * expected**2 / max(weights**2 @ (2 * variances**2 + fourth_cumulants), 1e-12)
    dispersion = float(weights @ gaps**2 / expected)
    return dispersion, float(chdtrc(freedom, dispersion * freedom))


def _sampling_unit(samples: Sequence[Sample], fits: Sequence[Fitted]) -> float:
    """How many people one observation stands for: one, unless the counts are weighted.

    Weights show as counts that are not whole, and their size in the scatter of types within programs.
    """
    if all(np.allclose(sample.counts, sample.counts.round(), rtol=0, atol=1e-9) for sample in samples):
        return 1.0
    scatter = chance = 0.0
    for sample, fit in zip(samples, fits):
        pairs, fitted = sample.counts[:-1, :-1], fit.counts[:-1, :-1]
        shares = fitted / np.maximum(fitted.sum(axis=0), np.finfo(float).tiny)
        scatter += np.sum((pairs - shares * pairs.sum(axis=0)) ** 2)
        chance += np.sum(shares * (1 - shares) * pairs.sum(axis=0))
    return max(scatter / chance, 1.0) if chance else 1.0


def side_by_side(samples: Sequence[Sample], fitted: Array, labels: pd.Index) -> pd.DataFrame:
    """Observed and `fitted` matches, summed over the program-years that share a label."""
    seats = np.concatenate([sample.seats for sample in samples])
    observed = np.concatenate([sample.counts[:-1, :-1].sum(axis=0) for sample in samples])
    columns = {"seats": seats, "observed": observed, "fitted": fitted, "gap": _by_chance(fitted, seats)}
    table = pd.DataFrame(columns).groupby(labels, sort=False).sum()
    chance = np.sqrt(table["gap"].where(table["gap"] > 0))
    return table.assign(gap=(table["observed"] - table["fitted"]) / chance)


def straying(test: pd.DataFrame) -> str:
    """What the test found, as the start of a sentence."""
    sizes = [f"{row.dispersion:,.1f} times by {str(by)[:-1]}" for by, row in test[test["strays"]].iterrows()]
    return (
        f"matches stray further from the fitted ones than chance allows ({' and '.join(sizes)}, in variance)"
    )


def misfit_warning(test: pd.DataFrame, with_quality: bool) -> Note:
    if with_quality:
        return Note(
            f"Even with lasting quality, {straying(test)}. Quality may change from year to year, so policy "
            "figures may be biased and their intervals too short. Compare them with a fit of one year.",
            serious=True,
        )
    return Note(
        f"The surplus does not fit: {straying(test)}. Estimates and policy figures may be far off, and their "
        "intervals too short.",
        "Add covariates, or give unseen_quality=True to fit_surplus or estimate_preferences. The fit's "
        "observed_and_fitted() shows where it misses.",
        serious=True,
    )


# ---- A surplus fit's measures of fit, and its remarks for the reader.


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


def quality_notes(quality: Quality) -> list[Note]:
    """How widely quality varies, under which law, and what the data cannot tell of it."""
    notes, spreads = [], dict(zip(("programs", "regions"), quality.spreads))
    if known := [f"{spread:.2f} between {by}" for by, spread in spreads.items() if not np.isnan(spread)]:
        notes.append(Note(f"Quality's standard deviation is {', and '.join(known)}.", serious=False))
    for by in ["programs", "regions"][: 1 + bool(quality.region_spread)]:
        if np.isnan(spreads[by]):
            unknown = (
                f"The data cannot tell how much unseen quality varies between {by}: too few of them say "
                "anything about it, once the covariates are allowed for. So intervals rest partly on a prior."
            )
            notes.append(Note(unknown, serious=True))
    if quality.law is not None:
        mixed = (
            "Unseen quality is not normal, so its law is fitted as a mixture. The gain from a policy may "
            "still be a few percent off, and lie just outside its interval."
        )
        notes.append(Note(mixed, serious=True))
    elif quality.rejected:
        forced = (
            "Unseen quality is not normal, but no other law could be fitted. The gain from a policy may be "
            "off by a tenth, and lie outside its interval."
        )
        notes.append(Note(forced, serious=True))
    return notes


def errors_note(clustered: bool, types: int, programs: int, with_quality: bool) -> Note:
    if not clustered:
        given = ", given programs' quality" * with_quality
        return Note(f"Standard errors take the counts as an independent sample{given}.", serious=False)
    if few := min(types, programs) < FEW_CLUSTERS:
        warnings.warn(
            f"Standard errors are clustered on only {types} applicant types and {programs} programs. With "
            f"fewer than {FEW_CLUSTERS} on either side they may be too small.",
            RegmatchWarning,
            stacklevel=6,
        )
    how = f"Standard errors are clustered by applicant type ({types:,}) and by program ({programs:,})."
    return Note(how, serious=bool(few), words=f"{how} With so few, they may be too small." if few else how)


def empty_notes(samples: Sequence[Sample]) -> list[Note]:
    types = sum(int((sample.applicants == 0).sum()) for sample in samples)
    programs = sum(int((sample.seats == 0).sum()) for sample in samples)
    if not types + programs:
        return []
    empty = f"Left out: {types:,} applicant types with no applicants and {programs:,} programs with no seats."
    return [Note(empty, serious=False)]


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


def distance_notes(samples: Sequence[Sample]) -> list[Note]:
    pairs = np.concatenate(
        [s.counts[:-1, :-1][np.ix_(s.applicants > 0, s.seats > 0)].ravel() for s in samples]
    )
    empty = int((pairs == 0).sum())
    small = pairs[(pairs < SMALL_CELL) & (pairs == pairs.round())].sum() / pairs.sum()
    if many := small > 0.05 or empty > 0.05 * len(pairs):
        biased = (
            f"Minimum distance is biased when cells are small: {empty:,} of {len(pairs):,} pairs have "
            f"no match and {small:.0%} of matches are in cells below {SMALL_CELL}."
        )
        warnings.warn(Note(biased, "Use method='moments'.", serious=True), RegmatchWarning, stacklevel=6)
    left_out = f"Left out: {empty:,} of {len(pairs):,} pairs, which have no match."
    return [Note(left_out, serious=bool(many))] if empty else []
