"""Shimer and Smith's search model in full: who accepts whom is solved for, with the value of searching."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

from regmatch_lib._core.arrays import ORDINARY, heed_rounding, ordinary_size
from regmatch_lib._core.errors import ConvergenceError, InputError
from regmatch_lib._core.inputs import Array, Numbers, PairTable, as_number
from regmatch_lib._core.linalg import extrapolated
from regmatch_lib._core.parallel import single_thread
from regmatch_lib.frictions._equilibrium import MatchingOutcome, NetWelfare, labelled_parts
from regmatch_lib.frictions._kernels import ROUNDING, PowerKernel
from regmatch_lib.frictions._matching_functions import log_meeting_ratio
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.frictions._solver import WORST_RESIDUAL, MatchingSolution, solve_matching

# Without shocks, acceptance is that of shocks this small beside the surplus.
_VANISHING = 1e-8


def search_equilibrium(
    surplus: PairTable | float,
    applicants: Numbers,
    seats: Numbers,
    *,
    meeting_rate: float,
    separation_rate: float,
    patience: float,
    applicant_share: float = 0.5,
    scale: float = 0.0,
) -> SearchOutcome:
    """Find a steady state in which singles meet at random and match if both gain.

    A pair shares its gain S = Φ − U_x0 − V_0y by Nash bargaining. With acceptance a,

        δ μ_xy = λ a_xy μ_x0 μ_0y,   U_x0 = ρ Σ_y a_xy β S_xy μ_0y,   V_0y = ρ Σ_x a_xy (1 − β) S_xy μ_x0.

    There can be several steady states; this is the one reached by shrinking the shocks from a large size.

    Parameters
    ----------
    surplus : PairTable or float
        Φ, the joint value of a match: N applicant types by M programs. -inf forbids a pair.
    applicants : Numbers
        The mass of each of the N applicant types.
    seats : Numbers
        The seats of each of the M programs, in the same unit.
    meeting_rate : float
        λ, the rate at which singles meet. Above zero.
    separation_rate : float
        δ, the rate at which matches end. Above zero.
    patience : float
        ρ, the weight on future meetings in the value of being single. Zero or more.
    applicant_share : float, default 0.5
        β, the applicant's share of the gain, above 0 and below 1.
    scale : float, default 0.0
        The size of a logistic shock to each partner's gain. At 0, a pair matches if S > 0, and may mix if S =
        0.

    Returns
    -------
    SearchOutcome
        See `.acceptance`, `.matches` and `.applicant_utility`.

    Raises
    ------
    ConvergenceError
        If no steady state is found. A larger scale helps.

    See Also
    --------
    MatchingFunction.shimer_smith : The same model with the acceptance given.

    Examples
    --------
    >>> rates = {"meeting_rate": 1, "separation_rate": 1, "patience": 5}
    >>> search = rm.search_equilibrium([[4, 1], [1, 4]], [1, 1], [1, 1], **rates)
    >>> search.acceptance.round(2).values.tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    grid = Grid.of({"surplus": surplus}, applicants, seats)
    values, share = grid.matrix("surplus", surplus), as_number("applicant_share", applicant_share)
    if not 0 < share < 1:
        raise InputError(f"applicant_share is {share:g}, but must be above 0 and below 1.")
    ratio, scale = log_meeting_ratio(meeting_rate, separation_rate), as_number("scale", scale, "count")
    size = values.max(initial=0.0) or 1.0
    patience = as_number("patience", patience, "count")
    model = _Search(
        values, *grid.masses(applicants, seats), ratio, patience, share, scale or _VANISHING * size, size
    )
    with single_thread():
        state = model.solve()
    unit = max(ordinary_size(size, values[values > 0]), min(scale, size))
    residual = max(state.solution.residual, state.error * size / unit)
    if scale == 0:  # nobody may turn down a gain, or accept a loss
        regret = np.where(state.gain > 0, 1 - state.acceptance, state.acceptance) * np.abs(state.gain)
        residual = max(residual, regret.max() / unit)
    if not residual <= WORST_RESIDUAL:
        failed = ConvergenceError(
            f"No steady state was found: the best is off by {residual:.1e}. Raise the scale, or lower a "
            "surplus that is vast beside the rest."
        )
        if size <= unit or not max(state.solution.residual, state.error) <= WORST_RESIDUAL:
            raise failed
        heed_rounding(ORDINARY * residual, failed)
    solution, (u, v) = state.solution, np.split(state.values, [len(values)])
    singles = np.exp(solution.log_unmatched), np.exp(solution.log_vacant)
    return SearchOutcome(
        *labelled_parts(grid, solution.matches, *singles, u, v),
        float(residual),
        "Shimer-Smith equilibrium",
        grid.table(state.acceptance),
        _provenance=grid.provenance,
        _utilities=partial(_nash_shares, values, u.copy(), v.copy(), share),
    )


@dataclass(frozen=True, repr=False, eq=False)
class SearchOutcome(MatchingOutcome):
    """A steady state of Shimer and Smith's search model: a `MatchingOutcome`, with who accepts whom.

    Attributes
    ----------
    acceptance : DataFrame
        The chance that a meeting leads to a match, applicant types by programs.
    applicant_utility, program_utility : Series
        The values of being single.
    U, V : DataFrame
        Each side's value of a match.
    welfare : NetWelfare
        Those values summed over everybody, matched or single: `.applicants`, `.programs` and `.total`. It
        holds no taste shocks, so compare it only with that of other search outcomes.
    """

    acceptance: pd.DataFrame

    @property
    def welfare(self) -> NetWelfare:
        """The steady state's values, summed over the matched and the single on each side."""
        matches = self.matches.to_numpy()
        applicants, programs = (
            float(matches[matches > 0] @ values.to_numpy()[matches > 0] + singles @ alone)
            for values, singles, alone in (
                (self.U, self.unmatched, self.applicant_utility),
                (self.V, self.vacant, self.program_utility),
            )
        )
        return NetWelfare(applicants, programs, self._provenance)


