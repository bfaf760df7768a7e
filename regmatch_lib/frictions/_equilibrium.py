"""Matching function equilibria, with labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from regmatch_lib.frictions._log_functions import Kernel
from regmatch_lib.frictions._matching_functions import MatchingFunction, require_function
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.frictions._solver import Solution, solve_matching, warn_if_split_unknown
from regmatch_lib.model._errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib.model._inputs import Array, listed
from regmatch_lib.model._summary import Summarised, Summary, number, precise


@dataclass(frozen=True, repr=False, eq=False)
class MatchingOutcome(Summarised):
    """An equilibrium of a matching function.

    matches: applicant types by programs. unmatched, vacant: the singles on each side.
    applicant_utility, program_utility: σ log(n_x / μ_x0) and σ log(m_y / μ_0y); 0 for an empty type.
        Under gravity, fixed effects stand in for the singles, and the two sides' totals are set equal.
    residual: the largest relative violation of the equilibrium conditions.
    """

    matches: pd.DataFrame
    unmatched: pd.Series
    vacant: pd.Series
    applicant_utility: pd.Series
    program_utility: pd.Series
    residual: float
    _title: str

    def _summary(self) -> Summary:
        table = pd.DataFrame(
            {
                "matches": self.matches.sum(axis=1),
                "unmatched": self.unmatched,
                "utility": self.applicant_utility,
            }
        )
        note = (
            f"{number(table['matches'].sum())} matches, {number(self.vacant.sum())} vacant seats. "
            f"Residual {self.residual:.0e}."
        )
        return Summary(self._title, [table], [note])


def matching_equilibrium(function: MatchingFunction, applicants: Any, seats: Any) -> MatchingOutcome:
    """Who matches with whom under a matching function.

    It solves μ_x0 + Σ_y M_xy(μ_x0, μ_0y) = n_x and μ_0y + Σ_x M_xy(μ_x0, μ_0y) = m_y.

    function: the matching function M, on N applicant types and M programs.
    applicants: N masses. seats: M masses. Under gravity, their totals must be equal.
    """
    require_function("function", function)
    grid = Grid.of(function._tables, applicants, seats)
    masses = grid.masses(applicants, seats)
    kernel = function._kernel(grid)
    if kernel.singles:
        solution = solve_matching(kernel, *masses)
        warn_if_split_unknown(solution)
    else:
        solution = _solve_without_singles(kernel, grid, *masses)
    u, v = (function._scale * side for side in solution.utilities(*masses))
    if kernel.singles:
        singles = np.exp(solution.log_unmatched), np.exp(solution.log_vacant)
    else:
        shift = (masses[0] @ u - masses[1] @ v) / (2 * masses[0].sum() or 1.0)
        singles, u, v = (0 * u, 0 * v), u - shift * (masses[0] > 0), v + shift * (masses[1] > 0)
    parts = labelled_parts(grid, solution.matches, *singles, u, v)
    return MatchingOutcome(*parts, solution.residual, f"{function._name} equilibrium")


def labelled_parts(
    grid: Grid, matches: Array, unmatched: Array, vacant: Array, u: Array, v: Array
) -> tuple[pd.DataFrame, pd.Series, pd.Series, pd.Series, pd.Series]:
    return (
        grid.table(matches),
        pd.Series(unmatched, grid.types, name="unmatched"),
        pd.Series(vacant, grid.programs, name="vacant"),
        pd.Series(u, grid.types, name="utility"),
        pd.Series(v, grid.programs, name="utility"),
    )


def _solve_without_singles(kernel: Kernel, grid: Grid, applicants: Array, seats: Array) -> Solution:
    total = applicants.sum()
    if abs(total - seats.sum()) > 1e-12 * total:
        raise InputError(
            f"Under gravity nobody is single, but there are {precise(total)} applicants and "
            f"{precise(seats.sum())} seats. Make the totals equal, or use MatchingFunction.dagsvik_menzel."
        )
    allowed = (kernel.evaluate(0 * applicants, 0 * seats).value > -np.inf) & np.outer(
        applicants > 0, seats > 0
    )
    if (allowed.any(axis=1) == (applicants > 0)).all() and (allowed.any(axis=0) == (seats > 0)).all():
        try:
            return solve_matching(kernel, applicants, seats * (total / seats.sum() if total else 1.0))
        except ConvergenceError:
            _require_room(allowed, grid, applicants, seats)
            raise
    _require_room(allowed, grid, applicants, seats)
    raise InfeasibleError("Under gravity nobody is single, but some type has no allowed partner.")


def _require_room(allowed: Array, grid: Grid, applicants: Array, seats: Array) -> None:
    """A maximum flow shows whether the allowed pairs can place everybody, and its cut shows who is stuck."""
    rows, columns = np.nonzero(allowed)
    placed, stuck = 0.0, applicants > 0
    if len(rows):
        ends = np.concatenate([rows, len(applicants) + columns]), np.tile(np.arange(len(rows)), 2)
        margins = sparse.csr_array((np.ones(2 * len(rows)), ends), shape=(sum(grid.shape), len(rows)))
        flow = linprog(-np.ones(len(rows)), margins, np.concatenate([applicants, seats]) / applicants.sum())
        placed = -flow.fun * applicants.sum()
        stuck &= flow.ineqlin.marginals[: len(applicants)] > -0.5
    if placed < (1 - 1e-9) * applicants.sum():
        raise InfeasibleError(
            f"Under gravity nobody is single, but the {precise(applicants[stuck].sum())} applicants of "
            f"{listed(grid.types[stuck])} may take only {precise(seats[allowed[stuck].any(axis=0)].sum())} "
            "seats. Allow more pairs, or change the masses."
        )
