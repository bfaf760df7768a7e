"""A table as a reader sees it: words for its keys, and sensible digits. The table itself never changes."""

from __future__ import annotations

import html
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

# Each policy's key, its plain name, and the other names that stored results and the papers give it.
_POLICIES = {
    "NC": ("No caps",),
    "AE": ("No regulation", "U-AE"),
    "AC": ("Seat cuts", "CR-AE", "Reduced seats", "Artificial caps"),
    "UB-EAE": ("Regional caps",),
    "OS": ("Subsidies", "Optimal subsidy"),
    "EAE": ("Optimal taxes",),
    "BB-AE": ("Within a budget", "Budget balanced", "Budget balance"),
    "FDA": ("Flexible DA",),
    "safe": ("Safe subsidies", "Safe subsidy"),
}
_POLICY_KEYS = {name.casefold(): key for key, names in _POLICIES.items() for name in (key, *names)}
# Any other key is shown with spaces for its underscores.
_HEADINGS = {
    "std": "standard deviation",
    "std_error": "standard error",
    "p_value": "p-value",
    "effective_f": "effective F",
    "anderson_rubin": "Anderson-Rubin",
    "r_squared": "R²",
    "aic": "AIC",
    "bic": "BIC",
    "t_score": "T-score",
}
# Levels with any other name, such as "region", hold the user's own labels.
_KEYED_LEVELS = (None, "policy", "coefficient", "covariate")
_SHARES = ("match_rate", "fill_rate")


def policy_key(name: Hashable) -> str | None:
    return _POLICY_KEYS.get(str(name).casefold().replace("_", " "))


def policy_name(name: Hashable) -> str:
    """A policy's plain name, such as "Seat cuts" for "AC". Other names stay as they are."""
    return _POLICIES[key][0] if (key := policy_key(name)) else str(name)


# A table rewords only the labels that the library itself gives.
PLAIN_POLICIES = {
    key: policy_name(key) for key in ("AC", "Reduced seats", "NC", "OS", "FDA", "Budget balanced")
}


def number(value: float, digits: int = 4) -> str:
    """So many significant digits, or every digit before the point."""
    if 10 ** (digits - 1) - 0.5 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def typeset(value: float, digits: int = 4) -> str:
    """A `number` for a picture, with a true minus sign."""
    return "−" * bool(value < 0) + number(abs(value), digits)


def in_form(value: float, form: str) -> str:
    """A number for a picture, in a format such as "{:.0%}". NaN is blank."""
    if np.isnan(value):
        return ""
    text = form.format(value + 0.0) if np.isfinite(value) else "∞" if value > 0 else "-∞"
    return text.replace("-", "−")


def number_form(typical: float) -> str:
    """A format that gives a number of this size at least two digits."""
    decimals = int(np.clip(1 - np.floor(np.log10(typical)), 0, 8)) if typical > 0 else 0
    return f"{{:z,.{decimals}f}}"


def cell(value: float) -> str:
    """A number in a table. The smallest get two digits, and an exponent only below a millionth."""
    if 1e-6 <= abs(value) < 1e-3:
        return np.format_float_positional(value, precision=2, fractional=False, trim="-")
    return number(value, 2 if abs(value) < 1e-6 else 4)


@dataclass(frozen=True)
class Worded:
    """A plain copy of a table for display, and the key behind each word that replaced one."""

    table: pd.DataFrame
    keys: dict[str, str]

    def with_tips(self, markup: str) -> str:
        """The table's HTML, in which pointing at a heading shows its key."""
        for words, key in self.keys.items():
            tip = html.escape(f"In code: {key!r}")
            markup = markup.replace(
                f"<th>{html.escape(words)}</th>", f'<th title="{tip}">{html.escape(words)}</th>'
            )
        return markup

    def policy_keys(self) -> list[str]:
        """A line on the policies' keys, which nobody could guess from their names."""
        pairs = [f"{words} is {key!r}" for words, key in self.keys.items() if key in PLAIN_POLICIES]
        return [f"In code, {', '.join(pairs)}."] if pairs else []


def worded(table: pd.DataFrame) -> Worded:
    """Put the keys in words, shares in per cent and p-values to three places."""
    shown, keys = pd.DataFrame(table).copy(deep=False), dict[str, str]()
    for place, label in enumerate(table.columns):
        key = label[-1] if isinstance(label, tuple) and label else label
        if key in {*_SHARES, "p_value"} and _are_shares(values := shown.iloc[:, place]):
            text = values.map(_p_value if key == "p_value" else _per_cent, na_action="ignore")
            shown.isetitem(place, text.astype(object).where(values.notna(), "").to_numpy())
    shown.index, shown.columns = (_in_words(axis, keys) for axis in table.axes)
    return Worded(shown, keys)


def heading(key: str) -> str:
    if key in _HEADINGS or not (key.isidentifier() and key.islower()):
        return _HEADINGS.get(key, key)
    return key.replace("_", " ").replace("tokyo ", "Tokyo ")


def _in_words(axis: pd.Index, keys: dict[str, str]) -> pd.Index:
    if isinstance(axis, pd.MultiIndex):
        levels = [_in_words(level, keys) for level in axis.remove_unused_levels().levels]
        return axis.remove_unused_levels().set_levels(levels)
    if axis.dtype.kind == "f":
        rounded = (axis.to_series().round(places) for places in (4, 6))
        return next((pd.Index(near, name=axis.name) for near in rounded if _tells_apart(near, axis)), axis)
    if axis.name not in _KEYED_LEVELS or axis.dtype.kind != "O":
        return axis

    def words_for(label: Hashable) -> Hashable:
        if not isinstance(label, str):
            return label
        return PLAIN_POLICIES.get(label, label) if axis.name == "policy" else heading(label)

    changed = {label: words for label in axis if (words := words_for(label)) is not label and words != label}
    renamed = pd.Index([changed.get(label, label) for label in axis], name=axis.name, tupleize_cols=False)
    if not changed or renamed.nunique() < axis.nunique():  # two keys must not look the same
        return axis
    keys.update({str(words): label for label, words in changed.items()})
    return renamed


def _tells_apart(near: pd.Series, axis: pd.Index) -> bool:
    return near.nunique() == axis.nunique() and np.allclose(near, axis, rtol=1e-3, atol=0)


def _are_shares(values: pd.Series) -> bool:
    """A user's arithmetic keeps the key, so a match rate may already be in per cent."""
    return values.dtype.kind == "f" and bool(values.dropna().between(0, 1).all())


def _per_cent(share: float) -> str:
    return f"{share:.1%}" if share == 0 or share >= 0.01 else f"{number(100 * share, 2)}%"


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"
