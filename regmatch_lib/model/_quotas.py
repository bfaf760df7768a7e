"""Floors and caps on the number of matches."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import QuotaArrays
from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    EqualByValue,
    Rule,
    as_labels,
    as_number,
    listed,
    positions,
    quoted,
    require_type,
    unknown_label,
)
from regmatch_lib._core.summary import Summarised, Summary, precise
from regmatch_lib.model._market import Market


@dataclass(frozen=True, repr=False, eq=False)
class Quotas(Summarised, EqualByValue):
    """Floors and caps on the matches in regions, or in groups of regions.

    Parameters
    ----------
    floors, caps : dict or Series, optional
        The fewest and the most matches allowed, as {name: matches}. A name is a region or a key of
        `groups`.
    groups : dict, optional
        {name: regions}. Groups may nest or overlap.
    types : dict, optional
        {name: applicant types}, for a quota that counts only those. To give a region both a general
        quota and one on local graduates, put the second on a group of that one region.

    Raises
    ------
    InputError
        If a bound is negative or missing, or a floor is above its cap.

    See Also
    --------
    optimal_taxes : Meet the quotas at the least loss of welfare.

    Examples
    --------
    >>> quotas = rm.Quotas(floors={"coast": 30}, caps={"big": 80}, groups={"big": ["Tokyo", "Osaka"]})
    >>> quotas.floors
    {'coast': 30.0}
    """

    floors: Mapping[Any, float] = field(default_factory=dict)
    caps: Mapping[Any, float] = field(default_factory=dict)
    groups: Mapping[Any, Iterable[Hashable]] = field(default_factory=dict)
    types: Mapping[Any, Iterable[Hashable]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "floors", _bounds("floor", self.floors, "count"))
        object.__setattr__(self, "caps", _bounds("cap", self.caps, "cap"))
        object.__setattr__(self, "groups", _members("groups", "region", self.groups))
        object.__setattr__(self, "types", _members("types", "applicant type", self.types))
        for name, floor in self.floors.items():
            if floor > self.caps.get(name, np.inf):
                raise InputError(
                    f"The floor for {quoted(name)} is {precise(floor)}, above its cap of "
                    f"{precise(self.caps[name])}. Lower the floor or raise the cap."
                )
        for name in self.types:
            if name not in self.floors and name not in self.caps:
                raise InputError(f"types names {quoted(name)}, which has neither a floor nor a cap.")

    def _summary(self) -> Summary:
        names = list({**self.floors, **self.caps})
        if not names:
            return Summary("No quotas")
        table = pd.DataFrame(
            [(self.floors.get(name, np.nan), self.caps.get(name, np.nan)) for name in names],
            pd.Index(names, name="quota", tupleize_cols=False),
            ["floor", "cap"],
        )
        for column, members in (("regions", self.groups), ("counts only", self.types)):
            if members:
                table[column] = [listed(members.get(name, ())) for name in names]
        return Summary("Quotas", [table])


def as_quotas(quotas: Any) -> Quotas:
    """The user's quotas, where None means none."""
    if quotas is None:
        return Quotas()
    require_type("quotas", quotas, Quotas, "be Quotas(floors=..., caps=...)")
    # Its dicts can be edited: check them again, and keep later edits out of the result.
    return replace(quotas)


def quota_arrays(quotas: Quotas, market: Market) -> QuotaArrays:
    """One row for each name with a bound: regions in the market's order, then groups."""
    regions = market._region_places
    if clashes := [name for name in quotas.groups if name in regions]:
        raise InputError(f"The group {listed(clashes)} has the name of a region. Rename the group.")
    members: dict[Hashable, Any] = dict(regions)
    for name, group in quotas.groups.items():
        members[name] = positions(f"The group {quoted(name)}", "region", group, market._region_names)
    for where, bounds in (("floors", quotas.floors), ("caps", quotas.caps)):
        for name in bounds:
            if name not in members:
                raise unknown_label(where, "region", name, members)

    names = tuple(filter({*quotas.floors, *quotas.caps}.__contains__, members))
    counted = np.ones((len(names), len(market._types)), bool)
    covered = np.zeros((len(names), len(regions)), bool)
    for row, name in enumerate(names):
        covered[row, members[name]] = True
        if name in quotas.types:
            where = f"The quota {quoted(name)}"
            counted[row] = False
            counted[row, positions(where, "applicant type", quotas.types[name], market._types)] = True
    floors = np.array([quotas.floors.get(name, 0.0) for name in names])
    caps = np.array([quotas.caps.get(name, np.inf) for name in names])
    return QuotaArrays(names, counted, covered, floors, caps)


def _items(where: str, given: Any) -> Iterable[tuple[Hashable, Any]]:
    if given is None:
        return ()
    if isinstance(given, pd.Series):
        as_labels(where, "name", given.index)
    elif not isinstance(given, Mapping):
        raise InputError(f"{where} is a {type(given).__name__}, but must be a dict or Series keyed by name.")
    return given.items()


def _bounds(kind: str, given: Any, rule: Rule) -> dict[Hashable, float]:
    bounds = {}
    for name, value in _items(f"{kind}s", given):
        if value is None:
            continue
        if type(value) is float and 0 <= value < np.inf:  # the usual case, and a slider's
            bounds[name] = value
            continue
        try:
            bounds[name] = as_number(f"The {kind} for {quoted(name)}", value, rule)
        except InputError as error:
            if pd.isna(value) is True:
                raise InputError(f"{error} For no {kind}, leave it out, as .dropna() does.") from None
            raise
    return bounds


def _members(where: str, kind: str, given: Any) -> dict[Hashable, tuple]:
    result = {}
    for name, members in _items(where, given):
        several = isinstance(members, Iterable) and not isinstance(members, str)
        place = f"{where}[{quoted(name)}]"
        result[name] = tuple(as_labels(place, kind, members if several else [members]).tolist())
        if not result[name]:
            raise InputError(f"{place} is empty. Name at least one {kind}.")
    return result
