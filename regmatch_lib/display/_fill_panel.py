"""A panel for finding the prefectures whose seats go unfilled."""

from regmatch_lib.display._panel import Panel, panel_figure, picker, slider
from regmatch_lib.display._style import styled
from regmatch_lib.display._tiles import TileMap
from regmatch_lib.estimation._describe import prefecture_totals
from regmatch_lib.estimation._residency import ResidencyData, require_residency_data
from regmatch_lib.model._summary import titled


@styled()
def fill_rate_panel(data: ResidencyData) -> Panel:
    """Fill rates in a "year" on the tile map, with the prefectures under a "target" rate framed."""
    require_residency_data(data)
    totals = {year: prefecture_totals(data, [year]) for year in data.years}
    figure, ax = panel_figure(size=(7.2, 5.2))
    ax.set_title(titled("Prefectures under the target", data.synthetic))
    least = min((table["matches"] / table["seats"]).min() for table in totals.values())
    tiles = TileMap(ax, low=0.9 * least, high=1.0, label="matches over seats", form="{:.0%}")

    def update(year: int, target: float) -> str:
        seats, matches = totals[year]["seats"], totals[year]["matches"]
        rates = matches / seats
        # A slider's 0.7 may be 0.7000000000000001.
        under = rates < target - 1e-9
        tiles.show(rates)
        tiles.outline(rates.index[under])
        return (
            f"In {year}, {under.sum()} of {len(rates)} prefectures filled under {target:.0%} of their seats. "
            f"Reaching it would take {(target * seats - matches)[under].sum():,.0f} more residents there."
        )

    controls = {
        "year": picker("Year", data.years, data.years[-1]),
        "target": slider("Target fill rate", 0.6, 0.0, 1.0, step=0.01),
    }
    return Panel(controls, figure, update, tiles.artists)
