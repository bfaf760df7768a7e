"""The fast draw against logit, and the fast match against the library's own algorithms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chisquare

import regmatch_lib as rm
from regmatch_lib.individual import NOBODY
from regmatch_lib.published._draws import Caps, Tastes, draw_candidates, draw_lists, match


def tastes_of(seed, programs, people, length=3.0, spread=1.5):
    random = np.random.default_rng(seed)
    first, later = softmax(spread * random.normal(size=(2, 3, programs)), axis=2)
    return Tastes(
        first,
        later,
        np.arange(people) % 3,
        min(length, programs),
        np.arange(programs) % 7,
        random.normal(size=programs),
    )


def named(lists):
    """Both sides' lists, as users would give them."""
    code = lists.code
    ranked = np.split(code.program(lists.bids), lists.starts[1:-1])
    scored = {program: [] for program in range(code.programs)}
    for bid in np.sort(lists.bids).tolist():
        scored[code.program(bid)].append(code.applicant(bid))
    return {person: own.tolist() for person, own in enumerate(ranked)}, scored


def partners(matching):
    return [NOBODY if program is None else program for program in matching.assignment.values()]


@pytest.mark.parametrize("seed", range(25))
def test_both_algorithms_agree_with_the_public_ones(seed):
    random = np.random.default_rng(seed)
    programs, people = int(random.integers(3, 30)), int(random.integers(1, 200))
    lists = draw_lists(tastes_of(seed, programs, people), seed, np.zeros(programs))
    seats, region = random.integers(0, 9, programs), np.arange(programs) % 3
    free = match(lists, seats)
    assert free.program.tolist() == partners(rm.deferred_acceptance(*named(lists), seats))

    targets = random.binomial(seats, 0.5)
    most = np.bincount(region, targets).astype(int) + random.integers(0, 6, 3)
    public = rm.flexible_deferred_acceptance(*named(lists), seats, region, dict(enumerate(most)), targets)
    for start in (None, free):
        assert match(lists, seats, Caps.of(region, most, seats, targets), start).program.tolist() == partners(
            public
        )


@pytest.mark.parametrize("seed", range(8))
def test_a_cap_below_the_targets_is_flexible_da_among_single_seats(seed):
    random = np.random.default_rng(seed)
    lists = draw_lists(tastes_of(seed, 9, 80), seed, np.zeros(9))
    seats, region = random.integers(1, 9, 9), np.arange(9) % 3
    caps = Caps.of(region, np.bincount(region, seats).astype(int) // 3, seats, seats - 1)
    ranked, scored = named(lists)
    order = list(zip(caps.seat_program.tolist(), caps.seat_number.tolist()))
    public = rm.flexible_deferred_acceptance(
        {person: [(one, k) for one in own for k in range(seats[one])] for person, own in ranked.items()},
        {seat: scored[seat[0]] for seat in order},
        1,
        {seat: region[seat[0]] for seat in order},
        dict(enumerate(caps.most)),
        0,
    )
    expected = [NOBODY if seat is None else seat[0] for seat in public.assignment.values()]
    assert match(lists, seats, caps).program.tolist() == expected


@pytest.mark.parametrize("subsidies", [[0, 0, 0, 0], [0, 1, -0.5, 0], [0, 0, 0, 6]])
def test_the_first_two_choices_are_logit(subsidies):
    """The last program is so rare that its subsidy takes most people past the last arrival drawn."""
    utility, subsidies = np.array([0.0, -1, 0.5, -6]), np.array(subsidies, float)
    chances = softmax(utility)[None]
    lists = draw_lists(
        Tastes(chances, chances, np.zeros(20_000, int), 2.5, np.arange(4), np.zeros(4)), 0, subsidies
    )
    starts, program = lists.starts[:-1][np.diff(lists.starts) > 1], lists.code.program(lists.bids)
    pairs = np.bincount(4 * program[starts] + program[starts + 1], minlength=16).reshape(4, 4)
    share, distinct = softmax(utility + subsidies), ~np.eye(4, dtype=bool)
    expected = len(starts) * np.outer(share / (1 - share), share)
    assert not pairs.trace()
    assert chisquare(pairs[distinct], expected[distinct]).pvalue > 1e-3
    assert np.diff(lists.starts).mean() == pytest.approx(2.5, abs=0.03)


def test_a_subsidy_meets_the_same_tastes():
    """A short list is the top of the person's ranking of every program, whatever the subsidies are."""
    short, none = tastes_of(1, 150, 300), np.zeros(150)
    everything = draw_lists(replace(short, list_length=150), 7, none)
    code, utility = everything.code, np.empty((300, 150))
    utility[code.applicant(everything.bids), code.program(everything.bids)] = everything.values
    for size in (0.0, 0.3, 5.0):
        subsidies = size * np.random.default_rng(0).choice([-1, 0, 0, 0, 1], 150)
        lists = draw_lists(short, 7, subsidies)
        best = np.argsort(-(utility + subsidies))
        assert all(own == best[person, : len(own)].tolist() for person, own in named(lists)[0].items())
        assert np.isin(lists.bids, everything.bids).all()  # programs score them alike too
        wider = draw_candidates(short, 7, subsidies - 0.5, subsidies + 0.2).lists(subsidies)
        assert np.array_equal(wider.bids, lists.bids)