def _nash_shares(surplus: Array, u: Array, v: Array, share: float) -> tuple[Array, Array]:
    """Each side's value of a match: that of being single, and its share of the gain."""
    gain = surplus - u[:, None] - v
    return u[:, None] + share * gain, v + (1 - share) * gain


class _State(NamedTuple):
    """Values of being single (N + M), the stocks that they lead to, and their Bellman equations' errors."""

    values: Array
    gain: Array  # 0 for forbidden pairs
    acceptance: Array
    kernel: PowerKernel
    solution: MatchingSolution
    excess: Array
    error: float


@dataclass(frozen=True)
class _Search:
    surplus: Array
    applicants: Array
    seats: Array
    log_ratio: float
    patience: float
    share: float
    scale: float
    size: float

    def solve(self) -> _State:
        stage, stride = max(self.scale, self.size), 4.0
        model = replace(self, scale=stage)
        state = model.settle(model.state(np.zeros(sum(self.surplus.shape)), None))
        solved = [(stage, state.values)]
        for _ in range(200):
            if stage == self.scale:
                return state
            model = replace(self, scale=max(stage / stride, self.scale))
            trial = model.settle(model.state(extrapolated(solved, model.scale), state.solution))
            if trial.error > model.tolerance and stride > 1.1:
                stride **= 0.5
                continue
            # After a jump to another branch of steady states, the trend says nothing.
            solved = [*(solved if stride > 1.1 else []), (model.scale, trial.values)]
            state, stage, stride = trial, model.scale, min(stride**2, 8.0)
        return self.state(state.values, state.solution)

    @property
    def tolerance(self) -> float:
        return 1e-11 + 8 * ROUNDING * self.size / self.scale

    def settle(self, state: _State) -> _State:
        """Implicit steps of value adjustment, which lengthen into Newton's method as they stay accurate."""
        pace = 1e3
        for _ in range(150):
            if state.error <= self.tolerance:
                break
            step = self.step(state, 1 / pace)
            trial = self.state(state.values + step, state.solution)
            surprise = np.abs(trial.excess + step / pace).max() / np.abs(state.excess).max()
            if surprise < 0.9:
                state, pace = trial, min(pace * (8 if surprise < 0.4 else 1), 1e12)
            else:
                pace = min(pace, np.abs(step).max() / np.abs(state.excess).max()) / 3
        return state

    def state(self, values: Array, start: MatchingSolution | None) -> _State:
        u, v = np.split(values, [len(self.applicants)])
        gain = self.surplus - u[:, None] - v
        own, other = (log_expit(side * gain / self.scale) for side in (self.share, 1 - self.share))
        log_acceptance = own + other
        kernel = PowerKernel(self.log_ratio + log_acceptance, 1, 1)
        solution = solve_matching(kernel, self.applicants, self.seats, start=start)
        gain, acceptance = np.where(gain > -np.inf, gain, 0.0), np.exp(log_acceptance)
        to_rows, to_columns = self.meetings(solution)
        flow = acceptance * gain
        excess = values - np.concatenate([(to_rows * flow).sum(axis=1), (to_columns * flow).sum(axis=0)])
        # The error is in units of value: each equation is divided by about its own slope.
        slopes = 1 + np.concatenate(
            [(to_rows * acceptance).sum(axis=1), (to_columns * acceptance).sum(axis=0)]
        )
        return _State(
            values, gain, acceptance, kernel, solution, excess, np.abs(excess / slopes).max() / self.size
        )

    def meetings(self, solution: MatchingSolution) -> tuple[Array, Array]:
        """The weight on a pair's gain in the applicant's Bellman equation, and in the program's."""
        vacant, unmatched = np.exp(solution.log_vacant), np.exp(solution.log_unmatched)
        to_rows = self.patience * self.share * vacant[None, :]
        return to_rows, self.patience * (1 - self.share) * unmatched[:, None]

    def step(self, state: _State, damping: float) -> Array:
        """Solve (damping + the Bellman errors' Jacobian) step = −errors, the stocks' response included."""
        shares, count = (self.share, 1 - self.share), len(self.applicants)
        # The slope of log acceptance in the gain.
        keenness = sum(side / self.scale * expit(-side * state.gain / self.scale) for side in shares)
        lost = _both_sides(state.solution.matches * keenness, state.solution.matches * keenness)
        stocks = np.vstack(state.solution.jacobian(state.kernel).solve(lost[:count], lost[count:]))
        to_rows, to_columns = self.meetings(state.solution)
        flow, marginal = state.acceptance * state.gain, state.acceptance * (1 + keenness * state.gain)
        jacobian = _both_sides(to_rows * marginal, to_columns * marginal)
        jacobian -= np.vstack([(to_rows * flow) @ stocks[count:], (to_columns * flow).T @ stocks[:count]])
        return np.linalg.solve(jacobian + (1 + damping) * np.eye(len(jacobian)), -state.excess)


def _both_sides(for_rows: Array, for_columns: Array) -> Array:
    """The Jacobian in (u, v) of row sums and column sums whose cells have these slopes in u_x + v_y."""
    return np.block(
        [[np.diag(for_rows.sum(axis=1)), for_rows], [for_columns.T, np.diag(for_columns.sum(axis=0))]]
    )
