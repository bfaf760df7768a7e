"""Markets of individuals with transfers: reading them, and checking an outcome for stability."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._lp._columns import best_bids, largest_ordinary_gain
from regmatch_lib._lp._sample import Sample
from regmatch_lib.individual._people import Individuals
from regmatch_lib.individual._proposals import NOBODY
from regmatch_lib.individual._stability import as_seats
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, as_matrix, as_number, as_vector, axis_labels, matrix_shape
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import TOLERANCE
from regmatch_lib.model._quotas import Quotas


class Faults(NamedTuple):
    """One entry for each condition of stability that fails, if only by rounding."""

    applicant: Array
    seat: Array
    reason: Array
    amount: Array
    relative: Array  # to the payoffs and taxes whose rounding could explain it


def as_individuals(surplus: Any, regions: Any, applicant_outside: Any, seat_outside: Any) -> Individuals:
    """Drawn individuals as they are, or a table as a market in which everybody is their own type."""
    if isinstance(regions, Quotas):
        raise InputError("The Quotas are in the place of regions. Pass them as quotas=.")
    if isinstance(surplus, Market):
        raise InputError("surplus is a Market of types. Pass draw_individuals(market) to get its people.")
    if isinstance(surplus, Individuals):
        if not (regions is None and applicant_outside is None and seat_outside is None):
            raise InputError("Drawn individuals have their own regions and outside options. Leave these out.")
        return surplus
    rows, columns = matrix_shape("surplus", surplus)
    applicants = axis_labels("applicant", 0, rows, surplus=surplus, applicant_outside=applicant_outside)
    seats = axis_labels("seat", 1, columns, surplus=surplus, regions=regions, seat_outside=seat_outside)
    values = as_matrix("surplus", surplus, applicants, seats, "surplus", kinds=("applicant", "seat"))
    market = Market(pd.DataFrame(values, applicants, seats), np.ones(rows), np.ones(columns), regions)
    tastes, needs = np.zeros((rows, columns + 1)), np.zeros((columns, rows + 1))
    if applicant_outside is not None:
        tastes[:, -1] = as_vector(
            "applicant_outside", applicant_outside, applicants, "applicant", broadcast=True
        )
    if seat_outside is not None:
        needs[:, -1] = as_vector("seat_outside", seat_outside, seats, "seat", broadcast=True)
    sample = Sample(market._arrays, np.arange(rows), np.arange(columns), tastes, needs)
    return Individuals(market, sample, applicants.rename("applicant"), seats.rename("seat"))


def blocking_pairs_with_transfers(
    assignment: Any,
    applicant_payoffs: Any,
    seat_payoffs: Any,
    surplus: Any,
    regions: Any = None,
    taxes: Any = None,
    *,
    applicant_outside: Any = None,
    seat_outside: Any = None,
    tolerance: float = TOLERANCE,
) -> pd.DataFrame:
    """Everything that keeps a matching and its payoffs from being stable under `taxes`; empty if they are.

    The market is as in `optimal_assignment`, and `taxes` as in `equilibrium`. Each row has an applicant, a
    seat (either may be None), a reason and the amount by which the condition fails:

    "blocks": u_i + v_j < Φ_ij − w_z. For drawn individuals, only each program's best seat is listed.
    "below outside option": somebody would rather be unmatched.
    "does not add up": a pair's payoffs are not its surplus less the tax, or somebody unmatched gets
        more than their outside option.

    Amounts under `tolerance` times the largest payoff or tax are taken for rounding. One that is vast
    beside most people's gains from matching excuses only the faults of those who get or pay it.
    """
    people = as_individuals(surplus, regions, applicant_outside, seat_outside)
    applicants, seats = people._applicant_names, people._seat_names
    u = as_vector("applicant_payoffs", applicant_payoffs, applicants, "applicant")
    v = as_vector("seat_payoffs", seat_payoffs, seats, "seat")
    levied = people.market._tax_array(taxes)
    least = as_number("tolerance", tolerance, "count")
    found = transfer_faults(people._sample, as_seats(assignment, applicants, seats), u, v, levied)
    kept = found.relative > least

    def named(labels: pd.Index, places: Array) -> pd.Series:
        return pd.Series(np.fromiter([*labels, None], object)[places], dtype=object)

    table = {
        "applicant": named(applicants, found.applicant[kept]),
        "seat": named(seats, found.seat[kept]),
        "reason": found.reason[kept],
        "amount": found.amount[kept],
    }
    return pd.DataFrame(table).sort_values("amount", ascending=False, kind="stable", ignore_index=True)


def magnitude(*parts: Array) -> float:
    """The largest finite absolute value, against which rounding is measured."""
    return max(float(np.abs(part).max(where=np.isfinite(part), initial=0.0)) for part in parts) or 1.0


def transfer_faults(sample: Sample, partner: Array, u: Array, v: Array, taxes: Array) -> Faults:
    """How far a matching and its payoffs are from stable under `taxes` (Z, or N × Z)."""
    net, bids = sample.market.net_surplus(taxes), best_bids(sample, u, v)
    blocks = []
    for group, members in enumerate(sample.types):
        gains = net[group] + bids.by_seat[group] + sample.applicant_shocks[members, :-1] - u[members, None]
        applicants, programs = np.nonzero(gains > 0)
        blocks.append((members.start + applicants, bids.seat[group, programs], gains[applicants, programs]))

    # Everybody beside their partner, applicants first.
    holder = np.full(len(v), NOBODY)
    matched = np.flatnonzero(partner != NOBODY)
    holder[partner[matched]] = matched
    applicant, seat = (
        np.concatenate([np.arange(len(u)), holder]),
        np.concatenate([partner, np.arange(len(v))]),
    )
    above_outside = np.concatenate([u - sample.applicant_shocks[:, -1], v - sample.seat_shocks[:, -1]])
    excess = np.where((applicant == NOBODY) | (seat == NOBODY), above_outside, 0.0)
    row, column = sample.applicant_type[matched], sample.seat_program[partner[matched]]
    shocks = sample.applicant_shocks[matched, column] + sample.seat_shocks[partner[matched], row]
    excess[matched] = np.abs(u[matched] + v[partner[matched]] - net[row, column] - shocks)
    is_applicant, low, off = np.arange(len(seat)) < len(u), above_outside < 0, excess > 0
    alone = np.where(is_applicant, applicant, NOBODY), np.where(is_applicant, NOBODY, seat)
    found = {
        "blocks": tuple(map(np.concatenate, zip(*blocks))),
        "below outside option": (alone[0][low], alone[1][low], -above_outside[low]),
        "does not add up": (applicant[off], seat[off], excess[off]),
    }
    applicant, seat, amount = map(np.concatenate, zip(*found.values()))
    reason = np.repeat(np.array(list(found), object), [len(fault[0]) for fault in found.values()])
    applicant_size, seat_size = _sizes(sample, u, v, taxes)
    size = np.maximum(applicant_size[applicant], seat_size[seat])
    return Faults(applicant, seat, reason, amount, amount / size)


def _sizes(sample: Sample, u: Array, v: Array, taxes: Array) -> tuple[Array, Array]:
    """The scale of rounding for each applicant and each seat, and last for NOBODY."""
    common = min(magnitude(u, v, taxes), largest_ordinary_gain(sample))
    regional = np.abs(np.atleast_2d(np.where(np.isinf(taxes), 0.0, taxes))).max(axis=0)
    seats = np.maximum(np.abs(v), regional[sample.market.region[sample.seat_program]])
    return np.append(np.abs(u), 0.0).clip(common), np.append(seats, 0.0).clip(common)
