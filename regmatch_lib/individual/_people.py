"""Individuals drawn from a market of types, the lists they would submit, and what a matching is worth."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    Numbers,
    Seed,
    aligned,
    as_matrix,
    generator,
    gumbel,
    listed,
    quoted,
    read_only,
    require_type,
    whole_numbers,
)
from regmatch_lib._core.lp import Sample
from regmatch_lib._core.provenance import Provenance, carried, provenance_of
from regmatch_lib._core.summary import Result, Summary, counted
from regmatch_lib.individual._deferred import CappedProposals, Choices, Proposals
from regmatch_lib.individual._lists import NOBODY, as_regions, as_targets
from regmatch_lib.individual._stability import Assignment, as_assignment, as_seats
from regmatch_lib.model import (
    Draws,
    Market,
    Outcome,
    Quotas,
    Welfare,
    arrays_of,
    described,
    draw_tables,
    pair_table,
    require_logit,
    require_market,
    welfare_row,
)

# About 4 GB of shocks.
_MOST_SHOCKS = 5e8


def draw_individuals(market: Market, *, seed: Seed = 0) -> Individuals:
    """Draw one applicant and one seat for each unit of a market's masses, each with tastes of their own.

    Applicant i draws a taste ε_iy for each program, and seat j a taste η_xj for each type, from the market's
    shocks. Each also draws a value of staying unmatched. A pair's surplus is Φ_xy + ε_iy + η_xj.

    Parameters
    ----------
    market : Market
        Its applicants and seats must be whole numbers.
    seed : int, Generator or None, default 0
        A whole number draws the same people each time. None draws fresh ones.

    Returns
    -------
    Individuals
        Match them with `.deferred_acceptance(outcome)`, or pass them to `optimal_assignment`.

    Raises
    ------
    InputError
        If a mass is not whole, or the shocks would take over 4 GB.

    Examples
    --------
    >>> market = rm.Market([[3, 1], [2, 2]], [40, 30], [50, 40], ["city", "country"])
    >>> people = rm.draw_individuals(market)
    >>> people.applicant_shocks.shape
    (70, 2)
    """
    require_market(market)
    advice = " To draw individuals, count people: market.replace(applicants=..., seats=...)."
    applicants = whole_numbers("applicants", market.applicants, market.types, "applicant type", advice=advice)
    seats = whole_numbers("seats", market.seats, market.programs, "program", advice=advice)
    size = float(applicants.sum()) * (len(seats) + 1) + float(seats.sum()) * (len(applicants) + 1)
    if size > _MOST_SHOCKS:
        raise InputError(
            f"The shocks of {market.applicants.sum():,.0f} applicants and {market.seats.sum():,.0f} seats "
            "would take over 4 GB. Scale the masses down with market.replace(applicants=..., seats=...)."
        )
    groups = np.repeat(np.arange(len(applicants)), applicants), np.repeat(np.arange(len(seats)), seats)
    tastes, needs = map(read_only, draw_shocks(market, *groups, generator(seed)))
    arrays = replace(arrays_of(market), applicants=1.0 * applicants, seats=1.0 * seats)
    names = pd.RangeIndex(len(tastes), name="applicant"), pd.RangeIndex(len(needs), name="seat")
    return Individuals(market, Sample(arrays, *groups, tastes, needs), *names)


@dataclass(frozen=True, repr=False, eq=False)
class Individuals(Result):
    """Applicants and seats, each numbered from 0, as `draw_individuals` makes them.

    Given an aggregate `outcome`, applicant i values a seat of program y at U_xy + ε_iy, and seat j values
    an applicant of type x at V_xy + η_xj. If the outcome's market has fewer seats than were drawn, each
    program keeps its first ones, so policies are compared on the same draws.

    Attributes
    ----------
    market : Market
        The market that they were drawn from.
    applicants, seats : DataFrame
        Each applicant's type, each seat's program and region, and everybody's outside option.
    applicant_shocks, seat_shocks : DataFrame
        ε, applicants by programs, and η, seats by applicant types, in units of surplus.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method, such as a pseudo-count.
    """

    market: Market
    _sample: Sample
    _applicant_names: pd.Index
    _seat_names: pd.Index

    @property
    @carried
    def applicants(self) -> pd.DataFrame:
        """One row an applicant: type and outside option."""
        sample = self._sample
        columns = {
            "type": self.market.types[sample.applicant_type],
            "outside": sample.applicant_shocks[:, -1],
        }
        return pd.DataFrame(columns, self._applicant_names)

    @property
    @carried
    def seats(self) -> pd.DataFrame:
        """One row a seat: program, region and outside option."""
        program = self._sample.seat_program
        columns = {
            "program": self.market.programs[program],
            "region": self.market.region_names[self._sample.market.region[program]],
            "outside": self._sample.seat_shocks[:, -1],
        }
        return pd.DataFrame(columns, self._seat_names)

    @property
    @carried
    def applicant_shocks(self) -> pd.DataFrame:
        """ε: applicants by programs."""
        shocks = self._sample.applicant_shocks[:, :-1]
        return pd.DataFrame(shocks, self._applicant_names, self.market.programs, copy=False)

    @property
    @carried
    def seat_shocks(self) -> pd.DataFrame:
        """η: seats by applicant types."""
        return pd.DataFrame(self._sample.seat_shocks[:, :-1], self._seat_names, self.market.types, copy=False)

    def rank_lists(
        self, outcome: Outcome, *, seats: Numbers | int | None = None
    ) -> tuple[dict[int, list[int]], dict[int, list[int]], dict[int, int]]:
        """Write out the lists that these people would submit. Every seat acts as a one-seat program.

        Parameters
        ----------
        outcome : Outcome
            The aggregate equilibrium whose utilities and taxes apply.
        seats : dict, Series, list or int, optional
            How many of each program's seats are open. By default, those of the outcome's market.

        Returns
        -------
        applicant_lists, seat_lists, capacities : dict
            The arguments of `deferred_acceptance`. A pair is listed only if both prefer the match to their
            outside options.

        Examples
        --------
        >>> market = rm.Market([[3, 1], [2, 2]], [40, 30], [50, 40], ["city", "country"])
        >>> people = rm.draw_individuals(market)
        >>> matching = rm.deferred_acceptance(*people.rank_lists(rm.equilibrium(market)))
        >>> len(matching.assignment)
        70
        """
        offered, ranks, entries = self._lists(outcome, seats).choices()
        by_applicant = {}
        bids: list[list[tuple[int, int]]] = [[] for _ in self._seat_names]
        for applicant, own in enumerate(map(list, entries)):
            by_applicant[applicant] = offered[own].tolist()
            for seat, rank in zip(by_applicant[applicant], ranks[own].tolist()):
                bids[seat].append((rank, applicant))
        by_seat = {seat: [applicant for _, applicant in sorted(bid)] for seat, bid in enumerate(bids)}
        return by_applicant, by_seat, dict.fromkeys(by_seat, 1)

    def deferred_acceptance(self, outcome: Outcome, *, seats: Numbers | int | None = None) -> ValuedMatching:
        """Match these people by applicant-proposing deferred acceptance, without writing out `rank_lists`.

        Parameters
        ----------
        outcome : Outcome
            The aggregate equilibrium whose utilities and taxes apply.
        seats : dict, Series, list or int, optional
            How many of each program's seats are open. By default, those of the outcome's market.

        Returns
        -------
        ValuedMatching
            See `.assignment`, `.regional_matches` and `.welfare`.

        Examples
        --------
        >>> market = rm.Market([[3, 1], [2, 2]], [40, 30], [50, 40], ["city", "country"])
        >>> people = rm.draw_individuals(market)
        >>> people.deferred_acceptance(rm.equilibrium(market)).regional_matches.to_dict()
        {'city': 34, 'country': 27}
        """
        return self._valued(self._lists(outcome, seats).deferred_acceptance(), outcome)

    def flexible_deferred_acceptance(
        self,
        outcome: Outcome,
        caps: Numbers | Quotas,
        targets: Numbers | int | None = None,
        *,
        seats: Numbers | int | None = None,
    ) -> ValuedMatching:
        """Match these people within regional caps, by flexible deferred acceptance on `rank_lists`.

        Parameters
        ----------
        outcome : Outcome
            The aggregate equilibrium whose utilities and taxes apply.
        caps : dict, Series, list or Quotas
            The most matches in each region. A region left out has no cap.
        targets : dict, Series, list or int, optional
            By program; by default each cap is shared in proportion to seats. A target of k gives a program's
            first k seats a target of one. Its other seats take their turns in rotation with those of the
            region's other programs.
        seats : dict, Series, list or int, optional
            How many of each program's seats are open. By default, those of the outcome's market.

        Returns
        -------
        ValuedMatching
            See `.assignment`, `.regional_matches` and `.welfare`.

        Examples
        --------
        >>> market = rm.Market([[3, 1], [2, 2]], [40, 30], [50, 40], ["city", "country"])
        >>> people = rm.draw_individuals(market)
        >>> capped = people.flexible_deferred_acceptance(rm.equilibrium(market), caps={"city": 20})
        >>> int(capped.regional_matches["city"])
        20
        """
        regions = as_regions(self.market.regions, caps, self.market.programs)
        shares = as_targets(targets, regions, self._open_seats(outcome, seats), self.market.programs)
        return self._valued(next(self._lists(outcome, seats).flexible([regions.caps], shares)), outcome)

    def value(self, assignment: Assignment, outcome: Outcome) -> ValuedMatching:
        """Work out what any matching of these people is worth.

        Parameters
        ----------
        assignment : dict, Series, Matching or ValuedMatching
            {applicant: seat or None}. Applicants left out are unmatched.
        outcome : Outcome
            The aggregate equilibrium whose utilities and taxes apply.

        Returns
        -------
        ValuedMatching
            See `.assignment`, `.regional_matches` and `.welfare`.

        Raises
        ------
        InputError
            If a seat is given twice, or a pair cannot match in this outcome.

        Examples
        --------
        >>> market = rm.Market([[3, 1], [2, 2]], [40, 30], [50, 40], ["city", "country"])
        >>> people = rm.draw_individuals(market)
        >>> people.value({0: 0, 1: 50}, rm.equilibrium(market)).regional_matches.to_dict()
        {'city': 1, 'country': 1}
        """
        return self._valued(as_seats(assignment, self._applicant_names, self._seat_names), outcome)

    @property
    def _provenance(self) -> Provenance:
        return provenance_of(self.market)

    def _utilities(self, outcome: Outcome) -> tuple[Array, Array]:
        _require_outcome(outcome)
        labels = self.market.types, self.market.programs
        regions = aligned("outcome", outcome.market.regions, labels[1], "program")
        if (moved := regions != self.market.regions.to_numpy()).any():
            raise InputError(
                f"The outcome puts {listed(labels[1][moved])} in another region than the draws do."
            )
        U, V = (as_matrix("outcome", side, *labels, "surplus") for side in (outcome.U, outcome.V))
        return U, V

    def _open_seats(self, outcome: Outcome, seats: Any) -> Array:
        _require_outcome(outcome)
        programs, drawn = self.market.programs, self._sample.market.seats
        advice = " Say how many are open with seats=."
        wanted = whole_numbers(
            "seats", outcome.market.seats if seats is None else seats, programs, "program", advice=advice
        )
        if (over := wanted > drawn).any():
            at = over.argmax()
            raise InputError(
                f"The program {quoted(programs[at])} has {wanted[at]:,} seats here, but only "
                f"{drawn[at]:,.0f} were drawn. Draw from the market with the most seats.{advice}"
            )
        return wanted

    def _lists(self, outcome: Outcome, seats: Any = None) -> SeatLists:
        return SeatLists(self._sample, *self._utilities(outcome), self._open_seats(outcome, seats))

    def _valued(self, partner: Array, outcome: Outcome) -> ValuedMatching:
        sample, (U, V) = self._sample, self._utilities(outcome)
        applicants = np.flatnonzero(partner != NOBODY)
        seats = partner[applicants]
        row, column = sample.applicant_type[applicants], sample.seat_program[seats]
        if (barred := np.isneginf(U + V)[row, column]).any():
            raise InputError(
                f"Applicant {applicants[barred][0]} has seat {seats[barred][0]}, but in this outcome their "
                "type and program cannot match."
            )
        applicant_payoffs, seat_payoffs = (
            sample.applicant_shocks[:, -1].copy(),
            sample.seat_shocks[:, -1].copy(),
        )
        applicant_payoffs[applicants] = U[row, column] + sample.applicant_shocks[applicants, column]
        seat_payoffs[seats] = V[row, column] + sample.seat_shocks[seats, row]
        taxes = outcome.type_taxes.loc[self.market.types, self.market.region_names].to_numpy()
        names = self._applicant_names, self._seat_names
        return ValuedMatching(
            self.market,
            sample,
            *names,
            partner,
            applicant_payoffs,
            seat_payoffs,
            taxes,
            provenance_of(self, outcome),
        )

    def _summary(self) -> Summary:
        types, programs = self._sample.market.surplus.shape
        title = (
            f"Individuals: {counted(len(self._applicant_names), 'applicant')} of {counted(types, 'type')} "
            f"and {counted(len(self._seat_names), 'seat')} in {counted(programs, 'program')}, "
            f"with {described(self.market.shocks)}"
        )
        return Summary(title)


def sample_of(people: Individuals) -> Sample:
    return people._sample


def seat_lists(people: Individuals, outcome: Outcome, seats: Array) -> SeatLists:
    """The lists at the outcome's utilities, with so many of each program's seats open."""
    return people._lists(outcome, seats)


def valued(people: Individuals, partner: Array, outcome: Outcome) -> ValuedMatching:
    """`Individuals.value`, for each applicant's seat as a position."""
    return people._valued(partner, outcome)


