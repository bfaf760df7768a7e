"""Flexible DA against subsidies, at cuts that make the contest fair, with the doubt about the cut itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.inputs import Array

RESAMPLES = 400
SUBSIDIES, NO_CUT, AS_SHORT, NEVER_SHORT = "subsidies", "no cut", "as short", "met on average"


class Trade(NamedTuple):
    """R draws of people, C rising cuts and Z rural regions. Slack is matches less floors."""

    cuts: Array  # C, per cent, from 0
    slack: Array  # R × C × Z
    gains: Array  # R × C, over seat cuts
    subsidised_slack: Array  # R × Z
    subsidised_gains: Array  # R


def shortfall(slack: Array) -> Array:
    """The matches that a draw lacks, over all its regions."""
    return (-slack).clip(0).sum(axis=-1)


def resamples(count: int) -> Array:
    """How often each resample takes each draw. The seed is fixed, so that every reading is the same."""
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES).astype(float)


def readings(trade: Trade) -> pd.DataFrame:
    """Subsidies, and flexible DA at three cuts. A reading that no cut reaches is left out.

    The cuts are none; the first that leaves a draw no shorter than subsidies do; and the first that meets
    every floor on average. Each resample of the draws chooses its own cut, so the 95% ranges hold that doubt.
    """
    count = len(trade.gains)
    weights = np.vstack([np.ones(count), resamples(count)])
    short, allowed = weights @ shortfall(trade.slack), weights @ shortfall(trade.subsidised_slack)
    gains, rival = weights @ trade.gains / count, weights @ trade.subsidised_gains / count
    enough = {
        NO_CUT: np.ones(short.shape, bool),
        AS_SHORT: short <= allowed[:, None] + 1e-9,
        NEVER_SHORT: (np.tensordot(weights, trade.slack, 1) >= -1e-9).all(axis=-1),
    }
    rows = {SUBSIDIES: {"short": allowed[0] / count, **_ranged("gain", rival, count)}}
    for name, met in enough.items():
        at, found = met.argmax(axis=1), met.any(axis=1)
        if found[0]:
            gain = np.where(found, gains[np.arange(len(at)), at], -np.inf)
            rows[name] = {
                "short": short[0, at[0]] / count,
                **_ranged("gain", gain, count),
                **_ranged("lead", gain - rival, count),
                **_ranged("cut", np.where(found, trade.cuts[at], np.inf), count),
            }
    return pd.DataFrame.from_dict(rows, "index")


def _ranged(name: str, values: Array, count: int) -> dict[str, float]:
    """The first value is the draws' own, and the rest are the resamples'."""
    low, high = np.quantile(values[1:], [0.025, 0.975], method="nearest") if count > 1 else (np.nan, np.nan)
    return {name: values[0], f"{name} low": low, f"{name} high": high}
