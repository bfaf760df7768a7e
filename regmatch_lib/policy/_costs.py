"""What quotas and taxes cost: as floors rise, at the margin, and over a grid of taxes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from regmatch_lib._core.arrays import MarketArrays, QuotaArrays, spread
from regmatch_lib._core.errors import InfeasibleError, InputError
from regmatch_lib._core.inputs import Array, Numbers, as_vector, listed, positions, quoted, require_type
from regmatch_lib._core.linalg import response
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import Note, Provenance, provenance_of
from regmatch_lib._core.summary import Result, Summary, counted, number, plot_method, plotted, precise
from regmatch_lib.aggregate import equilibrium, optimal_taxes, reach_constraints, solved_reach
from regmatch_lib.model import (
    Market,
    Outcome,
    Quotas,
    arrays_of,
    as_quotas,
    bounds_of,
    has_perfect_transfers,
    logit_of,
    quota_arrays,
    require_logit,
    require_market,
    solution_of,
)
from regmatch_lib.policy._conditions import each_region, footprints, independent, stacked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# ---- What floors cost as they rise, up to the highest that the market can meet.


def cost_frontier(
    market: Market, quotas: Quotas, *, levels: float | Iterable[float] | None = None
) -> CostFrontier:
    """Trace the welfare loss and the subsidy bill as all floors rise in proportion.

    The taxes are optimal at each level of the floors, and the caps stay as they are.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth.
    quotas : Quotas
        At least one floor, and any caps.
    levels : float or list of float, optional
        Multiples of the floors in `quotas`, so that 1 is the floors as given. By default they run from
        where the first floor starts to bind to just under the highest feasible level. A pair with a
        surplus such as −9999 is read as one that never forms, unless a level given here needs it.

    Returns
    -------
    CostFrontier
        See `.table`, `.highest_level` and `.plot()`.

    Raises
    ------
    InputError
        If `quotas` has no floor.
    InfeasibleError
        If a level is above the highest that any matching meets.

    See Also
    --------
    marginal_costs : The cost of one more match in each region.

    Examples
    --------
    >>> frontier = rm.cost_frontier(*rm.datasets.table_1(), levels=[0.9, 1.0, 1.1])
    >>> frontier.table["loss"].round(3).to_dict()
    {0.9: 0.004, 1.0: 0.024, 1.1: 0.069}
    >>> round(frontier.highest_level, 2)
    1.11
    """
    require_market(market)
    quotas = as_quotas(quotas)
    bounds = quota_arrays(quotas, market)
    require_floors(bounds)

    def at(level: float, last: Outcome | None = None) -> Outcome:
        floors = {name: level * floor for name, floor in quotas.floors.items()}
        # At a limit that a quota's own cap sets, rounding must not put the floor above it.
        floors = {name: min(floor, quotas.caps.get(name, np.inf)) for name, floor in floors.items()}
        return optimal_taxes(market, replace(quotas, floors=floors), start=last)

    start, floored = at(0.0), bounds.floors > 0
    reached = bounds.counts(arrays_of(market), solution_of(start).matches)[floored] / bounds.floors[floored]
    free = float(reached.min())
    highest = max(highest_level(_within_precision(market), bounds), free)
    if highest == 0:
        empty = listed(bounds.select(floored).select(reached == 0).names)
        raise InfeasibleError(
            f"Floors cannot be met at any level: no match can count for {empty}. "
            "Drop that floor, or add seats or pairs."
        )
    given = None if levels is None else _given_levels(levels, highest)
    provenance, meant = provenance_of(market), without_stand_ins(start)
    if meant is not market:
        usual = max(highest_level(arrays_of(meant), bounds), free)
        if 1e-9 * highest < usual < highest * (1 - 1e-9) and (given is None or given[-1] < usual):
            pairs = counted(meant.forbidden_pairs - market.forbidden_pairs, "pair")
            text = f'The highest level leaves out {pairs} with a surplus so low that it was read as "never".'
            advice = f"To use them, give levels up to {number(highest)}."
            provenance = provenance.noted(Note(text, advice, serious=True))
            highest = usual
    chosen = _default_levels(free, highest) if given is None else given
    outcomes = [start]
    for level in chosen.tolist():
        outcomes.append(at(level, outcomes[-1]))
    del outcomes[0]
    index = pd.Index(chosen, name="level")
    rows = [_row(outcome, bounds.floors, start.welfare.total) for outcome in outcomes]
    taxes = pd.DataFrame(
        [solution_of(outcome).multipliers for outcome in outcomes], index, start.quota_taxes.index
    )
    table = provenance.mark(pd.DataFrame(rows, index), _UNITS)
    return CostFrontier(table, provenance.mark(taxes), free, highest, provenance)


@dataclass(frozen=True, repr=False, eq=False)
class CostFrontier(Result):
    """The result of `cost_frontier`: optimal taxes and their cost at each level, a multiple of the floors.

    Attributes
    ----------
    table : DataFrame
        By level: `floors` (their total, in matches) and `floors_binding` (how many bind). In units of
        surplus: `welfare`, the `loss` against no floors, the `subsidy_bill`, `revenue` (taxes less
        subsidies) and the `marginal_loss` per match added to the floors' total.
    taxes : DataFrame
        By level, each quota's tax; negative is a subsidy.
    free_level : float
        Up to this level the floors cost nothing.
    highest_level : float
        No matching meets the floors above this level, whatever the subsidy.
    synthetic : bool
        Whether the market's data are made up.
    notes : tuple of str
        The market's caveats, such as a pseudo-count.
    """

    table: pd.DataFrame
    taxes: pd.DataFrame
    free_level: float
    highest_level: float
    _provenance: Provenance

    @plot_method
    def plot(self, column: str = "loss", *, label: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw a cost against the floors' total, with the highest feasible total marked.

        Parameters
        ----------
        column : str, default "loss"
            A column of `table`, such as "subsidy_bill".
        label : str, optional
            A name for the legend. To compare frontiers, draw each on the same `ax` with a label.
        """
        return plotted("plot_cost_frontier", self, column, label=label, ax=ax)

    def _summary(self) -> Summary:
        note = (
            f"The floors are free up to {number(self.free_level)} times their given size, "
            f"and cannot be met above {number(self.highest_level)} times."
        )
        return Summary("Cost of the floors", [self.table], [note, _UNITS], max_rows=10)


