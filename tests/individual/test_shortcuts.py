"""The quick routes through large rank lists give what the plain ones give."""

import json

import numpy as np
import pytest

import regmatch_lib as rm
from regmatch_lib.individual._lists import sorted_with_order
from tests.individual.list_markets import held_at_the_end, random_caps, random_lists


@pytest.mark.parametrize("seed", range(10))
def test_skipping_early_rejections_ends_where_every_round_played_out_does(seed):
    market = random_lists(seed, applicants=300, programs=40, listed=0.45, most_seats=12)
    regions, caps, targets = random_caps(seed, market[2])
    order = np.random.default_rng(seed).permutation(list(regions)).tolist()
    loose = {region: cap + 30 for region, cap in caps.items()}
    for result in (
        rm.deferred_acceptance(*market),
        rm.flexible_deferred_acceptance(*market, regions, caps, targets, order=order),
        rm.flexible_deferred_acceptance(*market, regions, loose, targets, order=order),
    ):
        assert result.assignment == held_at_the_end(result)


def test_a_name_is_found_whether_it_is_the_key_itself_or_an_equal_copy():
    applicants, programs, capacities = random_lists(0, applicants=300, programs=40, most_seats=12)
    expected = rm.deferred_acceptance(applicants, programs, capacities).assignment
    copies = json.loads(json.dumps([applicants, programs]))
    assert rm.deferred_acceptance(*copies, capacities).assignment == expected
    late_copy = programs | {"h39": copies[1]["h39"]}
    assert rm.deferred_acceptance(applicants, late_copy, capacities).assignment == expected
    with pytest.raises(rm.InputError, match="nobody"):
        rm.deferred_acceptance(applicants, programs | {"h39": ["nobody"]}, capacities)


@pytest.mark.parametrize("bits", [3, 53, 54, 62])
def test_sorting_is_stable_on_both_sides_of_the_room_for_positions(bits):
    codes = np.random.default_rng(bits).integers(2**bits, size=1000)
    rising, order = sorted_with_order(codes)
    assert (order == np.argsort(codes, kind="stable")).all() and (rising == np.sort(codes)).all()
