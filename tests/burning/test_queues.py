import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm
from tests.burning.burning_cases import TRAME, TRAME_MATCHES, random_market


def test_the_first_periods_by_hand():
    path = rm.queue_dynamics([[0]], [[0]], [6], [2], waiting_cost=0.25, periods=3)
    assert_allclose(path.matches[0, 0], 1)
    assert_allclose(path.applicant_queues[0, 0], [0, 2, 1 + 6 / (1 + np.exp(0.5))])
    assert_allclose(path.applicant_waits, 0.25 * path.applicant_queues)
    assert not path.program_queues.any(axis=None)


@pytest.mark.parametrize("waiting_cost", [0.3, 1.0])
def test_queues_settle_at_trames_equilibrium_whatever_a_period_costs(waiting_cost):
    path = rm.queue_dynamics(*TRAME, waiting_cost=waiting_cost, periods=2000)
    assert path.settled
    assert_allclose(path.matches.iloc[-1], np.ravel(TRAME_MATCHES), atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_waits_settle_at_the_static_ones(seed):
    market = random_market(seed)
    path, static = rm.queue_dynamics(*market, scale=1.5, periods=600), rm.money_burning(*market, scale=1.5)
    assert_allclose(path.program_waits.iloc[-1], static.program_waits.fillna(0).to_numpy().ravel(), atol=1e-6)
    assert "Settled" in repr(path)


def test_swinging_queues_say_so():
    path = rm.queue_dynamics(*TRAME, waiting_cost=8)
    assert not path.settled
    assert "lower waiting_cost" in repr(path)


def test_a_queue_that_never_moves_has_an_endless_wait():
    assert rm.queue_dynamics([[0]], [[-900]], [1], [1], periods=3).applicant_waits.iloc[-1, 0] == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": 0}, "periods is 0"),
        ({"periods": 10**9}, "at most 5,000,000"),
        ({"scale": 0}, "scale is 0"),
    ],
)
def test_errors(options, message):
    with pytest.raises(rm.InputError, match=message):
        rm.queue_dynamics(*TRAME, **options)


def test_a_backlog_says_when_it_will_have_drained():
    market = [[2]], [[-6]], [1], [1]
    early = rm.queue_dynamics(*market, periods=50)
    foretold = int(re.search(r"needs about (\d+) more periods", repr(early))[1])
    residual = rm.queue_dynamics(*market, periods=500).residual
    assert residual[foretold] > 10
    assert residual[foretold + 60] < 0.1
