"""Shocks of any distribution, described by draws from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    Groups,
    PairTable,
    Seed,
    as_count,
    as_matrix,
    as_number,
    generator,
    group_codes,
    read_only,
    refuse_sparse,
)
from regmatch_lib.model._market import Market, require_market
from regmatch_lib.model._shocks import Shocks

# The standard deviation of a standard Gumbel shock.
_GUMBEL_SPREAD = float(np.pi / np.sqrt(6))


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Shocks):
    """Tastes of any distribution, given as equally likely draws for each side.

    Arrays follow the market's order. A DataFrame's columns are aligned by label, with the outside option
    last under any name. Draws are used as they are: centre them if welfare is to compare with logit's.

    Parameters
    ----------
    applicants : PairTable
        S × (M + 1), in units of surplus: in each of S draws, a taste for each program and, last, for
        staying unmatched. An N × S × (M + 1) array gives each applicant type draws of its own.
    programs : PairTable
        T × (N + 1), or M × T × (N + 1): a seat's taste for each type and, last, for staying vacant.

    See Also
    --------
    Draws.normal, Draws.gumbel : Make the draws of common distributions.

    Examples
    --------
    Half of the applicants dislike the only program too much to join it.

    >>> shocks = rm.Draws(applicants=[[1, 0], [-3, 0]], programs=[[0, 0]])
    >>> round(rm.equilibrium(rm.Market([[1]], [10], [10], shocks=shocks)).match_rate, 2)
    0.5
    """

    applicants: PairTable
    programs: PairTable
    # The types and programs of the market that `normal` or `gumbel` drew for.
    _labels: tuple[pd.Index, pd.Index] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        for side in ("applicants", "programs"):
            object.__setattr__(self, side, _copied(side, getattr(self, side)))

    @classmethod
    def gumbel(cls, market: Market, count: int = 1000, *, scale: float = 1.0, seed: Seed = 0) -> Draws:
        """Draw the tastes that `Logit(scale)` describes exactly, to see what sampling changes.

        Parameters
        ----------
        market : Market
            Gives the types and programs to draw for.
        count : int, default 1000
            The draws for each type and each program, at least 2.
        scale : float, default 1.0
            The spread of the tastes, in units of surplus.
        seed : int, Generator or None, default 0
            The same whole number gives the same draws. None gives other draws each time.

        Returns
        -------
        Draws
            Stratified and centred on zero. Pass it to `market.replace(shocks=...)`.

        Examples
        --------
        >>> market, _ = rm.datasets.table_1()
        >>> rm.Draws.gumbel(market, 50).applicants.shape
        (2, 50, 4)
        """
        scale = as_number("scale", scale, "positive")
        random = generator(seed)
        sides = [-np.log(-np.log(_stratified(random, shape))) for shape in _shapes(market, count)]
        return cls(*(scale * _centred(side) for side in sides))._labelled(market)

    @classmethod
    def normal(
        cls,
        market: Market,
        count: int = 1000,
        *,
        correlation: float = 0.0,
        nests: Groups | None = None,
        std: float = _GUMBEL_SPREAD,
        seed: Seed = 0,
    ) -> Draws:
        """Draw normal tastes, which may be correlated within nests of programs.

        Parameters
        ----------
        market : Market
            Gives the types and programs to draw for.
        count : int, default 1000
            The draws for each type and each program, at least 2.
        correlation : float, default 0.0
            From 0 to 1: that of an applicant's tastes for two programs in one nest. All other shocks
            are independent.
        nests : Groups, optional
            Each program's nest, by default its region.
        std : float, optional
            The standard deviation, in units of surplus. By default that of `Logit()`, about 1.28.
        seed : int, Generator or None, default 0
            The same whole number gives the same draws. None gives other draws each time.

        Returns
        -------
        Draws
            Stratified and centred on zero. Pass it to `market.replace(shocks=...)`.

        Examples
        --------
        >>> market, _ = rm.datasets.table_1()
        >>> market.replace(shocks=rm.Draws.normal(market, 50, correlation=0.5)).shocks
        Draws(shocks given by 50 draws a type and 50 a program)
        """
        std, correlation = as_number("std", std, "positive"), as_number("correlation", correlation)
        if not 0 <= correlation <= 1:
            raise InputError(f"correlation is {correlation:g}, but must be from 0 to 1.")
        random = generator(seed)
        tastes, needs = (ndtri(_stratified(random, shape)) for shape in _shapes(market, count))
        nest, names = group_codes(
            "nests", "nest", market.regions if nests is None else nests, market.programs
        )
        shared = ndtri(_stratified(random, (len(tastes), count, len(names))))[..., nest]
        tastes[..., :-1] = np.sqrt(1 - correlation) * tastes[..., :-1] + np.sqrt(correlation) * shared
        return cls(std * _centred(tastes), std * _centred(needs))._labelled(market)

    def __repr__(self) -> str:
        return f"Draws({self._describe()})"

    def _labelled(self, market: Market) -> Draws:
        object.__setattr__(self, "_labels", (market.types, market.programs))
        return self

    def _bind(self, types: pd.Index, programs: pd.Index, regions: Callable[[], pd.Index]) -> None:
        draw_tables(self, types, programs)

    def _describe(self) -> str:
        per_type, per_program = np.shape(self.applicants)[-2], np.shape(self.programs)[-2]
        return f"shocks given by {per_type:,} draws a type and {per_program:,} a program"


def draw_tables(draws: Draws, types: pd.Index, programs: pd.Index) -> tuple[Array, Array]:
    """N × S × (M + 1) and M × T × (N + 1)."""
    tastes = _table("applicants", draws.applicants, types, programs, ("applicant type", "program"))
    needs = _table("programs", draws.programs, programs, types, ("program", "applicant type"))
    if draws._labels is None:
        return tastes, needs
    rows, columns = map(_places, draws._labels, (types, programs))
    return tastes[rows][..., np.append(columns, -1)], needs[columns][..., np.append(rows, -1)]


def _places(drawn_for: pd.Index, labels: pd.Index) -> Array:
    """Where each label's draws are. A market with other names takes them in order."""
    places = drawn_for.get_indexer(labels)
    return places if (places >= 0).all() else np.arange(len(labels))


