"""Individuals with transfers: the best matching, its stability, and how near the aggregate model comes."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import SHARP, TOLERANCE, QuotaArrays, heed_rounding
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError, RegmatchWarning
from regmatch_lib._core.inputs import (
    Array,
    Groups,
    Numbers,
    PairTable,
    Seed,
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
from regmatch_lib._core.lp import (
    BLUR,
    MOST_BLUR,
    Master,
    Sample,
    best_bids,
    largest_ordinary_gain,
    payoffs,
    solve_assignment,
)
from regmatch_lib._core.outside import eased, outside_options, with_outside_options
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import carried, provenance_of
from regmatch_lib._core.summary import Summary
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.individual._lists import NOBODY
from regmatch_lib.individual._people import Individuals, ValuedMatching, draw_individuals
from regmatch_lib.individual._stability import Assignment, as_seats
from regmatch_lib.model import (
    Market,
    Outcome,
    Quotas,
    arrays_of,
    as_quotas,
    quota_arrays,
    tax_array,
    with_provenance,
)

# ---- The best matching of individuals under quotas, and the payoffs and taxes that make it stable.


def optimal_assignment(
    surplus: PairTable | Individuals,
    regions: Groups | None = None,
    quotas: Quotas | None = None,
    *,
    applicant_outside: Numbers | float | None = None,
    seat_outside: Numbers | float | None = None,
    progress: bool = True,
) -> OptimalAssignment:
    """Find the matching of individuals with the most surplus within quotas, and what makes it stable.

    Many taxes and payoffs may support the matching. Those reported are the quotas' taxes with the smallest
    sum of absolute values and, among these, the payoffs that are lowest for seats and best for applicants.

    Parameters
    ----------
    surplus : DataFrame, array, nested lists or Individuals
        Each pair's surplus, I applicants × J seats, with -inf for a forbidden pair. The result of
        `draw_individuals` brings its own regions and outside options.
    regions : dict, Series or list, optional
        Each seat's region.
    quotas : Quotas, optional
        Floors are rounded up and caps down, to whole people.
    applicant_outside, seat_outside : float, dict, Series or list, optional
        Payoffs when unmatched: one number, or one for each. Zero by default. -inf means "must be placed".
    progress : bool, default True
        Show a progress bar once the work has taken a second.

    Returns
    -------
    OptimalAssignment
        See `.assignment`, `.taxes` (negative is a subsidy) and `.total_surplus`.

    Raises
    ------
    InfeasibleError
        If no matching meets the quotas, or places everybody who must be placed.
    InputError
        If the optimum splits people between seats, as it may when groups cross or a quota counts some types.
    ConvergenceError
        If the surpluses span too many orders of magnitude for the answer to pass its check.

    See Also
    --------
    optimal_taxes : The same question for masses of people.
    blocking_pairs_with_transfers : Check any matching and payoffs for stability.

    Examples
    --------
    >>> surplus, regions = [[5, 1], [2, -0.5]], ["city", "country"]
    >>> best = rm.optimal_assignment(surplus, regions, rm.Quotas(floors={"country": 1}))
    >>> best.assignment, best.total_surplus
    ({0: 0, 1: 1}, 4.5)
    >>> round(float(best.taxes["country"]), 2)
    -0.5
    """
    people = as_individuals(surplus, regions, applicant_outside, seat_outside)
    sample, bounds = people._sample, _in_whole_people(quota_arrays(as_quotas(quotas), people.market))
    partner, u, v, multipliers, residual, hidden = _assigned(people, bounds, progress)
    taxes = bounds.taxes(multipliers)
    result = OptimalAssignment(
        people.market,
        sample,
        people._applicant_names,
        people._seat_names,
        partner,
        u,
        v,
        taxes,
        provenance_of(people),
        bounds,
        multipliers,
        residual,
    )
    counts, signs = bounds.counts(sample.market, result.matches.to_numpy()), np.sign(multipliers)
    due = np.select(
        [signs > 0, signs < 0], [bounds.caps, bounds.floors], np.clip(counts, bounds.floors, bounds.caps)
    )
    failed = ConvergenceError(
        f"The assignment failed its check, with a residual of {max(residual, hidden):.2g} and "
        f"{(counts != due).sum()} quotas off their bounds. The surpluses may span too many orders of "
        "magnitude: forbid a pair with -inf, force one with a smaller bonus, and round negligible ones to 0."
    )
    if not residual < TOLERANCE or (counts != due).any():
        raise failed
    if hidden:
        heed_rounding(SHARP * hidden / (MOST_BLUR * sample.spread), failed)
    return result


@np.errstate(over="ignore", invalid="ignore")
def _assigned(
    people: Individuals, bounds: QuotaArrays, progress: bool
) -> tuple[Array, Array, Array, Array, float, float]:
    """Each applicant's seat, both sides' payoffs, the quotas' taxes, the residual and what it may hide."""
    sample, may_be_impossible = people._sample, True
    must = outside_options(sample) == -np.inf
    for attempt in eased(sample):
        master = solve_assignment(attempt.sample, bounds, progress=progress)
        partner, (u, v) = (
            _partners(master, len(sample.applicant_type), bounds),
            payoffs(attempt.sample, master),
        )
        multipliers, alone = master.multipliers, _left_alone(partner, len(v))
        found = transfer_faults(attempt.sample, partner, u, v, bounds.taxes(multipliers))
        residual = float(found.relative.max(initial=0.0))
        if not (alone & attempt.raised).any():
            return partner, u, v, multipliers, residual, found.hidden
        if not (alone & must).any():
            u, v, multipliers = map(attempt.restored, (u, v, multipliers))
            if (transfer_faults(sample, partner, u, v, bounds.taxes(multipliers)).relative < TOLERANCE).all():
                return partner, u, v, multipliers, residual, found.hidden
        elif may_be_impossible:
            _require_places(people, bounds, must)
            may_be_impossible = False
    return partner, u, v, multipliers, np.inf, 0.0


