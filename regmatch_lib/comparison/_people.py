"""What each policy comes to: in the aggregate equilibrium, or on average under DA among drawn people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from regmatch_lib._core.inputs import Array
from regmatch_lib.individual import draw_individuals, sample_of, seats_by_rounds, valued
from regmatch_lib.model import Market, Outcome, arrays_of, utilities_of, welfare_parts


class Figures(NamedTuple):
    matches: Array  # Z
    welfare: Array  # (Z + 1) × 3: applicants' and programs' utility, and revenue


def in_aggregate(outcomes: Mapping[str, Outcome]) -> dict[str, Figures]:
    return {
        name: Figures(one.regional_matches.to_numpy(), welfare_parts(one.welfare))
        for name, one in outcomes.items()
    }


def among_people(
    outcomes: Mapping[str, Outcome], seed: int, largest: Market | None = None
) -> dict[str, Figures]:
    """One draw of people, matched by deferred acceptance on each policy's utilities and seats."""
    people, figures = draw_individuals(outcomes["NC"].market if largest is None else largest, seed=seed), {}
    for name, outcome in outcomes.items():
        seats = np.rint(arrays_of(outcome.market).seats).astype(np.int64)
        matching = valued(people, seats_by_rounds(sample_of(people), *utilities_of(outcome), seats), outcome)
        figures[name] = Figures(matching.regional_matches.to_numpy(), welfare_parts(matching.welfare))
    return figures


def averaged(draws: Sequence[Mapping[str, Figures]]) -> dict[str, Figures]:
    return {
        name: Figures(*(np.mean(part, axis=0) for part in zip(*(draw[name] for draw in draws))))
        for name in draws[0]
    }
