"""The brief for a market with quotas: the optimal taxes, against no regulation and any rivals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InfeasibleError, InputError
from regmatch_lib._core.provenance import Provenance, provenance_of
from regmatch_lib._core.summary import counted
from regmatch_lib.aggregate import equilibrium, optimal_taxes
from regmatch_lib.briefs._brief import COST, DO, OVERTURN, SURE, WHERE, WHO, Brief, Evidence, Picture
from regmatch_lib.briefs._words import (
    SURPLUS,
    Terms,
    amount,
    between,
    in_words,
    joined,
    sentence,
    signed,
    warnings_of,
)
from regmatch_lib.model import Market, Outcome, Quotas
from regmatch_lib.policy import compare

_SWING = 0.05  # in the number of applicants, to show how much the answer hangs on it
_AS_GIVEN = "The figures take the market's numbers as exact, so no margin of error is given."


def market_brief(market: Market, quotas: Quotas, rivals: Mapping[Any, Any]) -> Brief:
    for name, rival in rivals.items():
        if not isinstance(rival, Outcome) or not rival.market.surplus.equals(market.surplus):
            raise InputError(f"The policy {name!r} must be an outcome of the brief's own market.")
    free, provenance = equilibrium(market), provenance_of(market, quotas)
    terms = Terms.of(market.region_names, market.applicants.sum(), SURPLUS)
    picture = Picture(free.regional_matches, provenance.titled("Matches with no regulation"), "matches")
    try:
        best = optimal_taxes(market, quotas)
    except InfeasibleError as error:
        headline = "No tax or subsidy can meet these quotas."
        return Brief(headline, {DO: str(error)}, warnings_of(provenance), {}, picture, provenance)
    policies = _policies({"No regulation": free, "Optimal taxes": best, **rivals}, quotas, terms, provenance)
    evidence = {"regions": _regions(best, free, terms, provenance), "policies": policies}
    evidence["welfare"] = _welfare(best, free, terms, provenance)
    # A quota with no bounds is still counted, which gives a group's matches with no regulation.
    unbound = Quotas(dict.fromkeys(best.quota_table.index, 0), {}, quotas.groups, quotas.types)
    table = best.quota_table.assign(unaided=optimal_taxes(market, unbound).quota_table["matches"])
    if table["tax"].any():
        headline, points = _regulate(best, free, table, terms)
        if rivals:
            points[DO] += f" {policies.finding}"
        picture = _taxes_picture(best, table, terms, provenance)
    else:
        headline, points = _leave_alone(free, table, terms)
    types, programs = market.surplus.shape
    data = (
        f"Data: a {'synthetic ' * provenance.synthetic}market of {counted(types, 'applicant type')} and "
        f"{counted(programs, terms.program)} in {counted(len(market.region_names), terms.region)}."
    )
    glossary = data, *terms.glossary()
    return Brief(headline, points, warnings_of(provenance), evidence, picture, provenance, glossary)


def _leave_alone(free: Outcome, table: pd.DataFrame, terms: Terms) -> tuple[str, dict[str, str]]:
    placed = f"Left alone, the market places {free.match_rate:.0%} of its {terms.applicant}s."
    points = {DO: f"Nothing. {placed}", COST: "Nothing, and nobody gains or loses.", SURE: _AS_GIVEN}
    room = pd.concat({"floor": table["matches"] - table["floor"], "cap": table["cap"] - table["matches"]})
    if room.isna().all():
        points[OVERTURN] = "A floor above a region's matches in the picture, or a cap below them."
        return "There are no quotas, so no tax or subsidy is needed.", points
    bound, name = room.dropna().idxmin()
    points[OVERTURN] = (
        f"The nearest quota is the {bound} of {terms.count(table.loc[name, bound])} on {name}. "
        "It would be missed "
        f"if matches there {'fell' if bound == 'floor' else 'rose'} by more than {terms.count(room.min())}."
    )
    return "The market meets every quota unaided, so no tax or subsidy is needed.", points


def _regulate(best: Outcome, free: Outcome, table: pd.DataFrame, terms: Terms) -> tuple[str, dict[str, str]]:
    taxes, loss = table["tax"], max(free.welfare.total - best.welfare.total, 0.0)
    subsidies, levies, closed = (
        -taxes[taxes < 0],
        taxes[(taxes > 0) & (taxes < np.inf)],
        taxes[taxes == np.inf],
    )
    tools, actions, places = [], [], []
    for sums, one, many, verb in (
        (subsidies, "subsidy", "subsidies", "pay"),
        (levies, "tax", "taxes", "levy"),
    ):
        if len(sums):
            tools.append(f"{f'a {one}' if len(sums) == 1 else many} in {joined(sums.index, 3)}")
            bound = "up to a floor (a minimum)" if one == "subsidy" else "down to a cap (a maximum)"
            actions.append(f"{verb} a {one} on each match where numbers must be brought {bound}")
            places.append(f"The {one} per match is {terms.largest(sums)}.")
    if len(closed):
        tools.append(f"a ban on matches in {joined(closed.index, 3)}")
        actions.append("allow no match where the cap is zero")
        places.append(f"No match is allowed in {joined(closed.index)}.")
    by_region = best.matches.T.groupby(best.market.regions, observed=True).sum().T
    rates = best.type_taxes.replace(np.inf, 0.0)
    costs = []
    for paid, words in ((rates < 0, "Subsidies cost"), (rates > 0, "Taxes raise")):
        total, people = abs((rates * by_region)[paid].sum().sum()), by_region[paid].sum().sum()
        if people:
            costs.append(f"{words} {terms.money(total)} in all, or {amount(total / people)} a match.")
    each = amount(loss / best.market.applicants.sum())
    costs.append(
        f"What one pays another receives, so society as a whole loses {amount(loss)}, or {each} per "
        f"{terms.applicant}."
    )
    gap = (table["floor"] - table["unaided"]).clip(lower=0).sum()
    gap += (table["unaided"] - table["cap"]).clip(lower=0).sum()
    points = {
        DO: sentence(joined(actions)) + ".",
        WHERE: " ".join(places),
        COST: " ".join(costs),
        WHO: f"{_sides(best, free, terms)} {terms.moves(best.regional_matches - free.regional_matches)}",
        SURE: f"{_AS_GIVEN} {_swing(best, terms)}",
        OVERTURN: f"Left alone, the market misses the quotas by {terms.count(gap)} matches in all. "
        f"If putting each one right is worth less than {terms.money(loss / gap)} to the public, do nothing.",
    }
    tool = sentence(", with ".join(tools)) + "," * (len(tools) > 1)
    return (
        f"{tool} would meet every quota on average, at the least loss of welfare: {terms.money(loss)}.",
        points,
    )


def _sides(best: Outcome, free: Outcome, terms: Terms) -> str:
    after, before = best.welfare, free.welfare
    applicants = terms.gains(f"{terms.applicant.title()}s", after.applicants - before.applicants)
    programs = terms.gains(f"{terms.program}s", after.programs - before.programs)
    return f"{applicants}, {programs}, and {terms.gains('taxpayers', after.revenue)}."


def _swing(best: Outcome, terms: Terms) -> str:
    parts = []
    for factor, word in ((1 - _SWING, "fewer"), (1 + _SWING, "more")):
        market = best.market.replace(applicants=factor * best.market.applicants)
        try:
            loss = equilibrium(market).welfare.total - optimal_taxes(market, best.quotas).welfare.total
            result = f"the loss is {amount(max(loss, 0.0))}"
        except InfeasibleError:
            result = "the quotas are out of reach"
        parts.append(f"with {_SWING:.0%} {word} {terms.applicant}s {result}")
    return sentence(", and ".join(parts)) + "."


def _taxes_picture(best: Outcome, table: pd.DataFrame, terms: Terms, provenance: Provenance) -> Picture:
    """By region, unless some tax falls on only some types, which a region's own figure would hide."""
    alike = (best.type_taxes == best.taxes).all(axis=None)
    taxes = (best.taxes if alike else table["tax"]).replace(np.inf, np.nan)
    if not taxes.fillna(0).any():
        return Picture(best.regional_matches, provenance.titled("Matches under the quotas"), "matches")
    if not (taxes < 0).any():
        return Picture(taxes, provenance.titled("Tax per match"), terms.unit)
    title = "Subsidy (+) or tax (−) per match" if (taxes > 0).any() else "Subsidy per match"
    return Picture(0.0 - taxes, provenance.titled(title), terms.unit)