def _require_outcome(outcome: Any) -> None:
    require_type("outcome", outcome, Outcome, "come from equilibrium or optimal_taxes")


# ---- A matching of applicants to seats, with everybody's payoff.


@dataclass(frozen=True, repr=False, eq=False)
class ValuedMatching(Result):
    """A matching of applicants to seats, with everybody's payoff.

    Attributes
    ----------
    assignment : dict
        {applicant: seat, or None if unmatched}.
    applicant_payoffs, seat_payoffs : Series
        In units of surplus. The unmatched get their outside options.
    matches : DataFrame
        Counts by applicant type (rows) and program (columns).
    regional_matches : Series
        The matches in each region.
    match_rate : float
        The share of applicants who match.
    welfare : Welfare
        Payoffs and tax revenue summed over everybody drawn, closed seats included.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method, such as a pseudo-count.
    """

    _market: Market
    _sample: Sample
    _applicant_names: pd.Index
    _seat_names: pd.Index
    _partner: Array
    _applicant_payoffs: Array
    _seat_payoffs: Array
    _type_taxes: Array  # N × Z
    _provenance: Provenance

    @cached_property
    def assignment(self) -> dict[Any, Any]:
        """{applicant: seat, or None if unmatched}."""
        return as_assignment(self._partner, self._applicant_names, self._seat_names)

    @property
    @carried
    def applicant_payoffs(self) -> pd.Series:
        """Each applicant's payoff, in units of surplus."""
        return pd.Series(self._applicant_payoffs, self._applicant_names, name="payoff", copy=True)

    @property
    @carried
    def seat_payoffs(self) -> pd.Series:
        """Each seat's payoff, in units of surplus."""
        return pd.Series(self._seat_payoffs, self._seat_names, name="payoff", copy=True)

    @property
    @carried
    def matches(self) -> pd.DataFrame:
        """Counts by applicant type and program."""
        sample, matched = self._sample, self._partner != NOBODY
        counts = np.zeros(sample.market.surplus.shape, int)
        np.add.at(counts, (sample.applicant_type[matched], sample.seat_program[self._partner[matched]]), 1)
        return pair_table(self._market, counts)

    @property
    @carried
    def regional_matches(self) -> pd.Series:
        """The matches in each region."""
        regions = self._market.region_names
        counts = np.bincount(self._applicant_regions, minlength=len(regions) + 1)
        return pd.Series(counts[:-1], regions, name="matches")

    @property
    def match_rate(self) -> float:
        """The share of applicants who match."""
        return float((self._partner != NOBODY).sum() / max(len(self._partner), 1))

    @cached_property
    def welfare(self) -> Welfare:
        """Payoffs and tax revenue summed over everybody drawn, closed seats included."""
        sample = self._sample
        region, rows = sample.market.region[sample.seat_program], sample.market.region_count + 1
        matched = self._partner != NOBODY
        where = self._applicant_regions[matched]
        parts = np.column_stack(
            [
                np.bincount(self._applicant_regions, self._applicant_payoffs, rows),
                np.bincount(region, self._seat_payoffs, rows),
                np.bincount(where, self._type_taxes[sample.applicant_type[matched], where], rows),
            ]
        )
        applicants, programs, revenue = parts.sum(axis=0).tolist()
        return Welfare(applicants, programs, revenue, self._market.region_names, parts, self._provenance)

    @property
    def _applicant_regions(self) -> Array:
        """Where each applicant matches; the unmatched come after the last region."""
        sample = self._sample
        return np.append(sample.market.region[sample.seat_program], sample.market.region_count)[self._partner]

    def _summary(self) -> Summary:
        title = f"{(self._partner != NOBODY).sum():,} of {len(self._partner):,} applicants match"
        tables = [self.regional_matches.to_frame(), welfare_row(self.welfare)]
        return Summary(title, tables)


