"""No regulation and the four ways to meet a floor of Matsushita and others, over many goals and markets."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import QuotaArrays
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import Array, Names, Seed, quoted, whole_seed
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib.aggregate import equilibrium, optimal_taxes
from regmatch_lib.model import (
    Market,
    Outcome,
    Quotas,
    arrays_of,
    as_quotas,
    quota_arrays,
    require_market,
    solution_of,
    taxes_of,
)
from regmatch_lib.policy._budget import STARTS, budget_balanced, checked_options
from regmatch_lib.policy._caps import capped_regions, reduced_seats, regional_caps
from regmatch_lib.policy._compare import UNITS, measures

POLICIES = ("No regulation", "Optimal taxes", "Budget balanced", "Regional caps", "Reduced seats")
Row = dict[str, float]
Policy = Callable[[Market, Quotas], Outcome]


def sweep_policies(
    markets: Market | Iterable[Market] | Mapping[Hashable, Market],
    goals: Mapping[Hashable, Quotas],
    capped: Names,
    *,
    budget: float = 0.0,
    starts: int = STARTS,
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run no regulation and the four ways to meet a floor, for several goals in several markets.

    Parameters
    ----------
    markets : Market, list of Market or dict
        A market, a list of them (numbered from 0), or {name: market}.
    goals : dict
        {name: Quotas}, such as one for each level of a floor.
    capped : Names
        The regions that `regional_caps` and `reduced_seats` restrict.
    budget : float, default 0.0
        The deficit allowed to `budget_balanced`, in units of surplus.
    starts : int, default 4
        How many points `budget_balanced` climbs from.
    seed : int, Generator or None, default 0
        Draws its random starts. None gives other draws each time.
    workers : int, optional
        How many processes to use, or -1 for every core. By default one, unless `joblib.parallel_config`
        says otherwise. The result does not depend on it.
    progress : bool, default True
        Show a progress bar once the work has taken a second.

    Returns
    -------
    DataFrame
        Rows are (market, goal, policy). Columns are those of `compare`, then `floors` (their total) and,
        for the capped regions and for those with floors, the matches and the mean tax: `capped_matches`,
        `capped_tax`, `floored_matches`, `floored_tax`. Where a policy cannot meet a goal, `feasible` is
        False and the row is otherwise empty.

    See Also
    --------
    compare : For outcomes that you have already solved.
    compare_policies : For the residency match's AC, NC and OS in one market.
    compare_years : For that comparison in each year of estimated residency data.
    compare_finite_markets : For mechanisms run on drawn individuals.
    regmatch_lib.display.plot_sweep : Draw this table.

    Examples
    --------
    >>> market, _ = rm.datasets.table_1()
    >>> goals = {floor: rm.Quotas(floors={"z2": floor}) for floor in (0.17, 0.18)}
    >>> sweep = rm.sweep_policies(market, goals, capped="z1")
    >>> sweep["loss"].xs("Optimal taxes", level="policy").round(3).to_dict()
    {(0, 0.17): 0.011, (0, 0.18): 0.024}
    """
    listing = markets if isinstance(markets, Iterable) else [markets]
    given: dict = dict(markets.items() if isinstance(markets, Mapping) else enumerate(listing))
    if not given:
        raise InputError("markets is empty. Give a Market or a list of them.")
    if not isinstance(goals, Mapping) or not goals:
        raise InputError("goals must be a dict of at least one named Quotas, such as {0.3: Quotas(...)}.")
    goals = {name: as_quotas(quotas) for name, quotas in goals.items()}
    checked_options(budget, starts)
    # One number for all tasks: workers would each advance their own copy of a Generator.
    seed = whole_seed(seed)
    for market in given.values():
        require_market(market)
    if isinstance(capped, Iterator):
        capped = list(capped)
    task = partial(_market_rows, goals=goals, capped=capped, budget=budget, starts=starts, seed=seed)
    # A lone market is split by goal, so that the bar and the workers still have something to share out.
    batches = [list(goals)] if len(given) > 1 else [[name] for name in goals]
    tasks = [(place, market, names) for place, market in given.items() for names in batches]
    results = run_tasks(task, tasks, description="Policies", workers=workers, progress=progress)
    index = pd.MultiIndex.from_product(
        [pd.Index(list(level), tupleize_cols=False) for level in (given, goals, POLICIES)],
        names=["market", "goal", "policy"],
    )
    table = pd.DataFrame([row for rows in results for row in rows], index)
    return provenance_of(*given.values()).mark(table, UNITS)


def five_policies(
    free: Outcome, quotas: Quotas, capped: Names, budget: float, starts: int, seed: int = 0
) -> list[Row]:
    """A row for each of `POLICIES`, given the unregulated outcome."""
    market = free.market
    bounds, chosen = quota_arrays(quotas, market), capped_regions(market, quotas, capped)
    unregulated = _row(free, free, bounds, chosen)
    if not (unregulated["floors_missed"] or unregulated["caps_exceeded"]):
        return [unregulated] * len(POLICIES)

    def attempt(policy: Policy) -> Row:
        try:
            return _row(policy(market, quotas), free, bounds, chosen)
        except InfeasibleError:
            return dict.fromkeys(unregulated, np.nan) | {"feasible": False}

    policies: tuple[Policy, ...] = (
        optimal_taxes,
        partial(budget_balanced, budget=budget, starts=starts, seed=seed),
        partial(regional_caps, capped=capped),
        partial(reduced_seats, capped=capped),
    )
    return [unregulated, *map(attempt, policies)]


def _market_rows(
    task: tuple[Hashable, Market, list[Hashable]],
    goals: Mapping[Hashable, Quotas],
    capped: Names,
    budget: float,
    starts: int,
    seed: int,
) -> list[Row]:
    place, market, names = task
    free, rows = equilibrium(market), []
    for name in names:
        try:
            rows += five_policies(free, goals[name], capped, budget, starts, seed)
        except (ConvergenceError, InputError) as error:
            raise type(error)(f"In market {quoted(place)}, goal {quoted(name)}: {error}") from None
    return rows


def _row(outcome: Outcome, free: Outcome, bounds: QuotaArrays, capped: Array) -> Row:
    matches = arrays_of(outcome.market).by_region(solution_of(outcome).matches.sum(axis=0))
    row = measures(outcome, bounds, free.welfare.total) | {"floors": float(bounds.floors.sum())}
    for name, regions in (("capped", capped), ("floored", bounds.regions[bounds.floors > 0].any(axis=0))):
        row[f"{name}_matches"] = float(matches[regions].sum())
        row[f"{name}_tax"] = float(taxes_of(outcome).by_type[..., regions].mean()) if regions.any() else 0.0
    return row | {"feasible": True}
