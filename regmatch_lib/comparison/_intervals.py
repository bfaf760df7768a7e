"""Carry the error of the estimates through to subsidies, their cost and the welfare gain."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InfeasibleError, InputError
from regmatch_lib._core.inputs import Array, Seed, as_count, as_matrix, as_probability, whole_seed
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import Note, Provenance, provenance_of
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.comparison._aggregate import (
    LOSSES,
    PolicyComparison,
    answered,
    by_da,
    require_comparison,
    subsidy_per_match,
)
from regmatch_lib.comparison._money import SIDES, YEN, Money
from regmatch_lib.comparison._people import among_people
from regmatch_lib.comparison._question import Question
from regmatch_lib.comparison._record import Record, tallied
from regmatch_lib.estimation import SALARY, SIGNS, SurplusFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOTALS = ("subsidy bill", "subsidy per match", *LOSSES)
# Enough draws to a task that sending the fit to a worker is a small part of the work.
_BATCH = 20
_EXACT_RATE = Note(
    "The value of utility in money was given, not estimated, so it is taken as exact.", serious=False
)


def policy_intervals(
    comparison: PolicyComparison,
    fit: PricedFit | SurplusFit | None = None,
    *,
    draws: int | pd.DataFrame = 200,
    level: float = 0.95,
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> PolicyIntervals:
    """Put intervals on the subsidies, their cost and the welfare gain, from the error of the estimates.

    The comparison is redone at each draw of the estimates, and the intervals are percentiles of the results.
    The rural set stays fixed. Floors that are multiples of the AC outcome move with each draw, and so does
    the value of utility in yen if it was estimated. A draw with no answer (floors out of reach, or a salary
    coefficient of the wrong sign) counts against both ends of an interval, which may then be infinite.
    Any unseen quality is drawn from its posterior each time. For a fit with `mechanism="da"`, each draw
    matches new people by deferred acceptance, so the intervals also hold the luck of who applies.

    Parameters
    ----------
    comparison : PolicyComparison
        From `compare_policies`, or one year of `compare_years`.
    fit : PreferenceFit or SurplusFit, optional
        The estimates behind the market, from `estimate_preferences` or `fit_surplus`. A comparison from
        `compare_years` remembers its own; any other needs it.
    draws : int or DataFrame, default 200
        How many to take from the estimates' joint normal law, or `bootstrap_preferences(fit).draws`.
    level : float, default 0.95
        The chance that an interval should cover the truth. A level of 0.95 needs 39 draws or more.
    seed : int, Generator or None, default 0
        A whole number gives the same draws each time, whatever `workers` is. None gives fresh ones.
    workers : int, optional
        How many processes to use; -1 is every core. By default one, or as in `joblib.parallel_config`.
    progress : bool, default True
        Show a progress bar once the work has taken a second.

    Returns
    -------
    PolicyIntervals
        See `.table`, `.subsidies` and `.plot()`.

    Raises
    ------
    InputError
        If there is no fit, or the comparison's market is not one that the fit estimated.

    See Also
    --------
    simulate_policies : The variation that comes from who applies, with the estimates taken as given.

    Examples
    --------
    >>> fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp("class"))
    >>> intervals = rm.policy_intervals(rm.compare_years(fit, years=2017)[2017], draws=9, level=0.8)
    >>> intervals.table.index.tolist()
    ['subsidy bill', 'subsidy per match', 'cost of the instrument', 'cost of the goal', 'whole loss']
    """
    require_comparison(comparison)
    fit = comparison._fit if fit is None else fit
    if fit is None:
        raise InputError(
            "Intervals need the estimates behind the market, and only a comparison from compare_years "
            "remembers them. Pass fit=, the result of estimate_preferences or fit_surplus."
        )
    level = as_probability("level", level)
    surplus, year = _source(comparison, fit)
    seed = whole_seed(seed)
    sample = _sample(fit, draws, seed)
    coefficients = _columns(sample, [("surplus", name) for name in surplus.coefficients.index])
    redo = partial(_redo, surplus, year, comparison._record.question, by_da(comparison))
    tasks = list(zip(coefficients, np.random.SeedSequence(seed).generate_state(len(sample)).tolist()))
    batches = [tasks[start : start + _BATCH] for start in range(0, len(sample), _BATCH)]
    utilities = np.concatenate(
        run_tasks(redo, batches, description="Batches of draws", workers=workers, progress=progress)
    )
    rates, notes = _rates(comparison, fit, sample)

    regions, tail = comparison.rural, _tail(len(sample), level)
    estimates = comparison._money.shared * _quantities(comparison._record)
    low, high = _ends(utilities, rates, tail)
    # Even in a draw with no answer, subsidies are not negative, and neither floors nor caps raise welfare.
    # DA does not maximise welfare, so there they may.
    either_sign = LOSSES if by_da(comparison) else ["cost of the instrument"]
    signed = np.array([name in either_sign for name in _TOTALS] + [False] * len(regions))
    table = pd.DataFrame({"estimate": estimates, "low": np.where(signed, low, low.clip(0)), "high": high})
    needed = (utilities[:, len(_TOTALS) :] > 0).mean(axis=0)
    subsidies = table[len(_TOTALS) :].set_axis(regions).assign(**{"share of draws subsidised": needed})
    if failed := np.isnan(utilities[:, 0]).sum():
        notes.append(Note(f"In {failed:,} of the draws no subsidy meets the floors.", serious=True))
    if not tail:
        too_few = (
            f"{len(sample):,} draws are too few for this level: the intervals are their whole range, which "
            f"holds about {(len(sample) - 1) / (len(sample) + 1):.0%}."
        )
        notes.append(Note(too_few, f"Take {_fewest(level):,} or more.", serious=True))
    provenance = provenance_of(comparison, fit).noted(*notes)
    return PolicyIntervals(
        provenance.mark(table[: len(_TOTALS)].set_axis(list(_TOTALS))),
        provenance.mark(subsidies),
        comparison.unit,
        provenance,
        comparison._title(f"{100 * level:g}% intervals from {len(sample):,} draws of the estimates"),
        level if tail else (len(sample) - 1) / (len(sample) + 1),
    )


@dataclass(frozen=True, repr=False, eq=False)
class PolicyIntervals(Result):
    """Subsidies, their cost and the welfare gain with intervals, as `policy_intervals` finds them.

    An estimate is valued at the mean of the two sides' rates. An interval holds at either rate.

    Attributes
    ----------
    table : DataFrame
        The `estimate`, `low` and `high` of the subsidy bill, the subsidy per match and the split of the
        loss. The cost of the instrument is the welfare gain of OS over AC.
    subsidies : DataFrame
        The same for each rural region's subsidy per match, and the share of draws in which it needs one.
    unit : str
        What the sums are measured in: the comparison's unit.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method, such as a pseudo-count.
    """

    table: pd.DataFrame
    subsidies: pd.DataFrame
    unit: str
    _provenance: Provenance
    _title: str
    _level: float  # that the draws reach

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each rural region's optimal subsidy with its interval."""
        return plotted("plot_subsidy_intervals", self, ax=ax)

    def _summary(self) -> Summary:
        table, subsidies = self.table, self.subsidies
        if self.unit != YEN:
            return Summary(self._title, [table, subsidies])
        each, ends = "subsidy per match", list(table.columns)
        in_yen = (1e6 * pd.concat([table.loc[[each]].rename({each: "on average"}), subsidies[ends]])).round(
            -2
        )
        in_yen = in_yen.join(subsidies.drop(columns=ends)).rename_axis(columns=f"{each} (yen a month)")
        return Summary(self._title, [table.drop(each), in_yen])


