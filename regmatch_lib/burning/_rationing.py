"""Demand under capacity limits, and the deferred acceptance that two such demands make."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import highspy
import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import ORDINARY, spread
from regmatch_lib._core.errors import ConvergenceError, InputError, RegmatchWarning
from regmatch_lib._core.inputs import (
    Array,
    Numbers,
    PairTable,
    as_count,
    as_number,
    as_vector,
)
from regmatch_lib._core.provenance import Note, Provenance
from regmatch_lib._core.summary import Result, Summary, counted, number
from regmatch_lib.burning._money_burning import BurningOutcome, FixedPriceMarket
from regmatch_lib.frictions import ROUNDING, Grid, LeontiefKernel, labelled_parts
from regmatch_lib.model import Draws, Logit, draw_tables, logit_scales

WORST_RESIDUAL = 1e-8


def rationed_demand(
    alpha: PairTable | float,
    applicants: Numbers,
    capacities: PairTable | float,
    *,
    shocks: Logit | Draws | None = None,
) -> RationedDemand:
    """Find demand under capacity limits, and the waits that hold it there.

    This is Galichon and Hsieh's Appendix B.

    Parameters
    ----------
    alpha : PairTable or float
        Utilities before waiting, N applicant types by M options. Staying out is worth 0.
    applicants : Numbers
        The mass of each of the N applicant types.
    capacities : PairTable or float
        μ̄, N × M or one number: the most of each type that may have each option. inf is no limit.
    shocks : Logit or Draws, optional
        `Logit()` by default. Only the applicants' side is used.

    Returns
    -------
    RationedDemand
        See `.demand`, `.waits`, `.welfare` and `.burnt`.

    Raises
    ------
    ConvergenceError
        If the answer fails its own check, as when utilities are vast beside the shocks.

    Examples
    --------
    >>> rationed = rm.rationed_demand([[1.0]], [2], capacities=1)
    >>> rationed.demand.round(2).values.tolist(), rationed.waits.round(2).values.tolist()
    ([[1.0]], [[1.0]])
    """
    grid = Grid.of({"alpha": alpha, "capacities": capacities}, applicants)
    masses = as_vector("applicants", applicants, grid.types, "applicant type", "count")
    side = chooser(shocks, grid, 0, grid.matrix("alpha", alpha), masses)
    with np.errstate(divide="ignore"):
        demand = np.exp(side.log_demand(np.log(grid.matrix("capacities", capacities, "cap"))))
    choice = side.choice()
    _require_small(choice.residual, WORST_RESIDUAL)
    _warn_unless(choice.waits_known)
    return RationedDemand(
        grid.table(demand),
        grid.table(choice.waits),
        grid.provenance.carry(pd.Series(choice.outside, grid.types, name="unmatched")),
        grid.provenance.carry(pd.Series(choice.utility, grid.types, name="utility")),
        float(masses @ choice.utility),
        float(demand[demand > 0] @ choice.waits[demand > 0]),
        choice.residual,
        grid.provenance,
    )


@dataclass(frozen=True, repr=False, eq=False)
class RationedDemand(Result):
    """Choices under capacity limits, and the waits that ration them.

    Attributes
    ----------
    demand, waits : DataFrame
        Applicant types by programs. A wait is in units of utility, and positive only where its limit binds.
    unmatched, applicant_utility : Series
        By type. The utility is per head and net of waiting.
    welfare : float
        G(α − τ), what applicants get.
    burnt : float
        Σ μ τ. With `welfare` it adds up to the planner's Ḡ(α, μ̄).
    residual : float
        The largest relative violation of the paper's (B.1).
    synthetic : bool
        Whether the data behind this are made up.
    notes : tuple of str
        Caveats that came with the data, such as a pseudo-count.
    """

    demand: pd.DataFrame
    waits: pd.DataFrame
    unmatched: pd.Series
    applicant_utility: pd.Series
    welfare: float
    burnt: float
    residual: float
    _provenance: Provenance

    def _summary(self) -> Summary:
        table = pd.concat(
            [self.demand.sum(axis=1).rename("demand"), self.unmatched, self.applicant_utility], axis=1
        )
        note = (
            f"{(self.waits.to_numpy() > 0).sum():,} of {self.waits.size:,} limits bind. Welfare is "
            f"{number(self.welfare)}, after {number(self.burnt)} is burnt."
        )
        return Summary("Demand under capacity limits", [table], [note])


def random_utility_deferred_acceptance(
    alpha: PairTable | float,
    gamma: PairTable | float,
    applicants: Numbers,
    seats: Numbers,
    *,
    shocks: Logit | Draws | None = None,
    shortcut: bool = True,
    tolerance: float = 1e-10,
    max_rounds: int = 10_000,
) -> ProposalOutcome:
    """Find the equilibrium with money burning under logit or drawn shocks, by deferred acceptance.

    This is Galichon and Hsieh's Algorithm 1, in which applicants propose.

    Parameters
    ----------
    alpha, gamma : PairTable or float
        The applicant's and the program's utility from a match before waiting: N applicant types by M
        programs, or one number for all. Staying out is worth 0, and -inf bars a pair.
    applicants : Numbers
        The mass of each of the N applicant types.
    seats : Numbers
        The seats of each of the M programs, in the same unit.
    shocks : Logit or Draws, optional
        Both sides' tastes. `Logit()` by default.
    shortcut : bool, default True
        After a refusal, cut a pair's available offers to those accepted. With False, subtract only those
        refused, as the paper does: the limit is the same, after many more rounds.
    tolerance : float, default 1e-10
        Stop when no pair has more than this share of its proposals refused.
    max_rounds : int, default 10,000
        The most rounds to run.

    Returns
    -------
    ProposalOutcome
        See `.matches`, `.applicant_waits` and `.rounds`.

    Raises
    ------
    ConvergenceError
        If proposals are still refused after `max_rounds`, or the answer fails its own check.

    See Also
    --------
    money_burning : Quicker, when both sides have logit shocks of one scale.

    Examples
    --------
    >>> outcome = rm.random_utility_deferred_acceptance([[1.0]], [[1.0]], [2], [1])
    >>> outcome.rounds["proposed"].round(2).tolist()
    [1.46, 0.73]
    """
    market = FixedPriceMarket.of(alpha, gamma, applicants, seats)
    tolerance = as_number("tolerance", tolerance, "positive")
    max_rounds = as_count("max_rounds", max_rounds, 1)
    proposers = chooser(shocks, market.grid, 0, market.alpha, market.applicants)
    receivers = chooser(shocks, market.grid, 1, market.gamma.T, market.seats)
    with np.errstate(divide="ignore"):
        available = np.where(market.possible, np.log(market.applicants)[:, None], -np.inf)
    accepted, refused, rounds = _run(proposers, receivers, available, shortcut, tolerance, max_rounds)
    ours, theirs = proposers.choice(), receivers.choice()
    both_wait = np.minimum(ours.waits, theirs.waits.T)[market.possible].max(initial=0.0)
    size = max(ours.utility.max(), theirs.utility.max()) or 1.0
    size = min(size, max(proposers.unit, receivers.unit))
    residual = float(np.max([refused, ours.residual, theirs.residual, both_wait / size]))
    _require_small(residual, max(tolerance, WORST_RESIDUAL))
    _warn_unless(ours.waits_known and theirs.waits_known)
    numbers = pd.RangeIndex(1, len(rounds) + 1, name="round")
    return ProposalOutcome(
        *labelled_parts(
            market.grid, np.exp(accepted), ours.outside, theirs.outside, ours.utility, theirs.utility
        ),
        residual,
        f"Money burning by deferred acceptance, {counted(len(rounds), 'round')}",
        *market.wait_tables(ours.waits, theirs.waits.T),
        accepted,
        market.grid.provenance.mark(pd.DataFrame(rounds, numbers, ["proposed", "accepted", "rejected"])),
        _provenance=market.grid.provenance,
        _utilities=partial(market.net_utilities, ours.waits, theirs.waits.T),
    )


@dataclass(frozen=True, repr=False, eq=False)
class ProposalOutcome(BurningOutcome):
    """A `BurningOutcome` reached by deferred acceptance, with the history of its rounds.

    Attributes
    ----------
    rounds : DataFrame
        The total mass proposed, accepted and rejected in each round.
    """

    rounds: pd.DataFrame


def _run(
    proposers: Chooser,
    receivers: Chooser,
    available: Array,
    shortcut: bool,
    tolerance: float,
    max_rounds: int,
) -> tuple[Array, float, list[list[float]]]:
    """Log matches, the largest share still refused, and each round's totals."""
    rounds = []
    for _ in range(max_rounds):
        proposed = proposers.log_demand(available)
        accepted = receivers.log_demand(proposed.T).T
        cut = accepted < proposed
        refused = -np.expm1(accepted[cut] - proposed[cut])
        rounds.append([np.exp(proposed).sum(), np.exp(accepted).sum(), np.exp(proposed[cut]) @ refused])
        if refused.max(initial=0.0) <= tolerance:
            return accepted, refused.max(initial=0.0), rounds
        with np.errstate(divide="ignore"):
            unused = (
                -np.inf if shortcut else available[cut] + np.log(-np.expm1(proposed[cut] - available[cut]))
            )
        available[cut] = np.logaddexp(accepted[cut], unused)
    remedy = "use money_burning if the shocks are logit" if shortcut else "set shortcut=True"
    raise ConvergenceError(
        f"After {max_rounds:,} rounds, a share {refused.max():.2g} of one pair's proposals is still refused. "
        f"Raise max_rounds or tolerance, or {remedy}."
    )


