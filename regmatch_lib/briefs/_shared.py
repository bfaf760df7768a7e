"""What the two briefs on seat cuts share, whether wages adjust or are fixed."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.provenance import Provenance
from regmatch_lib._core.summary import counted
from regmatch_lib.briefs._brief import Evidence, Picture
from regmatch_lib.briefs._words import Terms, amount, between, in_words, joined, rough
from regmatch_lib.comparison import UTILITY, Goal, Question, Record, margin

# A region's own subsidy is named only if the draws or the estimates give it to within this share.
PRECISE = 0.2


@dataclass(frozen=True, eq=False)
class Reform:
    """Subsidies in place of seat cuts. `rate` is what a unit of utility is worth in the unit of `terms`."""

    record: Record
    terms: Terms
    rate: float
    year: Hashable
    provenance: Provenance
    vague: tuple[Hashable, ...] = ()  # regions whose subsidy the estimates leave in doubt

    @property
    def question(self) -> Question:
        return self.record.question

    @property
    def goal(self) -> Goal:
        return self.question.goal

    @property
    def seats(self) -> float:
        return self.question.reopened

    @property
    def subsidies(self) -> pd.Series:
        return pd.Series(self.rate * self.record.subsidies, self.goal.regions)

    @property
    def paid(self) -> pd.Series:
        return self.subsidies[self.subsidies > 0]

    @property
    def bill(self) -> float:
        return float(self.subsidies @ self.record.matches("OS"))

    def moved(self, policy: str, since: str = "AC") -> pd.Series:
        return pd.Series(self.record.matches(policy) - self.record.matches(since), self.goal.regions)

    def short(self, policy: str) -> pd.Series:
        """The matches that each floor lacks on average, for those that lack any."""
        gaps = pd.Series(self.record.short(policy), self.goal.names)
        return gaps[gaps > 0]

    @cached_property
    def _noise(self) -> pd.Series:
        """The 95% margin of each floor's shortfall with no caps."""
        slack = pd.DataFrame(
            self.record.slack(self.record.policies["NC"]), None, self.record.rural_floors.index
        )
        return margin(len(slack), slack.sem()).fillna(0.0)

    @property
    def lacks(self) -> bool:
        """Whether no caps miss the floors by more than the noise, and by more than half a person."""
        gaps = self.short("NC")
        return bool(gaps[gaps > self._noise[gaps.index]].sum() > 0.5 * self.terms.whole)

    @property
    def mends(self) -> bool:
        return self.lacks and not self.paid.empty

    @property
    def clear(self) -> pd.Series:
        """The regions' own subsidies that stand out from the noise."""
        gaps = self.short("NC")
        known = gaps[(PRECISE * gaps >= self._noise[gaps.index]) & (gaps >= self.terms.whole)].index
        return self.paid[self.paid.index.isin(known) & ~self.paid.index.isin(self.vague)]

    @property
    def floors_in_words(self) -> str:
        return f"{'the' if len(self.record.rural_floors) == 1 else 'every'} rural floor on average"

    def misses(self, policy: str) -> str:
        gaps, floors = self.short(policy), len(self.record.rural_floors)
        which = f"{len(gaps):,} of the {floors:,} rural floors"
        if len(gaps) == floors:
            which = {1: "the rural floor", 2: "both rural floors"}.get(floors, f"all {floors:,} rural floors")
        return f"{which}, by {self.terms.people(gaps.sum())}{' in all' * (len(gaps) > 1)}"

    @property
    def missed_today(self) -> str:
        return f" Today's seats miss {self.misses('AC')}." if len(self.short("AC")) else ""

    @property
    def pay(self) -> str:
        if self.goal.total:
            return "pay one subsidy, so that the rural total stays at today's level on average"
        return (
            f"pay a subsidy in {counted(len(self.paid), self.terms.region)}, to meet {self.floors_in_words}"
        )

    def without_seats(self) -> str:
        """The headline where the data show no cut."""
        if not self.mends:
            return "No seats are cut and no rural floor needs a subsidy, so there is nothing to change."
        return f"No seats are cut, and the market misses {self.misses('NC')}. Subsidies would mend that."

    def where(self) -> str:
        terms, clear = self.terms, self.clear.map(rough)
        if self.lacks and not self.mends:  # subsidies are set in aggregate, and DA may fall short of that
            return f"The model finds no subsidy to pay, yet the matches miss {self.misses('NC')}."
        if not self.mends:
            slight = f" No caps miss {self.misses('NC')}, which is too little to act on."
            return f"No {terms.region} needs a subsidy.{slight if len(self.short('NC')) else ''}"
        mean = self.bill / (self._subsidised or 1)
        each = terms.money(rough(mean))
        if terms.unit != UTILITY:
            each += f" ({amount(rough(mean / self.rate))} {UTILITY})"
        if self.goal.total or (len(self.paid) == 1 and len(clear)):
            place = (
                self.paid.index[0]
                if len(self.paid) == 1
                else f"{'both' if len(self.paid) == 2 else f'all {len(self.paid)}'} rural {terms.region}s"
            )
            return f"The subsidy per {terms.applicant} is {each}, in {place}."
        average = f"The subsidy per {terms.applicant} averages {each}."
        if clear.empty:
            return f"{average} No {terms.region}'s own figure stands out from the noise."
        rest = f" The other {len(self.paid) - len(clear):,} are lost in the noise." * (
            len(clear) < len(self.paid)
        )
        return f"{average} It is {terms.largest(clear)}.{rest}"

    @property
    def _subsidised(self) -> float:
        return float(self.record.matches("OS") @ (self.record.subsidies > 0))

    def cost(self) -> str:
        if not self.mends:
            return "Nothing is paid."
        terms, drawn = self.terms, self.moved("OS", "NC")[self.paid.index].sum()
        people = self._subsidised if self._subsidised < 1000 else rough(self._subsidised)
        return (
            f"Taxpayers pay {terms.money(rough(self.bill))}, for {terms.people(people)}. "
            f"All but {terms.count(rough(max(drawn, 0)))} of them would have come anyway."
        )

    def data(self, kind: str, people: float) -> str:
        terms, when = self.terms, "" if self.year is None else f" for {self.year}"
        return (
            f"Data: {kind}{when}{' (synthetic)' * self.provenance.synthetic}, with "
            f"{terms.people(people)} and {counted(len(self.question.seats), terms.program)} in "
            f"{counted(len(self.goal.regions), terms.region)}."
        )

    def titled(self, title: str) -> str:
        return self.provenance.titled(title if self.year is None else f"{title}, {self.year}")

    @property
    def rural(self) -> tuple:
        return tuple(self.goal.regions[self.goal.rural])

    def picture(self) -> Picture:
        """The subsidies if each stands out from the noise, and otherwise where people go."""
        if self.goal.total or not self.mends or len(self.clear) < len(self.paid):
            return self.moves_picture("OS" if self.mends else "NC")
        terms, values = self.terms, self.subsidies[list(self.rural)]
        title = self.titled(f"Subsidy per {terms.applicant}")
        if terms.each_scale > 1:
            return Picture(1000 * values, title, f"thousand {terms.each_unit}", self.rural)
        return Picture(values, title, terms.unit, self.rural)

    def moves_picture(self, policy: str) -> Picture:
        terms, how = (
            self.terms,
            "with subsidies" if policy == "OS" else f"if {self.terms.count(self.seats)} seats reopen",
        )
        moved = self.moved(policy)
        moved = moved.round(0 if terms.whole and moved.abs().max() >= 10 else 6) + 0.0
        return Picture(
            moved, self.titled(f"Change in {terms.applicant}s {how}"), f"{terms.applicant}s", self.rural
        )

    def by_region(self) -> Evidence:
        terms, table = self.terms, self.record.regions(["AC", "NC", "OS"])
        # In whole people, a region that lacks a fraction of one would seem to get its subsidy for nothing.
        slight = terms.whole and len(gaps := self.short("NC")) and gaps.median() < 1

        def placed(value: float) -> str:
            return f"{value:,.1f}" if slight and np.isfinite(value) else terms.count(value)

        named = self.paid if self.goal.total and self.mends else self.clear
        subsidies = named.reindex(table.index).map(rough)
        columns = {
            "Seats today": (table["actual seats"], terms.count),
            "Seats without cuts": (table["true seats"], terms.count),
            "Floor": (table["floor"], placed),
            "Placed with seat cuts": (table["matches AC"], placed),
            "Placed with no caps": (table["matches NC"], placed),
            "Placed with subsidies": (table["matches OS"], placed),
            f"Subsidy per {terms.applicant} ({terms.each_unit})": (subsidies, terms.each),
        }
        text = in_words(columns, terms.region.title()).iloc[np.argsort(~self.goal.rural, kind="stable")]
        finding = f"Suppose that seats reopen with no subsidy. {terms.moves(self.moved('NC'))}"
        finding += f" The rural {terms.region}s are {joined(self.rural, 20)}."
        if len(named) < len(self.paid):
            finding += " A subsidy is shown only where it stands out from the noise."
        title = f"Seats, {terms.applicant}s and subsidies by {terms.region}"
        return Evidence(finding, title, text.loc[:, (text != "").any()], self.provenance)


