"""Match rank lists under each policy, follow people to the last hire, and find the subsidies and the cut.

Shapes use P people, M programs, Z regions and F floors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import zip_longest
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import ConvergenceError, InfeasibleError
from regmatch_lib._core.inputs import UNLISTED, Array, listed, quoted
from regmatch_lib._core.provenance import Note
from regmatch_lib._core.summary import number
from regmatch_lib.comparison import Question, Record, Tally, shortfalls
from regmatch_lib.individual import NOBODY
from regmatch_lib.published._draws import Caps, Lists, Match, match
from regmatch_lib.published._year import Year


class Draw(Protocol):
    """One draw of tastes and priorities."""

    def lists(self, subsidies: Array) -> Lists:
        """Everybody's list, at subsidies by program that lie within the range that was drawn for."""


Drawing = Callable[[int, Array, Array], Draw]  # as `Source.draw`


class Source(Protocol):
    """Where the rank lists come from: a model fitted to counts, or people's own."""

    @property
    def year(self) -> Year:
        """The programs, and the counts behind the lists."""

    @property
    def home_share(self) -> float:
        """The share of applicants whose first choice is in their own region."""

    @property
    def homes(self) -> pd.Categorical:
        """P: the region that each person comes from."""

    @property
    def names(self) -> pd.Index | None:
        """P: who they are, if the lists are their own. None if they are drawn."""

    @property
    def lottery(self) -> bool:
        """Whether the seed changes the match when there is no subsidy."""

    def draw(self, seed: int, low: Array, high: Array) -> Draw:
        """The seed alone sets people's tastes, whatever the range of subsidies by program."""

    def later(self, lists: Lists, people: Array) -> Iterable[Array]:
        """For each of these people in turn, M positive logit weights of a later choice, with no subsidy."""

    def others(self) -> Mapping[str, Source]:
        """The same source under each assumption that the data cannot settle, named in a reader's words."""


class Remembered:
    """A source that keeps its draws, for the many variants of one question that ask for the same ones."""

    def __init__(self, source: Source, question: Question, subsidies: Array) -> None:
        """`subsidies` are by region: the most that a search is expected to start from."""
        self._source, self._usual = source, (subsidies + _BAND * question.goal.rural)[question.region]
        self._kept: dict[int, Draw] = {}

    def __call__(self, seed: int, low: Array, high: Array) -> Draw:
        if (high > self._usual).any():
            return self._source.draw(seed, low, high)
        if seed not in self._kept:
            self._kept[seed] = self._source.draw(seed, 0 * low, self._usual)
        return self._kept[seed]


class Answer(NamedTuple):
    record: Record
    cut: float  # the share of their true seats that FDA denies the non-rural regions
    caps: Array  # Z, FDA's; NaN for none
    binding: dict[str, Array]  # F, boolean: the floors that set the subsidies, and the cut
    notes: list[Note]


