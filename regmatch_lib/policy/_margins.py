"""What a little more of a goal costs, and where a tax spills over."""

import numpy as np
import pandas as pd

from regmatch_lib._threads import single_thread
from regmatch_lib.aggregate._equilibrium import optimal_taxes
from regmatch_lib.frictions._wages import WageOutcome
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._market import Market, require_market
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._quotas import Quotas
from regmatch_lib.model._summary import titled
from regmatch_lib.policy._conditions import each_region, stacked
from regmatch_lib.policy._outcome_table import marked
from regmatch_lib.policy._response import footprints, independent, response

# A response this small, as a share of the region's matches, is rounding: the region is full.
_NO_RESPONSE = 1e-10


def spillovers(outcome: Outcome) -> pd.DataFrame:
    """The derivative of each region's matches (rows) in each region's tax (columns), at `outcome`.

    All other taxes stay as they are, and wages adjust. The matrix is symmetric, its diagonal is negative,
    and a column adds up to the change in all matches.
    """
    if not isinstance(outcome, Outcome):
        raise InputError(
            f"outcome is a {type(outcome).__name__}, but must be a result such as equilibrium(market)."
        )
    if isinstance(outcome, WageOutcome):
        raise InputError(
            "spillovers needs perfect transfers. With imperfect ones, run wage_equilibrium at two nearby "
            "taxes and take the difference in regional_matches."
        )
    market = outcome.market
    logit, regions = market._require_logit("spillovers"), market.region_names
    with single_thread(), np.errstate(under="ignore"):
        values = response(market._arrays, logit, outcome._solution, each_region(market._arrays))
    return pd.DataFrame(
        values, regions.rename("matches in"), regions.rename(titled("tax on", market.synthetic))
    )


def marginal_costs(market: Market, quotas: Quotas | None = None) -> pd.DataFrame:
    """The cost of one more match in each region, at the optimal taxes for `quotas`.

    The region's subsidy rises while every other quota that binds stays on its bound. (One that would leave
    the region no freedom, such as its own, moves with it.) The columns are derivatives in its matches:

    loss: the welfare lost. It equals the subsidy on the region's own floor, so it is zero without one.
    deficit: the rise in subsidies less taxes, which are paid on all matches and not just the new one.
    subsidy_rise: the rise in the region's subsidy per match.

    All three are inf where no subsidy brings more: the region is closed or, to within rounding, it is full
    or nobody is left to come.
    """
    require_market(market)
    arrays, logit = market._arrays, market._require_logit("marginal_costs")
    outcome = optimal_taxes(market, quotas)
    solution, count = outcome._solution, arrays.region_count
    binds = np.isfinite(solution.multipliers) & (solution.multipliers != 0)
    rows = stacked(each_region(arrays), outcome._bounds.select(binds))
    taxes = np.concatenate([np.zeros(count), solution.multipliers[binds]])
    counts = rows.counts(arrays, solution.matches)
    with single_thread(), np.errstate(under="ignore"):
        slopes = response(arrays, logit, solution, rows)
        cells = footprints(arrays, solution, rows)
        overlaps = cells @ cells.T
        narrowest_first = count + np.argsort(overlaps.diagonal()[count:], kind="stable")
        least = _NO_RESPONSE * counts / logit.pair_scale.mean()
        costs = np.full((count, 3), np.inf)
        for region in np.flatnonzero(-slopes.diagonal()[:count] > least[:count]):
            order = np.concatenate([[region], narrowest_first])
            held = order[independent(overlaps[np.ix_(order, order)])]
            costs[region] = _costs(slopes, taxes, counts, held, least)
    return marked(
        pd.DataFrame(costs, market.region_names, ["loss", "deficit", "subsidy_rise"]), market.synthetic
    )


def _costs(
    slopes: Array, taxes: Array, counts: Array, held: Array, least: Array
) -> tuple[float, float, float]:
    """Raise the first of the `held` counts by one and keep the rest, by changing their taxes."""
    change = np.linalg.solve(slopes[np.ix_(held, held)] - np.diag(1e-4 * least[held]), np.eye(len(held))[0])
    if not 0 < -change[0] * least[held[0]] < 1:
        return np.inf, np.inf, np.inf
    moved = slopes[:, held] @ change
    moved[held] = np.eye(len(held))[0]
    welfare = float(taxes @ moved)
    return 0.0 - welfare, -welfare - float(counts[held] @ change), -float(change[0])
