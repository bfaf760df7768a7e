"""What a match publishes: seats, first choices and matches by program, and applicants by type."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import pandas as pd

from regmatch_lib._core.arrays import whole_shares
from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Names,
    Numbers,
    Seed,
    listed,
    quoted,
    require_type,
)
from regmatch_lib._core.provenance import Note, Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, counted
from regmatch_lib.comparison import FloorRule, PolicyComparison, among, least_filled
from regmatch_lib.files import TidyTable
from regmatch_lib.places import AXES, NAMES, parse_year, prefectures
from regmatch_lib.published._model import RankListModel, fitted
from regmatch_lib.published._sensitivity import sensitivity
from regmatch_lib.published._tables import checked_tables, in_year, when
from regmatch_lib.published._year import Year


class PublishedCounts(Result):
    """The counts that a match publishes, for one year or several. Programs may enter and leave.

    Parameters
    ----------
    programs : DataFrame or dict of columns
        `program`, `region` and `seats`. Optional: `year`, `first_choices`, `listed` (the applicants who
        ranked the program anywhere), `matches`, `true_seats` (without caps), `latitude` and `longitude`.
    applicants : DataFrame or dict of columns
        `type` (such as a school), `region` and `applicants`. Optional: `year`, `latitude` and `longitude`.
    totals : int, dict or DataFrame, optional
        All who took part: one number, {year: number}, or a table of `applicants` and `year`. The types'
        numbers are scaled to it, in whole people.
    urban : name or list, optional
        The regions whose seats are capped. By default Japan's six, and elsewhere all but the rural.
    japan : bool, optional
        Whether the regions are Japan's prefectures, which answer to any spelling and need no coordinates.
        By default their names decide.
    synthetic : bool, default False
        Whether the data are made up, which every table and figure then says.

    Attributes
    ----------
    years : tuple
        The years, in order; (None,) if there is no year column.
    totals : Series
        The applicants who took part, by year.
    regions : Index
        The programs' regions. Prefectures are named in English.
    table : DataFrame
        National sums, with a row for each year.
    notes : tuple of str
        What a reader should know about the data.

    Raises
    ------
    InputError
        If a count is impossible, such as more matches than seats. The message names the row.

    See Also
    --------
    read_published_counts : The same from files.
    fit_rank_lists : A model of the match, from these counts.

    Examples
    --------
    >>> programs = {"program": ["A", "B"], "region": ["東京都", "秋田"], "seats": [60, 40]}
    >>> programs["matches"] = [60, 25]
    >>> counts = rm.PublishedCounts(programs, {"type": ["U"], "region": ["Tokyo"], "applicants": [100]})
    >>> counts.least_filled().tolist(), counts.urban.tolist()
    (['Akita'], ['Tokyo'])
    """

    def __init__(
        self,
        programs: TidyTable,
        applicants: TidyTable,
        totals: int | Mapping[Any, Any] | pd.Series | pd.DataFrame | None = None,
        *,
        urban: Names | None = None,
        japan: bool | None = None,
        synthetic: bool = False,
    ) -> None:
        self._tables = tables = checked_tables(programs, applicants, totals, japan)
        names = tables.programs["region"].unique().tolist()
        names = sorted(names, key=NAMES.index) if tables.japan else names
        self._regions = pd.Index(names, name="region", tupleize_cols=False)
        self._urban = None if urban is None else self._regions[among("urban", urban, self._regions)]
        if urban is None and tables.japan and (six := prefectures()["urban"][names].to_numpy()).any():
            self._urban = self._regions[six]
        self._places, notes = _placed(tables.programs, tables.applicants, tables.japan)
        own = Provenance(bool(synthetic or tables.synthetic), (*tables.notes, *notes))
        self._caveats = provenance_of(programs, applicants, totals) | own
        self._fill_rates = _fill_rates(tables.programs).reindex(self._regions)
        self._years = {year: self._build(year) for year in tables.totals}
        if self._places is not None:
            for year in self._years.values():
                year.kilometres  # noqa: B018  (which refuses places that cannot be meant)

    @property
    @carried
    def programs(self) -> pd.DataFrame:
        """One row a program and year, as checked."""
        return self._tables.programs.copy()

    @property
    @carried
    def applicants(self) -> pd.DataFrame:
        """One row a type, as given. Synthetic data have a `synthetic` column, so that copies say so too."""
        table = self._tables.applicants
        return table.assign(synthetic=True) if self.synthetic else table.copy()

    @property
    @carried
    def totals(self) -> pd.Series:
        """The applicants who took part, by year."""
        return pd.Series(list(self._tables.totals.values()), self._year_index, name="applicants")

    @property
    def years(self) -> tuple[Any, ...]:
        """The years, in order; (None,) if there is no year column."""
        return tuple(self._years)

    @property
    def regions(self) -> pd.Index:
        """The programs' regions. Prefectures are named in English."""
        return self._regions

    @property
    def japan(self) -> bool:
        """Whether the regions are Japan's prefectures."""
        return self._tables.japan

    @property
    def urban(self) -> pd.Index:
        """The regions whose seats are capped."""
        if self._urban is None:
            return self._regions[~self._regions.isin(self.least_filled())]
        return self._urban

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """National sums, with a row for each year. A count that a year lacks is NaN."""
        names = [name for name in ("seats", "first_choices", "listed", "matches") if name in self.programs]
        rows = [
            {"applicants": year.people.sum(), "programs": len(year.programs)}
            | {name: year.programs[name].sum() for name in names if name in year.programs}
            for year in self._years.values()
        ]
        return pd.DataFrame(rows, self._year_index)

    def has_first_choices(self, year: Hashable = None) -> bool:
        """Say whether a year has the first choices that `fit_rank_lists` needs.

        Parameters
        ----------
        year : int, optional
            By default the latest.

        Returns
        -------
        bool
            If False, only `compare_policies`, where wages adjust, can run.
        """
        return "first_choices" in self._year(year).programs

    def least_filled(self, count: int | None = None) -> pd.Index:
        """Find the regions that fill the fewest of their seats, over all the years together.

        The least filled of one year tend to recover by themselves, so one year would overstate the need.
        Without matches, first choices stand in for them. Urban regions are left out.

        Parameters
        ----------
        count : int, optional
            How many. By default a third of the regions, up to 15.

        Returns
        -------
        Index
            The regions, least filled first. These are the rural regions, unless you name others.

        Examples
        --------
        >>> counts = rm.read_published_counts("data/synthetic_published")
        >>> len(counts.least_filled())
        15
        """
        if self._fill_rates.isna().all():
            raise InputError("programs has neither matches nor first_choices. Add one of these columns.")
        return least_filled(self._fill_rates, count, () if self._urban is None else self._urban)

    def true_seats(self, year: Hashable = None, *, urban_rise: float | None = None) -> pd.Series:
        """Give the seats that each program would offer without caps.

        They come from `urban_rise` if you state it; else from the `true_seats` column, where an empty cell
        means no cap; else from each program's most seats over the years. Where the counts show no cut at
        all, a rise of 10% is assumed, with a warning.

        Parameters
        ----------
        year : int, optional
            By default the latest.
        urban_rise : float, optional
            The rise in every urban region's seats, such as 0.1 for 10%. It is shared among the region's
            programs in proportion to their seats.

        Returns
        -------
        Series
            Seats by program. The note under it says where they come from, as do the results that use them.

        Examples
        --------
        >>> counts = rm.read_published_counts("data/synthetic_published")
        >>> counts.true_seats(2024).attrs["notes"][0].split(":")[0]
        "True seats are each program's most seats from 2023 to 2024"
        """
        chosen = self._year(year)
        seats, note = chosen.true_seats(None, urban_rise, self.urban)
        return self._caveats.noted(note).mark(pd.Series(seats, chosen.programs.index, name="true_seats"))

    def compare_policies(
        self,
        year: Hashable = None,
        *,
        home_share: float | None = None,
        distance_effect: float | None = None,
        true_seats: Numbers | None = None,
        urban_rise: float | None = None,
        rural: Names | int | None = None,
        floors: FloorRule = None,
        money_per_util: Numbers | float | None = None,
        unit: str | None = None,
    ) -> PolicyComparison:
        """Compare AC, NC and OS where wages adjust: in the papers' model, calibrated to a year's matches.

        It needs no first choices. With them, `fit_rank_lists(...).compare_policies()` gives both models.

        Parameters
        ----------
        year : int, optional
            By default the latest.
        home_share : float, optional
            The share of matched applicants who stay in their own region. Give this or `distance_effect`.
        distance_effect : float, optional
            The surplus of a unit of log(1 + km), zero or negative.
        true_seats : dict, Series or list, optional
            Each program's seats without caps. By default, as the method `true_seats` finds them.
        urban_rise : float, optional
            In place of `true_seats`, the rise in urban seats without caps, such as 0.1.
        rural : name, list or int, optional
            The regions with floors, or how many of the least filled. By default those that `floors` names,
            or else `least_filled()`.
        floors : float, dict or Series, optional
            A multiple of each rural region's matches under AC, by default 1, or {region: matches}.
        money_per_util : float, dict or Series, optional
            What one unit of utility is worth in `unit`: one number, or one for "applicants" and one for
            "programs". The counts cannot tell.
        unit : str, optional
            The name of that money.

        Returns
        -------
        PolicyComparison
            As from `compare_policies`, so `display.policy_dashboard` takes it. Its welfare rests on the
            model's assumptions, which these counts cannot test.

        Examples
        --------
        >>> counts = rm.read_published_counts("data/synthetic_published")
        >>> float(counts.compare_policies(home_share=0.48).table.loc["floors missed", "OS"])
        0.0
        """
        chosen = self._year(year)
        if "matches" not in chosen.programs:
            raise InputError(
                f"programs has no matches{when(chosen.label)}, so there is nothing to calibrate to. Add "
                "them, or predict them from first choices with fit_rank_lists."
            )
        asked = chosen.ask(true_seats, urban_rise, rural, floors, money_per_util, unit)
        return chosen.wages_adjust(chosen.market(home_share, distance_effect), *asked)

    def sensitivity(
        self,
        year: Hashable = None,
        *,
        home_share: float,
        true_seats: Numbers | None = None,
        urban_rise: float | None = None,
        rural: Names | int | None = None,
        floors: FloorRule = None,
        list_length: float | None = None,
        flexible: bool = False,
        replications: int = 10,
        seed: Seed = 0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Redo the comparison with other true seats, another home share and other rural regions.

        One assumption changes at a time: half and twice the seats restored, a home share 6 points lower and
        higher, and a third fewer and more of the least filled regions.

        Parameters
        ----------
        year : int, optional
            By default the latest.
        home_share : float
            The share of applicants who choose their own region, such as 0.48.
        true_seats, urban_rise, rural, floors : optional
            As in `compare_policies`. They set the first row.
        list_length : float, optional
            As in `fit_rank_lists`.
        flexible : bool, default False
            Add FDA, whose cut needs 50 replications or more to settle. The other policies need few.
        replications : int, default 10
            How many times to draw the people, for each row.
        seed : int, Generator or None, default 0
            A whole number gives the same draws each time. None gives fresh ones.
        progress : bool, default True
            Show a progress bar once the work has taken a second.

        Returns
        -------
        DataFrame
            A row for each assumption. For each model that the counts allow: the applicants placed beyond
            AC's, and the mean subsidy in utility. A row that cannot be solved is empty, and a note says why.

        Examples
        --------
        >>> counts = rm.read_published_counts("data/synthetic_published")
        >>> counts.sensitivity(home_share=0.48, replications=2).index[:3].tolist()
        ['as assumed', 'half the seats restored', 'twice the seats restored']
        """
        chosen = self._year(year)
        asked = chosen.ask(true_seats, urban_rise, rural, floors)
        return sensitivity(
            chosen, *asked, home_share, list_length, bool(flexible), replications, seed, progress
        )

    @property
    def _provenance(self) -> Provenance:
        return self._caveats

    @property
    def _year_index(self) -> pd.Index:
        return pd.Index(list(self._tables.totals), name="year")

    def _summary(self) -> Summary:
        kind = "prefecture" if self.japan else "region"
        types = counted(self._tables.applicants["type"].nunique(), "applicant type")
        title = f"Published counts: {counted(len(self._regions), kind)} and {types}"
        return Summary(title, [self.table.rename(index={None: ""})])

    def _year(self, year: Hashable) -> Year:
        if year is None:
            return self._years[self.years[-1]]
        if self.years == (None,):
            raise InputError(f"year is {quoted(year)}, but programs has no year column. Leave it out.")
        if (parsed := parse_year(year)) not in self._years:
            raise InputError(f"year is {quoted(year)}, but the counts cover {listed(self.years)}.")
        return self._years[parsed]

    def _build(self, year: Hashable) -> Year:
        tables = self._places or (self._tables.programs, self._tables.applicants)
        programs, types = (in_year(table, year).dropna(axis=1, how="all") for table in tables)
        people = whole_shares(types["applicants"].to_numpy(), self._tables.totals[year])
        regions = self._regions[self._regions.isin(programs["region"])]
        programs, types = programs.set_index("program"), types.set_index("type")
        pooled = self._tables.programs, self._fill_rates, self._urban
        return Year(year, programs, types, people, regions, self.japan, self._caveats, *pooled)


def fit_rank_lists(
    counts: PublishedCounts,
    year: Hashable = None,
    *,
    home_share: float | None = None,
    distance_effect: float | None = None,
    list_length: float | None = None,
    matched_by_choice: Numbers | Literal[False] | None = None,
    later_in_region: float | None = None,
) -> RankListModel:
    """Fit a model of the match to a year's first choices and lists. It never looks at the matches.

    An applicant's first choice is logit in distance_effect × log(1 + km) + the program's appeal, where the
    appeal gives each program its `first_choices`. Later choices have the same distance effect, and an appeal
    that gives each program its `listed`. Programs rank by a score that they share plus their own taste, by
    default half and half. Wages are fixed, and deferred acceptance makes the match.

    Parameters
    ----------
    counts : PublishedCounts
        From `read_published_counts`. The year needs `first_choices`, and predicts better with `listed`.
    year : int, optional
        By default the latest.
    home_share : float, optional
        The share of applicants whose first choice is in their own region, such as 0.48 from a survey. The
        counts cannot tell it. Give this or `distance_effect`.
    distance_effect : float, optional
        The utility of a unit of log(1 + km), zero or negative.
    list_length : float, optional
        The mean number of programs on a list. By default the sum of `listed` over the applicants; without
        that column, 4, with a warning.
    matched_by_choice : list, Series or False, optional
        How many were matched at their choice 1, 2, 3 and lower, such as [5670, 1482, 888, 1022], or their
        shares. The lists' shape, from reach to safety, is fitted to these, so the predicted total is then no
        test. By default Japan's national match (5,000 applicants or more) takes the shape fitted to 2023, and
        other markets none. False asks for none.
    later_in_region : float, optional
        The share of later choices that are in the first choice's region, such as 0.6. Left out, only
        distance keeps a list together, and a comparison's `.ranges` span higher shares.

    Returns
    -------
    RankListModel
        See `.predict()` and `.compare_policies()`.

    Raises
    ------
    InputError
        If the year has no first choices, or no distance effect gives `home_share`.

    See Also
    --------
    PublishedCounts.compare_policies : The papers' model, where wages adjust. It needs only the matches.

    Examples
    --------
    >>> counts = rm.read_published_counts("data/synthetic_published")
    >>> model = rm.fit_rank_lists(counts, 2024, home_share=0.48)
    >>> model.predict(replications=5).regions.columns.tolist()
    ['seats', 'predicted', 'low', 'high', 'observed', 'naive rule']
    """
    require_type("counts", counts, PublishedCounts, "come from read_published_counts or PublishedCounts")
    return fitted(
        counts._year(year), home_share, distance_effect, list_length, matched_by_choice, later_in_region
    )


def _fill_rates(programs: pd.DataFrame) -> pd.Series:
    """By region, over all the years. Without matches, first choices stand in for them."""
    column = next((name for name in ("matches", "first_choices") if name in programs), None)
    if column is None:
        return pd.Series(dtype=float)
    sums = programs.dropna(subset=column).groupby("region", sort=False)[[column, "seats"]].sum()
    return sums[column] / sums["seats"].where(sums["seats"] > 0)


def _placed(
    programs: pd.DataFrame, types: pd.DataFrame, japan: bool
) -> tuple[tuple[pd.DataFrame, pd.DataFrame] | None, list[Note]]:
    """Both tables with a position in every row, which is `rough` if it is the region's. None if unknown."""
    place = list(AXES)
    if japan:
        centres = prefectures()[place]
    elif known := [table for table in (programs, types) if "latitude" in table]:
        centres = pd.concat([table[["region", *place]] for table in known]).groupby("region").median()
    else:
        text = "There are no coordinates, so every region but one's own counts as equally far."
        return None, [Note(text, serious=True)]
    placed = []
    for name, table in (("programs", programs), ("applicants", types)):
        own = table.reindex(columns=place)
        filled = own.fillna(centres.reindex(table["region"]).set_axis(table.index))
        if (lost := filled["latitude"].isna()).any():
            raise InputError(
                f"In {name}, {listed(table.iloc[:, 0][lost].unique())} has no coordinates, nor has "
                f"any other place in {listed(table['region'][lost].unique())}. Add them."
            )
        placed.append(table.assign(**filled, rough=own["latitude"].isna()))
    return (placed[0], placed[1]), []
