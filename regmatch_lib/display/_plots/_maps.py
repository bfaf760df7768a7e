"""Values by region: on Japan's tiles, or on real outlines."""

from __future__ import annotations

import json
import os
import pathlib
import re
import warnings
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath, text_to_path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import Array, as_labels, as_number, listed, quoted, unknown_label
from regmatch_lib._core.provenance import SYNTHETIC, Provenance, provenance_of
from regmatch_lib._core.words import in_form
from regmatch_lib.display._charts._regions import tile_places
from regmatch_lib.display._style import GREY, LIGHT_GREY, RED, axes, plain, public_plot
from regmatch_lib.files import MOST_BYTES, check_size, readable
from regmatch_lib.places import NAMES, find_prefecture, prefecture_names

# ---- Japan as 47 equal tiles, so that Tokyo is as easy to see as Hokkaido.


_WIDTH = 1.3  # of a tile whose height is 1
CENTRES = tile_places(NAMES) * [_WIDTH, -1]
_CORNERS = CENTRES[:, None] + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [_WIDTH / 2 - 0.03, 0.47]
_FONT = FontProperties(family="DejaVu Sans", size=100)


@public_plot
def plot_tile_map(
    values: pd.Series | Mapping[Any, float],
    *,
    label: str | None = None,
    title: str | None = None,
    form: str = "{:.3g}",
    limits: tuple[float, float] | None = None,
    outline: Iterable[Hashable] = (),
    synthetic: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a number for each prefecture on 47 equal tiles, laid out like Japan.

    Parameters
    ----------
    values : Series or dict
        Numbers by prefecture, given by code or name. Those left out, or NaN, are grey.
    label : str, optional
        Names the colour scale. By default the Series' name.
    title : str, optional
        The words over the map.
    form : str, default "{:.3g}"
        How to write the numbers, such as "{:.0%}".
    limits : tuple of float, optional
        The ends of the colour scale. By default it fits the values, and is centred on zero if they have
        both signs.
    outline : list, optional
        Prefectures to frame.
    synthetic : bool, default False
        Say in the title that the data are synthetic. The title says so anyway if `values` comes from
        synthetic data, or if the Series' name says so.

    See Also
    --------
    plot_choropleth : Draw on real outlines.

    Examples
    --------
    >>> rates = {"Tokyo": 0.95, "Osaka": 0.93, "Tottori": 0.55}
    >>> ax = show.plot_tile_map(rates, label="seats filled", form="{:.0%}", synthetic=True)
    """
    values = _region_values(values)
    low, high = _value_limits(values, limits)
    label, title = _captions(values, label, title, synthetic)
    ax = axes(ax, size=(9.6, 7.2))
    numbers = values.set_axis(_prefectures("values", values.index)).reindex(NAMES).to_numpy()
    colours = _colours_of(_colour_scale(ax, low, high, label, form), numbers)
    inks = np.where(colours[:, :3] @ [0.3, 0.59, 0.11] < 0.47, "white", "black").tolist()
    framed = _prefectures("outline", [outline] if isinstance(outline, str) else outline)
    frames = [_CORNERS[NAMES.index(name)] for name in framed]
    figures = [in_form(number, form) for number in numbers]
    for collection in (
        PolyCollection(list(_CORNERS), facecolors=colours, linewidths=0, zorder=1),
        PolyCollection(frames, facecolors="none", edgecolors=RED, linewidths=2.5, zorder=2),
        # Text as outlines is many times faster to draw than 94 text objects.
        PathCollection(_placed(NAMES, 0.27, 0.13), facecolors=inks, linewidths=0, zorder=3),
        PathCollection(_placed(figures, 0.38, -0.33), facecolors=inks, linewidths=0, zorder=3),
    ):
        ax.add_collection(collection, autolim=False)
    (west, south), (east, north) = _CORNERS.min(axis=(0, 1)) - 0.1, _CORNERS.max(axis=(0, 1)) + 0.1
    ax.set(xlim=(west, east), ylim=(south, north), aspect="equal", title=title)
    return ax


def _prefectures(where: str, labels: Iterable[Hashable]) -> pd.Index:
    return as_labels(where, "prefecture", prefecture_names(where, labels))


def _placed(texts: Iterable[str], size: float, rise: float) -> list[Path]:
    """One text on each tile, centred, and narrowed if it would not fit."""
    paths = []
    for text, centre in zip(texts, CENTRES):
        vertices, codes, width = _line(text)
        across = min(size, 0.9 * _WIDTH / (width or 1.0))
        paths.append(Path((vertices - [width / 2, 0]) * [across, size] + centre + [0, rise], codes))
    return paths


@lru_cache(maxsize=4096)
def _line(text: str) -> tuple[Array, Array, float]:
    """The outline of a text of size 1 and its width, set from cached letters because shaping text is slow."""
    vertices, codes, width = [np.zeros((0, 2))], [np.zeros(0, Path.code_type)], 0.0
    for outline, moves, advance in map(_letter, text):
        vertices.append(outline + np.array([width, 0.0]))
        codes.append(moves)
        width += advance
    return np.concatenate(vertices), np.concatenate(codes), width


@cache
def _letter(letter: str) -> tuple[Array, Array, float]:
    def width(text: str) -> float:
        return text_to_path.get_text_width_height_descent(text, _FONT, ismath=False)[0] / 100

    # Between two bars, the letter's margins count too.
    advance = width(f"|{letter}|") - width("||")
    if letter.isspace():
        return np.zeros((0, 2)), np.zeros(0, Path.code_type), advance
    path = TextPath((0, 0), letter, prop=_FONT)
    return np.asarray(path.vertices) / 100, np.asarray(path.codes), advance


# ---- Regions' real outlines, from a GeoJSON file, coloured by a value.


@public_plot
def plot_choropleth(
    values: pd.Series | Mapping[Any, float],
    geojson: str | os.PathLike[str] | Mapping[str, Any],
    *,
    key: str | None = None,
    label: str | None = None,
    title: str | None = None,
    form: str = "{:.3g}",
    limits: tuple[float, float] | None = None,
    synthetic: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a number for each region on its real outline, from a GeoJSON file.

    Remote islets may fall outside the frame.

    Parameters
    ----------
    values : Series or dict
        Numbers by region. Prefectures match in any spelling. A feature with no value is grey.
    geojson : path or dict
        A GeoJSON file of polygons, or its parsed dict.
    key : str, optional
        The property that names each feature's region. By default, the one that names the most regions
        of `values`.
    label : str, optional
        Names the colour scale. By default the Series' name.
    title : str, optional
        The words over the map.
    form : str, default "{:.3g}"
        How to write the numbers, such as "{:.0%}".
    limits : tuple of float, optional
        The ends of the colour scale. By default it fits the values, and is centred on zero if they have
        both signs.
    synthetic : bool, default False
        Say in the title that the data are synthetic. The title says so anyway if `values` comes from
        synthetic data, or if the Series' name says so.

    Raises
    ------
    InputError
        If the file is not GeoJSON with polygons, or names none of the regions.

    Warns
    -----
    RegmatchWarning
        If a value has no feature.

    See Also
    --------
    plot_tile_map : Draw Japan's prefectures with no file.

    Examples
    --------
    >>> shape = {"type": "Polygon", "coordinates": [[[0, 0], [2, 0], [1, 1]]]}
    >>> shapes = {"features": [{"properties": {"name": "coast"}, "geometry": shape}]}
    >>> ax = show.plot_choropleth({"coast": 0.6}, shapes, limits=(0, 1), synthetic=True)
    """
    values = _region_values(values)
    low, high = _value_limits(values, limits)
    label, title = _captions(values, label, title, synthetic)
    place, features = _features(geojson)
    regions = as_labels("values", "region", map(_region, values.index))
    names = _feature_regions(place, features, regions, key)
    if (undrawn := ~regions.isin(names)).any():
        message = f"{place} has no shape for {listed(values.index[undrawn])}, which the map leaves out."
        warnings.warn(message, RegmatchWarning, stacklevel=3)
    outlines = [_rings(place, number, feature) for number, feature in enumerate(features, start=1)]
    shapes = [Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)) for rings in outlines]

    ax = axes(ax, size=(7.5, 7.5))
    colours = _colours_of(_colour_scale(ax, low, high, label, form), values.set_axis(regions).reindex(names))
    ax.add_collection(
        PathCollection(shapes, facecolors=colours, edgecolors=GREY, linewidths=0.4), autolim=False
    )
    ax.update_datalim(np.vstack([ring for rings in outlines for ring in _mainlands(rings)]))
    ax.autoscale_view()
    middle = np.mean(ax.get_ylim())
    # A degree of longitude shrinks away from the equator. Larger numbers are metres on a flat map.
    ax.set_aspect(1 / np.cos(np.radians(middle)) if abs(middle) < 85 else 1.0)
    ax.set_title(title)
    return ax


