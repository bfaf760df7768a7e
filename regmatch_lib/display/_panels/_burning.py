"""A panel of the waits under money burning, beside the queues that lead to them."""

from __future__ import annotations

from regmatch_lib._core.inputs import Numbers, PairTable, as_number
from regmatch_lib._core.summary import number
from regmatch_lib.burning import FixedPriceMarket, QueuePath, money_burning, queue_dynamics
from regmatch_lib.display._machinery._controls import slider
from regmatch_lib.display._machinery._panel import Panel, make_room, panel_figure
from regmatch_lib.display._plots._burning import (
    SIDE_NAMES,
    SideNames,
    busiest,
    move_lines,
    signed_waits,
    two_names,
    wait_axis,
    wait_bars,
    wait_lines,
)
from regmatch_lib.display._style import shortened, styled


@styled()
def queue_panel(
    alpha: PairTable | float,
    gamma: PairTable | float,
    applicants: Numbers,
    seats: Numbers,
    *,
    scale: float = 1.0,
    waiting_cost: float | None = None,
    sides: SideNames = SIDE_NAMES,
) -> Panel:
    """Make a panel of the waits under money burning, beside the queues that lead to them.

    The controls are "seats" (a factor on every program's), "price" (utility moved from the applicant to
    the program in every match), "scale" and "waiting_cost".

    Parameters
    ----------
    alpha, gamma : PairTable or float
        The applicant's and the program's utility from a match before waiting: N applicant types by M
        programs, or one number for all. Staying out is worth 0, and -inf bars a pair.
    applicants : Numbers
        The mass of each of the N applicant types.
    seats : Numbers
        The seats of each of the M programs, in the same unit.
    scale : float, default 1.0
        σ, the size of the logit shocks. Above zero.
    waiting_cost : float, optional
        The utility lost in one period of waiting. By default σ / 2.
    sides : tuple of str, default ("applicants", "programs")
        What to call the two sides, as in ("passengers", "taxis").

    Returns
    -------
    Panel
        End a notebook cell with it to show it.

    Examples
    --------
    >>> panel = show.queue_panel([[1.0]], [[1.0]], [2], [1])
    """
    scale, sides = as_number("scale", scale, "positive"), two_names(sides)
    cost = as_number("waiting_cost", scale / 2 if waiting_cost is None else waiting_cost, "positive")
    start = money_burning(alpha, gamma, applicants, seats, scale=scale)
    market = FixedPriceMarket.of(alpha, gamma, applicants, seats)
    table, periods = market.grid.table, 60
    controls = {
        "seats": slider(f"{shortened(sides[1], 12)} ×", 1.0, 0.2, 3.0, step=0.05),
        "price": slider("price rise", 0.0, -2 * scale, 2 * scale),
        "scale": slider("scale σ", scale, 0.3 * scale, 2 * scale),
        "waiting_cost": slider("cost of a period", cost, 0.1 * scale, 3 * scale),
    }
    figure, (left, right) = panel_figure(1, 2, size=(9.6, 3.9), width_ratios=[1.25, 1])
    pairs, names = busiest(start)
    for ax in (left, right):
        wait_axis(ax, signed_waits(start)[pairs], sides)
    right.set_ylabel("")
    bars, lines = wait_bars(left, names, start), wait_lines(right, names, periods)

    def update(seats: float, price: float, scale: float, waiting_cost: float) -> str:
        utilities = table(market.alpha - price), table(market.gamma + price)
        masses = market.applicants, market.seats * seats
        path = queue_dynamics(*utilities, *masses, scale=scale, waiting_cost=waiting_cost, periods=periods)
        waits = signed_waits(path.equilibrium)[pairs]
        for ax in (left, right):
            make_room(ax, waits)
        bars.set(waits)
        move_lines(lines, path, pairs)
        return _describe(path, sides)

    return Panel(controls, figure, update, [*bars.artists, *lines])


def _describe(path: QueuePath, sides: SideNames) -> str:
    static = path.equilibrium
    burnt = [(static.matches * waits).sum().sum() for waits in (static.applicant_waits, static.program_waits)]
    ending = "have reached" if path.residual.iloc[-1] < 0.01 else "have not reached"
    return (
        f"{number(static.matches.to_numpy().sum())} matches a period; {sides[0]} burn {number(burnt[0])} and "
        f"{sides[1]} {number(burnt[1])}; welfare is {number(static.welfare.total)}. After "
        f"{len(path.residual)} periods the queues {ending} the equilibrium."
    )