def answer(
    source: Source,
    draw: Drawing,
    question: Question,
    seeds: Sequence[int],
    bar: Any,
    with_fda: bool,
    near: Array | None,
) -> Answer:
    """Every policy, on the same people. `bar` is a progress bar, which each policy advances by one.

    `near` holds the subsidies by region of a like question, for the search to start from.
    """
    goal, nothing = question.goal, np.zeros(len(question.seats))
    lists = [draw(seed, nothing, nothing).lists(nothing) for seed in seeds]
    run = _Run(source, draw, question, seeds, _matched(source, lists, question.seats))
    tallies = {"AC": run.tally(run.capped, question.seats)}
    floors = goal.floors(run.regional(tallies["AC"]))
    _require_seats(question, floors, len(source.homes))
    bar.update()
    free = _matched(source, lists, question.true_seats)
    tallies["NC"] = run.tally(free, question.true_seats)
    bar.update()
    subsidies, tallies["OS"] = _subsidised(run, floors, tallies["NC"], near)
    bar.update()

    binding, notes, cut, caps = {"OS": subsidies > 0}, [], np.nan, np.full(len(goal.regions), np.nan)
    if with_fda and question.caps_today:
        caps, true = question.by_region(question.seats), question.by_region(question.true_seats)
        cut = 1 - caps[~goal.rural].sum() / true[~goal.rural].sum() if true[~goal.rural].any() else 0.0
        _, tallies["FDA"] = _flexible(run, free, caps.astype(np.int64))
    elif with_fda:
        steps, flexible, last_short = _smallest_cut(run, free, tallies["NC"], floors)
        if (lacking := shortfalls(run.reached(flexible), floors)).any():
            text = (
                "No cut in the non-rural caps meets the floors: closing those regions altogether leaves "
                f"{listed(goal.names[lacking > 0])} {number(lacking.sum(), 3)} matches short."
            )
            notes.append(Note(text, serious=False))
        else:
            tallies["FDA"], binding["FDA"] = flexible, last_short
            cut, caps = steps / _STEPS, np.where(goal.rural, np.nan, _caps(question, steps))
    bar.update()
    return Answer(Record(question, subsidies[goal.group], tallies), cut, caps, binding, notes)


@dataclass(frozen=True, eq=False)
class _Run:
    """The draws of one question, with their matches under the seat cuts to measure the others against."""

    source: Source
    draw: Drawing
    question: Question
    seeds: Sequence[int]
    capped: Sequence[Match]

    def tally(
        self, matches: Iterable[Match], seats: Array, paid: Array | None = None, caps: Array | None = None
    ) -> Tally:
        """`paid` is by program, and `caps` by region. Who prefers what is judged in the match."""
        question, homes = self.question, self.source.homes
        paid = np.zeros(len(seats)) if paid is None else paid

        def measures(seed: int, new: Match, old: Match) -> dict[str, Any]:
            program, value, before = new.program, new.value, old.value
            hires = _hires(self.source, question, seed, new, seats, paid, caps)
            counts = np.bincount(hires[hires != NOBODY], minlength=len(seats))
            better, worse, moved = value > before, value < before, program != old.program
            return {
                "hires": hires.astype(np.int32),
                "programs": counts,
                "matches": question.by_region(counts),
                "match alone": question.by_region(new.counts),
                "first": (new.first_choice & new.matched).sum(),
                "better": np.bincount(homes.codes, better, len(homes.categories)),
                "worse": np.bincount(homes.codes, worse, len(homes.categories)),
                "paid to stay": np.count_nonzero(better & ~moved),
                "prefer": np.count_nonzero(moved & (value - paid[program] > before)),
            }

        return Tally.of(map(measures, self.seeds, matches, self.capped))

    def regional(self, tally: Tally) -> Array:
        return self.question.by_region(tally.mean("programs"))

    def reached(self, tally: Tally) -> Array:
        """F: the mean matches that count towards each floor."""
        return self.question.goal.pooled(self.regional(tally))


def _matched(
    source: Source, lists: list[Lists], seats: Array, caps: Caps | None = None, starts: Sequence[Match] = ()
) -> list[Match]:
    """Each draw's match with no subsidy. With no lottery they differ only in tastes, so one serves all."""
    if source.lottery:
        return [match(one, seats, caps, start) for one, start in zip_longest(lists, starts)]
    first = match(lists[0], seats, caps, next(iter(starts), None))
    return [first._replace(lists=one) for one in lists]


def _require_seats(question: Question, floors: Array, people: int) -> None:
    seats = question.goal.pooled(question.by_region(question.true_seats))
    if (over := shortfalls(seats, floors) > 0).any():
        at = over.argmax()
        raise InfeasibleError(
            f"Floors cannot be met: the floor of {quoted(question.goal.names[at])} is {number(floors[at])}, "
            f"but its programs have {seats[at]:,.0f} true seats. Lower the floor or add seats."
        )
    if floors.sum() > people:
        raise InfeasibleError(
            f"Floors cannot be met: they add up to {number(floors.sum())}, but there are only "
            f"{people:,} applicants. Lower them."
        )


