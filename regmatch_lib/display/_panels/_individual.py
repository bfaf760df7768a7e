"""The two-doctor example of Ikegami, Iwasaki, Matsushita and Okumura, with sliders."""

from __future__ import annotations

from itertools import product

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from regmatch_lib._core.inputs import Array, as_number
from regmatch_lib._core.words import in_form, policy_name
from regmatch_lib.display._machinery._controls import slider
from regmatch_lib.display._machinery._panel import Panel, make_room, panel_figure
from regmatch_lib.display._style import INK, LIGHT_GREY, Bars, policy_colour, styled
from regmatch_lib.individual import OptimalAssignment, optimal_assignment
from regmatch_lib.model import Quotas

_POLICIES = [policy_name(name) for name in ("AE", "AC", "OS")]
_PAIRS = list(product(range(2), repeat=2))


@styled()
def two_doctor_panel(a: float = 5.0, b: float = 2.0, delta: float = 1.0, epsilon: float = 0.5) -> Panel:
    """Explore with sliders how two doctors fill an urban and a rural seat, when the rural one must be filled.

    The surplus is Φ = [[a, δ], [b, −ε]]. The panel shows who works where, and the total surplus, under no
    regulation, with the urban seat removed, and under the optimal subsidy.

    Parameters
    ----------
    a, b : float, default 5 and 2
        The surplus of doctor 1, and of doctor 2, in the urban seat.
    delta : float, default 1
        The surplus of doctor 1 in the rural seat.
    epsilon : float, default 0.5
        The surplus lost when doctor 2 takes the rural seat. All four must be above zero.

    Returns
    -------
    Panel
        Its controls have the arguments' names.

    Examples
    --------
    >>> "needs no subsidy" in show.two_doctor_panel().set(delta=6).message
    True
    """
    given = {"a": a, "b": b, "delta": delta, "epsilon": epsilon}
    labels = "a: doctor 1, urban", "b: doctor 2, urban", "δ: doctor 1, rural", "ε: doctor 2's rural loss"
    controls = {
        name: slider(label, as_number(name, value, "positive"), 0.1, 8.0, step=0.1)
        for label, (name, value) in zip(labels, given.items())
    }
    figure, grid = panel_figure(1, 4, size=(9.6, 3.0), width_ratios=[1, 1, 1, 1.25])
    pictures = [_Pairs(ax, name) for ax, name in zip(grid, _POLICIES)]
    # Tall enough for any setting of the sliders, so that the axis stays still.
    grid[3].set(ylim=(0, 18), ylabel="Total surplus")
    grid[3].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    bars = Bars(
        grid[3], ["No\nregulation", "Seat\ncuts", "Subsidies"], [policy_colour(name) for name in _POLICIES]
    )
    grid[3].tick_params(axis="x", labelrotation=0)

    def update(a: float, b: float, delta: float, epsilon: float) -> str:
        whole = np.array([[a, delta], [b, -epsilon]])
        cut = np.where([True, False], -np.inf, whole)
        cases = (whole, None), (cut, None), (whole, Quotas(floors={"rural": 1}))
        results = [
            optimal_assignment(table, ["urban", "rural"], floor, progress=False) for table, floor in cases
        ]
        for picture, (table, _), result in zip(pictures, cases, results):
            picture.show(table, result)
        totals = [result.total_surplus for result in results]
        make_room(grid[3], totals)
        bars.set(totals)
        subsidy = abs(results[2].taxes["rural"])
        instrument = f"A subsidy of {subsidy:.3g} fills it" if subsidy else "It needs no subsidy"
        return (
            f"The rural seat must be filled. {instrument}; removing the urban seat instead gives "
            f"{totals[1] / totals[2]:.0%} as much surplus.\nThe paper assumes a ≥ b + δ + ε, which "
            f"{'holds' if a >= b + delta + epsilon - 1e-9 else 'does not hold'} here."
        )

    moving = [artist for picture in pictures for artist in picture.artists]
    return Panel(controls, figure, update, [*moving, *bars.artists])


class _Pairs:
    """Doctors on the left, seats on the right, and each pair's surplus on the line between them."""

    def __init__(self, ax: Axes, policy: str) -> None:
        self._colour = policy_colour(policy)
        ax.set(xlim=(-0.3, 1.3), ylim=(1.35, -0.35), title=policy)
        ax.set_axis_off()
        for side, row in _PAIRS:
            name = (("doctor 1", "doctor 2"), ("urban", "rural"))[side][row]
            removed = name == "urban" and policy == policy_name("AC")
            label, fill = ("removed", "none") if removed else (name, "full")
            ax.text(side, row + (0.2 if row else -0.2), label, ha="center", va="center")
            ax.plot(side, row, "os"[side], color=INK, markersize=10, fillstyle=fill)
        along = np.array([0.07, 0.93])
        self._lines = [ax.plot(along, doctor + (seat - doctor) * along)[0] for doctor, seat in _PAIRS]
        look = {"facecolor": "white", "linewidth": 0, "pad": 2}
        self._values = [
            ax.text(at, doctor + (seat - doctor) * at, "", ha="center", va="center", bbox=look)
            for (doctor, seat), at in zip(_PAIRS, (0.5, 0.28, 0.28, 0.5))
        ]
        self.artists: list[Artist] = [*self._lines, *self._values]

    def show(self, surplus: Array, result: OptimalAssignment) -> None:
        for (doctor, seat), line, value in zip(_PAIRS, self._lines, self._values):
            matched, possible = result.assignment[doctor] == seat, surplus[doctor, seat] > -np.inf
            line.set(
                color=self._colour if matched else LIGHT_GREY,
                linewidth=5 if matched else 1.5,
                visible=possible,
            )
            value.set(text=in_form(surplus[doctor, seat], "{:.3g}"), visible=possible)
