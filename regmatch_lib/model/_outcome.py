"""An aggregate equilibrium with labels, its welfare, and the arrays that solvers read from them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import TOLERANCE, QuotaArrays, Solution, Taxes
from regmatch_lib._core.inputs import Array, read_only
from regmatch_lib._core.logit import systematic_utilities
from regmatch_lib._core.provenance import Provenance, carried, shown
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib._core.words import PLAIN_POLICIES
from regmatch_lib.model._market import Market, pair_table, require_logit
from regmatch_lib.model._quotas import Quotas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Outcome(Result):
    """Who matches with whom under some taxes, and who gains.

    `equilibrium`, `optimal_taxes` and the other policies return one. Matches are in the unit of the
    market's applicants, and taxes and utilities in units of surplus. Every table is a copy.

    Attributes
    ----------
    market : Market
        The market that was solved.
    quotas : Quotas
        The floors and caps that it was held to.
    matches : DataFrame
        The matches of each applicant type (rows) with each program (columns).
    unmatched, vacant : Series
        The applicants of each type, and the seats of each program, left without a match.
    regional_matches : Series
        The matches in each region.
    match_rate : float
        The share of applicants who match.
    taxes : Series
        The tax per match in each region; negative is a subsidy.
    type_taxes : DataFrame
        The whole tax by applicant type and region, with the taxes that fall on only some types.
    quota_taxes : Series
        Each quota's own tax.
    binding : Series
        The quotas that bind, each with "floor" or "cap".
    table, quota_table : DataFrame
        For each region, or each quota: its floor, matches, cap, tax and the bound that binds.
    welfare : Welfare
        What applicants, programs and the treasury get.
    applicant_utility, program_utility : Series
        The expected utility of one applicant of each type, and of one seat in each program.
    U, V : DataFrame
        Each side's systematic utility in each pair. U + V is the surplus less the tax.
    residual : float
        The largest relative violation of the equilibrium conditions and of the quotas.
    synthetic : bool
        Whether the market's data are made up.
    notes : tuple of str
        The market's caveats, such as a pseudo-count.

    Examples
    --------
    >>> best = rm.optimal_taxes(*rm.datasets.table_1())
    >>> best.regional_matches.round(2).to_dict(), best.binding.to_dict()
    ({'z1': 0.73, 'z2': 0.18}, {'z2': 'floor'})
    """

    market: Market
    quotas: Quotas
    _title: str
    _solution: Solution
    _bounds: QuotaArrays
    _taxes: Taxes
    _perfect_transfers: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for values in vars(self._solution).values():
            if isinstance(values, np.ndarray):
                read_only(values)

    @property
    def residual(self) -> float:
        """The largest relative violation of the equilibrium conditions and of the quotas."""
        return self._solution.residual

    @property
    def matches(self) -> pd.DataFrame:
        """μ: the matches of each applicant type (rows) with each program (columns)."""
        return pair_table(self.market, self._solution.matches)

    @property
    @carried
    def unmatched(self) -> pd.Series:
        """The applicants of each type who stay unmatched."""
        return pd.Series(self._solution.unmatched, self.market.types, name="unmatched", copy=True)

    @property
    @carried
    def vacant(self) -> pd.Series:
        """The seats of each program that stay vacant."""
        return pd.Series(self._solution.vacant, self.market.programs, name="vacant", copy=True)

    @property
    @carried
    def taxes(self) -> pd.Series:
        """Tax per match by region, summed over its quotas. Taxes on only some types are in `type_taxes`."""
        return pd.Series(self._taxes.common.copy(), self.market.region_names, name="tax", copy=False)

    @property
    @carried
    def type_taxes(self) -> pd.DataFrame:
        """The whole tax that each applicant type's match pays in each region."""
        types, regions = self.market.types, self.market.region_names
        return pd.DataFrame(
            np.broadcast_to(self._taxes.by_type, (len(types), len(regions))).copy(), types, regions
        )

    @property
    @carried
    def quota_taxes(self) -> pd.Series:
        """Each quota's own tax."""
        return pd.Series(self._solution.multipliers, self._quota_names, name="tax", copy=True)

    @property
    @carried
    def regional_matches(self) -> pd.Series:
        """The matches in each region."""
        counts = self.market._arrays.by_region(self._solution.matches.sum(axis=0))
        return pd.Series(counts, self.market.region_names, name="matches")

    @property
    def match_rate(self) -> float:
        """The share of applicants who match."""
        applicants = self.market._arrays.applicants.sum()
        return float(self._solution.matches.sum() / applicants) if applicants else 0.0

    @property
    def U(self) -> pd.DataFrame:
        """Applicants' systematic utility from each program; -inf where no match can form."""
        return pair_table(self.market, self._utilities[0])

    @property
    def V(self) -> pd.DataFrame:
        """Programs' systematic utility from each type. U + V is the surplus less the tax."""
        return pair_table(self.market, self._utilities[1])

    @property
    @carried
    def applicant_utility(self) -> pd.Series:
        """Expected utility of one applicant of each type."""
        return pd.Series(self._solution.applicant_utility, self.market.types, name="utility", copy=True)

    @property
    @carried
    def program_utility(self) -> pd.Series:
        """Expected utility of one seat in each program."""
        return pd.Series(self._solution.program_utility, self.market.programs, name="utility", copy=True)

    @property
    @carried
    def binding(self) -> pd.Series:
        """The quotas that bind, each with "floor" or "cap"."""
        binds = self.quota_table["binds"]
        return binds[binds != ""]

    @property
    @shown
    def quota_table(self) -> pd.DataFrame:
        """For each quota: its floor, the matches it counts, its cap, its tax and the bound that binds."""
        bounds, tax = self._bounds, self._solution.multipliers
        counts = bounds.counts(self.market._arrays, self._solution.matches)
        on_floor = (bounds.floors > 0) & np.isclose(counts, bounds.floors, rtol=TOLERANCE, atol=0)
        on_cap = np.isclose(counts, bounds.caps, rtol=TOLERANCE, atol=0)
        columns = {
            "floor": np.where(bounds.floors > 0, bounds.floors, np.nan),
            "matches": counts,
            "cap": np.where(bounds.caps < np.inf, bounds.caps, np.nan),
            "tax": tax,
            "binds": np.select([on_floor & ~(on_cap & (tax > 0)), on_cap], ["floor", "cap"], ""),
        }
        return pd.DataFrame(columns, self._quota_names)

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """One row a region: seats, floor, matches, cap, tax and the bound that binds."""
        regions = self.market.region_names
        own = self.quota_table[plain_quotas(self)].reindex(regions)
        own = own.assign(matches=self.regional_matches, tax=self.taxes, binds=own["binds"].fillna(""))
        return pd.concat([self.market.regional_seats, own], axis=1)

    @cached_property
    def welfare(self) -> Welfare:
        """What applicants, programs and the treasury get, in all and by region."""
        arrays, solution = self.market._arrays, self._solution
        parts = np.zeros((arrays.region_count + 1, 3))
        if solution.applicant_welfare is None:
            # Under (nested) logit, expected utility is the same whichever option turns out best.
            parts[:-1, 0] = arrays.by_region(np.einsum("x,xy", solution.applicant_utility, solution.matches))
            parts[-1, 0] = solution.applicant_utility @ solution.unmatched
        else:
            parts[:, 0] = solution.applicant_welfare
        parts[:-1, 1] = arrays.by_region(arrays.seats * solution.program_utility)
        # An infinite tax leaves no match to pay it.
        rates = np.where(np.isinf(self._taxes.by_type), 0.0, self._taxes.by_type)
        if rates.ndim == 2:
            parts[:-1, 2] = (rates * arrays.by_region(solution.matches)).sum(axis=0)
        else:
            parts[:-1, 2] = rates * arrays.by_region(solution.matches.sum(axis=0))
        applicants, programs, revenue = parts.sum(axis=0).tolist()
        return Welfare(applicants, programs, revenue, self.market._region_names, parts, self._provenance)

    @plot_method
    def plot(self, *, title: str = "Matches", ax: Axes | None = None) -> Axes:
        """Draw the matching as a shaded table, with the unmatched and the vacant seats along its edges.

        Parameters
        ----------
        title : str, default "Matches"
            The words over the plot.
        """
        return plotted("plot_matches", self, title=title, ax=ax)

    @cached_property
    def _utilities(self) -> tuple[Array, Array]:
        solution = self._solution
        applicant_side, program_side = solution.utilities or systematic_utilities(
            self.market._arrays,
            require_logit(self.market, "U and V"),
            self._taxes.by_type,
            solution,
        )
        return read_only(applicant_side), read_only(program_side)

    @property
    def _provenance(self) -> Provenance:
        return self.market._provenance

    @property
    def _quota_names(self) -> pd.Index:
        return pd.Index(self._bounds.names, name="quota", tupleize_cols=False)

    def _summary(self) -> Summary:
        regions = self.table.dropna(axis=1, how="all")
        tables = [regions if plain_quotas(self).any() else regions.drop(columns="binds")]
        notes = [f"{self.match_rate:.1%} of applicants match. Taxes and welfare are in units of surplus."]
        if len(regions) > 20 and regions["tax"].any():
            tables[0] = tables[0][regions["tax"] != 0]
            if hidden := len(regions) - len(tables[0]):
                notes.append(
                    f"Not shown: {hidden} regions with no tax or subsidy. The full table has them all."
                )
        if not plain_quotas(self).all():
            tables.append(self.quota_table[~plain_quotas(self)].dropna(axis=1, how="all"))
        if self._taxes.by_type.ndim == 2:
            notes.append("Some taxes fall on only some applicant types; see .type_taxes.")
        title = PLAIN_POLICIES.get(self._title, self._title)
        return Summary(title, [*tables, welfare_row(self.welfare)], notes)


