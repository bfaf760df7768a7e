"""A market from published margins alone: seats and matches by program, and applicants by type."""

from __future__ import annotations

import warnings
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from regmatch_lib._core.errors import ConvergenceError, InputError, RegmatchWarning
from regmatch_lib._core.inputs import (
    Array,
    Groups,
    Numbers,
    PairTable,
    aligned,
    as_matrix,
    as_number,
    as_probability,
    as_vector,
    listed,
    quoted,
)
from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import number, precise
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.model import Market, Outcome, arrays_of, table_labels, with_provenance

_TOLERANCE = 1e-7
_CAVEAT = (
    "Calibrated to margins, with {effect}. Margins do not identify who "
    "matches with whom, differences between applicant types, how matches respond to a tax, or money values."
)


def calibrate_market(
    distances: PairTable,
    applicants: Numbers,
    seats: Numbers,
    filled: Numbers,
    regions: Groups | None = None,
    *,
    distance_effect: float | None = None,
    home_share: float | None = None,
    applicant_regions: Groups | None = None,
    total_applicants: float | None = None,
    pseudo_count: float = 0.5,
    synthetic: bool = False,
) -> Market:
    """Build a market that fills each program's seats as observed, when only totals are published.

    The market has logit shocks and the surplus Φ_xy = distance_effect × log(1 + km_xy) + α_y. Each
    program's appeal α_y is solved for, so that the equilibrium gives it its observed matches.

    Parameters
    ----------
    distances : table, N × M
        Kilometres from each applicant type (rows) to each program (columns), as from `distance_table`.
    applicants : N numbers
        The applicants of each type, such as each school's intake.
    seats, filled : M numbers
        Each program's seats, and its matches.
    regions : M names, optional
        Each program's region; by default one region, "all".
    distance_effect : float, optional
        Zero or negative. It is an assumption: every value fits the margins equally well, so try several.
        Give either this or `home_share`.
    home_share : float, optional
        The share of matched applicants who stay in their own region, such as 0.48 from a survey. The
        distance effect is then the one that gives this share.
    applicant_regions : N names, optional
        Each applicant type's own region, spelt as in `regions`. `home_share` needs it.
    total_applicants : float, optional
        If given, `applicants` is scaled to sum to this.
    pseudo_count : float, default 0.5
        Seats added to a full or empty program; see Notes.
    synthetic : bool, default False
        Make the results say that the data are made up. Tables taken from synthetic data imply it.

    Returns
    -------
    Market
        Its `notes` give the distance effect, and say what the pseudo-count changed.

    Raises
    ------
    InputError
        If a program has more matches than seats, no applicant would be left unmatched, or no distance
        effect gives `home_share`.
    ConvergenceError
        If the market misses its margins, as it may under a very strong distance effect.

    See Also
    --------
    fit_surplus : Estimate the surplus, when you know who matched with whom.

    Notes
    -----
    A full or empty program would need an infinite α_y. It is given `pseudo_count` more filled and more vacant
    seats, and the odds of filling a seat are then scaled within each region to restore the region's matches.
    A wholly full (or empty) region is left `pseudo_count` from its total.

    Examples
    --------
    >>> km = [[20, 400], [400, 20]]
    >>> market = rm.calibrate_market(km, [100, 60], [90, 50], [85, 30], distance_effect=-1)
    >>> rm.equilibrium(market).matches.sum().round(1).tolist()
    [85.0, 30.0]

    Or let the distance effect be the one at which 80% of the matched stay in their own region.

    >>> places = ["city", "north"]
    >>> market = rm.calibrate_market(
    ...     km, [100, 60], [90, 50], [85, 30], places, home_share=0.8, applicant_regions=places
    ... )
    >>> matches = rm.equilibrium(market).matches.to_numpy()
    >>> float(round(matches.trace() / matches.sum(), 3))
    0.8
    """
    effect = _given_effect(distance_effect, home_share)
    pseudo_count = as_number("pseudo_count", pseudo_count, "positive")
    types, programs = table_labels("distances", distances, applicants, seats, regions)
    remoteness = np.log1p(as_matrix("distances", distances, types, programs, "count"))
    market = Market(pd.DataFrame(0.0, types, programs), applicants, seats, regions, synthetic=synthetic)
    caveats = provenance_of(market, distances, filled, regions, applicant_regions)
    if total_applicants is not None:
        total = as_number("total_applicants", total_applicants, "positive")
        market = market.replace(applicants=market.applicants * (total / (market.applicants.sum() or 1.0)))
    observed = as_vector("filled", filled, programs, "program", "count")
    _require_room(market, observed)
    targets, notes = _shrunk(market, observed, pseudo_count)
    _require_singles(market, max(observed.sum(), targets.sum()))

    if effect is None:
        share = as_probability("home_share", home_share)
        at_home, strangers = _at_home(market, applicant_regions)
        effect = _effect_for(share, market, remoteness, targets, at_home)
        source = f"a distance effect of {effect:.3g}, which keeps {100 * share:g}% of the matched at home"
        notes += strangers
    else:
        source = f"an assumed distance effect of {effect:g}"
    market = market.replace(surplus=_surplus_that_fills(market, effect * remoteness, targets))
    gap = np.abs(equilibrium(market).matches.sum().to_numpy() - targets).max() / targets.max()
    if not gap <= _TOLERANCE:
        raise ConvergenceError(
            f"The calibrated market misses its margins by {gap:.2g}. Soften distance_effect."
        )
    return with_provenance(market, caveats.noted(_CAVEAT.format(effect=source), *notes))


