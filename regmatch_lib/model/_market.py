"""A two-sided market of applicant types and programs, and the arrays that solvers read from it."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from copy import copy
from functools import lru_cache
from types import NoneType
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import LogitArrays, MarketArrays
from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    Groups,
    Numbers,
    PairTable,
    as_matrix,
    as_number,
    as_vector,
    grid_labels,
    group_codes,
    listed,
    matrix_shape,
    numbered_words,
    quoted,
    read_only,
    require_type,
)
from regmatch_lib._core.logit import implied_surplus
from regmatch_lib._core.provenance import Note, Provenance, carried, provenance_of
from regmatch_lib._core.summary import Result, Summary, counted, number, precise
from regmatch_lib.model._shocks import Logit, Shocks, described

_STANDARD = Logit()


class Market(Result):
    """Applicant types and programs, and what each match between them is worth.

    Inputs may be lists, arrays, dicts or pandas objects, and labelled ones are aligned by label.
    They are copied, and a market never changes: its tables are yours to edit and pass to `replace`.

    Parameters
    ----------
    surplus : PairTable
        Φ, the joint surplus of a match against zero for staying unmatched, for N applicant types (rows)
        and M programs (columns). -inf forbids a pair.
    applicants : Numbers
        The mass of each of the N types.
    seats : Numbers
        The seats of each of the M programs, in the same unit as `applicants`.
    regions : Groups, optional
        Each program's region. By default there is one region, "all".
    shocks : Logit, NestedLogit or Draws, optional
        The distribution of the tastes that the analyst does not see. By default `Logit()`.
    synthetic : bool, default False
        Whether the data are made up, which the market's results and plots then say.

    Attributes
    ----------
    types, programs : Index
        The names of the applicant types and of the programs.
    region_names : Index
        The regions, in order of first appearance.
    regional_seats : Series
        The seats in each region.
    forbidden_pairs : int
        How many pairs can never match.
    notes : tuple of str
        Caveats that every result from this market repeats, such as a pseudo-count.

    Raises
    ------
    InputError
        If a value is missing or out of range, or if shapes or labels disagree.

    See Also
    --------
    Market.from_matches : Build a market from observed match counts.
    equilibrium : Find who matches with whom.

    Examples
    --------
    >>> surplus = pd.DataFrame([[2, 1], [1, 0]], ["local", "other"], ["Tokyo General", "Oki Clinic"])
    >>> market = rm.Market(surplus, applicants=[60, 40], seats=[70, 50], regions=["city", "coast"])
    >>> market.regional_seats.to_dict()
    {'city': 70.0, 'coast': 50.0}
    """

    def __init__(
        self,
        surplus: PairTable,
        applicants: Numbers,
        seats: Numbers,
        regions: Groups | None = None,
        shocks: Shocks | None = None,
        *,
        synthetic: bool = False,
    ) -> None:
        if all(type(part) in (np.ndarray, list, NoneType) for part in (surplus, applicants, seats, regions)):
            types, programs = _numbered(*_table_shape("surplus", surplus, applicants, seats))
        else:
            types, programs = table_labels("surplus", surplus, applicants, seats, regions)
            types, programs = types.rename("type"), programs.rename("program")
        self._types, self._programs = types, programs
        parts = (
            read_only(as_matrix("surplus", surplus, types, programs, "surplus")),
            read_only(as_vector("applicants", applicants, types, "applicant type", "count")),
            read_only(as_vector("seats", seats, programs, "program", "count")),
        )
        regions = ["all"] * len(programs) if regions is None else regions
        if words := numbered_words("region", regions, len(programs)):
            codes, self._region_names, self._region_places = words
        else:
            codes, self._region_names = group_codes("regions", "region", regions, programs)
            self._region_places = {name: place for place, name in enumerate(self._region_names.tolist())}
        self._arrays = MarketArrays(*parts, codes, len(self._region_names))
        self._shocks = _STANDARD if shocks is None else shocks
        if not isinstance(self._shocks, Shocks):
            what = (
                f"the class {shocks.__name__}" if isinstance(shocks, type) else f"a {type(shocks).__name__}"
            )
            raise InputError(f"shocks is {what}, but must be Logit(...), NestedLogit(...) or Draws(...).")
        self._logit = self._shocks._bind(types, programs, lambda: self._region_names.take(codes))
        self._caveats = provenance_of(Provenance(synthetic), surplus, applicants, seats)

    @classmethod
    def from_matches(
        cls,
        matches: PairTable,
        applicants: Numbers,
        seats: Numbers,
        regions: Groups | None = None,
        shocks: Shocks | None = None,
        *,
        taxes: Numbers | PairTable | None = None,
        pseudo_count: float | None = None,
        synthetic: bool = False,
    ) -> Market:
        """Build the market whose equilibrium is an observed table of matches.

        Under logit, Φ_xy = σ log(μ_xy² / (μ_x0 μ_0y)) + w_z, where w_z is the tax then in force.

        Parameters
        ----------
        matches : PairTable
            The matches of N applicant types (rows) with M programs (columns). A zero cell becomes a
            forbidden pair; `forbidden_pairs` counts them.
        applicants, seats : Numbers
            The totals of each type and of each program, matched or not.
        regions : Groups, optional
            Each program's region. By default there is one region, "all".
        shocks : Logit or NestedLogit, optional
            By default `Logit()`.
        taxes : Numbers or PairTable, optional
            The taxes under which the matches formed, given as to `equilibrium`. By default none.
        pseudo_count : float, optional
            A type with nobody unmatched, or a full program, has no finite surplus. This adds so many
            unmatched applicants or vacant seats to just those, and `notes` records it.
        synthetic : bool, default False
            Whether the data are made up.

        Returns
        -------
        Market
            Its equilibrium under `taxes` gives `matches` back.

        Raises
        ------
        InputError
            If matches exceed a total, or use it up and there is no `pseudo_count`.

        Examples
        --------
        >>> market = rm.Market.from_matches([[30, 10], [5, 20]], applicants=[50, 40], seats=[45, 50])
        >>> rm.equilibrium(market).matches.round(6).to_numpy().tolist()
        [[30.0, 10.0], [5.0, 20.0]]
        """
        types, programs = table_labels("matches", matches, applicants, seats, regions)
        counts = as_matrix("matches", matches, types, programs, "count")
        frame = cls(
            pd.DataFrame(0.0, types, programs), applicants, seats, regions, shocks, synthetic=synthetic
        )
        logit = require_logit(frame, "Market.from_matches")
        if pseudo_count is not None:
            pseudo_count = as_number("pseudo_count", pseudo_count, "positive")
        by_type, by_program = counts.sum(axis=1), counts.sum(axis=0)
        unmatched, type_notes = _left_over(frame.applicants, by_type, "applicant type", pseudo_count)
        vacant, program_notes = _left_over(frame.seats, by_program, "program", pseudo_count)
        paid = np.where(counts > 0, tax_array(frame, taxes)[..., frame._arrays.region], 0.0)
        if np.isinf(paid).any():
            closed = listed(frame.regions[np.isinf(paid).any(axis=0)].unique())
            raise InputError(f"taxes closes {closed} with an infinite tax, yet matches has matches there.")
        market = frame.replace(
            surplus=implied_surplus(logit, counts, unmatched, vacant) + paid,
            applicants=by_type + unmatched if type_notes else frame.applicants,
            seats=by_program + vacant if program_notes else frame.seats,
        )
        return with_provenance(market, provenance_of(market, matches).noted(*type_notes, *program_notes))

    def replace(
        self,
        *,
        surplus: PairTable | None = None,
        applicants: Numbers | None = None,
        seats: Numbers | None = None,
        regions: Groups | None = None,
        shocks: Shocks | None = None,
        synthetic: bool | None = None,
    ) -> Market:
        """Make a variant of the market, with the same labels and the given parts changed.

        Parameters
        ----------
        surplus : PairTable, optional
            A new joint surplus for every pair.
        applicants, seats : Numbers, optional
            New masses for every type, or seats for every program.
        regions : Groups, optional
            A new region for every program.
        shocks : Logit, NestedLogit or Draws, optional
            Another distribution of tastes.
        synthetic : bool, optional
            Whether the data are made up. By default a variant of synthetic data is synthetic.

        Returns
        -------
        Market
            A new market, which keeps this one's `notes`.

        Examples
        --------
        >>> market, _ = rm.datasets.table_1()
        >>> market.replace(seats=2 * market.seats).seats.to_dict()
        {'y1': 0.8, 'y2': 0.8, 'y3': 0.4}
        """
        if surplus is None:
            table = self.surplus
        else:
            values = as_matrix("surplus", surplus, self._types, self._programs, "surplus")
            table = pair_table(self, values)
        market = Market(
            table,
            self._arrays.applicants if applicants is None else applicants,
            self._arrays.seats if seats is None else seats,
            self.regions if regions is None else regions,
            self._shocks if shocks is None else shocks,
        )
        whole = provenance_of(self, market, surplus)
        return with_provenance(
            market, whole if synthetic is None else Provenance(bool(synthetic), whole.notes)
        )

    @property
    def surplus(self) -> pd.DataFrame:
        """Φ: the joint surplus of each applicant type (rows) with each program (columns)."""
        return pair_table(self, self._arrays.surplus)

    @property
    @carried
    def applicants(self) -> pd.Series:
        """n: the mass of each applicant type."""
        return pd.Series(self._arrays.applicants, self.types, name="applicants", copy=True)

    @property
    @carried
    def seats(self) -> pd.Series:
        """m: each program's seats."""
        return pd.Series(self._arrays.seats, self.programs, name="seats", copy=True)

    @property
    @carried
    def regions(self) -> pd.Series:
        """Each program's region."""
        return pd.Series(self._region_names.take(self._arrays.region), self.programs, name="region")

    @property
    def shocks(self) -> Shocks:
        """The distribution of unobserved tastes."""
        return self._shocks

    @property
    def types(self) -> pd.Index:
        """The applicant types' names."""
        return self._types.view()

    @property
    def programs(self) -> pd.Index:
        """The programs' names."""
        return self._programs.view()

    @property
    def region_names(self) -> pd.Index:
        """The regions, in order of first appearance."""
        return self._region_names.view()

    @property
    @carried
    def regional_seats(self) -> pd.Series:
        """The seats in each region."""
        return pd.Series(self._arrays.by_region(self._arrays.seats), self.region_names, name="seats")

    @property
    def forbidden_pairs(self) -> int:
        """How many pairs can never match."""
        return int(np.isneginf(self._arrays.surplus).sum())

    @property
    def _provenance(self) -> Provenance:
        return self._caveats

    def _summary(self) -> Summary:
        arrays = self._arrays
        title = (
            f"{self._provenance.titled('Market')}: {counted(len(self._types), 'applicant type')}, "
            f"{counted(len(self._programs), 'program')}, {self._shocks._describe()}"
        )
        table = pd.DataFrame({"programs": np.bincount(arrays.region), "seats": self.regional_seats})
        forbidden = self.forbidden_pairs
        notes = [f"Applicants: {number(arrays.applicants.sum())}. Seats: {number(arrays.seats.sum())}."]
        if forbidden:
            notes.append(f"Forbidden pairs: {forbidden:,} of {arrays.surplus.size:,}.")
        return Summary(title, [table], notes)


