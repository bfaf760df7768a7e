"""Estimate a parameterised matching function from match counts."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from regmatch_lib._core.ascent import ROUNDING, Point, ascend
from regmatch_lib._core.errors import ConvergenceError, InputError, RegmatchWarning
from regmatch_lib._core.inputs import (
    Array,
    Numbers,
    PairTable,
    as_labels,
    as_vector,
    listed,
    matrix_shape,
    quoted,
)
from regmatch_lib._core.logit import log_sum_exp
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import Provenance, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, number, precise
from regmatch_lib.frictions._equilibrium import MatchingOutcome, matching_equilibrium
from regmatch_lib.frictions._kernels import Kernel
from regmatch_lib.frictions._matching_functions import MatchingFunction, require_callable, require_function
from regmatch_lib.frictions._pair_tables import Grid, leading
from regmatch_lib.frictions._solver import MatchingSolution, solve_matching


def fit_matching_function(
    matches: PairTable,
    applicants: Numbers,
    seats: Numbers,
    family: Callable[..., MatchingFunction],
    start: Mapping[str, float] | pd.Series,
) -> MatchingFit:
    """Estimate the parameters of a matching function from match counts, by maximum likelihood.

    It maximises Σ count · log(μ / Σ μ) over matched pairs, unmatched applicants and vacant seats. Standard
    errors treat the counts as a random sample of households, and allow for the totals coming from the same
    sample.

    Parameters
    ----------
    matches : PairTable
        N applicant types by M programs. Give counts of people, not shares.
    applicants, seats : Numbers
        The N and M totals, matched or not.
    family : callable
        Takes the parameters by name and returns a `MatchingFunction`.
    start : Mapping[str, float] or pd.Series
        {name: first guess}. The maximum found is a local one.

    Returns
    -------
    MatchingFit
        See `.coefficients`, `.std_errors` and `.function`.

    Raises
    ------
    InputError
        If a parameter is not identified, has no finite estimate, or ends on the edge of its range.
    ConvergenceError
        If the likelihood has no clear maximum.

    See Also
    --------
    fit_surplus : Quicker, for a linear surplus with perfect transfers.

    Examples
    --------
    >>> family = rm.MatchingFunction.choo_siow
    >>> fit = rm.fit_matching_function([[80]], [100], [100], family, start={"surplus": 0})
    >>> fit.coefficients.round(2).to_dict()  # log(80² / 20²)
    {'surplus': 2.77}
    """
    require_callable(family, "lambda slope: MatchingFunction.choo_siow(slope * covariate)")
    if not isinstance(start, Mapping | pd.Series) or not len(start):
        raise InputError("start must be a dict with a first guess for each of the family's parameters.")
    names = as_labels("start", "parameter", start.keys()).rename("parameter")
    guess = as_vector("start", start, names, "parameter")

    try:
        inspect.signature(family).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"start names {listed(names)}, but family takes other parameters: {error}."
        ) from None

    def function_at(values: Array) -> MatchingFunction:
        return require_function("The result of family", family(**dict(zip(names, values.tolist()))))

    matrix_shape("matches", matches)
    grid = Grid.of(leading({"matches": matches}, function_at(guess)._tables), applicants, seats)
    masses = grid.masses(applicants, seats)
    counts = _households(grid, grid.matrix("matches", matches, "count"), *masses)
    if counts.sum() < np.count_nonzero(counts):
        message = (
            f"The counts add up to {number(counts.sum())}, so they look like shares. The standard errors are "
            "those of so small a sample: give counts of people."
        )
        warnings.warn(message, RegmatchWarning, stacklevel=2)
    model = Likelihood(lambda values: function_at(values)._kernel(grid), names, grid, *masses, counts)
    with single_thread():
        best, residual = maximise(model, guess)
        covariance = model.covariance(best)
    function = function_at(best.values)
    provenance = provenance_of(grid.provenance, matches, function)
    function = replace(function, _provenance=provenance)
    outcome = matching_equilibrium(
        function, pd.Series(masses[0], grid.types), pd.Series(masses[1], grid.programs)
    )
    coefficients = provenance.mark(pd.Series(best.values, names, name="coefficient"))
    return MatchingFit(
        coefficients,
        provenance.carry(pd.DataFrame(covariance, names, names)),
        best.value,
        function,
        outcome,
        residual,
        provenance,
    )


@dataclass(frozen=True, repr=False, eq=False)
class MatchingFit(Result):
    """A matching function estimated by maximum likelihood.

    Attributes
    ----------
    coefficients, std_errors : Series
        The estimates and their standard errors, by parameter name.
    covariance : DataFrame
        The estimates' sampling covariance.
    log_likelihood : float
        Its value at the estimates.
    function : MatchingFunction
        The fitted function.
    outcome : MatchingOutcome
        Its equilibrium at the observed totals.
    residual : float
        How far the estimates may be from the maximum, in standard errors.
    synthetic : bool
        Whether the data behind this are made up.
    notes : tuple of str
        Caveats that came with the data, such as a pseudo-count.
    """

    coefficients: pd.Series
    covariance: pd.DataFrame
    log_likelihood: float
    function: MatchingFunction
    outcome: MatchingOutcome
    residual: float
    _provenance: Provenance

    @property
    @shown
    def std_errors(self) -> pd.Series:
        """The standard error of each coefficient."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.coefficients.index, name="std_error")

    def _summary(self) -> Summary:
        table = pd.concat([self.coefficients, self.std_errors], axis=1)
        note = f"Log-likelihood {number(self.log_likelihood)}."
        return Summary(f"{self.function._name} matching function, by maximum likelihood", [table], [note])


