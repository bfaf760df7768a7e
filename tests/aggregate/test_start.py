import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm
from tests.aggregate.random_markets import extreme_market, feasible_quotas, ordinary_market

EXAMPLE, QUOTAS = rm.datasets.example_1()


def assert_same(warm, cold):
    size = cold.market.applicants.to_numpy()[:, None] + 1e-300
    assert_allclose(warm.matches / size, cold.matches / size, atol=1e-8)
    for part in ("quota_taxes", "applicant_utility", "program_utility"):
        assert_allclose(getattr(warm, part), getattr(cold, part), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_a_poor_start_with_other_quotas_changes_nothing(seed):
    market = extreme_market(seed) if seed % 3 else ordinary_market(seed)
    quotas = feasible_quotas(market, seed, groups=seed % 2 * 2)
    other = market.replace(surplus=np.random.default_rng(seed).normal(0, 30, market.surplus.shape))
    for start in (rm.equilibrium(other), rm.optimal_taxes(market, feasible_quotas(market, seed + 100, 1))):
        assert_same(rm.optimal_taxes(market, quotas, start=start), rm.optimal_taxes(market, quotas))
        assert_same(rm.equilibrium(market, start=start), rm.equilibrium(market))


def test_a_start_does_not_decide_how_redundant_quotas_share_a_tax():
    twice = rm.Quotas(caps={"z1": 0.5, "again": 0.5}, groups={"again": ["z1"]})
    start = rm.optimal_taxes(EXAMPLE, rm.Quotas(caps={"z1": 0.5}))
    assert_same(rm.optimal_taxes(EXAMPLE, twice, start=start), rm.optimal_taxes(EXAMPLE, twice))


def test_a_start_may_be_closed_reordered_or_from_draws():
    turned = rm.Market(EXAMPLE.surplus.iloc[::-1, ::-1], EXAMPLE.applicants, EXAMPLE.seats, EXAMPLE.regions)
    drawn = EXAMPLE.replace(shocks=rm.Draws.gumbel(EXAMPLE, 10))
    closed = rm.optimal_taxes(EXAMPLE, rm.Quotas(caps={"z1": 0}))
    for start in (closed, rm.equilibrium(turned), rm.equilibrium(drawn, start=closed)):
        assert_same(rm.optimal_taxes(EXAMPLE, QUOTAS, start=start), rm.optimal_taxes(EXAMPLE, QUOTAS))


def test_a_start_must_be_an_outcome_with_the_same_labels():
    with pytest.raises(rm.InputError, match="start is a dict"):
        rm.equilibrium(EXAMPLE, start={})
    with pytest.raises(rm.InputError, match="start names the unknown applicant type"):
        rm.equilibrium(EXAMPLE, start=rm.equilibrium(rm.Market([[1]], [1], [1])))
