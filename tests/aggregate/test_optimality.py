from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.special import softmax

import regmatch_lib as rm
from regmatch_lib._core.logit import logit_residual
from regmatch_lib.aggregate import _dual, _logit
from tests.aggregate.convex import planner
from tests.aggregate.random_markets import extreme_market, feasible_quotas, ordinary_market
from tests.benchmarks.markets import national_inputs, rural_floors

BY_TYPE = {"applicant_scale": np.linspace(0.5, 2, 4), "program_scale": np.linspace(1.5, 0.3, 7)}
SHOCKS = {
    "logit": {},
    "by side": {"applicant_scale": 0.4, "program_scale": 1.7},
    "by type": BY_TYPE,
    "nested": {"dissimilarity": 0.4},
    "nested by type": {"dissimilarity": 0.3, **BY_TYPE},
}


def shocks(name):
    return (rm.NestedLogit if "nested" in name else rm.Logit)(**SHOCKS[name])


@pytest.mark.parametrize("groups", [0, 3])
@pytest.mark.parametrize("name", SHOCKS)
@pytest.mark.parametrize("seed", range(2))
def test_agrees_with_cvxpy(seed, name, groups):
    market = ordinary_market(seed, shocks(name))
    quotas = feasible_quotas(market, seed, groups)
    outcome = rm.optimal_taxes(market, quotas)
    welfare, matches, taxes = planner(market, quotas, **SHOCKS[name])
    assert outcome.quota_taxes.any()
    assert outcome.welfare.total == approx(welfare, abs=1e-6)
    assert_allclose(outcome.matches, matches, atol=1e-4)
    assert outcome.quota_taxes.to_dict() == approx(taxes, abs=2e-3)


@pytest.mark.parametrize("seed", range(150))
def test_optimality_conditions_at_every_scale(seed):
    market = extreme_market(seed)
    quotas = feasible_quotas(market, seed, groups=seed % 3)
    with np.errstate(all="raise", under="ignore"):
        outcome = rm.optimal_taxes(market, quotas)
        table, welfare = outcome.quota_table, outcome.welfare
    assert_allclose(outcome.matches.sum(axis=1) + outcome.unmatched, market.applicants, rtol=1e-9)
    assert_allclose(outcome.matches.sum(axis=0) + outcome.vacant, market.seats, rtol=1e-9)
    assert not (table["matches"] < table["floor"] * (1 - 1e-9)).any()
    assert not (table["matches"] > table["cap"] * (1 + 1e-9)).any()
    assert (table["binds"][table["tax"] > 0] == "cap").all()
    assert (table["binds"][table["tax"] < 0] == "floor").all()
    assert np.isfinite(welfare.total)
    if isinstance(market.shocks, rm.Logit):
        scale = np.reshape(market._logit.applicant_scale, (-1, 1))
        choices = softmax(np.column_stack([outcome.U, np.zeros(len(scale))]) / scale, axis=1)[:, :-1]
        applicants = market.applicants.to_numpy()[:, None]
        assert (np.abs(choices * applicants - outcome.matches.to_numpy()) <= 1e-6 * applicants).all()


@pytest.mark.parametrize("name", SHOCKS)
def test_the_optimal_taxes_bring_about_the_optimum(name):
    market = ordinary_market(3, shocks(name))
    best = rm.optimal_taxes(market, feasible_quotas(market, 3, groups=4))
    again = rm.equilibrium(market, best.type_taxes)
    assert_allclose(again.matches, best.matches, atol=1e-10)
    assert_allclose(again.welfare.by_region, best.welfare.by_region, atol=1e-9)
    assert_allclose(best.U + best.V, market.surplus - best.type_taxes[market.regions].to_numpy())


