"""Transport plans as pictures, and a panel in which congestion spreads one out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage

from regmatch_lib._core.inputs import Numbers, PairTable, as_matrix, as_number, require_type
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import number
from regmatch_lib.display._controls import picker, slider
from regmatch_lib.display._panel import Panel, make_room, panel_figure
from regmatch_lib.display._style import BLUE, INK, LIGHT_GREY, axes, name_axis, plain, shortened, styled
from regmatch_lib.transport import TransportOutcome, congested_transport, penalized_transport, route_costs

_MODELS = ["exact", "exact, whole numbers", "targets with penalties"]


@styled()
def plot_plan(
    outcome: TransportOutcome, *, title: str = "Plan", most: float | None = None, ax: Axes | None = None
) -> Axes:
    """Plot a transport plan as a shaded table, white where a route is idle.

    Parameters
    ----------
    outcome : TransportOutcome
        From `congested_transport` or `penalized_transport`.
    title : str, default "Plan"
        The title.
    most : float, optional
        The amount with the darkest shade; by default the largest. Give several plans the same one to share a
        scale.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> ax = show.plot_plan(rm.congested_transport([[12, 24], [8, 12]], 1, [10, 10], [6, 14]))
    """
    require_type(
        "outcome",
        outcome,
        TransportOutcome,
        "come from congested_transport or penalized_transport: the plot needs a plan",
    )
    ax = axes(ax, (5.0, 4.0))
    plan = outcome.plan
    image = _shaded(ax, plan, None if most is None else as_number("most", most, "positive"))
    ax.set_title(plain(provenance_of(outcome).titled(title)))
    _show_values(ax, image, plan, "amount sent")
    return ax


@styled()
def plot_plan_change(
    change: pd.DataFrame, *, title: str = "Change in the plan", ax: Axes | None = None
) -> Axes:
    """Plot how a transport plan changes: blue where a route gains, and red where it loses.

    Parameters
    ----------
    change : DataFrame
        Origins by destinations: a plan's derivative, or the difference of two plans.
    title : str, default "Change in the plan"
        The title.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> outcome = rm.congested_transport([[12, 24], [8, 12]], 1, [10, 10], [6, 14])
    >>> ax = show.plot_plan_change(outcome.derivative(cost={(0, 0): 1}))
    """
    require_type(
        "change",
        change,
        pd.DataFrame,
        "be a DataFrame: the plot needs a table such as outcome.derivative(congestion=1)",
    )
    values = as_matrix("change", change, change.index, change.columns, kinds=("origin", "destination"))
    ax, most = axes(ax, (5.6, 4.2)), np.abs(values).max() or 1.0
    image = ax.imshow(values, cmap="RdBu", vmin=-most, vmax=most, aspect="auto", interpolation="nearest")
    _name_routes(ax, change)
    ax.set_title(plain(provenance_of(change).titled(title)))
    _show_values(ax, image, change, "change in amount sent")
    return ax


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
    image = _shaded(left, start.plan, min(supplies.max(), demands.max()))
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


def _shaded(ax: Axes, plan: pd.DataFrame, most: float | None) -> AxesImage:
    # The palest shade stays clear of white, which is kept for idle routes.
    shades = ListedColormap(colormaps["Blues"](np.linspace(0.15, 1, 256)))
    values = np.ma.masked_equal(plan.to_numpy(), 0)
    most = most or plan.to_numpy().max() or 1
    image = ax.imshow(values, cmap=shades, vmin=0, vmax=most, aspect="auto", interpolation="nearest")
    _name_routes(ax, plan)
    return image


def _name_routes(ax: Axes, plan: pd.DataFrame) -> None:
    name_axis(ax, plan.columns.tolist())
    every = -(-len(plan) // 12)
    ax.set_yticks(range(0, len(plan), every), [plain(shortened(name)) for name in plan.index[::every]])
    ax.set(xlabel="destination", ylabel="origin", xlim=(-0.5, plan.shape[1] - 0.5))


def _show_values(ax: Axes, image: AxesImage, table: pd.DataFrame, label: str) -> None:
    """Numbers in the cells of a small table, and a colour bar beside a large one."""
    if max(table.shape) > 6:
        ax.figure.colorbar(image, ax=ax, label=label)
        return
    most = image.get_clim()[1]
    for (row, column), value in np.ndenumerate(table.to_numpy(float)):
        text = number(float(f"{value:.3g}") if abs(value) > 1e-12 * most else 0)
        ax.text(column, row, text, ha="center", va="center", color="white" if abs(value) > most / 2 else INK)
