"""One floor on the rural total, flexible DA at today's caps, and the second round."""

import re
import warnings
from functools import cache

import numpy as np
import pytest
from pytest import approx

import regmatch_lib as rm
from regmatch_lib.published._draws import draw_lists, seeds_of
from tests.published.test_draws import named

REGIONS = ["city", "city", "town", "north", "south", "south"]
SEATS, TRUE_SEATS = np.array([40, 30, 50, 50, 30, 30]), np.array([60, 45, 50, 50, 30, 30])
FAIR = {"floors": "total", "caps": "today", "rural": ["north", "south"], "progress": False}
PLACED, RURAL = "applicants placed", "placed in rural regions"


@cache
def model():
    programs = {"program": list("ABCDEF"), "region": REGIONS, "seats": SEATS}
    programs |= {"first_choices": [110, 20, 30, 20, 12, 8], "listed": [160, 40, 70, 50, 30, 20]}
    types = {"type": list("PQR"), "region": ["city", "north", "south"], "applicants": [100, 50, 50]}
    return rm.fit_rank_lists(rm.PublishedCounts(programs, types, urban="city"), home_share=0.5)


@cache
def compared(replications=10, **rules):
    return model().compare_policies(TRUE_SEATS, replications=replications, **FAIR, **rules)


@pytest.mark.parametrize("rules", [{}, {"second_round": 1, "drop_out": 0.08}])
def test_one_subsidy_just_holds_the_rural_total(rules):
    result = compared(**rules)
    rural = result.table.loc[RURAL]
    assert result.floors.tolist() == approx([rural["AC"]]) and result.regions["floor"].isna().all()
    assert rural["NC"] < rural["AC"] - 1 and 0 <= rural["OS"] - rural["AC"] + 1e-9 < 0.21
    assert result.subsidies.nunique() == 1 and result.table.loc["floors missed", "NC"] == 1
    assert result.table.loc["subsidy bill (utility)", "OS"] == approx(result.subsidies.iloc[0] * rural["OS"])


def test_todays_caps_are_the_public_flexible_da_and_harm_nobody():
    result, caps = compared(1), {"city": 70, "town": 50, "north": 50, "south": 60}
    lists = named(draw_lists(model()._tastes, seeds_of(0, 1)[0], np.zeros(6)))
    public = rm.flexible_deferred_acceptance(*lists, TRUE_SEATS, REGIONS, caps, SEATS).program_matches
    assert result.regions["matches FDA"].to_dict() == public.groupby(REGIONS).sum().to_dict()
    assert result.regions["cap FDA"].to_dict() == caps and result.cut == approx(35 / 155)
    assert re.search(r"floors +yes +no +yes +no\n", repr(result))
    table = compared().table["FDA"]
    assert table["worse off than under AC"] == 0 < table["better off than under AC"]


def test_everybody_who_stays_is_hired_within_the_seats_and_the_caps():
    result, alone = compared(second_round=1, drop_out=0.2), compared()
    hired = result.replications[PLACED].unstack("policy")
    assert (hired.nunique(axis=1) == 1).all() and hired.mean(axis=None) == approx(160, abs=4)
    for name, tally in result._record.policies.items():
        assert (tally["programs"] <= (SEATS if name == "AC" else TRUE_SEATS)).all()
    assert (result._record.policies["FDA"]["matches"] <= result.regions["actual seats"].to_numpy()).all()
    same = ["AC", "NC", "FDA"]
    for row, in_the_match in [
        (PLACED, "placed in the match alone"),
        (RURAL, "placed in rural regions in the match alone"),
        ("first choices won",) * 2,
    ]:
        assert result.table.loc[in_the_match, same].tolist() == alone.table.loc[row, same].tolist()


def test_shares_of_the_unmatched_and_of_all_applicants():
    matched = compared().table.loc[PLACED, "AC"]
    half, leaving = (
        compared(**rule).table.loc[PLACED, "AC"] for rule in ({"second_round": 0.5}, {"drop_out": 0.3})
    )
    assert half - matched == approx((200 - matched) / 2, rel=0.1) and leaving == approx(
        0.7 * matched, rel=0.04
    )
    assert compared(second_round=0, drop_out=0).table.equals(compared().table)


def test_the_second_round_is_logit_in_later_choices_and_the_subsidy():
    """Nobody lists more than one program, and most want the one that has a single seat."""
    programs = {"program": list("ABC"), "region": ["city", "town", "north"], "seats": [1, 2000, 2000]}
    counts = rm.PublishedCounts(
        programs | {"first_choices": [960, 30, 10]}, {"type": ["P"], "region": ["city"], "applicants": [1000]}
    )
    fitted = rm.fit_rank_lists(counts, distance_effect=0, list_length=1)
    result = fitted.compare_policies([1, 2000, 2000], floors={"north": 500}, second_round=1, replications=5)
    assert result.regions.loc["north", "matches AC"] == approx(250, abs=15)
    assert result.subsidies["north"] == approx(np.log(3), abs=0.08)


