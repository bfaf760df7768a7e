"""The comparison on an estimated residency market, year by year, and how it moves matching patterns.

These are Table 18, and Tables 9 and 10, of Ikegami et al.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from regmatch_lib._core.errors import InfeasibleError, InputError
from regmatch_lib._core.inputs import (
    Names,
    Seed,
    as_count,
    choice,
    chosen_year,
    listed,
    quoted,
    require_type,
    whole_seed,
)
from regmatch_lib._core.provenance import Note, Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, counted, plot_method, plotted
from regmatch_lib.comparison import (
    PATTERN_OUTCOMES,
    YEARS,
    YEN,
    PolicyComparison,
    among,
    as_names,
    beside,
    compare_policies,
    displayed,
    estimated_by,
    keyed_by_region,
    legend,
    published_aggregate,
    published_patterns,
    rural_names,
    written,
)
from regmatch_lib.model import Outcome
from regmatch_lib.residency._data import ResidencyData
from regmatch_lib.residency._describe import COVARIATES, fill_rates, pattern_rows, regress_patterns
from regmatch_lib.residency._preferences import PreferenceFit
from regmatch_lib.residency._tables import region_heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_BY_DA = (
    "Matches and welfare are means over {draws} of people matched by DA. The subsidies are those that meet "
    "the floors in aggregate, so under DA a floor may be missed."
)


def compare_years(
    fit: PreferenceFit,
    *,
    years: Names | None = None,
    rural: Names | int | None = None,
    floors: float | str | Mapping[Any, float] | pd.Series | None = None,
    replications: int = 20,
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> YearlyComparison:
    """Compare seat caps with subsidies in each year of an estimated residency market.

    This is `compare_policies` with the data's true seats, in million yen a month if the salaries give a value
    of utility that can be trusted. The urban prefectures are those that the data call urban, less any with a
    floor. For a fit with `mechanism="da"`, the tables are means under deferred acceptance (DA) among drawn
    people.

    Parameters
    ----------
    fit : PreferenceFit
        From `estimate_preferences`.
    years : int or list, optional
        By default, all that the fit covers.
    rural : name, list or int, optional
        The regions with floors (prefectures by code, English or Japanese name), or how many of the least
        filled to take. By default those that `floors` names, or else the least filled third, up to 15. Fill
        rates are the observed ones, pooled over the study years, so every year has the same rural set.
    floors : "total", float, dict or Series, optional
        A multiple of each rural prefecture's matches under the caps, by default 1, or {prefecture: matches}.
        "total" is one floor on the rural prefectures together, at their matches under the caps, which one
        subsidy meets.
    replications : int, default 20
        For DA, how many times to draw each year's people.
    seed : int, numpy Generator or None, default 0
        For DA. The same whole number gives the same draws, whatever `workers` is.
    workers : int, optional
        For DA, how many processes to use; -1 is every core. By default one.
    progress : bool, default True
        For DA, show a progress bar once the work has taken a second.

    Returns
    -------
    YearlyComparison
        `.table` covers all the years, and `[year]` gives one year's `PolicyComparison`.

    Raises
    ------
    InfeasibleError
        If in some year no subsidy meets the floors.

    See Also
    --------
    compare : For outcomes that you have already solved, side by side.
    sweep_policies : For the standard policies over many goals or markets.
    compare_policies : For seat caps against subsidies, in one market whose true seats are known.
    compare_finite_markets : For how near the aggregate model comes to a market of finitely many people.

    Examples
    --------
    >>> fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp("class"))
    >>> years = rm.compare_years(fit)
    >>> list(years), years[2017].unit
    ([2017, 2018, 2019], 'million yen a month')
    """
    require_type(
        "fit",
        fit,
        PreferenceFit,
        "come from estimate_preferences(data). "
        "For any other market, use compare_policies(market, true_seats)",
    )
    wanted = (
        fit.years if years is None else [chosen_year(year, fit.years) for year in as_names("years", years)]
    )
    if not wanted:
        raise InputError("years is empty. Name at least one, or leave it out.")
    rural, floors = _as_named(fit.data, rural, floors)
    quiet, rates, notes = _yen_per_util(fit)
    people = []
    if fit.mechanism == "da":
        count = as_count("replications", replications, 1)
        people = np.random.SeedSequence(whole_seed(seed)).generate_state(count).tolist()
        notes += (Note(_BY_DA.format(draws=counted(count, "draw")), serious=False),)
    comparisons = {}
    for year in (year for year in fit.years if year in wanted):
        try:
            comparison = _compare_year(quiet, year, rural, floors, rates)
        except (InfeasibleError, InputError) as error:
            raise type(error)(f"In {year}: {error}") from None
        comparisons[year] = estimated_by(
            comparison, quiet, year, notes, people, workers=workers, progress=progress
        )
    return YearlyComparison(comparisons, fit)


class _UnknownYear(InputError, KeyError):
    """Also a KeyError, so that `in` and `get` work as on any mapping."""

    __str__ = InputError.__str__


@dataclass(frozen=True, repr=False, eq=False)
class YearlyComparison(Result, Mapping[Hashable, PolicyComparison]):
    """Each year's `PolicyComparison`, read like a dict as in `years[2017]`, and tables over all the years.

    Attributes
    ----------
    table : DataFrame
        Table 18 of Ikegami et al.: each year's `table`, one under another.
    loss : DataFrame
        Each year's loss from the caps, split into the cost of the instrument and of the goal.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method, such as a pseudo-count.
    """

    _years: dict[Hashable, PolicyComparison]
    _fit: PreferenceFit

    def __getitem__(self, year: Hashable) -> PolicyComparison:
        if year not in self._years:
            raise _UnknownYear(
                f"year is {quoted(year)}, but the comparison covers {listed(self._years, 12)}."
            )
        return self._years[year]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._years)

    def __len__(self) -> int:
        return len(self._years)

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """Table 18: each year's `table`, one under another."""
        return _stacked({year: one.table for year, one in self.items()})

    @property
    @shown
    def loss(self) -> pd.DataFrame:
        """Each year's split of the loss."""
        return _stacked({year: one.loss for year, one in self.items()})

    @carried
    def beside_published(self) -> pd.DataFrame:
        """Set `table` beside Table 18 of Ikegami et al.

        Returns
        -------
        DataFrame
            Text, with each half under a heading that names its source. The published half is from other
            data, the real JRMP's, so the two need not agree.

        Examples
        --------
        >>> fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp("class"))
        >>> years = rm.compare_years(fit)
        >>> years.beside_published().loc[(2017, "subsidies")].tolist()
        ['no', 'no', 'yes', 'no', 'no', 'yes']
        """
        ours = _stacked({year: written(one.table) for year, one in self.items()})
        theirs = _stacked({year: written(published_aggregate(year)) for year in YEARS})
        return beside(ours, theirs, self.synthetic, self._first.unit, f"JRMP, {YEN}")

    def pattern_changes(self, side: str = "hospitals") -> PatternChanges:
        """Test whether lifting the caps, and then adding subsidies, moves who matches with whom.

        Parameters
        ----------
        side : {"hospitals", "schools"}, default "hospitals"
            Whose matching patterns to test: Table 9 or Table 10 of Ikegami et al.

        Returns
        -------
        PatternChanges
            It shows each change's sign and stars; `.table` has the numbers.

        Examples
        --------
        >>> fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp("class"))
        >>> years = rm.compare_years(fit)
        >>> years.pattern_changes("schools").table.index.unique("change").tolist()
        ['NC vs AC', 'OS vs NC']
        """
        if self._fit.mechanism == "da":
            raise InputError(
                "pattern_changes compares aggregate equilibria, which say nothing of who matches with whom "
                "in a fit with mechanism='da'."
            )
        return pattern_changes(
            self._fit.data, {year: one.outcomes for year, one in self.items()}, side, self._provenance
        )

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each year's loss from the caps, split into the cost of the instrument and of the goal."""
        return plotted("plot_loss_split", self, ax=ax)

    @property
    def _provenance(self) -> Provenance:
        return provenance_of(self._years)

    @property
    def _first(self) -> PolicyComparison:
        return next(iter(self.values()))

    def _summary(self) -> Summary:
        table = _stacked(
            {year: displayed(written(one.table), one.table, one.unit) for year, one in self.items()}
        )
        notes = dict.fromkeys(note for one in self.values() for note in one.notes)
        title = (
            f"Caps or subsidies{', by DA among people' * (self._fit.mechanism == 'da')}: {self._first.unit}"
        )
        return Summary(title, [table], [legend(self.table.columns), *notes], max_rows=None)


