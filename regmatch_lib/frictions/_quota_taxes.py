"""Find the taxes that meet quotas when utility does not pass freely between the two sides.

No objective stands behind them. They solve a complementarity problem: each quota holds, a tax is levied
only where a cap binds, and a subsidy is paid only where a floor binds.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from regmatch_lib._threads import single_thread
from regmatch_lib.aggregate._feasibility import check_reach, check_totals
from regmatch_lib.frictions._distances import Shape
from regmatch_lib.frictions._solver import Solution, solve_matching
from regmatch_lib.model._arrays import MarketArrays, QuotaArrays
from regmatch_lib.model._errors import ConvergenceError, InfeasibleError
from regmatch_lib.model._inputs import Array, quoted
from regmatch_lib.model._summary import precise

SIDES = ("applicants", "programs")
_TOLERANCE = 1e-10


def after_taxes(shape: Shape, taxes: Array, paid_by: str) -> Shape:
    """The frontier once one side has paid `taxes` (N × M) out of its own utility."""
    nothing = np.zeros(taxes.shape)
    return shape.translated(-taxes, nothing) if paid_by == SIDES[0] else shape.translated(nothing, -taxes)


def solve_for_quotas(
    shape: Shape, market: MarketArrays, quotas: QuotaArrays, scale: float, paid_by: str
) -> tuple[Solution, Array]:
    """The equilibrium and each quota's tax. `market.surplus` is ignored."""
    gains = -shape.distance(0 * market.applicants[:, None], 0 * market.seats[None, :])[0]
    possible = (gains > -np.inf) & np.outer(market.applicants > 0, market.seats > 0)
    kept = quotas.caps > 0
    multipliers = np.where(~kept & (quotas.counts(market, 1.0 * possible) > 0), np.inf, 0.0)
    closures = quotas.taxes(multipliers)[:, market.region]
    market = replace(market, surplus=np.where(possible, -closures, -np.inf))
    check_totals(market, quotas)
    if not quotas.disjoint or market.surplus.min() == -np.inf:
        check_reach(market, quotas.select(kept))
    # Far beyond any utility in the market: a floor still unmet here is probably out of reach.
    limit = 1e4 * (scale + np.abs(gains).max(where=possible, initial=0.0))
    search = _Search(
        after_taxes(shape, closures, paid_by), market, quotas.select(kept), scale, paid_by, limit
    )
    with single_thread():
        found = search.run()
    multipliers[kept] = found.taxes
    return found.solution, multipliers


class _Trial(NamedTuple):
    taxes: Array
    solution: Solution
    counts: Array
    targets: Array  # the bound that should bind, or the count itself if none should
    exhausted: Array  # floors that are unmet at the largest subsidy

    @property
    def excess(self) -> Array:
        return np.where(self.exhausted, 0.0, self.counts - self.targets)

    @property
    def residual(self) -> float:
        return float((np.abs(self.excess) / np.maximum(self.targets, 1e-300)).max(initial=0.0))

    def is_progress_from(self, earlier: "_Trial") -> bool:
        """Nearer the quotas, or little further with no overshoot: rival subsidies can both fall short."""
        miss, earlier_miss = np.abs(self.excess), np.abs(earlier.excess).sum()
        overshoot = miss[self.excess * earlier.excess <= 0].sum()
        slack = 0.2 * earlier_miss if overshoot < 0.01 * earlier_miss else 1e-11 * self.counts.sum()
        return bool(miss.sum() <= earlier_miss + slack)


