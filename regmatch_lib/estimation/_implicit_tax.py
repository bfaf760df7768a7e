"""Did matches in capped places lose value as the caps tightened?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from regmatch_lib.estimation._preference_fit import PreferenceFit
from regmatch_lib.estimation._preferences import dated_name, estimate_preferences
from regmatch_lib.estimation._residency import ResidencyData, marked, require_residency_data
from regmatch_lib.estimation._uncertainty import estimate_table, root_diagonal
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import listed
from regmatch_lib.model._summary import Summarised, Summary, titled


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
