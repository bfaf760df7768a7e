"""The figure of the quota and tax panels: taxes, matches against quotas, and the welfare split."""

import textwrap
import unicodedata
from collections.abc import Callable, Hashable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter

from regmatch_lib.display._bars import Bars, shortened
from regmatch_lib.display._panel import make_room, panel_figure
from regmatch_lib.display._style import GREEN, GREY, INK, LIGHT_GREY, PURPLE, SKY, SUBSIDY, TAX, YELLOW
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._quotas import Quotas
from regmatch_lib.model._summary import titled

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
        self._taxes = Bars(self._tax_axes, _wrapped(regions), TAX, text=_shorter)
        self._bands = [_band(ax) for ax in (self._tax_axes, match_axes)]
        self.moving: list[Artist] = [*self._bands, *self._taxes.artists]
        self._add_matches(match_axes, free)
        self._add_welfare()
        for ax in self.figure.axes:
            ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _short(value)))

    def _add_matches(self, ax: Axes, free: Outcome) -> None:
        seats, few = free.market.regional_seats.to_numpy(), len(self._regions) <= FEW_REGIONS
        self._per_match = np.ones(len(seats)) if few else 100 / np.where(seats > 0, seats, np.inf)
        heights = seats * self._per_match
        ax.set(ylabel="matches" if few else "% of seats", ylim=(0, 1.45 * heights.max() or 1))
        if not few:
            ax.set(ylim=(0, 128), yticks=[0, 50, 100])
        title = titled("Matches", free.market.synthetic)
        ax.set_title(title.replace(" (", "\n(") if self._change_axes is None else title)
        ax.bar(range(len(seats)), heights, 0.7, color=LIGHT_GREY, label="seats")
        self._matches = Bars(ax, _wrapped(self._regions), SKY, text=_short)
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
        self._welfare = _welfare_bars(self._welfare_axes, _short if self._change_axes is None else None)
        self.moving += self._welfare.artists
        if self._change_axes is None:
            self._welfare_axes.tick_params(axis="x", labelsize=10)
            self._tax_axes.yaxis.set_label_coords(-0.25, 0.5)
            return
        self._change_axes.set(
            title="Change from no tax", ylabel="surplus", ylim=(-0.05 * total, 0.05 * total)
        )
        self._change = _welfare_bars(self._change_axes, _shorter)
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


def _short(value: float, digits: int = 4) -> str:
    """A number narrow enough to stand over a bar: 5,650,000 is 5.65M."""
    value = float(f"{value + 0.0:.{digits}g}")
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e12:
            return f"{value / size:g}{suffix}".replace("-", "−")
    return f"{value:g}".replace("-", "−")


def _shorter(value: float) -> str:
    return _short(value, 3)
