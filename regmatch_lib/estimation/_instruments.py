"""Instruments for a hospital's salary: the characteristics of its neighbours."""

from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.estimation._prefectures import distances_km
from regmatch_lib.estimation._residency import ResidencyData, marked, require_residency_data
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, as_labels, as_number, listed, quoted


def neighbour_instruments(data: ResidencyData, *, radius: float = 20.0) -> pd.DataFrame:
    """Sums over the other hospitals within `radius` km, as log(1 + sum), by year and hospital.

    Rivals change what a hospital must pay, and are assumed unrelated to its unobserved perks.
    A hospital with no neighbour has zeros, and stays in the sample.
    """
    require_residency_data(data)
    radius = as_number("radius", radius, "positive")
    years = {}
    for year, table in data.hospitals.groupby("year"):
        if year not in data.study_years:
            continue
        near = distances_km(table, table) <= radius
        np.fill_diagonal(near, False)
        traits = table.assign(hospitals=1.0).set_index("hospital").filter(["hospitals", "seats", "beds"])
        years[year] = pd.DataFrame(np.log1p(near @ traits.to_numpy(float)), traits.index, traits.columns)
    return marked(pd.concat(years, names=["year"]).add_prefix("nearby_"), data.synthetic)


def read_instruments(instruments: Any, rows: pd.MultiIndex) -> pd.DataFrame:
    """A user's instruments in the order of `rows` (year, hospital), with NaN where there is none."""
    if isinstance(instruments, pd.Series):
        instruments = instruments.to_frame()
    if not isinstance(instruments, pd.DataFrame):
        raise InputError(
            "instruments must be a DataFrame with a column for each instrument, by year and hospital. "
            "neighbour_instruments(data) makes one."
        )
    keys = [key for key in rows.names if key in instruments.columns]
    table = instruments.set_index(keys, append=any(instruments.index.names)) if keys else instruments
    if set(table.index.names) not in [{"hospital"}, set(rows.names)] or not len(table.columns):
        raise InputError(
            "instruments needs 'hospital' (and 'year', if they change) as columns or as named index levels, "
            "and at least one instrument."
        )
    as_labels("instruments", "instrument", table.columns)
    as_labels("instruments", "row", table.index)
    wanted = (
        rows.get_level_values("hospital")
        if table.index.nlevels == 1
        else rows.reorder_levels(table.index.names)
    )
    if not wanted.isin(table.index).any():
        raise InputError(f"instruments has none of the data's rows, which are {listed(wanted, 3)}.")
    return pd.DataFrame({name: _numbers(name, table[name].reindex(wanted)) for name in table}, rows)


def _numbers(name: Any, column: pd.Series) -> Array:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if (faulty := ~np.isfinite(values) & column.notna().to_numpy()).any():
        at = faulty.argmax()
        raise InputError(
            f"The instrument {quoted(name)} is {quoted(column.iloc[at])} for {quoted(column.index[at])}, "
            "but must be a finite number or empty."
        )
    return values
