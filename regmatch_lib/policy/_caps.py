"""Meet floors without subsidies, by restricting other regions."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from regmatch_lib.aggregate._solve import solve
from regmatch_lib.model._arrays import MarketArrays, QuotaArrays, Solution
from regmatch_lib.model._errors import InfeasibleError, InputError
from regmatch_lib.model._inputs import Array, listed, positions, quoted
from regmatch_lib.model._market import Market, require_market
from regmatch_lib.model._quotas import Quotas, as_quotas
from regmatch_lib.policy._conditions import Conditions, each_region, stacked, within_quotas
from regmatch_lib.policy._loosest import MET, loosest_share
from regmatch_lib.policy._outcomes import (
    ReducedSeatsOutcome,
    RegionalCapsOutcome,
    single_region,
    with_regional_taxes,
)

Regions = Iterable[Hashable] | Hashable


def regional_caps(market: Market, quotas: Quotas | None, capped: Regions) -> RegionalCapsOutcome:
    """The loosest caps on the `capped` regions under which the floors hold unsubsidised (UB-EAE).

    Every capped region is held to the same share of the matches that it has without the new caps, and
    the share is the largest that meets the floors. Each cap, and any already in `quotas`, is enforced
    by its optimal tax. Raises `InfeasibleError`, with the nearest miss, if no share will do.

    capped: names of regions, or of groups in `quotas`.
    """
    require_market(market)
    quotas = as_quotas(quotas)
    arrays, logit = market._arrays, market._require_logit("regional_caps")
    bounds, chosen = quotas._bind(market), capped_regions(market, quotas, capped)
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
    enforced = stacked(regions, others)
    general = enforced.types.all(axis=1)
    common = enforced.taxes(np.where(general, solution.multipliers, 0.0))[0]
    by_type = enforced.taxes(solution.multipliers) if solution.multipliers[~general].any() else common
    solution = within_quotas(arrays, bounds, solution, quota_taxes(solution))
    return RegionalCapsOutcome(
        market, quotas, "Regional caps", solution, bounds, common, by_type, share, chosen, caps_at(share)
    )


def reduced_seats(market: Market, quotas: Quotas | None, capped: Regions) -> ReducedSeatsOutcome:
    """The smallest cut to the seats of the `capped` regions under which the quotas hold untaxed (CR-AE).

    Every program there keeps the same share of its seats, and the share is the largest that meets the
    floors and any caps in `quotas`. A removed seat is worth its outside option, zero on average, so
    welfare compares with that of the uncut market. Raises `InfeasibleError`, with the nearest miss, if
    no share will do.

    capped: names of regions, or of groups in `quotas`.
    """
    require_market(market)
    quotas = as_quotas(quotas)
    arrays, logit = market._arrays, market._require_logit("reduced_seats")
    bounds, chosen = quotas._bind(market), capped_regions(market, quotas, capped)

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
    solution, taxes = within_quotas(arrays, bounds, solution, no_tax), np.zeros(len(chosen))
    return ReducedSeatsOutcome(
        after, quotas, "Reduced seats", solution, bounds, taxes, taxes, share, chosen, market
    )


def capped_regions(market: Market, quotas: Quotas, capped: Regions) -> Array:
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
    names = list(capped) if several else [capped]  # type: ignore[arg-type]
    if capped is None or not names:
        raise InputError("capped names no region. List the regions to restrict, such as capped=['urban'].")
    if not _flat(names):
        raise InputError(f"capped is {capped!r}, but must be a flat list of region names.")
    # True equals 1, so a mask would pass for the names of numbered regions.
    if market.region_names.dtype != bool and any(isinstance(name, bool | np.bool_) for name in names):
        raise InputError("capped holds True or False, but must name regions: use market.region_names[mask].")
    members = [region for name in names for region in quotas.groups.get(name, [name])]
    chosen = np.zeros(market._arrays.region_count, bool)
    chosen[positions("capped", "region", members, market._region_names)] = True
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
    arrays = market._arrays
    conditions = Conditions.of(arrays, bounds)
    latest = {1.0: unrestricted}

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
        credit = np.minimum(pressure(solution)[conditions.quota], 1.0)
        return plain + np.where(plain < MET, 0.0, credit)

    share = loosest_share(room, monotone=monotone)
    solution = solution_at(share)
    if (room(share) < MET).any():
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
