import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

import regmatch_lib as rm
from tests.comparison.capped_markets import class_fit, class_years


def test_one_year_agrees_with_statsmodels_on_the_change_in_vacancy_rates():
    years = rm.compare_years(class_fit(), years=2017)
    hospitals, outcomes = class_fit().data.year(2017).hospitals, years[2017].outcomes
    free, capped = (outcomes[name].vacant / outcomes[name].market.seats for name in ("NC", "AC"))
    design = sm.add_constant(
        pd.DataFrame({"beds": np.log(hospitals["beds"]), "urban": 1.0 * hospitals["urban"]})
    )
    paired = sm.OLS(free - capped, design).fit(cov_type="HC1")
    row = years.pattern_changes().table.loc["NC vs AC", "urban_hospital", "vacancy rate"]
    assert row["first"] == approx(sm.OLS(free, design).fit().params["urban"])
    assert row["difference"] == approx(paired.params["urban"]) == approx(row["first"] - row["second"])
    assert row["std_error"] == approx(paired.bse["urban"], rel=0.02)
    assert row["p_value"] < row["p_value_unpaired"]


def test_the_schools_table_has_the_papers_cells_beside_ours():
    changes = class_years().pattern_changes("schools")
    table = changes.beside_published()
    assert table.shape == (4, 6) and (table != "").all(axis=None)
    assert table.loc[("OS vs NC", "t_score"), ("published, from other data", "urban share")] == ">*"
    difference = changes.table.loc[("NC vs AC", "public_school", "urban share"), "difference"]
    assert table.iloc[0, 0][0] == (">" if difference > 0 else "<")
    assert "synthetic" in repr(changes)


def test_a_subsidy_of_nothing_changes_no_pattern():
    changes = rm.compare_years(class_fit(), years=2017, floors=0.5).pattern_changes("schools")
    assert (changes.beside_published().loc["OS vs NC", "synthetic data"] == "=").all(axis=None)
    with pytest.raises(rm.InputError, match="hospitals"):
        class_years().pattern_changes("doctors")