def _left_alone(partner: Array, seats: int) -> Array:
    """Which applicants, and then which seats, have no match."""
    return np.concatenate([partner == NOBODY, ~np.isin(np.arange(seats), partner)])


def _require_places(people: Individuals, bounds: QuotaArrays, must: Array) -> None:
    """Place as many as can be of those who must be, with nothing else at stake."""
    market = people._sample.market
    allowed = replace(market, surplus=np.where(market.surplus > -np.inf, 0.0, -np.inf))
    sample = with_outside_options(replace(people._sample, market=allowed), -1.0 * must)
    partner = _partners(solve_assignment(sample, bounds, progress=False), len(market.applicants), bounds)
    if (left := must & _left_alone(partner, len(market.seats))).any():
        sides = zip(
            ("applicant", "seat"),
            (people._applicant_names, people._seat_names),
            np.split(left, [len(partner)]),
        )
        names = " and ".join(f"the {kind} {listed(labels[out])}" for kind, labels, out in sides if out.any())
        raise InfeasibleError(
            f"An outside option of -inf means that somebody must be placed, but any matching leaves out at "
            f"least {left.sum():,} of them, such as {names}. Allow more pairs or ease the caps. Or give a "
            "finite option, such as -1e9, to place as many as possible."
        )


@dataclass(frozen=True, repr=False, eq=False)
class OptimalAssignment(ValuedMatching):
    """The best matching of individuals within quotas, with taxes and payoffs under which it is stable.

    It also has the attributes of a `ValuedMatching`, such as `assignment`, the payoffs and `welfare`.

    Attributes
    ----------
    total_surplus : float
        The surplus of the matches, before taxes, plus the outside options of the unmatched.
    taxes : Series
        The tax per match in each region, in units of surplus. Negative is a subsidy.
    type_taxes : DataFrame
        The whole tax on each applicant type (rows) in each region (columns).
    quota_taxes : Series
        Each quota's own tax.
    residual : float
        The largest relative violation of stability.
    """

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
        with np.errstate(over="ignore"):
            return float(sample.pair_surplus(matched, seats).sum() + alone[0].sum() + alone[1].sum())

    @property
    @carried
    def taxes(self) -> pd.Series:
        """Tax per match by region, summed over its quotas. Taxes on only some types are in `type_taxes`."""
        return pd.Series(self._bounds.split(self._multipliers).common, self._market.region_names, name="tax")

    @property
    @carried
    def type_taxes(self) -> pd.DataFrame:
        """The whole tax that each applicant type's match pays in each region."""
        return pd.DataFrame(self._type_taxes, self._market.types, self._market.region_names, copy=True)

    @property
    @carried
    def quota_taxes(self) -> pd.Series:
        """Each quota's own tax."""
        names = pd.Index(self._bounds.names, name="quota", tupleize_cols=False)
        return pd.Series(self._multipliers, names, name="tax", copy=True)

    @carried
    def wage_offers(self, applicant_values: PairTable) -> pd.DataFrame:
        """Find wages at which deferred acceptance gives this matching and these payoffs.

        Each seat offers its partner u_i − U_ij, and anybody else a wage that leaves them worse off than
        unmatched (Ikegami, Iwasaki, Matsushita and Okumura, Proposition A.1).

        Parameters
        ----------
        applicant_values : DataFrame, array or nested lists
            U, I × J: what each seat is worth to each applicant before wages. The rest of the surplus, less
            the tax, is the seat's.

        Returns
        -------
        DataFrame
            Wages in units of surplus, applicants (rows) by seats (columns).

        Examples
        --------
        >>> rm.optimal_assignment([[5.0]]).wage_offers([[2.0]]).round(2).to_numpy().tolist()
        [[3.0]]
        """
        names = self._applicant_names, self._seat_names
        values = as_matrix("applicant_values", applicant_values, *names, kinds=("applicant", "seat"))
        outside = self._sample.applicant_shocks[:, -1:]
        outside = np.where(outside > -1e300, outside, self._applicant_payoffs[:, None])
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
        return Summary(f"Optimal assignment: {summary.title}", tables, summary.notes)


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
    market = with_provenance(market, provenance_of(surplus, regions, applicant_outside, seat_outside))
    tastes, needs = np.zeros((rows, columns + 1)), np.zeros((columns, rows + 1))
    for kind, given, names, shocks in (
        ("applicant", applicant_outside, applicants, tastes),
        ("seat", seat_outside, seats, needs),
    ):
        if given is not None:
            shocks[:, -1] = as_vector(f"{kind}_outside", given, names, kind, "outside", broadcast=True)
    sample = Sample(arrays_of(market), np.arange(rows), np.arange(columns), tastes, needs)
    return Individuals(market, sample, applicants.rename("applicant"), seats.rename("seat"))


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


