"""Draw applicants with short rank lists, and match them, at a cost that grows with the lists' length.

Shapes use O places that applicants come from, M programs, Z regions and P people.

Programs reach an applicant as the arrivals of a Poisson process, and one that first arrives at time t is
worth −log t. That is logit, without a shock for every pair. Every random number is a hash of the person and
a counter, so a subsidy can look further along the same process, and meets the same tastes.

A list's shape is settled before any subsidy, so a program's worth to a person is the same under any policy.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import Array, Seed, whole_seed
from regmatch_lib.individual import NOBODY


class Shape(NamedTuple):
    """What sets how far down their lists people go. The first two are for a unit of a program's `reach`."""

    order: float = 0.0  # what it adds to a later choice's worth when these are put in order
    length: float = 0.0  # what it adds, in a first choice, to the log of the mean number of later ones
    shared: float = 0.5  # the part of programs' scores that they all share, as a variance


PLAIN = Shape()


@dataclass(frozen=True, eq=False)
class Tastes:
    first: Array  # O × M: the chances of the first arrival, each row adding up to one
    later: Array  # O × M: those of every other, before the pull
    origin: Array  # P codes below O
    list_length: float  # the mean
    region: Array  # M codes below Z
    reach: Array  # M: how hard each program is to get, in standard deviations
    shape: Shape = PLAIN
    pull: float = 1.0  # multiplies the later odds of the programs in the first arrival's region
    inward: Array | None = None  # Z: the mean later choices within a region, of those who put it first

    @property
    def programs(self) -> int:
        return self.first.shape[1]

    @cached_property
    def first_choices(self) -> Array:
        """M: how many each program expects."""
        return np.bincount(self.origin, minlength=len(self.first)) @ self.first

    def first_arrivals(self, origin: Array, marks: Array) -> Array:
        """The programs that uniform `marks` stand for."""
        return self._ladders[0].searchsorted(marks + origin) - origin * self.programs

    def later_arrivals(self, origin: Array, first: Array, marks: Array) -> Array:
        """The same for a row of marks a person. The pull widens their first region's part of the ladder."""
        if self.pull != 1:
            start, size = (edge[origin, self.region[first]][:, None] for edge in self._regions)
            marks = marks * (1 + (self.pull - 1) * size)
            marks -= np.clip(marks - start, 0, self.pull * size) * (1 - 1 / self.pull)
        rung = self._ladders[1].searchsorted(marks + origin[:, None]) - origin[:, None] * self.programs
        return self._rungs.take(rung, mode="clip")

    def later_chances(self, origin: Array, first: Array) -> Array:
        """A row of M chances for each person."""
        if self.pull == 1:
            return self.later[origin]
        weights = self.later[origin] * np.where(self.region == self.region[first, None], self.pull, 1)
        return weights / weights.sum(axis=-1, keepdims=True)

    @cached_property
    def _rungs(self) -> Array:
        """The programs in the later ladder's order. A pull needs each region's together."""
        return np.arange(self.programs) if self.pull == 1 else np.argsort(self.region, kind="stable")

    @cached_property
    def _ladders(self) -> tuple[Array, Array]:
        """Both tables' running sums, with row o raised by o, so that one search serves every origin."""
        sums = [chances.cumsum(axis=1) for chances in (self.first, self.later[:, self._rungs])]
        first, later = ((one / one[:, -1:] + np.arange(len(one))[:, None]).ravel() for one in sums)
        return first, later

    @cached_property
    def _regions(self) -> tuple[Array, Array]:
        """O × Z: where each region's part of the later ladder starts, and its size."""
        sizes = np.array([np.bincount(self.region, chances) for chances in self.later])
        return sizes.cumsum(axis=1) - sizes, sizes


class Bids(NamedTuple):
    """Packs a program, its rank of an applicant and the applicant into one integer, in that order.

    Sorting bids then lines up each program's applicants, best first.
    """

    people: int
    programs: int

    @property
    def shift(self) -> int:
        return 63 - self.programs.bit_length()

    def pack(self, program: Array, standing: Array, applicant: Array) -> Array:
        """`standing` runs from 0, the best, to 1."""
        bits = self.people.bit_length()
        rank = (standing * (2 ** min(self.shift - bits, 50) - 1)).astype(np.int64)
        return program << self.shift | rank << bits | applicant

    def program(self, bids: Array) -> Array:
        return bids >> self.shift

    def applicant(self, bids: Array) -> Array:
        return bids & (2 ** self.people.bit_length() - 1)


