"""The best taxes and subsidies that meet the quotas within a budget.

`budget_balanced` states the problem as smooth functions of the taxes, and climbs it from several starts.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from regmatch_lib._core.arrays import LogitArrays, MarketArrays, QuotaArrays, Solution
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError
from regmatch_lib._core.inputs import Array, Seed, as_count, as_number, whole_seed
from regmatch_lib._core.linalg import response
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.summary import Summary, number
from regmatch_lib.aggregate import optimal_taxes, solve
from regmatch_lib.model import (
    Market,
    Outcome,
    Quotas,
    arrays_of,
    bounds_of,
    require_logit,
    require_market,
    solution_of,
    taxes_of,
)
from regmatch_lib.policy._conditions import (
    Conditions,
    beyond_rounding,
    each_region,
    footprints,
    independent,
    noted,
    single_region,
    stacked,
    with_regional_taxes,
    within_quotas,
)

STARTS = 4
_TITLE = "Budget balanced"


def budget_balanced(
    market: Market, quotas: Quotas | None, *, budget: float = 0.0, starts: int = STARTS, seed: Seed = 0
) -> BudgetOutcome:
    """Find the taxes with the most welfare that meet quotas within a budget.

    This is the budget-balanced aggregate equilibrium (BB-AE). Any region may be taxed or subsidised, and
    a quota that counts only some types has a tax of its own.

    If the optimal taxes fit the budget they are returned, and nothing does better. Otherwise the problem
    need not be convex, so it is climbed from several points. The result always meets the quotas, the
    budget and the first-order conditions. It is the best local optimum found, and the global one lies
    between it and `welfare_bound`.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth. Its shocks must be `Logit` or `NestedLogit`.
    quotas : Quotas or None
        Floors and caps on the matches in regions.
    budget : float, default 0.0
        The largest deficit allowed (subsidies less taxes), in units of surplus.
    starts : int, default 4
        How many points to climb from: the optimal taxes, no taxes, and then random taxes.
    seed : int, Generator or None, default 0
        Draws the random starts. None gives other draws each time.

    Returns
    -------
    BudgetOutcome
        An `Outcome` that also has `.budget_value`, `.welfare_bound` and `.local_optima`.

    Raises
    ------
    InfeasibleError
        If no start reaches the budget. The message gives the smallest deficit found.
    ConvergenceError
        If no start leads to an optimum.

    See Also
    --------
    optimal_taxes : The same goal with no limit on the deficit.

    Examples
    --------
    A tax on the city pays for the rural subsidy.

    >>> rm.budget_balanced(*rm.datasets.table_1()).taxes.round(2).to_dict()
    {'z1': 0.37, 'z2': -1.46}
    """
    require_market(market)
    logit = require_logit(market, "budget_balanced")
    budget, seed = checked_options(budget, starts), whole_seed(seed)
    efficient = optimal_taxes(market, quotas)
    if efficient.welfare.revenue >= -budget:
        total = efficient.welfare.total
        parts = solution_of(efficient), bounds_of(efficient), taxes_of(efficient)
        return BudgetOutcome(market, efficient.quotas, _TITLE, *parts, budget, 0.0, total, (total,), True)
    # Trial steps may overflow; the residuals catch whatever matters.
    with single_thread(), np.errstate(all="ignore"):
        first = efficient_point(arrays_of(market), logit, bounds_of(efficient), solution_of(efficient))
        summits = _summits(_starting_points(first, starts, seed), budget)
    return _outcome(efficient, summits, budget)


@dataclass(frozen=True, repr=False, eq=False)
class BudgetOutcome(Outcome):
    """The result of `budget_balanced`: an `Outcome` within a budget, and how near the best it is.

    Attributes
    ----------
    budget : float
        The deficit allowed, in units of surplus.
    budget_value : float
        The welfare that one more unit of budget would add; zero if the budget does not bind.
    welfare_bound : float
        The welfare of the optimal taxes, which no policy within the quotas exceeds.
    local_optima : tuple of float
        The welfare of each distinct local optimum found, best first.

    See Also
    --------
    Outcome : The other attributes.
    """

    budget: float
    budget_value: float
    welfare_bound: float
    local_optima: tuple[float, ...]
    _efficient: bool  # whether these are the optimal taxes themselves

    def _summary(self) -> Summary:
        if self._efficient:
            note = f"The optimal taxes fit the budget of {number(self.budget)}, so no policy does better."
            return noted(super()._summary(), note)
        found = len(self.local_optima)
        summary = super()._summary()
        *tables, welfare = summary.tables
        shown = welfare.assign(revenue=beyond_rounding(self.welfare.revenue, self.welfare.total))
        grouped = self._bounds.types.all(axis=1) & ~single_region(self._bounds)
        return noted(
            replace(summary, tables=[*tables, shown]),
            f"The optimal taxes overrun the budget of {number(self.budget)}. One more unit of it would add "
            f"{number(self.budget_value)} to welfare.",
            f"This is the {'only local optimum' if found == 1 else f'best of {found} local optima'} found. "
            f"No policy can add more than {number(max(self.welfare_bound - self.welfare.total, 0.0))} "
            "to its welfare.",
            *(
                ["A group has no tax of its own here: its regions' taxes do the work."]
                if grouped.any()
                else []
            ),
        )


def checked_options(budget: float, starts: int = 1) -> float:
    """The budget as a float."""
    as_count("starts", starts, 1)
    return as_number("budget, the deficit allowed,", budget, "cap")


# ---- Climb from each start, and keep the best summit.


def _starting_points(first: TaxPoint, count: int, seed: int) -> list[TaxPoint]:
    problem, taxes = first.problem, first.taxes
    spread = problem.tax_unit + np.abs(taxes).max() / 2
    scattered = taxes + spread * np.random.default_rng(seed).uniform(-1, 1, (count, len(taxes)))
    points = [first]
    for guess in [np.zeros_like(taxes), *scattered][: count - 1]:
        with suppress(ConvergenceError):
            points.append(problem.at(guess, first.solution))
    return points


def _summits(points: list[TaxPoint], budget: float) -> list[Summit]:
    """Local optima within the budget. If the first start finds none, ask whether there can be any."""
    summits = _climbed(points[:1], budget)
    if not summits:
        richest = max(_climbed(points, None), key=lambda summit: summit.point.revenue, default=None)
        if richest and (deficit := -richest.point.revenue) > budget:
            raise InfeasibleError(
                f"The quotas cannot be met within a budget of {budget:,.6g}: the smallest deficit found that "
                f"meets them is {deficit:,.6g}, which is {deficit - budget:,.6g} too much. Raise the budget "
                f"(the optimal taxes need {-points[0].revenue:,.6g}) or lower the floors."
            )
        summits = _climbed([richest.point] if richest else [], budget)
    summits += _climbed(points[1:], budget)
    if not summits:
        raise ConvergenceError(
            f"No start led to an optimum within a budget of {budget:,.6g}. "
            "Try more starts, a larger budget or a larger scale."
        )
    return summits


def _climbed(points: list[TaxPoint], budget: float | None) -> list[Summit]:
    summits = []
    for point in points:
        with suppress(ConvergenceError, np.linalg.LinAlgError):
            if summit := climb(point, budget):
                summits.append(summit)
    return summits


# Optima whose welfare agrees to this share are counted as one.
_SAME = 1e-8


def _outcome(efficient: Outcome, summits: list[Summit], budget: float) -> BudgetOutcome:
    problem, bounds = summits[0].point.problem, bounds_of(efficient)
    distinct: list[Summit] = []
    # Of equal optima the earliest is kept, so that more starts do not change the last digits.
    for summit in summits:
        if all(abs(summit.point.welfare - known.point.welfare) > _SAME * problem.money for known in distinct):
            distinct.append(summit)
    distinct.sort(key=lambda summit: -summit.point.welfare)
    best = distinct[0]

    taxes, regions = problem.candidate_taxes(best.point.taxes), problem.market.region_count
    solution = replace(best.point.solution, residual=max(best.point.solution.residual, best.residual))
    quota_taxes = with_regional_taxes(bounds, taxes[regions:], taxes[:regions])
    return BudgetOutcome(
        efficient.market,
        efficient.quotas,
        _TITLE,
        within_quotas(problem.market, bounds, solution, quota_taxes),
        bounds,
        problem.candidates.split(taxes),
        budget,
        best.budget_value,
        efficient.welfare.total,
        tuple(summit.point.welfare for summit in distinct),
        False,
    )


# ---- Welfare, revenue and quotas as smooth functions of the taxes.
#
# With taxes w, the matches M(w) that pay each, and J = ∂M/∂w, welfare has gradient Jw and
# revenue w·M has gradient M + Jw.


@dataclass(frozen=True, eq=False)
class TaxProblem:
    """The instruments are a tax on each region and one for each quota that counts only some types."""

    market: MarketArrays
    logit: LogitArrays
    conditions: Conditions
    candidates: QuotaArrays  # the regions, then the quotas
    used: Array  # which candidates are instruments; the others are redundant or have no matches
    instruments: QuotaArrays
    loads: Array  # each quota's matches as a combination of the instruments'
    closed: Array  # each candidate's fixed tax: inf under a cap of zero, else 0
    tax_unit: float
    money: float  # the size against which welfare and revenue are measured

    def at(self, taxes: Array, start: Solution) -> TaxPoint:
        solution = solve(self.market, self.logit, self.cell_taxes(taxes), start=start)
        return TaxPoint(self, taxes, solution)

    def candidate_taxes(self, taxes: Array) -> Array:
        result = self.closed.copy()
        result[self.used] = taxes
        return result

    def cell_taxes(self, taxes: Array) -> Array:
        """By region, or by type and region if types pay differently."""
        return self.candidates.split(self.candidate_taxes(taxes)).by_type


@dataclass(frozen=True, eq=False)
class TaxPoint:
    problem: TaxProblem
    taxes: Array
    solution: Solution

    @cached_property
    def counts(self) -> Array:
        return self.problem.instruments.counts(self.problem.market, self.solution.matches)

    @cached_property
    def revenue(self) -> float:
        return float(self.taxes @ self.counts)

    @cached_property
    def welfare(self) -> float:
        market, solution = self.problem.market, self.solution
        agents = market.applicants @ solution.applicant_utility + market.seats @ solution.program_utility
        return float(agents) + self.revenue

    @cached_property
    def response(self) -> Array:
        return response(self.problem.market, self.problem.logit, self.solution, self.problem.instruments)

    @cached_property
    def room(self) -> Array:
        return self.problem.conditions.room(self.problem.loads @ self.counts)

    @property
    def room_gradient(self) -> Array:
        conditions = self.problem.conditions
        weights = (conditions.sign / conditions.size)[:, None] * self.problem.loads[conditions.quota]
        return weights @ self.response

    @property
    def welfare_gradient(self) -> Array:
        return self.response @ self.taxes

    @property
    def revenue_gradient(self) -> Array:
        return self.counts + self.welfare_gradient


def efficient_point(
    market: MarketArrays, logit: LogitArrays, quotas: QuotaArrays, efficient: Solution
) -> TaxPoint:
    """Set up the problem, and place the optimal taxes `efficient` in it."""
    candidates, regions = stacked(each_region(market), quotas), market.region_count
    cells = footprints(market, efficient, candidates)
    overlaps = cells @ cells.T
    used = independent(overlaps)
    loads = np.linalg.solve(overlaps[used][:, used], overlaps[used, regions:]).T
    # Rounding must not let a large region leak into a small one's count.
    loads = np.where(np.abs(loads - loads.round()) < 1e-9, loads.round(), loads)
    shut = np.isinf(efficient.multipliers)
    taxes = np.where(shut, 0.0, efficient.multipliers) @ loads
    instruments = candidates.select(used)
    counts, unit = instruments.counts(market, efficient.matches), float(logit.pair_scale.mean())
    problem = TaxProblem(
        market,
        logit,
        Conditions.of(market, quotas),
        candidates,
        used,
        instruments,
        loads,
        closed=np.concatenate([np.zeros(regions), np.where(shut, np.inf, 0.0)]),
        tax_unit=unit,
        money=float(counts @ (unit + np.abs(taxes))),
    )
    return TaxPoint(problem, taxes, efficient)


# ---- One climb, of welfare within a budget or of revenue, by sequential quadratic programming.
#
# Steps are taken in the taxes but shaped by the curvature in the matches, where the quotas are linear,
# welfare is concave and revenue nearly so. That takes a handful of equilibria where a general-purpose
# optimiser needs dozens.


MAX_STEPS = 100
_TARGET = 3e-11
# The budget is aimed at from just inside, so that rounding does not leave a deficit.
_AIM = 1e-12
_FLATTEST = 1e-9
_NOISE = 1e-12
# The budget's price explodes when no taxes can reach it.
_HOPELESS = 1e9


@dataclass(frozen=True)
class Summit:
    point: TaxPoint
    budget_value: float
    residual: float  # of the first-order conditions


@dataclass(frozen=True, eq=False)
class _Goal:
    """Welfare within `budget` at a point, or revenue if there is none, in units of the problem's money."""

    point: TaxPoint
    budget: float | None

    @property
    def value(self) -> float:
        return (self.point.revenue if self.budget is None else self.point.welfare) / self.point.problem.money

    @cached_property
    def gradient(self) -> Array:
        point = self.point
        return (
            point.revenue_gradient if self.budget is None else point.welfare_gradient
        ) / point.problem.money

    @cached_property
    def room(self) -> Array:
        """In each quota, then in the budget."""
        if self.budget is None:
            return self.point.room
        return np.append(
            self.point.room, (self.point.revenue + self.budget) / self.point.problem.money - _AIM
        )

    @cached_property
    def room_gradient(self) -> Array:
        point = self.point
        if self.budget is None:
            return point.room_gradient
        return np.vstack([point.room_gradient, point.revenue_gradient / point.problem.money])

    def merit(self, penalties: Array) -> float:
        return self.value + float(penalties @ np.minimum(self.room, 0.0))

    def moved(self, step: Array) -> _Goal:
        return _Goal(self.point.problem.at(self.point.taxes + step, self.point.solution), self.budget)

    def residual(self, prices: Array) -> float:
        """The largest violation of stationarity, feasibility and complementary slackness."""
        counts, problem = self.point.counts, self.point.problem
        weight = 1 + (0.0 if self.budget is None else prices[-1])
        slope = (
            (self.gradient + prices @ self.room_gradient)
            * problem.money
            / _sizes(counts)
            / counts.sum() ** 0.5
        )
        slack = np.minimum(prices / weight, 1.0) * self.room
        return float(np.concatenate([np.abs(slope) / weight, -self.room, slack]).max())


