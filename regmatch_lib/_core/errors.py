"""The errors and the warning that regmatch raises on purpose."""

from __future__ import annotations

import traceback


class RegmatchError(Exception):
    """Base of every error that regmatch raises on purpose.

    A notebook shows its message and the line of the cell that led to it. For the whole traceback, run
    `import traceback; traceback.print_last()` in the next cell.
    """

    def _render_traceback_(self) -> list[str]:
        """IPython shows these lines in place of a traceback. The cell still fails."""
        frames = traceback.walk_tb(self.__traceback__)
        in_cells = [(frame, line) for frame, line in frames if frame.f_globals.get("__name__") == "__main__"]
        calls = traceback.StackSummary.extract(iter(in_cells[-1:]))
        return [f"{type(self).__name__}: {self}", *(f"From line {at.lineno}: {at.line}" for at in calls)]


class InputError(RegmatchError, ValueError):
    """An input is malformed. The message names the place."""


class InfeasibleError(RegmatchError):
    """No policy of the requested kind meets the quotas. The message gives the shortfall."""


class ConvergenceError(RegmatchError):
    """A solver's answer failed its own check, so none is returned."""


class RegmatchWarning(UserWarning):
    """A result is returned, but should be read with care."""
