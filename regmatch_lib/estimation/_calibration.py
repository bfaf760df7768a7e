"""A market from published margins alone: seats and matches by program, and applicants by type."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from functools import cache

import numpy as np
import pandas as pd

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
    require_type,
)
from regmatch_lib._core.logit import log_sum_exp
from regmatch_lib._core.provenance import Note, provenance_of
from regmatch_lib._core.summary import number, precise
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.estimation._quality import Fills, fit_quality, log_fill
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
    unseen_quality: bool = False,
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
    unseen_quality : bool, default False
        Instead of a pseudo-count, take a full or empty program's appeal from how appeal varies among all
        the programs and regions. Prefer this if many are full. It needs at least 5 that are partly filled.
    synthetic : bool, default False
        Make the results say that the data are made up. Tables taken from synthetic data imply it.

    Returns
    -------
    Market
        Its `notes` give the distance effect, and say what was done about full and empty programs.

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
    A full or empty program would need an infinite α_y, so it is moved a little from its count. By default it
    is given `pseudo_count` more filled and more vacant seats. With `unseen_quality`, α_y is normal around a
    regional mean that also depends on log seats, and the program gets its posterior mean.

    Each region keeps its total. The partly filled programs make up the difference, but by at most a quarter
    of a match each, and if that is not enough the others move less. Only a wholly full (or empty) region
    misses its total, by `pseudo_count` or by what the random effects imply.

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
    require_type("unseen_quality", unseen_quality, bool | np.bool_, "be True or False")
    types, programs = table_labels("distances", distances, applicants, seats, regions)
    remoteness = np.log1p(as_matrix("distances", distances, types, programs, "count"))
    market = Market(pd.DataFrame(0.0, types, programs), applicants, seats, regions, synthetic=synthetic)
    caveats = provenance_of(market, distances, filled, regions, applicant_regions)
    if total_applicants is not None:
        total = as_number("total_applicants", total_applicants, "positive")
        market = market.replace(applicants=market.applicants * (total / (market.applicants.sum() or 1.0)))
    observed = as_vector("filled", filled, programs, "program", "count")
    _require_room(market, observed)
    seats = arrays_of(market).seats
    gaps = seats * pseudo_count / (seats + 2 * pseudo_count)
    targets, stuck = _shrunk(market, observed, gaps, pseudo_count)
    _require_singles(market, max(observed.sum(), targets.sum()))

    strangers: list[Note] = []
    if effect is None:
        share = as_probability("home_share", home_share)
        at_home, strangers = _at_home(market, applicant_regions)
        effect = _effect_for(share, market, remoteness, targets, at_home)
    method = f"a pseudo-count of {pseudo_count:g}"
    if unseen_quality and any(ends.any() for ends in _extremes(seats, observed)):
        gaps, method = _posterior_gaps(market, effect * remoteness, observed, targets)
        targets, stuck = _shrunk(market, observed, gaps, None)
        _require_singles(market, targets.sum())
        if home_share is not None:
            effect = _effect_for(share, market, remoteness, targets, at_home)
    if home_share is None:
        source = f"an assumed distance effect of {effect:g}"
    else:
        source = f"a distance effect of {effect:.3g}, which keeps {100 * share:g}% of the matched at home"
    notes = [*_on_shrinking(seats, observed, targets, stuck, method), *strangers]

    market = market.replace(surplus=_surplus_that_fills(market, effect * remoteness, targets))
    gap = np.abs(equilibrium(market).matches.sum().to_numpy() - targets).max() / targets.max()
    if not gap <= _TOLERANCE:
        raise ConvergenceError(
            f"The calibrated market misses its margins by {gap:.2g}. Soften distance_effect."
        )
    return with_provenance(market, caveats.noted(Note(_CAVEAT.format(effect=source), serious=True), *notes))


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


# ---- Full and empty programs, which no finite appeal gives exactly.


# The most matches that a partly filled program gains or loses, so that it still rounds to its own count.
_MOST_MOVED = 0.25
_FEWEST_PARTLY_FILLED = 5


def _extremes(seats: Array, filled: Array) -> tuple[Array, Array]:
    """Which programs are full, and which empty."""
    return (seats > 0) & (filled == seats), (seats > 0) & (filled == 0)


def _shrunk(
    market: Market, filled: Array, gaps: Array, pseudo_count: float | None
) -> tuple[Array, list[Hashable]]:
    """Matches with full and empty programs up to `gaps` from their counts, and the regions that must miss."""
    seats, region = arrays_of(market).seats, arrays_of(market).region
    full, empty = _extremes(seats, filled)
    most = _MOST_MOVED if pseudo_count is None else min(_MOST_MOVED, pseudo_count / 2)
    partly = ~(full | empty)
    targets, stuck = filled.copy(), []
    for code in np.unique(region[~partly]):
        inside = region == code
        lost, gained = gaps * (full & inside), gaps * (empty & inside)
        # The side that moves more sets the direction. The other side, then the partly filled, make room.
        sign, more, less = (1, lost, gained) if lost.sum() > gained.sum() else (-1, gained, lost)
        room = (partly & inside) * np.minimum(most, (seats - filled if sign > 0 else filled) / 2)
        moved = min(more.sum(), less.sum() + room.sum())
        if room.any():
            less = less + room * (moved - less.sum()) / room.sum()
        elif not moved:
            moved = more.sum() if pseudo_count is None else min(pseudo_count, seats[inside].sum() / 4)
            stuck.append(market.region_names[code])
        targets += sign * (less - more * moved / more.sum())
    return targets, stuck


def _posterior_gaps(market: Market, appeal: Array, filled: Array, targets: Array) -> tuple[Array, str]:
    """How far each program is from full (or empty) at its posterior mean appeal, and the method in words.

    The rough `targets` serve only to say how many applicants are left near each program.
    """
    seats, region = arrays_of(market).seats, arrays_of(market).region
    if (partly := int(((filled > 0) & (filled < seats)).sum())) < _FEWEST_PARTLY_FILLED:
        raise InputError(
            f"unseen_quality needs at least {_FEWEST_PARTLY_FILLED} programs with both matches and vacant "
            f"seats, to learn how appeal varies, but there are {partly}. Leave it out for a pseudo-count."
        )
    is_open = seats > 0
    unmatched = _all_filled(market, appeal, targets).unmatched.to_numpy()
    left = unmatched > 0
    reach = log_sum_exp((np.log(unmatched[left])[:, None] + appeal[left]) / 2, axis=0)[is_open]
    size = np.log(seats[is_open])
    design = np.column_stack([np.ones(len(size)), size - size.mean()][: 1 + (np.ptp(size) > 0)])
    regions = pd.factorize(region[is_open])[0]
    posterior = fit_quality(
        Fills(filled[is_open], seats[is_open], 2 * reach - size, design, np.arange(len(size)), regions)
    )
    shares = np.exp(log_fill(posterior.mean(posterior.index)))
    gaps = np.zeros(len(seats))
    # A smaller share would be lost in rounding, and a larger one would contradict the count.
    gaps[is_open] = seats[is_open] * np.where(filled[is_open] > 0, shares[1], shares[0]).clip(1e-7, 0.5)
    by_program, by_region = (
        f"{spread:.2g}" if known else "unknown"
        for spread, known in zip((posterior.program_spread, posterior.region_spread), posterior.identified)
    )
    return (
        gaps,
        f"random effects, whose standard deviations are {by_program} by program and {by_region} by region",
    )


def _on_shrinking(
    seats: Array, filled: Array, targets: Array, stuck: list[Hashable], method: str
) -> list[Note]:
    full, empty = _extremes(seats, filled)
    notes, assumed = [], "pseudo" in method
    if (full | empty).any():
        shrunk = (
            f"{full.sum():,} full and {empty.sum():,} empty programs were shrunk with {method}. "
            f"No program's count moved by more than {number(np.abs(targets - filled).max(), 2)} matches."
        )
        notes.append(Note(shrunk, serious=assumed))
    if stuck:
        basis = "the pseudo-count" if assumed else "the other regions"
        unknown = f"Every seat is filled, or none, in {listed(stuck)}, so taxes there rest on {basis}."
        notes.append(Note(unknown, serious=True))
    return notes


# ---- The appeal that gives each program its matches.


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


def _at_home(market: Market, applicant_regions: Groups | None) -> tuple[Array, list[Note]]:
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
    note = Note(f"No program is in {elsewhere}, so nobody from there counts as at home.", serious=True)
    if elsewhere:
        advised = Note(note, "Check the spelling in applicant_regions.", serious=True)
        warnings.warn(advised, RegmatchWarning, stacklevel=3)
    return codes[:, None] == arrays_of(market).region, [note] if elsewhere else []


def _effect_for(share: float, market: Market, remoteness: Array, targets: Array, at_home: Array) -> float:
    @cache
    def reached(effect: float) -> float:
        matches = _all_filled(market, effect * remoteness, targets).matches.to_numpy()
        return float(matches[at_home].sum() / matches.sum())

    if abs(reached(0.0) - share) < _TOLERANCE:
        return 0.0
    # At the strongest, twice the distance divides a pair's matches by 256.
    return distance_effect_for(share, reached, "margins", strongest=-16.0, tolerance=1e-8)


def distance_effect_for(
    share: float, share_at: Callable[[float], float], data: str, *, strongest: float, tolerance: float
) -> float:
    """The distance effect at which `share_at` gives this home share. `data` names what it is fitted to.

    The effect doubles from −1 until it is strong enough, passes the `strongest`, or cannot be solved for.
    """
    from scipy.optimize import brentq

    reached = cache(share_at)
    seen, weak, strong = [reached(0.0)], 0.0, -1.0
    while strong >= strongest:
        try:
            seen.append(reached(strong))
        except ConvergenceError:
            break
        if (seen[-2] - share) * (seen[-1] - share) <= 0:
            return float(brentq(lambda effect: reached(effect) - share, strong, weak, xtol=tolerance))
        weak, strong = strong, 2 * strong
    raise InputError(
        f"home_share is {share:g}, but these {data} allow only {min(seen):.3f} to {max(seen):.3f}, "
        "from no distance effect to a very strong one. Give a share in that range, or give distance_effect."
    )
