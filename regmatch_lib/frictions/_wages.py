"""Equilibrium on a bargaining frontier: wages, the taxes that meet quotas, and the limit without shocks."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import MarketArrays, QuotaArrays, Solution, Taxes, ordinary_size
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError, RegmatchWarning
from regmatch_lib._core.inputs import Array, Groups, Numbers, PairTable, as_number, quoted
from regmatch_lib._core.linalg import extrapolated
from regmatch_lib._core.logit import accounting_residual
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.summary import Summary, number, precise
from regmatch_lib.aggregate import check_reach, check_totals
from regmatch_lib.frictions._equilibrium import logit_shares
from regmatch_lib.frictions._frontiers import Frontier, require_frontier
from regmatch_lib.frictions._kernels import ROUNDING, Bargain, Shape
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.frictions._solver import (
    WORST_RESIDUAL,
    MatchingSolution,
    solve_matching,
    warn_if_split_unknown,
)
from regmatch_lib.model import (
    Logit,
    Market,
    Outcome,
    Quotas,
    Welfare,
    arrays_of,
    as_quotas,
    bounds_of,
    pair_table,
    quota_arrays,
    solution_of,
    tax_array,
    taxes_of,
    utilities_of,
    welfare_parts,
)

SIDES = ("applicants", "programs")


def wage_equilibrium(
    frontier: Frontier,
    applicants: Numbers,
    seats: Numbers,
    regions: Groups | None = None,
    *,
    scale: float = 1.0,
    taxes: Numbers | PairTable | None = None,
    paid_by: str | None = None,
) -> WageOutcome:
    """Find who matches with whom, and at what wages, when each pair bargains on its frontier.

    Parameters
    ----------
    frontier : Frontier
        What each pair can reach, on N applicant types and M programs.
    applicants : Numbers
        The mass of each of the N applicant types.
    seats : Numbers
        The seats of each of the M programs, in the same unit.
    regions : Groups, optional
        Each program's region. By default there is one region, "all".
    scale : float, default 1.0
        The size of both sides' logit shocks. 0 gives their limit, the equilibrium without shocks.
    taxes : Numbers or PairTable, optional
        Regional taxes per match, as in `equilibrium`. They need `paid_by`.
    paid_by : str, optional
        "applicants" or "programs": the side that pays each tax and receives each subsidy.

    Returns
    -------
    WageOutcome
        See `.wages`, `.net_wages`, `.matches` and `.welfare`.

    Raises
    ------
    ConvergenceError
        If the answer fails its own check, as when utilities are vast beside the shocks.

    See Also
    --------
    taxes_for_quotas : Find the taxes that meet floors and caps.

    Examples
    --------
    >>> outcome = rm.wage_equilibrium(rm.Frontier.flat_tax(0, 4, rate=0.4), [1], [1])
    >>> outcome.wages.round(2).values.tolist(), outcome.net_wages.round(2).values.tolist()
    ([[2.5]], [[1.5]])
    """
    frame, bargain = _bind(frontier, applicants, seats, regions)
    scale, arrays = as_number("scale", scale, "count"), arrays_of(frame)
    levied = tax_array(frame, taxes)
    paid_by = SIDES[0] if taxes is None and paid_by is None else _side(paid_by)
    shape = after_taxes(bargain.shape, _by_pair(frame, levied), paid_by)
    if scale == 0:
        found, scale = solve_without_shocks(shape, arrays.applicants, arrays.seats)
    else:
        solution = solve_matching(shape.kernel(scale), arrays.applicants, arrays.seats)
        found = _in_utilities(solution, frame, scale, np.zeros(0))
    title = f"Equilibrium with {frontier._name.lower()}"
    outcome = WageOutcome(frame, Quotas(), title, found, QuotaArrays.empty(arrays), Taxes.levied(levied))
    return _finished(outcome, bargain, scale, paid_by)


def taxes_for_quotas(
    frontier: Frontier,
    applicants: Numbers,
    seats: Numbers,
    regions: Groups,
    quotas: Quotas,
    *,
    paid_by: str,
    scale: float = 1.0,
) -> WageOutcome:
    """Find the regional taxes and subsidies that meet quotas when wages are taxed or fixed.

    A tax is levied only where a cap binds, and a subsidy is paid only where a floor does. With perfect
    transfers these are `optimal_taxes`, whoever pays. Otherwise they are not claimed to be optimal or unique.

    Parameters
    ----------
    frontier : Frontier
        What each pair can reach, on N applicant types and M programs.
    applicants : Numbers
        The mass of each of the N applicant types.
    seats : Numbers
        The seats of each of the M programs, in the same unit.
    regions : Groups
        Each program's region.
    quotas : Quotas
        Floors and caps on the matches in regions.
    paid_by : str
        "applicants" or "programs": the side that pays each tax and receives each subsidy, as a lump sum per
        match that the wage tax does not touch.
    scale : float, default 1.0
        The size of both sides' logit shocks. Above zero.

    Returns
    -------
    WageOutcome
        See `.taxes` (negative is a subsidy), `.wages` and `.welfare`.

    Raises
    ------
    InfeasibleError
        If no subsidy to that side meets a floor.
    ConvergenceError
        If no taxes are found. A larger scale helps.

    See Also
    --------
    wage_equilibrium : The equilibrium under taxes that you give.

    Examples
    --------
    >>> market = rm.Frontier.flat_tax(0, [[4, 1]], 0.4), [1], [1, 1], ["city", "rural"]
    >>> outcome = rm.taxes_for_quotas(*market, rm.Quotas({"rural": 0.4}), paid_by="applicants")
    >>> outcome.taxes.round(2).to_dict()
    {'city': 0.0, 'rural': -1.14}
    """
    frame, bargain = _bind(frontier, applicants, seats, regions)
    scale, paid_by, quotas = as_number("scale", scale, "positive"), _side(paid_by), as_quotas(quotas)
    bounds = quota_arrays(quotas, frame)
    solution, multipliers = solve_for_quotas(bargain.shape, arrays_of(frame), bounds, scale, paid_by)
    title = f"Taxes on {paid_by} that meet the quotas, with {frontier._name.lower()}"
    found = _in_utilities(solution, frame, scale, multipliers)
    outcome = WageOutcome(frame, quotas, title, found, bounds, bounds.split(multipliers))
    return _finished(outcome, bargain, scale, paid_by)


_HIDDEN_TAX = (
    "The wage tax raised on this frontier is unknown, since a taxed frontier was intersected or interpolated "
    "with one that has no wages, or another alpha or gamma. For tax brackets, use Frontier.progressive_tax."
)


@dataclass(frozen=True, repr=False, eq=False)
class WageOutcome(Outcome):
    """An equilibrium on a bargaining frontier: an `Outcome`, with wages where the frontier has them.

    Attributes
    ----------
    wages, net_wages : DataFrame
        The wage before and after the wage tax, applicant types by programs, in units of utility. They raise
        `InputError` on a frontier that has no wages.
    wage_tax_revenue : float
        What the wage tax raises in all.
    U, V : DataFrame
        Each side's systematic utility from a match, net of every tax.
    welfare : Welfare
        Its `revenue` counts wage taxes with regional ones.
    market : Market
        The market with perfect transfers that gives the same matches under the same regional taxes. Its
        surplus is what each pair ends up sharing, so it does not predict other policies.
    """

    _wages: Array | None = None  # gross and net, 2 × N × M
    _hides_a_tax: bool = False
    _perfect_transfers = False

    @property
    def wages(self) -> pd.DataFrame:
        """The gross wage that each program pays each type; NaN for a pair with no match or no wage."""
        return pair_table(self.market, self._require_wages()[0])

    @property
    def net_wages(self) -> pd.DataFrame:
        """What the applicant keeps after the wage tax, before any regional tax."""
        return pair_table(self.market, self._require_wages()[1])

    @property
    def wage_tax_revenue(self) -> float:
        """Σ μ_xy (gross wage − net wage); zero where wages are not taxed."""
        if self._hides_a_tax:
            raise InputError(_HIDDEN_TAX)
        return float(self._wage_taxes.sum())

    @cached_property
    def welfare(self) -> Welfare:
        """What applicants, programs and the treasury get. Revenue includes the wage tax."""
        if self._hides_a_tax:
            warnings.warn(f"Welfare leaves out some revenue. {_HIDDEN_TAX}", RegmatchWarning, stacklevel=3)
        untaxed, raised = super().welfare, self._wage_taxes
        parts = welfare_parts(untaxed).copy()
        parts[:-1, 2] += raised
        return replace(untaxed, revenue=untaxed.revenue + float(raised.sum()), _parts=parts)

    @property
    def _wage_taxes(self) -> Array:
        wedge = 0.0 if self._wages is None else np.nan_to_num(self._wages[0] - self._wages[1])
        return arrays_of(self.market).by_region((self._solution.matches * wedge).sum(axis=0))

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


def _bind(frontier: Frontier, applicants: Any, seats: Any, regions: Any) -> tuple[Market, Bargain]:
    """A market that holds the labels and masses, its surplus still to come, and the frontier's arrays."""
    require_frontier("frontier", frontier)
    grid = Grid.of(frontier._tables, applicants, seats, regions).noting(frontier)
    return Market(grid.table(np.zeros(grid.shape)), applicants, seats, regions), frontier._bargain(grid)


