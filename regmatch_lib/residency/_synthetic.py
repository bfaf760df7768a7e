"""A synthetic Japan Residency Matching Program, whose true parameters are known.

Its schools and hospitals are drawn to fit published descriptive tables, which can be set beside its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtr

from regmatch_lib._core.arrays import whole_shares
from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    Seed,
    as_number,
    choice,
    generator,
)
from regmatch_lib._core.provenance import SYNTHETIC, provenance_of
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.estimation import MECHANISMS, deferred_matches
from regmatch_lib.model import Market, Outcome
from regmatch_lib.places import EARTH_RADIUS_KM, distances_km, prefectures
from regmatch_lib.residency._data import ResidencyData, ResidencyTruth, covariate_arrays
from regmatch_lib.residency._describe import (
    STATISTICS,
    residency_characteristics,
    residency_totals,
    totals_column,
)


def synthetic_jrmp(
    size: str = "national",
    *,
    seed: Seed = 0,
    sampling: bool = True,
    quality_sd: float = 0.0,
    region_sd: float = 0.0,
    quality_skew: float = 0.0,
    mechanism: str = "equilibrium",
) -> ResidencyData:
    """Make up a residency match for 2016 to 2019, with known true parameters.

    Its totals, beds, T-scores and salaries are calibrated to the descriptive Tables 1 and 2 of Ikegami
    et al. Its preferences are invented: nothing estimated on it says anything about Japan.

    Parameters
    ----------
    size : {"national", "class"}, default "national"
        "national" has 78 schools and about 1,025 hospitals in 47 prefectures; "class" has a quarter of the
        students, hospitals and seats.
    seed : int, numpy Generator or None, default 0
        The same whole number gives the same draws. None gives new ones each time.
    sampling : bool, default True
        If False, matches are the equilibrium's fractions and salaries have no unobserved part, so a correct
        estimator recovers the truth exactly.
    quality_sd, region_sd : float, default 0
        The standard deviations of a lasting quality that doctors value and no column shows, by hospital and
        by prefecture, in units of utility. The real match's filled seats suggest about 3 and 2. The true
        markets include it.
    quality_skew : float, default 0
        The skewness of hospitals' quality: 0 is normal, and 2 exponential.
    mechanism : {"equilibrium", "da"}, default "equilibrium"
        Draw the matches from the equilibrium's shares, or match drawn people by deferred acceptance on its
        utilities.

    Returns
    -------
    ResidencyData
        Marked as synthetic. The true parameters are in `.truth`.

    See Also
    --------
    beside_published : Its descriptive tables beside the published ones.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class")
    >>> data.study_years, data.truth.salary_coefficient
    ((2017, 2018, 2019), 6.9)
    """
    choice("size", size, list(_SIZES))
    if choice("mechanism", mechanism, MECHANISMS) == "da" and not sampling:
        raise InputError("Deferred acceptance matches drawn people, so mechanism='da' needs sampling=True.")
    spreads = as_number("quality_sd", quality_sd, "count"), as_number("region_sd", region_sd, "count")
    quality = partial(lasting_quality, *spreads, as_number("quality_skew", quality_skew))
    return draw_panel(size, generator(seed), quality if any(spreads) else None, mechanism, sampling)


def lasting_quality(
    spread: float, regional: float, skew: float, rng: np.random.Generator, hospitals: pd.DataFrame
) -> Array:
    """Hospitals × 1, since it is the same in every year."""
    region = pd.factorize(hospitals["prefecture"])[0]
    shared, own = rng.normal(size=region.max() + 1)[region], rng.normal(size=len(region))
    if abs(skew) > 1e-4:
        own = (gammaincinv(4 / skew**2, ndtr(own)) - 4 / skew**2) * skew / 2
    return (spread * own + regional * shared)[:, None]


def draw_panel(
    size: str,
    rng: np.random.Generator,
    draw_quality: Callable[[np.random.Generator, pd.DataFrame], Array] | None,
    mechanism: str = "equilibrium",
    sampling: bool = True,
) -> ResidencyData:
    """`draw_quality` gives each hospital's unseen quality, in one column or in one for each of five years."""
    chosen = _SIZES[size]
    schools = draw_schools(rng)
    hospitals = draw_hospitals(rng, schools, chosen.share)
    offers = _offers(rng, hospitals, chosen.share)
    sides = _coefficients(chosen)
    drawn = 0.0 if draw_quality is None else draw_quality(rng, hospitals)
    quality = pd.DataFrame(np.broadcast_to(drawn, (len(hospitals), len(_YEARS))), hospitals.index, _YEARS)

    years: dict[int, _Year] = {}
    previous = pd.DataFrame()
    for year, offered in offers.items():
        students = round(TOTALS[max(year, min(TOTALS))].students * chosen.share)
        intake = schools.assign(students=whole_shares(schools["size"].to_numpy(), students))
        unseen = quality.loc[offered.index, year].to_numpy()
        years[year] = _play_year(
            rng if sampling else None, intake, offered, previous, *sides, unseen, mechanism
        )
        previous = years[year].matches
    del years[_YEARS[0]]

    transfers = {year: played.transfers for year, played in years.items()}
    salaries, intercept = _salaries(
        rng if sampling else None, hospitals, transfers, chosen.salary_coefficient
    )
    data = _as_data(years, salaries)
    outcomes = {year: played.outcome for year, played in years.items()}
    applicants, programs = map(provenance_of(data).mark, sides)
    data._truth = ResidencyTruth(
        applicants, programs, chosen.salary_coefficient, intercept, outcomes, transfers
    )
    return data


