"""`brief`: choose the kind of brief, and check that the evidence belongs to the result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib.aggregate import optimal_taxes
from regmatch_lib.briefs._brief import Brief
from regmatch_lib.briefs._comparison import comparison_brief
from regmatch_lib.briefs._market import market_brief
from regmatch_lib.briefs._published import published_brief
from regmatch_lib.comparison import PolicyComparison, PolicyIntervals, PolicySimulation
from regmatch_lib.model import Market, Outcome, Quotas
from regmatch_lib.published import RankListComparison, RankListPrediction


def brief(
    result: Market | Outcome | PolicyComparison | RankListComparison,
    *evidence: Quotas
    | Mapping[Any, Outcome]
    | PolicyIntervals
    | PolicySimulation
    | RankListPrediction
    | pd.DataFrame
    | None,
) -> Brief:
    """Write the answer for somebody who must act: what to do, where, at what cost, and how sure we are.

    Every sentence is computed. The brief also says who gains and loses, which assumption would overturn the
    answer, and whatever undermines it. Reports open with the same brief.

    Parameters
    ----------
    result : Market, Outcome, PolicyComparison or RankListComparison
        A market, or its outcome from `optimal_taxes`; or a comparison of seat cuts with subsidies.
    *evidence : results
        Further results, in any order; None is skipped. For a market, its `Quotas`, and a dict of other
        policies' outcomes by name. For a `PolicyComparison`, its `.intervals()` and `.simulate()`. For
        published counts, the model's `.predict()` and the counts' `.sensitivity()`.

    Returns
    -------
    Brief
        See `.headline`, `.points`, `.warnings` and `.evidence`. Quotas that cannot be met give a brief
        that says so.

    Raises
    ------
    InputError
        If a piece of evidence is of the wrong kind, or comes from another comparison.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> answer = rm.brief(rm.compare_policies(market, true_seats=[100, 60], rural=["north"]))
    >>> answer.points["What to do"].split(", to")[0]
    'Let programs reopen the 40 seats that were cut, and pay a subsidy in 1 region'
    """
    if isinstance(result, Market):
        quotas, rivals = _sorted(result, evidence, Quotas, Mapping)
        return market_brief(result, Quotas() if quotas is None else quotas, rivals or {})
    if isinstance(result, Outcome):
        (rivals,) = _sorted(result, evidence, Mapping)
        best = optimal_taxes(result.market, result.quotas)
        if not np.allclose(best.matches, result.matches, rtol=1e-5, atol=1e-7 * best.matches.max(axis=None)):
            raise InputError(
                "A brief recommends the optimal taxes, and this outcome is another policy's. To set it "
                "beside them, call brief(market, quotas, {'My policy': outcome})."
            )
        return market_brief(result.market, result.quotas, rivals or {})
    if isinstance(result, PolicyComparison):
        return comparison_brief(
            result, *_sorted(result, evidence, PolicyIntervals, PolicySimulation, pd.DataFrame)
        )
    if isinstance(result, RankListComparison):
        return published_brief(result, *_sorted(result, evidence, RankListPrediction, pd.DataFrame))
    raise InputError(
        f"result is a {type(result).__name__}, but must be a market, or come from optimal_taxes or "
        "compare_policies. From compare_years, take one year: years[2017]."
    )


def _sorted(result: Any, evidence: tuple[Any, ...], *kinds: type) -> list[Any]:
    """One piece of each kind, or None."""
    found: dict[type, Any] = {}
    for piece in (piece for piece in evidence if piece is not None):
        kind = next((kind for kind in kinds if isinstance(piece, kind)), None)
        if kind is None or kind in found:
            raise InputError(
                f"The brief of a {type(result).__name__} cannot use this {type(piece).__name__}. It takes at "
                f"most one of each of these: {', '.join(kind.__name__ for kind in kinds)}."
            )
        found[kind] = piece
    return [found.get(kind) for kind in kinds]
