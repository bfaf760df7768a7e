"""Several outcomes in one table."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import TOLERANCE, QuotaArrays
from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, quoted
from regmatch_lib._core.provenance import Note, provenance_of
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.model import (
    AnyOutcome,
    Market,
    Outcome,
    Quotas,
    arrays_of,
    as_quotas,
    has_perfect_transfers,
    quota_arrays,
    solution_of,
    taxes_of,
)
from regmatch_lib.policy._caps import ReducedSeatsOutcome
from regmatch_lib.policy._conditions import beyond_rounding

UNITS = "Welfare, revenue and loss are in units of surplus, and the shortfall in matches."
_NO_BASELINE = Note(
    "Loss is missing where transfers are imperfect, since such an outcome does not tell the welfare under no "
    "regulation.",
    "Give baseline=, such as wage_equilibrium(...) with no taxes.",
    serious=True,
)


def compare(
    outcomes: Mapping[Hashable, Outcome | AnyOutcome],
    quotas: Quotas | None = None,
    *,
    baseline: Outcome | AnyOutcome | None = None,
) -> pd.DataFrame:
    """Set outcomes side by side: match rate, welfare and its split, loss, taxes and quotas missed.

    Parameters
    ----------
    outcomes : dict
        {name: outcome}. Any equilibrium will do, including those with wages, search or money burning.
    quotas : Quotas, optional
        What every outcome is held to. By default an outcome with floors is held to its own quotas, and any
        other to those of the first outcome of its market that has floors. An outcome with no regions takes
        those of one with the same applicants and programs.
    baseline : Outcome or MatchingOutcome, optional
        What the loss is measured against. By default it is no regulation in the outcome's market. Markets
        that differ only in seats share one: that of the first outcome with quotas, or else of the first
        outcome. So a cut to seats shows as a loss, and added seats as a gain. With imperfect transfers there
        is no default, and the loss is NaN.

    Returns
    -------
    DataFrame
        One row an outcome. The columns are match_rate; applicant_welfare, program_welfare and revenue, which
        add up to welfare, in units of surplus; loss; regions_taxed and regions_subsidised; floors_missed, the
        shortfall in matches summed over them, and caps_exceeded. If some outcomes have wages or waits,
        mean_wage and mean_net_wage (over matches) or cost_of_waiting (the utility burnt) follow, with NaN for
        the others. On screen the headings are in words and the numbers are rounded: point at a heading for
        its key, or show `pd.DataFrame(table)` to see the keys and more digits.

    Raises
    ------
    InputError
        If `quotas` is given and an outcome has no regions, nor another to take them from.

    See Also
    --------
    sweep_policies : Solve and compare the policies over a range of floors.
    compare_policies : Today's seat cuts against no caps and subsidies, in one market.
    compare_years : That comparison for each year of the residency data.
    compare_finite_markets : How finite markets of individuals differ from the aggregate outcome.

    Examples
    --------
    >>> market, quotas = rm.datasets.table_1()
    >>> outcomes = {"free": rm.equilibrium(market), "subsidy": rm.optimal_taxes(market, quotas)}
    >>> rm.compare(outcomes)[["loss", "floors_missed"]].round(3).to_dict("list")
    {'loss': [0.0, 0.024], 'floors_missed': [1, 0]}
    """
    _check(outcomes, baseline)
    given = None if quotas is None else as_quotas(quotas)
    reference = math.nan if baseline is None else baseline.welfare.total
    with_market = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Outcome)}
    rows, provenance = {}, provenance_of(*outcomes.values(), baseline)
    for family in _families(with_market):
        members = [with_market[name] for name in family]
        if predicting := [member for member in members if has_perfect_transfers(member)]:
            regulated = (member for member in predicting if member.quotas.floors or member.quotas.caps)
            free = (baseline or equilibrium(_uncut(next(regulated, predicting[0])))).welfare.total
            for name, member in zip(family, members):
                if has_perfect_transfers(member):
                    goal = _goal([member, *members]) if given is None else given
                    rows[name] = measures(member, quota_arrays(goal, member.market), free)
    for name, outcome in outcomes.items():
        if name not in rows:
            peers = [peer for peer in with_market.values() if _same_people(outcome, peer.market)]
            rows[name], notes = _imperfect_row(name, outcome, peers, given, reference)
            provenance = provenance.noted(*notes, *[_NO_BASELINE] * (baseline is None))
    names = pd.Index(list(outcomes), name="policy", tupleize_cols=False)
    return provenance.mark(pd.DataFrame([rows[name] for name in outcomes], names), UNITS)


def measures(outcome: Outcome, bounds: QuotaArrays, baseline_welfare: float) -> dict[str, float]:
    """One row of the comparison."""
    counts = bounds.counts(arrays_of(outcome.market), solution_of(outcome).matches)
    return {
        "match_rate": outcome.match_rate,
        **_welfare_columns(outcome.welfare, baseline_welfare),
        **_policy_columns(np.atleast_2d(taxes_of(outcome).by_type), counts, bounds.floors, bounds.caps),
    }


def _welfare_columns(welfare: Any, baseline_welfare: float) -> dict[str, float]:
    loss = baseline_welfare - welfare.total
    return {
        "applicant_welfare": welfare.applicants,
        "program_welfare": welfare.programs,
        "revenue": beyond_rounding(welfare.revenue, welfare.total),
        "welfare": welfare.total,
        "loss": loss if math.isnan(loss) else beyond_rounding(loss, welfare.total),
    }


def _policy_columns(taxes: Array, counts: Array, floors: Array, caps: Array) -> dict[str, float]:
    missed = counts < floors * (1 - TOLERANCE)
    return {
        "regions_taxed": int((taxes > 0).any(axis=0).sum()),
        "regions_subsidised": int((taxes < 0).any(axis=0).sum()),
        "floors_missed": int(missed.sum()),
        "shortfall": float((floors - counts)[missed].sum()),
        "caps_exceeded": int((counts > caps * (1 + TOLERANCE)).sum()),
    }


def _check(outcomes: Mapping[Hashable, object], baseline: object) -> None:
    if not isinstance(outcomes, Mapping) or not outcomes:
        raise InputError("outcomes must be a dict of at least one named outcome, such as {'Caps': outcome}.")
    given = {f"outcomes[{quoted(name)}]": outcome for name, outcome in outcomes.items()}
    for place, outcome in (given if baseline is None else given | {"baseline": baseline}).items():
        if not all(hasattr(outcome, name) for name in ("match_rate", "unmatched", "residual")):
            raise InputError(
                f"{place} is a {type(outcome).__name__}, but must be an equilibrium, such as the result of "
                "equilibrium, optimal_taxes, regional_caps, wage_equilibrium or money_burning."
            )


def _uncut(outcome: Outcome) -> Market:
    return outcome._uncut if isinstance(outcome, ReducedSeatsOutcome) else outcome.market


def _goal(outcomes: list[Outcome]) -> Quotas:
    """The first quotas with floors, or else with caps."""
    held = [outcome.quotas for outcome in outcomes]
    return max(held, key=lambda quotas: 2 if quotas.floors else bool(quotas.caps), default=Quotas())


def _families(outcomes: Mapping[Hashable, Outcome]) -> list[list[Hashable]]:
    """The names, gathered by market."""
    families: list[list[Hashable]] = []
    for name, outcome in outcomes.items():
        for family in families:
            if _same_but_for_seats(outcome.market, outcomes[family[0]].market):
                family.append(name)
                break
        else:
            families.append([name])
    return families


def _same_but_for_seats(one: Market, other: Market) -> bool:
    """Whatever the order of their labels, and however their shocks are written."""
    if one is other:
        return True
    if set(one.types) != set(other.types) or set(one.programs) != set(other.programs):
        return False
    rows, columns = other.types.get_indexer(one.types), other.programs.get_indexer(one.programs)
    if not (
        np.array_equal(one.surplus, other.surplus.iloc[rows, columns])
        and np.array_equal(one.applicants, other.applicants.iloc[rows])
        and one.regions.tolist() == other.regions.iloc[columns].tolist()
    ):
        return False
    if one.shocks is other.shocks and one.surplus.equals(other.surplus):
        return True
    first, second = (equilibrium(market).welfare.total for market in (one, other.replace(seats=one.seats)))
    return math.isclose(first, second, rel_tol=TOLERANCE)


# ---- Outcomes with imperfect transfers, which may have wages or waits, and may have no regions.


def _imperfect_row(
    name: Hashable,
    outcome: Outcome | AnyOutcome,
    peers: list[Outcome],
    quotas: Quotas | None,
    reference: float,
) -> tuple[dict[str, float], list[Note]]:
    """A row, and notes on what it lacks. `peers` have the same people, and lend their quotas and regions."""
    if isinstance(outcome, Outcome):
        regions = outcome.market.regions.to_dict()
        alike = [peer for peer in peers if peer.market.regions.to_dict() == regions]
        bounds = quota_arrays(_goal([outcome, *alike]) if quotas is None else quotas, outcome.market)
        return measures(outcome, bounds, reference) | _wages_and_waits(outcome), []
    row, notes = {"match_rate": outcome.match_rate}, []
    try:
        row |= _welfare_columns(outcome.welfare, reference)
    except InputError as error:
        row |= dict.fromkeys(["applicant_welfare", "program_welfare", "revenue", "welfare", "loss"], math.nan)
        notes.append(Note(f"Welfare is missing for {quoted(name)}.", str(error), serious=True))
    goal = _goal(peers) if quotas is None else quotas
    counts = floors = caps = np.zeros(0)
    if goal.floors or goal.caps:
        if not peers:
            raise InputError(
                f"outcomes[{quoted(name)}] has no regions, so it cannot be held to the quotas. Leave them "
                "out, or add an outcome with regions and the same applicants and programs."
            )
        market = next((peer for peer in peers if peer.quotas is goal), peers[0]).market
        bounds, table = quota_arrays(goal, market), outcome.matches
        cells = np.ix_(table.index.get_indexer(market.types), table.columns.get_indexer(market.programs))
        counts = bounds.counts(arrays_of(market), table.to_numpy()[cells])
        floors, caps = bounds.floors, bounds.caps
    return row | _policy_columns(np.zeros((1, 1)), counts, floors, caps) | _wages_and_waits(outcome), notes


def _wages_and_waits(outcome: Any) -> dict[str, float]:
    row, matches = {}, outcome.matches.to_numpy()
    for column, name in (("mean_wage", "wages"), ("mean_net_wage", "net_wages")):
        with suppress(AttributeError, InputError):  # a frontier may have no wages
            wages = getattr(outcome, name).to_numpy()
            paid = matches[~np.isnan(wages)].sum()
            row[column] = float(np.nansum(matches * wages) / paid) if paid else math.nan
    if hasattr(outcome, "welfare_loss"):
        row["cost_of_waiting"] = outcome.welfare_loss()
    return row


def _same_people(outcome: Outcome | AnyOutcome, market: Market) -> bool:
    """Whether the market has the outcome's programs, and as many applicants of each type."""
    matches = outcome.matches
    if set(matches.index) != set(market.types) or set(matches.columns) != set(market.programs):
        return False
    applicants = matches.to_numpy().sum(axis=1) + outcome.unmatched.to_numpy()
    return np.allclose(applicants[matches.index.get_indexer(market.types)], market.applicants, atol=0)
