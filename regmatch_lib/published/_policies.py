"""AC, NC, OS and flexible DA on rank lists: the result, and how seats and assumptions move it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError, RegmatchError
from regmatch_lib._core.inputs import Array, choice
from regmatch_lib._core.parallel import progress_bar
from regmatch_lib._core.provenance import Note, Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.comparison import (
    POLICIES,
    POLICY_NAMES,
    Money,
    PolicyComparison,
    Question,
    Record,
    by_policy,
    displayed,
    legend,
    margin,
    margins,
    record_of,
    subsidy_per_match,
    written,
)
from regmatch_lib.individual import NOBODY
from regmatch_lib.published._engine import Answer, Drawing, Remembered, Source, answer
from regmatch_lib.published._tables import when
from regmatch_lib.published._year import Year

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIXED, ADJUST = "wages are fixed", "wages adjust"
PLACED, SUBSIDY = "applicants placed", "subsidy per match (utility)"
_BETTER, _WORSE = "better off than under AC", "worse off than under AC"
_PAID_TO_STAY, _SUBSIDISED = "better off by the subsidy alone", "matches subsidised"
_COUNTS = [PLACED, "placed in rural regions", "placed in urban regions", "first choices won", _BETTER, _WORSE]
_ALONE = ["placed in the match alone", "placed in rural regions in the match alone"]
# The figures of the ladder and of the ranges. Changes are against the seat cuts, and
# "elsewhere" is the regions that are neither rural nor urban.
SEATS, PREFER, WORSE = "seats reopened", "win a program that they prefer", "worse off"
CHANGE, RURAL, REST = "change in placed", "change in rural regions", "change elsewhere"
IN_THE_MATCH = " (match alone)"
RISES = (0.05, 0.1, 0.25)
_RUNG_DRAWS, _ASSUMPTION_DRAWS = 20, 6
_MATCH_ALONE = Note("These figures end with the match, before any second round.", serious=False)
_USUAL_SUBSIDY = 0.35  # few that mend a rural total are larger
_PREDICTED = Note("No matches were given, so wages adjust to the predicted ones.", serious=True)


@dataclass(frozen=True, repr=False, eq=False)
class RankListComparison(Result):
    """Artificial caps (AC), no caps (NC), subsidies (OS) and flexible DA (FDA), where wages are fixed.

    Every policy meets the same people. It counts them, and claims no welfare: published counts do not tell
    what being unmatched costs, or what programs gain. Somebody is better off if they prefer their match,
    with its subsidy, to the one that AC gives them. FDA's column is NaN if no cut meets the floors.

    With `second_round` or `drop_out`, those placed are the final hires. First choices, and who is better or
    worse off, are always those of the match.

    Attributes
    ----------
    table : DataFrame
        Means over the replications, with a column for each policy.
    margins : DataFrame
        Half the width of each mean's 95% interval. It holds the luck of the draws, in the subsidies and the
        cut too, and takes the model as right. NaN with one replication.
    gains : DataFrame
        Each policy's counts less those of AC, with 95% intervals, which common draws make narrow.
    ranges : DataFrame
        What each policy changes against AC, with a range that spans `assumptions` and 95% of draws.
        Quote these: `gains` takes the model as right. The first look takes some seconds.
    assumptions : DataFrame
        The same figures for each assumption that the data cannot settle, on up to 6 draws each.
    ladder : DataFrame
        The same figures if urban seats rise by 5, 10 and 25%. Each has up to 20 draws.
    regions : DataFrame
        One row a region: seats, floor, each policy's mean matches, the subsidy and FDA's cap.
    applicants : DataFrame
        By the region that applicants come from: how many are better and worse off under each policy.
    assignments : DataFrame or None
        For people's own lists: the program where each starts under each policy, in the first draw.
    subsidies : Series
        What OS adds to the utility of a match in each rural region.
    cut : float
        The share of their true seats that FDA denies the non-rural regions.
    floors : Series
        The mean matches that each rural region must get, or with `floors="total"`, all of them together.
    rural, urban : Index
        The regions with floors, and those that tables count as urban.
    replications : DataFrame
        A row for each policy and replication.
    wages_adjust : PolicyComparison
        The same question in the papers' model, calibrated to the observed matches, or else to the predicted.
    both_models : DataFrame
        The counts that the two models share, side by side.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know, such as where the true seats come from.
    """

    _source: Source
    _answer: Answer
    _seeds: Sequence[int]
    _asked: Provenance  # of the question, which its variants and the other model share
    _progress: bool
    _draw: Drawing | None  # if it keeps its draws
    _variants: dict[Any, RankListComparison] = field(default_factory=dict)

    @property
    def cut(self) -> float:
        """The share of their true seats that FDA denies the non-rural regions."""
        return float(self._answer.cut)

    @property
    def rural(self) -> pd.Index:
        """The regions with floors."""
        return self._year.regions[self._question.goal.rural]

    @property
    def urban(self) -> pd.Index:
        """The regions that tables count as urban."""
        return self._year.regions[self._question.goal.urban]

    @property
    @carried
    def floors(self) -> pd.Series:
        """The mean matches that each rural region must get."""
        return self._record.rural_floors

    @property
    @carried
    def subsidies(self) -> pd.Series:
        """What OS adds to the utility of a match in each rural region."""
        return pd.Series(self._record.subsidies[self._question.goal.rural], self.rural, name="subsidy")

    @property
    @shown
    def replications(self) -> pd.DataFrame:
        """A row for each policy and replication."""
        tables = {name: pd.DataFrame(self._measures(name), dtype=float) for name in self._record.policies}
        return pd.concat(tables, names=["policy", "replication"])

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """Means over the replications, with a column for each policy. Floors hold or not on average."""
        table = by_policy(self.replications, "mean")
        missed = {name: np.count_nonzero(self._record.short(name)) for name in self._record.policies}
        table.loc["floors missed"] = pd.Series(missed)
        return table

    @property
    @shown
    def margins(self) -> pd.DataFrame:
        """Half the width of each mean's 95% interval. NaN with one replication."""
        return margins(self._with_search_error()).reindex(self.table.index)

    @property
    @shown
    def gains(self) -> pd.DataFrame:
        """Each policy's counts less those of AC: the mean, and the ends of its 95% interval."""
        plain, spread = (
            table[_COUNTS].sub(table.loc["AC", _COUNTS], level="replication")
            for table in (self.replications, self._with_search_error())
        )
        mean, margin = (
            one.drop(columns="AC").unstack() for one in (by_policy(plain, "mean"), margins(spread))
        )
        table = pd.DataFrame({"estimate": mean, "low": mean - margin, "high": mean + margin})
        people = table.index.isin([_BETTER, _WORSE], level=1)
        table.loc[people, "low"] = table.loc[people, "low"].clip(lower=0)
        return table.rename_axis(["policy", "count"])

    @property
    @shown
    def regions(self) -> pd.DataFrame:
        """One row a region: seats, floor, each policy's mean matches, the subsidy and FDA's cap."""
        columns = self._priced("subsidy", self._record.subsidies) | {"cap FDA": self._answer.caps}
        return self._record.regions(POLICIES).assign(**columns)

    @property
    @shown
    def applicants(self) -> pd.DataFrame:
        """By the region that applicants come from: how many are better and worse off than under AC."""
        homes = self._source.homes
        columns = {"applicants": np.bincount(homes.codes, minlength=len(homes.categories)).astype(float)}
        for name, tally in list(self._record.policies.items())[1:]:
            columns |= {f"better off {name}": tally.mean("better"), f"worse off {name}": tally.mean("worse")}
        return pd.DataFrame(columns, homes.categories.rename("from"))

    @property
    @carried
    def assignments(self) -> pd.DataFrame | None:
        """For people's own lists: the program where each starts under each policy, or None for nowhere."""
        if self._source.names is None:
            return None
        programs = self._year.programs.index.to_numpy(object)
        hires = {name: tally["hires"][0] for name, tally in self._record.policies.items()}
        columns = {name: np.where(one == NOBODY, None, programs[one]) for name, one in hires.items()}  # type: ignore[call-overload]
        return pd.DataFrame(columns, self._source.names, dtype=object)

    @property
    @shown
    def ladder(self) -> pd.DataFrame:
        """What each policy changes against AC, if urban seats rise by 5, 10 and 25%."""
        rungs = {rise: self._variant(rise=rise)._figures.mean() for rise in RISES}
        return pd.DataFrame(rungs, self._figures.columns).rename_axis(columns="urban rise")

    @cached_property
    def assumptions(self) -> pd.DataFrame:
        """What each policy changes against AC, with one assumption changed in each column."""
        question, seeds, near = self._question, self._seeds[:_ASSUMPTION_DRAWS], self._record.subsidies
        cases = {name: (source, question) for name, source in self._source.others().items()}
        cases |= {name: (self._source, other) for name, other in _other_second_rounds(question).items()}
        columns, notes = {"as assumed": self._figures.mean()}, []
        # Fewer draws have their own luck, which the same draws show. Subsidies are searched for anew.
        luck = self._figures[: len(seeds)].mean() - self._figures.mean()
        luck["OS"] = 0.0
        with progress_bar("Other assumptions", total=len(cases), show=self._progress) as bar:
            for name, (source, asked) in cases.items():
                draw = self._remembered if source is self._source else Remembered(source, asked, near)
                try:
                    columns[name] = (
                        compare(source, asked, self._asked, seeds, draw=draw, near=near)._figures.mean()
                        - luck
                    )
                except RegmatchError as error:
                    notes.append(Note(f"There is no answer if {name}. {error}", serious=True))
                bar.update()
        table = pd.DataFrame(columns, self._figures.columns).rename_axis(columns="assumption")
        return self._provenance.noted(*notes).mark(table)

    @property
    def ranges(self) -> pd.DataFrame:
        """What each policy changes against AC, with a range that spans the assumptions and 95% of draws."""
        figures, tried = self._figures, self.assumptions
        reach = margin(len(figures), figures.std())
        # A subsidy is set once for all years, so its doubt is that of the search.
        searched = self.margins["OS"].filter(like="subsidy per match")
        reach.update(pd.concat({"OS": searched}))
        low, high = tried.min(axis=1) - reach, tried.max(axis=1) + reach
        is_change = low.index.get_level_values("figure").str.startswith("change")
        table = {"estimate": figures.mean(), "low": low.where(is_change, low.clip(lower=0)), "high": high}
        return provenance_of(tried).mark(pd.DataFrame(table))

    @cached_property
    def wages_adjust(self) -> PolicyComparison:
        """The same question in the papers' model, at the same home share. That model ends with the match."""
        year = self._year
        if self._source.names is not None:
            try:
                market = year.market(self._source.home_share, None)
            except InputError:
                raise InputError(
                    "The model in which wages adjust cannot give these lists' share who stay at home. Use "
                    "match.counts().compare_policies(distance_effect=-1), with any distance effect."
                ) from None
            return year.wages_adjust(market, self._question, self._asked)
        if "matches" in year.programs:
            return year.wages_adjust(year.market(self._source.home_share, None), self._question, self._asked)
        predicted = pd.Series(
            self._variant(alone=True)._record.policies["AC"].mean("programs"), year.programs.index
        )
        market = year.calibrated(
            Provenance(notes=(_PREDICTED,)).carry(predicted), self._source.home_share, None
        )
        return year.wages_adjust(market, self._question, self._asked)

    @property
    def both_models(self) -> pd.DataFrame:
        """The counts of the match alone in both models. Where wages adjust, both sides share a subsidy."""
        theirs = adjusting_counts(self.wages_adjust)
        table = pd.concat({FIXED: self._variant(alone=True).table.loc[theirs.index], ADJUST: theirs}, axis=1)
        table.loc["placed beyond AC"] = (
            table.loc[PLACED].groupby(level=0).transform(lambda one: one - one.iloc[0])
        )
        caveats = self._asked.noted(_MATCH_ALONE) if self._question.goes_on else self._provenance
        return caveats.mark(table.iloc[[0, -1, *range(1, len(table) - 1)]])

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw what each policy changes against AC: who is placed, and who is better or worse off."""
        return plotted("_published.plot_gains", self.gains, when(self._year.label), ax=ax)

    @plot_method
    def plot_map(self, what: str = "subsidies", *, ax: Axes | None = None) -> Axes:
        """Draw the subsidies, or a policy's matches less AC's, on Japan's map or else as bars by region.

        Parameters
        ----------
        what : {"subsidies", "NC", "OS", "FDA"}, default "subsidies"
            What to draw.
        """
        if choice("what", what, ["subsidies", *POLICIES[1:]]) == "subsidies":
            label, values = list(self._priced("subsidy per match", self.subsidies).items())[-1]
            title = "The subsidies that meet the rural floors"
        elif what in self._record.policies:
            label, title = "change in matches", f"{POLICY_NAMES[what]}: matches less those under seat cuts"
            values = pd.Series(self._record.matches(what) - self._record.matches("AC"), self._year.regions)
        else:
            raise InputError("No cut meets the floors, so there is no FDA to draw.")
        title = self._provenance.titled(title + when(self._year.label))
        japan = self._year.japan
        return plotted("_published.plot_regions", values, self.rural, japan, label, title, ax=ax)

    @property
    def _record(self) -> Record:
        return self._answer.record

    @property
    def _question(self) -> Question:
        return self._record.question

    @property
    def _year(self) -> Year:
        return self._source.year

    @property
    def _provenance(self) -> Provenance:
        return self._asked.noted(*_on_second_round(self._question), *self._answer.notes, *self._record.notes)

    @cached_property
    def _remembered(self) -> Drawing:
        return self._draw or Remembered(self._source, self._question, 2.5 * self._record.subsidies)

    def _variant(self, *, rise: float | None = None, alone: bool = False) -> RankListComparison:
        """The same question with another rise in urban seats, or for the match alone."""
        question = self._question
        seats = question.true_seats if rise is None else self._year.raised(rise, self.urban)
        alone = alone and question.goes_on
        if not alone and np.array_equal(seats, question.true_seats):
            return self
        if (key := (seats.tobytes(), alone)) not in self._variants:
            later = {"second_round": 0.0, "drop_out": 0.0} if alone else {}
            other, seeds = replace(question, true_seats=seats, **later), self._seeds[:_RUNG_DRAWS]  # type: ignore[arg-type]
            self._variants[key] = compare(
                self._source,
                other,
                Provenance(self.synthetic),
                seeds,
                progress=self._progress,
                draw=self._remembered,
            )
        return self._variants[key]

    @cached_property
    def _figures(self) -> pd.DataFrame:
        """A row for each draw, and a column for each policy and figure."""
        question, policies = self._question, self._record.policies
        rural, rest = question.goal.rural, ~question.goal.rural & ~question.goal.urban
        places = {CHANGE: np.ones(len(rural)), RURAL: rural} | ({REST: rest} if rest.any() else {})
        stages = {"": "matches"} | ({IN_THE_MATCH: "match alone"} if question.goes_on else {})
        columns: dict[tuple[str, str], Any] = {("NC", SEATS): question.reopened}
        for name, tally in list(policies.items())[1:]:
            columns |= {(name, PREFER): tally["prefer"], (name, WORSE): tally["worse"].sum(axis=1)}
            for suffix, measure in stages.items():
                moved = tally[measure] - policies["AC"][measure]
                columns |= {(name, place + suffix): moved @ among for place, among in places.items()}
            if name == "OS":
                measures = self._measures(name)
                columns |= {(name, key): measures[key] for key in measures if key.startswith("subsidy")}
        return pd.DataFrame(columns, dtype=float).rename_axis(columns=["policy", "figure"])

    def _priced(self, name: str, utility: Any) -> dict[str, Any]:
        """With wages fixed the applicant keeps a subsidy, so the applicants' rate gives its worth."""
        money = self._question.money
        priced = {} if money == Money() else {f"{name} ({money.unit})": money.applicants * utility}
        return {f"{name} (utility)": utility} | priced

    def _measures(self, policy: str) -> dict[str, Array]:
        goal, tally = self._question.goal, self._record.policies[policy]
        matches, paid = tally["matches"], self._record.subsidies * (policy == "OS")
        placed = [matches[:, among].sum(axis=1) for among in (slice(None), goal.rural, goal.urban)]
        people = [tally["first"], tally["better"].sum(axis=1), tally["worse"].sum(axis=1)]
        bill, subsidised = matches @ paid, matches @ (paid > 0)
        alone = [tally["match alone"][:, among].sum(axis=1) for among in (slice(None), goal.rural)]
        return {
            **dict(zip(_COUNTS, [*placed, *people])),
            **dict(zip(_ALONE, alone if self._question.goes_on else ())),
            _PAID_TO_STAY: tally["paid to stay"],
            _SUBSIDISED: subsidised,
            **self._priced("subsidy per match", bill / np.maximum(subsidised, 1)),
            **self._priced("subsidy bill", bill),
            "cut in non-rural caps (%)": np.full(len(bill), 100 * self.cut if policy == "FDA" else 0.0),
        }

    def _with_search_error(self) -> pd.DataFrame:
        """The replications, spread as if each had its say in the subsidies and the cut. Means do not move.

        Those were found on these very draws, so other draws would give others. To first order, a draw that
        lacks a share of what the policy brings the binding regions asks for that share more of the policy.
        """
        record, table = self._record, self.replications
        means = table.groupby("policy").mean()
        pooled = self._question.goal.pooled
        for name, binding in self._answer.binding.items():
            brought = pooled(record.matches(name) - record.matches("NC"))[binding].sum()
            if brought > 0:
                lacking = (record.floors_by_draw - pooled(record.policies[name]["matches"])) @ binding
                effect = means.loc[name] - means.loc["NC"]
                # Who gets a subsidy does not grow with its size.
                effect[_BETTER] -= effect[_PAID_TO_STAY]
                effect[[_PAID_TO_STAY, _SUBSIDISED]] = 0.0
                table.loc[name] = (
                    table.loc[name].to_numpy() + np.outer(lacking - lacking.mean(), effect) / brought
                )
        return table

    def _summary(self) -> Summary:
        count = self._record.draws
        title = f"Four policies{when(self._year.label)}, with wages fixed: means of {count:,} common draws"
        notes = [
            f"{legend(self.table.columns)} ± gives a mean's 95% interval, if the model is right.",
            self._question.goal.words,
        ]
        if self._question.caps_today:
            notes.append("Flexible DA caps each region at today's seats. Its cut is from the true seats.")
        text = written(self.table, self.margins, self._question.caps_today)
        return Summary(title, [displayed(text)], notes, max_rows=None)