class Lists(NamedTuple):
    """Everybody's rank list, end to end and best first."""

    code: Bids
    bids: Array
    values: Array  # each entry's utility, subsidy included
    starts: Array  # P + 1
    tops: Array | None = None  # P: each first choice's worth, where lists have ties or omit refused pairs
    favourite: Array | None = None  # P: a drawn person's first choice when there is no subsidy


class Candidates(NamedTuple):
    """For each person, the programs that could be on their list under some range of subsidies."""

    code: Bids
    bids: Array
    utilities: Array
    lengths: Array  # P
    favourite: Array | None = None

    def lists(self, subsidies: Array) -> Lists:
        """`subsidies` are by program, and within the range."""
        applicant = self.code.applicant(self.bids)
        values = self.utilities + subsidies[self.code.program(self.bids)]
        order = np.argsort(applicant * (np.ptp(values) + 1) - values, kind="stable")
        offered = np.bincount(applicant, minlength=self.code.people)
        kept = order[runs(offered.cumsum() - offered, self.lengths)]
        starts = np.append(0, self.lengths.cumsum())
        return Lists(self.code, self.bids[kept], values[kept], starts, favourite=self.favourite)


# The arrivals to look at, for those whose lists fewer did not settle. After the last, we draw the rest of
# the programs at once, so changing it changes what a seed gives.
_WIDTHS = (7, 14, 28, 96)
_CHUNK = 2**16  # numbers at a time, which then stay in the processor's cache
_ARRIVAL, _REST, _SCORE = (np.uint64(stream << 40) for stream in range(3))


def seeds_of(seed: Seed, count: int) -> list[int]:
    """A seed for each replication. More replications add to the same first ones."""
    return np.random.SeedSequence(whole_seed(seed)).generate_state(count, np.uint64).tolist()


def draw_candidates(tastes: Tastes, seed: int, low: Array, high: Array) -> Candidates:
    """One year's people, for subsidies by program from `low` to `high`. The seed alone sets who they are."""
    random, count = np.random.default_rng(seed), len(tastes.origin)
    keys = random.integers(2**64, size=count, dtype=np.uint64)
    merit = random.standard_normal(count)
    favourite = tastes.first_arrivals(tastes.origin, uniforms(keys, np.zeros(1), _ARRIVAL)[0])
    lengths = _lengths(tastes, favourite, random)

    found, waiting = [], np.ones(count, bool)
    for width in (*_WIDTHS, None):
        ready = np.flatnonzero(waiting & (lengths <= (width or tastes.programs)))
        for who in chunks(ready, width or tastes.programs + _WIDTHS[-1]):
            program, utility, unseen = _arrivals(tastes, keys[who], tastes.origin[who], favourite[who], width)
            if tastes.shape.order:
                _reorder(utility, tastes.shape.order * tastes.reach[program], lengths[who])
            worst_listed = np.sort(utility + low[program], axis=1)[np.arange(len(who)), -lengths[who]]
            settled = worst_listed >= unseen + high.max()
            row, column = np.nonzero((utility + high[program] >= worst_listed[:, None]) & settled[:, None])
            found.append((who[row], program[row, column], utility[row, column]))
            waiting[who[settled]] = False
    applicant, program, utility = map(np.concatenate, zip(*found))
    order = np.argsort(applicant, kind="stable")
    applicant, program, utility = applicant[order], program[order], utility[order]

    # Programs rank by a score that they share plus their own taste.
    taste = ndtri(uniforms(keys[applicant], program, _SCORE)[0])
    score = tastes.shape.shared**0.5 * merit[applicant] + (1 - tastes.shape.shared) ** 0.5 * taste
    code = Bids(count, tastes.programs)
    bids = code.pack(program, ndtr(-score), applicant)
    return Candidates(code, bids, utility, lengths, favourite)


def draw_lists(tastes: Tastes, seed: int, subsidies: Array) -> Lists:
    return draw_candidates(tastes, seed, subsidies, subsidies).lists(subsidies)


