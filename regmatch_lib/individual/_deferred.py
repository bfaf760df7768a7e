"""Deferred acceptance on rank lists, and Kamada and Kojima's flexible form of it for regional caps.

The two functions and their result come first, and then the loop of proposals that both run.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush, heapreplace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import ConvergenceError, InputError
from regmatch_lib._core.inputs import UNLISTED, Array, Groups, Numbers, Seed
from regmatch_lib._core.provenance import Provenance, carried, shown
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.individual._lists import (
    NOBODY,
    Preferences,
    RankLists,
    Ranks,
    Regions,
    as_preferences,
    as_regions,
    as_targets,
    as_turns,
    places_in_group,
)
from regmatch_lib.individual._stability import as_assignment, faults, ranks_won
from regmatch_lib.model import Quotas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def deferred_acceptance(
    applicant_lists: RankLists,
    program_lists: RankLists,
    capacities: Numbers | int,
    *,
    proposing: Literal["applicants", "programs"] = "applicants",
    regions: Groups | None = None,
    seed: Seed = 0,
    ranks: Ranks = None,
) -> Matching:
    """Find Gale and Shapley's stable matching, the best one for the side that proposes.

    Parameters
    ----------
    applicant_lists : dict or DataFrame
        {applicant: [programs, best first]}. Names are anything hashable, a set inside a list is a tie,
        and a pair can match only if each lists the other.
    program_lists : dict or DataFrame
        {program: [applicants, best first]}. Either side may instead give scores, higher being better and
        NaN or -inf unacceptable: {owner: {name: score}}, or a DataFrame of applicants (rows) by programs
        (columns), the same way round for both sides.
    capacities : dict, Series, list or int
        Each program's seats, or one number for all.
    proposing : {"applicants", "programs"}, default "applicants"
        The side that makes the offers.
    regions : dict, Series or list, optional
        Each program's region, used only to count matches by region.
    seed : int, Generator or None, default 0
        For the two lotteries that break ties, one over programs and one over applicants.
    ranks : bool, "applicants" or "programs", optional
        Whose numbers are ranks, 1 being the best, rather than scores: both sides', neither's or one side's.
        By default they are scores, with a warning if they look like ranks.

    Returns
    -------
    Matching
        See `.assignment`, `.choice_shares` and `.rounds`.

    Raises
    ------
    InputError
        If a list has an unknown or repeated name, or a capacity is not a whole number.

    See Also
    --------
    flexible_deferred_acceptance : The same within regional caps.
    blocking_pairs : Check any matching for stability.

    Examples
    --------
    >>> doctors = {"Aoi": ["city", "village"], "Ben": ["city"]}
    >>> hospitals = {"city": ["Ben", "Aoi"], "village": ["Aoi"]}
    >>> rm.deferred_acceptance(doctors, hospitals, capacities=1).assignment
    {'Aoi': 'village', 'Ben': 'city'}
    """
    if proposing not in ("applicants", "programs"):
        raise InputError(f"proposing is {proposing!r}, but must be 'applicants' or 'programs'.")
    preferences = as_preferences(applicant_lists, program_lists, capacities, ranks)
    run = _Run(preferences.without_ties(seed), as_regions(regions, None, preferences.programs), proposing)
    return run.matching(f"Deferred acceptance, {proposing} proposing", preferences)


def flexible_deferred_acceptance(
    applicant_lists: RankLists,
    program_lists: RankLists,
    capacities: Numbers | int,
    regions: Groups,
    caps: Numbers | Quotas,
    targets: Numbers | int | None = None,
    *,
    order: Iterable[Hashable] | None = None,
    seed: Seed = 0,
    ranks: Ranks = None,
) -> Matching:
    """Find a weakly stable matching within regional caps, by flexible deferred acceptance (FDA).

    Applicants propose. In each region, every program keeps its best proposers up to its target. Then the
    programs take turns to keep one more, within their capacities, until the region reaches its cap.

    Parameters
    ----------
    applicant_lists, program_lists : dict or DataFrame
        Each side's rank lists or scores, as in `deferred_acceptance`.
    capacities : dict, Series, list or int
        Each program's seats, or one number for all.
    regions : dict, Series or list
        Each program's region.
    caps : dict, Series, list or Quotas
        The most matches in each region, rounded down. A region left out has no cap.
    targets : dict, Series, list or int, optional
        The matches that each program may keep before turns begin; 0 for a program left out. By default
        each cap is shared in proportion to capacity, rounded by largest remainders.
    order : list, optional
        Every program, in the order of their turns. By default, the order of `program_lists`.
    seed : int, Generator or None, default 0
        For the two lotteries that break ties, one over programs and one over applicants.
    ranks : bool, "applicants" or "programs", optional
        Whose numbers are ranks, 1 being the best, rather than scores: both sides', neither's or one side's.
        By default they are scores, with a warning if they look like ranks.

    Returns
    -------
    Matching
        See `.assignment`, `.regional_matches` and `.table`.

    Raises
    ------
    InputError
        If a target exceeds its program's capacity, or a region's targets add up to more than its cap.

    See Also
    --------
    blocking_pairs_under_caps : Check any matching for weak stability.

    Examples
    --------
    The city has two seats, but its region may fill only one.

    >>> doctors = {"Aoi": ["city", "village"], "Ben": ["city"]}
    >>> hospitals = {"city": ["Ben", "Aoi"], "village": ["Aoi"]}
    >>> regions = {"city": "urban", "village": "rural"}
    >>> rm.flexible_deferred_acceptance(doctors, hospitals, 2, regions, caps={"urban": 1}).assignment
    {'Aoi': 'village', 'Ben': 'city'}
    """
    preferences = as_preferences(applicant_lists, program_lists, capacities, ranks)
    capped = as_regions(regions, caps, preferences.programs)
    shares = as_targets(targets, capped, preferences.capacities, preferences.programs)
    turns = as_turns(order, preferences.programs)
    run = _Run(preferences.without_ties(seed), capped, "applicants", shares, turns)
    return run.matching("Flexible deferred acceptance", preferences)


@dataclass(frozen=True, repr=False, eq=False)
class Matching(Result):
    """Who goes where under `deferred_acceptance` or `flexible_deferred_acceptance`.

    Attributes
    ----------
    assignment : dict
        {applicant: program, or None if unmatched}.
    program_matches, regional_matches : Series
        The matches of each program, and in each region.
    match_rate : float
        The share of applicants who match.
    choices : Series
        Which choice each applicant got: 1 is the first, and the unmatched have none.
    choice_shares : Series
        The shares of all applicants who got their first, second, third or a lower choice, or none.
    table : DataFrame
        One row a program: its region, capacity, target (under flexible DA) and matches.
    rounds : DataFrame
        Every proposal and rejection, round by round.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method, such as a lottery that broke ties.
    """

    _title: str
    _preferences: Preferences  # as given, with their ties
    _regions: Regions
    _partner: Array
    _targets: Array | None
    _replay: Callable[[], pd.DataFrame]

    @cached_property
    def assignment(self) -> dict[Any, Any]:
        """{applicant: program, or None if unmatched}."""
        return as_assignment(self._partner, self._preferences.applicants, self._preferences.programs)

    @property
    @carried
    def program_matches(self) -> pd.Series:
        """The matches of each program."""
        counts = np.bincount(self._partner[self._partner != NOBODY], minlength=len(self._regions.code))
        return pd.Series(counts, self._preferences.programs, name="matches")

    @property
    @carried
    def regional_matches(self) -> pd.Series:
        """The matches in each region. With no regions given, there is one, "all"."""
        return pd.Series(
            self._regions.totals(self.program_matches.to_numpy()), self._regions.names, name="matches"
        )

    @property
    def match_rate(self) -> float:
        """The share of applicants who match."""
        return float((self._partner != NOBODY).sum() / max(len(self._partner), 1))

    @property
    @carried
    def choices(self) -> pd.Series:
        """Which of their choices each applicant got: 1 is the first, tied programs count as one choice."""
        ranks = ranks_won(self._preferences, self._partner)
        values = pd.arrays.IntegerArray(ranks + 1, ranks == UNLISTED)
        return pd.Series(values, self._preferences.applicants, name="choice")

    @property
    @carried
    def choice_shares(self) -> pd.Series:
        """The shares of all applicants who got their first, second, third or a lower choice, or none."""
        ranks = ranks_won(self._preferences, self._partner)
        counts = np.bincount(np.where(ranks == UNLISTED, 4, np.minimum(ranks, 3)), minlength=5)
        names = pd.Index(["first", "second", "third", "lower", "unmatched"], name="choice")
        return pd.Series(counts / max(len(ranks), 1), names, name="share")

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """One row a program: its region, capacity, target (under flexible DA) and matches."""
        columns = {
            "region": self._regions.names[self._regions.code],
            "capacity": self._preferences.capacities,
        }
        if self._targets is not None:
            columns["target"] = self._targets
        return pd.DataFrame(columns, self._preferences.programs).assign(matches=self.program_matches)

    @property
    @shown
    def rounds(self) -> pd.DataFrame:
        """The algorithm replayed: one row for each pair that is proposed or dropped in each round.

        `event` is "held" or "rejected" for that round's proposals, and "displaced" for a pair that was held
        before. What is held and never displaced is the matching.
        """
        return self._replay()

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each applicant's proposals, round by round. It takes up to 30 applicants."""
        return plotted("plot_rounds", self, ax=ax)

    @property
    def _provenance(self) -> Provenance:
        return self._preferences.provenance | self._regions.provenance

    def _summary(self) -> Summary:
        matched = int((self._partner != NOBODY).sum())
        tables = [self.choice_shares.to_frame().T]
        if len(self._regions.names) > 1 or self._targets is not None:
            caps = np.where(self._regions.caps < UNLISTED, self._regions.caps, np.nan)
            tables.append(self.regional_matches.to_frame().assign(cap=caps).dropna(axis=1, how="all"))
        if 0 < len(self._regions.code) <= 20:
            tables.append(self.table if len(tables) > 1 else self.table.drop(columns="region"))
        return Summary(f"{self._title}: {matched:,} of {len(self._partner):,} applicants match", tables)


