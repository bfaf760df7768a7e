"""Artificial caps (AC), no caps (NC) and the optimal subsidy (OS): section 7.1 of Ikegami et al."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import TOLERANCE
from regmatch_lib._core.inputs import (
    Array,
    Names,
    Numbers,
    Seed,
    require_type,
)
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import Note, Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.aggregate import equilibrium, optimal_taxes
from regmatch_lib.comparison._money import YEN, Money, as_money
from regmatch_lib.comparison._people import among_people, in_aggregate, restored_gains
from regmatch_lib.comparison._question import TOGETHER, FloorRule, Goal, Question, as_goal, checked_true_seats
from regmatch_lib.comparison._record import Record, tallied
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
    floors: FloorRule = None,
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
        names, or else the least filled third, up to 15, of those that are not urban. A bare number is a
        count, so give numbered regions in a list.
    floors : "total", float, dict or Series, optional
        "total" is one floor on the rural regions together, at their matches under AC, and one subsidy meets
        it. A number is a multiple of each one's matches under AC, by default 1. {region: matches} leaves any
        other rural region at its AC matches.
    urban : name or list, optional
        The regions that tables count as urban, and that the dashboard cuts. By default, all the rest. One
        that has a floor counts as rural only, with a warning.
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
    seats, capped = checked_true_seats(true_seats, market.seats), equilibrium(market)
    fill_rates = capped.regional_matches / market.regional_seats.where(market.regional_seats > 0)
    goal = as_goal(market.region_names, fill_rates, rural, floors, urban)
    question = Question(goal, arrays_of(market).region, arrays_of(market).seats, seats, money)
    return answered(capped, question, provenance_of(market, true_seats, floors, money_per_util))


def answered(capped: Outcome, question: Question, provenance: Provenance) -> PolicyComparison:
    """Solve the three policies. `capped` is the equilibrium of today's market, in the question's order."""
    uncapped = capped.market.replace(seats=question.true_seats)
    free = equilibrium(uncapped)
    floors = question.goal.floors(capped.regional_matches.to_numpy())
    best = optimal_taxes(uncapped, floor_quotas(free, question.goal, floors))
    outcomes = {"AC": capped, "NC": free, "OS": best}
    record = Record(question, 0.0 - best.taxes.to_numpy(), in_aggregate(outcomes))
    return PolicyComparison(outcomes, record, provenance)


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
        The matches that each rural region must get, or with `floors="total"`, all of them together.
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
    _record: Record
    _provenance: Provenance
    year: Hashable = None
    _fit: PricedFit | None = None
    _seeds: Sequence[int] = ()  # of the people, where the record is of DA among them

    @property
    def unit(self) -> str:
        """What welfare and subsidies are measured in."""
        return self._money.unit

    @property
    def rural(self) -> pd.Index:
        """The regions with floors."""
        return self._goal.regions[self._goal.rural]

    @property
    def urban(self) -> pd.Index:
        """The regions that tables count as urban, and that the dashboard cuts."""
        return self._goal.regions[self._goal.urban]

    @property
    @carried
    def floors(self) -> pd.Series:
        """The matches that each rural region must get."""
        return self._record.rural_floors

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
            change = self._record.change(*policies).sum(axis=0)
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
        return pd.DataFrame(self._money.welfare(*self._record.change("OS", "AC").T), rows)

    @property
    @shown
    def regions(self) -> pd.DataFrame:
        """One row a region: seats, floor, each policy's matches, and the subsidy per match."""
        subsidies = self._money.span("subsidy", self._record.subsidies)
        return self._record.regions(self.outcomes).assign(**subsidies)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the tables should know."""
        notes: list[str] = list(self._provenance.notes)
        if self._money.applicants != self._money.programs:
            notes.append(
                "Ranges run over who bears the sum. The sides value money differently, so a transfer between "
                "them moves total welfare, and can lift subsidies above no caps. The split of the loss "
                "leaves that out."
            )
        return (*notes, *self._record.notes)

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
        question = replace(self._record.question, money=Money())
        return replace(self, _record=replace(self._record, question=question))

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
        self,
        *,
        floors: FloorRule = None,
        caps: str | None = None,
        replications: int = 20,
        seed: Seed = 0,
        workers: int | None = None,
        progress: bool = True,
    ) -> PolicySimulation:
        """Draw people, and match the same ones under AC, NC, OS and flexible deferred acceptance.

        Parameters
        ----------
        floors : "total", float, dict or Series, optional
            Other floors than the comparison's, as in `compare_policies`. The subsidies are then found anew.
        caps : {"today", "cut"}, optional
            FDA caps each region at the seats that it has today, or by default seeks the paper's cut.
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
            self,
            floors=floors,
            caps=caps,
            replications=replications,
            seed=seed,
            workers=workers,
            progress=progress,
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

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the caps' loss, split into the cost of the instrument and the cost of the goal."""
        return plotted("plot_loss_split", self, ax=ax)

    @property
    def _goal(self) -> Goal:
        return self._record.question.goal

    @property
    def _money(self) -> Money:
        return self._record.question.money

    @cached_property
    def _restored(self) -> pd.Series:
        return restored_gains(self.outcomes, self._record.change("OS", "AC").sum(), self._seeds)

    @property
    def _scope(self) -> str:
        return self.unit if self.year is None else f"{self.year}, {self.unit}"

    def _title(self, subject: str) -> str:
        return f"{subject}: {self._scope}"

    def _column(self, policy: str) -> dict[str, float]:
        outcome, matches = self.outcomes[policy], self._record.matches(policy)
        return {
            "match rate": matches.sum() / (outcome.market.applicants.sum() or 1.0),
            **self._money.welfare(*self._record.policies[policy].mean("welfare").sum(axis=0)),
            "regions subsidised": (outcome.taxes < 0).sum(),
            **self._money.span("subsidy per match", subsidy_per_match(-outcome.taxes.to_numpy(), matches)),
            "floors missed": np.count_nonzero(self._record.short(policy)),
        }

    def _summary(self) -> Summary:
        table, spans = self.table, with_spans(self.loss.T).T.rename(columns={"loss": self.unit})
        spans = spans[["utility"] if self._money == Money() else ["utility", self.unit]]
        notes = [f"{legend(table.columns)} {self._goal.words}", *self.notes]
        return Summary(
            self._title("Caps or subsidies" + ", by DA among people" * by_da(self)),
            [displayed(written(table), table, self.unit), spans],
            notes,
        )


