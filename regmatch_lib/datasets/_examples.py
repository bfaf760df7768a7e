"""The markets of Matsushita and others, "Regulating Matching Markets with Constraints"."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from regmatch_lib.model import Market, Quotas


def example_1() -> tuple[Market, Quotas]:
    """Load Example 1 of Matsushita and others, a small market in which a cap binds.

    Returns
    -------
    market : Market
        Two applicant types, and three programs in the regions z1 and z2.
    quotas : Quotas
        A floor and a cap on each region.

    Examples
    --------
    >>> market, quotas = rm.datasets.example_1()
    >>> rm.optimal_taxes(market, quotas).taxes.round(3).to_dict()
    {'z1': 0.583, 'z2': 0.0}
    """
    quotas = Quotas(floors={"z1": 0.1, "z2": 0.05}, caps={"z1": 0.5, "z2": 0.4})
    return _two_by_three([[2, 1.5, 1], [1.5, 2, 1]], [0.3, 0.3, 0.4]), quotas


def table_1() -> tuple[Market, Quotas]:
    """Load Table 1 of Matsushita and others, a small market in which a rural floor binds.

    Returns
    -------
    market : Market
        Two applicant types, two programs in the urban region z1 and one in the rural z2.
    quotas : Quotas
        The floor on z2.

    Examples
    --------
    >>> market, quotas = rm.datasets.table_1()
    >>> quotas.floors
    {'z2': 0.18}
    """
    return _two_by_three([[3, 2, 1], [1, 6, 0]], [0.4, 0.4, 0.2]), Quotas(floors={"z2": 0.18})


def figure_2() -> list[Market]:
    """Draw the 30 synthetic markets behind Figure 2 of Matsushita and others, with the authors' seed.

    Returns
    -------
    list of Market
        Each has ten applicant types of mass 0.1 and six programs with 0.25 seats: two in the urban region
        z1 and two in each of the rural z2 and z3. Surplus is standard normal around 2 in z1 and 0.5
        elsewhere.

    See Also
    --------
    sweep_policies : Run the figure's ways to meet a floor on them.

    Examples
    --------
    >>> markets = rm.datasets.figure_2()
    >>> len(markets), markets[0].regional_seats.to_dict()
    (30, {'z1': 0.5, 'z2': 0.5, 'z3': 0.5})
    """
    surplus = np.random.default_rng(2021).normal(size=(30, 10, 6)) + 0.5
    surplus[:, :, :2] += 1.5
    types, programs = [f"x{row}" for row in range(1, 11)], [f"y{column}" for column in range(1, 7)]
    regions = ["z1", "z1", "z2", "z2", "z3", "z3"]
    return [
        Market(pd.DataFrame(table, types, programs), [0.1] * 10, [0.25] * 6, regions, synthetic=True)
        for table in surplus
    ]


def _two_by_three(surplus: Sequence[Sequence[float]], seats: Sequence[float]) -> Market:
    table = pd.DataFrame(surplus, ["x1", "x2"], ["y1", "y2", "y3"])
    return Market(table, [0.5, 0.5], seats, ["z1", "z1", "z2"])
