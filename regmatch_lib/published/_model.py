"""The rank-list model, in which applicants rank, wages are fixed and deferred acceptance matches."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regmatch_lib._core.errors import ConvergenceError, InputError, RegmatchWarning
from regmatch_lib._core.inputs import (
    Array,
    Names,
    Numbers,
    Seed,
    as_count,
    as_number,
    as_probability,
    as_vector,
    listed,
    whole_numbers,
)
from regmatch_lib._core.provenance import Note, Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.comparison import FloorRule, keyed_by_region
from regmatch_lib.estimation import distance_effect_for
from regmatch_lib.published._draws import (
    PLAIN,
    Candidates,
    Lists,
    Shape,
    Tastes,
    draw_candidates,
    draw_lists,
    match,
    seeds_of,
)
from regmatch_lib.published._fit import (
    CHOICES,
    by_choice,
    first_chances,
    later_chances,
    later_share,
    mean_by_choice,
    reach_of,
    refitted,
    shaped,
    share_at_home,
)
from regmatch_lib.published._policies import RankListComparison, compare
from regmatch_lib.published._tables import when
from regmatch_lib.published._year import Year

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_LENGTH = 4.0
_MOST_SUBSIDY = 50.0
# Fitted to 2023 alone, when 64.3, 16.3 and 9.0% of the 8,968 matched won their choice 1, 2 and 3.
JAPANS_SHAPE = Shape(order=0.59, length=0.76, shared=0.58)
_AS_IN_2023 = Note(
    "Lists run from reach to safety as they did in Japan's residency match of 2023.",
    "Give matched_by_choice to fit another shape, or matched_by_choice=False for none.",
    serious=False,
)
_BORDERS = Note(
    "Distance alone cannot keep so many at home, so a program in another region counts as ten times as far.",
    serious=False,
)
_NATIONAL = 5_000  # applicants: a smaller market in Japan is not the residency match
_NEAR_ENOUGH = 0.025  # how far a fitted share may lie from a given one


def fitted(
    chosen: Year,
    home_share: float | None,
    distance_effect: float | None,
    list_length: float | None,
    matched_by_choice: Any = None,
    later_in_region: float | None = None,
) -> RankListModel:
    """As `fit_rank_lists`. `matched_by_choice` may also be a shape that is already fitted."""
    if "first_choices" not in chosen.programs:
        raise InputError(
            f"programs has no first_choices{when(chosen.label)}, which rank lists are fitted to. Add them, "
            "or use counts.compare_policies(), where wages adjust and the matches are enough."
        )
    if (home_share is None) == (distance_effect is None):
        raise InputError(
            "Give either home_share, the share of applicants whose first choice is in their own region, such "
            f"as 0.48, or distance_effect. You gave {'neither' if home_share is None else 'both'}."
        )
    # Types of one place choose alike.
    place = chosen.types.filter(["region", "latitude", "longitude", "rough"])
    origin = place.groupby(list(place), sort=False).ngroup().to_numpy()
    one_of = np.unique(origin, return_index=True)[1]
    people, remoteness = np.bincount(origin, chosen.people), np.log1p(chosen.kilometres[one_of])
    at_home = chosen.home[one_of, None] == chosen.region
    first_choices = chosen.programs["first_choices"].to_numpy(float)

    def at_home_with(effect: float) -> float:
        return share_at_home(first_chances(remoteness, effect, people, first_choices), people, at_home)

    def effect_for(share: float) -> float:
        # At the strongest, twice the distance divides a chance by 256.
        return distance_effect_for(share, at_home_with, "first choices", strongest=-8.0, tolerance=1e-6)

    length, notes = _list_length(chosen, list_length)
    if distance_effect is None:
        share = as_probability("home_share", home_share)
        try:
            effect = effect_for(share)
        except InputError:  # as when towns lie so close that distance cannot tell them apart
            remoteness = remoteness + np.log(10) * ~at_home
            effect, notes = effect_for(share), [*notes, _BORDERS]
    elif (effect := as_number("distance_effect", distance_effect)) > 0:
        raise InputError(f"distance_effect is {effect:g}, so distance would attract. Give {-effect:g}, or 0.")
    first = later = first_chances(remoteness, effect, people, first_choices)
    if "listed" in chosen.programs:
        later = later_chances(remoteness, effect, people, first, chosen.programs["listed"].to_numpy(float))
    reach = reach_of(first_choices, chosen.seats)
    tastes = Tastes(first, later, np.repeat(origin, chosen.people), length, chosen.region, reach)
    model = RankListModel(effect, share_at_home(first, people, at_home), chosen, tastes, chosen.provenance)
    return _refined(model, matched_by_choice, later_in_region, notes)


def _refined(model: RankListModel, by_choice: Any, in_region: Any, notes: list[Note]) -> RankListModel:
    """The plain logit with its lists' shape and their pull to one region, and notes on both."""
    year, tastes, won = model._year, model._tastes, None
    if in_region is not None and not 0 <= (in_region := as_number("later_in_region", in_region)) <= 1:
        raise InputError(f"later_in_region is {in_region:g}, but is a share from 0 to 1: write 0.6 for 60%.")
    listings = year.programs["listed"].to_numpy(float) if "listed" in year.programs else None
    if isinstance(by_choice, Shape):  # a variant of a fitted model, which may be rougher
        tastes = refitted(replace(tastes, shape=by_choice), listings, in_region, rounds=12)
        return replace(model, _tastes=tastes, _later_in_region=in_region)
    if by_choice is None and year.japan and year.people.sum() >= _NATIONAL:
        tastes, notes = replace(tastes, shape=JAPANS_SHAPE), [*notes, _AS_IN_2023]
    elif by_choice is not None and by_choice is not False:
        won = _by_choice(by_choice, year)
    tastes = refitted(tastes, listings, in_region)
    if won is not None:
        for _ in range(2):  # the shape moves the appeals, and they move it a little
            tastes = refitted(shaped(tastes, year.seats, won), listings, in_region)
    misses = _misses(tastes, year.seats, won, in_region)
    for miss in misses:
        warnings.warn(miss, RegmatchWarning, 4)
    caveats = year.provenance.noted(*notes, *misses)
    return replace(model, _tastes=tastes, _provenance=caveats, _later_in_region=in_region)


