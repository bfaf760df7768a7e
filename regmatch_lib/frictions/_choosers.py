"""One side's choices when each option is in limited supply (Galichon and Hsieh, Appendix B).

Rows choose among columns or stay out. Amounts pass in logs, so that rare matches keep their waits.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np

from regmatch_lib.frictions._log_functions import ROUNDING, LeontiefKernel
from regmatch_lib.frictions._pair_tables import Grid
from regmatch_lib.model._draws import Draws
from regmatch_lib.model._errors import ConvergenceError, InputError
from regmatch_lib.model._inputs import Array
from regmatch_lib.model._shocks import Logit, _scales

# A share of one draw that is too small to tell from the LP's rounding error.
SLIVER = 1e-9


class Choice(NamedTuple):
    """What supports the latest demand: waits by cell, the rest by row, and the error in (B.1)."""

    waits: Array
    outside: Array
    utility: Array
    residual: float
    waits_known: bool = True


class LogitChooser:
    """The closed form (B.11) to (B.13)."""

    def __init__(self, utilities: Array, masses: Array, scales: Array) -> None:
        self._present, self._scales = masses > 0, scales
        self._utilities = np.where(self._present[:, None], utilities / scales[:, None], -np.inf)
        self._log_masses = np.log(np.where(self._present, masses, 1.0))
        self._outside, self._known = np.full(len(masses), -np.inf), np.zeros(len(masses), bool)

    def log_demand(self, log_limits: Array) -> Array:
        self._limits = np.minimum(log_limits, self._log_masses[:, None] + 1)
        # (B.12) is the Leontief margin, with the limits in place of the other side's offers.
        kernel = LeontiefKernel(self._limits.T, self._utilities.T)
        lowest = np.full(len(self._log_masses), -np.inf)
        root = kernel.clear_columns(np.zeros(log_limits.shape[1]), lowest, self._log_masses, 0.0)
        # Where the limits add up to the mass, rounding hides the root, unless an earlier round showed it.
        noise = 16 * ROUNDING * (4 + np.abs(root) + np.abs(self._log_masses))
        kept = np.abs(self._excess(self._outside)) <= noise
        self._outside = np.where(kept, self._outside, root)
        self._known = np.where(kept, self._known, self._excess(root + 1e-5) > noise)
        return np.minimum(self._limits, self._utilities + self._outside[:, None])

    def choice(self) -> Choice:
        wanted = self._utilities + self._outside[:, None]
        waits = np.subtract(wanted, self._limits, out=np.zeros_like(wanted), where=wanted > self._limits)
        return Choice(
            self._scales[:, None] * waits,
            np.exp(self._outside) * self._present,
            self._scales * (self._log_masses - self._outside) * self._present,
            float(np.abs(self._excess(self._outside)).max()),
            bool(self._known.all()),
        )

    def _excess(self, log_outside: Array) -> Array:
        """The relative error in (B.12)."""
        inside = np.minimum(self._limits, self._utilities + log_outside[:, None])
        return np.exp(np.column_stack([log_outside, inside]) - self._log_masses[:, None]).sum(axis=1) - 1


class DrawsChooser:
    """An optimal transport of each row's draws to the options (Proposition 2)."""

    def __init__(self, utilities: Array, masses: Array, draws: Array) -> None:
        self._shape = utilities.shape
        self._rows = {
            row: _Assignment(np.roll(np.append(utilities[row], 0.0) + draws[row], 1, axis=1), masses[row])
            for row in np.flatnonzero(masses)
        }

    def log_demand(self, log_limits: Array) -> Array:
        result = np.full(self._shape, -np.inf)
        for row, assignment in self._rows.items():
            result[row] = assignment.log_demand(log_limits[row])
        return result

    def choice(self) -> Choice:
        waits, outside, utility = np.zeros(self._shape), np.zeros(self._shape[0]), np.zeros(self._shape[0])
        residuals = [0.0]
        for row, assignment in self._rows.items():
            waits[row], outside[row], utility[row], residual = assignment.choice()
            residuals.append(residual)
        return Choice(waits, outside, utility, float(np.max(residuals)))


Chooser = LogitChooser | DrawsChooser