def climb(start: TaxPoint, budget: float | None) -> Summit | None:
    """A point that meets the first-order conditions, or None if this start leads to none."""
    goal, radius = _Goal(start, budget), 2 * start.problem.tax_unit
    penalties, budget_value = np.zeros(len(goal.room)), 0.0
    for _ in range(MAX_STEPS):
        weights = (0.0, 1.0) if budget is None else (1.0, budget_value)
        shape = _step_shape(goal.point, *weights)
        if (found := _best_step(goal, shape, goal.room)) is None:
            return None
        step, prices = found
        budget_value = 0.0 if budget is None else float(prices[-1])
        if budget_value > _HOPELESS:
            return None
        if (residual := goal.residual(prices)) < _TARGET:
            return Summit(goal.point, budget_value, residual)
        penalties = np.maximum(1.5 * prices, (penalties + 1.5 * prices) / 2)
        longest = np.abs(step).max()
        if (taken := _line_search(goal, shape, step, min(1.0, radius / longest), penalties)) is None:
            return None
        goal, length = taken
        radius = start.problem.tax_unit + min(3 * length * longest, 2 * np.abs(goal.point.taxes).max())
    return None


def _sizes(counts: Array) -> Array:
    return np.sqrt(np.maximum(counts, 1e-30 * counts.max()))


