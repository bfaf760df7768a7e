"""The covariates of a residency match: the built-in ones, and the user's own columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from regmatch_lib._core.inputs import Array
from regmatch_lib.residency._tables import own_columns

PAIR_COVARIATES = ("constant", "log_distance", "log_previous_matches", "affiliation")
HOSPITAL_COVARIATES = (
    "log_beds",
    "university_hospital",
    "governmental_hospital",
    "urban_hospital",
    "tokyo_hospital",
)
SCHOOL_COVARIATES = ("public_school", "t_score", "urban_school", "tokyo_school")


def covariate_arrays(
    schools: pd.DataFrame, hospitals: pd.DataFrame, distances: Array | None, previous: Array | None
) -> dict[str, Array]:
    """The built-in covariates that the columns allow, each in a shape that broadcasts to N × M."""
    values: dict[str, Array] = {"constant": np.ones((1, 1))}
    if distances is not None:
        values["log_distance"] = np.log1p(distances)
    if previous is not None:
        values["log_previous_matches"] = np.log1p(previous)
    if "affiliation" in hospitals:
        parent = schools.index.get_indexer(hospitals["affiliation"])
        values["affiliation"] = 1.0 * (parent == np.arange(len(schools))[:, None])
    if "beds" in hospitals:
        values["log_beds"] = np.log(hospitals["beds"].to_numpy(float))[None, :]
    for flag in ("university", "governmental", "urban"):
        if flag in hospitals:
            values[f"{flag}_hospital"] = hospitals[flag].to_numpy(float)[None, :]
    if "prefecture" in hospitals:
        values["tokyo_hospital"] = (hospitals["prefecture"] == "Tokyo").to_numpy(float)[None, :]
    for name, column in (("public_school", "public"), ("t_score", "t_score"), ("urban_school", "urban")):
        if column in schools:
            values[name] = schools[column].to_numpy(float)[:, None]
    if "prefecture" in schools:
        values["tokyo_school"] = (schools["prefecture"] == "Tokyo").to_numpy(float)[:, None]
    return values


def own_names(tables: Mapping[str, pd.DataFrame]) -> dict[str, tuple[str, str]]:
    """The table and column behind each of the user's covariates.

    A name that two tables share, or a built-in one, gains its table's: size_school and size_hospital.
    """
    found = [(name, column) for name, table in tables.items() for column in own_columns(name, table)]
    uses = Counter([column for _, column in found])
    taken = {*PAIR_COVARIATES, *HOSPITAL_COVARIATES, *SCHOOL_COVARIATES, "salary"}
    if "latitude" not in tables["hospitals"]:
        taken.remove("log_distance")
    names: dict[str, tuple[str, str]] = {}
    for table, column in sorted(found, key=lambda pair: uses[pair[1]]):
        name = column if uses[column] == 1 else f"{column}_{table[:-1]}"
        while name in taken or name in names:
            name += f"_{table[:-1]}"
        names[name] = table, column
    return names


def own_arrays(
    names: Mapping[str, tuple[str, str]],
    schools: pd.DataFrame,
    hospitals: pd.DataFrame,
    pairs: pd.DataFrame | None,
) -> dict[str, Array]:
    """One year's own covariates, shaped as the built-in ones. Those with a gap in it are left out."""
    values = {}
    for name, (table, column) in names.items():
        if table == "schools":
            values[name] = schools[column].to_numpy(float)[:, None]
        elif table == "hospitals":
            values[name] = hospitals[column].to_numpy(float)[None, :]
        else:
            values[name] = pair_matrix(pairs, column, schools.index, hospitals.index)
    return {name: array for name, array in values.items() if np.isfinite(array).all()}


def pair_matrix(rows: pd.DataFrame, column: str, schools: pd.Index, hospitals: pd.Index) -> Array:
    """A column of a table of pairs as N × M, with zero for the pairs that it leaves out."""
    down, across = schools.get_indexer(rows["school"]), hospitals.get_indexer(rows["hospital"])
    present = (down >= 0) & (across >= 0)
    matrix = np.zeros((len(schools), len(hospitals)))
    matrix[down[present], across[present]] = rows[column].to_numpy()[present]
    return matrix


def redundant(built_in: Mapping[str, Array], own: Mapping[str, Array]) -> list[str]:
    """The own covariates that the ones before them already span, so that no fit could tell them apart."""
    if not own:
        return []
    every = np.broadcast_arrays(*built_in.values(), *own.values())
    basis: list[Array] = []
    found = []
    for name, values in zip([*built_in, *own], every):
        rest = values.ravel() / (np.abs(values).max() or 1.0)
        size = np.linalg.norm(rest)
        for direction in basis:
            rest = rest - (rest @ direction) * direction
        if (left := np.linalg.norm(rest)) > 1e-7 * size:
            basis.append(rest / left)
        elif name in own:
            found.append(name)
    return found
