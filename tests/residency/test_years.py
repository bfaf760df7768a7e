import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

import regmatch_lib as rm
from tests.caveats import assert_carried
from tests.comparison.capped_markets import capped_market, class_fit, class_years, estimated


def test_every_year_has_the_fifteen_least_filled_prefectures_and_is_in_yen():
    fit, years = class_fit(), class_years()
    assert list(years) == [2017, 2018, 2019] and 2016 not in years
    for year, comparison in years.items():
        assert set(comparison.rural) == set(rm.fill_rates(fit.data).nsmallest(15).index)
        assert set(comparison.urban) <= {"Tokyo", "Kanagawa", "Aichi", "Kyoto", "Osaka", "Fukuoka"}
        free = rm.equilibrium(fit.market(year, seats="true")).welfare.programs
        in_yen = free * fit.yen_per_util.loc["programs", "estimate"]
        assert years.table.loc[(year, "programs' welfare"), "NC"] == approx(in_yen)
    assert years[2017].unit == "million yen a month"
    assert "synthetic" in repr(years) and "synthetic" in repr(years.loss)
    with pytest.raises(rm.InputError, match="year is 2016, but the comparison covers 2017, 2018 and 2019"):
        years[2016]


def test_prefectures_go_by_any_name_and_errors_name_the_year():
    chosen = rm.compare_years(class_fit(), years=2018, rural=["01", "秋田県"], floors={"Kōchi": 12})
    assert chosen[2018].rural.tolist() == ["Hokkaido", "Akita", "Kochi"] and len(chosen) == 1
    with pytest.raises(rm.InfeasibleError, match="In 2017: Floors cannot be met"):
        rm.compare_years(class_fit(), floors=5)
    with pytest.raises(rm.InputError, match="use compare_policies"):
        rm.compare_years(capped_market()[0])


def fit_without_salaries(synthetic):
    data = class_fit().data
    tables = (
        data.schools.drop(columns="synthetic"),
        data.hospitals.drop(columns="salary"),
        data.matches.copy(),
    )
    for table in tables:
        table.attrs.clear()
    return estimated(rm.ResidencyData(*tables, synthetic=synthetic))


def test_data_without_salaries_are_compared_in_utility():
    comparison = rm.compare_years(fit_without_salaries(synthetic=False), years=[2019])[2019]
    assert comparison.unit == "utility units" and "no salaries" in repr(comparison)
    assert comparison.table.to_numpy() == approx(class_years()[2019].in_utility().table.to_numpy())
    assert "these data" in comparison.beside_published().columns[0][0]


def test_published_figures_stand_beside_ours_and_say_where_they_come_from():
    table = class_years()[2018].beside_published()
    ours, theirs = table.columns.get_level_values(0).unique()
    assert ours.startswith("synthetic data") and theirs.startswith("published, from other data (JRMP 2018")
    assert table.loc["revenue", (theirs, "OS")] == "-18.9 to -13.3"
    assert table.loc["subsidies", ours].tolist() == ["no", "no", "yes"]
    assert class_years().beside_published().loc[(2019, "floors missed")].tolist()[3:] == ["0", "2", "0"]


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


def test_caveats_reach_every_year_and_the_tests_of_patterns():
    years, plain = (rm.compare_years(fit_without_salaries(flag), years=2017) for flag in (True, False))
    notes = ["There are no salaries, so welfare is in utility units."]
    assert_carried(years, plain, notes)
    assert_carried(years[2017], plain[2017], notes=())  # its outcomes are in utility with or without salaries
    assert_carried(years[2017].table, plain[2017].table, notes)
    assert_carried(years.pattern_changes(), plain.pattern_changes(), notes)
    assert_carried(years[2017].intervals(draws=2), plain[2017].intervals(draws=2), notes)
    for table in (years.beside_published(), years.pattern_changes().beside_published()):
        assert table.attrs["synthetic"] and notes[0] in table.attrs["notes"]
    assert years == years and years != plain


def test_a_year_remembers_its_fit():
    year = class_years()[2018].in_utility()
    expected = rm.policy_intervals(year, class_fit(), draws=3, level=0.5, seed=2).table
    assert year.intervals(draws=3, level=0.5, seed=2).table.equals(expected)


def test_one_floor_on_the_rural_total_is_met_by_one_subsidy():
    comparison = rm.compare_years(class_fit(), years=2019, floors="total")[2019]
    before, after = (comparison.outcomes[name] for name in ("AC", "OS"))
    rural = comparison.rural
    assert after.regional_matches[rural].sum() == approx(before.regional_matches[rural].sum())
    assert after.taxes[rural].nunique() == 1 and after.taxes[rural].max() < 0


def test_a_bare_number_among_numbered_regions_is_a_count_with_a_warning():
    data, codes = (
        class_fit().data,
        {name: code for code, name in enumerate(rm.fill_rates(class_fit().data).index, 1)},
    )
    schools, hospitals = (
        table.assign(region=table["prefecture"].map(codes), longitude=table["longitude"] - 100).drop(
            columns="prefecture"
        )
        for table in (data.schools, data.hospitals)
    )
    fit = estimated(rm.ResidencyData(schools, hospitals, data.matches))
    with pytest.warns(rm.RegmatchWarning, match="15 least filled regions, not region 15"):
        rural = rm.compare_years(fit, years=2019, rural=15)[2019].rural
    assert set(rural) == set(rm.fill_rates(fit.data).nsmallest(15).index)
