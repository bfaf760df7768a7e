"""The brief for subsidies in place of seat cuts, in the model that values welfare.

Every sum is utility at the mean of the two sides' rates of money, so the parts add up to the whole.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import counted
from regmatch_lib.briefs._brief import COST, DO, OVERTURN, RIVAL, SURE, WHERE, WHO, Brief, Evidence
from regmatch_lib.briefs._shared import PRECISE, Reform, assumptions_evidence
from regmatch_lib.briefs._words import Terms, amount, between, in_words, rough, sentence, signed, warnings_of
from regmatch_lib.comparison import (
    POLICY_NAMES,
    PolicyComparison,
    PolicyIntervals,
    PolicySimulation,
    Record,
    by_da,
    comparison_of,
    gains_by_share,
    level_of,
    margin,
    mean_rate,
    record_of,
)

_GAIN = "cost of the instrument"  # which is what subsidies gain over seat cuts
_PARTS = ["applicants' welfare", "programs' welfare", "revenue (low)"]


def comparison_brief(
    comparison: PolicyComparison,
    intervals: PolicyIntervals | None,
    simulation: PolicySimulation | None,
    sensitivity: pd.DataFrame | None,
) -> Brief:
    _require_own(comparison, intervals, simulation)
    rate, market = mean_rate(comparison), comparison.outcomes["AC"].market
    people, provenance = market.applicants.sum(), provenance_of(comparison, intervals)
    terms = Terms.of(market.region_names, people, comparison.unit, doctors=comparison.year is not None)
    reform = Reform(record_of(comparison), terms, rate, comparison.year, provenance, _vague(intervals))
    welfare = rate * comparison.in_utility().table.loc[_PARTS]
    change = welfare.sub(welfare["AC"], axis=0)
    # Two solves of one market differ by rounding, which must not be read as a gain.
    change = change.where(change.abs() > 1e-7 * welfare.abs().max(axis=None), 0.0)
    advised = "OS" if reform.mends else "NC"
    gain, by_seats = change[advised].sum(), change["NC"].sum()

    applicants, programs, _ = change[advised].map(rough)
    sides = terms.gains(f"{terms.applicant.title()}s", applicants)
    sides += f", and {terms.gains(f'{terms.program}s', programs)}."
    evidence = {"policies": _policies(reform, change), "regions": reform.by_region()}
    evidence["welfare"] = _welfare(comparison, reform, sides)
    readings, doubts, unneeded = [gain], [], ""
    sure = ["No margin of error has been measured for these figures."]
    if intervals is not None:
        evidence["intervals"] = _intervals(intervals, reform)
        sure = [evidence["intervals"].finding]
        _, low, high = intervals.table.loc[_GAIN]
        readings.append(low)
        if low < 0 < high:
            doubts.append("The estimates cannot tell whether welfare rises or falls.")
    if by_da(comparison):
        sure.append("The figures are means over simulated years of deferred acceptance.")
    if simulation is not None:
        drawn = record_of(simulation)
        evidence["flexible"], evidence["people"] = _flexible(drawn, reform), _people(simulation, reform)
        readings.append(_gains(drawn, reform)[advised].mean())
        if not by_da(comparison):
            sure.append(evidence["people"].finding)
            if reform.mends and not drawn.short("NC").any():
                unneeded = " But if deferred acceptance makes the matches, no subsidy is needed."
            if readings[-1] * gain < 0:
                doubts.append("The answer turns if deferred acceptance makes the matches.")
    elif not by_da(comparison):
        sure.append("The model lets wages adjust freely.")
    if reform.seats:
        evidence["seats"] = _seats(rate * gains_by_share(comparison), reform, by_da(comparison))
    if sensitivity is not None:
        evidence["assumptions"] = assumptions_evidence(sensitivity, reform)
        sure.append(evidence["assumptions"].finding)
    points = {
        DO: _action(reform, gain) + unneeded,
        WHERE: reform.where(),
        COST: reform.cost(),
        WHO: f"{sides} {terms.moves(reform.moved(advised))}",
        SURE: " ".join(sure),
        OVERTURN: _overturn(reform, gain, min(readings), evidence.get("seats")),
    }
    if "flexible" in evidence:
        points[RIVAL] = evidence["flexible"].finding
    data = reform.data(reform.question.data if comparison.year is None else "estimates", people)
    glossary = data, *terms.glossary(flexible=simulation is not None)
    headline, warnings = _headline(reform, gain, by_seats, min(readings)), warnings_of(provenance, *doubts)
    return Brief(headline, points, warnings, evidence, reform.picture(), provenance, glossary)


def _vague(intervals: PolicyIntervals | None) -> tuple[Hashable, ...]:
    if intervals is None:
        return ()
    table = intervals.subsidies
    return tuple(table.index[table["high"] - table["low"] > 2 * PRECISE * table["estimate"]])


def _effect(terms: Terms, gain: float) -> str:
    if not gain:
        return "leave welfare as it is"
    return f"{'raise' if gain > 0 else 'lower'} welfare by {terms.money(rough(abs(gain)))}"


def _headline(reform: Reform, gain: float, by_seats: float, least: float) -> str:
    """The seats and the subsidies each get their own effect, and the gain its least favourable reading."""
    terms = reform.terms
    if not reform.seats:
        return reform.without_seats() + f" They would {_effect(terms, gain)}." * reform.mends
    headline = f"Reopening {terms.count(reform.seats)} seats would {_effect(terms, by_seats)}"
    if not reform.mends:
        headline += f", but miss {reform.misses('NC')}." if reform.lacks else ", and no subsidy is needed."
    else:
        goal = "come near the floors" if len(reform.short("OS")) else f"meet {reform.floors_in_words}"
        headline += f". Subsidies that {goal} would then {_effect(terms, gain - by_seats)}."
    if rough(least) < rough(gain):
        worst = f"the net {'gain' if least >= 0 else 'loss'} is {terms.money(rough(abs(least)))}"
        worst = worst if np.isfinite(least) else "there is no gain"
        headline += f" On the least favourable reading of that reform, {worst}."
    return headline


def _action(reform: Reform, gain: float) -> str:
    cut = "were cut" if reform.question.stated else "we assume were cut"
    reopen = f"let {reform.terms.program}s reopen the {reform.terms.count(reform.seats)} seats that {cut}"
    step = ", and ".join([reopen] * bool(reform.seats) + [reform.pay] * reform.mends)
    if not step:
        return "Nothing."
    if gain > 0:
        return f"{sentence(step)}.{reform.missed_today}"
    if reform.missed_today:
        return f"Decide whether the floors are worth their cost. If they are, {step}.{reform.missed_today}"
    return "Keep the seat cuts: these results show no gain from replacing them."


def _require_own(
    comparison: PolicyComparison, intervals: PolicyIntervals | None, simulation: PolicySimulation | None
) -> None:
    losses = mean_rate(comparison) * comparison.loss["utility"]
    if intervals is not None and not np.allclose(intervals.table.loc[losses.index, "estimate"], losses):
        raise InputError("These intervals are for another comparison. Use this one's .intervals().")
    if simulation is not None and not comparison_of(simulation).regions.equals(comparison.regions):
        raise InputError("This simulation is of another comparison. Use this one's .simulate().")


def _overturn(reform: Reform, gain: float, least: float, seats: Evidence | None) -> str:
    terms, lacking = reform.terms, reform.short("AC").sum() - reform.short("OS").sum()
    if gain > 0 and seats is not None:
        if not reform.mends or least <= 0:
            return seats.finding
        return (
            f"{seats.finding} Raising taxes wastes money: the least favourable gain is gone if that waste is "
            f"{amount(least / reform.bill, 2)} times the bill."
        )
    if gain < 0 and lacking > 0:
        return (
            f"The floors are worth their cost only if each of the {terms.people(lacking)} that they add is "
            f"worth {terms.money(rough(-gain / lacking))} to the public."
        )
    if seats is not None:
        return seats.finding
    return f"The data show no cut in seats. If {terms.program}s would offer more, the answer may change."


def _policies(reform: Reform, change: pd.DataFrame) -> Evidence:
    terms, total = reform.terms, change.sum()
    placed = pd.Series({name: reform.record.matches(name).sum() for name in change})
    columns = {
        f"{terms.applicant.title()}s placed": (placed, terms.count),
        "Floors missed on average": (pd.Series({name: len(reform.short(name)) for name in change}), amount),
        f"Subsidies paid ({terms.unit})": (-change.iloc[2], amount),
        f"Gain over seat cuts ({terms.unit})": (total, amount),
    }
    goal = total["NC"] - total["OS"]
    finding = f"Against seat cuts, {terms.gains('reopened seats', rough(total['NC']))}. "
    if reform.paid.empty:
        finding += "No subsidy is needed, so that policy is the same as no caps."
    elif goal > 0:
        finding += f"Subsidies give up {terms.money(rough(goal))}, which is the cost of the goal itself."
    else:
        finding += "Subsidies give up nothing."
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
                write(rough(table.loc[key, "estimate"])),
                between(rough(table.loc[key, "low"]), rough(table.loc[key, "high"]), write),
            ]
            for name, (key, write) in rows.items()
        },
        "index",
        columns=["Estimate", f"{level} interval"],
    )
    gain, bill = text.iloc[:2, 1]
    finding = f"With {level} confidence, the net gain is {gain} {terms.unit}, and the bill {bill}."
    return Evidence(finding, "The error of the estimates", text.rename_axis("Figure"), reform.provenance)


def _seats(gains: pd.Series, reform: Reform, simulated: bool) -> Evidence:
    """`gains` runs over the share of the cut seats that come back."""
    terms, shares, values = reform.terms, gains.index.to_numpy(), gains.round(9).to_numpy()
    seats = f"the {terms.count(reform.seats)} cut seats"
    half = f"the net {'gain' if gains[0.5] >= 0 else 'loss'} is {terms.money(rough(abs(gains[0.5])))}"
    finding = f"If only half of {seats} reopen, {half}."
    if values[-1] <= 0:
        finding = f"There is no gain even if all {seats} reopen."
    elif (values < 0).any():
        at = np.flatnonzero(values < 0)[-1]
        needed = reform.seats * np.interp(0, values[at : at + 2], shares[at : at + 2])
        if needed >= 0.05 * reform.seats:  # a smaller number would only reassure
            least = "at least " + terms.count(np.ceil(needed) if terms.whole else needed)
            finding += (
                f" There is a gain only if {f'about {terms.count(needed)}' if simulated else least} do."
            )
    table = in_words({f"Gain over seat cuts ({terms.unit})": (gains, amount)}, "Seats that reopen")
    notes = {share: f"{amount(100 * share, 2)}%" for share in shares}
    notes |= {share: "break-even" for share in shares[values == 0] if share}
    table = table.rename(lambda share: f"{terms.count(share * reform.seats)} ({notes[share]})")
    return Evidence(finding, "The same subsidies, if fewer seats reopen", table, reform.provenance)


def _gains(drawn: Record, reform: Reform) -> pd.DataFrame:
    """A row for each draw of people: each policy's welfare less that of the seat cuts."""
    welfare = pd.DataFrame({name: one["welfare"].sum(axis=(1, 2)) for name, one in drawn.policies.items()})
    return reform.rate * welfare.drop(columns="AC").sub(welfare["AC"], axis=0)


