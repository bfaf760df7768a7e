import numpy as np
import pytest
from matplotlib.figure import Figure

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.residency.preference_cases import class_data, class_fit


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("quantity", ["matches", "surplus", "U", "V"])
def test_a_heat_map_shows_every_cell_and_says_synthetic(ax, quantity):
    applicants, programs = class_fit().utilities(2018)
    tables = {"U": applicants, "V": programs, "surplus": class_fit().market(2018).surplus}
    expected = tables.get(quantity, class_data().year(2018).matches)
    show.plot_first_step(class_fit(), quantity=quantity, year=2018, ax=ax)
    np.testing.assert_allclose(np.sort(ax.images[0].get_array(), None), np.sort(expected, None))
    assert ax.get_title().endswith("2018 (synthetic data)")


def test_estimates_and_truth_meet_by_label(ax):
    table, truth = class_fit().surplus.table, class_data().truth.surplus_coefficients
    show.plot_estimates({"all": table, "some": table.iloc[[3, 1]]}, truth=truth[::-1], ax=ax)
    lines = {line.get_label(): line for line in ax.lines}
    assert list(lines["some"].get_ydata().round()) == [3, 1]
    np.testing.assert_allclose(lines["truth"].get_xdata(), truth.reindex(table.index))
    assert "synthetic" in ax.get_title()
    with pytest.raises(rm.InputError, match="estimate, low and high"):
        show.plot_estimates(class_fit(), ax=ax)


def test_a_histogram_counts_the_outliers_it_leaves_out(ax):
    effects = class_fit().relative_effects("applicants")
    effects.iloc[:, 0] = np.r_[np.linspace(0, 1, len(effects) - 2), 100, -100]
    show.plot_relative_effects(effects, covariate="log_distance", ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == len(effects) - 2
    assert "2 outliers" in ax.get_xlabel()


def test_the_panel_re_estimates_and_survives_a_radius_with_no_neighbours():
    panel = show.instrument_panel(class_fit())
    assert f"γ = {class_fit().iv.loc[('programs', 'salary'), 'estimate']:.2f}" in panel.message
    before = panel.message, panel.png
    panel.set(radius=60, traits="beds")
    assert panel.error is None
    assert panel.message != before[0] and panel.png != before[1]
    assert "always zero" in show.instrument_panel(class_fit(), radius=1e-6).message
