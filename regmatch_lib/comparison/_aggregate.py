"""Artificial caps (AC), no caps (NC) and the optimal subsidy (OS): section 7.1 of Ikegami et al.

The comparison comes first, then its distributional goal, and then the variants that the dashboard solves.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import TOLERANCE
from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    Names,
    Numbers,
    Seed,
    as_count,
    as_number,
    as_vector,
    listed,
    positions,
    quoted,
    require_type,
)
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, plotted, precise
from regmatch_lib.aggregate import equilibrium, optimal_taxes
from regmatch_lib.comparison._money import YEN, Money, as_money
from regmatch_lib.comparison._people import Figures, among_people, averaged, in_aggregate, restored_gains
from regmatch_lib.comparison._tables import (
    MAIN_YEAR,
    YEARS,
    beside,
    displayed,
    legend,
    published_aggregate,
    with_spans,
    written,
)
from regmatch_lib.model import Market, Outcome, Quotas, arrays_of, require_market

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from regmatch_lib.comparison._intervals import PolicyIntervals, PricedFit
    from regmatch_lib.comparison._simulation import PolicySimulation
    from regmatch_lib.estimation import SurplusFit


def compare_policies(
    market: Market,
    true_seats: Numbers,
    *,
    rural: Names | int | None = None,
    floors: float | Mapping[Any, float] | pd.Series | None = None,
    urban: Names | None = None,
    money_per_util: Numbers | float | None = None,
    unit: str | None = None,
) -> PolicyComparison:
    """Compare seat caps with subsidies as ways to bring applicants to rural regions.

    It solves the market as it is, with artificial caps (AC); with its true seats and no caps (NC); and with
    its true seats and the optimal subsidies for the rural floors (OS).

    Parameters
    ----------
    market : Market
        The market with its actual, capped seats.
    true_seats : dict, Series or list
        The seats that each program would offer without caps.
    rural : name, list or int, optional
        The regions with floors, or how many of the least filled to take. By default those that `floors`
        names, or else the least filled third, up to 15. Where regions are numbered, give them in a list.
    floors : float, dict or Series, optional
        A multiple of each rural region's matches under AC, by default 1. Or {region: matches}, which
        leaves any other rural region at its AC matches.
    urban : name or list, optional
        The regions that tables count as urban, and that the dashboard cuts. By default, all the rest.
    money_per_util : float, dict or Series, optional
        What one unit of utility is worth in `unit`: one number, or one for "applicants" and one for
        "programs". Without it, results are in utility.
    unit : str, optional
        The name of that money, such as "dollars a year".

    Returns
    -------
    PolicyComparison
        See `.table`, `.loss` and `.plot()`. It leads on to `.simulate()` and `.intervals()`.

    Raises
    ------
    InfeasibleError
        If no subsidy meets the floors.
    InputError
        If a program has fewer true seats than actual ones.

    See Also
    --------
    compare : For outcomes that you have already solved, side by side.
    sweep_policies : For the standard policies over many goals or markets.
    compare_years : For seat caps against subsidies, in each year of an estimated residency market.
    compare_finite_markets : For how near the aggregate model comes to a market of finitely many people.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> comparison.loss["utility"].round(1).to_dict()
    {'cost of the instrument': 105.7, 'cost of the goal': 8.8, 'whole loss': 114.5}
    """
    require_market(market)
    money = as_money(money_per_util, unit)
    uncapped = market.replace(seats=_checked_seats(market, true_seats))
    capped = equilibrium(market)
    seats = market.regional_seats
    goal = as_goal(capped.regional_matches / seats.where(seats > 0), rural, floors, urban)
    provenance = provenance_of(market, true_seats, floors, money_per_util)
    return PolicyComparison(solve_policies(capped, uncapped, goal), goal, money, provenance)


# Each part of the loss is the first policy's welfare less the second's.
LOSSES = {
    "cost of the instrument": ("OS", "AC"),
    "cost of the goal": ("NC", "OS"),
    "whole loss": ("NC", "AC"),
}


@dataclass(frozen=True, repr=False, eq=False)
class PolicyComparison(Result):
    """One market under artificial caps (AC), no caps (NC) and the optimal subsidy (OS).

    Tables give welfare and money in `unit`. Rows and columns marked (low) and (high) are the ends of a range
    over who bears the sum. Tables and figures are numbered as in Ikegami et al. For a fit with
    `mechanism="da"`, the tables are means under deferred acceptance among people, and `outcomes` only sets
    their rank lists and the subsidies.

    Attributes
    ----------
    outcomes : dict
        The `Outcome` of "AC", "NC" and "OS", in utility.
    table : DataFrame
        Table 8: the match rate, welfare, subsidies and floors missed, with a column for each policy.
    loss : DataFrame
        The caps' loss, split into the cost of the instrument (OS − AC) and of the goal (NC − OS).
    gains : DataFrame
        Figure 3: welfare under OS less that under AC, by region.
    regions : DataFrame
        One row a region: seats, floor, each policy's matches, and the subsidy per match.
    floors : Series
        The matches that each rural region must get.
    rural, urban : Index
        The regions with floors, and those that tables count as urban.
    unit : str
        What welfare and subsidies are measured in.
    year : int or None
        None unless the comparison comes from `compare_years`.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method, such as a pseudo-count.
    """

    outcomes: dict[str, Outcome]
    _goal: Goal
    _money: Money
    _provenance: Provenance
    year: Hashable = None
    _fit: PricedFit | None = None
    _people: dict[str, Figures] | None = None
    _seeds: Sequence[int] = ()  # of those people

    @property
    def unit(self) -> str:
        """What welfare and subsidies are measured in."""
        return self._money.unit

    @property
    def rural(self) -> pd.Index:
        """The regions with floors."""
        return self._regions[self._goal.rural]

    @property
    def urban(self) -> pd.Index:
        """The regions that tables count as urban, and that the dashboard cuts."""
        return self._regions[self._goal.urban]

    @property
    @carried
    def floors(self) -> pd.Series:
        """The matches that each rural region must get."""
        return pd.Series(self._shown_floors, self._regions, name="floor")[self._goal.rural]

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """Table 8: a column for each policy."""
        columns = {name: self._column(name) for name in self.outcomes}
        return pd.DataFrame(columns, dtype=float)

    @property
    @shown
    def loss(self) -> pd.DataFrame:
        """The caps' loss, split into the cost of the instrument (OS − AC) and of the goal (NC − OS).

        utility: the loss itself. loss (low), (high): its worth at each side's rate.
        table (low), (high): the difference of the totals in `table`. Where the rates differ, that also
        counts a transfer between the sides as a gain or a loss, so it can have the other sign.
        """
        rows = {}
        for name, policies in LOSSES.items():
            change = self._change(*policies).sum(axis=0)
            rows[name] = {
                "utility": change.sum(),
                **self._money.span("loss", change.sum()),
                **self._money.total("table", *change),
            }
        return pd.DataFrame(rows).T

    @property
    @shown
    def gains(self) -> pd.DataFrame:
        """Figure 3: OS less AC by region. Applicants count where they match; the unmatched come last."""
        rows = self.outcomes["AC"].welfare.by_region.index
        return pd.DataFrame(self._money.welfare(*self._change("OS", "AC").T), rows)

    @property
    @shown
    def regions(self) -> pd.DataFrame:
        """One row a region: seats, floor, each policy's matches, and the subsidy per match."""
        columns = {
            "actual seats": self.outcomes["AC"].market.regional_seats,
            "true seats": self.outcomes["NC"].market.regional_seats,
            "floor": np.where(self._goal.rural, self._shown_floors, np.nan),
            **{f"matches {name}": figures.matches for name, figures in self._figures.items()},
            **self._money.span("subsidy", -self.outcomes["OS"].taxes.to_numpy()),
        }
        return pd.DataFrame(columns, self._regions)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the tables should know."""
        notes = list(self._provenance.notes)
        if self._money.applicants != self._money.programs:
            notes.append(
                "Ranges run over who bears the sum. The sides value money differently, so a transfer between "
                "them moves total welfare, and can lift subsidies above no caps. The split of the loss "
                "leaves that out."
            )
        if self.outcomes["AC"].market.seats.equals(self.outcomes["NC"].market.seats):
            notes.append("The true seats are the actual seats, so seat cuts and no caps are the same policy.")
        elif self._column("AC")["floors missed"]:
            notes.append(
                "Seat cuts miss these floors, so subsidies meet a harder goal and may rank below them."
            )
        return tuple(notes)

    def in_utility(self) -> PolicyComparison:
        """Give the same comparison with nothing turned into money.

        Returns
        -------
        PolicyComparison
            The same outcomes, with tables in units of utility.

        Examples
        --------
        >>> market = rm.Market([[4, 0]], [100], [50, 50], ["city", "north"])
        >>> rm.compare_policies(market, [80, 50], money_per_util=3, unit="dollars").in_utility().unit
        'utility units'
        """
        return replace(self, _money=Money())

    @carried
    def beside_published(self) -> pd.DataFrame:
        """Set `table` beside the one that Ikegami et al. publish for the same year, or else for 2017.

        Returns
        -------
        DataFrame
            Text, with each half under a heading that names its source. The published half is from other
            data, the real JRMP's, so the two need not agree.

        Examples
        --------
        >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
        >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
        >>> comparison.beside_published().loc["subsidies"].tolist()
        ['no', 'no', 'yes', 'no', 'no', 'yes']
        """
        year = self.year if self.year in YEARS else MAIN_YEAR
        theirs = written(published_aggregate(year))
        return beside(written(self.table), theirs, self.synthetic, self._scope, f"JRMP {year}, {YEN}")

    def simulate(
        self, *, replications: int = 20, seed: Seed = 0, workers: int | None = None, progress: bool = True
    ) -> PolicySimulation:
        """Draw people, and match the same ones under AC, NC, OS and flexible deferred acceptance.

        Parameters
        ----------
        replications : int, default 20
            How many times to draw the people.
        seed : int, Generator or None, default 0
            A whole number gives the same draws each time, whatever `workers` is. None gives fresh ones.
        workers : int, optional
            How many processes to use; -1 is every core. By default one, or as in `joblib.parallel_config`.
        progress : bool, default True
            Show a progress bar once the work has taken a second.

        Returns
        -------
        PolicySimulation
            See `.table`, `.margins` and `.plot()`.

        See Also
        --------
        simulate_policies : The same as a function, with the method in full.

        Examples
        --------
        >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
        >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
        >>> comparison.simulate(replications=2).table.columns.tolist()
        ['AC', 'NC', 'OS', 'FDA']
        """
        from regmatch_lib.comparison._simulation import simulate_policies  # which imports this module

        return simulate_policies(
            self, replications=replications, seed=seed, workers=workers, progress=progress
        )

    def intervals(
        self,
        fit: PricedFit | SurplusFit | None = None,
        *,
        draws: int | pd.DataFrame = 200,
        level: float = 0.95,
        seed: Seed = 0,
        workers: int | None = None,
        progress: bool = True,
    ) -> PolicyIntervals:
        """Put intervals on the subsidies, their cost and the welfare gain, from the estimates' error.

        Parameters
        ----------
        fit : PreferenceFit or SurplusFit, optional
            The estimates behind the market, from `estimate_preferences` or `fit_surplus`. A comparison from
            `compare_years` remembers its own; any other needs it.
        draws : int or DataFrame, default 200
            How many to take from the estimates' joint normal law, or `bootstrap_preferences(fit).draws`.
        level : float, default 0.95
            The chance that an interval should cover the truth. A level of 0.95 needs 39 draws or more.
        seed : int, Generator or None, default 0
            A whole number gives the same draws each time, whatever `workers` is. None gives fresh ones.
        workers : int, optional
            How many processes to use; -1 is every core. By default one, or as in `joblib.parallel_config`.
        progress : bool, default True
            Show a progress bar once the work has taken a second.

        Returns
        -------
        PolicyIntervals
            See `.table`, `.subsidies` and `.plot()`.

        Raises
        ------
        InputError
            If there is no fit, or the comparison's market is not one that the fit estimated.

        See Also
        --------
        policy_intervals : The same as a function, with the method in full.

        Examples
        --------
        >>> fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp("class"))
        >>> rm.compare_years(fit, years=2017)[2017].intervals(draws=9, level=0.8).table.columns.tolist()
        ['estimate', 'low', 'high']
        """
        from regmatch_lib.comparison._intervals import policy_intervals  # which imports this module

        return policy_intervals(
            self, fit, draws=draws, level=level, seed=seed, workers=workers, progress=progress
        )

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the caps' loss, split into the cost of the instrument and the cost of the goal.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        Axes
            The Matplotlib axes drawn on.

        See Also
        --------
        regmatch_lib.display.plot_loss_split : The same picture, described in full.

        Examples
        --------
        >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
        >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
        >>> ax = comparison.plot()
        """
        return plotted("plot_loss_split", self, ax=ax)

    @property
    def _regions(self) -> pd.Index:
        return self.outcomes["AC"].market.region_names

    @cached_property
    def _figures(self) -> dict[str, Figures]:
        return self._people or in_aggregate(self.outcomes)

    @cached_property
    def _restored(self) -> pd.Series:
        return restored_gains(self.outcomes, self._change("OS", "AC").sum(), self._seeds)

    @property
    def _floors(self) -> Array:
        return self._goal.floors(self.outcomes["AC"].regional_matches.to_numpy())

    @property
    def _shown_floors(self) -> Array:
        """As the tables have them, which under DA is not as the aggregate outcomes do."""
        return self._goal.floors(self._figures["AC"].matches)

    @property
    def _scope(self) -> str:
        return self.unit if self.year is None else f"{self.year}, {self.unit}"

    def _title(self, subject: str) -> str:
        return f"{subject}: {self._scope}"

    def _change(self, first: str, second: str) -> Array:
        """(Z + 1) × 3: applicants' and programs' utility and revenue, under one policy less another."""
        return self._figures[first].welfare - self._figures[second].welfare

    def _column(self, policy: str) -> dict[str, float]:
        outcome, (matches, welfare) = self.outcomes[policy], self._figures[policy]
        return {
            "match rate": matches.sum() / (outcome.market.applicants.sum() or 1.0),
            **self._money.welfare(*welfare.sum(axis=0)),
            "regions subsidised": (outcome.taxes < 0).sum(),
            **self._money.span("subsidy per match", subsidy_per_match(outcome, matches)),
            "floors missed": np.count_nonzero(shortfalls(matches, self._shown_floors)),
        }

    def _summary(self) -> Summary:
        table, spans = self.table, with_spans(self.loss.T).T.rename(columns={"loss": self.unit})
        spans = spans[["utility"] if self._money == Money() else ["utility", self.unit]]
        notes = [f"{legend(table.columns)} Floors are on {listed(self.rural, 15)}.", *self.notes]
        return Summary(
            self._title("Caps or subsidies" + ", by DA among people" * bool(self._people)),
            [displayed(written(table), table, self.unit), spans],
            notes,
        )