def beside_published(data: ResidencyData, table: int) -> pd.DataFrame:
    """Set a panel's descriptive table beside the one that Ikegami et al. publish for the real JRMP.

    Parameters
    ----------
    data : ResidencyData
        The panel of schools, hospitals and matches.
    table : {1, 2}
        1 is `residency_totals`, and 2 is `residency_characteristics`.

    Returns
    -------
    DataFrame
        Each column twice: under "synthetic data" (or "these data", if they are real) and under "published".

    Notes
    -----
    The published rates are worked out again from the published counts, so a few differ from those
    printed: the paper divides its unmatched rates for 2018 and 2019 by the matched students, not by all,
    and misprints 2018's 1,552 excess seats as 1,551 and 2017's excess rate of 16.10% as 16.01%.

    Examples
    --------
    >>> data = rm.datasets.synthetic_jrmp("class")
    >>> rm.datasets.beside_published(data, 1)[2019].loc["seats"].to_dict()
    {'synthetic data': 2932.0, 'published': 11730.0}
    """
    if table == 1:
        ours = residency_totals(data)
        published = pd.DataFrame({year: totals_column(*counts) for year, counts in TOTALS.items()})
    elif table == 2:
        ours = residency_characteristics(data)
        index = pd.MultiIndex.from_tuples(list(CHARACTERISTICS), names=ours.index.names)
        published = pd.DataFrame(list(CHARACTERISTICS.values()), index, STATISTICS)
    else:
        raise InputError(f"table is {table!r}, but must be 1 (totals) or 2 (schools and hospitals).")
    sources = {SYNTHETIC if data.synthetic else "these data": ours, "published": published}
    columns = {
        (column, name): source[column]
        for column in ours.columns.union(published.columns, sort=None if table == 1 else False)
        for name, source in sources.items()
        if column in source
    }
    units = "Salaries are in million yen a month." * (table == 2)
    return provenance_of(data).mark(pd.DataFrame(columns).reindex(published.index), units)


# ---- The true parameters, and each year's seats, matches and salaries.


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
        row[present] = _LEAST_SEATS + whole_shares(above_least, total - _LEAST_SEATS * present.sum())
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
    quality: Array,
    mechanism: str,
) -> _Year:
    """Solve one year's market, and draw its matches unless `rng` is None."""
    labels = schools.index, hospitals.index
    before = previous.reindex(index=labels[0], columns=labels[1], fill_value=0.0).to_numpy(float)
    covariates = covariate_arrays(schools, hospitals, distances_km(schools, hospitals), before)
    applicant_base, program_base = (
        sum(value * covariates[name] for name, value in side.items())
        for side in (applicant_side, program_side)
    )
    applicant_base = applicant_base + quality
    surplus = pd.DataFrame(applicant_base + program_base, *labels)
    market = Market(surplus, schools["students"], hospitals["seats"], hospitals["prefecture"], synthetic=True)
    outcome = equilibrium(market)
    matches = outcome.matches.to_numpy()
    if rng is not None and mechanism == "da":
        matches = deferred_matches(market, rng)
    elif rng is not None:
        matches, students = _draw_matches(rng, outcome)
        schools = schools.assign(students=students)
        outcome = equilibrium(market.replace(applicants=students))
    # A hospital that matched nobody still posts a salary: the one for the residents it expected.
    weights = np.where(matches.any(axis=0), matches, outcome.matches.to_numpy())
    transfers = np.average(outcome.U.to_numpy() - applicant_base, axis=0, weights=weights)
    named = provenance_of(market).mark(pd.Series(transfers, labels[1], name="transfer"))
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


