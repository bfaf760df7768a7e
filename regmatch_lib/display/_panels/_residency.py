"""Panels of a residency match and its instruments."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from regmatch_lib._core.errors import RegmatchWarning
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib.display._charts._regions import RegionCharts
from regmatch_lib.display._charts._scene import Fact, Item, Scene
from regmatch_lib.display._machinery._code import literal, name_of
from regmatch_lib.display._machinery._controls import log_slider, picker, slider, spread
from regmatch_lib.display._machinery._panel import Panel, ScenePanel, panel_figure
from regmatch_lib.display._machinery._pictures import Setting
from regmatch_lib.display._style import BLUE, GREEN, GREY, INK, ORANGE, RED, styled
from regmatch_lib.estimation import LEVEL, SIDES, SIGNS
from regmatch_lib.residency import (
    TRAITS,
    PreferenceFit,
    ResidencyData,
    in_words,
    neighbour_instruments,
    prefecture_totals,
    reduced_forms_of,
    require_preference_fit,
    require_residency_data,
)

# ---- A panel for finding the prefectures whose seats go unfilled.


def fill_rate_panel(data: ResidencyData) -> Panel:
    """Explore which prefectures leave seats unfilled, on a map with a slider.

    The tile map shows a year's fill rates, orange under a target rate and blue over it.

    Parameters
    ----------
    data : ResidencyData
        The panel of schools, hospitals and matches.

    Returns
    -------
    Panel
        Its controls are "year" and "target" (a rate from 0 to 1).

    See Also
    --------
    regmatch_lib.fill_rates : The rates as a Series.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class")
    >>> show.fill_rate_panel(data).message.startswith("In 2019")
    True
    """
    require_residency_data(data)
    return _FillRates(data)


class _FillRates(ScenePanel):
    def __init__(self, data: ResidencyData) -> None:
        self._data = data
        self._totals = {year: prefecture_totals(data, [year]) for year in data.years}
        controls = {
            "year": picker("Year", data.years, data.years[-1]),
            "target": slider("Target fill rate", 0.6, 0.0, 1.0, step=0.01),
        }
        super().__init__(controls, "Prefectures under the target", provenance_of(data))

    def _scene(self, setting: Setting) -> Scene:
        year, target = setting["year"], setting["target"]
        seats, matches = self._totals[year]["seats"], self._totals[year]["matches"]
        rates = matches / seats
        # A slider's 0.7 may be 0.7000000000000001.
        under = rates < target - 1e-9
        message = (
            f"In {year}, {under.sum()} of {len(rates)} prefectures filled under {target:.0%} of their seats. "
            f"Reaching it would take {(target * seats - matches)[under].sum():,.0f} more residents there."
        )
        items = [
            Item(
                str(name),
                [
                    Fact("Filled", 100 * rate, "% of seats"),
                    Fact("Matches", count, "residents"),
                    Fact("Seats", places, "seats"),
                ],
            )
            for name, rate, count, places in zip(rates.index, rates, matches, seats)
        ]
        title = self._provenance.titled(f"Seats filled, {year}")
        sides = ("points under the target", RED), ("over it", BLUE)
        tiles = RegionCharts(rates.index, ()).tiles(title, items, 40, sides)
        return Scene(message, [[replace(tiles, centre=100 * target)]], [0.7])

    @property
    def python(self) -> str:
        call = f"show.fill_rate_panel({name_of(self._data, 'data')}).set({literal(self._setting())})"
        return f"from regmatch_lib import display as show\n\n{call}"

    def _main_values(self) -> dict[str, list[Any]]:
        return {"year": list(self._totals), "target": spread(self.controls["target"], 20)}


# ---- How the choice of neighbours changes what the data say about the value of salary.


@styled()
def instrument_panel(fit: PreferenceFit, *, radius: float = 20.0) -> Panel:
    """Explore how the choice of neighbours, as instruments, changes each side's salary coefficient.

    The curve is the Anderson-Rubin p-value: where it is above the dotted line, a value is not rejected.
    The radius has a logarithmic slider, since the instruments weaken at both its ends.

    Parameters
    ----------
    fit : PreferenceFit
        From `estimate_preferences`, on data with salaries.
    radius : float, default 20
        The neighbourhood's radius at the start, in kilometres.

    Returns
    -------
    Panel
        Its controls are "radius" and "traits" (what is summed over the neighbours).

    See Also
    --------
    regmatch_lib.neighbour_instruments : The instruments as a table.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class")
    >>> panel = show.instrument_panel(rm.estimate_preferences(data))
    >>> panel.message.startswith("Applicants: γ =")
    True
    """
    require_preference_fit(fit)
    reach = 3 * max(table.xs("salary", level=1)["estimate"].abs().max() for table in (fit.ols, fit.iv))
    grids = [np.sort(sign * np.linspace(-reach / 4, reach, 150)) for sign in SIGNS]
    figure, pair = panel_figure(1, 2, size=(9.6, 4.1))
    artists = [_set_up(ax, fit, side, grid) for side, (ax, grid) in enumerate(zip(pair, grids))]
    for ax in pair:
        ax.set_ylabel("Anderson-Rubin p-value")
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2, columnspacing=1)

    def update(radius: float, traits: str) -> str:
        instruments = neighbour_instruments(
            fit.data, radius=radius, traits=None if traits == "default" else traits
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RegmatchWarning)  # The text below says the same.
            new = fit.with_instruments(instruments)
        lines, salary = [], new.iv.xs("salary", level=1)
        for side, form, grid, (curve, interval) in zip(SIDES, reduced_forms_of(new), grids, artists):
            curve.set_ydata([form.p_value(value) for value in grid])
            interval.set_xdata(salary.loc[side, ["low", "estimate", "high"]].to_numpy())
            lines.append(
                f"{side.capitalize()}: γ = {salary.loc[side, 'estimate']:.2f}, "
                f"effective F = {form.effective_f():.1f}{' (weak)' * form.weak}, "
                f"Anderson-Rubin set {in_words(form.confidence_set())}."
            )
        return "\n".join(lines)

    traits = ["default", *(name for name in TRAITS if name in {"hospitals", *fit.data.hospitals})]
    controls = {
        "radius": log_slider("Radius (km)", radius, 0.5, 500),
        "traits": picker("Sum of neighbours'", traits),
    }
    return Panel(controls, figure, update, [artist for both in artists for artist in both])


def _set_up(ax: Axes, fit: PreferenceFit, side: int, grid: Array) -> tuple[Any, Any]:
    ols = fit.ols.loc[(SIDES[side], "salary"), ["low", "estimate", "high"]].to_numpy()
    (curve,) = ax.plot(grid, np.zeros(len(grid)), color=GREEN, label="Anderson-Rubin")
    (interval,) = ax.plot(ols, [1.07] * 3, "o-", markevery=[1], color=BLUE, label="IV, 95% interval")
    ax.plot(ols, [1.17] * 3, "o-", markevery=[1], color=ORANGE, label="OLS, 95% interval")
    ax.axhline(1 - LEVEL, color=GREY, linestyle=":", linewidth=1.2)
    if fit.data.truth is not None:
        ax.axvline(SIGNS[side] * fit.data.truth.salary_coefficient, color=INK, linewidth=1.2, label="truth")
    ax.set(
        xlim=grid[[0, -1]],
        ylim=(-0.02, 1.25),
        yticks=[0, 0.5, 1],
        xlabel="γ (utility per million yen a month)",
    )
    ax.set_title(provenance_of(fit).titled(SIDES[side].capitalize()))
    return curve, interval
