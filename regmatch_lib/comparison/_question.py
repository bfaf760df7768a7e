"""The one question behind every comparison: the seats without caps, the floors, and what utility is worth.

Shapes use M programs, Z regions and F floors.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import TOLERANCE
from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import (
    Array,
    as_count,
    as_number,
    as_vector,
    choice,
    listed,
    quoted,
    unknown_label,
)
from regmatch_lib._core.provenance import Note
from regmatch_lib._core.summary import counted, precise
from regmatch_lib.comparison._money import Money
from regmatch_lib.places import are_prefectures, find_prefecture

FloorRule: TypeAlias = float | str | Mapping[Any, float] | pd.Series | None

# The paper takes 15 of 47 prefectures. A market with fewer regions gets the same third.
_RURAL_COUNT = 15
# Solvers meet a floor to about 1e-9 of its size, so a smaller gap than this is no miss.
_ROUNDING = 1e-8
TOGETHER = "the rural regions together"


@dataclass(frozen=True, eq=False)
class Goal:
    """A rural region's floor is its `fixed` one, or else `multiple` times its matches under the seat cuts.

    Each region has a floor of its own, which is zero unless it is rural. With `total`, the rural share one.
    """

    regions: pd.Index
    rural: Array  # Z, boolean
    urban: Array  # Z, boolean
    multiple: float
    fixed: Array  # Z, NaN for none
    total: bool = False

    @property
    def named(self) -> Array:
        return ~np.isnan(self.fixed)

    @cached_property
    def group(self) -> Array:
        """Z codes below F: the floor that each region counts towards."""
        return np.where(self.rural, 0, (~self.rural).cumsum()) if self.total else np.arange(len(self.rural))

    @property
    def names(self) -> pd.Index:
        """F."""
        return self.regions[~self.rural].astype(object).insert(0, TOGETHER) if self.total else self.regions

    @property
    def floored(self) -> Array:
        """F, boolean: the floors that are rural."""
        return self.pooled(self.rural) > 0

    @property
    def words(self) -> str:
        rural = listed(self.regions[self.rural], 15)
        if self.rural.sum() == 1:
            return f"The floor is on {rural}."
        return f"One floor is on the total of {rural}." if self.total else f"Floors are on {rural}."

    def pooled(self, by_region: Array) -> Array:
        """From (..., Z) to (..., F): what counts towards each floor."""
        return region_sums(self.group, self.group.max() + 1, by_region) if self.total else by_region

    def shares(self, under_caps: Array) -> Array:
        """(..., Z): what each region adds to its floor."""
        return np.where(self.named, self.fixed, self.multiple * self.rural * under_caps)

    def floors(self, under_caps: Array, *, whole: bool = False) -> Array:
        """From (..., Z) to (..., F). `whole` rounds up, since people come in whole numbers."""
        floors = self.pooled(self.shares(under_caps))
        return np.ceil(floors * (1 - _ROUNDING)).astype(int) if whole else floors


@dataclass(frozen=True, eq=False)
class Question:
    """What would happen if programs offered their true seats, and the goal were met some other way?"""

    goal: Goal
    region: Array  # M codes below Z
    seats: Array  # M, as they are today
    true_seats: Array  # M
    money: Money
    caps_today: bool = False  # whether FDA caps each region at today's seats, or seeks the paper's cut
    second_round: float = 0.0  # the share of the unmatched who then take a vacant seat
    drop_out: float = 0.0  # the share of all applicants who never start
    stated: bool = True  # whether the user gave the true seats, program by program
    data: str = "a market"  # what it is asked of, in a reader's words

    @property
    def reopened(self) -> float:
        return float((self.true_seats - self.seats).sum())

    @property
    def goes_on(self) -> bool:
        """Whether anything happens after the match."""
        return bool(self.second_round or self.drop_out)

    def by_region(self, values: Array) -> Array:
        return region_sums(self.region, len(self.goal.regions), values)


def region_sums(region: Array, count: int, values: Array) -> Array:
    """Sum the last axis, which runs over programs, within regions."""
    return np.apply_along_axis(lambda row: np.bincount(region, row, count), -1, values)


def shortfalls(matches: Array, floors: Array) -> Array:
    """The matches that each region lacks."""
    return np.where(matches < floors * (1 - _ROUNDING), floors - matches, 0.0)


def caps_are_today(caps: Any) -> bool:
    return caps is not None and choice("caps", caps, ["today", "cut"]) == "today"


def checked_true_seats(true_seats: Any, actual: pd.Series) -> Array:
    seats = as_vector("true_seats", true_seats, actual.index, "program", "count")
    if (below := seats < actual.to_numpy() * (1 - TOLERANCE)).any():
        at = below.argmax()
        raise InputError(
            f"true_seats for program {quoted(actual.index[at])} is {precise(seats[at])}, below its "
            f"{precise(actual.iloc[at])} actual seats. Give true_seats the seats without caps."
        )
    return np.maximum(seats, actual.to_numpy())


def as_goal(regions: pd.Index, fill_rates: pd.Series, rural: Any, floors: Any, urban: Any) -> Goal:
    """The user's goal. `fill_rates` is by region, with NaN where there are no seats."""
    named, multiple, fixed = np.zeros(len(regions), bool), 1.0, np.zeros(len(regions))
    total = isinstance(floors, str) and floors == "total"
    if isinstance(floors, Mapping | pd.Series):
        given = keyed_by_region("floors", floors, regions)
        fixed = as_vector("floors", given, regions, "region", "count", default=0.0)
        named = regions.isin(given.index)
    elif isinstance(floors, Real):
        multiple = as_number("floors", floors, "count")
    elif not (floors is None or total):
        found = quoted(floors) if isinstance(floors, str) else f"a {type(floors).__name__}"
        raise InputError(
            f"floors is {found}, but must be 'total' for one floor on the rural regions together, a multiple "
            "of the matches under the caps, such as 1.05, or a dict of matches by region, "
            "such as {'north': 40}."
        )
    capped = regions[:0] if urban is None else regions[among("urban", urban, regions)]
    is_rural = named
    if rural is not None and not isinstance(rural, Real):
        is_rural = named | among("rural", rural_names(fill_rates, rural), regions)
    elif rural is not None or not named.any():
        is_rural = named | regions.isin(rural_names(fill_rates, rural, capped))
    if len(both := capped[capped.isin(regions[is_rural])]):
        statement = f"{listed(both)} is both urban and rural. It has a floor, so it counts as rural only."
        warnings.warn(Note(statement, serious=True), RegmatchWarning, stacklevel=3)
    is_urban = ~is_rural & (urban is None or regions.isin(capped))
    return Goal(regions, is_rural, is_urban, multiple, np.where(named, fixed, np.nan), total)