def test_a_region_pays_the_taxes_of_all_its_groups():
    market = ordinary_market(0)
    free = rm.equilibrium(market).regional_matches
    floors = {"a": 1.15 * free["a"], "north": 1.1 * (free["a"] + free["b"])}
    best = rm.optimal_taxes(market, rm.Quotas(floors, groups={"north": ["a", "b"]}))
    own, north = best.quota_taxes[["a", "north"]]
    assert own < 0 and north < 0
    assert best.taxes.tolist() == approx([own + north, north, 0, 0])


def test_a_quota_on_some_types_subsidises_only_those():
    market = ordinary_market(0)
    local = rm.equilibrium(market).matches.loc[0, [0, 1]].sum()
    best = rm.optimal_taxes(market, rm.Quotas({"a": 1.2 * local}, types={"a": [0]}))
    assert best.type_taxes["a"].tolist() == approx([best.quota_taxes["a"], 0, 0, 0])
    assert best.welfare.revenue == approx(1.2 * local * best.quota_taxes["a"])
    assert not best.taxes.any()
    assert "type_taxes" in repr(best)


def test_redundant_quotas_that_all_bind():
    market, _ = rm.datasets.example_1()
    quotas = rm.Quotas({"z1": 0.55, "z2": 0.35}, {"all": 0.9}, {"all": ["z1", "z2"]})
    alone = rm.optimal_taxes(market, rm.Quotas(quotas.floors))
    assert rm.optimal_taxes(market, quotas).taxes.tolist() == approx(alone.taxes.tolist())


@pytest.mark.parametrize(
    "same",
    [
        rm.NestedLogit(1.0, scale=0.7),
        rm.NestedLogit(0.3, nests=range(7), scale=0.7),
        rm.Logit(applicant_scale=[0.7] * 4, program_scale=0.7),
    ],
)
def test_reduces_to_plain_logit(same):
    market = ordinary_market(5, rm.Logit(0.7))
    quotas = feasible_quotas(market, 5)
    plain, other = (rm.optimal_taxes(each, quotas) for each in (market, market.replace(shocks=same)))
    assert_allclose(other.taxes, plain.taxes, atol=1e-9)
    assert_allclose(other.U, plain.U, atol=1e-9)


@pytest.mark.parametrize("shape", [(78, 1025, 47), (400, 20, 5)])
@pytest.mark.parametrize("distribution", [rm.Logit(), rm.Logit(0.05), rm.NestedLogit(0.5)])
def test_large_markets(shape, distribution):
    market = rm.Market(*national_inputs(*shape), distribution)
    floors = rural_floors(market, count=3)
    outcome = rm.optimal_taxes(market, rm.Quotas(floors))
    assert outcome.regional_matches[list(floors)].to_dict() == approx(floors, rel=1e-9)
    assert set(outcome.taxes.index[outcome.taxes != 0]) == set(floors)


def test_both_routes_agree(monkeypatch):
    market = ordinary_market(2)
    quotas = feasible_quotas(market, 2)
    quick = rm.optimal_taxes(market, quotas)
    monkeypatch.setattr(_logit, "solve_scaled", lambda *_: None)
    pd.testing.assert_frame_equal(rm.optimal_taxes(market, quotas).table, quick.table, rtol=1e-9)


def test_running_out_of_steps_raises(monkeypatch):
    monkeypatch.setattr(_dual, "MAX_STEPS", 1)
    with pytest.raises(rm.ConvergenceError, match="residual of"):
        rm.equilibrium(ordinary_market(0, rm.NestedLogit(0.5)))


@pytest.mark.parametrize(
    "part", ["matches", "unmatched", "vacant", "applicant_utility", "program_utility", "taxes"]
)
def test_the_residual_sees_an_error_in_any_part(part):
    best = rm.optimal_taxes(*rm.datasets.example_1())
    solution, taxes = best._solution, best.taxes.to_numpy()
    if part == "taxes":
        taxes = taxes + 1e-6
    else:
        solution = replace(solution, **{part: getattr(solution, part) + 1e-6})
    assert logit_residual(best.market._arrays, best.market._logit, taxes, best._bounds, solution) > 1e-7
