"""How near the aggregate equilibrium comes to what happens among finitely many people."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._parallel import run_tasks
from regmatch_lib.aggregate._equilibrium import equilibrium
from regmatch_lib.individual._assignment import optimal_assignment
from regmatch_lib.individual._people import draw_individuals
from regmatch_lib.individual._valued import ValuedMatching
from regmatch_lib.model._draws import generator
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import as_count, quoted
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import Outcome

OUTCOMES = ("Aggregate equilibrium", "Stable outcome", "Deferred acceptance")
MEASURES = ("applicant_welfare", "program_welfare", "summed_welfare", "welfare", "match_rate", "fill_rate")


def compare_finite_markets(
    markets: Mapping[Hashable, Market],
    *,
    replications: int = 50,
    seed: Any = 0,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Each market's aggregate equilibrium, beside the stable outcome and DA among people drawn from it.

    markets: {name: market with whole masses}. Both finite outcomes use the same draws.

    Rows are (market, outcome). Columns are ("mean" or "std_error", measure) over the replications:
    `applicant_welfare` per applicant, `program_welfare` per seat, their sum `summed_welfare`, total
    `welfare` per head of both sides, applicants' `match_rate` and seats' `fill_rate`. The stable outcome
    is split between the sides as in `optimal_assignment`: at its best for applicants.
    """
    if not isinstance(markets, Mapping) or not markets:
        raise InputError("markets must be a dict with at least one entry, such as {'small': market}.")
    count = as_count("replications", replications, 2)
    aggregate = {name: equilibrium(market) for name, market in markets.items()}
    for name, market in markets.items():
        if not (market.applicants.any() and market.seats.any()):
            raise InputError(f"The market {quoted(name)} needs at least one applicant and one seat.")
    outcomes = [outcome for outcome in aggregate.values() for _ in range(count)]
    tasks = zip(outcomes, generator(seed).spawn(len(outcomes)))
    results = run_tasks(_replicate, tasks, description="Finite markets", workers=workers, progress=progress)
    values = np.reshape(results, (len(markets), count, len(OUTCOMES), len(MEASURES)))
    errors = (values - values[:, :1]).std(axis=1, ddof=1) / np.sqrt(count)
    names = pd.Index(list(markets), tupleize_cols=False)
    rows = pd.MultiIndex(
        [names, OUTCOMES], np.indices(errors.shape[:2]).reshape(2, -1), names=["market", "outcome"]
    )
    table = np.concatenate([values.mean(axis=1), errors], axis=-1).reshape(len(rows), -1)
    result = pd.DataFrame(table, rows, pd.MultiIndex.from_product([["mean", "std_error"], MEASURES]))
    result.attrs["synthetic"] = any(market.synthetic for market in markets.values())
    return result


def _replicate(task: tuple[Outcome, np.random.Generator]) -> list[list[float]]:
    outcome, random = task
    people = draw_individuals(outcome.market, seed=random)
    results = outcome, optimal_assignment(people, progress=False), people.deferred_acceptance(outcome)
    return [_measures(result, outcome.market) for result in results]


def _measures(result: Outcome | ValuedMatching, market: Market) -> list[float]:
    applicants, seats = market._arrays.applicants.sum(), market._arrays.seats.sum()
    averages = result.welfare.applicants / applicants, result.welfare.programs / seats
    per_head = result.welfare.total / (applicants + seats)
    return [*averages, sum(averages), per_head, result.match_rate, result.match_rate * applicants / seats]