def _require_small(residual: float, most: float) -> None:
    if not residual <= most:
        raise ConvergenceError(
            f"The choices and waits are off by {residual:.1e} of their size. The utilities may be too large "
            "for the shocks, or the draws may tie: widen the shocks, or draw them from a continuous law."
        )


def _warn_unless(waits_known: bool) -> None:
    if not waits_known:
        message = Note(
            "The amounts are right, but so few stay out that rounding error decides the waits and utilities.",
            "Widen the shocks; for an equilibrium, money_burning is exact here.",
            serious=True,
        )
        warnings.warn(message, RegmatchWarning, stacklevel=3)


# ---- One side's choices when each option is in limited supply (Galichon and Hsieh, Appendix B).
#
# Rows choose among columns or stay out. Amounts pass in logs, so that rare matches keep their waits.


# A share of one draw that is too small to tell from the LP's rounding error.
SLIVER = 1e-9
# A limit within this share of the demand holds by itself, with no wait.
_TIE = 1e-11


class Choice(NamedTuple):
    """What supports the latest demand: waits by cell, the rest by row, and the error in (B.1)."""

    waits: Array
    outside: Array
    utility: Array
    residual: float
    waits_known: bool = True


class LogitChooser:
    """The closed form (B.11) to (B.13)."""

    def __init__(self, utilities: Array, masses: Array, scales: Array) -> None:
        self._present, self._scales, self.unit = masses > 0, scales, ORDINARY * scales.max()
        self._utilities = np.where(self._present[:, None], utilities / scales[:, None], -np.inf)
        self._log_masses = np.log(np.where(self._present, masses, 1.0))
        self._outside, self._known = np.full(len(masses), -np.inf), np.zeros(len(masses), bool)

    def log_demand(self, log_limits: Array) -> Array:
        self._limits = np.minimum(log_limits, self._log_masses[:, None] + 1)
        # (B.12) is the Leontief margin, with the limits in place of the other side's offers.
        kernel = LeontiefKernel(self._limits.T, self._utilities.T)
        lowest = np.full(len(self._log_masses), -np.inf)
        root = kernel.clear_columns(np.zeros(log_limits.shape[1]), lowest, self._log_masses, 0.0)
        # Where the limits add up to the mass, rounding hides the root, unless an earlier round showed it.
        noise = 16 * ROUNDING * (4 + np.abs(root) + np.abs(self._log_masses))
        kept = np.abs(self._excess(self._outside)) <= noise
        self._outside = np.where(kept, self._outside, root)
        self._known = np.where(kept, self._known, self._excess(root + 1e-5) > noise)
        return np.minimum(self._limits, self._utilities + self._outside[:, None])

    def choice(self) -> Choice:
        wanted = self._utilities + self._outside[:, None]
        waits = np.subtract(
            wanted, self._limits, out=np.zeros_like(wanted), where=wanted > self._limits + _TIE
        )
        return Choice(
            self._scales[:, None] * waits,
            np.exp(self._outside) * self._present,
            self._scales * (self._log_masses - self._outside) * self._present,
            float(np.abs(self._excess(self._outside)).max()),
            bool(self._known.all()),
        )

    def _excess(self, log_outside: Array) -> Array:
        """The relative error in (B.12)."""
        inside = np.minimum(self._limits, self._utilities + log_outside[:, None])
        return np.exp(np.column_stack([log_outside, inside]) - self._log_masses[:, None]).sum(axis=1) - 1


