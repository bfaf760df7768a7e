"""A stand-in for "never" gives the sliders and axes that −inf gives."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import regmatch_lib as rm
from regmatch_lib import display as show

ALLOWED = np.array([[1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0]], bool)
PEOPLE, REGIONS, GOAL = ([5, 5, 5], [5, 5, 5, 9]), ["a", "a", "a", "b"], rm.Quotas({"b": 3})


def market(never):
    return rm.Market(np.where(ALLOWED, [3, 2, 2, 0], never), *PEOPLE, REGIONS)


def sides(never):
    return np.where(ALLOWED, 1.0, never), np.full(ALLOWED.shape, 2.0)


def scales(made):
    figure = made if isinstance(made, Figure) else made.figure
    sliders = [one for one in getattr(made, "controls", {}).values() if hasattr(one, "max")]
    return [end for ax in figure.axes for end in (*ax.get_xlim(), *ax.get_ylim())] + [
        number for one in sliders for number in (one.min, one.max, one.step)
    ]


MAKERS = {
    "quota": lambda never: show.quota_panel(market(never), GOAL),
    "tax": lambda never: show.tax_panel(market(never), GOAL),
    "policy": lambda never: show.policy_panel(market(never), GOAL, "a"),
    "budget": lambda never: show.budget_panel(market(never), GOAL),
    "flow": lambda never: show.flow_panel(market(never), GOAL),
    "dashboard": lambda never: show.policy_dashboard(
        rm.compare_policies(market(never), [8, 8, 8, 9], rural="b")
    ),
    "queue": lambda never: show.queue_panel(*sides(never), *PEOPLE),
    "wage tax": lambda never: show.wage_tax_panel(*sides(never), *PEOPLE, REGIONS),
    "waits": lambda never: show.plot_waits(rm.money_burning(*sides(never), *PEOPLE), ax=Figure().subplots()),
    "frontiers": lambda never: show.plot_frontiers(
        {"open": rm.Frontier.transferable(1, 2), "shut": rm.Frontier.transferable(never, 2)},
        ax=Figure().subplots(),
    ),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_huge_stand_in_sets_no_scale(name):
    assert scales(MAKERS[name](-9999)) == pytest.approx(scales(MAKERS[name](-np.inf)), rel=1e-4)
