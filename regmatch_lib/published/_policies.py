"""AC, NC, OS and flexible DA on the rank-list model, with the papers' model beside it.

The result comes first, and then the searches for the subsidies and for the cut.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import UNLISTED, Array, choice, listed, quoted
from regmatch_lib._core.parallel import progress_bar
from regmatch_lib._core.provenance import Provenance, carried, shown
from regmatch_lib._core.summary import Result, Summary, number, plotted
from regmatch_lib.comparison import (
    NEVER_SHORT,
    POLICY_NAMES,
    UTILITY,
    PolicyComparison,
    Trade,
    displayed,
    legend,
    readings,
    shortfall,
    shortfalls,
    written,
)
from regmatch_lib.published._draws import (
    Candidates,
    Caps,
    Match,
    Tastes,
    draw_candidates,
    draw_lists,
    match,
)
from regmatch_lib.published._tables import when
from regmatch_lib.published._year import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POLICIES = pd.Index(["AC", "NC", "OS", "FDA"])
FIXED, ADJUST = "wages are fixed", "wages adjust"
PLACED, SUBSIDY = "applicants placed", "subsidy per match (utility)"
_BETTER, _WORSE = "better off than under AC", "worse off than under AC"
_PAID_TO_STAY, _SUBSIDISED = "better off by the subsidy alone", "matches subsidised"
_COUNTS = [PLACED, "placed in rural regions", "placed in urban regions", "first choices won", _BETTER, _WORSE]


@dataclass(frozen=True, repr=False, eq=False)
class RankListComparison(Result):
    """Artificial caps (AC), no caps (NC), subsidies (OS) and flexible DA (FDA), where wages are fixed.

    Every policy meets the same people. It counts them, and claims no welfare: published counts do not tell
    what being unmatched costs, or what programs gain. Somebody is better off if they prefer their match,
    with its subsidy, to the one that AC gives them. FDA's column is NaN if no cut meets the floors.

    Attributes
    ----------
    table : DataFrame
        Means over the replications, with a column for each policy.
    margins : DataFrame
        Half the width of each mean's 95% interval. It holds the luck of the draws, in the subsidies and the
        cut too, and takes the model as right. NaN with one replication.
    gains : DataFrame
        Each policy's counts less those of AC, with 95% intervals, which common draws make narrow.
    regions : DataFrame
        One row a region: seats, floor, each policy's mean matches, the subsidy and FDA's cap.
    applicants : DataFrame
        By the region that applicants come from: how many are better and worse off under each policy.
    subsidies : Series
        What OS adds to the utility of a match in each rural region.
    cut : float
        The share of their true seats that FDA denies the non-rural regions.
    floors : Series
        The mean matches that each rural region must get.
    rural, urban : Index
        The regions with floors, and those that tables count as urban.
    replications : DataFrame
        A row for each policy and replication.
    wages_adjust : PolicyComparison
        The same question in the papers' model, calibrated to the observed matches, or else to the predicted.
    both_models : DataFrame
        The counts that the two models share, side by side.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know, such as where the true seats come from.
    """

    cut: float
    _plan: Plan
    _home_share: float
    _subsidies: Array  # Z
    _tallies: dict[str, Tally]
    _binding: dict[str, Array]  # Z, boolean: the regions whose floors set the subsidies, and the cut
    _tried: dict[int, Array]  # R × Z matches under flexible DA, by the steps of each cut that was tried
    _provenance: Provenance

    @property
    def rural(self) -> pd.Index:
        """The regions with floors."""
        return self._plan.year.regions[self._plan.rural]

    @property
    def urban(self) -> pd.Index:
        """The regions that tables count as urban."""
        return self._plan.year.regions[self._plan.urban]

    @property
    @carried
    def floors(self) -> pd.Series:
        """The mean matches that each rural region must get."""
        return pd.Series(self._floors[self._plan.rural], self.rural, name="floor")

    @property
    @carried
    def subsidies(self) -> pd.Series:
        """What OS adds to the utility of a match in each rural region."""
        return pd.Series(self._subsidies[self._plan.rural], self.rural, name="subsidy")

    @property
    @shown
    def replications(self) -> pd.DataFrame:
        """A row for each policy and replication."""
        tables = {name: pd.DataFrame(self._measures(name), dtype=float) for name in self._tallies}
        return pd.concat(tables, names=["policy", "replication"])

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """Means over the replications, with a column for each policy. Floors hold or not on average."""
        table = _by_policy(self.replications, "mean")
        missed = {
            name: np.count_nonzero(shortfalls(self._mean(name), self._floors)) for name in self._tallies
        }
        table.loc["floors missed"] = pd.Series(missed)
        return table

    @property
    @shown
    def margins(self) -> pd.DataFrame:
        """Half the width of each mean's 95% interval. NaN with one replication."""
        return _margins(self._with_search_error()).reindex(self.table.index)

    @property
    @shown
    def gains(self) -> pd.DataFrame:
        """Each policy's counts less those of AC: the mean, and the ends of its 95% interval."""
        plain, spread = (
            table[_COUNTS].sub(table.loc["AC", _COUNTS], level="replication")
            for table in (self.replications, self._with_search_error())
        )
        mean, margin = (
            one.drop(columns="AC").unstack() for one in (_by_policy(plain, "mean"), _margins(spread))
        )
        table = pd.DataFrame({"estimate": mean, "low": mean - margin, "high": mean + margin})
        people = table.index.isin([_BETTER, _WORSE], level=1)
        table.loc[people, "low"] = table.loc[people, "low"].clip(lower=0)
        return table.rename_axis(["policy", "count"])

    @property
    @shown
    def regions(self) -> pd.DataFrame:
        """One row a region: seats, floor, each policy's mean matches, the subsidy and FDA's cap."""
        plan, year = self._plan, self._plan.year
        caps = np.nan if np.isnan(self.cut) else _caps(plan, round(self.cut * _STEPS))
        columns = {
            "actual seats": year.by_region(year.seats),
            "true seats": year.by_region(plan.true_seats),
            "floor": np.where(plan.rural, self._floors, np.nan),
            **{
                f"matches {name}": self._mean(name) if name in self._tallies else np.nan for name in _POLICIES
            },
            **self._priced("subsidy", self._subsidies),
            "cap FDA": np.where(plan.rural, np.nan, caps),
        }
        return pd.DataFrame(columns, year.regions)

    @property
    @shown
    def applicants(self) -> pd.DataFrame:
        """By the region that applicants come from: how many are better and worse off than under AC."""
        year, (home, names) = self._plan.year, _homes(self._plan)
        columns = {"applicants": np.bincount(home, year.people)}
        for name, tally in list(self._tallies.items())[1:]:
            columns |= {f"better off {name}": tally.better.mean(0), f"worse off {name}": tally.worse.mean(0)}
        return pd.DataFrame(columns, names)

    @cached_property
    def wages_adjust(self) -> PolicyComparison:
        """The same question in the papers' model, at the same home share."""
        plan, year = self._plan, self._plan.year
        if "matches" in year.programs:
            return plan.wages_adjust(year.market(self._home_share, None))
        noted = Provenance(notes=("No matches were given, so wages adjust to the predicted ones.",))
        predicted = noted.carry(pd.Series(self._tallies["AC"].programs, year.programs.index))
        return plan.wages_adjust(year.calibrated(predicted, self._home_share, None))

    @property
    @shown
    def both_models(self) -> pd.DataFrame:
        """The counts that the two models share. Where wages adjust, a subsidy is shared by both sides."""
        theirs = adjusting_counts(self._plan, self.wages_adjust)
        table = pd.concat({FIXED: self.table.loc[theirs.index], ADJUST: theirs}, axis=1)
        table.loc["placed beyond AC"] = (
            table.loc[PLACED].groupby(level=0).transform(lambda one: one - one.iloc[0])
        )
        return table.iloc[[0, -1, *range(1, len(table) - 1)]]

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw what each policy changes against AC: who is placed, and who is better or worse off.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        Axes
            The Matplotlib axes drawn on.

        Examples
        --------
        >>> model = rm.fit_rank_lists(rm.read_published_counts("data/synthetic_published"), home_share=0.48)
        >>> ax = model.compare_policies(replications=3).plot()
        """
        return plotted("_published.plot_gains", self.gains, when(self._plan.year.label), ax=ax)

    def plot_map(self, what: str = "subsidies", *, ax: Axes | None = None) -> Axes:
        """Draw the subsidies, or a policy's matches less AC's, on Japan's map or else as bars by region.

        Parameters
        ----------
        what : {"subsidies", "NC", "OS", "FDA"}, default "subsidies"
            What to draw.
        ax : Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        Axes
            The Matplotlib axes drawn on. The rural regions are framed.

        Examples
        --------
        >>> model = rm.fit_rank_lists(rm.read_published_counts("data/synthetic_published"), home_share=0.48)
        >>> ax = model.compare_policies(replications=3).plot_map("NC")
        """
        if choice("what", what, ["subsidies", *_POLICIES[1:]]) == "subsidies":
            label, values = list(self._priced("subsidy per match", self.subsidies).items())[-1]
            title = "The subsidies that meet the rural floors"
        elif what in self._tallies:
            label, title = "change in matches", f"{POLICY_NAMES[what]}: matches less those under seat cuts"
            values = pd.Series(self._mean(what) - self._mean("AC"), self._plan.year.regions)
        else:
            raise InputError("No cut meets the floors, so there is no FDA to draw.")
        title = self._provenance.titled(title + when(self._plan.year.label))
        japan = self._plan.year.japan
        return plotted("_published.plot_regions", values, self.rural, japan, label, title, ax=ax)

    @property
    def _floors(self) -> Array:
        return self._plan.floors(self._mean("AC"))

    def _mean(self, policy: str) -> Array:
        return self._tallies[policy].regions.mean(axis=0)

    def _priced(self, name: str, utility: Any) -> dict[str, Any]:
        rate, unit = self._plan.money_per_util, self._plan.unit or "money units"
        return {f"{name} (utility)": utility} | ({} if rate is None else {f"{name} ({unit})": rate * utility})

    def _measures(self, policy: str) -> dict[str, Array]:
        plan, tally = self._plan, self._tallies[policy]
        paid = self._subsidies * (policy == "OS")
        placed = [tally.regions[:, among].sum(axis=1) for among in (slice(None), plan.rural, plan.urban)]
        bill, subsidised = tally.regions @ paid, tally.regions @ (paid > 0)
        return {
            **dict(zip(_COUNTS, [*placed, tally.first, tally.better.sum(axis=1), tally.worse.sum(axis=1)])),
            _PAID_TO_STAY: tally.paid_to_stay,
            _SUBSIDISED: subsidised,
            **self._priced("subsidy per match", bill / np.maximum(subsidised, 1)),
            **self._priced("subsidy bill", bill),
            "cut in non-rural caps (%)": np.full(len(bill), 100 * self.cut if policy == "FDA" else 0.0),
        }

    def _with_search_error(self) -> pd.DataFrame:
        """The replications, spread as if each had its say in the subsidies and the cut. Means do not move.

        Those were found on these very draws, so other draws would give others. To first order, a draw that
        lacks a share of what the policy brings the binding regions asks for that share more of the policy.
        """
        plan, table = self._plan, self.replications
        means = table.groupby("policy").mean()
        for name, binding in self._binding.items():
            brought = (self._mean(name) - self._mean("NC"))[binding].sum()
            if brought > 0:
                lacking = (plan.floors(self._tallies["AC"].regions) - self._tallies[name].regions) @ binding
                effect = means.loc[name] - means.loc["NC"]
                # Who gets a subsidy does not grow with its size.
                effect[_BETTER] -= effect[_PAID_TO_STAY]
                effect[[_PAID_TO_STAY, _SUBSIDISED]] = 0.0
                table.loc[name] = (
                    table.loc[name].to_numpy() + np.outer(lacking - lacking.mean(), effect) / brought
                )
        return table

    def _summary(self) -> Summary:
        count = len(self._tallies["AC"].first)
        title = (
            f"Four policies{when(self._plan.year.label)}, with wages fixed: means of {count:,} common draws"
        )
        notes = [
            f"{legend(_POLICIES)} ± gives a mean's 95% interval, if the model is right.",
            f"Floors are on {listed(self.rural, 15)}.",
        ]
        return Summary(title, [displayed(written(self.table, self.margins))], notes, max_rows=None)


def setting_of(policies: RankListComparison) -> tuple[Hashable, float, float, str]:
    """The year, the home share, and the worth of a unit of utility with its unit."""
    plan = policies._plan
    money = (
        (1.0, UTILITY) if plan.money_per_util is None else (plan.money_per_util, plan.unit or "money units")
    )
    return plan.year.label, policies._home_share, *money


def flexible_readings(policies: RankListComparison) -> pd.DataFrame:
    """The extra applicants that subsidies place, and that flexible DA does at each of its three cuts."""
    plan, steps = policies._plan, sorted(policies._tried)
    capped, subsidised = (policies._tallies[name].regions for name in ("AC", "OS"))
    flexible, floors = np.stack([policies._tried[step] for step in steps], axis=1), plan.floors(capped)
    trade = Trade(
        100 * np.array(steps) / _STEPS,
        (flexible - floors[:, None])[..., plan.rural],
        (flexible - capped[:, None]).sum(axis=2),
        (subsidised - floors)[:, plan.rural],
        (subsidised - capped).sum(axis=1),
    )
    table, gains = readings(trade), policies.gains.xs(PLACED, level="count")
    # The searches for the subsidies and for the deepest cut have their own, fuller account of the doubt.
    table.loc[table.index[0], ["gain low", "gain high"]] = gains.loc["OS", ["low", "high"]].to_numpy()
    if NEVER_SHORT in table.index:
        table.loc[NEVER_SHORT, ["gain low", "gain high"]] = gains.loc["FDA", ["low", "high"]].to_numpy()
        table.loc[NEVER_SHORT, ["cut low", "cut high"]] = np.nan
    return table


def _by_policy(replications: pd.DataFrame, statistic: str) -> pd.DataFrame:
    return replications.groupby("policy").agg(statistic).reindex(_POLICIES).T


def _margins(replications: pd.DataFrame) -> pd.DataFrame:
    return stdtrit(_by_policy(replications, "count") - 1, 0.975) * _by_policy(replications, "sem")


def adjusting_counts(plan: Plan, comparison: PolicyComparison) -> pd.DataFrame:
    """The rows of the rank-list table that the papers' model has too."""
    columns = {}
    for name, outcome in comparison.outcomes.items():
        matches, paid = (
            one[plan.year.regions].to_numpy() for one in (outcome.regional_matches, -outcome.taxes)
        )
        placed = matches.sum(), matches[plan.rural].sum(), matches[plan.urban].sum()
        mean = np.average(paid[paid > 0], weights=matches[paid > 0]) if (paid > 0).any() else 0.0
        columns[name] = dict(zip(_COUNTS, placed)) | {SUBSIDY: mean}
    return pd.concat([pd.DataFrame(columns), comparison.table.loc[["floors missed"]]])