def _households(grid: Grid, matches: Array, applicants: Array, seats: Array) -> Array:
    """The counts of pairs, of unmatched applicants and of vacant seats, in one vector."""
    if not matches.any():
        raise InputError("matches is zero everywhere, so there is nothing to fit.")
    cells = [matches.ravel()]
    for labels, totals, matched, unit in (
        (grid.types, applicants, matches.sum(axis=1), "applicants"),
        (grid.programs, seats, matches.sum(axis=0), "seats"),
    ):
        left = totals - matched
        if (over := left < -1e-12 * totals).any():
            at = over.argmax()
            raise InputError(
                f"{quoted(labels[at])} has {precise(matched[at])} matches but only {precise(totals[at])} "
                f"{unit}. Give totals that count the matched and the unmatched."
            )
        cells.append(np.where(left > 1e-12 * totals, left, 0.0))
    return np.concatenate(cells)


# ---- The likelihood of a parameterised matching function, with its scores and the sampling variance.
#
# The sample is of households: matched pairs, unmatched applicants and vacant seats. Each falls in a cell
# with the probability that the equilibrium at the observed masses gives it.


class Trial(NamedTuple):
    values: Array
    kernel: Kernel
    solution: MatchingSolution
    log_shares: Array  # of the household cells
    value: float


