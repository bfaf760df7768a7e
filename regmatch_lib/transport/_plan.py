"""The result of either transport model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._summary import Summarised, Summary
from regmatch_lib.transport._problem import Problem
from regmatch_lib.transport._solve import Solution
from regmatch_lib.transport._statics import as_direction, plan_derivative


@dataclass(frozen=True, repr=False, eq=False)
class TransportOutcome(Summarised):
    """An optimal transport plan, what it costs, and the prices that support it."""

    _problem: Problem
    _solution: Solution
    _integer: bool = False

    @property
    def plan(self) -> pd.DataFrame:
        """μ, origins by destinations. Idle routes are exactly zero."""
        plan = self._solution.plan
        return self._problem.table(plan.astype(np.int64) if self._integer else plan)

    @property
    def residual(self) -> float:
        """The largest relative violation of the margins and the first-order conditions."""
        return self._solution.residual

    @property
    def interior(self) -> bool:
        """Whether every route is in use."""
        return bool(self._solution.plan.all())

    @property
    def total_cost(self) -> float:
        """Σ d + c μ + a μ², without penalties."""
        problem, plan = self._problem, self._solution.plan
        average = np.where(plan > 0, problem.cost, 0.0) + problem.congestion * plan
        return problem.fixed_cost + float((average * plan).sum())

    @property
    def penalty(self) -> float:
        """Σ weight × (amount − target)² over origins and destinations; zero under constraints."""
        weights = self._problem.weights
        return 0.0 if weights is None else float(weights @ (self._amounts - self._problem.targets) ** 2)

    @property
    def objective(self) -> float:
        """α × total_cost + (1 − α) × penalty; under constraints, total_cost."""
        return self._problem.alpha * self.total_cost + (1 - self._problem.alpha) * self.penalty

    @property
    def origins(self) -> pd.DataFrame:
        """Each origin's supply, what it sent, and its price ξ: the objective's rate of change in supply."""
        return self._side(0, self._problem.origins, ["supply", "sent", "price"])

    @property
    def destinations(self) -> pd.DataFrame:
        """Each destination's demand, what it received, and its price λ."""
        return self._side(1, self._problem.destinations, ["demand", "received", "price"])

    def derivative(
        self,
        *,
        cost: Any = None,
        congestion: Any = None,
        supply: Any = None,
        demand: Any = None,
        supply_weights: Any = None,
        demand_weights: Any = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """The plan's exact rate of change as parameters move at the given rates.

        `derivative(cost={("a", "b"): 1})` is ∂μ/∂c_ab. A rate is a dict (whatever it leaves out stays
        fixed), a full table or vector, or one number for all. At a kink the derivative is one-sided.
        """
        if self._integer:
            raise InputError("A plan in whole numbers moves in jumps. Use integer=False for derivatives.")
        direction = as_direction(
            self._problem,
            cost=cost,
            congestion=congestion,
            supply=supply,
            demand=demand,
            supply_weights=supply_weights,
            demand_weights=demand_weights,
            alpha=alpha,
        )
        return self._problem.table(plan_derivative(self._problem, self._solution, direction))

    @property
    def _amounts(self) -> Array:
        return np.concatenate([self._solution.plan.sum(axis=1), self._solution.plan.sum(axis=0)])

    def _side(self, side: int, labels: pd.Index, columns: list[str]) -> pd.DataFrame:
        problem, prices = self._problem, self._solution.prices
        if problem.weights is not None:
            prices = np.where((1 - problem.alpha) * problem.weights > 0, prices, 0.0)
        table = np.column_stack([problem.targets, self._amounts, prices])
        return pd.DataFrame(problem.split(table)[side], labels, columns)

    def _summary(self) -> Summary:
        plan, costs = self._solution.plan, {"total_cost": self.total_cost}
        title = "Congested transport" if self._problem.congestion.any() else "Linear transport"
        if self._problem.weights is not None:
            title = f"Penalized transport, α = {self._problem.alpha:g}"
            costs |= {"penalty": self.penalty, "objective": self.objective}
        shown = self.plan if plan.shape[1] <= 10 else self.origins
        note = f"{np.count_nonzero(plan):,} of {plan.size:,} routes are in use. Residual {self.residual:.0e}."
        return Summary(
            title + " in whole numbers" * self._integer, [shown, pd.DataFrame(costs, [""])], [note]
        )