def _within_precision(market: Market) -> MarketArrays:
    """The market with -inf for a loss so vast that no subsidy could be computed to offset it."""
    arrays, logit = arrays_of(market), logit_of(market)
    ordinary = arrays.surplus.max(initial=0.0) + (logit.least_scale if logit else spread(arrays.surplus))
    return replace(arrays, surplus=np.where(arrays.surplus < -_NEVER * ordinary, -np.inf, arrays.surplus))


def require_floors(bounds: QuotaArrays) -> None:
    if not bounds.floors.any():
        raise InputError("quotas has no floor to raise. Give one, as in Quotas(floors={'rural': 100}).")


def highest_level(market: MarketArrays, quotas: QuotaArrays) -> float:
    """The largest multiple of the floors that any matching within the caps meets: a linear programme."""
    shut = quotas.caps == 0
    closed = np.isinf(quotas.taxes(np.where(shut, np.inf, 0.0)))[:, market.region]
    allowed = (market.surplus > -np.inf) & np.outer(market.applicants > 0, market.seats > 0) & ~closed
    if not allowed.any():
        return 0.0
    # Empty types have no allowed pair left, so any positive mass will do for them.
    applicants, seats = (np.where(mass > 0, mass, mass.max()) for mass in (market.applicants, market.seats))
    open_market = replace(market, surplus=np.where(allowed, 0.0, -np.inf), applicants=applicants, seats=seats)
    quotas = quotas.select(~shut)
    has_floor, has_cap = quotas.floors > 0, quotas.caps < np.inf
    # The programme's tolerances are absolute, so first bring the floors to about the size of the answer.
    room = np.minimum(quotas.regions @ market.by_region(market.seats), quotas.types @ market.applicants)
    rough = float((np.minimum(room, quotas.caps)[has_floor] / quotas.floors[has_floor]).min())
    if rough == 0:
        return 0.0
    quotas = replace(quotas, floors=rough * quotas.floors)
    limits, loads, _ = reach_constraints(open_market, quotas)
    capped = sparse.diags_array(1 / quotas.caps[has_cap]) @ loads[has_cap]
    floored = sparse.diags_array(-1 / quotas.floors[has_floor]) @ loads[has_floor]
    rows = sparse.vstack([limits, capped, floored], format="csr")
    level = 1.0 * (np.arange(rows.shape[0]) >= rows.shape[0] - floored.shape[0])
    costs = np.append(np.zeros(rows.shape[1]), -1.0)
    return rough * max(
        float(solved_reach(costs, sparse.hstack([rows, level[:, None]]), 1 - level).x[-1]), 0.0
    )