def assumptions_evidence(table: pd.DataFrame, reform: Reform) -> Evidence:
    """`table` is from `PublishedCounts.sensitivity`. The finding is about its first model."""
    terms, key = reform.terms, "placed: OS − AC"
    if table.columns.nlevels != 2 or "as assumed" not in table.index or key not in table.columns.levels[1]:
        raise InputError("The only table that a brief can use is one from counts.sensitivity(...).")
    placed = table.xs(key, axis=1, level=1)
    columns = {
        f"Extra {terms.applicant}s placed if {model}": (placed[model], terms.change) for model in placed
    }
    base, others = placed.iloc[0, 0], placed.iloc[1:, 0].dropna()
    if len(turned := others[np.sign(others.round(6)) != np.sign(round(base, 6))]):
        finding = f"The change in {terms.applicant}s placed goes another way with {joined(turned.index)}."
    else:
        span = between(others.min(), others.max(), terms.change)
        finding = f"Under {len(others)} other assumptions, the change in {terms.applicant}s placed is {span}."
    if len(failed := placed.index[placed.iloc[:, 0].isna()]):
        finding += f" There is no answer with {joined(failed)}."
    title = "Subsidies against seat cuts, with one assumption changed in each row"
    return Evidence(finding, title, in_words(columns, "Assumption"), reform.provenance)