def compare(
    source: Source,
    question: Question,
    caveats: Provenance,
    seeds: Sequence[int],
    *,
    progress: bool = False,
    with_fda: bool = True,
    draw: Drawing | None = None,
    near: Array | None = None,
) -> RankListComparison:
    if draw is None and question.goal.total and len(seeds) <= _RUNG_DRAWS:  # the ladder will want the same
        draw = Remembered(source, question, _USUAL_SUBSIDY * question.goal.rural)
    with progress_bar("Policies", total=len(POLICIES), show=progress) as bar:
        found = answer(source, draw or source.draw, question, seeds, bar, with_fda, near)
    return RankListComparison(source, found, seeds, caveats, progress, draw)


def source_of(policies: RankListComparison) -> Source:
    return policies._source


def _on_second_round(question: Question) -> list[Note]:
    if not question.goes_on:
        return []
    text = (
        f"Those placed are final hires. We assume that {100 * question.drop_out:.3g}% of applicants never "
        f"start, and that {100 * question.second_round:.3g}% of the unmatched then take a vacant seat."
    )
    return [Note(text, serious=False)]


def _other_second_rounds(question: Question) -> dict[str, Question]:
    """Nobody observes its rule, so we try half as many takers, and half and twice the drop-outs."""
    if not question.second_round:
        return {}
    half = question.second_round / 2
    others = {f"{100 * half:.3g}% of the unmatched take a vacant seat": replace(question, second_round=half)}
    for share in (question.drop_out / 2, min(2 * question.drop_out, 1)) if question.drop_out else (0.05,):
        others[f"{100 * share:.3g}% never start"] = replace(question, drop_out=share)
    return others


def adjusting_counts(comparison: PolicyComparison) -> pd.DataFrame:
    """The rows of the rank-list table that the papers' model has too."""
    record, columns = record_of(comparison), {}
    goal = record.question.goal
    for name in record.policies:
        matches = record.matches(name)
        placed = matches.sum(), matches[goal.rural].sum(), matches[goal.urban].sum()
        subsidy = subsidy_per_match(record.subsidies * (name == "OS"), matches)
        columns[name] = dict(zip(_COUNTS, placed)) | {SUBSIDY: subsidy}
    return pd.concat([pd.DataFrame(columns), comparison.table.loc[["floors missed"]]])


def variant_of(policies: RankListComparison, *, rise: float | None) -> RankListComparison:
    """The same question with another rise in urban seats. Each is solved once."""
    return policies._variant(rise=rise)


def figures_of(policies: RankListComparison) -> pd.DataFrame:
    """What each policy changes against AC: a row for each draw, and a column for each policy and figure."""
    return policies._figures
