"""Individuals with transfers: the best matching, its stability, and how near the aggregate model comes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import TOLERANCE, QuotaArrays
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import (
    Array,
    as_count,
    as_matrix,
    as_number,
    as_vector,
    generator,
    grid_labels,
    listed,
    matrix_shape,
    quoted,
)
from regmatch_lib._core.lp import Master, Sample, best_bids, largest_ordinary_gain, payoffs, solve_assignment
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.summary import Summary
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.individual._lists import NOBODY
from regmatch_lib.individual._people import Individuals, ValuedMatching, draw_individuals
from regmatch_lib.individual._stability import as_seats
from regmatch_lib.model import Market, Outcome, Quotas, arrays_of, as_quotas, quota_arrays, tax_array

# ---- The best matching of individuals under quotas, and the payoffs and taxes that make it stable.


def optimal_assignment(
    surplus: Any,
    regions: Any = None,
    quotas: Quotas | None = None,
    *,
    applicant_outside: Any = None,
    seat_outside: Any = None,
    progress: bool = True,
) -> OptimalAssignment:
    """The matching that maximises total surplus within the quotas, and what makes it stable.

    surplus: I applicants × J seats, with -inf for a forbidden pair; or the result of `draw_individuals`,
        which brings its own regions and outside options.
    regions: J region names. quotas: floors are rounded up and caps down, to whole people.
    applicant_outside, seat_outside: payoffs when unmatched, one number or one each; zero by default.

    Many taxes and payoffs may support the matching. Those reported are the quotas' taxes with the smallest
    sum of absolute values and, among these, the payoffs that are lowest for seats and best for applicants.
    """
    people = as_individuals(surplus, regions, applicant_outside, seat_outside)
    sample, bounds = people._sample, _in_whole_people(quota_arrays(as_quotas(quotas), people.market))
    master = solve_assignment(sample, bounds, progress=progress)
    partner = _partners(master, len(sample.applicant_type), bounds)
    u, v = payoffs(sample, master)
    taxes = bounds.taxes(master.multipliers)
    residual = float(transfer_faults(sample, partner, u, v, taxes).relative.max(initial=0.0))
    result = OptimalAssignment(
        people.market,
        sample,
        people._applicant_names,
        people._seat_names,
        partner,
        u,
        v,
        taxes,
        bounds,
        master.multipliers,
        residual,
    )
    counts, signs = bounds.counts(sample.market, result.matches.to_numpy()), np.sign(master.multipliers)
    due = np.select(
        [signs > 0, signs < 0], [bounds.caps, bounds.floors], np.clip(counts, bounds.floors, bounds.caps)
    )
    if not residual < TOLERANCE or (counts != due).any():
        raise ConvergenceError(
            f"The assignment failed its check, with a residual of {residual:.2g} and {(counts != due).sum()} "
            "quotas off their bounds. The surpluses may span too many orders of magnitude: forbid a pair "
            "with -inf, force one with a smaller bonus, and round negligible ones to zero."
        )
    return result


@dataclass(frozen=True, repr=False, eq=False)
class OptimalAssignment(ValuedMatching):
    """A stable outcome under the optimal taxes. `residual` is its largest relative violation of stability."""

    _bounds: QuotaArrays
    _multipliers: Array
    residual: float

    @property
    def total_surplus(self) -> float:
        """The surplus of the matches, before taxes, plus the outside options of the unmatched."""
        sample, matched = self._sample, np.flatnonzero(self._partner != NOBODY)
        seats = self._partner[matched]
        alone = (
            np.delete(sample.applicant_shocks[:, -1], matched),
            np.delete(sample.seat_shocks[:, -1], seats),
        )
        return float(sample.pair_surplus(matched, seats).sum() + alone[0].sum() + alone[1].sum())

    @property
    def taxes(self) -> pd.Series:
        """Tax per match by region, summed over its quotas. Taxes on only some types are in `type_taxes`."""
        return pd.Series(self._bounds.split(self._multipliers).common, self._market.region_names, name="tax")

    @property
    def type_taxes(self) -> pd.DataFrame:
        """The whole tax that each applicant type's match pays in each region."""
        return pd.DataFrame(self._type_taxes, self._market.types, self._market.region_names, copy=True)

    @property
    def quota_taxes(self) -> pd.Series:
        """Each quota's own tax."""
        names = pd.Index(self._bounds.names, name="quota", tupleize_cols=False)
        return pd.Series(self._multipliers, names, name="tax", copy=True)

    def wage_offers(self, applicant_values: Any) -> pd.DataFrame:
        """Wages, applicants by seats, at which deferred acceptance gives this matching and these payoffs.

        applicant_values: I × J, what each seat is worth to each applicant before wages; the rest of the
            surplus, less the tax, is the seat's.

        Each seat offers its partner u_i − U_ij, and anybody else a wage that leaves them worse off than
        unmatched (Ikegami, Iwasaki, Matsushita and Okumura, Proposition A.1).
        """
        names = self._applicant_names, self._seat_names
        values = as_matrix("applicant_values", applicant_values, *names, kinds=("applicant", "seat"))
        outside = self._sample.applicant_shocks[:, -1:]
        offers = outside - values - magnitude(outside, values)
        matched = np.flatnonzero(self._partner != NOBODY)
        pairs = matched, self._partner[matched]
        offers[pairs] = self._applicant_payoffs[matched] - values[pairs]
        return pd.DataFrame(offers, *names)

    def _summary(self) -> Summary:
        summary = super()._summary()
        tables = [summary.tables[0].assign(tax=self.taxes), *summary.tables[1:]]
        if not self._bounds.types.all() or not set(self._bounds.names) <= set(self._market.region_names):
            tables.insert(1, self.quota_taxes.to_frame())
        notes = [f"Residual {self.residual:.0e}.", *summary.notes]
        return Summary(f"Optimal assignment: {summary.title}", tables, notes)


