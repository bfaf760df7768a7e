"""A rank-ordered logit fitted to people's own lists, and their tastes drawn given those lists.

Shapes use P people, M programs, Z regions, H homes and E entries of lists. Nothing is P × M.

A program's weight is its appeal, times its region's nearness to home, times a bonus for later choices in the
region of the first. Programs arrive as a Poisson process at those rates, and one that first arrives at time t
is worth −log t. A person's listed programs are their first arrivals, in order, and the others come later.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import UNLISTED, Array
from regmatch_lib.individual import OneSide, Preferences
from regmatch_lib.published._draws import Bids, Lists, chunks, runs, uniforms


@dataclass(frozen=True, eq=False)
class Logit:
    appeal: Array  # M
    nearness: Array  # H × Z
    bonus: float  # 1 or more
    region: Array  # M codes below Z
    home: Array  # P codes below H

    @cached_property
    def regional(self) -> Array:
        """H × Z: the weight of all a region's programs, without the bonus."""
        return self.nearness * np.bincount(self.region, self.appeal, self.nearness.shape[1])

    def first_regions(self, lists: OneSide) -> Array:
        """P: the region of each first choice, or −1 for an empty list."""
        first = self.region[lists.choice.take(lists.starts[:-1], mode="clip")]
        return np.where(np.diff(lists.starts) > 0, first, -1)

    def weights(self, people: Array, first: Array, programs: Array) -> Array:
        """As later choices. `first` is P, and `people` and `programs` broadcast together."""
        region = self.region[programs]
        plain = self.appeal[programs] * self.nearness[self.home[people], region]
        return np.where(region == first[people], self.bonus * plain, plain)

    @cached_property
    def everywhere(self) -> Array:
        """P: the weight of all programs, without the bonus."""
        return self.regional.sum(axis=1)[self.home]

    def totals(self, first: Array) -> Array:
        """P: the same with the bonus."""
        return self.everywhere + (self.bonus - 1) * self.regional[self.home, first] * (first >= 0)

    def shares(self, lists: OneSide, first: Array) -> tuple[Array, Array]:
        """E each: an entry's share of its owner's weights, and the share not listed before it."""
        share = self.weights(lists.owner, first, lists.choice) / self.totals(first)[lists.owner]
        return share, np.maximum(1 - _running(share, lists) + share, share)

    def pick(self, people: Array, first: Array, along: Array, place: Array) -> Array:
        """A program for each, in proportion to its weight.

        `along` is uniform up to the person's total, whose last stretch is the bonus. `place` is up to 1.
        """
        regions, programs, order = self._ladders
        home, along = self.home[people], along / self.everywhere[people]
        anywhere = regions.searchsorted(home + along) - home * self.regional.shape[1]
        return order[programs.searchsorted(np.where(along < 1, anywhere, first[people]) + place)]

    @cached_property
    def _ladders(self) -> tuple[Array, Array, Array]:
        """Running shares of regions by home, and of programs by region. Group g runs from g to g + 1."""
        sums, order = self.regional.cumsum(axis=1), np.argsort(self.region, kind="stable")
        within = self.appeal / np.bincount(self.region, self.appeal)[self.region]
        region = self.region[order]
        programs = np.where(np.diff(region, append=-1) != 0, region + 1, within[order].cumsum())
        return (sums / sums[:, -1:] + np.arange(len(sums))[:, None]).ravel(), programs, order


def _running(values: Array, lists: OneSide) -> Array:
    """E: the sum of each list's values up to and including each entry."""
    sums = np.append(0, values.cumsum())
    return sums[1:] - sums[lists.starts[lists.owner]]


# ---- The fit.


# A normal prior on every coefficient keeps a program that nobody lists unpopular, and not impossible.
_PRIOR_SPREAD, _LARGEST = 3.0, 15.0


