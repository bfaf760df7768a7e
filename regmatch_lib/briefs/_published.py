"""The brief for rank lists, drawn or real, where wages are fixed. It counts people, and claims no welfare."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from regmatch_lib._core.errors import RegmatchError
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import counted
from regmatch_lib.briefs._brief import COST, DO, OVERTURN, RIVAL, SURE, WHERE, WHO, Brief, Evidence
from regmatch_lib.briefs._shared import Reform, assumptions_evidence
from regmatch_lib.briefs._words import Terms, amount, between, in_words, joined, rough, sentence, warnings_of
from regmatch_lib.comparison import POLICY_NAMES, UTILITY, YEN, record_of
from regmatch_lib.published import (
    CHANGE,
    IN_THE_MATCH,
    PREFER,
    REST,
    RURAL,
    SEATS,
    SUBSIDY,
    WORSE,
    RankListComparison,
    RankListPrediction,
    source_of,
)

# Million yen a month for a unit of a doctor's utility, from the salary coefficient of Ikegami et al.
_PAPERS_RATE = 1 / 2.527
_SLIGHT = 0.01  # of the floors: a subsidy for everybody is a dear way to mend less
_FEW_SEATS = 30  # with fewer reopened, a rate for each 100 would blow up a handful of people


def published_brief(
    policies: RankListComparison, prediction: RankListPrediction | None, sensitivity: pd.DataFrame | None
) -> Brief:
    source, ranges = source_of(policies), policies.ranges
    reform = replace(reform_of(policies), provenance=provenance_of(ranges))
    question, terms, provenance = reform.question, reform.terms, reform.provenance
    exact = source.names is not None and not source.lottery and not question.goes_on
    trade = _Trade(reform, ranges, exact)

    evidence = {"policies": _policies(policies, trade), "regions": reform.by_region()}
    if not question.stated:
        evidence["ladder"] = _ladder(policies.ladder, trade)
    evidence["flexible"] = _flexible(policies, trade)
    if sensitivity is not None:
        evidence["assumptions"] = assumptions_evidence(sensitivity, reform)
    elif policies.assumptions.shape[1] > 1:
        evidence["assumptions"] = _assumptions(policies.assumptions, trade)

    doubts, sure = [], [_span(trade, policies.assumptions.shape[1] > 1)]
    if source.names is not None:
        but = joined(
            ["the lottery that breaks ties"] * source.lottery + ["the second round"] * question.goes_on
        )
        basis = f"exact but for {but}" if but else "exact"
        sure.append(f"Seat cuts, no caps and Flexible DA are {basis}. What a subsidy does is modelled.")
    elif prediction is not None and prediction.check is not None:
        evidence["check"] = _check(prediction.check, reform)
        sure += [evidence["check"].finding, "Nothing here tests the response to a subsidy."]
        ours, _, naive = prediction.check.loc["mean error by region"]
        if ours >= naive:
            doubts.append("The model predicts the observed match no better than a naive rule does.")
    else:
        sure.append("The model has not been checked against observed matches here.")
    if source.names is None and not question.goes_on:  # the other model ends with the match
        evidence["wages"] = _wages(policies, reform)

    where, cost = subsidy_words(reform)
    points = {
        DO: _action(trade) + _assumed_seats(reform),
        WHERE: where,
        COST: cost,
        WHO: _who(trade),
        SURE: " ".join(filter(None, sure)),
        OVERTURN: _overturn(trade),
        RIVAL: evidence["flexible"].finding,
    }
    kind = "published counts" if source.names is None else "rank lists"
    data = reform.data(kind, len(source.homes)) + " Counts are means over draws." * (not exact)
    glossary = data, *terms.glossary(welfare=False, flexible=True)
    warnings = warnings_of(provenance, *doubts)
    return Brief(
        _headline(trade), points, warnings, evidence, reform.moves_picture("NC"), provenance, glossary
    )


def reform_of(policies: RankListComparison) -> Reform:
    source, record = source_of(policies), record_of(policies)
    money = record.question.money
    terms = Terms.of(record.question.goal.regions, len(source.homes), money.unit)
    terms = replace(terms, whole=terms.whole or source.names is not None)
    return Reform(record, terms, money.applicants, source.year.label, provenance_of(policies))


@dataclass(frozen=True, eq=False)
class _Trade:
    """Who wins and who loses when seats reopen. `ranges` is the comparison's."""

    reform: Reform
    ranges: pd.DataFrame
    exact: bool

    def __getitem__(self, key: tuple[str, str]) -> float:
        return float(self.ranges.loc[key, "estimate"])

    @property
    def per_100(self) -> bool:
        """Unless the user knows the true seats, the rate says more than totals at a rise that we chose."""
        return not self.reform.question.stated and self.reform.seats >= _FEW_SEATS

    @property
    def scale(self) -> float:
        return 100 / self.reform.seats if self.per_100 else 1.0

    @property
    def places(self) -> dict[str, str]:
        """The groups of regions that may lose, by their figure."""
        goal, kind = self.reform.goal, self.reform.terms.region
        places = {RURAL: _the(goal.rural.sum(), f"rural {kind}")}
        if others := (~goal.rural & ~goal.urban).sum():
            places[REST] = _the(others, f"other non-urban {kind}")
        return places

    def rounded(self, value: float) -> float:
        if self.exact and not self.per_100:
            return value
        return rough(value) if abs(value) < 1 else round(rough(value))

    def about(self, value: float) -> str:
        return "about " * (not self.exact or self.per_100) * (self.reform.terms.count(value) != "0")

    def people(self, value: float) -> str:
        return self.about(value) + self.reform.terms.people(self.rounded(value))

    def has(self, policy: str, scale: float = 1.0) -> str:
        """Such as "the 15 rural prefectures would have about 11 fewer doctors, and the 26 others ..."."""
        terms, clauses = self.reform.terms, list[str]()
        for figure, place in self.places.items():
            change = scale * self[policy, figure]
            words = self.about(change) + terms.more(self.rounded(change))
            clauses.append(
                f"{place} {words.rpartition(' ')[0]}" if clauses else f"{place} would have {words}"
            )
        return ", and ".join(clauses)


