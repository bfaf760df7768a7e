"""Transport plans as pictures."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage

from regmatch_lib._core.inputs import as_matrix, as_number, require_type
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.words import typeset
from regmatch_lib.display._style import axes, name_cells, plain, public_plot, write_cells
from regmatch_lib.transport import TransportOutcome


@public_plot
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
    image = shade_plan(ax, plan, None if most is None else as_number("most", most, "positive"))
    ax.set_title(plain(provenance_of(outcome).titled(title)))
    _show_values(ax, image, plan, "amount sent")
    return ax


@public_plot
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


def shade_plan(ax: Axes, plan: pd.DataFrame, most: float | None) -> AxesImage:
    # The palest shade stays clear of white, which is kept for idle routes.
    shades = ListedColormap(colormaps["Blues"](np.linspace(0.15, 1, 256)))
    values = np.ma.masked_equal(plan.to_numpy(), 0)
    most = most or plan.to_numpy().max() or 1
    image = ax.imshow(values, cmap=shades, vmin=0, vmax=most, aspect="auto", interpolation="nearest")
    _name_routes(ax, plan)
    return image


def _name_routes(ax: Axes, plan: pd.DataFrame) -> None:
    name_cells(ax, plan, 12)
    ax.set(xlabel="destination", ylabel="origin")


def _show_values(ax: Axes, image: AxesImage, table: pd.DataFrame, label: str) -> None:
    """Numbers in the cells of a small table, and a colour bar beside a large one."""
    if max(table.shape) > 6:
        ax.figure.colorbar(image, ax=ax, label=label)
        return
    most = image.get_clim()[1]
    values = table.to_numpy(float)
    values = np.where(np.abs(values) > 1e-12 * most, values, 0.0)
    write_cells(ax, values, lambda value: typeset(float(f"{value:.3g}")), most / 2)
