"""Japan as 47 equal tiles, so that Tokyo is as easy to see as Hokkaido."""

from collections.abc import Hashable, Iterable
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath, text_to_path

from regmatch_lib.display._map_colours import (
    captions,
    colour_scale,
    colours_of,
    region_values,
    value_limits,
    written,
)
from regmatch_lib.display._style import RED, axes, styled
from regmatch_lib.estimation._prefectures import NAMES, prefecture_names
from regmatch_lib.model._inputs import Array, as_labels

# Runs of tiles from west to east: the row (from the north), the first tile's column, and the prefectures.
_RUNS = (
    (-0.2, 11.3, "Hokkaido"),
    (1, 10.5, "Aomori"),
    (2, 10, "Akita Iwate"),
    (3, 10, "Yamagata Miyagi"),
    (4, 8, "Ishikawa Toyama Niigata Fukushima"),
    (5, 3, "Shimane Tottori Hyogo Kyoto Fukui Gifu Nagano Gunma Tochigi"),
    (6, 2, "Yamaguchi Hiroshima Okayama Osaka Nara Shiga Aichi Yamanashi Saitama Ibaraki"),
    (7, 5.5, "Wakayama Mie"),
    (7, 9, "Shizuoka Tokyo Chiba"),
    (8, 10, "Kanagawa"),
    (7.25, 3, "Ehime Kagawa"),
    (8.25, 3, "Kochi Tokushima"),
    (6.25, -0.2, "Saga Fukuoka"),
    (7.25, -0.2, "Nagasaki Oita"),
    (8.25, -0.2, "Kumamoto Miyazaki"),
    (9.25, 0.3, "Kagoshima"),
    (10.45, -0.2, "Okinawa"),
)
_WIDTH = 1.3  # of a tile whose height is 1
_CENTRES = {
    name: ((column + step) * _WIDTH, -row)
    for row, column, names in _RUNS
    for step, name in enumerate(names.split())
}
CENTRES = np.array([_CENTRES[name] for name in NAMES])
_CORNERS = CENTRES[:, None] + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [_WIDTH / 2 - 0.03, 0.47]
_FONT = FontProperties(family="DejaVu Sans", size=100)


class TileMap:
    """A tile map whose colours and numbers are cheap to change: give `artists` to a `Panel`, and call `show`.

    The colour scale runs from `low` to `high`, under `label`. `form` writes each number, as in "{:.0%}".
    Text is drawn as outlines in one collection, which is many times faster than 94 text objects.
    """

    def __init__(self, ax: Axes, *, low: float, high: float, label: str = "", form: str = "{:.3g}") -> None:
        self._form = form
        self._scale = colour_scale(ax, low, high, label, form)
        self._tiles = PolyCollection(list(_CORNERS), linewidths=0, zorder=1)
        self._frames = PolyCollection([], facecolors="none", edgecolors=RED, linewidths=2.5, zorder=2)
        self._names = PathCollection(_placed(NAMES, 0.27, 0.13), linewidths=0, zorder=3)
        self._numbers = PathCollection([], linewidths=0, zorder=3)
        for collection in (self._tiles, self._frames, self._names, self._numbers):
            ax.add_collection(collection, autolim=False)
        (west, south), (east, north) = _CORNERS.min(axis=(0, 1)) - 0.1, _CORNERS.max(axis=(0, 1)) + 0.1
        ax.set(xlim=(west, east), ylim=(south, north), aspect="equal")
        self.show({})

    @property
    def artists(self) -> list[Artist]:
        return [self._tiles, self._frames, self._names, self._numbers]

    def show(self, values: Any) -> None:
        """Recolour by a Series or dict of prefectures' values. Those left out, or NaN, are grey."""
        given = pd.Series(values, dtype=float)
        numbers = np.full(len(NAMES), np.nan)
        numbers[_places("values", given.index)] = given.to_numpy()
        colours = colours_of(self._scale, numbers)
        self._tiles.set_facecolor(colours)
        inks = np.where(colours[:, :3] @ [0.3, 0.59, 0.11] < 0.47, "white", "black").tolist()
        self._numbers.set_paths(_placed([written(number, self._form) for number in numbers], 0.38, -0.33))
        for text in (self._names, self._numbers):
            text.set_facecolor(inks)

    def outline(self, prefectures: Iterable[Hashable]) -> None:
        """Frame these prefectures and no others."""
        self._frames.set_verts(list(_CORNERS[_places("outline", prefectures)]))


@styled()
def plot_tile_map(
    values: Any,
    *,
    label: str | None = None,
    title: str | None = None,
    form: str = "{:.3g}",
    limits: tuple[float, float] | None = None,
    outline: Iterable[Hashable] = (),
    synthetic: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """A Series or dict of numbers by prefecture (a code or a name), on tiles shaped like Japan.

    `label` names the colour scale (by default the Series' name), `limits` fixes its ends, `form` writes the
    numbers, and `outline` frames some prefectures. The title says that the data are synthetic if `synthetic`
    is set or the Series' name says so.
    """
    values = region_values(values)
    low, high = value_limits(values, limits)
    label, title = captions(values, label, title, synthetic)
    ax = axes(ax, size=(9.6, 7.2))
    tiles = TileMap(ax, low=low, high=high, label=label, form=form)
    tiles.show(values)
    tiles.outline([outline] if isinstance(outline, str) else outline)
    ax.set_title(title)
    return ax


def _places(where: str, labels: Iterable[Hashable]) -> list[int]:
    names = as_labels(where, "prefecture", prefecture_names(where, labels))
    return [NAMES.index(name) for name in names.tolist()]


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
