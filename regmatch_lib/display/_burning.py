"""Who waits for whom, and how the queues build up."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, Numbers, PairTable, as_number, require_type
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import number
from regmatch_lib.burning import BurningOutcome, FixedPriceMarket, QueuePath, money_burning, queue_dynamics
from regmatch_lib.display._controls import slider
from regmatch_lib.display._panel import Panel, make_room, panel_figure
from regmatch_lib.display._style import PALETTE, Bars, axes, plain, shortened, styled
from regmatch_lib.policy import forming

Sides = tuple[str, str]
_SIDES = ("applicants", "programs")


@styled()
def plot_waits(outcome: BurningOutcome, *, sides: Sides = _SIDES, ax: Axes | None = None) -> Axes:
    """Plot the waits of the eight busiest pairs: up where applicants wait, down where programs do.

    Parameters
    ----------
    outcome : BurningOutcome
        A result with waits, such as that of `money_burning`.
    sides : tuple of str, default ("applicants", "programs")
        What to call the two sides, as in ("passengers", "taxis").
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> ax = show.plot_waits(rm.money_burning([[1.0]], [[1.0]], [2], [1]), sides=("riders", "taxis"))
    """
    require_type(
        "outcome", outcome, BurningOutcome, "be a result such as money_burning's: the plot needs waits"
    )
    ax = axes(ax)
    pairs, names = _busiest(outcome)
    waits = _signed_waits(outcome)[pairs]
    _wait_axis(ax, waits, sides)
    _wait_bars(ax, names, outcome).set(waits)
    return ax


@styled()
def plot_queues(path: QueuePath, *, sides: Sides = _SIDES, ax: Axes | None = None) -> Axes:
    """Plot the eight busiest pairs' waits period by period, with the static equilibrium's as dots.

    Parameters
    ----------
    path : QueuePath
        From `queue_dynamics`.
    sides : tuple of str, default ("applicants", "programs")
        What to call the two sides, as in ("passengers", "taxis").
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> ax = show.plot_queues(rm.queue_dynamics([[1.0]], [[1.0]], [2], [1], periods=30))
    """
    require_type("path", path, QueuePath, "come from queue_dynamics: the plot needs a history of queues")
    ax = axes(ax, (8.5, 4.2))
    pairs, names = _busiest(path.equilibrium)
    static = _signed_waits(path.equilibrium)[pairs]
    _wait_axis(ax, static, sides)
    lines = _wait_lines(ax, names, len(path.residual))
    ax.set_title(provenance_of(path).titled(ax.get_title()))
    _move(lines, path, pairs)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


@styled()
def queue_panel(
    alpha: PairTable | float,
    gamma: PairTable | float,
    applicants: Numbers,
    seats: Numbers,
    *,
    scale: float = 1.0,
    waiting_cost: float | None = None,
    sides: Sides = _SIDES,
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
    scale, sides = as_number("scale", scale, "positive"), _two_names(sides)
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
    pairs, names = _busiest(start)
    for ax in (left, right):
        _wait_axis(ax, _signed_waits(start)[pairs], sides)
    right.set_ylabel("")
    bars, lines = _wait_bars(left, names, start), _wait_lines(right, names, periods)

    def update(seats: float, price: float, scale: float, waiting_cost: float) -> str:
        utilities = table(market.alpha - price), table(market.gamma + price)
        masses = market.applicants, market.seats * seats
        path = queue_dynamics(*utilities, *masses, scale=scale, waiting_cost=waiting_cost, periods=periods)
        waits = _signed_waits(path.equilibrium)[pairs]
        make_room(left, waits)
        right.set_ylim(left.get_ylim())
        bars.set(waits)
        _move(lines, path, pairs)
        return _describe(path, sides)

    return Panel(controls, figure, update, [*bars.artists, *lines])


def _describe(path: QueuePath, sides: Sides) -> str:
    static = path.equilibrium
    burnt = [(static.matches * waits).sum().sum() for waits in (static.applicant_waits, static.program_waits)]
    ending = "have reached" if path.residual.iloc[-1] < 0.01 else "have not reached"
    return (
        f"{number(static.matches.to_numpy().sum())} matches a period; {sides[0]} burn {number(burnt[0])} and "
        f"{sides[1]} {number(burnt[1])}; welfare is {number(static.welfare.total)}. After "
        f"{len(path.residual)} periods the queues {ending} the equilibrium."
    )


def _signed_waits(outcome: BurningOutcome) -> Array:
    """By pair, with NaN where it does not form, so that nothing is drawn."""
    waits = (outcome.applicant_waits - outcome.program_waits).to_numpy()
    return np.where(forming(outcome.matches.to_numpy()), waits, np.nan).ravel()


def _two_names(sides: Any) -> Sides:
    if not isinstance(sides, list | tuple) or len(sides) != 2:
        raise InputError(f"sides is {sides!r}, but must be two names, as in ('passengers', 'taxis').")
    return str(sides[0]), str(sides[1])


def _busiest(outcome: BurningOutcome) -> tuple[Array, list[str]]:
    matches = outcome.matches
    pairs = np.sort(np.argsort(-matches.to_numpy().ravel(), kind="stable")[: len(PALETTE)])
    rows, columns = np.unravel_index(pairs, matches.shape)
    return pairs, [f"{row}\n{column}" for row, column in zip(matches.index[rows], matches.columns[columns])]


def _wait_axis(ax: Axes, waits: Array, sides: Sides) -> None:
    sides = _two_names(sides)
    reach = 1.4 * np.abs(np.nan_to_num(waits)).max() or 1.0
    ax.set(ylim=(-reach, reach), ylabel="wait (units of utility)")
    # Padding keeps room for wider ticks, as a panel's layout is frozen when its axis grows.
    ax.yaxis.set_major_formatter(lambda wait, _: f"{abs(wait):g}".rjust(3, "\N{FIGURE SPACE}"))
    for height, text in ((0.96, f"↑ {sides[0]} wait"), (0.04, f"↓ {sides[1]} wait")):
        ax.text(0.02, height, plain(text), transform=ax.transAxes, va="center", fontsize=11)


def _wait_bars(ax: Axes, names: Sequence[Hashable], outcome: BurningOutcome) -> Bars:
    pairs = outcome.matches.size
    shown = "" if pairs == len(names) else f" (the {len(names)} busiest of {pairs:,})"
    ax.set(title=provenance_of(outcome).titled("Equilibrium waits"), xlabel=f"pair of types{shown}")
    return Bars(ax, names, PALETTE[: len(names)], text=lambda wait: f"{abs(wait):.2f}")


def _wait_lines(ax: Axes, names: Sequence[str], periods: int) -> list[Line2D]:
    """A line for each pair, then a dot for each."""
    ax.set(title="From empty queues", xlabel="period", xlim=(0, 1.04 * periods))
    ax.axhline(0, color="black", linewidth=0.8)
    labels = [plain(shortened(name).replace("\n", ", ")) for name in names]
    lines = [ax.plot([], [], color=colour, label=label)[0] for colour, label in zip(PALETTE, labels)]
    return lines + [ax.plot([], [], "o", color=colour)[0] for colour in PALETTE[: len(names)]]


def _move(lines: Sequence[Line2D], path: QueuePath, pairs: Array) -> None:
    history = (path.applicant_waits.to_numpy() - path.program_waits.to_numpy())[:, pairs].clip(-1e6, 1e6)
    static = _signed_waits(path.equilibrium)[pairs]
    for line, dot, waits, final in zip(lines, lines[len(pairs) :], history.T, static):
        line.set_data(path.residual.index, waits)
        dot.set_data([1.02 * len(waits)], [final])