def _shapes(market: Market, count: Any) -> list[tuple[int, int, int]]:
    require_market(market)
    count = as_count("count", count, 2)
    types, programs = market._arrays.surplus.shape
    if 2 * count * (types + 1) * (programs + 1) > 2e8:
        raise InputError(
            f"{count:,} draws for {types:,} types and {programs:,} programs are too many. Lower count."
        )
    return [(types, count, programs + 1), (programs, count, types + 1)]


def _stratified(random: np.random.Generator, shape: tuple[int, int, int]) -> Array:
    """A Latin hypercube for each group: every shock visits each of its quantiles once."""
    strata = np.broadcast_to(np.arange(shape[1])[:, None], shape)
    return (random.permuted(strata, axis=1) + random.uniform(1e-9, 1 - 1e-9, shape)) / shape[1]


def _centred(draws: Array) -> Array:
    return draws - draws.mean(axis=1, keepdims=True)


def _copied(side: str, draws: Any) -> Any:
    refuse_sparse(f"The table of {side}' draws", draws)
    try:
        values = np.array(draws, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {side}' draws must be an array of numbers, with rows of one length.") from None
    if values.ndim not in (2, 3) or 0 in values.shape:
        raise InputError(
            f"The {side}' draws have shape {values.shape}, but must be draws × options, "
            "or groups × draws × options."
        )
    if not np.isfinite(values).all():
        place = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        raise InputError(f"The {side}' draws hold {values[place]} at position {place}, but must be finite.")
    if isinstance(draws, pd.DataFrame):
        return pd.DataFrame(read_only(values), columns=draws.columns, copy=False)
    return read_only(values)


def _table(side: str, draws: Any, groups: pd.Index, options: pd.Index, kinds: tuple[str, str]) -> Array:
    if draws.shape[-1] != len(options) + 1:
        raise InputError(
            f"The {side}' draws have {draws.shape[-1]:,} columns, but need {len(options) + 1:,}: one for "
            f"each {kinds[1]} and a last one for the outside option."
        )
    if draws.ndim == 3 and len(draws) != len(groups):
        raise InputError(f"The {side}' draws are for {len(draws):,} {kinds[0]}s, not {len(groups):,}.")
    if isinstance(draws, pd.DataFrame) and (
        not isinstance(draws.columns, pd.RangeIndex) or set(draws.columns[:-1]) == set(options)
    ):
        where = f"The table of {side}' draws"
        inside = as_matrix(where, draws.iloc[:, :-1], draws.index, options, kinds=("draw", kinds[1]))
        draws = np.column_stack([inside, draws.iloc[:, -1]])
    return np.broadcast_to(draws, (len(groups), *draws.shape[-2:]))