def _regions(best: Outcome, free: Outcome, terms: Terms, provenance: Provenance) -> Evidence:
    own, quotas = best.table, best.quota_table
    own = pd.concat([own, quotas[~quotas.index.isin(own.index)]])
    columns: dict[str, Any] = {
        "Seats": (own["seats"], terms.count),
        "Floor": (own["floor"], terms.count),
        "Cap": (own["cap"], terms.count),
        "Matches with no regulation": (free.regional_matches, terms.count),
        "Matches with optimal taxes": (own["matches"], terms.count),
        f"Tax per match ({terms.unit})": (own["tax"], amount),
    }
    table = in_words(columns, terms.region.title()).reindex(own.index.rename(terms.region.title()))
    needy = np.count_nonzero(quotas["tax"])
    finding = (
        f"Quotas that need a tax or a subsidy: {needy:,} of {len(quotas):,}. A negative tax is a subsidy."
    )
    finding = finding if len(quotas) else "There are no quotas, so every tax is zero."
    return Evidence(finding, "Quotas, matches and taxes", table.loc[:, (table != "").any()], provenance)


def _welfare(best: Outcome, free: Outcome, terms: Terms, provenance: Provenance) -> Evidence:
    change = best.welfare.by_region - free.welfare.by_region
    headings = [f"{terms.applicant.title()}s", f"{terms.program.title()}s", "Taxpayers", "All three"]
    columns = {
        name: (change[key], lambda value: signed(amount(value))) for name, key in zip(headings, change)
    }
    title = f"Change in welfare from no regulation to optimal taxes, in {terms.unit}"
    return Evidence(_sides(best, free, terms), title, in_words(columns, terms.region.title()), provenance)