_UNITS = "The level is a multiple of the floors, which are in matches. The costs are in units of surplus."
_POINTS, _NEVER = 25, 1e6
# The subsidy grows without bound towards the highest level, so the last points close in on it by factors.
_LAST_GAPS = (1e-2, 1e-3, 1e-4)


def _default_levels(free: float, highest: float) -> Array:
    if highest - free <= 1e-5 * highest:
        # The floors are free right up to their limit.
        return np.array([0.0, min(free, highest * (1 - 1e-8))])
    gaps = np.concatenate([np.linspace(1, 0, _POINTS, endpoint=False), _LAST_GAPS])
    return np.unique(np.minimum(free + (1 - gaps) * (highest - free), highest * (1 - 1e-7)))


def _given_levels(levels: Any, highest: float) -> Array:
    values = np.atleast_1d(np.asarray(list(levels) if isinstance(levels, Iterator) else levels, dtype=object))
    if not values.size:
        raise InputError("levels is empty. Give multiples of the floors, such as [0.9, 1, 1.1].")
    chosen = np.unique(as_vector("levels", values, pd.RangeIndex(len(values)), "position", "count"))
    if chosen[-1] > highest * (1 + 1e-12):
        raise InfeasibleError(
            f"Floors cannot be met at level {precise(chosen[-1])}: the highest feasible level is "
            f"{precise(highest)}. Keep levels under that, or leave levels out."
        )
    return chosen


def _row(outcome: Outcome, floors: Array, welfare_without: float) -> dict[str, float]:
    subsidies = np.maximum(-solution_of(outcome).multipliers, 0.0)
    welfare, raised = outcome.welfare, bounds_of(outcome).floors
    loss = max(welfare_without - welfare.total, 0.0) if subsidies.any() else 0.0
    return {
        "floors": float(raised.sum()),
        "welfare": welfare.total,
        "loss": loss,
        "subsidy_bill": float(subsidies @ raised),
        "revenue": welfare.revenue,
        "marginal_loss": float(subsidies @ floors / floors.sum()),
        "floors_binding": int((subsidies > 0).sum()),
    }


# ---- What a little more of a goal costs, and where a tax spills over.


def spillovers(outcome: Outcome) -> pd.DataFrame:
    """Measure how a tax on each region moves the matches in every region.

    All other taxes stay as they are, and wages adjust.

    Parameters
    ----------
    outcome : Outcome
        The equilibrium at which to take the derivatives. It needs perfect transfers, and `Logit` or
        `NestedLogit` shocks.

    Returns
    -------
    DataFrame
        The derivative of each region's matches (rows) in each region's tax (columns), in matches per unit
        of tax. The matrix is symmetric, its diagonal is negative, and a column adds up to the change in
        all matches.

    Raises
    ------
    InputError
        If the outcome has imperfect transfers, or shocks given by `Draws`.

    See Also
    --------
    regmatch_lib.display.plot_spillovers : Draw this table.

    Examples
    --------
    >>> market, _ = rm.datasets.table_1()
    >>> rm.spillovers(rm.equilibrium(market))["z1"].round(3).to_dict()
    {'z1': -0.035, 'z2': 0.008}
    """
    require_type("outcome", outcome, Outcome, "be a result such as equilibrium(market)")
    if not has_perfect_transfers(outcome):
        raise InputError(
            "spillovers needs perfect transfers. With imperfect ones, run wage_equilibrium at two nearby "
            "taxes and take the difference in regional_matches."
        )
    market = outcome.market
    logit, regions = require_logit(market, "spillovers"), market.region_names
    with single_thread(), np.errstate(under="ignore"):
        values = response(arrays_of(market), logit, solution_of(outcome), each_region(arrays_of(market)))
    table = pd.DataFrame(values, regions.rename("matches in"), regions.rename("tax on"))
    return provenance_of(outcome).mark(table, "In matches, for one more unit of tax.")


# A response this small, as a share of the region's matches, is rounding: the region is full.
_NO_RESPONSE = 1e-10


