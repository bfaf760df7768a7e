"""Plots and panels of what policies cost."""

from __future__ import annotations

from dataclasses import replace

import ipywidgets as widgets
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Names, require_type, unknown_label
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import counted, number
from regmatch_lib.aggregate import equilibrium, optimal_taxes
from regmatch_lib.display._panel import Panel, make_room, panel_figure, slider
from regmatch_lib.display._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LIGHT_GREY,
    PALETTE,
    SUBSIDY,
    TAX,
    Bars,
    axes,
    name_axis,
    plain,
    policy_colour,
    shortened,
    styled,
)
from regmatch_lib.model import (
    Market,
    Quotas,
    arrays_of,
    as_quotas,
    quota_arrays,
    require_logit,
    require_market,
)
from regmatch_lib.policy import (
    POLICIES,
    CostFrontier,
    budget_balanced,
    capped_regions,
    checked_options,
    cost_frontier,
    five_policies,
    highest_level,
    require_floors,
)

_LABELS = {
    "match_rate": "share of applicants matched",
    "applicant_welfare": "applicants' welfare (surplus)",
    "program_welfare": "programs' welfare (surplus)",
    "revenue": "taxes less subsidies (surplus)",
    "welfare": "social welfare (surplus)",
    "loss": "welfare lost (surplus)",
    "shortfall": "shortfall on the floors (matches)",
    "agent_welfare": "both sides' welfare (surplus)",
    "capped_matches": "matches in capped regions",
    "floored_matches": "matches in regions with floors",
    "capped_tax": "mean tax in capped regions (surplus)",
    "floored_tax": "mean tax under floors (surplus)",
    "floors": "total of the floors (matches)",
    "subsidy_bill": "subsidy bill (surplus)",
    "marginal_loss": "loss per extra match (surplus)",
}


def require_table(name: str, table: pd.DataFrame, column: str, source: str) -> None:
    if not isinstance(table, pd.DataFrame) or column not in table:
        raise InputError(f"{name} must be the table that {source} returns.")


def axis_label(column: str) -> str:
    return _LABELS.get(column, plain(column).replace("_", " "))


# ---- The table from `compare` as bars.


@styled()
def plot_comparison(table: pd.DataFrame, column: str = "loss", *, ax: Axes | None = None) -> Axes:
    """Draw one bar for each policy in a comparison, hatched if the policy misses a quota.

    Parameters
    ----------
    table : DataFrame
        The result of `compare`, or the rows of one market and goal from `sweep_policies`.
    column : str, default "loss"
        The column to draw.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> market, quotas = rm.datasets.table_1()
    >>> outcomes = {"AE": rm.equilibrium(market), "EAE": rm.optimal_taxes(market, quotas)}
    >>> ax = show.plot_comparison(rm.compare(outcomes), "welfare")
    """
    require_table("table", table, "floors_missed", "compare")
    if column not in table:
        raise unknown_label("column", "column", column, table.columns)
    ax = axes(ax, size=(7.5, 1.4 + 0.5 * len(table)))
    values = table[column].to_numpy(float)
    colours = [policy_colour(name, place) for place, name in enumerate(table.index)]
    bars = ax.barh(range(len(table)), np.where(np.isfinite(values), values, 0.0), 0.7, color=colours)
    names = []
    for bar, (name, row) in zip(bars, table.iterrows()):
        fault = _fault(row)
        names.append(plain(shortened(name, 32)) + (f"\n({fault})" if fault else ""))
        if fault:
            bar.set(hatch="//", edgecolor="white", linewidth=0)
    known = np.isfinite(values)
    for place, value in zip(np.flatnonzero(known), values[known]):
        text = f"{value:.1%}" if column == "match_rate" else number(value)
        ax.annotate(
            text, (max(value, 0), place), (4, 0), textcoords="offset points", va="center", fontsize=11
        )
    for place in np.flatnonzero(~known):  # an empty row would read as zero
        ax.annotate("no figure", (0, place), (4, 0), textcoords="offset points", va="center", fontsize=11)
    low, high = values[known].min(initial=0.0), values[known].max(initial=0.0)
    span = (high - low) or 1.0
    ax.set(xlim=(1.03 * low, high + 0.2 * span), ylim=(len(table) - 0.5, -0.5))
    ax.set(xlabel=axis_label(column), title=provenance_of(table).titled("Policies compared"))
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


