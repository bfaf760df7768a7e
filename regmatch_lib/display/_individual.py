"""Plots and panels of finite markets."""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, as_number, require_type, unknown_label
from regmatch_lib._core.provenance import SYNTHETIC, provenance_of
from regmatch_lib.display._controls import slider
from regmatch_lib.display._panel import Panel, make_room, panel_figure
from regmatch_lib.display._style import (
    BLUE,
    GREEN,
    INK,
    LIGHT_GREY,
    PURPLE,
    RED,
    Bars,
    axes,
    name_axis,
    plain,
    policy_colour,
    policy_name,
    shortened,
    styled,
)
from regmatch_lib.individual import OUTCOMES, Matching, OptimalAssignment, algorithm_of, optimal_assignment
from regmatch_lib.model import Quotas

# ---- Pictures of finite markets: an algorithm round by round, and the large-market approximation.


_MOST_ROWS = 30


@styled()
def plot_rounds(matching: Matching, *, ax: Axes | None = None) -> Axes:
    """Draw each applicant's proposals, round by round, in a small run of deferred acceptance.

    A line runs for as long as a pair is held. It ends in a cross if the pair is displaced. When programs
    propose, "+2" after a name counts the other offers that the applicant turned down in that round.

    Parameters
    ----------
    matching : Matching
        From `deferred_acceptance` or `flexible_deferred_acceptance`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The Matplotlib axes drawn on.

    Raises
    ------
    InputError
        If there are no applicants, or more than 30. Read `matching.rounds` instead.

    Examples
    --------
    >>> doctors = {"Aoi": ["city", "village"], "Ben": ["city"]}
    >>> hospitals = {"city": ["Ben", "Aoi"], "village": ["Aoi"]}
    >>> ax = show.plot_rounds(rm.deferred_acceptance(doctors, hospitals, 1))
    """
    require_type("matching", matching, Matching, "come from deferred_acceptance")
    applicants = list(matching.assignment)
    if not 0 < len(applicants) <= _MOST_ROWS:
        raise InputError(
            f"plot_rounds draws 1 to {_MOST_ROWS} applicants, not {len(applicants):,}. Read .rounds."
        )
    events = list(matching.rounds.itertuples(index=False, name=None))
    last = max((event[0] for event in events), default=0)
    ax = axes(ax, (float(np.clip(2.5 + 1.1 * last, 7, 16)), 1.4 + 0.45 * len(applicants)))
    ends = {(applicant, program): at for at, applicant, program, event in events if event == "displaced"}
    offers: dict[tuple[int, int], list[str]] = {}
    for at, applicant, program, event in events:
        row = applicants.index(applicant)
        if event == "held":
            ax.plot([at, ends.get((applicant, program), last + 1)], [row, row], color=BLUE)
            ax.plot(at, row, "o", color=BLUE, markersize=10, zorder=3)
        else:
            ax.plot(at, row, "X", color=RED, markersize=10, zorder=2.5)
        if event != "displaced":
            names = offers.setdefault((at, row), [])
            names.insert(0 if event == "held" else len(names), plain(shortened(program, 12)))
    for place, names in offers.items():
        label = names[0] if len(names) == 1 else f"{names[0]} +{len(names) - 1}"
        ax.annotate(label, place, (0, 7), textcoords="offset points", ha="center", fontsize=11)
    for row, program in enumerate(matching.assignment.values()):
        name = "none" if program is None else plain(shortened(program, 12))
        ax.text(last + 1.05, row, name, va="center", color=RED if program is None else BLUE)
    ax.set_xticks(range(1, last + 2), [*map(str, range(1, last + 1)), "end"])
    ax.set_yticks(range(len(applicants)), [plain(shortened(name)) for name in applicants])
    ax.set(
        xlim=(0.3, 1.2 * (last + 1.6)), ylim=(len(applicants) + 0.3, -0.8), xlabel="Round", ylabel="Applicant"
    )
    ax.set_title(provenance_of(matching).titled(algorithm_of(matching)))
    held = Line2D([], [], color=BLUE, marker="o", markersize=10)
    refused = Line2D([], [], color=RED, marker="X", markersize=10, linestyle="")
    ax.legend(
        [held, refused], ["held", "rejected or displaced"], loc="lower center", ncols=2, borderaxespad=0
    )
    return ax


_MEASURES = {
    "applicant_welfare": "Utility per applicant",
    "program_welfare": "Utility per seat",
    "summed_welfare": "Per applicant + per seat",
    "welfare": "Total utility per head",
    "match_rate": "Share of applicants matched",
    "fill_rate": "Share of seats filled",
}


@styled()
def plot_finite_markets(
    table: pd.DataFrame,
    measure: str = "welfare",
    *,
    xlabel: str = "Market",
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw one measure of finite markets beside the aggregate model's, with bands of two standard errors.

    Parameters
    ----------
    table : DataFrame
        From `compare_finite_markets`. Its markets run along the horizontal axis, in the order given.
    measure : str, default "welfare"
        "welfare" (per head), "applicant_welfare", "program_welfare", "summed_welfare", "match_rate" or
        "fill_rate".
    xlabel : str, default "Market"
        What the markets' names stand for, such as "Applicants".
    legend : bool, default True
        Whether to name the three lines.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The Matplotlib axes drawn on.

    Examples
    --------
    >>> markets = {size: rm.Market([[1]], [size], [size]) for size in (5, 20)}
    >>> ax = show.plot_finite_markets(rm.compare_finite_markets(markets, replications=3), "match_rate")
    """
    if measure not in _MEASURES:
        raise unknown_label("plot_finite_markets", "measure", measure, _MEASURES)
    if not isinstance(table, pd.DataFrame) or ("std_error", measure) not in table:
        raise InputError("table must be the result of compare_finite_markets.")
    ax = axes(ax)
    for outcome, colour, marker in zip(OUTCOMES, (policy_colour("AE"), PURPLE, GREEN), "so^"):
        rows = table.xs(outcome, level="outcome")
        mean, margin = rows["mean", measure].to_numpy(), 2 * rows["std_error", measure].to_numpy()
        ax.plot(mean, color=colour, marker=marker, label=outcome)
        ax.fill_between(range(len(rows)), mean - margin, mean + margin, color=colour, alpha=0.2, linewidth=0)
    name_axis(ax, rows.index.tolist())
    ax.set(xlabel=xlabel, ylabel=_MEASURES[measure])
    if provenance_of(table).synthetic:
        ax.set_title(SYNTHETIC.capitalize())
    if legend:
        ax.legend()
    return ax


# ---- The two-doctor example of Ikegami, Iwasaki, Matsushita and Okumura, with sliders.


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
            value.set(text=f"{surplus[doctor, seat]:.3g}".replace("-", "−"), visible=possible)