# ---- After the match: some never start, and the unmatched take the vacant seats.


_WINDOWS = 2**18


@lru_cache(1)
def _luck(programs: int) -> Array:
    """Logit shocks, as factors. Each person reads their own window of them, so no table of pairs is kept."""
    return 1 / np.random.default_rng(0).standard_exponential(_WINDOWS + programs)


def _hires(
    source: Source, question: Question, seed: int, made: Match, seats: Array, paid: Array, caps: Array | None
) -> Array:
    """P: where each person starts work. A seed gives the same leavers, turns and tastes under any policy."""
    program, region = made.program, question.region
    if not (question.second_round or question.drop_out):
        return program
    random = np.random.default_rng([seed, 1])
    leaving, joining, turn, window = random.random((4, len(program)))
    stays = leaving >= question.drop_out
    seekers = np.flatnonzero((program == NOBODY) & stays & (joining < question.second_round))
    seekers = seekers[turn[seekers].argsort()]
    program = np.where(stays, program, NOBODY)

    held = np.bincount(program[program != NOBODY], minlength=len(seats))
    vacant = seats - held
    room = question.by_region(vacant) if caps is None else caps - question.by_region(held)
    lure, luck = np.exp(paid) * (vacant > 0) * (room > 0)[region], _luck(len(seats))
    starts = (window[seekers] * _WINDOWS).astype(int).tolist()
    # This loop is a fifth of a report's time, so it counts in lists and reuses one array.
    left, room_left, region_of, odds = vacant.tolist(), room.tolist(), region.tolist(), np.empty(len(seats))
    for person, start, weights in zip(seekers.tolist(), starts, source.later(made.lists, seekers)):
        np.multiply(weights, lure, odds)
        odds *= luck[start : start + len(left)]
        chosen = int(odds.argmax())
        if not (left[chosen] > 0 and room_left[at := region_of[chosen]] > 0):  # no seat is left
            break
        program[person] = chosen
        left[chosen] -= 1
        room_left[at] -= 1
        if not left[chosen]:
            lure[chosen] = 0
        if not room_left[at]:
            lure[region == at] = 0
    return program


# ---- The least subsidies, and the smallest cut, that meet the floors on average.


_PILOT = 4
_MOST_SUBSIDY = 10.0  # which multiplies a region's odds by 22,000
_BAND = 0.25  # how far subsidies may move before the candidates must be drawn again
_TWO_WAY_ROUNDS, _MOST_ROUNDS = 25, 100
_STEPS = 1000  # the cut is found to a tenth of a per cent


def _subsidised(run: _Run, floors: Array, free: Tally, near: Array | None) -> tuple[Array, Tally]:
    question, start = run.question, np.zeros(len(floors))
    if not shortfalls(run.reached(free), floors).any():
        return start, free
    if near is not None:
        start[question.goal.group] = near
    elif len(run.seeds) > 2 * _PILOT:  # a few draws find the neighbourhood cheaply
        pilot = replace(run, seeds=run.seeds[:_PILOT])
        few = floors + run.reached(Tally(programs=free["programs"][:_PILOT])) - run.reached(free)
        seats = question.goal.pooled(question.by_region(question.true_seats))
        start, _ = _least_subsidies(
            pilot, np.minimum(few, seats - 0.5).clip(0) * question.goal.floored, start
        )
    return _least_subsidies(run, floors, start)


