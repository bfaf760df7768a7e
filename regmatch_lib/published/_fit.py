"""Fit applicants' tastes to published counts: the chances of each choice, the pull and the lists' shape.

Shapes use O places that applicants come from and M programs.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import lsq_linear

from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import Array
from regmatch_lib.published._draws import PLAIN, Lists, Match, Shape, Tastes, draw_lists, match

# Stands in for a count of zero: a program that nobody chose this year is unpopular, not impossible.
PSEUDO_COUNT = 0.5
_TOLERANCE = 1e-8
_MOST_ROUNDS = 20_000


def first_chances(remoteness: Array, effect: float, people: Array, first_choices: Array) -> Array:
    """O × M logit chances of effect × remoteness + appeal, at which programs expect their first choices."""
    nearness, target = _nearness(remoteness, effect), np.maximum(first_choices, PSEUDO_COUNT)
    target = target * people.sum() / target.sum()
    appeal = target.copy()
    for _ in range(_MOST_ROUNDS):
        ratio = target / (appeal * ((people / (nearness @ appeal)) @ nearness))
        if np.abs(ratio - 1).max() < _TOLERANCE:
            return _shares(nearness * appeal)
        appeal *= ratio
    raise _too_strong("first choices", effect)


def later_chances(remoteness: Array, effect: float, people: Array, first: Array, listed: Array) -> Array:
    """O × M chances for the rest of a list, under which programs expect to be `listed` as often as they were.

    Nobody lists a program twice. One with weight w that is not somebody's first choice makes their list with
    a chance of about 1 − exp(−w), when the weights are scaled to the list's length.
    """
    nearness, free = _nearness(remoteness, effect), 1 - first
    # A program on every list would need an endless weight.
    target = np.minimum(np.maximum(listed - people @ first, PSEUDO_COUNT), 0.95 * (people @ free))
    if not target.all():  # there is one program
        return first
    weights = _shares(nearness * target)
    for _ in range(_MOST_ROUNDS // 10):
        weights *= (target.sum() / people.sum() / (free * -np.expm1(-weights)).sum(axis=1))[:, None]
        expected = people @ (free * -np.expm1(-np.minimum(weights, 50, out=weights)))
        if np.abs(expected / target - 1).max() < 1e-3:
            return _shares(weights)
        weights *= target / expected
    raise _too_strong("listed counts", effect)


def share_at_home(first: Array, people: Array, at_home: Array) -> float:
    return float(people @ (first * at_home).sum(axis=1) / people.sum())


def _nearness(remoteness: Array, effect: float) -> Array:
    exponent = effect * (remoteness - remoteness.min(axis=1, keepdims=True))
    return np.exp(np.maximum(exponent, -200))


def _shares(weights: Array) -> Array:
    return weights / weights.sum(axis=1, keepdims=True)


def _too_strong(counts: str, effect: float) -> ConvergenceError:
    return ConvergenceError(
        f"No appeal was found that gives the programs their {counts} at a distance effect of {effect:.3g}. "
        "Try a weaker one, or a lower home_share."
    )


def reach_of(first_choices: Array, seats: Array) -> Array:
    """M: log first choices per seat, standardised over applicants."""
    chosen = np.maximum(first_choices, PSEUDO_COUNT)
    demand = np.log(chosen / np.maximum(seats, PSEUDO_COUNT))
    demand -= np.average(demand, weights=chosen)
    spread = np.average(demand**2, weights=chosen) ** 0.5
    return np.clip(demand / spread, -3, 3) if spread > 1e-9 else np.zeros(len(seats))


# ---- What has no formula is fitted to drawn lists. The seeds are fixed, so a fit is always the same.


CHOICES = ("1", "2", "3", "lower")
_CROWD = 4_000  # we draw about so many people at a time, however small the market is
_ROUNDS = 24
_STRONGEST_PULL = 8.0  # in logs
_SHAPES = np.array([Shape(-2.0, -1.0, 0.0), Shape(4.0, 1.5, 1.0)])  # the least and the most
_STEPS, _SHAPE_ROUNDS = np.array(Shape(0.25, 0.2, 0.15)), 4


def by_choice(made: Match) -> Array:
    """How many are matched at each of `CHOICES`."""
    place = (made.entry - made.lists.starts[:-1])[made.matched]
    return np.bincount(np.minimum(place, len(CHOICES) - 1), minlength=len(CHOICES))


def later_share(tastes: Tastes) -> float:
    """The share of later choices that are in the first choice's region. NaN if there are none."""
    chosen, near = _later_choices(_crowd_lists(tastes, _ROUNDS), tastes.region)
    return float(near.mean()) if len(chosen) else np.nan


