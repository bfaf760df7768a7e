"""Panels that raise the floors: under all five policies, and within a budget."""

from dataclasses import replace

import ipywidgets as widgets
import numpy as np
from matplotlib.axes import Axes

from regmatch_lib.aggregate._equilibrium import equilibrium, optimal_taxes
from regmatch_lib.display._bars import Bars
from regmatch_lib.display._cost_plots import plot_cost_frontier
from regmatch_lib.display._panel import Panel, make_room, panel_figure, slider
from regmatch_lib.display._style import BLUE, GREEN, INK, SUBSIDY, TAX, policy_colour, styled
from regmatch_lib.model._market import Market, require_market
from regmatch_lib.model._quotas import Quotas, as_quotas
from regmatch_lib.model._summary import number, titled
from regmatch_lib.policy._budget import budget_balanced, checked_options
from regmatch_lib.policy._caps import Regions, capped_regions
from regmatch_lib.policy._cost_frontier import cost_frontier, highest_level, require_floors
from regmatch_lib.policy._sweep import POLICIES, five_policies

# Above this many pairs an update is too slow to follow a drag, so sliders act on release.
_LIVE_PAIRS = 2000
_SHOWN = {
    "loss": ("Welfare lost", "surplus"),
    "revenue": ("Taxes less subsidies", "surplus"),
    "capped_matches": ("Capped regions", "matches"),
}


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
            label.set_text("fails" if np.isnan(value) else _short(value))


@styled()
def policy_panel(market: Market, quotas: Quotas, capped: Regions, *, budget: float = 0.0) -> Panel:
    """A panel with a slider named "floor", comparing no regulation with the four policies that meet it.

    It sets the mean of the floors in `quotas`, which keep their proportions. Budget balance is climbed
    from one start, to keep up with the slider.
    """
    require_market(market)
    quotas = as_quotas(quotas)
    capped = market.region_names[capped_regions(market, quotas, capped)].tolist()
    checked_options(budget, 1, 0)
    control, free = _floor_slider(market, quotas), equilibrium(market)
    figure, grid = panel_figure(1, 3, size=(10.4, 3.4), sharey=True)
    bars = [_PolicyBars(ax) for ax in grid]
    figure.suptitle(titled("Five policies for the same floors", market.synthetic), fontsize=13)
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
    """A panel with "floor" and "budget" sliders: the best taxes within the budget, beside the optimal ones.

    The floor slider and the single start are as in `policy_panel`.
    """
    require_market(market)
    market._require_logit("budget_panel")
    frontier = cost_frontier(market, quotas)
    floor_control = _floor_slider(market, quotas)
    bills = frontier.table["subsidy_bill"]
    most = float(bills.iloc[len(bills) * 4 // 5]) or 1.0
    allowed = checked_options(budget, 1, 0)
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
        if outcome._efficient:
            return f"The budget covers the optimal taxes' deficit of {bill}. The floors lose {number(loss)}."
        extra = number(max(best.welfare.total - outcome.welfare.total, 0.0))
        return (
            f"The optimal taxes would run a deficit of {bill}. Within the budget the floors lose "
            f"{number(loss)}, of which {extra} is due to the budget."
        )

    controls = {"floor": floor_control, "budget": budget_control}
    return Panel(controls, figure, update, [point, marks, *taxes.artists])


def _floor_slider(market: Market, quotas: Quotas) -> widgets.FloatSlider:
    bounds = quotas._bind(market)
    require_floors(bounds)
    mean = _mean_floor(quotas)
    highest = mean * highest_level(market._arrays, bounds)
    label = "floor" if len(set(quotas.floors.values())) == 1 else "mean floor"
    return slider(label, mean, 0.0, highest, live=market._arrays.surplus.size <= _LIVE_PAIRS)


def _mean_floor(quotas: Quotas) -> float:
    return float(np.mean([floor for floor in quotas.floors.values() if floor > 0]))


def _with_mean_floor(quotas: Quotas, floor: float) -> Quotas:
    mean = _mean_floor(quotas)
    return replace(quotas, floors={name: floor * (given / mean) for name, given in quotas.floors.items()})


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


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