def estimated_by(
    comparison: PolicyComparison,
    fit: PricedFit,
    year: Hashable,
    notes: Iterable[str],
    people: Sequence[int] = (),
    **options: Any,
) -> PolicyComparison:
    """The same comparison as one year of a fit, which it remembers for its intervals.

    With seeds for `people`, its tables are their means under DA. `options` are those of `run_tasks`.
    """
    provenance = provenance_of(comparison, fit).noted(*notes)
    run = partial(among_people, comparison.outcomes)
    means = averaged(run_tasks(run, people, description=f"People of {year}", **options)) if people else None
    return replace(comparison, year=year, _fit=fit, _provenance=provenance, _people=means, _seeds=people)


def mean_rate(comparison: PolicyComparison) -> float:
    """What a unit of utility is worth in the comparison's unit, at the mean of the two sides' rates."""
    return comparison._money.shared


def by_da(comparison: PolicyComparison) -> bool:
    """Whether its tables are means under deferred acceptance among people."""
    return comparison._people is not None


def gains_by_share(comparison: PolicyComparison) -> pd.Series:
    """What the same subsidies gain in utility, by the share of the cut seats that come back."""
    return comparison._restored


def regional_floors(comparison: PolicyComparison) -> Array:
    """Every region's floor (Z), zero where it is not rural, for aggregate outcomes."""
    return comparison._floors