def _given_effect(distance_effect: float | None, home_share: float | None) -> float | None:
    if (distance_effect is None) == (home_share is None):
        raise InputError(
            "Give either distance_effect, such as -2, or home_share, the share of matched applicants who "
            f"stay in their own region. You gave {'neither' if home_share is None else 'both'}."
        )
    if distance_effect is None:
        return None
    effect = as_number("distance_effect", distance_effect)
    if effect > 0:
        raise InputError(f"distance_effect is {effect:g}, so distance would attract. Give {-effect:g}, or 0.")
    return effect


def _require_room(market: Market, filled: Array) -> None:
    seats = market.seats.to_numpy()
    if (over := filled > seats).any():
        at = over.argmax()
        raise InputError(
            f"The program {quoted(market.programs[at])} has {precise(filled[at])} matches but only "
            f"{precise(seats[at])} seats. Check that seats and filled are not swapped."
        )
    if not filled.any():
        raise InputError("filled is zero for every program, so there is nothing to calibrate to.")


def _require_singles(market: Market, matches: float) -> None:
    applicants = market.applicants.sum()
    if matches >= applicants * (1 - _TOLERANCE):
        raise InputError(
            f"There are {precise(matches)} matches but only {precise(applicants)} applicants, and some must "
            "be unmatched. If applicants is the schools' intake, give all who applied as total_applicants."
        )


def _shrunk(market: Market, filled: Array, pseudo_count: float) -> tuple[Array, list[str]]:
    """Matches strictly between none and all of each program's seats, with the regions' totals kept."""
    from scipy.optimize import brentq

    seats, region = arrays_of(market).seats, arrays_of(market).region
    is_open = seats > 0
    full, empty = is_open & (filled == seats), is_open & (filled == 0)
    added = np.where(full | empty, pseudo_count, 0.0)
    targets, stuck = filled.copy(), []
    for code in np.unique(region[full | empty]):
        inside = is_open & (region == code)
        room, total = seats[inside], filled[inside].sum()
        if full[inside].all() or empty[inside].all():
            margin = min(pseudo_count, room.sum() / 4)
            total = np.clip(total, margin, room.sum() - margin)
            stuck.append(market.region_names[code])
        odds = np.log(filled[inside] + added[inside]) - np.log(room - filled[inside] + added[inside])
        # Beyond these shifts, every program is fuller, or emptier, than the region should be.
        ends = logit(total / room.sum()) - np.array([odds.max() + 1, odds.min() - 1])
        shift = brentq(_excess_matches, *ends, args=(room, odds, total), xtol=1e-13)
        targets[inside] = room * expit(odds + shift)

    notes = []
    if (full | empty).any():
        moved = np.abs(targets - filled).max()
        notes.append(
            f"{full.sum():,} full and {empty.sum():,} empty programs were shrunk with a pseudo-count of "
            f"{pseudo_count:g}. No program's matches moved by more than {number(moved)}."
        )
    if stuck:
        notes.append(
            f"Every seat is filled, or none, in {listed(stuck)}, so taxes there rest on the pseudo-count."
        )
    return targets, notes


