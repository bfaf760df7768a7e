"""Meet floors without subsidies, by capping other regions' matches or cutting their seats.

Both policies search for the largest share that the restricted regions can keep.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize_scalar

from regmatch_lib._core.arrays import MarketArrays, QuotaArrays, Solution, Taxes
from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import Array, Names, listed, positions, quoted
from regmatch_lib._core.provenance import carried
from regmatch_lib._core.summary import Summary, number
from regmatch_lib.aggregate import solve
from regmatch_lib.model import (
    Market,
    Outcome,
    Quotas,
    arrays_of,
    as_quotas,
    quota_arrays,
    require_logit,
    require_market,
)
from regmatch_lib.policy._conditions import (
    Conditions,
    each_region,
    noted,
    single_region,
    stacked,
    with_regional_taxes,
    within_quotas,
)


def regional_caps(market: Market, quotas: Quotas | None, capped: Names) -> RegionalCapsOutcome:
    """Find the loosest caps on some regions under which the floors hold with no subsidy.

    This is the paper's UB-EAE. Every capped region is held to the same share of the matches that it has
    without the new caps, and the share is the largest that meets the floors. Each cap, and any already
    in `quotas`, is enforced by its optimal tax.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth. Its shocks must be `Logit` or `NestedLogit`.
    quotas : Quotas or None
        The floors to meet, and any caps already in force.
    capped : Names
        The regions to restrict: one name or several, of regions or of groups in `quotas`.

    Returns
    -------
    RegionalCapsOutcome
        An `Outcome` that also has `.share` and `.caps`.

    Raises
    ------
    InfeasibleError
        If no share will do. The message gives the nearest miss.

    See Also
    --------
    reduced_seats : Cut those regions' seats instead.
    optimal_taxes : Meet the floors by subsidies, or set caps of your own.

    Examples
    --------
    >>> outcome = rm.regional_caps(*rm.datasets.table_1(), capped="z1")
    >>> round(outcome.share, 2), outcome.caps.round(2).to_dict()
    (0.5, {'z1': 0.37})
    """
    require_market(market)
    quotas = as_quotas(quotas)
    arrays, logit = arrays_of(market), require_logit(market, "regional_caps")
    bounds, chosen = quota_arrays(quotas, market), capped_regions(market, quotas, capped)
    # A region's old and new caps share a row, which keeps the solver on its quick route.
    merged = single_region(bounds)
    old_caps = np.where(bounds.regions[merged], bounds.caps[merged, None], np.inf).min(axis=0, initial=np.inf)
    apart = ~merged & (bounds.caps < np.inf)
    others = replace(bounds, floors=np.zeros(len(merged))).select(apart)
    regions = each_region(arrays)

    def under(caps: Array, start: Solution | None) -> Solution:
        enforced = stacked(replace(regions, caps=np.minimum(caps, old_caps)), others)
        return solve(arrays, logit, None, enforced, start=start)

    unrestricted = under(regions.caps, None)
    before = arrays.by_region(unrestricted.matches.sum(axis=0))

    def caps_at(share: float) -> Array:
        return np.where(chosen & (before > 0) & (share < 1), share * before, np.inf)

    def quota_taxes(solution: Solution) -> Array:
        own = np.zeros(len(merged))
        own[apart] = solution.multipliers[len(chosen) :]
        return with_regional_taxes(bounds, own, solution.multipliers[: len(chosen)])

    def restricted(share: float, start: Solution) -> Solution:
        return under(caps_at(share), start)

    def pressure(solution: Solution) -> Array:
        # A floor equal to its cap stays just met at every tighter share; only the cap's tax tells them apart.
        return np.where((bounds.floors == bounds.caps) & ~(bounds.regions @ chosen), quota_taxes(solution), 0)

    monotone = _floors_only_gain(bounds, chosen) and not apart.any()
    share, solution = _search(market, bounds, chosen, "caps", unrestricted, restricted, monotone, pressure)
    taxes = stacked(regions, others).split(solution.multipliers)
    solution = within_quotas(arrays, bounds, solution, quota_taxes(solution))
    return RegionalCapsOutcome(
        market, quotas, "Regional caps", solution, bounds, taxes, share, chosen, caps_at(share)
    )


def reduced_seats(market: Market, quotas: Quotas | None, capped: Names) -> ReducedSeatsOutcome:
    """Find the smallest cut to some regions' seats under which the quotas hold with no tax.

    This is the paper's CR-AE. Every program in those regions keeps the same share of its seats, and the
    share is the largest that meets the floors and any caps in `quotas`. A removed seat is worth its
    outside option, zero on average, so welfare compares with that of the uncut market.

    Parameters
    ----------
    market : Market
        Who can match with whom, and what each match is worth. Its shocks must be `Logit` or `NestedLogit`.
    quotas : Quotas or None
        The floors and caps that the cut must meet.
    capped : Names
        The regions to restrict: one name or several, of regions or of groups in `quotas`.

    Returns
    -------
    ReducedSeatsOutcome
        An `Outcome` that also has `.share` and `.removed_seats`.

    Raises
    ------
    InfeasibleError
        If no share will do. The message gives the nearest miss.

    See Also
    --------
    regional_caps : Cap those regions' matches instead, and leave their seats.

    Examples
    --------
    >>> outcome = rm.reduced_seats(*rm.datasets.table_1(), capped="z1")
    >>> round(outcome.share, 2), outcome.removed_seats.round(2).to_dict()
    (0.46, {'y1': 0.22, 'y2': 0.22, 'y3': 0.0})
    """
    require_market(market)
    quotas = as_quotas(quotas)
    arrays, logit = arrays_of(market), require_logit(market, "reduced_seats")
    bounds, chosen = quota_arrays(quotas, market), capped_regions(market, quotas, capped)

    def cut(share: float) -> MarketArrays:
        return replace(arrays, seats=arrays.seats * np.where(chosen[arrays.region], share, 1.0))

    def restricted(share: float, start: Solution) -> Solution:
        return solve(cut(share), logit, start=start)

    no_tax = np.zeros(len(bounds.names))
    # Cutting two regions alike can fill one of them, so only a cap on all of them is sure to ease.
    monotone = _floors_only_gain(bounds, chosen) and (bounds.regions[bounds.caps < np.inf] == chosen).all()
    share, solution = _search(
        market,
        bounds,
        chosen,
        "cuts to seats",
        solve(arrays, logit),
        restricted,
        bool(monotone),
        lambda _: no_tax,
    )
    after = market if share == 1 else market.replace(seats=cut(share).seats)
    solution, taxes = within_quotas(arrays, bounds, solution, no_tax), Taxes.levied(np.zeros(len(chosen)))
    return ReducedSeatsOutcome(after, quotas, "Reduced seats", solution, bounds, taxes, share, chosen, market)


@dataclass(frozen=True, repr=False, eq=False)
class RegionalCapsOutcome(Outcome):
    """The result of `regional_caps`: an `Outcome`, and the caps that bring it about.

    Attributes
    ----------
    share : float
        Each capped region keeps at most this share, from 0 to 1, of its matches before the new caps.
    caps : Series
        The cap put on each capped region, in matches; inf where none is needed.

    See Also
    --------
    Outcome : The other attributes.
    """

    share: float
    _capped: Array  # Z, boolean
    _caps: Array  # Z

    @property
    @carried
    def caps(self) -> pd.Series:
        """The cap put on each capped region; inf where none is needed."""
        return pd.Series(self._caps, self.market.region_names, name="cap")[self._capped]

    def _summary(self) -> Summary:
        caps = self.caps
        if self.share == 1:
            return noted(super()._summary(), "The floors hold with no further cap.")
        levels = f"a cap of {number(caps.iloc[0])}" if len(caps) == 1 else "see .caps"
        note = f"Matches in {listed(caps.index)} are held to {self.share:.2%} of what they were ({levels})."
        return noted(super()._summary(), note, *_just_met(self, "floor"))


@dataclass(frozen=True, repr=False, eq=False)
class ReducedSeatsOutcome(Outcome):
    """The result of `reduced_seats`: an `Outcome`, and the cut that brings it about.

    `market` is the market after the cut, so `vacant` leaves out the `removed_seats`.

    Attributes
    ----------
    share : float
        Each program of a capped region keeps this share, from 0 to 1, of its seats.
    removed_seats : Series
        The seats that each program loses.

    See Also
    --------
    Outcome : The other attributes.
    """

    share: float
    _capped: Array  # Z, boolean
    _uncut: Market

    @property
    @carried
    def removed_seats(self) -> pd.Series:
        """The seats that each program loses."""
        return (self._uncut.seats - self.market.seats).rename("removed seats")

    def _summary(self) -> Summary:
        if self.share == 1:
            return noted(super()._summary(), "The quotas hold with no cut.")
        note = (
            f"Every program in {listed(self.market.region_names[self._capped])} keeps {self.share:.2%} "
            f"of its seats, which removes {number(self.removed_seats.sum())}."
        )
        return noted(super()._summary(), note, *_just_met(self, "floor", "cap"))


def _just_met(outcome: Outcome, *kinds: str) -> list[str]:
    """Name the quotas that decide how deep the restriction goes."""
    binding = outcome.binding
    deciding = {kind: binding.index[binding == kind] for kind in kinds}
    return [
        f"That just meets the {kind} for {listed(names)}." for kind, names in deciding.items() if len(names)
    ]


# ---- Which regions to restrict, and how far.


def capped_regions(market: Market, quotas: Quotas, capped: Names) -> Array:
    """Mark the regions that the user named, alone or through a group."""
    if isinstance(capped, Mapping):
        raise InputError(
            "capped is a dict, but must only name the regions: the policy finds how far to restrict them. "
            "To set caps yourself, use optimal_taxes with Quotas(caps=...)."
        )
    one_name = (
        isinstance(capped, tuple) and _flat(capped) and capped in {*market.region_names, *quotas.groups}
    )
    several = isinstance(capped, Iterable) and not isinstance(capped, str) and not one_name
    names: list = list(capped) if several else [capped]  # type: ignore[arg-type]
    if capped is None or not names:
        raise InputError("capped names no region. List the regions to restrict, such as capped=['urban'].")
    if not _flat(names):
        raise InputError(f"capped is {capped!r}, but must be a flat list of region names.")
    # True equals 1, so a mask would pass for the names of numbered regions.
    if market.region_names.dtype != bool and any(isinstance(name, bool | np.bool_) for name in names):
        raise InputError("capped holds True or False, but must name regions: use market.region_names[mask].")
    members = [region for name in names for region in quotas.groups.get(name, [name])]
    chosen = np.zeros(arrays_of(market).region_count, bool)
    chosen[positions("capped", "region", members, market.region_names)] = True
    return chosen


def _flat(names: Iterable[object]) -> bool:
    return all(isinstance(name, Hashable) for name in names)


def _floors_only_gain(bounds: QuotaArrays, chosen: Array) -> bool:
    """Restricting some programs fills every other, though not with every type of applicant."""
    return bool(bounds.types.all() and not (bounds.regions @ chosen)[bounds.floors > 0].any())


def _search(
    market: Market,
    bounds: QuotaArrays,
    chosen: Array,
    instrument: str,
    unrestricted: Solution,
    restricted: Callable[[float, Solution], Solution],
    monotone: bool,
    pressure: Callable[[Solution], Array],
) -> tuple[float, Solution]:
    """The loosest share and its equilibrium. `pressure` is extra room to credit to each quota's floor."""
    arrays = arrays_of(market)
    conditions = Conditions.of(arrays, bounds)
    latest = {1.0: unrestricted}
    # Solving again from elsewhere rounds differently, so the loosest that meets the quotas is kept.
    best: dict[float, Solution] = {}

    def solution_at(share: float) -> Solution:
        nearest = min(latest, key=lambda known: abs(known - share))
        if nearest != share:
            solution = restricted(share, latest[nearest])
            # Each solution holds a whole matching, so keep only what the next steps can use.
            for known in list(latest)[1:-1]:
                del latest[known]
            latest[share] = solution
        return latest[share]

    @cache
    def room(share: float) -> Array:
        solution = solution_at(share)
        plain = conditions.room(bounds.counts(arrays, solution.matches))
        if (plain >= MET).all() and share > max(best, default=-1.0):
            best.clear()
            best[share] = solution
        credit = np.minimum(pressure(solution)[conditions.quota], 1.0)
        return plain + np.where(plain < MET, 0.0, credit)

    share = loosest_share(room, monotone=monotone)
    met = (room(share) >= MET).all()
    if met and best:
        return best.popitem()
    solution = solution_at(share)
    if not met:
        counts = bounds.counts(arrays, solution.matches)
        where = f"{instrument} in {listed(market.region_names[chosen])}"
        raise _nearest_miss(where, share, bounds, conditions, counts)
    return share, solution


