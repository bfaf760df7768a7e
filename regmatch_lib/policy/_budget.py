"""The best taxes and subsidies that meet the quotas within a budget."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from regmatch_lib._threads import single_thread
from regmatch_lib.aggregate._equilibrium import optimal_taxes
from regmatch_lib.model._errors import ConvergenceError, InfeasibleError
from regmatch_lib.model._inputs import as_count, as_number
from regmatch_lib.model._market import Market, require_market
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._quotas import Quotas
from regmatch_lib.policy._climb import Summit, climb
from regmatch_lib.policy._conditions import within_quotas
from regmatch_lib.policy._outcomes import BudgetOutcome, with_regional_taxes
from regmatch_lib.policy._tax_problem import TaxPoint, efficient_point

STARTS = 4
_TITLE = "Budget balanced"
# Optima whose welfare agrees to this share are counted as one.
_SAME = 1e-8


def budget_balanced(
    market: Market, quotas: Quotas | None, *, budget: float = 0.0, starts: int = STARTS, seed: int = 0
) -> BudgetOutcome:
    """The taxes with the most welfare that meet the quotas with a deficit of at most `budget` (BB-AE).

    Any region may be taxed or subsidised, and a quota that counts only some types has a tax of its own.

    If the optimal taxes fit the budget they are returned, and nothing does better. Otherwise the problem
    need not be convex, so it is climbed from `starts` points: the optimal taxes, no taxes, and random
    ones drawn from `seed`. The result always meets the quotas, the budget and the first-order conditions.
    It is the best local optimum found, and the global one lies between it and `welfare_bound`.

    Raises `InfeasibleError`, with the smallest deficit found, if no start reaches the budget.
    """
    require_market(market)
    logit = market._require_logit("budget_balanced")
    budget = checked_options(budget, starts, seed)
    efficient = optimal_taxes(market, quotas)
    if efficient.welfare.revenue >= -budget:
        total = efficient.welfare.total
        parts = efficient._solution, efficient._bounds, efficient._taxes, efficient._type_taxes
        return BudgetOutcome(market, efficient.quotas, _TITLE, *parts, budget, 0.0, total, (total,), True)
    # Trial steps may overflow; the residuals catch whatever matters.
    with single_thread(), np.errstate(all="ignore"):
        first = efficient_point(market._arrays, logit, efficient._bounds, efficient._solution)
        summits = _summits(_starting_points(first, starts, seed), budget)
    return _outcome(efficient, summits, budget)


def checked_options(budget: float, starts: int, seed: int) -> float:
    """The budget as a float."""
    as_count("starts", starts, 1)
    as_count("seed", seed, 0)
    return as_number("budget, the deficit allowed,", budget, "cap")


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


def _outcome(efficient: Outcome, summits: list[Summit], budget: float) -> BudgetOutcome:
    problem, bounds = summits[0].point.problem, efficient._bounds
    distinct: list[Summit] = []
    # Of equal optima the earliest is kept, so that more starts do not change the last digits.
    for summit in summits:
        if all(abs(summit.point.welfare - known.point.welfare) > _SAME * problem.money for known in distinct):
            distinct.append(summit)
    distinct.sort(key=lambda summit: -summit.point.welfare)
    best = distinct[0]

    taxes, regions = problem.candidate_taxes(best.point.taxes), problem.market.region_count
    common = problem.candidates.taxes(np.where(problem.candidates.types.all(axis=1), taxes, 0.0))[0]
    solution = replace(best.point.solution, residual=max(best.point.solution.residual, best.residual))
    quota_taxes = with_regional_taxes(bounds, taxes[regions:], taxes[:regions])
    return BudgetOutcome(
        efficient.market,
        efficient.quotas,
        _TITLE,
        within_quotas(problem.market, bounds, solution, quota_taxes),
        bounds,
        common,
        problem.cell_taxes(best.point.taxes),
        budget,
        best.budget_value,
        efficient.welfare.total,
        tuple(summit.point.welfare for summit in distinct),
        False,
    )
