"""Who waits for whom, and how the queues build up."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, require_type
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib.burning import BurningOutcome, QueuePath
from regmatch_lib.display._style import PALETTE, Bars, axes, plain, public_plot, shortened
from regmatch_lib.policy import forming

SideNames = tuple[str, str]
SIDE_NAMES = ("applicants", "programs")


@public_plot
def plot_waits(outcome: BurningOutcome, *, sides: SideNames = SIDE_NAMES, ax: Axes | None = None) -> Axes:
    """Plot the waits of the eight busiest pairs: up where applicants wait, down where programs do.

    Parameters
    ----------
    outcome : BurningOutcome
        A result with waits, such as that of `money_burning`.
    sides : tuple of str, default ("applicants", "programs")
        What to call the two sides, as in ("passengers", "taxis").

    Examples
    --------
    >>> ax = show.plot_waits(rm.money_burning([[1.0]], [[1.0]], [2], [1]), sides=("riders", "taxis"))
    """
    require_type(
        "outcome", outcome, BurningOutcome, "be a result such as money_burning's: the plot needs waits"
    )
    ax = axes(ax)
    pairs, names = busiest(outcome)
    waits = signed_waits(outcome)[pairs]
    wait_axis(ax, waits, sides)
    wait_bars(ax, names, outcome).set(waits)
    return ax


@public_plot
def plot_queues(path: QueuePath, *, sides: SideNames = SIDE_NAMES, ax: Axes | None = None) -> Axes:
    """Plot the eight busiest pairs' waits period by period, with the static equilibrium's as dots.

    Parameters
    ----------
    path : QueuePath
        From `queue_dynamics`.
    sides : tuple of str, default ("applicants", "programs")
        What to call the two sides, as in ("passengers", "taxis").

    Examples
    --------
    >>> ax = show.plot_queues(rm.queue_dynamics([[1.0]], [[1.0]], [2], [1], periods=30))
    """
    require_type("path", path, QueuePath, "come from queue_dynamics: the plot needs a history of queues")
    ax = axes(ax, (8.5, 4.2))
    pairs, names = busiest(path.equilibrium)
    static = signed_waits(path.equilibrium)[pairs]
    wait_axis(ax, static, sides)
    lines = wait_lines(ax, names, len(path.residual))
    ax.set_title(provenance_of(path).titled(ax.get_title()))
    move_lines(lines, path, pairs)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def signed_waits(outcome: BurningOutcome) -> Array:
    """By pair, with NaN where it does not form, so that nothing is drawn."""
    waits = (outcome.applicant_waits - outcome.program_waits).to_numpy()
    return np.where(forming(outcome.matches.to_numpy()), waits, np.nan).ravel()


def two_names(sides: Any) -> SideNames:
    if not isinstance(sides, list | tuple) or len(sides) != 2:
        raise InputError(f"sides is {sides!r}, but must be two names, as in ('passengers', 'taxis').")
    return str(sides[0]), str(sides[1])


def busiest(outcome: BurningOutcome) -> tuple[Array, list[str]]:
    matches = outcome.matches
    pairs = np.sort(np.argsort(-matches.to_numpy().ravel(), kind="stable")[: len(PALETTE)])
    rows, columns = np.unravel_index(pairs, matches.shape)
    return pairs, [f"{row}\n{column}" for row, column in zip(matches.index[rows], matches.columns[columns])]


def wait_axis(ax: Axes, waits: Array, sides: SideNames) -> None:
    sides = two_names(sides)
    reach = 1.4 * np.abs(np.nan_to_num(waits)).max() or 1.0
    ax.set(ylim=(-reach, reach), ylabel="wait (units of utility)")
    # Padding keeps room for wider ticks, as a panel's layout is frozen when its axis grows.
    ax.yaxis.set_major_formatter(lambda wait, _: f"{abs(wait):g}".rjust(3, "\N{FIGURE SPACE}"))
    for height, text in ((0.96, f"↑ {sides[0]} wait"), (0.04, f"↓ {sides[1]} wait")):
        ax.text(0.02, height, plain(text), transform=ax.transAxes, va="center", fontsize=11)


def wait_bars(ax: Axes, names: Sequence[Hashable], outcome: BurningOutcome) -> Bars:
    pairs = outcome.matches.size
    shown = "" if pairs == len(names) else f" (the {len(names)} busiest of {pairs:,})"
    ax.set(title=provenance_of(outcome).titled("Equilibrium waits"), xlabel=f"pair of types{shown}")
    return Bars(ax, names, PALETTE[: len(names)], text=lambda wait: f"{abs(wait):.2f}")


def wait_lines(ax: Axes, names: Sequence[str], periods: int) -> list[Line2D]:
    """A line for each pair, then a dot for each."""
    ax.set(title="From empty queues", xlabel="period", xlim=(0, 1.04 * periods))
    ax.axhline(0, color="black", linewidth=0.8)
    labels = [plain(shortened(name).replace("\n", ", ")) for name in names]
    lines = [ax.plot([], [], color=colour, label=label)[0] for colour, label in zip(PALETTE, labels)]
    return lines + [ax.plot([], [], "o", color=colour)[0] for colour in PALETTE[: len(names)]]


def move_lines(lines: Sequence[Line2D], path: QueuePath, pairs: Array) -> None:
    history = (path.applicant_waits.to_numpy() - path.program_waits.to_numpy())[:, pairs].clip(-1e6, 1e6)
    static = signed_waits(path.equilibrium)[pairs]
    for line, dot, waits, final in zip(lines, lines[len(pairs) :], history.T, static):
        line.set_data(path.residual.index, waits)
        dot.set_data([1.02 * len(waits)], [final])