def _policies(outcomes: dict[Any, Outcome], quotas: Quotas, terms: Terms, provenance: Provenance) -> Evidence:
    table = compare(outcomes, quotas)
    missed = table["floors_missed"] + table["caps_exceeded"]
    placed = pd.Series({name: one.regional_matches.sum() for name, one in outcomes.items()})
    loss = (table["welfare"].iloc[0] - table["welfare"]).clip(lower=0)
    loss = loss.where(loss > 1e-8 * abs(table["welfare"].iloc[0]), 0.0)
    columns = {
        f"{terms.applicant.title()}s placed": (placed, terms.count),
        "Quotas missed": (missed, amount),
        f"Welfare lost ({terms.unit})": (loss, amount),
        f"Taxes less subsidies ({terms.unit})": (table["revenue"].round(6), amount),
    }
    others = loss.iloc[2:][missed.iloc[2:] == 0]
    if not missed.iloc[0]:
        finding = "No policy is needed, because no quota is missed without one."
    elif len(loss) == 2:
        finding = f"Optimal taxes lose {terms.money(loss.iloc[1])}, and no policy meets the quotas for less."
    elif others.empty:
        finding = "No other policy that was tried meets every quota."
    else:
        losses = between(others.min(), others.max())
        finding = (
            f"Other policies that meet the quotas would lose {losses} {terms.unit}, where the best one loses "
            f"{amount(loss.iloc[1])}."
        )
    return Evidence(finding, "The policies side by side", in_words(columns, "Policy"), provenance)