@styled()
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
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> market, _ = rm.datasets.table_1()
    >>> goals = {floor: rm.Quotas(floors={"z2": floor}) for floor in (0.17, 0.18)}
    >>> ax = show.plot_sweep(rm.sweep_policies(market, goals, capped="z1"), "loss")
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


@styled()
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
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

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
            ax.annotate("highest feasible", (limit, 0.03), (3, 0), color=GREY, fontsize=10, **beside)  # type: ignore[arg-type]
    ax.set(xlabel=axis_label("floors"), ylabel=axis_label(column))
    ax.set_title(provenance_of(frontier).titled("Cost of the floors"))
    if label is not None:
        ax.legend()
    return ax


@styled()
def plot_spillovers(matrix: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw spillovers as a shaded table: blue where a tax brings matches, red where it takes them.

    Parameters
    ----------
    matrix : DataFrame
        The result of `spillovers`. With more than eight regions, own effects run off the colour scale.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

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
    name_axis(ax, matrix.columns.tolist())
    every = -(-len(matrix) // 50)
    ax.set_yticks(range(0, len(matrix), every), [plain(shortened(name)) for name in matrix.index[::every]])
    ax.tick_params(axis="y", labelsize=11 if len(matrix) <= 25 else 8)
    ax.set(xlabel="tax on", ylabel="matches in", xlim=(-0.5, values.shape[1] - 0.5))
    ax.set_title(provenance_of(matrix).titled("Spillovers"))
    for (row, column), value in np.ndenumerate(values if few else values[:0]):
        colour = "white" if abs(value) > 0.6 * reach else INK
        ax.text(column, row, f"{value:+.3g}", ha="center", va="center", color=colour, fontsize=11)
    return ax


# ---- Panels that raise the floors: under all five policies, and within a budget.


_SHOWN = {
    "loss": ("Welfare lost", "surplus"),
    "revenue": ("Taxes less subsidies", "surplus"),
    "capped_matches": ("Capped regions", "matches"),
}


@styled()
def policy_panel(market: Market, quotas: Quotas, capped: Names, *, budget: float = 0.0) -> Panel:
    """Raise the floors with a slider, and compare no regulation with the four policies that meet them.

    Budget balance is climbed from one start, to keep up with the slider.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth. Its shocks must be `Logit` or `NestedLogit`.
    quotas : Quotas
        At least one floor, and any caps.
    capped : Names
        The regions that `regional_caps` and `reduced_seats` restrict.
    budget : float, default 0.0
        The deficit allowed to `budget_balanced`, in units of surplus.

    Returns
    -------
    Panel
        Its control "floor" sets the mean of the floors in `quotas`, which keep their proportions.

    Examples
    --------
    >>> panel = show.policy_panel(*rm.datasets.table_1(), capped="z1")
    >>> panel.set(floor=0.1).message
    'The market meets these quotas by itself, so no policy does anything.'
    """
    require_market(market)
    quotas = as_quotas(quotas)
    capped = market.region_names[capped_regions(market, quotas, capped)].tolist()
    checked_options(budget)
    control, free = _floor_slider(market, quotas), equilibrium(market)
    figure, grid = panel_figure(1, 3, size=(10.4, 3.4), sharey=True)
    bars = [_PolicyBars(ax) for ax in grid]
    figure.suptitle(provenance_of(market).titled("Five policies for the same floors"), fontsize=13)
    size, matches = abs(free.welfare.total) or 1.0, free.regional_matches[capped].sum() or 1.0
    limits = (0, 0.2 * size), (-0.4 * size, 0.4 * size), (0, 1.4 * matches)
    for ax, (title, unit), ends in zip(grid, _SHOWN.values(), limits):
        ax.set(title=title, xlabel=unit, xlim=ends)
        ax.locator_params(axis="x", nbins=4)

    def update(floor: float) -> str:
        goal = _with_mean_floor(quotas, floor)
        rows = five_policies(free, goal, capped, budget, starts=1)
        if not rows[1]["feasible"]:
            optimal_taxes(market, goal)  # raises the reason
        for column, drawn in zip(_SHOWN, bars):
            drawn.set([row[column] for row in rows])
        return _describe_policies(rows)

    return Panel({"floor": control}, figure, update, [artist for drawn in bars for artist in drawn.artists])


@styled()
def budget_panel(market: Market, quotas: Quotas, *, budget: float = 0.0) -> Panel:
    """Move the floors and the budget, and see the best taxes within the budget beside the optimal ones.

    Budget balance is climbed from one start, to keep up with the sliders.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth. Its shocks must be `Logit` or `NestedLogit`.
    quotas : Quotas
        At least one floor, and any caps.
    budget : float, default 0.0
        The deficit allowed at first, in units of surplus.

    Returns
    -------
    Panel
        Its controls are "budget" and "floor", the mean of the floors, which keep their proportions.

    Examples
    --------
    >>> panel = show.budget_panel(*rm.datasets.table_1())
    >>> list(panel.controls)
    ['floor', 'budget']
    """
    require_market(market)
    require_logit(market, "budget_panel")
    frontier = cost_frontier(market, quotas)
    floor_control = _floor_slider(market, quotas)
    bills = frontier.table["subsidy_bill"]
    most = float(bills.iloc[len(bills) * 4 // 5]) or 1.0
    allowed = checked_options(budget)
    budget_control = slider(
        "budget", allowed if allowed < np.inf else most, 0.0, most, live=floor_control.continuous_update
    )
    without_floors = optimal_taxes(market, _with_mean_floor(quotas, 0.0)).welfare.total

    regions = market.region_names.tolist()
    figure, (left, right) = panel_figure(
        1, 2, size=(10.4, 3.9), width_ratios=[1, 1 if len(regions) < 13 else 2.2]
    )
    plot_cost_frontier(frontier, label="Optimal taxes", ax=left)
    (point,) = left.plot([], [], "o", color=GREEN, markersize=10, label="Within the budget", zorder=3)
    left.legend(loc="upper left")
    # Below the frontier's first point the floors are free.
    left.plot([0, frontier.table["floors"].iloc[0]], [0, 0], color=BLUE)
    (_, most_matches), (_, most_loss) = left.get_xlim(), left.get_ylim()
    left.set(xlim=(-0.03 * most_matches, 1.02 * most_matches), ylim=(-0.05 * most_loss, 1.2 * most_loss))
    unit = float(np.abs(frontier.taxes.replace(np.inf, 0.0).iloc[len(bills) // 3]).max()) or 1.0
    right.set(
        title="Tax (+) or subsidy (−) within the budget", ylabel="surplus per match", ylim=(-unit, unit)
    )
    taxes = Bars(right, regions, TAX, text=None)
    size = 8 if len(regions) < 13 else 4
    (marks,) = right.plot([], [], "D", color=INK, markersize=size, label="Optimal taxes", zorder=3)
    right.legend(loc="upper right")

    def update(floor: float, budget: float) -> str:
        goal = _with_mean_floor(quotas, floor)
        best, outcome = optimal_taxes(market, goal), budget_balanced(market, goal, budget=budget, starts=1)
        loss, rates = max(without_floors - outcome.welfare.total, 0.0), outcome.taxes.to_numpy()
        point.set_data([sum(goal.floors.values())], [loss])
        if loss > 0.9 * left.get_ylim()[1]:
            left.set_ylim(top=1.5 * loss)
        make_room(right, [*rates, *best.taxes])
        taxes.set(rates, np.where(rates > 0, TAX, SUBSIDY))
        marks.set_data(np.arange(len(regions)), best.taxes)
        bill = number(max(-best.welfare.revenue, 0.0))
        if best.welfare.revenue >= -budget:
            return f"The budget covers the optimal taxes' deficit of {bill}. The floors lose {number(loss)}."
        extra = number(max(best.welfare.total - outcome.welfare.total, 0.0))
        return (
            f"The optimal taxes would run a deficit of {bill}. Within the budget the floors lose "
            f"{number(loss)}, of which {extra} is due to the budget."
        )

    controls = {"floor": floor_control, "budget": budget_control}
    return Panel(controls, figure, update, [point, marks, *taxes.artists])


class _PolicyBars:
    """A horizontal bar for each policy, with its value. The axis widens when it must, and never shrinks."""

    def __init__(self, ax: Axes) -> None:
        self._ax, places = ax, range(len(POLICIES))
        self._bars = ax.barh(places, 0.0, 0.7, color=list(map(policy_colour, POLICIES)))
        self._values = [
            ax.annotate("", (0, place), (4, 0), textcoords="offset points", va="center", fontsize=11)
            for place in places
        ]
        self.artists = [*self._bars, *self._values]
        ax.set_yticks(places, POLICIES)
        ax.set_ylim(len(POLICIES) - 0.5, -0.5)
        ax.axvline(0, color="black", linewidth=0.8)

    def set(self, values: list[float]) -> None:
        widths, (low, high) = np.nan_to_num(values), self._ax.get_xlim()
        if widths.min() < low:
            low = 2 * widths.min()
        # The values are written to the right of the bars.
        if widths.max() > high - 0.25 * (high - low):
            high = widths.max() + 0.8 * (widths.max() - low)
        self._ax.set_xlim(low, high)
        for bar, label, width, value in zip(self._bars, self._values, widths, values):
            bar.set_width(width)
            label.xy = (max(width, 0.0), label.xy[1])
            label.set_text("fails" if np.isnan(value) else number(value, 3))


# Above this many pairs an update is too slow to follow a drag, so sliders act on release.
_LIVE_PAIRS = 2000


def _floor_slider(market: Market, quotas: Quotas) -> widgets.FloatSlider:
    bounds = quota_arrays(quotas, market)
    require_floors(bounds)
    mean = _mean_floor(quotas)
    highest = mean * highest_level(arrays_of(market), bounds)
    label = "floor" if len(set(quotas.floors.values())) == 1 else "mean floor"
    return slider(label, mean, 0.0, highest, live=arrays_of(market).surplus.size <= _LIVE_PAIRS)


def _mean_floor(quotas: Quotas) -> float:
    return float(np.mean([floor for floor in quotas.floors.values() if floor > 0]))


def _with_mean_floor(quotas: Quotas, floor: float) -> Quotas:
    mean = _mean_floor(quotas)
    return replace(quotas, floors={name: floor * (given / mean) for name, given in quotas.floors.items()})


def _describe_policies(rows: list[dict[str, float]]) -> str:
    free, best, *others = rows
    if not (free["floors_missed"] or free["caps_exceeded"]):
        return "The market meets these quotas by itself, so no policy does anything."
    text = f"Left alone, the market is {number(free['shortfall'])} matches short of the floors. "
    text += f"Optimal taxes lose {number(best['loss'])}."
    for name, row in zip(POLICIES[2:], others):
        if not row["feasible"]:
            text += f" {name}: cannot meet the quotas."
        elif best["loss"] > 0:
            text += f" {name}: {row['loss'] / best['loss']:,.2f} times that."
    return text
