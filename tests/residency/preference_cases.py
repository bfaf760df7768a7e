"""The synthetic residency panel and its estimates, shared by tests and benchmarks."""

import warnings
from functools import cache

import numpy as np

import regmatch_lib as rm


@cache
def class_data():
    return rm.datasets.synthetic_jrmp("class")


@cache
def class_fit():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.RegmatchWarning)
        return rm.estimate_preferences(class_data())


def own_seats(data):
    """The usual instruments and a hospital's own seats, which the synthetic panel sets apart from ψ."""
    own = np.log(data.hospitals.set_index(["year", "hospital"])["seats"])
    return rm.neighbour_instruments(data).assign(own_seats=own)


def with_hospitals(data, **columns):
    return rm.ResidencyData(data.schools, data.hospitals.assign(**columns), data.matches)