def algorithm_of(matching: Matching) -> str:
    return matching._title


def stable_partners(strict: Preferences) -> Array:
    """Each applicant's program, or NOBODY, when applicants propose."""
    return _Run(strict, as_regions(None, None, strict.programs), "applicants").matching("DA", strict)._partner


# ---- One run of the algorithm: from lists to proposals, and back to a checked matching.


@dataclass(frozen=True, eq=False)
class _Run:
    """All that the algorithm needs, kept so that a result can replay it."""

    strict: Preferences
    regions: Regions
    proposing: str
    targets: Array | None = None
    turns: Array | None = None

    def matching(self, title: str, given: Preferences) -> Matching:
        proposals, owners = self._start(skip_ahead=True)
        applicants, programs = self._pairs(owners, proposals.settle())
        partner = np.full(len(given.applicants), NOBODY)
        partner[applicants] = programs
        for reason, (culprits, _) in faults(self.strict, partner, self.regions).items():
            if len(culprits):
                raise ConvergenceError(f"{title} ended with {len(culprits):,} unstable pairs ({reason}).")
        given = replace(given, provenance=self.strict.provenance)
        return Matching(title, given, self.regions, partner, self.targets, self.replay)

    def replay(self) -> pd.DataFrame:
        proposals, owners = self._start(skip_ahead=False)
        step = 1 if self.proposing == "applicants" else -1
        rows = []
        before: set[tuple[int, ...]] = set()
        for number, (offers, receivers) in enumerate(proposals.rounds(), start=1):
            held = set(zip(*(side.tolist() for side in self._pairs(owners, receivers))))
            pairs = [(int(owners[proposer]), receiver)[::step] for proposer, receiver in offers]
            rows += [(number, *pair, "held" if pair in held else "rejected") for pair in pairs]
            rows += [(number, *pair, "displaced") for pair in sorted(before - held)]
            before = held
        table = pd.DataFrame(rows, columns=["round", "applicant", "program", "event"])
        return table.assign(
            applicant=self.strict.applicants[table["applicant"].to_numpy(int)],
            program=self.strict.programs[table["program"].to_numpy(int)],
        )

    def _start(self, *, skip_ahead: bool) -> tuple[Proposals, Array]:
        """Proposals not yet begun, and the applicant or program behind each proposer."""
        strict = self.strict
        if self.proposing == "programs":
            lists = strict.program_lists
            ranks = strict.applicant_lists.rank_of(lists.choice, lists.owner)
            choices = split_choices(lists.choice, ranks, lists.starts)
            # Each seat proposes, and a program's seats work down one shared list.
            owners = np.repeat(
                np.arange(lists.owner_count), np.minimum(strict.capacities, np.diff(lists.starts))
            )
            by_seat = choices._replace(entries=[choices.entries[owner] for owner in owners.tolist()])
            return Proposals(by_seat, np.ones(lists.choice_count, int)), owners
        lists = strict.applicant_lists
        first = first_open_entries(strict, self.regions, self.targets, self.turns) if skip_ahead else None
        choices = split_choices(lists.choice, strict.priority, lists.starts, first)
        owners = np.arange(lists.owner_count)
        if self.targets is None or self.turns is None:
            return Proposals(choices, strict.capacities), owners
        code, caps = self.regions.code, self.regions.caps
        return CappedProposals(choices, strict.capacities, code, caps, self.targets, self.turns), owners

    def _pairs(self, owners: Array, receivers: Array) -> tuple[Array, Array]:
        """The matched applicants and their programs."""
        held = receivers != NOBODY
        if self.proposing == "programs":
            return receivers[held], owners[held]
        return owners[held], receivers[held]