def _nearest_miss(
    instrument: str, share: float, bounds: QuotaArrays, conditions: Conditions, counts: Array
) -> InfeasibleError:
    room = conditions.room(counts)
    worst = int(room.argmin())
    row, bound, is_floor = conditions.quota[worst], conditions.bound[worst], conditions.sign[worst] > 0
    best = {0.0: "closing every program there", 1.0: "no restriction at all"}.get(
        share, f"keeping a share of {share:.2%}"
    )
    others = dict.fromkeys(bounds.names[quota] for quota in conditions.quota[room < MET] if quota != row)
    return InfeasibleError(
        f"{'Floors' if is_floor else 'Caps'} cannot be met by {instrument}. The nearest is {best}: "
        f"{quoted(bounds.names[row])} then gets {counts[row]:,.6g} matches against a "
        f"{'floor' if is_floor else 'cap'} of {bound:,.6g}, "
        f"{abs(counts[row] - bound):,.6g} {'short' if is_floor else 'over'}. "
        + (f"That also misses {listed(others)}. " if others else "")
        + "Ease the quotas, restrict other regions, or use optimal_taxes."
    )


# ---- Find the largest share in [0, 1] at which several conditions all hold.


Room = Callable[[float], Array]

# A condition missed by less than this share is met: the equilibrium itself is little more exact.
MET = -1e-10
# Roots are aimed just inside a condition, so that rounding does not leave a floor short.
_AIM, _NOISIEST = 1e-11, 1e-7
_BRACKETS = 16


