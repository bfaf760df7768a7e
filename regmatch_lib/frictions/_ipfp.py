"""Make the margins add up from a given guess: generalised IPFP, then Newton's method where it crawls."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from regmatch_lib.frictions._closed_groups import balance_closed_groups
from regmatch_lib.frictions._jacobian import LEAST_DAMPING, Jacobian
from regmatch_lib.frictions._log_functions import ROUNDING, Kernel, LogMatches, PowerKernel, shares_of

TOLERANCE = 1e-12
NEARLY = 1e-5
# From a poor guess, balancing crosses the margins' bends one at a time, and many pairs make many bends.
GOOD_GUESS, FEW_PAIRS = 1e-3, 2500
# Log utilities above this are too large to start from nothing.
COLD_START_LIMIT = 24.0


class Point(NamedTuple):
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
        """Rounding error in the margins. The ceiling keeps logs that run away from passing for an answer."""
        return min(4 * ROUNDING * (4 + np.abs(self.rows).max() + np.abs(self.columns).max()), 1e-7)

    @property
    def settled(self) -> bool:
        return self.residual <= TOLERANCE + 8 * self.noise


@dataclass(frozen=True)
class Margins:
    kernel: Kernel
    applicants: ndarray
    seats: ndarray

    def solve(self, rows: ndarray, columns: ndarray, steps: int) -> tuple[Point | None, bool]:
        """The nearest point found, if any is near, and whether it is settled with its singles pinned down."""
        if (np.log(self.applicants) - rows).max() > COLD_START_LIMIT / 2:
            # A sweep can throw a good guess far along a flat stretch, so closed groups are balanced first.
            guess = self.measure(*self.capped(rows, columns))
            affordable = guess.residual < GOOD_GUESS or guess.matches.size <= FEW_PAIRS
            if affordable and (balanced := self.balance(guess)) and balanced.settled:
                return balanced, True
        point, nearest = self.dash(rows, columns) or self.clear(rows, columns, 1e-2), None
        # Closed groups make the last digits crawl, so they are looked for on the way too.
        for tolerance in (NEARLY, TOLERANCE):
            closer = self.converge(nearest or point, tolerance, steps)
            if closer is None or closer is nearest:
                break
            nearest, balanced = closer, self.balance(closer)
            if balanced and balanced.settled:
                return balanced, True
        return nearest, False

    def dash(self, rows: ndarray, columns: ndarray) -> Point | None:
        """Plain Newton steps on the log margins, for kernels whose sweeps are dear. None if they stray."""
        if isinstance(self.kernel, PowerKernel) or (np.log(self.applicants) - rows).max() > COLD_START_LIMIT:
            return None
        least_gap, setbacks = np.inf, 0
        while setbacks < 4:
            point = self.measure(*self.capped(rows, columns))
            if point.residual <= NEARLY:
                return point
            least_gap, setbacks = min(least_gap, point.gap), setbacks + (not point.gap < 0.7 * least_gap)
            sides = (point.excess, self.applicants), (point.seat_excess, self.seats)
            totals = ((np.maximum(excess + mass, ROUNDING * mass), mass) for excess, mass in sides)
            moves = self.jacobian(point, 1e-9).solve(
                *(-(total * np.log(total / mass))[:, None] for total, mass in totals)
            )
            rows, columns = (logs + np.clip(move[:, 0], -5, 5) for logs, move in zip(point[:2], moves))
        return None

    def jacobian(self, point: Point, ridge: float) -> Jacobian:
        unmatched, vacant = self.singles(point.rows, point.columns)
        unmatched = unmatched + ridge * (self.applicants + np.maximum(point.excess, 0))
        return Jacobian.at(point.matches, point.logs, unmatched, vacant + 1e-100 * self.seats)

    def balance(self, point: Point) -> Point | None:
        if not self.kernel.singles:
            return point
        found = balance_closed_groups(self.kernel, self.applicants, self.seats, *point[:3])
        return found and (point if found[0] is point.rows else self.measure(*found))

    def converge(self, point: Point, tolerance: float, steps: int) -> Point | None:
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

    def sweep(self, point: Point) -> Point:
        tolerance = self.inner_tolerance(point)
        flipped = self.kernel.transposed()
        rows = flipped.clear_columns(point.columns, point.rows, np.log(self.applicants), tolerance)
        return self.clear(rows, point.columns, tolerance)

    def newton_step(self, point: Point, damping: float) -> tuple[ndarray, ndarray]:
        """No log moves by more than 1 / damping, so a flat stretch is crossed in growing strides."""
        jacobian = self.jacobian(point, max(damping * point.residual, LEAST_DAMPING))
        rows, columns = jacobian.solve(-point.excess[:, None], -point.seat_excess[:, None])
        reach = 4 * np.abs(rows).max() + 1
        return rows[:, 0], np.clip(columns[:, 0], -reach, reach)

    def moved(self, point: Point, rows: ndarray, columns: ndarray) -> Point:
        guess = point.rows + rows, point.columns + columns
        # Near the answer the step needs no help, and clearing the seats would cost more than it does.
        if np.abs(rows).max() < 0.5 and (plain := self.measure(*guess)).gap < 0.3 * point.gap:
            return plain
        trial = self.clear(*guess, self.inner_tolerance(point))
        # A long step along a narrow valley lands on its side, and one sweep slides back down.
        stalled = trial.gap > 0.97 * point.gap and (trial.gap < 1.5 * point.gap or trial.residual < 0.1)
        return self.sweep(trial) if stalled else trial

    def inner_tolerance(self, point: Point) -> float:
        return 1e-2 * min(point.gap / self.seats.sum(), point.residual, 1.0)

    def clear(self, rows: ndarray, guess: ndarray, tolerance: float) -> Point:
        rows, guess = self.capped(rows, guess)
        return self.measure(rows, self.kernel.clear_columns(rows, guess, np.log(self.seats), tolerance))

    def measure(self, rows: ndarray, columns: ndarray) -> Point:
        logs = self.kernel.evaluate(rows, columns)
        matches = shares_of(logs.value, np.log(self.seats))
        matches *= self.seats
        unmatched, vacant = self.singles(rows, columns)
        excess = unmatched + matches.sum(axis=1) - self.applicants
        seat_excess = vacant + matches.sum(axis=0) - self.seats
        errors = np.abs(np.concatenate([excess, seat_excess]))
        residual = (errors / np.concatenate([self.applicants, self.seats])).max()
        return Point(rows, columns, logs, matches, excess, seat_excess, errors.sum(), float(residual))

    def capped(self, rows: ndarray, columns: ndarray) -> tuple[ndarray, ndarray]:
        """No more can be single than there are."""
        if not self.kernel.singles:
            return rows, columns
        return np.minimum(rows, np.log(self.applicants)), np.minimum(columns, np.log(self.seats))

    def singles(self, rows: ndarray, columns: ndarray) -> tuple[ndarray, ndarray]:
        if self.kernel.singles:
            return np.exp(rows), np.exp(columns)
        return np.zeros_like(rows), np.zeros_like(columns)
