"""The likelihood of a parameterised matching function, with its scores and the sampling variance.

The sample is of households: matched pairs, unmatched applicants and vacant seats. Each falls in a cell
with the probability that the equilibrium at the observed masses gives it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib.frictions._log_functions import Kernel
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.frictions._solver import Solution, solve_matching
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, listed, quoted
from regmatch_lib.model._logit import log_sum_exp
from regmatch_lib.model._summary import number


class Trial(NamedTuple):
    values: Array
    kernel: Kernel
    solution: Solution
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

    def attempt(self, values: Array, start: Solution | None) -> Trial:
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
