"""Galichon and Hsieh's "Aggregate Stable Matching with Money Burning": queues clear a fixed-price market."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib.frictions._distances import Corner
from regmatch_lib.frictions._equilibrium import MatchingOutcome, labelled_parts
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.frictions._solver import solve_matching, warn_if_split_unknown
from regmatch_lib.frictions._without_shocks import solve_without_shocks
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, as_number, quoted
from regmatch_lib.model._summary import Summarised, Summary, number

Loss = str | Callable[[Array], Any]


class FixedPriceMarket(NamedTuple):
    """Checked inputs. Both utilities are -inf for a pair that either side bars."""

    grid: Grid
    alpha: Array
    gamma: Array
    applicants: Array
    seats: Array

    @classmethod
    def of(cls, alpha: Any, gamma: Any, applicants: Any, seats: Any) -> "FixedPriceMarket":
        tables = {"alpha": alpha, "gamma": gamma}
        grid = Grid.of(tables, applicants, seats)
        alpha, gamma = grid.matrices(tables)
        barred = np.minimum(alpha, gamma) == -np.inf
        alpha[barred] = gamma[barred] = -np.inf
        return cls(grid, alpha, gamma, *grid.masses(applicants, seats))

    @property
    def possible(self) -> Array:
        return (self.alpha > -np.inf) & np.outer(self.applicants > 0, self.seats > 0)

    def wait_tables(self, applicant_waits: Array, program_waits: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
        ours, theirs = np.where(self.possible, np.maximum([applicant_waits, program_waits], 0.0), np.nan)
        return self.grid.table(ours), self.grid.table(theirs)


@dataclass(frozen=True, repr=False)
class NetWelfare(Summarised):
    """Each side's expected utility, net of waiting."""

    applicants: float
    programs: float

    @property
    def total(self) -> float:
        return self.applicants + self.programs

    def _summary(self) -> Summary:
        parts = {"applicants": self.applicants, "programs": self.programs, "total": self.total}
        return Summary("Welfare, net of waiting", [pd.DataFrame(parts, ["welfare"])])


@dataclass(frozen=True, repr=False, eq=False)
class BurningOutcome(MatchingOutcome):
    """An equilibrium with money burning: who matches, who waits, and what the waiting costs.

    It has the attributes of a `MatchingOutcome`, with utilities net of waiting, and these:

    applicant_waits, program_waits: τ^α and τ^γ in units of utility, applicant types by programs. At most
        one is positive in a cell. Both are NaN where the pair cannot form.
    """

    applicant_waits: pd.DataFrame
    program_waits: pd.DataFrame
    _log_matches: Array

    @property
    def welfare(self) -> NetWelfare:
        """`.applicants`, `.programs` and `.total`, net of waiting and comparable with `Outcome.welfare`."""
        applicants, seats = self.matches.sum(axis=1) + self.unmatched, self.matches.sum(axis=0) + self.vacant
        return NetWelfare(float(applicants @ self.applicant_utility), float(seats @ self.program_utility))

    def welfare_loss(self, loss: Loss = "linear", *, program_loss: Loss | None = None) -> float:
        """The social cost of the queues, Σ μ_xy [l(τ^α_xy) + l(τ^γ_xy)]: the paper's (C.1).

        `loss` is "linear" (l(τ) = τ), "exponential" (e^τ − 1), or a function from an array of waits to
        an array of losses with l(0) = 0. `program_loss` gives the programs a different one.
        """
        theirs = ("loss", loss) if program_loss is None else ("program_loss", program_loss)
        return self._loss("loss", loss, self.applicant_waits) + self._loss(*theirs, self.program_waits)

    def _loss(self, name: str, loss: Loss, table: pd.DataFrame) -> float:
        waits = np.where(self._log_matches > -np.inf, table.to_numpy(), 0.0)
        if callable(loss):
            return float((np.exp(self._log_matches) * _given_losses(name, loss, waits, table)).sum())
        if not isinstance(loss, str) or loss not in ("linear", "exponential"):
            raise InputError(f"{name} is {loss!r}, but must be 'linear', 'exponential' or a function.")
        if loss == "linear":
            return float((np.exp(self._log_matches) * waits).sum())
        # In logs, since the longest waits go with the rarest matches.
        with np.errstate(over="ignore"):
            return float(-(np.exp(self._log_matches + waits) * np.expm1(-waits)).sum() + 0.0)

    def _summary(self) -> Summary:
        summary = super()._summary()
        sides = {"Applicants": self.applicant_waits, "Programs": self.program_waits}
        notes = [
            f"{side} wait in {(waits.to_numpy() > 0).sum():,} of {waits.size:,} pairs of types, and burn "
            f"{number(self._loss('loss', 'linear', waits))} in all."
            for side, waits in sides.items()
        ]
        notes.append(f"Welfare, net of waiting, is {number(self.welfare.total)}.")
        return Summary(summary.title, summary.tables, [*notes, *summary.notes])


