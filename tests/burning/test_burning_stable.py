import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import regmatch_lib as rm
from tests.burning.burning_cases import random_market


def faults(market, outcome, **options):
    parts = outcome.matches, outcome.applicant_utility, outcome.program_utility
    return rm.check_aggregate_stability(*market, *parts, **options)


def test_two_identical_passengers_burn_the_whole_ride():
    outcome = rm.aggregate_stable_matching([[1]], [[1]], [2], [1])
    assert (outcome.matches.iloc[0, 0], outcome.applicant_utility[0], outcome.program_utility[0]) == (1, 0, 1)
    assert outcome.welfare_loss() == 1


def test_the_introductions_keener_passenger_outwaits_the_other():
    market = [[2], [1]], 1, [1, 1], [1]
    assert rm.check_aggregate_stability(*market, [[1], [0]], [1, 0], [1]).empty


def test_corollary_1_individuals_burn_nothing_and_each_side_likes_proposing():
    market = [[2, 1], [1, 2]], [[1, 2], [2, 1]], [1, 1], [1, 1]
    for proposing, matches in (("applicants", np.eye(2)), ("programs", 1 - np.eye(2))):
        outcome = rm.aggregate_stable_matching(*market, proposing=proposing)
        assert_array_equal(outcome.matches, matches)
        assert outcome.welfare_loss() == 0


@pytest.mark.parametrize("proposing", ["applicants", "programs"])
@pytest.mark.parametrize("seed", range(20))
def test_theorem_1_no_two_individuals_block(seed, proposing):
    market = alpha, gamma, applicants, seats = random_market(seed)
    outcome = rm.aggregate_stable_matching(*market, proposing=proposing)
    assert faults(market, outcome).empty
    matches = outcome.matches.to_numpy()
    ours = [(x, alpha[x, y]) for x, y in np.argwhere(matches)]
    theirs = [(y, gamma[x, y]) for x, y in np.argwhere(matches)]
    ours += [(x, 0) for x in np.flatnonzero(applicants - matches.sum(1))]
    theirs += [(y, 0) for y in np.flatnonzero(seats - matches.sum(0))]
    assert not any(alpha[x, y] > u and gamma[x, y] > v for x, u in ours for y, v in theirs)
    assert all(utility >= 0 for _, utility in ours + theirs)


@pytest.mark.parametrize(
    ("counts", "matches", "u", "v", "conditions"),
    [
        ((2, 1), 1, 0, 1, []),
        ((2, 2), 1.5, 0, 0, ["i", "iv"]),
        ((1, 2), 2, 1, 0, ["ii"]),
        ((2, 1), 2, 0, 1, ["iii"]),
        ((1, 1), 0, 0, 0, ["iv"]),
        ((1, 1), 1, 1.5, 1, ["iv"]),
        ((2, 1), 1, 1, 1, ["v"]),
        ((1, 1), 1, -1, 1, ["v"]),
        ((1, 2), 1, 1, 1, ["vi"]),
        ((1, 1), 1, 1, -1, ["vi"]),
    ],
)
def test_the_checker_names_each_condition(counts, matches, u, v, conditions):
    table = rm.check_aggregate_stability([[1]], [[1]], counts[:1], counts[1:], [[matches]], [u], [v])
    assert table["condition"].tolist() == conditions


@pytest.mark.parametrize("seed", range(8))
def test_theorem_4_the_small_noise_limit_is_stable(seed):
    market = random_market(seed)
    limit = rm.money_burning(*market, scale=0)
    assert set(faults(market, limit, tolerance=1e-6)["condition"]) <= {"i"}  # ties may split a person
    nearly = rm.money_burning(*market, scale=1e-3)
    assert_allclose(nearly.applicant_utility, limit.applicant_utility, atol=0.01)
    assert nearly.welfare_loss() == pytest.approx(limit.welfare_loss(), abs=0.1)


def test_a_huge_long_side_costs_nothing():
    assert rm.aggregate_stable_matching([[1]], [[1]], [1e12], [3]).matches.iloc[0, 0] == 3


def test_errors():
    with pytest.raises(rm.InputError, match=r"seats for program 0 is 1\.5.*scale=0"):
        rm.aggregate_stable_matching([[1]], [[1]], [1], [1.5])
    with pytest.raises(rm.InputError, match="proposing is 'taxis'"):
        rm.aggregate_stable_matching([[1]], [[1]], [1], [1], proposing="taxis")
    with pytest.raises(rm.InputError, match="Count in larger units"):
        rm.aggregate_stable_matching([[1]], [[1]], [1e9], [1e9])
