"""Pictures of estimates: the first step's heat maps, intervals beside the truth, relative effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regmatch_lib.display._style import BLUE, INK, LIGHT_GREY, PALETTE, axes, plain, styled
from regmatch_lib.estimation._periods import choice
from regmatch_lib.estimation._preference_fit import PreferenceFit, require_preference_fit
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._summary import SYNTHETIC, titled

_QUANTITIES = {
    "matches": ("Matches", "matches"),
    "surplus": ("Joint surplus Φ", "utility"),
    "U": ("Applicants' utility U", "utility"),
    "V": ("Programs' utility V", "utility"),
}


@styled()
def plot_first_step(
    fit: PreferenceFit, *, quantity: str = "U", year: Any = None, ax: Axes | None = None
) -> Axes:
    """A heat map of "matches", or of the first step's "U", "V" or their sum, "surplus".

    Schools and hospitals run by prefecture from north to south. `year` is by default the first.
    """
    require_preference_fit(fit)
    title, unit = _QUANTITIES[choice("quantity", quantity, list(_QUANTITIES))]
    year = fit.years[0] if year is None else year
    applicants, programs = fit.utilities(year)
    observed = fit.data.year(year)
    tables = {"matches": observed.matches, "surplus": applicants + programs, "U": applicants, "V": programs}
    values = tables[quantity].to_numpy()[
        np.ix_(*map(_north_to_south, (observed.schools, observed.hospitals)))
    ]
    # A few extreme pairs would otherwise take up the whole colour scale.
    low, high = np.nanquantile(values, [0.01, 0.995])
    high = max(high, 1.0) if quantity == "matches" else high
    ax = axes(ax)
    image = ax.imshow(values, aspect="auto", vmin=low, vmax=high, cmap="viridis", interpolation_stage="rgba")
    ax.figure.colorbar(image, ax=ax, label=unit, extend="max" if quantity == "matches" else "both")
    ax.set(xlabel="Hospitals, north to south", ylabel="Schools, north to south", xticks=[], yticks=[])
    ax.set_title(titled(f"{title}, {year}", fit.data.synthetic), fontsize=12)
    return ax


def _north_to_south(places: pd.DataFrame) -> Array:
    centre = places.groupby("prefecture")["latitude"].transform("mean")
    return np.lexsort((-places["latitude"], -centre))


@styled()
def plot_estimates(
    tables: pd.DataFrame | Mapping[str, pd.DataFrame],
    *,
    truth: pd.Series | Mapping[Any, float] | None = None,
    title: str = "Estimates",
    unit: str = "utility",
    ax: Axes | None = None,
) -> Axes:
    """Estimates with their 95% intervals, from one table or {name: table}, and `truth` if it is known."""
    named = dict(tables) if isinstance(tables, Mapping) else {"estimate": tables}
    if not named or not all(
        {"estimate", "low", "high"} <= set(getattr(t, "columns", ())) for t in named.values()
    ):
        raise InputError("tables needs the columns estimate, low and high, as in fit.table or fit.iv.")
    rows = list(dict.fromkeys(label for table in named.values() for label in table.index))
    ax = axes(ax, (8.0, 1.9 + 0.15 * len(rows) * (1 + len(named))))
    ax.axvline(0, color=LIGHT_GREY, linewidth=1)
    for at, (name, table) in enumerate(named.items()):
        height = np.array([rows.index(label) for label in table.index]) + 0.6 * (
            (at + 0.5) / len(named) - 0.5
        )
        colour = PALETTE[at % len(PALETTE)]
        ax.hlines(height, table["low"], table["high"], color=colour)
        ax.plot(table["estimate"], height, "o", color=colour, markersize=5, label=plain(name))
    if truth is not None:
        known = dict(truth)
        values = [known.get(label, np.nan) for label in rows]
        ax.plot(values, range(len(rows)), "|", color=INK, markersize=16, markeredgewidth=2, label="truth")
    names = [", ".join(map(str, label)) if isinstance(label, tuple) else label for label in rows]
    ax.set_yticks(range(len(rows)), list(map(plain, names)))
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"Estimate and 95% interval\n({plain(unit)})")
    synthetic = any(table.columns.name == SYNTHETIC for table in named.values())
    keyed = truth is not None or len(named) > 1
    ax.set_title(titled(plain(title), synthetic), pad=28 if keyed else 6)
    if keyed:
        # Inside the axes, the legend's dots would pass for estimates.
        spacing = {"borderaxespad": 0, "handletextpad": 0, "columnspacing": 0.6}
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(named) + 1, **spacing)
    return ax


@styled()
def plot_relative_effects(effects: pd.DataFrame, *, covariate: str, ax: Axes | None = None) -> Axes:
    """A histogram of one column of `PreferenceFit.relative_effects`. Far outliers are counted, not drawn."""
    values = effects[choice("covariate", covariate, list(effects.columns))].to_numpy()
    first, median, third = np.quantile(values, [0.25, 0.5, 0.75])
    near = np.abs(values - median) <= 4 * (third - first)
    ax = axes(ax)
    ax.hist(values[near], bins=20, color=BLUE)
    ax.axvline(median, color=INK, linestyle="--", linewidth=1.5)
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%".replace("-", "−"))
    ax.locator_params(nbins=4, axis="x")
    ax.locator_params(nbins=5, integer=True, axis="y")
    hidden = "" if near.all() else f"\n{(~near).sum()} outliers not drawn"
    change = f"{covariate.removeprefix('log_')} +10%" if covariate.startswith("log_") else covariate
    change = change.replace("_", " ")
    ax.set_xlabel(
        f"Share of average utility\nmedian {median:.1%}, mean {values.mean():.1%}{hidden}".replace("-", "−"),
        fontsize=11,
    )
    ax.set_ylabel(f"{str(effects.index.name).capitalize()}s")
    ax.set_title(titled(plain(change), effects.columns.name == SYNTHETIC).replace(" (", "\n("), fontsize=12)
    return ax