def _in_whole_people(quotas: QuotaArrays) -> QuotaArrays:
    floors, caps = np.ceil(quotas.floors - 1e-9), np.floor(quotas.caps + 1e-9)
    if (empty := floors > caps).any():
        at = empty.argmax()
        raise InfeasibleError(
            f"No whole number of matches lies between the floor of {quotas.floors[at]:g} and the cap of "
            f"{quotas.caps[at]:g} for {quoted(quotas.names[at])}. Widen the range."
        )
    return replace(quotas, floors=floors, caps=caps)


def _partners(master: Master, count: int, quotas: QuotaArrays) -> Array:
    """Each applicant's seat. Within a cell, any pairing is as good as any other."""
    sides = []
    for side in (0, 1):
        choosers, cells, masses = master.choices(side)
        if (np.abs(masses - np.rint(masses)) > 1e-6).any():
            raise InputError(
                f"Under the quotas {listed(quotas.names)}, the optimum found splits people between seats, "
                "so there may be no matching that taxes support. This happens only when groups cross or "
                "a quota counts only some types: drop those, or use optimal_taxes on a market of types."
            )
        whole = masses > 0.5
        sides.append(choosers[whole][np.lexsort((choosers[whole], cells[whole]))])
    partner = np.full(count, NOBODY)
    partner[sides[0]] = sides[1]
    return partner


# ---- Markets of individuals with transfers: reading them, and checking an outcome for stability.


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
    applicants, seats = grid_labels(
        (rows, columns),
        {"surplus": surplus},
        {"applicant_outside": applicant_outside},
        {"regions": regions, "seat_outside": seat_outside},
        ("applicant", "seat"),
    )
    values = as_matrix("surplus", surplus, applicants, seats, "surplus", kinds=("applicant", "seat"))
    market = Market(pd.DataFrame(values, applicants, seats), np.ones(rows), np.ones(columns), regions)
    tastes, needs = np.zeros((rows, columns + 1)), np.zeros((columns, rows + 1))
    if applicant_outside is not None:
        tastes[:, -1] = as_vector(
            "applicant_outside", applicant_outside, applicants, "applicant", broadcast=True
        )
    if seat_outside is not None:
        needs[:, -1] = as_vector("seat_outside", seat_outside, seats, "seat", broadcast=True)
    sample = Sample(arrays_of(market), np.arange(rows), np.arange(columns), tastes, needs)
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
    levied = tax_array(people.market, taxes)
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


# ---- How near the aggregate equilibrium comes to what happens among finitely many people.


OUTCOMES = ("Aggregate equilibrium", "Stable outcome", "Deferred acceptance")
MEASURES = ("applicant_welfare", "program_welfare", "summed_welfare", "welfare", "match_rate", "fill_rate")


def compare_finite_markets(
    markets: Mapping[Hashable, Market],
    *,
    replications: int = 50,
    seed: Any = 0,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Each market's aggregate equilibrium, beside the stable outcome and DA among people drawn from it.

    markets: {name: market with whole masses}. Both finite outcomes use the same draws.

    Rows are (market, outcome). Columns are ("mean" or "std_error", measure) over the replications:
    `applicant_welfare` per applicant, `program_welfare` per seat, their sum `summed_welfare`, total
    `welfare` per head of both sides, applicants' `match_rate` and seats' `fill_rate`. The stable outcome
    is split between the sides as in `optimal_assignment`: at its best for applicants.
    """
    if not isinstance(markets, Mapping) or not markets:
        raise InputError("markets must be a dict with at least one entry, such as {'small': market}.")
    count = as_count("replications", replications, 2)
    aggregate = {name: equilibrium(market) for name, market in markets.items()}
    for name, market in markets.items():
        if not (market.applicants.any() and market.seats.any()):
            raise InputError(f"The market {quoted(name)} needs at least one applicant and one seat.")
    outcomes = [outcome for outcome in aggregate.values() for _ in range(count)]
    tasks = zip(outcomes, generator(seed).spawn(len(outcomes)))
    results = run_tasks(_replicate, tasks, description="Finite markets", workers=workers, progress=progress)
    values = np.reshape(results, (len(markets), count, len(OUTCOMES), len(MEASURES)))
    errors = (values - values[:, :1]).std(axis=1, ddof=1) / np.sqrt(count)
    names = pd.Index(list(markets), tupleize_cols=False)
    rows = pd.MultiIndex(
        [names, OUTCOMES], np.indices(errors.shape[:2]).reshape(2, -1), names=["market", "outcome"]
    )
    table = np.concatenate([values.mean(axis=1), errors], axis=-1).reshape(len(rows), -1)
    result = pd.DataFrame(table, rows, pd.MultiIndex.from_product([["mean", "std_error"], MEASURES]))
    result.attrs["synthetic"] = any(market.synthetic for market in markets.values())
    return result


def _replicate(task: tuple[Outcome, np.random.Generator]) -> list[list[float]]:
    outcome, random = task
    people = draw_individuals(outcome.market, seed=random)
    results = outcome, optimal_assignment(people, progress=False), people.deferred_acceptance(outcome)
    return [_measures(result, outcome.market) for result in results]


def _measures(result: Outcome | ValuedMatching, market: Market) -> list[float]:
    applicants, seats = arrays_of(market).applicants.sum(), arrays_of(market).seats.sum()
    averages = result.welfare.applicants / applicants, result.welfare.programs / seats
    per_head = result.welfare.total / (applicants + seats)
    return [*averages, sum(averages), per_head, result.match_rate, result.match_rate * applicants / seats]
