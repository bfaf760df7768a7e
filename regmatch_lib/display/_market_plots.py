"""Plots of one market: its matches, and what taxes on two regions would do."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from regmatch_lib.display._bars import name_axis, shortened
from regmatch_lib.display._style import BLUE, INK, ORANGE, YELLOW, axes, plain, styled
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._summary import number
from regmatch_lib.policy._tax_plane import TaxPlane


@styled()
def plot_matches(outcome: Outcome, *, title: str = "Matches", ax: Axes | None = None) -> Axes:
    """The matching as a shaded table, with the unmatched and the vacant seats along its edges."""
    ax = axes(ax, (5.0, 3.0))
    matches = outcome.matches
    table = np.block(
        [[matches.to_numpy(), outcome.unmatched.to_numpy()[:, None]], [outcome.vacant.to_numpy(), np.nan]]
    )
    image = ax.imshow(table, cmap="Blues", vmin=0, aspect="auto")
    name_axis(ax, [*matches.columns, "none"])
    ax.set_xlim(-0.5, table.shape[1] - 0.5)
    rows = [*matches.index, "vacant"]
    every = -(-len(rows) // 12)
    ax.set_yticks(range(0, len(rows), every), [plain(shortened(name)) for name in rows[::every]])
    ax.set(title=plain(title), xlabel="program", ylabel="applicant type")
    if max(table.shape) > 8:
        ax.figure.colorbar(image, ax=ax, label="matches")
        return ax
    for (row, column), value in np.ndenumerate(table):
        if not np.isnan(value):
            colour = "white" if value > 0.6 * np.nanmax(table) else INK
            text = f"{value:.2f}" if 0.1 <= np.nanmax(table) < 10 else number(value)
            ax.text(column, row, text, ha="center", va="center", color=colour)
    return ax


@styled()
def plot_tax_plane(plane: TaxPlane, quantity: str = "welfare", *, ax: Axes | None = None) -> Axes:
    """Contours of "welfare" or "revenue" over two regions' taxes, and the taxes that meet the quotas."""
    if quantity not in ("welfare", "revenue"):
        raise InputError(f"quantity is {quantity!r}, but must be 'welfare' or 'revenue'.")
    ax = axes(ax, (5.5, 5.0))
    values = getattr(plane, quantity)
    across, up = values.index, values.columns
    room, revenue = plane.room.to_numpy().T, plane.revenue.to_numpy().T
    regions = [(room, YELLOW, "meets the quotas")]
    if quantity == "revenue":
        regions.append((np.minimum(room, revenue / np.abs(revenue).max()), ORANGE, "and needs no deficit"))
    for level, colour, _ in regions:
        ax.contourf(across, up, level, levels=[0, np.inf], colors=[colour], alpha=0.7)
    lines = ax.contour(across, up, values.to_numpy().T, levels=9, colors=INK, linewidths=0.9)
    ax.clabel(lines, fontsize=10)
    best = plane.optimum.taxes
    (star,) = ax.plot(best[across.name], best[up.name], "*", color=BLUE, markersize=17, label="optimal taxes")
    handles = [*(Patch(color=colour, alpha=0.7, label=label) for _, colour, label in regions), star]
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, columnspacing=1)
    ax.set(
        title=f"{quantity.capitalize()} (units of surplus)",
        xlabel=f"tax per match in {plain(across.name)}",
        ylabel=f"tax per match in {plain(up.name)}",
    )
    return ax
