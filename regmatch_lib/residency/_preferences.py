"""From a residency panel to both sides' preferences in yen."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, as_count, choice, chosen_names, chosen_year, listed, require_type
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import marked, titled
from regmatch_lib._core.summary import Summarised, Summary
from regmatch_lib.estimation import (
    SALARY,
    SIDES,
    SIGNS,
    FirstStep,
    Route,
    SurplusFit,
    check_route,
    estimate_table,
    fit_first_step,
    fit_surplus,
    reciprocal_range,
    root_diagonal,
)
from regmatch_lib.model import Market, pair_table
from regmatch_lib.residency._data import ResidencyData, ResidencyYear, require_residency_data
from regmatch_lib.residency._salaries import SalaryFit, SecondStep, in_yen, neighbour_instruments, second_step


@single_thread()
def estimate_preferences(
    data: ResidencyData,
    *,
    first_step: str = "surplus",
    degree: int = 3,
    instruments: Any = None,
    applicant_covariates: Sequence[str] | None = None,
    program_covariates: Sequence[str] | None = None,
    by_year: Sequence[str] = (),
) -> PreferenceFit:
    """Estimate the joint surplus, then U and V, then the salary equations that put them in yen.

    first_step: "surplus" reads U and V off the fitted equilibrium. "polynomial" is the Poisson regression
        of Ikegami et al. on products of up to `degree` covariates, which misses each hospital's
        equilibrium term and so biases the salary coefficient.
    instruments: a DataFrame by year and hospital; by default `neighbour_instruments(data)`.
    applicant_covariates, program_covariates: names from `data.year(...).covariates` in each side's
        utility; by default the data's own lists. A constant and year dummies are always added.
    by_year: covariates whose effect on both sides may differ by year, such as "urban_hospital".

    Data with no salaries give the surplus and the utilities only.
    """
    require_residency_data(data)
    check_route(first_step, degree)
    years = [data.year(year) for year in data.study_years]
    known = pd.Index(list(years[0]._covariates))
    changing = chosen_names("by_year", "covariate", by_year, known)
    unvarying = _unvarying(years, known) - set(changing)
    given = [
        ("applicant_covariates", applicant_covariates, data.applicant_covariates),
        ("program_covariates", program_covariates, data.program_covariates),
    ]
    lists, left_out = [], []
    for where, names, default in given:
        if names is None:
            names = [name for name in default if name not in unvarying]
            left_out += [name for name in default if name in unvarying]
        lists.append(_unique(["constant", *chosen_names(where, "covariate", names, known), *changing]))
    variables = _unique([*lists[0], *lists[1]])
    covariates = {name: {year.year: _whole(year, name) for year in years} for name in variables}
    dated = _dated(years, _unique(["constant", *changing]))
    surplus = fit_surplus(
        {year.year: year.matches for year in years},
        {year.year: year.applicants for year in years},
        {year.year: year.seats for year in years},
        covariates | dated,
        regions={year.year: year.regions for year in years},
        clustered=True,
    )
    route = Route(first_step, degree, variables)
    step = fit_first_step(surplus, route)
    # A year without salaries is absent from step two, and so are its dummies.
    paid = [year for year in years if year.salaries[year.matches.any()].notna().any()]
    later = _dated(paid, _unique(["constant", *changing]))
    sides = [*lists[0], *later], [*lists[1], *later]
    salaries = pd.concat({year.year: year.salaries for year in years}, names=["year", "hospital"])
    second = None
    if paid:
        chosen = neighbour_instruments(data) if instruments is None else instruments
        second = second_step(surplus, step, salaries, chosen, sides)
    notes = [f"Left out, because they never vary: {listed(_unique(left_out))}."] if left_out else []
    if history := [year for year in data.years if year not in data.study_years]:
        notes.append(f"Not fitted, for want of the previous year's matches: {listed(history)}.")
    return PreferenceFit(surplus, data, route, step, second, tuple(notes))


def _unique(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def _unvarying(years: Sequence[ResidencyYear], names: pd.Index) -> set[str]:
    """Default covariates that these data make constant, such as Tokyo in a market without it."""

    def spread(name: str) -> float:
        return float(np.ptp(np.concatenate([year._covariates[name].ravel() for year in years])))

    return {name for name in names if name != "constant" and spread(name) == 0}


def _whole(year: ResidencyYear, name: str) -> Array:
    return np.broadcast_to(year._covariates[name], year.matches.shape)


def dated_name(name: str, year: Hashable) -> str:
    return f"year_{year}" if name == "constant" else f"{name}_{year}"


def _dated(years: Sequence[ResidencyYear], names: Sequence[str]) -> dict[str, dict[int, Any]]:
    """Each covariate times a dummy for each year after the first."""
    return {
        dated_name(name, later.year): {y.year: _whole(y, name) if y is later else 0.0 for y in years}
        for name in names
        for later in years[1:]
    }


# ---- The result of `estimate_preferences`.


@dataclass(frozen=True, repr=False, eq=False)
class PreferenceFit(Summarised):
    """Both sides' estimated preferences. Salaries and values in yen are in million yen a month.

    `surplus` is the fitted joint surplus and `data` the panel. Standard errors of step two are
    clustered by hospital and include the error of step one.
    """

    surplus: SurplusFit
    data: ResidencyData
    _route: Route
    _first: FirstStep
    _second: SecondStep | None
    _notes: tuple[str, ...]

    @property
    def years(self) -> tuple[Hashable, ...]:
        return self.surplus.years

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, and every warning given."""
        salary = ["There are no salaries, so nothing is valued in yen."]
        return (
            *self._notes,
            *self._first.notes,
            *(salary if self._second is None else self._second.concerns()),
        )

    def market(self, year: Any = None, *, seats: str = "actual", coefficients: Any = None) -> Market:
        """A year's fitted market with the "actual" or "true" seats, at other `coefficients` if given."""
        year = chosen_year(year, self.years)
        true = choice("seats", seats, ["actual", "true"]) == "true"
        capacity = self.data.year(year).true_seats if true else None
        return self.surplus.market(year, seats=capacity, coefficients=coefficients)

    def utilities(self, year: Any = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Step one's U and V, schools by hospitals; NaN where there are no students or no seats."""
        year = chosen_year(year, self.years)
        period = self.surplus._periods[year]
        present = np.outer(period.sample.applicants > 0, period.sample.seats > 0)
        both = np.where(present, self._first.utilities[self.years.index(year)], np.nan)
        return pair_table(period.frame, both[0]), pair_table(period.frame, both[1])

    @property
    def ols(self) -> pd.DataFrame:
        """The salary equations by least squares, which unobserved perks bias; laid out as `iv`."""
        return self._marked(self._table(self._salary.ols))

    @property
    def iv(self) -> pd.DataFrame:
        """The salary equations by two-stage least squares. Rows are (side, coefficient)."""
        return self._marked(self._table(self._salary.iv))

    @property
    def covariance(self) -> pd.DataFrame:
        """The joint covariance of the surplus coefficients (side "surplus") and the IV coefficients."""
        labels = self._estimates().index
        values = self.surplus.covariance.to_numpy() if self._second is None else self._second.iv.covariance
        return pd.DataFrame(values, labels, labels, copy=True)

    @property
    def rows(self) -> pd.Series:
        """How many hospital-years step two used, and why it dropped the others."""
        return marked(self._salary.design.row_counts(), self.data.synthetic)

    @property
    def strength(self) -> pd.DataFrame:
        """By side: first-stage F statistics, and the 95% Anderson-Rubin set as a tuple of intervals."""
        rows = [
            (form.effective_f(), form.robust_f(), form.weak, form.confidence_set())
            for form in self._salary.reduced_forms
        ]
        columns = ["effective_f", "robust_f", "weak", "anderson_rubin"]
        return self._marked(pd.DataFrame(rows, pd.Index(SIDES, name="side"), columns))

    @property
    def in_yen(self) -> pd.DataFrame:
        """What a unit of each covariate is worth to each side, from the IV estimates."""
        return self._marked(self._ratios().drop(index=SALARY, level="coefficient"))

    @property
    def yen_per_util(self) -> pd.DataFrame | None:
        """By side: the value of one unit of utility, 1 / |γ|. None if the data have no salaries.

        The interval inverts that of γ, or the Anderson-Rubin set when the instruments are weak, so
        `high` is infinite if γ could be zero.
        """
        if self._second is None:
            return None
        table = self._ratios().xs(SALARY, level="coefficient").drop(columns="p_value")
        usual = self._table(self._second.iv).xs(SALARY, level="coefficient")[["low", "high"]]
        for (side, row), sign in zip(self.strength.iterrows(), SIGNS):
            pieces = row["anderson_rubin"] if row["weak"] else usual.loc[side]
            table.loc[side, ["low", "high"]] = reciprocal_range(sign * np.reshape(pieces, (-1, 2)))
        return self._marked(table)

    @property
    def equal_salary_test(self) -> pd.Series:
        """The test that money is worth the same to both sides: |γ_U| − |γ_V|, with its p-value."""
        labels = [(side, SALARY) for side in SIDES]
        salary = self._estimates()[labels].to_numpy()
        contrast = np.sign(salary) * [1, -1]
        error = np.sqrt(contrast @ self.covariance.loc[labels, labels].to_numpy() @ contrast)
        table = estimate_table(pd.Series([contrast @ salary], ["|γ_U| − |γ_V|"]), np.array([error]))
        return marked(table.iloc[0], self.data.synthetic)

    def relative_effects(self, side: str) -> pd.DataFrame:
        """Each covariate's effect as a share of a school's ("applicants") or a hospital's average utility.

        The effect is of a 10% rise for a logarithm and of one unit otherwise. Utility is averaged over
        partners and years, net of the equation's constant and year dummies, and taken in absolute value.
        """
        at = SIDES.index(choice("side", side, SIDES))
        coefficients = self.iv.loc[side, "estimate"]
        levels = {
            year: coefficients["constant"] + coefficients.get(f"year_{year}", 0.0) for year in self.years
        }
        tables = [self.utilities(year)[at] - level for year, level in levels.items()]
        average = pd.concat([table.mean(axis=1 - at) for table in tables]).groupby(level=0, sort=False).mean()
        effects = coefficients[coefficients.index.isin(self._route.variables)].drop("constant")
        effects = effects * np.where(effects.index.str.startswith("log_"), np.log(1.1), 1.0)
        average = average.dropna().abs().rename_axis(["school", "hospital"][at])
        return self._marked(pd.DataFrame(np.outer(1 / average, effects), average.index, effects.index))

    def draw(self, count: int, *, seed: int = 0) -> pd.DataFrame:
        """`count` rows from the estimates' joint normal law, with the columns of `covariance`.

        `market(year, coefficients=row["surplus"])` carries a row into a policy calculation.
        """
        estimates = self._estimates()
        size = np.sqrt(np.diag(self.covariance))
        values, vectors = np.linalg.eigh(self.covariance.to_numpy() / size / size[:, None])
        # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T * size
        normal = np.random.default_rng(as_count("seed", seed, 0)).normal(
            size=(as_count("count", count, 1), len(size))
        )
        return pd.DataFrame(estimates.to_numpy() + normal @ root, columns=estimates.index)

    @single_thread()
    def with_instruments(self, instruments: Any) -> PreferenceFit:
        """The same first step, with step two redone on other instruments."""
        old = self._salary
        return replace(
            self, _second=second_step(self.surplus, self._first, old.salaries, instruments, old.design.sides)
        )

    @property
    def _salary(self) -> SecondStep:
        if self._second is None:
            raise InputError(
                "The data have no salaries, so there is no step two. Add a salary column to hospitals."
            )
        return self._second

    def _estimates(self) -> pd.Series:
        surplus = pd.concat({"surplus": self.surplus.coefficients}, names=["side"])
        return (
            surplus
            if self._second is None
            else pd.concat([surplus, self._table(self._second.iv)["estimate"]])
        )

    def _table(self, fit: SalaryFit) -> pd.DataFrame:
        errors = np.sqrt(np.diag(fit.covariance)[-len(fit.coefficients) :])
        return estimate_table(pd.Series(fit.coefficients, self._salary.design.labels()), errors)

    def _ratios(self) -> pd.DataFrame:
        design, fit = self._salary.design, self._salary.iv
        ratios, slopes = in_yen(design, fit.coefficients)
        covariance = fit.covariance[-len(ratios) :, -len(ratios) :]
        errors = np.sqrt(np.einsum("jk,kl,jl->j", slopes, covariance, slopes))
        return estimate_table(pd.Series(ratios, design.labels()), errors)

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return marked(table, self.data.synthetic)

    def _summary(self) -> Summary:
        title = titled(f"Preferences, with utilities from {self._route.describe()}", self.data.synthetic)
        if self._second is None:
            return Summary(title, [self.surplus.table.round({"p_value": 4})], self.notes, max_rows=40)
        ols, iv, yen = self._table(self._second.ols), self._table(self._second.iv), self._ratios()
        parts = {"OLS": ols, "IV": iv, "million yen": yen.drop(index=SALARY, level="coefficient")}
        table = pd.concat({name: part[["estimate", "std_error"]] for name, part in parts.items()}, axis=1)
        strength = ", ".join(f"{side} {value:.1f}" for side, value in self.strength["effective_f"].items())
        notes = [
            "; ".join(f"{reason} {count:,}" for reason, count in self.rows.items() if count).join(
                ["Rows: ", "."]
            ),
            f"Effective first-stage F: {strength}.",
            f"Test of |γ_U| = |γ_V|: p = {self.equal_salary_test['p_value']:.2f}.",
            "Standard errors are clustered by hospital and include the first step's error.",
        ]
        return Summary(title, [table.round(3)], [*notes, *self.notes], max_rows=60)


def require_preference_fit(fit: Any) -> None:
    require_type("fit", fit, PreferenceFit, "come from estimate_preferences(data)")


# ---- Did matches in capped places lose value as the caps tightened?


@dataclass(frozen=True, repr=False, eq=False)
class ImplicitTaxTest(Summarised):
    """`table`: the places' effects and their changes by year, in the surplus and on each side.

    `tests`: by side, the Wald test that nothing changed. `fit`: the estimates behind them.
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    fit: PreferenceFit

    def _summary(self) -> Summary:
        title = titled("Test for an implicit tax", self.fit.data.synthetic)
        note = "A growing tax would show as negative changes from the first year, and a small joint p-value."
        return Summary(
            title, [self.table.round(3), self.tests.round(3)], [note, *self.fit.notes], max_rows=60
        )


def implicit_tax_test(
    data: ResidencyData, *, places: Sequence[str] = ("urban_hospital", "tokyo_hospital"), **options: Any
) -> ImplicitTaxTest:
    """Let the effect of each of `places` differ by year, and test that it does not.

    A constant tax cannot be told from a taste for the place; one that grows can. `options` go to
    `estimate_preferences`.
    """
    require_residency_data(data)
    places = [places] if isinstance(places, str) else list(places)
    if len(data.study_years) < 2 or not places:
        raise InputError(
            f"The test compares places over years, so it needs a place and two study years. It has "
            f"{len(places)} places and the years {listed(data.study_years)}."
        )
    fit = estimate_preferences(data, by_year=places, **options)
    estimates, covariance = fit._estimates(), fit.covariance
    changes = [dated_name(place, year) for place in places for year in fit.years[1:]]
    tests = {}
    for side in estimates.index.unique("side"):
        if not (labels := [(side, name) for name in changes if (side, name) in estimates.index]):
            continue  # Salaries are known for one year only.
        gap = estimates[labels].to_numpy()
        statistic = gap @ np.linalg.solve(covariance.loc[labels, labels], gap)
        tests[side] = statistic, len(gap), chdtrc(len(gap), statistic)
    table = estimate_table(estimates, root_diagonal(covariance))
    table = table[table.index.isin([*places, *changes], level="coefficient")]
    joint = pd.DataFrame.from_dict(tests, "index", columns=["chi_squared", "degrees_of_freedom", "p_value"])
    return ImplicitTaxTest(
        marked(table, data.synthetic), marked(joint.rename_axis("side"), data.synthetic), fit
    )
