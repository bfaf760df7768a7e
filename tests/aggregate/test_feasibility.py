import numpy as np
import pytest
from pytest import approx

import regmatch_lib as rm

OPEN = rm.Market(np.ones((2, 3)), [40, 60], [82, 50, 50], ["Tottori", "Tokyo", "Nara"])
BARRED = OPEN.replace(surplus=[[1, 1, 1], [-np.inf, 1, -np.inf]])
WEST = {"west": ["Tottori", "Nara"]}


@pytest.mark.parametrize(
    ("market", "quotas", "message"),
    [
        (OPEN, rm.Quotas({"Tottori": 95}), "'Tottori' is 95 and its programs have 82 seats, 13 short"),
        (OPEN, rm.Quotas({"Tottori": 95, "Nara": 51}), "13 short.*also limit 'Nara'"),
        (
            OPEN,
            rm.Quotas({"Tottori": 70, "Nara": 45}),
            "'Tottori' and 'Nara' add up to 115.*100 app.*15 short",
        ),
        (OPEN, rm.Quotas({"Tottori": 82}), "'Tottori'.*infinite subsidy"),
        (OPEN, rm.Quotas({"Tottori": 70, "Nara": 30}), "infinite subsidy"),
        (BARRED, rm.Quotas({"Tottori": 47}), "'Tottori' is 47.*forbidden pairs, at most 40 .* 7 short"),
        (
            BARRED,
            rm.Quotas({"Tottori": 30, "Nara": 15, "Tokyo": 9}),
            "for 'Tottori' and 'Nara' add.* 5 short",
        ),
        (BARRED, rm.Quotas({"Tottori": 30, "Nara": 10}), "'Tottori' and 'Nara'.*infinite subsidy"),
        (OPEN.replace(surplus=np.full((2, 3), -np.inf)), rm.Quotas({"Nara": 1}), "'Nara'.*at most 0 "),
        (OPEN, rm.Quotas({"Tottori": 30, "Nara": 20}, {"west": 45}, WEST), "cap on 'west'.* 5 short"),
        (OPEN, rm.Quotas({"Tottori": 45}, {"west": 45}, WEST), "cap on 'west'.*infinite subsidy"),
        (BARRED, rm.Quotas({"Tottori": 20}, {"west": 20}, WEST), "cap on 'west'.*infinite subsidy"),
        (OPEN, rm.Quotas({"west": 50}, {"Tottori": 20, "Nara": 20}, WEST), "'west' is 50.* 10 short"),
        (OPEN, rm.Quotas({"Nara": 5}, {"west": 0}, WEST), "'Nara' is 5.* 5 short"),
        (OPEN, rm.Quotas({"Tottori": 45}, types={"Tottori": [0]}), "at most 40 .* 5 short"),
    ],
)
@pytest.mark.parametrize("shocks", [rm.Logit(), rm.NestedLogit(0.5)])
def test_impossible_quotas_are_explained(market, quotas, message, shocks):
    with pytest.raises(rm.InfeasibleError, match=message):
        rm.optimal_taxes(market.replace(shocks=shocks), quotas)


@pytest.mark.parametrize("shocks", [rm.Logit(), rm.NestedLogit(0.5)])
def test_floors_just_within_reach_are_met(shocks):
    best = rm.optimal_taxes(BARRED.replace(shocks=shocks), rm.Quotas({"Tottori": 30, "Nara": 10 - 1e-6}))
    assert best.unmatched[0] + best.matches.loc[0, 1] == approx(1e-6, rel=1e-3)
