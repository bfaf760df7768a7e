"""Did matches in capped places lose value as the caps tightened?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Numbers, listed
from regmatch_lib._core.provenance import Provenance
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.estimation import estimate_table, root_diagonal
from regmatch_lib.residency._data import ResidencyData, require_residency_data
from regmatch_lib.residency._preferences import PreferenceFit, estimate_preferences
from regmatch_lib.residency._specification import dated_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_PLACES = ("urban_hospital", "tokyo_hospital")


def implicit_tax_test(
    data: ResidencyData, *, places: Sequence[str] = _PLACES, **options: Any
) -> ImplicitTaxTest:
    """Test whether matches in capped places lost value over the years, as under a growing tax.

    The effect of each of `places` may differ by year, and the test is that it does not. A constant tax
    cannot be told from a taste for the place; one that grows can.

    Parameters
    ----------
    data : ResidencyData
        The panel of schools, hospitals and matches.
    places : list of str, default ("urban_hospital", "tokyo_hospital")
        The covariates that mark the capped places. Of the default two, those that the data have.
    **options
        Passed to `estimate_preferences`, which allows for unseen quality if the data show it.

    Returns
    -------
    ImplicitTaxTest
        See `.tests` for the joint p-values, and `.table` for the changes by year.

    Raises
    ------
    InputError
        If there is no place, or there are fewer than two study years.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class")
    >>> test = rm.implicit_tax_test(data)
    >>> test.tests["degrees_of_freedom"].to_dict()
    {'surplus': 4, 'applicants': 4, 'programs': 4}
    """
    require_residency_data(data)
    if places is _PLACES:
        places = [place for place in places if place in data.applicant_covariates]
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
    return ImplicitTaxTest(fit._provenance.mark(table), fit._provenance.mark(joint.rename_axis("side")), fit)


@dataclass(frozen=True, repr=False, eq=False)
class ImplicitTaxTest(Result):
    """Whether capped places lost value over the years. `implicit_tax_test` makes these.

    Attributes
    ----------
    table : DataFrame
        The places' effects and their changes from the first year, in the surplus and on each side, in units
        of utility.
    tests : DataFrame
        By side, the Wald test that nothing changed: chi_squared, degrees_of_freedom and p_value.
    fit : PreferenceFit
        The estimates behind them.
    synthetic : bool
        Whether the data are made up.
    notes : tuple of str
        Those of `fit`.
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    fit: PreferenceFit

    @plot_method
    def plot(self, *, truth: Numbers | None = None, ax: Axes | None = None) -> Axes:
        """Plot the places' effects and their changes by year, with 95% intervals.

        Parameters
        ----------
        truth : Series or dict, optional
            True values to mark, by (side, coefficient).
        """
        return plotted("plot_estimates", self.table, truth=truth, title="Effects of places", ax=ax)

    @property
    def _provenance(self) -> Provenance:
        return self.fit._provenance

    def _summary(self) -> Summary:
        note = "A growing tax would show as negative changes from the first year, and a small joint p-value."
        return Summary(
            "Test for an implicit tax", [self.table.round(3), self.tests.round(3)], [note], max_rows=60
        )
