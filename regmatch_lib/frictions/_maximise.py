"""Climb a matching function's likelihood: by scoring where it is smooth, and without slopes at a kink."""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from regmatch_lib.estimation._ascent import ROUNDING, Point, ascend
from regmatch_lib.frictions._likelihood import Likelihood, Trial
from regmatch_lib.model._errors import ConvergenceError, InputError
from regmatch_lib.model._inputs import Array, listed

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