def solve_policies(capped: Outcome, uncapped: Market, goal: Goal) -> dict[str, Outcome]:
    free = equilibrium(uncapped)
    quotas = floor_quotas(free, goal.floors(capped.regional_matches.to_numpy()))
    return {"AC": capped, "NC": free, "OS": optimal_taxes(uncapped, quotas)}


def floor_quotas(free: Outcome, floors: Array) -> Quotas:
    """Floors by region (Z) as quotas. One that `free` misses only by rounding must not earn a subsidy."""
    level = np.isclose(floors, free.regional_matches, rtol=TOLERANCE, atol=0)
    eased = np.where(level, floors * (1 - 3 * TOLERANCE), floors)
    return Quotas({region: floor for region, floor in zip(free.market.region_names, eased) if floor > 0})


def subsidy_per_match(outcome: Outcome, matches: Array) -> float:
    """The mean subsidy, in utility, over those of the regions' matches that get one."""
    subsidies = -outcome.taxes.to_numpy()
    paid = (subsidies > 0) & (matches > 0)
    return float(np.average(subsidies[paid], weights=matches[paid])) if paid.any() else 0.0


def require_comparison(comparison: Any) -> None:
    require_type(
        "comparison",
        comparison,
        PolicyComparison,
        "come from compare_policies(market, true_seats), or be one year of several: compare_years(fit)[year]",
    )