# ---- Match every draw under each policy, and count.


@dataclass(frozen=True, eq=False)
class Tally:
    """One policy over R replications. Applicants come from H regions."""

    programs: Array  # M mean matches
    regions: Array  # R × Z
    first: Array  # R
    better: Array  # R × H
    worse: Array  # R × H
    paid_to_stay: Array  # R: better off, in the program that AC gives them


def compare(
    tastes: Tastes,
    plan: Plan,
    home_share: float,
    seeds: Sequence[int],
    caveats: Provenance,
    *,
    progress: bool,
    with_fda: bool = True,
) -> RankListComparison:
    year, notes = plan.year, []
    with progress_bar("Matching", show=progress) as bar:

        def regional(matches: Iterable[Match]) -> Array:
            counts = [one.counts for one in matches]
            bar.update(len(counts))
            return year.by_region(np.mean(counts, axis=0))

        capped, free = [], []
        for seed in seeds:
            lists = draw_lists(tastes, seed, np.zeros(tastes.programs))
            capped.append(match(lists, year.seats))
            free.append(match(lists, plan.true_seats))
            bar.update(2)
        floors = plan.floors(regional(capped))
        _require_seats(plan, floors)
        tallies = {"AC": _tally(plan, capped, capped), "NC": _tally(plan, free, capped)}

        subsidies = np.zeros(len(floors))
        if len(seeds) > 2 * _PILOT:  # a few draws find the neighbourhood cheaply
            few = floors + regional(free[:_PILOT]) - regional(free)
            few = np.minimum(few, year.by_region(plan.true_seats) - 0.5).clip(0) * plan.rural
            subsidies, _ = _least_subsidies(tastes, plan, seeds[:_PILOT], few, subsidies, regional)
        subsidies, subsidised = _least_subsidies(tastes, plan, seeds, floors, subsidies, regional)
        tallies["OS"] = _tally(plan, subsidised, capped)
        binding = {"OS": subsidies > 0}

        tried = {0: tallies["NC"].regions}
        if with_fda:
            steps, flexible, last_short = _smallest_cut(plan, free, floors, regional, tried)
            _try_as_short(plan, free, tallies, tried)
            if (lacking := shortfalls(regional(flexible), floors)).any():
                notes.append(
                    f"No cut in the non-rural caps meets the floors: closing those regions altogether leaves "
                    f"{listed(year.regions[lacking > 0])} {number(lacking.sum(), 3)} matches short."
                )
            else:
                tallies["FDA"], binding["FDA"] = _tally(plan, flexible, capped), last_short
    if np.array_equal(plan.true_seats, year.seats):
        notes.append("The true seats are the actual seats, so seat cuts and no caps are the same policy.")
    if shortfalls(tallies["AC"].regions.mean(axis=0), floors).any():
        notes.append("Seat cuts miss these floors, so the other policies meet a harder goal.")
    cut = steps / _STEPS if "FDA" in tallies else np.nan
    provenance = (plan.provenance | caveats).noted(*notes)
    return RankListComparison(cut, plan, home_share, subsidies, tallies, binding, tried, provenance)


