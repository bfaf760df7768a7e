"""Plots and panels of one market: its matches, its tax plane, and sliders for its quotas or taxes."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.contour import QuadContourSet
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator

from regmatch_lib._core.arrays import TOLERANCE
from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, Names, listed, positions, require_type
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import compact, number
from regmatch_lib.aggregate import equilibrium, optimal_taxes
from regmatch_lib.display._panel import Panel, make_room, panel_figure, picker, slider
from regmatch_lib.display._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LIGHT_GREY,
    PURPLE,
    SKY,
    SUBSIDY,
    TAX,
    YELLOW,
    Bars,
    axes,
    name_axis,
    plain,
    shortened,
    styled,
)
from regmatch_lib.model import (
    Market,
    Outcome,
    Quotas,
    arrays_of,
    as_quotas,
    bounds_of,
    logit_of,
    quota_arrays,
    solution_of,
    taxes_of,
)
from regmatch_lib.policy import TaxPlane

# ---- Plots: the matches, and what taxes on two regions would do.


@styled()
def plot_matches(outcome: Outcome, *, title: str = "Matches", ax: Axes | None = None) -> Axes:
    """Draw the matching as a shaded table, with the unmatched and the vacant seats along its edges.

    Parameters
    ----------
    outcome : Outcome
        The result of `equilibrium` or of a policy. A small market's cells also show their numbers.
    title : str, default "Matches"
        The words over the plot.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> ax = show.plot_matches(rm.optimal_taxes(*rm.datasets.table_1()), title="Optimal taxes")
    """
    matches = outcome.matches
    table = np.block(
        [[matches.to_numpy(), outcome.unmatched.to_numpy()[:, None]], [outcome.vacant.to_numpy(), np.nan]]
    )
    small, top = max(table.shape) <= 8, np.nanmax(table)
    ax = axes(ax, (max(5.0, 0.9 * table.shape[1]), max(3.0, 0.55 * len(table))) if small else (9.0, 4.5))
    # In a large market a few cells hold most of the matches, and the rest would all look white.
    shading = PowerNorm(1.0, 0.0, top or 1.0) if small else PowerNorm(0.4, 0.0, table[:-1, :-1].max() or 1.0)
    image = ax.imshow(table, cmap="Blues", norm=shading, aspect="auto")
    columns = [*matches.columns, "none"]
    if small:
        name_axis(ax, columns)
        ax.set_xlim(-0.5, len(columns) - 0.5)
    else:
        ax.set_xticks(*_some_names(columns, 20), rotation=90)
    ax.set_yticks(*_some_names([*matches.index, "vacant"], 12))
    ax.set(title=plain(provenance_of(outcome).titled(title)), xlabel="program", ylabel="applicant type")
    if not small:
        ax.figure.colorbar(
            image, ax=ax, label="matches", extend="max" if top > image.get_clim()[1] else "neither"
        )
        return ax
    # The same decimals in every cell: two for shares, none for counts in the hundreds.
    decimals = max(0, min(2, 2 - math.floor(math.log10(top)))) if top >= 0.1 else None
    for (row, column), value in np.ndenumerate(table):
        if not np.isnan(value):
            text = f"{value:.2g}" if decimals is None else f"{value:,.{decimals}f}"
            ax.text(column, row, text, ha="center", va="center", color="white" if value > 0.6 * top else INK)
    return ax


def _some_names(names: list[Hashable], most: int) -> tuple[range, list[str]]:
    """Evenly spaced ticks and their labels, the last name always among them."""
    ticks = range(len(names) - 1, -1, -math.ceil(len(names) / most))[::-1]
    return ticks, [plain(shortened(names[tick])) for tick in ticks]


# The palette's yellow and orange, light enough for contours to show on them.
_MET, _BALANCED = "#F5EC7B", "#EDBC4D"


@styled()
def plot_tax_plane(plane: TaxPlane, quantity: str = "welfare", *, ax: Axes | None = None) -> Axes:
    """Draw contours of welfare or revenue over two regions' taxes, and shade those that meet the quotas.

    Parameters
    ----------
    plane : TaxPlane
        The result of `tax_plane`, with at least two taxes for each region.
    quantity : {"welfare", "revenue"}, default "welfare"
        What the contours show, in units of surplus. With "revenue", a second shade marks the taxes that
        also need no deficit.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> grid = {"z1": np.linspace(-1, 2, 4), "z2": np.linspace(-3, 0, 4)}
    >>> ax = show.plot_tax_plane(rm.tax_plane(*rm.datasets.table_1(), grid))
    """
    require_type("plane", plane, TaxPlane, "be the result of tax_plane")
    if quantity not in ("welfare", "revenue"):
        raise InputError(f"quantity is {quantity!r}, but must be 'welfare' or 'revenue'.")
    if min(plane.room.shape) < 2:
        raise InputError("Contours need at least two taxes for each region. Give tax_plane a larger grid.")
    ax = axes(ax, (5.5, 5.0))
    across, up, values = plane.room.index, plane.room.columns, getattr(plane, quantity).to_numpy().T

    def shade(table: Array, colour: str, label: str) -> QuadContourSet:
        handles.append(Patch(color=colour, label=label))
        return ax.contourf(across, up, table, levels=[0, np.inf], colors=[colour])

    handles: list[Artist] = []
    met = shade(plane.room.to_numpy().T, _MET, "meets the quotas")
    levels = np.asarray(MaxNLocator(10).tick_values(values.min(), values.max()))
    if quantity == "revenue":
        shade(values, _BALANCED, "and needs no deficit").set_clip_path(met.get_paths()[0], ax.transData)
    elif values.min() < (optimum := plane.optimum.welfare.total) < values.max():
        # The optimum's own contour touches the shaded set, and takes the place of its neighbour.
        ax.contour(across, up, values, levels=[optimum], colors=BLUE, linewidths=1.6)
        levels = levels[np.abs(levels - optimum) > 0.3 * (levels[1] - levels[0])]
    ax.clabel(ax.contour(across, up, values, levels=levels, colors=INK, linewidths=0.9), fontsize=10)
    best = plane.optimum.taxes.to_dict()
    handles += ax.plot(
        best[across.name], best[up.name], "*", color=BLUE, markersize=14, label="optimal taxes"
    )
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, columnspacing=1)
    ax.set(
        title=provenance_of(plane).titled(f"{quantity.capitalize()} in units of surplus"),
        xlabel=f"tax per match in {plain(across.name)}",
        ylabel=f"tax per match in {plain(up.name)}",
    )
    return ax


# ---- Panels: move the quotas, or set the taxes by hand.


_MOST_REGIONS = 100
Sliders = dict[Any, dict[str, widgets.FloatSlider]]  # by region, then by what each one sets


@styled()
def quota_panel(market: Market, quotas: Quotas | None = None, *, regions: Names | None = None) -> Panel:
    """Move floors and caps with sliders, and see the optimal taxes, matches and welfare that follow.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth.
    quotas : Quotas, optional
        Where the sliders start. Quotas that have no slider stay as given.
    regions : Names, optional
        The regions that get sliders. By default up to 100, those with quotas first.

    Returns
    -------
    Panel
        Its controls are named "floor z1", "cap z1" and so on. A cap at the region's seats is no cap. With
        more than six regions, a list named "region" picks whose sliders show.

    See Also
    --------
    tax_panel : Set the taxes by hand instead.

    Examples
    --------
    >>> panel = show.quota_panel(*rm.datasets.table_1())
    >>> panel.set({"floor z2": 0.1}).message
    'No quota binds, so there is no tax. Welfare is 4.944.'
    """
    given, free = as_quotas(quotas), equilibrium(market)
    quota_arrays(given, market)
    seats = market.regional_seats.to_dict()
    sliders: Sliders = {}
    for region in _slider_regions(market, given, regions):
        levels = {
            "floor": given.floors.get(region, 0.0),
            "cap": min(given.caps.get(region, np.inf), seats[region]),
        }
        sliders[region] = {
            kind: slider(_label(region, kind), level, 0.0, seats[region]) for kind, level in levels.items()
        }
    picture = MarketPicture(free, 3 * _tax_unit(market))

    def solve() -> tuple[Outcome, str]:
        floors, caps = dict(given.floors), dict(given.caps)
        for region, own in sliders.items():
            cap = own["cap"]
            floors[region] = own["floor"].value
            caps[region] = cap.value if cap.value < cap.max or cap.value == caps.get(region) else np.inf
        outcome = optimal_taxes(market, replace(given, floors=floors, caps=caps))
        picture.show(outcome, outcome.quotas)
        return outcome, _describe_optimum(outcome, free)

    return _panel(sliders, picture, solve)


@styled()
def tax_panel(market: Market, quotas: Quotas, *, regions: Names | None = None) -> Panel:
    """Set taxes with sliders, and try to meet the quotas with more welfare than the optimal taxes give.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth.
    quotas : Quotas
        The floors and caps to meet.
    regions : Names, optional
        The regions that get sliders, as in `quota_panel`. Any other region, and one that a cap of zero
        closes, keeps its optimal tax.

    Returns
    -------
    Panel
        Its controls are named "tax z1" and so on, in units of surplus per match.

    See Also
    --------
    quota_panel : Move the quotas, and let the taxes follow.

    Examples
    --------
    >>> panel = show.tax_panel(*rm.datasets.table_1())
    >>> panel.set({"tax z2": -2.0}).message
    'Quotas met. Welfare is 4.911, 0.009557 short of the optimum.'
    """
    best = optimal_taxes(market, quotas)
    optimal = best.taxes.to_dict()
    reach = 2 * max([_tax_unit(market), *(abs(tax) for tax in optimal.values() if tax < np.inf)])
    step = 10.0 ** math.floor(math.log10(reach / 50))
    reach = 10 * step * math.ceil(reach / (10 * step))
    sliders: Sliders = {
        region: {"tax": slider(_label(region, "tax"), 0.0, -reach, reach, step=step)}
        for region in _slider_regions(market, best.quotas, regions)
        if optimal[region] < np.inf
    }
    picture = MarketPicture(equilibrium(market), 1.3 * reach)

    def solve() -> tuple[Outcome, str]:
        outcome = equilibrium(market, optimal | {region: own["tax"].value for region, own in sliders.items()})
        picture.show(outcome, best.quotas)
        return outcome, _describe_attempt(outcome, best)

    return _panel(sliders, picture, solve)


def _panel(sliders: Sliders, picture: MarketPicture, solve: Callable[[], tuple[Outcome, str]]) -> Panel:
    controls = {f"{kind} {region}": one for region, own in sliders.items() for kind, one in own.items()}
    if len(sliders) <= FEW_REGIONS:
        return Panel(controls, picture.figure, lambda **_: solve()[1], picture.moving)
    choice = picker("Region", [(str(region), region) for region in sliders])
    # A row of its own keeps a region's sliders side by side.
    choice.layout.margin = "2px 50% 2px 2px"

    def pick(_: Any = None) -> None:
        for region, own in sliders.items():
            for one in own.values():
                one.layout.display = None if region == choice.value else "none"
        picture.mark(choice.value)

    choice.observe(pick, "value")
    pick()

    def update(**_: Any) -> str:
        region, (outcome, message) = choice.value, solve()
        matches, tax = (part.to_dict()[region] for part in (outcome.regional_matches, outcome.taxes))
        paid = f"a {'tax' if tax > 0 else 'subsidy'} of {number(abs(tax))}" if tax else "no tax"
        return f"{message}\n{region} has {number(matches)} matches and {paid}."

    return Panel({"region": choice, **controls}, picture.figure, update, picture.moving)


def _label(region: Hashable, kind: str) -> str:
    return f"{shortened(region, 14)} {kind}"


def _slider_regions(market: Market, quotas: Quotas, regions: Names | None) -> list[Any]:
    known = market.region_names
    if regions is not None:
        wanted: Any = regions if isinstance(regions, Iterable) and not isinstance(regions, str) else [regions]
        return known[positions("regions", "region", wanted, known)].tolist()
    bounded = {*quotas.floors, *quotas.caps}
    usable = [region for region, seats in market.regional_seats.items() if seats > 0 or region in bounded]
    if len(usable) > FEW_REGIONS:
        usable.sort(key=lambda region: region not in bounded)
    return usable[:_MOST_REGIONS]


def _tax_unit(market: Market) -> float:
    """A tax large enough to move matches."""
    surplus: Array = arrays_of(market).surplus
    allowed = surplus[surplus > -np.inf]
    typical = float(np.median(np.abs(allowed))) if allowed.size else 0.0
    logit = logit_of(market)
    return max(1.0 if logit is None else float(logit.applicant_scale.mean()), typical / 10)


def _describe_optimum(outcome: Outcome, free: Outcome) -> str:
    names, taxes = bounds_of(outcome).names, solution_of(outcome).multipliers
    binding = [f"{'cap' if tax > 0 else 'floor'} on {name}" for name, tax in zip(names, taxes) if tax]
    total = outcome.welfare.total
    if not binding:
        return f"No quota binds, so there is no tax. Welfare is {number(total)}."
    which = ", ".join(binding) if len(binding) <= 4 else f"{len(binding)} quotas"
    loss = max(free.welfare.total - total, 0.0)
    hidden = (
        " Taxes on only some applicant types are not drawn." if taxes_of(outcome).by_type.ndim == 2 else ""
    )
    return f"Binding: {which}. Welfare is {number(total)}, {number(loss)} less than with no quotas.{hidden}"


def _describe_attempt(outcome: Outcome, best: Outcome) -> str:
    bounds, total = bounds_of(best), outcome.welfare.total
    counts = bounds.counts(arrays_of(outcome.market), solution_of(outcome).matches)
    faults = [
        f"{listed(bounds.select(missed).names, 2)} {fault}"
        for missed, fault in (
            (counts < bounds.floors * (1 - TOLERANCE), "under the floor"),
            (counts > bounds.caps * (1 + TOLERANCE), "over the cap"),
        )
        if missed.any()
    ]
    if faults:
        return f"Quotas missed: {'; '.join(faults)}. Welfare is {number(total)}, but does not count."
    gap = max(best.welfare.total - total, 0.0)
    return f"Quotas met. Welfare is {number(total)}, {number(gap)} short of the optimum."


# ---- The figure of the quota and tax panels: taxes, matches against quotas, and the welfare split.


_PARTS = {"applicants": GREEN, "programs": PURPLE, "revenue": GREY, "total": INK}
# Beyond this many regions bars carry no values, and small regions show only as shares of their seats.
FEW_REGIONS = 6


class MarketPicture:
    """Three charts in a row for two regions; for more, regions get the width and welfare also its change.

    `free` is the outcome without taxes, and `tax_reach` the tax that the axis starts with room for.
    """

    def __init__(self, free: Outcome, tax_reach: float) -> None:
        self._regions = regions = free.market.region_names.tolist()
        self._free = _welfare_parts(free)
        self._change_axes = None
        if len(regions) <= 2 and max(len(str(region)) for region in regions) <= 8:
            self.figure, grid = panel_figure(1, 3, width_ratios=[1, 1.15, 2])
            self._tax_axes, match_axes, self._welfare_axes = grid
        else:
            # Names are turned or not by the width that their axes have before the layout.
            spread = {
                "left": 0.04 if len(regions) <= FEW_REGIONS else 0.2,
                "right": 1.0,
                "width_ratios": [2.5, 1],
            }
            self.figure, grid = panel_figure(2, 2, size=(9.6, 4.6), gridspec_kw=spread)
            self._tax_axes, self._welfare_axes, match_axes, self._change_axes = grid.flat
        self._tax_axes.set(
            title="Tax (+) or subsidy (−)", ylabel="surplus per match", ylim=(-tax_reach, tax_reach)
        )
        self._taxes = Bars(self._tax_axes, _wrapped(regions), TAX, text=compact)
        self._bands = [_band(ax) for ax in (self._tax_axes, match_axes)]
        self.moving: list[Artist] = [*self._bands, *self._taxes.artists]
        self._add_matches(match_axes, free)
        self._add_welfare()
        for ax in self.figure.axes:
            ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: compact(value, 4)))

    def _add_matches(self, ax: Axes, free: Outcome) -> None:
        seats, few = free.market.regional_seats.to_numpy(), len(self._regions) <= FEW_REGIONS
        self._per_match = np.ones(len(seats)) if few else 100 / np.where(seats > 0, seats, np.inf)
        heights = seats * self._per_match
        ax.set(ylabel="matches" if few else "% of seats", ylim=(0, 1.45 * heights.max() or 1))
        if not few:
            ax.set(ylim=(0, 128), yticks=[0, 50, 100])
        title = provenance_of(free).titled("Matches")
        ax.set_title(title.replace(" (", "\n(") if self._change_axes is None else title)
        ax.bar(range(len(seats)), heights, 0.7, color=LIGHT_GREY, label="seats")
        self._matches = Bars(ax, _wrapped(self._regions), SKY, text=partial(compact, digits=4))
        self._bounds = [
            ax.plot([], [], marker, color=colour, markersize=9 if few else 6, label=label, zorder=3)[0]
            for marker, colour, label in (("^", INK, "floor"), ("v", TAX, "cap"))
        ]
        tight = {"handlelength": 0.9, "handletextpad": 0.3, "columnspacing": 0.6, "borderaxespad": 0}
        ax.legend(ncols=3, loc="upper center", fontsize=10, borderpad=0.1, **tight)
        self.moving += [*self._matches.artists, *self._bounds]

    def _add_welfare(self) -> None:
        total = abs(self._free[-1]) or 1.0
        self._welfare_axes.set(title="Welfare", ylabel="surplus", ylim=(-0.3 * total, 1.3 * total))
        # Each value costs as much to draw as all the bars, so only one welfare chart has them.
        self._welfare = _welfare_bars(
            self._welfare_axes, partial(compact, digits=4) if self._change_axes is None else None
        )
        self.moving += self._welfare.artists
        if self._change_axes is None:
            self._welfare_axes.tick_params(axis="x", labelsize=10)
            self._tax_axes.yaxis.set_label_coords(-0.25, 0.5)
            return
        self._change_axes.set(
            title="Change from no tax", ylabel="surplus", ylim=(-0.05 * total, 0.05 * total)
        )
        self._change = _welfare_bars(self._change_axes, compact)
        self.moving += self._change.artists
        self._change_axes.tick_params(axis="x", labelrotation=35, labelsize=10)
        for label in self._change_axes.get_xticklabels():
            label.set(horizontalalignment="right", rotation_mode="anchor")
        # The layout is frozen at the first drawing, so keep room for the longer numbers of a wider axis.
        for ax, place in ((self._tax_axes, -0.09), (self._welfare_axes, -0.28), (self._change_axes, -0.28)):
            ax.yaxis.set_label_coords(place, 0.5)
        for ax in (self._tax_axes, self._welfare_axes):
            ax.tick_params(labelbottom=False)

    def show(self, outcome: Outcome, quotas: Quotas) -> None:
        taxes, parts = outcome.taxes.to_numpy(), _welfare_parts(outcome)
        make_room(self._tax_axes, taxes)
        self._taxes.set(taxes, np.where(taxes > 0, TAX, SUBSIDY))
        self._matches.set(outcome.regional_matches.to_numpy() * self._per_match)
        make_room(self._welfare_axes, parts)
        self._welfare.set(parts)
        if self._change_axes is not None:
            change = parts - self._free
            change[np.abs(change) < 1e-9 * abs(parts[-1])] = 0.0
            make_room(self._change_axes, np.outer([-1.2, 1.2], change))
            self._change.set(change)
        # A quota on some types only is no bound on the bar, which counts everybody.
        names = [None if region in quotas.types else region for region in self._regions]
        floors = [quotas.floors.get(name) or np.nan for name in names]
        caps = [quotas.caps.get(name, np.nan) for name in names]
        # Beside the bar, clear of the value written on top of it.
        places = np.arange(len(names)) + (0.4 if len(names) <= FEW_REGIONS else 0.0)
        for line, levels in zip(self._bounds, (floors, caps)):
            line.set_data(places, np.where(np.isfinite(levels), levels, np.nan) * self._per_match)

    def mark(self, region: Hashable) -> None:
        """Highlight the region whose sliders are showing."""
        for band in self._bands:
            band.set(x=self._regions.index(region) - 0.5, visible=True)


def _wrapped(regions: list[Hashable]) -> list[str]:
    """A few long names take two lines each: turned on end they would leave the bars no height."""
    names = [str(region) for region in regions]
    if len(names) > FEW_REGIONS:
        return [shortened(name, 12) for name in names]
    letters = min(18, 64 // len(names))
    return [
        textwrap.fill(name, letters // 2 if _is_wide(name) else letters, max_lines=2, placeholder="…")
        for name in names
    ]


def _is_wide(text: str) -> bool:
    return any(unicodedata.east_asian_width(letter) == "W" for letter in text)


def _band(ax: Axes) -> Rectangle:
    band = Rectangle((0, 0), 1, 1, color=YELLOW, alpha=0.4, linewidth=0, visible=False, zorder=1)
    band.set_transform(ax.get_xaxis_transform())
    ax.add_artist(band)
    return band


def _welfare_bars(ax: Axes, text: Callable[[float], str] | None) -> Bars:
    return Bars(ax, list(_PARTS), list(_PARTS.values()), text=text)


def _welfare_parts(outcome: Outcome) -> Array:
    return np.array([getattr(outcome.welfare, part) for part in _PARTS])
