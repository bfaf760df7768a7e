"""Where a result's data came from, and what its reader must be told."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

import pandas as pd

SYNTHETIC = "synthetic data"

Labelled = TypeVar("Labelled", pd.DataFrame, pd.Series)


def titled(title: str, synthetic: bool) -> str:
    """The title of a table or figure, which must say so if the data are synthetic."""
    return f"{title} ({SYNTHETIC})" if synthetic else title


def marked(table: Labelled, synthetic: bool) -> Labelled:
    """A table that shows it is synthetic in its corner, or a Series that does so in its name."""
    if not synthetic:
        return table
    if isinstance(table, pd.Series):
        return table.rename(titled(str(table.name), True))
    return table.rename_axis(columns=[SYNTHETIC, *table.columns.names[1:]])


def from_synthetic(*inputs: Any) -> bool:
    """Whether any input, or any year of one, was taken from a synthetic `ResidencyYear`."""
    return any(
        from_synthetic(*each.values())
        if isinstance(each, Mapping)
        else SYNTHETIC in getattr(each, "attrs", ())
        for each in inputs
    )
