"""Plots of bargaining frontiers."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import as_number
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib.display._style import PALETTE, axes, plain, public_plot, shortened
from regmatch_lib.frictions import Frontier, require_frontier

_DASHES = ("-", "--", "-.", ":")


@public_plot
def plot_frontiers(
    frontiers: Mapping[Any, Frontier] | Frontier,
    *,
    pair: tuple[Hashable, Hashable] | None = None,
    span: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one pair's bargaining frontier under each of several arrangements.

    Parameters
    ----------
    frontiers : dict or Frontier
        {label: Frontier}, or one frontier.
    pair : tuple, optional
        (applicant type, program). By default, the first of each.
    span : float, optional
        The axes run from 0 to this utility. By default, a little over twice what an equal split gives.

    Raises
    ------
    InputError
        If every frontier forbids the pair.

    Examples
    --------
    >>> taxed = {f"{rate:.0%}": rm.Frontier.flat_tax(0, 4, rate) for rate in (0, 0.4)}
    >>> ax = show.plot_frontiers(taxed)
    """
    named = frontiers if isinstance(frontiers, Mapping) else {None: frontiers}
    for label, frontier in named.items():
        require_frontier("frontiers" if label is None else f"frontiers[{label!r}]", frontier)
    equal_shares = [frontier.boundary([0.0], pair=pair)["u"].iloc[0] for frontier in named.values()]
    if not np.isfinite(equal_shares).any():
        raise InputError("There is no frontier to draw: give at least one, and a pair that is not forbidden.")
    # A frontier far below the others stands for a forbidden pair, and sets no scale.
    near = np.array(equal_shares) > -50 * max(abs(max(equal_shares)), 1.0)
    size = np.abs(equal_shares).max(where=near, initial=0.0)
    span = 2.3 * size or 1.0 if span is None else as_number("span", span, "positive")
    low = 0.0 if max(equal_shares) > 0 else -span
    ax = axes(ax, (6.4, 4.6))
    for place, (label, frontier) in enumerate(named.items()):
        points = frontier.boundary(np.linspace(low - span, span - low, 401), pair=pair)
        style = {"color": PALETTE[place % len(PALETTE)], "linestyle": _DASHES[place % len(_DASHES)]}
        ax.plot(points["u"], points["v"], label=plain(shortened(label, 30)), **style)  # type: ignore[arg-type]
    utility_axes(ax, low, span)
    ax.set_title(provenance_of(*named.values()).titled("Bargaining frontier" + "s" * (len(named) > 1)))
    if None not in named:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def utility_axes(ax: Axes, low: float, high: float) -> None:
    ax.set(xlim=(low, high), ylim=(low, high), aspect="equal")
    ax.set(xlabel="applicant's utility u", ylabel="program's utility v")
