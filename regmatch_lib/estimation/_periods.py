"""Read the inputs of `fit_surplus` and `fit_transfers`, one year or a panel, into checked arrays."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    PairTable,
    as_matrix,
    as_number,
    as_vector,
    grid_labels,
    listed,
    matrix_shape,
    quoted,
)
from regmatch_lib._core.provenance import Provenance, provenance_of
from regmatch_lib._core.summary import precise
from regmatch_lib.estimation._criteria import Sample, bordered
from regmatch_lib.model import Market, with_provenance

Value = TypeVar("Value")
# One value for every year, or {year: value}.
ByYear: TypeAlias = Value | Mapping[Any, Value]
# A number, a Series by type or by program, or a table.
Covariate: TypeAlias = float | pd.Series | PairTable


@dataclass(frozen=True)
class Period:
    """A year's arrays, and a market with no surplus that carries its labels, masses, regions and caveats."""

    sample: Sample
    frame: Market


def read_periods(
    matches: Any, applicants: Any, seats: Any, covariates: Any, regions: Any, taxes: Any, synthetic: bool
) -> dict[Hashable, Period]:
    """The periods by year; a single market has the year None."""
    if not isinstance(covariates, Mapping) or not covariates:
        raise InputError(
            "covariates must be a dict of at least one name and its table, such as "
            "{'constant': 1, 'distance': distances}."
        )
    # The coefficients are common, so a caveat about any year's data holds for every year's market.
    caveats = provenance_of(
        Provenance(synthetic), matches, applicants, seats, regions, taxes, *covariates.values()
    )
    if not isinstance(matches, Mapping):
        return {None: _period(matches, applicants, seats, covariates, regions, taxes, caveats)}
    if not matches:
        raise InputError("matches is empty. Give a table, or a dict of tables by year.")
    periods = {}
    for year, table in matches.items():
        with naming(year):
            own = {name: _covariate_in(year, name, values) for name, values in covariates.items()}
            periods[year] = _period(
                table,
                vector_in(year, "applicants", applicants),
                vector_in(year, "seats", seats),
                own,
                _regions_in(table, vector_in(year, "regions", regions)),
                vector_in(year, "taxes", taxes),
                caveats,
            )
    frames = [period.frame for period in periods.values()]
    tables = {f"The covariate {quoted(name)}": values for name, values in covariates.items()}
    _require_one_order([frame.types for frame in frames], 0, {"applicants": applicants, **tables})
    _require_one_order(
        [frame.programs for frame in frames], -1, {"seats": seats, "regions": regions, **tables}
    )
    return periods


def data_caveats(periods: Mapping[Hashable, Period]) -> Provenance:
    """What must be said of the data, without any fit's remarks on its own method."""
    return provenance_of(*(period.frame for period in periods.values()))


def _require_one_order(labels: Sequence[pd.Index], axis: int, inputs: Mapping[str, Any]) -> None:
    """An input with no labels is read by position, so it can serve every year only if positions agree."""
    if all(each.equals(labels[0]) for each in labels):
        return
    for name, values in inputs.items():
        if isinstance(values, list | tuple | np.ndarray) and np.ndim(values) and np.shape(values)[axis] > 1:
            raise InputError(
                f"{name} has no labels and serves every year, but the {'programs' if axis else 'types'} or "
                "their order change between years. Give it as a labelled Series or DataFrame, or by year."
            )


@contextmanager
def naming(year: Hashable) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error if year is None else f"In {quoted(year)}: {error}") from None


def vector_in(year: Hashable, name: str, values: Any) -> Any:
    by_year = isinstance(values, Mapping) and any(map(pd.api.types.is_list_like, values.values()))
    if by_year and year not in values:
        raise InputError(f"{name} is given by year, but only for {listed(values)}.")
    return values[year] if by_year else values


def _regions_in(table: Any, regions: Any) -> Any:
    """One list of regions may cover programs that are absent this year."""
    if isinstance(table, pd.DataFrame) and isinstance(regions, pd.Series | Mapping):
        return {program: region for program, region in regions.items() if program in table.columns}
    return regions


def _covariate_in(year: Hashable, name: Hashable, values: Any) -> Any:
    if isinstance(values, Mapping) and year not in values:
        raise InputError(f"The covariate {quoted(name)} is given by year, but only for {listed(values)}.")
    return values[year] if isinstance(values, Mapping) else values