def money_burning(
    alpha: Any, gamma: Any, applicants: Any, seats: Any, *, scale: float = 1.0
) -> BurningOutcome:
    """The logit equilibrium when prices are fixed and queues clear the market.

    Solves μ_xy = min(μ_x0 e^(α_xy/σ), μ_0y e^(γ_xy/σ)) with both margins, and finds each side's waits.

    alpha, gamma: N × M utilities of applicants and of programs before waiting; -inf bars a pair.
    applicants: N masses. seats: M masses.
    scale: σ. At 0 the result is the limit as the shocks vanish (Theorem 4).
    """
    market = FixedPriceMarket.of(alpha, gamma, applicants, seats)
    scale = as_number("scale", scale, "count")
    corner, masses = Corner(market.alpha, market.gamma), (market.applicants, market.seats)
    if scale == 0:
        limit, _ = solve_without_shocks(corner, *masses)
        parts = limit.matches, limit.applicant_utility, limit.program_utility
        return without_shocks(market, *parts, limit.residual, "Money burning as shocks vanish")
    solution = solve_matching(corner.kernel(scale), *masses)
    warn_if_split_unknown(solution)
    rows, columns = solution.finite_logs
    with np.errstate(invalid="ignore"):
        excess = market.alpha - market.gamma + scale * (rows[:, None] - columns)
        excess[np.abs(excess) < 1e-11 * (scale + np.abs(market.alpha))] = 0.0  # a tie, up to rounding
    singles = np.exp(solution.log_unmatched), np.exp(solution.log_vacant)
    u, v = (scale * side for side in solution.utilities(*masses))
    return BurningOutcome(
        *labelled_parts(market.grid, solution.matches, *singles, u, v),
        solution.residual,
        f"Money burning with logit shocks of scale {scale:g}",
        *market.wait_tables(excess, -excess),
        solution.log_matches,
    )


def without_shocks(
    market: FixedPriceMarket, matches: Array, u: Array, v: Array, residual: float, title: str
) -> BurningOutcome:
    """With no shocks, each side waits away whatever a partner would give above its type's utility."""

    def cleaned(values: Array, size: Array | float) -> Array:
        """What is within the solver's error of zero must not count as a queue or as someone left out."""
        return np.where(values > (4 * residual + 1e-12) * size, values, 0.0)

    unmatched = cleaned(market.applicants - matches.sum(axis=1), market.applicants)
    vacant = cleaned(market.seats - matches.sum(axis=0), market.seats)
    gain = np.minimum(market.alpha, market.gamma).max(where=market.possible, initial=0.0) or 1.0
    u, v = cleaned(u, gain), cleaned(v, gain)
    ours, theirs = cleaned(market.alpha - u[:, None], gain), cleaned(market.gamma - v, gain)
    with np.errstate(divide="ignore"):
        log_matches = np.log(matches)
    return BurningOutcome(
        *labelled_parts(market.grid, matches, unmatched, vacant, u, v),
        residual,
        title,
        *market.wait_tables(np.where(ours > theirs, ours, 0.0), np.where(theirs > ours, theirs, 0.0)),
        log_matches,
    )


def _given_losses(name: str, loss: Callable[[Array], Any], waits: Array, labels: pd.DataFrame) -> Array:
    def evaluate(values: Array) -> Array:
        try:
            result = loss(values)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} must accept an array of waits, but raised: {error}. Write it with NumPy functions, "
                "or wrap it in numpy.vectorize."
            ) from error
        return Grid(labels.index, labels.columns).matrix(name, result, "count")

    if (at_zero := evaluate(np.zeros_like(waits))).any():
        raise InputError(f"{name} gives {quoted(at_zero.max())} for a wait of 0, but must give 0.")
    return evaluate(waits)
