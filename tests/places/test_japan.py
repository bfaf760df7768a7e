"""The one rule for whether regions are Japan's prefectures, and rounding by largest remainders."""

import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib._core.arrays import largest_remainders, whole_shares
from regmatch_lib.places import are_prefectures, in_japan


@pytest.mark.parametrize(
    ("regions", "japan", "mappable"),
    [
        (["東京都", "Akita"], True, True),
        (range(1, 48), True, True),
        (["Tokyo", "Totori"], True, False),
        (["Tokyo", "13"], True, False),
        (["Tokyo", "Osaka", "Akita", "Nara", "elsewhere"], True, False),
        (["Tokyo", "Osaka", "Akita", "elsewhere"], False, False),
        (["Hokkaido", "Kanto", "Kansai"], False, False),
        (range(1, 47), False, False),
        ([10.0, 20.0, 30.0], False, False),
    ],
)
def test_names_decide_and_bare_numbers_only_if_all_come(regions, japan, mappable):
    assert (in_japan(regions), are_prefectures(regions)) == (japan, mappable)


def test_a_heading_or_positions_make_numbers_codes():
    tokyo_and_osaka = pd.DataFrame({"latitude": [35.7, 34.7], "longitude": [139.7, 135.5]})
    assert in_japan([13, 27], places=tokyo_and_osaka) and in_japan([1, 2], headed_so=True)
    assert not in_japan([1, 2], places=tokyo_and_osaka)
    assert not in_japan(["Creuse", "Rhône"], headed_so=True)


@pytest.mark.parametrize("regions", [["Tokyo", "non-Tokyo"], ["Tokyo", "Osaka", "elsewhere"]])
def test_published_regions_that_only_resemble_prefectures_are_kept_with_a_warning(regions):
    programs = {"program": regions, "region": regions, "seats": 5}
    with pytest.warns(rm.RegmatchWarning, match="resemble Japan's prefectures"):
        counts = rm.PublishedCounts(programs, {"type": ["U"], "region": ["Tokyo"], "applicants": [9]})
    assert not counts.japan


def test_odd_ones_go_to_the_largest_remainders_and_then_the_first():
    assert largest_remainders(np.array([1.2, 2.7, 3.1]), 7).tolist() == [1, 3, 3]
    assert whole_shares(np.array([1.0, 1.0, 1.0]), 11).tolist() == [4, 4, 3]
    assert whole_shares(np.zeros(2), 0).tolist() == [0, 0]
