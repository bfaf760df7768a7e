"""Galichon and Hsieh's "Aggregate Stable Matching with Money Burning": queues clear a fixed-price market."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import ordinary_size
from regmatch_lib._core.errors import ConvergenceError, InputError
from regmatch_lib._core.inputs import (
    Array,
    Numbers,
    PairTable,
    as_number,
    as_vector,
    quoted,
    whole_numbers,
)
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import Summary, number, plot_method, plotted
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

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Loss = str | Callable[[Array], Any]


def money_burning(
    alpha: PairTable | float,
    gamma: PairTable | float,
    applicants: Numbers,
    seats: Numbers,
    *,
    scale: float = 1.0,
) -> BurningOutcome:
    """Find the logit equilibrium when prices are fixed and queues clear the market.

    It solves μ_xy = min(μ_x0 e^(α_xy/σ), μ_0y e^(γ_xy/σ)) with both margins, and finds each side's waits.

    Parameters
    ----------
    alpha, gamma : PairTable or float
        The applicant's and the program's utility from a match before waiting: N applicant types by M
        programs, or one number for all. Staying out is worth 0, and -inf bars a pair.
    applicants : Numbers
        The mass of each of the N applicant types.
    seats : Numbers
        The seats of each of the M programs, in the same unit.
    scale : float, default 1.0
        σ, the size of the shocks. At 0 the result is the limit as they vanish (Galichon and Hsieh's Theorem
        4).

    Returns
    -------
    BurningOutcome
        See `.matches`, `.applicant_waits`, `.program_waits` and `.welfare`.

    Raises
    ------
    ConvergenceError
        If the answer fails its own check, as when utilities are vast beside the shocks.

    See Also
    --------
    random_utility_deferred_acceptance : The same under shocks given by draws.
    aggregate_stable_matching : No shocks, and whole people.
    queue_dynamics : How the queues build up.

    Examples
    --------
    >>> outcome = rm.money_burning([[1.0]], [[1.0]], [2], [1])  # two applicants for each seat
    >>> outcome.applicant_waits.round(2).values.tolist()
    [[1.55]]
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
    waits = excess, -excess
    return BurningOutcome(
        *labelled_parts(market.grid, solution.matches, *singles, u, v),
        solution.residual,
        f"Money burning with logit shocks of scale {scale:g}",
        *market.wait_tables(*waits),
        solution.log_matches,
        _provenance=market.grid.provenance,
        _utilities=partial(market.net_utilities, *waits),
    )


@dataclass(frozen=True, repr=False, eq=False)
class BurningOutcome(MatchingOutcome):
    """An equilibrium with money burning: who matches, who waits, and what the waiting costs.

    It has the attributes of a `MatchingOutcome`, with every utility net of waiting.

    Attributes
    ----------
    applicant_waits, program_waits : DataFrame
        τ^α and τ^γ in units of utility, applicant types by programs. At most one is positive in a cell. Both
        are NaN where the pair cannot form.
    U, V : DataFrame
        α − τ^α and γ − τ^γ; -inf where the pair cannot form.
    welfare : NetWelfare
        `.applicants`, `.programs` and `.total`, net of waiting and comparable with `Outcome.welfare`.
    """

    applicant_waits: pd.DataFrame
    program_waits: pd.DataFrame
    _log_matches: Array

    def welfare_loss(self, loss: Loss = "linear", *, program_loss: Loss | None = None) -> float:
        """Add up the social cost of the queues, Σ μ_xy [l(τ^α_xy) + l(τ^γ_xy)]: the paper's (C.1).

        Parameters
        ----------
        loss : str or callable, default "linear"
            "linear" (l(τ) = τ), "exponential" (e^τ − 1), or a function from an array of waits to an array of
            losses with l(0) = 0.
        program_loss : str or callable, optional
            A different loss for the programs' waits.

        Returns
        -------
        float
            The cost. With the linear loss it is the utility burnt.

        Examples
        --------
        >>> round(rm.money_burning([[1.0]], [[1.0]], [2], [1]).welfare_loss(), 2)
        1.13
        """
        theirs = ("loss", loss) if program_loss is None else ("program_loss", program_loss)
        return self._loss("loss", loss, self.applicant_waits) + self._loss(*theirs, self.program_waits)

    @plot_method
    def plot(self, *, sides: tuple[str, str] = ("applicants", "programs"), ax: Axes | None = None) -> Axes:
        """Draw the waits of the eight busiest pairs: up where applicants wait, down where programs do.

        Parameters
        ----------
        sides : tuple of str, default ("applicants", "programs")
            What to call the two sides, as in ("passengers", "taxis").
        """
        return plotted("plot_waits", self, sides=sides, ax=ax)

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

    def net_utilities(self, applicant_waits: Array, program_waits: Array) -> tuple[Array, Array]:
        """U and V: what each side gets from a match once it has waited."""
        waits = np.where(self.possible, np.maximum([applicant_waits, program_waits], 0.0), np.inf)
        return self.alpha - waits[0], self.gamma - waits[1]


