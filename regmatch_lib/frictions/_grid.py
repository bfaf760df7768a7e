"""Moved to `_pair_tables`."""

from regmatch_lib.frictions._pair_tables import Grid

__all__ = ["Grid"]
