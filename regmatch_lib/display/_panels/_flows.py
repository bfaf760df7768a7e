"""Where the applicants go, under a cap and under a subsidy: to the city, the countryside or no job."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from regmatch_lib._core.errors import InfeasibleError, InputError
from regmatch_lib._core.inputs import Array, Names
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import number
from regmatch_lib._core.words import policy_name
from regmatch_lib.aggregate import optimal_taxes
from regmatch_lib.comparison import PolicyComparison, WhatIf
from regmatch_lib.display._charts._scene import FlowChart, Scene, whole_people
from regmatch_lib.display._charts._still import paint, size_of
from regmatch_lib.display._machinery._code import literal
from regmatch_lib.display._machinery._controls import picker
from regmatch_lib.display._machinery._panel import Panel
from regmatch_lib.display._machinery._pictures import Setting
from regmatch_lib.display._panels._dashboard import ComparisonPanel
from regmatch_lib.display._panels._policy import FloorPanel
from regmatch_lib.display._scales import SURPLUS, beyond_rounding, dated
from regmatch_lib.display._style import axes, policy_colour, styled
from regmatch_lib.model import Market, Outcome, Quotas, as_quotas, quota_arrays, require_market
from regmatch_lib.policy import reduced_seats, regional_caps

_CUTS, _CAPS, _SUBSIDIES = map(policy_name, ("AC", "UB-EAE", "OS"))


def flow_panel(
    market: Market | PolicyComparison, quotas: Quotas | None = None, capped: Names | None = None
) -> Panel:
    """Raise the rural floors with a slider, and see where applicants go under a cap and under a subsidy.

    The countryside is the regions with floors, and the city is those that are capped. Ribbons are net
    moves from the market left alone. If several places lose and several gain, each loss is shared in
    proportion to the gains.

    Parameters
    ----------
    market : Market or PolicyComparison
        A market with `Logit` or `NestedLogit` shocks. Or a comparison, which brings its own floors and cuts.
    quotas : Quotas, optional
        For a market: at least one floor. The cap is the loosest that meets them.
    capped : Names, optional
        For a market: the regions to cap. By default, all that have no floor.

    Returns
    -------
    Panel
        Its control "cap" is "Seat cuts" or "Regional caps". A market's also has "floor", as in
        `policy_panel`, and shows "cap" only once it is set to "Regional caps". A comparison's has "floors"
        and "cut", as in `policy_dashboard`.

    See Also
    --------
    plot_flows : The same picture, still.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [60, 40], [80, 50], ["city", "countryside"])
    >>> panel = show.flow_panel(market, rm.Quotas(floors={"countryside": 35})).set(floor=36)
    >>> round(panel.table.loc[("Subsidies: Countryside", "Count"), "value"])
    36
    """
    if not isinstance(market, PolicyComparison):
        return _MarketFlows(market, quotas, capped)
    if quotas is not None or capped is not None:
        raise InputError("A comparison has its own floors and urban regions, so leave out quotas and capped.")
    return _ComparisonFlows(market)


@styled()
def plot_flows(
    market: Market | PolicyComparison,
    quotas: Quotas | None = None,
    capped: Names | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw where applicants go under seat cuts and under subsidies: the city, the countryside or no job.

    Parameters
    ----------
    market : Market or PolicyComparison
        A market with `Logit` or `NestedLogit` shocks. Or a comparison, which brings its own floors and cuts.
    quotas : Quotas, optional
        For a market: at least one floor. The cut is the smallest that meets them.
    capped : Names, optional
        For a market: the regions whose seats are cut. By default, all that have no floor.
    ax : Axes, optional
        Where to draw, about three times as wide as high. By default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    See Also
    --------
    flow_panel : The same picture with sliders, and how to read it.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [60, 40], [80, 50], ["city", "countryside"])
    >>> ax = show.plot_flows(market, rm.Quotas(floors={"countryside": 35}))
    """
    panel: Any = flow_panel(market, quotas, capped)
    panel.widget.close()
    if panel.error is not None:
        raise panel.error
    columns = panel._scene(panel._setting()).drawn()
    if ax is None:
        ax = axes(None, size_of(columns))
        ax.set_position((0, 0, 1, 1))
    elif engine := (figure := ax.figure.figure).get_layout_engine():
        engine.execute(figure)  # since the text is sized to the room that the axes end up with
    paint(columns, ax)
    return ax