def _by_choice(given: Any, year: Year) -> Array:
    if isinstance(given, Mapping | pd.Series):
        pairs = [(str(label).casefold(), count) for label, count in given.items()]
        for names in (CHOICES[:3], ("first", "second", "third")):  # value_counts() puts the largest first
            if {label for label, _ in pairs} & {"0", *names} == set(names):
                pairs.sort(key=lambda pair: names.index(pair[0]) if pair[0] in names else len(names))
        given = [count for _, count in pairs]
    if np.shape(values := np.asarray(given, object)) != (len(CHOICES),):
        raise InputError(
            "matched_by_choice must be four numbers: how many were matched at their choice 1, 2, 3 and "
            "lower, such as [5670, 1482, 888, 1022]."
        )
    won = as_vector("matched_by_choice", values.tolist(), pd.Index(CHOICES), "choice", "count")
    people = year.people.sum()
    if not 0 < won.sum() <= people:
        raise InputError(
            f"matched_by_choice adds up to {won.sum():,g}, but must count some of the {people:,} applicants"
            f"{when(year.label)}."
        )
    return won


def _misses(tastes: Tastes, seats: Array, won: Array | None, in_region: float | None) -> list[Note]:
    """What was given, and no lists of this model can reproduce."""
    misses = []
    if in_region is not None and abs((share := later_share(tastes)) - in_region) > _NEAR_ENOUGH:
        text = (
            f"The model keeps {share:.0%} of later choices in the first choice's region, and not the "
            f"{in_region:.0%} given: the regions' programs allow no nearer."
        )
        misses.append(Note(text, "Check later_in_region.", serious=True))
    if won is not None:
        found, given = (one / max(one.sum(), 1e-9) for one in (mean_by_choice(tastes, seats), won))
        if np.abs(found - given).max() > _NEAR_ENOUGH:
            ours, theirs = (listed(round(100 * one) for one in shares) for shares in (found, given))
            text = f"The model matches {ours}% at choice 1, 2, 3 and lower, and not the {theirs}% given."
            misses.append(Note(text, "Check matched_by_choice.", serious=True))
    return misses


