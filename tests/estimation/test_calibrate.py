import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from tests.residency.residency_example import margins_2023

MARGINS = {
    "distances": pd.DataFrame([[5, 10, 300, 400], [300, 280, 5, 90]], ["a", "b"], list("wxyz")),
    "applicants": [20, 15],
    "seats": [10, 10, 8, 4],
    "filled": [10, 7, 5, 0],
    "regions": ["city", "city", "country", "country"],
    "distance_effect": -1.5,
}


def calibrated(**changes):
    return rm.calibrate_market(**MARGINS | changes)


def test_a_market_of_the_assumed_form_is_recovered_exactly():
    rng = np.random.default_rng(0)
    distances = rng.uniform(0, 500, (9, 6))
    market = rm.Market(
        rng.normal(6, 1, 6) - 1.2 * np.log1p(distances), rng.uniform(1, 9, 9), rng.uniform(1, 9, 6)
    )
    filled = rm.equilibrium(market).matches.sum()
    found = rm.calibrate_market(
        distances, market.applicants, market.seats, filled[::-1], distance_effect=-1.2
    )
    np.testing.assert_allclose(found.surplus, market.surplus, atol=1e-7)


@pytest.mark.parametrize("effect", [0, -1.5, -6])
def test_any_distance_effect_keeps_the_regions_totals(effect):
    market = calibrated(distance_effect=effect)
    outcome = rm.equilibrium(market)
    assert outcome.regional_matches.tolist() == pytest.approx([17, 5])
    assert 0 < outcome.vacant["w"] < 1 and 0 < outcome.matches["z"].sum() < 1
    assert "Margins do not identify" in market.notes[0]
    assert "1 full and 1 empty programs were shrunk" in market.notes[1]


@pytest.mark.parametrize(("small", "moved"), [(2, 0.25), (0, -0.25)])
def test_many_full_or_empty_programs_leave_a_partly_filled_one_at_its_count(small, moved):
    seats, filled = [2] * 20 + [80], [small] * 20 + [40]
    market = rm.calibrate_market(np.ones((1, 21)), [200], seats, filled, distance_effect=-1)
    matches = rm.equilibrium(market).matches.sum()
    assert (matches.iloc[-1], matches.sum()) == pytest.approx((40 + moved, sum(filled)))


def test_unseen_quality_finds_the_appeal_of_full_programs_better_than_a_pseudo_count():
    rng = np.random.default_rng(0)
    distances, seats = rng.uniform(0, 500, (9, 300)), rng.integers(2, 20, 300)
    regions = np.arange(300) % 10
    surplus = rng.normal(4, 3, 300) + rng.normal(0, 1, 10)[regions] + np.log(seats) - np.log1p(distances)
    truth = rm.equilibrium(rm.Market(surplus, [330] * 9, seats, regions))
    filled = rng.binomial(seats, truth.matches.sum() / seats)
    margins = distances, [330] * 9, seats, filled, regions
    plain, shrunk = (
        rm.calibrate_market(*margins, distance_effect=-1, unseen_quality=on) for on in (False, True)
    )
    bias = [(market.surplus - surplus).loc[:, filled == seats].mean().mean() for market in (plain, shrunk)]
    assert abs(bias[1]) < abs(bias[0]) / 2
    assert np.abs(rm.equilibrium(shrunk).matches.sum() - filled)[(filled > 0) & (filled < seats)].max() < 0.26
    assert "shrunk with random effects" in shrunk.notes[1]


def test_a_wholly_full_or_empty_region_is_left_a_pseudo_count_away_and_named():
    market = calibrated(filled=[10, 10, 0, 0], pseudo_count=0.25)
    assert rm.equilibrium(market).regional_matches.tolist() == pytest.approx([19.75, 0.25])
    assert "in 'city' and 'country', so taxes there rest on the pseudo-count" in market.notes[2]


def test_programs_without_seats_and_types_without_applicants_do_no_harm():
    market = calibrated(seats=[10, 10, 8, 0], filled=[10, 10, 5, 0], applicants=[0, 3], total_applicants=40)
    assert market.applicants.tolist() == [0, 40]
    assert rm.equilibrium(market).regional_matches.tolist() == pytest.approx([19.5, 5])
    closed = calibrated(seats=[10, 0, 8, 4], filled=[10, 0, 5, 1])
    assert rm.equilibrium(closed).regional_matches.tolist() == pytest.approx([9.5, 6])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"filled": [11, 7, 5, 0]}, "'w' has 11 matches but only 10 seats"),
        ({"filled": [0, 0, 0, 0]}, "nothing to calibrate"),
        ({"filled": {"w": 1, "x": 1, "y": 1}}, "filled has no value for the program 'z'"),
        ({"applicants": [11, 11]}, "22 matches but only 22 applicants.*total_applicants"),
        ({"distance_effect": 2}, "distance would attract. Give -2"),
        ({"distances": -MARGINS["distances"]}, "distances for applicant type 'a' and program 'w' is -5"),
        ({"pseudo_count": 0}, "pseudo_count is 0"),
        ({"unseen_quality": True}, "at least 5 programs with both matches and vacant seats.*there are 2"),
        ({"unseen_quality": "no"}, "be True or False"),
    ],
)
def test_bad_margins(change, message):
    with pytest.raises(rm.InputError, match=message):
        calibrated(**change)


