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


def own_seats(data):
    """The usual instruments and a hospital's own seats, which the synthetic panel sets apart from ψ."""
    own = np.log(data.hospitals.set_index(["year", "hospital"])["seats"])
    return rm.neighbour_instruments(data).assign(own_seats=own)


def with_hospitals(data, **columns):
    return rm.ResidencyData(data.schools, data.hospitals.assign(**columns), data.matches)


def true_coefficients(truth):
    """By (side, coefficient), as in the estimates. A salary equation's constant includes ±γ_0."""
    sides = {"surplus": truth.surplus_coefficients}
    for side, base, sign in [
        ("applicants", truth.applicant_coefficients, 1),
        ("programs", truth.program_coefficients, -1),
    ]:
        transfer = pd.Series({"salary": truth.salary_coefficient, "constant": truth.salary_intercept})
        sides[side] = base.add(sign * transfer, fill_value=0)
    return pd.concat(sides)
