"""Markets of individuals with transfers: reading them, and checking an outcome for stability."""

from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._lp._columns import best_bids
from regmatch_lib._lp._sample import Sample
from regmatch_lib.individual._people import Individuals
from regmatch_lib.individual._proposals import NOBODY
from regmatch_lib.individual._stability import as_seats
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, as_matrix, as_number, as_vector, axis_labels, matrix_shape
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import TOLERANCE
from regmatch_lib.model._quotas import Quotas

Faults = dict[str, tuple[Array, Array, Array]]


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

    Amounts under `tolerance` times the largest payoff or tax are taken for rounding.
    """
    people = as_individuals(surplus, regions, applicant_outside, seat_outside)
    applicants, seats = people._applicant_names, people._seat_names
    u = as_vector("applicant_payoffs", applicant_payoffs, applicants, "applicant")
    v = as_vector("seat_payoffs", seat_payoffs, seats, "seat")
    levied = people.market._tax_array(taxes)
    least = as_number("tolerance", tolerance, "count") * magnitude(u, v, levied)
    found = transfer_faults(people._sample, as_seats(assignment, applicants, seats), u, v, levied, least)
    rows, columns, amounts = (np.concatenate(part) for part in zip(*found.values()))

    def named(labels: pd.Index, places: Array) -> pd.Series:
        return pd.Series(np.fromiter([*labels, None], object)[places], dtype=object)

    reasons = np.repeat(list(found), [len(fault[0]) for fault in found.values()])
    table = {
        "applicant": named(applicants, rows),
        "seat": named(seats, columns),
        "reason": reasons,
        "amount": amounts,
    }
    return pd.DataFrame(table).sort_values("amount", ascending=False, kind="stable", ignore_index=True)


def magnitude(*parts: Array) -> float:
    """The largest finite absolute value, against which rounding is measured."""
    return max(float(np.abs(part).max(where=np.isfinite(part), initial=0.0)) for part in parts) or 1.0


def transfer_faults(sample: Sample, partner: Array, u: Array, v: Array, taxes: Array, least: float) -> Faults:
    """For each reason, the applicants, the seats and the amounts above `least`."""
    net, bids = sample.market.net_surplus(taxes), best_bids(sample, u, v)
    blocks = []
    for group, members in enumerate(sample.types):
        gains = net[group] + bids.by_seat[group] + sample.applicant_shocks[members, :-1] - u[members, None]
        applicants, programs = np.nonzero(gains > least)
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
    is_applicant, low, off = np.arange(len(seat)) < len(u), -above_outside > least, excess > least
    alone = np.where(is_applicant, applicant, NOBODY), np.where(is_applicant, NOBODY, seat)
    blockers, blocked, amounts = (np.concatenate(part) for part in zip(*blocks))
    return {
        "blocks": (blockers, blocked, amounts),
        "below outside option": (alone[0][low], alone[1][low], -above_outside[low]),
        "does not add up": (applicant[off], seat[off], excess[off]),
    }