class DrawsChooser:
    """An optimal transport of each row's draws to the options (Proposition 2)."""

    def __init__(self, utilities: Array, masses: Array, draws: Array) -> None:
        self._shape, self.unit = utilities.shape, ORDINARY * (spread(utilities, draws[:, :50]) or 1.0)
        self._rows = {
            row: _Assignment(np.roll(np.append(utilities[row], 0.0) + draws[row], 1, axis=1), masses[row])
            for row in np.flatnonzero(masses)
        }

    def log_demand(self, log_limits: Array) -> Array:
        result = np.full(self._shape, -np.inf)
        for row, assignment in self._rows.items():
            result[row] = assignment.log_demand(log_limits[row])
        return result

    def choice(self) -> Choice:
        waits, outside, utility = np.zeros(self._shape), np.zeros(self._shape[0]), np.zeros(self._shape[0])
        residuals = [0.0]
        for row, assignment in self._rows.items():
            waits[row], outside[row], utility[row], residual = assignment.choice(self.unit)
            residuals.append(residual)
        return Choice(waits, outside, utility, float(np.max(residuals)))


Chooser = LogitChooser | DrawsChooser


def chooser(shocks: Any, grid: Grid, side: int, utilities: Array, masses: Array) -> Chooser:
    """The applicants' (side 0) or the programs' (side 1), with the choosers as rows of `utilities`."""
    if shocks is None or isinstance(shocks, Logit):
        return LogitChooser(
            utilities, masses, logit_scales(shocks or Logit(), grid.types, grid.programs)[side]
        )
    if isinstance(shocks, Draws):
        return DrawsChooser(utilities, masses, draw_tables(shocks, grid.types, grid.programs)[side])
    raise InputError(
        f"shocks is {shocks!r}, but must be Logit(...) or Draws(...). Give others by their draws."
    )


