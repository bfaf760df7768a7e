"""Distributions of the tastes that the analyst does not observe. All have mean zero."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import LogitArrays
from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    EqualByValue,
    Groups,
    Numbers,
    as_number,
    as_vector,
    group_codes,
    quoted,
)


class Shocks:
    """What `Market` asks of a distribution."""

    def _bind(
        self, types: pd.Index, programs: pd.Index, regions: Callable[[], pd.Index]
    ) -> LogitArrays | None:
        """Check the description against a market (`regions` gives each program's); None unless logit."""
        raise NotImplementedError

    def _describe(self) -> str:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Logit(Shocks, EqualByValue):
    """Independent Gumbel tastes with mean zero, as in Choo and Siow's model.

    Parameters
    ----------
    scale : float, default 1.0
        The spread of both sides' tastes, in units of surplus. The larger it is, the less matches answer
        to surplus and taxes.
    applicant_scale, program_scale : float or Numbers, optional
        Override `scale` for one side, with one number or with one for each applicant type or program.

    See Also
    --------
    NestedLogit : Tastes that are correlated within groups of programs.
    Draws : Any other distribution.

    Examples
    --------
    >>> market, quotas = rm.datasets.table_1()
    >>> rm.optimal_taxes(market.replace(shocks=rm.Logit(2.0)), quotas).taxes.round(2).to_dict()
    {'z1': 0.0, 'z2': -2.68}
    """

    scale: float = 1.0
    _: KW_ONLY
    applicant_scale: float | Numbers | None = None
    program_scale: float | Numbers | None = None

    def __post_init__(self) -> None:
        _check_scales(self)

    def _bind(self, types: pd.Index, programs: pd.Index, regions: Callable[[], pd.Index]) -> LogitArrays:
        return LogitArrays(*logit_scales(self, types, programs))

    def _describe(self) -> str:
        return f"logit shocks{_describe_scales(self)}"


@dataclass(frozen=True, eq=False)
class NestedLogit(Shocks, EqualByValue):
    """Applicants' tastes that are correlated within nests of programs; programs' tastes are logit.

    Parameters
    ----------
    dissimilarity : float or Numbers
        In (0, 1], with one number or one for each nest. At 1 this is plain logit. The lower it is, the
        closer substitutes a nest's programs are: their shocks' correlation is 1 − dissimilarity².
    nests : Groups, optional
        Each program's nest, by default its region.
    scale : float, default 1.0
        The spread of both sides' tastes, in units of surplus.
    applicant_scale, program_scale : float or Numbers, optional
        Override `scale` for one side, with one number or with one for each applicant type or program.

    See Also
    --------
    Logit : Independent tastes.

    Examples
    --------
    >>> market, quotas = rm.datasets.table_1()
    >>> nested = market.replace(shocks=rm.NestedLogit(0.5))
    >>> rm.optimal_taxes(nested, quotas).taxes.round(2).to_dict()
    {'z1': 0.0, 'z2': -1.51}
    """

    dissimilarity: float | Numbers
    _: KW_ONLY
    nests: Groups | None = None
    scale: float = 1.0
    applicant_scale: float | Numbers | None = None
    program_scale: float | Numbers | None = None

    def __post_init__(self) -> None:
        _check_scales(self)
        if np.isscalar(self.dissimilarity):
            _check_dissimilarity(as_number("dissimilarity", self.dissimilarity, "positive"), "")

    def _bind(self, types: pd.Index, programs: pd.Index, regions: Callable[[], pd.Index]) -> LogitArrays:
        nests = regions() if self.nests is None else self.nests
        codes, names = group_codes("nests", "nest", nests, programs)
        values = as_vector("dissimilarity", self.dissimilarity, names, "nest", "positive", broadcast=True)
        _check_dissimilarity(values.max(), f" for the nest {quoted(names[values.argmax()])}")
        return LogitArrays(*logit_scales(self, types, programs), codes, values)

    def _describe(self) -> str:
        degree = f" (dissimilarity {self.dissimilarity:.4g})" if isinstance(self.dissimilarity, Real) else ""
        return f"nested logit shocks{degree}{_describe_scales(self)}"


def described(shocks: Shocks) -> str:
    """The distribution in a few words, for a title or a message."""
    return shocks._describe()


def _check_scales(shocks: Logit | NestedLogit) -> None:
    as_number("scale", shocks.scale, "positive")
    for field in fields(shocks):
        value = getattr(shocks, field.name)
        if field.name.endswith("_scale") and np.isscalar(value):
            as_number(field.name, value, "positive")
        # The caller may go on to change their own list or Series.
        object.__setattr__(shocks, field.name, deepcopy(value))


def _check_dissimilarity(value: float, place: str) -> None:
    if value > 1:
        raise InputError(f"dissimilarity{place} is {value:g}, but must be at most 1, which is plain logit.")


def logit_scales(shocks: Logit | NestedLogit, types: pd.Index, programs: pd.Index) -> tuple[Array, Array]:
    def side(name: str, labels: pd.Index, kind: str) -> Array:
        given = getattr(shocks, name)
        return as_vector(
            name, shocks.scale if given is None else given, labels, kind, "positive", broadcast=True
        )

    return side("applicant_scale", types, "applicant type"), side("program_scale", programs, "program")


def _describe_scales(shocks: Logit | NestedLogit) -> str:
    if shocks.applicant_scale is None and shocks.program_scale is None:
        return f" of scale {shocks.scale:g}"
    return " with scales by side or type"