def chooser(shocks: Any, grid: Grid, side: int, utilities: Array, masses: Array) -> Chooser:
    """The applicants' (side 0) or the programs' (side 1), with the choosers as rows of `utilities`."""
    if shocks is None or isinstance(shocks, Logit):
        return LogitChooser(utilities, masses, _scales(shocks or Logit(), grid.types, grid.programs)[side])
    if isinstance(shocks, Draws):
        return DrawsChooser(utilities, masses, shocks._tables(grid.types, grid.programs)[side])
    raise InputError(
        f"shocks is {shocks!r}, but must be Logit(...) or Draws(...). Give others by their draws."
    )


class _Assignment:
    """One type's draws, each an equal share of its mass. Column 0 of `values` is staying out."""

    def __init__(self, values: Array, mass: float) -> None:
        self._values, self._unit = values, mass / len(values)
        gains = values[:, 1:] - values[:, :1]
        self._draws, self._options = np.nonzero(gains > 0)
        self._size = float(gains.max(initial=0.0)) or 1.0
        self._limits = np.full(gains.shape[1], np.nan)
        self._model = highspy.Highs()
        self._model.setOptionValue("output_flag", False)
        self._model.setOptionValue("presolve", "off")
        for tolerance in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self._model.setOptionValue(tolerance, 1e-10)
        rows, count, nothing = sum(gains.shape), len(self._draws), np.zeros(0, np.int32)
        self._model.addRows(rows, np.full(rows, -np.inf), np.ones(rows), 0, nothing, nothing, np.zeros(0))
        entries = np.column_stack([self._options, gains.shape[1] + self._draws]).ravel().astype(np.int32)
        columns = -gains[gains > 0] / self._size, np.zeros(count), np.full(count, np.inf)
        starts = np.arange(0, 2 * count, 2, dtype=np.int32)
        self._model.addCols(count, *columns, 2 * count, starts, entries, np.ones(2 * count))

    def log_demand(self, log_limits: Array) -> Array:
        limits = np.exp(np.minimum(log_limits - np.log(self._unit), np.log(2 * len(self._values))))
        if (limits != self._limits).any():
            self._limits = limits
            self._solve()
        taken = self._shares[:, 1:].sum(axis=0)
        with np.errstate(divide="ignore"):
            # A limit that binds comes back to the last digit, so that rounding never looks like a refusal.
            return np.where(self._full, log_limits, np.log(taken * self._unit))

    def _solve(self) -> None:
        self._shares = np.zeros(self._values.shape)
        if len(self._draws):
            for option, limit in enumerate(self._limits):
                self._model.changeRowBounds(option, -np.inf, limit)
            self._model.run()
            if self._model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise ConvergenceError("The draws could not be assigned. Rescale the utilities and shocks.")
            self._shares[self._draws, self._options + 1] = self._model.getSolution().col_value
        self._shares[:, 0] = 1 - self._shares.sum(axis=1)
        self._shares[self._shares < SLIVER] = 0.0
        self._full = self._shares[:, 1:].sum(axis=0) > self._limits - 4 * SLIVER

    def choice(self) -> tuple[Array, float, float, float]:
        """With finitely many draws a range of waits will do. These are the shortest."""
        values, taken = self._values, self._shares > 0
        # envy[j, k]: the most that anyone who takes j would gain from k if nobody waited.
        envy = np.full((values.shape[1],) * 2, -np.inf)
        for option in np.flatnonzero(taken.any(axis=0)):
            takers = values[taken[:, option]]
            envy[option] = (takers - takers[:, [option]]).max(axis=0)
        waits = np.zeros(len(envy))
        for _ in waits:
            waits, before = np.maximum(waits, (waits[:, None] + envy).max(axis=0)), waits
            if (waits == before).all():
                break
        best = (values - waits).max(axis=1)
        needless = waits[~np.concatenate([[False], self._full])].max()
        regret = (best[:, None] - (values - waits))[taken].max()
        excess = (self._shares[:, 1:].sum(axis=0) - self._limits).max() / len(values)
        residual = max(needless / self._size, regret / self._size, excess)
        return waits[1:], self._shares[:, 0].sum() * self._unit, best.mean(), residual
