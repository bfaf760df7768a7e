"""Plots of what policies cost."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import require_type, unknown_label
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import counted
from regmatch_lib._core.words import policy_name, typeset
from regmatch_lib.display._style import (
    GREY,
    LIGHT_GREY,
    PALETTE,
    axes,
    name_axis,
    name_cells,
    plain,
    policy_colour,
    public_plot,
    shortened,
    write_cells,
)
from regmatch_lib.policy import CostFrontier

_LABELS = {
    "match_rate": "share of applicants matched",
    "applicant_welfare": "applicants' welfare\n(units of surplus)",
    "program_welfare": "programs' welfare\n(units of surplus)",
    "revenue": "taxes less subsidies\n(units of surplus)",
    "welfare": "social welfare (units of surplus)",
    "loss": "welfare lost (units of surplus)",
    "shortfall": "shortfall on the floors (matches)",
    "agent_welfare": "both sides' welfare\n(units of surplus)",
    "capped_matches": "matches in capped regions",
    "floored_matches": "matches in regions with floors",
    "capped_tax": "mean tax in capped regions\n(units of surplus)",
    "floored_tax": "mean tax under floors\n(units of surplus)",
    "floors": "total of the floors (matches)",
    "subsidy_bill": "subsidy bill (units of surplus)",
    "marginal_loss": "loss per extra match\n(units of surplus)",
}


def _require_table(name: str, table: pd.DataFrame, column: str, source: str) -> None:
    if not isinstance(table, pd.DataFrame) or column not in table:
        raise InputError(f"{name} must be the table that {source} returns.")


def _axis_label(column: str) -> str:
    return _LABELS.get(column, plain(column).replace("_", " "))


# ---- The table from `compare` as bars.


@public_plot
def plot_comparison(table: pd.DataFrame, column: str = "loss", *, ax: Axes | None = None) -> Axes:
    """Draw one bar for each policy in a comparison, hatched if the policy misses a quota.

    Parameters
    ----------
    table : DataFrame
        The result of `compare`, or the rows of one market and goal from `sweep_policies`.
    column : str, default "loss"
        The column to draw.

    Examples
    --------
    >>> market, quotas = rm.datasets.table_1()
    >>> outcomes = {"AE": rm.equilibrium(market), "EAE": rm.optimal_taxes(market, quotas)}
    >>> ax = show.plot_comparison(rm.compare(outcomes), "welfare")
    """
    _require_table("table", table, "floors_missed", "compare")
    if column not in table:
        raise unknown_label("column", "column", column, table.columns)
    ax = axes(ax, size=(7.5, 1.4 + 0.5 * len(table)))
    values = table[column].to_numpy(float)
    colours = [policy_colour(name, place) for place, name in enumerate(table.index)]
    bars = ax.barh(range(len(table)), np.where(np.isfinite(values), values, 0.0), 0.7, color=colours)
    names = []
    for bar, (name, row) in zip(bars, table.iterrows()):
        fault = _fault(row)
        names.append(plain(shortened(policy_name(name), 32)) + (f"\n({fault})" if fault else ""))
        if fault:
            bar.set(hatch="//", edgecolor="white", linewidth=0)
    known = np.isfinite(values)
    for place, value in enumerate(values):
        text = f"{value:.1%}" if column == "match_rate" else typeset(value, 3)
        # An empty row would read as zero.
        text, end = (text, max(value, 0)) if known[place] else ("no figure", 0)
        ax.annotate(text, (end, place), (4, 0), textcoords="offset points", va="center", fontsize=11)
    low, high = values[known].min(initial=0.0), values[known].max(initial=0.0)
    span = (high - low) or 1.0
    ax.set(xlim=(1.03 * low, high + 0.2 * span), ylim=(len(table) - 0.5, -0.5))
    ax.set(xlabel=_axis_label(column), title=provenance_of(table).titled("Policies compared"))
    ax.set_yticks(range(len(table)), names)
    ax.axvline(0, color="black", linewidth=0.8)
    return ax


def _fault(row: pd.Series) -> str:
    """Which quotas a policy misses. A sweep leaves its row empty if it cannot meet them."""
    if pd.isna(row["floors_missed"]):
        return "cannot meet the quotas"
    counts = {"floor": int(row["floors_missed"]), "cap": int(row.get("caps_exceeded", 0))}
    missed = [counted(count, kind) for kind, count in counts.items() if count]
    return f"misses {' and '.join(missed)}" if missed else ""


# ---- Plots of what floors cost: policy by policy, along the frontier, and through spillovers.


# Policies often coincide, so each needs a dash pattern that lets the others show through.
_DASHES = ((0, (1, 1.2)), "solid", (0, (4, 1.5)), "solid", (0, (3, 1.2, 1, 1.2)))


@public_plot
def plot_sweep(
    table: pd.DataFrame, column: str = "welfare", *, against: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one line for each policy in a sweep, averaged over its markets.

    A line stops where the policy fails in any market, so its mean is always over all. Several of these
    plots in one figure share a legend.

    Parameters
    ----------
    table : DataFrame
        The result of `sweep_policies`.
    column : str, default "welfare"
        The column to draw, or "agent_welfare" for the two sides together.
    against : str, optional
        A column for the horizontal axis. By default that axis shows the goal.

    Examples
    --------
    >>> market, _ = rm.datasets.table_1()
    >>> goals = {floor: rm.Quotas(floors={"z2": floor}) for floor in (0.17, 0.18)}
    >>> ax = show.plot_sweep(rm.sweep_policies(market, goals, capped="z1"), "loss")
    """
    _require_table("table", table, "feasible", "sweep_policies")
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
            label=plain(policy_name(policy)),
        )
    if not (numeric or against):
        name_axis(ax, goals.tolist())
    ax.set(xlabel=_axis_label(against) if against else "goal", ylabel=_axis_label(column))
    markets = len(table) // len(means)
    ax.set_title(provenance_of(table).titled(f"Mean over {counted(markets, 'market')}"))
    _name_new_lines(ax)
    return ax