@dataclass(frozen=True, repr=False)
class Welfare(Result):
    """What each side and the treasury get from an outcome, in units of surplus.

    Attributes
    ----------
    applicants, programs : float
        Each side's expected utility, summed over its members.
    revenue : float
        Taxes less subsidies; negative for a subsidy bill.
    total : float
        The sum of those three.
    by_region : DataFrame
        The same split by region. Applicants count where they match; a last row holds the unmatched.
    synthetic : bool
        Whether the market's data are made up.
    notes : tuple of str
        The market's caveats, such as a pseudo-count.

    Examples
    --------
    >>> welfare = rm.optimal_taxes(*rm.datasets.table_1()).welfare
    >>> round(welfare.total, 2), round(welfare.revenue, 2)
    (4.92, -0.29)
    """

    applicants: float
    programs: float
    revenue: float
    _regions: pd.Index = field(compare=False)
    _parts: Array = field(compare=False)
    _provenance: Provenance = field(compare=False)

    @property
    def total(self) -> float:
        """Applicants + programs + revenue."""
        return self.applicants + self.programs + self.revenue

    @property
    @shown
    def by_region(self) -> pd.DataFrame:
        """The split by region. Applicants count where they match; a last row holds the unmatched."""
        rows = pd.Index([*self._regions, "(unmatched)"], name="region", tupleize_cols=False)
        table = pd.DataFrame(self._parts, rows, ["applicants", "programs", "revenue"], copy=True)
        return table.assign(total=self._parts.sum(axis=1))

    def _summary(self) -> Summary:
        return Summary("Welfare, in units of surplus", [welfare_row(self)])


