"""Equilibrium and optimal taxes under shocks given by draws: an assignment in which each draw is a person."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from regmatch_lib._core.arrays import ORDINARY, SHARP, TOLERANCE, QuotaArrays, Solution, heed_rounding
from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.logit import accounting_residual, checked
from regmatch_lib._core.lp import BLUR, MOST_BLUR, Master, Sample, best_bids, payoffs, solve_assignment
from regmatch_lib._core.outside import eased
from regmatch_lib.model import Draws, Market, arrays_of, draw_tables


@np.errstate(over="ignore")
def solve_draws(market: Market, taxes: Array, quotas: QuotaArrays) -> Solution:
    """The equilibrium under `taxes` (Z, or N × Z) plus the optimal taxes for `quotas`, or an error."""
    for attempt in eased(_sample(market, taxes)):
        sample = attempt.sample
        master = solve_assignment(sample, quotas, progress=False)
        alone = np.concatenate([_alone(sample, master, side) for side in (0, 1)])
        if (alone[attempt.raised] < 1e-12).all():
            break
    solution = _solution(sample, quotas, master)
    residual = np.max(
        [accounting_residual(sample.market, quotas, solution), _choice_residual(sample, master, solution)]
    )
    return checked(solution, float(residual))


def _alone(sample: Sample, master: Master, side: int) -> Array:
    """The share of each draw of the applicants (side 0) or the seats (1) that has no match."""
    choosers, _, masses = master.choices(side)
    mass = sample.seat_mass if side else sample.applicant_mass
    return 1 - np.bincount(choosers, masses, len(mass)) / mass


def _sample(market: Market, taxes: Array) -> Sample:
    assert isinstance(market.shocks, Draws)
    arrays = replace(arrays_of(market), surplus=arrays_of(market).net_surplus(taxes))
    tastes, needs = draw_tables(market.shocks, market.types, market.programs)
    types, programs = np.flatnonzero(arrays.applicants), np.flatnonzero(arrays.seats)
    return Sample(
        arrays,
        np.repeat(types, tastes.shape[1]),
        np.repeat(programs, needs.shape[1]),
        tastes[types].reshape(-1, tastes.shape[2]),
        needs[programs].reshape(-1, needs.shape[2]),
    )


def _solution(sample: Sample, quotas: QuotaArrays, master: Master) -> Solution:
    market, (u, v) = sample.market, payoffs(sample, master)
    choosers, cells, masses = master.choices(0)
    matches = np.bincount(cells, masses, market.surplus.size).reshape(market.surplus.shape).astype(float)

    # U = min_i (u_i − ε_iy), and V likewise; in an empty cell they share what the surplus falls short by.
    bids = best_bids(sample, u, v)
    gap = market.net_surplus(quotas.taxes(master.multipliers)) + bids.by_applicant + bids.by_seat
    U, V = (gap / 2 - np.where(gap > -np.inf, bid, 0.0) for bid in (bids.by_applicant, bids.by_seat))

    region = market.region[cells % len(market.seats)]
    by_region = np.bincount(region, masses * u[choosers], market.region_count)
    alone = sample.applicant_mass - np.bincount(choosers, masses, len(u))
    return Solution(
        matches,
        np.maximum(market.applicants - matches.sum(axis=1), 0.0),
        np.maximum(market.seats - matches.sum(axis=0), 0.0),
        np.array([u[members].sum() / max(len(u[members]), 1) for members in sample.types]),
        np.array([v[members].sum() / max(len(v[members]), 1) for members in sample.programs]),
        master.multipliers,
        utilities=(U, V),
        applicant_welfare=np.append(by_region, alone @ u),
    )


def _choice_residual(sample: Sample, master: Master, solution: Solution) -> float:
    """At U and V each draw takes its best option and gets its payoff, and both sides agree on matches."""
    assert solution.utilities is not None
    (U, V), market, (u, v) = solution.utilities, sample.market, payoffs(sample, master)
    size = max(np.abs(part).max(initial=np.finfo(float).tiny) for part in (u, v, solution.multipliers))
    hidden = ConvergenceError(
        f"Some payoffs or taxes would be {size:.3g}, beside which rounding hides the tastes. Forbid a "
        "pair with -inf, and see that the floors do not need it. Force one with a smaller bonus."
    )
    heed_rounding(SHARP * BLUR * size / (MOST_BLUR * sample.spread), hidden)
    size = max(min(size, ORDINARY * sample.spread), size * BLUR / TOLERANCE)
    sides = [
        (u, U[sample.applicant_type], sample.applicant_shocks, sample.applicant_mass),
        (v, V.T[sample.seat_program], sample.seat_shocks, sample.seat_mass),
    ]
    faults = []
    for side, (payoff, utility, shocks, mass) in enumerate(sides):
        choosers, cells, masses = master.choices(side)
        values, option = utility + shocks[:, :-1], np.divmod(cells, len(market.seats))[1 - side]
        alone = _alone(sample, master, side)
        made = np.bincount(cells, masses, U.size).reshape(U.shape)
        faults += [
            np.abs(np.maximum(values.max(axis=1), shocks[:, -1]) - payoff) / size,
            np.abs(values[choosers, option] - payoff[choosers]) / size * masses / mass[choosers],
            np.abs(shocks[:, -1] - payoff) / size * alone,
            -alone,
            np.abs(made - solution.matches).ravel()
            / (min(market.seats.sum(), market.applicants.sum()) or 1.0),
        ]
    return float(np.concatenate(faults).max())