def covariate_in_year(
    year: Hashable, name: Hashable, values: Any, types: pd.Index, programs: pd.Index
) -> Array:
    """One covariate in any of its forms, as that year's types × programs."""
    with naming(year):
        return _covariate(name, _covariate_in(year, name, values), types, programs)


def _period(
    matches: Any,
    applicants: Any,
    seats: Any,
    covariates: Mapping[Hashable, Any],
    regions: Any,
    taxes: Any,
    caveats: Provenance,
) -> Period:
    rows, columns = matrix_shape("matches", matches)
    tables = {f"covariate {quoted(n)}": v for n, v in covariates.items() if isinstance(v, pd.DataFrame)}
    by_type, by_program = {"applicants": applicants, **tables}, {"seats": seats, "regions": regions, **tables}
    types, programs = grid_labels((rows, columns), {"matches": matches}, by_type, by_program)
    pairs = as_matrix("matches", matches, types, programs, "count")
    if not pairs.any():
        raise InputError("matches is zero everywhere, so there is nothing to estimate the surplus from.")
    frame = with_provenance(Market(pd.DataFrame(0.0, types, programs), applicants, seats, regions), caveats)
    counts = bordered(
        pairs,
        _remaining(frame.applicants, pairs.sum(axis=1), "applicant type"),
        _remaining(frame.seats, pairs.sum(axis=0), "program"),
    )
    values = np.stack([_covariate(name, each, types, programs) for name, each in covariates.items()])
    return Period(Sample(counts, values, _program_taxes(frame, taxes, regions)), frame)


# Sums of fractional counts that agree this closely differ only by rounding.
ROUNDING = 1e-12


def _remaining(totals: pd.Series, matched: Array, kind: str) -> Array:
    total = totals.to_numpy()
    left = total - matched
    if (over := np.flatnonzero(left < -ROUNDING * total)).size:
        others = f" So do {listed(totals.index[over[1:]])}." if len(over) > 1 else ""
        raise InputError(
            f"The {kind} {quoted(totals.index[over[0]])} has more matches ({precise(matched[over[0]])}) than "
            f"{totals.name} ({precise(total[over[0]])}).{others} Totals must count the matched and the rest."
        )
    return np.where(left > ROUNDING * total, left, 0.0)


def _program_taxes(frame: Market, taxes: Any, regions: Any) -> Array:
    if taxes is None:
        return np.zeros(len(frame.programs))
    if regions is None:
        raise InputError("taxes are by region, so give regions= too: one region for each program.")
    by_region = as_vector("taxes", taxes, frame.region_names, "region", default=0.0)
    return by_region[frame.region_names.get_indexer(frame.regions)]


def _covariate(name: Hashable, values: Any, types: pd.Index, programs: pd.Index) -> Array:
    where, shape = f"The covariate {quoted(name)}", (len(types), len(programs))
    if np.isscalar(values):
        return np.full(shape, as_number(where, values))
    if isinstance(values, pd.Series):
        return np.broadcast_to(_one_sided(where, values, types, programs), shape)
    if isinstance(values, Mapping):
        raise InputError(f"{where} is a dict, which means 'by year', but matches is a single table.")
    if isinstance(values, pd.DataFrame):
        # One table may serve every year of a panel in which programs enter and leave.
        values = values.loc[values.index.isin(types), values.columns.isin(programs)]
        if values.empty:
            raise InputError(f"{where} needs the rows {listed(types)} and the columns {listed(programs)}.")
    elif matrix_shape(where, values) in [(shape[0], 1), (1, shape[1])]:
        values = np.broadcast_to(values, shape)
    return as_matrix(where, values, types, programs)


def _one_sided(where: str, values: pd.Series, types: pd.Index, programs: pd.Index) -> Array:
    of_types, of_programs = types.isin(values.index).all(), programs.isin(values.index).all()
    if of_types == of_programs:
        raise InputError(
            f"{where} is a Series, so its labels must cover either the applicant types or the programs, "
            f"but they cover {'both' if of_types else 'neither'}. Give a full table instead."
        )
    labels, kind = (types, "applicant type") if of_types else (programs, "program")
    vector = as_vector(where, values[values.index.isin(labels)], labels, kind)
    return vector[:, None] if of_types else vector[None, :]
