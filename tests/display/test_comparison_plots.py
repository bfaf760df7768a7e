import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from pytest import approx

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.places import are_prefectures
from tests.comparison.capped_markets import class_fit, class_years, small_comparison


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_bars_show_the_loss_and_the_regional_gains():
    comparison = small_comparison(synthetic=True)
    ax = show.plot_loss_split(comparison)
    assert [bar.get_width() for bar in ax.patches] == approx(
        comparison.loss["utility"].iloc[[2, 0, 1]].tolist()
    )
    ax = show.plot_regional_gains(comparison)
    gains = comparison.gains["total welfare (low)"].drop("(unmatched)")
    assert [bar.get_height() for bar in ax.patches] == approx(gains.tolist())
    assert "synthetic" in ax.get_title() and ax.get_ylabel() == "utility units"


def test_only_prefectures_go_on_the_map():
    ax = show.plot_regional_gains(class_years()[2018])
    assert not ax.patches and ax.get_title().endswith("2018 (synthetic data)")
    assert are_prefectures(pd.Index(["東京都", "Akita"])) and are_prefectures(pd.Index(range(1, 48)))
    assert not any(
        are_prefectures(pd.Index(names)) for names in ([1, 2, 3], ["Akita", "north"], ["Tokyo", "13"])
    )


def test_an_interval_with_no_upper_end_runs_off_the_top():
    draws = class_fit().draw(2)
    draws.loc[0, ("programs", "salary")] = 1.0
    intervals = rm.policy_intervals(class_years()[2017], class_fit(), draws=draws)
    ax = show.plot_subsidy_intervals(intervals)
    assert "thousand yen" in ax.get_ylabel()
    assert max(ax.lines[0].get_ydata()) == 1000 * intervals.subsidies["estimate"].max()
    assert {segment[1, 1] for segment in ax.collections[0].get_segments()} == {ax.get_ylim()[1]}


def test_the_scan_marks_each_smallest_cut_and_none_when_there_is_none():
    simulation = rm.simulate_policies(small_comparison(), replications=3)
    cuts = simulation.replications["cut in non-rural caps (%)"].dropna()
    *_, common, dots = show.plot_cut_scan(simulation).lines
    assert np.array_equal(dots.get_xdata(), cuts) and common.get_xdata()[0] == simulation.common_cut
    hopeless = rm.simulate_policies(small_comparison(floors={"south": 29}), replications=1)
    assert len(show.plot_cut_scan(hopeless).lines) == 1


def test_safe_subsidies_show_every_fresh_draw_under_its_regions_name():
    safe = rm.safe_subsidies(small_comparison(), probability=0.8, replications=5, checks=5)
    ax = show.plot_safe_subsidies(safe)
    names = [label.get_text() for label in ax.get_xticklabels()]
    for policy, dots in zip(("OS", "safe"), ax.collections, strict=True):
        places, slack = dots.get_offsets().T
        assert (
            slack[places.round() == names.index("south")].tolist() == safe.slack.loc[policy, "south"].tolist()
        )
    assert "80%" in ax.get_title()
    with pytest.raises(rm.InputError, match="must come from simulate_policies"):
        show.plot_cut_scan(safe)


def test_each_result_draws_its_own_picture_on_the_axes_given():
    comparison = small_comparison(synthetic=True)
    pictures = {
        "What seat cuts cost": comparison,
        "Flexible DA": comparison.simulate(replications=2),
        "Aiming to meet each floor in 95% of years": rm.safe_subsidies(comparison, replications=5, checks=2),
        "Optimal subsidies": class_years()[2017].intervals(draws=2),
    }
    for title, result in pictures.items():
        ax = Figure().subplots()
        assert result.plot(ax=ax) is ax
        assert ax.get_title().startswith(title) and ax.get_title().endswith("(synthetic data)")


def test_the_yearly_picture_has_the_bars_of_each_year():
    years = class_years()
    ax = years.plot(ax=Figure().subplots())
    own = years[2018].plot(ax=Figure().subplots())
    assert [bar.get_height() for bar in ax.patches[1::3]] == [bar.get_width() for bar in own.patches]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2017", "2018", "2019"]
    assert ax.get_ylabel() == "million yen a month" and "synthetic" in ax.get_title()