HOMES = {"distance_effect": None, "applicant_regions": {"b": "country", "a": "city"}}


def share_at_home(market):
    matches = rm.equilibrium(market).matches.to_numpy()
    return (matches[0, :2].sum() + matches[1, 2:].sum()) / matches.sum()


@pytest.mark.parametrize("effect", [0, -0.4, -2.5])
def test_the_home_share_gives_back_the_effect_behind_it(effect):
    given = calibrated(distance_effect=effect)
    found = calibrated(**HOMES, home_share=share_at_home(given))
    np.testing.assert_allclose(found.surplus, given.surplus, atol=1e-5)
    assert f"a distance effect of {effect:g}, which keeps" in found.notes[0]


@pytest.mark.parametrize("share", [0.2, 0.9999])
def test_a_home_share_out_of_reach_gets_the_range(share):
    least, most = (
        share_at_home(calibrated(distance_effect=effect, applicants=[12, 23])) for effect in (0, -16)
    )
    with pytest.raises(rm.InputError, match=f"allow only {least:.3f} to {most:.3f}"):
        calibrated(**HOMES, home_share=share, applicants=[12, 23])


def test_a_home_without_programs_is_named():
    with pytest.warns(rm.RegmatchWarning, match="No program is in 'County'"):
        market = calibrated(distance_effect=None, home_share=0.6, applicant_regions=["city", "County"])
    assert "'County'" in market.notes[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"home_share": None}, "You gave neither"),
        ({"distance_effect": -1}, "You gave both"),
        ({"home_share": 48}, "between 0 and 1"),
        ({"applicant_regions": None}, "needs applicant_regions"),
        ({"applicant_regions": ["city", None]}, "no region for 'b'"),
        ({"regions": None}, "the programs are in 'all'"),
    ],
)
def test_bad_home_shares(change, message):
    with pytest.raises(rm.InputError, match=message):
        calibrated(**HOMES | {"home_share": 0.7} | change)


def test_distances_between_places_and_between_prefectures():
    places = pd.DataFrame({"latitude": [0, 90, 0], "longitude": [0, 0, 180]}, list("abc"))
    assert rm.distance_table(places, places).loc["a"].tolist() == pytest.approx([0, 10007.54, 20015.09])
    spellings = dict(enumerate([13, 13.0, "13", "JP-13", "東京都", "東京", "TOKYO", "Tōkyō-to", "１３"]))
    assert (rm.distance_table(spellings, {"h": "Tokyo"})["h"] == 20).all()
    assert rm.distance_table({"s": "京都"}, {"h": "Tokyo"}).loc["s", "h"] == pytest.approx(365, abs=10)
    for wrong, message in (
        ({"s": -13}, "unknown prefecture -13"),
        ({"s": 1.3}, "unknown prefecture 1.3"),
        (["Tokyo"], "or a Series of prefectures"),
        (places + 1, "latitude of 'b' is beyond 90"),
    ):
        with pytest.raises(rm.InputError, match=message):
            rm.distance_table(wrong, places)


@pytest.mark.parametrize("effect", [0, -2, -5])
def test_the_2023_match_is_reproduced_and_can_be_regulated(real_data, effect):
    market, observed = margins_2023(real_data, effect)
    fitted = rm.equilibrium(market).regional_matches
    assert fitted.sum() == pytest.approx(8968 - 0.5)
    assert (fitted - observed).drop("奈良県").abs().max() < 1e-5
    assert "633 full and 61 empty" in market.notes[1] and "奈良県" in market.notes[2]

    floors = 1.05 * observed[(observed / market.regional_seats).nsmallest(15).index]
    best = rm.optimal_taxes(market, rm.Quotas(floors=floors))
    np.testing.assert_allclose(best.regional_matches[floors.index], floors)
    assert (best.taxes[floors.index] < 0).all()


def test_the_2023_match_with_unseen_quality_and_a_home_share(real_data):
    homes = pd.read_csv(real_data / "japan/medical_schools_2022.csv", index_col="name_en")["prefecture"]
    market, observed = margins_2023(
        real_data, None, unseen_quality=True, home_share=0.48, applicant_regions=homes
    )
    outcome = rm.equilibrium(market)
    assert (outcome.regional_matches - observed).drop("奈良県").abs().max() < 1e-5
    at_home = homes.to_numpy()[:, None] == market.regions.to_numpy()
    assert outcome.matches.to_numpy()[at_home].sum() / outcome.matches.sum().sum() == pytest.approx(0.48)
