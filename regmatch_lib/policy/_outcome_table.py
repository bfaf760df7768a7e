"""Several outcomes in one table."""

from collections.abc import Hashable, Mapping
from dataclasses import fields

import numpy as np
import pandas as pd

from regmatch_lib.aggregate._equilibrium import equilibrium
from regmatch_lib.model._arrays import QuotaArrays
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import quoted
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import TOLERANCE, Outcome
from regmatch_lib.model._quotas import Quotas, as_quotas
from regmatch_lib.policy._outcomes import ReducedSeatsOutcome, beyond_rounding


def compare(
    outcomes: Mapping[Hashable, Outcome], quotas: Quotas | None = None, *, baseline: Outcome | None = None
) -> pd.DataFrame:
    """One row for each of the named `outcomes`.

    The columns are match_rate; applicant_welfare, program_welfare and revenue, which add up to welfare;
    loss; regions_taxed and regions_subsidised; floors_missed, the shortfall in matches summed over
    them, and caps_exceeded.

    quotas: what every outcome is held to. By default an outcome with floors is held to its own quotas,
        and any other to those of the first outcome of its market that has floors.
    baseline: what the loss is measured against. By default it is no regulation in the outcome's market.
        Markets that differ only in seats count as one, the largest, so a cut to seats shows as a loss.
    """
    _check(outcomes, baseline)
    rows = {}
    for family in _families(outcomes):
        members = [outcomes[name] for name in family]
        whole = max(map(_uncut, members), key=lambda market: market._arrays.seats.sum())
        reference = (baseline or equilibrium(whole)).welfare.total
        for name, outcome in zip(family, members):
            goal = _goal(outcome, members) if quotas is None else as_quotas(quotas)
            rows[name] = measures(outcome, goal._bind(outcome.market), reference)
    names = pd.Index(list(outcomes), name="policy", tupleize_cols=False)
    return pd.DataFrame([rows[name] for name in outcomes], names)


def measures(outcome: Outcome, bounds: QuotaArrays, baseline_welfare: float) -> dict[str, float]:
    """One row of the comparison."""
    welfare, taxes = outcome.welfare, np.atleast_2d(outcome._type_taxes)
    counts = bounds.counts(outcome.market._arrays, outcome._solution.matches)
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
        if not isinstance(outcome, Outcome):
            raise InputError(
                f"{place} is a {type(outcome).__name__}, but must be the result of equilibrium, "
                "optimal_taxes, budget_balanced, regional_caps or reduced_seats."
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
    if one is other:
        return True
    same_shocks = one.shocks is other.shocks or (
        one._logit is not None
        and other._logit is not None
        and all(
            np.array_equal(getattr(one._logit, part.name), getattr(other._logit, part.name))
            for part in fields(one._logit)
        )
    )
    return (
        same_shocks
        and one.surplus.equals(other.surplus)
        and (one.applicants.equals(other.applicants) and one.regions.equals(other.regions))
    )
