"""Markets with actual and true seats, for the tests of the policy comparison."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import regmatch_lib as rm


def capped_market(size=1, synthetic=False):
    """A city whose seats are cut by 40%, a town, and two rural regions. Counts are whole numbers."""
    programs = ["c1", "c2", "t1", "n1", "n2", "s1"]
    regions = ["city", "city", "town", "north", "north", "south"]
    appeal = np.array([4.0, 3.5, 1.5, -0.5, 0.0, -0.3])
    surplus = appeal + np.random.default_rng(0).normal(0, 0.5, (3, 6))
    true_seats = pd.Series([50, 50, 30, 25, 25, 30], programs) * size
    actual = pd.Series([30, 30, 30, 25, 25, 30], programs) * size
    table = pd.DataFrame(surplus, ["a", "b", "c"], programs)
    return rm.Market(table, np.array([50, 40, 50]) * size, actual, regions, synthetic=synthetic), true_seats


def small_comparison(size=1, synthetic=False, **options):
    return rm.compare_policies(*capped_market(size, synthetic), **{"rural": ["north", "south"]} | options)


def estimated(data):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The instruments are weak")
        return rm.estimate_preferences(data)


@cache
def class_fit():
    return estimated(rm.datasets.synthetic_jrmp("class"))


@cache
def class_years():
    return rm.compare_years(class_fit())