def loosest_share(room: Room, *, monotone: bool) -> float:
    """The largest share with no negative `room`, or failing that the one whose least room is largest.

    `room` is called repeatedly at the same shares, so it should remember them. If it is `monotone`, every
    entry grows as the share falls and one bracket is enough. Otherwise brackets are tried from the top.
    """
    ends = np.linspace(1, 0, 2 if monotone else _BRACKETS + 1).tolist()
    for high, low in pairwise(ends):
        if (share := _largest_between(room, low, high)) is not None:
            return share
    if monotone:
        return 0.0

    def shortfall(share: float) -> float:
        return -float(room(share).min())

    # The conditions may still hold on a hump that lies between two ends.
    nearest = min(ends, key=shortfall)
    around = max(nearest - 1 / _BRACKETS, 0.0), min(nearest + 1 / _BRACKETS, 1.0)
    peak = float(minimize_scalar(shortfall, bounds=around, options={"xatol": 1e-10}).x)
    if -shortfall(peak) < MET:
        return min(nearest, peak, key=shortfall)
    share = _largest_between(room, peak, around[1])
    return peak if share is None else share


def _largest_between(room: Room, low: float, high: float) -> float | None:
    """Descend to where the missed conditions hold, and again if others have failed on the way."""
    while (missed := room(high) < MET).any():
        if room(low)[missed].min() < MET:
            return None
        high = _root(room, missed, low, high)
    return high


def _root(room: Room, missed: Array, low: float, high: float) -> float:
    met = [low]

    def excess(share: float) -> float:
        gap = float(room(share)[missed].min()) - _AIM
        if gap >= MET:
            met.append(share)
        return 0.0 if abs(gap) <= _AIM else gap

    if excess(low) <= 0:
        return low
    share = float(brentq(excess, low, high, xtol=1e-300, maxiter=200, disp=False))
    # A tiny region's matches can be noisier than the aim, so the nearest share that was met will do.
    share = share if room(share)[missed].min() >= MET else max(met)
    if (least := room(share)[missed].min()) > _NOISIEST:
        raise ConvergenceError(
            f"No restriction was found that just meets the quotas: the nearest is off by {abs(least):.2g} "
            "of one of them. Try a larger scale."
        )
    return share
