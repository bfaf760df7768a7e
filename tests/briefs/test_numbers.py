"""Every number that a brief on seat cuts states, worked out again from the results' own tables."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import regmatch_lib as rm
from tests.briefs.test_briefs import class_fit
from tests.comparison.test_fair_contest import MARKET, RURAL, compared
from tests.published.test_last_hire import FAIR, TRUE_SEATS, model

DO, WHERE, COST, WHO = "What to do", "Where", "What it costs", "Who gains and loses"
SURE, OVERTURN, RIVAL = "How sure we are", "What would overturn it", "A better algorithm instead"
PREFER, RURAL_CHANGE, REST = "win a program that they prefer", "change in rural regions", "change elsewhere"


def says(text, *parts):
    """The words come in this order. Each number is the next one after the words before it, to two digits."""
    for part in parts:
        if isinstance(part, str):
            assert part in text
            text = text.partition(part)[2]
        else:
            found = re.search(r"[-+]?\d[\d,]*\.?\d*", text)
            stated, text = float(found[0].replace(",", "")), text[found.end() :]
            assert stated == approx(float(f"{part:.2g}"), abs=0.051) or stated == round(part)


def column(evidence, name):
    return evidence.table[name].str.replace(",", "").replace("", "nan").astype(float).tolist()


def assert_column(evidence, name, values):
    assert column(evidence, name) == approx(list(values), rel=0.05, abs=0.051, nan_ok=True)


# ---- Where wages adjust.


def test_seats_and_subsidies_each_get_their_own_effect_in_money():
    comparison = compared(floors="total", money_per_util={"applicants": 1, "programs": 3}, unit="dollars")
    answer, (capped, free, best) = rm.brief(comparison), comparison.outcomes.values()
    seats, goal = (
        2 * (free.welfare.total - capped.welfare.total),
        2 * (free.welfare.total - best.welfare.total),
    )
    says(
        answer.headline,
        "Reopening",
        40,
        "raise welfare by",
        seats,
        "on average would then lower welfare by",
        goal,
    )
    subsidy, paid = -best.taxes["north"], best.regional_matches[RURAL].sum()
    says(answer.points[WHERE], 2 * subsidy, "dollars", subsidy, "utility units", "in both rural")
    drawn = paid - free.regional_matches[RURAL].sum()
    says(answer.points[COST], "Taxpayers pay", 2 * subsidy * paid, paid, "All but", drawn)
    applicants, programs = (
        2 * (getattr(best.welfare, side) - getattr(capped.welfare, side))
        for side in ("applicants", "programs")
    )
    moved = best.regional_matches - capped.regional_matches
    word = "gain" if programs > 0 else "lose"
    says(
        answer.points[WHO],
        "Applicants gain",
        applicants,
        f"programs {word}",
        abs(programs),
        "rises in",
        "city",
        moved["city"],
    )
    half = (
        rm.equilibrium(MARKET.replace(seats=[45, 35, 50, 50]), best.taxes).welfare.total
        - capped.welfare.total
    )
    says(
        answer.points[OVERTURN],
        "half of the 40",
        "net gain is",
        2 * half,
        "waste is",
        (seats - goal) / (2 * subsidy * paid),
    )
    policies = answer.evidence["policies"]
    says(policies.finding, "reopened seats gain", seats, "give up", goal)
    assert_column(policies, "Gain over seat cuts (dollars)", [0, seats, seats - goal])
    assert_column(policies, "Subsidies paid (dollars)", [0, 0, 2 * subsidy * paid])
    assert_column(policies, "Floors missed on average", [0, 1, 0])
    assert_column(policies, "Applicants placed", [one.regional_matches.sum() for one in (capped, free, best)])
    regions, order = answer.evidence["regions"], [*RURAL, "city"]
    for name, outcome in {"seat cuts": capped, "no caps": free, "subsidies": best}.items():
        assert_column(regions, f"Placed with {name}", outcome.regional_matches[order])
    assert_column(regions, "Seats today", [50, 50, 60])
    assert_column(regions, "Seats without cuts", [50, 50, 100])
    assert_column(regions, "Subsidy per applicant (dollars)", [2 * subsidy, 2 * subsidy, np.nan])
    assert "Data: a market, with 170 applicants and 4 programs in 3 regions" in repr(answer)
    assert answer._picture.values.tolist() == approx(moved.tolist(), abs=0.5)


@pytest.mark.parametrize("caps", ["today", None])
def test_flexible_da_has_one_figure_and_the_headline_the_least_favourable(caps):
    comparison = rm.compare_years(class_fit(), years=2017, floors="total")[2017].in_utility()
    answer = rm.brief(comparison, comparison.simulate(caps=caps, replications=5))
    table = comparison.simulate(caps="today", replications=5).table
    gains = table.loc["gain over AC (low)"]
    assert gains["FDA"] < gains["OS"] < comparison.loss.loc["cost of the instrument", "utility"]
    says(answer.headline, "least favourable reading of that reform, the net gain is", gains["OS"])
    says(answer.points[SURE], "deferred acceptance", "net gain is", gains["OS"])
    rural = table.loc["rural matches"] - table.loc["rural matches", "AC"]
    way = "raise" if gains["FDA"] > 0 else "lower"
    says(
        answer.points[RIVAL],
        f"today's seats, would {way}",
        abs(gains["FDA"]),
        "worse than",
        gains["OS"],
        abs(rural["FDA"]),
    )
    assert_column(answer.evidence["flexible"], "Gain over seat cuts (utility units)", gains.iloc[1:])
    assert_column(answer.evidence["flexible"], "Change in rural prefectures", rural.iloc[1:])
    assert_column(
        answer.evidence["people"],
        "Doctors placed",
        comparison.outcomes["AC"].market.applicants.sum() * table.loc["match rate"].iloc[:3],
    )
    assert "least favourable reading" not in rm.brief(comparison).headline


def test_flexible_da_can_win():
    comparison = compared((31, 30, 50, 50), floors={"north": 49.9, "south": 49.9})
    assert "That is better than" in rm.brief(comparison, comparison.simulate(replications=5)).points[RIVAL]


@cache
def with_intervals():
    features = {"constant": 1, "appeal": MARKET.surplus}
    matches = rm.equilibrium(MARKET).matches
    fit = rm.fit_surplus(matches, MARKET.applicants, MARKET.seats, features, regions=MARKET.regions)
    comparison = rm.compare_policies(fit.market(), [60, 40, 50, 50], rural=RURAL)
    return comparison, comparison.intervals(fit, draws=2, progress=False)


@pytest.mark.parametrize(("shift", "worst"), [(-0.5, "net gain is"), (-1.5, "net loss is"), (0.5, None)])
def test_the_least_favourable_reading_is_given_only_where_it_is_worse(shift, worst):
    comparison, intervals = with_intervals()
    table = intervals.table.copy()
    gain = table.loc["cost of the instrument", "estimate"]
    table.loc["cost of the instrument", ["low", "high"]] = (1 + shift) * gain, 2 * gain
    answer = rm.brief(comparison, replace(intervals, table=table))
    if worst:
        says(answer.headline, "On the least favourable reading", worst, gain / 2)
    else:
        assert "least favourable" not in answer.headline
    assert any("cannot tell whether welfare rises" in one for one in answer.warnings) == (shift < -1)
    assert ("Raising taxes wastes money" in answer.points[OVERTURN]) == (shift > -1)


def test_a_subsidy_is_named_only_where_it_stands_out():
    free = compared().regions["matches NC"]

    def brief_at(north, south):
        return rm.brief(compared(floors={"north": free["north"] + north, "south": free["south"] + south}))

    assert re.search("in north and .* in south.$", brief_at(6, 3).points[WHERE])
    assert brief_at(6, 3)._picture.title == "Subsidy per applicant"
    assert re.search("in north. The other 1 are lost in the noise", brief_at(6, 0.4).points[WHERE])
    assert "No region's own figure stands out" in brief_at(0.4, 0.4).points[WHERE]
    nothing = brief_at(0.1, 0.1)
    assert "too little to act on" in nothing.points[WHERE] and nothing.points[COST] == "Nothing is paid."
    assert "subsidy" not in nothing.points[DO]


def test_the_interval_of_the_estimates_is_quoted_and_hides_vague_subsidies():
    comparison = rm.compare_years(class_fit(), years=2017)[2017]
    intervals = comparison.intervals(draws=9)
    answer, table, own = rm.brief(comparison, intervals), intervals.table, intervals.subsidies
    gain, bill = (table.loc[row, ["low", "high"]] for row in ("cost of the instrument", "subsidy bill"))
    says(answer.points[SURE], "80% confidence", *gain, "the bill", *bill)
    says(answer.headline, "least favourable reading", gain["low"])
    vague = own.index[(own["high"] - own["low"]) / 2 > 0.2 * own["estimate"]]
    assert len(vague) and not any(name in answer.points[WHERE] for name in vague)


# ---- Where wages are fixed.


@cache
def ranked(**rules):
    policies = model().compare_policies(**{"replications": 8, **FAIR, **rules})
    return policies, rm.brief(policies)


def test_the_rate_of_exchange_and_all_that_follows():
    policies, answer = ranked(urban_rise=0.6, second_round=1, drop_out=0.08, money_per_util=50, unit="coins")
    table, regions = policies.table, policies.regions
    change = (
        regions.filter(like="matches")
        .sub(regions["matches AC"], axis=0)
        .rename(columns=lambda name: name[8:])
    )
    rural, town, better = (
        change.loc[["north", "south"]].sum(),
        change.loc["town"],
        table.loc["better off than under AC"],
    )
    says(
        answer.headline,
        "Every 100 urban seats",
        "give about",
        better["NC"] / 0.42,
        "After the second round, the 2 rural",
        -rural["NC"] / 0.42,
        "fewer",
        "other non-urban region",
        -town["NC"] / 0.42,
        "fewer",
    )
    assert "pay one subsidy" in answer.points[DO] and "on average" in answer.points[DO]
    says(answer.points[DO], "the totals below assume", 42)
    subsidy, paid = policies.subsidies.iloc[0], table.loc["placed in rural regions", "OS"]
    says(answer.points[WHERE], 50 * subsidy, "coins", subsidy, "utility units")
    says(
        answer.points[COST], "Taxpayers pay", 50 * subsidy * paid, paid, "All but", rural["OS"] - rural["NC"]
    )
    alone = ranked(urban_rise=0.6)[0].ranges.loc["NC", "estimate"]
    says(
        answer.points[WHO],
        42,
        better["NC"],
        "gain",
        rural["NC"],
        town["NC"],
        "match alone",
        alone[RURAL_CHANGE],
        alone[REST],
        "subsidy brings",
        rural["OS"] - rural["NC"],
        "costs those others",
        town["NC"] - town["OS"],
    )
    ends = policies.ranges[["low", "high"]]
    lost = -ends.loc["NC", RURAL_CHANGE].iloc[::-1] / 0.42
    says(
        answer.points[SURE],
        "for each 100 seats",
        *ends.loc["NC", PREFER] / 0.42,
        "rural regions lose",
        *lost,
        "subsidy could be",
        *ends.loc["OS", "subsidy per match (coins)"],
    )
    says(answer.points[OVERTURN], 8, "never start", "all the unmatched")
    says(
        answer.points[RIVAL],
        "today's seats, would help",
        better["FDA"],
        "harm no applicant",
        "2 rural",
        abs(rural["FDA"]),
    )
    assert "published counts, with 200 applicants and 6 programs in 4 regions" in repr(answer)
    assert answer._picture.values.tolist() == approx(change["NC"].tolist(), abs=0.5)

    evidence = answer.evidence
    for name, row in {
        "Applicants placed": "applicants placed",
        "Placed in the match alone": "placed in the match alone",
        "In rural regions": "placed in rural regions",
        "Rural, in the match alone": "placed in rural regions in the match alone",
        "Floors missed on average": "floors missed",
        "Worse off": "worse off than under AC",
    }.items():
        assert_column(evidence["policies"], name, table.loc[row])
    assert_column(evidence["flexible"], "Change in rural regions", rural.iloc[1:])
    for shown, source in (
        (evidence["ladder"], policies.ladder),
        (evidence["assumptions"], policies.assumptions),
    ):
        assert_column(shown, "Win a program that they prefer", source.loc["NC", PREFER])
        assert_column(shown, "Rural regions", source.loc["NC", RURAL_CHANGE])
        assert_column(shown, "Other non-urban, in the match alone", source.loc["NC", REST + " (match alone)"])
        assert_column(shown, "Subsidy (coins)", source.loc["OS", "subsidy per match (coins)"])
    tried = policies.assumptions.loc["NC", RURAL_CHANGE]
    says(
        evidence["assumptions"].finding,
        "worst",
        tried.idxmin(),
        tried.min(),
        "best",
        tried.idxmax(),
        tried.max(),
    )
    assert "wages" not in evidence


def test_stated_seats_get_totals_and_no_ladder():
    policies, answer = ranked(true_seats=tuple(TRUE_SEATS))
    says(
        answer.headline,
        "Reopening",
        35,
        policies.table.loc["better off than under AC", "NC"],
        "With no subsidy",
    )
    assert "ladder" not in answer.evidence and "end with the match" in answer.points[OVERTURN]
    assert "cannot say what that is in money" in answer.points[COST]
    subsidies = policies.both_models.xs("OS", axis=1, level=1).loc["subsidy per match (utility)"]
    says(answer.evidence["wages"].finding, *subsidies)


def test_the_advice_turns_with_the_facts():
    assert "nothing to change" in ranked(urban_rise=0)[1].headline
    assert ranked(urban_rise=0)[1].points[DO] == "Nothing."
    assert ranked(urban_rise=0, floors=1.2)[1].points[DO].startswith("Decide whether")
    assert "Today's seats miss both rural floors" in ranked(urban_rise=0.6, floors=1.2)[1].points[DO]
    loose = ranked(urban_rise=0.6, floors=0.1)[1]
    assert "no reason to keep the cuts" in loose.points[DO] and loose.points[COST] == "Nothing is paid."
    assert ranked(true_seats=(40, 30, 50, 50, 30, 90))[1].points[DO].startswith("Keep today's seats")
    in_north = ranked(true_seats=(40, 30, 50, 50, 30, 30), floors=1.1, caps=None)
    says(
        in_north[1].points[RIVAL],
        100 * in_north[0].cut,
        "% cut",
        "harm",
        in_north[0].table.loc["worse off than under AC", "FDA"],
    )


@pytest.mark.parametrize("reopened", [0, 1])
def test_flexible_da_changes_nothing_only_if_nobody_moves(reopened):
    # Both want the city's first program. The city's cap of two leaves room for a second seat there.
    programs = {"program": list("ABC"), "region": ["city", "city", "north"], "seats": [1, 1, 1]}
    lists = {"applicant": list("xyz"), "choice 1": list("AAC"), "choice 2": ["B", "B", None]}
    priorities = {"program": list("AABBC"), "applicant": list("xyxyz"), "rank": [1, 2, 1, 2, 1]}
    tables = {"programs": programs, "applicant_lists": lists, "program_lists": priorities}
    match = rm.read_match({name: pd.DataFrame(table) for name, table in tables.items()})
    policies = match.compare_policies(
        [1 + reopened, 2, 1], rural="north", caps="today", replications=2, progress=False
    )
    assert policies.assignments["FDA"].tolist() == (list("AAC") if reopened else list("ABC"))
    effect = "change nothing."
    if reopened:
        effect = "help 1 applicant in all, harm no applicant and need no subsidy."
    assert f"capped at today's seats, would {effect}" in rm.brief(policies).points[RIVAL]


def test_japans_brief_offers_the_papers_yen_as_rough():
    fitted = rm.fit_rank_lists(rm.read_published_counts("data/synthetic_published"), home_share=0.48)
    policies = fitted.compare_policies(
        urban_rise=0.1, floors="total", caps="today", second_round=1, replications=3
    )
    answer, subsidy = rm.brief(policies, fitted.predict(replications=3)), policies.subsidies.iloc[0]
    says(answer.points[WHERE], "¥", 1e6 * subsidy / 2.527, subsidy)
    assert "Yen are rough" in answer.points[COST]
    ours, _, naive = fitted.predict(replications=3).check.loc["mean error by region"]
    says(answer.points[SURE], "misses the observed match by", ours, "naive rule by", naive)
    rate = 100 * policies.ladder.loc["NC", PREFER] / policies.ladder.loc["NC", "seats reopened"]
    says(answer.evidence["ladder"].finding, "seats help", rate.iloc[1], "10%", rate.iloc[-1])


@pytest.mark.parametrize(("gap", "slight"), [(0.6, True), (3, False)])
def test_a_slight_rural_loss_is_called_slight(gap, slight):
    rules = {"true_seats": TRUE_SEATS, "replications": 1, "caps": "today"}
    free = model().compare_policies(**rules).regions["matches NC"].drop("city")
    answer = rm.brief(model().compare_policies(floors=free + gap * (free.index == "north"), **rules))
    assert ("under 1% of the floor" in answer.points[DO]) == slight and "a subsidy" in answer.points[DO]


def test_a_subsidy_that_deferred_acceptance_would_not_need_is_said_to_be_so():
    market = rm.Market([[3, 3, 2, 2]], [200], [30, 30, 50, 50], ["city", "city", *RURAL])
    comparison, seen = rm.compare_policies(market, [35, 35, 50, 50], rural=RURAL, floors="total"), set()
    for seed in range(5):
        simulation = comparison.simulate(replications=1, seed=seed)
        advice, met = (
            rm.brief(comparison, simulation).points[DO],
            not simulation.table.loc["floors missed", "NC"],
        )
        assert "pay one subsidy" in advice and ("no subsidy is needed" in advice) == met
        seen.add(met)
    assert seen == {True, False}