def _homes(plan: Plan) -> tuple[Array, pd.Index]:
    codes, names = pd.factorize(plan.year.types["region"])
    return codes, pd.Index(names, name="from")


def _tally(plan: Plan, matches: Iterable[Match], capped: Sequence[Match]) -> Tally:
    codes, names = _homes(plan)
    home, rows = np.repeat(codes, plan.year.people), []
    for new, old in zip(matches, capped):
        better, worse = new.value > old.value, new.value < old.value
        rows.append(
            (
                new.counts,
                new.first_choice.sum(),
                np.bincount(home, better, len(names)),
                np.bincount(home, worse, len(names)),
                np.count_nonzero(better & (new.program == old.program)),
            )
        )
    counts, *others = map(np.array, zip(*rows))
    return Tally(counts.mean(axis=0), plan.year.by_region(counts), *others)


def _require_seats(plan: Plan, floors: Array) -> None:
    year = plan.year
    seats = year.by_region(plan.true_seats)
    if (over := shortfalls(seats, floors) > 0).any():
        at = over.argmax()
        raise InfeasibleError(
            f"Floors cannot be met: the floor of {quoted(year.regions[at])} is {number(floors[at])}, but its "
            f"programs have {seats[at]:,.0f} true seats. Lower the floor or add seats."
        )
    if floors.sum() > year.people.sum():
        raise InfeasibleError(
            f"Floors cannot be met: they add up to {number(floors.sum())}, but there are only "
            f"{year.people.sum():,} applicants. Lower them."
        )


