"""Welfare, revenue and quotas as smooth functions of the taxes.

With taxes w, the matches M(w) that pay each, and J = ∂M/∂w, welfare has gradient Jw and
revenue w·M has gradient M + Jw.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regmatch_lib.aggregate._solve import solve
from regmatch_lib.model._arrays import LogitArrays, MarketArrays, QuotaArrays, Solution
from regmatch_lib.model._inputs import Array
from regmatch_lib.policy._conditions import Conditions, each_region, stacked
from regmatch_lib.policy._response import footprints, independent, response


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

    def at(self, taxes: Array, start: Solution) -> "TaxPoint":
        solution = solve(self.market, self.logit, self.cell_taxes(taxes), start=start)
        return TaxPoint(self, taxes, solution)

    def candidate_taxes(self, taxes: Array) -> Array:
        result = self.closed.copy()
        result[self.used] = taxes
        return result

    def cell_taxes(self, taxes: Array) -> Array:
        """By region, or by type and region if types pay differently."""
        table = self.candidates.taxes(self.candidate_taxes(taxes))
        return table[0] if (table == table[0]).all() else table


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