def _the(count: int, noun: str) -> str:
    return f"the {noun}" if count == 1 else f"the {counted(count, noun)}"


def _headline(trade: _Trade) -> str:
    reform, terms = trade.reform, trade.reform.terms
    if not reform.seats:
        return reform.without_seats()
    question = reform.question
    in_cities = bool((question.true_seats == question.seats)[~question.goal.urban[question.region]].all())
    seats = f"Every 100 {'urban ' * in_cities}seats reopened"
    if not trade.per_100:
        seats = f"Reopening {counted(int(reform.seats), 'seat')}"
    helped = trade.people(trade.scale * trade["NC", PREFER])
    stage = "After the second round, " if question.second_round else "With no subsidy, "
    losses = trade.has("NC", trade.scale)
    return f"{seats} would give {helped} a {terms.program} that they prefer. {stage}{losses}."


def _action(trade: _Trade) -> str:
    reform = trade.reform
    if not reform.seats:
        return (
            f"Decide whether the floors are worth their cost. If so, {reform.pay}." * reform.mends
            or "Nothing."
        )
    if reform.terms.count(trade["NC", PREFER]) == "0":
        return "Keep today's seats: reopening would help nobody."
    if reform.mends and reform.short("NC").sum() < _SLIGHT * reform.record.floors.sum():
        return (
            f"Weigh that gain against those losses. The rural one is under {_SLIGHT:.0%} of the floor. "
            f"If even that must be mended, {reform.pay}."
        )
    if reform.mends:
        return f"Weigh that gain against those losses. If seats reopen, {reform.pay}.{reform.missed_today}"
    if REST in trade.places and trade["NC", REST] <= -0.5:
        return "Weigh that gain against that loss. The rural floors give no reason to keep the cuts."
    return "Reopen the seats: the rural floors give no reason to keep the cuts."


def _assumed_seats(reform: Reform) -> str:
    if reform.question.stated or not reform.seats:
        return ""
    return (
        f" Nobody observes how many would reopen: the totals below assume {reform.terms.count(reform.seats)}."
    )


def _priced(reform: Reform) -> Reform:
    """With no rate of the user's, Japan's counts borrow the paper's value of utility."""
    if reform.terms.unit != UTILITY or reform.terms.region != "prefecture":
        return reform
    return replace(reform, terms=replace(reform.terms, unit=YEN), rate=_PAPERS_RATE)


def subsidy_words(reform: Reform) -> tuple[str, str]:
    """Where it is paid, and what it costs."""
    priced, caveat = _priced(reform), ""
    if reform.mends and priced is not reform:
        caveat = " Yen are rough: they borrow Ikegami et al.'s value of utility."
    elif reform.mends and reform.terms.unit == UTILITY:
        caveat = " These data cannot say what that is in money."
    return priced.where(), priced.cost() + caveat


