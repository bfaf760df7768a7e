"""Regional caps on a market of individuals, and the targets and turns that share them out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.individual._codes import places_in_group
from regmatch_lib.individual._lists import UNLISTED, whole_numbers
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, as_labels, as_vector, listed, positions, quoted
from regmatch_lib.model._quotas import Quotas
from regmatch_lib.model._shocks import group_codes


@dataclass(frozen=True, eq=False)
class Regions:
    names: pd.Index
    code: Array  # one a program
    caps: Array  # one a region; UNLISTED for none

    def totals(self, by_program: Array) -> Array:
        return np.bincount(self.code, by_program, len(self.names)).astype(np.int64)


def as_regions(regions: Any, caps: Any, programs: pd.Index) -> Regions:
    code, names = group_codes(
        "regions", "region", ["all"] * len(programs) if regions is None else regions, programs
    )
    if isinstance(caps, Quotas):
        if any(caps.floors.values()) or caps.groups or caps.types:
            raise InputError("Flexible DA takes caps on regions only. optimal_assignment takes any quota.")
        caps = caps.caps
    limits = as_vector("caps", {} if caps is None else caps, names, "region", "cap", default=np.inf)
    return Regions(names, code, whole_caps(limits))


def whole_caps(caps: Array) -> Array:
    """People come whole, so a cap of 2.5 is a cap of 2; but 0.7 × 90 is 63, whatever the last bit says."""
    return np.floor(np.minimum(caps, UNLISTED) + 1e-9).astype(np.int64)


def as_targets(targets: Any, regions: Regions, capacities: Array, programs: pd.Index) -> Array:
    if targets is None:
        return proportional_targets(regions, capacities)
    counts = whole_numbers("targets", targets, programs, "program", default=0)
    totals = regions.totals(counts)
    if (over := totals > regions.caps).any():
        at = over.argmax()
        raise InputError(
            f"The targets in the region {quoted(regions.names[at])} add up to {totals[at]:,}, above its cap "
            f"of {regions.caps[at]:,}. Lower the targets or raise the cap."
        )
    if (over := counts > capacities).any():
        at = over.argmax()
        raise InputError(
            f"The target for the program {quoted(programs[at])} is {counts[at]:,}, above its capacity of "
            f"{capacities[at]:,}. Lower the target."
        )
    return counts


def proportional_targets(regions: Regions, capacities: Array) -> Array:
    """Each cap shared in proportion to capacity. Odd places go to the largest remainders, then the first."""
    seats = regions.totals(capacities)
    shared = np.minimum(regions.caps, seats)
    targets, remainders = np.divmod(capacities * shared[regions.code], np.maximum(seats, 1)[regions.code])
    place = places_in_group(regions.code, remainders.max(initial=0) - remainders)
    return targets + (place < (shared - regions.totals(targets))[regions.code])


def as_turns(order: Any, programs: pd.Index) -> Array:
    """Each program's place in the order of turns."""
    if order is None:
        return np.arange(len(programs))
    if isinstance(order, str | set | frozenset | dict) or not np.iterable(order):
        raise InputError(f"order is a {type(order).__name__}, but must be a list of the programs.")
    places = positions("order", "program", as_labels("order", "program", order).tolist(), programs)
    if len(places) < len(programs):
        raise InputError(f"order leaves out {listed(programs.delete(places))}. List every program once.")
    return np.argsort(places)
