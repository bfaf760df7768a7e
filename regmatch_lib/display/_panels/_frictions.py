"""A panel in which a wage tax bends a bargaining frontier."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, Groups, Numbers, PairTable, as_number
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.words import in_form
from regmatch_lib.display._machinery._controls import slider
from regmatch_lib.display._machinery._panel import Panel, make_room, panel_figure
from regmatch_lib.display._plots._frictions import utility_axes
from regmatch_lib.display._style import BLUE, GREEN, GREY, PURPLE, SKY, Bars, plain, shortened, styled
from regmatch_lib.frictions import Frontier, Grid, WageOutcome, pair_position, wage_equilibrium
from regmatch_lib.policy import forming

_TOP_RATE = 0.95


@styled()
def wage_tax_panel(
    alpha: PairTable | float,
    gamma: PairTable | float,
    applicants: Numbers,
    seats: Numbers,
    regions: Groups | None = None,
    *,
    rate: float = 0.4,
    threshold: float = 1.0,
    scale: float = 1.0,
    pair: tuple[Hashable, Hashable] | None = None,
) -> Panel:
    """Make a panel in which a tax on wages bends a pair's bargaining frontier.

    The sliders "rate" and "threshold" tax the part of each wage above the threshold. The panel shows one
    pair's frontier and where it settles, the change in each region's matches, and the welfare split.

    Parameters
    ----------
    alpha, gamma : PairTable or float
        The applicant's and the program's utility before any transfer: N applicant types by M programs, or one
        number for all. -inf forbids a pair.
    applicants : Numbers
        The mass of each of the N applicant types.
    seats : Numbers
        The seats of each of the M programs, in the same unit.
    regions : Groups, optional
        Each program's region. By default there is one region, "all".
    rate : float, default 0.4
        The tax rate at the start.
    threshold : float, default 1.0
        The wage above which the tax applies at the start, in units of utility.
    scale : float, default 1.0
        σ, the size of the logit shocks. Above zero.
    pair : tuple, optional
        The (applicant type, program) to show. By default, the pair with most matches.

    Returns
    -------
    Panel
        End a notebook cell with it to show it.

    Examples
    --------
    >>> panel = show.wage_tax_panel(0, [[4, 2]], [1], [1, 1], ["city", "rural"])
    """
    scale, untaxed = as_number("scale", scale, "positive"), Frontier.transferable(alpha, gamma)
    Frontier.progressive_tax(alpha, gamma, [0, rate], [threshold])  # refuse a bad start before drawing
    free = wage_equilibrium(untaxed, applicants, seats, regions, scale=scale)
    matches, grid = free.matches.to_numpy(), Grid(free.market.types, free.market.programs)
    busiest = np.unravel_index(matches.argmax(), matches.shape)
    cell = busiest if pair is None else pair_position(pair, grid.types, grid.programs)
    if not matches[cell] > 0:
        raise InputError("That pair never matches, so it has no frontier to show. Choose another pair.")
    own = [float(table[cell]) for table in grid.matrices({"alpha": alpha, "gamma": gamma})]
    settled = np.array([free.U.to_numpy()[cell], free.V.to_numpy()[cell]])
    low, high = min(0, *own, *settled) - 0.5 * scale, max(sum(own), *own, *settled) + 0.5 * scale
    differences = np.linspace(low - high, high - low, 121)

    figure, (frontier_axes, match_axes, welfare_axes) = panel_figure(
        1, 3, size=(9.6, 3.6), width_ratios=[1.15, 1.2, 1.35]
    )
    names = (plain(shortened(labels[at], 12)) for labels, at in zip((grid.types, grid.programs), cell))
    frontier_axes.set_title("\nwith ".join(names))
    frontier_axes.plot(
        [sum(own) - high, high], [high, sum(own) - high], "--", color=GREY, lw=1.5, label="no tax"
    )
    frontier_axes.plot(*settled, "o", color=GREY)
    curve = frontier_axes.plot([], [], color=BLUE, label="taxed")[0]
    point = frontier_axes.plot([], [], "o", color=BLUE, markersize=9)[0]
    utility_axes(frontier_axes, low, high)
    frontier_axes.legend(loc="upper right", handlelength=1.2, borderaxespad=0)

    def taxed(rate: float, threshold: float) -> tuple[WageOutcome, Array]:
        """The equilibrium, and the change in each region's matches in per cent."""
        frontier = Frontier.progressive_tax(alpha, gamma, [0, rate], [threshold])
        outcome = wage_equilibrium(frontier, applicants, seats, regions, scale=scale)
        return outcome, 100 * (outcome.regional_matches / free.regional_matches - 1).fillna(0.0).to_numpy()

    # Room for the heaviest tax from the start, so that the axis stays put while a slider moves.
    extremes = taxed(_TOP_RATE, 0.0)[1]
    reach = np.array([extremes.min(initial=0.0), extremes.max(initial=0.0)])
    match_axes.set(
        title=provenance_of(free).titled("Matches").replace(" ", "\n", 1), ylabel="change from no tax (%)"
    )
    match_axes.set_ylim(*(reach + max(np.ptp(reach), 1.0) * np.array([-0.2, 0.2])))
    changes = Bars(match_axes, [shortened(name, 9) for name in free.market.region_names], SKY, text=_per_cent)
    welfare_axes.set(title="Welfare", ylabel="units of surplus", ylim=(0, 1.1 * free.welfare.total))
    welfare = Bars(welfare_axes, ["applicants", "programs", "revenue"], [GREEN, PURPLE, GREY])

    def update(rate: float, threshold: float) -> str:
        outcome, change = taxed(rate, threshold)
        points = Frontier.progressive_tax(own[0], own[1], [0, rate], [threshold]).boundary(differences)
        curve.set_data(points["u"], points["v"])
        point.set_data([outcome.U.to_numpy()[cell]], [outcome.V.to_numpy()[cell]])
        make_room(match_axes, change)
        changes.set(change)
        split = outcome.welfare
        welfare.set([split.applicants, split.programs, round(abs(split.revenue), 12)])
        gross, net = outcome.wages.to_numpy()[cell], outcome.net_wages.to_numpy()[cell]
        return (
            f"This pair's wage is {gross:.2f}, or {net:.2f} after tax. "
            f"The tax raises {abs(split.revenue):.3f} "
            f"and lowers total welfare by {abs(free.welfare.total - split.total):.3f}."
        )

    top = float(np.ceil(free.wages.to_numpy()[forming(matches)].max(initial=scale)))
    controls = {
        "rate": slider("tax rate", rate, 0.0, _TOP_RATE, step=0.01),
        "threshold": slider("on wages above", threshold, 0.0, top),
    }
    return Panel(controls, figure, update, [curve, point, *changes.artists, *welfare.artists])


def _per_cent(change: float) -> str:
    return in_form(change, "{:+z.0f}" if abs(change) >= 10 else "{:+z.1f}")