def _least_subsidies(run: _Run, floors: Array, subsidies: Array) -> tuple[Array, Tally]:
    """Every floor holds on average, and a subsidised region exceeds its own by little more than rounding.

    Matches move in steps, which could keep a search going round, so in the end subsidies only rise.
    """
    question, goal = run.question, run.question.goal
    floor_of, slack = goal.group[question.region], np.maximum(0.001 * floors, 2 / len(run.seeds))
    aim = np.minimum(floors + slack / 2, goal.pooled(question.by_region(question.true_seats)))
    # Regions together draw on fewer neighbours than one does, so they answer more slowly.
    gain = np.full(len(floors), 4.0 if goal.total else 2.0)
    step = before = np.zeros(len(floors))
    draws: list[Draw] = []
    low = high = subsidies
    for attempt in range(_MOST_ROUNDS):
        if not draws or (subsidies < low).any() or (subsidies > high).any():
            low, high = np.maximum(subsidies - _BAND, 0), subsidies + _BAND * goal.floored
            draws.clear()
            draws += (run.draw(seed, low[floor_of], high[floor_of]) for seed in run.seeds)
        # One at a time, since all the draws' lists together would take much memory.
        matches = (match(draw.lists(subsidies[floor_of]), question.true_seats) for draw in draws)
        tally = run.tally(matches, question.true_seats, subsidies[floor_of])
        reached = run.reached(tally)
        short = shortfalls(reached, floors) > 0
        over = (subsidies > 0) & (reached > floors + slack) & (attempt < _TWO_WAY_ROUNDS)
        if not (short | over).any():
            return subsidies, tally
        if (stuck := short & (subsidies >= _MOST_SUBSIDY)).any():
            raise InfeasibleError(
                f"Floors cannot be met: even a subsidy of {_MOST_SUBSIDY:g} in utility leaves "
                f"{listed(goal.names[stuck])} short. Lower the floors."
            )
        gap = np.log((aim + 0.5) / (reached + 0.5)) * (short | over)
        # A region that is nearly full answers slowly, so each learns its own step.
        if goal.total and step[0] * (before[0] - gap[0]) > 0:  # one subsidy alone can follow the secant
            gain[0] = step[0] / (before[0] - gap[0])
        else:
            gain[gap * before < 0] *= 0.6
            gain[(gap * before > 0) & (np.abs(gap) > np.abs(before) / 2)] *= 1.6
        moved = np.clip(subsidies + np.clip(gain * gap, -1, 1), 0, _MOST_SUBSIDY)
        subsidies, step, before = moved, moved - subsidies, gap
    raise ConvergenceError(
        f"No subsidies were found that meet the floors of {listed(goal.names[short])}. Lower the floors."
    )


def _caps(question: Question, steps: int) -> Array:
    seats = question.by_region(question.true_seats).astype(np.int64)
    return np.where(question.goal.rural, UNLISTED, seats * (_STEPS - steps) // _STEPS)


def _flexible(run: _Run, loose: list[Match], most: Array) -> tuple[list[Match], Tally]:
    """Flexible DA with today's seats as targets, going on from the matches under looser caps."""
    question = run.question
    caps = Caps.of(question.region, most, question.true_seats, question.seats)
    matches = _matched(run.source, [one.lists for one in loose], question.true_seats, caps, loose)
    return matches, run.tally(matches, question.true_seats, caps=most)


def _smallest_cut(run: _Run, loose: list[Match], free: Tally, floors: Array) -> tuple[int, Tally, Array]:
    """The cut in steps, its tally, and the floors that a step less leaves short. Or else the deepest cut.

    A deeper cut never lowers a rural region's matches, so we bisect, and go on from the last that fell short.
    """
    if not (short := shortfalls(run.reached(free), floors) > 0).any():
        return 0, free, short
    low, high, enough = 0, _STEPS + 1, None
    while high - low > 1:
        steps = (low + high) // 2 if enough else min(2 * low + 64, _STEPS)
        matches, tally = _flexible(run, loose, _caps(run.question, steps))
        if (lacking := shortfalls(run.reached(tally), floors)).any():
            low, loose, short = steps, matches, lacking > 0
        else:
            high, enough = steps, tally
    return (high, enough, short) if enough else (low, tally, short)
