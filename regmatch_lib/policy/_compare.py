"""Several outcomes in one table."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import TOLERANCE, QuotaArrays
from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import quoted, require_type
from regmatch_lib._core.provenance import SYNTHETIC
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.model import (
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


def compare(
    outcomes: Mapping[Hashable, Outcome], quotas: Quotas | None = None, *, baseline: Outcome | None = None
) -> pd.DataFrame:
    """A table of named outcomes: match rate, welfare and its split, loss, taxes and quotas missed.

    The columns are match_rate; applicant_welfare, program_welfare and revenue, which add up to welfare;
    loss; regions_taxed and regions_subsidised; floors_missed, the shortfall in matches summed over
    them, and caps_exceeded.

    quotas: what every outcome is held to. By default an outcome with floors is held to its own quotas,
        and any other to those of the first outcome of its market that has floors.
    baseline: what the loss is measured against. By default it is no regulation in the outcome's market.
        Markets that differ only in seats share one: that of the first outcome with quotas, or else of the
        first outcome. So a cut to seats shows as a loss, and added seats as a gain.
    """
    _check(outcomes, baseline)
    rows = {}
    for family in _families(outcomes):
        members = [outcomes[name] for name in family]
        regulated = (member for member in members if member.quotas.floors or member.quotas.caps)
        reference = (baseline or equilibrium(_uncut(next(regulated, members[0])))).welfare.total
        for name, outcome in zip(family, members):
            goal = _goal(outcome, members) if quotas is None else as_quotas(quotas)
            rows[name] = measures(outcome, quota_arrays(goal, outcome.market), reference)
    names = pd.Index(list(outcomes), name="policy", tupleize_cols=False)
    synthetic = any(outcome.market.synthetic for outcome in outcomes.values())
    return marked(pd.DataFrame([rows[name] for name in outcomes], names), synthetic)


def marked(table: pd.DataFrame, synthetic: bool) -> pd.DataFrame:
    """The table, saying in its corner if the data are synthetic. Plots read it there."""
    return table.rename_axis(columns=SYNTHETIC) if synthetic else table


def measures(outcome: Outcome, bounds: QuotaArrays, baseline_welfare: float) -> dict[str, float]:
    """One row of the comparison."""
    welfare, taxes = outcome.welfare, np.atleast_2d(taxes_of(outcome).by_type)
    counts = bounds.counts(arrays_of(outcome.market), solution_of(outcome).matches)
    missed = counts < bounds.floors * (1 - TOLERANCE)
    loss = baseline_welfare - welfare.total
    return {
        "match_rate": outcome.match_rate,
        "applicant_welfare": welfare.applicants,
        "program_welfare": welfare.programs,
        "revenue": beyond_rounding(welfare.revenue, welfare.total),
        "welfare": welfare.total,
        "loss": beyond_rounding(loss, welfare.total),
        "regions_taxed": int((taxes > 0).any(axis=0).sum()),
        "regions_subsidised": int((taxes < 0).any(axis=0).sum()),
        "floors_missed": int(missed.sum()),
        "shortfall": float((bounds.floors - counts)[missed].sum()),
        "caps_exceeded": int((counts > bounds.caps * (1 + TOLERANCE)).sum()),
    }


def _check(outcomes: Mapping[Hashable, Outcome], baseline: Outcome | None) -> None:
    if not isinstance(outcomes, Mapping) or not outcomes:
        raise InputError("outcomes must be a dict of at least one named outcome, such as {'Caps': outcome}.")
    given = {f"outcomes[{quoted(name)}]": outcome for name, outcome in outcomes.items()}
    for place, outcome in (given if baseline is None else given | {"baseline": baseline}).items():
        require_type(
            place,
            outcome,
            Outcome,
            "be the result of equilibrium, optimal_taxes, budget_balanced, regional_caps or reduced_seats",
        )
        if baseline is None and not has_perfect_transfers(outcome):
            raise InputError(
                f"{place} has imperfect transfers, so its market alone does not tell the welfare under no "
                "regulation. Give baseline=wage_equilibrium(...) with no taxes."
            )


def _uncut(outcome: Outcome) -> Market:
    return outcome._uncut if isinstance(outcome, ReducedSeatsOutcome) else outcome.market


def _goal(outcome: Outcome, family: list[Outcome]) -> Quotas:
    """The first quotas with floors, or else with caps, looking at the outcome's own before the others'."""
    carried = [member.quotas for member in (outcome, *family)]
    return max(carried, key=lambda quotas: 2 if quotas.floors else bool(quotas.caps))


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
