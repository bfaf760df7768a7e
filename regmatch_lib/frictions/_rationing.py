"""Demand under capacity limits, and the deferred acceptance that two such demands make."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.frictions._burning import BurningOutcome, FixedPriceMarket
from regmatch_lib.frictions._choosers import Chooser, chooser
from regmatch_lib.frictions._equilibrium import labelled_parts
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.model._errors import ConvergenceError, RegmatchWarning
from regmatch_lib.model._inputs import Array, as_count, as_number, as_vector
from regmatch_lib.model._summary import Summarised, Summary, number

WORST_RESIDUAL = 1e-8


@dataclass(frozen=True, repr=False, eq=False)
class RationedDemand(Summarised):
    """Choices under capacity limits, and the waits that ration them.

    demand, waits: applicant types by programs. A wait is positive only where its limit binds.
    unmatched, applicant_utility: by type; the utility is per head and net of waiting.
    welfare: G(α − τ), what applicants get. burnt: Σ μ τ. Their sum is the planner's Ḡ(α, μ̄).
    residual: the largest relative violation of (B.1).
    """

    demand: pd.DataFrame
    waits: pd.DataFrame
    unmatched: pd.Series
    applicant_utility: pd.Series
    welfare: float
    burnt: float
    residual: float

    def _summary(self) -> Summary:
        table = pd.concat(
            [self.demand.sum(axis=1).rename("demand"), self.unmatched, self.applicant_utility], axis=1
        )
        note = (
            f"{(self.waits.to_numpy() > 0).sum():,} of {self.waits.size:,} limits bind. Welfare is "
            f"{number(self.welfare)}, after {number(self.burnt)} is burnt. Residual {self.residual:.0e}."
        )
        return Summary("Demand under capacity limits", [table], [note])


@dataclass(frozen=True, repr=False, eq=False)
class ProposalOutcome(BurningOutcome):
    """A `BurningOutcome` reached by deferred acceptance, with the history of its rounds.

    rounds: the total mass proposed, accepted and rejected in each round.
    """

    rounds: pd.DataFrame


def rationed_demand(alpha: Any, applicants: Any, capacities: Any, *, shocks: Any = None) -> RationedDemand:
    """Demand under capacity limits, and the waits that hold it there (Galichon and Hsieh, Appendix B).

    alpha: N × M utilities before waiting; staying out is worth 0. applicants: N masses.
    capacities: μ̄, N × M or one number: the most of each type that may have each option; inf is no limit.
    shocks: `Logit()` by default, or `Draws`. Only the applicants' side is used.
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
        pd.Series(choice.outside, grid.types, name="unmatched"),
        pd.Series(choice.utility, grid.types, name="utility"),
        float(masses @ choice.utility),
        float(demand[demand > 0] @ choice.waits[demand > 0]),
        choice.residual,
    )


def random_utility_deferred_acceptance(
    alpha: Any,
    gamma: Any,
    applicants: Any,
    seats: Any,
    *,
    shocks: Any = None,
    shortcut: bool = True,
    tolerance: float = 1e-10,
    max_rounds: int = 10_000,
) -> ProposalOutcome:
    """The equilibrium with money burning under logit or drawn shocks, by deferred acceptance.

    This is Galichon and Hsieh's Algorithm 1, in which applicants propose.

    alpha, gamma, applicants, seats: as in `money_burning`. shocks: `Logit()` by default, or `Draws`.
    shortcut: after a refusal, cut a pair's available offers to those accepted. With False, subtract only
        those refused, as the paper does: the limit is the same, after many more rounds.
    tolerance: stop when no pair has more than this share of its proposals refused.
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
    residual = float(np.max([refused, ours.residual, theirs.residual, both_wait / size]))
    _require_small(residual, max(tolerance, WORST_RESIDUAL))
    _warn_unless(ours.waits_known and theirs.waits_known)
    return ProposalOutcome(
        *labelled_parts(
            market.grid, np.exp(accepted), ours.outside, theirs.outside, ours.utility, theirs.utility
        ),
        residual,
        f"Money burning by deferred acceptance, {len(rounds):,} round{'s' * (len(rounds) > 1)}",
        *market.wait_tables(ours.waits, theirs.waits.T),
        accepted,
        pd.DataFrame(
            rounds, pd.RangeIndex(1, len(rounds) + 1, name="round"), ["proposed", "accepted", "rejected"]
        ),
    )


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
        message = (
            "The amounts are right, but so few stay out that rounding error decides the waits and utilities. "
            "Widen the shocks; for an equilibrium, money_burning is exact here."
        )
        warnings.warn(message, RegmatchWarning, stacklevel=3)
