"""Artificial caps (AC), no caps (NC) and the optimal subsidy (OS): section 7.1 of Ikegami et al."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.aggregate._equilibrium import equilibrium, optimal_taxes
from regmatch_lib.estimation._residency import marked
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, as_vector, listed, quoted
from regmatch_lib.model._market import Market, require_market
from regmatch_lib.model._outcome import TOLERANCE, Outcome
from regmatch_lib.model._quotas import Quotas
from regmatch_lib.model._summary import Summarised, Summary, precise, titled
from regmatch_lib.policy._goal import Goal, as_goal, shortfalls
from regmatch_lib.policy._money import YEN, Money, as_money
from regmatch_lib.policy._published import MAIN_YEAR, YEARS, published_aggregate
from regmatch_lib.policy._written import beside, legend, with_spans, written

# Each part of the loss is the first policy's welfare less the second's.
LOSSES = {
    "cost of the instrument": ("OS", "AC"),
    "cost of the goal": ("NC", "OS"),
    "whole loss": ("NC", "AC"),
}


@dataclass(frozen=True, repr=False, eq=False)
class PolicyComparison(Summarised):
    """One market under artificial caps (AC), no caps (NC) and the optimal subsidy (OS).

    `outcomes` holds the three equilibria. Tables give welfare and money in `unit`; rows and columns marked
    (low) and (high) are the ends of a range over who bears the sum. `year` is None unless the market comes
    from `compare_years`.
    """

    outcomes: dict[str, Outcome]
    _goal: Goal
    _money: Money
    year: Hashable = None
    _notes: tuple[str, ...] = ()

    @property
    def synthetic(self) -> bool:
        """Whether the market is made up, which every table and figure then says."""
        return self.outcomes["AC"].market.synthetic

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
    def floors(self) -> pd.Series:
        """The matches that each rural region must get."""
        return pd.Series(self._floors, self._regions, name="floor")[self._goal.rural]

    @property
    def table(self) -> pd.DataFrame:
        """Table 8: a column for each policy."""
        columns = {name: self._column(outcome) for name, outcome in self.outcomes.items()}
        return marked(pd.DataFrame(columns, dtype=float), self.synthetic)

    @property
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
        return marked(pd.DataFrame(rows).T, self.synthetic)

    @property
    def gains(self) -> pd.DataFrame:
        """Figure 3: OS less AC by region. Applicants count where they match; the unmatched come last."""
        rows = self.outcomes["AC"].welfare.by_region.index
        return marked(pd.DataFrame(self._money.welfare(*self._change("OS", "AC").T), rows), self.synthetic)

    @property
    def regions(self) -> pd.DataFrame:
        """One row a region: seats, floor, each policy's matches, and the subsidy per match."""
        columns = {
            "actual seats": self.outcomes["AC"].market.regional_seats,
            "true seats": self.outcomes["NC"].market.regional_seats,
            "floor": np.where(self._goal.rural, self._floors, np.nan),
            **{f"matches {name}": outcome.regional_matches for name, outcome in self.outcomes.items()},
            **self._money.span("subsidy", -self.outcomes["OS"].taxes.to_numpy()),
        }
        return marked(pd.DataFrame(columns, self._regions), self.synthetic)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the tables should know."""
        notes = [*self._notes, *self.outcomes["AC"].market.notes]
        if self._money.applicants != self._money.programs:
            notes.append(
                "Ranges run over who bears the sum. The sides value money differently, so a transfer between "
                "them moves total welfare, and can lift OS above NC. The split of the loss leaves that out."
            )
        if self.outcomes["AC"].market.seats.equals(self.outcomes["NC"].market.seats):
            notes.append("The true seats are the actual seats, so AC and NC are the same policy.")
        elif self._column(self.outcomes["AC"])["floors missed"]:
            notes.append("AC misses these floors, so OS meets a harder goal and may rank below it.")
        return tuple(notes)

    def in_utility(self) -> "PolicyComparison":
        """The same comparison with nothing turned into money."""
        return replace(self, _money=Money())

    def beside_published(self) -> pd.DataFrame:
        """The table as text, beside the one that Ikegami et al. publish from other data: the real JRMP's."""
        year = self.year if self.year in YEARS else MAIN_YEAR
        theirs = written(published_aggregate(year))
        return beside(written(self.table), theirs, self.synthetic, self._scope, f"JRMP {year}, {YEN}")

    @property
    def _regions(self) -> pd.Index:
        return self.outcomes["AC"].market.region_names

    @property
    def _floors(self) -> Array:
        return self._goal.floors(self.outcomes["AC"].regional_matches.to_numpy())

    @property
    def _scope(self) -> str:
        return self.unit if self.year is None else f"{self.year}, {self.unit}"

    def _title(self, subject: str) -> str:
        return titled(f"{subject}: {self._scope}", self.synthetic)

    def _change(self, first: str, second: str) -> Array:
        """(Z + 1) × 3: applicants' and programs' utility and revenue, under one policy less another."""
        return self.outcomes[first].welfare._parts - self.outcomes[second].welfare._parts

    def _column(self, outcome: Outcome) -> dict[str, float]:
        welfare, matches = outcome.welfare, outcome.regional_matches.to_numpy()
        return {
            "match rate": outcome.match_rate,
            **self._money.welfare(welfare.applicants, welfare.programs, welfare.revenue),
            "regions subsidised": (outcome.taxes < 0).sum(),
            **self._money.span("subsidy per match", subsidy_per_match(outcome)),
            "floors missed": np.count_nonzero(shortfalls(matches, self._floors)),
        }

    def _summary(self) -> Summary:
        table, spans = self.table, with_spans(self.loss.T).T.rename(columns={"loss": self.unit})
        spans = spans[["utility"] if self._money == Money() else ["utility", self.unit]]
        notes = [f"{legend(table.columns)} Floors are on {listed(self.rural, 15)}.", *self.notes]
        return Summary(self._title("Caps or subsidies"), [written(table), spans], notes)


