"""What the two briefs on seat cuts share, whether wages adjust or are fixed."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.provenance import Provenance
from regmatch_lib._core.summary import counted
from regmatch_lib.briefs._brief import Evidence, Picture
from regmatch_lib.briefs._words import Terms, amount, between, in_words, joined
from regmatch_lib.comparison import AS_SHORT, NEVER_SHORT, NO_CUT, SUBSIDIES, shortfalls

_READINGS = {
    SUBSIDIES: "Subsidies",
    NO_CUT: "Flexible DA with no cut",
    AS_SHORT: "Flexible DA, as near the floors as subsidies",
    NEVER_SHORT: "Flexible DA, meeting each floor on average",
}
_FEW_DRAWS = 5  # with fewer, resampling them says too little to name a winner


@dataclass(frozen=True, eq=False)
class Reform:
    """Subsidies in place of seat cuts. `regions` is the comparison's table, and `subsidies` is in money."""

    regions: pd.DataFrame
    subsidies: pd.Series
    terms: Terms
    year: Hashable
    provenance: Provenance

    @property
    def seats(self) -> float:
        return float((self.regions["true seats"] - self.regions["actual seats"]).sum())

    @property
    def paid(self) -> pd.Series:
        return self.subsidies[self.subsidies > 0]

    @property
    def moved(self) -> pd.Series:
        return self.regions["matches OS"] - self.regions["matches AC"]

    @property
    def bill(self) -> float:
        return float(self.subsidies @ self.regions["matches OS"])

    def short(self, policy: str) -> pd.Series:
        """The matches that each region lacks, for those that lack any."""
        floors = self.regions["floor"].fillna(0).to_numpy()
        gaps = pd.Series(shortfalls(self.regions[f"matches {policy}"].to_numpy(), floors), self.regions.index)
        return gaps[gaps > 0]

    def misses(self, policy: str) -> str:
        gaps, floors = self.short(policy), int(self.regions["floor"].count())
        which = f"{len(gaps):,} of the {floors:,} rural floors"
        if len(gaps) == floors:
            which = {1: "the rural floor", 2: "both rural floors"}.get(floors, f"all {floors:,} rural floors")
        return f"{which}, by {self.terms.people(gaps.sum())} in all"

    def headline(self, effect: str) -> str:
        """`effect` follows "would", and is measured against the seat cuts."""
        if not self.seats and self.paid.empty:
            return "No seats are cut and every rural floor is met, so there is nothing to change."
        tool = f"Subsidies in {counted(len(self.paid), self.terms.region)}"
        if self.paid.empty:
            tool = "Ending the seat cuts, with no subsidy,"
        elif self.seats:
            tool += ", in place of seat cuts,"
        goal = "meet every rural floor"
        if len(gaps := self.short("OS")):
            goal = f"leave rural {self.terms.region}s {self.terms.people(gaps.sum())} short of their floors"
        return f"{tool} would {goal}, {effect}."

    def action(self, gains: bool) -> str:
        steps = [f"let {self.terms.program}s reopen the {self.terms.count(self.seats)} seats that were cut"]
        steps = steps * bool(self.seats)
        if len(self.paid):
            steps.append(f"pay a subsidy in {counted(len(self.paid), self.terms.region)}")
        step, harder = ", and ".join(steps), len(self.short("AC"))
        today = f" A floor is the fewest {self.terms.applicant}s that a rural {self.terms.region} must get."
        if harder:
            today += f" Today's seats miss {self.misses('AC')}."
        if not steps:
            return "Nothing."
        if gains:
            return f"{step[0].upper()}{step[1:]}.{today}"
        if harder:
            return f"Decide whether the floors are worth their cost. If they are, {step}.{today}"
        return "Keep the seat cuts: these results show no gain from replacing them."

    def where(self) -> str:
        if self.paid.empty:
            return f"No {self.terms.region} needs a subsidy."
        return f"The subsidy per {self.terms.applicant} is {self.terms.largest(self.paid)}."

    def cost(self) -> str:
        if self.paid.empty:
            return "Nothing is paid."
        terms, people = self.terms, self.regions["matches OS"][self.paid.index].sum()
        return (
            f"{terms.money(self.bill)} in all. That is {terms.money(self.bill / (people or 1))} for "
            f"each of the {terms.people(people)} subsidised, counting those who would have come anyway."
        )

    def titled(self, title: str) -> str:
        return self.provenance.titled(title if self.year is None else f"{title}, {self.year}")

    @property
    def rural(self) -> tuple:
        return tuple(self.regions["floor"].dropna().index)

    def picture(self) -> Picture:
        if self.paid.empty:
            return self.moves_picture()
        terms, values = self.terms, self.subsidies[list(self.rural)]
        title = self.titled(f"Subsidy per {terms.applicant}")
        if terms.each_scale > 1:
            return Picture(1000 * values, title, f"thousand {terms.each_unit}", self.rural)
        return Picture(values, title, terms.unit, self.rural)

    def moves_picture(self) -> Picture:
        title = self.titled(f"Change in {self.terms.applicant}s placed")
        return Picture(self.moved.round(6), title, f"{self.terms.applicant}s", self.rural)

    def by_region(self) -> Evidence:
        terms, table = self.terms, self.regions
        # In whole people, a region that lacks a fraction of one would seem to get its subsidy for nothing.
        slight = terms.whole and len(gaps := self.short("NC")) and gaps.median() < 1

        def placed(value: float) -> str:
            return f"{value:,.1f}" if slight and np.isfinite(value) else terms.count(value)

        columns = {
            "Seats today": (table["actual seats"], terms.count),
            "Seats without cuts": (table["true seats"], terms.count),
            "Floor": (table["floor"], placed),
            "Placed with seat cuts": (table["matches AC"], placed),
            "Placed with no caps": (table["matches NC"], placed),
            "Placed with subsidies": (table["matches OS"], placed),
            f"Subsidy per {terms.applicant} ({terms.each_unit})": (self.subsidies, terms.each),
        }
        text = in_words(columns, terms.region.title()).iloc[(-self.subsidies).argsort(kind="stable")]
        finding = f"Suppose that subsidies replace the seat cuts. {terms.moves(self.moved)}"
        finding += f" The rural {terms.region}s, which have floors, are {joined(self.rural, 20)}."
        title = f"Seats, {terms.applicant}s and subsidies by {terms.region}"
        return Evidence(finding, title, text, self.provenance, self.moves_picture())


