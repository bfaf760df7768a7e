"""What the tile map and the choropleth share: checked values, a colour scale and a title."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator

from regmatch_lib.display._style import LIGHT_GREY, plain
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import as_labels, as_number, quoted
from regmatch_lib.model._summary import SYNTHETIC, titled


def region_values(values: Any) -> pd.Series:
    """Numbers by region, where NaN is no data."""
    if not isinstance(values, pd.Series | Mapping) or not len(values):
        raise InputError(
            "values must be a Series or a dict with a number for each region, such as fill_rates(data)."
        )
    given = pd.Series(values)
    as_labels("values", "region", given.index)
    numbers = pd.to_numeric(given, errors="coerce").astype(float)
    if (wrong := numbers.isna() & given.notna()).any():
        raise InputError(
            f"values for {quoted(wrong.idxmax())} is {given[wrong].iloc[0]!r}, which is no number."
        )
    return numbers


def value_limits(values: pd.Series, limits: Any) -> tuple[float, float]:
    """The ends of the colour scale. Values of both signs get a scale centred on zero."""
    if limits is not None:
        if np.shape(limits) != (2,) or as_number("limits[0]", limits[0]) >= as_number("limits[1]", limits[1]):
            raise InputError(f"limits is {limits!r}, but must be a low and a higher number, such as (0, 1).")
        return limits[0], limits[1]
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    if low < 0 < high:
        return -max(-low, high), max(-low, high)
    return (low, high) if low < high else (min(low, 0.0), max(high, 0.0) if low else 1.0)


def colour_scale(ax: Axes, low: float, high: float, label: str, form: str) -> ScalarMappable:
    """Colours that darken away from zero, with their key in the sea to the north-west of Japan."""
    _check_form(form)
    name = "PuOr" if low < 0 < high else "YlGnBu_r" if high <= 0 else "YlGnBu"
    norm = Normalize(min(low, -high), max(high, -low)) if low < 0 < high else Normalize(low, high)
    scale = ScalarMappable(norm, colormaps[name].with_extremes(bad=LIGHT_GREY))
    key = ax.figure.colorbar(
        scale,
        cax=ax.inset_axes((0.05, 0.82, 0.42, 0.035)),
        orientation="horizontal",
        ticks=MaxNLocator(4),
        format=FuncFormatter(lambda value, _: written(value, form)),
    )
    key.ax.set_title(plain(label), fontsize=12)
    key.ax.tick_params(labelsize=11)
    ax.set_axis_off()
    return scale


def _check_form(form: Any) -> None:
    with suppress(AttributeError, LookupError, ValueError):
        if form.format(1.0) != form:
            return
    raise InputError(f"form is {form!r}, but must be a format such as '{{:.0%}}' or '{{:.2f}}'.")


def colours_of(scale: ScalarMappable, values: Any) -> Any:
    """Infinite values take the ends of the scale, and missing ones grey."""
    return scale.to_rgba(np.clip(values, scale.norm.vmin, scale.norm.vmax))


def written(value: float, form: str) -> str:
    if np.isnan(value):
        return ""
    text = form.format(value + 0.0) if np.isfinite(value) else "∞" if value > 0 else "-∞"
    return text.replace("-", "−")


def captions(values: pd.Series, label: str | None, title: str | None, synthetic: bool) -> tuple[str, str]:
    """The colour scale's label and the title, which says synthetic if asked to or if the name does."""
    name = "" if values.name is None else str(values.name)
    label = name.removesuffix(titled("", True)) if label is None else label
    title = title or ""
    says_so = SYNTHETIC in title
    return label, plain(titled(title, (synthetic or SYNTHETIC in name) and not says_so).strip())
