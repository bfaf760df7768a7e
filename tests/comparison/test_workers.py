"""Replications, bootstraps and sweeps give the same numbers wherever they run."""

import joblib
import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from tests.comparison.capped_markets import class_fit, class_years, small_comparison

FLOORS = {"north": 30, "south": 20}


def results(**options):
    comparison, fit = small_comparison(floors=1.1), class_fit()
    goals = {floor: rm.Quotas({"south": floor}) for floor in (15, 16)}
    return [
        rm.simulate_policies(comparison, replications=3, **options).replications,
        # These floors take the search several rounds.
        rm.safe_subsidies(small_comparison(floors=FLOORS), replications=10, checks=4, **options).regions,
        rm.policy_intervals(class_years()[2017], fit, draws=21, **options).table,
        rm.bootstrap_preferences(fit, replications=2, **options).draws,
        rm.sweep_policies(comparison.outcomes["NC"].market, goals, ["city"], starts=2, **options),
    ]


@pytest.fixture(scope="module")
def alone():
    return results(workers=1)


def assert_same(tables, expected):
    for table, other in zip(tables, expected, strict=True):
        pd.testing.assert_frame_equal(table, other, check_exact=True)


def test_two_processes_give_the_numbers_of_one(alone):
    assert_same(results(workers=2), alone)


def test_a_local_dask_cluster_gives_the_numbers_of_one_process(alone, monkeypatch):
    distributed = pytest.importorskip("distributed")
    # Dask may find its own address by opening a socket towards a public host.
    monkeypatch.setattr("distributed.utils._get_ip", lambda *_, **__: "127.0.0.1")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert_same(results(), alone)
        assert cluster.scheduler.n_tasks > 0


def test_another_seed_gives_other_numbers():
    first, second = (rm.simulate_policies(small_comparison(), replications=1, seed=seed) for seed in (0, 1))
    assert not first.table.equals(second.table)


SEEDED = {
    "simulate": lambda **options: small_comparison().simulate(replications=2, **options).replications,
    "safe": lambda **options: (
        rm.safe_subsidies(small_comparison(), replications=5, checks=4, **options).slack
    ),
    "intervals": lambda **options: class_years()[2017].intervals(draws=2, **options).table,
    "finite": lambda **options: rm.compare_finite_markets(
        {1: rm.Market([[1]], [9], [9])}, replications=2, **options
    ),
}


@pytest.mark.parametrize("run", SEEDED.values(), ids=SEEDED)
def test_a_seed_may_be_a_generator_or_none(run):
    random = np.random.default_rng(5)
    first = run(seed=random, workers=1)
    assert first.equals(run(seed=np.random.default_rng(5), workers=2))
    assert not first.equals(run(seed=random))
    assert not run(seed=None).equals(run(seed=None))
