"""The one equilibrium solver for matching functions: generalised IPFP, then Newton where it crawls."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from regmatch_lib._threads import single_thread
from regmatch_lib.frictions._balance import balance_closed_groups
from regmatch_lib.frictions._kernels import ROUNDING, Kernel, LogMatches, embed, shares_of
from regmatch_lib.frictions._linearised import LEAST_DAMPING, Jacobian
from regmatch_lib.model._errors import ConvergenceError, RegmatchWarning

TOLERANCE = 1e-12
# Logs of size L carry an error of L roundings, so huge utilities cannot reach TOLERANCE.
WORST_RESIDUAL = 1e-6
# Log matches above this are reached by lowering the scale in stages.
COLD_START_LIMIT = 24.0
MOST_STEPS = 150


@dataclass(frozen=True)
class Solution:
    """An equilibrium in logs (-inf for empty types), and the largest relative error in its margins.

    `split_known` is false if the matches are right but the singles, far below rounding error, are not
    pinned down; utilities, wages and waiting times are then one of many that support those matches.
    """

    log_matches: ndarray
    log_unmatched: ndarray
    log_vacant: ndarray
    residual: float
    split_known: bool = True

    @property
    def matches(self) -> ndarray:
        return np.exp(self.log_matches)

    @property
    def finite_logs(self) -> tuple[ndarray, ndarray]:
        """The log singles with 0 for empty types, which is safe to pass to a kernel."""
        return np.nan_to_num(self.log_unmatched, neginf=0.0), np.nan_to_num(self.log_vacant, neginf=0.0)

    def utilities(self, applicants: ndarray, seats: ndarray) -> tuple[ndarray, ndarray]:
        """log(n_x / μ_x0) and log(m_y / μ_0y); 0 for empty types."""
        rows, columns = self.finite_logs
        return np.log(applicants + (applicants == 0)) - rows, np.log(seats + (seats == 0)) - columns

    def jacobian(self, kernel: Kernel) -> Jacobian:
        """For comparative statics. A slight ridge stands in for singles where there are none."""
        matches, (rows, columns) = self.matches, self.finite_logs
        unmatched = kernel.singles * np.exp(rows) + LEAST_DAMPING * matches.sum(axis=1) + 1e-300
        vacant = kernel.singles * np.exp(columns) + LEAST_DAMPING * matches.sum(axis=0) + 1e-300
        return Jacobian.at(matches, kernel.evaluate(rows, columns), unmatched, vacant)


def warn_if_split_unknown(solution: Solution, stacklevel: int = 3) -> None:
    if not solution.split_known:
        message = (
            "The matches are right, but so few are single that rounding error decides how partners share "
            "their gains. Utilities, wages and waits are one of many that support these matches."
        )
        warnings.warn(message, RegmatchWarning, stacklevel=stacklevel)


class _Point(NamedTuple):
    """A guess, and how far it leaves the applicants and the seats from adding up."""

    rows: ndarray
    columns: ndarray
    logs: LogMatches
    matches: ndarray
    excess: ndarray
    seat_excess: ndarray
    gap: float
    residual: float

    @property
    def noise(self) -> float:
        return 4 * ROUNDING * (4 + np.abs(self.rows).max() + np.abs(self.columns).max())


@single_thread()
def solve_matching(
    kernel: Kernel, applicants: ndarray, seats: ndarray, *, start: Solution | None = None
) -> Solution:
    """Solve μ_x0 + Σ_y M_xy = n_x and μ_0y + Σ_x M_xy = m_y. `start` solves a nearby market."""
    guess = None if start is None else (start.log_unmatched, start.log_vacant)
    kept_rows, kept_columns = applicants > 0, seats > 0
    if kept_rows.all() and kept_columns.all():
        return _solve_occupied(kernel, applicants, seats, guess)
    kept = np.outer(kept_rows, kept_columns)
    if not kept.any():
        with np.errstate(divide="ignore"):
            return Solution(np.full(kept.shape, -np.inf), np.log(applicants), np.log(seats), 0.0)
    guess = guess and (guess[0][kept_rows], guess[1][kept_columns])
    kernel = kernel.restricted(kept_rows, kept_columns)
    inner = _solve_occupied(kernel, applicants[kept_rows], seats[kept_columns], guess)
    return Solution(
        embed(inner.log_matches, kept, -np.inf),
        embed(inner.log_unmatched, kept_rows, -np.inf),
        embed(inner.log_vacant, kept_columns, -np.inf),
        inner.residual,
        inner.split_known,
    )


def _solve_occupied(
    kernel: Kernel, applicants: ndarray, seats: ndarray, guess: tuple[ndarray, ndarray] | None
) -> Solution:
    if len(applicants) > len(seats):  # Newton's system is as large as the rows
        flipped = _solve_occupied(kernel.transposed(), seats, applicants, guess and (guess[1], guess[0]))
        parts = flipped.log_matches.T, flipped.log_vacant, flipped.log_unmatched
        return Solution(*parts, flipped.residual, flipped.split_known)
    solution = None if guess is None else _Margins(kernel, applicants, seats).solve(*guess, steps=40)
    solution = solution or _cool(kernel, applicants, seats)
    if not solution.residual <= WORST_RESIDUAL:
        raise ConvergenceError(
            f"The margins are off by {solution.residual:.1e} of their size, because the utilities are too "
            "large for double precision. Divide them by a constant, or raise the scale."
        )
    return solution


def _cool(kernel: Kernel, applicants: ndarray, seats: ndarray) -> Solution:
    """Start with shocks large enough to make the market easy, and shrink them to their true size."""
    masses = np.log(np.concatenate([applicants, seats]))
    size = kernel.evaluate(0 * applicants, 0 * seats).value.max() if kernel.in_logs else 0.0
    coldness = 1.0 if size <= COLD_START_LIMIT else COLD_START_LIMIT / (4 * size)
    # Log singles tend to a line in 1 / scale, so two solved stages predict the next.
    reached, logs, trend, stride = 0.0, masses, 0 * masses, 2.0
    retries = 3  # an unknown split is worth a few shorter strides
    for _ in range(200):
        margins = _Margins(kernel if coldness == 1 else kernel.heated(1 / coldness), applicants, seats)
        guess = np.split(logs + (coldness - reached) * trend, [len(applicants)])
        solution = margins.solve(*guess, steps=MOST_STEPS)
        if solution and not solution.split_known and reached and retries:
            solution, retries = None, retries - 1
        if solution and coldness == 1:
            return solution
        if solution:
            found = np.concatenate([solution.log_unmatched, solution.log_vacant])
            reached, logs, trend = coldness, found, (found - logs) / (coldness - reached)
            stride = min(stride**1.5, 3.0)
        elif kernel.in_logs and stride > 1.01:
            stride = stride**0.5
        else:
            break
        coldness = min(reached * stride, 1.0) if reached else coldness / 8
    raise ConvergenceError(
        "No equilibrium was found: the margins still do not add up. A matching function must be "
        "continuous, never fall as singles rise, and vanish when either side has no singles. If yours "
        "does, raise the scale or divide the utilities by a constant."
    )


@dataclass(frozen=True)
class _Margins:
    kernel: Kernel
    applicants: ndarray
    seats: ndarray

    def solve(self, rows: ndarray, columns: ndarray, *, steps: int) -> Solution | None:
        point: _Point | None = self.clear(rows, columns, 1e-2)
        # Closed groups make the last digits crawl, so they are looked for on the way too.
        for tolerance in (1e-5, TOLERANCE):
            point = point and self.converge(point, tolerance, steps)
            if point is None:
                return None
            balanced = self.balance(point)
            if balanced and balanced.residual <= TOLERANCE + 8 * balanced.noise:
                return Solution(balanced.logs.value, balanced.rows, balanced.columns, balanced.residual)
        return point and Solution(point.logs.value, point.rows, point.columns, point.residual, False)

    def balance(self, point: _Point) -> _Point | None:
        if not self.kernel.singles:
            return point
        found = balance_closed_groups(self.kernel, self.applicants, self.seats, *point[:3])
        return found and (point if found[0] is point.rows else self.measure(*found))

    def converge(self, point: _Point, tolerance: float, steps: int) -> _Point | None:
        """IPFP never widens the total gap in the margins; a Newton step is kept only if it does not."""
        damping, crawling = 0.03, tolerance == TOLERANCE
        for _ in range(steps):
            if point.residual <= tolerance + point.noise:
                return point
            before = point.gap
            if not crawling:
                point = self.sweep(point)
                crawling = point.gap > 0.1 * before
                continue
            rows, columns = self.newton_step(point, damping)
            for length in (1.0, 0.4, 0.1):
                trial = self.moved(point, length * rows, length * columns)
                if trial.gap <= before * (1 + 1e-9) + point.noise * self.applicants.sum():
                    point, damping = trial, max(damping / 4, 1e-9) if length == 1 else damping / length
                    break
            else:
                point, damping = self.sweep(point), min(damping * 30, 1e3)
        return None

    def sweep(self, point: _Point) -> _Point:
        tolerance = self.inner_tolerance(point)
        flipped = self.kernel.transposed()
        rows = flipped.clear_columns(point.columns, point.rows, np.log(self.applicants), tolerance)
        return self.clear(rows, point.columns, tolerance)

    def newton_step(self, point: _Point, damping: float) -> tuple[ndarray, ndarray]:
        """No log moves by more than 1 / damping, so a flat stretch is crossed in growing strides."""
        unmatched, vacant = self.singles(point.rows, point.columns)
        ridge = max(damping * point.residual, LEAST_DAMPING) * self.applicants
        jacobian = Jacobian.at(point.matches, point.logs, unmatched + ridge, vacant + 1e-100 * self.seats)
        rows, columns = jacobian.solve(-point.excess[:, None], -point.seat_excess[:, None])
        reach = 4 * np.abs(rows).max() + 1
        return rows[:, 0], np.clip(columns[:, 0], -reach, reach)

    def moved(self, point: _Point, rows: ndarray, columns: ndarray) -> _Point:
        guess = point.rows + rows, point.columns + columns
        # Near the answer the step needs no help, and clearing the seats would cost more than it does.
        if np.abs(rows).max() < 0.5 and (plain := self.measure(*guess)).gap < 0.3 * point.gap:
            return plain
        trial = self.clear(*guess, self.inner_tolerance(point))
        # A long step along a narrow valley lands on its side, and one sweep slides back down.
        stalled = trial.gap > 0.97 * point.gap and (trial.gap < 1.5 * point.gap or trial.residual < 0.1)
        return self.sweep(trial) if stalled else trial

    def inner_tolerance(self, point: _Point) -> float:
        return 1e-2 * min(point.gap / self.seats.sum(), point.residual, 1.0)

    def clear(self, rows: ndarray, guess: ndarray, tolerance: float) -> _Point:
        rows = np.minimum(rows, np.log(self.applicants)) if self.kernel.singles else rows
        return self.measure(rows, self.kernel.clear_columns(rows, guess, np.log(self.seats), tolerance))

    def measure(self, rows: ndarray, columns: ndarray) -> _Point:
        logs = self.kernel.evaluate(rows, columns)
        matches = shares_of(logs.value, np.log(self.seats)) * self.seats
        unmatched, vacant = self.singles(rows, columns)
        excess = unmatched + matches.sum(axis=1) - self.applicants
        seat_excess = vacant + matches.sum(axis=0) - self.seats
        errors = np.abs(np.concatenate([excess, seat_excess]))
        residual = (errors / np.concatenate([self.applicants, self.seats])).max()
        return _Point(rows, columns, logs, matches, excess, seat_excess, errors.sum(), float(residual))

    def singles(self, rows: ndarray, columns: ndarray) -> tuple[ndarray, ndarray]:
        if self.kernel.singles:
            return np.exp(rows), np.exp(columns)
        return np.zeros_like(rows), np.zeros_like(columns)
