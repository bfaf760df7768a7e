"""Maximum likelihood for a parameterised matching function.

The sample is of households: matched pairs, unmatched applicants and vacant seats. Each falls in a cell
with the probability that the equilibrium at the observed masses gives it.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._threads import single_thread
from regmatch_lib.frictions._custom import require_callable
from regmatch_lib.frictions._equilibrium import MatchingOutcome, matching_equilibrium
from regmatch_lib.frictions._log_functions import Kernel
from regmatch_lib.frictions._matching_functions import MatchingFunction, require_function
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.frictions._solver import Solution, solve_matching
from regmatch_lib.model._errors import ConvergenceError, InputError
from regmatch_lib.model._inputs import Array, as_labels, as_vector, listed, quoted
from regmatch_lib.model._logit import log_sum_exp
from regmatch_lib.model._summary import Summarised, Summary, number, precise

# The search ends when the next step is this small a part of a standard error.
_TOLERANCE = 1e-6
# At a kink, as under Leontief, the score need not vanish: no better point within this part will do.
_KINK_TOLERANCE = 0.25


@dataclass(frozen=True, repr=False, eq=False)
class MatchingFit(Summarised):
    """Estimates by name, with the fitted `function` and its equilibrium `outcome` at the observed masses.

    `residual` is the size of the next scoring step, in standard errors.
    """

    coefficients: pd.Series
    covariance: pd.DataFrame
    log_likelihood: float
    function: MatchingFunction
    outcome: MatchingOutcome
    residual: float

    @property
    def std_errors(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.coefficients.index, name="std_error")

    def _summary(self) -> Summary:
        table = pd.concat([self.coefficients, self.std_errors], axis=1)
        note = f"Log-likelihood {number(self.log_likelihood)}. Residual {self.residual:.0e}."
        return Summary(f"{self.function._name} matching function, by maximum likelihood", [table], [note])


def fit_matching_function(
    matches: Any, applicants: Any, seats: Any, family: Callable[..., MatchingFunction], start: Any
) -> MatchingFit:
    """Maximise Σ count · log(μ / Σ μ) over matched pairs, unmatched applicants and vacant seats.

    matches: N × M counts. applicants, seats: N and M totals, matched or not.
    family: takes the parameters by name and returns a `MatchingFunction`.
    start: {name: first guess}. The maximum found is a local one.

    Standard errors treat the counts as a random sample of households, and allow for the totals coming
    from the same sample. Give counts of people, not shares.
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

    grid = Grid.of({"matches": matches, **function_at(guess)._tables}, applicants, seats)
    masses = grid.masses(applicants, seats)
    counts = _households(grid, grid.matrix("matches", matches, "count"), *masses)
    model = _Likelihood(lambda values: function_at(values)._kernel(grid), names, grid, *masses, counts)
    with single_thread():
        best, covariance, residual = model.maximise(guess)
    function = function_at(best.values)
    outcome = matching_equilibrium(
        function, pd.Series(masses[0], grid.types), pd.Series(masses[1], grid.programs)
    )
    coefficients = pd.Series(best.values, names, name="coefficient")
    return MatchingFit(
        coefficients, pd.DataFrame(covariance, names, names), best.value, function, outcome, residual
    )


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


class _Trial(NamedTuple):
    values: Array
    kernel: Kernel
    solution: Solution
    log_shares: Array  # of the household cells
    value: float


@dataclass(frozen=True)
class _Likelihood:
    kernel_at: Callable[[Array], Kernel]
    names: pd.Index
    grid: Grid
    applicants: Array
    seats: Array
    counts: Array

    def maximise(self, guess: Array) -> tuple[_Trial, Array, float]:
        """Fisher scoring to begin with, then BFGS updates, which also suit a model that fits badly."""
        current = self.attempt(guess, None)
        self.require_possible(current)
        inverse, step, last_gradient = None, guess, guess
        for _ in range(300):
            scores = self.scores(current)
            gradient, fisher = self.counts @ scores, self.inverse_information(current, scores)
            residual = float(np.sqrt(max(gradient @ fisher @ gradient, 0.0)))
            if residual < _TOLERANCE:
                break
            change = last_gradient - gradient
            fresh = inverse is None or change @ step <= 0 or residual > 0.05 * np.sqrt(self.counts.sum())
            inverse = fisher if inverse is None or fresh else _bfgs_update(inverse, step, change)
            better = self.climb(current, inverse @ gradient, scores) or self.climb(
                current, fisher @ gradient, scores
            )
            if better is None:
                break
            step, last_gradient, current = better.values - current.values, gradient, better
        else:
            residual = np.inf
        if residual > _KINK_TOLERANCE:
            raise ConvergenceError(
                f"The likelihood has no clear maximum near {self.described(current.values)}. A parameter "
                "may be heading for the edge of its range: hold it fixed, or try another start."
            )
        self.require_finite_maximum(scores, fisher @ gradient)
        return current, self.covariance(current, scores, fisher), residual

    def attempt(self, values: Array, start: Solution | None) -> _Trial:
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
        return _Trial(values, kernel, solution, logs, float(self.counts[seen] @ logs[seen]))

    def climb(self, current: _Trial, step: Array, scores: Array) -> _Trial | None:
        """Halve the step until it improves the likelihood, or until only rounding error could tell."""
        rise = self.counts @ scores @ step
        noise = 1e-12 * self.counts.sum()
        length = min(1.0, 5 / np.abs(scores @ step).max())
        for _ in range(30):
            try:
                trial = self.attempt(current.values + length * step, current.solution)
                if trial.value - current.value >= (0.1 * length * rise if rise > noise else -noise):
                    return trial
            except (InputError, ConvergenceError):
                pass  # outside the family's range
            length /= 2
        return None

    def scores(self, trial: _Trial) -> Array:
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

    def direct_effect(self, trial: _Trial, place: int) -> Array:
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

    def inverse_information(self, trial: _Trial, scores: Array) -> Array:
        information = self.counts.sum() * (scores.T * np.exp(trial.log_shares)) @ scores
        # A parameter that moves nothing but rounding error must not be rescaled into sight.
        sizes = np.sqrt(np.diag(information))
        idle = np.abs(scores).max(axis=0) * np.maximum(np.abs(trial.values), 1.0) < 1e-11
        units = np.outer(*2 * [np.where(idle | (sizes == 0), np.inf, sizes)])
        strengths, directions = np.linalg.eigh(information / units)
        if strengths[0] < 1e-11:
            raise InputError(
                f"The matches cannot identify {listed(self.names[np.abs(directions[:, 0]) > 0.05])} near "
                f"{self.described(trial.values)}: some change in them leaves the equilibrium as it is. "
                "Drop or fix one of them, or try another start."
            )
        return (directions / strengths) @ directions.T / units

    def covariance(self, trial: _Trial, scores: Array, fisher: Array) -> Array:
        """One more household moves the estimate by its score, and also through the masses that it adds to."""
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

    def require_possible(self, trial: _Trial) -> None:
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


def _bfgs_update(inverse: Array, step: Array, change: Array) -> Array:
    projection = np.eye(len(step)) - np.outer(step, change) / (change @ step)
    return projection @ inverse @ projection.T + np.outer(step, step) / (change @ step)
