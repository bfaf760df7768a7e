"""Find the largest share in [0, 1] at which several conditions all hold."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from regmatch_lib.model._errors import ConvergenceError
from regmatch_lib.model._inputs import Array

Room = Callable[[float], Array]

# A condition missed by less than this share is met: the equilibrium itself is little more exact.
MET = -1e-10
# Roots are aimed just inside a condition, so that rounding does not leave a floor short.
_AIM = 1e-11
_BRACKETS = 16


def loosest_share(room: Room, *, monotone: bool) -> float:
    """The largest share with no negative `room`, or failing that the one whose least room is largest.

    `room` is called repeatedly at the same shares, so it should remember them. If it is `monotone`, every
    entry grows as the share falls and one bracket is enough. Otherwise brackets are tried from the top.
    """
    ends = np.linspace(1, 0, 2 if monotone else _BRACKETS + 1).tolist()
    for high, low in pairwise(ends):
        if (share := _largest_between(room, low, high)) is not None:
            return share
    if monotone:
        return 0.0

    def shortfall(share: float) -> float:
        return -float(room(share).min())

    # The conditions may still hold on a hump that lies between two ends.
    nearest = min(ends, key=shortfall)
    around = max(nearest - 1 / _BRACKETS, 0.0), min(nearest + 1 / _BRACKETS, 1.0)
    peak = float(minimize_scalar(shortfall, bounds=around, options={"xatol": 1e-10}).x)
    if -shortfall(peak) < MET:
        return min(nearest, peak, key=shortfall)
    share = _largest_between(room, peak, around[1])
    return peak if share is None else share


def _largest_between(room: Room, low: float, high: float) -> float | None:
    """Descend to where the missed conditions hold, and again if others have failed on the way."""
    while (missed := room(high) < MET).any():
        if room(low)[missed].min() < MET:
            return None
        high = _root(room, missed, low, high)
    return high


def _root(room: Room, missed: Array, low: float, high: float) -> float:
    def excess(share: float) -> float:
        gap = float(room(share)[missed].min()) - _AIM
        return 0.0 if abs(gap) <= _AIM else gap

    if excess(low) <= 0:
        return low
    share = float(brentq(excess, low, high, xtol=1e-300, maxiter=200, disp=False))
    if not MET <= (least := room(share)[missed].min()) <= -10 * MET:
        raise ConvergenceError(
            f"No restriction was found that just meets the quotas: the nearest is off by {abs(least):.2g} "
            "of one of them. Try a larger scale."
        )
    return share
