"""The simulated market of Ikegami et al., Appendix C: observed transfers and an urban tax."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, Seed, as_count, as_number, choice, generator
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import Provenance
from regmatch_lib._core.summary import Result, Summary, plotted
from regmatch_lib.aggregate import optimal_taxes
from regmatch_lib.estimation import Route, fit_first_step, fit_periods, read_periods
from regmatch_lib.individual import Individuals, OptimalAssignment, draw_individuals, optimal_assignment
from regmatch_lib.model import Market, Quotas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    schools, hospitals, doctors, seats = _places_and_sizes(rng)
    doctors, regions = scale * doctors, _REGIONS[hospitals]
    inputs: dict[str, Any] = {"matches": {}, "seats": {}, "transfers": {}}
    covariates: dict[str, dict[int, Array]] = {name: {} for name in _APPLICANT_SIDE | _PROGRAM_SIDE}
    taxes = []
    for year, cap in _URBAN_CAPS.items():
        values = _covariates(rng, schools, hospitals)
        base = _base_utilities(values)
        market, quotas = (
            Market(base.sum(axis=0), doctors, scale * seats, regions),
            Quotas(caps={"R0": scale * cap}),
        )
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


def _places_and_sizes(rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
    """The schools' and the hospitals' prefectures, the schools' doctors and the hospitals' seats."""
    schools, hospitals = _prefectures(rng, _SCHOOLS), _prefectures(rng, _HOSPITALS)
    doctors = 1 + rng.multinomial(_DOCTORS - _SCHOOLS, np.full(_SCHOOLS, 1 / _SCHOOLS))
    return schools, hospitals, doctors, np.maximum(rng.poisson(_MEAN_SEATS, _HOSPITALS), 1)


def _base_utilities(values: dict[str, Array]) -> Array:
    """The doctors' side and the hospitals': 2 × schools × hospitals."""
    sides = (sum(side[name] * values[name] for name in side) for side in (_APPLICANT_SIDE, _PROGRAM_SIDE))
    return np.stack(np.broadcast_arrays(*sides))


def _matched(people: Individuals, stable: OptimalAssignment) -> tuple[Array, Array]:
    """The doctors who match, and the hospital of each."""
    doctor, seat = np.array([pair for pair in stable.assignment.items() if pair[1] is not None]).T
    return doctor, people.seats["program"].to_numpy()[seat]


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
    doctor, hospital = _matched(people, stable)
    utility = (
        stable.applicant_payoffs.to_numpy()[doctor] - people.applicant_shocks.to_numpy()[doctor, hospital]
    )
    return stable.matches.to_numpy(), np.bincount(hospital, utility, _HOSPITALS), stable.taxes["R0"]


# ---- One year of that market, person by person: the paper's Figures 5 to 7.


_FIGURES = ("payoffs", "aggregates", "estimates")
_SYNTHETIC = Provenance(synthetic=True)


def synthetic_stable_outcome(
    *, seed: Seed = 0, cap: int = 60, applicant_share: float = _APPLICANT_SHARE
) -> SimulatedYear:
    """Simulate who matches with whom, and for what transfer, with and without a cap on the urban region.

    This is one year of the market of `synthetic_transfers`, as in Figures 5 to 7 of Ikegami and others.

    Parameters
    ----------
    seed : int, Generator or None, default 0
        The same whole number gives the same draws. None gives other draws each time.
    cap : int, default 60
        The most doctors allowed in the urban region R0. The optimal tax enforces it.
    applicant_share : float, default 0.2
        The share of that tax that is levied on doctors, from 0 to 1. It changes only the transfers.

    Returns
    -------
    SimulatedYear
        See `.pairs`, `.tables` and `.plot()`.

    Examples
    --------
    >>> year = rm.datasets.synthetic_stable_outcome(cap=50)
    >>> int((year.pairs.loc["Regional caps", "region"] == "R0").sum())
    50
    """
    rng, cap, share = generator(seed), as_count("cap", cap, 1), as_number("applicant_share", applicant_share)
    if not 0 <= share <= 1:
        raise InputError(f"applicant_share is {share:g}, but must be from 0 to 1.")
    schools, hospitals, doctors, seats = _places_and_sizes(rng)
    covariates, regions = _covariates(rng, schools, hospitals), _REGIONS[hospitals]
    base = _base_utilities(covariates)
    market, quotas = Market(base.sum(axis=0), doctors, seats, regions), Quotas(caps={"R0": cap})
    people = draw_individuals(market, seed=rng)
    free, capped = (optimal_assignment(people, quotas=each, progress=False) for each in (None, quotas))
    tax = float(capped.taxes["R0"])
    borne = np.outer([share, 1 - share], tax * (regions == "R0"))
    pairs = {
        "No caps": _pairs(people, free, base[0], np.zeros(_HOSPITALS), regions),
        "Regional caps": _pairs(people, capped, base[0], borne[0], regions),
    }
    matches, (U, V) = capped.matches.to_numpy(), _aggregate_utilities(people, capped)
    large = optimal_taxes(market, quotas)
    utilities = {"true": np.stack([large.U, large.V])}
    utilities |= _first_steps(matches, market, covariates | {"taxed": 1 - covariates["rural"]})
    tables = {"matches": matches, "surplus": base.sum(axis=0) - borne.sum(axis=0), "U": U, "V": V}
    tables |= {"salary from U": U - base[0] + borne[0], "salary from V": base[1] - borne[1] - V}
    for source, sides in utilities.items():
        tables |= {f"{source} surplus": sides.sum(axis=0), f"{source} U": sides[0], f"{source} V": sides[1]}
    labels = pd.RangeIndex(_SCHOOLS, name="school"), pd.RangeIndex(_HOSPITALS, name="hospital")
    return SimulatedYear(
        _SYNTHETIC.mark(pd.concat(pairs, names=["policy"])),
        {name: _SYNTHETIC.carry(pd.DataFrame(table, *labels)) for name, table in tables.items()},
        tax,
    )


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedYear(Result):
    """The result of `synthetic_stable_outcome`. Everything but the matches is in units of utility.

    Attributes
    ----------
    pairs : DataFrame
        A row for each matched doctor, under "No caps" and under "Regional caps": the `school`, `hospital`
        and `region`; the `base_utility` that the school's doctors share; the `preference`, which adds this
        doctor's own taste; the `transfer` from the hospital; and the `payoff`, which is preference plus
        transfer less the doctor's share of the tax.
    tables : dict of DataFrame
        Schools by hospitals, under the cap. "matches", "surplus" (after tax), "U" and "V" describe the
        stable outcome. "salary from U" and "salary from V" are the transfers that U and V imply, the paper's
        imaginary salaries. "true U" is that of a very large market, "polynomial U" the paper's estimate of
        it from the matches (degree 2) and "fitted U" ours; likewise for V and the surplus.
    tax : float
        The tax on each urban match under the cap.
    synthetic : bool
        Always True.
    notes : tuple of str
        Always empty.
    """

    pairs: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    tax: float

    def plot(self, what: str = "payoffs") -> Figure:
        """Draw one of the paper's Figures 5 to 7.

        Parameters
        ----------
        what : {"payoffs", "aggregates", "estimates"}, default "payoffs"
            Doctors' payoffs and transfers (Figure 5), heat maps of the outcome (Figure 6), or the true and
            the estimated utilities (Figure 7).

        Returns
        -------
        Figure
            A new figure of several panels.

        Examples
        --------
        >>> figure = rm.datasets.synthetic_stable_outcome().plot("aggregates")
        """
        return plotted(f"_simulated.plot_{choice('what', what, _FIGURES)}", self)

    @property
    def _provenance(self) -> Provenance:
        return _SYNTHETIC

    def _summary(self) -> Summary:
        groups = self.pairs.groupby(["policy", "region"])["transfer"]
        table = pd.DataFrame({"doctors": groups.size(), "mean_transfer": groups.mean().round(2)})
        note = (
            f"The cap puts a tax of {self.tax:.2f} on each match in R0. It and the transfers are in utility."
        )
        return Summary("Stable outcomes", [table], [note])


def _pairs(
    people: Individuals, stable: OptimalAssignment, base: Array, borne: Array, regions: Array
) -> pd.DataFrame:
    doctor, hospital = _matched(people, stable)
    school = people.applicants["type"].to_numpy()[doctor]
    preference = base[school, hospital] + people.applicant_shocks.to_numpy()[doctor, hospital]
    payoff = stable.applicant_payoffs.to_numpy()[doctor]
    columns = {"school": school, "hospital": hospital, "region": regions[hospital]}
    columns |= {"base_utility": base[school, hospital], "preference": preference}
    columns |= {"transfer": payoff - preference + borne[hospital], "payoff": payoff}
    return pd.DataFrame(columns, pd.Index(doctor, name="doctor"))


def _aggregate_utilities(people: Individuals, stable: OptimalAssignment) -> tuple[Array, Array]:
    """Equation (1): the least that would draw one of a school's doctors, or of a hospital's seats."""
    doctors = (
        stable.applicant_payoffs.to_numpy()[:, None] - people.applicant_shocks.to_numpy()[:, :_HOSPITALS]
    )
    seats = stable.seat_payoffs.to_numpy()[:, None] - people.seat_shocks.to_numpy()[:, :_SCHOOLS]
    U = pd.DataFrame(doctors).groupby(people.applicants["type"].to_numpy()).min()
    V = pd.DataFrame(seats).groupby(people.seats["program"].to_numpy()).min()
    return U.to_numpy(), V.to_numpy().T


@single_thread()
def _first_steps(matches: Array, market: Market, covariates: dict[str, Array]) -> dict[str, Array]:
    """U and V as each of the first steps of `fit_transfers` estimates them."""
    names = list(covariates)
    periods = read_periods(matches, market.applicants, market.seats, covariates, None, None, True)
    fit = fit_periods(periods, names)
    routes = {"polynomial": "polynomial", "fitted": "surplus"}
    return {
        source: fit_first_step(fit, Route(route, 2, names, clustered=False)).utilities[0]
        for source, route in routes.items()
    }
