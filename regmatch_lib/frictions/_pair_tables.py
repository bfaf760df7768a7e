"""Parameters that vary by pair and are given before the masses, and the labels that they share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, Rule, as_matrix, as_number, as_vector, grid_labels, matrix_shape
from regmatch_lib._core.provenance import Provenance, provenance_of

# Checked parameters by name: one number for every pair, an array, or a DataFrame.
Tables = dict[str, Any]
# Utilities beyond this overflow when they are scaled or added. A loss so vast means "never".
_VAST = 1e200


@dataclass(frozen=True)
class Grid:
    """A market's labels and caveats. `array_labels` are those of unlabelled tables, if in another order."""

    types: pd.Index
    programs: pd.Index
    array_labels: tuple[pd.Index, pd.Index] | None = None
    provenance: Provenance = field(default_factory=Provenance)

    @classmethod
    def of(cls, tables: Tables, applicants: Any = None, seats: Any = None, regions: Any = None) -> Grid:
        """Labels come from the first labelled table, else from the vectors, else count from 0."""
        for name, table in tables.items():
            if isinstance(table, pd.Series | Mapping):
                raise InputError(
                    f"{name} has one value for each label, but needs one number for all, or a table of "
                    "applicant types by programs. Repeat values by program with "
                    "pd.DataFrame(dict(values), types)."
                )
        shapes = [matrix_shape(name, table) for name, table in tables.items() if not np.isscalar(table)]
        rows, columns = shapes[0] if shapes else (_length("applicants", applicants), _length("seats", seats))
        named = {f"the table {name}": table for name, table in tables.items()}
        types, programs = grid_labels(
            (rows, columns), named, {"applicants": applicants}, {"seats": seats, "regions": regions}
        )
        provenance = provenance_of(*tables.values(), applicants, seats)
        return cls(types.rename("type"), programs.rename("program"), provenance=provenance)

    def noting(self, *sources: object) -> Grid:
        """The same labels, with the caveats of `sources` too."""
        return replace(self, provenance=provenance_of(self.provenance, *sources))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.types), len(self.programs)

    def matrix(self, name: str, values: Any, rule: Rule = "surplus") -> Array:
        if np.isscalar(values):
            table = np.full(self.shape, as_number(name, values, rule))
        else:
            if self.array_labels and not isinstance(values, pd.DataFrame):
                values = pd.DataFrame(as_matrix(name, values, *self.array_labels, rule), *self.array_labels)
            table = as_matrix(name, values, self.types, self.programs, rule)
        if rule == "surplus" and table.max() > _VAST:
            raise InputError(
                f"{name} reaches {table.max():g}, which is too large to add up. Use a smaller number."
            )
        if rule == "surplus" and table.min() < -_VAST:
            table[table < -_VAST] = -np.inf
        return table

    def reading_arrays_like(self, tables: Tables) -> Grid:
        """Arrays that were combined with labelled `tables` keep those labels, whatever the market's order."""
        labelled = next((table for table in tables.values() if isinstance(table, pd.DataFrame)), None)
        return self if labelled is None else replace(self, array_labels=(labelled.index, labelled.columns))

    def matrices(self, tables: Tables) -> list[Array]:
        return [self.matrix(name, values) for name, values in tables.items()]

    def masses(self, applicants: Any, seats: Any) -> tuple[Array, Array]:
        return (
            as_vector("applicants", applicants, self.types, "applicant type", "count"),
            as_vector("seats", seats, self.programs, "program", "count"),
        )

    def table(self, values: Array) -> pd.DataFrame:
        return self.provenance.carry(pd.DataFrame(values, self.types, self.programs))


def checked_tables(tables: Tables, **rules: Rule) -> Tables:
    """Private copies of the parameters. If one has labels, the others take them, position by position."""
    grid = Grid.of(tables)
    labelled = any(isinstance(values, pd.DataFrame) for values in tables.values())
    copies: Tables = {}
    for name, values in tables.items():
        matrix = grid.matrix(name, values, rules.get(name, "surplus"))
        copies[name] = (
            float(matrix[0, 0]) if np.isscalar(values) else grid.table(matrix) if labelled else matrix
        )
    return copies


def leading(*parts: Tables) -> Tables:
    """The tables that set a combination's labels: the first labelled ones, else the first with a shape."""

    def rank(tables: Tables) -> int:
        return max((np.ndim(table) + isinstance(table, pd.DataFrame) for table in tables.values()), default=0)

    return max(parts, key=rank)


def _length(name: str, values: Any) -> int:
    if values is None:
        return 1
    if not (isinstance(values, Mapping | list | tuple) or np.ndim(values) == 1) or len(values) == 0:
        raise InputError(f"{name} must be a list, array, dict or Series with at least one value.")
    return len(values)
