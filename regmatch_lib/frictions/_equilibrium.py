"""The equilibrium of a matching function, with labels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import (
    Array,
    Numbers,
    listed,
)
from regmatch_lib._core.provenance import Provenance, shown
from regmatch_lib._core.summary import Result, Summary, number, plot_method, plotted, precise
from regmatch_lib.frictions._kernels import (
    Kernel,
)
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.frictions._solver import MatchingSolution, solve_matching, warn_if_split_unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


from regmatch_lib.frictions._matching_functions import MatchingFunction, require_function


def matching_equilibrium(function: MatchingFunction, applicants: Numbers, seats: Numbers) -> MatchingOutcome:
    """Find who matches with whom under a matching function.

    It solves μ_x0 + Σ_y M_xy(μ_x0, μ_0y) = n_x and μ_0y + Σ_x M_xy(μ_x0, μ_0y) = m_y.

    Parameters
    ----------
    function : MatchingFunction
        M, on N applicant types and M programs.
    applicants : Numbers
        The mass of each of the N applicant types.
    seats : Numbers
        The seats of each of the M programs, in the same unit.

    Returns
    -------
    MatchingOutcome
        See `.matches`, `.unmatched` and `.applicant_utility`.

    Raises
    ------
    InputError
        Under gravity, if the totals of applicants and seats differ.
    InfeasibleError
        Under gravity, if the allowed pairs cannot place everybody.
    ConvergenceError
        If the answer fails its own check, as when utilities are vast beside the shocks.

    See Also
    --------
    wage_equilibrium : For a bargaining frontier, with wages, regions and taxes.

    Examples
    --------
    >>> function = rm.MatchingFunction.choo_siow([[2, 0], [0, 2]])
    >>> round(rm.matching_equilibrium(function, [1, 1], [1, 1]).match_rate, 3)
    0.788
    """
    require_function("function", function)
    grid = Grid.of(function._tables, applicants, seats).noting(function)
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
    return MatchingOutcome(
        *parts,
        solution.residual,
        f"{function._name} equilibrium",
        _provenance=grid.provenance,
        _utilities=partial(logit_shares, solution, function._scale) if function._on_frontier else None,
        _has_welfare=function._has_welfare,
    )


@dataclass(frozen=True, repr=False, eq=False)
class MatchingOutcome(Result):
    """An equilibrium of a matching function.

    It has the attributes of an `Outcome` that need no regions or taxes. `compare` and `write_outcome`
    take it.

    Attributes
    ----------
    matches : DataFrame
        μ, applicant types by programs.
    unmatched, vacant : Series
        The singles on each side.
    match_rate : float
        The share of applicants who match.
    applicant_utility, program_utility : Series
        σ log(n_x / μ_x0) and σ log(m_y / μ_0y); 0 for an empty type. Under gravity, fixed effects stand in
        for the singles, and the two sides' totals are set equal.
    U, V : DataFrame
        Each side's systematic utility from a match. Choo-Siow, CES, Leontief and frontiers' functions have
        them; others raise `InputError`.
    welfare : NetWelfare
        Total expected utility: `.applicants`, `.programs`, `.total` and a `.revenue` of 0. Choo-Siow,
        Dagsvik-Menzel, CES, Leontief and untaxed frontiers have it; others raise `InputError`.
    table : DataFrame
        One row a program: seats, matches, vacant seats and utility.
    residual : float
        The largest relative violation of the equilibrium conditions.
    synthetic : bool
        Whether the data behind this are made up.
    notes : tuple of str
        Caveats that came with the data, such as a pseudo-count.
    """

    matches: pd.DataFrame
    unmatched: pd.Series
    vacant: pd.Series
    applicant_utility: pd.Series
    program_utility: pd.Series
    residual: float
    _title: str
    _: KW_ONLY
    _provenance: Provenance
    _utilities: Callable[[], tuple[Array, Array]] | None  # U and V, worked out only if asked for
    _has_welfare: bool = True

    @property
    def match_rate(self) -> float:
        """The share of applicants who match."""
        applicants = self._applicants.sum()
        return float(self.matches.to_numpy().sum() / applicants) if applicants else 0.0

    @property
    def welfare(self) -> NetWelfare:
        """Each side's total expected utility: `.applicants`, `.programs` and `.total`. `.revenue` is 0."""
        if not self._has_welfare:
            raise InputError(
                "This matching function does not tell welfare: only choo_siow, dagsvik_menzel, ces, leontief "
                "and those of untaxed frontiers do. For a wage tax and its revenue, use wage_equilibrium."
            )
        sides = self._applicants @ self.applicant_utility, self._seats @ self.program_utility
        return NetWelfare(float(sides[0]), float(sides[1]), self._provenance)

    @property
    def U(self) -> pd.DataFrame:
        """Applicants' systematic utility from each program; -inf where no match can form."""
        return self._pair_utilities(0)

    @property
    def V(self) -> pd.DataFrame:
        """Programs' systematic utility from each type; -inf where no match can form."""
        return self._pair_utilities(1)

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """One row a program, as there are no regions: seats, matches, vacant seats and utility."""
        columns = {"seats": self._seats, "matches": self.matches.to_numpy().sum(axis=0)}
        columns |= {"vacant": self.vacant.to_numpy(), "utility": self.program_utility.to_numpy()}
        return pd.DataFrame(columns, self.matches.columns)

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the matches as a shaded table, with the singles along its edges."""
        return plotted("plot_matches", self, ax=ax)

    @property
    def _applicants(self) -> Array:
        return self.matches.to_numpy().sum(axis=1) + self.unmatched.to_numpy()

    @property
    def _seats(self) -> Array:
        return self.matches.to_numpy().sum(axis=0) + self.vacant.to_numpy()

    def _pair_utilities(self, side: int) -> pd.DataFrame:
        if self._utilities is None:
            raise InputError(
                "This matching function has no U and V: only choo_siow, ces, leontief and those of frontiers "
                "say how a pair shares its utility. See applicant_utility and program_utility."
            )
        return self._provenance.carry(pd.DataFrame(self._utilities()[side], *self.matches.axes))

    def _summary(self) -> Summary:
        table = pd.DataFrame(
            {
                "matches": self.matches.sum(axis=1),
                "unmatched": self.unmatched,
                "utility": self.applicant_utility,
            }
        )
        note = f"{number(table['matches'].sum())} matches, {number(self.vacant.sum())} vacant seats."
        return Summary(self._title, [table], [note])


@dataclass(frozen=True, repr=False)
class NetWelfare(Result):
    """What each side gets in all, net of any waiting, in a market with no taxes and no regions."""

    applicants: float
    programs: float
    _provenance: Provenance = field(compare=False)

    @property
    def revenue(self) -> float:
        """Zero, since nothing is taxed."""
        return 0.0

    @property
    def total(self) -> float:
        """Applicants + programs."""
        return self.applicants + self.programs

    def _summary(self) -> Summary:
        parts = {"applicants": self.applicants, "programs": self.programs, "total": self.total}
        return Summary("Welfare, net of any waiting", [pd.DataFrame(parts, ["welfare"])])


def logit_shares(solution: MatchingSolution, scale: float) -> tuple[Array, Array]:
    """U = σ log(μ_xy / μ_x0) and V = σ log(μ_xy / μ_0y)."""
    rows, columns = solution.finite_logs
    return scale * (solution.log_matches - rows[:, None]), scale * (solution.log_matches - columns)


def labelled_parts(
    grid: Grid, matches: Array, unmatched: Array, vacant: Array, u: Array, v: Array
) -> tuple[pd.DataFrame, pd.Series, pd.Series, pd.Series, pd.Series]:
    return (
        grid.table(matches),
        grid.provenance.carry(pd.Series(unmatched, grid.types, name="unmatched")),
        grid.provenance.carry(pd.Series(vacant, grid.programs, name="vacant")),
        grid.provenance.carry(pd.Series(u, grid.types, name="utility")),
        grid.provenance.carry(pd.Series(v, grid.programs, name="utility")),
    )


def _solve_without_singles(kernel: Kernel, grid: Grid, applicants: Array, seats: Array) -> MatchingSolution:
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
