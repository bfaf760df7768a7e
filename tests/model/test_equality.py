"""Shocks and quotas compare by what they hold, in whatever container."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm

MARKET, QUOTAS = rm.datasets.table_1()
# Equal within a row, and different between rows.
ROWS = [
    [rm.Logit(), rm.Logit(1)],
    [rm.Logit(applicant_scale=scale) for scale in (np.array([1.0, 2]), [1, 2], (1, 2))],
    [rm.Logit(applicant_scale=np.array([2.0, 1])), rm.Logit(applicant_scale=[2, 1])],
    [rm.Logit(applicant_scale=np.ones(3)), rm.Logit(applicant_scale=[1, 1, 1])],
    [rm.Logit(program_scale=np.array([1.0, 2])), rm.Logit(program_scale=[1, 2])],
    [rm.Logit(applicant_scale=scale) for scale in (pd.Series({"a": 1.0, "b": 2}), {"b": 2, "a": 1})],
    [rm.Logit(applicant_scale=scale) for scale in (pd.Series({"b": 1.0, "a": 2}), {"b": 1, "a": 2})],
    [rm.NestedLogit(1.0), rm.NestedLogit(np.float64(1))],
    [rm.NestedLogit(np.array([0.5, 1])), rm.NestedLogit([0.5, 1])],
    [rm.NestedLogit(0.5, nests=kind(["a", "b"])) for kind in (list, np.array, pd.Index, pd.Categorical)],
    [rm.Quotas(), rm.Quotas(floors={"a": None})],
    [rm.Quotas({"a": 1, "b": 2}), rm.Quotas(pd.Series({"b": 2.0, "a": 1.0}))],
    [rm.Quotas(caps={"a": 1, "b": 2}), rm.Quotas(caps={"b": 2, "a": 1})],
    [rm.Quotas({"a": 1}, groups={"a": members}) for members in (["x", "y"], np.array(["x", "y"]))],
]


@pytest.mark.parametrize("row", ROWS)
def test_the_same_values_are_equal_and_hash_alike(row):
    assert all((one == row[0]) is True for one in row)
    assert len(set(row)) == 1


def test_other_values_are_unequal():
    for one, other in combinations([*(row[0] for row in ROWS), None], 2):
        assert (one == other) is False and one != other


@pytest.mark.parametrize(
    "make",
    [
        lambda: rm.Draws.normal(MARKET, 5),
        lambda: rm.budget_balanced(MARKET, QUOTAS),
        lambda: rm.cost_frontier(MARKET, QUOTAS, levels=[0.9, 1]),
        lambda: rm.tax_plane(MARKET, QUOTAS, {"z1": [0, 1], "z2": [0, 1]}),
    ],
)
def test_draws_and_results_equal_only_themselves(make):
    one, other = make(), make()
    assert one != other and len({one, one, other}) == 2
