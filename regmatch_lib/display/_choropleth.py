"""Regions' real outlines, from a GeoJSON file, coloured by a value."""

import json
import os
import pathlib
import re
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path

from regmatch_lib.display._map_colours import captions, colour_scale, colours_of, region_values, value_limits
from regmatch_lib.display._style import GREY, axes, styled
from regmatch_lib.estimation._prefectures import find_prefecture
from regmatch_lib.files._grid import readable
from regmatch_lib.files._limits import MOST_BYTES, check_size
from regmatch_lib.model._errors import InputError, RegmatchWarning
from regmatch_lib.model._inputs import Array, as_labels, listed, unknown_label

_MAINLAND_SHARE = 0.3


@styled()
def plot_choropleth(
    values: Any,
    geojson: Any,
    *,
    key: str | None = None,
    label: str | None = None,
    title: str | None = None,
    form: str = "{:.3g}",
    limits: tuple[float, float] | None = None,
    synthetic: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """A Series or dict of numbers by region, on the polygons of a GeoJSON file (or of its parsed dict).

    `key` is the property that names each feature's region; by default, the one that names the most regions
    of `values`. Prefectures match in any spelling. A feature with no value is grey, and a value with no
    feature draws a warning. Remote islets may fall outside the frame.
    The other arguments are those of `plot_tile_map`.
    """
    values = region_values(values)
    low, high = value_limits(values, limits)
    label, title = captions(values, label, title, synthetic)
    place, features = _features(geojson)
    regions = as_labels("values", "region", map(_region, values.index))
    names = _feature_regions(place, features, regions, key)
    if (undrawn := ~regions.isin(names)).any():
        message = f"{place} has no shape for {listed(values.index[undrawn])}, which the map leaves out."
        warnings.warn(message, RegmatchWarning, stacklevel=3)
    outlines = [_rings(place, number, feature) for number, feature in enumerate(features, start=1)]
    shapes = [Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)) for rings in outlines]

    ax = axes(ax, size=(7.5, 7.5))
    colours = colours_of(colour_scale(ax, low, high, label, form), values.set_axis(regions).reindex(names))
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