def rural_names(fill_rates: pd.Series, rural: Any, urban: Iterable[Hashable] = ()) -> list[Hashable]:
    """The regions that `rural` names, or that many of the least filled that are not `urban`."""
    if rural is not None and not isinstance(rural, Real):
        if names := as_names("rural", rural):
            return names
        raise InputError("rural is empty. Name at least one region, or leave it out for the least filled.")
    names = least_filled(fill_rates, rural, urban).tolist()
    if rural is not None and _as_text(rural) in map(_as_text, fill_rates.index):
        statement = (
            f"rural is {rural}, which is taken as the {rural} least filled regions, not region {rural}."
        )
        note = Note(statement, f"For that one region, give [{rural}].", serious=True)
        warnings.warn(note, RegmatchWarning, stacklevel=4)
    return names


def least_filled(fill_rates: pd.Series, count: Any, urban: Iterable[Hashable] = ()) -> pd.Index:
    """So many regions that have seats and are not `urban`, least filled first. By default a third, to 15."""
    with_seats = fill_rates.dropna()
    rates = with_seats[~with_seats.index.isin(list(urban))]
    if count is None:
        count = min(_RURAL_COUNT, max(len(with_seats) // 3, 1), max(len(rates), 1))
    if (count := as_count("rural", count, 1)) > len(rates):
        raise InputError(
            f"rural asks for {counted(count, 'region')}, but only {len(rates)} have seats and are not urban. "
            "Ask for fewer, or name them."
        )
    return rates.sort_values(kind="stable").index[:count]


# ---- Regions as users name them.


def as_names(where: str, names: Any) -> list[Hashable]:
    """A list of labels, where one name stands for a list of one."""
    found = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    for name in found:
        if isinstance(name, bool | np.bool_) or not isinstance(name, Hashable):
            raise InputError(f"{where} holds {quoted(name)}, but must be a list of regions' names.")
    return found


def among(where: str, names: Any, regions: pd.Index) -> Array:
    """Z, boolean: the regions that `names` holds."""
    return regions.isin([_region(where, name, regions) for name in as_names(where, names)])


def keyed_by_region(where: str, values: Any, regions: pd.Index) -> pd.Series:
    """A dict or Series, under the names that `regions` has for its keys."""
    names = [_region(where, name, regions) for name, _ in values.items()]
    return pd.Series([value for _, value in values.items()], pd.Index(names, tupleize_cols=False))


def _region(where: str, label: Hashable, regions: pd.Index) -> Hashable:
    """Files give numbers as text where users type them bare, and a prefecture has many spellings."""
    known = regions.tolist()
    if label in known:
        return label
    spelt = find_prefecture if are_prefectures(regions) else _as_text
    if len(same := [region for region in known if spelt(region) == spelt(label)]) != 1:
        raise unknown_label(where, "region", label, regions)
    return same[0]


def _as_text(label: object) -> str:
    return str(label).lstrip("0") if str(label).isdigit() else str(label)
