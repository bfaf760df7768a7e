"""Step two: what salaries say that a unit of utility is worth in yen.

Each side's average utility is regressed on the salary, with the traits of neighbouring hospitals as
instruments, and with tests that stay valid when those are weak.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.special import chdtrc, chdtri

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import Array, as_labels, as_number, chosen_names, listed, quoted
from regmatch_lib._core.provenance import Note, Provenance, provenance_of
from regmatch_lib.estimation import (
    LEVEL,
    SALARY,
    SIDES,
    SIGNS,
    FirstStep,
    SurplusFit,
    check_collinearity,
    estimate_table,
    flat_directions,
    involved,
    over_matches,
    samples_of,
    two_step_covariance,
)
from regmatch_lib.places import distances_km
from regmatch_lib.residency._data import ResidencyData, require_residency_data
from regmatch_lib.residency._specification import QUALITY

# ---- Instruments for a hospital's salary: the characteristics of its neighbours.


TRAITS = ("hospitals", "seats", "beds", "university", "governmental")


def neighbour_instruments(
    data: ResidencyData, *, radius: float = 20.0, traits: Sequence[str] | None = None
) -> pd.DataFrame:
    """Build instruments for each hospital's salary from the traits of the hospitals near it.

    Rivals change what a hospital must pay, and are assumed unrelated to its unobserved perks.

    Parameters
    ----------
    data : ResidencyData
        The panel of schools, hospitals and matches.
    radius : float, default 20
        Other hospitals within this many kilometres are neighbours.
    traits : list of str, optional
        What to sum, from "hospitals" (their number), "seats", "beds", "university" and "governmental".
        By default seats and, if the data mark any, university hospitals: these sums move together, so
        more of them would mostly add bias.

    Returns
    -------
    DataFrame
        log(1 + sum) of each trait, by study year and hospital. A hospital with no neighbour has zeros, and
        stays in the sample.

    See Also
    --------
    PreferenceFit.with_instruments : Redo the salary equations with these.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class")
    >>> rm.neighbour_instruments(data, radius=40).columns.tolist()
    ['nearby_seats', 'nearby_university']
    """
    require_residency_data(data)
    radius = as_number("radius", radius, "positive")
    hospitals = data.hospitals.assign(hospitals=1.0).set_index("hospital")
    known = pd.Index([name for name in TRAITS if name in hospitals])
    if traits is None:
        traits = [name for name in ("seats", "university") if name in known and hospitals[name].any()]
    chosen = chosen_names("traits", "trait", traits, known)
    years = {}
    for year in data.study_years:
        table = hospitals[hospitals["year"] == year]
        near = distances_km(table, table) <= radius
        np.fill_diagonal(near, False)
        years[year] = pd.DataFrame(np.log1p(near @ table[chosen].to_numpy(float)), table.index, chosen)
    return provenance_of(data).mark(pd.concat(years, names=["year"]).add_prefix("nearby_"))


def read_instruments(instruments: Any, rows: pd.MultiIndex) -> pd.DataFrame:
    """A user's instruments in the order of `rows` (year, hospital), with NaN where there is none."""
    if isinstance(instruments, pd.Series):
        instruments = instruments.to_frame()
    if not isinstance(instruments, pd.DataFrame):
        raise InputError(
            "instruments must be a DataFrame with a column for each instrument, by year and hospital. "
            "neighbour_instruments(data) makes one."
        )
    keys = [key for key in rows.names if key in instruments.columns]
    table = instruments.set_index(keys, append=any(instruments.index.names)) if keys else instruments
    if set(table.index.names) not in [{"hospital"}, set(rows.names)] or not len(table.columns):
        raise InputError(
            "instruments needs 'hospital' (and 'year', if they change) as columns or as named index levels, "
            "and at least one instrument."
        )
    as_labels("instruments", "instrument", table.columns)
    as_labels("instruments", "row", table.index)
    wanted = (
        rows.get_level_values("hospital")
        if table.index.nlevels == 1
        else rows.reorder_levels(table.index.names)
    )
    if not wanted.isin(table.index).any():
        raise InputError(f"instruments has none of the data's rows, which are {listed(wanted, 3)}.")
    return pd.DataFrame({name: _numbers(name, table[name].reindex(wanted)) for name in table}, rows)


def _numbers(name: Any, column: pd.Series) -> Array:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if (faulty := ~np.isfinite(values) & column.notna().to_numpy()).any():
        at = faulty.argmax()
        raise InputError(
            f"The instrument {quoted(name)} is {quoted(column.iloc[at])} for {quoted(column.index[at])}, "
            "but must be a finite number or empty."
        )
    return values


