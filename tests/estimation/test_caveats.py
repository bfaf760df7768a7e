import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib._core.provenance import Provenance
from tests.caveats import NOTE, assert_carried
from tests.estimation.surplus_cases import noisy_market

CAVEATS = Provenance(True, (NOTE,))


def flagging(inputs, name):
    return inputs | {name: CAVEATS.carry(inputs[name].copy())}


@pytest.mark.parametrize("name", ["matches", "applicants", "seats", "distance"])
def test_a_surplus_fit_and_its_market_take_the_caveats_of_any_input(name):
    def fit(matches, applicants, seats, **covariates):
        return rm.fit_surplus(matches, applicants, seats, covariates)

    *counts, covariates = noisy_market()
    inputs = covariates | dict(zip(["matches", "applicants", "seats"], counts))
    result, plain = fit(**flagging(inputs, name)), fit(**inputs)
    assert_carried(result, plain)
    assert_carried(result.table, plain.table)
    assert_carried(result.market(), plain.market())
    assert plain.notes[0].startswith("Standard errors") and result.market().notes == (NOTE,)


def test_a_caveat_about_one_year_reaches_the_markets_of_the_others():
    matches, *rest = noisy_market()
    fit = rm.fit_surplus({1: matches, 2: CAVEATS.carry(matches.copy())}, *rest)
    assert fit.market(1).synthetic and fit.market(1).notes == (NOTE,)


def test_a_fit_of_transfers():
    inputs = rm.datasets.synthetic_transfers()[0]
    inputs |= {"synthetic": False, "applicants": pd.Series(inputs["applicants"])}
    assert_carried(rm.fit_transfers(**flagging(inputs, "applicants")), rm.fit_transfers(**inputs))


@pytest.mark.parametrize("name", ["distances", "applicants", "seats", "filled"])
def test_a_calibrated_market(name):
    inputs = {
        "distances": pd.DataFrame([[20, 400], [400, 20]]),
        "applicants": pd.Series([100, 60]),
        "seats": pd.Series([90, 50]),
        "filled": pd.Series([90, 30]),
        "distance_effect": -1,
    }
    plain = rm.calibrate_market(**inputs)
    assert_carried(rm.calibrate_market(**flagging(inputs, name)), plain, (NOTE, *plain.notes))