def _side(paid_by: Any) -> str:
    if not isinstance(paid_by, str) or paid_by not in SIDES:
        raise InputError(
            f"paid_by is {quoted(paid_by)}, but must be 'applicants' or 'programs': with imperfect transfers "
            "it matters which side pays a tax or receives a subsidy."
        )
    return paid_by


def _by_pair(market: Market, taxes: Array) -> Array:
    return np.broadcast_to(taxes[..., arrays_of(market).region], arrays_of(market).surplus.shape)


def _in_utilities(solution: MatchingSolution, market: Market, scale: float, multipliers: Array) -> Solution:
    warn_if_split_unknown(solution, stacklevel=4)
    u, v = solution.utilities(arrays_of(market).applicants, arrays_of(market).seats)
    shares = logit_shares(solution, scale)
    singles = np.exp(solution.log_unmatched), np.exp(solution.log_vacant)
    return Solution(solution.matches, *singles, scale * u, scale * v, multipliers, solution.residual, shares)


def _finished(outcome: WageOutcome, bargain: Bargain, scale: float, paid_by: str) -> WageOutcome:
    """Check the quotas and margins afresh, and read the wages and the shared surplus off the utilities."""
    found, frame = solution_of(outcome), outcome.market
    residual = max(found.residual, accounting_residual(arrays_of(frame), bounds_of(outcome), found))
    if not residual <= WORST_RESIDUAL:
        raise ConvergenceError(f"The margins or the quotas are off by {residual:.1e} of their size.")
    before_taxes = np.stack(utilities_of(outcome))
    possible = before_taxes[0] > -np.inf
    before_taxes[SIDES.index(paid_by)] += np.where(possible, _by_pair(frame, taxes_of(outcome).by_type), 0.0)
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