def flexible_evidence(
    table: pd.DataFrame,
    draws: int,
    measure: str,
    write: Callable[[float], str],
    reform: Reform,
    aim: str,
    *caveats: str,
) -> Evidence:
    """`table` is from `readings`, `measure` and `aim` name its gains in a heading and in a sentence."""
    if draws < _FEW_DRAWS:
        table = table.assign(**dict.fromkeys(table.filter(regex="low|high"), np.nan))

    def ranges(name: str, write: Callable[[float], str]) -> tuple[pd.Series, Callable[..., str]]:
        ends = pd.Series(list(zip(table[f"{name} low"], table[f"{name} high"])), table.index)
        return ends, lambda pair: between(pair[0], pair[1], write)

    columns = {
        measure: (table["gain"], write),
        "Its 95% range": ranges("gain", write),
        "Cut in non-rural caps (%)": (table["cut"], amount),
        "The cut's 95% range": ranges("cut", amount),
        f"{reform.terms.applicant.title()}s short of the floors in a typical year": (
            table["short"],
            reform.terms.count,
        ),
    }
    text = in_words(columns, "Policy").rename(_READINGS)
    finding = " ".join([_flexible_finding(table, draws, reform.terms, aim), *caveats])
    title = f"Flexible DA against subsidies, over {counted(draws, 'simulated year')}"
    return Evidence(finding, title, text, reform.provenance)


def _flexible_finding(table: pd.DataFrame, draws: int, terms: Terms, aim: str) -> str:
    """Both ends of the trade, since the gain at any one cut would look more certain than it is."""

    def verdict(reading: str) -> str:
        if draws < _FEW_DRAWS:
            return "cannot be ranked on so few years"
        if table.loc[reading, "lead high"] < 0:
            return "does worse than subsidies"
        if table.loc[reading, "lead low"] > 0:
            return "does better than subsidies"
        return "may do better or worse than subsidies"

    ours, theirs = table.loc[[NO_CUT, SUBSIDIES], "short"]
    opening = (
        f"The algorithm Flexible DA caps {terms.region}s and not {terms.program}s. With no seats cut, it "
        f"{verdict(NO_CUT)} on {aim}. It leaves the floors {terms.people(ours)} short in a typical year"
    )
    opening += f", against {terms.count(theirs)} with subsidies{', as years vary' * bool(theirs)}."
    if AS_SHORT not in table.index:
        return f"{opening} No cut in the non-rural caps brings it as near the floors as subsidies."
    cut, low, high = table.loc[AS_SHORT, ["cut", "cut low", "cut high"]]
    if not cut:
        return opening
    doubt = f" (95% range: {between(low, high)})" * bool(low < high)
    return (
        f"{opening} To come as near, it must cut non-rural seats by {amount(cut)}%{doubt}, and then it "
        f"{verdict(AS_SHORT)}."
    )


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
        finding = (
            f"None of {len(others)} other assumptions that we tried reverses the change in "
            f"{terms.applicant}s placed: it is {span}."
        )
    if len(failed := placed.index[placed.iloc[:, 0].isna()]):
        finding += f" There is no answer with {joined(failed)}."
    title = "Subsidies against seat cuts, with one assumption changed in each row"
    return Evidence(finding, title, in_words(columns, "Assumption"), reform.provenance)
