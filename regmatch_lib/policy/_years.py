"""The comparison on an estimated residency market, year by year: Table 18 of Ikegami et al."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import pandas as pd

from regmatch_lib.estimation._describe import fill_rates
from regmatch_lib.estimation._periods import chosen_year
from regmatch_lib.estimation._prefectures import prefecture_names
from regmatch_lib.estimation._preference_fit import PreferenceFit
from regmatch_lib.model._errors import InfeasibleError, InputError
from regmatch_lib.model._inputs import as_labels, listed, positions, quoted
from regmatch_lib.model._summary import Summarised, Summary, titled
from regmatch_lib.policy._comparison import PolicyComparison, compare_policies
from regmatch_lib.policy._goal import as_names, rural_names
from regmatch_lib.policy._money import YEN
from regmatch_lib.policy._pattern_changes import PatternChanges, pattern_changes
from regmatch_lib.policy._published import YEARS, published_aggregate
from regmatch_lib.policy._written import beside, legend, written


class _UnknownYear(InputError, KeyError):
    """Also a KeyError, so that `in` and `get` work as on any mapping."""

    __str__ = InputError.__str__


@dataclass(frozen=True, repr=False, eq=False)
class YearlyComparison(Summarised, Mapping[Hashable, PolicyComparison]):
    """Each year's `PolicyComparison`, as in `comparisons[2017]`, and tables over all the years."""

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
    def table(self) -> pd.DataFrame:
        """Table 18: each year's `table`, one under another."""
        return _stacked({year: one.table for year, one in self.items()})

    @property
    def loss(self) -> pd.DataFrame:
        """Each year's split of the loss."""
        return _stacked({year: one.loss for year, one in self.items()})

    def beside_published(self) -> pd.DataFrame:
        """Table 18 as text, beside the one that Ikegami et al. publish from other data: the real JRMP's."""
        ours = _stacked({year: written(one.table) for year, one in self.items()})
        theirs = _stacked({year: written(published_aggregate(year)) for year in YEARS})
        return beside(ours, theirs, self._first.synthetic, self._first.unit, f"JRMP, {YEN}")

    def pattern_changes(self, side: str = "hospitals") -> PatternChanges:
        """How each policy change moves the matching patterns of "hospitals" (Table 9) or "schools" (10)."""
        return pattern_changes(self._fit.data, {year: one.outcomes for year, one in self.items()}, side)

    @property
    def _first(self) -> PolicyComparison:
        return next(iter(self.values()))

    def _summary(self) -> Summary:
        table = _stacked({year: written(one.table) for year, one in self.items()})
        notes = dict.fromkeys(note for one in self.values() for note in one.notes)
        title = titled(f"Caps or subsidies: {self._first.unit}", self._first.synthetic)
        return Summary(title, [table], [legend(table.columns), *notes], max_rows=None)


def compare_years(
    fit: PreferenceFit, *, years: Any = None, rural: Any = None, floors: Any = None
) -> YearlyComparison:
    """`compare_policies` on each year of an estimated residency market, in yen if it has salaries.

    fit: from `estimate_preferences`. years: one or several; by default all that it covers.
    rural, floors: as in `compare_policies`, with prefectures by code, English or Japanese name. Fill rates
        are the observed ones, pooled over the study years, so every year has the same rural set.

    The urban prefectures are those that the data call urban, less any with a floor.
    """
    if not isinstance(fit, PreferenceFit):
        raise InputError(
            f"fit is a {type(fit).__name__}, but must come from estimate_preferences(data). "
            "For any other market, use compare_policies(market, true_seats)."
        )
    wanted = (
        fit.years if years is None else [chosen_year(year, fit.years) for year in as_names("years", years)]
    )
    if not wanted:
        raise InputError("years is empty. Name at least one, or leave it out.")
    rural, floors = _in_english(fill_rates(fit.data), rural, floors)
    rates, notes = _yen_per_util(fit)
    comparisons = {}
    for year in (year for year in fit.years if year in wanted):
        try:
            comparison = _compare_year(fit, year, rural, floors, rates)
        except (InfeasibleError, InputError) as error:
            raise type(error)(f"In {year}: {error}") from None
        comparisons[year] = replace(comparison, year=year, _notes=notes)
    return YearlyComparison(comparisons, fit)


def _compare_year(fit: PreferenceFit, year: Any, rural: list, floors: Any, rates: Any) -> PolicyComparison:
    market, hospitals = fit.market(year), fit.data.year(year).hospitals
    # A prefecture may have no hospital in some years.
    present = [name for name in rural if name in market.region_names]
    urban = hospitals.loc[hospitals["urban"] & ~hospitals["prefecture"].isin(rural), "prefecture"].unique()
    return compare_policies(
        market,
        hospitals["true_seats"],
        rural=present or rural,
        floors=floors,
        urban=urban if len(urban) else None,
        money_per_util=rates,
        unit=None if rates is None else YEN,
    )


def _in_english(rates: pd.Series, rural: Any, floors: Any) -> tuple[list[Hashable], Any]:
    """Every prefecture with a floor, and the floors, under the names that the markets use."""
    named: list[Hashable] = []
    if isinstance(floors, Mapping | pd.Series):
        named = as_labels("floors", "prefecture", prefecture_names("floors", floors.keys())).tolist()
        floors = {name: floor for name, (_, floor) in zip(named, floors.items())}
    if rural is None and named:
        return named, floors
    if rural is not None and not isinstance(rural, Real):
        rural = list(prefecture_names("rural", as_names("rural", rural)))
        positions("rural", "prefecture", rural, rates.index)
    return [*rural_names(rates, rural), *named], floors


def _yen_per_util(fit: PreferenceFit) -> tuple[pd.Series | None, tuple[str, ...]]:
    """Each side's rate if the estimates give one, and what the reader should know about it."""
    rates = fit.yen_per_util
    if rates is None:
        return None, ("There are no salaries, so welfare is in utility units.",)
    if not (rates["estimate"] > 0).all():
        return None, ("A salary coefficient has the wrong sign, so welfare is in utility units.",)
    weak = ("The instruments are weak, so sums in yen, and their intervals, are unreliable.",)
    return rates["estimate"], weak if fit.strength["weak"].any() else ()


def _stacked(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["year", None])
