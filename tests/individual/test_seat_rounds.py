import numpy as np
import pytest

import regmatch_lib as rm
from regmatch_lib.individual._people import seats_by_rounds


@pytest.mark.parametrize("seed", range(25))
def test_rounds_give_the_matching_of_deferred_acceptance_on_the_written_lists(seed):
    random = np.random.default_rng(seed)
    types, programs = random.integers(1, 6, 2)
    surplus = random.normal(random.choice([-8, 1, 12]), 2, (types, programs))
    surplus[random.random(surplus.shape) < 0.2] = -np.inf
    market = rm.Market(surplus, random.integers(0, 15, types), random.integers(0, 12, programs))
    people, outcome = rm.draw_individuals(market, seed=seed), rm.equilibrium(market)
    seats = random.integers(0, market.seats.to_numpy() + 1)
    expected = rm.deferred_acceptance(*people.rank_lists(outcome, seats=seats)).assignment
    partner = seats_by_rounds(people._sample, *outcome._utilities, seats)
    assert {at: None if seat < 0 else seat for at, seat in enumerate(partner.tolist())} == expected
