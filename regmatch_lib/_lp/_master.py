"""The part of the assignment's linear program that has been generated so far, held by HiGHS.

Rows are the applicants, the seats, the quotas and then the cells (x, y) as they open. Columns are the floors'
shortfalls and then the choices: an applicant's of a program, or a seat's of an applicant type.
"""

import highspy
import numpy as np
from scipy import sparse

from regmatch_lib._lp._sample import Sample
from regmatch_lib.model._arrays import QuotaArrays
from regmatch_lib.model._errors import ConvergenceError
from regmatch_lib.model._inputs import Array

_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "solver": "simplex",
    # Devex pricing: steepest edge would recompute its weights whenever rows are added.
    "simplex_dual_edge_weight_strategy": 1,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-9,
}


class Master:
    """Takes and returns masses and values in the market's units; `value_unit` is the solver's own."""

    def __init__(self, sample: Sample, quotas: QuotaArrays, value_unit: float) -> None:
        self._sample, self._quotas, self.value_unit = sample, quotas, value_unit
        self._masses = np.concatenate([sample.applicant_mass, sample.seat_mass])
        self._mass_unit = float(np.median(self._masses)) if self._masses.size else 1.0
        self._applicants, self._people = len(sample.applicant_type), len(self._masses)
        self._quota_rows = self._people + np.arange(len(quotas.floors))
        self._chooser, self._cell = np.zeros(0, int), np.zeros(0, int)
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._add_rows(self._people + len(quotas.floors))
        shape = (self._highs.getNumRow(), len(quotas.floors))
        shortfalls = sparse.eye_array(*shape, k=-self._people, format="csc")
        self._add_columns(np.zeros(shape[1]), 2 * quotas.floors, shortfalls)

        self.cell_row = np.full(sample.market.surplus.shape, -1)
        self.applicant_has = np.zeros(sample.applicant_shocks[:, :-1].shape, bool)
        self.seat_has = np.zeros(sample.seat_shocks[:, :-1].shape, bool)
        self._duals, self._values = np.zeros(shape[0]), np.zeros(shape[1])

    def set_bounds(self, slack: float) -> None:
        """Loosen the quotas by `slack` of a person between them, and the seats by far less."""
        quotas, unit = self._quotas, self._mass_unit
        each = slack / max(len(quotas.floors), 1)
        masses = self._masses / unit
        masses[self._applicants :] *= 1 + each / (2 * masses[self._applicants :].sum() + 1)
        floors = np.where(quotas.floors > 0, quotas.floors / unit - each, -np.inf)
        lower = np.concatenate([np.full(self._people, -np.inf), floors])
        upper = np.concatenate([masses, quotas.caps / unit + each])
        for row, bounds in enumerate(zip(lower.tolist(), upper.tolist())):
            self._highs.changeRowBounds(row, *bounds)

    def set_penalty(self, penalty: float) -> None:
        """The price of each match by which a floor is missed."""
        for column in range(len(self._quota_rows)):
            self._highs.changeColCost(column, penalty / self.value_unit)

    def add(self, applicants: Array, programs: Array, seats: Array, types: Array) -> None:
        """Let these applicants choose these programs, and these seats these types."""
        sample, quotas = self._sample, self._quotas
        self.applicant_has[applicants, programs] = self.seat_has[seats, types] = True
        own_type = sample.applicant_type[applicants]
        cells = np.concatenate([own_type, types]) * len(sample.market.seats)
        cells += np.concatenate([programs, sample.seat_program[seats]])
        opening = np.unique(cells[self.cell_row.flat[cells] < 0])
        self.cell_row.flat[opening] = self._highs.getNumRow() + np.arange(len(opening))
        self._add_rows(len(opening))

        # The applicant's side of a match carries the cell's surplus and counts towards the quotas.
        tastes = sample.applicant_shocks[applicants, programs] - sample.applicant_shocks[applicants, -1]
        needs = sample.seat_shocks[seats, types] - sample.seat_shocks[seats, -1]
        gains = np.concatenate([sample.market.surplus[own_type, programs] + tastes, needs])
        quota, counted = np.nonzero(
            quotas.types[:, own_type] & quotas.regions[:, sample.market.region[programs]]
        )
        choosers, columns = np.concatenate([applicants, self._applicants + seats]), np.arange(len(gains))
        entries = np.concatenate([np.ones(len(quota) + len(gains) + len(applicants)), -np.ones(len(seats))])
        rows = np.concatenate([self._quota_rows[quota], choosers, self.cell_row.flat[cells]])
        matrix = sparse.csc_array((entries, (rows, np.concatenate([counted, columns, columns]))))
        # A bound that never binds lets the dual simplex method go on from its last basis.
        self._add_columns(-gains, 2 * self._masses[choosers], matrix)
        self._chooser, self._cell = np.append(self._chooser, choosers), np.append(self._cell, cells)

    def solve(self) -> None:
        if not self._highs.getNumCol():
            return
        self._highs.run()
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise ConvergenceError(
                f"HiGHS could not solve the assignment ({self._highs.modelStatusToString(status)}). "
                "Surpluses or masses may span too many orders of magnitude: forbid a pair with -inf, and "
                "round negligible values to zero."
            )
        solution = self._highs.getSolution()
        self._duals = 0.0 - np.array(solution.row_dual) * self.value_unit
        values = np.array(solution.col_value)
        self._values = np.where(values > 1e-12, values * self._mass_unit, 0.0)

    @property
    def gains(self) -> tuple[Array, Array]:
        """What each applicant and each seat gets above their outside option."""
        gains = np.maximum(self._duals[: self._people], 0.0)
        return gains[: self._applicants], gains[self._applicants :]

    @property
    def multipliers(self) -> Array:
        taxes = self._duals[self._quota_rows]
        return np.where(np.abs(taxes) > 2e-9 * self.value_unit, taxes, 0.0)

    @property
    def seat_utility(self) -> Array:
        """V in the open cells (N × M)."""
        return (
            np.where(self.cell_row >= 0, self._duals[self.cell_row], 0.0)
            if self._duals.size
            else 0.0 * self.cell_row
        )

    @property
    def shortfalls(self) -> Array:
        missed = self._values[: len(self._quota_rows)]
        return np.where(missed > 1e-10 * self._quotas.floors, missed, 0.0)

    def choices(self, side: int) -> tuple[Array, Array, Array]:
        """The applicants (side 0) or seats (1) who match, the flat index of the cell, and the mass."""
        masses = self._values[len(self._quota_rows) :]
        made = (masses > 0) & ((self._chooser >= self._applicants) == side)
        return self._chooser[made] - side * self._applicants, self._cell[made], masses[made]

    def _add_rows(self, count: int) -> None:
        zeros, none = np.zeros(count), np.zeros(0, np.int32)
        self._highs.addRows(count, zeros, zeros, 0, np.zeros(count, np.int32), none, np.zeros(0))

    def _add_columns(self, costs: Array, most: Array, matrix: sparse.csc_array) -> None:
        bounds = np.zeros(len(costs)), most / self._mass_unit + 1
        entries = (
            matrix.nnz,
            matrix.indptr[:-1].astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
        )
        self._highs.addCols(len(costs), costs / self.value_unit, *bounds, *entries)
