"""Draw the shocks of a market's applicants and seats. The last column is always the outside option."""

import numpy as np

from regmatch_lib.model._draws import Draws, gumbel
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._market import Market


def draw_shocks(
    market: Market, applicant_type: Array, seat_program: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """ε (applicants × M + 1) and η (seats × N + 1), each side from a stream of its own."""
    for_applicants, for_seats = random.spawn(2)
    if isinstance(market.shocks, Draws):
        tastes, needs = market.shocks._tables(market.types, market.programs)
        return _resampled(tastes, applicant_type, for_applicants), _resampled(needs, seat_program, for_seats)
    logit = market._require_logit("draw_individuals")
    types, programs = market._arrays.surplus.shape
    tastes = gumbel(for_applicants, (len(applicant_type), programs + 1))
    if logit.nest is not None and logit.dissimilarity is not None:
        for nest, dissimilarity in enumerate(logit.dissimilarity):
            if dissimilarity < 1:
                members = np.flatnonzero(logit.nest == nest)
                shared = _nest_shock(for_applicants, dissimilarity, len(tastes))
                tastes[:, members] = dissimilarity * tastes[:, members] + shared[:, None]
    tastes *= logit.applicant_scale[applicant_type, None]
    needs = gumbel(for_seats, (len(seat_program), types + 1))
    needs *= logit.program_scale[seat_program, None]
    return tastes, needs


def _resampled(table: Array, group: Array, random: np.random.Generator) -> Array:
    return table[group, random.integers(table.shape[1], size=len(group))]


def _nest_shock(random: np.random.Generator, dissimilarity: float, count: int) -> Array:
    """What, added to ρ times a Gumbel shock, makes a Gumbel shock again: ρ log S for a positive stable S.

    S is drawn by Kanter's formula. The result has mean zero.
    """
    angle, rest = np.pi * (1 - random.random(count)), 1 - dissimilarity
    return (
        dissimilarity * np.log(np.sin(dissimilarity * angle))
        + rest * np.log(np.sin(rest * angle))
        - np.log(np.sin(angle))
        + rest * gumbel(random, (count,))
    )
