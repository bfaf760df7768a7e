"""The result of `estimate_preferences`."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._threads import single_thread
from regmatch_lib.estimation._first_step import SIDES, FirstStep, Route
from regmatch_lib.estimation._periods import choice, chosen_year
from regmatch_lib.estimation._residency import ResidencyData, marked
from regmatch_lib.estimation._salary import SALARY, SalaryFit
from regmatch_lib.estimation._second_step import SIGNS, SecondStep, in_yen, second_step
from regmatch_lib.estimation._surplus_fit import SurplusFit
from regmatch_lib.estimation._uncertainty import estimate_table
from regmatch_lib.estimation._weak import reciprocal_range
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import as_count
from regmatch_lib.model._market import Market
from regmatch_lib.model._summary import Summarised, Summary, titled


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
        return period.frame._table(both[0]), period.frame._table(both[1])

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
    def with_instruments(self, instruments: Any) -> "PreferenceFit":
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
    if not isinstance(fit, PreferenceFit):
        raise InputError(f"fit is a {type(fit).__name__}, but must come from estimate_preferences(data).")
