"""Panels that raise a market's floors: under every way to meet them, and within a budget."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import ipywidgets as widgets
import numpy as np

from regmatch_lib._core.inputs import Names
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import number
from regmatch_lib._core.words import policy_name
from regmatch_lib.aggregate import equilibrium, optimal_taxes
from regmatch_lib.display._charts._scene import BarChart, Fact, Item, Scene
from regmatch_lib.display._machinery._code import (
    QUOTA_ADVICE,
    literal,
    name_of,
    quota_parameters,
    quotas_code,
)
from regmatch_lib.display._machinery._controls import slider, spread
from regmatch_lib.display._machinery._panel import Panel, ScenePanel, make_room, panel_figure
from regmatch_lib.display._machinery._pictures import Setting
from regmatch_lib.display._plots._policy import plot_cost_frontier
from regmatch_lib.display._scales import SURPLUS, small_loss
from regmatch_lib.display._style import INK, SUBSIDY, TAX, Bars, policy_colour, styled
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
    budget_balanced,
    capped_regions,
    checked_options,
    cost_frontier,
    five_policies,
    highest_level,
    require_floors,
    without_stand_ins,
)

_POLICIES = [policy_name(name) for name in POLICIES]
# A column of `five_policies`: its chart's title, and its unit.
_SHOWN = {
    "loss": ("Welfare lost", SURPLUS),
    "revenue": ("Taxes less subsidies", SURPLUS),
    "capped_matches": ("Matches in the capped regions", "matches"),
    "idle": ("Without a job", "% of applicants"),
}


def policy_panel(market: Market, quotas: Quotas, capped: Names, *, budget: float = 0.0) -> Panel:
    """Raise the floors with a slider, and compare no regulation with the four ways to meet them.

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
    checked_options(budget)
    return _PolicyPanel(market, quotas, capped, budget)


class FloorPanel(ScenePanel):
    """What the policies and the flows share: the slider "floor", and its meaning."""

    _advice = QUOTA_ADVICE
    _budget = 0.0

    def _use(self, market: Market, quotas: Quotas | None, capped: Names) -> dict[str, Any]:
        require_market(market)
        self._given, self._free = as_quotas(quotas), equilibrium(market)
        control = _floor_slider(without_stand_ins(self._free), self._given)
        self._capped = market.region_names[capped_regions(market, self._given, capped)].tolist()
        return {"floor": control}

    def _quotas(self, setting: Setting) -> Quotas:
        return _with_mean_floor(self._given, setting["floor"])

    def _main_values(self) -> dict[str, list[Any]]:
        control = self.controls["floor"]
        return {"floor": spread(control, 100 if control.continuous_update else 20)}

    @property
    def python(self) -> str:
        options = f"capped={literal(self._capped)}, budget={literal(self._budget)}, starts=1"
        call = f'rm.sweep_policies({name_of(self._free.market, "market")}, {{"setting": setting}}, {options})'
        return f"{quotas_code(self._quotas(self._setting()))}\n{call}"

    @property
    def report_parameters(self) -> str:
        budget = self._budget if self._budget < np.inf else "inf"
        return quota_parameters(
            self._quotas(self._setting()), self._given, capped=self._capped, budget=budget
        )


