"""How the choice of neighbours changes what the data say about the value of salary."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from regmatch_lib.display._panel import Panel, panel_figure, picker, slider
from regmatch_lib.display._style import BLUE, GREEN, GREY, INK, ORANGE, styled
from regmatch_lib.estimation._first_step import SIDES
from regmatch_lib.estimation._instruments import TRAITS, neighbour_instruments
from regmatch_lib.estimation._preference_fit import PreferenceFit, require_preference_fit
from regmatch_lib.estimation._second_step import SIGNS
from regmatch_lib.estimation._uncertainty import LEVEL
from regmatch_lib.estimation._weak import in_words
from regmatch_lib.model._errors import RegmatchWarning
from regmatch_lib.model._summary import titled


@styled()
def instrument_panel(fit: PreferenceFit, *, radius: float = 20.0) -> Panel:
    """Move the neighbourhood's radius and what is summed over it; see each side's salary coefficient.

    The curve is the Anderson-Rubin p-value: where it is above the dotted line, a value is not rejected.
    """
    require_preference_fit(fit)
    reach = 3 * max(table.xs("salary", level=1)["estimate"].abs().max() for table in (fit.ols, fit.iv))
    grids = [np.sort(sign * np.linspace(-reach / 4, reach, 150)) for sign in SIGNS]
    figure, pair = panel_figure(1, 2, size=(9.6, 3.8), sharey=True)
    artists = [_set_up(ax, fit, side, grid) for side, (ax, grid) in enumerate(zip(pair, grids))]
    pair[0].set_ylabel("Anderson-Rubin p-value")
    figure.legend(*pair[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)

    def update(radius: float, traits: str) -> str:
        instruments = neighbour_instruments(
            fit.data, radius=radius, traits=None if traits == "default" else traits
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RegmatchWarning)  # The text below says the same.
            new = fit.with_instruments(instruments)
        lines, salary = [], new.iv.xs("salary", level=1)
        for side, form, grid, (curve, interval) in zip(SIDES, new._salary.reduced_forms, grids, artists):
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
        "radius": slider("Radius (km)", radius, 1, 200, step=1, live=False),
        "traits": picker("Sum of neighbours'", traits),
    }
    return Panel(controls, figure, update, [artist for both in artists for artist in both])


def _set_up(ax: Axes, fit: PreferenceFit, side: int, grid: Any) -> tuple[Any, Any]:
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
    ax.set_title(titled(SIDES[side].capitalize(), fit.data.synthetic))
    return curve, interval
