"""A panel in which congestion spreads out a transport plan."""

from __future__ import annotations

from typing import Any

import numpy as np

from regmatch_lib._core.inputs import Numbers, PairTable
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import number
from regmatch_lib.display._machinery._controls import picker, slider
from regmatch_lib.display._machinery._panel import Panel, make_room, panel_figure
from regmatch_lib.display._plots._transport import shade_plan
from regmatch_lib.display._style import BLUE, LIGHT_GREY, name_axis, styled
from regmatch_lib.transport import congested_transport, penalized_transport, route_costs

_MODELS = ["exact", "exact, whole numbers", "targets with penalties"]


@styled()
def congestion_panel(
    cost: PairTable, congestion: PairTable | float, supply: Numbers, demand: Numbers
) -> Panel:
    """Make a panel of a transport plan, and of what each destination receives, as congestion grows.

    The controls are "congestion" (log₁₀ of a factor on the given congestion), "model", and "weight"
    (log₁₀ of every penalty weight, at α = 1/2).

    Parameters
    ----------
    cost : PairTable
        c, the cost of a unit on each route: N origins by L destinations. inf closes a route.
    congestion : PairTable or float
        a, zero or more: N × L, or one number for all. 0 is the linear model.
    supply, demand : Numbers
        The N origins' and L destinations' amounts. If their totals differ, the panel starts with penalties.

    Returns
    -------
    Panel
        End a notebook cell with it to show it.

    Examples
    --------
    >>> panel = show.congestion_panel([[12, 24], [8, 12]], 1, [10, 10], [6, 14])
    """
    start = penalized_transport(cost, congestion, supply, demand, 1.0, 1.0)
    costs, crowding = route_costs(start)
    supplies, demands = start.origins["supply"], start.destinations["demand"]
    balanced = abs(supplies.sum() - demands.sum()) <= 1e-10 * supplies.sum()
    controls = {
        "congestion": slider("log₁₀ congestion", 0.0, -3.0, 2.0, step=0.05),
        "model": picker("margins", _MODELS, _MODELS[0 if balanced else 2]),
        "weight": slider("log₁₀ penalty weight", 0.0, -2.0, 2.0, step=0.05),
    }
    figure, (left, right) = panel_figure(1, 2, size=(9.6, 3.9))
    image = shade_plan(left, start.plan, min(supplies.max(), demands.max()))
    left.set_title("Plan (blank routes are idle)")
    figure.colorbar(image, ax=left, label="amount sent")
    places = np.arange(len(demands))
    right.bar(places, demands, 0.7, color=LIGHT_GREY, label="demand")
    (received,) = right.plot(places, demands, "o", color=BLUE, label="received")
    name_axis(right, demands.index.tolist())
    right.set_title(provenance_of(start).titled("Destinations"))
    right.set(xlabel="destination", ylabel="amount", ylim=(0, 1.4 * demands.max() or 1))
    right.legend(ncols=2, loc="upper center")

    def update(**values: Any) -> str:
        inputs = costs, crowding * 10 ** values["congestion"], supplies, demands
        controls["weight"].disabled = values["model"] != _MODELS[2]
        if values["model"] == _MODELS[2]:
            outcome = penalized_transport(*inputs, 10 ** values["weight"], 10 ** values["weight"])
        else:
            outcome = congested_transport(*inputs, integer=values["model"] == _MODELS[1])
        plan = outcome.plan.to_numpy()
        image.set_data(np.ma.masked_equal(plan, 0))
        received.set_ydata(plan.sum(axis=0))
        make_room(right, plan.sum(axis=0))
        return (
            f"{np.count_nonzero(plan):,} of {plan.size:,} routes carry {number(plan.sum())} of a supply of "
            f"{number(supplies.sum())}. The busiest carries {number(plan.max())}. Total cost is "
            f"{number(outcome.total_cost)}."
        )

    return Panel(controls, figure, update, [image, received])