class _Assignment:
    """One type's draws, each an equal share of its mass. Column 0 of `values` is staying out."""

    def __init__(self, values: Array, mass: float) -> None:
        self._values, self._unit = values, mass / len(values)
        gains = values[:, 1:] - values[:, :1]
        self._draws, self._options = np.nonzero(gains > 0)
        self._size = float(gains.max(initial=0.0)) or 1.0
        self._limits = np.full(gains.shape[1], np.nan)
        self._model = highspy.Highs()
        self._model.setOptionValue("output_flag", False)
        self._model.setOptionValue("presolve", "off")
        for tolerance in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self._model.setOptionValue(tolerance, 1e-10)
        rows, count, nothing = sum(gains.shape), len(self._draws), np.zeros(0, np.int32)
        self._model.addRows(rows, np.full(rows, -np.inf), np.ones(rows), 0, nothing, nothing, np.zeros(0))
        entries = np.column_stack([self._options, gains.shape[1] + self._draws]).ravel().astype(np.int32)
        columns = -gains[gains > 0] / self._size, np.zeros(count), np.full(count, np.inf)
        starts = np.arange(0, 2 * count, 2, dtype=np.int32)
        self._model.addCols(count, *columns, 2 * count, starts, entries, np.ones(2 * count))

    def log_demand(self, log_limits: Array) -> Array:
        limits = np.exp(np.minimum(log_limits - np.log(self._unit), np.log(2 * len(self._values))))
        if (limits != self._limits).any():
            self._limits = limits
            self._solve()
        taken = self._shares[:, 1:].sum(axis=0)
        with np.errstate(divide="ignore"):
            # A limit that binds comes back to the last digit, so that rounding never looks like a refusal.
            return np.where(self._full, log_limits, np.log(taken * self._unit))

    def _solve(self) -> None:
        self._shares = np.zeros(self._values.shape)
        if len(self._draws):
            for option, limit in enumerate(self._limits):
                self._model.changeRowBounds(option, -np.inf, limit)
            self._model.run()
            if self._model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise ConvergenceError("The draws could not be assigned. Rescale the utilities and shocks.")
            self._shares[self._draws, self._options + 1] = self._model.getSolution().col_value
        self._shares[:, 0] = 1 - self._shares.sum(axis=1)
        self._shares[self._shares < SLIVER] = 0.0
        self._full = self._shares[:, 1:].sum(axis=0) > self._limits - 4 * SLIVER

    def choice(self, unit: float) -> tuple[Array, float, float, float]:
        """With finitely many draws a range of waits will do. These are the shortest."""
        values, taken = self._values, self._shares > 0
        # envy[j, k]: the most that anyone who takes j would gain from k if nobody waited.
        envy = np.full((values.shape[1],) * 2, -np.inf)
        for option in np.flatnonzero(taken.any(axis=0)):
            takers = values[taken[:, option]]
            envy[option] = (takers - takers[:, [option]]).max(axis=0)
        waits = np.zeros(len(envy))
        for _ in waits:
            waits, before = np.maximum(waits, (waits[:, None] + envy).max(axis=0)), waits
            if (waits == before).all():
                break
        best = (values - waits).max(axis=1)
        needless = waits[~np.concatenate([[False], self._full])].max()
        regret = (best[:, None] - (values - waits))[taken].max()
        excess = (self._shares[:, 1:].sum(axis=0) - self._limits).max() / len(values)
        # Rounding in a vast gain hides regret, so it counts as an error too.
        residual = max(max(needless, regret, ROUNDING * self._size) / min(self._size, unit), excess)
        return waits[1:], self._shares[:, 0].sum() * self._unit, best.mean(), residual
