"""Matching functions, ready-made or a user's own, and the equilibrium that each gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import (
    Array,
    Numbers,
    PairTable,
    as_number,
    listed,
    quoted,
    read_only,
    require_type,
)
from regmatch_lib._core.provenance import Provenance, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, number, plotted, precise
from regmatch_lib.frictions._kernels import (
    Curve,
    Distance,
    GeneralKernel,
    Kernel,
    LeontiefKernel,
    LogMatches,
    PowerKernel,
    exponential,
)
from regmatch_lib.frictions._pair_tables import Grid, Tables, checked_tables
from regmatch_lib.frictions._solver import MatchingSolution, solve_matching, warn_if_split_unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class MatchingFunction(Result):
    """A rule μ_xy = M_xy(a, b) that gives each pair's matches from its singles, a = μ_x0 and b = μ_0y.

    Make one with a class method, or with `Frontier.matching_function`, and solve it with
    `matching_equilibrium`. A parameter that varies by pair is a table of applicant types by programs
    (or one number for all); a utility of -inf forbids the pair.

    Attributes
    ----------
    synthetic : bool
        Whether the data behind this are made up.
    notes : tuple of str
        Caveats that came with the data, such as a pseudo-count.
    """

    _name: str
    _tables: Tables
    _kernel: Callable[[Grid], Kernel]
    _provenance: Provenance
    _scale: float = 1.0
    _on_frontier: bool = False  # logit choices on a frontier, from which U and V follow
    _has_welfare: bool = False  # the utilities are expected ones, and no tax is raised

    @classmethod
    def choo_siow(cls, surplus: PairTable | float) -> MatchingFunction:
        """Make the matching function of perfect transfers, exp(Φ/2) √(ab).

        Parameters
        ----------
        surplus : PairTable or float
            Φ, the joint surplus: applicant types by programs, or one number for all. -inf forbids a pair.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        Examples
        --------
        >>> function = rm.MatchingFunction.choo_siow(2.0)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.731]]
        """
        function = _family("Choo-Siow", lambda table: PowerKernel(table / 2, 0.5, 0.5), {"surplus": surplus})
        return _bargained(function)

    @classmethod
    def dagsvik_menzel(cls, surplus: PairTable | float) -> MatchingFunction:
        """Make exp(Φ) ab: no transfers, and tastes for individuals rather than for types.

        Parameters
        ----------
        surplus : PairTable or float
            Φ = α + γ, the joint surplus: applicant types by programs, or one number for all. -inf forbids a
            pair.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        Examples
        --------
        >>> function = rm.MatchingFunction.dagsvik_menzel(2.0)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.694]]
        """
        function = _family("Dagsvik-Menzel", lambda table: PowerKernel(table, 1, 1), {"surplus": surplus})
        return replace(function, _has_welfare=True)

    @classmethod
    def cobb_douglas(
        cls,
        log_factor: PairTable | float,
        applicant_power: PairTable | float,
        program_power: PairTable | float,
    ) -> MatchingFunction:
        """Make exp(log_factor) a^applicant_power b^program_power.

        Parameters
        ----------
        log_factor : PairTable or float
            The log of the constant: applicant types by programs, or one number for all. -inf forbids a pair.
        applicant_power, program_power : PairTable or float
            Above zero. Powers that sum to 1 are a flat wage tax.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        Examples
        --------
        >>> function = rm.MatchingFunction.cobb_douglas(1.0, 0.6, 0.4)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.731]]
        """
        tables = {
            "log_factor": log_factor,
            "applicant_power": applicant_power,
            "program_power": program_power,
        }
        return _family("Cobb-Douglas", _powers, tables, positive=("applicant_power", "program_power"))

    @classmethod
    def ces(
        cls, alpha: PairTable | float, gamma: PairTable | float, transferability: PairTable | float = 1.0
    ) -> MatchingFunction:
        """Make (2 / ((a e^α)^(−1/τ) + (b e^γ)^(−1/τ)))^τ, the function of exponential transfers.

        It tends to Leontief as τ falls to 0, and to Choo-Siow as τ grows.

        Parameters
        ----------
        alpha, gamma : PairTable or float
            The applicant's and the program's utility before any transfer: N applicant types by M programs, or
            one number for all. -inf forbids a pair.
        transferability : PairTable or float, default 1.0
            τ, above zero. Near 0 nothing can be transferred; when it is large, transfers are perfect.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        Examples
        --------
        >>> function = rm.MatchingFunction.ces(0.0, 2.0, transferability=0.5)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.584]]
        """
        tables = {"alpha": alpha, "gamma": gamma, "transferability": transferability}
        return _bargained(_family("CES", _ces, tables, positive=("transferability",)))

    @classmethod
    def leontief(cls, alpha: PairTable | float, gamma: PairTable | float) -> MatchingFunction:
        """Make min(a e^α, b e^γ): wages are fixed, and queues clear the market.

        Parameters
        ----------
        alpha, gamma : PairTable or float
            The applicant's and the program's utility before any transfer: N applicant types by M programs, or
            one number for all. -inf forbids a pair.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        See Also
        --------
        money_burning : The same equilibrium, with each side's waits.

        Examples
        --------
        >>> function = rm.MatchingFunction.leontief(0.0, 2.0)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.5]]
        """
        return _bargained(_family("Leontief", LeontiefKernel, {"alpha": alpha, "gamma": gamma}))

    @classmethod
    def gravity(cls, log_factor: PairTable | float) -> MatchingFunction:
        """Make exp(log_factor) ab, where nobody is single and a and b are fixed effects.

        Parameters
        ----------
        log_factor : PairTable or float
            The log of the constant: applicant types by programs, or one number for all. -inf forbids a pair.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`, giving as many seats as applicants.

        Examples
        --------
        >>> function = rm.MatchingFunction.gravity([[1, 0], [0, 1]])
        >>> rm.matching_equilibrium(function, [1, 1], [1, 1]).matches.round(3).values.tolist()
        [[0.731, 0.269], [0.269, 0.731]]
        """
        return _family("Gravity", lambda table: PowerKernel(table, 1, 1, False), {"log_factor": log_factor})

    @classmethod
    def shimer_smith(
        cls, acceptance: PairTable | float, *, meeting_rate: float, separation_rate: float
    ) -> MatchingFunction:
        """Make (λ/δ) · acceptance · ab: search, where the chance that a meeting leads to a match is given.

        Parameters
        ----------
        acceptance : PairTable or float
            That chance, from 0 to 1: applicant types by programs, or one number for all.
        meeting_rate : float
            λ, the rate at which singles meet. Above zero.
        separation_rate : float
            δ, the rate at which matches end. Above zero.

        Returns
        -------
        MatchingFunction
            `matching_equilibrium` gives its restricted equilibrium.

        See Also
        --------
        search_equilibrium : Also solves for the acceptance.

        Examples
        --------
        >>> function = rm.MatchingFunction.shimer_smith(0.5, meeting_rate=4, separation_rate=1)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.5]]
        """
        ratio = log_meeting_ratio(meeting_rate, separation_rate)
        tables = checked_tables({"acceptance": acceptance}, acceptance="count")
        if (most := np.max(tables["acceptance"])) > 1:
            raise InputError(f"acceptance reaches {most:g}, but is a probability, from 0 to 1.")

        def kernel(acceptance: Array) -> Kernel:
            with np.errstate(divide="ignore"):
                return PowerKernel(ratio + np.log(acceptance), 1, 1)

        return _family("Shimer-Smith", kernel, tables)

    @classmethod
    def custom(cls, function: Callable[..., Any], /, **tables: PairTable | float) -> MatchingFunction:
        """Make a matching function from a formula of your own.

        Parameters
        ----------
        function : callable
            `function(a, b, **tables)` returns the N × M matches, where `a` is an N × 1 array and `b` is 1 ×
            M. It must be continuous, never fall as a or b rises, and vanish when either does.
        **tables : PairTable or float
            Parameters that vary by pair. Each reaches your function as an N × M array, aligned by label.

        Returns
        -------
        MatchingFunction
            Solve it with `matching_equilibrium`.

        Examples
        --------
        >>> function = rm.MatchingFunction.custom(lambda a, b, k: k * a * b / (a + b), k=2.0)
        >>> rm.matching_equilibrium(function, [1], [1]).matches.round(3).values.tolist()
        [[0.5]]
        """
        require_callable(function, "lambda a, b: (a * b) ** 0.5")
        copies = checked_tables(tables)
        kernel = partial(custom_kernel, function, copies)
        return cls("Custom", copies, kernel, provenance_of(*tables.values()))

    def _summary(self) -> Summary:
        return Summary(f"{self._name} matching function")


def require_function(name: str, function: Any) -> MatchingFunction:
    require_type(
        name,
        function,
        MatchingFunction,
        "be a MatchingFunction, such as "
        "MatchingFunction.choo_siow(surplus), MatchingFunction.custom(f) or frontier.matching_function()",
    )
    return function


def log_meeting_ratio(meeting_rate: Any, separation_rate: Any) -> float:
    meeting_rate = as_number("meeting_rate", meeting_rate, "positive")
    return float(np.log(meeting_rate) - np.log(as_number("separation_rate", separation_rate, "positive")))


def _family(
    name: str, kernel: Callable[..., Kernel], given: Tables, positive: tuple[str, ...] = ()
) -> MatchingFunction:
    tables = checked_tables(given, **dict.fromkeys(positive, "positive"))  # type: ignore[arg-type]
    provenance = provenance_of(*given.values())
    return MatchingFunction(name, tables, lambda grid: kernel(*grid.matrices(tables)), provenance)


def _bargained(function: MatchingFunction) -> MatchingFunction:
    """A function that logit shocks give on a frontier with no tax."""
    return replace(function, _on_frontier=True, _has_welfare=True)


def _ces(alpha: Array, gamma: Array, transferability: Array) -> Kernel:
    """With one moderate τ and nothing near overflow, the exponentials factor and are taken only once."""
    general, tau = exponential(transferability).translated(alpha, gamma).kernel(1.0), transferability[0, 0]
    if np.ptp(transferability) > 0 or tau > 10 or max(np.abs(alpha).max(), np.abs(gamma).max()) > 300 * tau:
        return general
    row_factor, column_factor = np.exp(alpha / -tau), np.exp(gamma / -tau)

    def evaluate(rows: Array, columns: Array) -> LogMatches:
        if max(np.abs(rows).max(), np.abs(columns).max()) > 300 * tau:
            return general.evaluate(rows, columns)
        slope = row_factor * (np.exp(rows / -tau) / 2)[:, None]
        mean = column_factor * (np.exp(columns / -tau) / 2)
        mean += slope
        slope /= mean
        value = np.log(mean, out=mean)
        value *= -tau
        return LogMatches(value, slope, 1 - slope)

    return GeneralKernel(evaluate)


def _powers(log_factor: Array, row_power: Array, column_power: Array) -> Kernel:
    if np.ptp(row_power) == 0 and np.ptp(column_power) == 0:
        return PowerKernel(log_factor, row_power[0, 0], column_power[0, 0])

    def evaluate(rows: Array, columns: Array) -> LogMatches:
        value = log_factor + row_power * rows[:, None] + column_power * columns
        return LogMatches(value, row_power, column_power)

    return GeneralKernel(evaluate)


# ---- The equilibrium of a matching function.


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

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the matches as a shaded table, with the singles along its edges.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        Axes
            The axes drawn on.

        Examples
        --------
        >>> function = rm.MatchingFunction.choo_siow([[2, 0], [0, 2]])
        >>> ax = rm.matching_equilibrium(function, [1, 1], [1, 1]).plot()
        """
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


# ---- Users' own matching and distance functions: checked on every call, and differentiated numerically.


_STEP = 1e-5
# Singles stay within e^±300, so that a product of two cannot overflow or vanish.
_LOG_RANGE = 300.0
# A numerical slope this far outside its range is the function's fault, not rounding's.
_SLOPE_ERROR = 1e-4


def require_callable(function: Any, example: str) -> None:
    if not callable(function):
        raise InputError(f"Expected a function such as {example}, but got a {type(function).__name__}.")


def custom_kernel(function: Callable[..., Any], tables: Tables, grid: Grid) -> GeneralKernel:
    function = _with_tables(function, tables, grid)

    def log_matches(rows: Array, columns: Array) -> Array:
        unmatched, vacant = np.exp(rows)[:, None], np.exp(columns)[None, :]
        matches = _call("matching function", function, unmatched, vacant, grid)
        wrong = ~((matches >= 0) & (matches < np.inf))
        _refuse(wrong, "matching function", "is not a finite number, zero or more,", unmatched, vacant, grid)
        with np.errstate(divide="ignore"):
            return np.log(matches)

    def evaluate(rows: Array, columns: Array) -> LogMatches:
        rows, columns = np.maximum(rows, -_LOG_RANGE), np.maximum(columns, -_LOG_RANGE)
        value = log_matches(rows, columns)
        by_row = _slope(log_matches(rows + _STEP, columns), log_matches(rows - _STEP, columns))
        by_column = _slope(log_matches(rows, columns + _STEP), log_matches(rows, columns - _STEP))
        falls = (np.minimum(by_row, by_column) < -_SLOPE_ERROR) & (value > -_LOG_RANGE)
        singles = np.exp(rows)[:, None], np.exp(columns)[None, :]
        _refuse(falls, "matching function", "must not fall as singles rise, but does", *singles, grid)
        return LogMatches(value, np.maximum(by_row, 0), np.maximum(by_column, 0))

    return GeneralKernel(evaluate, in_logs=False)


def custom_curve(function: Callable[..., Any], tables: Tables, grid: Grid) -> Curve:
    function = _with_tables(function, tables, grid)

    def gap_at(u: Array, v: Array) -> Array:
        gap = _call("distance function", function, u, v, grid)
        _refuse(~(gap > -np.inf), "distance function", "is NaN or -inf", u, v, grid)
        return gap

    def distance(u: Array, v: Array) -> Distance:
        gap, slope = gap_at(u, v), _slope(gap_at(u + _STEP, v), gap_at(u - _STEP, v))
        allowed = _SLOPE_ERROR * (1 + np.abs(u) + np.abs(v))
        diagonal = _slope(gap_at(u + _STEP, v + _STEP), gap_at(u - _STEP, v - _STEP))
        off = (np.abs(diagonal - 1) > allowed) & (gap < np.inf)
        _refuse(off, "distance function", "must have D(u + t, v + t) = D(u, v) + t, but does not", u, v, grid)
        falls = np.abs(slope - 0.5) > 0.5 + allowed
        _refuse(falls, "distance function", "must not fall as u or v rises, but does", u, v, grid)
        return gap, np.clip(slope, 0, 1)

    return Curve(distance)


def _with_tables(function: Callable[..., Any], tables: Tables, grid: Grid) -> Callable[[Array, Array], Any]:
    return partial(function, **dict(zip(tables, map(read_only, grid.matrices(tables)))))


def _call(kind: str, function: Callable[[Array, Array], Any], left: Array, right: Array, grid: Grid) -> Array:
    with np.errstate(all="ignore"):
        result = function(left.copy(), right.copy())
    if isinstance(result, pd.DataFrame) and any(map(_reordered, result.axes, (grid.types, grid.programs))):
        raise InputError(
            f"Your {kind} uses a table whose labels are in another order than the market's. Pass the table "
            "by name, as in custom(lambda a, b, k: ..., k=table), and it will be aligned."
        )
    result = np.asarray(result, dtype=float)
    if result.shape != grid.shape:
        raise InputError(
            f"Your {kind} returned shape {result.shape}, but must return {grid.shape}: one value for each "
            "applicant type (rows) and program (columns)."
        )
    return result


def _reordered(labels: pd.Index, wanted: pd.Index) -> bool:
    return not labels.equals(wanted) and set(labels) == set(wanted)


def _slope(above: Array, below: Array) -> Array:
    finite = np.isfinite(above) & np.isfinite(below)
    return np.subtract(above, below, out=np.zeros_like(above), where=finite) / (2 * _STEP)


def _refuse(wrong: Array, kind: str, fault: str, left: Array, right: Array, grid: Grid) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        at = ", ".join(number(np.broadcast_to(part, grid.shape)[row, column]) for part in (left, right))
        raise InputError(
            f"Your {kind} {fault} for applicant type {quoted(grid.types[row])} and program "
            f"{quoted(grid.programs[column])} at ({at})."
        )
