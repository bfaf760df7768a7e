"""Carry the error of the estimates through to subsidies, their cost and the welfare gain."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._parallel import run_tasks
from regmatch_lib.aggregate._equilibrium import equilibrium
from regmatch_lib.estimation._preference_fit import PreferenceFit
from regmatch_lib.estimation._residency import marked
from regmatch_lib.estimation._salary import SALARY
from regmatch_lib.estimation._second_step import SIGNS
from regmatch_lib.estimation._surplus_fit import SurplusFit
from regmatch_lib.model._errors import InfeasibleError, InputError
from regmatch_lib.model._inputs import Array, as_count, as_matrix, as_number
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._summary import Summarised, Summary
from regmatch_lib.policy._comparison import (
    LOSSES,
    PolicyComparison,
    require_comparison,
    solve_policies,
    subsidy_per_match,
)
from regmatch_lib.policy._goal import Goal
from regmatch_lib.policy._money import SIDES, Money

_PAYMENTS = ("subsidy bill", "subsidy per match")
_TOTALS = (*_PAYMENTS, *LOSSES)
# Enough draws to a task that sending the fit to a worker is a small part of the work.
_BATCH = 20


@dataclass(frozen=True, repr=False, eq=False)
class PolicyIntervals(Summarised):
    """Estimates with intervals, in the comparison's unit.

    table: the subsidy bill, the subsidy per match and the split of the loss. The cost of the instrument is
        the welfare gain of OS over AC.
    subsidies: each rural region's subsidy per match, and the share of draws in which it needs one.

    An estimate has the two sides bear the subsidy equally. An interval holds whoever bears it.
    """

    table: pd.DataFrame
    subsidies: pd.DataFrame
    unit: str
    notes: tuple[str, ...]
    synthetic: bool
    _title: str

    def _summary(self) -> Summary:
        return Summary(self._title, [self.table, self.subsidies], self.notes)


def policy_intervals(
    comparison: PolicyComparison,
    fit: PreferenceFit | SurplusFit,
    *,
    draws: Any = 200,
    level: float = 0.95,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> PolicyIntervals:
    """Redo the comparison at draws of the estimates, and report percentile intervals.

    fit: the estimates behind the comparison's market, from `estimate_preferences` or `fit_surplus`.
    draws: how many to take from the estimates' joint normal law, or `bootstrap_preferences(fit).draws`.

    The rural set stays fixed. Floors that are multiples of the AC outcome move with each draw, and so does
    the value of utility in yen if it was estimated. A draw with no answer (floors out of reach, or a salary
    coefficient of the wrong sign) counts against both ends of an interval, which may then be infinite.
    """
    require_comparison(comparison)
    level = as_probability("level", level)
    surplus, year = _source(comparison, fit)
    sample = _sample(fit, draws, as_count("seed", seed, 0))
    coefficients = _columns(sample, [("surplus", name) for name in surplus.coefficients.index])
    redo = partial(_redo, surplus, year, comparison.outcomes["NC"].market.seats, comparison._goal)
    batches = [coefficients[start : start + _BATCH] for start in range(0, len(sample), _BATCH)]
    parts = np.concatenate(
        run_tasks(redo, batches, description="Batches of draws", workers=workers, progress=progress)
    )
    rates, money_notes = _rates(comparison, fit, sample)

    money, regions = comparison._money, comparison.rural
    estimates = _parts(comparison.outcomes, comparison._goal) @ [
        money.applicants,
        money.programs,
        money.shared,
    ]
    low, high = _ends(parts, rates, level)
    # A subsidy is never negative, even in a draw with no answer.
    paid = np.array([name in _PAYMENTS for name in _TOTALS] + [True] * len(regions))
    table = pd.DataFrame({"estimate": estimates, "low": np.where(paid, low.clip(0), low), "high": high}) + 0.0
    needed = (parts[:, len(_TOTALS) :, 2] > 0).mean(axis=0)
    subsidies = table[len(_TOTALS) :].set_axis(regions).assign(**{"share of draws subsidised": needed})
    notes = [*money_notes, *comparison._notes]
    if failed := np.isnan(parts[:, 0, 0]).sum():
        notes.append(f"In {failed:,} of the draws no subsidy meets the floors.")
    return PolicyIntervals(
        marked(table[: len(_TOTALS)].set_axis(list(_TOTALS)), comparison.synthetic),
        marked(subsidies, comparison.synthetic),
        comparison.unit,
        tuple(notes),
        comparison.synthetic,
        comparison._title(f"{100 * level:g}% intervals from {len(sample):,} draws of the estimates"),
    )


def as_probability(name: str, value: Any) -> float:
    if not 0 < (chance := as_number(name, value)) < 1:
        raise InputError(f"{name} is {chance:g}, but must lie strictly between 0 and 1, such as 0.9.")
    return chance


def _source(comparison: PolicyComparison, fit: Any) -> tuple[SurplusFit, Hashable]:
    """The fitted surplus and the year that gave the comparison its market."""
    surplus = fit.surplus if isinstance(fit, PreferenceFit) else fit
    if not isinstance(surplus, SurplusFit):
        raise InputError(
            f"fit is a {type(fit).__name__}, but must come from estimate_preferences or fit_surplus."
        )
    market = comparison.outcomes["AC"].market
    for year in surplus.years or [None]:
        fitted = surplus.market(year)
        parts = ("surplus", "applicants", "seats", "regions")
        same = all(getattr(fitted, part).equals(getattr(market, part)) for part in parts)
        if same and fitted.shocks == market.shocks:
            return surplus, year
    raise InputError(
        "The comparison's market is not one that this fit estimated, so it says nothing about its error. "
        "Compare policies on fit.market(...) as it comes, with the regions given to the estimator."
    )


def _sample(fit: PreferenceFit | SurplusFit, draws: Any, seed: int) -> pd.DataFrame:
    if isinstance(draws, pd.DataFrame):
        as_count("The number of rows in draws", len(draws), 2)
        return draws
    count = as_count("draws", draws, 2)
    if isinstance(fit, PreferenceFit):
        return fit.draw(count, seed=seed)
    values = np.random.default_rng(seed).multivariate_normal(
        fit.coefficients, fit.covariance, count, method="eigh"
    )
    return pd.DataFrame(values, columns=pd.MultiIndex.from_product([["surplus"], fit.coefficients.index]))


def _columns(sample: pd.DataFrame, names: list[tuple[str, Hashable]]) -> Array:
    for name in names:
        if name not in sample.columns.to_flat_index():
            raise InputError(f"draws has no column {name}. Give a number, or this fit's bootstrap draws.")
    chosen = sample[names].reset_index(drop=True)
    return as_matrix("draws", chosen.to_numpy(), chosen.index, chosen.columns, kinds=("row", "column"))


def _rates(comparison: PolicyComparison, fit: Any, sample: pd.DataFrame) -> tuple[Array, list[str]]:
    """Draws × 2: what utility is worth to each side, NaN where money seems worth nothing or less."""
    money = comparison._money
    given = np.tile([money.applicants, money.programs], (len(sample), 1))
    if money == Money():
        return given, []
    estimated = fit.yen_per_util if isinstance(fit, PreferenceFit) else None
    if estimated is None or not np.allclose(estimated["estimate"], given[0], rtol=1e-9, atol=0):
        return given, ["The value of utility in money was given, not estimated, so it is taken as exact."]
    slopes = _columns(sample, [(side, SALARY) for side in SIDES]) * SIGNS
    wrong = (slopes <= 0).any(axis=1)
    notes = (
        [f"In {wrong.sum():,} of the draws a salary coefficient has the wrong sign."] if wrong.any() else []
    )
    return 1 / np.where(wrong[:, None], np.nan, slopes), notes


def _redo(surplus: SurplusFit, year: Hashable, true_seats: pd.Series, goal: Goal, batch: Array) -> Array:
    results = np.full((len(batch), len(_TOTALS) + goal.rural.sum(), 3), np.nan)
    for row, coefficients in enumerate(batch):
        market = surplus.market(year, coefficients=coefficients)
        try:
            outcomes = solve_policies(equilibrium(market), market.replace(seats=true_seats), goal)
        except InfeasibleError:
            continue
        results[row] = _parts(outcomes, goal)
    return results


def _parts(outcomes: dict[str, Outcome], goal: Goal) -> Array:
    """Each quantity's utility in three parts: the applicants', the programs', and what either may bear."""
    best = outcomes["OS"]
    welfare = {name: outcome.welfare._parts.sum(axis=0) for name, outcome in outcomes.items()}
    payments = [(0.0, 0.0, -best.welfare.revenue), (0.0, 0.0, subsidy_per_match(best))]
    losses = [welfare[first] - welfare[second] for first, second in LOSSES.values()]
    return np.vstack([payments, losses, np.outer(-best.taxes.to_numpy()[goal.rural], [0, 0, 1])])


def _ends(parts: Array, rates: Array, level: float) -> tuple[Array, Array]:
    """Percentiles of each quantity's least and greatest value over who bears the subsidy."""
    own = np.einsum("dqs,ds->dq", parts[..., :2], rates)
    values = own[..., None] + parts[..., 2:] * rates[:, None]
    least, most = values.min(axis=2), values.max(axis=2)
    tail = (1 - level) / 2
    return (
        np.quantile(np.where(np.isnan(least), -np.inf, least), tail, axis=0, method="lower"),
        np.quantile(np.where(np.isnan(most), np.inf, most), 1 - tail, axis=0, method="higher"),
    )
