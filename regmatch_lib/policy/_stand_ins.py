"""Pairs whose surplus, such as −9999, is a stand-in for "never"."""

from __future__ import annotations

import numpy as np

from regmatch_lib._core.inputs import Array
from regmatch_lib.model import Market, Outcome, arrays_of, logit_of, solution_of

# A pair whose surplus is this many units of tax below zero is not meant to form.
_NEVER = 50


def forming(matches: Array) -> Array:
    """The pairs that match by more than rounding."""
    return matches > 1e-9 * np.max(matches, initial=0.0)


def tax_unit(free: Outcome) -> float:
    """A tax large enough to move the matches of this outcome."""
    surplus = arrays_of(free.market).surplus[forming(solution_of(free).matches)]
    typical = float(np.median(np.abs(surplus))) if surplus.size else 0.0
    logit = logit_of(free.market)
    return max(1.0 if logit is None else float(logit.applicant_scale.mean()), typical / 10)


def without_stand_ins(free: Outcome) -> Market:
    """The outcome's market, with the pairs that are not meant to form forbidden."""
    market = free.market
    never = ~forming(solution_of(free).matches) & (arrays_of(market).surplus < -_NEVER * tax_unit(free))
    return market.replace(surplus=market.surplus.mask(never, -np.inf)) if never.any() else market