def _flexible(drawn: Record, reform: Reform) -> Evidence:
    """One rule, on lists of its own: every simulation has it, whichever rule its tables follow."""
    terms, gains = reform.terms, _gains(drawn, reform)
    rural = {name: (drawn.matches(name) - drawn.matches("AC"))[reform.goal.rural].sum() for name in gains}
    columns = {
        f"Gain over seat cuts ({terms.unit})": (gains.mean().map(rough), amount),
        "± (95%)": (margin(len(gains), gains.sem()).map(rough), amount),
        f"Change in rural {terms.region}s": (pd.Series(rural), terms.change),
    }
    lead = gains["FDA"] - gains["OS"]
    verdict = "too near to rank against reopening with subsidies"
    if abs(lead.mean()) > margin(len(lead), lead.sem()):
        verdict = f"{'better' if lead.mean() > 0 else 'worse'} than reopening with subsidies"
    finding = (
        f"Flexible DA, with each {terms.region} capped at today's seats, would "
        f"{_effect(terms, gains['FDA'].mean())}. That is {verdict} on the same draws "
        f"({amount(rough(gains['OS'].mean()))}). Rural {terms.region}s would have "
        f"{terms.more(rough(rural['FDA']))}."
    )
    title = f"Gains under deferred acceptance, over {counted(len(gains), 'simulated year')}"
    return Evidence(finding, title, in_words(columns, "Policy").rename(POLICY_NAMES), reform.provenance)


def _people(simulation: PolicySimulation, reform: Reform) -> Evidence:
    terms, table = reform.terms, simulation.table[["AC", "NC", "OS"]].T
    people = comparison_of(simulation).outcomes["AC"].market.applicants.sum()
    columns = {
        f"{terms.applicant.title()}s placed": (people * table["match rate"], terms.count),
        "Rural floors missed": (table["floors missed"], terms.count),
        f"{terms.applicant.title()}s short of the floors": (table["matches short of floors"], terms.count),
    }
    among = rough(_gains(record_of(simulation), reform)["OS" if reform.mends else "NC"].mean())
    result = f"the net {'gain' if among >= 0 else 'loss'} is {terms.money(abs(among))}"
    finding = f"If deferred acceptance makes the matches, as in a real clearing house, {result}."
    if by_da(comparison_of(simulation)):
        finding = f"On other simulated years {result}, which differs from the brief's by luck."
    title = "A typical year under deferred acceptance"
    return Evidence(finding, title, in_words(columns, "Policy").rename(POLICY_NAMES), reform.provenance)
