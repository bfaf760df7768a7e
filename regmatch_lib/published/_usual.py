"""What `regmatch solve` and `regmatch report` assume where their user says nothing."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.provenance import Note
from regmatch_lib.published._year import ASSUMED_RISE

Fitted = TypeVar("Fitted")

HOME_SHARE = 0.48  # surveys of Japan's residents give 42 to 52%
_DISTANCE_EFFECT = -1.7  # what that share makes it in Japan's first choices of 2024
_RULES = {"floors": "total", "caps": "today"}
# With these, the model's final hires are as urban as Japan's.
_IN_JAPAN = {"second_round": 1.0, "drop_out": 0.08}


def usual_rules(japan: bool, has_true_seats: bool, **chosen: Any) -> dict[str, Any]:
    """Arguments for `compare_policies`: those `chosen` that are not None, and the usual ones for the rest.

    An `urban_rise` of "paper" asks for the paper's true seats, which are each program's most in any year.
    """
    usual = _RULES | (_IN_JAPAN if japan else {}) | ({} if has_true_seats else {"urban_rise": ASSUMED_RISE})
    if chosen.get("second_round") == 0:  # the match alone
        usual.pop("drop_out", None)
    rules = usual | {name: value for name, value in chosen.items() if value is not None}
    return rules | ({"urban_rise": None} if rules.get("urban_rise") == "paper" else {})


def at_usual_home_share(
    fit: Callable[..., Fitted], home_share: float | None, distance_effect: float | None
) -> Fitted:
    """Call `fit` with whichever is given. With neither, Japan's share, or its distance effect if need be."""
    if home_share is not None or distance_effect is not None:
        return fit(home_share=home_share, distance_effect=distance_effect)
    try:
        return fit(home_share=HOME_SHARE)
    except InputError:  # if the share was not the cause, this fails too
        fitted = fit(distance_effect=_DISTANCE_EFFECT)
    statement = (
        f"These counts rule out the usual assumption that {HOME_SHARE:.0%} choose their own region. We "
        f"assume instead that distance deters as it does in Japan, with an effect of {_DISTANCE_EFFECT}."
    )
    advice = "Set home_share or distance_effect if you know either."
    warnings.warn(Note(statement, advice, serious=True), RegmatchWarning, stacklevel=2)
    return fitted