# ---- A market as the solvers see it.


def require_market(market: object) -> None:
    require_type("market", market, Market, "be Market(surplus, applicants, seats, regions)")


def with_provenance(market: Market, provenance: Provenance) -> Market:
    """The same market with other caveats."""
    marked = copy(market)
    marked._caveats = provenance
    return marked


def arrays_of(market: Market) -> MarketArrays:
    return market._arrays


def logit_of(market: Market) -> LogitArrays | None:
    """The parameters of the shocks, unless they are draws."""
    return market._logit


def require_logit(market: Market, purpose: str) -> LogitArrays:
    if market._logit is None:
        raise InputError(f"{purpose} needs Logit or NestedLogit shocks, not {described(market.shocks)}.")
    return market._logit


def pair_table(market: Market, values: Array) -> pd.DataFrame:
    """A labelled copy of N × M values, which the user may edit."""
    return market._provenance.carry(pd.DataFrame(values.copy(), market.types, market.programs, copy=False))


def tax_array(market: Market, taxes: Any) -> Array:
    """Users' taxes by region (Z), or by type and region (N × Z) if they give a table."""
    regions = market._region_names
    if taxes is None:
        return np.zeros(len(regions))
    if type(taxes) is dict and all(
        name in market._region_places and isinstance(tax, float) and tax > -np.inf
        for name, tax in taxes.items()
    ):
        # Sliders give these, and aligning them through pandas would take a fifth of a warm solve.
        return np.array([taxes.get(name, 0.0) for name in market._region_places])
    nested = isinstance(taxes, list | tuple) and any(np.ndim(row) for row in taxes)
    if nested or getattr(taxes, "ndim", 1) == 2:
        kinds = ("applicant type", "region")
        return as_matrix("taxes", taxes, market._types, regions, "tax", kinds=kinds, default=0.0)
    return as_vector("taxes", taxes, regions, "region", "tax", default=0.0)


