"""The families of matching functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from regmatch_lib.frictions._custom import custom_kernel, require_callable
from regmatch_lib.frictions._distances import exponential
from regmatch_lib.frictions._log_functions import (
    GeneralKernel,
    Kernel,
    LeontiefKernel,
    LogMatches,
    PowerKernel,
)
from regmatch_lib.frictions._pair_tables import Grid, Tables, checked_tables
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, as_number
from regmatch_lib.model._summary import Summarised, Summary


@dataclass(frozen=True, repr=False, eq=False)
class MatchingFunction(Summarised):
    """A rule μ_xy = M_xy(a, b) that gives each pair's matches from its singles, a = μ_x0 and b = μ_0y.

    Make one with a class method, or with `Frontier.matching_function`, and solve it with
    `matching_equilibrium`. A parameter that varies by pair is a table of applicant types by programs
    (or one number for all); a utility of -inf forbids the pair.
    """

    _name: str
    _tables: Tables
    _kernel: Callable[[Grid], Kernel]
    _scale: float = 1.0

    @classmethod
    def choo_siow(cls, surplus: Any) -> "MatchingFunction":
        """exp(Φ/2) √(ab): perfect transfers."""
        return _family("Choo-Siow", lambda surplus: PowerKernel(surplus / 2, 0.5, 0.5), {"surplus": surplus})

    @classmethod
    def dagsvik_menzel(cls, surplus: Any) -> "MatchingFunction":
        """exp(Φ) ab, with Φ = α + γ: no transfers, and tastes for individuals rather than for types."""
        return _family("Dagsvik-Menzel", lambda surplus: PowerKernel(surplus, 1, 1), {"surplus": surplus})

    @classmethod
    def cobb_douglas(cls, log_factor: Any, applicant_power: Any, program_power: Any) -> "MatchingFunction":
        """exp(log_factor) a^applicant_power b^program_power. Powers that sum to 1 are a flat wage tax."""
        tables = {
            "log_factor": log_factor,
            "applicant_power": applicant_power,
            "program_power": program_power,
        }
        return _family("Cobb-Douglas", _powers, tables, positive=("applicant_power", "program_power"))

    @classmethod
    def ces(cls, alpha: Any, gamma: Any, transferability: Any = 1.0) -> "MatchingFunction":
        """(2 / ((a e^α)^(−1/τ) + (b e^γ)^(−1/τ)))^τ: exponential transfers, with τ = `transferability`.

        It tends to Leontief as τ falls to 0, and to Choo-Siow as τ grows.
        """
        tables = {"alpha": alpha, "gamma": gamma, "transferability": transferability}
        return _family("CES", _ces, tables, positive=("transferability",))

    @classmethod
    def leontief(cls, alpha: Any, gamma: Any) -> "MatchingFunction":
        """min(a e^α, b e^γ): fixed wages, with queues clearing the market."""
        return _family("Leontief", LeontiefKernel, {"alpha": alpha, "gamma": gamma})

    @classmethod
    def gravity(cls, log_factor: Any) -> "MatchingFunction":
        """exp(log_factor) ab, where nobody is single and a and b are fixed effects."""
        return _family("Gravity", lambda table: PowerKernel(table, 1, 1, False), {"log_factor": log_factor})

    @classmethod
    def shimer_smith(
        cls, acceptance: Any, *, meeting_rate: float, separation_rate: float
    ) -> "MatchingFunction":
        """(λ/δ) · acceptance · ab: search, where the chance that a meeting leads to a match is given.

        This is the restricted equilibrium; `search_equilibrium` also solves for the acceptance.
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
    def custom(cls, function: Callable[..., Any], /, **tables: Any) -> "MatchingFunction":
        """Your own `function(a, b, **tables)`, which returns the N × M matches.

        `a` is an N × 1 array, `b` is 1 × M, and each of `tables` arrives as an N × M array, aligned by
        label. It must be continuous, never fall as a or b rises, and vanish when either does.
        """
        require_callable(function, "lambda a, b: (a * b) ** 0.5")
        tables = checked_tables(tables)
        return cls("Custom", tables, partial(custom_kernel, function, tables))

    def _summary(self) -> Summary:
        return Summary(f"{self._name} matching function")


def require_function(name: str, function: Any) -> MatchingFunction:
    if not isinstance(function, MatchingFunction):
        raise InputError(
            f"{name} is a {type(function).__name__}, but must be a MatchingFunction, such as "
            "MatchingFunction.choo_siow(surplus), MatchingFunction.custom(f) or frontier.matching_function()."
        )
    return function


def log_meeting_ratio(meeting_rate: Any, separation_rate: Any) -> float:
    meeting_rate = as_number("meeting_rate", meeting_rate, "positive")
    return float(np.log(meeting_rate) - np.log(as_number("separation_rate", separation_rate, "positive")))


def _family(
    name: str, kernel: Callable[..., Kernel], given: Tables, positive: tuple[str, ...] = ()
) -> MatchingFunction:
    tables = checked_tables(given, **dict.fromkeys(positive, "positive"))  # type: ignore[arg-type]
    return MatchingFunction(name, tables, lambda grid: kernel(*grid.matrices(tables)))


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