# ---- The one loop behind deferred acceptance and its flexible form, on numbered proposers and receivers.
#
# Under a regional cap, think of a program's k-th applicant as holding a place that the region ranks by
# (k − target, turn). Filling the targets and then taking turns keeps exactly the best places up to the
# cap, so a region that overflows gives up its worst place, and nothing else need be reconsidered.


class Choices(NamedTuple):
    """Entry e offers the receiver `receivers[e]`, who ranks its proposer `ranks[e]`."""

    receivers: Array
    ranks: Array
    entries: Sequence[Iterator[int]]  # for each proposer, those not yet tried, best first


class Proposals:
    """Who holds whom so far. Of two proposers with one rank, the lower number wins.

    `choices` may also give each proposer's (receiver, rank) pairs, best first.
    """

    def __init__(self, choices: Choices | list[Iterator[tuple[int, int]]], capacities: Array) -> None:
        if isinstance(choices, list):
            lists = [np.fromiter(pairs, (np.int32, 2)) for pairs in choices]
            receivers, ranks = np.concatenate([np.zeros((0, 2), np.int32), *lists]).T
            choices = split_choices(receivers, ranks, np.cumsum([0, *map(len, lists)]))
        self._entries, self._count = choices.entries, len(choices.entries)
        # Views give Python integers without the memory and cache misses of a list of them.
        self._offered, self._ranks = choices.receivers.data, choices.ranks.data
        self._capacities = capacities.tolist()
        # The order of proposals cannot change the result, but winners of ties going first saves work.
        self._free = list(reversed(range(self._count)))
        # A bid is rank × count + proposer. Heaps hold them negated, so that the worst is on top.
        self._held: list[list[int]] = [[] for _ in self._capacities]
        self._to_beat = [UNLISTED * self._count if capacity else 0 for capacity in self._capacities]

    def settle(self) -> Array:
        """Propose until nobody is free to, and return each proposer's receiver, or NOBODY."""
        free, count, to_beat = self._free, self._count, self._to_beat
        entries, offered, ranks = self._entries, self._offered, self._ranks
        while free:
            proposer = free.pop()
            for entry in entries[proposer]:
                if (bid := ranks[entry] * count + proposer) < to_beat[offered[entry]]:
                    if (rejected := self._admit(offered[entry], bid)) != NOBODY:
                        free.append(rejected)
                    break
        return self._receivers()

    def rounds(self) -> Iterator[tuple[list[tuple[int, int]], Array]]:
        """The same in simultaneous rounds: each one's proposals, and who is held where after it."""
        while True:
            tried = [(free, next(self._entries[free], None)) for free in sorted(self._free)]
            offers = [(free, self._offered[at], self._ranks[at]) for free, at in tried if at is not None]
            if not offers:
                return
            self._free = []
            for proposer, receiver, rank in offers:
                bid = rank * self._count + proposer
                rejected = self._admit(receiver, bid) if bid < self._to_beat[receiver] else proposer
                if rejected != NOBODY:
                    self._free.append(rejected)
            yield [offer[:2] for offer in offers], self._receivers()

    def _admit(self, receiver: int, bid: int) -> int:
        """Hold a bid, and return whoever has to leave."""
        held, capacity = self._held[receiver], self._capacities[receiver]
        if len(held) == capacity:
            worst = -heapreplace(held, -bid)
            self._to_beat[receiver] = -held[0]
            return worst % self._count
        heappush(held, -bid)
        if len(held) == capacity:
            self._to_beat[receiver] = -held[0]
        return self._make_room(receiver)

    def _make_room(self, receiver: int) -> int:
        return NOBODY

    def _receivers(self) -> Array:
        receivers = np.full(self._count, NOBODY)
        proposers = [-bid % self._count for held in self._held for bid in held]
        receivers[proposers] = np.repeat(np.arange(len(self._held)), list(map(len, self._held)))
        return receivers


