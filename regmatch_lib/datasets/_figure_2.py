"""The simulated markets of Matsushita and others, "Regulating Matching Markets with Constraints"."""

import numpy as np
import pandas as pd

from regmatch_lib.model._market import Market


def figure_2() -> list[Market]:
    """The 30 synthetic markets behind Figure 2, drawn with the authors' seed.

    Each has ten applicant types of mass 0.1 and six programs with 0.25 seats: two in the urban region z1
    and two in each of the rural z2 and z3. Surplus is standard normal around 2 in z1 and 0.5 elsewhere.
    """
    surplus = np.random.default_rng(2021).normal(size=(30, 10, 6)) + 0.5
    surplus[:, :, :2] += 1.5
    types, programs = [f"x{row}" for row in range(1, 11)], [f"y{column}" for column in range(1, 7)]
    regions = ["z1", "z1", "z2", "z2", "z3", "z3"]
    return [
        Market(pd.DataFrame(table, types, programs), [0.1] * 10, [0.25] * 6, regions, synthetic=True)
        for table in surplus
    ]
