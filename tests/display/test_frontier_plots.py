import numpy as np
import pytest
from matplotlib.figure import Figure

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.frictions.transfer_cases import random_market


def test_each_frontier_is_drawn_for_the_chosen_pair():
    alpha = [[0, 1], [2, 3]]
    frontiers = {"free": rm.Frontier.transferable(alpha, 1), "$fixed": rm.Frontier.fixed_wages(alpha, 1)}
    free, fixed = show.plot_frontiers(frontiers, pair=(1, 0), ax=Figure().subplots()).lines
    np.testing.assert_allclose(free.get_xydata().sum(axis=1), 3)
    np.testing.assert_allclose(fixed.get_xydata().max(axis=0), [2, 1])


def test_a_forbidden_pair_has_nothing_to_draw():
    with pytest.raises(rm.InputError, match="not forbidden"):
        show.plot_frontiers(rm.Frontier.fixed_wages(-np.inf, 1))


def test_the_slider_bends_the_frontier_and_moves_the_equilibrium():
    alpha, gamma, *masses = random_market(0)
    panel = show.wage_tax_panel(alpha, gamma, *masses, list("aabbcc"), rate=0, pair=(1, 2))
    assert "raises 0.000" in panel.message
    before, limits = panel.png, panel.figure.axes[1].get_ylim()
    panel.set(rate=0.8, threshold=0.3)
    outcome = rm.wage_equilibrium(rm.Frontier.progressive_tax(alpha, gamma, [0, 0.8], [0.3]), *masses)
    assert panel.figure.axes[1].get_ylim() == limits
    assert panel.error is None and panel.png != before
    assert f"wage is {outcome.wages.iloc[1, 2]:.2f}" in panel.message
    assert f"raises {outcome.wage_tax_revenue:.3f}" in panel.message
    u, v = panel.figure.axes[0].lines[2].get_data()
    assert np.gradient(u, v)[[0, -1]] == pytest.approx([-1, -0.2])
