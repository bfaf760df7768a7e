"""The one equilibrium solver for matching functions: it drops empty types and lowers the scale in stages."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from regmatch_lib._core.errors import ConvergenceError, InputError, RegmatchWarning
from regmatch_lib._core.linalg import (
    Solver,
    by_diagonal,
    clusters,
    extrapolated,
    link_table,
    schur_solver,
    tree_cuts,
)
from regmatch_lib._core.parallel import single_thread
from regmatch_lib.frictions._kernels import (
    ROUNDING,
    Kernel,
    LogMatches,
    PowerKernel,
    embed,
    log_column_sums,
    shares_of,
)

# Logs of size L carry an error of L roundings, so huge utilities cannot reach the usual 1e-12.
WORST_RESIDUAL = 1e-6
_LARGEST_UTILITY, _NEVER, _LARGEST_MASS = 1e9, 1e7, 1e100


@dataclass(frozen=True)
class MatchingSolution:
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
        unmatched = (np.exp(rows) if kernel.singles else 0) + LEAST_DAMPING * matches.sum(axis=1) + 1e-300
        vacant = (np.exp(columns) if kernel.singles else 0) + LEAST_DAMPING * matches.sum(axis=0) + 1e-300
        return Jacobian.at(matches, kernel.evaluate(rows, columns), unmatched, vacant)


def warn_if_split_unknown(solution: MatchingSolution, stacklevel: int = 3) -> None:
    if not solution.split_known:
        message = (
            "The matches are right, but so few are single that rounding error decides how partners share "
            "their gains. Utilities, wages and waits are one of many that support these matches."
        )
        warnings.warn(message, RegmatchWarning, stacklevel=stacklevel)


@single_thread()
def solve_matching(
    kernel: Kernel, applicants: ndarray, seats: ndarray, *, start: MatchingSolution | None = None
) -> MatchingSolution:
    """Solve μ_x0 + Σ_y M_xy = n_x and μ_0y + Σ_x M_xy = m_y. `start` solves a nearby market."""
    if (most := max(applicants.max(), seats.max())) > _LARGEST_MASS:
        raise InputError(
            f"{most:g} applicants or seats are too many to count beside the rest. For no limit, a million "
            "times the other side is enough."
        )
    guess = None if start is None else (start.log_unmatched, start.log_vacant)
    kept_rows, kept_columns = applicants > 0, seats > 0
    if kept_rows.all() and kept_columns.all():
        return _solve_occupied(kernel, applicants, seats, guess)
    kept = np.outer(kept_rows, kept_columns)
    if not kept.any():
        with np.errstate(divide="ignore"):
            return MatchingSolution(np.full(kept.shape, -np.inf), np.log(applicants), np.log(seats), 0.0)
    guess = guess and (guess[0][kept_rows], guess[1][kept_columns])
    kernel = kernel.restricted(kept_rows, kept_columns)
    inner = _solve_occupied(kernel, applicants[kept_rows], seats[kept_columns], guess)
    return MatchingSolution(
        embed(inner.log_matches, kept, -np.inf),
        embed(inner.log_unmatched, kept_rows, -np.inf),
        embed(inner.log_vacant, kept_columns, -np.inf),
        inner.residual,
        inner.split_known,
    )


def _solve_occupied(
    kernel: Kernel, applicants: ndarray, seats: ndarray, guess: tuple[ndarray, ndarray] | None
) -> MatchingSolution:
    if len(applicants) > len(seats):  # Newton's system is as large as the rows
        flipped = _solve_occupied(kernel.transposed(), seats, applicants, guess and (guess[1], guess[0]))
        parts = flipped.log_matches.T, flipped.log_vacant, flipped.log_unmatched
        return MatchingSolution(*parts, flipped.residual, flipped.split_known)
    solution = None if guess is None else _attempt(kernel, applicants, seats, guess, 40)
    return solution or _cool(kernel, applicants, seats)


def _attempt(
    kernel: Kernel,
    applicants: ndarray,
    seats: ndarray,
    guess: Sequence[ndarray],
    steps: int,
    *,
    rough: bool = False,
) -> MatchingSolution | None:
    """A `rough` answer will do for a stage that only guides the next."""
    try:
        point, split_known = Margins(kernel, applicants, seats).solve(guess[0], guess[1], steps)
    except np.linalg.LinAlgError:
        return None
    if point is None or not (rough or point.settled):
        return None
    if max(np.abs(point.rows).max(), np.abs(point.columns).max()) > 4 * _LARGEST_UTILITY:
        return None  # The margins may add up, but rounding has hidden the utilities.
    return MatchingSolution(point.logs.value, point.rows, point.columns, point.residual, split_known)


def _size(kernel: Kernel, applicants: ndarray, seats: ndarray) -> float:
    """The largest utility that matters: losses do only if staying single is not an option."""
    if not kernel.in_logs:
        return 0.0
    gains = kernel.evaluate(0 * applicants, 0 * seats).value
    if kernel.singles:
        return float(gains.max())
    # A pair far below the best of both its row and its column stands for "never".
    matters = gains > np.minimum.outer(gains.max(axis=1), gains.max(axis=0)) - _NEVER
    return float(np.abs(gains[matters]).max(initial=0.0))


def _cool(kernel: Kernel, applicants: ndarray, seats: ndarray) -> MatchingSolution:
    """Start with shocks large enough to make the market easy, and shrink them to their true size."""
    masses = np.log(np.concatenate([applicants, seats]))
    size = _size(kernel, applicants, seats)
    if size > _LARGEST_UTILITY:
        raise ConvergenceError(
            f"Some utilities are {size:.0e} times the scale of the shocks, which is beyond double precision. "
            "Raise the scale; for no shocks at all, use scale=0 in wage_equilibrium or money_burning."
        )
    coldness = 1.0 if size <= COLD_START_LIMIT else COLD_START_LIMIT / (4 * size)
    # Log singles tend to a line in 1 / scale, so two solved stages predict the next.
    reached, stages = 0.0, [(0.0, masses)]
    retries = 8 if kernel.in_logs else 0
    for _ in range(200):
        stage = kernel if coldness == 1 else kernel.heated(1 / coldness)
        guess = np.split(extrapolated(stages, coldness), [len(applicants)])
        solution = _attempt(stage, applicants, seats, guess, 150, rough=coldness < 1)
        stride = coldness / reached if reached else 2.0
        if retries and (solution is None or (not solution.split_known and stride > 1.1 and reached)):
            retries, coldness = retries - 1, reached * stride**0.5 if reached else coldness / 8
        elif solution is None:
            break
        elif coldness == 1:
            return solution
        else:
            reached = coldness
            stages.append((reached, np.concatenate([solution.log_unmatched, solution.log_vacant])))
            coldness = min(reached * np.clip(stride**2, 1.5, 3.0), 1.0)
    raise ConvergenceError(
        "No equilibrium was found: the margins still do not add up. A matching function must be "
        "continuous, never fall as singles rise, and vanish when either side has no singles. If yours "
        "does, raise the scale or divide the utilities by a constant."
    )


# ---- Make the margins add up from a given guess: generalised IPFP, then Newton's method where it crawls.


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


# ---- The margins' Jacobian in the log singles, for Newton steps and comparative statics.


# A relative ridge that keeps the Jacobian invertible where nobody is single.
LEAST_DAMPING = 1e-14


@dataclass(frozen=True)
class Jacobian:
    """[[diag(row_own), by_column], [by_row.T, diag(column_own)]]: applicants' margins, then seats'."""

    by_row: ndarray
    by_column: ndarray
    row_own: ndarray
    column_own: ndarray

    @classmethod
    def at(cls, matches: ndarray, slopes: LogMatches, unmatched: ndarray, vacant: ndarray) -> Jacobian:
        by_row, by_column = matches * slopes.row_slope, matches * slopes.column_slope
        return cls(by_row, by_column, unmatched + by_row.sum(axis=1), vacant + by_column.sum(axis=0))

    def transposed(self) -> Jacobian:
        return Jacobian(self.by_column, self.by_row, self.row_own, self.column_own)

    def solve(self, row_change: ndarray, column_change: ndarray) -> tuple[ndarray, ndarray]:
        """The moves in log singles, (X, K) and (Y, K), that change the margins by so much."""
        if len(self.row_own) > len(self.column_own):
            flipped = Jacobian(self.by_column.T, self.by_row.T, self.column_own, self.row_own)
            columns, rows = flipped.solve(column_change, row_change)
            return rows, columns
        size = self.row_own[:, None]

        def factorise(links: ndarray) -> Solver:
            return lambda change: np.linalg.solve((np.diag(self.row_own) - links) / size, change / size)

        solve = schur_solver(self.by_column, self.by_row.T, by_diagonal(self.column_own), factorise)
        return solve(row_change, column_change)


# ---- Pin down the singles of groups that match almost wholly among themselves.
#
# With as many applicants as seats and large utilities, a group's singles vanish in the rounding error of
# its margins, yet their ratio sets its wages. Summing the group's margins cancels its inner matches
# exactly and leaves an equation among the small terms alone, which is solved here in logs.


# A flow below this share of a type's mass leaves too few digits in the margin to fix the singles.
LOG_WEAK = np.log(1e-5)


class _Group(NamedTuple):
    """Masks run over the X + Y types. The group's equation replaces its leader's margin."""

    leader: int
    members: ndarray
    spare_seats: float


def balance_closed_groups(
    kernel: Kernel, applicants: ndarray, seats: ndarray, rows: ndarray, columns: ndarray, logs: LogMatches
) -> tuple[ndarray, ndarray] | None:
    """Corrected log singles (the same arrays if there is nothing to do), or None if Newton fails."""
    masses, count = np.concatenate([applicants, seats]), len(applicants)
    for attempt in range(min(30 + 4 * count, 200)):
        groups = _closed_groups(logs.value, rows, columns, masses)
        if not groups and attempt == 0:
            return rows, columns
        equations = _Equations(logs, rows, columns, masses, groups)
        errors = equations.errors
        if np.abs(errors).max() <= 5e-13 + 16 * ROUNDING * (np.abs(rows).max() + np.abs(columns).max()):
            return rows, columns
        try:
            step = equations.newton_step()
        except np.linalg.LinAlgError:
            return None
        # The equations are nearly piecewise linear: follow the step to just past its first bend.
        start, short = np.concatenate([rows, columns]), 0.0
        length = long = min(1.0, (1 + 4 * np.abs(errors).max()) / np.abs(step).max())
        for _ in range(40):
            rows, columns = np.split(start + length * step, [count])
            logs = kernel.evaluate(rows, columns)
            reached = _Equations(logs, rows, columns, masses, groups).errors
            bend = np.abs(reached - (1 - length) * errors).max()
            if bend <= 1 and (length == long or bend >= 0.25):
                break
            short, long = (length, long) if bend <= 1 else (short, length)
            length = (short + long) / 2
    return None


def _closed_groups(log_matches: ndarray, rows: ndarray, columns: ndarray, masses: ndarray) -> list[_Group]:
    """The sets of types, smallest first, that meet the rest and the outside option only weakly."""
    count, least = len(rows), np.log(masses) + LOG_WEAK
    if (rows > least[:count]).all() or (columns > least[count:]).all():
        return []
    flows = link_table(log_matches, rows, columns, -np.inf)
    cluster = clusters(flows > least.max())
    source, sink = np.append(cluster[:count], cluster[-1]), cluster[count:]
    groups, covered = [], np.zeros(len(masses), dtype=bool)
    for inside in reversed(tree_cuts(flows, source, sink, cluster.max() + 1, cluster[-1])):
        members, senders, receivers = inside[cluster[:-1]], inside[source], inside[sink]
        leader = int(np.argmax(np.where(members & ~covered, masses, 0)))
        covered |= members
        crossing = flows[senders][:, ~receivers], flows[:, receivers][~senders]
        if max(part.max(initial=-np.inf) for part in crossing) < least[members].max():
            spare = masses[count:][members[count:]].sum() - masses[:count][members[:count]].sum()
            groups.append(
                _Group(leader, members, spare * (abs(spare) > 8 * ROUNDING * masses[members].sum()))
            )
    return groups


class _Equations:
    """Every type's margin in logs, with each group's balance in place of its leader's."""

    def __init__(
        self, logs: LogMatches, rows: ndarray, columns: ndarray, masses: ndarray, groups: list[_Group]
    ) -> None:
        self.value, self.by_row, self.by_column = (np.broadcast_to(part, logs.value.shape) for part in logs)
        self.singles, self.count, self.groups = np.concatenate([rows, columns]), len(rows), groups
        self.is_row = np.arange(len(masses)) < self.count
        matched = np.concatenate([log_column_sums(self.value.T), log_column_sums(self.value)])
        self.totals = np.logaddexp(self.singles, matched)
        self.errors = self.totals - np.log(masses)
        for group in groups:
            own, other = (self.outflow(*side)[0] for side in self.sides(group))
            self.errors[group.leader] = own - other

    def sides(self, group: _Group) -> list[tuple[ndarray, ndarray, float]]:
        """The arguments of `outflow` for the two sides that must balance, the leader's first."""
        members, is_row = group.members, self.is_row
        applicants = members & is_row, ~members & ~is_row, group.spare_seats
        programs = members & ~is_row, ~members & is_row, -group.spare_seats
        return [applicants, programs] if is_row[group.leader] else [programs, applicants]

    def outflow(
        self, senders: ndarray, receivers: ndarray, spare: float
    ) -> tuple[float, tuple[ndarray, ...]]:
        """log(the senders' singles + their matches with the receivers + spare), and where those are."""
        ends = senders | receivers
        block = np.ix_(ends[: self.count], ends[self.count :])
        terms = [self.singles[senders], self.value[block].ravel(), [np.log(spare) if spare > 0 else -np.inf]]
        return np.logaddexp.reduce(np.concatenate(terms)), block

    def outflow_slopes(self, senders: ndarray, receivers: ndarray, spare: float) -> ndarray:
        total, block = self.outflow(senders, receivers, spare)
        shares, slopes = np.exp(self.value[block] - total), np.zeros(len(senders))
        by_row, by_column = shares * self.by_row[block], shares * self.by_column[block]
        slopes[senders | receivers] = np.concatenate([by_row.sum(axis=1), by_column.sum(axis=0)])
        slopes[senders] += np.exp(self.singles[senders] - total)
        return slopes

    def newton_step(self) -> ndarray:
        """Programs whose margin answers to their own vacancies are solved out, leaving a small system."""
        count, errors = self.count, self.errors
        of_row, of_column = (
            shares_of(self.value, whole) for whole in (self.totals[:count, None], self.totals[count:])
        )
        own = np.exp(self.singles - self.totals)
        own += np.concatenate([(of_row * self.by_row).sum(axis=1), (of_column * self.by_column).sum(axis=0)])
        dense = self.is_row | (own < 1e-4)
        dense[[group.leader for group in self.groups]] = True
        kept, through_rows = np.flatnonzero(dense), (of_column * self.by_row).T
        jacobian = np.zeros((len(kept), len(dense)))
        jacobian[:count, count:], jacobian[count:, :count] = (
            of_row * self.by_column,
            through_rows[dense[count:]],
        )
        jacobian[np.arange(len(kept)), kept] = own[kept]
        for group in self.groups:
            mine, theirs = (self.outflow_slopes(*side) for side in self.sides(group))
            jacobian[np.searchsorted(kept, group.leader)] = mine - theirs
        back = np.pad(through_rows[~dense[count:]], [(0, 0), (0, len(kept) - count)])
        system = jacobian[:, dense] + 1e-15 * np.eye(len(kept))
        solve = schur_solver(
            jacobian[:, ~dense],
            back,
            by_diagonal(own[~dense]),
            lambda links: partial(np.linalg.solve, system - links),
        )
        step = np.empty(len(dense))
        step[dense], step[~dense] = solve(-errors[dense], -errors[~dense])
        return step
