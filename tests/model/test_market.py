import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm

MARKET, _ = rm.datasets.table_1()
PARTS = {name: getattr(MARKET, name) for name in ("surplus", "applicants", "seats", "regions")}


def test_labelled_inputs_are_aligned_by_label():
    market = rm.Market(MARKET.surplus, {"x2": 7, "x1": 3}, MARKET.seats[::-1], MARKET.regions[::-1])
    assert market.applicants.tolist() == [3, 7]
    assert market.seats.equals(MARKET.seats) and market.regions.equals(MARKET.regions)
    assert MARKET.replace(surplus=MARKET.surplus.iloc[::-1, ::-1]).surplus.equals(MARKET.surplus)


def test_a_plain_table_takes_its_labels_from_the_margins():
    market = rm.Market([[1, 2]], {"Keio": 3}, pd.Series([1, 2], ["a", "b"]), {"b": "south", "a": "north"})
    assert market.surplus.loc["Keio", "b"] == 2
    assert market.regional_seats.to_dict() == {"north": 1, "south": 2}


def test_inputs_are_neither_changed_nor_kept():
    surplus, applicants, scales = np.ones((1, 2)), np.array([3.0]), [1.0, 2.0]
    market = rm.Market(surplus, applicants, [1, 1], shocks=rm.Logit(program_scale=scales))
    before = rm.equilibrium(market).welfare.total
    assert (surplus == 1).all() and applicants == 3
    surplus[:], applicants[:], scales[0] = 9, 9, 9
    assert rm.equilibrium(market.replace()).welfare.total == before


@pytest.mark.parametrize(
    "name", ["surplus", "applicants", "seats", "matches", "unmatched", "vacant", "taxes", "U", "quota_taxes"]
)
def test_a_table_can_be_edited_without_changing_its_source(name):
    source = MARKET if name in PARTS else rm.optimal_taxes(*rm.datasets.table_1())
    table = getattr(source, name)
    table.iloc[0] = 99
    assert (getattr(source, name).to_numpy() != 99).all()


def test_edited_quotas_are_checked_again_and_leave_old_results_alone():
    quotas = rm.Quotas(caps={"z1": 0.5})
    best = rm.optimal_taxes(MARKET, quotas)
    quotas.floors["z1"] = 0.6
    assert not best.quotas.floors
    with pytest.raises(rm.InputError, match="above its cap"):
        rm.optimal_taxes(MARKET, quotas)


