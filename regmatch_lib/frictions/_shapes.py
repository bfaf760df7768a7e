"""Moved to `_distances`."""

from regmatch_lib.frictions._distances import Corner

__all__ = ["Corner"]
