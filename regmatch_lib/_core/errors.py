"""The errors and the warning that regmatch raises on purpose."""

from __future__ import annotations


class RegmatchError(Exception):
    """Base of every error that regmatch raises on purpose."""


class InputError(RegmatchError, ValueError):
    """An input is malformed. The message names the place."""


class InfeasibleError(RegmatchError):
    """No policy of the requested kind meets the quotas. The message gives the shortfall."""


class ConvergenceError(RegmatchError):
    """A solver's answer failed its own check, so none is returned."""


class RegmatchWarning(UserWarning):
    """A result is returned, but should be read with care."""
