"""Applicants and seats with their shocks, as arrays."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from regmatch_lib.model._arrays import MarketArrays
from regmatch_lib.model._inputs import Array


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