# ---- Find the taxes that meet quotas when utility does not pass freely between the two sides.
#
# No objective stands behind them. They solve a complementarity problem: each quota holds, a tax is levied
# only where a cap binds, and a subsidy is paid only where a floor binds.


_TOLERANCE = 1e-10
_NEVER = 1e7
# Gains of up to so many scales leave counts smooth enough in the taxes for Newton's method.
_SMOOTH = 5.0


def after_taxes(shape: Shape, taxes: Array, paid_by: str) -> Shape:
    """The frontier once one side has paid `taxes` (N × M) out of its own utility."""
    nothing = np.zeros(taxes.shape)
    return shape.translated(-taxes, nothing) if paid_by == SIDES[0] else shape.translated(nothing, -taxes)


def solve_for_quotas(
    shape: Shape, market: MarketArrays, quotas: QuotaArrays, scale: float, paid_by: str
) -> tuple[MatchingSolution, Array]:
    """The equilibrium and each quota's tax. `market.surplus` is ignored."""
    gains = -shape.distance(0 * market.applicants[:, None], 0 * market.seats[None, :])[0]
    # No subsidy that double precision can hold makes up for a loss that stands for "never".
    never = gains < -_NEVER * (scale + gains.max(initial=0.0))
    possible = ~never & np.outer(market.applicants > 0, market.seats > 0)
    kept = quotas.caps > 0
    multipliers = np.where(~kept & (quotas.counts(market, 1.0 * possible) > 0), np.inf, 0.0)
    closures = np.where(never, np.inf, quotas.taxes(multipliers)[:, market.region])
    market = replace(market, surplus=np.where(possible, -closures, -np.inf))
    check_totals(market, quotas)
    if not quotas.disjoint or market.surplus.min() == -np.inf:
        check_reach(market, quotas.select(kept))
    # Far beyond any utility in the market: a floor still unmet here is probably out of reach.
    size = np.abs(gains).max(where=possible, initial=0.0)
    limit = 1e4 * (scale + size)
    search = _Search(
        after_taxes(shape, closures, paid_by), market, quotas.select(kept), scale, paid_by, limit
    )
    with single_thread():
        found = search.without_noise(search.run(size))
    multipliers[kept] = found.taxes
    return found.solution, multipliers