class AnyOutcome(Protocol):
    """What outcomes with no market and no regions, such as money burning's, share with an `Outcome`."""

    @property
    def matches(self) -> pd.DataFrame: ...
    @property
    def unmatched(self) -> pd.Series: ...
    @property
    def applicant_utility(self) -> pd.Series: ...
    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def match_rate(self) -> float: ...
    @property
    def residual(self) -> float: ...
    @property
    def welfare(self) -> Any: ...


# ---- An outcome as the solvers see it.


def has_perfect_transfers(outcome: Outcome) -> bool:
    """Whether the outcome's market also predicts what other policies would do."""
    return outcome._perfect_transfers


def title_of(outcome: Outcome) -> str:
    return outcome._title


def plain_quotas(outcome: Outcome) -> Array:
    """Which quotas count everybody in one region, and so fit in that region's row."""
    special = {*outcome.quotas.groups, *outcome.quotas.types}
    return np.array([name not in special for name in outcome._bounds.names], bool)


def solution_of(outcome: Outcome) -> Solution:
    return outcome._solution


def bounds_of(outcome: Outcome) -> QuotaArrays:
    return outcome._bounds


def taxes_of(outcome: Outcome) -> Taxes:
    return outcome._taxes


def utilities_of(outcome: Outcome) -> tuple[Array, Array]:
    """U and V, each N × M."""
    return outcome._utilities


def welfare_parts(welfare: Welfare) -> Array:
    """(Z + 1) × 3: `by_region` without its labels and its totals."""
    return welfare._parts


def welfare_row(welfare: Welfare) -> pd.DataFrame:
    parts = {name: getattr(welfare, name) for name in ("applicants", "programs", "revenue", "total")}
    return pd.DataFrame(parts, ["welfare"])
