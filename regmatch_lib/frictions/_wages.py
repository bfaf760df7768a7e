"""Equilibrium on a bargaining frontier: wages, revenue and regional taxes."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.aggregate._residual import accounting_residual
from regmatch_lib.frictions._bargains import Bargain
from regmatch_lib.frictions._frontiers import Frontier, require_frontier
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.frictions._quota_taxes import SIDES, after_taxes, solve_for_quotas
from regmatch_lib.frictions._solver import WORST_RESIDUAL, Solution, solve_matching, warn_if_split_unknown
from regmatch_lib.frictions._without_shocks import solve_without_shocks
from regmatch_lib.model._arrays import QuotaArrays
from regmatch_lib.model._arrays import Solution as Equilibrium
from regmatch_lib.model._errors import ConvergenceError, InputError, RegmatchWarning
from regmatch_lib.model._inputs import Array, as_number, quoted
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import Outcome, Welfare
from regmatch_lib.model._quotas import Quotas, as_quotas
from regmatch_lib.model._shocks import Logit
from regmatch_lib.model._summary import Summary, number

_HIDDEN_TAX = (
    "The wage tax raised on this frontier is unknown, since a taxed frontier was intersected or interpolated "
    "with one that has no wages, or another alpha or gamma. For tax brackets, use Frontier.progressive_tax."
)


@dataclass(frozen=True, repr=False, eq=False)
class WageOutcome(Outcome):
    """An equilibrium on a bargaining frontier: an `Outcome`, with wages where the frontier has them.

    `U` and `V` are net of every tax, and `welfare.revenue` counts wage taxes with regional ones.
    `market` is the market with perfect transfers that gives the same matches under the same regional
    taxes: its surplus is what each pair ends up sharing, so it does not predict other policies.
    """

    _wages: Array | None = None  # gross and net, 2 × N × M
    _hides_a_tax: bool = False

    @property
    def wages(self) -> pd.DataFrame:
        """The gross wage that each program pays each type; NaN for a pair with no match or no wage."""
        return self.market._table(self._require_wages()[0].copy())

    @property
    def net_wages(self) -> pd.DataFrame:
        """What the applicant keeps after the wage tax, before any regional tax."""
        return self.market._table(self._require_wages()[1].copy())

    @property
    def wage_tax_revenue(self) -> float:
        """Σ μ_xy (gross wage − net wage); zero where wages are not taxed."""
        if self._hides_a_tax:
            raise InputError(_HIDDEN_TAX)
        return float(self._wage_taxes.sum())

    @cached_property
    def welfare(self) -> Welfare:
        if self._hides_a_tax:
            warnings.warn(f"Welfare leaves out some revenue. {_HIDDEN_TAX}", RegmatchWarning, stacklevel=3)
        untaxed, raised = super().welfare, self._wage_taxes
        parts = untaxed._parts.copy()
        parts[:-1, 2] += raised
        return replace(untaxed, revenue=untaxed.revenue + float(raised.sum()), _parts=parts)

    @property
    def _wage_taxes(self) -> Array:
        wedge = 0.0 if self._wages is None else np.nan_to_num(self._wages[0] - self._wages[1])
        return self.market._arrays.by_region((self._solution.matches * wedge).sum(axis=0))

    def _require_wages(self) -> Array:
        if self._wages is None:
            raise InputError(
                "This frontier has no wages: only transferable, flat_tax and progressive_tax do, with "
                "unions of them and other combinations that share alpha and gamma. See U and V for each "
                "side's utility."
            )
        return self._wages

    def _summary(self) -> Summary:
        summary, matches = super()._summary(), self._solution.matches
        if self._wages is None or not (paid := matches[~np.isnan(self._wages[0])].sum()):
            return summary
        gross, net = (number(np.nansum(matches * wages) / paid) for wages in self._wages)
        among = "" if np.isclose(paid, matches.sum(), atol=0) else f" in the {number(paid)} matches with one"
        note = f"The mean wage{among} is {gross}, or {net} after tax."
        return replace(summary, notes=[note, *summary.notes])


def wage_equilibrium(
    frontier: Frontier,
    applicants: Any,
    seats: Any,
    regions: Any = None,
    *,
    scale: float = 1.0,
    taxes: Any = None,
    paid_by: str | None = None,
) -> WageOutcome:
    """Who matches with whom, and at what wages, when each pair bargains on its frontier.

    frontier: a `Frontier` on N applicant types and M programs.
    applicants: N masses. seats: M masses. regions: M region names.
    scale: the size of both sides' logit shocks; 0 gives their limit, the equilibrium without shocks.
    taxes: regional taxes per match, as in `equilibrium`. They need `paid_by`, "applicants" or "programs".
    """
    frame, bargain = _bind(frontier, applicants, seats, regions)
    scale, arrays = as_number("scale", scale, "count"), frame._arrays
    levied = frame._tax_array(taxes)
    paid_by = SIDES[0] if taxes is None and paid_by is None else _side(paid_by)
    shape = after_taxes(bargain.shape, _by_pair(frame, levied), paid_by)
    if scale == 0:
        found, scale = solve_without_shocks(shape, arrays.applicants, arrays.seats)
    else:
        solution = solve_matching(shape.kernel(scale), arrays.applicants, arrays.seats)
        found = _in_utilities(solution, frame, scale, np.zeros(0))
    common = levied if levied.ndim == 1 else np.where((levied == levied[0]).all(axis=0), levied[0], 0.0)
    title = f"Equilibrium with {frontier._name.lower()}"
    outcome = WageOutcome(frame, Quotas(), title, found, QuotaArrays.empty(arrays), common, levied)
    return _finished(outcome, bargain, scale, paid_by)


def taxes_for_quotas(
    frontier: Frontier,
    applicants: Any,
    seats: Any,
    regions: Any,
    quotas: Quotas,
    *,
    paid_by: str,
    scale: float = 1.0,
) -> WageOutcome:
    """The regional taxes and subsidies that meet `quotas` when wages are taxed or fixed.

    A tax is levied only where a cap binds, and a subsidy is paid only where a floor does.

    paid_by: "applicants" or "programs", the side that pays each tax and receives each subsidy, as a lump
        sum per match that the wage tax does not touch. Other arguments are as in `wage_equilibrium`.

    With perfect transfers these are `optimal_taxes`, whoever pays. Otherwise they are not claimed to be
    optimal or unique. Raises `InfeasibleError` if no subsidy to that side meets a floor.
    """
    frame, bargain = _bind(frontier, applicants, seats, regions)
    scale, paid_by, quotas = as_number("scale", scale, "positive"), _side(paid_by), as_quotas(quotas)
    bounds = quotas._bind(frame)
    solution, multipliers = solve_for_quotas(bargain.shape, frame._arrays, bounds, scale, paid_by)
    general = bounds.types.all(axis=1)
    common = bounds.taxes(np.where(general, multipliers, 0.0))[0]
    levied = bounds.taxes(multipliers) if multipliers[~general].any() else common
    title = f"Taxes on {paid_by} that meet the quotas, with {frontier._name.lower()}"
    found = _in_utilities(solution, frame, scale, multipliers)
    outcome = WageOutcome(frame, quotas, title, found, bounds, common, levied)
    return _finished(outcome, bargain, scale, paid_by)


def _bind(frontier: Frontier, applicants: Any, seats: Any, regions: Any) -> tuple[Market, Bargain]:
    """A market that holds the labels and masses, its surplus still to come, and the frontier's arrays."""
    require_frontier("frontier", frontier)
    grid = Grid.of(frontier._tables, applicants, seats, regions)
    return Market(grid.table(np.zeros(grid.shape)), applicants, seats, regions), frontier._bargain(grid)


