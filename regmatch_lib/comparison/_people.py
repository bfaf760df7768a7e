"""What each policy comes to: in the aggregate equilibrium, or on average under DA among drawn people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from regmatch_lib._core.inputs import Array
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.comparison._record import Measures, Tally, tallied
from regmatch_lib.individual import NOBODY, Individuals, draw_individuals, sample_of, seats_by_rounds, valued
from regmatch_lib.model import Market, Outcome, arrays_of, utilities_of, welfare_parts


def in_aggregate(outcomes: Mapping[str, Outcome]) -> dict[str, Tally]:
    return {
        name: Tally.of([{"matches": one.regional_matches.to_numpy(), "welfare": welfare_parts(one.welfare)}])
        for name, one in outcomes.items()
    }


def deferred(people: Individuals, outcome: Outcome) -> Array:
    """Each applicant's seat under DA, with the outcome's utilities and seats."""
    return seats_by_rounds(sample_of(people), *utilities_of(outcome), whole_seats(outcome))


def whole_seats(outcome: Outcome) -> Array:
    return np.rint(arrays_of(outcome.market).seats).astype(np.int64)


def regional_counts(people: Individuals, partner: Array) -> Array:
    market = sample_of(people).market
    programs = sample_of(people).seat_program[partner[partner != NOBODY]]
    return np.bincount(market.region[programs], minlength=market.region_count)


def measured(people: Individuals, partner: Array, outcome: Outcome) -> Measures:
    welfare = welfare_parts(valued(people, partner, outcome).welfare)
    return {"matches": regional_counts(people, partner), "welfare": welfare}


def among_people(outcomes: Mapping[str, Outcome], drawn_from: Market, seed: int) -> dict[str, Measures]:
    """One draw of people, matched by deferred acceptance on each policy's utilities and seats."""
    people = draw_individuals(drawn_from, seed=seed)
    return {name: measured(people, deferred(people, one), one) for name, one in outcomes.items()}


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
        draws = tallied([among_people({"AC": capped, **partly}, best.market, seed) for seed in seeds])
        means = {name: tally.mean("welfare") for name, tally in draws.items()}
        gains = {share: np.sum(means[str(share)] - means["AC"]) for share in _SHARES}
    else:
        gains = {share: gain(share) for share in _SHARES}
        if gains[0.0] < -1e-9 * abs(whole) and gain(1.0) > 0:
            gains[brentq(gain, 0, 1, xtol=1e-6)] = 0.0
    return pd.Series(gains | {1.0: whole}).sort_index()
