"""The margins' Jacobian in the log singles, for Newton steps and comparative statics."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from regmatch_lib.frictions._log_functions import LogMatches

# A relative ridge that keeps the Jacobian invertible where nobody is single.
LEAST_DAMPING = 1e-14


@dataclass(frozen=True)
class Jacobian:
    """[[diag(row_own), by_column], [by_row.T, diag(column_own)]]: applicants' margins, then seats'."""

    by_row: ndarray
    by_column: ndarray
    row_own: ndarray
    column_own: ndarray

    @classmethod
    def at(cls, matches: ndarray, slopes: LogMatches, unmatched: ndarray, vacant: ndarray) -> "Jacobian":
        by_row, by_column = matches * slopes.row_slope, matches * slopes.column_slope
        return cls(by_row, by_column, unmatched + by_row.sum(axis=1), vacant + by_column.sum(axis=0))

    def transposed(self) -> "Jacobian":
        return Jacobian(self.by_column, self.by_row, self.row_own, self.column_own)

    def solve(self, row_change: ndarray, column_change: ndarray) -> tuple[ndarray, ndarray]:
        """The moves in log singles, (X, K) and (Y, K), that change the margins by so much."""
        if len(self.row_own) > len(self.column_own):
            flipped = Jacobian(self.by_column.T, self.by_row.T, self.column_own, self.row_own)
            columns, rows = flipped.solve(column_change, row_change)
            return rows, columns
        passed_on = self.by_column / self.column_own
        schur = np.diag(self.row_own) - passed_on @ self.by_row.T
        size = self.row_own[:, None]
        rows = np.linalg.solve(schur / size, (row_change - passed_on @ column_change) / size)
        return rows, (column_change - self.by_row.T @ rows) / self.column_own[:, None]