class _Trial(NamedTuple):
    taxes: Array
    solution: MatchingSolution
    counts: Array
    targets: Array  # the bound that should bind, or the count itself if none should
    exhausted: Array  # floors that are unmet at the largest subsidy

    @property
    def excess(self) -> Array:
        return np.where(self.exhausted, 0.0, self.counts - self.targets)

    @property
    def residual(self) -> float:
        return float((np.abs(self.excess) / np.maximum(self.targets, 1e-300)).max(initial=0.0))

    def is_progress_from(self, earlier: _Trial) -> bool:
        """Nearer the quotas, or little further with no overshoot: rival subsidies can both fall short."""
        miss, earlier_miss = np.abs(self.excess), np.abs(earlier.excess).sum()
        overshoot = miss[self.excess * earlier.excess <= 0].sum()
        # Jumping from one side of a step to the other, and missing by as much, could go on for ever.
        allowed = 1.2 if overshoot < 0.01 * earlier_miss else 0.999
        return bool(miss.sum() <= allowed * earlier_miss + 1e-11 * self.counts.sum())


@dataclass(frozen=True)
class _Search:
    shape: Shape
    market: MarketArrays
    quotas: QuotaArrays
    scale: float
    paid_by: str
    limit: float

    def run(self, size: float) -> _Trial:
        """`size` is the largest gain or loss that may matter. At many scales, counts move in steps."""
        found = self.settle(self.attempt(np.zeros(len(self.quotas.names)), None), _TOLERANCE, 25)
        if found.residual > _TOLERANCE + self.noise(found) and size > _SMOOTH * self.scale:
            found = min(found, self.in_stages(size), key=lambda trial: trial.residual)
        return self.finish(found)

    def in_stages(self, size: float) -> _Trial:
        """Solve with wide shocks, then narrow them. Taxes end up nearly linear in the scale."""
        scales = self.scale * 3.0 ** np.arange(np.log(size / self.scale / _SMOOTH) // np.log(3) + 1, -1, -1)
        taxes, solved, start = np.zeros(len(self.quotas.names)), [], None
        for scale in scales:
            stage = replace(self, scale=scale)
            found = stage.settle(stage.attempt(taxes, start), 1e-6 if scale > self.scale else _TOLERANCE, 60)
            # Wide shocks can put out of reach a floor that narrow ones leave within it.
            solved.append((scale, np.where(found.exhausted, 0.0, found.taxes)))
            taxes = extrapolated(solved, scale / 3)
            taxes = np.where(taxes * solved[-1][1] > 0, np.maximum(taxes, -self.limit), 0.0)
            start = _rescaled(found.solution, self.market.applicants, self.market.seats, 3.0)
        return found

    def finish(self, start: _Trial) -> _Trial:
        found = self.settle(start, _TOLERANCE, 300)
        if not found.residual <= _TOLERANCE + self.noise(found):
            raise ConvergenceError(
                f"No taxes were found that meet the quotas: the best miss by {found.residual:.1e} of a "
                "bound. Try a larger scale, or quotas further from the most that the market can reach."
            )
        return self.beyond_limit(found) if found.exhausted.any() else found

    def settle(self, current: _Trial, tolerance: float, steps: int) -> _Trial:
        """Damped Newton steps, which grow while harmless and so cross ranges where taxes do nothing."""
        damping = 0.25
        for _ in range(steps):
            if current.residual <= tolerance + self.noise(current):
                break
            try:
                trial = self.attempt(self.step(current, damping), current.solution)
            except (ConvergenceError, np.linalg.LinAlgError):
                damping *= 5
                continue
            # At the heaviest damping a step is plain price adjustment, which may have to go uphill.
            if trial.is_progress_from(current) or damping > 8:
                current, damping = trial, max(damping / 3, 1e-8)
            else:
                damping *= 5
        return current

    def noise(self, trial: _Trial) -> float:
        """What the rounding of taxes of very many scales does to the counts."""
        return min(64 * ROUNDING * np.abs(trial.taxes).max(initial=0.0) / self.scale, WORST_RESIDUAL / 2)

    def without_noise(self, found: _Trial) -> _Trial:
        """A quota that holds to rounding without its tax takes exactly none."""
        for quota in np.argsort(np.abs(found.taxes)):
            if 0 < abs(found.taxes[quota]) < 1e-5 * self.scale:
                trial = self.attempt(found.taxes * (np.arange(len(found.taxes)) != quota), found.solution)
                found = trial if trial.residual <= 5 * _TOLERANCE else found
        return found

    def beyond_limit(self, found: _Trial) -> _Trial:
        """Search on if a far larger subsidy still helps, as under a wage tax of nearly 100%."""
        # Other floors' subsidies would rise in step, so what it could take from them does not count.
        try:
            probe = self.attempt(found.taxes - 999 * self.limit * (found.taxes < 0), found.solution)
        except ConvergenceError:
            probe = found  # Such a subsidy is beyond double precision.
        if probe.counts[found.exhausted].sum() > (1 + 1e-5) * found.counts[found.exhausted].sum():
            further = replace(self, limit=1000 * self.limit)
            return further.finish(further.attempt(found.taxes, found.solution))
        raise self.out_of_reach(found)

    def taxed(self, taxes: Array) -> Shape:
        return after_taxes(self.shape, self.quotas.taxes(taxes)[:, self.market.region], self.paid_by)

    def attempt(self, taxes: Array, start: MatchingSolution | None) -> _Trial:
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


# ---- The equilibrium without shocks, as the limit of logit equilibria whose scale goes to zero.


# Scales relative to the largest gain from a match. Larger ones go first: they have less rounding error.
_SCALES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)