def test_the_ladder_is_the_comparison_at_each_rise():
    rules = {"second_round": 1, "replications": 4, **FAIR}
    ladder = model().compare_policies(urban_rise=0.1, **rules).ladder
    other = model().compare_policies(urban_rise=0.25, **rules)
    change = other.regions.filter(like="matches").sub(other.regions["matches AC"], axis=0)
    assert ladder.loc["NC", "seats reopened"].tolist() == [4, 7, 18]
    for policy in ("NC", "OS", "FDA"):
        rung, own = ladder.loc[policy, 0.25], change[f"matches {policy}"]
        assert rung["change elsewhere"] == approx(own["town"])
        assert rung["change in rural regions"] == approx(own["north"] + own["south"])
        assert rung["change in placed"] == approx(own.sum(), abs=1e-9)
        assert rung["worse off"] == approx(other.table.loc["worse off than under AC", policy])
    better = other.table.loc["better off than under AC"]
    prefer = ladder.xs("win a program that they prefer", level="figure")[0.25]
    assert prefer["NC"] == better["NC"]
    assert prefer["OS"] <= better["OS"] - other.table.loc["better off by the subsidy alone", "OS"]


def test_an_assumption_that_cannot_change_the_match_shows_no_change_in_it():
    helped = compared(second_round=1, drop_out=0.08).assumptions.loc["NC", "win a program that they prefer"]
    assert helped["4% never start"] == approx(helped["as assumed"])


def test_a_range_spans_the_assumptions_and_the_draws():
    result, key = compared(6, second_round=1, drop_out=0.08), ("NC", "change in rural regions")
    tried = result.assumptions.loc[key]
    for name, rules in {
        "4% never start": {"second_round": 1, "drop_out": 0.04},
        "16% never start": {"second_round": 1, "drop_out": 0.16},
        "50% of the unmatched take a vacant seat": {"second_round": 0.5, "drop_out": 0.08},
    }.items():
        assert tried[name] == approx(compared(6, **rules).gains.loc[("NC", RURAL), "estimate"])
    assert not result.assumptions["44% put their home region first"].equals(result.assumptions["as assumed"])
    by_draw = result.replications[RURAL]
    reach = 2.570582 * (by_draw["NC"] - by_draw["AC"]).std()  # Student's t with 5 degrees of freedom
    assert result.ranges.loc[key].tolist() == approx(
        [tried.iloc[0], tried.min() - reach, tried.max() + reach]
    )


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"second_round": 50}, "share from 0 to 1"),
        ({"drop_out": -1}, "drop_out"),
        ({"caps": "now"}, "'today'"),
        ({"floors": "all"}, "floors is 'all', but must be 'total'"),
    ],
)
def test_bad_rules_are_refused(rule, message):
    with pytest.raises(rm.InputError, match=message):
        model().compare_policies(TRUE_SEATS, **rule)


@pytest.mark.parametrize(("city", "warns"), [(48, True), (44, False)])
def test_the_papers_true_seats_warn_when_most_of_the_cut_is_churn(city, warns):
    programs = {"program": list("ABAB"), "year": [2023, 2023, 2024, 2024], "region": ["city", "north"] * 2}
    programs |= {"seats": [50, 50, city, 45], "matches": [40, 20, 40, 20]}
    counts = rm.PublishedCounts(
        programs, {"type": ["P"], "region": ["city"], "applicants": [80]}, urban="city"
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert counts.true_seats().tolist() == [50, 50]
    assert ["Only 2 of the 7 seats" in str(one.message) for one in caught] == [True] * warns


def test_the_real_headline_holds_across_years_and_seeds(real_data):
    counts, rates = rm.read_published_counts(real_data / "jrmp/published"), []
    rules = {"urban_rise": 0.1, "floors": "total", "caps": "today", "second_round": 1, "drop_out": 0.08}
    for year in (2023, 2024):
        fitted = rm.fit_rank_lists(counts, year, home_share=0.48)
        for seed in range(5):
            figures = fitted.compare_policies(
                **rules, replications=20, seed=seed, progress=False
            )._figures.mean()
            headline = ["win a program that they prefer", "change in rural regions", "change elsewhere"]
            rates.append(figures["NC"][headline] / figures["NC", "seats reopened"])
            prefer, rural = (figures.xs(name, level="figure") for name in headline[:2])
            assert prefer["OS"] > prefer["NC"] > prefer["FDA"] > 0
            assert rural["OS"] > rural["FDA"] > rural["NC"]
    assert np.abs(rates / np.mean(rates, axis=0) - 1).max() < 0.2
