"""Moved to `_without_shocks`."""

from regmatch_lib.frictions._without_shocks import solve_without_shocks

__all__ = ["solve_without_shocks"]
