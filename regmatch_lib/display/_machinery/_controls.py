"""Sliders and lists that line up, and what can be asked of any control."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import ipywidgets as widgets
import traitlets

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import quoted, unknown_label
from regmatch_lib.display._charts._scene import round_values


class _Slider(widgets.FloatSlider):
    """A slider that remembers a value given between its steps.

    The browser moves such a value to a step, and reports that as if the user had. A cap of 85 would
    silently be solved as 90. So that one step stands for the value given.
    """

    _given = _step_for_it = math.nan

    def set_state(self, sync_data: dict[str, Any]) -> None:
        value = sync_data.get("value", math.nan)
        near = abs(value - self._given) <= 0.500001 * self.step and self.min < self._given < self.max
        if near and math.isnan(self._step_for_it):
            self._step_for_it = value
        super().set_state(sync_data)

    @traitlets.validate("value")
    def _validate_value(self, proposal: Any) -> float:
        value = super()._validate_value(proposal)
        # The lock holds what the browser is setting.
        if self._property_lock.get("value") != proposal["value"]:
            self._given, self._step_for_it = value, math.nan
        return value

    @property
    def meant(self) -> float:
        return self._given if self.value == self._step_for_it else self.value


def value_of(control: Any) -> Any:
    return control.meant if isinstance(control, _Slider) else control.value


def slider(
    label: str, value: float, low: float, high: float, *, step: float | None = None, live: bool = True
) -> widgets.FloatSlider:
    """A slider of about 100 round steps, wide enough for `value`. With `live=False` it acts on release."""
    low, high = min(low, value), max(high, value)
    if step is None:
        step = 10.0 ** math.floor(math.log10((high - low) / 30)) if high > low else 1.0
    decimals = len(f"{step:.12f}".rstrip("0").partition(".")[2])
    return _Slider(
        value=value,
        min=low,
        max=high,
        step=step,
        readout_format=f".{decimals}f",
        continuous_update=live,
        **_described(label),
    )


def log_slider(label: str, value: float, low: float, high: float) -> widgets.FloatLogSlider:
    """A slider on which each doubling takes the same length. It acts on release."""
    low, high = math.log10(min(low, value)), math.log10(max(high, value))
    return widgets.FloatLogSlider(
        value,
        min=low,
        max=high,
        step=0.025,
        readout_format=".1f",
        continuous_update=False,
        **_described(label),
    )


def rung_slider(label: str, rungs: Sequence[int], value: int) -> widgets.SelectionSlider:
    """A slider that stops only at its rungs. It acts on release."""
    return widgets.SelectionSlider(options=rungs, value=value, continuous_update=False, **_described(label))


def picker(label: str, options: Sequence[Any], value: Any = None) -> widgets.Dropdown:
    """A drop-down list that lines up with the sliders."""
    chosen = {} if value is None else {"value": value}
    return widgets.Dropdown(options=options, **chosen, **_described(label))


def _described(label: str) -> dict[str, Any]:
    if "$" not in label and "\\" not in label:
        return {"description": label, "tooltip": label}
    # ipywidgets typesets maths in a label, but MathJax pairs delimiters only within one text node.
    markup = "".join(f"<span>&#{ord(one)};</span>" if one in "$\\" else html.escape(one) for one in label)
    return {"description": markup, "description_allow_html": True, "tooltip": label}


def label_of(name: str, control: Any) -> str:
    marked_up = getattr(control, "description_allow_html", False)
    return (control.tooltip if marked_up else getattr(control, "description", "")) or name


def range_of(control: Any) -> tuple[float, float] | None:
    """A slider's least and greatest values."""
    if isinstance(control, widgets.FloatLogSlider):
        return control.base**control.min, control.base**control.max
    return (control.min, control.max) if hasattr(control, "max") else None


def choices_of(control: Any) -> list[Any] | None:
    if not isinstance(control, widgets.Dropdown | widgets.SelectionSlider):
        return None
    return [option[1] if isinstance(option, tuple) else option for option in control.options]


def check_value(name: str, control: Any, value: Any) -> None:
    if (ends := range_of(control)) and isinstance(control.value, Real):
        low, high = ends
        slack = 1e-12 * high if isinstance(control, widgets.FloatLogSlider) else 0.0
        if not isinstance(value, Real) or not low - slack <= float(value) <= high + slack:
            raise InputError(f"{quoted(name)} runs from {low:g} to {high:g}, not to {quoted(value)}.")
    if (choices := choices_of(control)) is not None and value not in choices:
        raise unknown_label(f"The setting of {quoted(name)}", "choice", value, choices)


def spread(control: Any, count: int) -> list[Any]:
    """Up to about `count` round values across a slider's range, or all of a list's choices."""
    if (ends := range_of(control)) is None or not isinstance(control.value, Real):
        return choices_of(control) or [control.value]
    low, high = ends
    if isinstance(control, widgets.FloatLogSlider):
        values = (float(f"{low * (high / low) ** (at / (count - 1)):.2g}") for at in range(count))
        return [value for value in values if low <= value <= high]
    rough = max((high - low) / count, control.step or 0.0) or 1.0
    kind = int if isinstance(control.value, int) else float
    return [kind(min(max(value, low), high)) for value in round_values(low, high, rough, (1, 2, 5, 10))]