def estimated_by(
    comparison: PolicyComparison,
    fit: PricedFit,
    year: Hashable,
    notes: Iterable[Note],
    people: Sequence[int] = (),
    **options: Any,
) -> PolicyComparison:
    """The same comparison as one year of a fit, which it remembers for its intervals.

    With seeds for `people`, its tables are their means under DA. `options` are those of `run_tasks`.
    """
    provenance = provenance_of(comparison, fit).noted(*notes)
    record = comparison._record
    if people:
        run = partial(among_people, comparison.outcomes, comparison.outcomes["NC"].market)
        draws = run_tasks(run, people, description=f"People of {year}", **options)
        record = replace(record, policies=tallied(draws))
    return replace(comparison, year=year, _fit=fit, _provenance=provenance, _record=record, _seeds=people)


def with_floors(comparison: PolicyComparison, floors: FloorRule) -> PolicyComparison:
    """The same comparison, solved again for other floors on its rural regions."""
    question = comparison._record.question
    goal = as_goal(question.goal.regions, pd.Series(), comparison.rural, floors, comparison.urban)
    again = answered(comparison.outcomes["AC"], replace(question, goal=goal), comparison._provenance)
    return replace(again, year=comparison.year, _fit=comparison._fit)


def record_of(result: Any) -> Record:
    """What lies behind a comparison or a simulation, of either model."""
    return result._record


def mean_rate(comparison: PolicyComparison) -> float:
    """What a unit of utility is worth in the comparison's unit, at the mean of the two sides' rates."""
    return comparison._money.shared


def by_da(comparison: PolicyComparison) -> bool:
    """Whether its tables are means under deferred acceptance among people."""
    return bool(comparison._seeds)


def gains_by_share(comparison: PolicyComparison) -> pd.Series:
    """What the same subsidies gain in utility, by the share of the cut seats that come back."""
    return comparison._restored


def regional_floors(comparison: PolicyComparison) -> Array:
    """What each region (Z) adds to its floor, for aggregate outcomes. Zero where it is not rural."""
    return comparison._goal.shares(comparison.outcomes["AC"].regional_matches.to_numpy())


def floor_quotas(free: Outcome, goal: Goal, floors: Array) -> Quotas:
    """Floors (F) as quotas. One that `free` misses only by rounding must not earn a subsidy."""
    level = np.isclose(floors, goal.pooled(free.regional_matches.to_numpy()), rtol=TOLERANCE, atol=0)
    eased = np.where(level, floors * (1 - 3 * TOLERANCE), floors)
    wanted = {name: floor for name, floor in zip(goal.names, eased) if floor > 0}
    return Quotas(wanted, groups={TOGETHER: goal.regions[goal.rural]} if TOGETHER in wanted else {})


def subsidy_per_match(subsidies: Array, matches: Array) -> float:
    """The mean subsidy, in utility, over those of the regions' matches that get one."""
    paid = (subsidies > 0) & (matches > 0)
    return float(np.average(subsidies[paid], weights=matches[paid])) if paid.any() else 0.0


def require_comparison(comparison: Any) -> None:
    require_type(
        "comparison",
        comparison,
        PolicyComparison,
        "come from compare_policies(market, true_seats), or be one year of several: compare_years(fit)[year]",
    )