def _compare_year(fit: PreferenceFit, year: Any, rural: list, floors: Any, rates: Any) -> PolicyComparison:
    market, observed = fit.market(year), fit.data.year(year)
    hospitals, regions = observed.hospitals, observed.regions
    # A prefecture may have no hospital in some years.
    present = [name for name in rural if name in market.region_names]
    urban = regions[hospitals["urban"] & ~regions.isin(rural)].unique()
    return compare_policies(
        market,
        hospitals["true_seats"],
        rural=present or rural,
        floors=floors,
        urban=urban if len(urban) else None,
        money_per_util=rates,
        unit=None if rates is None else YEN,
    )


def _as_named(data: ResidencyData, rural: Any, floors: Any) -> tuple[list[Hashable], Any]:
    """Every region with a floor, and the floors, under the names that the markets use."""
    rates, named = fill_rates(data), []
    if isinstance(floors, Mapping | pd.Series):
        regions = pd.Index(data.hospitals[region_heading(data.hospitals)].unique())
        floors = keyed_by_region("floors", floors, regions)
        named = floors.index.tolist()
    if rural is None and named:
        return named, floors
    if rural is not None and not isinstance(rural, Real):
        rural = rates.index[among("rural", rural, rates.index)]
    return [*rural_names(rates, rural), *named], floors


