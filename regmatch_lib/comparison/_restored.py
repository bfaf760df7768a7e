"""What the subsidies gain if fewer of the cut seats come back than the comparison assumes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from regmatch_lib.aggregate import equilibrium
from regmatch_lib.comparison._people import among_people, averaged
from regmatch_lib.model import Outcome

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
