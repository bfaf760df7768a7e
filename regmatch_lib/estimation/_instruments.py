"""Instruments for a hospital's salary: the characteristics of its neighbours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.estimation._periods import chosen_names
from regmatch_lib.estimation._prefectures import distances_km
from regmatch_lib.estimation._residency import ResidencyData, marked, require_residency_data
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import Array, as_labels, as_number, listed, quoted

TRAITS = ("hospitals", "seats", "beds", "university", "governmental")


def neighbour_instruments(
    data: ResidencyData, *, radius: float = 20.0, traits: Sequence[str] | None = None
) -> pd.DataFrame:
    """Sums over the other hospitals within `radius` km, as log(1 + sum), by year and hospital.

    traits: what to sum, from "hospitals" (their number), "seats", "beds", "university" and "governmental".
        By default seats and, if the data mark any, university hospitals: these sums move together, so
        more of them would mostly add bias.

    Rivals change what a hospital must pay, and are assumed unrelated to its unobserved perks.
    A hospital with no neighbour has zeros, and stays in the sample.
    """
    require_residency_data(data)
    radius = as_number("radius", radius, "positive")
    hospitals = data.hospitals.assign(hospitals=1.0).set_index("hospital")
    known = pd.Index([name for name in TRAITS if name in hospitals])
    if traits is None:
        traits = [name for name in ("seats", "university") if name in known and hospitals[name].any()]
    chosen = chosen_names("traits", "trait", traits, known)
    years = {}
    for year in data.study_years:
        table = hospitals[hospitals["year"] == year]
        near = distances_km(table, table) <= radius
        np.fill_diagonal(near, False)
        years[year] = pd.DataFrame(np.log1p(near @ table[chosen].to_numpy(float)), table.index, chosen)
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