def _list_length(year: Year, given: float | None) -> tuple[float, list[Note]]:
    known, most = "listed" in year.programs, len(year.programs)
    if given is not None:
        length = as_number("list_length", given)
        if not 1 <= length <= most:
            raise InputError(f"list_length is {length:g}, but must be from 1 to the {most:,} programs.")
    elif known:
        length = float(year.programs["listed"].sum() / year.people.sum())
        if length < 1:
            raise InputError(
                f"listed adds up to {year.programs['listed'].sum():,.0f}{when(year.label)}, which is "
                f"less than one for each of the {year.people.sum():,} applicants. Check it and totals."
            )
    else:
        length = min(_USUAL_LENGTH, most)
    if known:
        return length, []
    text = f"With no listed column, later choices follow first choices, and the mean list is {length:g} long."
    if given is None:
        warnings.warn(Note(text, "Add the column, or set list_length.", serious=True), RegmatchWarning, 4)
    return length, [Note(text, serious=True)]


@dataclass(frozen=True, repr=False, eq=False)
class RankListModel(Result):
    """One year of a match in which applicants rank and wages are fixed, from `fit_rank_lists`.

    Attributes
    ----------
    year : int or None
        The year that it was fitted to.
    distance_effect : float
        The utility of a unit of log(1 + km).
    home_share : float
        The share of applicants whose first choice is in their own region.
    list_length : float
        The mean number of programs on a list.
    applicants : Series
        The people of each type, scaled to the year's total.
    first_choices : Series
        The first choices that each program expects. They are the published ones, scaled to all applicants.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method.
    """

    distance_effect: float
    home_share: float
    _year: Year
    _tastes: Tastes
    _provenance: Provenance
    _later_in_region: float | None = None  # as given

    @property
    def year(self) -> Hashable:
        """The year that it was fitted to."""
        return self._year.label

    @property
    def list_length(self) -> float:
        """The mean number of programs on a list."""
        return self._tastes.list_length

    @property
    @carried
    def applicants(self) -> pd.Series:
        """The people of each type, scaled to the year's total."""
        return pd.Series(self._year.people, self._year.types.index, name="applicants", copy=True)

    @property
    @carried
    def first_choices(self) -> pd.Series:
        """The first choices that each program expects."""
        return pd.Series(
            self._tastes.first_choices, self._year.programs.index, name="first_choices", copy=True
        )

    def predict(
        self,
        *,
        seats: Numbers | None = None,
        subsidies: Mapping[Any, float] | pd.Series | None = None,
        program_subsidies: Numbers | None = None,
        replications: int = 20,
        level: float = 0.95,
        seed: Seed = 0,
    ) -> RankListPrediction:
        """Draw applicants, match them, and count the matches by program and region.

        One seed draws the same people with the same tastes, whatever the seats and subsidies are.

        Parameters
        ----------
        seats : dict, Series or list, optional
            Seats by program. One that is left out keeps its published seats. Lists do not respond to seats.
        subsidies : dict or Series, optional
            {region: the utility added to each of its programs}. A negative one is a tax.
        program_subsidies : dict, Series or list, optional
            The same by program, on top of its region's.
        replications : int, default 20
            How many times to draw the people.
        level : float, default 0.95
            The chance that an interval holds the matches of one draw.
        seed : int, Generator or None, default 0
            A whole number gives the same draws each time. None gives fresh ones.

        Returns
        -------
        RankListPrediction
            See `.program_matches`, `.regions` and `.plot()`. With the published seats and no subsidies,
            `.check` sets it against the observed matches.

        Examples
        --------
        >>> model = rm.fit_rank_lists(rm.read_published_counts("data/synthetic_published"), home_share=0.48)
        >>> before, after = model.predict(), model.predict(subsidies={"秋田県": 1.0})
        >>> bool(after.regional_matches["Akita"] > before.regional_matches["Akita"])
        True
        """
        year, level = self._year, as_probability("level", level)
        programs, offered = year.programs.index, year.seats
        if isinstance(seats, Mapping | pd.Series):
            changed = whole_numbers("seats", seats, programs, "program", default=0)
            offered = np.where(programs.isin(list(seats.keys())), changed, offered)
        elif seats is not None:
            offered = whole_numbers("seats", seats, programs, "program")
        paid = self._subsidies(subsidies, program_subsidies)
        seeds = seeds_of(seed, as_count("replications", replications, 1))
        matches = (match(draw_lists(self._tastes, one, paid), offered) for one in seeds)
        draws, choices = map(np.array, zip(*((one.counts, by_choice(one)) for one in matches)))
        actual = np.array_equal(offered, year.seats) and not paid.any()
        caveats = provenance_of(self, seats, subsidies, program_subsidies)
        return RankListPrediction(level, year, offered, draws, choices, actual, caveats)

    def compare_policies(
        self,
        true_seats: Numbers | None = None,
        *,
        urban_rise: float | None = None,
        rural: Names | int | None = None,
        floors: FloorRule = None,
        caps: str | None = None,
        second_round: float | None = None,
        drop_out: float | None = None,
        money_per_util: Numbers | float | None = None,
        unit: str | None = None,
        replications: int = 50,
        seed: Seed = 0,
        progress: bool = True,
    ) -> RankListComparison:
        """Match the same people under artificial caps, no caps, subsidies and flexible DA.

        AC has the published seats, and the others the true seats. OS pays the least subsidies that meet the
        floors on average. Briefs and reports lead with `floors="total"` and `caps="today"`. Left out, these
        give the paper's rules.

        Parameters
        ----------
        true_seats : dict, Series or list, optional
            Each program's seats without caps. By default, as `PublishedCounts.true_seats` finds them.
        urban_rise : float, optional
            In place of `true_seats`, the rise in urban seats without caps, such as 0.1.
        rural : name, list or int, optional
            The regions with floors, or how many of the least filled over all the years. By default those
            that `floors` names, or else the least filled third, up to 15.
        floors : "total", float, dict or Series, optional
            "total" is one floor on the rural regions together, at their mean matches under AC, and one
            subsidy meets it. A number is a multiple of each one's, by default 1. {region: matches} leaves any
            other rural region at its AC matches.
        caps : {"today", "cut"}, optional
            With "today", FDA caps each region at the seats that it has today. By default it cuts every
            non-rural region's true seats by one share: the least that meets every floor on average.
        second_round : float, optional
            The share of the unmatched who then take a vacant seat, in random order, by the logit of their
            later choices. Those placed, the floors and the subsidies then refer to final hires.
        drop_out : float, optional
            The share of all applicants who never start, at random. Their seats fall vacant before the second
            round.
        money_per_util : float, dict or Series, optional
            What one unit of utility is worth in `unit`: one number, or one for "applicants" and one for
            "programs". With wages fixed, a subsidy is valued at the applicants' rate. The counts cannot tell
            it. Ikegami et al.'s salary coefficient makes it 1 / 2.527 million yen a month.
        unit : str, optional
            The name of that money, such as "million yen a month".
        replications : int, default 50
            How many times to draw the people.
        seed : int, Generator or None, default 0
            A whole number gives the same draws each time. None gives fresh ones.
        progress : bool, default True
            Show a progress bar once the work has taken a second.

        Returns
        -------
        RankListComparison
            See `.table`, `.gains`, `.both_models` and `.plot()`.

        Raises
        ------
        InfeasibleError
            If no subsidy meets the floors.

        See Also
        --------
        PublishedCounts.sensitivity : How the verdict moves with the assumptions.

        Examples
        --------
        >>> model = rm.fit_rank_lists(rm.read_published_counts("data/synthetic_published"), home_share=0.48)
        >>> model.compare_policies(replications=5).table.loc["floors missed", ["OS", "FDA"]].tolist()
        [0.0, 0.0]
        """
        rules = money_per_util, unit, caps, second_round, drop_out
        question, caveats = self._year.ask(true_seats, urban_rise, rural, floors, *rules)
        seeds = seeds_of(seed, as_count("replications", replications, 1))
        return compare(Drawn(self), question, caveats | self._provenance, seeds, progress=progress)

    def _subsidies(self, by_region: Any, by_program: Any) -> Array:
        year = self._year
        paid = np.zeros(len(year.programs))
        if by_region is not None:
            if isinstance(by_region, Mapping | pd.Series):
                by_region = keyed_by_region("subsidies", by_region, year.regions)
            paid += as_vector("subsidies", by_region, year.regions, "region", default=0.0)[year.region]
        if by_program is not None:
            paid += as_vector("program_subsidies", by_program, year.programs.index, "program", default=0.0)
        if (largest := np.abs(paid).max()) > _MOST_SUBSIDY:
            raise InputError(
                f"A subsidy is {largest:g}, but subsidies are in utility, where 1 nearly triples a program's "
                "odds. Divide money by the worth of a unit of utility."
            )
        return paid

    def _summary(self) -> Summary:
        year = self._year
        title = f"Rank lists{when(self.year)}: {year.people.sum():,} applicants, {len(year.seats):,} programs"
        values = {
            "distance effect": self.distance_effect,
            "first choices in own region": self.home_share,
            "mean list length": self.list_length,
        }
        return Summary(
            title, [pd.DataFrame(values, [""])], ["Wages are fixed. No match was used in the fit."]
        )


