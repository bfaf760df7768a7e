"""The aggregate equilibrium under given taxes, and the taxes that meet quotas at the least cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from regmatch_lib._core.arrays import QuotaArrays, Solution, Taxes
from regmatch_lib._core.inputs import Array
from regmatch_lib.aggregate._draws import solve_draws
from regmatch_lib.aggregate._logit import solve
from regmatch_lib.model import (
    Market,
    Outcome,
    Quotas,
    arrays_of,
    as_quotas,
    logit_of,
    quota_arrays,
    require_market,
    tax_array,
)


def equilibrium(market: Market, taxes: Any = None) -> Outcome:
    """The aggregate equilibrium (AE): who matches with whom when each match pays its region's tax.

    taxes: {region: tax} or a Series, where a region left out pays nothing; a list in the order of
        `market.region_names`; or a DataFrame of applicant types by regions. A negative tax is a
        subsidy, and an infinite one closes the region.
    """
    require_market(market)
    levied = tax_array(market, taxes)
    bounds = QuotaArrays.empty(arrays_of(market))
    solution = _solve(market, levied, bounds)
    return Outcome(market, Quotas(), "Equilibrium", solution, bounds, Taxes.levied(levied))


def optimal_taxes(market: Market, quotas: Quotas | None = None) -> Outcome:
    """The efficient aggregate equilibrium (EAE): the most welfare that any matching within the quotas gives.

    It maximises Σ μ_xy Φ_xy plus the value of the shocks, subject to the margins, floors and caps. Each
    quota's multiplier is its tax: positive on a cap that binds, negative on a floor, otherwise zero.
    A cap of zero takes an infinite tax. Raises `InfeasibleError` if no finite subsidy meets the floors.
    """
    require_market(market)
    quotas = as_quotas(quotas)
    bounds = quota_arrays(quotas, market)
    solution = _solve(market, np.zeros(arrays_of(market).region_count), bounds)
    return Outcome(market, quotas, "Optimal taxes", solution, bounds, bounds.split(solution.multipliers))


def _solve(market: Market, taxes: Array, bounds: QuotaArrays) -> Solution:
    if (logit := logit_of(market)) is None:
        return solve_draws(market, taxes, bounds)
    return solve(arrays_of(market), logit, taxes, bounds)
