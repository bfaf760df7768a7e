"""Subsidies that meet each floor with a chosen probability when real people are matched by DA."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import bdtr, betaincinv, stdtrit

from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, RegmatchWarning
from regmatch_lib._core.inputs import Array, Seed, as_count, as_probability, listed, whole_seed
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import Note, Provenance, provenance_of
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.aggregate import optimal_taxes
from regmatch_lib.comparison._aggregate import (
    PolicyComparison,
    floor_quotas,
    regional_floors,
    require_comparison,
)
from regmatch_lib.comparison._simulation import CHECK, SEARCH, counts_under, require_people, seeds
from regmatch_lib.comparison._tables import with_spans
from regmatch_lib.model import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def safe_subsidies(
    comparison: PolicyComparison,
    *,
    probability: float = 0.95,
    replications: int = 40,
    checks: int = 100,
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> SafeSubsidies:
    """Raise the optimal subsidies until deferred acceptance (DA) meets each floor with a given probability.

    Floors are those of `simulate_policies`. Each aggregate floor gets a margin, never negative, at which a
    normal prediction bound from draws of people just clears it. The subsidies are the optimal ones for the
    raised floors. Fresh draws then measure how often each floor holds.

    Parameters
    ----------
    comparison : PolicyComparison
        From `compare_policies`, or one year of `compare_years`.
    probability : float, default 0.95
        The chance with which each floor, taken singly, should hold.
    replications : int, default 40
        How many draws of people to search on; at least 5.
    checks : int, default 100
        How many fresh draws to check the answer on.
    seed : int, Generator or None, default 0
        A whole number gives the same draws each time, whatever `workers` is. None gives fresh ones.
    workers : int, optional
        How many processes to use; -1 is every core. By default one, or as in `joblib.parallel_config`.
    progress : bool, default True
        Show a progress bar once the work has taken a second.

    Returns
    -------
    SafeSubsidies
        See `.regions` for the subsidies and `.table` for their extra cost.

    Raises
    ------
    InfeasibleError
        If no subsidy can make a region safe.
    ConvergenceError
        If a floor is still missed too often when the search ends.
    InputError
        If the applicants or seats are not whole numbers.

    Warns
    -----
    RegmatchWarning
        If the fresh draws show that a floor holds clearly less often than asked.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> safe = rm.safe_subsidies(comparison, probability=0.9, replications=20, checks=20)
    >>> safe.regions.loc["north", ["subsidy OS", "subsidy safe"]].round(1).to_dict()
    {'subsidy OS': 1.7, 'subsidy safe': 1.8}
    """
    require_comparison(comparison)
    require_people(comparison)
    probability = as_probability("probability", probability)
    seed = whole_seed(seed)
    searched = seeds(seed, SEARCH, as_count("replications", replications, 5))
    fresh = seeds(seed, CHECK, as_count("checks", checks, 1))
    capped, free, best = comparison.outcomes.values()

    def count(tasks: list[int], description: str, outcomes: Sequence[Outcome]) -> Array:
        run = partial(counts_under, outcomes, free)
        return np.array(run_tasks(run, tasks, description=description, workers=workers, progress=progress))

    safe, margins = _search(comparison, probability, partial(count, searched, "Searching"))
    counts = count(fresh, "Checking", [capped, best, safe])
    goal, names = comparison._goal, comparison.floors.index
    slack = (goal.pooled(counts[:, 1:]) - goal.floors(counts[:, :1], whole=True))[..., goal.floored]
    met = slack >= 0
    rows = pd.MultiIndex.from_product([["OS", "safe"], range(checks)], names=["policy", "draw"])
    notes = (
        Note(f"Found on {replications:,} draws of people, and checked on {checks:,} others.", serious=False),
        *_failures(met[:, 1], probability, names),
    )
    provenance = Provenance(notes=notes) | provenance_of(comparison)
    return SafeSubsidies(
        safe,
        probability,
        provenance.mark(_costs(comparison, safe, met)),
        provenance.mark(_regions(comparison, safe, margins, met)),
        provenance.mark(pd.DataFrame(np.vstack([slack[:, 0], slack[:, 1]]), rows, names)),
        provenance,
        comparison._title(f"Subsidies that meet each floor with probability {probability:g}"),
    )


@dataclass(frozen=True, repr=False, eq=False)
class SafeSubsidies(Result):
    """Subsidies that meet each floor with a chosen probability, their extra cost, and a check on fresh draws.

    Attributes
    ----------
    outcome : Outcome
        The aggregate equilibrium under the safe subsidies, which are its `taxes`, in utility.
    probability : float
        The chance with which each floor was to hold.
    table : DataFrame
        The bill and the welfare lost against no caps, in the comparison's unit, and the share of floors met
        on the fresh draws. The columns are OS, the safe subsidies, and the extra that safety brings.
    regions : DataFrame
        For each rural region: the margin (in matches) added to its floor, both subsidies per match, and the
        share of fresh draws that meet its floor under each, with an exact 95% interval for the safe one.
    slack : DataFrame
        Each rural region's matches less its floor, with a row for each policy and fresh draw.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method, such as a pseudo-count.
    """

    outcome: Outcome
    probability: float
    table: pd.DataFrame
    regions: pd.DataFrame
    slack: pd.DataFrame
    _provenance: Provenance
    _title: str

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each region's matches less its floor on the fresh draws, under OS and the safe subsidies."""
        return plotted("plot_safe_subsidies", self, ax=ax)

    def _summary(self) -> Summary:
        table = with_spans(self.table).rename(columns={"OS": "Subsidies", "safe": "Safe subsidies"})
        return Summary(self._title, [table, self.regions])


# ---- The search for each floor's margin.


