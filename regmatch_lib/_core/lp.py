"""The assignment of sampled applicants to sampled seats under quotas, by column generation.

Since Φ_ij = Φ_xy + ε_iy + η_xj, it does not matter who meets whom within a cell (x, y). So each applicant
chooses a program, each seat chooses a type, and a row for each cell makes the two counts agree. A choice
joins the linear program only when the current payoffs show that it would pay.

The dual is not unique. Solving first with the quotas and the seats very slightly loosened picks the
smallest taxes and then the lowest payoffs for seats; the exact bounds are restored from that basis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import highspy
import numpy as np
from scipy import sparse

from regmatch_lib._core.arrays import ORDINARY, MarketArrays, QuotaArrays, spread
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import Array, listed, quoted
from regmatch_lib._core.parallel import progress_bar
from regmatch_lib._core.summary import precise

# The solver's tolerances are absolute. It sees the best match as this large, or larger if that would make
# ordinary matches too small to tell apart.
_BEST_MATCH, _LARGEST_COST = 1e4, 1e14
_WORTH_ADDING = 1e-8
# Rounding leaves errors of this share of a payoff. Beyond this share of the spread, they could hide a fault.
BLUR, MOST_BLUR = 1e-14, 1e-4
# Under a quarter of a person in all cannot change which basis of a network is optimal.
_SLACK = 0.2


@np.errstate(over="ignore")
def solve_assignment(sample: Sample, quotas: QuotaArrays, *, progress: bool) -> Master:
    """The solved program, or InfeasibleError. The caller checks the answer."""
    _check_sizes(sample.market, quotas)
    size = _size(sample, quotas)
    unit = max(min(size, largest_ordinary_gain(sample)) / _BEST_MATCH, size / _LARGEST_COST)
    master, penalty = Master(sample, quotas, unit), 4 * size
    with progress_bar("Assignment", total=100, show=progress) as bar:
        for slack in (_SLACK, 0.0):
            master.set_bounds(slack)
            while True:
                master.set_penalty(penalty)
                while blocked := _improve(sample, quotas, master):
                    # Each round clears about the same share of the blocked cells.
                    left = np.log1p(blocked) / np.log1p(sample.market.surplus.size)
                    bar.update(max(100 * (1 - left) - bar.n, 0))
                if not master.shortfalls.any():
                    break
                if penalty == 4 * size:
                    _require_feasible(sample, quotas)
                penalty *= 16
                if penalty > 1e15 * size:
                    raise ConvergenceError("No subsidy was found that meets the floors. Lower them a little.")
    return master


@dataclass(frozen=True, eq=False)
class Bids:
    """In each cell, the most that an applicant and a seat would pay to move there, and who would (N × M)."""

    by_applicant: Array
    by_seat: Array
    applicant: Array
    seat: Array


def best_bids(sample: Sample, applicant_payoffs: Array, seat_payoffs: Array) -> Bids:
    """A cell holds a blocking pair exactly when its surplus, less the tax, plus both bids is positive."""

    def side(shocks: Array, payoffs: Array, groups: list[slice]) -> tuple[Array, Array]:
        shape = (len(groups), shocks.shape[1] - 1)
        bids, bidders = np.full(shape, -np.inf), np.zeros(shape, int)
        for group, members in enumerate(groups):
            if members.stop > members.start:
                offers = shocks[members, :-1] - payoffs[members, None]
                bids[group], bidders[group] = offers.max(axis=0), members.start + offers.argmax(axis=0)
        return bids, bidders

    by_applicant, applicant = side(sample.applicant_shocks, applicant_payoffs, sample.types)
    by_seat, seat = side(sample.seat_shocks, seat_payoffs, sample.programs)
    return Bids(by_applicant, by_seat.T, applicant, seat.T)


def payoffs(sample: Sample, master: Master) -> tuple[Array, Array]:
    applicants, seats = master.gains
    return applicants + sample.applicant_shocks[:, -1], seats + sample.seat_shocks[:, -1]


def largest_ordinary_gain(sample: Sample) -> float:
    """A bound on the scale against which rounding is judged, so that one vast surplus hides no error."""
    gains, sizes = _gains(sample), [sample.spread]
    if (gains > 0).any():
        sides = gains.max(axis=1), gains.max(axis=0)
        sizes += [float(np.quantile(best[best > 0], 0.5, method="lower")) for best in sides]
    return ORDINARY * min(sizes)


def _gains(sample: Sample) -> Array:
    """What the best pair in each cell gains over staying unmatched (N × M)."""
    bids = best_bids(sample, sample.applicant_shocks[:, -1], sample.seat_shocks[:, -1])
    with np.errstate(over="ignore", invalid="ignore"):
        gains = np.fmax(sample.market.surplus + bids.by_applicant + bids.by_seat, -np.inf)
        # A surplus that equals the outside options leaves only rounding, which must not set the scale.
        return np.where(
            np.abs(gains) < 1e-13 * (np.abs(bids.by_applicant) + np.abs(bids.by_seat)), 0.0, gains
        )


def _size(sample: Sample, quotas: QuotaArrays) -> float:
    """The gain from the best match, or the loss from the best one that a floor forces."""
    gains, floored = _gains(sample), quotas.select(quotas.floors > 0)
    forced = [
        gains[types][:, regions[sample.market.region]]
        for types, regions in zip(floored.types, floored.regions)
    ]
    best = np.abs([part.max(initial=-np.inf) for part in (gains, *forced)])
    return float(best.max(where=best < np.inf, initial=0.0)) or 1.0


def _improve(sample: Sample, quotas: QuotaArrays, master: Master) -> int:
    """Solve, and add the choices that would pay. Returns how many cells hold a blocking pair: 0 if done."""
    master.solve()
    applicant_payoffs, seat_payoffs = payoffs(sample, master)
    bids = best_bids(sample, applicant_payoffs, seat_payoffs)
    net = sample.market.net_surplus(quotas.taxes(master.multipliers))
    gains, least = net + bids.by_applicant + bids.by_seat, _WORTH_ADDING * master.value_unit
    if gains.max() <= 2 * least:
        return 0
    # An open cell has its prices. In any other, each side may count on the other's best bid.
    is_open, V = master.cell_row >= 0, master.seat_utility
    U, V = np.where(is_open, net - V, net + bids.by_seat), np.where(is_open, V, net + bids.by_applicant)
    applicants, programs = _best_missing(
        sample.applicant_shocks, applicant_payoffs, U, sample.types, master.applicant_has, least
    )
    seats, types = _best_missing(
        sample.seat_shocks, seat_payoffs, V.T, sample.programs, master.seat_has, least
    )

    opening = _scattered(gains > 2 * least, int(is_open.sum()))
    opening[sample.applicant_type[applicants], programs] = opening[types, sample.seat_program[seats]] = True
    rows, columns = np.nonzero(opening & ~is_open)
    width = sum(gains.shape)
    by_applicants = np.union1d(applicants * width + programs, bids.applicant[rows, columns] * width + columns)
    by_seats = np.union1d(seats * width + types, bids.seat[rows, columns] * width + rows)
    if not by_applicants.size + by_seats.size:
        return 0
    master.add(*np.divmod(by_applicants, width), *np.divmod(by_seats, width))
    return int(np.count_nonzero(gains > 2 * least))


def _best_missing(
    shocks: Array, payoffs: Array, utility: Array, groups: list[slice], present: Array, least: float
) -> tuple[Array, Array]:
    """Those on one side who would gain from a choice that they lack, and their best such choice."""
    best, choice = np.zeros(len(payoffs)), np.zeros(len(payoffs), int)
    for group, members in enumerate(groups):
        values = np.where(present[members], -np.inf, shocks[members, :-1] + utility[group])
        best[members], choice[members] = values.max(axis=1), values.argmax(axis=1)
    gaining = np.flatnonzero(best - payoffs > least)
    return gaining, choice[gaining]


def _scattered(paying: Array, seed: int) -> Array:
    """A few paying cells at random: where all want the same partners, best choices alone are slow."""
    cells, chosen = np.flatnonzero(paying), np.zeros(paying.shape, bool)
    chosen.flat[
        np.random.default_rng(seed).choice(cells, min(len(cells), sum(paying.shape)), replace=False)
    ] = True
    return chosen


def _check_sizes(market: MarketArrays, quotas: QuotaArrays) -> None:
    if market.surplus.max() > 1e250:
        raise InputError(f"A surplus of {market.surplus.max():g} is too large to add up. Use a larger unit.")
    seats = quotas.regions @ market.by_region(market.seats)
    if (short := quotas.floors > seats * (1 + 1e-10)).any():
        at = short.argmax()
        raise InfeasibleError(
            f"Floors cannot be met: the floor for {quoted(quotas.names[at])} is {precise(quotas.floors[at])} "
            f"but it has {precise(seats[at])} seats. Lower the floor or add seats."
        )


def _require_feasible(sample: Sample, quotas: QuotaArrays) -> None:
    """Shocks cannot matter, so this is the same program with one applicant a type and nothing at stake."""
    market = sample.market
    types, programs = np.flatnonzero(market.applicants), np.flatnonzero(market.seats)
    allowed = replace(market, surplus=np.where(market.surplus > -np.inf, 0.0, -np.inf))
    tastes, needs = (
        np.zeros((len(types), len(market.seats) + 1)),
        np.zeros((len(programs), len(market.applicants) + 1)),
    )
    plain = Sample(allowed, types, programs, tastes, needs)
    master = Master(plain, quotas, 1 / _BEST_MATCH)
    master.set_bounds(0.0)
    master.set_penalty(1.0)
    while _improve(plain, quotas, master):
        pass
    if master.shortfalls.any():
        floors, caps = (listed(quotas.select(sign * master.multipliers > 0).names) for sign in (-1, 1))
        limit = f"the cap on {caps}" if caps else "the applicants, seats and forbidden pairs"
        advice = "Lower the floors or raise the caps." if caps else "Lower the floors."
        raise InfeasibleError(
            f"Floors cannot be met: given {limit}, the floors for {floors} fall "
            f"{master.shortfalls.sum():,.6g} short at best. {advice}"
        )


# ---- The part of the linear program generated so far, held by HiGHS.
#
# Rows are the applicants, the seats, the quotas and then the cells (x, y) as they open. Columns are the
# floors' shortfalls and then the choices: an applicant's of a program, or a seat's of an applicant type.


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
        # Nobody can match more than the whole other side, and "unlimited" seats must not set the unit.
        sides = sample.applicant_mass, sample.seat_mass
        self._masses = np.concatenate(
            [np.minimum(own, 2 * other.sum() or np.inf) for own, other in (sides, sides[::-1])]
        )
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


# ---- Applicants and seats with their shocks, as arrays.


@dataclass(frozen=True, eq=False)
class Sample:
    """I applicants and J seats, in order of type and program. Φ_ij = Φ_xy + ε_iy + η_xj.

    Each stands for an equal share of their type's mass: one person in a finite market, less in `Draws`.
    """

    market: MarketArrays
    applicant_type: Array  # I
    seat_program: Array  # J
    applicant_shocks: Array  # I × (M + 1), the outside option last
    seat_shocks: Array  # J × (N + 1)

    @cached_property
    def types(self) -> list[slice]:
        """The applicants of each type."""
        return _runs(self.applicant_type, len(self.market.applicants))

    @cached_property
    def programs(self) -> list[slice]:
        """The seats of each program."""
        return _runs(self.seat_program, len(self.market.seats))

    @cached_property
    def spread(self) -> float:
        """That of the surplus, the outside options and some people's tastes."""
        sides = self.applicant_shocks, self.seat_shocks
        return (
            spread(self.market.surplus, *(part for side in sides for part in (side[:20], side[:, -1]))) or 1.0
        )

    @cached_property
    def seat_number(self) -> Array:
        """Each seat's place within its program, from 0."""
        return np.arange(len(self.seat_program)) - np.searchsorted(self.seat_program, self.seat_program)

    @cached_property
    def applicant_mass(self) -> Array:
        return _shares(self.market.applicants, self.applicant_type)

    @cached_property
    def seat_mass(self) -> Array:
        return _shares(self.market.seats, self.seat_program)

    def pair_surplus(self, applicants: Array, seats: Array) -> Array:
        """Φ_ij, for arrays of applicants and seats that broadcast together."""
        row, column = self.applicant_type[applicants], self.seat_program[seats]
        shocks = self.applicant_shocks[applicants, column] + self.seat_shocks[seats, row]
        return self.market.surplus[row, column] + shocks


def _runs(groups: Array, count: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.searchsorted(groups, np.arange(count + 1)).tolist())]


def _shares(masses: Array, groups: Array) -> Array:
    return masses[groups] / np.bincount(groups)[groups]
