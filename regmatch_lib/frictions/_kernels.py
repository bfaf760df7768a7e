"""Moved to `_log_functions`."""

from regmatch_lib.frictions._log_functions import ROUNDING, LeontiefKernel

__all__ = ["ROUNDING", "LeontiefKernel"]