# ---- Run step two on a panel's salaries, and warn of what would make its numbers misleading.


# A p-value. Less strict than the other alarms, since the test has little power and a miss is costly.
_UNEQUAL_BELOW = 0.005
_UNEQUAL = (
    "Salaries give doctors and hospitals different values of money, which the model does not allow. One "
    "side's tastes may vary more than it assumes. Sums in yen could then be far off, and so could any split "
    "of welfare between the sides."
)


@dataclass(frozen=True)
class SecondStep:
    salaries: pd.Series
    design: Design
    ols: SalaryFit
    iv: SalaryFit
    reduced_forms: list[ReducedForm]
    provenance: Provenance  # of the instruments

    @property
    def salary_places(self) -> Array:
        return np.flatnonzero(self.design.labels().get_level_values("coefficient") == SALARY)

    @property
    def equal_salary_test(self) -> pd.Series:
        salary = self.iv.coefficients[self.salary_places]
        places, contrast = self.salary_places - len(self.iv.coefficients), np.sign(salary) * [1, -1]
        error = np.sqrt(contrast @ self.iv.covariance[np.ix_(places, places)] @ contrast)
        return estimate_table(pd.Series([contrast @ salary], ["|γ_U| − |γ_V|"]), np.array([error])).iloc[0]

    @property
    def unequal(self) -> bool:
        """Whether money is worth more to one side, by more than chance or rounding."""
        test, salary = self.equal_salary_test, self.iv.coefficients[self.salary_places]
        return bool(test["p_value"] < _UNEQUAL_BELOW and abs(test["estimate"] / salary[0]) > 1e-3)

    def concerns(self, *, summed_up: bool = False) -> list[Note]:
        """Where another note has `summed_up` the doubt about the instruments, its grounds are not serious."""
        found = []
        for side, form, sign, at in zip(SIDES, self.reduced_forms, SIGNS, self.salary_places):
            grounds = []
            if form.clusters < FEWEST_CLUSTERS:
                grounds.append(
                    f"In the {side}' equation the instruments rest on a handful of hospitals: in effect "
                    f"{form.clusters:.1f} clusters, where {FEWEST_CLUSTERS:g} are needed. So its F "
                    "statistics, standard errors and Anderson-Rubin set cannot be trusted. Use instruments "
                    "that vary over many hospitals."
                )
            if not form.confidence_set():
                grounds.append(
                    f"The Anderson-Rubin set is empty in the {side}' equation: no salary coefficient agrees "
                    "with all the instruments, so at least one may be invalid. Try them one at a time."
                )
            if form.weak:
                grounds.append(
                    f"The instruments are weak in the {side}' equation (effective F = "
                    f"{form.effective_f():.1f}, below {WEAK_BELOW:g}), so its standard errors mislead. Use "
                    f"the Anderson-Rubin set for the salary coefficient: {in_words(form.confidence_set())}."
                )
            found += [Note(ground, serious=not summed_up) for ground in grounds]
            if sign * self.iv.coefficients[at] <= 0:
                wrong = f"The {side}' salary coefficient ({self.iv.coefficients[at]:.3g}) has the wrong sign"
                found.append(Note(f"{wrong}, so their utility has no value in yen.", serious=True))
        if self.unequal:
            advice = "See equal_salary_test, and read the results in units of utility."
            found.append(Note(_UNEQUAL, advice, serious=True))
        return found


def second_step(
    surplus: SurplusFit,
    step: FirstStep,
    salaries: pd.Series,
    instruments: Any,
    sides: tuple[Sequence[Hashable], Sequence[Hashable]],
) -> SecondStep:
    samples = samples_of(surplus)
    table = read_instruments(instruments, salaries.index)
    covariates, names = over_matches(samples, [s.covariates for s in samples]).T, surplus.coefficients.index
    if step.quality is not None:
        # As a covariate, estimated quality leaves only its own error in the equation, and by the law of
        # iterated expectations that is unrelated to previous matches or anything else that step one saw.
        covariates, names = np.column_stack([covariates, step.quality]), names.append(pd.Index([QUALITY]))
        sides = [*dict.fromkeys([*sides[0], QUALITY])], [*dict.fromkeys([*sides[1], QUALITY])]
    design = Design(
        salaries.to_numpy(float),
        table.to_numpy(),
        covariates,
        np.concatenate([sample.matched for sample in samples]),
        list(table.columns),
        names,
        sides,
    )
    ols, iv = (fit_salaries(design, step, method) for method in ("ols", "iv"))
    slopes = dict(zip(design.labels(), iv.coefficients))
    forms = [
        reduced_form(design, step, at, slopes.get((side, QUALITY), 0.0)) for at, side in enumerate(SIDES)
    ]
    result = SecondStep(salaries, design, ols, iv, forms, provenance_of(instruments))
    for concern in result.concerns():
        warnings.warn(concern, RegmatchWarning, stacklevel=4)
    return result