@dataclass(frozen=True, eq=False)
class Drawn:
    """The model as a `Source` of rank lists."""

    model: RankListModel
    names = None
    lottery = True

    @property
    def year(self) -> Year:
        return self.model._year

    @property
    def home_share(self) -> float:
        return self.model.home_share

    @cached_property
    def homes(self) -> pd.Categorical:
        codes, names = pd.factorize(self.year.types["region"])
        return pd.Categorical.from_codes(np.repeat(codes, self.year.people), names)

    def draw(self, seed: int, low: Array, high: Array) -> Candidates:
        return draw_candidates(self.model._tastes, seed, low, high)

    def later(self, lists: Lists, people: Array) -> Iterable[Array]:
        tastes = self.model._tastes
        assert lists.favourite is not None
        return map(tastes.later_chances, tastes.origin[people], lists.favourite[people])

    def others(self) -> dict[str, Drawn]:
        model, others = self.model, {}
        tastes, in_region = model._tastes, model._later_in_region
        for share in home_shares_near(self.home_share):
            with suppress(InputError, ConvergenceError):  # the counts rule that share out
                other = fitted(self.year, share, None, model.list_length, tastes.shape, in_region)
                others[f"{share:.0%} put their home region first"] = Drawn(other)
        if in_region is None and (leaving := 1 - later_share(tastes)) > 0:
            # In real school matches, about an eighth as many leave as distance alone would let.
            other = _refined(model, tastes.shape, 1 - leaving / 8, [])
            reached = later_share(other._tastes)
            others[f"{reached:.0%} of later choices are in the first choice's region"] = Drawn(other)
        if tastes.shape == PLAIN and model.list_length > 1:
            other = _refined(model, JAPANS_SHAPE, in_region, [])
            others["lists run from reach to safety, as in Japan's residency match"] = Drawn(other)
        elif tastes.shape not in (PLAIN, JAPANS_SHAPE):  # four counts do not prove the shape that fits them
            with suppress(InputError, ConvergenceError):
                other = fitted(self.year, self.home_share, None, model.list_length, PLAIN, in_region)
                others["lists do not run from reach to safety"] = Drawn(other)
        return others


