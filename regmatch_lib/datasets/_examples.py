"""The small markets and the simulations of the papers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.inputs import Array, Seed, as_count, generator
from regmatch_lib._core.provenance import Provenance
from regmatch_lib.aggregate import optimal_taxes
from regmatch_lib.individual import draw_individuals, optimal_assignment
from regmatch_lib.model import Market, Quotas

# ---- The markets of Matsushita and others, "Regulating Matching Markets with Constraints".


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
    sweep_policies : Run the figure's five policies on them.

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


# ---- The Monte Carlo market of Ikegami et al., Appendix C: observed transfers and an urban tax.


# From the paper: the coefficients of its Table 12, the applicants' share of the tax, and the sizes.
_APPLICANT_SIDE = {"hospital_1": 1.0, "hospital_2": -0.5, "rural": -1.0, "distance": -1.0}
_PROGRAM_SIDE = {"school_1": 1.0, "school_2": -0.4}
_APPLICANT_SHARE = 0.2
_URBAN_CAPS = {1: 80, 2: 60}
_REGIONS = np.repeat(["R0", "R1", "R2"], [2, 4, 4])
_DOCTORS, _SCHOOLS, _HOSPITALS = 200, 20, 20
# The paper omits the laws of seats, places and covariates. Its example has 216 seats.
_MEAN_SEATS = 10.8


def synthetic_transfers(
    *, seed: Seed = 0, scale: int = 1, sampling: bool = True
) -> tuple[dict[str, Any], pd.Series]:
    """Simulate two synthetic years of matches and transfers, with known coefficients.

    As in Appendix C of Ikegami and others, 20 schools with 200 doctors meet 20 hospitals in 10
    prefectures. The urban region R0 is capped at 80 matches and then at 60, by the optimal tax.

    Parameters
    ----------
    seed : int, Generator or None, default 0
        The same whole number gives the same draws. None gives other draws each time.
    scale : int, default 1
        Multiplies doctors, seats and caps.
    sampling : bool, default True
        Draw individuals and find their stable outcome. If False, use the aggregate equilibrium.

    Returns
    -------
    inputs : dict
        The arguments of `fit_transfers`, to pass as `fit_transfers(**inputs)`.
    truth : Series
        The true coefficients, by side and name.

    Examples
    --------
    >>> inputs, truth = rm.datasets.synthetic_transfers(sampling=False)
    >>> inputs["matches"][1].shape, float(truth["applicants", "distance"])
    ((20, 20), -1.0)
    """
    rng, scale = generator(seed), as_count("scale", scale, 1)
    schools, hospitals = _prefectures(rng, _SCHOOLS), _prefectures(rng, _HOSPITALS)
    doctors = scale * (1 + rng.multinomial(_DOCTORS - _SCHOOLS, np.full(_SCHOOLS, 1 / _SCHOOLS)))
    seats, regions = np.maximum(rng.poisson(_MEAN_SEATS, _HOSPITALS), 1), _REGIONS[hospitals]
    inputs: dict[str, Any] = {"matches": {}, "seats": {}, "transfers": {}}
    covariates: dict[str, dict[int, Array]] = {name: {} for name in _APPLICANT_SIDE | _PROGRAM_SIDE}
    taxes = []
    for year, cap in _URBAN_CAPS.items():
        values = _covariates(rng, schools, hospitals)
        base = [sum(side[name] * values[name] for name in side) for side in (_APPLICANT_SIDE, _PROGRAM_SIDE)]
        market, quotas = Market(sum(base), doctors, scale * seats, regions), Quotas(caps={"R0": scale * cap})
        matches, utility, tax = _stable(market, quotas, rng) if sampling else _aggregate(market, quotas)
        before_transfer = base[0] - _APPLICANT_SHARE * tax * (regions == "R0")
        counts = np.where(matches.any(axis=0), matches.sum(axis=0), np.nan)
        inputs["transfers"][year] = (utility - (matches * before_transfer).sum(axis=0)) / counts
        inputs["matches"][year], inputs["seats"][year] = matches, scale * seats
        for name, table in values.items():
            covariates[name][year] = table
        taxes.append(tax)
        seats = np.maximum(seats + rng.poisson(1, _HOSPITALS) - rng.poisson(1, _HOSPITALS), 1)
    inputs |= {"applicants": doctors, "covariates": covariates, "regions": regions, "taxed": "R0"}
    inputs |= {"applicant_covariates": list(_APPLICANT_SIDE), "program_covariates": list(_PROGRAM_SIDE)}
    inputs["synthetic"] = True
    truth = {
        "applicants": pd.Series(_APPLICANT_SIDE | {"tax": _APPLICANT_SHARE * np.mean(taxes)}),
        "programs": pd.Series(_PROGRAM_SIDE | {"tax": (1 - _APPLICANT_SHARE) * np.mean(taxes)}),
    }
    coefficients = pd.concat(truth, names=["side", "coefficient"]).rename("truth (synthetic data)")
    return inputs, Provenance(synthetic=True).carry(coefficients)


def _prefectures(rng: np.random.Generator, count: int) -> Array:
    """Half in the two urban prefectures, and half in the other eight."""
    return np.sort(np.r_[rng.integers(0, 2, count // 2), rng.integers(2, 10, count - count // 2)])


def _covariates(rng: np.random.Generator, schools: Array, hospitals: Array) -> dict[str, Array]:
    values = {f"hospital_{k}": rng.normal(mean, size=(1, _HOSPITALS)) for k, mean in [(1, 1.0), (2, 0.0)]}
    values |= {f"school_{k}": rng.normal(size=(_SCHOOLS, 1)) for k in (1, 2)}
    distance = np.abs(schools[:, None] - hospitals)
    return values | {"rural": 1.0 * (_REGIONS[hospitals] != "R0")[None, :], "distance": 1.0 * distance}


def _aggregate(market: Market, quotas: Quotas) -> tuple[Array, Array, float]:
    """The matches, each hospital's total of its doctors' payoffs less their shocks, and the urban tax."""
    outcome = optimal_taxes(market, quotas)
    return outcome.matches.to_numpy(), (outcome.matches * outcome.U).sum().to_numpy(), outcome.taxes["R0"]


def _stable(market: Market, quotas: Quotas, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """The same three, from the stable outcome of drawn individuals."""
    people = draw_individuals(market, seed=rng)
    stable = optimal_assignment(people, quotas=quotas, progress=False)
    doctor, seat = np.array([pair for pair in stable.assignment.items() if pair[1] is not None]).T
    hospital = people.seats["program"].to_numpy()[seat]
    utility = (
        stable.applicant_payoffs.to_numpy()[doctor] - people.applicant_shocks.to_numpy()[doctor, hospital]
    )
    return stable.matches.to_numpy(), np.bincount(hospital, utility, _HOSPITALS), stable.taxes["R0"]