def in_yen(design: Design, coefficients: Array) -> tuple[Array, Array]:
    """Each coefficient over its side's value of salary, and the derivatives of those ratios.

    The salary's own place holds the value of one unit of utility. A wrong sign gives NaN.
    """
    labels = design.labels()
    side = pd.Index(SIDES).get_indexer(labels.get_level_values("side"))
    is_salary = labels.get_level_values("coefficient") == SALARY
    salary_at = np.flatnonzero(is_salary)[side]
    worth = SIGNS[side] * coefficients[salary_at]
    worth = np.where(worth > 0, worth, np.nan)
    ratios = np.where(is_salary, 1.0, coefficients) / worth
    slopes = np.diag(~is_salary / worth)
    slopes[np.arange(len(side)), salary_at] = -SIGNS[side] * ratios / worth
    return ratios, slopes


# ---- The regressions: average utility = γ × salary + average covariates × β + ψ, for each side.


@dataclass(frozen=True)
class Design:
    """Every hospital-year, whether or not it can be used."""

    salaries: Array
    instruments: Array  # rows × L
    covariates: Array  # rows × K, averaged over the hospital's matches
    matched: Array
    instrument_names: Sequence[Hashable]
    covariate_names: pd.Index
    sides: tuple[Sequence[Hashable], Sequence[Hashable]]  # the covariates in each side's equation

    def used(self, method: str) -> Array:
        complete = self.matched & np.isfinite(self.salaries)
        return complete & np.isfinite(self.instruments).all(axis=1) if method == "iv" else complete

    def controls(self, side: int) -> Array:
        return self.covariates[:, self.covariate_names.get_indexer(self.sides[side])]

    def labels(self) -> pd.MultiIndex:
        pairs = [(side, name) for side, names in zip(SIDES, self.sides) for name in (SALARY, *names)]
        return pd.MultiIndex.from_tuples(pairs, names=["side", "coefficient"])

    def row_counts(self) -> pd.Series:
        """How many hospital-years there are, how many each reason removes in turn, and how many are left."""
        ols, iv = self.used("ols").sum(), self.used("iv").sum()
        counts = {
            "hospital-years": len(self.matched),
            "dropped: no match": (~self.matched).sum(),
            "dropped: no salary": self.matched.sum() - ols,
            "used by OLS": ols,
            "dropped: no instrument": ols - iv,
            "used by IV": iv,
        }
        return pd.Series(counts, name="rows")


class Equation(NamedTuple):
    """Coefficients, the salary's first, which equal `loadings.T @ outcome` over the rows used."""

    coefficients: Array
    residuals: Array
    loadings: Array
    on_quality: float  # through which the error of an estimated quality enters


class SalaryFit(NamedTuple):
    """Both sides' coefficients, and their covariance jointly with the surplus coefficients (first)."""

    coefficients: Array
    covariance: Array


def check_design(design: Design, method: str, clusters: Array) -> None:
    """Refuse too few rows, collinear regressors, and instruments that are useless or the salary itself."""
    used = design.used(method)
    for side, name in enumerate(SIDES):
        names, controls = list(design.sides[side]), design.controls(side)[used]
        instruments = design.instruments[used] if method == "iv" else np.empty((used.sum(), 0))
        needed = len(names) + 2 * instruments.shape[1] + 2
        if (hospitals := len(np.unique(clusters[used]))) < needed:
            raise InputError(
                f"Only {hospitals} hospitals have a match, a salary{' and instruments' * (method == 'iv')}, "
                f"but the {name}' salary equation needs {needed}. Add salaries or use fewer covariates."
            )
        where = f"in the {name}' salary equation"
        regressors = np.column_stack([design.salaries[used], controls])
        check_collinearity([SALARY, *names], regressors.T @ regressors, where)
        if method == "iv":
            _check_instruments(design, names, regressors, instruments, where)