def marginal_costs(market: Market, quotas: Quotas | None = None) -> pd.DataFrame:
    """Find the cost of one more match in each region, starting from the optimal taxes.

    The region's subsidy rises while every other quota that binds stays on its bound. (One that would leave
    the region no freedom, such as its own, moves with it.)

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth. Its shocks must be `Logit` or `NestedLogit`.
    quotas : Quotas, optional
        The floors and caps in force. By default none.

    Returns
    -------
    DataFrame
        One row a region. The columns are derivatives in its matches, in units of surplus:

        - `loss`: the welfare lost. It equals the subsidy on the region's own floor. It is zero for a region
          under no quota, and negative where a cap that binds has to ease with the region.
        - `deficit`: the rise in subsidies less taxes, which are paid on all matches and not just the
          new one.
        - `subsidy_rise`: the rise in the region's subsidy per match.

        All three are inf where no subsidy brings more: the region is closed or, to within rounding, it is
        full or nobody is left to come.

    See Also
    --------
    cost_frontier : The cost of large changes in the floors.

    Examples
    --------
    >>> rm.marginal_costs(*rm.datasets.table_1()).loc["z2"].round(2).to_dict()
    {'loss': 1.59, 'deficit': 13.86, 'subsidy_rise': 68.13}
    """
    require_market(market)
    arrays, logit = arrays_of(market), require_logit(market, "marginal_costs")
    outcome = optimal_taxes(market, quotas)
    solution, count = solution_of(outcome), arrays.region_count
    binds = np.isfinite(solution.multipliers) & (solution.multipliers != 0)
    rows = stacked(each_region(arrays), bounds_of(outcome).select(binds))
    taxes = np.concatenate([np.zeros(count), solution.multipliers[binds]])
    counts = rows.counts(arrays, solution.matches)
    with single_thread(), np.errstate(under="ignore"):
        slopes = response(arrays, logit, solution, rows)
        cells = footprints(arrays, solution, rows)
        overlaps = cells @ cells.T
        narrowest_first = count + np.argsort(overlaps.diagonal()[count:], kind="stable")
        least = _NO_RESPONSE * counts / logit.pair_scale.mean()
        costs = np.full((count, 3), np.inf)
        for region in np.flatnonzero(-slopes.diagonal()[:count] > least[:count]):
            order = np.concatenate([[region], narrowest_first])
            held = order[independent(overlaps[np.ix_(order, order)])]
            costs[region] = _costs(slopes, taxes, counts, held, least)
    table = pd.DataFrame(costs, market.region_names, ["loss", "deficit", "subsidy_rise"])
    return provenance_of(market).mark(table, "In units of surplus, for one more match in the region.")


def _costs(
    slopes: Array, taxes: Array, counts: Array, held: Array, least: Array
) -> tuple[float, float, float]:
    """Raise the first of the `held` counts by one and keep the rest, by changing their taxes."""
    change = np.linalg.solve(slopes[np.ix_(held, held)] - np.diag(1e-4 * least[held]), np.eye(len(held))[0])
    if not 0 < -change[0] * least[held[0]] < 1:
        return np.inf, np.inf, np.inf
    moved = slopes[:, held] @ change
    moved[held] = np.eye(len(held))[0]
    welfare = float(taxes @ moved)
    return 0.0 - welfare, -welfare - float(counts[held] @ change), -float(change[0])


# ---- Equilibria over a grid of taxes on two regions.


