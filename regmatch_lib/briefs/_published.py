"""The brief for published counts, where wages are fixed. It counts people, and claims no welfare."""

from __future__ import annotations

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import RegmatchError
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib.briefs._brief import COST, DO, OVERTURN, RIVAL, SURE, WHERE, WHO, Brief, Evidence
from regmatch_lib.briefs._shared import Reform, assumptions_evidence, flexible_evidence
from regmatch_lib.briefs._words import Terms, amount, between, in_words, warnings_of
from regmatch_lib.comparison import POLICY_NAMES, UTILITY, record_of
from regmatch_lib.published import RankListComparison, RankListPrediction, flexible_readings, setting_of

_PLACED, _BETTER, _WORSE = "applicants placed", "better off than under AC", "worse off than under AC"
_THREE = ["AC", "NC", "OS"]


def published_brief(
    policies: RankListComparison, prediction: RankListPrediction | None, sensitivity: pd.DataFrame | None
) -> Brief:
    (year, home_share), money = setting_of(policies), record_of(policies).question.money
    rate, unit = money.applicants, money.unit
    regions, table, provenance = policies.regions, policies.table, provenance_of(policies)
    terms = Terms.of(regions.index, policies.applicants["applicants"].sum(), unit)
    reform = Reform(regions, rate * regions["subsidy (utility)"], terms, year, provenance)
    gain, low, high = policies.gains.loc[("OS", _PLACED)]
    draws = len(policies.replications.loc["AC"])
    measure = f"Extra {terms.applicant}s placed"
    evidence = {
        "policies": _policies(policies, reform),
        "regions": reform.by_region(),
        "flexible": flexible_evidence(
            flexible_readings(policies), draws, measure, terms.change, reform, f"{terms.applicant}s placed"
        ),
        "wages": _wages(policies, reform, gain),
    }
    doubts, sure = [], ["One simulated year gives no interval."]
    if not np.isnan(low):
        span = between(low, high, terms.change)
        sure = [f"Within the model, the 95% range for the change in {terms.applicant}s placed is {span}."]
        if low < 0 < high:
            doubts.append(
                f"The simulated years cannot tell whether more or fewer {terms.applicant}s are placed."
            )
    if prediction is not None and prediction.check is not None:
        evidence["check"] = _check(prediction.check, reform)
        sure.append(evidence["check"].finding)
        ours, _, naive = prediction.check.loc["mean error by region"]
        if ours >= naive:
            doubts.append("The model predicts the observed match no better than a naive rule does.")
    else:
        sure.append("The model has not been checked against observed matches here.")
    sure.append(
        f"We assume that {home_share:.0%} of {terms.applicant}s rank their home {terms.region} first."
    )

    alone = table.loc[_PLACED, "NC"] - table.loc[_PLACED, "AC"]
    overturn = f"The data show no cut in seats. If {terms.program}s would offer more, the answer may change."
    if reform.seats:
        overturn = (
            f"Reopening the {terms.count(reform.seats)} seats places {terms.more(alone)} even with no "
            f"subsidy, against {terms.more(gain)} with subsidies."
        )
    if sensitivity is not None:
        evidence["assumptions"] = assumptions_evidence(sensitivity, reform)
        overturn += f" {evidence['assumptions'].finding}"
    cost = reform.cost()
    if unit == UTILITY and len(reform.paid):
        odds = np.expm1(table.loc["subsidy per match (utility)", "OS"])
        cost += (
            f" Such a subsidy raises a {terms.program}'s odds of being chosen by {amount(100 * odds, 2)}%."
        )
        cost += " These data cannot say what it would cost in money."
    better, worse = table.loc[[_BETTER, _WORSE], "OS"]
    who = f"In a typical year {terms.people(better)} are better off, counting any subsidy, "
    who += f"and {terms.count(worse)} are worse off."
    points = {
        DO: reform.action(gain > 0 and bool(reform.seats)),
        WHERE: reform.where(),
        COST: cost,
        WHO: f"{who} {terms.moves(reform.moved)}",
        SURE: " ".join(sure),
        OVERTURN: overturn,
        RIVAL: evidence["flexible"].finding,
    }
    headline = reform.headline(f"and place {terms.more(gain)}")
    warnings, glossary = warnings_of(provenance, *doubts), terms.glossary(welfare=False, flexible=True)
    return Brief(headline, points, warnings, evidence, reform.picture(), provenance, glossary)


def _policies(policies: RankListComparison, reform: Reform) -> Evidence:
    terms, table = reform.terms, policies.table[_THREE].T
    headings = {
        _PLACED: f"{terms.applicant.title()}s placed",
        "placed in rural regions": f"In rural {terms.region}s",
        "floors missed": "Rural floors missed",
        "first choices won": "First choices won",
        _BETTER: "Better off than with seat cuts",
        _WORSE: "Worse off",
    }
    text = in_words({name: (table[key], terms.count) for key, name in headings.items()}, "Policy")
    extra = table[_PLACED] - table.loc["AC", _PLACED]
    free = f"misses {reform.misses('NC')}" if len(reform.short("NC")) else "meets every floor"
    finding = (
        f"Against seat cuts, a market with no caps places {terms.more(extra['NC'])}, and {free}. With "
        f"subsidies it places {terms.more(extra['OS'])}."
    )
    return Evidence(finding, "A typical year under each policy", text.rename(POLICY_NAMES), reform.provenance)


def _check(check: pd.DataFrame, reform: Reform) -> Evidence:
    terms = reform.terms
    rows = {
        "matches": f"{terms.applicant.title()}s placed",
        "full programs": f"Full {terms.program}s",
        "empty programs": f"Empty {terms.program}s",
        "mean error by region": f"Mean error by {terms.region} ({terms.applicant}s)",
        "mean error by program": f"Mean error by {terms.program} ({terms.applicant}s)",
    }
    headings = {"observed": "Observed", "predicted": "Model", "naive rule": "Naive rule"}
    text = in_words(
        {name: (check.loc[list(rows), key], terms.count) for key, name in headings.items()}, "Figure"
    )
    ours, _, naive = check.loc["mean error by region"]
    finding = (
        f"Tested on the observed match, the model is off by {terms.people(ours)} in the average "
        f"{terms.region}, and a naive rule of thumb by {terms.count(naive)}."
    )
    return Evidence(finding, "The model against the observed match", text.rename(rows), reform.provenance)


def _wages(policies: RankListComparison, reform: Reform, gain: float) -> Evidence:
    terms, title = reform.terms, "Subsidies against seat cuts, in two models"
    try:
        both = policies.both_models.xs("OS", axis=1, level=1).T.rename(str.capitalize)
    except RegmatchError as error:
        return Evidence(
            f"The model in which wages adjust is left out. {error}", title, pd.DataFrame(), reform.provenance
        )
    extra = both["placed beyond AC"]
    columns = {
        f"Extra {terms.applicant}s placed": (extra, terms.change),
        f"Subsidy per {terms.applicant} ({UTILITY})": (both["subsidy per match (utility)"], amount),
    }
    agree = np.sign(round(extra.iloc[1], 3)) == np.sign(round(gain, 3))
    finding = (
        f"If wages adjust, subsidies place {terms.more(extra.iloc[1])}. So the direction "
        f"{'does not depend' if agree else 'depends'} on how wages are set."
    )
    return Evidence(finding, title, in_words(columns, "Model"), reform.provenance)