# ---- The least subsidies, and the smallest cut, that meet the floors on average.


Counter = Callable[[Iterable[Match]], Array]  # the mean matches by region

_PILOT = 4
_MOST_SUBSIDY = 10.0  # which multiplies a region's odds by 22,000
_BAND = 0.25  # how far subsidies may move before the candidates must be drawn again
_TWO_WAY_ROUNDS, _MOST_ROUNDS = 25, 100
_NEARBY = (0.25, 0.5, 0.7, 0.85, 1.15, 1.5)
_STEPS = 1000  # the cut is found to a tenth of a per cent


def _least_subsidies(
    tastes: Tastes, plan: Plan, seeds: Sequence[int], floors: Array, start: Array, regional: Counter
) -> tuple[Array, Iterator[Match]]:
    """Every floor holds on average, and a subsidised region exceeds its own by little more than rounding.

    Matches move in steps, which could keep a search going round, so in the end subsidies only rise.
    """
    year, subsidies = plan.year, start
    slack = np.maximum(0.001 * floors, 2 / len(seeds))
    aim = np.minimum(floors + slack / 2, year.by_region(plan.true_seats))
    gain, before = np.full(len(floors), 2.0), np.zeros(len(floors))
    pools: list[Candidates] = []
    low = high = subsidies
    for attempt in range(_MOST_ROUNDS):
        if not pools or (subsidies < low).any() or (subsidies > high).any():
            low, high = np.maximum(subsidies - _BAND, 0), subsidies + _BAND * plan.rural
            pools.clear()
            pools += (draw_candidates(tastes, seed, low[year.region], high[year.region]) for seed in seeds)
        reached = regional(_matches(plan, pools, subsidies))
        short = shortfalls(reached, floors) > 0
        over = (subsidies > 0) & (reached > floors + slack) & (attempt < _TWO_WAY_ROUNDS)
        if not (short | over).any():
            return subsidies, _matches(plan, pools, subsidies)
        if (stuck := short & (subsidies >= _MOST_SUBSIDY)).any():
            raise InfeasibleError(
                f"Floors cannot be met: even a subsidy of {_MOST_SUBSIDY:g} in utility leaves "
                f"{listed(year.regions[stuck])} short. Lower the floors."
            )
        gap = np.log((aim + 0.5) / (reached + 0.5)) * (short | over)
        # A region that is nearly full answers slowly, so each learns its own step.
        gain[gap * before < 0] *= 0.6
        gain[(gap * before > 0) & (np.abs(gap) > np.abs(before) / 2)] *= 1.6
        subsidies, before = np.clip(subsidies + np.clip(gain * gap, -1, 1), 0, _MOST_SUBSIDY), gap
    raise ConvergenceError(
        f"No subsidies were found that meet the floors of {listed(year.regions[short])}. Lower the floors."
    )


