"""Plots of one market: its matches, and what taxes on two regions would do."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.contour import QuadContourSet
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, require_type
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.words import in_form
from regmatch_lib.display._style import BLUE, INK, axes, name_axis, plain, public_plot, shortened, write_cells
from regmatch_lib.model import Outcome
from regmatch_lib.policy import TaxPlane


@public_plot
def plot_matches(outcome: Outcome, *, title: str = "Matches", ax: Axes | None = None) -> Axes:
    """Draw the matching as a shaded table, with the unmatched and the vacant seats along its edges.

    Parameters
    ----------
    outcome : Outcome
        The result of `equilibrium` or of a policy. A small market's cells also show their numbers.
    title : str, default "Matches"
        The words over the plot.

    Examples
    --------
    >>> ax = show.plot_matches(rm.optimal_taxes(*rm.datasets.table_1()), title="Optimal taxes")
    """
    matches = outcome.matches
    table = np.block(
        [[matches.to_numpy(), outcome.unmatched.to_numpy()[:, None]], [outcome.vacant.to_numpy(), np.nan]]
    )
    small, top = max(table.shape) <= 8, np.nanmax(table)
    ax = axes(ax, (max(5.0, 0.9 * table.shape[1]), max(3.0, 0.55 * len(table))) if small else (9.0, 4.5))
    # In a large market a few cells hold most of the matches, and the rest would all look white.
    shading = PowerNorm(1.0, 0.0, top or 1.0) if small else PowerNorm(0.4, 0.0, table[:-1, :-1].max() or 1.0)
    image = ax.imshow(table, cmap="Blues", norm=shading, aspect="auto")
    columns = [*matches.columns, "no match"]
    if small:
        name_axis(ax, columns)
        ax.set_xlim(-0.5, len(columns) - 0.5)
    else:
        ax.set_xticks(*_some_names(columns, 20), rotation=90)
    ax.set_yticks(*_some_names([*matches.index, "vacant"], 12))
    ax.set(title=plain(provenance_of(outcome).titled(title)), xlabel="program", ylabel="applicant type")
    if not small:
        ax.figure.colorbar(
            image, ax=ax, label="matches", extend="max" if top > image.get_clim()[1] else "neither"
        )
        return ax
    # The same decimals in every cell: two for shares, none for counts in the hundreds.
    decimals = max(0, min(2, 2 - math.floor(math.log10(top)))) if top >= 0.1 else None
    if np.allclose(table, np.rint(table), rtol=1e-9, atol=1e-9 * top, equal_nan=True):
        decimals = 0
    form = "{:.2g}" if decimals is None else f"{{:,.{decimals}f}}"
    write_cells(ax, table, lambda value: in_form(value, form), 0.6 * top)
    return ax


def _some_names(names: list[Hashable], most: int) -> tuple[range, list[str]]:
    """Evenly spaced ticks and their labels, the last name always among them."""
    ticks = range(len(names) - 1, -1, -math.ceil(len(names) / most))[::-1]
    return ticks, [plain(shortened(names[tick])) for tick in ticks]


# The palette's yellow and orange, light enough for contours to show on them.
_MET, _BALANCED = "#F5EC7B", "#EDBC4D"


@public_plot
def plot_tax_plane(plane: TaxPlane, quantity: str = "welfare", *, ax: Axes | None = None) -> Axes:
    """Draw contours of welfare or revenue over two regions' taxes, and shade those that meet the quotas.

    Parameters
    ----------
    plane : TaxPlane
        The result of `tax_plane`, with at least two taxes for each region.
    quantity : {"welfare", "revenue"}, default "welfare"
        What the contours show, in units of surplus. With "revenue", a second shade marks the taxes that
        also need no deficit.

    Examples
    --------
    >>> grid = {"z1": np.linspace(-1, 2, 4), "z2": np.linspace(-3, 0, 4)}
    >>> ax = show.plot_tax_plane(rm.tax_plane(*rm.datasets.table_1(), grid))
    """
    require_type("plane", plane, TaxPlane, "be the result of tax_plane")
    if quantity not in ("welfare", "revenue"):
        raise InputError(f"quantity is {quantity!r}, but must be 'welfare' or 'revenue'.")
    if min(plane.room.shape) < 2:
        raise InputError("Contours need at least two taxes for each region. Give tax_plane a larger grid.")
    ax = axes(ax, (5.5, 5.0))
    across, up, values = plane.room.index, plane.room.columns, getattr(plane, quantity).to_numpy().T

    def shade(table: Array, colour: str, label: str) -> QuadContourSet:
        handles.append(Patch(color=colour, label=label))
        return ax.contourf(across, up, table, levels=[0, np.inf], colors=[colour])

    handles: list[Artist] = []
    met = shade(plane.room.to_numpy().T, _MET, "meets the quotas")
    levels = np.asarray(MaxNLocator(10).tick_values(values.min(), values.max()))
    if quantity == "revenue":
        shade(values, _BALANCED, "and needs no deficit").set_clip_path(met.get_paths()[0], ax.transData)
    elif values.min() < (optimum := plane.optimum.welfare.total) < values.max():
        # The optimum's own contour touches the shaded set, and takes the place of its neighbour.
        ax.contour(across, up, values, levels=[optimum], colors=BLUE, linewidths=1.6)
        handles += ax.plot([], [], color=BLUE, linewidth=1.6, label="same welfare as the star")
        levels = levels[np.abs(levels - optimum) > 0.3 * (levels[1] - levels[0])]
    ax.clabel(ax.contour(across, up, values, levels=levels, colors=INK, linewidths=0.9), fontsize=10)
    best = plane.optimum.taxes.to_dict()
    handles += ax.plot(
        best[across.name], best[up.name], "*", color=BLUE, markersize=14, label="optimal taxes"
    )
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, columnspacing=1)
    ax.set(
        title=provenance_of(plane).titled(f"{quantity.capitalize()} in units of surplus"),
        xlabel=f"tax per match in {plain(across.name)}",
        ylabel=f"tax per match in {plain(up.name)}",
    )
    return ax
