"""Sliders above a figure that follows them, and the parts from which panels are built."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from regmatch_lib._core.errors import InputError, RegmatchError
from regmatch_lib._core.inputs import quoted, unknown_label
from regmatch_lib._core.provenance import escaped
from regmatch_lib.display._style import RED, axes, styled


class Panel:
    """Controls, a line of text and a figure that follows them. End a cell with one to show it.

    Parameters
    ----------
    controls : dict
        {name: widget}, such as sliders from ipywidgets.
    figure : Figure
        The picture. Make it without pyplot, or the notebook shows it twice.
    update : callable
        Receives each control's value as a keyword, changes the `moving` artists, and returns the line of
        text. If it raises, the panel shows the reason over a faded picture until a later setting works.
    moving : list of Artist
        What `update` changes. Only these are redrawn, unless an axis limit changed.

    Attributes
    ----------
    message : str
        The line of text now showing.
    error : Exception or None
        What `update` raised at the present setting, if anything.
    png : bytes
        The picture now showing.
    widget : ipywidgets.VBox
        The whole panel, to place among other widgets.

    Examples
    --------
    >>> from ipywidgets import FloatSlider
    >>> from matplotlib.figure import Figure
    >>> figure = Figure()
    >>> (line,) = figure.subplots().plot([0, 1], [0, 1])
    >>> def update(slope):
    ...     line.set_ydata([0, slope])
    ...     return f"The slope is {slope}."
    >>> show.Panel({"slope": FloatSlider(0.5, max=1)}, figure, update, [line]).message
    'The slope is 0.5.'
    """

    def __init__(
        self,
        controls: Mapping[str, widgets.ValueWidget],
        figure: Figure,
        update: Callable[..., str | None],
        moving: Iterable[Artist],
    ) -> None:
        self.controls = dict(controls)
        self.figure = figure
        self.message = ""
        self.error: Exception | None = None
        self._update = update
        self._moving = sorted(moving, key=Artist.get_zorder)
        self._canvas = FigureCanvasAgg(figure)
        self._limits: list[Any] | None = None
        self._background: Any = None
        self._paused = False
        self._text = widgets.HTML(layout={"min_height": "3.2em"})
        self._image = widgets.Image(format="png", layout={"width": "100%", "margin": "0"})
        rows = {"flex_flow": "row wrap", "max_height": "200px", "overflow": "hidden auto"}
        self.widget = widgets.VBox(
            [widgets.Box(list(self.controls.values()), layout=rows), self._text, self._image],
            layout={"max_width": f"{figure.bbox.width:.0f}px"},
        )
        self.widget.add_class("regmatch-panel")
        self._text.add_class("regmatch-message")
        self._image.add_class("regmatch-picture")
        for artist in self._moving:
            artist.set_animated(True)
        for control in self.controls.values():
            control.observe(self._changed, "value")
        self._refresh()

    @property
    def png(self) -> bytes:
        """The picture now showing."""
        return bytes(self._image.value)

    def set(self, values: Mapping[str, object] | None = None, /, **more: Any) -> Panel:
        """Move controls by name, as a user would, and redraw once.

        Parameters
        ----------
        values : dict, optional
            {control: value}, for names that are not valid keywords, such as "floor z1".
        **more
            Other controls' values, as keywords.

        Returns
        -------
        Panel
            This panel, so that a cell can end with the call.

        Raises
        ------
        InputError
            If a name is unknown or a value is outside its control's range. No control then moves.

        Examples
        --------
        >>> panel = show.quota_panel(*rm.datasets.table_1()).set({"floor z2": 0.19})
        >>> panel.controls["floor z2"].value
        0.19
        """
        settings: dict[str, Any] = {**(values or {}), **more}
        for name, value in settings.items():
            if name not in self.controls:
                raise unknown_label("The setting", "control", name, self.controls)
            control = self.controls[name]
            if hasattr(control, "max") and not control.min <= value <= control.max:
                raise InputError(
                    f"{quoted(name)} runs from {control.min:g} to {control.max:g}, not to {value}."
                )
            if isinstance(control, widgets.Dropdown):
                choices = [option[1] if isinstance(option, tuple) else option for option in control.options]
                if value not in choices:
                    raise unknown_label(f"The setting of {quoted(name)}", "choice", value, choices)
        self._paused = True
        try:
            for name, value in settings.items():
                self.controls[name].value = value
        finally:
            self._paused = False
        self._refresh()
        return self

    def _changed(self, _: Any) -> None:
        if not self._paused:
            self._refresh()

    def _refresh(self) -> None:
        # `update` may itself move controls, as a picker does when it loads a slider.
        self._paused = True
        try:
            message = self._update(**{name: control.value for name, control in self.controls.items()})
        except RegmatchError as error:
            self._show(str(error), error)
        except Exception as error:
            # Jupyter hides what a callback raises, so say it on the page too.
            self._show(f"Unexpected {type(error).__name__}: {error}", error)
            raise
        else:
            self._show(message or "", None)
        finally:
            self._paused = False

    def _show(self, message: str, error: Exception | None) -> None:
        self.message, self.error = message, error
        self._image.value = self._render(faded=error is not None)
        look = f"color: {RED}; font-weight: bold" if error else ""
        text = escaped(message).replace("\n", "<br>")
        self._text.value = (
            f'<div role="status" style="line-height: 1.4; font-size: 1.1em; {look}">{text}</div>'
        )

    def _render(self, faded: bool) -> bytes:
        limits = [(ax.get_xlim(), ax.get_ylim()) for ax in self.figure.axes]
        if limits == self._limits:
            self._canvas.restore_region(self._background)
        else:
            self._canvas.draw()
            # Freeze the layout, so that axes stay put when a limit changes.
            self.figure.set_layout_engine("none")
            self._limits, self._background = limits, self._canvas.copy_from_bbox(self.figure.bbox)
        for artist in self._moving:
            self.figure.draw_artist(artist)
        picture = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        if faded:
            picture = picture.point(lambda level: 204 + level // 5)
        buffer = io.BytesIO()
        picture.save(buffer, "png", compress_level=1)
        return buffer.getvalue()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """The live widget, and a still picture for wherever there is no kernel."""
        still = {"image/png": base64.b64encode(self.png).decode(), "text/plain": self.message}
        return {**self.widget._repr_mimebundle_(**options), **still}


def panel_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (9.6, 3.4), **options: Any
) -> tuple[Figure, Any]:
    """A figure for a `Panel`, unknown to pyplot so that the notebook does not show it twice."""
    with styled():
        figure = Figure(size, dpi=96, layout="constrained", facecolor="white")
        grid = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        axes(ax)
    return figure, grid


def slider(
    label: str, value: float, low: float, high: float, *, step: float | None = None, live: bool = True
) -> widgets.FloatSlider:
    """A slider of about 100 round steps, wide enough for `value`. With `live=False` it acts on release."""
    low, high = min(low, value), max(high, value)
    if step is None:
        step = 10.0 ** math.floor(math.log10((high - low) / 30)) if high > low else 1.0
    decimals = len(f"{step:.12f}".rstrip("0").partition(".")[2])
    return widgets.FloatSlider(
        value=value,
        min=low,
        max=high,
        step=step,
        description=label,
        tooltip=label,
        readout_format=f".{decimals}f",
        continuous_update=live,
        **_control_look(),
    )


def picker(label: str, options: Sequence[Any], value: Any = None) -> widgets.Dropdown:
    """A drop-down list that lines up with the sliders."""
    chosen = {} if value is None else {"value": value}
    return widgets.Dropdown(options=options, description=label, **chosen, **_control_look())


def make_room(ax: Axes, values: Any) -> None:
    """Widen the vertical axis if the finite `values` come near its ends. Never shrinks, so never jitters."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    low, high = ax.get_ylim()
    margin = 0.1 * (high - low)
    if finite.max(initial=-np.inf) > high - margin:
        high = finite.max() + 0.5 * (finite.max() - low)
    if low != 0 and finite.min(initial=np.inf) < low + margin:
        low = finite.min() - 0.5 * (high - finite.min())
    ax.set_ylim(low, high)


def _control_look() -> dict[str, Any]:
    return {"style": {"description_width": "150px"}, "layout": {"width": "48%", "min_width": "340px"}}
