"""What each policy comes to: in the aggregate equilibrium, or on average under DA among drawn people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from regmatch_lib._core.inputs import Array
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.individual import Individuals, draw_individuals, sample_of, seats_by_rounds, valued
from regmatch_lib.model import Market, Outcome, arrays_of, utilities_of, welfare_parts


class Figures(NamedTuple):
    matches: Array  # Z
    welfare: Array  # (Z + 1) × 3: applicants' and programs' utility, and revenue


def in_aggregate(outcomes: Mapping[str, Outcome]) -> dict[str, Figures]:
    return {
        name: Figures(one.regional_matches.to_numpy(), welfare_parts(one.welfare))
        for name, one in outcomes.items()
    }


def deferred(people: Individuals, outcome: Outcome) -> Array:
    """Each applicant's seat under DA, with the outcome's utilities and seats."""
    return seats_by_rounds(sample_of(people), *utilities_of(outcome), whole_seats(outcome))


def whole_seats(outcome: Outcome) -> Array:
    return np.rint(arrays_of(outcome.market).seats).astype(np.int64)


def among_people(
    outcomes: Mapping[str, Outcome], seed: int, largest: Market | None = None
) -> dict[str, Figures]:
    """One draw of people, matched by deferred acceptance on each policy's utilities and seats."""
    people, figures = draw_individuals(outcomes["NC"].market if largest is None else largest, seed=seed), {}
    for name, outcome in outcomes.items():
        matching = valued(people, deferred(people, outcome), outcome)
        figures[name] = Figures(matching.regional_matches.to_numpy(), welfare_parts(matching.welfare))
    return figures


def averaged(draws: Sequence[Mapping[str, Figures]]) -> dict[str, Figures]:
    return {
        name: Figures(*(np.mean(part, axis=0) for part in zip(*(draw[name] for draw in draws))))
        for name in draws[0]
    }


# ---- What the subsidies gain if fewer of the cut seats come back than the comparison assumes.


_SHARES = (0.0, 0.1, 0.5)


def restored_gains(outcomes: Mapping[str, Outcome], whole: float, seeds: Sequence[int]) -> pd.Series:
    """The gain in utility over seat cuts, by the share of the cut seats that return, at the same subsidies.

    `whole` is the gain when all return. With `seeds`, gains are means under DA among those people. Otherwise
    they are equilibria, and the share at which the gain turns positive is among the rows.
    """
    capped, best = outcomes["AC"], outcomes["OS"]
    actual, cut = capped.market.seats, best.market.seats - capped.market.seats

    def solved(share: float) -> Outcome:
        back = np.diff(np.rint(np.cumsum(share * cut)), prepend=0) if seeds else share * cut
        return equilibrium(best.market.replace(seats=actual + back), best.taxes)

    def gain(share: float) -> float:
        return solved(share).welfare.total - capped.welfare.total

    if seeds:
        partly = {str(share): solved(share) for share in _SHARES}
        means = averaged([among_people({"AC": capped, **partly}, seed, best.market) for seed in seeds])
        gains = {share: np.sum(means[str(share)].welfare - means["AC"].welfare) for share in _SHARES}
    else:
        gains = {share: gain(share) for share in _SHARES}
        if gains[0.0] < -1e-9 * abs(whole) and gain(1.0) > 0:
            gains[brentq(gain, 0, 1, xtol=1e-6)] = 0.0
    return pd.Series(gains | {1.0: whole}).sort_index()
