"""The aggregate equilibrium under given taxes, and the taxes that meet quotas at the least cost."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from regmatch_lib._core.arrays import QuotaArrays, Solution, Taxes
from regmatch_lib._core.inputs import Array, Numbers, PairTable, aligned, require_type
from regmatch_lib.aggregate._draws import solve_draws
from regmatch_lib.aggregate._logit import solve
from regmatch_lib.model import (
    Market,
    Outcome,
    Quotas,
    arrays_of,
    as_quotas,
    bounds_of,
    logit_of,
    quota_arrays,
    require_market,
    solution_of,
    tax_array,
)


def equilibrium(
    market: Market, taxes: Numbers | PairTable | None = None, *, start: Outcome | None = None
) -> Outcome:
    """Find who matches with whom when each match pays its region's tax.

    This is the aggregate equilibrium (AE). With no taxes it is the unregulated market.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth.
    taxes : Numbers or PairTable, optional
        The tax per match, in units of surplus: {region: tax} or a Series, where a region left out pays
        nothing; a list in the order of `market.region_names`; or a DataFrame of applicant types by
        regions. A negative tax is a subsidy, and an infinite one closes the region.
    start : Outcome, optional
        An earlier outcome of a market with the same types and programs, such as a slider's last. It saves
        time if it is close, and never changes the answer.

    Returns
    -------
    Outcome
        See `.matches`, `.regional_matches` and `.welfare`.

    Raises
    ------
    ConvergenceError
        If the answer fails its check against the equilibrium conditions.

    See Also
    --------
    optimal_taxes : Find the taxes that meet quotas.

    Examples
    --------
    >>> market, _ = rm.datasets.table_1()
    >>> rm.equilibrium(market).regional_matches.round(3).to_dict()
    {'z1': 0.741, 'z2': 0.147}
    >>> rm.equilibrium(market, {"z2": -1.0}).regional_matches.round(3).to_dict()
    {'z1': 0.734, 'z2': 0.17}
    """
    require_market(market)
    levied = tax_array(market, taxes)
    bounds = QuotaArrays.empty(arrays_of(market))
    solution = _solve(market, levied, bounds, start)
    return Outcome(market, Quotas(), "Equilibrium", solution, bounds, Taxes.levied(levied))


def optimal_taxes(market: Market, quotas: Quotas | None = None, *, start: Outcome | None = None) -> Outcome:
    """Find the taxes that meet quotas at the least loss of welfare.

    This is the efficient aggregate equilibrium (EAE): no matching within the quotas gives more welfare.
    It maximises Σ μ_xy Φ_xy plus the value of the shocks, subject to the margins, floors and caps. Each
    quota's multiplier is its tax: positive on a cap that binds, negative on a floor, otherwise zero.
    A cap of zero takes an infinite tax.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth.
    quotas : Quotas, optional
        Floors and caps on the matches in regions. By default none.
    start : Outcome, optional
        An earlier outcome of a market with the same types and programs, such as a slider's last. It saves
        time if it is close, and never changes the answer.

    Returns
    -------
    Outcome
        See `.taxes` (per match, in units of surplus; negative is a subsidy), `.matches` and `.welfare`.

    Raises
    ------
    InfeasibleError
        If no finite subsidy meets the floors.
    ConvergenceError
        If the answer fails its check against the equilibrium conditions.

    See Also
    --------
    budget_balanced : Meet the quotas within a budget.
    regional_caps, reduced_seats : Meet the floors with no subsidy.

    Examples
    --------
    >>> best = rm.optimal_taxes(*rm.datasets.table_1())
    >>> best.taxes.round(2).to_dict()
    {'z1': 0.0, 'z2': -1.59}
    """
    require_market(market)
    quotas = as_quotas(quotas)
    bounds = quota_arrays(quotas, market)
    solution = _solve(market, np.zeros(arrays_of(market).region_count), bounds, start)
    return Outcome(market, quotas, "Optimal taxes", solution, bounds, bounds.split(solution.multipliers))


def _solve(market: Market, taxes: Array, bounds: QuotaArrays, start: Outcome | None) -> Solution:
    guess = None if start is None else _guess(start, market, bounds)
    if (logit := logit_of(market)) is None:
        return solve_draws(market, taxes, bounds)
    return solve(arrays_of(market), logit, taxes, bounds, start=guess, if_unique=True)


def _guess(start: Outcome, market: Market, bounds: QuotaArrays) -> Solution:
    """The earlier solution, in this market's order and with a tax for each of these quotas."""
    require_type("start", start, Outcome, "be an earlier result of equilibrium or optimal_taxes")
    earlier = solution_of(start)
    taxes = dict(zip(bounds_of(start).names, earlier.multipliers.tolist()))
    earlier = replace(earlier, multipliers=np.array([taxes.get(name, 0.0) for name in bounds.names]))
    if start.market is market or (
        start.market.types.equals(market.types) and start.market.programs.equals(market.programs)
    ):
        return earlier
    u, v = start.applicant_utility, start.program_utility
    return replace(
        earlier,
        applicant_utility=aligned("start", u, market.types, "applicant type"),
        program_utility=aligned("start", v, market.programs, "program"),
    )