def tax_plane(market: Market, quotas: Quotas, grid: Mapping[Hashable, Numbers]) -> TaxPlane:
    """Find welfare, revenue and the room within the quotas at every pair of taxes on two regions.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth.
    quotas : Quotas
        Floors and caps on the matches in regions.
    grid : dict
        {region: taxes to try} for exactly two regions, in units of surplus per match. Every other tax
        keeps its optimal level.

    Returns
    -------
    TaxPlane
        See `.welfare`, `.revenue`, `.room` and `.plot()`.

    Raises
    ------
    InfeasibleError
        If no finite subsidy meets the floors.

    Examples
    --------
    Only the subsidy of 2 meets the rural floor.

    >>> plane = rm.tax_plane(*rm.datasets.table_1(), {"z1": [0], "z2": [-2, -1, 0]})
    >>> (plane.room.loc[0] >= 0).to_dict()
    {-2.0: True, -1.0: False, 0.0: False}
    """
    if not isinstance(grid, Mapping) or len(grid) != 2:
        raise InputError("grid must give the taxes to try in two regions, as {region: [taxes], ...}.")
    optimum = optimal_taxes(market, quotas)
    bounds, taxes = bounds_of(optimum), optimum.taxes.to_numpy(copy=True)
    places = positions("grid", "region", grid, market.region_names)
    levels = [_tax_levels(region, tried) for region, tried in grid.items()]
    on_some_types = bounds.taxes(np.where(bounds.types.all(axis=1), 0.0, solution_of(optimum).multipliers))
    floors = np.where(bounds.floors > 0, bounds.floors, -np.inf)
    applicants = market.applicants.sum() or 1.0
    rows = []
    for pair in product(*levels):
        taxes[places] = pair
        outcome = equilibrium(market, taxes + on_some_types if on_some_types.any() else taxes)
        counts = bounds.counts(arrays_of(market), solution_of(outcome).matches)
        room = np.minimum(counts - floors, bounds.caps - counts).min(initial=applicants) / applicants
        rows.append((outcome.welfare.total, outcome.welfare.revenue, room))
    tables = np.transpose(rows).reshape(3, len(levels[0]), len(levels[1]))
    welfare, revenue, rooms = (provenance_of(market).mark(pd.DataFrame(table, *levels)) for table in tables)
    return TaxPlane(welfare, revenue, rooms, optimum)


@dataclass(frozen=True, repr=False, eq=False)
class TaxPlane(Result):
    """The result of `tax_plane`: welfare, revenue and room within the quotas over a grid of two taxes.

    Each table has the first region's tax down and the second's across, in rising order.

    Attributes
    ----------
    welfare, revenue : DataFrame
        Total welfare, and taxes less subsidies, in units of surplus.
    room : DataFrame
        The distance to the nearest floor or cap as a share of all applicants, negative where one is missed.
    optimum : Outcome
        The outcome of the optimal taxes.
    synthetic : bool
        Whether the market's data are made up.
    notes : tuple of str
        The market's caveats, such as a pseudo-count.
    """

    welfare: pd.DataFrame
    revenue: pd.DataFrame
    room: pd.DataFrame
    optimum: Outcome

    @plot_method
    def plot(self, quantity: str = "welfare", *, ax: Axes | None = None) -> Axes:
        """Draw contours over the two taxes, and shade the taxes that meet the quotas.

        Parameters
        ----------
        quantity : {"welfare", "revenue"}, default "welfare"
            What the contours show.
        """
        return plotted("plot_tax_plane", self, quantity, ax=ax)

    @property
    def _provenance(self) -> Provenance:
        return provenance_of(self.optimum)

    def _summary(self) -> Summary:
        regions = f"{quoted(self.room.index.name)} and {quoted(self.room.columns.name)}"
        met = int((self.room >= 0).to_numpy().sum())
        title = f"{self.room.size:,} pairs of taxes on {regions}, of which {met:,} meet the quotas"
        return Summary(title)


def _tax_levels(region: Hashable, taxes: Any) -> pd.Index:
    taxes = np.atleast_1d(taxes)
    checked = as_vector(f"grid[{quoted(region)}]", taxes, pd.RangeIndex(len(taxes)), "position")
    return pd.Index(np.unique(checked), name=region)


# ---- Pairs whose surplus, such as −9999, is a stand-in for "never".


# A pair whose surplus is this many units of tax below zero is not meant to form.
_UNMEANT = 50


def forming(matches: Array) -> Array:
    """The pairs that match by more than rounding."""
    return matches > 1e-9 * np.max(matches, initial=0.0)


def tax_unit(free: Outcome) -> float:
    """A tax large enough to move the matches of this outcome."""
    surplus = arrays_of(free.market).surplus[forming(solution_of(free).matches)]
    typical = float(np.median(np.abs(surplus))) if surplus.size else 0.0
    logit = logit_of(free.market)
    return max(1.0 if logit is None else float(logit.applicant_scale.mean()), typical / 10)


def without_stand_ins(free: Outcome) -> Market:
    """The outcome's market, with the pairs that are not meant to form forbidden."""
    market = free.market
    never = ~forming(solution_of(free).matches) & (arrays_of(market).surplus < -_UNMEANT * tax_unit(free))
    return market.replace(surplus=market.surplus.mask(never, -np.inf)) if never.any() else market