def solve_without_shocks(shape: Shape, applicants: Array, seats: Array) -> tuple[Solution, float]:
    """Matches and utilities that no pair can block, and the scale from which they were extrapolated."""
    gains = -shape.distance(0 * applicants[:, None], 0 * seats[None, :])[0]
    size = gains.max(where=np.outer(applicants > 0, seats > 0), initial=0.0) or 1.0
    unit = ordinary_size(size, gains[gains > 0])
    solution: MatchingSolution | None = None
    found, last = [], 0.0
    for scale in size * np.array(_SCALES):
        utilities = []
        for stage in (2 * scale, scale):
            start = solution and _rescaled(solution, applicants, seats, last / stage)
            solution, last = solve_matching(shape.kernel(stage), applicants, seats, start=start), stage
            utilities.append((stage, stage * np.concatenate(solution.utilities(applicants, seats))))
        assert solution is not None
        # Utilities are u + c · scale up to far smaller terms, so two scales cancel the bias.
        u, v = np.split(np.maximum(extrapolated(utilities, 0.0), 0.0), [len(applicants)])
        found.append((_checked(shape, applicants, seats, solution, u, v, unit), scale))
        if found[-1][0].residual < 1e-9:
            break
    best = min(found, key=lambda candidate: candidate[0].residual)
    if not best[0].residual <= WORST_RESIDUAL:
        raise ConvergenceError(
            f"The limit without shocks is off by {best[0].residual:.1e}. Use a small positive scale instead, "
            "and no utility that is vast beside the rest."
        )
    return best


def _rescaled(solution: MatchingSolution, applicants: Array, seats: Array, ratio: float) -> MatchingSolution:
    """A start for a scale `ratio` times smaller, at which everybody's utility is unchanged."""
    u, v = solution.utilities(applicants, seats)
    rows, columns = solution.log_unmatched - (ratio - 1) * u, solution.log_vacant - (ratio - 1) * v
    return replace(solution, log_unmatched=rows, log_vacant=columns)


def _checked(
    shape: Shape, applicants: Array, seats: Array, solution: MatchingSolution, u: Array, v: Array, size: float
) -> Solution:
    """The residual covers margins, blocking pairs, matched pairs' frontiers and singles' zero utility."""
    matches, unmatched, vacant = solution.matches, np.exp(solution.log_unmatched), np.exp(solution.log_vacant)
    gap = shape.distance(u[:, None], v[None, :])[0]
    possible = solution.log_matches > -np.inf
    gap = np.where(possible, gap, 0.0)
    violations = [
        solution.residual * size,
        -gap.min(),
        (matches * np.abs(gap) / np.where(possible, np.minimum.outer(applicants, seats), 1.0)).max(),
        (unmatched * u / np.where(applicants > 0, applicants, 1.0)).max(),
        (vacant * v / np.where(seats > 0, seats, 1.0)).max(),
    ]
    shares = np.where(possible, u[:, None] - gap, -np.inf), np.where(possible, v - gap, -np.inf)
    return Solution(matches, unmatched, vacant, u, v, np.zeros(0), float(np.max(violations)) / size, shares)
