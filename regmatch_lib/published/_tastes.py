"""The chances that applicants from each place list each program, fitted to the published counts."""

from __future__ import annotations

from functools import cache
from itertools import pairwise

import numpy as np

from regmatch_lib._core.errors import ConvergenceError, InputError
from regmatch_lib._core.inputs import Array

# Stands in for a count of zero: a program that nobody chose this year is unpopular, not impossible.
PSEUDO_COUNT = 0.5
_TOLERANCE = 1e-8
_MOST_ROUNDS = 20_000
# Each is tried until one is strong enough. At the last, twice the distance divides a chance by 256.
_EFFECTS = (0.0, -1.0, -2.0, -4.0, -8.0)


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


def effect_for(share: float, remoteness: Array, people: Array, first_choices: Array, at_home: Array) -> float:
    """The distance effect at which `share` of the applicants put a program of their own region first."""
    from scipy.optimize import brentq

    @cache
    def reached(effect: float) -> float:
        return share_at_home(first_chances(remoteness, effect, people, first_choices), people, at_home)

    seen = [reached(0.0)]
    for weak, strong in pairwise(_EFFECTS):
        try:
            seen.append(reached(strong))
        except ConvergenceError:
            break
        if (seen[-2] - share) * (seen[-1] - share) <= 0:
            return float(brentq(lambda effect: reached(effect) - share, strong, weak, xtol=1e-6))
    raise InputError(
        f"home_share is {share:g}, but these first choices allow only {min(seen):.3f} to {max(seen):.3f}, "
        "from no distance effect to a very strong one. Give a share in that range, or give distance_effect."
    )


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
