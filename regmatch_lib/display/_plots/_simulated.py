"""One simulated year, person by person and cell by cell: Figures 5 to 7 of Ikegami et al."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from regmatch_lib._core.provenance import provenance_of
from regmatch_lib.datasets import SimulatedYear
from regmatch_lib.display._style import BLUE, GREEN, INK, RED, styled, subplots

_REGIONS = {"R0": (RED, "o", "urban (R0)"), "R1": (GREEN, "s", "rural (R1)"), "R2": (BLUE, "^", "rural (R2)")}
_QUANTITIES = {"surplus": "Surplus after tax", "U": "Doctors' U", "V": "Hospitals' V"}
_SOURCES = {"true": "true", "polynomial": "polynomial", "fitted": "fitted surplus"}


@styled()
def plot_payoffs(year: SimulatedYear) -> Figure:
    """Payoffs above and transfers below, for each doctor and each hospital's mean, under either policy."""
    figure, grid = subplots(2, 4, size=(12.5, 6.2), sharey="row")
    for row in grid:
        row[2].sharex(row[0])
        row[3].sharex(row[1])
    for columns, (policy, pairs) in zip((grid[:, :2], grid[:, 2:]), year.pairs.groupby("policy")):
        means = pairs.groupby(["region", "hospital"]).mean().reset_index()
        _scatter(columns[0, 0], pairs, "preference", "payoff", "doctor's liking for the job", 14)
        _scatter(columns[1, 0], pairs, "base_utility", "transfer", "school's liking for the job", 14)
        for ax, height in zip(columns[:, 1], ("payoff", "transfer")):
            _scatter(ax, means, "preference", height, "its doctors' mean liking", 45)
        columns[0, 0].set_title(f"{policy}: doctors", fontsize=13)
        columns[0, 1].set_title(f"{policy}: hospitals", fontsize=13)
    grid[0, 0].set_ylabel("doctor's payoff")
    grid[1, 0].set_ylabel("transfer to the doctor")
    figure.legend(*grid[0, 1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(provenance_of(year).titled("Payoffs and transfers, in units of utility"))
    return figure


@styled()
def plot_aggregates(year: SimulatedYear) -> Figure:
    """U, V and the matches above; the salaries that U and V imply, and the surplus, below."""
    figure, grid = subplots(2, 3, size=(12.5, 7.4))
    tables = year.tables
    for ax, name in ((grid[0, 0], "U"), (grid[0, 1], "V"), (grid[1, 2], "surplus")):
        _heat_maps([ax], [tables[name]], [_QUANTITIES[name]])
    salaries = [tables["salary from U"], tables["salary from V"]]
    _heat_maps(grid[1, :2], salaries, ["Salary that U implies", "Salary that V implies"])
    ax, matches = grid[0, 2], tables["matches"].to_numpy()
    ax.imshow(matches, cmap="Blues", aspect="auto", vmax=2 * matches.max())
    for school, hospital in np.argwhere(matches):
        ax.text(
            hospital, school, f"{matches[school, hospital]:g}", ha="center", va="center", size=9, color=INK
        )
    _name(ax, "Doctors matched")
    figure.suptitle(provenance_of(year).titled("The stable outcome under the cap"))
    return figure


@styled()
def plot_estimates(year: SimulatedYear) -> Figure:
    """The truth above, and each estimate of it below, on one colour scale a column."""
    figure, grid = subplots(3, 3, size=(12.5, 8.6))
    for column, (name, title) in zip(grid.T, _QUANTITIES.items()):
        tables = [year.tables[f"{source} {name}"] for source in _SOURCES]
        # The polynomial can run far off where nobody matches, so the truth sets the scale.
        _heat_maps(column, tables, [f"{title}: {words}" for words in _SOURCES.values()], scale=tables[0])
    figure.suptitle(provenance_of(year).titled("True utilities, and two estimates from the matches"))
    return figure


def _scatter(ax: Axes, rows: pd.DataFrame, across: str, up: str, label: str, size: float) -> None:
    for region, (colour, marker, name) in _REGIONS.items():
        own = rows[rows["region"] == region]
        ax.scatter(own[across], own[up], size, colour, marker=marker, label=name, alpha=0.75, linewidths=0)
    ax.set_xlabel(label)


def _heat_maps(
    places: Sequence[Axes], tables: list[pd.DataFrame], titles: list[str], scale: pd.DataFrame | None = None
) -> None:
    values = np.asarray(tables if scale is None else scale)
    for ax, table, title in zip(places, tables, titles):
        image = ax.imshow(table, cmap="viridis", aspect="auto", vmin=values.min(), vmax=values.max())
        _name(ax, title)
    extend = "neither" if scale is None else "both"
    ax.figure.colorbar(
        image, ax=list(places), label="utility", extend=extend, aspect=20 if scale is None else 50
    )


def _name(ax: Axes, title: str) -> None:
    ax.set(xlabel="hospitals, urban first", ylabel="schools, urban first", xticks=[], yticks=[])
    ax.set_title(title, fontsize=12)
