"""Plots of finite markets: an algorithm round by round, and the large-market approximation."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import require_type, unknown_label
from regmatch_lib._core.provenance import SYNTHETIC, provenance_of
from regmatch_lib.display._style import (
    BLUE,
    GREEN,
    PURPLE,
    RED,
    axes,
    name_axis,
    plain,
    policy_colour,
    public_plot,
    shortened,
)
from regmatch_lib.individual import OUTCOMES, Matching, algorithm_of

_MOST_ROWS = 30


@public_plot
def plot_rounds(matching: Matching, *, ax: Axes | None = None) -> Axes:
    """Draw each applicant's proposals, round by round, in a small run of deferred acceptance.

    A line runs for as long as a pair is held. It ends in a cross if the pair is displaced. When programs
    propose, "+2" after a name counts the other offers that the applicant turned down in that round.

    Parameters
    ----------
    matching : Matching
        From `deferred_acceptance` or `flexible_deferred_acceptance`.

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


@public_plot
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
