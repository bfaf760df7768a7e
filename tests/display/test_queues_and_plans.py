import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.burning.burning_cases import TRAME, random_market
from tests.transport.cases import EXAMPLE_3_3, EXAMPLE_3_4, random_problem


def test_congestion_panel_spreads_the_plan_and_explains_errors():
    panel = show.congestion_panel(*random_problem(0))
    thin = panel.set(congestion=-3).png
    assert panel.message.startswith("9 of 24 routes")
    assert int(panel.set(congestion=2).message.split()[0]) > 18
    assert panel.png != thin
    assert "must be a whole number" in panel.set(model="exact, whole numbers").message
    assert panel.set(model="targets with penalties", weight=-2).error is None


def test_congestion_panel_starts_with_penalties_when_totals_differ():
    assert show.congestion_panel([[1, 2]], 1, [5], [1, 1]).error is None


def test_queue_panel_reports_the_equilibrium_and_swings():
    panel = show.queue_panel(*TRAME, sides=("passengers", "taxis"))
    alpha, gamma, applicants, seats = TRAME
    rides = rm.money_burning(alpha - 0.5, gamma + 0.5, applicants, 2 * seats).matches.to_numpy().sum()
    assert panel.set(seats=2, price=0.5).message.startswith(f"{rides:.4g} matches")
    assert "have not reached" in panel.set(waiting_cost=3, scale=0.3).message


def test_plots_show_the_numbers():
    ax = show.plot_plan(rm.congested_transport(*EXAMPLE_3_4), ax=Figure().subplots())
    assert [text.get_text() for text in ax.texts] == ["0", "5", "5", "0"]
    path = rm.queue_dynamics(*TRAME, periods=20)
    ax = show.plot_queues(path, ax=Figure().subplots())
    assert_allclose(ax.lines[1].get_ydata(), (path.applicant_waits - path.program_waits)[0, 0])


@pytest.mark.parametrize("seed", [0, 4, 7])
def test_plot_waits_draws_up_to_eight_pairs_even_if_some_cannot_form(seed):
    outcome = rm.money_burning(*random_market(seed))
    ax = show.plot_waits(outcome, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    assert len(ax.get_xticks()) == min(8, np.size(outcome.matches))


@pytest.mark.parametrize("plot", [show.plot_plan, show.plot_plan_change, show.plot_queues, show.plot_waits])
def test_plots_name_what_they_need(plot):
    with pytest.raises(rm.InputError, match="needs"):
        plot([[1]])


def test_a_change_is_shaded_evenly_about_zero():
    change = rm.congested_transport(*EXAMPLE_3_3).derivative(cost={(0, 0): 1})
    ax = show.plot_plan_change(change, ax=Figure().subplots())
    assert [text.get_text() for text in ax.texts] == ["−0.125", "0.125", "0.125", "−0.125"]
    assert_allclose(ax.images[0].get_clim(), [-0.125, 0.125])


def test_queue_panel_starts_from_the_given_waiting_cost():
    assert show.queue_panel(*TRAME, waiting_cost=0.4).controls["waiting_cost"].value == 0.4
    with pytest.raises(rm.InputError, match="must be two names"):
        show.queue_panel(*TRAME, sides="taxis")
