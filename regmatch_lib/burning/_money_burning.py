"""Galichon and Hsieh's "Aggregate Stable Matching with Money Burning": queues clear a fixed-price market."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import ConvergenceError, InputError
from regmatch_lib._core.inputs import Array, as_number, as_vector, quoted, whole_numbers
from regmatch_lib._core.summary import Summarised, Summary, number
from regmatch_lib.frictions import (
    Corner,
    Grid,
    MatchingOutcome,
    labelled_parts,
    solve_matching,
    solve_without_shocks,
    warn_if_split_unknown,
)
from regmatch_lib.individual import NOBODY, Proposals

Loss = str | Callable[[Array], Any]


class FixedPriceMarket(NamedTuple):
    """Checked inputs. Both utilities are -inf for a pair that either side bars."""

    grid: Grid
    alpha: Array
    gamma: Array
    applicants: Array
    seats: Array

    @classmethod
    def of(cls, alpha: Any, gamma: Any, applicants: Any, seats: Any) -> FixedPriceMarket:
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


# ---- Aggregate stable matching when there are no shocks and people come in whole numbers.


MOST_PEOPLE = 2_500_000
_USE_THE_LIMIT = " For masses, use money_burning with scale=0."


def aggregate_stable_matching(
    alpha: Any, gamma: Any, applicants: Any, seats: Any, *, proposing: str = "applicants"
) -> BurningOutcome:
    """A stable matching of whole people with no shocks, and the waits that make equals equally well off.

    It meets Galichon and Hsieh's Definition 1, and comes from deferred acceptance and their Theorem 1.

    alpha, gamma: N × M utilities; a pair needs both to be zero or more. Ties go to the type listed first.
    applicants, seats: N and M whole numbers.
    proposing: "applicants" or "programs". Other stable matchings may lie between the two.
    """
    market = FixedPriceMarket.of(alpha, gamma, applicants, seats)
    if proposing not in ("applicants", "programs"):
        raise InputError(f"proposing is {proposing!r}, but must be 'applicants' or 'programs'.")
    grid, alpha, gamma, applicants, seats = market
    whole_numbers("applicants", applicants, grid.types, "applicant type", advice=_USE_THE_LIMIT)
    whole_numbers("seats", seats, grid.programs, "program", advice=_USE_THE_LIMIT)
    applicants, seats = np.rint(applicants), np.rint(seats)
    market = market._replace(applicants=applicants, seats=seats)
    if proposing == "applicants":
        matches = _propose(alpha, gamma, applicants, seats)
    else:
        matches = _propose(gamma.T, alpha.T, seats, applicants).T
    u, v = _worst_off(alpha, matches, applicants), _worst_off(gamma.T, matches.T, seats)
    if len(faults := _violations(market, matches, u, v, 0.0)):
        raise ConvergenceError(f"The matching failed its check against Definition 1:\n{faults}")
    return without_shocks(market, matches, u, v, 0.0, f"Aggregate stable matching, {proposing} proposing")


def check_aggregate_stability(
    alpha: Any,
    gamma: Any,
    applicants: Any,
    seats: Any,
    matches: Any,
    applicant_utility: Any,
    program_utility: Any,
    *,
    tolerance: float = 1e-9,
) -> pd.DataFrame:
    """List every way in which matches and utilities fail to be an aggregate stable matching.

    The table is empty if they are stable. Its columns are condition ("i" to "vi" of Galichon and Hsieh's
    Definition 1), type, program, problem and size. Violations up to `tolerance`, in people or in utility,
    are ignored, and so are pairs with a type that has no members.
    """
    market = FixedPriceMarket.of(alpha, gamma, applicants, seats)
    return _violations(
        market,
        market.grid.matrix("matches", matches, "finite"),
        as_vector("applicant_utility", applicant_utility, market.grid.types, "applicant type"),
        as_vector("program_utility", program_utility, market.grid.programs, "program"),
        as_number("tolerance", tolerance, "count"),
    )


def _propose(ours: Array, theirs: Array, proposers: Array, capacities: Array) -> Array:
    """Rows propose as individuals, and each column is one receiver with a capacity."""
    acceptable = (ours >= 0) & (theirs >= 0) & (capacities > 0)
    # More proposers than there is room for change nothing.
    counts = np.minimum(proposers, acceptable @ capacities)
    if counts.sum() > MOST_PEOPLE:
        raise InputError(
            f"Deferred acceptance follows each person, and {counts.sum():,.0f} proposers are more than its "
            f"limit of {MOST_PEOPLE:,}. Count in larger units.{_USE_THE_LIMIT}"
        )
    types = np.repeat(np.arange(len(counts)), counts.astype(int))
    ranks = np.argsort(np.argsort(-theirs, axis=0, kind="stable"), axis=0)
    orders = [order[acceptable[row, order]] for row, order in enumerate(np.argsort(-ours, kind="stable"))]
    lists = [list(zip(order.tolist(), ranks[row, order].tolist())) for row, order in enumerate(orders)]
    room = np.minimum(capacities, len(types)).astype(int)
    partners = Proposals([iter(lists[row]) for row in types], room).settle()
    matches = np.zeros(ours.shape)
    np.add.at(matches, (types[partners != NOBODY], partners[partners != NOBODY]), 1)
    return matches


def _worst_off(utilities: Array, matches: Array, counts: Array) -> Array:
    """Equation (2.6): queues bring every member of a type down to its worst-off member."""
    all_matched = (matches.sum(axis=1) == counts) & (counts > 0)
    return np.where(all_matched, utilities.min(axis=1, where=matches > 0, initial=np.inf), 0.0)


def _violations(
    market: FixedPriceMarket, matches: Array, u: Array, v: Array, tolerance: float
) -> pd.DataFrame:
    grid, alpha, gamma, applicants, seats = market
    unmatched, vacant = applicants - matches.sum(axis=1), seats - matches.sum(axis=0)
    distance = np.maximum(u[:, None] - alpha, v - gamma)
    by_pair = [
        ("i", "matches are negative or not whole", np.abs(matches - np.rint(matches).clip(0))),
        ("iv", "both would gain by matching", np.where(market.possible, -distance, 0.0)),
        ("iv", "a partner gets more than the match gives", np.where(matches > tolerance, distance, 0.0)),
    ]
    by_type = [
        ("ii", "more matches than applicants", -unmatched),
        ("v", "utility is negative", -u),
        ("v", "utility is positive, yet some are unmatched", np.where(unmatched > tolerance, u, 0.0)),
    ]
    by_program = [
        ("iii", "more matches than seats", -vacant),
        ("vi", "utility is negative", -v),
        ("vi", "utility is positive, yet seats are vacant", np.where(vacant > tolerance, v, 0.0)),
    ]
    types, programs = grid.types.tolist(), grid.programs.tolist()
    found: list[tuple[Any, ...]] = []
    for checks, rows, columns in (
        (by_pair, types, programs),
        (by_type, types, [None]),
        (by_program, [None], programs),
    ):
        for condition, problem, sizes in checks:
            table = sizes.reshape(len(rows), len(columns))
            found += [
                (condition, rows[x], columns[y], problem, table[x, y])
                for x, y in np.argwhere(table > tolerance)
            ]
    found.sort(key=lambda fault: fault[0])
    names = ["condition", "type", "program", "problem", "size"]
    return pd.DataFrame(found, columns=names, dtype=object).astype({"size": float})
