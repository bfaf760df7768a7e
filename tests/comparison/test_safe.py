import numpy as np
import pytest
from pytest import approx
from scipy import stats

import regmatch_lib as rm
from regmatch_lib.comparison import _safe, _simulation
from regmatch_lib.comparison._simulation import CHECK, SEARCH, seeds
from tests.comparison.capped_markets import class_years, small_comparison

FLOORS = {"north": 30, "south": 20}


def test_floors_hold_as_often_as_asked_on_draws_of_the_tests_own():
    comparison = small_comparison(3, floors={"north": 55, "south": 35})
    safe = rm.safe_subsidies(comparison, probability=0.75, replications=50, checks=30)
    people = (rm.draw_individuals(safe.outcome.market, seed=seed) for seed in range(80))
    counts = np.array([one.deferred_acceptance(safe.outcome).regional_matches.iloc[2:] for one in people])
    assert (counts >= [55, 35]).mean() == approx(0.75, abs=0.12)
    assert safe.table.loc["share of floors met", "OS"] < 0.5
    assert safe.table.loc["subsidy bill (low)", "extra"] == approx(
        comparison.outcomes["OS"].welfare.revenue - safe.outcome.welfare.revenue
    )
    assert safe.table.loc["welfare lost (low)", "extra"] == approx(
        comparison.outcomes["OS"].welfare.total - safe.outcome.welfare.total
    )
    raised = comparison.floors + safe.regions["margin"]
    assert safe.outcome.regional_matches[raised.index].tolist() == approx(raised.tolist())
    row = safe.regions.loc["north"]
    assert (row["met safe (low)"], row["met safe (high)"]) == approx(
        stats.binomtest(round(30 * row["met safe"]), 30).proportion_ci()
    )


def test_floors_that_are_already_safe_cost_nothing_more():
    safe = rm.safe_subsidies(small_comparison(3, floors={"north": 2, "south": 0}), replications=10, checks=5)
    assert (safe.table["extra"] == 0).all() and (safe.regions["met safe"] == 1).all()
    assert "probability 0.95" in repr(safe)


def test_the_check_uses_other_people_than_the_search():
    assert len({*seeds(0, SEARCH, 50), *seeds(0, CHECK, 50)}) == 100


def test_every_round_of_the_search_meets_the_same_people(monkeypatch):
    met, draw = [], _simulation.draw_individuals

    def watched(market, seed):
        people = draw(market, seed=seed)
        met.append(people.applicants["outside"].sum())
        return people

    monkeypatch.setattr(_simulation, "draw_individuals", watched)
    rm.safe_subsidies(small_comparison(floors=FLOORS), replications=10, checks=3)
    assert len(met) >= 2 * 10 + 3 and len(set(met)) == 10 + 3


def test_the_search_settles_on_few_draws_of_small_regions():
    safe = rm.safe_subsidies(class_years()[2019], probability=0.99, replications=5, checks=10)
    assert safe.table.loc["share of floors met", "safe"] > 0.97


def test_slack_is_measured_against_what_the_caps_give_the_same_people():
    comparison = small_comparison()
    safe = rm.safe_subsidies(comparison, probability=0.8, replications=5, checks=2)
    people = rm.draw_individuals(safe.outcome.market, seed=seeds(0, CHECK, 2)[1])
    floors = people.deferred_acceptance(comparison.outcomes["AC"]).regional_matches
    for name, outcome in {"OS": comparison.outcomes["OS"], "safe": safe.outcome}.items():
        slack = people.deferred_acceptance(outcome).regional_matches - floors
        assert safe.slack.loc[name, 1].to_dict() == slack[comparison.rural].to_dict()


def test_a_search_that_aims_too_low_is_caught_by_the_check(monkeypatch):
    monkeypatch.setattr(_safe, "_search", lambda comparison, *_: (comparison.outcomes["OS"], np.zeros(4)))
    with pytest.warns(rm.RegmatchWarning, match="'north' and 'south' holds clearly less often than 0.95"):
        rm.safe_subsidies(small_comparison(floors=FLOORS), checks=10)


def test_a_floor_of_every_seat_keeps_the_subsidy_that_was_seen_to_fill_them():
    safe = rm.safe_subsidies(small_comparison(floors={"south": 29.5}), replications=8, checks=20)
    assert safe.regions.loc["south", "met safe"] >= 0.9 > safe.regions.loc["south", "met OS"]


def test_a_floor_that_cannot_be_made_safe_is_named():
    comparison = small_comparison(rural="south", floors=1.7)
    with pytest.raises(rm.InfeasibleError, match=r"floor for 'south' with probability 0\.999"):
        rm.safe_subsidies(comparison, probability=0.999, replications=8)
    with pytest.raises(rm.InputError, match="probability is 1, but must lie strictly between"):
        rm.safe_subsidies(small_comparison(), probability=1)