def compare_policies(
    market: Market,
    true_seats: Any,
    *,
    rural: Any = None,
    floors: Any = None,
    urban: Any = None,
    money_per_util: Any = None,
    unit: str | None = None,
) -> PolicyComparison:
    """Compare the market as it is (AC), with its true seats (NC), and with those and subsidies (OS).

    market: has the actual seats. true_seats: what each program would offer without caps (M).
    rural: the regions with floors, or how many of the least filled to take. By default those that `floors`
        names, or else the least filled third, up to 15.
    floors: a multiple of each rural region's matches under AC (by default 1), or {region: matches}, which
        leaves any other rural region at its AC matches.
    urban: the regions that tables count as urban, and that the dashboard cuts; by default all the rest.
    money_per_util: the value in `unit` of one unit of utility, as a number or by side ("applicants",
        "programs"). Without it, results are in utility.
    unit: the name of that money, such as "dollars a year".

    Raises `InfeasibleError` if no subsidy meets the floors.
    """
    require_market(market)
    money = as_money(money_per_util, unit)
    uncapped = market.replace(seats=_checked_seats(market, true_seats))
    capped = equilibrium(market)
    seats = market.regional_seats
    goal = as_goal(capped.regional_matches / seats.where(seats > 0), rural, floors, urban)
    return PolicyComparison(solve_policies(capped, uncapped, goal), goal, money)


def solve_policies(capped: Outcome, uncapped: Market, goal: Goal) -> dict[str, Outcome]:
    free = equilibrium(uncapped)
    quotas = floor_quotas(free, goal.floors(capped.regional_matches.to_numpy()))
    return {"AC": capped, "NC": free, "OS": optimal_taxes(uncapped, quotas)}


def floor_quotas(free: Outcome, floors: Array) -> Quotas:
    """Floors by region (Z) as quotas. One that `free` misses only by rounding must not earn a subsidy."""
    level = np.isclose(floors, free.regional_matches, rtol=TOLERANCE, atol=0)
    eased = np.where(level, floors * (1 - 3 * TOLERANCE), floors)
    return Quotas({region: floor for region, floor in zip(free.market.region_names, eased) if floor > 0})


def subsidy_per_match(outcome: Outcome) -> float:
    """The mean subsidy, in utility, over the matches that get one."""
    subsidies, matches = -outcome.taxes.to_numpy(), outcome.regional_matches.to_numpy()
    paid = (subsidies > 0) & (matches > 0)
    return float(np.average(subsidies[paid], weights=matches[paid])) if paid.any() else 0.0


def require_comparison(comparison: Any) -> None:
    if not isinstance(comparison, PolicyComparison):
        raise InputError(
            f"comparison is a {type(comparison).__name__}, but must come from "
            "compare_policies(market, true_seats), or be one year of several: compare_years(fit)[year]."
        )


def _checked_seats(market: Market, true_seats: Any) -> Array:
    actual = market._arrays.seats
    seats = as_vector("true_seats", true_seats, market.programs, "program", "count")
    if (below := seats < actual * (1 - TOLERANCE)).any():
        at = below.argmax()
        raise InputError(
            f"true_seats for program {quoted(market.programs[at])} is {precise(seats[at])}, below its "
            f"{precise(actual[at])} actual seats. Give the market the capped seats, and true_seats the "
            "seats without caps."
        )
    return np.maximum(seats, actual)
