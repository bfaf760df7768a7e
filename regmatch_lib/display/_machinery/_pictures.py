"""A panel's picture, of either kind: a figure that Matplotlib redraws, or a scene that the browser draws.

Both follow a setting with `update`, and then give a `frame` for the browser, a `png`, a `figure` and a
`table`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from regmatch_lib.display._charts._scene import Drawing, Scene
from regmatch_lib.display._charts._still import PIXELS, repaint
from regmatch_lib.display._png import png_of

Setting = dict[str, Any]  # each control's value
Frame = dict[str, Any]  # what scene.js shows for one setting

SHARPNESS = 2  # pixels drawn for each of the page's, across and down


class RasterPicture:
    """One figure, in which only the moving artists are redrawn."""

    _NARROWEST = 170  # pixels of a part, so that a colour bar stays with its plot

    def __init__(self, figure: Figure, update: Callable[..., str | None], moving: Iterable[Artist]) -> None:
        self._figure, self._update = figure, update
        self._moving = sorted(moving, key=Artist.get_zorder)
        self._canvas = FigureCanvasAgg(figure)
        self._dpi = figure.dpi
        self._limits: list[Any] | None = None
        self._background: Any = None
        self._png, self._cuts = b"", list[int]()
        for artist in self._moving:
            artist.set_animated(True)

    def figure(self) -> Figure:
        return self._figure

    def update(self, setting: Setting) -> str:
        self._png = b""
        return self._update(**setting) or ""

    def frame(self, picked: int | None) -> Frame:
        self.png()
        return {"image": {"width": round(self._figure.bbox.width), "cuts": self._cuts}}

    def png(self) -> bytes:
        if not self._png:
            self._figure.set_dpi(SHARPNESS * self._dpi)
            try:
                self._png = self._render()
            finally:
                self._figure.set_dpi(self._dpi)
        return self._png

    def _render(self) -> bytes:
        limits = [(ax.get_xlim(), ax.get_ylim()) for ax in self._figure.axes]
        if limits == self._limits:
            self._canvas.restore_region(self._background)
        else:
            self._canvas.draw()
            if self._limits is None:
                # Freeze the layout, so that axes stay put when a limit changes.
                self._figure.set_layout_engine("none")
                self._canvas.draw()
                self._cuts = self._gaps()
            self._limits, self._background = limits, self._canvas.copy_from_bbox(self._figure.bbox)
        for artist in self._moving:
            self._figure.draw_artist(artist)
        return png_of(self._canvas)

    def _gaps(self) -> list[int]:
        """Where the picture can be cut from top to bottom, in the page's pixels."""
        figure, cuts, reached = self._figure, [0], 0.0
        boxes = filter(None, (one.get_tightbbox() for one in (*figure.axes, *figure.legends, *figure.texts)))
        for left, right in sorted((box.x0 / SHARPNESS, box.x1 / SHARPNESS) for box in boxes):
            if reached and reached <= left and min(reached - cuts[-1], right - left) > self._NARROWEST:
                cuts.append(round(reached + 1))
            reached = max(reached, right)
        return cuts[1:]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(columns=["subject", "measure", "value", "unit"]).set_index(["subject", "measure"])

    def pin(self, message: str) -> str:
        """Returns what to show under the pinned setting."""
        return f"\n{message}"

    def unpin(self) -> None:
        pass

    def settle(self) -> None:
        pass


class ScenePicture:
    """Matplotlib paints it only when a still is asked for."""

    def __init__(self, describe: Callable[[Setting], Scene]) -> None:
        self._describe = describe
        self._scene = Scene("", [])
        self._pinned: dict[tuple[str, str], float] = {}
        self._drawn: tuple[list[Drawing], int | None] = [], None
        self._painted: tuple[list[Drawing], int | None] | None = None
        self._figure = Figure(dpi=PIXELS, facecolor="white")
        self._canvas = FigureCanvasAgg(self._figure)
        self._png, self._lent = b"", False

    def update(self, setting: Setting) -> str:
        self._scene = self._describe(setting)
        return self._scene.message

    def frame(self, picked: int | None) -> Frame:
        self._drawn = self._scene.drawn(self._pinned, picked), picked
        return {"columns": self._drawn[0]}

    def figure(self) -> Figure:
        self._lent = True
        self._paint()
        return self._figure

    def settle(self) -> None:
        """A program that holds the figure expects `set` to change it."""
        if self._lent:
            self._paint()

    def _paint(self) -> None:
        if self._painted != self._drawn:
            repaint(self._figure, *self._drawn)
            self._painted, self._png = self._drawn, b""

    def png(self) -> bytes:
        self._paint()
        if not self._png or self._lent:
            self._figure.set_dpi(SHARPNESS * PIXELS)
            self._canvas.draw()
            self._png = png_of(self._canvas)
            self._figure.set_dpi(PIXELS)
        return self._png

    def table(self) -> pd.DataFrame:
        facts = self._scene.facts()
        rows = [(*key, fact.value + 0.0, fact.unit) for key, fact in facts.items()]
        table = pd.DataFrame(rows, columns=["subject", "measure", "value", "unit"])
        if self._pinned:
            table["pinned"] = [self._pinned.get(key, np.nan) for key in facts]
        return table.set_index(["subject", "measure"])

    def pin(self, message: str) -> str:
        self._pinned = {key: fact.value for key, fact in self._scene.facts().items()}
        return ""

    def unpin(self) -> None:
        self._pinned = {}
