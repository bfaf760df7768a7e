"""Controls above a picture that follows them."""

from __future__ import annotations

import base64
import io
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from numbers import Real
from threading import RLock
from typing import Any
from weakref import WeakKeyDictionary

import anywidget
import ipywidgets as widgets
import numpy as np
import pandas as pd
import traitlets
from IPython.display import display
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from regmatch_lib._core.errors import InputError, RegmatchError
from regmatch_lib._core.inputs import quoted, require_type, unknown_label
from regmatch_lib._core.provenance import SYNTHETIC, Provenance, escaped
from regmatch_lib._core.words import typeset
from regmatch_lib.display._charts._scene import Scene
from regmatch_lib.display._charts._still import PIXELS
from regmatch_lib.display._machinery._code import literal, name_of
from regmatch_lib.display._machinery._controls import (
    check_value,
    label_of,
    range_of,
    spread,
    value_of,
)
from regmatch_lib.display._machinery._page import (
    REVIVE,
    as_json,
    fragment_html,
    page_html,
    source,
    still_html,
)
from regmatch_lib.display._machinery._pictures import SHARPNESS, Frame, RasterPicture, ScenePicture, Setting
from regmatch_lib.display._machinery._threads import route
from regmatch_lib.display._png import data_address, encoded, fewer_colours
from regmatch_lib.display._style import RED, axes, styled
from regmatch_lib.files import as_path, draft_of

_MOST_FRAMES = 5000


