"""Pictures of estimates: heat maps, intervals beside the truth, the fit, and relative effects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, choice
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.words import heading
from regmatch_lib.display._style import (
    BLUE,
    GREY,
    INK,
    LIGHT_GREY,
    PALETTE,
    RED,
    axes,
    plain,
    public_plot,
    styled,
)
from regmatch_lib.residency import PreferenceFit, require_preference_fit

_QUANTITIES = {
    "matches": ("Matches", "matches"),
    "surplus": ("Joint surplus Φ", "utility"),
    "U": ("Applicants' utility U", "utility"),
    "V": ("Programs' utility V", "utility"),
}


@public_plot
def plot_first_step(
    fit: PreferenceFit, *, quantity: str = "U", year: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a heat map of one year's matches, or of the utilities estimated from them.

    Schools (rows) and hospitals (columns) run by region, from north to south if they have coordinates.

    Parameters
    ----------
    fit : PreferenceFit
        From `estimate_preferences`.
    quantity : {"U", "V", "surplus", "matches"}, default "U"
        Applicants' utility, programs' utility, their sum, or the observed matches.
    year : int, optional
        By default the first year of the fit.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class", sampling=False)
    >>> fit = rm.estimate_preferences(data)
    >>> show.plot_first_step(fit, quantity="surplus").get_title()
    'Joint surplus Φ, 2017 (synthetic data)'
    """
    require_preference_fit(fit)
    title, unit = _QUANTITIES[choice("quantity", quantity, list(_QUANTITIES))]
    year = fit.data.study_years[0] if year is None else year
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
    order = "by region" if observed.hospitals["latitude"].isna().all() else "north to south"
    ax.set(xlabel=f"Hospitals, {order}", ylabel=f"Schools, {order}", xticks=[], yticks=[])
    ax.set_title(provenance_of(fit).titled(f"{title}, {year}"), fontsize=12)
    return ax


def _north_to_south(places: pd.DataFrame) -> Array:
    if places["latitude"].isna().all():
        return np.argsort(pd.factorize(places["prefecture"])[0], kind="stable")
    centre = places.groupby("prefecture")["latitude"].transform("mean")
    return np.lexsort((-places["latitude"], -centre))


@public_plot
def plot_estimates(
    tables: pd.DataFrame | Mapping[str, pd.DataFrame],
    *,
    truth: pd.Series | Mapping[Any, float] | None = None,
    title: str = "Estimates",
    unit: str = "utility",
    ax: Axes | None = None,
) -> Axes:
    """Plot estimates with their 95% intervals, beside the true values if those are known.

    Parameters
    ----------
    tables : DataFrame or dict of DataFrame
        One table with the columns estimate, low and high, such as `fit.table`, or {name: table} to compare
        several. Rows meet by label.
    truth : Series or dict, optional
        True values to mark, under the labels of the rows.
    title : str, default "Estimates"
        The title. It gains "(synthetic data)" where that applies.
    unit : str, default "utility"
        The unit to name on the horizontal axis.

    Raises
    ------
    InputError
        If a table lacks one of the three columns.

    Examples
    --------
    >>> matches = [[52, 21, 9], [14, 43, 30]]
    >>> covariates = {"constant": 1, "distance": [[0, 1, 2], [2, 0, 1]]}
    >>> fit = rm.fit_surplus(matches, [100, 100], [80, 80, 60], covariates)
    >>> show.plot_estimates(fit.table, truth={"distance": -1.5}).get_title()
    'Estimates'
    """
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
    parts = (label if isinstance(label, tuple) else [label] for label in rows)
    names = [", ".join(heading(str(part)) for part in label) for label in parts]
    ax.set_yticks(range(len(rows)), list(map(plain, names)))
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"Estimate and 95% interval\n({plain(unit)})")
    keyed = truth is not None or len(named) > 1
    ax.set_title(provenance_of(named, truth).titled(plain(title)), pad=28 if keyed else 6)
    if keyed:
        _legend_above(ax, len(named) + 1)
    return ax


@styled()
def plot_fit(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the table of `SurplusFit.observed_and_fitted` as fill rates, with the worst miss named."""
    kind, caveats, table = table.index.name, provenance_of(table), table[table["seats"] > 0]
    rates = table[["fitted", "observed"]].div(table["seats"], axis=0)
    far = table["gap"].abs() > 3
    ax = axes(ax, (5.6, 5.0))
    ax.axline((0, 0), slope=1, color=LIGHT_GREY, linewidth=1.5, zorder=0)
    look = {"markersize": 6} if len(table) < 100 else {"markersize": 3, "alpha": 0.6}
    for chosen, colour, marker, name in (
        (~far, BLUE, "o", "within chance"),
        (far, RED, "D", "beyond chance"),
    ):
        ax.plot(*rates[chosen].to_numpy().T, marker, color=colour, label=f"{name} ({chosen.sum():,})", **look)
    if far.any():
        worst = int(np.nanargmax(table["gap"].abs()))
        arrow: dict[str, Any] = {
            "textcoords": "axes fraction",
            "arrowprops": {"arrowstyle": "-", "color": GREY},
        }
        below = table["gap"].iloc[worst] < 0
        corner, side = ((0.98, 0.04), "right") if below else ((0.03, 0.95), "left")
        ax.annotate(
            plain(table.index[worst]), tuple(rates.iloc[worst]), corner, ha=side, fontsize=11, **arrow
        )
    limits = rates.min(axis=None) - 0.04, rates.max(axis=None) + 0.04
    ax.set(
        xlim=limits,
        ylim=limits,
        xlabel="Fitted share of seats filled",
        ylabel="Observed share of seats filled",
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:.0%}")
    ax.set_title(caveats.titled(f"Fit by {kind}"), pad=26)
    _legend_above(ax, 2)
    return ax


def _legend_above(ax: Axes, columns: int) -> None:
    """Inside the axes, the legend's dots would pass for data."""
    spacing = {"borderaxespad": 0, "handletextpad": 0, "columnspacing": 0.6}
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, **spacing)


@public_plot
def plot_relative_effects(effects: pd.DataFrame, *, covariate: str, ax: Axes | None = None) -> Axes:
    """Draw a histogram of one covariate's effect, as a share of each school's or hospital's utility.

    A dashed line marks the median. Far outliers are counted, not drawn.

    Parameters
    ----------
    effects : DataFrame
        From `PreferenceFit.relative_effects`.
    covariate : str
        The column to draw.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class", sampling=False)
    >>> fit = rm.estimate_preferences(data)
    >>> effects = fit.relative_effects("applicants")
    >>> show.plot_relative_effects(effects, covariate="log_distance").get_ylabel()
    'Schools'
    """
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
        f"Share of average utility\nmedian (dashed) {median:.1%}, mean {values.mean():.1%}{hidden}".replace(
            "-", "−"
        ),
        fontsize=11,
    )
    ax.set_ylabel(f"{str(effects.index.name).capitalize()}s")
    ax.set_title(provenance_of(effects).titled(plain(change)).replace(" (", "\n("), fontsize=12)
    return ax