def fit_logit(lists: OneSide, region: Array, home: Array, traits: Array) -> Logit:
    """`lists` have no ties. `traits` is K × H × Z: what tells how near each region is to each home."""
    from scipy.optimize import minimize

    count, shape = len(region), traits.shape[1:]

    def logit(values: Array) -> Logit:
        nearness = np.exp(np.tensordot(values[count:-1], traits, 1))
        return Logit(np.exp(values[:count]), nearness, np.exp(values[-1]), region, home)

    def by_cell(homes: Array, regions: Array, values: Array) -> Array:
        return np.bincount(homes * shape[1] + regions, values, shape[0] * shape[1]).reshape(shape)

    listings = np.bincount(lists.choice, minlength=count) + 0.5
    start = np.append(np.log(listings) - np.log(listings).mean(), np.zeros(len(traits) + 1))
    first, owner = logit(start).first_regions(lists), lists.owner
    filed, later, there = first >= 0, lists.rank > 0, region[lists.choice]
    # In these units every coefficient bends the likelihood about as much, so few steps are needed.
    unit = 1 / np.sqrt(np.append(listings, np.full(len(traits) + 1, len(owner) / 4)))

    def loss(scaled: Array) -> tuple[float, Array]:
        model = logit(values := scaled * unit)
        (share, left), plain, total = model.shares(lists, first), model.everywhere, model.totals(first)
        # A first choice is made without the bonus.
        fit = np.log(share / left).sum() + np.log(total / plain / model.bonus)[filed].sum()
        hazard = later / left
        exposure = np.bincount(owner, hazard, len(home))
        pull = 1 + share * (exposure[owner] - _running(hazard, lists))  # of each entry's log weight
        in_first = by_cell(home, first.clip(0), exposure / total)
        anywhere = np.bincount(home, exposure / total + filed / plain, shape[0])
        rates = anywhere[:, None] + (model.bonus - 1) * in_first
        appeal = (
            np.bincount(lists.choice, pull, count) - model.appeal * (rates * model.nearness).sum(0)[region]
        )
        nearness = np.tensordot(traits, by_cell(home[owner], there, pull) - rates * model.regional)
        bonus = pull @ (there == first[owner]) - filed.sum() - model.bonus * (in_first * model.regional).sum()
        slope = np.hstack([appeal, nearness, bonus])
        return values @ values / _PRIOR_SPREAD**2 / 2 - fit, (values / _PRIOR_SPREAD**2 - slope) * unit

    least = np.append(np.full(len(start) - 1, -_LARGEST), 0)
    bounds = np.column_stack([least / unit, _LARGEST / unit])
    options = {"gtol": 0.01, "ftol": 0, "maxiter": 2000}
    found = minimize(loss, start / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    # In these units a step of 1 is about a standard error.
    if not np.abs(np.clip(found.x - found.jac, *bounds.T) - found.x).max() < 0.25:
        raise ConvergenceError("No logit could be fitted to the lists, so a subsidy cannot be modelled.")
    return logit(found.x * unit)


# ---- Tastes and priorities, given the lists.


_REFUSED = 1.0  # the standing of an applicant whom a program leaves off its list
_ARRIVALS = 96  # after so many, the rest of the programs are drawn at once
_ARRIVAL, _GAP, _REST, _SCORE = (np.uint64(stream << 40) for stream in range(4))


class Given(NamedTuple):
    """People's own entries, in order, and then the other programs that a subsidy could put on their lists."""

    code: Bids
    bids: Array
    utilities: Array
    refused: Array
    starts: Array  # P + 1, of their own lists, whose lengths a subsidy does not change

    def lists(self, subsidies: Array) -> Lists:
        values = self.utilities + subsidies[self.code.program(self.bids)]
        kept = np.arange(self.starts[-1])
        if subsidies.any():
            kept = _best(self.code.applicant(self.bids), values, self.starts)
        tops = values[kept.take(self.starts[:-1], mode="clip")]
        wanted = ~self.refused[kept]
        kept, starts = kept[wanted], np.append(0, wanted.cumsum())[self.starts]
        return Lists(self.code, self.bids[kept], values[kept], starts, tops)


def _best(people: Array, values: Array, starts: Array) -> Array:
    """E: the positions of each person's best values, in order. Of equal values the earlier comes first."""
    order = np.argsort(people * (np.ptp(values) + 1) - values, kind="stable")
    offered = np.bincount(people, minlength=len(starts) - 1)
    return order[runs(offered.cumsum() - offered, np.diff(starts))]


def draw_given(logit: Logit, given: Preferences, seed: int, low: Array, high: Array) -> Given:
    """For subsidies by program from `low` to `high`. Ties fall as in `deferred_acceptance` with this seed."""
    (over_programs, lottery), random = given.lotteries(seed), np.random.default_rng([seed, 2])
    lists = given.applicant_lists.without_ties(over_programs)
    code, priorities = Bids(len(given.applicants), len(given.programs)), given.program_lists
    keys, first = random.integers(2**64, size=code.people, dtype=np.uint64), logit.first_regions(lists)
    waits = random.standard_exponential(len(lists.owner)) / logit.shares(lists, first)[1]
    times, tier = np.maximum(_running(waits, lists), waits), given.applicant_lists.tiers
    utilities = (np.bincount(tier, -np.log(times)) / np.bincount(tier))[tier]  # equal within a tie
    people, programs, luck = lists.owner, lists.choice, (lottery + 0.5) / code.people
    ranks = given.priority if lists is given.applicant_lists else priorities.rank_of(programs, people)
    standings = _standings(priorities, programs, ranks, luck[people])
    if high.any():
        who, where, worth = _Unlisted(logit, lists, first, keys, low, high).within_reach(times, utilities)
        known = _standings(priorities, where, priorities.rank_of(where, who), luck[who])
        known = np.where(known == _REFUSED, _guessed_standings(people, standings, keys, who, where), known)
        people, programs = np.append(people, who), np.append(programs, where)
        utilities, standings = np.append(utilities, worth), np.append(standings, known)
    return Given(code, code.pack(programs, standings, people), utilities, standings == _REFUSED, lists.starts)


def _standings(priorities: OneSide, programs: Array, ranks: Array, luck: Array) -> Array:
    """Ranks as shares of their program's list. Those who tie are spread over their places by `luck`."""
    standings, ranked = np.full(len(ranks), _REFUSED), ranks != UNLISTED
    start, end = priorities.starts[programs[ranked]], priorities.starts[programs[ranked] + 1]
    sizes, tier = np.bincount(priorities.tiers), priorities.tiers[start] + ranks[ranked]
    behind = sizes[tier] * np.where(sizes[tier] > 1, 1 - luck[ranked], 0.5)
    standings[ranked] = (sizes.cumsum()[tier] - behind - start) / (end - start)
    return standings


def _guessed_standings(owner: Array, own: Array, keys: Array, people: Array, programs: Array) -> Array:
    """A program that never ranked somebody follows those that did, as far as programs agree."""
    owner, scores = owner[own != _REFUSED], ndtri(own[own != _REFUSED])
    seen, sums, squares = (np.bincount(owner, scores**power, len(keys)) for power in range(3))
    scale = (seen - 1) @ squares
    agreement = np.clip((sums**2 - squares).sum() / scale, 0, 0.999) if scale > 0 else 0.0
    weight = agreement / (1 + (seen[people] - 1) * agreement)
    noise = np.sqrt(1 - agreement * weight * seen[people]) * ndtri(
        uniforms(keys[people], programs, _SCORE)[0]
    )
    return np.minimum(ndtr(weight * sums[people] + noise), 1 - 1e-9)


_Found = tuple[Array, Array, Array]  # people, programs and utilities


@dataclass(frozen=True, eq=False)
class _Unlisted:
    """The programs that arrive after each list ends. Random numbers are hashes, the same for any range."""

    logit: Logit
    lists: OneSide
    first: Array
    keys: Array
    low: Array
    high: Array

    def within_reach(self, times: Array, utilities: Array) -> _Found:
        """Those that could displace a listed program. `times` and `utilities` are the listed ones'."""
        lists, filed = self.lists, np.flatnonzero(self.first >= 0)
        clock, worst = times[lists.starts[1:] - 1], np.full(len(self.keys), np.inf)
        worst[filed] = np.minimum.reduceat(utilities + self.low[lists.choice], lists.starts[filed])
        people, programs, values = map(np.concatenate, zip(*self._arrivals(filed, clock, worst)))
        once = np.unique(people * len(self.low) + programs, return_index=True)[1]
        once = once[lists.rank_of(people[once], programs[once]) == UNLISTED]
        people, programs, values = people[once], programs[once], values[once]
        if self.low.any():  # many are then beaten by others that are subsidised too
            least = np.append(utilities + self.low[lists.choice], values + self.low[programs])
            worst = least[_best(np.append(lists.owner, people), least, lists.starts)[lists.starts[1:] - 1]]
        kept = values + self.high[programs] >= worst[people]
        return people[kept], programs[kept], values[kept]

    def _arrivals(self, who: Array, clock: Array, worst: Array) -> Iterator[_Found]:
        """In order of time, so a program's first arrival comes first. It advances the `clock`."""
        total, most = self.logit.totals(self.first), self.high.max()
        for step in np.arange(_ARRIVALS)[:, None]:
            clock[who] -= np.log(uniforms(self.keys[who], step, _GAP)[0])
            who = who[most - np.log(clock[who]) > worst[who]]
            part, place = uniforms(self.keys[who], step, _ARRIVAL)
            programs = self.logit.pick(who, self.first, part * total[who], place)
            values = -np.log(clock[who])
            kept = values + self.high[programs] > worst[who]
            yield who[kept], programs[kept], values[kept]
            if not len(who):
                return
        paid, lengths = np.flatnonzero(self.high), np.diff(self.lists.starts)
        for some in chunks(who, len(paid)):
            rows = some[:, None]
            rates = self.logit.weights(rows, self.first, paid) / total[rows]
            values = -np.log(clock[rows] - np.log(uniforms(self.keys[rows], paid, _REST)[0]) / rates)
            last = np.sort(values + self.low[paid])[np.arange(len(some)), -lengths[some].clip(max=len(paid))]
            row, column = np.nonzero(values + self.high[paid] >= np.maximum(last, worst[some])[:, None])
            yield some[row], paid[column], values[row, column]
