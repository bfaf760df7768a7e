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

from regmatch_lib._core.errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib._core.inputs import UNLISTED, Array, choice, listed, quoted
from regmatch_lib._core.parallel import progress_bar
from regmatch_lib._core.provenance import Note, Provenance, carried, shown
from regmatch_lib._core.summary import Result, Summary, number, plot_method, plotted
from regmatch_lib.comparison import (
    NEVER_SHORT,
    POLICIES,
    POLICY_NAMES,
    Money,
    PolicyComparison,
    Question,
    Record,
    Tally,
    by_policy,
    displayed,
    legend,
    margins,
    readings,
    record_of,
    shortfall,
    shortfalls,
    subsidy_per_match,
    trade_of,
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
from regmatch_lib.published._year import Year

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIXED, ADJUST = "wages are fixed", "wages adjust"
PLACED, SUBSIDY = "applicants placed", "subsidy per match (utility)"
_BETTER, _WORSE = "better off than under AC", "worse off than under AC"
_PAID_TO_STAY, _SUBSIDISED = "better off by the subsidy alone", "matches subsidised"
_COUNTS = [PLACED, "placed in rural regions", "placed in urban regions", "first choices won", _BETTER, _WORSE]
_PREDICTED = Note("No matches were given, so wages adjust to the predicted ones.", serious=True)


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
    _year: Year
    _home_share: float
    _asked: Provenance  # of the question, which the other model shares
    _record: Record
    _binding: dict[str, Array]  # Z, boolean: the regions whose floors set the subsidies, and the cut
    _provenance: Provenance

    @property
    def rural(self) -> pd.Index:
        """The regions with floors."""
        return self._year.regions[self._question.goal.rural]

    @property
    def urban(self) -> pd.Index:
        """The regions that tables count as urban."""
        return self._year.regions[self._question.goal.urban]

    @property
    @carried
    def floors(self) -> pd.Series:
        """The mean matches that each rural region must get."""
        return pd.Series(self._record.floors[self._question.goal.rural], self.rural, name="floor")

    @property
    @carried
    def subsidies(self) -> pd.Series:
        """What OS adds to the utility of a match in each rural region."""
        return pd.Series(self._record.subsidies[self._question.goal.rural], self.rural, name="subsidy")

    @property
    @shown
    def replications(self) -> pd.DataFrame:
        """A row for each policy and replication."""
        tables = {name: pd.DataFrame(self._measures(name), dtype=float) for name in self._record.policies}
        return pd.concat(tables, names=["policy", "replication"])

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """Means over the replications, with a column for each policy. Floors hold or not on average."""
        table = by_policy(self.replications, "mean")
        missed = {name: np.count_nonzero(self._record.short(name)) for name in self._record.policies}
        table.loc["floors missed"] = pd.Series(missed)
        return table

    @property
    @shown
    def margins(self) -> pd.DataFrame:
        """Half the width of each mean's 95% interval. NaN with one replication."""
        return margins(self._with_search_error()).reindex(self.table.index)

    @property
    @shown
    def gains(self) -> pd.DataFrame:
        """Each policy's counts less those of AC: the mean, and the ends of its 95% interval."""
        plain, spread = (
            table[_COUNTS].sub(table.loc["AC", _COUNTS], level="replication")
            for table in (self.replications, self._with_search_error())
        )
        mean, margin = (
            one.drop(columns="AC").unstack() for one in (by_policy(plain, "mean"), margins(spread))
        )
        table = pd.DataFrame({"estimate": mean, "low": mean - margin, "high": mean + margin})
        people = table.index.isin([_BETTER, _WORSE], level=1)
        table.loc[people, "low"] = table.loc[people, "low"].clip(lower=0)
        return table.rename_axis(["policy", "count"])

    @property
    @shown
    def regions(self) -> pd.DataFrame:
        """One row a region: seats, floor, each policy's mean matches, the subsidy and FDA's cap."""
        caps = np.nan if np.isnan(self.cut) else _caps(self._question, round(self.cut * _STEPS))
        columns = self._priced("subsidy", self._record.subsidies)
        columns["cap FDA"] = np.where(self._question.goal.rural, np.nan, caps)
        return self._record.regions(POLICIES).assign(**columns)

    @property
    @shown
    def applicants(self) -> pd.DataFrame:
        """By the region that applicants come from: how many are better and worse off than under AC."""
        year, (home, names) = self._year, _homes(self._year)
        columns = {"applicants": np.bincount(home, year.people)}
        for name, tally in list(self._record.policies.items())[1:]:
            columns |= {f"better off {name}": tally.mean("better"), f"worse off {name}": tally.mean("worse")}
        return pd.DataFrame(columns, names)

    @cached_property
    def wages_adjust(self) -> PolicyComparison:
        """The same question in the papers' model, at the same home share."""
        year = self._year
        if "matches" in year.programs:
            return year.wages_adjust(year.market(self._home_share, None), self._question, self._asked)
        predicted = pd.Series(self._record.policies["AC"].mean("programs"), year.programs.index)
        market = year.calibrated(Provenance(notes=(_PREDICTED,)).carry(predicted), self._home_share, None)
        return year.wages_adjust(market, self._question, self._asked)

    @property
    @shown
    def both_models(self) -> pd.DataFrame:
        """The counts that the two models share. Where wages adjust, a subsidy is shared by both sides."""
        theirs = adjusting_counts(self.wages_adjust)
        table = pd.concat({FIXED: self.table.loc[theirs.index], ADJUST: theirs}, axis=1)
        table.loc["placed beyond AC"] = (
            table.loc[PLACED].groupby(level=0).transform(lambda one: one - one.iloc[0])
        )
        return table.iloc[[0, -1, *range(1, len(table) - 1)]]

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw what each policy changes against AC: who is placed, and who is better or worse off."""
        return plotted("_published.plot_gains", self.gains, when(self._year.label), ax=ax)

    @plot_method
    def plot_map(self, what: str = "subsidies", *, ax: Axes | None = None) -> Axes:
        """Draw the subsidies, or a policy's matches less AC's, on Japan's map or else as bars by region.

        Parameters
        ----------
        what : {"subsidies", "NC", "OS", "FDA"}, default "subsidies"
            What to draw.
        """
        if choice("what", what, ["subsidies", *POLICIES[1:]]) == "subsidies":
            label, values = list(self._priced("subsidy per match", self.subsidies).items())[-1]
            title = "The subsidies that meet the rural floors"
        elif what in self._record.policies:
            label, title = "change in matches", f"{POLICY_NAMES[what]}: matches less those under seat cuts"
            values = pd.Series(self._record.matches(what) - self._record.matches("AC"), self._year.regions)
        else:
            raise InputError("No cut meets the floors, so there is no FDA to draw.")
        title = self._provenance.titled(title + when(self._year.label))
        japan = self._year.japan
        return plotted("_published.plot_regions", values, self.rural, japan, label, title, ax=ax)

    @property
    def _question(self) -> Question:
        return self._record.question

    def _priced(self, name: str, utility: Any) -> dict[str, Any]:
        """With wages fixed the applicant keeps a subsidy, so the applicants' rate gives its worth."""
        money = self._question.money
        priced = {} if money == Money() else {f"{name} ({money.unit})": money.applicants * utility}
        return {f"{name} (utility)": utility} | priced

    def _measures(self, policy: str) -> dict[str, Array]:
        goal, tally = self._question.goal, self._record.policies[policy]
        matches, paid = tally["matches"], self._record.subsidies * (policy == "OS")
        placed = [matches[:, among].sum(axis=1) for among in (slice(None), goal.rural, goal.urban)]
        people = [tally["first"], tally["better"].sum(axis=1), tally["worse"].sum(axis=1)]
        bill, subsidised = matches @ paid, matches @ (paid > 0)
        return {
            **dict(zip(_COUNTS, [*placed, *people])),
            _PAID_TO_STAY: tally["paid to stay"],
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
        record, table = self._record, self.replications
        means = table.groupby("policy").mean()
        for name, binding in self._binding.items():
            brought = (self._record.matches(name) - self._record.matches("NC"))[binding].sum()
            if brought > 0:
                lacking = (record.floors_by_draw - record.policies[name]["matches"]) @ binding
                effect = means.loc[name] - means.loc["NC"]
                # Who gets a subsidy does not grow with its size.
                effect[_BETTER] -= effect[_PAID_TO_STAY]
                effect[[_PAID_TO_STAY, _SUBSIDISED]] = 0.0
                table.loc[name] = (
                    table.loc[name].to_numpy() + np.outer(lacking - lacking.mean(), effect) / brought
                )
        return table

    def _summary(self) -> Summary:
        count = self._record.draws
        title = f"Four policies{when(self._year.label)}, with wages fixed: means of {count:,} common draws"
        notes = [
            f"{legend(self.table.columns)} ± gives a mean's 95% interval, if the model is right.",
            f"Floors are on {listed(self.rural, 15)}.",
        ]
        return Summary(title, [displayed(written(self.table, self.margins))], notes, max_rows=None)


def setting_of(policies: RankListComparison) -> tuple[Hashable, float]:
    """The year and the home share."""
    return policies._year.label, policies._home_share


def flexible_readings(policies: RankListComparison) -> pd.DataFrame:
    """The extra applicants that subsidies place, and that flexible DA does at each of its three cuts."""
    table, gains = readings(trade_of(policies._record)), policies.gains.xs(PLACED, level="count")
    # The searches for the subsidies and for the deepest cut have their own, fuller account of the doubt.
    table.loc[table.index[0], ["gain low", "gain high"]] = gains.loc["OS", ["low", "high"]].to_numpy()
    if NEVER_SHORT in table.index:
        table.loc[NEVER_SHORT, ["gain low", "gain high"]] = gains.loc["FDA", ["low", "high"]].to_numpy()
        table.loc[NEVER_SHORT, ["cut low", "cut high"]] = np.nan
    return table


def adjusting_counts(comparison: PolicyComparison) -> pd.DataFrame:
    """The rows of the rank-list table that the papers' model has too."""
    record, columns = record_of(comparison), {}
    goal = record.question.goal
    for name in record.policies:
        matches = record.matches(name)
        placed = matches.sum(), matches[goal.rural].sum(), matches[goal.urban].sum()
        subsidy = subsidy_per_match(record.subsidies * (name == "OS"), matches)
        columns[name] = dict(zip(_COUNTS, placed)) | {SUBSIDY: subsidy}
    return pd.concat([pd.DataFrame(columns), comparison.table.loc[["floors missed"]]])


# ---- Match every draw under each policy, and count.


def compare(
    tastes: Tastes,
    year: Year,
    home_share: float,
    question: Question,
    caveats: Provenance,
    seeds: Sequence[int],
    *,
    progress: bool = False,
    with_fda: bool = True,
) -> RankListComparison:
    goal, notes = question.goal, []
    with progress_bar("Matching", show=progress) as bar:

        def regional(matches: Iterable[Match]) -> Array:
            counts = [one.counts for one in matches]
            bar.update(len(counts))
            return year.by_region(np.mean(counts, axis=0))

        capped, free = [], []
        for seed in seeds:
            lists = draw_lists(tastes, seed, np.zeros(tastes.programs))
            capped.append(match(lists, year.seats))
            free.append(match(lists, question.true_seats))
            bar.update(2)
        floors = goal.floors(regional(capped))
        _require_seats(question, floors, year.people.sum())
        tallies = {"AC": _tally(year, capped, capped), "NC": _tally(year, free, capped)}

        subsidies = np.zeros(len(floors))
        if len(seeds) > 2 * _PILOT:  # a few draws find the neighbourhood cheaply
            few = floors + regional(free[:_PILOT]) - regional(free)
            few = np.minimum(few, year.by_region(question.true_seats) - 0.5).clip(0) * question.goal.rural
            subsidies, _ = _least_subsidies(tastes, question, seeds[:_PILOT], few, subsidies, regional)
        subsidies, subsidised = _least_subsidies(tastes, question, seeds, floors, subsidies, regional)
        tallies["OS"] = _tally(year, subsidised, capped)
        binding = {"OS": subsidies > 0}

        tried = {0: tallies["NC"]["matches"]}
        if with_fda:
            steps, flexible, last_short = _smallest_cut(question, free, floors, regional, tried)
            _try_as_short(question, free, tallies, tried)
            if (lacking := shortfalls(regional(flexible), floors)).any():
                text = (
                    f"No cut in the non-rural caps meets the floors: closing those regions altogether leaves "
                    f"{listed(year.regions[lacking > 0])} {number(lacking.sum(), 3)} matches short."
                )
                notes.append(Note(text, serious=False))
            else:
                tallies["FDA"], binding["FDA"] = _tally(year, flexible, capped), last_short
    cuts = {100 * steps / _STEPS: Tally(matches=matches) for steps, matches in tried.items()}
    record = Record(question, subsidies, tallies, cuts)
    cut = steps / _STEPS if "FDA" in tallies else np.nan
    return RankListComparison(
        cut, year, home_share, caveats, record, binding, caveats.noted(*notes, *record.notes)
    )


def _homes(year: Year) -> tuple[Array, pd.Index]:
    codes, names = pd.factorize(year.types["region"])
    return codes, pd.Index(names, name="from")


def _tally(year: Year, matches: Iterable[Match], capped: Sequence[Match]) -> Tally:
    codes, names = _homes(year)
    home = np.repeat(codes, year.people)

    def measures(new: Match, old: Match) -> dict[str, Any]:
        better, worse = new.value > old.value, new.value < old.value
        return {
            "programs": new.counts,
            "matches": year.by_region(new.counts),
            "first": new.first_choice.sum(),
            "better": np.bincount(home, better, len(names)),
            "worse": np.bincount(home, worse, len(names)),
            "paid to stay": np.count_nonzero(better & (new.program == old.program)),
        }

    return Tally.of(map(measures, matches, capped))


def _require_seats(question: Question, floors: Array, people: int) -> None:
    seats = question.by_region(question.true_seats)
    if (over := shortfalls(seats, floors) > 0).any():
        at = over.argmax()
        raise InfeasibleError(
            f"Floors cannot be met: the floor of {quoted(question.goal.regions[at])} is "
            f"{number(floors[at])}, but its programs have {seats[at]:,.0f} true seats. Lower the floor or "
            "add seats."
        )
    if floors.sum() > people:
        raise InfeasibleError(
            f"Floors cannot be met: they add up to {number(floors.sum())}, but there are only "
            f"{people:,} applicants. Lower them."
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
    tastes: Tastes, question: Question, seeds: Sequence[int], floors: Array, start: Array, regional: Counter
) -> tuple[Array, Iterator[Match]]:
    """Every floor holds on average, and a subsidised region exceeds its own by little more than rounding.

    Matches move in steps, which could keep a search going round, so in the end subsidies only rise.
    """
    subsidies = start
    slack = np.maximum(0.001 * floors, 2 / len(seeds))
    aim = np.minimum(floors + slack / 2, question.by_region(question.true_seats))
    gain, before = np.full(len(floors), 2.0), np.zeros(len(floors))
    pools: list[Candidates] = []
    low = high = subsidies
    for attempt in range(_MOST_ROUNDS):
        if not pools or (subsidies < low).any() or (subsidies > high).any():
            low, high = np.maximum(subsidies - _BAND, 0), subsidies + _BAND * question.goal.rural
            pools.clear()
            pools += (
                draw_candidates(tastes, seed, low[question.region], high[question.region]) for seed in seeds
            )
        reached = regional(_matches(question, pools, subsidies))
        short = shortfalls(reached, floors) > 0
        over = (subsidies > 0) & (reached > floors + slack) & (attempt < _TWO_WAY_ROUNDS)
        if not (short | over).any():
            return subsidies, _matches(question, pools, subsidies)
        if (stuck := short & (subsidies >= _MOST_SUBSIDY)).any():
            raise InfeasibleError(
                f"Floors cannot be met: even a subsidy of {_MOST_SUBSIDY:g} in utility leaves "
                f"{listed(question.goal.regions[stuck])} short. Lower the floors."
            )
        gap = np.log((aim + 0.5) / (reached + 0.5)) * (short | over)
        # A region that is nearly full answers slowly, so each learns its own step.
        gain[gap * before < 0] *= 0.6
        gain[(gap * before > 0) & (np.abs(gap) > np.abs(before) / 2)] *= 1.6
        subsidies, before = np.clip(subsidies + np.clip(gain * gap, -1, 1), 0, _MOST_SUBSIDY), gap
    raise ConvergenceError(
        f"No subsidies were found that meet the floors of {listed(question.goal.regions[short])}. "
        "Lower the floors."
    )


def _matches(question: Question, pools: list[Candidates], subsidies: Array) -> Iterator[Match]:
    """One at a time, since all the draws' lists together would take much memory."""
    return (match(pool.lists(subsidies[question.region]), question.true_seats) for pool in pools)


def _caps(question: Question, steps: int) -> Array:
    seats = question.by_region(question.true_seats).astype(np.int64)
    return np.where(question.goal.rural, UNLISTED, seats * (_STEPS - steps) // _STEPS)


def _flexible(question: Question, loose: list[Match], steps: int, tried: dict[int, Array]) -> list[Match]:
    """Go on from the matches at a smaller cut, and keep the regions' counts in `tried`."""
    order = Caps.of(question.region, _caps(question, 0), question.true_seats, question.seats)
    caps = order._replace(most=_caps(question, steps))
    matches = [match(one.lists, question.true_seats, caps, one) for one in loose]
    tried[steps] = question.by_region(np.array([one.counts for one in matches]))
    return matches


def _try_as_short(
    question: Question, loose: list[Match], tallies: dict[str, Tally], tried: dict[int, Array]
) -> None:
    """Find the first cut that leaves a draw no further short of its floors than subsidies do."""
    floors = question.goal.floors(tallies["AC"]["matches"])
    allowed = shortfall(tallies["OS"]["matches"] - floors).sum()

    def enough(steps: int) -> bool:
        return shortfall(tried[steps] - floors).sum() <= allowed

    if max(tried) < _STEPS and not enough(max(tried)):
        _flexible(question, loose, _STEPS, tried)
    high = min(filter(enough, tried), default=0)
    low = max((steps for steps in tried if steps < high), default=0)
    start = loose
    while high - low > 1:
        matches = _flexible(question, start, steps := (low + high) // 2, tried)
        if enough(steps):
            high = steps
        else:
            low, start = steps, matches
    # Resamples of the draws choose among the cuts tried, so they need some on either side.
    for steps in sorted({min(round(share * high), _STEPS) for share in _NEARBY} - tried.keys()):
        loose = _flexible(question, loose, steps, tried)


def _smallest_cut(
    question: Question, free: list[Match], floors: Array, regional: Counter, tried: dict[int, Array]
) -> tuple[int, list[Match], Array]:
    """The cut in steps, its matches, and the regions that a step less leaves short. Or else the deepest cut.

    A deeper cut never lowers a rural region's matches, so we bisect, and go on from the last that fell short.
    """
    if not (short := shortfalls(regional(free), floors) > 0).any():
        return 0, free, short
    low, high, loose, enough = 0, _STEPS + 1, free, None
    while high - low > 1:
        steps = (low + high) // 2 if enough else min(2 * low + 64, _STEPS)
        matches = _flexible(question, loose, steps, tried)
        if (lacking := shortfalls(regional(matches), floors)).any():
            low, loose, short = steps, matches, lacking > 0
        else:
            high, enough = steps, matches
    return (high, enough, short) if enough else (low, loose, short)
