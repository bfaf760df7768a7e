"""Estimate a parameterised matching function from match counts."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._threads import single_thread
from regmatch_lib.frictions._custom import require_callable
from regmatch_lib.frictions._equilibrium import MatchingOutcome, matching_equilibrium
from regmatch_lib.frictions._likelihood import Likelihood
from regmatch_lib.frictions._matching_functions import MatchingFunction, require_function
from regmatch_lib.frictions._maximise import maximise
from regmatch_lib.frictions._pair_tables import Grid, leading
from regmatch_lib.model._errors import InputError, RegmatchWarning
from regmatch_lib.model._inputs import Array, as_labels, as_vector, listed, matrix_shape, quoted
from regmatch_lib.model._summary import Summarised, Summary, number, precise


@dataclass(frozen=True, repr=False, eq=False)
class MatchingFit(Summarised):
    """A matching function estimated by maximum likelihood.

    coefficients, std_errors, covariance: by parameter name.
    function, outcome: the fitted `MatchingFunction`, and its equilibrium at the observed totals.
    residual: how far the estimates may be from the maximum, in standard errors.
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
    """Estimate the parameters of a matching function from match counts, by maximum likelihood.

    It maximises Σ count · log(μ / Σ μ) over matched pairs, unmatched applicants and vacant seats.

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