# ---- Draw the shocks of a market's applicants and seats. The last column is always the outside option.


def draw_shocks(
    market: Market, applicant_type: Array, seat_program: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """ε (applicants × M + 1) and η (seats × N + 1), each side from a stream of its own."""
    for_applicants, for_seats = random.spawn(2)
    if isinstance(market.shocks, Draws):
        tastes, needs = draw_tables(market.shocks, market.types, market.programs)
        return _resampled(tastes, applicant_type, for_applicants), _resampled(needs, seat_program, for_seats)
    logit = require_logit(market, "draw_individuals")
    types, programs = arrays_of(market).surplus.shape
    tastes = gumbel(for_applicants, (len(applicant_type), programs + 1))
    if logit.nest is not None and logit.dissimilarity is not None:
        for nest, dissimilarity in enumerate(logit.dissimilarity):
            if dissimilarity < 1:
                members = np.flatnonzero(logit.nest == nest)
                shared = _nest_shock(for_applicants, dissimilarity, len(tastes))
                tastes[:, members] = dissimilarity * tastes[:, members] + shared[:, None]
    tastes *= logit.applicant_scale[applicant_type, None]
    needs = gumbel(for_seats, (len(seat_program), types + 1))
    needs *= logit.program_scale[seat_program, None]
    return tastes, needs


def _resampled(table: Array, group: Array, random: np.random.Generator) -> Array:
    return table[group, random.integers(table.shape[1], size=len(group))]


def _nest_shock(random: np.random.Generator, dissimilarity: float, count: int) -> Array:
    """What, added to ρ times a Gumbel shock, makes a Gumbel shock again: ρ log S for a positive stable S.

    S is drawn by Kanter's formula. The result has mean zero.
    """
    angle, rest = np.pi * (1 - random.random(count)), 1 - dissimilarity
    return (
        dissimilarity * np.log(np.sin(dissimilarity * angle))
        + rest * np.log(np.sin(rest * angle))
        - np.log(np.sin(angle))
        + rest * gumbel(random, (count,))
    )


# ---- Rank lists of drawn applicants and seats, kept by type so that no applicants-by-seats table is formed.
#
# Every seat acts as a one-seat program. Applicants of one type are tied for a seat, and the seats of one
# program for an applicant. The lower number wins, which is a lottery because all are drawn alike.


class SeatLists:
    """Lists under systematic utilities U and V (N × M), with each program's first `seats` seats open."""

    def __init__(self, sample: Sample, U: Array, V: Array, seats: Array) -> None:
        self._sample = sample
        self._seats, self._ranks, self._starts = willing_seats(sample, V, seats)
        self._cells, self._bounds = listed_cells(sample, U, np.diff(self._starts).reshape(U.shape) > 0)

    def choices(self) -> Choices:
        """For each applicant, the mutually acceptable seats from best to worst, listed only when reached."""
        spans = list(map(range, self._starts[:-1].tolist(), self._starts[1:].tolist()))
        lists = (self._cells.data[start:end] for start, end in pairwise(self._bounds.tolist()))
        entries = [chain.from_iterable(map(spans.__getitem__, cells)) for cells in lists]
        return Choices(self._seats, self._ranks, entries)

    def deferred_acceptance(self) -> Array:
        """Each applicant's seat, or -1."""
        return Proposals(self.choices(), np.ones(len(self._sample.seat_program), int)).settle()

    def flexible(self, falling_caps: Iterable[Array], targets: Array) -> Iterator[Array]:
        """Each applicant's seat under flexible DA, for each vector of whole regional caps in turn.

        No cap may rise from one vector to the next; the whole scan then costs about one run. A region keeps
        first the seats within each program's target, and then programs take turns. If a cap is below its
        targets, these shrink in proportion.
        """
        sample, proposals = self._sample, None
        target, number = targets[sample.seat_program], sample.seat_number
        lateness = np.where(number < target, (number + 0.5) / np.maximum(target, 1), 1 + number - target)
        turns = np.argsort(np.argsort(lateness, kind="stable"))
        region, ones = sample.market.region[sample.seat_program], np.ones(len(turns), int)
        for caps in falling_caps:
            if proposals is None:
                proposals = CappedProposals(self.choices(), ones, region, caps, 0 * ones, turns)
            proposals.lower_caps(caps)
            yield proposals.settle()


def willing_seats(sample: Sample, V: Array, open_seats: Array) -> tuple[Array, Array, Array]:
    """Each (type, program) cell's willing seats, end to end; their ranks of the type; where cells start."""
    program = sample.seat_program
    scores = V[:, program] + sample.seat_shocks[:, :-1].T
    row, seat = np.nonzero((scores > sample.seat_shocks[:, -1]) & (sample.seat_number < open_seats[program]))
    rank = np.empty(len(seat), np.int64)
    rank[np.argsort(-scores[row, seat], kind="stable")] = np.arange(len(seat))
    sizes = np.bincount(row * V.shape[1] + program[seat], minlength=V.size)
    return seat, rank, np.append(0, sizes.cumsum())


def listed_cells(sample: Sample, U: Array, reachable: Array) -> tuple[Array, Array]:
    """Applicants' acceptable cells with a willing seat, best first, end to end; where each list starts."""
    cells, lengths = [], []
    for row, members in enumerate(sample.types):
        shocks, programs = sample.applicant_shocks[members], U.shape[1]
        values = shocks[:, :-1] + np.where(reachable[row], U[row], -np.inf)
        owner, program = np.divmod(np.flatnonzero(values > shocks[:, -1:]), programs)
        cells.append(row * programs + program[np.lexsort((-values[owner, program], owner))])
        lengths.append(np.bincount(owner, minlength=len(shocks)))
    return np.concatenate(cells), np.append(0, np.concatenate(lengths).cumsum())


# ---- Deferred acceptance for drawn applicants and seats, with every free applicant proposing at once.
#
# It gives the matching of `SeatLists` several times faster, for searches that run it hundreds of times.
# One-seat programs make that possible: a seat's choice is a minimum, which NumPy takes for all seats at once.


def seats_by_rounds(sample: Sample, U: Array, V: Array, open_seats: Array) -> Array:
    """Each applicant's seat, or -1, under utilities U and V (N × M) with each program's first seats open."""
    seat, rank, starts = willing_seats(sample, V, open_seats)
    cell, bounds = listed_cells(sample, U, np.diff(starts).reshape(U.shape) > 0)
    count = len(sample.applicant_type)
    # A bid is rank × count + applicant, so the lowest wins and a tie goes to the lower number.
    no_bid = len(seat) * count
    held = np.full(len(sample.seat_program), no_bid)
    place, passed = bounds[:-1].copy(), np.zeros(count, int)  # a listed program, and its seats already asked
    free = np.arange(count)
    while (free := free[place[free] < bounds[free + 1]]).size:
        current = cell[place[free]]
        entry = starts[current] + passed[free]
        exhausted = entry + 1 == starts[current + 1]
        passed[free] = np.where(exhausted, 0, passed[free] + 1)
        place[free] += exhausted
        asked, bids = seat[entry], rank[entry] * count + free
        before = held[asked]
        np.minimum.at(held, asked, bids)
        won = held[asked] == bids
        free = np.concatenate([free[~won], before[won & (before < no_bid)] % count])
    partner, taken = np.full(count, NOBODY), np.flatnonzero(held < no_bid)
    partner[held[taken] % count] = taken
    return partner