def _who(trade: _Trade) -> str:
    reform, terms, parts = trade.reform, trade.reform.terms, []

    def changes(suffix: str) -> str:
        return " and ".join(terms.change(trade.rounded(trade["NC", key + suffix])) for key in trade.places)

    if reform.seats:
        extra = trade["NC", CHANGE]
        placed = f" ({terms.count(trade.rounded(extra))} more are placed)" if extra >= 0.5 else ""
        places = "rural" + " and other non-urban" * (REST in trade.places)
        parts.append(
            f"With {counted(int(reform.seats), 'seat')} reopened, {trade.people(trade['NC', PREFER])} "
            f"gain{placed}, and the {places} {terms.region}s change by {changes('')}"
            + (f" (in the match alone, {changes(IN_THE_MATCH)})." if reform.question.goes_on else ".")
        )
    if reform.mends:
        brought = trade["OS", RURAL] - trade["NC", RURAL]
        parts.append(f"The subsidy brings {terms.people(rough(brought))} to rural {terms.region}s")
        taken = trade["NC", REST] - trade["OS", REST] if REST in trade.places else 0.0
        parts[-1] += f", and costs those others {terms.count(rough(taken))} more." if taken >= 0.5 else "."
    return " ".join(parts) or "Nobody."


def _span(trade: _Trade, assumes: bool) -> str:
    """The ranges of the headline's figures and of the subsidy, each with its least favourable end."""
    reform, terms = trade.reform, trade.reform.terms
    if reform.record.draws < 2 and not trade.exact:
        return "One draw gives no range."

    def ends(figure: str, sign: int = 1) -> tuple[float, float]:
        scaled = sign * trade.scale * trade.ranges.loc[("NC", figure), ["low", "high"]]
        return trade.rounded(scaled.min()), trade.rounded(scaled.max())

    parts = []
    if reform.seats and not trade.exact:
        parts.append(f"{between(*ends(PREFER), terms.count)} {terms.applicant}s gain")
        for figure, place in zip(trade.places, (f"rural {terms.region}s", "the others")):
            least, most = ends(figure, -1)
            if least >= 0:
                parts.append(f"{place} lose {between(least, most, terms.count)}")
            else:
                parts.append(f"{place} change by {between(-most, -least, terms.change)}")
    spans = []
    if parts:
        seats = ", for each 100 seats" * trade.per_100
        spans.append(
            f"{'Across our assumptions and' if assumes else 'In'} 95% of draws{seats}: {joined(parts)}."
        )
    priced = _priced(reform)
    low, high = map(rough, priced.rate * trade.ranges.loc[("OS", SUBSIDY), ["low", "high"]])
    if reform.mends and low < high:
        spans.append(
            f"The subsidy could be {between(low, high, priced.terms.each)} {priced.terms.each_unit}."
        )
    return " ".join(spans)


def _overturn(trade: _Trade) -> str:
    question, terms = trade.reform.question, trade.reform.terms
    later = "The figures end with the match. If the unmatched are hired later, the losses can be far larger."
    if question.second_round:
        takers = "all" if question.second_round == 1 else f"{amount(100 * question.second_round)}% of"
        later = (
            f"We assume that {amount(100 * question.drop_out)}% of {terms.applicant}s never start, and that "
            f"{takers} the unmatched take a vacant seat."
        )
    return f"{later} Lists are taken as sincere: we miss any change in how people apply."


# ---- The evidence.


def _policies(policies: RankListComparison, trade: _Trade) -> Evidence:
    reform, terms, table = trade.reform, trade.reform.terms, policies.table.dropna(axis=1, how="all").T
    figures = trade.ranges["estimate"].unstack().reindex(table.index).fillna(0)
    columns = {
        f"{terms.applicant.title()}s placed": table["applicants placed"],
        "Placed in the match alone": table.get("placed in the match alone"),
        f"In rural {terms.region}s": table["placed in rural regions"],
        "Rural, in the match alone": table.get("placed in rural regions in the match alone"),
        "Floors missed on average": table["floors missed"],
        f"Win a {terms.program} that they prefer": figures[PREFER],
        "Worse off": figures[WORSE],
    }
    text = in_words({name: (one, terms.count) for name, one in columns.items() if one is not None}, "Policy")
    free = f"misses {reform.misses('NC')}" if len(reform.short("NC")) else f"meets {reform.floors_in_words}"
    finding = f"With no caps, the market places {terms.more(trade['NC', CHANGE])} in all, and {free}."
    if reform.question.second_round == 1 and not trade["NC", CHANGE]:
        finding = "The second round hires all who stay, so a policy can only move them."
        finding += f" With no caps, the market {free}."
    if reform.mends and terms.count(extra := trade["OS", CHANGE] - trade["NC", CHANGE]) != "0":
        finding += f" Subsidies then place {terms.more(extra)}."
    title = "Each policy, against today's seat cuts"
    return Evidence(finding, title, text.rename(POLICY_NAMES), reform.provenance)