def _step_shape(point: TaxPoint, welfare_weight: float, revenue_weight: float) -> Array:
    """S with SS' the inverse of the weighted goal's curvature, made positive where it is not."""
    problem, sizes = point.problem, _sizes(point.counts)
    scaling = problem.tax_unit / np.outer(sizes, sizes)
    give = -point.response * scaling
    curvature = (welfare_weight + 2 * revenue_weight) * give
    # Revenue adds the change in J along J⁻¹M. That is long where a region is nearly full, so it can matter
    # at the tiniest weight. A difference will do: it alters the path, not the answer.
    direction = np.linalg.solve(give + _FLATTEST * np.eye(len(give)), sizes) * problem.tax_unit / sizes
    if revenue_weight * np.abs(direction).max() > 1e-3 * problem.tax_unit:
        length = 1e-3 * problem.tax_unit / np.abs(direction).max()
        nearby = problem.at(point.taxes + length * direction, point.solution)
        curvature -= revenue_weight * (nearby.response - point.response) * scaling / length
    values, vectors = np.linalg.eigh(curvature)
    values = np.maximum(np.abs(values), _FLATTEST * (welfare_weight + revenue_weight))
    return vectors / sizes[:, None] * np.sqrt(problem.tax_unit * problem.money / values)


def _best_step(goal: _Goal, shape: Array, room: Array) -> tuple[Array, Array] | None:
    """The top of the quadratic model within the linearised conditions, and their prices; None if they clash.

    In the coordinates of `shape` that is the feasible point nearest the free top, which Lawson and Hanson
    reduce to non-negative least squares.
    """
    top, normals = goal.gradient @ shape, goal.room_gradient @ shape
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1.0
    needed = -(room + 0.1 * _NOISE + normals @ top) / lengths
    if not (reach := needed.max(initial=0.0)) > 0:
        return shape @ top, np.zeros(len(room))
    normals = normals / lengths[:, None]
    system = np.vstack([normals.T, np.maximum(needed / reach, -1e8)])
    try:
        weights, gap = nnls(system, np.eye(len(system))[-1], maxiter=50 * len(room))
    except (RuntimeError, ValueError):
        return None
    if gap < 1e-7:
        return None
    prices = weights * reach / gap**2
    return shape @ (top + prices @ normals), prices / lengths


def _line_search(
    goal: _Goal, shape: Array, step: Array, length: float, penalties: Array
) -> tuple[_Goal, float] | None:
    enough = goal.merit(penalties) - _NOISE * (1 + abs(goal.value) + penalties.sum())
    for _ in range(25):
        trial = goal.moved(length * step)
        if trial.merit(penalties) >= enough:
            return trial, length
        if length == 1:
            # A good step can look bad because the conditions curve: aim again, allowing for that.
            again = _best_step(goal, shape, trial.room - goal.room_gradient @ step)
            if again and np.abs(again[0] - step).max() < np.abs(step).max():
                trial = goal.moved(again[0])
                if trial.merit(penalties) >= enough:
                    return trial, length
        length *= 0.4
    return None