# ---- Checks on the tables that make a market.


def _table_shape(name: str, table: Any, applicants: Any, seats: Any) -> tuple[int, int]:
    rows, columns = matrix_shape(name, table)
    if rows != columns and [len(side) for side in (seats, applicants) if _is_sized(side)] == [rows, columns]:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns, but there are {columns:,} applicant types "
            f"(rows) and {rows:,} programs (columns). Transpose it, or swap applicants and seats."
        )
    return rows, columns


@lru_cache(maxsize=8)
def _numbered(rows: int, columns: int) -> tuple[pd.Index, pd.Index]:
    """Labels for inputs that have none. Markets can share them, since they hand out only views."""
    return pd.RangeIndex(rows, name="type"), pd.RangeIndex(columns, name="program")


def table_labels(
    name: str, table: Any, applicants: Any, seats: Any, regions: Any
) -> tuple[pd.Index, pd.Index]:
    types, programs = grid_labels(
        _table_shape(name, table, applicants, seats),
        {name: table},
        {"applicants": applicants},
        {"seats": seats, "regions": regions},
    )
    if isinstance(table, pd.DataFrame):
        _require_every(name, "row", types, applicants)
        _require_every(name, "column", programs, seats)
    return types, programs


def _require_every(name: str, line: str, labels: pd.Index, totals: Any) -> None:
    """A cross-tabulation leaves out whoever has no match, and the fault then lies with the table."""
    if isinstance(totals, pd.Series | Mapping) and len(totals) > len(labels):
        absent = [label for label, _ in totals.items() if label not in labels]
        if len(absent) == len(totals) - len(labels):
            raise InputError(f"{name} has no {line} for {listed(absent)}. Add what is missing with .reindex.")