def home_shares_near(share: float) -> list[float]:
    """Six points either way, since surveys of Japan's residents range from 42 to 52%."""
    return [other for other in (share - 0.06, share + 0.06) if 0 < other < 1]


@dataclass(frozen=True, repr=False, eq=False)
class RankListPrediction(Result):
    """The matches that the rank-list model predicts, from `RankListModel.predict`.

    An interval is for the matches of one year, and holds only the luck of who applies. It leaves out the
    model's own error, so `check` says how often it covers. It is NaN with one replication.

    Attributes
    ----------
    program_matches, regional_matches : Series
        The mean matches of each program, and in each region.
    by_choice : Series
        The mean number who are matched at their choice 1, 2, 3 and lower.
    programs, regions : DataFrame
        Seats, and the predicted matches with their interval. With the published seats and no subsidies,
        also the observed matches, if known, and those of a naive rule: first choices up to the seats, and
        the rest of the predicted total spread over the vacancies.
    check : DataFrame or None
        Predicted beside observed and the naive rule, for the nation. None if there is nothing to check by.
    draws : DataFrame
        The matches by replication (rows) and program (columns).
    level : float
        The chance that an interval holds the matches of one draw.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method.
    """

    level: float
    _year: Year
    _seats: Array
    _draws: Array
    _choices: Array
    _as_published: bool
    _provenance: Provenance

    @property
    @carried
    def program_matches(self) -> pd.Series:
        """The mean matches of each program."""
        return pd.Series(self._draws.mean(axis=0), self._year.programs.index, name="matches")

    @property
    @carried
    def regional_matches(self) -> pd.Series:
        """The mean matches in each region."""
        return pd.Series(self._year.by_region(self._draws).mean(axis=0), self._year.regions, name="matches")

    @property
    @carried
    def by_choice(self) -> pd.Series:
        """The mean number who are matched at their choice 1, 2, 3 and lower."""
        return pd.Series(self._choices.mean(axis=0), pd.Index(CHOICES, name="choice"), name="matches")

    @property
    @carried
    def draws(self) -> pd.DataFrame:
        """The matches by replication (rows) and program (columns)."""
        rows = pd.RangeIndex(len(self._draws), name="replication")
        return pd.DataFrame(self._draws, rows, self._year.programs.index, copy=True)

    @property
    @shown
    def programs(self) -> pd.DataFrame:
        """One row a program: seats, predicted matches with their interval, and what to check them by."""
        table = self._table(lambda values: values, self._year.programs.index)
        table.insert(0, "region", self._year.programs["region"])
        return table

    @property
    @shown
    def regions(self) -> pd.DataFrame:
        """One row a region: seats, predicted matches with their interval, and what to check them by."""
        return self._table(self._year.by_region, self._year.regions)

    @property
    @shown
    def check(self) -> pd.DataFrame | None:
        """Predicted beside observed and the naive rule. None if there are no observed matches to check by."""
        if not (known := self._known):
            return None
        year, observed, is_open = self._year, known["observed"], self._seats > 0
        columns = {}
        for name, values in {"predicted": self._draws, **known}.items():
            draws = np.atleast_2d(values)
            error = draws.mean(axis=0) - observed
            columns[name] = {
                "matches": draws.sum(axis=1).mean(),
                "full programs": (draws == self._seats)[:, is_open].sum(axis=1).mean(),
                "empty programs": (draws == 0)[:, is_open].sum(axis=1).mean(),
                "mean error by region": np.abs(year.by_region(error)).mean(),
                "mean error by program": np.abs(error).mean(),
            }
        table, regions = pd.DataFrame(columns), self.regions
        table.iloc[-2:, 1] = np.nan
        if len(self._draws) > 1:
            inside = regions["observed"].between(regions["low"], regions["high"])
            table.loc[f"regions inside their {100 * self.level:g}% interval (%)", "predicted"] = (
                100 * inside.mean()
            )
        return table

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each region's error against the observed matches, beside the naive rule's.

        With nothing to check by, draw the share of its seats that each region is predicted to fill.
        """
        return plotted("_published.plot_prediction", self.regions, self.level, when(self._year.label), ax=ax)

    @property
    def _known(self) -> dict[str, Array]:
        programs, seats = self._year.programs, self._seats
        if not self._as_published or "matches" not in programs:
            return {}
        chosen, total = (
            np.minimum(programs["first_choices"].to_numpy(), seats),
            self._draws.sum(axis=1).mean(),
        )
        share = np.clip((total - chosen.sum()) / max((seats - chosen).sum(), 1), 0, 1)
        return {"observed": programs["matches"].to_numpy(), "naive rule": chosen + share * (seats - chosen)}

    def _table(self, add_up: Any, index: pd.Index) -> pd.DataFrame:
        draws, seats, count = add_up(self._draws), add_up(self._seats), len(self._draws)
        mean, reach = draws.mean(axis=0), np.nan
        if count > 1:  # a normal prediction interval, since a few draws' quantiles would be too narrow
            reach = (
                stdtrit(count - 1, (1 + self.level) / 2) * draws.std(axis=0, ddof=1) * (1 + 1 / count) ** 0.5
            )
        ends = {"low": np.maximum(mean - reach, 0), "high": np.minimum(mean + reach, seats)}
        known = {name: add_up(values) for name, values in self._known.items()}
        return pd.DataFrame({"seats": seats.astype(np.int64), "predicted": mean, **ends, **known}, index)

    def _summary(self) -> Summary:
        total, count = self._draws.sum(axis=1).mean(), len(self._draws)
        title = (
            f"Predicted{when(self._year.label)}: {total:,.0f} of {self._year.people.sum():,} applicants match"
        )
        notes = [f"Means of {count:,} draws. Intervals hold the luck of one year, and not the model's error."]
        if (check := self.check) is None:
            return Summary(title, [self.regions], notes)
        notes.append(
            "The naive rule takes first choices up to the seats, and spreads the rest over vacancies."
        )
        return Summary(title, [check], notes)