def _checked_seats(market: Market, true_seats: Any) -> Array:
    actual = arrays_of(market).seats
    seats = as_vector("true_seats", true_seats, market.programs, "program", "count")
    if (below := seats < actual * (1 - TOLERANCE)).any():
        at = below.argmax()
        raise InputError(
            f"true_seats for program {quoted(market.programs[at])} is {precise(seats[at])}, below its "
            f"{precise(actual[at])} actual seats. Give the market the capped seats, and true_seats the "
            "seats without caps."
        )
    return np.maximum(seats, actual)


# ---- The distributional goal: which regions are rural, and how many matches each must get.


# The paper takes 15 of 47 prefectures. A market with fewer regions gets the same third.
_RURAL_COUNT = 15
# Solvers meet a floor to about 1e-9 of its size, so a smaller gap than this is no miss.
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Goal:
    """By region (Z). A floor is `multiple` times the matches under the artificial caps, plus `fixed`."""

    rural: Array
    urban: Array
    multiple: Array
    fixed: Array

    def floors(self, under_caps: Array) -> Array:
        return self.multiple * under_caps + self.fixed

    def whole_floors(self, under_caps: Array) -> Array:
        """Floors for real people, who come in whole numbers."""
        return np.ceil(self.floors(under_caps) * (1 - _ROUNDING)).astype(int)