def _is_sized(values: Any) -> bool:
    return isinstance(values, Sized) and getattr(values, "ndim", 1) == 1


# Sums of counts that agree this closely differ only by rounding.
_ROUNDING = 1e-13


def _left_over(
    totals: pd.Series, matched: Array, kind: str, pseudo_count: float | None
) -> tuple[Array, tuple[Note, ...]]:
    """Those left unmatched on one side, and a note if the pseudo-count was needed."""
    total = totals.to_numpy()
    left = total - matched
    if (over := left < -_ROUNDING * total).any():
        at = over.argmax()
        raise InputError(
            f"The {kind} {quoted(totals.index[at])} has {precise(matched[at])} matches but only "
            f"{precise(total[at])} {totals.name}. Give totals that count the matched and the unmatched."
        )
    full = (left <= _ROUNDING * total) & (total > 0)
    if not full.any():
        return left, ()
    missing = "unmatched applicants" if totals.name == "applicants" else "vacant seats"
    names = f"{kind}{'s' if full.sum() > 1 else ''} {listed(totals.index[full])}"
    if pseudo_count is None:
        raise InputError(
            f"There are no {missing} for the {names}, so no finite surplus explains the matches. "
            f"Set pseudo_count (say 0.5) to add that many {missing} to each."
        )
    note = Note(f"A pseudo-count of {pseudo_count:g} {missing} was added to the {names}.", serious=True)
    return np.where(full, pseudo_count, left), (note,)