def _lengths(tastes: Tastes, favourite: Array, random: np.random.Generator) -> Array:
    """One, and a binomial number more. Those who keep to a region with few programs have short lists."""
    stretch, people, region = np.exp(tastes.shape.length * tastes.reach), tastes.first_choices, tastes.region

    def some_of(programs: Array, means: Array) -> Array:
        return random.binomial(programs[favourite], np.minimum(means / np.maximum(programs, 1), 1)[favourite])

    anywhere, near = tastes.list_length - 1, np.zeros(len(favourite), np.int64)
    if tastes.inward is not None:
        neighbours = np.bincount(region)[region] - 1
        usual = np.bincount(region, people * stretch)[region] / np.bincount(region, people)[region]
        inward = np.minimum(tastes.inward[region] * stretch / usual, neighbours)
        anywhere, near = max(anywhere - np.average(inward, weights=people), 0), some_of(neighbours, inward)
    others = np.full(tastes.programs, tastes.programs - 1)
    more = some_of(others, anywhere * stretch / np.average(stretch, weights=people))
    return np.minimum(1 + near + more, tastes.programs)


def _reorder(utility: Array, lift: Array, lengths: Array) -> None:
    """Deal the worths of each person's later choices out again, in order of worth plus `lift`."""
    rows, places = np.arange(len(utility))[:, None], np.arange(1, lengths.max())
    later = np.argsort(-utility, axis=1)[:, places]
    worth = utility[rows, later]
    lifted = np.where(places < lengths[:, None], worth + lift[rows, later], -np.inf)
    utility[rows, later[rows, np.argsort(-lifted, axis=1, kind="stable")]] = worth


def _arrivals(
    tastes: Tastes, keys: Array, origin: Array, first: Array, width: int | None
) -> tuple[Array, Array, Array]:
    """Each person's programs among so many arrivals, their worth, and the most that any other is worth.

    A program that arrives again is worth −inf the second time. With no width, every program is there once.
    """
    steps, rows = np.arange(width or _WIDTHS[-1]), np.arange(len(keys))[:, None]
    marks, gaps = uniforms(keys[:, None], steps, _ARRIVAL)
    times = -np.log(gaps).cumsum(axis=1)
    program = np.hstack([first[:, None], tastes.later_arrivals(origin, first, marks[:, 1:])])
    if width is None:
        everything = np.arange(tastes.programs)
        waits = -np.log(uniforms(keys[:, None], everything, _REST)[0]) / tastes.later_chances(origin, first)
        earliest = times[:, -1:] + waits
        np.minimum.at(earliest, (rows, program), times)
        return np.broadcast_to(everything, waits.shape), -np.log(earliest), np.full(len(keys), -np.inf)
    by_program = np.sort(program << 7 | steps, axis=1)
    program, utility = by_program >> 7, -np.log(times[rows, by_program & 127])
    utility[:, 1:][program[:, 1:] == program[:, :-1]] = -np.inf
    return program, utility, -np.log(times[:, -1])


def uniforms(keys: Array, counters: Array, stream: np.uint64) -> tuple[Array, Array]:
    """Two numbers strictly between 0 and 1 for each key and counter: the halves of a SplitMix64 output."""
    bits = keys + (counters.astype(np.uint64) + stream) * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(multiplier)
    bits ^= bits >> np.uint64(31)
    upper, lower = (bits >> np.uint64(32)).astype(np.uint32), bits.astype(np.uint32)
    return (upper + 0.5) / 2**32, (lower + 0.5) / 2**32