def _excess_matches(shift: float, seats: Array, odds: Array, total: float) -> float:
    return float(seats @ expit(odds + shift) - total)


# A surplus so large that a program leaves no seat vacant, to rounding.
_IRRESISTIBLE = 80.0


def _all_filled(market: Market, appeal: Array, targets: Array) -> Outcome:
    """Programs that have just their targets as seats, and fill them all, match as the real ones should."""
    return equilibrium(market.replace(surplus=appeal - appeal.min(axis=0) + _IRRESISTIBLE, seats=targets))


def _surplus_that_fills(market: Market, appeal: Array, targets: Array) -> Array:
    """Add to `appeal` the α_y under which each program gets its target.

    Matches depend on a program only through its surplus plus the log of its vacancies, so trade one for
    the other.
    """
    outcome, seats = _all_filled(market, appeal, targets), arrays_of(market).seats
    lifted, utility = arrays_of(outcome.market).surplus, outcome.program_utility.to_numpy()
    is_open = seats > 0
    odds = np.divide(targets, seats - targets, out=np.ones(len(seats)), where=is_open)
    # Nothing is known of a program without seats, so if it gets some later, it must not fill them.
    return np.where(is_open, lifted - utility + np.log(odds), -np.inf)


# ---- The distance effect that keeps a given share of the matched in their own region.


# Each is tried until one is strong enough. At the last, twice the distance divides a pair's matches by 256.
_EFFECTS = (0.0, -1.0, -2.0, -4.0, -8.0, -16.0)


def _at_home(market: Market, applicant_regions: Groups | None) -> tuple[Array, list[str]]:
    """Whether each pair (N × M) shares a region, and a note on the types that no program is near."""
    if applicant_regions is None:
        raise InputError("home_share needs applicant_regions: each applicant type's own region.")
    homes = aligned("applicant_regions", applicant_regions, market.types, "applicant type")
    if (unknown := pd.isna(homes)).any():
        raise InputError(f"applicant_regions has no region for {listed(market.types[unknown])}.")
    codes = market.region_names.get_indexer(pd.Index(homes.tolist(), tupleize_cols=False))
    elsewhere = listed(dict.fromkeys(homes[codes < 0]))
    if (codes < 0).all():
        raise InputError(
            f"No applicant can stay at home: applicant_regions has {elsewhere}, but the programs are in "
            f"{listed(market.region_names)}. Give regions too, and spell the two alike."
        )
    notes = [f"No program is in {elsewhere}, so nobody from there counts as at home."] if elsewhere else []
    for note in notes:
        warnings.warn(f"{note} Check the spelling in applicant_regions.", RegmatchWarning, stacklevel=3)
    return codes[:, None] == arrays_of(market).region, notes


def _effect_for(share: float, market: Market, remoteness: Array, targets: Array, at_home: Array) -> float:
    from scipy.optimize import brentq

    @cache
    def excess(effect: float) -> float:
        matches = _all_filled(market, effect * remoteness, targets).matches.to_numpy()
        return float(matches[at_home].sum() / matches.sum() - share)

    if abs(excess(0.0)) < _TOLERANCE:
        return 0.0
    for weak, strong in pairwise(_EFFECTS):
        if excess(weak) * excess(strong) <= 0:
            return float(brentq(excess, strong, weak, xtol=1e-8))
    reached = [excess(effect) + share for effect in _EFFECTS]
    raise InputError(
        f"home_share is {share:g}, but these margins allow only {min(reached):.3f} to {max(reached):.3f}, "
        f"as the distance effect goes from 0 to {_EFFECTS[-1]:g}. Give a share in that range, or give "
        "distance_effect instead."
    )