def _yen_per_util(fit: PreferenceFit) -> tuple[PreferenceFit, pd.Series | None, tuple[Note, ...]]:
    """The fit, each side's rate if the estimates give one, and what the reader should know about it.

    Where that sums up the doubt about yen, the fit comes back with its technical grounds graded lower.
    """
    in_utility = "so welfare is in utility units."
    if fit.yen_per_util is None:
        return fit, None, (Note(f"There are no salaries, {in_utility}", serious=False),)
    if not (fit.yen_per_util["estimate"] > 0).all():
        return fit, None, (Note(f"A salary coefficient has the wrong sign, {in_utility}", serious=True),)
    if not fit._salary.concerns():
        return fit, fit.yen_per_util["estimate"], ()
    quiet: Any = replace(fit, _summed_up=True)
    if fit._utility_first:
        words = f"Salaries are too weak a guide to give values in yen, {in_utility}"
        return quiet, None, (Note(f"Yen cannot be trusted here, {in_utility}", serious=True, words=words),)
    unreliable = "so sums in yen, and their intervals, are unreliable."
    doubt = Note(f"The instruments are in doubt, {unreliable}", serious=True)
    if fit.strength["weak"].any():
        words = f"Salaries are a poor guide here (the instruments are weak), {unreliable}"
        doubt = Note(f"The instruments are weak, {unreliable}", serious=True, words=words)
    return quiet, quiet.yen_per_util["estimate"], (doubt,)


def _stacked(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["year", None])


# ---- How a change of policy moves who matches with whom: Tables 9 and 10 of Ikegami et al.


_CHANGES = (("NC", "AC"), ("OS", "NC"))
# Two equilibria that agree this closely differ only by the solver's rounding.
_UNMOVED = 1e-7
_ROW_WORDS = {
    "NC vs AC": "ending the seat cuts",
    "OS vs NC": "then adding subsidies",
    "log_beds": "more beds",
    "urban_hospital": "in a city",
    "public_school": "public",
    "t_score": "higher entrance score",
}


