"""Paint a scene with Matplotlib, as `scene.js` paints it in the browser."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import offset_copy

from regmatch_lib.display._charts._scene import TEXT, Drawing
from regmatch_lib.display._style import INK, LIGHT_GREY, axes, has_japanese, plain, styled

PIXELS = 96  # to the inch
_POINTS = 72 / PIXELS
_GAP, _TITLE, _NOTE = 10, 24, 17  # pixels, as in panel.css
_SOFT = "#555555"


def size_of(columns: Sequence[Drawing]) -> tuple[float, float]:
    """A scene's width and height, in inches."""
    height = max((sum(map(_height, column["charts"])) for column in columns), default=_TITLE)
    return max(sum(column["width"] for column in columns), _TITLE) / PIXELS, height / PIXELS


def _height(chart: Drawing) -> float:
    return _TITLE + _NOTE * bool(chart["note"]) + chart["height"]


@styled()
def paint(columns: Sequence[Drawing], whole: Axes, picked: int | None = None) -> None:
    """Fill the area of `whole` with the scene. Each chart gets axes of its own inside it."""
    whole.set_axis_off()
    width, height = (PIXELS * inches for inches in size_of(columns))
    figure: Any = whole.figure
    zoom = min(whole.bbox.width / width, whole.bbox.height / height) * PIXELS / figure.dpi
    left = 0.0
    for column in columns:
        top = 0.0
        for chart in column["charts"]:
            west, north, east, south = chart["pad"]
            top += _height(chart)
            across, up = column["width"] - 2 * _GAP - west - east, chart["height"] - north - south
            place = (left + _GAP + west) / width, 1 - (top - south) / height, across / width, up / height
            # A figure that holds only the scene lists the charts as its axes.
            ax = whole.inset_axes(place) if whole in figure.axes else figure.add_axes(place)
            _Painter(axes(ax), chart, across, zoom, picked).paint()
        left += column["width"]


def repaint(figure: Figure, columns: Sequence[Drawing], picked: int | None) -> None:
    """Make the scene the whole of a figure."""
    figure.clear()
    figure.set_size_inches(size_of(columns))
    paint(columns, Axes(figure, (0, 0, 1, 1)), picked)


class _Painter:
    def __init__(self, ax: Axes, chart: Drawing, across: float, zoom: float, picked: int | None) -> None:
        self._ax, self._chart, self._across, self._picked = ax, chart, across, picked
        self._points = _POINTS * zoom

    def paint(self) -> None:
        ax, chart = self._ax, self._chart
        ax.set(xlim=chart["x"], ylim=chart["y"][::-1], yticks=[], facecolor="none")
        ax.spines[:].set_visible(False)
        west, north, east, _ = chart["pad"]
        room = west + self._across + east
        ax.set_title(
            plain(chart["title"]),
            x=-west / self._across,
            y=1,
            ha="left",
            pad=(north + 7 + _NOTE * bool(chart["note"])) * self._points,
            **self._font(chart["title"], 14, True, room),
        )
        if chart["note"]:
            corner = chart["x"][0], chart["y"][0]
            self._text(
                {
                    "at": corner,
                    "text": chart["note"],
                    "dx": -west,
                    "dy": -north - 10,
                    "size": 12,
                    "soft": True,
                    "fit": room,
                }
            )
        ticks = chart.get("ticks", [])
        ax.set_xticks([tick for tick, _ in ticks], [words for _, words in ticks])
        if ticks:
            ax.tick_params(length=0, labelsize=12 * self._points, labelcolor=_SOFT)
            ax.set_xlabel(
                plain(chart["label"]), color=_SOFT, labelpad=2, **self._font(chart["label"], 12, False, room)
            )
            ax.grid(axis="x", color=LIGHT_GREY, linewidth=self._points)
            ax.set_axisbelow(True)
            ax.axvline(0, color=_SOFT, linewidth=self._points)
        for mark in chart["marks"]:
            getattr(self, f"_{mark['is']}")(mark)

    def _box(self, mark: Drawing) -> None:
        left, top, right, bottom = mark["at"]
        box = Rectangle((left, top), right - left, bottom - top, clip_on=False)
        if "colour" in mark:
            box.set(facecolor=_colour(mark), alpha=mark.get("opacity"), linewidth=0)
            self._ax.add_artist(box)
        elif self._picked is not None and mark.get("pick") == self._picked and "grow" not in mark:
            box.set(fill=False, edgecolor=INK, linewidth=2.5 * self._points, zorder=4)
            self._ax.add_artist(box)

    def _line(self, mark: Drawing) -> None:
        dashes = (0, (1.5, 1)) if mark.get("dashed") else "solid"
        at, width = mark["at"], 2 * self._points
        self._ax.plot(at[::2], at[1::2], color=INK, linewidth=width, linestyle=dashes, clip_on=False)

    def _ribbon(self, mark: Drawing) -> None:
        left, start, right, end, depth = mark["at"]
        middle = (left + right) / 2
        edge = [(left, start), (middle, start), (middle, end), (right, end)]
        back = [(x, y + depth) for x, y in reversed(edge)]
        curve = [Path.CURVE4] * 3
        path = Path([*edge, *back, edge[0]], [Path.MOVETO, *curve, Path.LINETO, *curve, Path.CLOSEPOLY])
        self._ax.add_artist(
            PathPatch(path, color=_colour(mark), alpha=mark["opacity"], linewidth=0.5 * self._points)
        )

    def _text(self, mark: Drawing) -> None:
        if not mark["text"]:
            return
        low, high = self._chart["x"]
        room = mark.get("fit") or mark.get("span", 0) * self._across / (high - low)
        figure: Any = self._ax.figure
        right, up = mark.get("dx", 0) * self._points, -mark.get("dy", 0) * self._points
        self._ax.text(
            mark["at"][0],
            mark["at"][1],
            plain(mark["text"]),
            transform=offset_copy(self._ax.transData, figure.figure, right, up, "points"),
            ha={"middle": "center", "end": "right"}.get(mark.get("anchor", ""), "left"),
            va="center_baseline",
            color=_SOFT if mark.get("soft") else _colour(mark),
            in_layout=False,
            **self._font(mark["text"], mark.get("size", 13), mark.get("bold", False), room),
        )

    def _font(self, text: str, size: float, bold: bool, room: float) -> dict[str, Any]:
        """The size, made smaller if the text would not fit in `room` pixels."""
        # Japanese fonts seldom have a bold face, and Matplotlib complains of any listed font that lacks one.
        bold = bold and not has_japanese(text)
        face: dict[str, Any] = {"weight": "bold", "family": "DejaVu Sans"} if bold else {}
        if room and size * len(text) > room:
            font = FontProperties(size=size, **face)
            size *= min(1.0, room / (text_to_path.get_text_width_height_descent(text, font, False)[0] or 1.0))
        return {"fontsize": size * self._points, **face}


def _colour(mark: Drawing) -> str:
    return INK if mark.get("colour", TEXT) == TEXT else mark["colour"]
