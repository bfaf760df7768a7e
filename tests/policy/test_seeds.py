"""`seed` takes a whole number, a Generator or None."""

import numpy as np
import pytest

import regmatch_lib as rm
from regmatch_lib.policy import _budget

MARKET, QUOTAS = rm.datasets.table_1()
GOALS = {floor: rm.Quotas({"z2": floor}) for floor in (0.17, 0.18)}


def starts(seed):
    """The taxes from which budget balance is climbed."""
    seen, summits = [], _budget._summits

    def watched(points, budget):
        seen.extend(point.taxes for point in points)
        return summits(points, budget)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_budget, "_summits", watched)
        rm.budget_balanced(MARKET, QUOTAS, seed=seed)
    return np.array(seen)


DRAWN = {
    "budget_balanced": starts,
    "gumbel": lambda seed: rm.Draws.gumbel(MARKET, 5, seed=seed).applicants,
    "normal": lambda seed: rm.Draws.normal(MARKET, 5, seed=seed).applicants,
    "transfers": lambda seed: rm.datasets.synthetic_transfers(seed=seed, sampling=False)[0]["matches"][1],
}


@pytest.mark.parametrize("name", DRAWN)
def test_each_kind_of_seed_decides_the_draws(name):
    draw, random = DRAWN[name], np.random.default_rng(1)
    assert np.array_equal(draw(3), draw(np.int64(3))) and not np.array_equal(draw(3), draw(4))
    first = draw(random)
    assert np.array_equal(first, draw(np.random.default_rng(1))) and not np.array_equal(first, draw(random))
    assert not np.array_equal(draw(None), draw(None))
    with pytest.raises(rm.InputError, match="seed is -1"):
        draw(-1)


def test_a_whole_number_seeds_the_starts_as_numpy_would():
    best, _, scattered, _ = starts(7)
    # The spread starts from the sum of both sides' scales.
    uniform = np.random.default_rng(7).uniform(-1, 1, 2)
    np.testing.assert_allclose(scattered, best + (2 + np.abs(best).max() / 2) * uniform)


def test_a_sweep_draws_from_a_generator_once_whatever_the_workers():
    generators = [np.random.default_rng(1) for _ in range(2)]
    alone, shared = (
        rm.sweep_policies(MARKET, GOALS, "z1", seed=random, workers=workers)
        for random, workers in zip(generators, (1, 2))
    )
    assert alone.equals(shared)
    assert generators[0].random() == generators[1].random() != np.random.default_rng(1).random()
    assert rm.sweep_policies(MARKET, GOALS, "z1", seed=None)["feasible"].all()