@dataclass(frozen=True, repr=False, eq=False)
class PatternChanges(Result):
    """Tests of whether a change of policy moves who matches with whom: Tables 9 and 10 of Ikegami et al.

    Attributes
    ----------
    side : str
        "hospitals" or "schools".
    table : DataFrame
        A row for each change of policy, covariate and outcome. `first` and `second` are the coefficient
        under the policy named first, and second. `difference`, `std_error` and `p_value` come from
        regressing each unit's change in the outcome on the covariates. `p_value_unpaired` takes the two
        regressions as independent, though they share their units.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method, such as a pseudo-count.
    """

    side: str
    table: pd.DataFrame
    _provenance: Provenance

    @carried
    def beside_published(self) -> pd.DataFrame:
        """Set the signs and stars beside those that Ikegami et al. publish.

        Returns
        -------
        DataFrame
            Text, with each half under a heading that names its source. The published half is from other
            data, the real JRMP's, so the two need not agree.

        Examples
        --------
        >>> fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp("class"))
        >>> years = rm.compare_years(fit)
        >>> years.pattern_changes("schools").beside_published().shape
        (4, 6)
        """
        return beside(self._signs(), published_patterns(self.side), self.synthetic)

    def _signs(self) -> pd.DataFrame:
        rows: dict[tuple[str, str], dict[str, str]] = {}
        for (change, covariate, outcome), row in zip(self.table.index, self.table.itertuples()):
            sign = ">" if row.difference > 0 else "<" if row.difference < 0 else "="
            stars = "*" * sum(row.p_value < level for level in (0.1, 0.05, 0.01))
            rows.setdefault((change, covariate), {})[outcome] = (
                "" if np.isnan(row.difference) else sign + stars
            )
        index = pd.MultiIndex.from_tuples(list(rows), names=["change", "covariate"])
        return pd.DataFrame(list(rows.values()), index).fillna("")

    def _summary(self) -> Summary:
        key = (
            f"Each entry says how a change of policy moves the link between a {self.side[:-1]}'s trait "
            "(row) and an outcome (column), at the 5% level. Tests are paired and clustered by "
            f"{self.side[:-1]}, and take the fitted surplus as given."
        )
        words = self._signs().map(_in_words).rename(index=_ROW_WORDS).rename_axis(["change", "trait"])
        title = f"Changes in the matching patterns of {self.side}"
        return Summary(title, [words], [key])


def _in_words(sign: str) -> str:
    if "**" in sign:
        return "rises" if ">" in sign else "falls"
    return {"": "", "=": "no change"}.get(sign, "no clear change")


def pattern_changes(
    data: ResidencyData, outcomes: Mapping[Any, Mapping[str, Outcome]], side: str, provenance: Provenance
) -> PatternChanges:
    """`outcomes` holds each year's equilibrium under each policy."""
    side = choice("side", side, list(PATTERN_OUTCOMES))
    parts: dict[str, list[pd.DataFrame]] = {}
    for year, policies in outcomes.items():
        observed = data.year(year)
        for name, outcome in policies.items():
            parts.setdefault(name, []).append(
                pattern_rows(observed, side, outcome.matches, outcome.market.seats)
            )
    # Observed salaries say nothing about those that another policy would bring.
    kept = [*PATTERN_OUTCOMES[side], *COVARIATES[side]]
    rows = {name: pd.concat(years).filter(kept) for name, years in parts.items()}
    fits = {name: regress_patterns(table, side) for name, table in rows.items()}
    tests = {
        f"{first} vs {second}": _tests(
            fits[first], fits[second], _changes(rows[first], rows[second], side), side
        )
        for first, second in _CHANGES
    }
    table = pd.concat(tests, names=["change"]).swaplevel("outcome", "covariate")
    return PatternChanges(side, provenance.mark(table), provenance)


def _changes(first: pd.DataFrame, second: pd.DataFrame, side: str) -> pd.DataFrame:
    """The covariates, and each unit's change in those outcomes that move at all."""
    outcomes = first.filter(PATTERN_OUTCOMES[side])
    change = outcomes - second[outcomes.columns]
    moved = change.abs().max() > _UNMOVED * outcomes.abs().max()
    return change.loc[:, moved].join(first.filter(COVARIATES[side]))


def _tests(first: pd.DataFrame, second: pd.DataFrame, changes: pd.DataFrame, side: str) -> pd.DataFrame:
    second = second.reindex(first.index)
    paired = pd.DataFrame({"estimate": 0.0, "std_error": 0.0, "p_value": 1.0}, first.index)
    moved = first.index.get_level_values("outcome").isin(changes.columns)
    if moved.any():
        paired[moved] = regress_patterns(changes, side).reindex(first.index)[paired.columns][moved]
    apart = (first["estimate"] - second["estimate"]).abs() / np.hypot(first["std_error"], second["std_error"])
    levels = pd.DataFrame({"first": first["estimate"], "second": second["estimate"]})
    return levels.join(paired.rename(columns={"estimate": "difference"})).assign(
        p_value_unpaired=2 * ndtr(-apart)
    )