@dataclass(frozen=True)
class Likelihood:
    kernel_at: Callable[[Array], Kernel]
    names: pd.Index
    grid: Grid
    applicants: Array
    seats: Array
    counts: Array

    def attempt(self, values: Array, start: MatchingSolution | None) -> Trial:
        kernel = self.kernel_at(values)
        if not kernel.singles and self.counts[-sum(self.grid.shape) :].any():
            raise InputError(
                "Under gravity nobody is single: applicants and seats must be the totals of matches."
            )
        solution = solve_matching(kernel, self.applicants, self.seats, start=start)
        singles = np.concatenate([solution.log_unmatched, solution.log_vacant])
        logs = np.concatenate([solution.log_matches.ravel(), singles - (0 if kernel.singles else np.inf)])
        logs -= log_sum_exp(logs)
        seen = self.counts > 0
        return Trial(values, kernel, solution, logs, float(self.counts[seen] @ logs[seen]))

    def scores(self, trial: Trial) -> Array:
        """Cells by parameters: the derivative of each log probability, the singles' response included."""
        solution, count = trial.solution, len(self.names)
        direct = np.stack([self.direct_effect(trial, place) for place in range(count)], axis=-1)
        pushed = solution.matches[..., None] * direct
        rows, columns = solution.jacobian(trial.kernel).solve(-pushed.sum(axis=1), -pushed.sum(axis=0))
        _, by_row, by_column = trial.kernel.evaluate(*solution.finite_logs)
        total = (
            direct
            + np.asarray(by_row)[..., None] * rows[:, None]
            + np.asarray(by_column)[..., None] * columns
        )
        slopes = np.vstack([total.reshape(-1, count), rows, columns])
        return np.where(trial.log_shares[:, None] > -np.inf, slopes - np.exp(trial.log_shares) @ slopes, 0.0)

    def direct_effect(self, trial: Trial, place: int) -> Array:
        """The derivative of log M in one parameter, by differences; one-sided at the edge of its range."""
        possible, logs = trial.solution.log_matches > -np.inf, trial.solution.finite_logs
        move = 1e-6 * (abs(trial.values[place]) or 1.0)
        for _ in range(6):
            ends = []
            for shift in (move, -move):
                try:
                    kernel = self.kernel_at(trial.values + shift * np.eye(len(self.names))[place])
                except InputError:
                    kernel, shift = trial.kernel, 0.0
                ends.append((np.where(possible, kernel.evaluate(*logs).value, 0.0), shift))
            change, width = ends[0][0] - ends[1][0], ends[0][1] - ends[1][1]
            # Whatever the parameter's unit, aim for a change that neither rounding nor curvature spoils.
            size = np.abs(change).max()
            if 1e-6 < size < 1e-3:
                break
            move *= np.clip(3e-5 / max(size, 1e-300), 1e-4, 1e3)
        return change / width if width else change

    def information(self, trial: Trial, scores: Array) -> Array:
        return self.counts.sum() * (scores.T * np.exp(trial.log_shares)) @ scores

    def inverse_information(self, trial: Trial, scores: Array) -> Array:
        information = self.information(trial, scores)
        # A parameter that moves nothing but rounding error must not be rescaled into sight.
        sizes = np.sqrt(np.diag(information))
        idle = np.abs(scores).max(axis=0) * np.maximum(np.abs(trial.values), 1.0) < 1e-11
        units = np.outer(*2 * [np.where(idle | (sizes == 0), np.inf, sizes)])
        strengths, directions = np.linalg.eigh(information / units)
        if strengths[0] < 1e-11:
            raise InputError(
                f"The matches cannot identify {listed(self.names[np.abs(directions[:, 0]) > 0.05])} near "
                f"{self.described(trial.values)}: some change in them leaves the equilibrium as it is. "
                "A parameter may be redundant, or heading for infinity: hold it fixed, or try another start."
            )
        return (directions / strengths) @ directions.T / units

    def covariance(self, trial: Trial) -> Array:
        """One more household moves the estimate by its score, and also through the masses that it adds to."""
        scores = self.scores(trial)
        fisher = self.inverse_information(trial, scores)
        (height, width), solution = self.grid.shape, trial.solution
        expected = self.counts.sum() * np.exp(trial.log_shares)
        pairs, unmatched, vacant = np.split(
            expected[:, None] * scores, [height * width, height * width + height]
        )
        _, by_row, by_column = trial.kernel.evaluate(*solution.finite_logs)
        pairs = pairs.reshape(height, width, -1)
        rows, columns = (
            solution.jacobian(trial.kernel)
            .transposed()
            .solve(
                unmatched + (pairs * np.asarray(by_row)[..., None]).sum(axis=1),
                vacant + (pairs * np.asarray(by_column)[..., None]).sum(axis=0),
            )
        )
        influence = scores - np.vstack([(rows[:, None] + columns).reshape(height * width, -1), rows, columns])
        influence -= expected @ influence / expected.sum()
        return fisher @ (influence.T * expected) @ influence @ fisher

    def require_possible(self, trial: Trial) -> None:
        ruled_out = (self.counts > 0) & (trial.log_shares == -np.inf)
        if ruled_out.any():
            row, column = np.unravel_index(ruled_out.argmax(), self.grid.shape)
            raise InputError(
                f"The matching function forbids applicant type {quoted(self.grid.types[row])} and program "
                f"{quoted(self.grid.programs[column])}, but matches has such pairs."
            )

    def require_finite_maximum(self, scores: Array, step: Array) -> None:
        """If a step that gains nothing still shrinks empty cells a great deal, it will do so for ever."""
        if (scores @ step)[self.counts == 0].min(initial=0.0) < -0.5:
            reach = np.abs(step) * np.abs(scores).max(axis=0)
            raise InputError(
                f"There is no finite estimate of {listed(self.names[reach > 0.1 * reach.max()])}: the fit "
                "keeps improving as empty cells are driven to zero. Drop it, or forbid those pairs."
            )

    def described(self, values: Array) -> str:
        return ", ".join(f"{name} = {number(value)}" for name, value in zip(self.names, values))