def _features(geojson: Any) -> tuple[str, list[Mapping[str, Any]]]:
    """A name for messages, and the features that have an area."""
    place = "The GeoJSON"
    if isinstance(geojson, str | os.PathLike):
        path = pathlib.Path(geojson).expanduser()
        place = str(path)
        if not path.is_file():
            raise InputError(f"{place} is not a file. Check the spelling and the folder you are in.")
        with readable(path):
            check_size(place, path.stat().st_size, MOST_BYTES, "bytes")
            content = path.read_bytes()
        try:
            geojson = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{place} is not GeoJSON in UTF-8 ({error}). Export the map as GeoJSON."
            ) from None
    features = geojson.get("features") if isinstance(geojson, Mapping) else None
    areas = [
        feature
        for feature in (features if isinstance(features, list) else [])
        if isinstance(feature, Mapping)
        and isinstance(feature.get("geometry"), Mapping)
        and feature["geometry"].get("type") in ("Polygon", "MultiPolygon")
        and feature["geometry"].get("coordinates")
    ]
    if not areas:
        raise InputError(
            f"{place} must be a FeatureCollection with Polygon or MultiPolygon features. "
            "Convert TopoJSON or a shapefile to GeoJSON first."
        )
    return place, areas


def _region(label: Hashable) -> str:
    return find_prefecture(label) or str(label)