class CappedProposals(Proposals):
    """Flexible deferred acceptance. `region`, `targets` and `turns` have one entry a receiver."""

    def __init__(
        self,
        choices: Choices,
        capacities: Array,
        region: Array,
        caps: Array,
        targets: Array,
        turns: Array,
    ) -> None:
        super().__init__(choices, capacities)
        self._region, self._caps = region.tolist(), caps.tolist()
        self._by_turn = np.argsort(turns).tolist()
        self._offsets = (turns - targets * len(turns)).tolist()
        self._places: list[list[int]] = [[] for _ in self._caps]

    def lower_caps(self, caps: Array) -> None:
        """Whoever was rejected is rejected under lower caps too, so `settle` can go on from here."""
        if (caps > self._caps).any():
            raise ValueError("Caps can only fall once proposals have begun.")
        self._caps = caps.tolist()
        for places, cap in zip(self._places, self._caps):
            while len(places) > cap:
                self._free.append(self._give_up(places))

    def _make_room(self, receiver: int) -> int:
        region = self._region[receiver]
        places = self._places[region]
        heappush(places, -(len(self._held[receiver]) * len(self._held) + self._offsets[receiver]))
        return self._give_up(places) if len(places) > self._caps[region] else NOBODY

    def _give_up(self, places: list[int]) -> int:
        receiver = self._by_turn[-heappop(places) % len(self._held)]
        worst = self._to_beat[receiver] = -heappop(self._held[receiver])
        return worst % self._count


