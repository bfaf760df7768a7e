"""Plots of what floors cost: policy by policy, along the frontier, and through spillovers."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regmatch_lib.display._bars import name_axis, shortened
from regmatch_lib.display._outcome_bars import axis_label, is_synthetic, require_table
from regmatch_lib.display._style import GREY, INK, LIGHT_GREY, PALETTE, axes, plain, policy_colour, styled
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import unknown_label
from regmatch_lib.model._summary import counted, titled
from regmatch_lib.policy._cost_frontier import CostFrontier

# Policies often coincide, so each needs a dash pattern that lets the others show through.
_DASHES = ((0, (1, 1.2)), "solid", (0, (4, 1.5)), "solid", (0, (3, 1.2, 1, 1.2)))
_FRONTIER_DASHES = ("solid", (0, (4, 2.5)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)))


@styled()
def plot_sweep(
    table: pd.DataFrame, column: str = "welfare", *, against: str | None = None, ax: Axes | None = None
) -> Axes:
    """One line a policy: a `column` of the table from `sweep_policies`, averaged over its markets.

    `column` may also be "agent_welfare", the two sides together. It is drawn against the goal, or against
    another column. A line stops where the policy fails in any market, so its mean is always over all.
    Several of these plots in one figure share a legend.
    """
    require_table("table", table, "feasible", "sweep_policies")
    if not {"goal", "policy"} <= set(table.index.names):
        raise InputError("table has lost its goal or policy level. To draw one goal, use plot_comparison.")
    table = table.assign(agent_welfare=table["applicant_welfare"] + table["program_welfare"])
    for name in filter(None, (column, against)):
        if name not in table:
            raise unknown_label("plot_sweep", "column", name, table.columns)
    groups = table.astype(float).groupby(["policy", "goal"], sort=False)
    means = groups.mean()
    if column != "feasible":
        means = means.where(means["feasible"] == 1)
    goals = table.index.unique("goal")
    numeric = pd.api.types.is_numeric_dtype(goals)
    goals = goals.sort_values() if numeric else goals
    places = goals.to_numpy() if numeric else np.arange(len(goals))
    ax = axes(ax)
    if column == "floored_matches" and not against:
        floors = groups["floors"].max().groupby("goal").max().reindex(goals)
        ax.plot(places, floors, color=LIGHT_GREY, linewidth=6, label="Sum of the floors")
    for place, policy in enumerate(table.index.unique("policy")):
        rows = means.loc[policy].reindex(goals)
        ax.plot(
            rows[against] if against else places,
            rows[column],
            color=policy_colour(policy, place),
            linestyle=_DASHES[place % len(_DASHES)],
            marker="o" if against or len(goals) < 6 else None,
            markersize=4,
            label=plain(policy),
        )
    if not (numeric or against):
        name_axis(ax, goals.tolist())
    ax.set(xlabel=axis_label(against) if against else "goal", ylabel=axis_label(column))
    markets = len(table) // len(means)
    ax.set_title(titled(f"Mean over {counted(markets, 'market')}", is_synthetic(table)))
    _name_new_lines(ax)
    return ax


def _name_new_lines(ax: Axes) -> None:
    """A legend for the lines that no other legend in the figure names."""
    legends = filter(None, (other.get_legend() for other in ax.figure.axes if other is not ax))
    named = {text.get_text() for legend in legends for text in legend.get_texts()}
    if new := [line for line in ax.get_legend_handles_labels()[0] if line.get_label() not in named]:
        ax.legend(handles=new)


@styled()
def plot_cost_frontier(
    frontier: CostFrontier, column: str = "loss", *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """A `column` of the frontier's table against the floors' total, with the highest feasible total marked.

    To compare frontiers, draw each on the same `ax` with a `label`.
    """
    if not isinstance(frontier, CostFrontier):
        raise InputError("frontier must be the result of cost_frontier.")
    table = frontier.table
    if column not in table:
        raise unknown_label("column", "column", column, table.columns)
    ax = axes(ax)
    # Frontiers often coincide too.
    place = sum(line.get_gid() == "frontier" for line in ax.lines)
    ax.plot(
        table["floors"],
        table[column],
        color=PALETTE[place % len(PALETTE)],
        linestyle=_FRONTIER_DASHES[place % len(_FRONTIER_DASHES)],
        marker="o" if len(table) < 6 else None,
        label=None if label is None else plain(label),
        gid="frontier",
    )
    if table.index[-1] > 0:
        limit = frontier.highest_level * table["floors"].iloc[-1] / table.index[-1]
        if not any(line.get_gid() == f"{limit:.6g}" for line in ax.lines):
            ax.axvline(limit, color=GREY, linestyle=":", linewidth=1.5, gid=f"{limit:.6g}")
            beside = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "rotation": 90}
            ax.annotate("highest feasible", (limit, 0.03), (3, 0), color=GREY, fontsize=10, **beside)  # type: ignore[arg-type]
    ax.set(xlabel=axis_label("floors"), ylabel=axis_label(column))
    ax.set_title(titled("Cost of the floors", frontier.synthetic))
    if label is not None:
        ax.legend()
    return ax


@styled()
def plot_spillovers(matrix: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The matrix from `spillovers` as a shaded table: blue where a tax brings matches, red where it takes."""
    if not isinstance(matrix, pd.DataFrame) or matrix.empty:
        raise InputError("matrix must be the table that spillovers returns.")
    values = matrix.to_numpy(float)
    few = max(values.shape) <= 8
    ax = axes(ax, (6.0, 4.2) if few else (9.5, 8.0))
    # With many regions the own effects would bleach out the spillovers, so they run off the scale.
    shown = values if few else values[values > 0]
    reach = np.abs(shown).max(initial=0.0) or np.abs(values).max() or 1.0
    image = ax.imshow(values, cmap="RdBu", vmin=-reach, vmax=reach, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="matches per unit of tax", extend="neither" if few else "min")
    name_axis(ax, matrix.columns.tolist())
    every = -(-len(matrix) // 50)
    ax.set_yticks(range(0, len(matrix), every), [plain(shortened(name)) for name in matrix.index[::every]])
    ax.tick_params(axis="y", labelsize=11 if len(matrix) <= 25 else 8)
    ax.set(xlabel="tax on", ylabel="matches in", xlim=(-0.5, values.shape[1] - 0.5))
    ax.set_title(titled("Spillovers", is_synthetic(matrix)))
    for (row, column), value in np.ndenumerate(values if few else values[:0]):
        colour = "white" if abs(value) > 0.6 * reach else INK
        ax.text(column, row, f"{value:+.3g}", ha="center", va="center", color=colour, fontsize=11)
    return ax
