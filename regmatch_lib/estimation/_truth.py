"""The true parameters of a synthetic residency panel, laid out as their estimates are."""

from dataclasses import dataclass

import pandas as pd

from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._summary import Summarised, Summary, titled


@dataclass(frozen=True, repr=False, eq=False)
class ResidencyTruth(Summarised):
    """What generated a synthetic panel.

    Base utilities are U_base = X'`applicant_coefficients` and V_base = X'`program_coefficients`, and the
    surplus is their sum. A hospital's transfer to its residents is ι = `salary_intercept` +
    `salary_coefficient` × salary + ψ, so a million yen a month is worth `salary_coefficient` to an
    applicant, and minus that to a program. `outcomes` holds each year's equilibrium under the actual
    seats, with its `market`, `U` and `V`; `transfers` holds each year's ι by hospital.
    """

    applicant_coefficients: pd.Series
    program_coefficients: pd.Series
    salary_coefficient: float
    salary_intercept: float
    outcomes: dict[int, Outcome]
    transfers: dict[int, pd.Series]

    @property
    def surplus_coefficients(self) -> pd.Series:
        """The coefficients of Φ."""
        sides = pd.concat([self.applicant_coefficients, self.program_coefficients])
        return sides.groupby(level=0, sort=False).sum().rename("surplus")

    @property
    def coefficients(self) -> pd.Series:
        """By (side, coefficient), as in `PreferenceFit.covariance`. Each side's constant includes ±γ_0."""
        transfer = pd.Series({"salary": self.salary_coefficient, "constant": self.salary_intercept})
        sides = {
            "surplus": self.surplus_coefficients,
            "applicants": self.applicant_coefficients.add(transfer, fill_value=0),
            "programs": self.program_coefficients.sub(transfer, fill_value=0),
        }
        return pd.concat(sides, names=["side", "coefficient"]).rename(titled("truth", True))

    @property
    def in_yen(self) -> pd.Series:
        """The true values of `PreferenceFit.in_yen`, in million yen a month."""
        sides = self.coefficients.drop("surplus", level="side").drop("salary", level="coefficient")
        return sides / self.salary_coefficient

    @property
    def markets(self) -> dict[int, Market]:
        """Each year's market, with the actual seats."""
        return {year: outcome.market for year, outcome in self.outcomes.items()}

    def _summary(self) -> Summary:
        sides = {"applicants": self.applicant_coefficients, "programs": self.program_coefficients}
        table = pd.concat(sides | {"surplus": self.surplus_coefficients}, axis=1, sort=False)
        table.loc["salary (million yen a month)"] = [self.salary_coefficient, -self.salary_coefficient, 0.0]
        return Summary(titled("True coefficients", True), [table], ["They are no estimates of the JRMP."])
