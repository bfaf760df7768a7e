"""A match whose own rank lists are known: what it would publish, and the four policies on those lists.

Shapes use P people, M programs and Z regions.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import RegmatchWarning
from regmatch_lib._core.inputs import UNLISTED, Array, Names, Numbers, Seed, as_count, whole_seed
from regmatch_lib._core.provenance import Note, Provenance, carried
from regmatch_lib._core.summary import Result, Summary, counted
from regmatch_lib.comparison import FloorRule, record_of
from regmatch_lib.individual import NOBODY, Preferences, stable_partners
from regmatch_lib.places import AXES
from regmatch_lib.published._counts import PublishedCounts
from regmatch_lib.published._draws import Lists, seeds_of
from regmatch_lib.published._policies import RankListComparison, compare
from regmatch_lib.published._tastes import Given, Logit, draw_given, fit_logit
from regmatch_lib.published._year import Year

_FEWEST = 10  # a figure about fewer people from one place could tell how one of them fared
_OTHERS, _EVERYWHERE = "other or unknown", "all regions"
_SINCERE = Note(
    "Lists are taken as sincere, and as the same whatever the seats are.",
    serious=False,
)
_MODELLED = Note(
    "What a subsidy does is modelled: tastes are drawn from a logit, given each person's list. The lists "
    "cannot test that response.",
    serious=False,
)
_NO_HOMES = "Where a home is unknown or has no program, the region of the first choice stands in for it."


@dataclass(frozen=True, repr=False, eq=False)
class RankListMatch(Result):
    """People's own rank lists, with the programs' priorities and seats, from `read_match`.

    Attributes
    ----------
    programs : DataFrame
        One row a program, as checked.
    regions : Index
        The programs' regions. Prefectures are named in English.
    japan : bool
        Whether the regions are Japan's prefectures.
    matched_by_choice : Series
        How many win their first, second, third or a lower choice at today's seats. Tied programs are one
        choice, and ties fall as in `deferred_acceptance` with seed 0.
    home_share : float or None
        The share of first choices that are in the applicant's own region. None if no home is known.
    later_in_region : float or None
        The share of later choices that are in the first choice's region. None if nobody lists two programs.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data.
    """

    _given: Preferences
    _seats: PublishedCounts  # the programs, before anything is counted
    _homes: pd.Series  # P: a region, a prefecture with no program, or None
    _urban: Names | None
    _provenance: Provenance

    @property
    @carried
    def programs(self) -> pd.DataFrame:
        """One row a program, as checked."""
        return self._seats._tables.programs.copy()

    @property
    def regions(self) -> pd.Index:
        """The programs' regions. Prefectures are named in English."""
        return self._seats.regions

    @property
    def japan(self) -> bool:
        """Whether the regions are Japan's prefectures."""
        return self._seats.japan

    @property
    @carried
    def matched_by_choice(self) -> pd.Series:
        """How many win their first, second, third or a lower choice at today's seats."""
        matched = np.flatnonzero(self._partner != NOBODY)
        ranks = self._given.applicant_lists.rank_of(matched, self._partner[matched])
        names = pd.Index(["first", "second", "third", "lower"], name="choice")
        return pd.Series(np.bincount(np.minimum(ranks, 3), minlength=4), names, name="matched")

    @property
    def home_share(self) -> float | None:
        """The share of first choices that are in the applicant's own region."""
        known = self._homes[self._first_regions.index].dropna()
        return float((known == self._first_regions[known.index]).mean()) if len(known) else None

    @property
    def later_in_region(self) -> float | None:
        """The share of later choices that are in the first choice's region."""
        lists = self._strict.applicant_lists
        region = self._region[lists.choice]
        same = (region == region[lists.starts[lists.owner]])[lists.rank > 0]
        return float(same.mean()) if len(same) else None

    def counts(self) -> PublishedCounts:
        """Reduce the lists to the counts that such a match would publish.

        Returns
        -------
        PublishedCounts
            Each program's seats, first choices, listings and matches, and by region the applicants who filed
            a list. Ties fall as in `deferred_acceptance` with seed 0.

        Examples
        --------
        >>> match = rm.read_match("data/synthetic_match")
        >>> model = rm.fit_rank_lists(match.counts(), home_share=match.home_share)
        >>> int(model.applicants.sum())
        600
        """
        return self._counts

    def compare_policies(
        self,
        true_seats: Numbers | None = None,
        *,
        urban_rise: float | None = None,
        rural: Names | int | None = None,
        floors: FloorRule = None,
        caps: str | None = None,
        second_round: float | None = None,
        drop_out: float | None = None,
        money_per_util: Numbers | float | None = None,
        unit: str | None = None,
        replications: int = 50,
        seed: Seed = 0,
        progress: bool = True,
    ) -> RankListComparison:
        """Match these lists under artificial caps, no caps, subsidies and flexible DA.

        AC, NC and FDA need no model. OS does: tastes are drawn from a logit, given each person's list, so
        that with no subsidy everybody ranks as they did. Lists are taken as sincere.

        Parameters
        ----------
        true_seats, urban_rise, rural, floors, caps, second_round, drop_out, money_per_util, unit : optional
            As in `RankListModel.compare_policies`.
        replications : int, default 50
            How many times to draw the tastes, and the lottery that breaks any ties.
        seed : int, Generator or None, default 0
            The first draw breaks ties as `deferred_acceptance` does with this whole number.
        progress : bool, default True
            Show a progress bar once the work has taken a second.

        Returns
        -------
        RankListComparison
            See `.table` and `.plot()`. `.assignments` has each person's program under each policy.

        Raises
        ------
        InfeasibleError
            If no subsidy meets the floors.

        Examples
        --------
        >>> policies = rm.read_match("data/synthetic_match").compare_policies(floors="total", caps="today")
        >>> policies.table.loc["worse off than under AC", ["NC", "FDA"]].tolist()
        [0.0, 0.0]
        """
        rules = money_per_util, unit, caps, second_round, drop_out
        question, caveats = self._source.year.ask(true_seats, urban_rise, rural, floors, *rules)
        first = whole_seed(seed)
        seeds = [first, *seeds_of(first, as_count("replications", replications, 1))[1:]]
        found = compare(self._source, question, caveats.noted(_SINCERE, _MODELLED), seeds, progress=progress)
        notes = [_what_is_exact(found, self._source.lottery), *found._answer.notes]
        return replace(found, _answer=found._answer._replace(notes=notes))

    @cached_property
    def _strict(self) -> Preferences:
        return self._given.without_ties(0)

    @cached_property
    def _partner(self) -> Array:
        return stable_partners(self._strict)

    @cached_property
    def _region(self) -> Array:
        return self.regions.get_indexer(self.programs["region"])

    @cached_property
    def _first_regions(self) -> pd.Series:
        """By the position of each person who filed a list."""
        lists = self._strict.applicant_lists
        first = lists.rank == 0
        return pd.Series(self.regions[self._region[lists.choice[first]]], lists.owner[first], object)

    @cached_property
    def _counted_homes(self) -> pd.Series:
        """The same people's homes, with that region for one that is unknown."""
        homes = self._homes[self._first_regions.index]
        return homes.where(homes.notna(), self._first_regions)

    @cached_property
    def _counts(self) -> PublishedCounts:
        lists, programs = self._strict.applicant_lists, self._seats._tables.programs
        chosen = {
            "first_choices": lists.choice[lists.rank == 0],
            "listed": lists.choice,
            "matches": self._partner[self._partner != NOBODY],
        }
        counts = {name: np.bincount(one, minlength=len(programs)) for name, one in chosen.items()}
        people, homes = self._counted_homes.value_counts(sort=False), self._homes[self._first_regions.index]
        types = pd.DataFrame({"type": people.index, "region": people.index, "applicants": people.to_numpy()})
        caveats = Provenance(self.synthetic, (Note(_NO_HOMES, serious=True),) * bool(homes.isna().any()))
        table = caveats.carry(programs.assign(**counts))
        with warnings.catch_warnings():  # any doubt about the programs was told when they were read
            warnings.simplefilter("ignore", RegmatchWarning)
            return PublishedCounts(table, types, len(homes), urban=self._urban, japan=self.japan)

    @cached_property
    def _source(self) -> _Own:
        return _Own(self, replace(self._counts._year(None), provenance=self._provenance))

    def _summary(self) -> Summary:
        people, won = len(self._homes), self.matched_by_choice
        sizes = counted(people, "applicant"), counted(len(self._region), "program")
        title = f"Rank lists: {sizes[0]} and {sizes[1]} in {counted(len(self.regions), 'region')}"
        lists = {
            "seats": self._given.capacities.sum(),
            "mean list length": len(self._given.applicant_lists.owner) / people,
            "first choices in own region": self.home_share,
            "later choices in the first's region": self.later_in_region,
        }
        outcome = {f"{name} choice": count for name, count in won.items()} | {"unmatched": people - won.sum()}
        tables = [pd.DataFrame(lists, [""]).dropna(axis=1), pd.DataFrame(outcome, ["at today's seats"])]
        return Summary(title, tables)


