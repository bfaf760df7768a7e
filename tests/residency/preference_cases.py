"""The synthetic residency panel and its estimates, shared by tests and benchmarks."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import regmatch_lib as rm


@cache
def class_data():
    return rm.datasets.synthetic_jrmp("class")


@cache
def class_fit():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.RegmatchWarning)
        return rm.estimate_preferences(class_data())


def unmarked(data):
    """The three tables, with nothing to say where they came from."""
    tables = [pd.DataFrame(table) for table in (data.schools, data.hospitals, data.matches)]
    for table in tables:
        table.attrs = {}
    return tables[0].drop(columns="synthetic"), tables[1], tables[2]


def own_seats(data):
    """The usual instruments and a hospital's own seats, which the synthetic panel sets apart from ψ."""
    own = np.log(data.hospitals.set_index(["year", "hospital"])["seats"])
    return rm.neighbour_instruments(data).assign(own_seats=own)


def with_hospitals(data, **columns):
    return rm.ResidencyData(data.schools, data.hospitals.assign(**columns), data.matches)