def shortfalls(matches: Array, floors: Array) -> Array:
    """The matches that each region lacks."""
    return np.where(matches < floors * (1 - _ROUNDING), floors - matches, 0.0)


def as_goal(fill_rates: pd.Series, rural: Any, floors: Any, urban: Any) -> Goal:
    """The user's goal. `fill_rates` covers every region, with NaN where there are no seats."""
    regions = fill_rates.index
    named = np.zeros(len(regions), bool)
    multiple, fixed = 1.0, np.zeros(len(regions))
    if isinstance(floors, Mapping | pd.Series):
        fixed = as_vector("floors", floors, regions, "region", "count", default=0.0)
        named = _among("floors", floors.keys(), regions)
    elif isinstance(floors, Real):
        multiple = as_number("floors", floors, "count")
    elif floors is not None:
        raise InputError(
            f"floors is a {type(floors).__name__}, but must be a multiple of the matches under the caps, "
            "such as 1.05, or a dict of matches by region, such as {'north': 40}."
        )
    is_rural = named
    if rural is not None or not named.any():
        is_rural = named | _among("rural", rural_names(fill_rates, rural), regions)
    if isinstance(urban, Real) and not isinstance(urban, bool) and urban in range(1, len(regions) + 1):
        raise InputError(
            f"urban is {urban}, which could be meant as a number of regions, but it takes only their names. "
            f"Give a list of regions, such as {[urban] if urban in regions else regions[:1].tolist()}."
        )
    is_urban = ~is_rural if urban is None else _among("urban", as_names("urban", urban), regions)
    if (both := is_rural & is_urban).any():
        raise InputError(f"urban names {listed(regions[both])}, which is rural too. Leave it out of one.")
    return Goal(is_rural, is_urban, multiple * (is_rural & ~named), fixed)


def rural_names(fill_rates: pd.Series, rural: Any) -> list[Hashable]:
    """The regions that `rural` names, or that many with the lowest fill rates."""
    rates = fill_rates.dropna()
    least_filled = rates.sort_values(kind="stable").index.tolist()
    if rural is None:
        return least_filled[: min(_RURAL_COUNT, max(len(rates) // 3, 1))]
    if not isinstance(rural, Real):
        if names := as_names("rural", rural):
            return names
        raise InputError("rural is empty. Name at least one region, or leave it out for the least filled.")
    count = as_count("rural", rural, 1)
    if count in fill_rates.index:
        raise InputError(
            f"rural is {rural}, which could be a number of regions or the region {rural}. For the region, "
            f"give [{rural}]. For that many of the least filled, give {least_filled[:count]}."
        )
    if count > len(rates):
        raise InputError(f"rural asks for {rural} regions, but only {len(rates)} have seats. Ask for fewer.")
    return least_filled[:count]


def as_names(where: str, names: Any) -> list[Hashable]:
    """A list of labels, where one name stands for a list of one."""
    found = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    for name in found:
        if isinstance(name, bool | np.bool_) or not isinstance(name, Hashable):
            raise InputError(f"{where} holds {quoted(name)}, but must be a list of regions' names.")
    return found


def _among(where: str, names: Iterable[Hashable], regions: pd.Index) -> Array:
    return np.isin(np.arange(len(regions)), positions(where, "region", names, regions))