_MOST_ROUNDS = 12
# Whole matches can make a margin swing for ever, so after this many rounds it may only rise.
_FREE_ROUNDS = 4
# No floor is aimed nearer to a region's seats than this share of them: the subsidy would be boundless.
_HEADROOM = 1e-4
_REMEDY = "Lower the floors or the probability, or search on more draws: fewer need wider margins."

Counter = Callable[[Sequence[Outcome]], Array]  # outcomes to DA's matches: draws × outcomes × Z


def _search(comparison: PolicyComparison, probability: float, count: Counter) -> tuple[Outcome, Array]:
    """The safe equilibrium and its margins. One more match in the aggregate gives about one more under DA."""
    goal, floors = comparison._goal, comparison._goal.pooled(regional_floors(comparison))
    capped, free, outcome = comparison.outcomes.values()
    under_caps, counts = count([capped, outcome]).swapaxes(0, 1)
    needed = goal.floors(under_caps, whole=True)
    ceiling = np.maximum(goal.pooled(free.market.regional_seats.to_numpy()) * (1 - _HEADROOM), floors)
    targets = floors
    for done in range(1, _MOST_ROUNDS + 1):
        lacking, noise = _lacking(goal.pooled(counts) - needed, probability)
        lacking = np.where(needed.any(axis=0), lacking, -np.inf)
        if (stuck := (lacking > noise) & (targets >= ceiling)).any():
            raise _unsafe(
                comparison, stuck, probability, "even if subsidies fill every seat in the aggregate"
            )
        rising = done >= _FREE_ROUNDS
        settled = (lacking <= noise) & ((lacking >= -noise) | (targets == floors) | rising)
        wanted = np.clip(goal.pooled(outcome.regional_matches.to_numpy()) + lacking, floors, ceiling)
        # The last step is not tried on the draws, so it may only add to a margin.
        last = settled.all() or done == _MOST_ROUNDS
        targets = np.maximum(wanted, targets) if last or rising else wanted
        try:
            outcome = optimal_taxes(free.market, floor_quotas(free, goal, targets))
        except InfeasibleError:
            raise _unsafe(
                comparison, targets > floors, probability, "as too few applicants could go"
            ) from None
        if last:
            break
        counts = count([outcome])[:, 0]
    if (behind := lacking > noise).any():
        raise ConvergenceError(
            f"After {_MOST_ROUNDS} rounds of higher subsidies, DA still misses the floor for "
            f"{listed(comparison._goal.names[behind])} too often. {_REMEDY}"
        )
    return outcome, targets - floors


def _lacking(slack: Array, probability: float) -> tuple[Array, Array]:
    """The matches each region needs for its prediction bound to clear its floor, and the noise in that."""
    draws, spread = len(slack), slack.std(axis=0, ddof=1)
    bound = slack.mean(axis=0) - stdtrit(draws - 1, probability) * np.sqrt(1 + 1 / draws) * spread
    # Matches are whole, so a floor holds if the slack is above minus a half.
    return -0.5 - bound, np.maximum(0.5, 3 * spread / np.sqrt(draws))


def _unsafe(comparison: PolicyComparison, regions: Array, probability: float, reason: str) -> InfeasibleError:
    return InfeasibleError(
        f"DA cannot be made to meet the floor for {listed(comparison._goal.names[regions])} with "
        f"probability {probability:g}, {reason}. {_REMEDY}"
    )


# ---- What the fresh draws show, and what safety costs.


def _failures(met: Array, probability: float, regions: pd.Index) -> list[Note]:
    """Warn of floors met too seldom for luck to explain, at 1% over all the regions together."""
    short = bdtr(met.sum(axis=0), len(met), probability) < 0.01 / len(regions)
    if not short.any():
        return []
    message = Note(
        f"On fresh draws the floor for {listed(regions[short])} holds clearly less often than "
        f"{probability:g} (as little as {met.mean(axis=0).min():.2f}).",
        "Use more replications.",
        serious=True,
    )
    warnings.warn(message, RegmatchWarning, stacklevel=3)
    return [message]


def _costs(comparison: PolicyComparison, safe: Outcome, met: Array) -> pd.DataFrame:
    money, free, best = comparison._money, comparison.outcomes["NC"], comparison.outcomes["OS"]
    sums = [(-one.welfare.revenue, free.welfare.total - one.welfare.total) for one in (best, safe)]
    measures = np.column_stack([sums, met.mean(axis=(0, 2)), met.all(axis=2).mean(axis=0)])
    bill, loss, each, every = np.vstack([measures, measures[1] - measures[0]]).T
    rows = {
        **money.span("subsidy bill", bill),
        **money.span("welfare lost", loss),
        "share of floors met": each,
        "share of draws meeting all": every,
    }
    return pd.DataFrame(rows, ["OS", "safe", "extra"]).T


def _regions(comparison: PolicyComparison, safe: Outcome, margins: Array, met: Array) -> pd.DataFrame:
    goal, rate = comparison._goal, comparison._money.shared
    rural = np.unique(goal.group, return_index=True)[1][goal.floored]  # a region under each floor
    successes, failures = met[:, 1].sum(axis=0), (~met[:, 1]).sum(axis=0)
    columns = {
        "margin": margins[goal.floored],
        "subsidy OS": 0.0 - rate * comparison.outcomes["OS"].taxes.to_numpy()[rural],
        "subsidy safe": 0.0 - rate * safe.taxes.to_numpy()[rural],
        "met OS": met[:, 0].mean(axis=0),
        "met safe": met[:, 1].mean(axis=0),
        "met safe (low)": np.where(successes, betaincinv(successes.clip(1), failures + 1, 0.025), 0.0),
        "met safe (high)": np.where(failures, betaincinv(successes + 1, failures.clip(1), 0.975), 1.0),
    }
    return pd.DataFrame(columns, comparison.floors.index)