def _what_is_exact(found: RankListComparison, lottery: bool) -> Note:
    record, exact = record_of(found), "Seat cuts, no caps and Flexible DA are exact"
    if record.question.goes_on:
        exact += " in the match, and what follows it is modelled"
    if not lottery:
        return Note(f"{exact}.", serious=False)
    if record.draws < 2:
        return Note(f"{exact}, for one lottery that breaks ties.", "Set replications.", serious=True)

    def spread(policy: str) -> str:
        tally = record.policies[policy]
        placed, first = (
            " to ".join(f"{end:,.0f}" for end in np.unique([one.min(), one.max()]))
            for one in (tally["match alone"].sum(axis=1), tally["first"])
        )
        return f"{placed} ({first} at their first choice)"

    text = (
        f"{exact}. A lottery breaks ties. Over {record.draws:,} lotteries, the match places {spread('AC')} "
        f"under seat cuts, and {spread('NC')} with no caps."
    )
    return Note(text, serious=False)


@dataclass(frozen=True, eq=False)
class _Own:
    """The match as a `Source` of rank lists."""

    match: RankListMatch
    year: Year

    @property
    def names(self) -> pd.Index:
        return self.match._given.applicants

    @property
    def home_share(self) -> float:
        """Of the matched, as the model in which wages adjust takes it."""
        match, homes = self.match, self.match._counted_homes
        placed = match._partner[homes.index]
        return float((match.regions[match._region[placed]] == homes)[placed != NOBODY].mean())

    @cached_property
    def homes(self) -> pd.Categorical:
        """Small places are pooled, until the pool is not small either."""
        homes = self.match._homes
        sizes = homes.value_counts()
        shown = sizes[sizes >= _FEWEST]
        if 0 < len(homes) - shown.sum() < _FEWEST:
            shown = shown.iloc[:-1]
        codes, names = pd.factorize(
            homes.where(homes.isin(shown.index), _OTHERS if len(shown) else _EVERYWHERE)
        )
        return pd.Categorical.from_codes(codes, names)

    @cached_property
    def lottery(self) -> bool:
        given = self.match._given
        lists, ranked = given.applicant_lists, given.priority != UNLISTED
        pairs = (lists.owner, lists.rank), (lists.choice[ranked], given.priority[ranked])
        return any(pd.DataFrame(dict(enumerate(pair))).duplicated().any() for pair in pairs)

    @cached_property
    def logit(self) -> Logit:
        year, lists = self.year, self.match._strict.applicant_lists
        programs = np.bincount(year.region)
        remoteness = year.by_region(np.log1p(year.kilometres)) / programs
        traits = [remoteness - remoteness.min(axis=1, keepdims=True)]
        if AXES[0] in year.programs:
            traits.append(year.home[:, None] == np.arange(len(programs)))
        # One more home, equally near everywhere, holds those whose own is unknown.
        home = year.types.index.get_indexer(self.match._homes) % (len(year.types) + 1)
        return fit_logit(lists, year.region, home, np.pad(np.array(traits, float), ((0, 0), (0, 1), (0, 0))))

    def draw(self, seed: int, low: Array, high: Array) -> Given:
        return draw_given(self.logit, self.match._given, seed, low, high)

    def later(self, lists: Lists, people: Array) -> Iterator[Array]:
        """A seat that falls vacant at a program on somebody's list comes before any other, in their order."""
        first = self.logit.first_regions(self.match._strict.applicant_lists)
        everything = np.arange(len(self.year.region))
        for person in people:
            weights = self.logit.weights(person, first, everything)
            own = lists.code.program(lists.bids[lists.starts[person] : lists.starts[person + 1]])
            weights[own] = np.exp(600 - 500 * np.arange(len(own)) / max(len(own), 1))
            yield weights

    def others(self) -> dict[str, Any]:
        return {}
