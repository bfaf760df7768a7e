"""Lists that run from reach to safety and keep to a region, against their targets and against real lists."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib.published._draws import Shape, draw_candidates, draw_lists
from regmatch_lib.published._model import Drawn
from tests.published import chile
from tests.published.test_draws import named, tastes_of
from tests.published.test_model import abroad, model, sample

WON = [1020, 310, 170, 160]


@cache
def shaped():
    return rm.fit_rank_lists(sample(), 2024, home_share=0.48, matched_by_choice=WON, later_in_region=0.6)


def lists_of(fitted, seeds=range(100, 110)):
    """Several years' lists, as programs' positions."""
    nothing = np.zeros(len(fitted.first_choices))
    return [own for seed in seeds for own in named(draw_lists(fitted._tastes, seed, nothing))[0].values()]


def test_drawn_lists_give_all_that_they_were_fitted_to():
    by_choice = shaped().predict().by_choice
    assert np.abs(model().predict().by_choice - WON).max() > 60 > 30 > np.abs(by_choice - WON).max()
    assert by_choice.sum() == pytest.approx(shaped().predict().program_matches.sum())
    programs, lists = sample().programs.query("year == 2024"), lists_of(shaped())
    region = programs.region.to_numpy()
    near = np.concatenate([region[own[1:]] == region[own[0]] for own in lists])
    assert near.mean() == pytest.approx(0.6, abs=0.015)
    for column, drawn in (("listed", np.concatenate(lists)), ("first_choices", [own[0] for own in lists])):
        published = programs[column].to_numpy()
        errors = np.bincount(drawn, minlength=len(programs)) / 10 - published
        assert np.mean(errors**2 / (published + 1)) < 0.25  # one year's own luck would give 1


def test_those_who_aim_high_list_more_and_end_with_a_safer_choice():
    plain = tastes_of(2, 40, 4000, length=4, spread=0.5)
    lists = named(draw_lists(replace(plain, shape=Shape(1.0, 0.5)), 0, np.zeros(40)))[0].values()
    reach = [plain.reach[own] for own in lists]
    assert np.corrcoef([own[0] for own in reach], [len(own) for own in reach])[0, 1] > 0.4
    assert np.mean([own[1] - own[-1] for own in reach if len(own) > 2]) > 0.7
    assert np.mean([len(own) for own in reach]) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("pull", [0.2, 6.0])
def test_the_pull_multiplies_the_odds_of_the_first_choices_region(pull):
    tastes = replace(tastes_of(3, 20, 3), pull=pull)
    origin, first, marks = (
        np.arange(3),
        np.array([0, 9, 13]),
        np.tile(np.arange(0.5, 10_000) / 10_000, (3, 1)),
    )
    for one, arrivals in enumerate(tastes.later_arrivals(origin, first, marks)):
        weights = tastes.later[one] * np.where(tastes.region == first[one] % 7, pull, 1)
        assert np.bincount(arrivals, minlength=20) / 10_000 == pytest.approx(
            weights / weights.sum(), abs=2e-4
        )
        assert tastes.later_chances(origin[one], first[one]) == pytest.approx(weights / weights.sum())


def test_a_program_has_one_worth_under_any_subsidy():
    tastes, none = replace(tastes_of(1, 60, 300), shape=Shape(1.0, 0.5, 0.2), pull=20.0), np.zeros(60)
    everything = draw_candidates(tastes, 7, none - 50, none + 50)
    code, worth = everything.code, np.full((300, 60), np.nan)
    worth[code.applicant(everything.bids), code.program(everything.bids)] = everything.utilities
    for size in (0.0, 0.3, 5.0):
        subsidies = size * np.random.default_rng(0).choice([-1, 0, 0, 0, 1], 60)
        lists, best = draw_lists(tastes, 7, subsidies), np.argsort(-(worth + subsidies))
        assert all(own == best[person, : len(own)].tolist() for person, own in named(lists)[0].items())
        assert np.isin(lists.bids, everything.bids).all()
    assert np.array_equal(draw_lists(tastes, 7, none + 2).bids, draw_lists(tastes, 7, none).bids)


def test_the_second_round_keeps_to_the_region_that_was_first_with_no_subsidy():
    source, region = Drawn(shaped()), shaped()._year.region
    paid, people = 3.0 * (region == 0), np.arange(0, 2000, 10)
    plain, moved = (source.draw(5, one, one).lists(one) for one in (0 * paid, paid))
    weights = np.array(list(source.later(moved, people)))
    assert np.array_equal(weights, list(source.later(plain, people)))
    first = plain.code.program(plain.bids[plain.starts[people]])
    assert (weights * (region == region[first, None])).sum(axis=1).mean() > 0.55


def test_the_range_spans_only_what_is_unknown():
    unknown, known = Drawn(model()).others(), Drawn(shaped()).others()
    shares = [int(name[:2]) for name in unknown if "later choices" in name]
    assert len(unknown) == 4 and shares[0] > 70 and "reach to safety" in list(unknown)[-1]
    assert not any(known.pop("lists do not run from reach to safety").model._tastes.shape[:2])
    assert list(known) == [f"{share}% put their home region first" for share in (42, 54)]
    assert all(one.model._tastes.shape == shaped()._tastes.shape for one in known.values())
    assert all(one.model._tastes.pull > 2 for one in known.values())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"matched_by_choice": [1000, 300, 200]}, "four numbers"),
        ({"matched_by_choice": True}, "four numbers"),
        ({"matched_by_choice": [1000, 300, -2, 100]}, "matched_by_choice"),
        ({"matched_by_choice": [1000, 300, "many", 100]}, "matched_by_choice"),
        ({"matched_by_choice": [5670, 1482, 888, 1022]}, "9,062, but .* 2,020 applicants"),
        ({"matched_by_choice": [0, 0, 0, 0]}, "adds up to 0"),
        ({"later_in_region": 60}, "write 0.6"),
        ({"later_in_region": float("nan")}, "later_in_region"),
    ],
)
def test_bad_figures_are_refused(given, message):
    with pytest.raises(rm.InputError, match=message):
        rm.fit_rank_lists(sample(), 2024, home_share=0.48, **given)


def test_figures_that_no_lists_can_give_are_announced():
    with pytest.warns(rm.RegmatchWarning, match="and not the 95% given"):
        assert "not the 95% given" in repr(abroad({"later_in_region": 0.95}))
    with pytest.warns(rm.RegmatchWarning, match="and not the 10, 10, 10 and 70% given"):
        abroad({"matched_by_choice": [9, 9, 9, 63]})


def test_shares_do_for_counts_and_labels_for_order():
    shares = {1: 60, "lower": 10, 3: 11, 2: 19}
    in_percent = rm.fit_rank_lists(sample(), 2024, home_share=0.48, matched_by_choice=shares)
    by_choice = in_percent.predict().by_choice
    assert (100 * by_choice / by_choice.sum()).tolist() == pytest.approx([60, 19, 11, 10], abs=1.5)


def test_a_border_keeps_people_at_home_where_distance_cannot():
    programs = {
        "program": ["a", "b"],
        "region": ["east", "west"],
        "seats": [50, 50],
        "first_choices": [50, 50],
    }
    programs |= {"listed": [70, 70], "latitude": [48.0, 48.0], "longitude": [2.0, 2.1]}
    types = {"type": ["u", "v"], "region": ["east", "west"], "applicants": [50, 50]}
    fitted = rm.fit_rank_lists(rm.PublishedCounts(programs, types), home_share=0.9)
    assert fitted.distance_effect == pytest.approx(-np.log10(9), abs=1e-4)  # odds of 9 from ten times as far
    assert "ten times as far" in repr(fitted)


def test_the_shape_of_2023_predicts_japans_match_of_2024(real_data):
    counts = rm.read_published_counts(real_data / "jrmp/published")
    fitted, real = rm.fit_rank_lists(counts, 2024, home_share=0.48), np.array([5670, 1482, 888, 1022])
    prediction = fitted.predict()
    assert np.abs(prediction.by_choice / prediction.by_choice.sum() - real / real.sum()).max() < 0.025
    assert prediction.by_choice.sum() == pytest.approx(real.sum(), rel=0.01)
    assert prediction.check.loc["mean error by region", "predicted"] < 6.5
    plain = rm.fit_rank_lists(counts, 2024, home_share=0.48, matched_by_choice=False)
    assert "of 2023" in repr(prediction) and "of 2023" not in repr(plain)
    assert plain.predict(replications=3).by_choice["lower"] < 0.06 * real.sum()


@pytest.mark.parametrize(("shuffled", "given"), [(False, ()), (True, ("later_in_region",))])
def test_counts_alone_tell_what_restored_seats_do_on_real_lists(real_data, shuffled, given):
    true, found = [], []
    for folder in sorted((real_data / "chile").iterdir()):
        fitted = chile.fitted(chile.reduced(folder, "cut", shuffled), *given)
        true.append(chile.truth(folder, "cut", "real"))
        found.append(chile.predicted(folder, fitted, "real", 10))
    true, found = pd.DataFrame(true).sum(), pd.DataFrame(found).sum()
    assert found[chile.PLACED] == pytest.approx(true[chile.PLACED], rel=0.1)
    assert found[chile.OUTSIDE] == pytest.approx(true[chile.OUTSIDE], rel=0.4)


def test_the_range_holds_the_truth_where_homes_say_little(real_data):
    folder = real_data / "chile/rios_prek"
    ranges = chile.compared(folder, chile.fitted(chile.reduced(folder, "cut", True)), "real", 10).ranges
    estimate, low, high = ranges.loc["NC", chile.OUTSIDE]
    true = chile.truth(folder, "cut", "real")[chile.OUTSIDE]
    assert estimate < true - 15 and low <= true <= high