def refitted(tastes: Tastes, listed: Array | None, in_region: float | None, rounds: int = _ROUNDS) -> Tastes:
    """Later appeals at which drawn lists give `listed`, and the pull at which they give `in_region`.

    Each round draws new lists and steps towards the targets. The mean of the last rounds sheds their noise.
    """
    if tastes.list_length == 1 or (in_region is None and (listed is None or not tastes.shape.length)):
        return tastes
    wanted = None if listed is None else np.maximum(listed - tastes.first_choices, PSEUDO_COUNT)
    if in_region is not None:  # each region is taken to get this share of its later listings from within
        later = tastes.first_choices if wanted is None else wanted
        listings, people = (np.bincount(tastes.region, one) for one in (later, tastes.first_choices))
        mean = (tastes.list_length - 1) * (listings / listings.sum()) / (people / people.sum())
        tastes = replace(tastes, inward=in_region * mean)
    appeal, pull, path = np.zeros(tastes.programs), np.log(tastes.pull), []

    def moved(appeal: Array, pull: float) -> Tastes:
        return replace(tastes, later=_shares(tastes.later * np.exp(appeal)), pull=float(np.exp(pull)))

    for seed in range(rounds):
        chosen, near = _later_choices(_crowd_lists(moved(appeal, pull), seed), tastes.region)
        if wanted is not None:
            target = wanted * len(chosen) / wanted.sum()
            lacking = target - np.bincount(chosen, minlength=tastes.programs)
            appeal = appeal + np.maximum(lacking / (target + 3), -1)
        if in_region is not None:
            gap = (in_region * len(near) - near.sum()) / (in_region * (1 - in_region) * len(near) + 1)
            pull = np.clip(pull + np.clip(1.3 * gap, -1.5, 1.5), -_STRONGEST_PULL, _STRONGEST_PULL)
        path.append((appeal, pull))
    return moved(*(np.mean(values, axis=0) for values in zip(*path[rounds * 5 // 12 :])))


def mean_by_choice(tastes: Tastes, seats: Array) -> Array:
    seeds = range(min(-(-5 * _CROWD // len(tastes.origin)), 16))
    matches = (match(draw_lists(tastes, seed, np.zeros(len(seats))), seats) for seed in seeds)
    return np.mean([by_choice(one) for one in matches], axis=0)


def shaped(tastes: Tastes, seats: Array, won: Array) -> Tastes:
    """The shape that comes nearest to `won`, in shares and in total. What they cannot tell stays plain."""
    # Shares and percentages tell no total.
    counted = not np.isclose(won.sum(), [1, 100], rtol=0.025).any() or len(tastes.origin) < 2 * won.sum()

    @cache
    def errors(*shape: float) -> Array:
        found = mean_by_choice(replace(tastes, shape=Shape(*shape)), seats)
        shares = found / max(found.sum(), 1) - won / won.sum()
        unusual = 0.003 * np.subtract(shape, PLAIN)
        return np.r_[shares, counted * (found.sum() - won.sum()) / len(tastes.origin), unusual]

    # Gauss-Newton, with slopes over long steps, since matches move by whole people.
    shape = np.array(tastes.shape)
    for _ in range(_SHAPE_ROUNDS):
        here, steps = errors(*shape), np.where(shape + _STEPS > _SHAPES[1], -_STEPS, _STEPS)
        slopes = np.transpose([errors(*shape + step) - here for step in np.diag(steps)]) / steps
        limits = np.clip(_SHAPES - shape, -3 * _STEPS, 3 * _STEPS)
        move = lsq_linear(slopes, -here, tuple(limits)).x
        tried = [np.clip(shape + part * move, *_SHAPES) for part in (0, 0.4, 1)]
        shape = min(tried, key=lambda one: float(np.linalg.norm(errors(*one))))
        if np.linalg.norm(errors(*shape)) > np.linalg.norm(here) - 0.002:
            break
    return replace(tastes, shape=Shape(*shape.tolist()))


def _crowd_lists(tastes: Tastes, seed: int) -> Lists:
    """Whose order is left alone, since it does not change what they hold."""
    origin = np.tile(tastes.origin, max(round(_CROWD / len(tastes.origin)), 1))
    crowd = replace(tastes, origin=origin, shape=tastes.shape._replace(order=0.0))
    return draw_lists(crowd, seed, np.zeros(tastes.programs))


def _later_choices(lists: Lists, region: Array) -> tuple[Array, Array]:
    """The program of every later choice, and whether it is in its first choice's region."""
    program, tops = lists.code.program(lists.bids), lists.starts[:-1]
    near = region[program] == np.repeat(region[program[tops]], np.diff(lists.starts))
    return np.delete(program, tops), np.delete(near, tops)
