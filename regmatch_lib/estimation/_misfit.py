"""Do programs' and regions' matches stray further from the fitted ones than chance allows?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from regmatch_lib._core.inputs import Array
from regmatch_lib.estimation._criteria import Fitted, Sample
from regmatch_lib.estimation._unseen import Layout

# Strict, because every fit is tested, and an alarm changes the estimator of `estimate_preferences`.
ALARM = 0.001


def misfit_test(
    samples: Sequence[Sample], fits: Sequence[Fitted], layout: Layout, *, pooled: bool
) -> pd.DataFrame:
    """A row for programs and one for regions. Each one's years are `pooled`, or else tested apart.

    Fitting draws the observed and the fitted together, which is not allowed for, so the test errs on the
    side of silence.
    """
    observed = np.concatenate([sample.counts[:-1, :-1].sum(axis=0) for sample in samples])
    fitted = np.concatenate([fit.counts[:-1, :-1].sum(axis=0) for fit in fits])
    seats = np.concatenate([sample.seats for sample in samples])
    unit, rate = _sampling_unit(samples, fits), fitted / np.where(seats > 0, seats, 1.0)
    variance = _by_chance(fitted, seats) / unit
    parts = (observed - fitted) / unit, variance, variance * (1 - 6 * rate * (1 - rate))
    year = np.repeat(np.arange(len(samples)), [len(sample.taxes) for sample in samples]) * (not pooled)
    groups = {"programs": layout.programs, "regions": layout.regions[layout.programs]}
    rows = {
        name: _dispersion(*(np.bincount(codes * len(samples) + year, part) for part in parts))
        for name, codes in groups.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["dispersion", "p_value"]).rename_axis("by")
    return table.assign(strays=table["p_value"] < ALARM)


def _by_chance(fitted: Array, seats: Array) -> Array:
    """The variance of a program's gap: binomial, and up to an eighth more if its seats are sampled too."""
    rate = (fitted / np.where(seats > 0, seats, 1.0)).clip(0, 1)
    return fitted * (1 - rate) * (4 - 3 * rate) / (2 - rate) ** 2


def _dispersion(gaps: Array, variances: Array, fourth_cumulants: Array) -> tuple[float, float]:
    """Squared gaps over their variance by chance, and the p-value of a χ² with the same two moments."""
    if not variances.sum() > 0:
        return 0.0, 1.0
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


def misfit_warning(test: pd.DataFrame, with_quality: bool) -> str:
    if with_quality:
        return (
            f"Even with lasting quality, {straying(test)}. Quality may change from year to year, so policy "
            "figures may be biased and their intervals too short. Compare them with a fit of one year."
        )
    return (
        f"The surplus does not fit: {straying(test)}. Estimates and policy figures may be far off, and their "
        "intervals too short. Add covariates, or give unseen_quality=True to fit_surplus or "
        "estimate_preferences. The fit's observed_and_fitted() shows where it misses."
    )