def chunks(people: Array, width: int) -> Iterator[Array]:
    size = max(_CHUNK // width, 1)
    return (people[start : start + size] for start in range(0, len(people), size))


def runs(starts: Array, sizes: Array) -> Array:
    """The positions start, start + 1, ... of runs of these sizes, end to end."""
    return np.arange(sizes.sum()) + np.repeat(starts - sizes.cumsum() + sizes, sizes)


# ---- Deferred acceptance and its flexible form, with everybody who is free proposing at once.


class Caps(NamedTuple):
    """Regional caps, and every seat by region and then in the order that the region fills them."""

    region: Array  # M codes below Z
    most: Array  # Z
    seat_program: Array
    seat_number: Array  # from 0 within its program

    @classmethod
    def of(cls, region: Array, most: Array, seats: Array, targets: Array) -> Caps:
        """A region fills the seats within the targets first, and then its programs take turns.

        Under a cap that is below the targets, these shrink in proportion. The order does not depend on the
        cap, so whoever is rejected under one cap is rejected under any lower one.
        """
        program, number = np.repeat(np.arange(len(seats)), seats), runs(0 * seats, seats)
        target = targets[program]
        lateness = np.where(number < target, (number + 0.5) / np.maximum(target, 1), 1 + number - target)
        order = np.lexsort((lateness, region[program]))
        return cls(region, most, program[order], number[order])

    def room(self, held: Array) -> Array:
        """How many more each region could take, given the number that each program holds."""
        return self.most - np.bincount(self.region, held, len(self.most)).astype(np.int64)

    def kept(self, held: Array) -> Array:
        """How many of those each program may keep."""
        room = self.room(held)
        if room.min() >= 0:
            return held
        taken = self.seat_program[self.seat_number < held[self.seat_program]]
        excess = np.maximum(-room, 0)
        last = runs((self.most - room).cumsum() - excess, excess)
        return held - np.bincount(taken[last], minlength=len(held))


class Match(NamedTuple):
    lists: Lists
    entry: Array  # P: where each person's proposals ended, which is their list's end if they are unmatched
    counts: Array  # M

    @property
    def matched(self) -> Array:
        return self.entry < self.lists.starts[1:]

    @property
    def first_choice(self) -> Array:
        tops = self.lists.tops
        return self.entry == self.lists.starts[:-1] if tops is None else self.value >= tops

    @property
    def program(self) -> Array:
        bids = self.lists.bids.take(self.entry, mode="clip")
        return np.where(self.matched, self.lists.code.program(bids), NOBODY)

    @property
    def value(self) -> Array:
        """What each person's match is worth to them. Any program on their list beats none."""
        return np.where(self.matched, self.lists.values.take(self.entry, mode="clip"), -np.inf)


def match(lists: Lists, seats: Array, caps: Caps | None = None, start: Match | None = None) -> Match:
    """Applicants propose. `start` is a match of the same lists under looser caps, to go on from."""
    code, bids, ends = lists.code, lists.bids, lists.starts[1:]
    entry = (lists.starts[:-1] if start is None else start.entry).copy()
    edges = np.arange(code.programs + 1) << code.shift
    refused = edges[1:].copy()  # each program's best bid that it has rejected: worse ones need not ask
    held, asking = bids[:0], bids[entry[entry < ends]]
    while True:
        asking.sort()
        held = np.concatenate([held, asking])
        held.sort(kind="stable")  # which merges the two runs
        bounds = held.searchsorted(edges)
        sizes = bounds[1:] - bounds[:-1]
        counts = np.minimum(sizes, seats) if caps is None else caps.kept(np.minimum(sizes, seats))
        over = np.flatnonzero(sizes > counts)
        if not len(over):
            return _checked(Match(lists, entry, counts), held, bounds, seats, caps)
        first_out = bounds[over] + counts[over]
        refused[over] = held[first_out]
        out = runs(first_out, sizes[over] - counts[over])
        moving = free = code.applicant(held[out])
        held = np.delete(held, out)
        while len(moving):
            entry[moving] += 1
            moving = moving[entry[moving] < ends[moving]]
            next_bids = bids[entry[moving]]
            moving = moving[next_bids >= refused[code.program(next_bids)]]
        asking = bids[entry[free[entry[free] < ends[free]]]]


def _checked(result: Match, held: Array, bounds: Array, seats: Array, caps: Caps | None) -> Match:
    """Every program that somebody passed over must have no room, and prefer all whom it holds."""
    lists, counts = result.lists, result.counts
    passed = lists.bids[runs(lists.starts[:-1], result.entry - lists.starts[:-1])]
    program = lists.code.program(passed)
    is_open = counts < seats if caps is None else (counts < seats) & (caps.room(counts) > 0)[caps.region]
    worst_held = np.where(counts > 0, np.append(0, held)[bounds[1:]], -1)
    if blocking := np.count_nonzero(is_open[program] | (passed < worst_held[program])):
        raise ConvergenceError(f"Deferred acceptance ended with {blocking:,} unstable pairs.")
    return result