class _View(anywidget.AnyWidget):
    _esm, _css = source("scene.js", "widget.js"), source("panel.css")
    frame = traitlets.Unicode().tag(sync=True)
    png = traitlets.Bytes().tag(sync=True)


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
        The picture now showing, at twice the screen's resolution.
    table : DataFrame
        The values in the picture, one a row. Only the panels that the browser draws have any.
    python : str
        Code that gives the present setting.
    report_parameters : str
        The present setting as options for `regmatch report`, or "" if no report takes it.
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

    _title = "Panel"
    _provenance = Provenance()
    _advice = ""  # on how to use the report's parameters. With none, there is no button for them.

    def __init__(
        self,
        controls: Mapping[str, widgets.ValueWidget],
        figure: Figure,
        update: Callable[..., str | None],
        moving: Iterable[Artist],
    ) -> None:
        self._picture: Any = RasterPicture(figure, update, moving)
        self._start(controls)

    controls: dict[str, Any]
    message: str
    error: Exception | None
    widget: widgets.VBox

    def _start(self, controls: Mapping[str, widgets.ValueWidget]) -> None:
        self.controls, self.message, self.error = dict(controls), "", None
        self._paused, self._pinned = False, ""
        self._lock, self._figure_lent = RLock(), False
        self._view = _View()
        self._view.on_msg(self._act)
        box = widgets.Box(list(self.controls.values())).add_class("regmatch-controls")
        self.widget = widgets.VBox([box, self._view]).add_class("regmatch-panel")
        for control in self.controls.values():
            control.observe(self._changed, "value")
        self._refresh()
        self._opening = self._setting()
        for widget in (*self.controls.values(), self._view):
            route(widget, self._lock, self._answers_beside_cells)

    @property
    def figure(self) -> Figure:
        """The picture now showing, as a Matplotlib figure."""
        with self._lock:
            self._figure_lent = True
            return self._picture.figure()

    @property
    def png(self) -> bytes:
        """The picture now showing, at twice the screen's resolution."""
        with self._lock:
            png = self._picture.png()
            if self.error is None:
                return png
        return encoded(Image.open(io.BytesIO(png)).point(lambda level: 204 + level // 5))

    @property
    def table(self) -> pd.DataFrame:
        """The values in the picture, one a row. Only the panels that the browser draws have any."""
        with self._lock:
            if self.error is not None:
                raise InputError(f"This setting has no table. {self.message}")
            return self._provenance.mark(self._picture.table())

    @property
    def python(self) -> str:
        """Code that gives the present setting."""
        return f"{name_of(self, 'panel')}.set({literal(self._setting())})"

    @property
    def report_parameters(self) -> str:
        """The present setting as options for `regmatch report`, or "" if no report takes it."""
        return ""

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
            check_value(name, self._control(name), value)
        with self._unheard():
            for name, value in settings.items():
                self.controls[name].value = value
            self._refresh()
            self._picture.settle()
        return self

    def reset(self) -> Panel:
        """Put every control back where it began. A pinned setting stays pinned.

        Returns
        -------
        Panel
            This panel.
        """
        return self.set(self._opening)

    def pin(self) -> Panel:
        """Keep the present setting's results in view, to see the next against them.

        Returns
        -------
        Panel
            This panel. Its `table` gains a column, "pinned".

        Raises
        ------
        InputError
            If the present setting cannot be met.

        Examples
        --------
        >>> panel = show.quota_panel(*rm.datasets.table_1()).pin().set({"floor z2": 0.19})
        >>> panel.table.loc[("z2", "Matches"), ["value", "pinned"]].astype(float).round(2).tolist()
        [0.19, 0.18]
        """
        self._refresh()
        if self.error is not None:
            raise InputError(f"This setting cannot be pinned. {self.message}")
        words = "; ".join(f"{label} = {_words(value)}" for label, value in self._labelled())
        self._pinned = f"Pinned: {words}." + self._picture.pin(self.message)
        return self.set()

    def unpin(self) -> Panel:
        """Forget the pinned setting.

        Returns
        -------
        Panel
            This panel.
        """
        self._pinned = ""
        self._picture.unpin()
        return self.set()

    def save_html(
        self, path: str | os.PathLike[str], values: Mapping[str, Iterable[object]] | None = None
    ) -> None:
        """Save the panel as one web page, whose main sliders work with no kernel and no network.

        Every combination of their values is solved now. The page opens at the present setting.

        Parameters
        ----------
        path : path
            The file to write, ending in .html.
        values : dict, optional
            {control: its values}, for the controls that the page should have. By default, round values
            of the main sliders. Other controls stay where they are.

        See Also
        --------
        panel_html : The same as text, or as a part for another page.

        Examples
        --------
        >>> panel = show.quota_panel(*rm.datasets.table_1())
        >>> panel.save_html("floors.html", {"floor z2": [0.17, 0.18, 0.19]})
        """
        target = as_path(path)
        if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
            raise InputError(f"A panel is saved as a web page, so its file must end in .html, unlike {path}.")
        with draft_of(target) as draft:
            draft.write_text(panel_html(self, values), encoding="utf-8", errors="replace", newline="\n")

    # ---- Following the controls.

    def _control(self, name: str) -> Any:
        if name not in self.controls:
            raise unknown_label("The setting", "control", name, self.controls)
        return self.controls[name]

    def _setting(self) -> Setting:
        return {name: value_of(control) for name, control in self.controls.items()}

    def _labelled(self, but: Iterable[str] = ()) -> list[tuple[str, Any]]:
        """The labels and values of the controls in view, and of hidden ones that have moved."""
        opening = getattr(self, "_opening", {})
        return [
            (label_of(name, control), _jsonable(value_of(control)))
            for name, control in self.controls.items()
            if name not in but
            and (
                control.layout.display != "none" or value_of(control) != opening.get(name, value_of(control))
            )
        ]

    @contextmanager
    def _unheard(self) -> Iterator[None]:
        with self._lock:
            before, self._paused = self._paused, True
            try:
                yield
            finally:
                self._paused = before

    def _answers_beside_cells(self, data: Mapping[str, Any]) -> bool:
        """Whether this message from the browser may be answered while a cell runs on another thread."""
        return False

    def _changed(self, _: Any) -> None:
        if not self._paused:
            self._refresh()

    def _refresh(self) -> None:
        # An update may itself move controls, as a picker does when it loads a slider.
        with self._unheard():
            try:
                message = self._picture.update(self._prepared())
            except RegmatchError as error:
                self._show(str(error), error)
            except Exception as error:
                # Jupyter hides what a callback raises, so say it on the page too.
                self._show(f"Unexpected {type(error).__name__}: {error}", error)
                raise
            else:
                self._show(message, None)

    def _prepared(self) -> Setting:
        """The setting to show, once any controls that depend on others have followed them."""
        return self._setting()

    def _picked(self) -> int | None:
        return None

    def _pick(self, choice: int) -> None:
        """Hear a click on a region."""

    def _frame(self, message: str, failed: bool) -> Frame:
        notes = [f"From {SYNTHETIC}."] * self._provenance.synthetic + [
            one.words for one in self._provenance.notes
        ]
        name = "".join(one if one.isalnum() else " " for one in self._title.lower()).split()
        about = {"name": "-".join(name), "notes": notes, "pinned": self._pinned}
        return {"message": message, "error": failed, **about, **self._picture.frame(self._picked())}

    def _show(self, message: str, error: Exception | None) -> None:
        self.message, self.error = message, error
        frame = self._frame(message, error is not None)
        frame |= {"picked": self._picked(), "setting": self._labelled(), "advice": self._advice}
        # A figure's panel knows nothing of its inputs, so its code would not run on its own.
        if error is None and "image" not in frame:
            frame |= {"python": self.python, "parameters": self._advice and self.report_parameters}
        with self._view.hold_sync():
            self._view.frame = as_json(frame)
            if "image" in frame:
                self._view.png = self._picture.png()

    def _act(self, _: Any, content: Mapping[str, Any], buffers: Any) -> None:
        """Answer a button or a click in the browser."""
        act = content.get("act")
        if act == "pick":
            self._pick(content["choice"])
        elif act == "page":
            try:
                self._view.send({"name": f"{self._frame('', False)['name']}.html", "page": panel_html(self)})
            except Exception as error:  # which Jupyter would hide
                self._view.send({"failure": f"The page could not be made. {error}"})
        elif act in ("reset", "unpin") or (act == "pin" and self.error is None):
            getattr(self, act)()

    # ---- Without a kernel.

    def _main_values(self) -> dict[str, list[Any]]:
        """The controls of a saved page. Each frame of a Matplotlib picture is large, so it gets one."""
        names = sorted(self.controls, key=lambda name: range_of(self.controls[name]) is None)
        return {name: spread(self.controls[name], 20) for name in names[:1]}

    def _page_values(self, values: Mapping[str, Iterable[object]] | None) -> dict[str, list[Any]]:
        if values is not None and not isinstance(values, Mapping):
            raise InputError("values must be a dict of lists by control, such as {'floors': [90, 100, 110]}.")
        chosen = {}
        for name, given in (self._main_values() if values is None else values).items():
            control = self._control(name)
            if isinstance(given, str) or not isinstance(given, Iterable):
                raise InputError(f"values for {quoted(name)} is {given!r}, but must be a list.")
            own: list[Any] = list(given)
            for value in own:
                check_value(name, control, value)
            if _slides(control):
                near = 1e-9 * (abs(value_of(control)) or 1e-300)
                own = sorted(
                    {value_of(control), *(one for one in own if abs(one - value_of(control)) > near)}
                )
            elif value_of(control) not in own:
                own.append(value_of(control))
            chosen[name] = own
        if (count := math.prod(map(len, chosen.values()))) > _MOST_FRAMES:
            raise InputError(
                f"These values make {count:,} combinations, and a page holds {_MOST_FRAMES:,}. Give fewer."
            )
        return chosen

    def _frames(self, values: Mapping[str, Sequence[Any]]) -> Iterator[Frame]:
        present = self._prepared()
        for combination in product(*values.values()):
            try:
                frame = self._frame(self._picture.update(present | dict(zip(values, combination))), False)
            except RegmatchError as error:
                frame = self._frame(str(error), True)
            if "image" in frame:
                frame["image"]["source"] = data_address(fewer_colours(self._picture.png()))
            yield frame

    def _fragment(self, given: Mapping[str, Iterable[object]] | None) -> str:
        values = self._page_values(given)
        controls = [
            {
                "label": label_of(name, self.controls[name]),
                "values": [_jsonable(value) for value in own],
                "words": [_words(value) for value in own],
                "start": own.index(value_of(self.controls[name])),
                "slides": _slides(self.controls[name]),
            }
            for name, own in values.items()
        ]
        data = {"controls": controls, "held": self._labelled(but=values), "picked": self._picked()}
        message, png = self.message, fewer_colours(self.png)
        try:
            with self._unheard():
                return fragment_html(data, self._frames(values), message, png)
        finally:
            self._refresh()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """The live widget, and a still picture for wherever widgets are not tried."""
        still = {"image/png": base64.b64encode(self.png).decode(), "text/plain": self.message}
        return {**self.widget._repr_mimebundle_(**options), **still}

    def _ipython_display_(self) -> None:
        png = fewer_colours(self.png)
        width = Image.open(io.BytesIO(png)).width // SHARPNESS
        live = self._repr_mimebundle_() | {"image/png": base64.b64encode(png).decode()}
        display(live, metadata={"image/png": {"width": width}}, raw=True)
        still = still_html(escaped(self.message).replace("\n", "<br>"), png, width)
        display({"text/html": still, "text/plain": REVIVE}, raw=True)


class ScenePanel(Panel):
    """A subclass gives `_scene`, which depends on the setting alone. A click sets the control "region"."""

    def __init__(self, controls: Mapping[str, Any], title: str, provenance: Provenance) -> None:
        self._title, self._provenance = title, provenance
        self._picture = ScenePicture(self._scene)
        self._start(controls)

    def _scene(self, setting: Setting) -> Scene:
        raise NotImplementedError

    def _picked(self) -> int | None:
        return self.controls["region"].index if "region" in self.controls else None

    def _pick(self, choice: int) -> None:
        self.controls["region"].index = choice


def panel_html(
    panel: Panel, values: Mapping[str, Iterable[object]] | None = None, *, fragment: bool = False
) -> str:
    """Give a panel as a web page, or as a part of one, whose main sliders work with no kernel.

    Parameters
    ----------
    panel : Panel
        Any panel. The page opens at its present setting.
    values : dict, optional
        {control: its values}, as in `Panel.save_html`.
    fragment : bool, default False
        Give one element, to put in a page of your own. It shows a still picture if its script may not
        run. A Content-Security-Policy must allow the hash in the script's `data-hash` attribute.

    Returns
    -------
    str
        HTML that fetches nothing.

    Examples
    --------
    >>> panel = show.quota_panel(*rm.datasets.table_1())
    >>> show.panel_html(panel, {"floor z2": [0.17, 0.19]}, fragment=True).startswith("<div")
    True
    """
    require_type("panel", panel, Panel, "be a panel, such as policy_dashboard(comparison)")
    with panel._lock:
        part = panel._fragment(values)
    return part if fragment else page_html(panel._provenance.titled(panel._title), part)


def _slides(control: Any) -> bool:
    return not isinstance(control, widgets.Dropdown) and isinstance(control.value, Real)


def _jsonable(value: Any) -> float | str:
    return float(f"{value:.12g}") if isinstance(value, Real) and math.isfinite(value) else str(value)


def _words(value: Any) -> str:
    return typeset(value, 5) if isinstance(value, float) else str(value)


# ---- For panels that Matplotlib draws.


def panel_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (9.6, 3.4), **options: Any
) -> tuple[Figure, Any]:
    """A figure for a `Panel`, unknown to pyplot so that the notebook does not show it twice."""
    with styled():
        figure = Figure(size, dpi=PIXELS, layout="constrained", facecolor="white")
        grid = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        axes(ax)
    return figure, grid


_HOMES: WeakKeyDictionary[Axes, tuple[float, float]] = WeakKeyDictionary()


def make_room(ax: Axes, values: Any) -> None:
    """Double the vertical axis until the finite `values` are clear of its ends, and no further.

    The first call sets the usual scale. Any other shrinks the marks, so the plot changes colour and says so.
    """
    finite = np.asarray(values, float)[np.isfinite(values)]
    low, high = _HOMES.get(ax, ax.get_ylim())
    while finite.max(initial=-np.inf) > high - 0.1 * (high - low):
        high += high - low
    while low != 0 and finite.min(initial=np.inf) < min(low + 0.1 * (high - low), 0):
        low -= high - low
    ax.set_ylim(low, high)
    times = (high - low) / np.ptp(_HOMES.setdefault(ax, (low, high)))
    for old in [text for text in ax.texts if text.get_gid() == "scale"]:
        old.remove()
    ax.set_facecolor("#FFF1CC" if times > 1 else "white")
    if times > 1:
        look: dict[str, Any] = {"color": "white", "weight": "bold", "bbox": {"color": RED, "pad": 1}}
        words = f"Zoomed out {times:,.0f}×"
        ax.text(0.6, 1, words, transform=ax.transAxes, ha="center", va="top", size=11, gid="scale", **look)