class _PolicyPanel(FloorPanel):
    def __init__(self, market: Market, quotas: Quotas, capped: Names, budget: float) -> None:
        self._budget = float(budget)
        self._homes: dict[str, tuple[float, float]] = {}
        super().__init__(
            self._use(market, quotas, capped), "Ways to meet the same floors", provenance_of(market)
        )

    def _scene(self, setting: Setting) -> Scene:
        goal = self._quotas(setting)
        rows = five_policies(self._free, goal, self._capped, self._budget, starts=1)
        if not rows[1]["feasible"]:
            optimal_taxes(self._free.market, goal)  # raises the reason
        rows = [row | {"idle": 100 * (1 - row["match_rate"])} for row in rows]
        self._homes = self._homes or self._fitted(rows)
        charts: list[BarChart] = []
        for column, (measure, unit) in _SHOWN.items():
            # A balanced budget balances only to rounding.
            noise = 1e-7 * self._homes[column][1]
            values = [0.0 if abs(row[column]) < noise else row[column] for row in rows]
            items = [
                Item(
                    name, [Fact(measure, value, unit)], policy_colour(name), instead="cannot meet the quotas"
                )
                for name, value in zip(_POLICIES, values)
            ]
            title = measure if charts else self._provenance.titled(f"{measure} against no regulation")
            charts.append(BarChart(title, items, self._homes[column]))
        return Scene(_describe_policies(rows), [charts[:2], charts[2:]])

    def _fitted(self, rows: list[dict[str, float]]) -> dict[str, tuple[float, float]]:
        """Axes with room for the first setting's values to double."""
        most = {column: np.nanmax([abs(row[column]) for row in rows]) for column in _SHOWN}
        small = small_loss(self._free)
        revenue = max(2 * most["revenue"], 200 * small)
        return {
            "loss": (0, max(2 * most["loss"], 20 * small)),
            "revenue": (-revenue, revenue),
            "capped_matches": (0, most["capped_matches"] or 1.0),
            "idle": (0, min(2 * most["idle"], 100) or 1.0),
        }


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
    scaled = without_stand_ins(equilibrium(market))
    frontier = cost_frontier(scaled, quotas)
    floor_control = _floor_slider(scaled, quotas)
    bills = frontier.table["subsidy_bill"]
    most = float(bills.iloc[len(bills) * 4 // 5]) or 1.0
    allowed = checked_options(budget)
    budget_control = slider(
        "budget", allowed if allowed < np.inf else most, 0.0, most, live=floor_control.continuous_update
    )
    without_floors = optimal_taxes(market, _with_mean_floor(quotas, 0.0)).welfare.total

    regions = market.region_names.tolist()
    figure, (left, right) = panel_figure(
        1, 2, size=(9.6, 3.9), width_ratios=[1, 1 if len(regions) < 13 else 2.2]
    )
    plot_cost_frontier(frontier, label="Optimal taxes", ax=left)
    (point,) = left.plot(
        [], [], "o", color=policy_colour("BB-AE"), markersize=10, label=policy_name("BB-AE"), zorder=3
    )
    left.legend(loc="upper left")
    # Below the frontier's first point the floors are free.
    left.plot([0, frontier.table["floors"].iloc[0]], [0, 0], color=policy_colour("EAE"))
    (_, most_matches), (_, most_loss) = left.get_xlim(), left.get_ylim()
    left.set(xlim=(-0.03 * most_matches, 1.02 * most_matches), ylim=(-0.05 * most_loss, 1.2 * most_loss))
    unit = float(np.abs(frontier.taxes.replace(np.inf, 0.0).iloc[len(bills) // 3]).max()) or 1.0
    right.set(
        title="Tax (+) or subsidy (−) within the budget", ylabel="surplus per match", ylim=(-unit, unit)
    )
    taxes = Bars(right, regions, TAX, text=None)
    size = 8 if len(regions) < 13 else 4
    (marks,) = right.plot([], [], "D", color=INK, markersize=size, label="Optimal taxes", zorder=3)
    right.legend(loc="upper right", bbox_to_anchor=(1, 0.96))  # under any word of zooming out

    def update(floor: float, budget: float) -> str:
        goal = _with_mean_floor(quotas, floor)
        best, outcome = optimal_taxes(market, goal), budget_balanced(market, goal, budget=budget, starts=1)
        loss, rates = max(without_floors - outcome.welfare.total, 0.0), outcome.taxes.to_numpy()
        point.set_data([sum(goal.floors.values())], [loss])
        make_room(left, [loss])
        make_room(right, [*rates, *best.taxes])
        taxes.set(rates, np.where(rates > 0, TAX, SUBSIDY))
        marks.set_data(np.arange(len(regions)), best.taxes)
        bill = number(max(-best.welfare.revenue, 0.0))
        if best.welfare.revenue >= -budget:
            lost = number(loss, 3)
            return f"The budget covers the optimal taxes' deficit of {bill}. The floors lose {lost}."
        extra = number(max(best.welfare.total - outcome.welfare.total, 0.0), 3)
        return (
            f"The optimal taxes would run a deficit of {bill}. Within the budget the floors lose "
            f"{number(loss, 3)}, of which {extra} is due to the budget."
        )

    controls = {"floor": floor_control, "budget": budget_control}
    return Panel(controls, figure, update, [point, marks, *taxes.artists])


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
    text = f"Left alone, the market is {number(free['shortfall'], 3)} matches short of the floors. "
    text += f"Optimal taxes lose {number(best['loss'], 3)}."
    for name, row in zip(_POLICIES[2:], others):
        if not row["feasible"]:
            text += f" {name}: cannot meet the quotas."
        elif best["loss"] > 0:
            text += f" {name}: {row['loss'] / best['loss']:,.2f} times that."
    return text
