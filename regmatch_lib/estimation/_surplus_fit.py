"""The result of `fit_surplus`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from regmatch_lib.estimation._criteria import Form, Sample
from regmatch_lib.estimation._periods import Period, chosen_year
from regmatch_lib.estimation._residency import marked
from regmatch_lib.estimation._uncertainty import estimate_table, root_diagonal
from regmatch_lib.model._inputs import Array, as_vector
from regmatch_lib.model._market import Market
from regmatch_lib.model._summary import Summarised, Summary, number, titled

METHODS = {"moments": "moment matching", "likelihood": "maximum likelihood", "distance": "minimum distance"}


@dataclass(frozen=True, repr=False, eq=False)
class SurplusFit(Summarised):
    """An estimated joint surplus.

    coefficients, std_errors: Series by name. covariance: DataFrame.
    statistics: Series of counts and measures of fit.
    residual: how far the estimate was from solving its own equations, per observation.
    notes: what was left out, and anything else a reader should know.
    """

    coefficients: pd.Series
    covariance: pd.DataFrame
    statistics: pd.Series
    method: str
    residual: float
    notes: tuple[str, ...]
    _periods: dict[Hashable, Period]
    _form: Form
    _by_program: Array

    @property
    def std_errors(self) -> pd.Series:
        return root_diagonal(self.covariance)

    @property
    def table(self) -> pd.DataFrame:
        """Estimates, standard errors, 95% intervals and p-values."""
        return marked(estimate_table(self.coefficients, self.std_errors), self._synthetic)

    @property
    def years(self) -> tuple[Hashable, ...]:
        """The years of a panel; empty for a single market."""
        return tuple(year for year in self._periods if year is not None)

    def market(self, year: Hashable = None, *, seats: Any = None, coefficients: Any = None) -> Market:
        """The fitted market, with the surplus before any tax. A panel needs the `year`.

        `seats` replaces the observed seats, and `coefficients` (all of them, or some by name) the estimates.
        """
        period = self._periods[chosen_year(year, list(self._periods))]
        if isinstance(coefficients, pd.Series | dict):
            coefficients = {**self.coefficients.to_dict(), **dict(coefficients)}
        given = self.coefficients if coefficients is None else coefficients
        values = as_vector("coefficients", given, self.coefficients.index, "coefficient")
        return period.frame.replace(surplus=self._form.surplus(values, period.sample.covariates), seats=seats)

    @property
    def _samples(self) -> list[Sample]:
        return [period.sample for period in self._periods.values()]

    @property
    def _synthetic(self) -> bool:
        return any(period.frame.synthetic for period in self._periods.values())

    def _summary(self) -> Summary:
        years = f", {len(self.years)} years" if len(self.years) > 1 else ""
        fit = ", ".join(f"{name} {number(value)}" for name, value in self.statistics.items())
        title = titled(f"Joint surplus by {METHODS[self.method]}{years}", self._synthetic)
        return Summary(title, [self.table.round({"p_value": 4})], [f"Fit: {fit}.", *self.notes], max_rows=40)