# ---- The synthetic JRMP's schools and hospitals: where they are, how large, and how many seats they offer.


# Every prefecture has one public school, and these have more.
_MORE_PUBLIC = {"Hokkaido": 2, "Tokyo": 1, "Aichi": 1}
_PRIVATE = {"Tokyo": 11, "Kanagawa": 3, "Osaka": 3, "Aichi": 2, "Fukuoka": 2}
_PRIVATE |= dict.fromkeys(["Iwate", "Tochigi", "Saitama", "Ishikawa", "Hyogo", "Okayama"], 1)

# The mean, standard deviation and least of beds, which together give the published groups' figures.
_BEDS = {"main": (745, 265, 295), "branch": (412, 90, 295), "urban": (438, 165, 36), "rural": (399, 137, 36)}
_TOWNS = 4  # in a prefecture, besides its capital
_NEARBY_KM = 20.0


def draw_schools(rng: np.random.Generator) -> pd.DataFrame:
    """The 78 schools, each near its prefecture's capital. `size` is its relative intake."""
    japan = prefectures()
    public = [name for name in japan.index for _ in range(1 + _MORE_PUBLIC.get(name, 0))]
    private = [name for name in japan.index for _ in range(_PRIVATE.get(name, 0))]
    schools = _around(rng, japan.loc[public + private].reset_index(), 6.0)
    schools["public"] = np.arange(len(schools)) < len(public)
    scores = [
        _skewed(rng, len(names), *CHARACTERISTICS["T-score", sector][1:4])
        for sector, names in (("public", public), ("private", private))
    ]
    schools["t_score"] = np.concatenate(scores).round(1)
    schools["size"] = rng.lognormal(0.0, 0.08, len(schools))
    return _named(schools, "school", "S")


def draw_hospitals(rng: np.random.Generator, schools: pd.DataFrame, share: float) -> pd.DataFrame:
    """That `share` of the 1,032 hospitals. `size` is relative seats; `kept`, seats over true seats."""
    owners = schools.iloc[:: round(1 / share)]
    main = _around(rng, owners, 1.5).assign(kind="main", affiliation=owners.index)
    private = schools[~schools["public"]]
    branch_count = round(CHARACTERISTICS["beds", "university"][0] * share) - len(main)
    parents = private.iloc[np.resize(rng.permutation(len(private)), branch_count)]
    branches = _around(rng, parents, 12.0).assign(kind="branch", affiliation=parents.index)
    university = pd.concat([main, branches]).assign(university=True, governmental=False)
    hospitals = pd.concat([university, _other_hospitals(rng, university, share)], ignore_index=True)

    beds = np.empty(len(hospitals))
    for kind, moments in _BEDS.items():
        chosen = (hospitals["kind"] == kind).to_numpy()
        beds[chosen] = _skewed(rng, chosen.sum(), *moments)
    hospitals["beds"] = beds.round()
    teaching = hospitals["kind"].map({"main": 3.0, "branch": 1.2, "urban": 1.0, "rural": 1.0})
    # Hospitals that crowd together share their patients, and so train fewer residents for their beds.
    nearby = (distances_km(hospitals, hospitals) <= _NEARBY_KM).sum(axis=1) / share
    urban = hospitals["urban"].to_numpy()
    crowding = np.where(urban, 0.7 * np.minimum(nearby / 100, 1), 0.95 * np.minimum(nearby / 25, 1))
    hospitals["size"] = beds**0.8 * teaching * np.exp(rng.normal(-crowding, 0.15))
    hospitals["kept"] = 1 - np.where(urban, rng.uniform(0.2, 0.4, len(beds)), rng.uniform(0, 0.15, len(beds)))
    return _named(hospitals.drop(columns="kind"), "hospital", "H")


