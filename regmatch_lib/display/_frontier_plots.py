"""Bargaining frontiers, and a panel in which a wage tax bends one."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from regmatch_lib.display._bars import Bars, shortened
from regmatch_lib.display._panel import Panel, make_room, panel_figure, slider
from regmatch_lib.display._style import BLUE, GREEN, GREY, INK, PALETTE, PURPLE, SKY, axes, plain, styled
from regmatch_lib.frictions._frontiers import Frontier, pair_position, require_frontier
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.frictions._wages import wage_equilibrium
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import as_number
from regmatch_lib.model._summary import number

_DASHES = ("-", "--", "-.", ":")


@styled()
def plot_frontiers(
    frontiers: Mapping[Any, Frontier] | Frontier,
    *,
    pair: tuple[Hashable, Hashable] | None = None,
    span: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One pair's bargaining frontier under each of {label: Frontier}.

    `pair` is (applicant type, program), by default the first of each. The axes run from 0 to `span`,
    by default a little over twice what an equal split gives.
    """
    named = frontiers if isinstance(frontiers, Mapping) else {None: frontiers}
    for label, frontier in named.items():
        require_frontier("frontiers" if label is None else f"frontiers[{label!r}]", frontier)
    equal_shares = [frontier.boundary([0.0], pair=pair)["u"].iloc[0] for frontier in named.values()]
    if not np.isfinite(equal_shares).any():
        raise InputError("There is no frontier to draw: give at least one, and a pair that is not forbidden.")
    size = np.abs(equal_shares).max(where=np.isfinite(equal_shares), initial=0.0)
    span = 2.3 * size or 1.0 if span is None else as_number("span", span, "positive")
    low = 0.0 if max(equal_shares) > 0 else -span
    ax = axes(ax, (6.4, 4.6))
    for place, (label, frontier) in enumerate(named.items()):
        points = frontier.boundary(np.linspace(low - span, span - low, 401), pair=pair)
        style = {"color": PALETTE[place % len(PALETTE)], "linestyle": _DASHES[place % len(_DASHES)]}
        ax.plot(points["u"], points["v"], label=plain(label), **style)  # type: ignore[arg-type]
    _frame(ax, low, span)
    if None not in named:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


@styled()
def wage_tax_panel(
    alpha: Any,
    gamma: Any,
    applicants: Any,
    seats: Any,
    regions: Any = None,
    *,
    rate: float = 0.4,
    threshold: float = 1.0,
    scale: float = 1.0,
    pair: tuple[Hashable, Hashable] | None = None,
) -> Panel:
    """Sliders "rate" and "threshold" for a tax on the part of each wage above the threshold.

    It shows the frontier of `pair` (by default the one with most matches) and where that pair settles,
    the change in each region's matches, and the welfare split. Other arguments are as in `wage_equilibrium`.
    """
    scale, untaxed = as_number("scale", scale, "positive"), Frontier.transferable(alpha, gamma)
    Frontier.progressive_tax(alpha, gamma, [0, rate], [threshold])  # refuse a bad start before drawing
    free = wage_equilibrium(untaxed, applicants, seats, regions, scale=scale)
    matches, grid = free.matches.to_numpy(), Grid(free.market.types, free.market.programs)
    busiest = np.unravel_index(matches.argmax(), matches.shape)
    cell = busiest if pair is None else pair_position(pair, grid.types, grid.programs)
    if not matches[cell] > 0:
        raise InputError("That pair never matches, so it has no frontier to show. Choose another pair.")
    own = [float(table[cell]) for table in grid.matrices(untaxed._tables)]
    settled = np.array([free.U.to_numpy()[cell], free.V.to_numpy()[cell]])
    low, high = min(0, *own, *settled) - 0.5 * scale, max(sum(own), *own, *settled) + 0.5 * scale
    differences = np.linspace(low - high, high - low, 121)

    figure, (frontier_axes, match_axes, welfare_axes) = panel_figure(
        1, 3, size=(9.6, 3.6), width_ratios=[1.3, 0.9, 1.8]
    )
    names = (plain(shortened(labels[at], 12)) for labels, at in zip((grid.types, grid.programs), cell))
    frontier_axes.set_title(" with ".join(names))
    frontier_axes.plot(
        [sum(own) - high, high], [high, sum(own) - high], "--", color=GREY, lw=1.5, label="no tax"
    )
    frontier_axes.plot(*settled, "o", color=GREY)
    curve = frontier_axes.plot([], [], color=BLUE, label="taxed")[0]
    point = frontier_axes.plot([], [], "o", color=BLUE, markersize=9)[0]
    _frame(frontier_axes, low, high)
    frontier_axes.legend(loc="upper right", handlelength=1.2, borderaxespad=0)
    match_axes.set(title="Matches", ylabel="change from no tax (%)", ylim=(-10, 4))
    changes = Bars(match_axes, free.market.region_names.tolist(), SKY, text=lambda change: f"{change:+.1f}")
    welfare_axes.set(title="Welfare", ylabel="surplus", ylim=(0, 1.25 * free.welfare.total))
    welfare = Bars(
        welfare_axes, ["applicants", "programs", "revenue", "total"], [GREEN, PURPLE, GREY, INK], text=number
    )

    def update(rate: float, threshold: float) -> str:
        frontier = Frontier.progressive_tax(alpha, gamma, [0, rate], [threshold])
        outcome = wage_equilibrium(frontier, applicants, seats, regions, scale=scale)
        points = Frontier.progressive_tax(own[0], own[1], [0, rate], [threshold]).boundary(differences)
        curve.set_data(points["u"], points["v"])
        point.set_data([outcome.U.to_numpy()[cell]], [outcome.V.to_numpy()[cell]])
        change = (100 * (outcome.regional_matches / free.regional_matches - 1)).fillna(0.0).to_numpy()
        make_room(match_axes, change)
        changes.set(change)
        split = outcome.welfare
        welfare.set([split.applicants, split.programs, max(split.revenue, 0.0), split.total])
        gross, net = outcome.wages.to_numpy()[cell], outcome.net_wages.to_numpy()[cell]
        return (
            f"This pair's wage is {gross:.2f}, or {net:.2f} after tax. "
            f"The tax raises {abs(split.revenue):.3f} "
            f"and lowers total welfare by {abs(free.welfare.total - split.total):.3f}."
        )

    top = float(np.ceil(np.nanmax(free.wages.to_numpy(), initial=scale)))
    controls = {
        "rate": slider("tax rate", rate, 0.0, 0.95, step=0.01),
        "threshold": slider("on wages above", threshold, 0.0, top),
    }
    return Panel(controls, figure, update, [curve, point, *changes.artists, *welfare.artists])


def _frame(ax: Axes, low: float, high: float) -> None:
    ax.set(xlim=(low, high), ylim=(low, high), aspect="equal")
    ax.set(xlabel="applicant's utility u", ylabel="program's utility v")
