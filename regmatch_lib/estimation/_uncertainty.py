"""Covariances from estimating equations, and the tables that report them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from regmatch_lib.estimation._cells import cross_products
from regmatch_lib.estimation._criteria import Equations
from regmatch_lib.model._inputs import Array

LEVEL = 0.95
CRITICAL = float(ndtri(0.5 + LEVEL / 2))


class Uncertainty(NamedTuple):
    """A covariance (K, K), and each program's part (programs, K) in the error, for use in a later step."""

    covariance: Array
    by_program: Array


def all_labels(indexes: Iterable[pd.Index]) -> pd.Index:
    """Every label once, in order of first appearance."""
    first, *rest = indexes
    return first.append(rest).unique()


def sandwich(
    years: Sequence[Equations], types: Sequence[pd.Index], programs: Sequence[pd.Index], *, clustered: bool
) -> Uncertainty:
    """Independent counts, or clusters by applicant type and by program that last over the years."""
    jacobian = np.sum([year.jacobian for year in years], axis=0)
    sampling = np.sum([cross_products(y.instruments, y.variances, y.instruments) for y in years], axis=0)
    scores = _scores_over_years(years, types, programs)
    by_program = scores[:, :, :-1].sum(axis=1)
    meat = sampling
    if clustered:
        by_type, by_pair = scores[:, :-1].sum(axis=2), scores[:, :-1, :-1].reshape(len(scores), -1)
        meat = _no_less_than(sampling, by_program @ by_program.T + by_type @ by_type.T - by_pair @ by_pair.T)
    size = np.sqrt(np.diag(sampling))
    bread = np.linalg.inv(jacobian / size / size[:, None]) / size / size[:, None]
    covariance = bread @ meat @ bread.T
    return Uncertainty((covariance + covariance.T) / 2, (bread @ by_program).T)


def _scores_over_years(
    years: Sequence[Equations], types: Sequence[pd.Index], programs: Sequence[pd.Index]
) -> Array:
    every_type, every_program = all_labels(types), all_labels(programs)
    scores = np.zeros((len(years[0].jacobian), len(every_type) + 1, len(every_program) + 1))
    for year, rows, columns in zip(years, types, programs):
        down = np.append(every_type.get_indexer(rows), -1)
        across = np.append(every_program.get_indexer(columns), -1)
        scores[:, down[:, None], across] += year.instruments * year.errors
    return scores


def _no_less_than(floor: Array, matrix: Array) -> Array:
    """`matrix`, raised to `floor` in every direction where it is smaller.

    A two-way clustered variance is noisy and can be negative; dependence should never be the
    reason to claim more precision than independent counts would give.
    """
    size = np.sqrt(np.diag(floor))
    root = np.linalg.cholesky(floor / size / size[:, None]) * size[:, None]
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, matrix).T))
    return (root @ vectors * np.maximum(values, 1.0)) @ (root @ vectors).T


def estimate_table(estimates: pd.Series, std_errors: pd.Series | Array) -> pd.DataFrame:
    """Estimates with standard errors, 95% intervals and two-sided p-values, all by the normal law."""
    table = pd.DataFrame({"estimate": estimates, "std_error": std_errors})
    table["low"] = table["estimate"] - CRITICAL * table["std_error"]
    table["high"] = table["estimate"] + CRITICAL * table["std_error"]
    table["p_value"] = 2 * ndtr(-(table["estimate"] / table["std_error"]).abs())
    return table


def root_diagonal(covariance: pd.DataFrame) -> pd.Series:
    return pd.Series(np.sqrt(np.diag(covariance)), covariance.index, name="std_error")