def _check_instruments(
    design: Design, names: list[Hashable], regressors: Array, instruments: Array, where: str
) -> None:
    if zero := [name for name, column in zip(design.instrument_names, instruments.T) if not column.any()]:
        raise InputError(
            f"An instrument must vary, but {listed(zero)} is always zero among the hospitals with a match "
            "and a salary. Widen the radius, or choose other traits."
        )
    both = np.hstack([instruments, regressors[:, 1:]])
    check_collinearity([*design.instrument_names, *names], both.T @ both, f"as instruments {where}")
    both = np.hstack([instruments, regressors])
    flat = flat_directions(both.T @ both, np.linalg.norm(both, axis=0))
    if flat.size:
        culprits = listed(involved(design.instrument_names, flat[: instruments.shape[1]]))
        raise InputError(
            f"The salary cannot be its own instrument, but {culprits} reproduces it exactly, "
            "so IV would only repeat OLS. Use neighbour_instruments(data)."
        )


def fit_equation(design: Design, averages: Array, side: int, method: str) -> Equation:
    from linearmodels.iv import IV2SLS

    used = design.used(method)
    salaries, controls = design.salaries[used, None], design.controls(side)[used]
    # Unit columns keep linearmodels' rank checks independent of the user's units.
    instruments = design.instruments[used] if method == "iv" else salaries
    instruments = instruments / np.linalg.norm(instruments, axis=0)
    result = IV2SLS(averages[side, used], controls, salaries, instruments).fit(cov_type="unadjusted")
    exogenous = np.hstack([instruments, controls])
    predicted = exogenous @ np.linalg.lstsq(exogenous, salaries)[0]
    loadings = np.linalg.pinv(np.hstack([predicted, controls])).T
    coefficients = np.roll(result.params.to_numpy(), 1)
    on_quality = coefficients[-1] if design.sides[side][-1] == QUALITY else 0.0
    return Equation(coefficients, result.resids.to_numpy(), loadings, on_quality)


def fit_salaries(design: Design, step: FirstStep, method: str) -> SalaryFit:
    """Both equations by "ols" or "iv", with errors clustered by hospital and carried over from step one."""
    check_design(design, method, step.clusters)
    equations = [fit_equation(design, step.averages, side, method) for side in range(2)]
    covariance = _covariance(step, design.used(method), list(enumerate(equations)))
    return SalaryFit(np.concatenate([equation.coefficients for equation in equations]), covariance)


def reduced_form(design: Design, step: FirstStep, side: int, on_quality: float) -> ReducedForm:
    """One side's average utility, and the salary, on the instruments net of that side's covariates."""
    used = design.used("iv")
    columns = np.column_stack([step.averages[side], design.salaries, design.instruments])[used]
    controls = design.controls(side)[used]
    net = columns - controls @ np.linalg.lstsq(controls, columns)[0]
    instruments = np.linalg.qr(net[:, 2:])[0]
    slopes = instruments.T @ net[:, :2]
    # An error in the estimated quality matters as far as utility depends on quality at a given salary.
    outcome, salary = (
        Equation(s, column - instruments @ s, instruments, effect)
        for s, column, effect in zip(slopes.T, net.T, (on_quality, 0.0))
    )
    size = 2 * len(slopes)
    covariance = _covariance(step, used, [(side, outcome), (None, salary)], controls.shape[1])[-size:, -size:]
    clusters = effective_clusters(instruments, step.clusters[used], salary.coefficients)
    return ReducedForm(outcome.coefficients, salary.coefficients, covariance, clusters)


def _covariance(
    step: FirstStep, used: Array, equations: Sequence[tuple[int | None, Equation]], absorbed: int = 0
) -> Array:
    """Each equation comes with the side whose utility it explains, or None if its outcome is data."""
    rows, hospitals = used.sum(), len(np.unique(step.clusters[used]))
    loadings, own = [], []
    for side, equation in equations:
        size = len(equation.coefficients)
        small_sample = np.sqrt(hospitals / (hospitals - 1) * (rows - 1) / (rows - size - absorbed))
        own.append(np.zeros((len(used), size)))
        own[-1][used] = equation.loadings * equation.residuals[:, None] * small_sample
        loadings.append(np.zeros((3, len(used), size)))
        loadings[-1][2, used] = -equation.on_quality * equation.loadings
        if side is not None:
            loadings[-1][side, used] = equation.loadings
    return two_step_covariance(step, np.concatenate(loadings, axis=2), np.hstack(own))


# ---- Inference on the salary coefficient that survives weak instruments, and how much data it rests on.