def level_of(intervals: PolicyIntervals) -> float:
    return intervals._level


# ---- Draws of the estimates, and the comparison redone at each.


class PricedFit(Protocol):
    """Estimates of the surplus and of its worth in money, such as those of `estimate_preferences`."""

    @property
    def surplus(self) -> SurplusFit: ...

    @property
    def yen_per_util(self) -> pd.DataFrame | None: ...

    def draw(self, count: int, *, seed: int) -> pd.DataFrame: ...


def _source(comparison: PolicyComparison, fit: Any) -> tuple[SurplusFit, Hashable]:
    """The fitted surplus and the year that gave the comparison its market."""
    surplus = getattr(fit, "surplus", fit)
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


def _sample(fit: PricedFit | SurplusFit, draws: Any, seed: int) -> pd.DataFrame:
    if isinstance(draws, pd.DataFrame):
        as_count("The number of rows in draws", len(draws), 2)
        return draws
    count = as_count("draws", draws, 2)
    if not isinstance(fit, SurplusFit):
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


def _rates(comparison: PolicyComparison, fit: Any, sample: pd.DataFrame) -> tuple[Array, list[Note]]:
    """Draws × 2: what utility is worth to each side, NaN where money seems worth nothing or less."""
    money = comparison._money
    given = np.tile([money.applicants, money.programs], (len(sample), 1))
    if money == Money():
        return given, []
    estimated = None if isinstance(fit, SurplusFit) else fit.yen_per_util
    if estimated is None or not np.allclose(estimated["estimate"], given[0], rtol=1e-9, atol=0):
        return given, [_EXACT_RATE]
    slopes = _columns(sample, [(side, SALARY) for side in SIDES]) * SIGNS
    wrong = (slopes <= 0).any(axis=1)
    note = Note(f"In {wrong.sum():,} of the draws a salary coefficient has the wrong sign.", serious=True)
    return 1 / np.where(wrong[:, None], np.nan, slopes), [note] if wrong.any() else []