# ---- Check any matching and its payoffs for stability.


def blocking_pairs_with_transfers(
    assignment: Assignment,
    applicant_payoffs: Numbers,
    seat_payoffs: Numbers,
    surplus: PairTable | Individuals,
    regions: Groups | None = None,
    taxes: Numbers | PairTable | None = None,
    *,
    applicant_outside: Numbers | float | None = None,
    seat_outside: Numbers | float | None = None,
    tolerance: float = TOLERANCE,
) -> pd.DataFrame:
    """List everything that keeps a matching and its payoffs from being stable under given taxes.

    Parameters
    ----------
    assignment : dict, Series or ValuedMatching
        {applicant: seat or None}. Applicants left out are unmatched.
    applicant_payoffs, seat_payoffs : dict, Series or list
        u and v: what each applicant and each seat gets, in units of surplus.
    surplus : DataFrame, array, nested lists or Individuals
        Φ, applicants by seats, as in `optimal_assignment`.
    regions : dict, Series or list, optional
        Each seat's region.
    taxes : dict, Series, list or DataFrame, optional
        w: the tax per match in each region, as in `equilibrium`. Zero by default.
    applicant_outside, seat_outside : float, dict, Series or list, optional
        Payoffs when unmatched: one number, or one for each. Zero by default. -inf means "must be placed".
    tolerance : float, optional
        Amounts under this share of the largest payoff or tax are taken for rounding. A payoff or tax that
        is vast beside most people's gains from matching excuses only its own rounding, with a warning
        if that could hide a fault.

    Returns
    -------
    DataFrame
        Empty if all is stable. Otherwise each row has an `applicant`, a `seat` (either may be None), a
        `reason` and the `amount` by which the condition fails, largest first. The reasons are:

        - "blocks": u_i + v_j < Φ_ij − w_z. For drawn individuals, only each program's best seat is listed.
        - "below outside option": somebody would rather be unmatched.
        - "does not add up": a pair's payoffs are not its surplus less the tax, or somebody unmatched gets
          more than their outside option.

    See Also
    --------
    optimal_assignment : Finds a matching, payoffs and taxes that pass this check.

    Examples
    --------
    The seat keeps only 1, so it would gain by hiring the other applicant.

    >>> rm.blocking_pairs_with_transfers({0: 0}, [4, 0], [1], surplus=[[5], [2]])
      applicant seat  reason  amount
    0         1    0  blocks       1
    """
    people = as_individuals(surplus, regions, applicant_outside, seat_outside)
    applicants, seats = people._applicant_names, people._seat_names
    u = as_vector("applicant_payoffs", applicant_payoffs, applicants, "applicant")
    v = as_vector("seat_payoffs", seat_payoffs, seats, "seat")
    levied = tax_array(people.market, taxes)
    least = as_number("tolerance", tolerance, "count")
    found = transfer_faults(people._sample, as_seats(assignment, applicants, seats), u, v, levied)
    kept = found.relative > least
    if found.hidden:
        message = (
            f"Some payoffs or taxes are so large that faults of up to {found.hidden:.2g} cannot be told from "
            "rounding, and are not listed. Use smaller ones, with -inf for a barred pair or option."
        )
        warnings.warn(message, RegmatchWarning, stacklevel=2)

    def named(labels: pd.Index, places: Array) -> pd.Series:
        return pd.Series(np.fromiter([*labels, None], object)[places], dtype=object)

    table = {
        "applicant": named(applicants, found.applicant[kept]),
        "seat": named(seats, found.seat[kept]),
        "reason": found.reason[kept],
        "amount": found.amount[kept],
    }
    worst_first = pd.DataFrame(table).sort_values("amount", ascending=False, kind="stable", ignore_index=True)
    return provenance_of(people, assignment, applicant_payoffs, seat_payoffs, taxes).mark(worst_first)