def _matches(plan: Plan, pools: list[Candidates], subsidies: Array) -> Iterator[Match]:
    """One at a time, since all the draws' lists together would take much memory."""
    return (match(pool.lists(subsidies[plan.year.region]), plan.true_seats) for pool in pools)


def _caps(plan: Plan, steps: int) -> Array:
    seats = plan.year.by_region(plan.true_seats).astype(np.int64)
    return np.where(plan.rural, UNLISTED, seats * (_STEPS - steps) // _STEPS)


def _flexible(plan: Plan, loose: list[Match], steps: int, tried: dict[int, Array]) -> list[Match]:
    """Go on from the matches at a smaller cut, and keep the regions' counts in `tried`."""
    order = Caps.of(plan.year.region, _caps(plan, 0), plan.true_seats, plan.year.seats)
    caps = order._replace(most=_caps(plan, steps))
    matches = [match(one.lists, plan.true_seats, caps, one) for one in loose]
    tried[steps] = plan.year.by_region(np.array([one.counts for one in matches]))
    return matches


def _try_as_short(plan: Plan, loose: list[Match], tallies: dict[str, Tally], tried: dict[int, Array]) -> None:
    """Find the first cut that leaves a draw no further short of its floors than subsidies do."""
    floors = plan.floors(tallies["AC"].regions)
    allowed = shortfall(tallies["OS"].regions - floors).sum()

    def enough(steps: int) -> bool:
        return shortfall(tried[steps] - floors).sum() <= allowed

    if max(tried) < _STEPS and not enough(max(tried)):
        _flexible(plan, loose, _STEPS, tried)
    high = min(filter(enough, tried), default=0)
    low = max((steps for steps in tried if steps < high), default=0)
    start = loose
    while high - low > 1:
        matches = _flexible(plan, start, steps := (low + high) // 2, tried)
        if enough(steps):
            high = steps
        else:
            low, start = steps, matches
    # Resamples of the draws choose among the cuts tried, so they need some on either side.
    for steps in sorted({min(round(share * high), _STEPS) for share in _NEARBY} - tried.keys()):
        loose = _flexible(plan, loose, steps, tried)


def _smallest_cut(
    plan: Plan, free: list[Match], floors: Array, regional: Counter, tried: dict[int, Array]
) -> tuple[int, list[Match], Array]:
    """The cut in steps, its matches, and the regions that a step less leaves short. Or else the deepest cut.

    A deeper cut never lowers a rural region's matches, so we bisect, and go on from the last that fell short.
    """
    if not (short := shortfalls(regional(free), floors) > 0).any():
        return 0, free, short
    low, high, loose, enough = 0, _STEPS + 1, free, None
    while high - low > 1:
        steps = (low + high) // 2 if enough else min(2 * low + 64, _STEPS)
        matches = _flexible(plan, loose, steps, tried)
        if (lacking := shortfalls(regional(matches), floors)).any():
            low, loose, short = steps, matches, lacking > 0
        else:
            high, enough = steps, matches
    return (high, enough, short) if enough else (low, loose, short)