def test_less_usual_containers():
    market = rm.Market(MARKET.surplus, {1: 0.5, 2: 0.5}.values(), iter([0.4, 0.4, 0.2]), MARKET.regions)
    nested = rm.equilibrium(market, [[1, 0], [1, 0]])
    assert_allclose(nested.matches, rm.equilibrium(MARKET, {"z1": 1}).matches)
    assert rm.Quotas({"z2": np.array(0.1)}).floors == {"z2": 0.1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"surplus": MARKET.surplus.replace(6, np.nan)}, "type 'x2' and program 'y2' is NaN"),
        ({"surplus": MARKET.surplus.replace(6, np.inf)}, "'y2' is inf, but must be a finite number, or -inf"),
        ({"surplus": [[1, 2, "high"], [1, 2, 3]]}, "'y3' is 'high'"),
        ({"surplus": [[1, 2, 3], [1, 2]]}, "rows of surplus differ in length"),
        ({"surplus": [1, 2, 3]}, r"must be a table.*\(3,\)"),
        ({"surplus": np.ones((3, 2))}, "3 rows and 2 columns, but there are 2 applicant types"),
        ({"surplus": MARKET.surplus.set_axis(["x1", "x1"])}, "duplicate applicant type: 'x1'"),
        ({"surplus": np.ma.masked_equal(MARKET.surplus, 6)}, "type 'x2' and program 'y2' is NaN"),
        ({"surplus": [MARKET.seats, MARKET.seats[::-1]]}, "has labels but is not a DataFrame"),
        ({"surplus": MARKET.surplus.T}, "Transpose it"),
        ({"surplus": MARKET.surplus[["y1", "y3"]]}, "surplus has no column for 'y2'"),
        ({"applicants": pd.Series([1, 2])}, "labelled 0 and 1, but the applicant types are 'x1' and 'x2'"),
        ({"applicants": 1}, "but is 1. Give a list"),
        ({"applicants": [1, -2]}, "applicants for applicant type 'x2' is -2"),
        ({"applicants": [1, None]}, "'x2' is None"),
        ({"applicants": {"x1": 1}}, "no value for the applicant type 'x2'"),
        ({"seats": [1, 2]}, "one value for each of the 3 programs, but has 2"),
        ({"seats": {"y1": 1, "y2": 1, "Y3 ": 1}}, "unknown program 'Y3 '. Did you mean 'y3'"),
        ({"regions": ["a", None, "b"]}, "no region for the program 'y2'"),
        ({"regions": "abc"}, "regions needs one value for each"),
        ({"shocks": "logit"}, "must be Logit"),
        ({"shocks": rm.Logit(program_scale=[1, 0, 1])}, "program_scale for program 'y2' is 0"),
        ({"shocks": rm.NestedLogit({"z1": 0.5, "z2": 2})}, "nest 'z2' is 2, but must be at most 1"),
    ],
)
def test_bad_input_names_the_place(change, message):
    with pytest.raises(rm.InputError, match=message):
        rm.Market(**PARTS | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rm.Logit(0), "scale is 0, but must be a finite number above zero"),
        (lambda: rm.NestedLogit(1.5), "at most 1"),
        (lambda: rm.Quotas({"z1": -1}), "floor for 'z1' is -1"),
        (lambda: rm.Quotas(caps={"z1": np.nan}), "cap for 'z1' is nan.*For no cap, leave it out"),
        (lambda: rm.Quotas({"z1": 2}, {"z1": 1}), "floor for 'z1' is 2, above its cap of 1"),
        (lambda: rm.Quotas([0.1, 0.2]), "dict or Series"),
        (lambda: rm.Quotas(groups={"g": []}), "is empty"),
        (lambda: rm.Quotas(types={"z1": ["x1"]}), "neither a floor nor a cap"),
        (lambda: rm.optimal_taxes(MARKET, rm.Quotas({"Z2": 0.1})), "region 'Z2'. Did you mean 'z2'"),
        (lambda: rm.optimal_taxes(MARKET, rm.Quotas(groups={"g": ["z11"]})), "group 'g'.*mean 'z1'"),
        (lambda: rm.optimal_taxes(MARKET, rm.Quotas(groups={"z1": ["z2"]})), "name of a region"),
        (lambda: rm.optimal_taxes(MARKET, {"z2": 0.1}), "must be Quotas"),
        (lambda: rm.equilibrium(MARKET, {"rural": 1}), "unknown region 'rural'. Use 'z1' and 'z2'"),
        (lambda: rm.equilibrium(MARKET, {"z1": -np.inf}), "taxes for region 'z1' is -inf"),
        (lambda: rm.equilibrium(rm.datasets.table_1()), "market is a tuple"),
        (lambda: rm.Market.from_matches([[5, 6]], [10], [9, 9]), "has 11 matches but only 10 applicants"),
        (lambda: rm.Market.from_matches([[5, 5]], [10], [9, 9]), "no unmatched applicants.*pseudo_count"),
        (lambda: rm.Market.from_matches([[0.1], [0.2]], [1, 1], [0.3]), "no vacant seats.*pseudo_count"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(rm.InputError, match=message):
        call()


@pytest.mark.parametrize("shocks", [rm.Logit(2), rm.NestedLogit(0.4, program_scale=[0.5, 1, 2])])
def test_from_matches_inverts_the_equilibrium(shocks):
    taxes = {"z1": 0.7, "z2": -0.2}
    matches = rm.equilibrium(MARKET.replace(shocks=shocks), taxes).matches
    market = rm.Market.from_matches(
        matches, MARKET.applicants, MARKET.seats, MARKET.regions, shocks, taxes=taxes
    )
    assert_allclose(market.surplus, MARKET.surplus, atol=1e-9)


def test_zero_cells_and_pseudo_counts_are_reported():
    matches = [[5, 0], [3, 4], [0, 0]]
    market = rm.Market.from_matches(matches, [10, 7, 0], [10, 10], pseudo_count=0.5)
    outcome = rm.equilibrium(market)
    assert_allclose(outcome.matches, matches)
    assert market.applicants.tolist() == [10, 7.5, 0]
    assert "Forbidden pairs: 3 of 6" in repr(market)
    assert "pseudo-count of 0.5 unmatched applicants" in repr(outcome)


def test_welfare_by_region_adds_up_to_its_definition():
    outcome = rm.equilibrium(MARKET, {"z1": 1})
    applicants, by_region = MARKET.applicants, outcome.welfare.by_region
    assert_allclose(by_region["applicants"].sum(), applicants @ np.log(applicants / outcome.unmatched))
    assert_allclose(by_region.loc["z2", "programs"], 0.2 * np.log(0.2 / outcome.vacant["y3"]))
    assert_allclose(by_region["revenue"], [outcome.regional_matches["z1"], 0, 0])
    assert_allclose(by_region["total"].sum(), outcome.welfare.total)


def test_results_display_names_as_text_and_survive_pickling():
    name = "<b>$1 & $2 東京"
    outcome = rm.optimal_taxes(MARKET.replace(regions=[name, name, "z2"]), rm.Quotas(caps={name: 0.5}))
    assert "&lt;b&gt;<span>$</span>1 &amp; <span>$</span>2 東京" in outcome._repr_html_()
    assert repr(pickle.loads(pickle.dumps(outcome))) == repr(outcome)


def test_a_synthetic_market_says_so_in_everything_made_from_it():
    market = rm.Market.from_matches([[3, 4]], [9], [5, 5], synthetic=True).replace(seats=[6, 6])
    outcome = rm.equilibrium(market)
    assert all("(synthetic data)" in repr(shown) for shown in (market, outcome, outcome.welfare))
    assert "synthetic" not in repr(rm.equilibrium(market.replace(synthetic=False)))
