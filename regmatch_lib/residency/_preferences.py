"""From a residency panel to both sides' preferences in yen."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Numbers,
    Seed,
    as_count,
    choice,
    chosen_year,
    generator,
    listed,
    require_type,
    whole_seed,
)
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import Note, Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.estimation import (
    MECHANISMS,
    SALARY,
    SIDES,
    SIGNS,
    FirstStep,
    Route,
    SurplusFit,
    announced,
    check_route,
    estimate_table,
    findings_of,
    fit_first_step,
    fit_periods,
    read_periods,
    under_da,
)
from regmatch_lib.model import Market, pair_table
from regmatch_lib.residency._data import ResidencyData, require_residency_data
from regmatch_lib.residency._salaries import (
    ReducedForm,
    SalaryFit,
    SecondStep,
    in_yen,
    neighbour_instruments,
    reciprocal_range,
    second_step,
)
from regmatch_lib.residency._specification import specify

if TYPE_CHECKING:
    from matplotlib.axes import Axes


YEN_A_MONTH = "million yen a month"
# The correction for DA mends the surplus, but not each hospital's posterior, on which step two rests. With
# much quality the salary coefficient is then too small, however strong the instruments.
_MOST_QUALITY_UNDER_DA = 0.5
YEN_IN_DOUBT = (
    "Values in yen cannot be trusted, because salaries do not pin down what utility is worth. Read the "
    "results in units of utility, which do not rest on salaries."
)


@single_thread()
def estimate_preferences(
    data: ResidencyData,
    *,
    first_step: str = "surplus",
    degree: int = 3,
    instruments: pd.DataFrame | pd.Series | None = None,
    applicant_covariates: Sequence[str] | None = None,
    program_covariates: Sequence[str] | None = None,
    by_year: Sequence[str] = (),
    covariates: Mapping[str, Any] | None = None,
    unseen_quality: bool | None = None,
    mechanism: str = "equilibrium",
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> PreferenceFit:
    """Estimate what doctors and hospitals value in each other, and what that is worth in yen.

    Step one fits the joint surplus to the matches of the study years, and finds each side's utility, U and
    V. Step two regresses those on salaries. Data with no salaries give the surplus and the utilities only.
    If hospitals' matches stray further from the fit than chance allows, both steps allow for a lasting
    quality that no covariate shows, and `.notes` says so.

    Parameters
    ----------
    data : ResidencyData
        The panel of schools, hospitals and matches.
    first_step : {"surplus", "polynomial"}, default "surplus"
        "surplus" reads U and V off the fitted equilibrium. "polynomial" is the Poisson regression of Ikegami
        et al., which misses a hospital's equilibrium term unless the covariates predict it.
    degree : {1, 2, 3}, default 3
        The polynomial has every product of up to this many covariates.
    instruments : DataFrame, optional
        Instruments for the salary, by year and hospital; by default `neighbour_instruments(data)`.
    applicant_covariates, program_covariates : list of str, optional
        The names in each side's utility, from `data.year(...).covariates` (which has your tables' other
        numeric columns) or `covariates`. By default the built-in ones. A constant and year dummies are added.
    by_year : list of str, optional
        Covariates whose effect on both sides may differ by year, such as "urban_hospital".
    covariates : dict, optional
        Your own, as {name: values}: a Series by school or by hospital, a table of schools × hospitals, or
        {year: any of those}. By default a hospital's enters the applicants' utility, a school's the
        programs', and a pair's both.
    unseen_quality : bool, optional
        True always allows for unseen quality by hospital and by region, and False never does. By default the
        test of the fit decides.
    mechanism : {"equilibrium", "da"}, default "equilibrium"
        What made the matches, which the data cannot tell. "da" is deferred acceptance among people, and
        corrects the estimates by simulating it.
    seed : int, numpy Generator or None, default 0
        For "da". The same whole number gives the same estimates, whatever `workers` is.
    workers : int, optional
        For "da", how many processes to use; more than two do not help. By default one.
    progress : bool, default True
        For "da", show a progress bar once the work has taken a second.

    Returns
    -------
    PreferenceFit
        See `.in_yen`, `.strength` (of the instruments) and `.market(year)`.

    Raises
    ------
    InputError
        If covariates or instruments are collinear, or too few hospitals have a salary.

    Warns
    -----
    RegmatchWarning
        If the surplus does not fit; if the instruments are weak, disagree or rest on a few hospitals; if a
        salary coefficient has the wrong sign; or if money seems worth more to one side than to the other.

    See Also
    --------
    bootstrap_preferences : Standard errors from resampled hospitals.
    compare_years : Caps against subsidies in the estimated market.
    fit_surplus : The surplus alone, with any covariates.

    Examples
    --------
    Without sampling noise, the estimates are the true ±6.9 units of utility per million yen a month.

    >>> data = rm.datasets.synthetic_jrmp("class", sampling=False)
    >>> fit = rm.estimate_preferences(data)
    >>> fit.iv["estimate"].xs("salary", level="coefficient").round(1).to_dict()
    {'applicants': 6.9, 'programs': -6.9}
    """
    require_residency_data(data)
    check_route(first_step, degree)
    years = [data.year(year) for year in data.study_years]
    if choice("mechanism", mechanism, MECHANISMS) == "da" and first_step == "polynomial":
        raise InputError(
            "The polynomial first step has no correction for mechanism='da'. Leave first_step out."
        )
    model = specify(data, years, covariates, applicant_covariates, program_covariates, by_year)
    # A year without salaries is absent from step two, and so are its dummies.
    paid = [year for year in years if year.salaries[year.matches.any()].notna().any()]
    chosen = neighbour_instruments(data) if paid and instruments is None else instruments
    tables = model.tables(years)
    parts = (
        {y.year: getattr(y, part) for y in years} for part in ("matches", "applicants", "seats", "regions")
    )
    matches, applicants, seats, regions = parts
    caveats = provenance_of(*(covariates or {}).values())
    periods = read_periods(matches, applicants, seats, tables, regions, None, caveats.synthetic)
    history = model.history(data, years)
    surplus = fit_periods(
        periods,
        list(tables),
        clustered=True,
        unseen_quality=unseen_quality,
        history=history,
        mixed=False if mechanism == "da" else None,
    )
    if mechanism == "da":
        surplus = under_da(surplus, whole_seed(seed), workers, progress)
    route = Route(first_step, degree, model.variables)
    step = fit_first_step(announced(surplus), route)
    salaries = pd.concat({year.year: year.salaries for year in years}, names=["year", "hospital"])
    second = second_step(surplus, step, salaries, chosen, model.equations(paid)) if paid else None
    notes = []
    if model.left_out:
        notes.append(Note(f"Left out, because they never vary: {listed(model.left_out)}.", serious=False))
    if earlier := [year for year in data.years if year not in data.study_years]:
        why = f"for want of the previous year's matches: {listed(earlier)}."
        notes.append(
            Note(f"Not fitted, {why}", serious=False, words=f"Years left out of the estimates, {why}")
        )
    remarks = Provenance(notes=(*findings_of(surplus), *notes, *step.notes)) | caveats
    return PreferenceFit(surplus, data, mechanism, route, step, second, remarks)


@dataclass(frozen=True, repr=False, eq=False)
class PreferenceFit(Result):
    """Both sides' estimated preferences. `estimate_preferences` makes these.

    Salaries and values in yen are in million yen a month, and γ is a side's coefficient on the salary.
    Standard errors of step two are clustered by hospital and include the error of step one. Without
    salaries, `yen_per_util` is None, and the other tables of step two raise an InputError.

    Attributes
    ----------
    surplus : SurplusFit
        The fitted joint surplus.
    data : ResidencyData
        The panel that was fitted.
    mechanism : str
        What made the matches: "equilibrium" or "da".
    unseen_quality : bool
        Whether both steps allow for it. See `surplus.quality` and `surplus.fit_test`.
    years : tuple
        The years that were fitted.
    iv, ols : DataFrame
        The salary equations by two-stage and by ordinary least squares. Rows are (side, coefficient).
    in_yen : DataFrame
        What a unit of each covariate is worth to each side.
    yen_per_util : DataFrame or None
        What one unit of utility is worth to each side, `1 / |γ|`.
    strength : DataFrame
        By side: first-stage F statistics, whether the instruments are weak, the Anderson-Rubin set, and the
        effective number of hospitals that these rest on.
    equal_salary_test : Series
        The test that money is worth the same to both sides.
    covariance : DataFrame
        The joint covariance of the surplus coefficients and the IV coefficients.
    rows : Series
        How many hospital-years step two used, and why it dropped the others.
    synthetic : bool
        Whether the data are made up.
    notes : tuple of str
        What was left out, every warning given, and caveats about the data.
    """

    surplus: SurplusFit
    data: ResidencyData
    mechanism: str
    _route: Route
    _first: FirstStep
    _second: SecondStep | None
    _remarks: Provenance  # on step one, which other instruments leave as it is
    _summed_up: bool = False  # whether a result made from this sums up the doubt about yen in one note

    @property
    def years(self) -> tuple[Hashable, ...]:
        """The years that were fitted: the data's study years."""
        return self.surplus.years

    @property
    def unseen_quality(self) -> bool:
        """Whether the estimates allow for hospitals' unseen quality."""
        return self.surplus.unseen_quality

    def market(
        self,
        year: int | None = None,
        *,
        seats: str = "actual",
        coefficients: Numbers | None = None,
        quality_seed: Seed = None,
    ) -> Market:
        """Build one year's fitted market, in which to try taxes and quotas.

        Parameters
        ----------
        year : int, optional
            One of `years`. It may be left out if there is only one.
        seats : {"actual", "true"}, default "actual"
            The seats that hospitals offered, or those that they would offer without caps.
        coefficients : dict or Series, optional
            Surplus coefficients to use in place of the estimates, such as a row of `draw(...)["surplus"]`.
        quality_seed : int or numpy Generator, optional
            Draw any unseen quality from its posterior given the coefficients, in place of its estimate. Use
            it whenever `coefficients` is a draw.

        Returns
        -------
        Market
            Schools by hospitals, with prefectures as regions. It keeps the caveats about the data.

        Examples
        --------
        >>> data = rm.datasets.synthetic_jrmp("class", sampling=False)
        >>> fit = rm.estimate_preferences(data)
        >>> fit.market(2019, seats="true").surplus.shape
        (78, 256)
        """
        year = self._year(year)
        true = choice("seats", seats, ["actual", "true"]) == "true"
        capacity = self.data.year(year).true_seats if true else None
        return self.surplus.market(year, seats=capacity, coefficients=coefficients, quality_seed=quality_seed)

    def utilities(self, year: int | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give each side's utility from every possible match, as estimated in step one.

        Parameters
        ----------
        year : int, optional
            One of `years`. It may be left out if there is only one.

        Returns
        -------
        U, V : DataFrame
            Applicants' and programs' utility, schools by hospitals; NaN where there are no students or
            no seats.

        Examples
        --------
        >>> data = rm.datasets.synthetic_jrmp("class", sampling=False)
        >>> fit = rm.estimate_preferences(data)
        >>> U, V = fit.utilities(2019)
        >>> np.allclose(U + V, fit.market(2019).surplus)
        True
        """
        year = self._year(year)
        market = self.surplus.market(year)
        present = np.outer(market.applicants > 0, market.seats > 0)
        both = np.where(present, self._first.utilities[self.years.index(year)], np.nan)
        return pair_table(market, both[0]), pair_table(market, both[1])

    @property
    @shown
    def ols(self) -> pd.DataFrame:
        """The salary equations by least squares, which unobserved perks bias; laid out as `iv`."""
        return self._table(self._salary.ols)

    @property
    @shown
    def iv(self) -> pd.DataFrame:
        """The salary equations by two-stage least squares. Rows are (side, coefficient)."""
        return self._table(self._salary.iv)

    @property
    @carried
    def covariance(self) -> pd.DataFrame:
        """The joint covariance of the surplus coefficients (side "surplus") and the IV coefficients."""
        labels = self._estimates().index
        values = self.surplus.covariance.to_numpy() if self._second is None else self._second.iv.covariance
        return pd.DataFrame(values, labels, labels, copy=True)

    @property
    def rows(self) -> pd.Series:
        """How many hospital-years step two used, and why it dropped the others."""
        return self._provenance.headed(self._salary.design.row_counts())

    @property
    @shown
    def strength(self) -> pd.DataFrame:
        """By side: first-stage F statistics, and the 95% Anderson-Rubin set as a tuple of intervals.

        Both mislead if `effective_clusters`, the number of hospitals that they rest on, is below 20.
        """
        rows = [
            (form.effective_f(), form.robust_f(), form.weak, form.confidence_set(), form.clusters)
            for form in self._salary.reduced_forms
        ]
        columns = ["effective_f", "robust_f", "weak", "anderson_rubin", "effective_clusters"]
        return pd.DataFrame(rows, pd.Index(SIDES, name="side"), columns)

    @property
    @shown
    def in_yen(self) -> pd.DataFrame:
        """What a unit of each covariate is worth to each side, from the IV estimates."""
        return self._ratios().drop(index=SALARY, level="coefficient")

    @property
    @shown
    def yen_per_util(self) -> pd.DataFrame | None:
        """By side: the value of one unit of utility, `1 / |γ|`. None if the data have no salaries.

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
        return table

    @property
    def equal_salary_test(self) -> pd.Series:
        """The test that money is worth the same to both sides: `|γ_U| − |γ_V|`, with its p-value."""
        return self._provenance.headed(self._salary.equal_salary_test)

    @shown
    def relative_effects(self, side: str) -> pd.DataFrame:
        """Give each covariate's effect as a share of a school's or a hospital's average utility.

        The effect is of a 10% rise for a logarithm and of one unit otherwise. Utility is averaged over
        partners and years, net of the equation's constant and year dummies, and taken in absolute value.

        Parameters
        ----------
        side : {"applicants", "programs"}
            Whose utility: each school's students', or each hospital's.

        Returns
        -------
        DataFrame
            Schools or hospitals by covariates. Shares explode where utility is near zero, so read medians.

        See Also
        --------
        regmatch_lib.display.plot_relative_effects : A histogram of one column.

        Examples
        --------
        >>> data = rm.datasets.synthetic_jrmp("class", sampling=False)
        >>> fit = rm.estimate_preferences(data)
        >>> fit.relative_effects("applicants")[["log_distance"]].median().round(2).to_dict()
        {'log_distance': -0.05}
        """
        at = SIDES.index(choice("side", side, SIDES))
        coefficients = self.iv.loc[side, "estimate"]
        levels = {
            year: coefficients["constant"] + coefficients.get(f"year_{year}", 0.0)
            for year in self.data.study_years
        }
        tables = [self.utilities(year)[at] - level for year, level in levels.items()]
        average = pd.concat([table.mean(axis=1 - at) for table in tables]).groupby(level=0, sort=False).mean()
        effects = coefficients[coefficients.index.isin(self._route.variables)].drop("constant")
        effects = effects * np.where(effects.index.str.startswith("log_"), np.log(1.1), 1.0)
        average = average.dropna().abs().rename_axis(["school", "hospital"][at])
        return pd.DataFrame(np.outer(1 / average, effects), average.index, effects.index)

    @carried
    def draw(self, count: int, *, seed: Seed = 0) -> pd.DataFrame:
        """Draw coefficients from the estimates' joint normal law, to carry their error into a policy.

        Parameters
        ----------
        count : int
            How many draws.
        seed : int, numpy Generator or None, default 0
            The same whole number gives the same draws. None gives new ones each time.

        Returns
        -------
        DataFrame
            A row for each draw, with the columns of `covariance`. `market(year, coefficients=row["surplus"])`
            gives a row's market.

        Examples
        --------
        >>> data = rm.datasets.synthetic_jrmp("class", sampling=False)
        >>> fit = rm.estimate_preferences(data)
        >>> draws = fit.draw(5)
        >>> len(draws), draws.columns.unique("side").tolist()
        (5, ['surplus', 'applicants', 'programs'])
        """
        estimates = self._estimates()
        size = np.sqrt(np.diag(self.covariance))
        values, vectors = np.linalg.eigh(self.covariance.to_numpy() / size / size[:, None])
        # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T * size
        normal = generator(seed).normal(size=(as_count("count", count, 1), len(size)))
        return pd.DataFrame(estimates.to_numpy() + normal @ root, columns=estimates.index)

    @single_thread()
    def with_instruments(self, instruments: pd.DataFrame | pd.Series) -> PreferenceFit:
        """Redo step two with other instruments for the salary, keeping step one.

        Parameters
        ----------
        instruments : DataFrame or Series
            A column for each instrument, with "hospital" (and "year", if they change) as columns or
            index levels.

        Returns
        -------
        PreferenceFit
            A new fit; this one is unchanged.

        Raises
        ------
        InputError
            If the data have no salaries, or an instrument is always zero, collinear or the salary itself.

        Examples
        --------
        >>> data = rm.datasets.synthetic_jrmp("class", sampling=False)
        >>> fit = rm.estimate_preferences(data)
        >>> wider = fit.with_instruments(rm.neighbour_instruments(data, radius=40))
        >>> wider.yen_per_util["estimate"].round(3).to_dict()
        {'applicants': 0.145, 'programs': 0.145}
        """
        old = self._salary
        return replace(
            self, _second=second_step(self.surplus, self._first, old.salaries, instruments, old.design.sides)
        )

    @plot_method
    def plot(self, *, truth: Numbers | None = None, ax: Axes | None = None) -> Axes:
        """Plot what each covariate is worth to each side in yen, with 95% intervals.

        Constants and year dummies are left out. If nothing has a value in yen, as without salaries, or if
        the fit leads with utility because yen cannot be trusted, this plots the joint surplus.

        Parameters
        ----------
        truth : Series or dict, optional
            True values to mark, by (side, coefficient), such as `data.truth.in_yen`.
        """
        if self._second is None or self._utility_first or self.in_yen["estimate"].isna().all():
            return self.surplus.plot(truth=truth, ax=ax)
        title = "Values in yen" + ", weak instruments" * bool(self.strength["weak"].any())
        return plotted(
            "plot_estimates", slopes_of(self.in_yen), truth=truth, title=title, unit=YEN_A_MONTH, ax=ax
        )

    @cached_property
    def _provenance(self) -> Provenance:
        if self._second is None:
            unpaid = Note("There are no salaries, so nothing is valued in yen.", serious=False)
            return self._remarks.noted(unpaid) | self.data._provenance
        doubt = Provenance(notes=(Note(YEN_IN_DOUBT, serious=not self._summed_up),) * self._utility_first)
        own = doubt | self._remarks.noted(*self._second.concerns(summed_up=self._summed_up))
        return own | self.data._provenance | self._second.provenance

    @property
    def _utility_first(self) -> bool:
        """Whether salaries contradict the model, or are too poor a guide beside estimated quality or DA."""
        if self._second is None:
            return False
        if self._second.unequal:
            return True
        by_da, spread = self.mechanism == "da", self.surplus.quality_spread
        if by_da and spread is not None and not spread["programs"] <= _MOST_QUALITY_UNDER_DA:
            return True
        return (self.unseen_quality or by_da) and bool(self._second.concerns())

    @property
    def _salary(self) -> SecondStep:
        if self._second is None:
            raise InputError(
                "The data have no salaries, so there is no step two. Add a salary column to hospitals."
            )
        return self._second

    def _year(self, year: int | None) -> int:
        return self.data._known_year(chosen_year(year, self.years))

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

    def _summary(self) -> Summary:
        title = f"Preferences, with utilities from {self._route.describe()}"
        if self._second is None:
            return Summary(title, [self.surplus.table], max_rows=40)
        ols, iv, yen = self._table(self._second.ols), self._table(self._second.iv), self._ratios()
        parts, yen = {"OLS": ols, "IV": iv}, yen.drop(index=SALARY, level="coefficient")
        # Outside Japan, "million yen" stands for the unit of the user's salaries.
        in_japan = "prefecture" in self.data.hospitals
        parts |= {"thousand yen a month": (1000 * yen).round()} if in_japan else {"million yen": yen}
        table = pd.concat({name: part[["estimate", "std_error"]] for name, part in parts.items()}, axis=1)
        rows = "; ".join(f"{reason} {count:,}" for reason, count in self.rows.items() if count)
        strength = ", ".join(f"{side} {value:.1f}" for side, value in self.strength["effective_f"].items())
        notes = [
            "OLS and IV are in units of utility; for salary, per million yen a month.",
            f"Rows: {rows}.",
            f"Effective first-stage F: {strength}.",
            f"Test that a yen is worth as much to either side: p = {self.equal_salary_test['p_value']:.2f}.",
            "Standard errors are clustered by hospital and include the first step's error.",
        ]
        first = [self.surplus.table] * self._utility_first
        return Summary(title, [*first, table.round(3)], notes, max_rows=60)


def require_preference_fit(fit: Any) -> None:
    require_type("fit", fit, PreferenceFit, "come from estimate_preferences(data)")


def reduced_forms_of(fit: PreferenceFit) -> list[ReducedForm]:
    """By side, what the Anderson-Rubin test needs."""
    return fit._salary.reduced_forms


def slopes_of(table: pd.DataFrame) -> pd.DataFrame:
    """A table by (side, coefficient) without its constants and year dummies, which would dwarf the rest."""
    return table[~table.index.get_level_values("coefficient").str.fullmatch(r"constant|year_-?\d+")]
