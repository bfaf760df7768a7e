"""The distributional goal: which regions are rural, and how many matches each must get."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, as_count, as_number, as_vector, listed, positions, quoted

# The paper takes 15 of 47 prefectures. A market with fewer regions gets the same third.
_RURAL_COUNT = 15
# Solvers meet a floor to about 1e-9 of its size, so a smaller gap than this is no miss.
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Goal:
    """By region (Z). A floor is `multiple` times the matches under the artificial caps, plus `fixed`."""

    rural: Array
    urban: Array
    multiple: Array
    fixed: Array

    def floors(self, under_caps: Array) -> Array:
        return self.multiple * under_caps + self.fixed

    def whole_floors(self, under_caps: Array) -> Array:
        """Floors for real people, who come in whole numbers."""
        return np.ceil(self.floors(under_caps) * (1 - _ROUNDING)).astype(int)


def shortfalls(matches: Array, floors: Array) -> Array:
    """The matches that each region lacks."""
    return np.where(matches < floors * (1 - _ROUNDING), floors - matches, 0.0)


def as_goal(fill_rates: pd.Series, rural: Any, floors: Any, urban: Any) -> Goal:
    """The user's goal. `fill_rates` covers every region, with NaN where there are no seats."""
    regions = fill_rates.index
    named = np.zeros(len(regions), bool)
    multiple, fixed = 1.0, np.zeros(len(regions))
    if isinstance(floors, Mapping | pd.Series):
        fixed = as_vector("floors", floors, regions, "region", "count", default=0.0)
        named = _marked("floors", floors.keys(), regions)
    elif isinstance(floors, Real):
        multiple = as_number("floors", floors, "count")
    elif floors is not None:
        raise InputError(
            f"floors is a {type(floors).__name__}, but must be a multiple of the matches under the caps, "
            "such as 1.05, or a dict of matches by region, such as {'north': 40}."
        )
    is_rural = named
    if rural is not None or not named.any():
        is_rural = named | _marked("rural", rural_names(fill_rates, rural), regions)
    is_urban = ~is_rural if urban is None else _marked("urban", as_names("urban", urban), regions)
    if (both := is_rural & is_urban).any():
        raise InputError(f"urban names {listed(regions[both])}, which is rural too. Leave it out of one.")
    return Goal(is_rural, is_urban, multiple * (is_rural & ~named), fixed)


def rural_names(fill_rates: pd.Series, rural: Any) -> list[Hashable]:
    """The regions that `rural` names, or that many with the lowest fill rates."""
    rates = fill_rates.dropna()
    if rural is None:
        rural = min(_RURAL_COUNT, max(len(rates) // 3, 1))
    if not isinstance(rural, Real):
        if names := as_names("rural", rural):
            return names
        raise InputError("rural is empty. Name at least one region, or leave it out for the least filled.")
    if as_count("rural", rural, 1) > len(rates):
        raise InputError(f"rural asks for {rural} regions, but only {len(rates)} have seats. Ask for fewer.")
    return rates.sort_values(kind="stable").index[:rural].tolist()


def as_names(where: str, names: Any) -> list[Hashable]:
    """A list of labels, where one name stands for a list of one."""
    found = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    for name in found:
        if isinstance(name, bool | np.bool_) or not isinstance(name, Hashable):
            raise InputError(f"{where} holds {quoted(name)}, but must be a list of regions' names.")
    return found


def _marked(where: str, names: Iterable[Hashable], regions: pd.Index) -> Array:
    return np.isin(np.arange(len(regions)), positions(where, "region", names, regions))