@dataclass(frozen=True)
class _Search:
    shape: Shape
    market: MarketArrays
    quotas: QuotaArrays
    scale: float
    paid_by: str
    limit: float

    def run(self) -> _Trial:
        """Damped Newton steps, which grow while harmless and so cross ranges where taxes do nothing."""
        current, damping = self.attempt(np.zeros(len(self.quotas.names)), None), 0.25
        for _ in range(300):
            if current.residual <= _TOLERANCE:
                return self.beyond_limit(current) if current.exhausted.any() else current
            trial = self.attempt(self.step(current, damping), current.solution)
            # At the heaviest damping a step is plain price adjustment, which may have to go uphill.
            if trial.is_progress_from(current) or damping > 8:
                current, damping = trial, max(damping / 3, 1e-8)
            else:
                damping *= 5
        raise ConvergenceError(
            f"No taxes were found that meet the quotas: the best miss by {current.residual:.1e} of a bound. "
            "Try a larger scale, or quotas further from the most that the market can reach."
        )

    def beyond_limit(self, found: _Trial) -> _Trial:
        """Search on if a far larger subsidy still helps, as under a wage tax of nearly 100%."""
        probe = self.attempt(np.where(found.exhausted, 1000 * found.taxes, found.taxes), found.solution)
        if (probe.counts > (1 + 1e-6) * found.counts)[found.exhausted].any():
            return replace(self, limit=1000 * self.limit).run()
        raise self.out_of_reach(found)

    def taxed(self, taxes: Array) -> Shape:
        return after_taxes(self.shape, self.quotas.taxes(taxes)[:, self.market.region], self.paid_by)

    def attempt(self, taxes: Array, start: Solution | None) -> _Trial:
        market, quotas = self.market, self.quotas
        solution = solve_matching(
            self.taxed(taxes).kernel(self.scale), market.applicants, market.seats, start=start
        )
        counts = quotas.counts(market, solution.matches)
        allowed = np.clip(counts, quotas.floors, quotas.caps)
        targets = np.where(taxes > 0, quotas.caps, np.where(taxes < 0, quotas.floors, allowed))
        exhausted = (taxes <= -self.limit) & (counts < quotas.floors * (1 - _TOLERANCE))
        return _Trial(taxes, solution, counts, targets, exhausted)

    def step(self, current: _Trial, damping: float) -> Array:
        """A tax stops at zero rather than turn into a subsidy, and the reverse."""
        direction = np.where(current.taxes != 0, np.sign(current.taxes), np.sign(current.excess))
        moving = (direction != 0) & ~current.exhausted
        ridge = max(damping * current.residual, 1e-13) * current.targets / self.scale
        system = np.diag(ridge) - self.response(current)
        change = np.zeros(len(moving))
        while True:
            change[moving] = np.linalg.solve(system[np.ix_(moving, moving)], current.excess[moving])
            held = moving & (current.taxes == 0) & (change * direction < 0)
            if not held.any():
                break
            moving, change[held] = moving & ~held, 0.0
        taxes = np.maximum(current.taxes + change, -self.limit)
        return np.where(taxes * direction > 0, taxes, 0.0)

    def response(self, current: _Trial) -> Array:
        """K × K: the derivative of each quota's count in each quota's tax."""
        market, quotas, solution = self.market, self.quotas, current.solution
        jacobian = solution.jacobian(self.taxed(current.taxes).kernel(self.scale))
        # A tax lowers a pair's matches as a fall in the payer's log singles would.
        direct = (jacobian.by_row if self.paid_by == SIDES[0] else jacobian.by_column) / self.scale
        covered = quotas.regions[:, market.region]

        def by_side(cells: Array, other_cells: Array) -> tuple[Array, Array]:
            by_type = (quotas.regions @ market.by_region(cells).T) * quotas.types
            return by_type, (quotas.types @ other_cells) * covered

        rows, columns = jacobian.solve(*(side.T for side in by_side(direct, direct)))
        through_rows, through_columns = by_side(jacobian.by_row, jacobian.by_column)
        response = through_rows @ rows + through_columns @ columns
        regional = market.by_region(direct)
        for counted in np.unique(quotas.types, axis=1).T:
            alike = (counted == quotas.types.T).all(axis=1)
            members = quotas.regions * counted[:, None]
            response -= (members * regional[alike].sum(axis=0)) @ members.T
        return response

    def out_of_reach(self, found: _Trial) -> InfeasibleError:
        facts = [
            f"{quoted(self.quotas.names[at])} gets only {found.counts[at]:,.6g} matches against a floor "
            f"of {precise(self.quotas.floors[at])}"
            for at in np.flatnonzero(found.exhausted)
        ]
        more = f", and {len(facts) - 3} more floors are missed" if len(facts) > 3 else ""
        other = SIDES[self.paid_by == SIDES[0]]
        return InfeasibleError(
            f"No subsidy to {self.paid_by} can meet the floors: even with a huge one, {'; '.join(facts[:3])}"
            f"{more}. It cannot be passed on to the {other}, who are then the side that holds back. "
            f"Lower the floors, or cap other regions more tightly. Or subsidise the {other}, instead "
            f"(paid_by={other!r}) or as well (frontier.translated)."
        )