def _redo(
    surplus: SurplusFit, year: Hashable, question: Question, with_people: bool, batch: list[tuple[Array, int]]
) -> Array:
    results = np.full((len(batch), len(_TOTALS) + question.goal.rural.sum()), np.nan)
    for row, (coefficients, seed) in enumerate(batch):
        market = surplus.market(year, coefficients=coefficients, quality_seed=seed)
        try:
            again = answered(equilibrium(market), question, Provenance())
        except InfeasibleError:
            continue
        record = again._record
        if with_people:
            drawn = among_people(again.outcomes, again.outcomes["NC"].market, seed)
            record = replace(record, policies=tallied([drawn]))
        results[row] = _quantities(record)
    return results


def _quantities(record: Record) -> Array:
    """The totals and then each rural region's subsidy, in utility."""
    bill = -record.policies["OS"].mean("welfare")[:, 2].sum()
    payments = [bill, subsidy_per_match(record.subsidies, record.matches("OS"))]
    losses = [record.change(*policies).sum() for policies in LOSSES.values()]
    return np.concatenate([payments, losses, record.subsidies[record.question.goal.rural]]) + 0.0


# ---- From the results of the draws to the ends of an interval.


_ROUNDING = 1e-9


def _tail(count: int, level: float) -> int:
    """The rank k of an interval's ends. A new draw falls below the k-th of n with chance k / (n + 1)."""
    return int((count + 1) * (1 - level) / 2 + _ROUNDING)


def _fewest(level: float) -> int:
    return int(np.ceil(2 / (1 - level) - _ROUNDING)) - 1


def _ends(utilities: Array, rates: Array, tail: int) -> tuple[Array, Array]:
    """The `tail`-th least and greatest worth of each quantity, at whichever side's rate is further out."""
    values = utilities[..., None] * rates[:, None]
    least, most, rank = values.min(axis=2), values.max(axis=2), max(tail, 1)
    return (
        np.sort(np.where(np.isnan(least), -np.inf, least), axis=0)[rank - 1],
        np.sort(np.where(np.isnan(most), np.inf, most), axis=0)[-rank],
    )