# ---- Climb a matching function's likelihood: by scoring where it is smooth, and without slopes at a kink.


# Scoring is given up after this many trials in a row that gain nothing worth having.
_IDLE_TRIALS = 40
# In standard errors.
_TOLERANCE = 0.01


class _StalledError(Exception):
    pass


def maximise(model: Likelihood, guess: Array) -> tuple[Trial, float]:
    """The maximum, and how many standard errors it may be off."""
    climb = _Climb(model, guess)
    with suppress(ConvergenceError, _StalledError):
        values, remaining = ascend(climb.point, guess, memory=8, settled=1e-8)
        return model.attempt(values, climb.best.solution), remaining * float(np.sqrt(model.counts.sum()))
    scores = model.scores(climb.best)
    gradient, fisher = model.counts @ scores, model.inverse_information(climb.best, scores)
    remaining = float(np.sqrt(abs(gradient @ fisher @ gradient)))
    if remaining > _TOLERANCE:
        return climb.without_slopes(fisher), _TOLERANCE
    model.require_finite_maximum(scores, fisher @ gradient)
    return climb.best, remaining


class _Climb:
    """The best trial so far, which is also where each equilibrium starts from."""

    def __init__(self, model: Likelihood, guess: Array) -> None:
        self.model, self.best, self.idle = model, model.attempt(guess, None), 0
        model.require_possible(self.best)

    def attempt(self, values: Array) -> Trial | None:
        """None outside the family's range."""
        try:
            trial = self.model.attempt(values, self.best.solution)
        except (InputError, ConvergenceError):
            return None
        self.best = trial if trial.value > self.best.value else self.best
        return trial

    def point(self, values: Array) -> Point:
        model, before, total = self.model, self.best.value, self.model.counts.sum()
        trial = self.attempt(values)
        self.idle = 0 if self.best.value > before + 1e-8 * total else self.idle + 1
        if self.idle > _IDLE_TRIALS:
            raise _StalledError
        if trial is None or not trial.value >= before - ROUNDING * total:
            raise ConvergenceError("The step is too long.")  # which spares the scores
        scores = model.scores(trial)
        model.inverse_information(trial, scores)  # raises if a parameter is not identified
        slope, curvature = model.counts @ scores / total, model.information(trial, scores) / total
        return Point(trial.value / total, slope, curvature, lambda step: 4 * np.abs(scores @ step).max())

    def without_slopes(self, fisher: Array) -> Trial:
        """Nelder and Mead's search in units of standard errors, restarted until that changes nothing."""
        errors = np.sqrt(np.diag(fisher))
        units = errors[:, None] * np.linalg.cholesky(fisher / np.outer(errors, errors))
        size = len(errors)

        def loss(moves: Array, centre: Trial) -> float:
            trial = self.attempt(centre.values + units @ moves)
            return np.inf if trial is None else centre.value - trial.value

        options = {
            "initial_simplex": 0.5 * np.eye(size + 1, size, -1),
            "xatol": _TOLERANCE / 10,
            "fatol": np.inf,
        }
        for _ in range(10):
            found = minimize(loss, np.zeros(size), (self.best,), method="Nelder-Mead", options=options)
            if found.success and np.abs(found.x).max() <= _TOLERANCE:
                self.require_inside(_TOLERANCE * errors)
                return self.best
        raise ConvergenceError(
            f"The likelihood has no clear maximum near {self.model.described(self.best.values)}. A parameter "
            "may be heading for infinity: hold it fixed, or try another start."
        )

    def require_inside(self, room: Array) -> None:
        values = self.best.values
        edge = [not (self.attempt(values + move) and self.attempt(values - move)) for move in np.diag(room)]
        if any(edge):
            raise InputError(
                f"The likelihood is greatest at the edge of the range of {listed(self.model.names[edge])}, "
                f"near {self.model.described(values)}, where standard errors do not hold. Fix it there, "
                "and estimate the rest."
            )
