"""The brief for subsidies in place of seat cuts, in the model that values welfare.

Every sum is utility at the mean of the two sides' rates of money, so the parts add up to the whole.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib.briefs._brief import COST, DO, OVERTURN, RIVAL, SURE, WHERE, WHO, Brief, Evidence
from regmatch_lib.briefs._shared import Reform, assumptions_evidence, flexible_evidence
from regmatch_lib.briefs._words import Terms, amount, between, in_words, signed, warnings_of
from regmatch_lib.comparison import (
    POLICY_NAMES,
    SUBSIDIES,
    PolicyComparison,
    PolicyIntervals,
    PolicySimulation,
    by_da,
    closed_programs,
    comparison_of,
    gains_by_share,
    level_of,
    mean_rate,
    readings,
    record_of,
    trade_of,
)

_GAIN = "cost of the instrument"  # which is what subsidies gain over seat cuts
_BORROWED = "The contest is rough, as only Flexible DA keeps today's rankings."
_PARTS = ["applicants' welfare", "programs' welfare", "revenue (low)"]


def comparison_brief(
    comparison: PolicyComparison,
    intervals: PolicyIntervals | None,
    simulation: PolicySimulation | None,
    sensitivity: pd.DataFrame | None,
) -> Brief:
    rate, market = mean_rate(comparison), comparison.outcomes["AC"].market
    people, provenance = market.applicants.sum(), provenance_of(comparison, intervals)
    terms = Terms.of(market.region_names, people, comparison.unit, doctors=comparison.year is not None)
    subsidies = 0.0 - rate * comparison.outcomes["OS"].taxes
    reform = Reform(comparison.regions, subsidies, terms, comparison.year, provenance)
    welfare = rate * comparison.in_utility().table.loc[_PARTS]
    change = welfare.sub(welfare["AC"], axis=0)
    # Two solves of one market differ by rounding, which must not be read as a gain.
    change = change.where(change.abs() > 1e-7 * welfare.abs().max(axis=None), 0.0)
    gain = change["OS"].sum()
    _require_own(comparison, intervals, simulation)

    applicants, programs, _ = change["OS"]
    sides = terms.gains(f"{terms.applicant.title()}s", applicants)
    sides += ", " + terms.gains(f"{terms.program}s", programs)
    sides += f", and taxpayers pay {terms.money(reform.bill)}." if reform.bill else "."
    evidence = {"policies": _policies(reform, change), "regions": reform.by_region()}
    evidence["welfare"] = _welfare(comparison, reform, sides)
    effect = f"{'raise' if gain > 0 else 'lower'} welfare by {terms.money(abs(gain))}"
    effect = f"place {terms.more(reform.moved.sum())}, and {effect if gain else 'leave welfare as it is'}"
    points = {
        DO: reform.action(gain > 0),
        WHERE: reform.where(),
        COST: reform.cost(),
        WHO: f"{sides} {terms.moves(reform.moved)}",
        SURE: "These figures take the estimates as exact: their sampling error has not been measured.",
    }
    doubts = []
    if intervals is not None:
        evidence["intervals"] = _intervals(intervals, reform)
        points[SURE] = evidence["intervals"].finding
        _, low, high = intervals.table.loc[_GAIN]
        if low < 0 < high:
            doubts.append("The estimates cannot tell whether welfare rises or falls.")
    if by_da(comparison):
        points[SURE] += " The figures are means over simulated years of deferred acceptance."
    if reform.seats:
        evidence["seats"] = _seats(rate * gains_by_share(comparison), reform, by_da(comparison))
    points[OVERTURN] = _overturn(reform, gain, evidence.get("seats"))
    if sensitivity is not None:
        evidence["assumptions"] = assumptions_evidence(sensitivity, reform)
        points[SURE] += f" {evidence['assumptions'].finding}"
    if simulation is not None:
        table, draws = readings(trade_of(record_of(simulation))), simulation.scan.shape[1]
        measure = f"Gain over seat cuts ({terms.unit})"
        unlisted = closed_programs(comparison)
        evidence["flexible"] = flexible_evidence(
            table, draws, measure, amount, reform, "welfare", _BORROWED, *unlisted
        )
        points[RIVAL] = evidence["flexible"].finding
        among = table.loc[SUBSIDIES, "gain"]
        if not by_da(comparison) and among * gain < 0:
            doubts.append(
                "The answer turns if deferred acceptance makes the matches and wages do not adjust."
            )
        evidence["people"] = _people(simulation, reform, gain, among)
    warnings = warnings_of(provenance, *doubts)
    glossary = terms.glossary(flexible=simulation is not None)
    return Brief(reform.headline(effect), points, warnings, evidence, reform.picture(), provenance, glossary)


def _require_own(
    comparison: PolicyComparison, intervals: PolicyIntervals | None, simulation: PolicySimulation | None
) -> None:
    losses = mean_rate(comparison) * comparison.loss["utility"]
    if intervals is not None and not np.allclose(intervals.table.loc[losses.index, "estimate"], losses):
        raise InputError("These intervals are for another comparison. Use this one's .intervals().")
    if simulation is not None and not comparison_of(simulation).regions.equals(comparison.regions):
        raise InputError("This simulation is of another comparison. Use this one's .simulate().")


def _overturn(reform: Reform, gain: float, seats: Evidence | None) -> str:
    terms, lacking = reform.terms, reform.short("AC").sum() - reform.short("OS").sum()
    if gain > 0 and seats is not None:
        if not reform.bill:
            return seats.finding
        return (
            f"{seats.finding} The gain vanishes if collecting the taxes for the subsidies wastes "
            f"{amount(gain / reform.bill, 2)} times what it raises."
        )
    if gain < 0 and lacking > 0:
        return (
            f"The floors are worth their cost only if each of the {terms.people(lacking)} that they add is "
            f"worth {terms.money(-gain / lacking)} to the public."
        )
    if seats is not None:
        return seats.finding
    return f"The data show no cut in seats. If {terms.program}s would offer more, the answer may change."


def _policies(reform: Reform, change: pd.DataFrame) -> Evidence:
    terms, total = reform.terms, change.sum()
    placed = pd.Series({name: reform.regions[f"matches {name}"].sum() for name in change})
    columns = {
        f"{terms.applicant.title()}s placed": (placed, terms.count),
        "Rural floors missed": (pd.Series({name: len(reform.short(name)) for name in change}), amount),
        f"Subsidies paid ({terms.unit})": (-change.iloc[2], amount),
        f"Gain over seat cuts ({terms.unit})": (total, amount),
    }
    goal = total["NC"] - total["OS"]
    finding = f"Against seat cuts, {terms.gains('subsidies', total['OS'])}. "
    if reform.paid.empty:
        finding += "No subsidy is needed, so that policy is the same as no caps."
    elif goal > 0:
        finding += (
            f"Dropping the floors too would add {terms.money(goal)}, which is the cost of the goal itself."
        )
    else:
        finding += "Dropping the floors too would add nothing."
    if len(reform.short("AC")):
        finding += f" But seat cuts miss {reform.misses('AC')}, so the two do not reach the same goal."
    elif total["OS"] > 0:
        finding += (
            " Seat cuts meet the floors too, so their extra loss is the cost of the instrument: the price of "
            "a blunter tool."
        )
    table = in_words(columns, "Policy").rename(POLICY_NAMES)
    return Evidence(finding, "The policies side by side", table, reform.provenance)


def _welfare(comparison: PolicyComparison, reform: Reform, finding: str) -> Evidence:
    terms, gains = reform.terms, mean_rate(comparison) * comparison.in_utility().gains[_PARTS]
    gains = gains.assign(total=gains.sum(axis=1)).round(6)
    headings = [f"{terms.applicant.title()}s", f"{terms.program.title()}s", "Taxpayers", "All three"]
    decimals = int(np.clip(2 - np.floor(np.log10(gains.abs().max(axis=None) or 1.0)), 1, 6))

    def write(value: float) -> str:
        return signed(f"{value:,.{decimals}f}" if round(value, decimals) else "0")

    table = in_words({name: (gains[key], write) for name, key in zip(headings, gains)}, terms.region.title())
    title = f"Gain from subsidies in place of seat cuts, in {terms.unit}"
    return Evidence(finding, title, table.iloc[(-gains["total"]).argsort(kind="stable")], reform.provenance)


def _intervals(intervals: PolicyIntervals, reform: Reform) -> Evidence:
    terms, table = reform.terms, intervals.table
    rows = {
        f"Gain over seat cuts ({terms.unit})": (_GAIN, amount),
        f"Subsidies paid ({terms.unit})": ("subsidy bill", amount),
        f"Subsidy per {terms.applicant} ({terms.each_unit})": ("subsidy per match", terms.each),
        f"Cost of the goal ({terms.unit})": ("cost of the goal", amount),
    }
    level = f"{100 * level_of(intervals):.3g}%"
    text = pd.DataFrame.from_dict(
        {
            name: [
                write(table.loc[key, "estimate"]),
                between(table.loc[key, "low"], table.loc[key, "high"], write),
            ]
            for name, (key, write) in rows.items()
        },
        "index",
        columns=["Estimate", f"{level} interval"],
    )
    gain, bill = text.iloc[:2, 1]
    finding = (
        f"With {level} confidence, the welfare gain is {gain} {terms.unit}, and the subsidies cost "
        f"{bill}. That allows for chance in the data, but not for a wrong model."
    )
    return Evidence(finding, "The error of the estimates", text.rename_axis("Figure"), reform.provenance)


def _seats(gains: pd.Series, reform: Reform, simulated: bool) -> Evidence:
    """`gains` runs over the share of the cut seats that come back."""
    terms, shares, values = reform.terms, gains.index.to_numpy(), gains.round(9).to_numpy()
    seats = f"the {terms.count(reform.seats)} cut seats"
    half = f"{'gain' if gains[0.5] >= 0 else 'loss'} is {terms.money(abs(gains[0.5]))}"
    if values[-1] <= 0:
        finding = f"There is no gain even if all {seats} reopen."
    elif (values >= 0).all():
        finding = f"The gain shrinks if fewer of {seats} reopen, but does not turn into a loss."
        finding += f" If half do, the {half}."
    else:
        at = np.flatnonzero(values < 0)[-1]
        needed = reform.seats * np.interp(0, values[at : at + 2], shares[at : at + 2])
        least = (
            f"about {terms.count(needed)}"
            if simulated
            else "at least " + terms.count(np.ceil(needed) if terms.whole else needed)
        )
        finding = f"There is a gain only if {least} of {seats} reopen. If half do, the {half}."
    table = in_words({f"Gain over seat cuts ({terms.unit})": (gains, amount)}, "Seats that reopen")
    notes = {share: f"{amount(100 * share, 2)}%" for share in shares}
    notes |= {share: "break-even" for share in shares[values == 0] if share}
    table = table.rename(lambda share: f"{terms.count(share * reform.seats)} ({notes[share]})")
    return Evidence(finding, "The same subsidies, if fewer seats reopen", table, reform.provenance)


def _people(simulation: PolicySimulation, reform: Reform, gain: float, among: float) -> Evidence:
    terms, table = reform.terms, simulation.table[["AC", "NC", "OS"]].T
    people = comparison_of(simulation).outcomes["AC"].market.applicants.sum()
    columns = {
        f"{terms.applicant.title()}s placed": (people * table["match rate"], terms.count),
        "Rural floors missed": (table["floors missed"], terms.count),
        f"{terms.applicant.title()}s short of the floors": (table["matches short of floors"], terms.count),
    }
    finding = (
        f"When deferred acceptance makes the matches, {terms.gains('subsidies', among)} against seat cuts"
    )
    if by_da(comparison_of(simulation)):
        finding += ". That repeats the brief's own measure on other simulated years, so it differs by luck."
    else:
        way = "point" if among * gain > 0 else "do not point"
        finding += f". The brief's figure lets wages adjust, and this one does not. They {way} the same way."
    title = "A typical year under deferred acceptance"
    return Evidence(finding, title, in_words(columns, "Policy").rename(POLICY_NAMES), reform.provenance)