# The usual rule of thumb, applied to the effective F statistic.
WEAK_BELOW = 10.0
# Clustered variances from fewer effective clusters than this are often far too small.
FEWEST_CLUSTERS = 20.0

Intervals = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class ReducedForm:
    """The outcome's and the salary's coefficients on L orthonormal instruments, and their covariance."""

    outcome: Array
    salary: Array
    covariance: Array
    clusters: float = np.inf  # their effective number

    @property
    def weak(self) -> bool:
        return self.effective_f() < WEAK_BELOW

    def robust_f(self) -> float:
        return self._wald(0.0, 1.0) / len(self.salary)

    def effective_f(self) -> float:
        """Montiel Olea and Pflueger's statistic, which governs the bias of two-stage least squares."""
        return float(self.salary @ self.salary / np.trace(self._blocks()[2]))

    def p_value(self, coefficient: float) -> float:
        """Anderson and Rubin's test that the salary coefficient has this value."""
        return float(chdtrc(len(self.salary), self._wald(1.0, -coefficient)))

    def confidence_set(self) -> Intervals:
        """The values that the test accepts: no interval, one or several, possibly without end."""
        # The statistic equals its critical value c where c V(γ) − g(γ) g(γ)' is singular: a quadratic
        # eigenvalue problem, so no grid can miss a piece of the set.
        size = np.sqrt(np.diag(self._blocks()[2]))
        outcome, salary = self.outcome / size, self.salary / size
        critical = chdtri(len(size), 1 - LEVEL)
        own, cross, other = (critical * block / size / size[:, None] for block in self._blocks())
        constant, square = own - np.outer(outcome, outcome), other - np.outer(salary, salary)
        linear = np.outer(outcome, salary) - cross
        one, zero = np.eye(len(size)), np.zeros_like(own)
        roots = scipy.linalg.eigvals(
            np.block([[zero, one], [-constant, -linear - linear.T]]), np.block([[one, zero], [zero, square]])
        )
        edges = [-np.inf, *np.unique(roots[np.isfinite(roots)].real).tolist(), np.inf]
        pieces: list[tuple[float, float]] = []
        for low, high in pairwise(edges):
            if self.p_value(float(np.tan((np.arctan(low) + np.arctan(high)) / 2))) > 1 - LEVEL:
                pieces.append((pieces.pop()[0] if pieces and pieces[-1][1] == low else low, high))
        return tuple(pieces)

    def _blocks(self) -> tuple[Array, Array, Array]:
        count = len(self.salary)
        return (
            self.covariance[:count, :count],
            self.covariance[:count, count:],
            self.covariance[count:, count:],
        )

    def _wald(self, on_outcome: float, on_salary: float) -> float:
        mix = np.kron([on_outcome, on_salary], np.eye(len(self.salary)))
        gap = mix @ np.concatenate([self.outcome, self.salary])
        return float(gap @ np.linalg.solve(mix @ self.covariance @ mix.T, gap))


def in_words(intervals: Intervals) -> str:
    return " or ".join(f"[{low:.3g}, {high:.3g}]" for low, high in intervals) or "empty"


def reciprocal_range(pieces: Array) -> tuple[float, float]:
    """The least and the most that 1 / γ can be, over the positive γ in intervals given as rows."""
    ends = pieces[(pieces > 0).any(axis=1)]
    if not ends.size:
        return np.nan, np.nan
    return 1 / ends.max(), 1 / ends.min() if ends.min() > 0 else np.inf


def effective_clusters(instruments: Array, clusters: Array, first_stage: Array) -> float:
    """How many equal clusters would be as informative, for the mix of instruments that has the fewest.

    It is (Σ w)² / Σ w², where w is a cluster's share of that mix's variation, after Carter, Schnepel and
    Steigerwald, "Asymptotic behavior of a t-test robust to cluster heterogeneity". A dummy for five hospitals
    gives about five. The instruments are orthonormal, and the mixes tried are the first stage's and those
    that single out the most influential rows.
    """
    leverage = np.sum(instruments**2, axis=1)
    mixes = np.vstack([first_stage, instruments[np.argsort(-leverage)[:50]]])
    shares = np.zeros((clusters.max() + 1, len(mixes)))
    np.add.at(shares, clusters, (instruments @ mixes.T) ** 2)
    shares = shares[:, shares.any(axis=0)]
    return float(np.min(shares.sum(axis=0) ** 2 / np.sum(shares**2, axis=0)))
