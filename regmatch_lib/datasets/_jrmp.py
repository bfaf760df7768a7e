"""A synthetic Japan Residency Matching Program, whose true parameters are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from regmatch_lib.aggregate._equilibrium import equilibrium
from regmatch_lib.datasets._jrmp_places import apportion, draw_hospitals, draw_schools
from regmatch_lib.datasets._jrmp_published import CHARACTERISTICS, TOTALS
from regmatch_lib.estimation._prefectures import distances_km
from regmatch_lib.estimation._residency import ResidencyData, covariate_arrays
from regmatch_lib.estimation._truth import ResidencyTruth
from regmatch_lib.model._inputs import Array, as_count, unknown_label
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._summary import titled

# The first year is never shown: it gives the second its previous matches.
_YEARS = range(2015, 2020)
# The first and last years of the hospitals that enter or leave, which give Table 1's counts.
_SHORT_LIVES = [(2017, 2019)] * 3 + [(2018, 2019)] * 4 + [(2019, 2019)] * 3
_SHORT_LIVES += [(2015, 2017)] * 4 + [(2015, 2018)] * 6

# Round numbers chosen by us. Only the coefficients in `_Size` are fitted, and only to Tables 1 and 2.
_APPLICANT_SIDE = {
    "log_distance": -0.8,
    "log_previous_matches": 0.4,
    "affiliation": 0.8,
    "log_beds": 0.5,
    "governmental_hospital": 0.2,
    "tokyo_hospital": -0.5,
}
_PROGRAM_SIDE = {
    "constant": -3.5,
    "log_distance": -1.0,
    "log_previous_matches": 0.4,
    "affiliation": 0.2,
    "public_school": 0.4,
    "t_score": 0.06,
    "urban_school": 0.5,
    "tokyo_school": 0.2,
}
# Standard deviations of the lasting and the yearly part of ψ, in million yen a month.
_LASTING_SPREAD, _UNIVERSITY_SPREAD, _YEARLY_SPREAD = 0.078, 0.03, 0.01
_MISSING_SALARIES = 0.03
_LEAST_SALARY = 0.05
_LEAST_SEATS = 2


@dataclass(frozen=True)
class _Size:
    share: float  # of the nation's students, hospitals and seats
    constant: float  # fitted to the match rate
    urban_hospital: float  # to the urban gap in salaries
    university_hospital: float  # to the university gap in salaries
    salary_coefficient: float  # to the standard deviation of salaries


_SIZES = {"national": _Size(1.0, -3.9, 0.75, 0.8, 6.7), "class": _Size(0.25, -2.4, 0.8, 1.4, 6.9)}


@dataclass(frozen=True)
class _Year:
    schools: pd.DataFrame
    hospitals: pd.DataFrame
    matches: pd.DataFrame
    outcome: Outcome
    transfers: pd.Series


def synthetic_jrmp(size: str = "national", *, seed: int = 0, sampling: bool = True) -> ResidencyData:
    """A made-up residency match for 2016 to 2019. Its true parameters are in `.truth`.

    size: "national" has 78 schools and about 1,025 hospitals in 47 prefectures; "class" has a quarter
        of the students, hospitals and seats.
    sampling: if False, matches are the equilibrium's fractions and salaries have no unobserved part,
        so a correct estimator recovers the truth exactly.

    Its totals, beds, T-scores and salaries are calibrated to the descriptive Tables 1 and 2 of Ikegami
    et al. Its preferences are invented: nothing estimated on it says anything about Japan.
    """
    if not isinstance(size, str) or size not in _SIZES:
        raise unknown_label("size", "size", size, _SIZES)
    as_count("seed", seed, 0)
    chosen, rng = _SIZES[size], np.random.default_rng(seed)
    schools = draw_schools(rng)
    hospitals = draw_hospitals(rng, schools, chosen.share)
    offers = _offers(rng, hospitals, chosen.share)
    sides = _coefficients(chosen)

    years: dict[int, _Year] = {}
    previous = pd.DataFrame()
    for year, offered in offers.items():
        students = round(TOTALS[max(year, min(TOTALS))].students * chosen.share)
        intake = schools.assign(students=apportion(students, schools["size"].to_numpy()))
        years[year] = _play_year(rng if sampling else None, intake, offered, previous, *sides)
        previous = years[year].matches
    del years[_YEARS[0]]

    transfers = {year: played.transfers for year, played in years.items()}
    salaries, intercept = _salaries(
        rng if sampling else None, hospitals, transfers, chosen.salary_coefficient
    )
    data = _as_data(years, salaries)
    outcomes = {year: played.outcome for year, played in years.items()}
    data._truth = ResidencyTruth(*sides, chosen.salary_coefficient, intercept, outcomes, transfers)
    return data


def _coefficients(size: _Size) -> tuple[pd.Series, pd.Series]:
    fitted = {"university_hospital": size.university_hospital, "urban_hospital": size.urban_hospital}
    applicants = pd.Series({"constant": size.constant} | _APPLICANT_SIDE | fitted, name="applicants")
    return applicants, pd.Series(_PROGRAM_SIDE, name="programs")


def _offers(rng: np.random.Generator, hospitals: pd.DataFrame, share: float) -> dict[int, pd.DataFrame]:
    """Each year's hospitals with their seats, which sum to Table 1's, and their true seats."""
    lives = np.tile([_YEARS[0], _YEARS[-1]], (len(hospitals), 1))
    short = _SHORT_LIVES[:: round(1 / share)]
    # A prefecture's first hospital stays, so that none is ever without one.
    may_close = ~hospitals["university"] & hospitals["prefecture"].duplicated()
    lives[rng.choice(np.flatnonzero(may_close), len(short), replace=False)] = short
    size, kept = hospitals["size"].to_numpy(), hospitals["kept"].to_numpy()

    seats = np.zeros((len(_YEARS), len(hospitals)))
    for row, year in zip(seats, _YEARS):
        present = (lives[:, 0] <= year) & (year <= lives[:, 1])
        total = round(TOTALS[max(year, min(TOTALS))].seats * share)
        wanted = (size * rng.lognormal(0.0, 0.05, len(size)))[present]
        above_least = np.maximum(wanted * total / wanted.sum() - _LEAST_SEATS, 0.0)
        row[present] = _LEAST_SEATS + apportion(total - _LEAST_SEATS * present.sum(), above_least)
    usual = seats.sum(axis=0) / (seats > 0).sum(axis=0)
    true_seats = np.maximum((usual / kept).round(), seats.max(axis=0))
    return {
        year: hospitals.assign(seats=row, true_seats=true_seats)[row > 0] for row, year in zip(seats, _YEARS)
    }


def _play_year(
    rng: np.random.Generator | None,
    schools: pd.DataFrame,
    hospitals: pd.DataFrame,
    previous: pd.DataFrame,
    applicant_side: pd.Series,
    program_side: pd.Series,
) -> _Year:
    """Solve one year's market, and draw its matches unless `rng` is None."""
    labels = schools.index, hospitals.index
    before = previous.reindex(index=labels[0], columns=labels[1], fill_value=0.0).to_numpy(float)
    covariates = covariate_arrays(schools, hospitals, distances_km(schools, hospitals), before)
    applicant_base, program_base = (
        sum(value * covariates[name] for name, value in side.items())
        for side in (applicant_side, program_side)
    )
    surplus = pd.DataFrame(applicant_base + program_base, *labels)
    market = Market(surplus, schools["students"], hospitals["seats"], hospitals["prefecture"], synthetic=True)
    outcome = equilibrium(market)
    matches = outcome.matches.to_numpy()
    if rng is not None:
        matches, students = _draw_matches(rng, outcome)
        schools = schools.assign(students=students)
        outcome = equilibrium(market.replace(applicants=students))
    # A hospital that matched nobody still posts a salary: the one for the residents it expected.
    weights = np.where(matches.any(axis=0), matches, outcome.matches.to_numpy())
    transfers = np.average(outcome.U.to_numpy() - applicant_base, axis=0, weights=weights)
    named = pd.Series(transfers, labels[1], name=titled("transfer", True))
    return _Year(schools, hospitals, pd.DataFrame(matches, *labels), outcome, named)


