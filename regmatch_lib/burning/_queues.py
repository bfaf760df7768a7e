"""Queues that build up period by period (Galichon and Hsieh, section 4)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, as_count, as_number, quoted
from regmatch_lib._core.logit import log_sum_exp
from regmatch_lib._core.summary import Summarised, Summary
from regmatch_lib.burning._money_burning import BurningOutcome, FixedPriceMarket, money_burning
from regmatch_lib.frictions import Grid

SETTLED = 1e-6
MOST_ENTRIES = 30_000_000


@dataclass(frozen=True, repr=False, eq=False)
class QueuePath(Summarised):
    """The history of a market's queues, and how far it is from the static equilibrium.

    Tables have a row a period and a column a (type, program) pair. Queues and waits are those that a
    period's arrivals see. `equilibrium` is the static outcome, and `residual` by period is the distance from
    it: the largest error in a wait, over σ, or in a pair's matches, over the mass of its smaller side.
    """

    equilibrium: BurningOutcome
    residual: pd.Series
    _grid: Grid
    _matches: Array
    _queues: Array  # positive where applicants queue and negative where programs do; so too the waits
    _waits: Array

    @property
    def settled(self) -> bool:
        """Whether the last period is within 1e-6 of the static equilibrium."""
        return bool(self.residual.iloc[-1] <= SETTLED)

    @property
    def matches(self) -> pd.DataFrame:
        return self._history(self._matches)

    @property
    def applicant_queues(self) -> pd.DataFrame:
        return self._history(self._queues)

    @property
    def program_queues(self) -> pd.DataFrame:
        return self._history(-self._queues)

    @property
    def applicant_waits(self) -> pd.DataFrame:
        return self._history(self._waits)

    @property
    def program_waits(self) -> pd.DataFrame:
        return self._history(-self._waits)

    def _history(self, signed: Array) -> pd.DataFrame:
        pairs = pd.MultiIndex.from_product([self._grid.types, self._grid.programs])
        return pd.DataFrame(
            np.maximum(signed, 0.0).reshape(len(signed), -1) + 0.0, self.residual.index, pairs
        )

    def _summary(self) -> Summary:
        names = ["matches", "applicant_queues", "program_queues", "applicant_waits", "program_waits"]
        table = pd.DataFrame({name: getattr(self, name).iloc[-1] for name in names})
        distance = f"{self.residual.iloc[-1]:.0e} from the static equilibrium."
        note = f"Settled, {distance}" if self.settled else f"Not settled: {distance} {self._advice()}"
        return Summary(f"Queues after {len(self.residual):,} periods", [table], [note])

    def _advice(self) -> str:
        """A queue that nobody joins shortens by the same amount each period, so its end can be foretold."""
        recent = np.abs(np.nan_to_num(self._waits[-3:], posinf=0.0, neginf=0.0))
        surplus = recent[-1] - np.abs(_signed_waits(self.equilibrium))
        row, column = np.unravel_index(surplus.argmax(), surplus.shape)
        falls = -np.diff(recent[:, row, column])
        if len(falls) < 2 or not (surplus.max() > 10 * falls[1] > 0 and np.ptp(falls) < 1e-3 * falls[1]):
            return "Run more periods or, if the queues swing, lower waiting_cost."
        return (
            f"Applicant type {quoted(self._grid.types[row])} and program "
            f"{quoted(self._grid.programs[column])} rarely match, and their queue needs about "
            f"{surplus.max() / falls[1]:,.0f} more periods to drain."
        )


def _signed_waits(outcome: BurningOutcome) -> Array:
    """Positive where applicants wait, negative where programs do, and 0 where the pair cannot form."""
    return np.nan_to_num((outcome.applicant_waits - outcome.program_waits).to_numpy())


def queue_dynamics(
    alpha: Any,
    gamma: Any,
    applicants: Any,
    seats: Any,
    *,
    scale: float = 1.0,
    waiting_cost: float | None = None,
    periods: int = 300,
) -> QueuePath:
    """Simulate queues from empty, as applicants and seats arrive every period and choose where to wait.

    These are Galichon and Hsieh's equations (4.2) and (4.3).

    The paper leaves open how waits follow from queues. Here it is Little's law: arrivals expect to wait
    (queue length) / (the pair's matches last period) periods, each costing `waiting_cost` in utility
    (by default σ / 2). The rest is as in `money_burning`. Check `settled`: a high cost makes queues swing,
    and a pair that rarely matches is slow to drain its first queue.
    """
    market = FixedPriceMarket.of(alpha, gamma, applicants, seats)
    scale, periods = as_number("scale", scale, "positive"), as_count("periods", periods, 1)
    cost = as_number("waiting_cost", scale / 2 if waiting_cost is None else waiting_cost, "positive")
    if periods * market.alpha.size > MOST_ENTRIES:
        raise InputError(
            f"A history of {periods:,} periods for {market.alpha.size:,} pairs is too large to keep. "
            f"Use at most {MOST_ENTRIES // market.alpha.size:,} periods."
        )
    static = money_burning(alpha, gamma, applicants, seats, scale=scale)
    matches, queues, waits = _simulate(market, scale, cost, periods)
    final_waits = _signed_waits(static)
    smaller = np.where(market.possible, np.minimum.outer(market.applicants, market.seats), 1.0)
    final_matches = static.matches.to_numpy()
    distances = [
        max(np.abs(wait - final_waits).max() / scale, (np.abs(made - final_matches) / smaller).max())
        for wait, made in zip(waits, matches)
    ]
    residual = pd.Series(distances, pd.RangeIndex(1, periods + 1, name="period"), name="residual")
    return QueuePath(static, residual, market.grid, matches, queues, waits)


def _simulate(market: FixedPriceMarket, scale: float, cost: float, periods: int) -> Array:
    """Matches, signed queues and signed waits, each periods × N × M."""
    alpha, gamma = (np.where(market.possible, side, -np.inf) for side in (market.alpha, market.gamma))
    history = np.zeros((3, periods, *alpha.shape))
    queue = wait = np.zeros(alpha.shape)
    for period in range(periods):
        ours = _arrivals((alpha - np.maximum(wait, 0)) / scale, market.applicants)
        theirs = _arrivals((gamma - np.maximum(-wait, 0)).T / scale, market.seats).T
        ours, theirs = ours + np.maximum(queue, 0), theirs + np.maximum(-queue, 0)
        matches = np.minimum(ours, theirs)
        history[:, period] = matches, queue, wait
        queue = ours - theirs
        with np.errstate(divide="ignore", over="ignore"):
            wait = cost * np.divide(queue, matches, out=np.zeros_like(queue), where=queue != 0)
    return history


def _arrivals(utilities: Array, masses: Array) -> Array:
    total = np.logaddexp(0.0, log_sum_exp(utilities, axis=1))
    return masses[:, None] * np.exp(utilities - total[:, None])