def _feature_regions(
    place: str, features: list[Mapping[str, Any]], regions: pd.Index, key: str | None
) -> list[str]:
    properties = [_properties(feature) for feature in features]
    keys = list(dict.fromkeys(name for own in properties for name in own if own[name] is not None))
    if key is not None and key not in keys:
        raise unknown_label("key", "property", key, keys)
    # A bare number may be a row number that only looks like a prefecture's code.
    trusted = [
        name
        for name in keys
        if re.search("code|jis", name, re.IGNORECASE)
        or not all(re.fullmatch(r"[\d.]+|None", str(own.get(name))) for own in properties)
    ]
    readings = [[_region(own.get(name)) for own in properties] for name in ([key] if key else trusted)]
    best = max(readings, key=lambda names: regions.isin(names).sum(), default=[])
    if not regions.isin(best).any():
        raise InputError(
            f"{place} names none of the regions {listed(regions, 3)}{f' under {key!r}' if key else ''}. "
            f"Say which property holds them with key=; it has {listed(keys, 12) or 'none'}."
        )
    return best


def _properties(feature: Mapping[str, Any]) -> dict[str, Any]:
    own = feature.get("properties")
    return {"id": feature.get("id"), **(own if isinstance(own, Mapping) else {})}


def _rings(place: str, number: int, feature: Mapping[str, Any]) -> list[Array]:
    geometry = feature["geometry"]
    try:
        polygons = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
        return [_ring(points, hole=at > 0) for polygon in polygons for at, points in enumerate(polygon)]
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{place}: polygon feature {number} is malformed. Each ring needs at least three [x, y] points."
        ) from None


_MAINLAND_SHARE = 0.3


def _mainlands(rings: list[Array]) -> list[Array]:
    """A region's large parts. Framing its remotest islets too would leave the map mostly sea."""
    areas = [abs(_signed_area(ring)) for ring in rings]
    least = _MAINLAND_SHARE * max(areas, default=0.0)
    return [ring for ring, area in zip(rings, areas) if area >= least]


def _ring(points: Any, hole: bool) -> Array:
    """A closed ring, turning the way that Matplotlib needs to leave holes empty."""
    ring = np.array([point[:2] for point in [*points, points[0]]], float)
    if ring.shape[1:] != (2,) or len(ring) < 4 or not np.isfinite(ring).all():
        raise ValueError
    return ring if (_signed_area(ring) < 0) == hole else ring[::-1]


def _signed_area(ring: Array) -> float:
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2


# ---- What the maps share: checked values, a colour scale and a title.


def _region_values(values: Any) -> pd.Series:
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
    return provenance_of(values).carry(numbers)


def _value_limits(values: pd.Series, limits: Any) -> tuple[float, float]:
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


def _colour_scale(ax: Axes, low: float, high: float, label: str, form: str) -> ScalarMappable:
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
        format=FuncFormatter(lambda value, _: in_form(value, form)),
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


def _colours_of(scale: ScalarMappable, values: Any) -> Any:
    """Infinite values take the ends of the scale, and missing ones grey."""
    return scale.to_rgba(np.clip(values, scale.norm.vmin, scale.norm.vmax))


def _captions(values: pd.Series, label: str | None, title: str | None, synthetic: bool) -> tuple[str, str]:
    """The colour scale's label and the title, which says synthetic if asked to or if the values do."""
    name = "" if values.name is None else str(values.name)
    label = name.removesuffix(f" ({SYNTHETIC})") if label is None else label
    provenance = provenance_of(values, Provenance(synthetic or SYNTHETIC in name))
    return label, plain(provenance.titled(title or "").strip())
