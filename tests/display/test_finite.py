import pandas as pd
import pytest
from matplotlib.figure import Figure

import regmatch_lib as rm
from regmatch_lib import display as show


def test_two_doctor_panel_follows_its_sliders():
    panel = show.two_doctor_panel(a=5, b=2, delta=1, epsilon=0.5)
    assert (
        "subsidy of 0.5 fills" in panel.message and "gives 22%" in panel.message and "holds" in panel.message
    )
    before = panel.png
    # Doctor 1 now moves to the country, for a subsidy of a − b − δ.
    panel.set(a=4, b=2.5, delta=1.2, epsilon=3)
    assert "subsidy of 0.3 fills" in panel.message and "gives 32%" in panel.message
    assert "does not hold" in panel.message and panel.png != before
    assert "needs no subsidy" in panel.set(delta=6).message


def test_rounds_are_drawn_with_names_as_text():
    result = rm.deferred_acceptance(
        {"a": ["$x^$", "y"], "b": ["$x^$"], "c": ["y"]}, {"$x^$": ["b"], "y": ["a", "c"]}, 1
    )
    ax = show.plot_rounds(result, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    spans = [line.get_xydata().tolist() for line in ax.lines if len(line.get_xdata()) == 2]
    assert spans == [[[1, 1], [3, 1]], [[1, 2], [2, 2]], [[2, 0], [3, 0]]]
    assert [text.get_text() for text in ax.texts[-3:]] == ["y", r"\$x^\$", "none"]
    courted = rm.deferred_acceptance({"a": ["y", "x"]}, {"x": ["a"], "y": ["a"]}, 1, proposing="programs")
    assert show.plot_rounds(courted, ax=Figure().subplots()).texts[0].get_text() == "y +1"
    with pytest.raises(rm.InputError, match="1 to 30 applicants, not 31"):
        show.plot_rounds(rm.deferred_acceptance(dict.fromkeys(range(31), ()), {}, 1))


def test_finite_markets_are_drawn_in_the_order_given():
    table = rm.compare_finite_markets({n: rm.Market([[1]], [n], [4]) for n in (8, 2)}, replications=2)
    ax = show.plot_finite_markets(table, "match_rate", ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["8", "2"]
    assert ax.lines[1].get_ydata().tolist() == table["mean", "match_rate"].tolist()[1::3]
    assert not ax.get_title()
    table = rm.compare_finite_markets({1: rm.Market([[1]], [2], [2], synthetic=True)}, replications=2)
    assert show.plot_finite_markets(table, ax=Figure().subplots()).get_title() == "Synthetic data"
    with pytest.raises(rm.InputError, match="Did you mean 'welfare'"):
        show.plot_finite_markets(table, "welfar")


def test_a_matching_draws_its_rounds_and_says_if_the_scores_are_synthetic():
    scores = pd.DataFrame([[1.0, 2.0]])
    scores.attrs["synthetic"] = True
    ax = Figure().subplots()
    assert rm.deferred_acceptance(scores, scores, 1).plot(ax=ax) is ax
    assert ax.get_title() == "Deferred acceptance, applicants proposing (synthetic data)"
