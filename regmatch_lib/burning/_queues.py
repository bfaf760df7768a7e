"""Queues that build up period by period (Galichon and Hsieh, section 4)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    Numbers,
    PairTable,
    as_count,
    as_number,
    quoted,
)
from regmatch_lib._core.logit import log_sum_exp
from regmatch_lib._core.provenance import Provenance, carried
from regmatch_lib._core.summary import Result, Summary, counted, number, plot_method, plotted
from regmatch_lib.burning._money_burning import BurningOutcome, FixedPriceMarket, money_burning
from regmatch_lib.frictions import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SETTLED, _NEVER = 1e-6, 1e-9
MOST_ENTRIES = 30_000_000


def queue_dynamics(
    alpha: PairTable | float,
    gamma: PairTable | float,
    applicants: Numbers,
    seats: Numbers,
    *,
    scale: float = 1.0,
    waiting_cost: float | None = None,
    periods: int = 300,
) -> QueuePath:
    """Simulate queues from empty, as applicants and seats arrive every period and choose where to wait.

    These are Galichon and Hsieh's equations (4.2) and (4.3). The paper leaves open how waits follow from
    queues. Here it is Little's law: arrivals expect to wait (queue length) / (the pair's matches last period)
    periods.

    Parameters
    ----------
    alpha, gamma : PairTable or float
        The applicant's and the program's utility from a match before waiting: N applicant types by M
        programs, or one number for all. Staying out is worth 0, and -inf bars a pair.
    applicants, seats : Numbers
        The N and M masses that arrive in each period.
    scale : float, default 1.0
        σ, the size of the logit shocks. Above zero.
    waiting_cost : float, optional
        The utility lost in one period of waiting. By default σ / 2.
    periods : int, default 300
        How many periods to run.

    Returns
    -------
    QueuePath
        Check `.settled`: a high cost makes queues swing, and a pair that rarely matches is slow to drain its
        first queue.

    Raises
    ------
    InputError
        If periods × pairs is over 30 million, too many to keep.

    See Also
    --------
    money_burning : The static equilibrium that the queues may reach.

    Examples
    --------
    >>> path = rm.queue_dynamics([[1.0]], [[1.0]], [2], [1])
    >>> path.settled, path.applicant_waits.iloc[-1].round(2).tolist()
    (True, [1.55])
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
    final_waits, final_matches = _signed_waits(static), static.matches.to_numpy()
    smaller = np.where(market.possible, np.minimum.outer(market.applicants, market.seats), 1.0)
    # The queue of a pair that as good as never matches cannot drain, and changes nobody's choice.
    forms = final_matches > _NEVER * smaller
    distances = [
        max(
            np.abs(wait - final_waits)[forms].max(initial=0.0) / scale,
            (np.abs(made - final_matches) / smaller).max(),
        )
        for wait, made in zip(waits, matches)
    ]
    residual = pd.Series(distances, pd.RangeIndex(1, periods + 1, name="period"), name="residual")
    return QueuePath(
        static, market.grid.provenance.carry(residual), market.grid, matches, queues, waits, forms
    )


@dataclass(frozen=True, repr=False, eq=False)
class QueuePath(Result):
    """The history of a market's queues, and how far it is from the static equilibrium.

    Tables have a row a period and a column a (type, program) pair. Queues and waits are those that a
    period's arrivals see.

    Attributes
    ----------
    matches : DataFrame
        The matches made in each period.
    applicant_queues, program_queues : DataFrame
        The mass that is queueing on each side.
    applicant_waits, program_waits : DataFrame
        The expected waits, in units of utility.
    equilibrium : BurningOutcome
        The static outcome.
    residual : Series
        The distance from it by period: the largest error in a wait, over σ, or in a pair's matches, over the
        mass of its smaller side.
    settled : bool
        Whether the last period is within 1e-6 of the static outcome.
    synthetic : bool
        Whether the data behind this are made up.
    notes : tuple of str
        Caveats that came with the data, such as a pseudo-count.
    """

    equilibrium: BurningOutcome
    residual: pd.Series
    _grid: Grid
    _matches: Array
    _queues: Array  # positive where applicants queue and negative where programs do; so too the waits
    _waits: Array
    _forms: Array  # the pairs whose waits count

    @property
    def settled(self) -> bool:
        """Whether the last period is within 1e-6 of the static equilibrium."""
        return bool(self.residual.iloc[-1] <= SETTLED)

    @property
    def matches(self) -> pd.DataFrame:
        """The matches that each pair makes in each period."""
        return self._history(self._matches)

    @property
    def applicant_queues(self) -> pd.DataFrame:
        """The applicants queueing for each pair at the start of each period."""
        return self._history(self._queues)

    @property
    def program_queues(self) -> pd.DataFrame:
        """The seats queueing for each pair at the start of each period."""
        return self._history(-self._queues)

    @property
    def applicant_waits(self) -> pd.DataFrame:
        """The wait that each period's applicants expect, in units of utility."""
        return self._history(self._waits)

    @property
    def program_waits(self) -> pd.DataFrame:
        """The wait that each period's seats expect, in units of utility."""
        return self._history(-self._waits)

    @plot_method
    def plot(self, *, sides: tuple[str, str] = ("applicants", "programs"), ax: Axes | None = None) -> Axes:
        """Draw the eight busiest pairs' waits period by period, with the static equilibrium's as dots.

        Parameters
        ----------
        sides : tuple of str, default ("applicants", "programs")
            What to call the two sides, as in ("passengers", "taxis").
        """
        return plotted("plot_queues", self, sides=sides, ax=ax)

    @property
    def _provenance(self) -> Provenance:
        return self._grid.provenance

    @carried
    def _history(self, signed: Array) -> pd.DataFrame:
        pairs = pd.MultiIndex.from_product([self._grid.types, self._grid.programs])
        return pd.DataFrame(
            np.maximum(signed, 0.0).reshape(len(signed), -1) + 0.0, self.residual.index, pairs
        )

    def _summary(self) -> Summary:
        names = ["matches", "applicant_queues", "program_queues", "applicant_waits", "program_waits"]
        table = pd.DataFrame({name: getattr(self, name).iloc[-1] for name in names})
        note = "Settled at the static equilibrium."
        if not self.settled:
            distance = number(self.residual.iloc[-1], 2)
            note = f"Not settled: {distance} from the static equilibrium. {self._advice()}"
        return Summary(f"Queues after {counted(len(self.residual), 'period')}", [table], [note])

    def _advice(self) -> str:
        """A queue that nobody joins shortens by the same amount each period, so its end can be foretold."""
        recent = np.abs(np.nan_to_num(self._waits[-3:], posinf=0.0, neginf=0.0))
        surplus = np.where(self._forms, recent[-1] - np.abs(_signed_waits(self.equilibrium)), 0.0)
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
