"""The synthetic JRMP's schools and hospitals: where they are, how large, and how many seats they offer."""

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from regmatch_lib.datasets._jrmp_published import CHARACTERISTICS
from regmatch_lib.estimation._prefectures import EARTH_RADIUS_KM, distances_km, prefectures
from regmatch_lib.model._inputs import Array

# Every prefecture has one public school, and these have more.
_MORE_PUBLIC = {"Hokkaido": 2, "Tokyo": 1, "Aichi": 1}
_PRIVATE = {"Tokyo": 11, "Kanagawa": 3, "Osaka": 3, "Aichi": 2, "Fukuoka": 2}
_PRIVATE |= dict.fromkeys(["Iwate", "Tochigi", "Saitama", "Ishikawa", "Hyogo", "Okayama"], 1)

# The mean, standard deviation and least of beds, which together give the published groups' figures.
_BEDS = {"main": (745, 265, 295), "branch": (412, 90, 295), "urban": (438, 165, 36), "rural": (399, 137, 36)}
_TOWNS = 4  # in a prefecture, besides its capital
_NEARBY_KM = 20.0


def apportion(total: int, weights: Array) -> Array:
    """Whole numbers in proportion to `weights` that sum to `total`, by largest remainders."""
    shares = total * weights / weights.sum()
    counts = np.floor(shares).astype(int)
    counts[np.argsort(counts - shares, kind="stable")[: total - counts.sum()]] += 1
    return counts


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
        counts[members] = 1 + apportion(total - members.sum(), japan["population"].to_numpy()[members] ** 0.8)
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