def without_shocks(
    market: FixedPriceMarket, matches: Array, u: Array, v: Array, residual: float, title: str
) -> BurningOutcome:
    """With no shocks, each side waits away whatever a partner would give above its type's utility."""

    def cleaned(values: Array, size: Array | float) -> Array:
        """What is within the solver's error of zero must not count as a queue or as someone left out."""
        return np.where(values > (4 * residual + 1e-12) * size, values, 0.0)

    unmatched = cleaned(market.applicants - matches.sum(axis=1), market.applicants)
    vacant = cleaned(market.seats - matches.sum(axis=0), market.seats)
    gains = np.minimum(market.alpha, market.gamma)[market.possible]
    gain = ordinary_size(gains.max(initial=0.0) or 1.0, gains[gains > 0])
    u, v = cleaned(u, gain), cleaned(v, gain)
    ours, theirs = cleaned(market.alpha - u[:, None], gain), cleaned(market.gamma - v, gain)
    with np.errstate(divide="ignore"):
        log_matches = np.log(matches)
    waits = np.where(ours > theirs, ours, 0.0), np.where(theirs > ours, theirs, 0.0)
    return BurningOutcome(
        *labelled_parts(market.grid, matches, unmatched, vacant, u, v),
        residual,
        title,
        *market.wait_tables(*waits),
        log_matches,
        _provenance=market.grid.provenance,
        _utilities=partial(market.net_utilities, *waits),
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
    alpha: PairTable | float,
    gamma: PairTable | float,
    applicants: Numbers,
    seats: Numbers,
    *,
    proposing: str = "applicants",
) -> BurningOutcome:
    """Find a stable matching of whole people with no shocks, and the waits that even out each type.

    It meets Galichon and Hsieh's Definition 1, and comes from deferred acceptance and their Theorem 1.

    Parameters
    ----------
    alpha, gamma : PairTable or float
        The applicant's and the program's utility from a match before waiting: N applicant types by M
        programs, or one number for all. Staying out is worth 0, and -inf bars a pair. A pair needs both to be
        zero or more. Ties go to the type listed first.
    applicants, seats : Numbers
        N and M whole numbers.
    proposing : str, default "applicants"
        "applicants" or "programs". Other stable matchings may lie between the two.

    Returns
    -------
    BurningOutcome
        Its waits make all members of a type equally well off.

    Raises
    ------
    InputError
        If a count is not whole, or there are over 2.5 million proposers.

    See Also
    --------
    money_burning : With scale=0, for masses that need not be whole.
    check_aggregate_stability : Test any matching against Definition 1.

    Examples
    --------
    >>> stable = rm.aggregate_stable_matching([[1.0]], [[1.0]], [2], [1])
    >>> stable.matches.values.tolist(), stable.applicant_waits.values.tolist()
    ([[1.0]], [[1.0]])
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
    alpha: PairTable | float,
    gamma: PairTable | float,
    applicants: Numbers,
    seats: Numbers,
    matches: PairTable,
    applicant_utility: Numbers,
    program_utility: Numbers,
    *,
    tolerance: float = 1e-9,
) -> pd.DataFrame:
    """List every way in which matches and utilities fail to be an aggregate stable matching.

    Parameters
    ----------
    alpha, gamma : PairTable or float
        The applicant's and the program's utility from a match before waiting: N applicant types by M
        programs, or one number for all. Staying out is worth 0, and -inf bars a pair.
    applicants : Numbers
        The mass of each of the N applicant types.
    seats : Numbers
        The seats of each of the M programs, in the same unit.
    matches : PairTable
        The matching to check, N × M.
    applicant_utility, program_utility : Numbers
        What one member of each type, and one seat of each program, gets net of waiting.
    tolerance : float, default 1e-9
        Violations up to this size, in people or in utility, are ignored. So are pairs with a type that has no
        members.

    Returns
    -------
    DataFrame
        One row a violation; empty if they are stable. Its columns are condition ("i" to "vi" of Galichon and
        Hsieh's Definition 1), type, program, problem and size.

    Examples
    --------
    >>> faults = rm.check_aggregate_stability([[1.0]], [[1.0]], [2], [1], [[1]], [1], [1])
    >>> faults["problem"].tolist()
    ['utility is positive, yet some are unmatched']
    """
    market = FixedPriceMarket.of(alpha, gamma, applicants, seats)
    faults = _violations(
        market,
        market.grid.matrix("matches", matches, "finite"),
        as_vector("applicant_utility", applicant_utility, market.grid.types, "applicant type"),
        as_vector("program_utility", program_utility, market.grid.programs, "program"),
        as_number("tolerance", tolerance, "count"),
    )
    return provenance_of(market.grid.provenance, matches, applicant_utility, program_utility).mark(faults)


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
