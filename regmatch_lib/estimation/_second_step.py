"""Run step two on a panel's salaries, and warn of what would make its numbers misleading."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.estimation._first_step import SIDES, FirstStep, over_matches
from regmatch_lib.estimation._instruments import read_instruments
from regmatch_lib.estimation._salary import SALARY, Design, SalaryFit, fit_salaries, reduced_form
from regmatch_lib.estimation._surplus_fit import SurplusFit
from regmatch_lib.estimation._weak import WEAK_BELOW, ReducedForm, in_words
from regmatch_lib.model._errors import RegmatchWarning
from regmatch_lib.model._inputs import Array

# A salary is a gain to applicants and a cost to programs.
SIGNS = np.array([1.0, -1.0])


@dataclass(frozen=True)
class SecondStep:
    salaries: pd.Series
    design: Design
    ols: SalaryFit
    iv: SalaryFit
    reduced_forms: list[ReducedForm]

    @property
    def salary_places(self) -> Array:
        return np.flatnonzero(self.design.labels().get_level_values("coefficient") == SALARY)

    def concerns(self) -> list[str]:
        found = []
        for side, form, sign, at in zip(SIDES, self.reduced_forms, SIGNS, self.salary_places):
            if form.weak:
                found.append(
                    f"The instruments are weak in the {side}' equation (effective F = "
                    f"{form.effective_f():.1f}, below {WEAK_BELOW:g}), so its standard errors mislead. Use "
                    f"the Anderson-Rubin set for the salary coefficient: {in_words(form.confidence_set())}."
                )
            if sign * self.iv.coefficients[at] <= 0:
                found.append(
                    f"The {side}' salary coefficient ({self.iv.coefficients[at]:.3g}) has the wrong sign, so "
                    "their utility has no value in yen."
                )
        return found


def second_step(
    surplus: SurplusFit,
    step: FirstStep,
    salaries: pd.Series,
    instruments: Any,
    sides: tuple[Sequence[Hashable], Sequence[Hashable]],
) -> SecondStep:
    samples = surplus._samples
    table = read_instruments(instruments, salaries.index)
    design = Design(
        salaries.to_numpy(float),
        table.to_numpy(),
        over_matches(samples, [sample.covariates for sample in samples]).T,
        np.concatenate([sample.matched for sample in samples]),
        list(table.columns),
        surplus.coefficients.index,
        sides,
    )
    ols, iv = (fit_salaries(design, step, method) for method in ("ols", "iv"))
    result = SecondStep(salaries, design, ols, iv, [reduced_form(design, step, side) for side in range(2)])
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