class _Places:
    """The regions gathered into the city, the countryside and any others. Having no job comes last."""

    def __init__(self, free: Outcome, city: Array, countryside: Array, alone: str, unit: str) -> None:
        others = ~(city | countryside)
        places = {"City": city & ~countryside, "Countryside": countryside, "Other regions": others}
        self._regions = {name: own for name, own in places.items() if own.any()}
        self._before, self._alone, self._unit = self._counts(WhatIf.Totals.of(free)), alone, unit
        # One scale holds every setting: at most, the city empties or the countryside fills.
        matches, seats = free.regional_matches.to_numpy(), free.market.regional_seats.to_numpy()
        room = min(seats[countryside].sum(), sum(self._before)) - matches[countryside].sum()
        self._home = float(max(matches[city].sum(), room))

    def _counts(self, totals: WhatIf.Totals) -> list[float]:
        return [*(float(totals.matches[own].sum()) for own in self._regions.values()), totals.unmatched]

    def scene(self, results: Mapping[str, tuple[WhatIf.Totals, float] | None], titled: Any) -> Scene:
        """`results` has each policy's totals and loss, or None if it cannot meet the floors."""
        after = {name: result and self._counts(result[0]) for name, result in results.items()}
        charts = [
            FlowChart(
                titled(f"{name}: who moves where"),
                [*self._regions, "No job"],
                self._before,
                after[name],
                (self._alone, name),
                policy_colour(name),
                self._home,
                note=f"Welfare lost: {number(result[1], 3)} {self._unit}" if result else "No figures",
                instead="" if result else "cannot meet the floors",
            )
            for name, result in results.items()
        ]
        message = "\n".join(self._describe(name, counts) for name, counts in after.items())
        return Scene(message, [[chart] for chart in charts])

    def _describe(self, policy: str, counts: list[float] | None) -> str:
        if counts is None:
            return f"{policy} cannot meet these floors."
        changes = np.subtract(counts, self._before)
        changes[np.abs(changes) <= 1e-8 * sum(self._before)] = 0.0
        if not changes.any():
            return f"{policy} move nobody."
        changes = np.subtract(whole_people(counts), whole_people(self._before)) * (changes != 0)
        rural, idle = (
            f"{number(abs(change), 3)} {'fewer' if change < 0 else 'more'}"
            for change in (changes[list(self._regions).index("Countryside")], changes[-1])
        )
        return f"{policy} put {rural} applicants in the countryside, and leave {idle} without a job."


def _cap_picker() -> Any:
    return picker("Kind of cap", [_CUTS, _CAPS])


class _MarketFlows(FloorPanel):
    """A first lesson's panel, so it shows one slider, and no button for a report."""

    _advice = ""

    def __init__(self, market: Market, quotas: Quotas | None, capped: Names | None) -> None:
        require_market(market)
        bounds = quota_arrays(as_quotas(quotas), market)
        countryside = bounds.regions[bounds.floors > 0].any(axis=0)
        if capped is None and countryside.all():
            raise InputError("Every region has a floor, so say which are the city, as in capped=['Tokyo'].")
        controls = self._use(
            market, quotas, market.region_names[~countryside].tolist() if capped is None else capped
        )
        city = market.region_names.isin(self._capped)
        # A capped region is the city even if it has a floor too.
        if not (countryside := countryside & ~city).any():
            raise InputError("Every region with a floor is capped, so there is no countryside. Cap fewer.")
        self._places = _Places(self._free, city, countryside, "No regulation", SURPLUS)
        self._last = self._free
        controls["cap"] = _cap_picker()
        controls["cap"].layout.display = "none"
        super().__init__(controls, "Where the applicants go", provenance_of(market))

    def _prepared(self) -> Setting:
        if self.controls["cap"].value == _CAPS:
            self.controls["cap"].layout.display = None
        return self._setting()

    def _scene(self, setting: Setting) -> Scene:
        market, goal, cap = self._free.market, self._quotas(setting), setting["cap"]
        self._last = optimal_taxes(market, goal, start=self._last)
        outcomes: dict[str, Any] = {cap: None, "Optimal taxes" if goal.caps else _SUBSIDIES: self._last}
        with suppress(InfeasibleError):
            outcomes[cap] = (reduced_seats if cap == _CUTS else regional_caps)(market, goal, self._capped)
        whole = self._free.welfare.total

        def result(totals: WhatIf.Totals) -> tuple[WhatIf.Totals, float]:
            return totals, max(0.0, beyond_rounding(whole - totals.welfare, whole))

        results = {name: one and result(WhatIf.Totals.of(one)) for name, one in outcomes.items()}
        return self._places.scene(results, self._provenance.titled)

    def _main_values(self) -> dict[str, list[Any]]:
        hidden = self.controls["cap"].layout.display == "none"
        return super()._main_values() | ({} if hidden else {"cap": [_CUTS, _CAPS]})


class _ComparisonFlows(ComparisonPanel):
    def __init__(self, comparison: PolicyComparison) -> None:
        controls = self._use(comparison) | {"cap": _cap_picker()}
        city, countryside = (self._regions.isin(names) for names in (comparison.urban, comparison.rural))
        free = comparison.outcomes["NC"]
        self._places = _Places(free, city, countryside, policy_name("NC"), comparison.unit)
        super().__init__(controls, dated("Where the applicants go", comparison), provenance_of(comparison))

    def _scene(self, setting: Setting) -> Scene:
        what_if, cap = self._what_if, setting["cap"]
        outcomes = {
            cap: (what_if.cut if cap == _CUTS else what_if.capped)(self._share(setting["cut"])),
            _SUBSIDIES: what_if.subsidised(tuple(self._floors(setting))),
        }
        results = {name: (totals, self._loss(totals)) for name, totals in outcomes.items()}
        return self._qualified(self._places.scene(results, self._provenance.titled))

    def _main_values(self) -> dict[str, list[Any]]:
        return super()._main_values() | {"cap": [_CUTS, _CAPS]}

    @property
    def python(self) -> str:
        setting = ", ".join(f"{name}={literal(value)}" for name, value in self._setting().items())
        return f"{self._opening_code('flow_panel')}\nscenario.set({setting})"
