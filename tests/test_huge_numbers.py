"""With frictions, queues and transport, a huge number gives what a merely large one does, or an error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm

pytestmark = pytest.mark.filterwarnings("ignore:The (matches|amounts) are right")

ALPHA = np.array([[2, 1, 0.5], [1, 1.7, 0], [0.3, 1.2, 0.9]])
GAMMA = np.array([[1, 0.4, 2], [0.6, 1.5, 1.1], [1.3, 0.2, 0.8]])
N, M, REGIONS = [5, 4, 3], [3, 4, 5], list("aab")
DRAWS = rm.Draws.normal(rm.Market(ALPHA, N, M), 10)
RATES = {"meeting_rate": 1, "separation_rate": 1, "patience": 1}


def taxed(alpha):
    return rm.Frontier.flat_tax(alpha, GAMMA, 0.3)


def with_cap(alpha, cap=4):
    quotas = rm.Quotas({"b": 4.9}, {"a": cap})
    return rm.taxes_for_quotas(taxed(alpha), N, M, REGIONS, quotas, paid_by="programs")


SOLVERS = {
    "wages": lambda alpha: rm.wage_equilibrium(taxed(alpha), N, M).matches,
    "wages without shocks": lambda alpha: rm.wage_equilibrium(taxed(alpha), N, M, scale=0).matches,
    "quotas": lambda alpha: with_cap(alpha).matches,
    "gravity": lambda alpha: rm.matching_equilibrium(rm.MatchingFunction.gravity(alpha), N, M).matches,
    "search": lambda alpha: rm.search_equilibrium(alpha, N, M, scale=0.5, **RATES).matches,
    "burning": lambda alpha: rm.money_burning(alpha, GAMMA, N, M).matches,
    "burning without shocks": lambda alpha: rm.money_burning(alpha, alpha + GAMMA, N, M, scale=0).matches,
    "proposals": lambda alpha: rm.random_utility_deferred_acceptance(alpha, GAMMA, N, M).matches,
    "rationing": lambda alpha: rm.rationed_demand(alpha, N, 2, shocks=DRAWS).demand,
    "transport": lambda alpha: rm.congested_transport(-alpha, 0.2, N, M).plan,
    "whole transport": lambda alpha: rm.congested_transport(-alpha, 0.2, N, M, integer=True).plan,
    "penalties": lambda alpha: rm.penalized_transport(-alpha, 0.2, N, M, 1, 1).plan.iloc[1:, 1:],
}


def changed(cells, value):
    alpha = ALPHA.copy()
    alpha[cells] = value
    return alpha


@pytest.mark.parametrize("name", SOLVERS)
def test_a_stand_in_for_never_is_minus_infinity(name):
    barred = SOLVERS[name](changed((0, 1), -np.inf))
    for never in (-999, -1e9, -1e32, -1e308):
        assert_allclose(SOLVERS[name](changed((0, 1), never)), barred, atol=1e-6)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(("cells", "sign"), [((0, 0), 1), (np.s_[:2, 1:], -1)], ids=["bonus", "needed"])
def test_a_huge_number_in_use_hides_no_error(name, cells, sign):
    if name == "quotas" and sign < 0:
        cells = np.s_[:2, 1]
    large = SOLVERS[name](changed(cells, sign * 999))
    for huge in (1e9, 1e15, 1e32):
        try:
            found = SOLVERS[name](changed(cells, sign * huge))
        except rm.RegmatchError:
            continue
        assert_allclose(found, large, atol=1e-4)


@pytest.mark.parametrize("huge", [1e15, 1e32])
def test_a_cost_that_every_plan_pays_changes_no_plan(huge):
    found, plain = (SOLVERS["transport"](changed(np.s_[:, 0], cost)) for cost in (-huge, 0))
    assert_allclose(found, plain, atol=1e-9)


@pytest.mark.parametrize("never", [-999, -9999, -1e32])
def test_queues_settle_beside_a_pair_that_never_matches(never):
    alpha, gamma = [[1, never], [0.5, 1]], [[1, 1], [1, 0.5]]
    assert rm.queue_dynamics(alpha, gamma, [5, 4], [3, 4]).settled
    assert not rm.queue_dynamics(alpha, gamma, [5, 4], [3, 4], periods=2).settled


def test_a_limit_that_holds_to_rounding_takes_no_tax_and_no_wait():
    today = with_cap(ALPHA, 1e32).regional_matches["a"]
    assert with_cap(ALPHA, today).taxes["a"] == 0
    demand = rm.rationed_demand(ALPHA, N, np.inf).demand
    assert not rm.rationed_demand(ALPHA, N, demand).waits.any(axis=None)


def test_the_cost_frontier_ends_where_it_would_with_minus_infinity():
    barred, found = (
        rm.cost_frontier(rm.Market(changed(np.s_[:2, 2], never), N, M, REGIONS), rm.Quotas({"b": 1}))
        for never in (-np.inf, -1e32)
    )
    assert_allclose(found.table, barred.table, rtol=1e-6, atol=1e-9)
