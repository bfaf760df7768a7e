"""Individuals drawn from a market of types, the lists they would submit, and what a matching is worth."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._lp._sample import Sample
from regmatch_lib.individual._caps import as_regions, as_targets
from regmatch_lib.individual._lists import whole_numbers
from regmatch_lib.individual._proposals import NOBODY
from regmatch_lib.individual._seat_lists import SeatLists
from regmatch_lib.individual._shocks import draw_shocks
from regmatch_lib.individual._stability import as_seats
from regmatch_lib.individual._valued import ValuedMatching
from regmatch_lib.model._draws import generator
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, aligned, as_matrix, listed, quoted, read_only
from regmatch_lib.model._market import Market, require_market
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._summary import Summarised, Summary, titled

# About 4 GB of shocks.
_MOST_SHOCKS = 5e8


def draw_individuals(market: Market, *, seed: Any = 0) -> "Individuals":
    """One applicant and one seat for each unit of the market's masses, which must be whole numbers.

    Applicant i draws a taste ε_iy for each program and seat j a taste η_xj for each type, and each a value
    of staying unmatched, from the market's shocks. A pair's surplus is Φ_xy + ε_iy + η_xj.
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
    arrays = replace(market._arrays, applicants=1.0 * applicants, seats=1.0 * seats)
    names = pd.RangeIndex(len(tastes), name="applicant"), pd.RangeIndex(len(needs), name="seat")
    return Individuals(market, Sample(arrays, *groups, tastes, needs), *names)


@dataclass(frozen=True, repr=False, eq=False)
class Individuals(Summarised):
    """Applicants and seats, each numbered from 0, as `draw_individuals` makes them.

    Given an aggregate `outcome`, applicant i values a seat of program y at U_xy + ε_iy and seat j values
    an applicant of type x at V_xy + η_xj. If the outcome's market has fewer seats than were drawn, each
    program keeps its first ones, so policies are compared on the same draws; `seats=` overrides the number.
    """

    market: Market
    _sample: Sample
    _applicant_names: pd.Index
    _seat_names: pd.Index

    @property
    def applicants(self) -> pd.DataFrame:
        """One row an applicant: type and outside option."""
        sample = self._sample
        columns = {
            "type": self.market.types[sample.applicant_type],
            "outside": sample.applicant_shocks[:, -1],
        }
        return pd.DataFrame(columns, self._applicant_names)

    @property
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
    def applicant_shocks(self) -> pd.DataFrame:
        """ε: applicants by programs."""
        shocks = self._sample.applicant_shocks[:, :-1]
        return pd.DataFrame(shocks, self._applicant_names, self.market.programs, copy=False)

    @property
    def seat_shocks(self) -> pd.DataFrame:
        """η: seats by applicant types."""
        return pd.DataFrame(self._sample.seat_shocks[:, :-1], self._seat_names, self.market.types, copy=False)

    def rank_lists(
        self, outcome: Outcome, *, seats: Any = None
    ) -> tuple[dict[int, list[int]], dict[int, list[int]], dict[int, int]]:
        """Applicants' lists of seats, seats' lists of applicants and capacities, for `deferred_acceptance`.

        Only pairs in which both prefer the match to their outside options are listed.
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

    def deferred_acceptance(self, outcome: Outcome, *, seats: Any = None) -> ValuedMatching:
        """Applicant-proposing deferred acceptance on `rank_lists`, without writing them out."""
        return self._valued(self._lists(outcome, seats).deferred_acceptance(), outcome)

    def flexible_deferred_acceptance(
        self, outcome: Outcome, caps: Any, targets: Any = None, *, seats: Any = None
    ) -> ValuedMatching:
        """Flexible DA on `rank_lists`, with `caps` by region and `targets` by program.

        A program with a target of k gives its first k seats a target of one. Its other seats take their
        turns in rotation with those of the region's other programs.
        """
        regions = as_regions(self.market.regions, caps, self.market.programs)
        shares = as_targets(targets, regions, self._open_seats(outcome, seats), self.market.programs)
        return self._valued(next(self._lists(outcome, seats).flexible([regions.caps], shares)), outcome)

    def value(self, assignment: Any, outcome: Outcome) -> ValuedMatching:
        """What any matching, {applicant: seat or None}, is worth at the outcome's utilities and taxes."""
        return self._valued(as_seats(assignment, self._applicant_names, self._seat_names), outcome)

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
        return ValuedMatching(self.market, sample, *names, partner, applicant_payoffs, seat_payoffs, taxes)

    def _summary(self) -> Summary:
        types, programs = self._sample.market.surplus.shape
        title = (
            f"Individuals: {len(self._applicant_names):,} applicants of {types:,} types and "
            f"{len(self._seat_names):,} seats in {programs:,} programs, with {self.market.shocks._describe()}"
        )
        return Summary(titled(title, self.market.synthetic))


def _require_outcome(outcome: Any) -> None:
    if not isinstance(outcome, Outcome):
        raise InputError(
            f"outcome is a {type(outcome).__name__}, but must come from equilibrium or optimal_taxes."
        )
