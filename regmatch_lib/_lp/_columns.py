"""The assignment of sampled applicants to sampled seats under quotas, by column generation.

Since Φ_ij = Φ_xy + ε_iy + η_xj, it does not matter who meets whom within a cell (x, y). So each applicant
chooses a program, each seat chooses a type, and a row for each cell makes the two counts agree. A choice
joins the linear program only when the current payoffs show that it would pay.

The dual is not unique. Solving first with the quotas and the seats very slightly loosened picks the
smallest taxes and then the lowest payoffs for seats; the exact bounds are restored from that basis.
"""

from dataclasses import dataclass, replace

import numpy as np

from regmatch_lib._lp._master import Master
from regmatch_lib._lp._sample import Sample
from regmatch_lib._parallel import progress_bar
from regmatch_lib.model._arrays import MarketArrays, QuotaArrays
from regmatch_lib.model._errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib.model._inputs import Array, listed, quoted
from regmatch_lib.model._summary import precise

# The solver's tolerances are absolute. It sees the best match as this large, or larger if that would make
# ordinary matches too small to tell apart.
_BEST_MATCH, _LARGEST_COST = 1e4, 1e14
_WORTH_ADDING = 1e-8
# A gain is ordinary up to this many times the best one open to the median type or program.
_ORDINARY = 1e3
# Under a quarter of a person in all cannot change which basis of a network is optimal.
_SLACK = 0.2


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


def solve_assignment(sample: Sample, quotas: QuotaArrays, *, progress: bool) -> Master:
    """The solved program, or InfeasibleError. The caller checks the answer."""
    _check_sizes(sample.market, quotas)
    size = _size(sample, quotas)
    unit = max(min(size, largest_ordinary_gain(sample)) / _BEST_MATCH, size / _LARGEST_COST)
    master, penalty = Master(sample, quotas, unit), 4 * size
    with progress_bar("Assignment rounds", show=progress) as bar:
        for slack in (_SLACK, 0.0):
            master.set_bounds(slack)
            while True:
                master.set_penalty(penalty)
                while (gain := _improve(sample, quotas, master)) is not None:
                    bar.set_postfix_str(f"best blocking pair gains {gain:.3g}", refresh=False)
                    bar.update()
                if not master.shortfalls.any():
                    break
                if penalty == 4 * size:
                    _require_feasible(sample, quotas)
                penalty *= 16
                if penalty > 1e15 * size:
                    raise ConvergenceError("No subsidy was found that meets the floors. Lower them a little.")
    return master


def largest_ordinary_gain(sample: Sample) -> float:
    """A bound on the scale against which rounding is judged, so that one vast surplus hides no error."""
    gains = _gains(sample)
    if not (gains > 0).any():
        return np.inf
    sides = gains.max(axis=1), gains.max(axis=0)
    return _ORDINARY * min(float(np.quantile(best[best > 0], 0.5, method="lower")) for best in sides)


def _gains(sample: Sample) -> Array:
    """What the best pair in each cell gains over staying unmatched (N × M)."""
    bids = best_bids(sample, sample.applicant_shocks[:, -1], sample.seat_shocks[:, -1])
    gains = sample.market.surplus + bids.by_applicant + bids.by_seat
    # A surplus that equals the outside options leaves only rounding, which must not set the scale.
    return np.where(np.abs(gains) < 1e-13 * (np.abs(bids.by_applicant) + np.abs(bids.by_seat)), 0.0, gains)


def _size(sample: Sample, quotas: QuotaArrays) -> float:
    """The gain from the best match, or the loss from the best one that a floor forces."""
    gains, floored = _gains(sample), quotas.select(quotas.floors > 0)
    forced = [
        gains[types][:, regions[sample.market.region]]
        for types, regions in zip(floored.types, floored.regions)
    ]
    best = np.abs([part.max(initial=-np.inf) for part in (gains, *forced)])
    return float(best.max(where=best < np.inf, initial=0.0)) or 1.0


def _improve(sample: Sample, quotas: QuotaArrays, master: Master) -> float | None:
    """Solve, and add the choices that would pay. Returns the largest gain from blocking, or None if done."""
    master.solve()
    applicant_payoffs, seat_payoffs = payoffs(sample, master)
    bids = best_bids(sample, applicant_payoffs, seat_payoffs)
    net = sample.market.net_surplus(quotas.taxes(master.multipliers))
    gains, least = net + bids.by_applicant + bids.by_seat, _WORTH_ADDING * master.value_unit
    if gains.max() <= 2 * least:
        return None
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
        return None
    master.add(*np.divmod(by_applicants, width), *np.divmod(by_seats, width))
    return float(gains.max())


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
    while _improve(plain, quotas, master) is not None:
        pass
    if master.shortfalls.any():
        floors, caps = (listed(quotas.select(sign * master.multipliers > 0).names) for sign in (-1, 1))
        limit = f"the cap on {caps}" if caps else "the applicants, seats and forbidden pairs"
        advice = "Lower the floors or raise the caps." if caps else "Lower the floors."
        raise InfeasibleError(
            f"Floors cannot be met: given {limit}, the floors for {floors} fall "
            f"{master.shortfalls.sum():,.6g} short at best. {advice}"
        )
