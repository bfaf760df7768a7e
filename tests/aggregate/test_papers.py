"""Figures from Matsushita and others, Ikegami and others, and Choo and Siow."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import regmatch_lib as rm
from tests.aggregate.convex import paper_dual
from tests.benchmarks.markets import national_inputs, rural_floors


def test_example_1():
    market, quotas = rm.datasets.example_1()
    best = rm.optimal_taxes(market, quotas)
    assert best.taxes.to_dict() == approx({"z1": 0.582506, "z2": 0}, abs=1e-6)
    assert best.regional_matches.tolist() == approx([0.5, 0.308541], abs=1e-6)
    assert best.welfare.total == approx(3.609621, abs=1e-6)
    assert best.binding.to_dict() == {"z1": "cap"}
    assert rm.equilibrium(market).regional_matches.tolist() == approx([0.5293, 0.3014], abs=5e-5)


def test_table_1():
    market, quotas = rm.datasets.table_1()
    free, floor = rm.equilibrium(market), rm.optimal_taxes(market, quotas)
    cap = rm.optimal_taxes(market, rm.Quotas(caps={"z1": 0.5}))
    welfare = [outcome.welfare.total for outcome in (free, floor, cap)]
    assert welfare == approx([4.944335, 4.920575, 4.409160], abs=1e-6)
    assert free.regional_matches.tolist() == approx([0.7411, 0.1472], abs=5e-5)
    assert [floor.taxes["z2"], cap.taxes["z1"]] == approx([-1.5929, 3.8977], abs=5e-5)
    assert cap.regional_matches["z2"] == approx(0.1745, abs=5e-5)


@pytest.mark.parametrize(("subsidy", "rural"), [(1.67, 0.1811), (16.7, 0.2)])
def test_the_subsidy_printed_in_table_1_overshoots(subsidy, rural):
    market, _ = rm.datasets.table_1()
    assert rm.equilibrium(market, {"z2": -subsidy}).regional_matches["z2"] == approx(rural, abs=5e-5)


def test_agrees_with_the_papers_own_formulation():
    inputs = national_inputs(8, 40, 6)
    floors = rural_floors(rm.Market(*inputs), count=3)
    taxes = rm.optimal_taxes(rm.Market(*inputs), rm.Quotas(floors)).taxes
    assert taxes[taxes < 0].to_dict() == approx(paper_dual(*inputs, floors), abs=2e-3)


def test_halving_teenage_marriages(real_data):
    ages = pd.RangeIndex(16, 76)
    marriages = np.loadtxt(real_data / "choo_siow/marriages_1970.csv", delimiter=",")
    men, women = np.loadtxt(real_data / "choo_siow/available_1970.csv", delimiter=",").T
    regions = np.where(ages < 20, "under 20", "older")
    market = rm.Market.from_matches(pd.DataFrame(marriages, ages, ages), men, women, regions)
    assert market.forbidden_pairs == 1046
    np.testing.assert_allclose(rm.equilibrium(market).matches, marriages, rtol=1e-9)

    half = marriages[:, :4].sum() / 2
    capped = rm.optimal_taxes(market, rm.Quotas(caps={"under 20": half}))
    assert capped.matches.loc[:, :19].to_numpy().sum() == approx(half, rel=1e-9)
    # Halving takes 2 log 2 if the numbers of singles stay put; they rise, so it takes more.
    assert 2 * np.log(2) < capped.taxes["under 20"] < 2
    assert capped.regional_matches["older"] > marriages[:, 4:].sum()
    inverted = rm.Market.from_matches(capped.matches, men, women, regions, taxes=capped.taxes)
    np.testing.assert_allclose(inverted.surplus, market.surplus, atol=1e-8)
