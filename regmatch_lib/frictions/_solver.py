"""The one equilibrium solver for matching functions: it drops empty types and lowers the scale in stages."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from regmatch_lib._threads import single_thread
from regmatch_lib.frictions._ipfp import COLD_START_LIMIT, Margins
from regmatch_lib.frictions._jacobian import LEAST_DAMPING, Jacobian
from regmatch_lib.frictions._log_functions import Kernel, embed
from regmatch_lib.model._errors import ConvergenceError, RegmatchWarning

# Logs of size L carry an error of L roundings, so huge utilities cannot reach the usual 1e-12.
WORST_RESIDUAL = 1e-6
_LARGEST_UTILITY = 1e9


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
        unmatched = (np.exp(rows) if kernel.singles else 0) + LEAST_DAMPING * matches.sum(axis=1) + 1e-300
        vacant = (np.exp(columns) if kernel.singles else 0) + LEAST_DAMPING * matches.sum(axis=0) + 1e-300
        return Jacobian.at(matches, kernel.evaluate(rows, columns), unmatched, vacant)


def warn_if_split_unknown(solution: Solution, stacklevel: int = 3) -> None:
    if not solution.split_known:
        message = (
            "The matches are right, but so few are single that rounding error decides how partners share "
            "their gains. Utilities, wages and waits are one of many that support these matches."
        )
        warnings.warn(message, RegmatchWarning, stacklevel=stacklevel)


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
) -> Solution | None:
    """A `rough` answer will do for a stage that only guides the next."""
    try:
        point, split_known = Margins(kernel, applicants, seats).solve(guess[0], guess[1], steps)
    except np.linalg.LinAlgError:
        return None
    if point is None or not (rough or point.settled):
        return None
    return Solution(point.logs.value, point.rows, point.columns, point.residual, split_known)


def _size(kernel: Kernel, applicants: ndarray, seats: ndarray) -> float:
    """The largest utility that matters: losses do only if staying single is not an option."""
    if not kernel.in_logs:
        return 0.0
    gains = kernel.evaluate(0 * applicants, 0 * seats).value
    return float(gains.max() if kernel.singles else np.abs(gains[gains > -np.inf]).max(initial=0.0))


def _cool(kernel: Kernel, applicants: ndarray, seats: ndarray) -> Solution:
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
    reached, logs, trend = 0.0, masses, 0 * masses
    retries = 8 if kernel.in_logs else 0
    for _ in range(200):
        stage = kernel if coldness == 1 else kernel.heated(1 / coldness)
        guess = np.split(logs + (coldness - reached) * trend, [len(applicants)])
        solution = _attempt(stage, applicants, seats, guess, 150, rough=coldness < 1)
        stride = coldness / reached if reached else 2.0
        if retries and (solution is None or (not solution.split_known and stride > 1.1 and reached)):
            retries, coldness = retries - 1, reached * stride**0.5 if reached else coldness / 8
        elif solution is None:
            break
        elif coldness == 1:
            return solution
        else:
            found = np.concatenate([solution.log_unmatched, solution.log_vacant])
            reached, logs, trend = coldness, found, (found - logs) / (coldness - reached)
            coldness = min(reached * np.clip(stride**2, 1.5, 3.0), 1.0)
    raise ConvergenceError(
        "No equilibrium was found: the margins still do not add up. A matching function must be "
        "continuous, never fall as singles rise, and vanish when either side has no singles. If yours "
        "does, raise the scale or divide the utilities by a constant."
    )