def _other_hospitals(rng: np.random.Generator, university: pd.DataFrame, share: float) -> pd.DataFrame:
    """Hospitals outside universities, clustered in each prefecture's capital and a few towns."""
    japan = prefectures().reset_index()
    counts = np.zeros(len(japan), int)
    for group, urban in (("urban", True), ("rural", False)):
        members = (japan["urban"] == urban).to_numpy()
        total = round(CHARACTERISTICS["beds", group][0] * share) - (university["urban"] == urban).sum()
        counts[members] = 1 + whole_shares(
            japan["population"].to_numpy()[members] ** 0.8, total - members.sum()
        )
    home = np.repeat(np.arange(len(japan)), counts)

    reach = np.select([japan["urban"], japan["prefecture"] == "Hokkaido"], [20.0, 90.0], 30.0)
    centres = np.repeat(np.arange(len(japan)), 1 + _TOWNS)
    towns = _around(rng, japan.iloc[centres], np.outer(reach, [0] + [1] * _TOWNS).ravel())
    town = np.where(rng.random(len(home)) < 0.45, 0, rng.integers(1, 1 + _TOWNS, len(home)))
    others = _around(rng, towns.iloc[home * (1 + _TOWNS) + town], 5.0)
    return others.assign(
        kind=np.where(others["urban"], "urban", "rural"),
        university=False,
        governmental=rng.random(len(home)) < 0.35,
    )


def _around(rng: np.random.Generator, centres: pd.DataFrame, spread_km: float | Array) -> pd.DataFrame:
    """A place near each centre, in the same prefecture."""
    north, east = np.degrees(rng.normal(size=(2, len(centres))) * spread_km / EARTH_RADIUS_KM)
    latitude = centres["latitude"].to_numpy()
    return centres[["prefecture", "urban"]].assign(
        latitude=(latitude + north).round(3),
        longitude=(centres["longitude"].to_numpy() + east / np.cos(np.radians(latitude))).round(3),
    )


def _skewed(rng: np.random.Generator, count: int, mean: float, deviation: float, least: float) -> Array:
    """Gamma draws above `least`, one from each slice of equal probability so that their moments hold."""
    shape = ((mean - least) / deviation) ** 2
    quantiles = (rng.permutation(count) + rng.uniform(0.25, 0.75, count)) / count
    return least + gammaincinv(shape, quantiles) * (mean - least) / shape


def _named(table: pd.DataFrame, kind: str, letter: str) -> pd.DataFrame:
    """Sorted from north to south, under names such as 'Tokyo H12' that no real place has."""
    order = prefectures().index.get_indexer(table["prefecture"])
    table = table.iloc[np.argsort(order, kind="stable")]
    numbers = table.groupby("prefecture").cumcount() + 1
    names = [f"{prefecture} {letter}{number}" for prefecture, number in zip(table["prefecture"], numbers)]
    return table.set_axis(pd.Index(names, name=kind))


# ---- The published descriptive figures that the synthetic JRMP is calibrated to.
#
# From Tables 1 and 2 of Ikegami, Iwasaki, Matsushita and Okumura, "Evaluating the Efficiency of Regulation
# in Matching Markets with Distributional Disparities".


class YearTotals(NamedTuple):
    schools: int
    students: int
    hospitals: int
    seats: int
    matches: int


TOTALS = {
    2017: YearTotals(78, 9830, 1025, 11716, 8530),
    2018: YearTotals(78, 9916, 1025, 11468, 8369),
    2019: YearTotals(78, 9932, 1022, 11730, 8634),
}

# Count, mean, standard deviation, least and most. Salaries are in million yen a month.
CHARACTERISTICS = {
    ("T-score", "private"): (27, 64.96, 2.17, 62, 72),
    ("T-score", "public"): (51, 66.38, 2.66, 63, 74),
    ("beds", "rural"): (684, 417.99, 155.92, 36, 1195),
    ("beds", "urban"): (348, 472.48, 217.84, 38, 1379),
    ("beds", "non-university"): (911, 411.08, 147.73, 36, 1097),
    ("beds", "university"): (121, 626.74, 272.77, 295, 1379),
    ("salary", "all"): (1032, 0.3864, 0.0995, 0.1800, 0.8550),
    ("salary", "rural"): (684, 0.4079, 0.0984, 0.1800, 0.8550),
    ("salary", "urban"): (348, 0.3452, 0.0875, 0.1900, 0.6847),
    ("salary", "non-university"): (911, 0.3986, 0.0978, 0.2225, 0.8550),
    ("salary", "university"): (121, 0.2976, 0.0566, 0.1800, 0.4720),
}