def _name_new_lines(ax: Axes) -> None:
    """A legend for the lines that no other legend in the figure names."""
    legends = filter(None, (other.get_legend() for other in ax.figure.axes if other is not ax))
    named = {text.get_text() for legend in legends for text in legend.get_texts()}
    if new := [line for line in ax.get_legend_handles_labels()[0] if line.get_label() not in named]:
        ax.legend(handles=new)


_FRONTIER_DASHES = ("solid", (0, (4, 2.5)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)))


@public_plot
def plot_cost_frontier(
    frontier: CostFrontier, column: str = "loss", *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a cost against the floors' total, with the highest feasible total marked.

    Parameters
    ----------
    frontier : CostFrontier
        The result of `cost_frontier`.
    column : str, default "loss"
        A column of the frontier's table, such as "subsidy_bill".
    label : str, optional
        A name for the legend. To compare frontiers, draw each on the same `ax` with a label.

    Examples
    --------
    >>> ax = show.plot_cost_frontier(rm.cost_frontier(*rm.datasets.table_1()), label="Logit")
    """
    require_type("frontier", frontier, CostFrontier, "be the result of cost_frontier")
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
            ax.annotate("highest possible", (limit, 0.03), (3, 0), color=GREY, fontsize=10, **beside)  # type: ignore[arg-type]
    ax.set(xlabel=_axis_label("floors"), ylabel=_axis_label(column))
    ax.set_title(provenance_of(frontier).titled("Cost of the floors"))
    if label is not None:
        ax.legend()
    return ax


@public_plot
def plot_spillovers(matrix: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw spillovers as a shaded table: blue where a tax brings matches, red where it takes them.

    Parameters
    ----------
    matrix : DataFrame
        The result of `spillovers`. With more than eight regions, own effects run off the colour scale.

    Examples
    --------
    >>> market, _ = rm.datasets.table_1()
    >>> ax = show.plot_spillovers(rm.spillovers(rm.equilibrium(market)))
    """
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
    name_cells(ax, matrix, 50)
    ax.tick_params(axis="y", labelsize=11 if len(matrix) <= 25 else 8)
    ax.set(xlabel="tax on", ylabel="matches in")
    ax.set_title(provenance_of(matrix).titled("Spillovers"))
    if few:
        write_cells(ax, values, lambda one: "+" * int(one > 0) + typeset(one, 3), 0.6 * reach, fontsize=11)
    return ax
