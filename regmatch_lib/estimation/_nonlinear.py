"""A user's surplus function, checked and differentiated."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.estimation._criteria import Form, Sample
from regmatch_lib.model._errors import ConvergenceError, InputError
from regmatch_lib.model._inputs import Array, as_labels, as_vector, read_only

SurplusFunction = Callable[[dict[Hashable, float], dict[Hashable, Array]], Any]

# The cube root of machine precision balances rounding against curvature in a central difference.
STEP = 6e-6


def nonlinear_form(
    function: SurplusFunction, start: Any, covariate_names: Sequence[Hashable], samples: Sequence[Sample]
) -> tuple[Form, Array]:
    """The form of `function(coefficients, covariates)` and the checked start."""
    if not callable(function):
        raise InputError("surplus_function must be a function of (coefficients, covariates), two dicts.")
    if not isinstance(start, Mapping | pd.Series) or not len(start):
        raise InputError(
            "A surplus_function needs start=, a dict of each coefficient's name and first guess."
        )
    names = as_labels("start", "coefficient", start.keys())
    first = as_vector("start", start, names, "coefficient")

    def surplus(coefficients: Array, covariates: Array) -> Array:
        tables = dict(zip(covariate_names, read_only(covariates.view())))
        with np.errstate(all="ignore"):
            values = np.asarray(function(dict(zip(names, coefficients)), tables), dtype=float)
        if values.shape not in [(), covariates.shape[1:]]:
            raise InputError(
                f"surplus_function returned the shape {values.shape}, not {covariates.shape[1:]}."
            )
        if not np.isfinite(values).all():
            at = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, coefficients))
            raise ConvergenceError(f"surplus_function is not finite at {at}.")
        return np.broadcast_to(values, covariates.shape[1:])

    def derivatives(coefficients: Array, covariates: Array) -> Array:
        slopes, centre = [], surplus(coefficients, covariates)
        for unit, value in zip(np.eye(len(names)), coefficients):
            trial = STEP * max(abs(value), 1e-3)
            change = np.abs(surplus(coefficients + trial * unit, covariates) - centre).max()
            # Aim to move the surplus a little, whatever the units of the coefficient.
            step = min(trial * 10 * STEP / change, STEP * max(abs(value), 1.0)) if change else trial
            above, below = (surplus(coefficients + sign * step * unit, covariates) for sign in (1, -1))
            slopes.append((above - below) / (2 * step))
        return np.stack(slopes)

    try:
        for sample in samples:
            surplus(first, sample.covariates)
    except ConvergenceError as error:
        raise InputError(f"{error} Choose another start.") from None
    return Form(list(names), surplus, derivatives), first