def split_choices(receivers: Array, ranks: Array, starts: Array, first: Array | None = None) -> Choices:
    """Choices from lists laid end to end, each read from its start or from its entry in `first`."""
    spans = map(range, (starts[:-1] if first is None else first).tolist(), starts[1:].tolist())
    return Choices(receivers, ranks, list(map(iter, spans)))


# ---- The crowded first rounds of deferred acceptance, run for all applicants at once.
#
# A rejection is final, so starting each applicant past those already made leaves the matching unchanged.
# NumPy makes most of them far faster than `Proposals`, which is better at the long chains that follow.


# Stop once a round rejects no more than this share of the applicants; the time varies little with it.
_WORTHWHILE_SHARE = 0.005


def first_open_entries(
    strict: Preferences, regions: Regions, targets: Array | None, turns: Array | None
) -> Array:
    """For each applicant, the entry of their list to start from. Caps apply if `targets` are given."""
    lists, priority = strict.applicant_lists, strict.priority
    first, ends = lists.starts[:-1].copy(), lists.starts[1:]
    # Whoever a program ranks at or past its cutoff would be rejected.
    cutoffs = np.where(strict.capacities > 0, UNLISTED, 0)
    asking = free = np.flatnonzero(first < ends)
    while len(free) > _WORTHWHILE_SHARE * len(first):
        asking = asking[first[asking] < ends[asking]]
        program, rank = lists.choice[first[asking]], priority[first[asking]]
        place = places_in_group(program, rank)
        kept = (place < strict.capacities[program]) & (rank < cutoffs[program])
        if targets is not None and turns is not None:
            held = program[kept]
            # Places within a target all fit under the cap, so their order does not matter.
            lateness = np.maximum(place[kept] + 1 - targets[held], 0) * len(turns) + turns[held]
            kept[kept] = places_in_group(regions.code[held], lateness) < regions.caps[regions.code[held]]
        np.minimum.at(cutoffs, program[~kept], rank[~kept])
        moving = free = asking[~kept]
        while len(moving):
            first[moving] += 1
            moving = moving[first[moving] < ends[moving]]
            moving = moving[priority[first[moving]] >= cutoffs[lists.choice[first[moving]]]]
    return first
