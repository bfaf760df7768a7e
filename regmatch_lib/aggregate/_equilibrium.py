"""The aggregate equilibrium under given taxes, and the taxes that meet quotas at the least cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from regmatch_lib._core.arrays import QuotaArrays, Solution
from regmatch_lib._core.inputs import Array
from regmatch_lib.aggregate._draws import solve_draws
from regmatch_lib.aggregate._logit import solve
from regmatch_lib.model import Market, Outcome, Quotas, as_quotas, require_market


def equilibrium(market: Market, taxes: Any = None) -> Outcome:
    """The aggregate equilibrium (AE): who matches with whom when each match pays its region's tax.

    taxes: {region: tax} or a Series, where a region left out pays nothing; a list in the order of
        `market.region_names`; or a DataFrame of applicant types by regions. A negative tax is a
        subsidy, and an infinite one closes the region.
    """
    require_market(market)
    levied = market._tax_array(taxes)
    bounds = QuotaArrays.empty(market._arrays)
    solution = _solve(market, levied, bounds)
    # A region has a tax of its own only as far as all types pay the same.
    common = levied if levied.ndim == 1 else np.where((levied == levied[0]).all(axis=0), levied[0], 0.0)
    return Outcome(market, Quotas(), "Equilibrium", solution, bounds, common, levied)


def optimal_taxes(market: Market, quotas: Quotas | None = None) -> Outcome:
    """The efficient aggregate equilibrium (EAE): the most welfare that any matching within the quotas gives.

    It maximises Σ μ_xy Φ_xy plus the value of the shocks, subject to the margins, floors and caps. Each
    quota's multiplier is its tax: positive on a cap that binds, negative on a floor, otherwise zero.
    A cap of zero takes an infinite tax. Raises `InfeasibleError` if no finite subsidy meets the floors.
    """
    require_market(market)
    quotas = as_quotas(quotas)
    bounds = quotas._bind(market)
    solution = _solve(market, np.zeros(market._arrays.region_count), bounds)
    general = bounds.types.all(axis=1)
    common = bounds.taxes(np.where(general, solution.multipliers, 0.0))[0]
    by_type = bounds.taxes(solution.multipliers) if solution.multipliers[~general].any() else common
    return Outcome(market, quotas, "Optimal taxes", solution, bounds, common, by_type)


def _solve(market: Market, taxes: Array, bounds: QuotaArrays) -> Solution:
    if market._logit is None:
        return solve_draws(market, taxes, bounds)
    return solve(market._arrays, market._logit, taxes, bounds)