def _draw_matches(rng: np.random.Generator, outcome: Outcome) -> tuple[Array, Array]:
    """Fill each seat from its hospital's equilibrium shares, then count each school's students.

    Students are those drawn plus a Poisson number of unmatched ones. Fixing their number instead
    would mean trimming some matches, and that biases the estimated surplus.
    """
    shares = np.vstack([outcome.matches.to_numpy(), outcome.vacant.to_numpy()]).T
    seats = outcome.market.seats.to_numpy().astype(int)
    matches = rng.multinomial(seats, shares / shares.sum(axis=1, keepdims=True))[:, :-1].T
    return matches.astype(float), matches.sum(axis=1) + rng.poisson(outcome.unmatched.to_numpy())


def _salaries(
    rng: np.random.Generator | None,
    hospitals: pd.DataFrame,
    transfers: dict[int, pd.Series],
    coefficient: float,
) -> tuple[pd.DataFrame, float]:
    """Salaries S, hospitals by years, and the γ_0 for which ι = γ_0 + γ_1 S + ψ."""
    salaries = pd.DataFrame(transfers, hospitals.index) / coefficient
    if rng is not None:
        # ψ has mean zero whatever else is known, so instruments are valid. Its skew gives pay a long tail.
        lasting = (rng.gamma(2.0, size=(len(salaries), 1)) - 2.0) / np.sqrt(2.0)
        spread = np.where(hospitals[["university"]], _UNIVERSITY_SPREAD, _LASTING_SPREAD)
        salaries += spread * lasting + _YEARLY_SPREAD * rng.normal(size=salaries.shape)
        salaries.loc[rng.random(len(salaries)) < _MISSING_SALARIES] = np.nan
    # The level is free. Raising it for everybody keeps pay positive, where clipping would break the equation.
    level = max(
        CHARACTERISTICS["salary", "all"][1] - np.nanmean(salaries), _LEAST_SALARY - np.nanmin(salaries)
    )
    return salaries + level, float(-coefficient * level)


def _as_data(years: dict[int, _Year], salaries: pd.DataFrame) -> ResidencyData:
    schools, hospitals, matches = [], [], []
    for year, played in years.items():
        schools.append(played.schools.assign(year=year))
        hospitals.append(played.hospitals.assign(year=year, salary=salaries[year]))
        counts = played.matches.to_numpy()
        rows, columns = np.nonzero(counts)
        pairs = {"school": played.schools.index[rows], "hospital": played.hospitals.index[columns]}
        matches.append(pd.DataFrame(pairs | {"year": year, "matches": counts[rows, columns]}))
    return ResidencyData(pd.concat(schools), pd.concat(hospitals), pd.concat(matches), synthetic=True)