def magnitude(*parts: Array) -> float:
    """The largest finite absolute value, against which rounding is measured."""
    return max(float(np.abs(part).max(where=np.isfinite(part), initial=0.0)) for part in parts) or 1.0


class Faults(NamedTuple):
    """One entry for each condition of stability that fails, if only by rounding."""

    applicant: Array
    seat: Array
    reason: Array
    amount: Array
    relative: Array  # to the payoffs and taxes whose rounding could explain it
    hidden: float  # how much a pair could block by unseen, if that is enough to matter; else 0


@np.errstate(over="ignore")
def transfer_faults(sample: Sample, partner: Array, u: Array, v: Array, taxes: Array) -> Faults:
    """How far a matching and its payoffs are from stable under `taxes` (Z, or N × Z)."""
    net, bids = sample.market.net_surplus(taxes), best_bids(sample, u, v)
    applicant_size, seat_size = _sizes(sample, u, v, taxes)
    blurred = BLUR * magnitude(u, v, taxes) > MOST_BLUR * sample.spread
    program = np.append(sample.seat_program, NOBODY)[partner]
    blocks, hidden = [], 0.0
    for group, members in enumerate(sample.types):
        gains = net[group] + bids.by_seat[group] + sample.applicant_shocks[members, :-1] - u[members, None]
        applicants, programs = np.nonzero(gains > 0)
        blocks.append((members.start + applicants, bids.seat[group, programs], gains[applicants, programs]))
        if blurred:
            blur = TOLERANCE * np.maximum(applicant_size[members, None], seat_size[bids.seat[group]])
            apart = program[members, None] != np.arange(gains.shape[1])
            hidden = blur.max(where=apart & (np.abs(gains) < blur), initial=hidden)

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
    size = np.maximum(applicant_size[applicant], seat_size[seat])
    return Faults(
        applicant, seat, reason, amount, amount / size, hidden if hidden > MOST_BLUR * sample.spread else 0.0
    )