def _side(paid_by: Any) -> str:
    if not isinstance(paid_by, str) or paid_by not in SIDES:
        raise InputError(
            f"paid_by is {quoted(paid_by)}, but must be 'applicants' or 'programs': with imperfect transfers "
            "it matters which side pays a tax or receives a subsidy."
        )
    return paid_by


def _by_pair(market: Market, taxes: Array) -> Array:
    return np.broadcast_to(taxes[..., market._arrays.region], market._arrays.surplus.shape)


def _in_utilities(solution: Solution, market: Market, scale: float, multipliers: Array) -> Equilibrium:
    warn_if_split_unknown(solution, stacklevel=4)
    u, v = solution.utilities(market._arrays.applicants, market._arrays.seats)
    rows, columns = solution.finite_logs
    shares = scale * (solution.log_matches - rows[:, None]), scale * (solution.log_matches - columns)
    singles = np.exp(solution.log_unmatched), np.exp(solution.log_vacant)
    return Equilibrium(
        solution.matches, *singles, scale * u, scale * v, multipliers, solution.residual, shares
    )


def _finished(outcome: WageOutcome, bargain: Bargain, scale: float, paid_by: str) -> WageOutcome:
    """Check the quotas and margins afresh, and read the wages and the shared surplus off the utilities."""
    found, frame = outcome._solution, outcome.market
    residual = max(found.residual, accounting_residual(frame._arrays, outcome._bounds, found))
    if not residual <= WORST_RESIDUAL:
        raise ConvergenceError(f"The margins or the quotas are off by {residual:.1e} of their size.")
    before_taxes = np.stack(outcome._utilities)
    possible = before_taxes[0] > -np.inf
    before_taxes[SIDES.index(paid_by)] += np.where(possible, _by_pair(frame, outcome._type_taxes), 0.0)
    wages = None
    if bargain.has_wages:
        wages = np.where(possible, bargain.wages(*np.where(possible, before_taxes, 0.0)), np.nan)
    return replace(
        outcome,
        market=frame.replace(surplus=before_taxes.sum(axis=0), shocks=Logit(scale)),
        _solution=replace(found, residual=residual),
        _wages=wages,
        _hides_a_tax=bargain.hides_a_tax,
    )