def _rows(table: pd.DataFrame, trade: _Trade, rows: str) -> pd.DataFrame:
    """A column of the ladder or of the assumptions becomes a row of the headline's figures."""
    priced, figures = _priced(trade.reform), table.T
    # A subsidy that mends less than half a person is noise.
    subsidy = figures["OS", SUBSIDY].where(figures["OS", RURAL] - figures["NC", RURAL] > 0.5, 0.0)
    terms = priced.terms
    columns = {f"Win a {terms.program} that they prefer": (figures["NC", PREFER], terms.count)}
    for figure, place in zip(trade.places, ("Rural", "Other non-urban")):
        columns[f"{place} {terms.region}s"] = figures["NC", figure], terms.change
        if trade.reform.question.goes_on:
            columns[f"{place}, in the match alone"] = figures["NC", figure + IN_THE_MATCH], terms.change
    columns[f"Subsidy ({UTILITY})"] = subsidy.map(rough), amount
    if terms.unit != UTILITY:
        columns[f"Subsidy ({terms.each_unit})"] = (
            (priced.rate * subsidy).map(rough),
            terms.each,
        )
    return in_words(columns, rows)


def _ladder(ladder: pd.DataFrame, trade: _Trade) -> Evidence:
    terms, seats = trade.reform.terms, ladder.loc["NC", SEATS]
    text = _rows(ladder, trade, "Urban seats rise by").rename(lambda rise: f"{rise:.0%}")
    text.insert(0, "Seats reopened", seats.map(terms.count).to_numpy())
    finding = "Nobody observes how many seats would reopen, so we try three rises."
    if (large := seats >= _FEW_SEATS).sum() > 1:
        helped = (100 * ladder.loc["NC", PREFER] / seats)[large].map(rough)
        finding += (
            f" Each 100 seats help {terms.people(helped.iloc[0])} at a rise of {helped.index[0]:.0%}, and "
            f"{terms.count(helped.iloc[-1])} at {helped.index[-1]:.0%}."
        )
    title = "What reopened seats change with no subsidy, and the subsidy that mends the floors"
    return Evidence(finding, title, text, trade.reform.provenance)


def _assumptions(table: pd.DataFrame, trade: _Trade) -> Evidence:
    terms, rural = trade.reform.terms, table.loc["NC", RURAL]

    def case(name: str) -> str:
        return f"{name if name == table.columns[0] else f'if {name}'} ({terms.change(rural[name])})"

    finding = f"Rural {terms.region}s do worst {case(rural.idxmin())}, and best {case(rural.idxmax())}."
    title = f"{counted(int(trade.reform.seats), 'seat')} reopened, with one assumption changed in each row"
    return Evidence(
        finding, title, _rows(table, trade, "Assumption").rename(sentence), trade.reform.provenance
    )


def _flexible(policies: RankListComparison, trade: _Trade) -> Evidence:
    reform, terms, title = trade.reform, trade.reform.terms, "Flexible DA beside the other policies"
    figures = trade.ranges["estimate"].unstack()
    columns = {
        f"Win a {terms.program} that they prefer": (figures[PREFER], terms.count),
        "Worse off": (figures[WORSE], terms.count),
        f"Change in rural {terms.region}s": (figures[RURAL], terms.change),
    }
    text = in_words(columns, "Policy").reindex(list(reform.record.policies)[1:]).rename(POLICY_NAMES)
    if "FDA" not in figures.index:
        finding = "Flexible DA cannot meet the floors, however far it cuts the non-rural caps."
        return Evidence(finding, title, text, reform.provenance)
    rule = f"with each {terms.region} capped at today's seats"
    if not reform.question.caps_today:
        rule = f"with the {amount(100 * policies.cut, 2)}% cut in non-rural caps that the floors need"
    if not (trade["FDA", PREFER] or trade["FDA", WORSE]):
        return Evidence(f"Flexible DA, {rule}, would change nothing.", title, text, reform.provenance)
    harmed = terms.count(trade.rounded(trade["FDA", WORSE]))
    finding = (
        f"Flexible DA, {rule}, would help {trade.people(trade['FDA', PREFER])} in all, harm "
        f"{f'no {terms.applicant}' if harmed == '0' else harmed} and need no subsidy. "
        f"{sentence(trade.has('FDA'))}."
    )
    return Evidence(finding, title, text, reform.provenance)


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
        f"The model misses the observed match by {terms.people(ours)} in the average "
        f"{terms.region}, and a naive rule by {terms.count(naive)}."
    )
    return Evidence(finding, "The model against the observed match", text.rename(rows), reform.provenance)


def _wages(policies: RankListComparison, reform: Reform) -> Evidence:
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
    fixed, adjusting = (amount(rough(one)) for one in both[SUBSIDY])
    finding = (
        f"The subsidy is {fixed} {UTILITY} with wages fixed. If wages adjust, so that "
        f"{terms.program}s take part of it, it is {adjusting}."
    )
    return Evidence(finding, title, in_words(columns, "Model"), reform.provenance)