def _sizes(sample: Sample, u: Array, v: Array, taxes: Array) -> tuple[Array, Array]:
    """The scale of rounding for each applicant and each seat, and last for NOBODY."""
    common = min(magnitude(u, v, taxes), largest_ordinary_gain(sample))
    regional = np.abs(np.atleast_2d(np.where(np.isinf(taxes), 0.0, taxes))).max(axis=0)
    seats = np.maximum(np.abs(v), regional[sample.market.region[sample.seat_program]])
    ours, theirs = (np.append(own * (BLUR / TOLERANCE), 0.0).clip(common) for own in (np.abs(u), seats))
    return ours, theirs


# ---- How near the aggregate equilibrium comes to what happens among finitely many people.


OUTCOMES = ("Aggregate equilibrium", "Stable outcome", "Deferred acceptance")
MEASURES = ("applicant_welfare", "program_welfare", "summed_welfare", "welfare", "match_rate", "fill_rate")


def compare_finite_markets(
    markets: Mapping[Hashable, Market],
    *,
    replications: int = 50,
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure how near the aggregate equilibrium comes to what happens among finitely many people.

    People are drawn from each market, and the same ones are matched twice: with transfers, which gives the
    stable outcome, and by deferred acceptance. The stable outcome is split between the sides as in
    `optimal_assignment`, at its best for applicants.

    Parameters
    ----------
    markets : dict
        {name: Market}. Their applicants and seats must be whole numbers.
    replications : int, default 50
        How many times to draw each market's people; at least 2.
    seed : int, Generator or None, default 0
        A whole number gives the same draws each time, whatever `workers` is. None gives fresh ones.
    workers : int, optional
        How many processes to use; -1 is every core. By default one, or as in `joblib.parallel_config`.
    progress : bool, default True
        Show a progress bar once the work has taken a second.

    Returns
    -------
    DataFrame
        Rows are (market, outcome). Columns are ("mean" or "std_error", measure) over the replications.
        The measures are `applicant_welfare` per applicant, `program_welfare` per seat, their sum
        `summed_welfare` and total `welfare` per head of both sides, all in units of surplus; and applicants'
        `match_rate` and seats' `fill_rate`. `display.plot_finite_markets` draws it.

    See Also
    --------
    compare : For outcomes that you have already solved, side by side.
    sweep_policies : For the standard policies over many goals or markets.
    compare_policies : For seat caps against subsidies, in one market whose true seats are known.
    compare_years : For seat caps against subsidies, in each year of an estimated residency market.

    Examples
    --------
    >>> table = rm.compare_finite_markets({"small": rm.Market([[1]], [10], [10])}, replications=3)
    >>> table.loc["small", ("mean", "match_rate")].round(2).to_dict()
    {'Aggregate equilibrium': 0.62, 'Stable outcome': 0.6, 'Deferred acceptance': 0.57}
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
    marked = provenance_of(markets).mark(result)
    marked.attrs.setdefault("synthetic", False)  # programs may read it on real data too
    return marked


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
