"""Regions and places: Japan's 47 prefectures, distances on the globe, and places that cannot be meant."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Collection, Hashable, Iterable, Mapping
from difflib import get_close_matches
from functools import cache
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import Array, as_vector, listed, quoted, unknown_label
from regmatch_lib._core.provenance import provenance_of

# The prefectures whose matches the JRMP caps, which Ikegami et al. call urban.
URBAN = ("Tokyo", "Kanagawa", "Aichi", "Kyoto", "Osaka", "Fukuoka")

# In the order of their JIS codes: name, Japanese name, the capital's rough position, millions of people.
_PREFECTURES = (
    ("Hokkaido", "北海道", 43.1, 141.3, 5.2),
    ("Aomori", "青森県", 40.8, 140.7, 1.2),
    ("Iwate", "岩手県", 39.7, 141.2, 1.2),
    ("Miyagi", "宮城県", 38.3, 140.9, 2.3),
    ("Akita", "秋田県", 39.7, 140.1, 1.0),
    ("Yamagata", "山形県", 38.2, 140.4, 1.1),
    ("Fukushima", "福島県", 37.8, 140.5, 1.8),
    ("Ibaraki", "茨城県", 36.3, 140.4, 2.9),
    ("Tochigi", "栃木県", 36.6, 139.9, 1.9),
    ("Gunma", "群馬県", 36.4, 139.1, 1.9),
    ("Saitama", "埼玉県", 35.9, 139.6, 7.3),
    ("Chiba", "千葉県", 35.6, 140.1, 6.3),
    ("Tokyo", "東京都", 35.7, 139.7, 14.0),
    ("Kanagawa", "神奈川県", 35.4, 139.6, 9.2),
    ("Niigata", "新潟県", 37.9, 139.0, 2.2),
    ("Toyama", "富山県", 36.7, 137.2, 1.0),
    ("Ishikawa", "石川県", 36.6, 136.6, 1.1),
    ("Fukui", "福井県", 36.1, 136.2, 0.8),
    ("Yamanashi", "山梨県", 35.7, 138.6, 0.8),
    ("Nagano", "長野県", 36.7, 138.2, 2.0),
    ("Gifu", "岐阜県", 35.4, 136.7, 2.0),
    ("Shizuoka", "静岡県", 35.0, 138.4, 3.6),
    ("Aichi", "愛知県", 35.2, 136.9, 7.5),
    ("Mie", "三重県", 34.7, 136.5, 1.8),
    ("Shiga", "滋賀県", 35.0, 135.9, 1.4),
    ("Kyoto", "京都府", 35.0, 135.8, 2.6),
    ("Osaka", "大阪府", 34.7, 135.5, 8.8),
    ("Hyogo", "兵庫県", 34.7, 135.2, 5.5),
    ("Nara", "奈良県", 34.7, 135.8, 1.3),
    ("Wakayama", "和歌山県", 34.2, 135.2, 0.9),
    ("Tottori", "鳥取県", 35.5, 134.2, 0.6),
    ("Shimane", "島根県", 35.5, 133.1, 0.7),
    ("Okayama", "岡山県", 34.7, 133.9, 1.9),
    ("Hiroshima", "広島県", 34.4, 132.5, 2.8),
    ("Yamaguchi", "山口県", 34.2, 131.5, 1.3),
    ("Tokushima", "徳島県", 34.1, 134.6, 0.7),
    ("Kagawa", "香川県", 34.3, 134.0, 1.0),
    ("Ehime", "愛媛県", 33.8, 132.8, 1.3),
    ("Kochi", "高知県", 33.6, 133.5, 0.7),
    ("Fukuoka", "福岡県", 33.6, 130.4, 5.1),
    ("Saga", "佐賀県", 33.2, 130.3, 0.8),
    ("Nagasaki", "長崎県", 32.8, 129.9, 1.3),
    ("Kumamoto", "熊本県", 32.8, 130.7, 1.7),
    ("Oita", "大分県", 33.2, 131.6, 1.1),
    ("Miyazaki", "宮崎県", 31.9, 131.4, 1.1),
    ("Kagoshima", "鹿児島県", 31.6, 130.6, 1.6),
    ("Okinawa", "沖縄県", 26.2, 127.7, 1.5),
)
NAMES = tuple(row[0] for row in _PREFECTURES)


def prefectures() -> pd.DataFrame:
    """List Japan's 47 prefectures, with their codes, positions and populations.

    Returns
    -------
    DataFrame
        By English name: `code` (JIS, as text), `japanese`, the capital's `latitude` and `longitude` (to a
        tenth of a degree), `population` (millions, roughly) and `urban` (the six that the JRMP caps).

    Examples
    --------
    >>> rm.datasets.prefectures().query("urban").index.tolist()
    ['Tokyo', 'Kanagawa', 'Aichi', 'Kyoto', 'Osaka', 'Fukuoka']
    """
    columns = ["prefecture", "japanese", "latitude", "longitude", "population"]
    table = pd.DataFrame(_PREFECTURES, columns=columns).set_index("prefecture")
    table.insert(0, "code", [f"{code:02}" for code in range(1, len(table) + 1)])
    return table.assign(urban=table.index.isin(URBAN))


def find_prefecture(label: Hashable) -> str | None:
    """The English name for a code (13, '01', 'JP-13') or a name ('Tōkyō-to', '東京都', '東京'), else None."""
    if isinstance(label, Real) and not isinstance(label, bool):
        label = f"{float(label):g}"
    return _spellings().get(_spelling(str(label)))


def prefecture_names(where: str, labels: Iterable[Hashable]) -> list[str]:
    """English names, or an error that names the first label that is no prefecture."""
    labels = list(labels)
    names = {}
    for label in dict.fromkeys(labels):
        if (name := find_prefecture(label)) is None:
            raise unknown_label(where, "prefecture", label, NAMES)
        names[label] = name
    return [names[label] for label in labels]


def in_japan(
    regions: Iterable[Hashable], *, headed_so: bool = False, places: pd.DataFrame | None = None
) -> bool:
    """Whether regions are meant as Japan's prefectures, so that one which is none must be misspelt.

    Under a heading such as `prefecture`, any one of them shows it. Otherwise four in five must be, or nearly
    be, since Hokkaido is also one of Japan's eight larger regions. Bare numbers are their codes if most
    `places` (a latitude and a longitude for each entry of `regions`) lie there or, with none, if all 47 come.
    """
    regions = list(regions)
    found = {label: find_prefecture(label) for label in dict.fromkeys(regions)}
    if headed_so and any(found.values()):
        return True
    if headed_so or any(name and not is_code(label) for label, name in found.items()):
        return sum(bool(name) or _misspelt(label) for label, name in found.items()) >= 0.8 * len(found)
    if not all(found.values()):
        return False
    if places is None:
        return len(set(found.values())) == len(NAMES)
    placed = places[list(AXES)].assign(prefecture=[found[label] for label in regions]).dropna()
    return bool(np.median(_within_prefectures(placed)[0]) == _FINE)


def are_prefectures(regions: Collection[Hashable]) -> bool:
    """Whether a market is `in_japan` and each region is a different prefecture, as a map needs."""
    return len({*map(find_prefecture, regions)} - {None}) == len(regions) and in_japan(regions)


def _misspelt(label: Hashable) -> bool:
    text = _spelling(str(label))
    names = [_spelling(name) for row in _PREFECTURES for name in row[:2]]
    # One wrong character of three is as much as a Japanese name can bear.
    return bool(get_close_matches(text, names, 1, 0.75 if text.isascii() else 0.66))


def is_code(label: Hashable) -> bool:
    return isinstance(label, Real) or str(label).replace(".", "").isdigit()


def _spelling(text: str) -> str:
    """Without case, width, macrons, spaces or hyphens."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return re.sub(r"[\s\u0300-\u036f]|(?<=[a-z\u0304])-", "", letters)


@cache
def _spellings() -> dict[str, str]:
    known: dict[str, str] = {}
    for code, (name, japanese, *_) in enumerate(_PREFECTURES, start=1):
        english = [name + ending for ending in ("", "ken", "fu", "to", "prefecture")]
        codes = [str(code), f"{code:02}", f"JP{code:02}"]
        short = japanese if name == "Hokkaido" else japanese[:-1]
        known |= {_spelling(spelling): name for spelling in (*english, *codes, japanese, short)}
    return known


# ---- Distances.


AXES = ("latitude", "longitude")
EARTH_RADIUS_KM = 6371.0
_WITHIN_PREFECTURE_KM = 20.0

# Rows with a latitude and a longitude, or each place's prefecture.
Places: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, Hashable]


def distance_table(origins: Places, destinations: Places) -> pd.DataFrame:
    """Measure the kilometres from each origin to each destination, along the globe.

    Parameters
    ----------
    origins, destinations : DataFrame, Series or dict
        A DataFrame with `latitude` and `longitude` columns in degrees, or each place's prefecture (a code or
        a name). A prefecture stands at its capital, and then no distance is taken to be under 20 km.

    Returns
    -------
    DataFrame
        Kilometres, origins (rows) by destinations (columns).

    Raises
    ------
    InputError
        If a prefecture is unknown, or a place cannot be meant: it is at 0, 0, has its latitude and longitude
        swapped, or lies far outside the region that a `prefecture` or `region` column gives it.

    Warns
    -----
    RegmatchWarning
        If a place is possible, but unusually far from the others.

    See Also
    --------
    calibrate_market : A market from these distances and published totals.

    Examples
    --------
    >>> km = rm.distance_table({"school": "Tokyo"}, {"near": "Tokyo", "far": "Tottori"})
    >>> km.loc["school"].round().to_dict()
    {'near': 20.0, 'far': 498.0}
    """
    rows, columns = _places("origins", origins), _places("destinations", destinations)
    check_places({"origins": rows, "destinations": columns})
    exact = isinstance(origins, pd.DataFrame) and isinstance(destinations, pd.DataFrame)
    kilometres = np.maximum(distances_km(rows, columns), 0.0 if exact else _WITHIN_PREFECTURE_KM)
    return provenance_of(origins, destinations).carry(pd.DataFrame(kilometres, rows.index, columns.index))


def distances_km(origins: pd.DataFrame, destinations: pd.DataFrame) -> Array:
    """Great-circle distances, origins by destinations, between rows with a latitude and a longitude."""
    if "latitude" not in origins or "latitude" not in destinations:
        raise InputError(
            "This needs distances, but the data have no latitude and longitude. Add them to schools and "
            "hospitals. If it is for the instruments, you can give your own as instruments= instead."
        )
    return _between(_degrees(origins), _degrees(destinations))


def _degrees(places: pd.DataFrame) -> Array:
    return np.column_stack([places[name].to_numpy(float) for name in AXES])


def _between(origins: Array, destinations: Array) -> Array:
    from scipy.spatial.distance import cdist

    chords = cdist(_on_unit_sphere(origins), _on_unit_sphere(destinations))
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1.0))


def _places(name: str, places: Any) -> pd.DataFrame:
    if isinstance(places, pd.Series | Mapping):
        labels = pd.Series(places)
        return prefectures().loc[prefecture_names(name, labels)].set_axis(labels.index)
    if not (isinstance(places, pd.DataFrame) and set(AXES) <= set(places)):
        raise InputError(
            f"{name} must be a DataFrame with latitude and longitude columns, or a Series of prefectures."
        )
    degrees = {
        column: as_vector(f"In {name}, {column}", places[column], places.index, "place") for column in AXES
    }
    if (beyond := np.abs(degrees["latitude"]) > 90).any():
        place = quoted(places.index[beyond.argmax()])
        raise InputError(f"In {name}, the latitude of {place} is beyond 90 degrees. Is it the longitude?")
    table = pd.DataFrame(degrees, places.index)
    for heading in ("prefecture", "region"):
        if heading in places and (regions := places[heading]).ndim == 1 and regions.notna().all():
            names = [find_prefecture(label) for label in regions]
            if all(names) and in_japan(regions, headed_so=heading == "prefecture"):
                return table.assign(prefecture=names)
            return table.assign(region=regions.to_numpy())
    return table


def _on_unit_sphere(degrees: Array) -> Array:
    north, east = np.radians(degrees).T
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


# ---- Places that cannot be meant. A few of them are enough to spoil the distance effect.


# Kilometres from the capital within which a prefecture lies, its islands included.
_REACH_KM, _LONGER_REACH_KM = 200.0, {"Hokkaido": 450.0, "Nagasaki": 250.0, "Okinawa": 550.0}
# South-west and north-east corners of the island chains that run much further one way.
_ISLANDS = {"Tokyo": ((24.0, 138.9), (35.0, 142.5)), "Kagoshima": ((26.9, 128.3), (31.0, 131.2))}
# Between the reach and this much more, a rough position may be meant, so it only draws a warning.
_LEEWAY_KM = 300.0
# Other regions have no known size. Hardly any spans the second of these.
_FAR_KM, _TOO_FAR_KM = 500.0, 3000.0
_SWAPPED = "its latitude and longitude seem to be swapped"
_SLIPS = {
    "its latitude seems to have the wrong sign": lambda degrees: degrees * [-1, 1],
    "its longitude seems to have the wrong sign": lambda degrees: degrees * [1, -1],
    _SWAPPED: lambda degrees: degrees[:, ::-1],
}
_FINE, _DOUBTFUL, _WRONG = range(3)


def check_places(tables: Mapping[str, pd.DataFrame]) -> None:
    """Refuse places that cannot be meant, and warn of doubtful ones.

    Each table is indexed by name, has `latitude` and `longitude`, and may have a `prefecture` (in English)
    or a `region`. The last table's places stand for the market.
    """
    every = pd.concat([table.reset_index(drop=True) for table in tables.values()], ignore_index=True)
    if every.empty:
        return
    grades, causes = np.zeros(len(every), int), np.full(len(every), "", object)
    japan = every["prefecture"].notna().to_numpy() if "prefecture" in every else grades > 0
    if not japan.all():
        grades, causes = _among_the_rest(every, list(tables.values())[-1])
    if japan.any():
        grades[japan], causes[japan] = _within_prefectures(every[japan])
    if not grades.any():
        return
    at = int(grades.argmax())
    names = [(name, label) for name, table in tables.items() for label in table.index]
    (name, label), (north, east) = names[at], _degrees(every)[at]
    others = list(dict.fromkeys(names[row][1] for row in np.flatnonzero(grades) if names[row] != names[at]))
    message = f"In {name}, {quoted(label)} is at latitude {north:g} and longitude {east:g}: {causes[at]}."
    message += f" Also out of place: {listed(others, 10)}." if others else ""
    if grades[at] == _WRONG:
        raise InputError(f"{message} Correct the coordinates or the region.")
    warnings.warn(f"{message} Check the coordinates and the region.", RegmatchWarning, stacklevel=3)


def _within_prefectures(table: pd.DataFrame) -> tuple[Array, Array]:
    """Each place's grade, and the cause."""
    degrees, names = _degrees(table), table["prefecture"].to_numpy()
    codes = pd.Index(NAMES).get_indexer(names)
    km = _between(degrees, _degrees(prefectures()))[np.arange(len(table)), codes]
    beyond = km - np.array([_LONGER_REACH_KM.get(name, _REACH_KM) for name in NAMES])[codes]
    for name, (low, high) in _ISLANDS.items():
        beyond[(names == name) & ((low <= degrees) & (degrees <= high)).all(axis=1)] = 0.0
    causes = [f"that is {away:,.0f} km from the capital of {name}" for away, name in zip(km, names)]
    return np.digitize(beyond, [0, _LEEWAY_KM], right=True), np.array(causes, object)


def _among_the_rest(every: pd.DataFrame, market: pd.DataFrame) -> tuple[Array, Array]:
    """The same by the other places alone: first the market's, then those of the place's own region."""
    degrees = _degrees(every)
    everywhere, main = _distinct(degrees), _distinct(_degrees(market))
    grades, causes = _graded(degrees, main if len(main) >= 3 else everywhere, None)
    for region, rows in every.groupby("region", sort=False).indices.items() if "region" in every else ():
        # Strays do not vouch for each other, but a whole region may lie overseas.
        usual = rows[grades[rows] == _FINE]
        peers = _distinct(degrees[usual if len(usual) else rows])
        if len(_distinct(degrees[rows])) >= 3:
            local, why = _graded(degrees[rows], peers, region)
            causes[rows] = np.where(local > grades[rows], why, causes[rows])
            grades[rows] = np.where(grades[rows] == _WRONG, _WRONG, local)
    # Textbook points lie on the equator or the meridian, and there 0, 0 is meant.
    if 2 * everywhere.all(axis=1).sum() > len(everywhere):
        blank = ~degrees.any(axis=1) & (_between(everywhere, np.zeros((1, 2))).min() > _FAR_KM)
        grades[blank], causes[blank] = _WRONG, "that is in the ocean, and often stands for an unknown place"
    return grades, causes


def _graded(degrees: Array, peers: Array, region: Hashable) -> tuple[Array, Array]:
    """Places against the others of their region, or of the market if `region` is None."""
    grades = np.zeros(len(degrees), int)
    if not len(peers):
        return grades, np.full(len(degrees), "", object)
    # The medoid and the median distance from it, which a few strays do not move.
    sample = peers[:: -(-len(peers) // 200)]
    apart = _between(sample, sample)
    middle = apart.sum(axis=0).argmin()
    centre, spread = sample[[middle]], np.median(apart[middle])
    km, local = _between(degrees, centre)[:, 0], region is not None
    rest = f"the rest of {quoted(region)}" if local else "most other places"
    causes = np.array([f"that is {away:,.0f} km from {rest}" for away in km], object)
    grades[km > max(_FAR_KM if local else _TOO_FAR_KM, 10 * spread)] = _DOUBTFUL
    grades[(grades == _DOUBTFUL) & local & (km > _TOO_FAR_KM)] = _WRONG
    for slip, undo in _SLIPS.items():
        mended = _between(undo(degrees), centre)[:, 0]
        found = (km > max(_FAR_KM, 4 * spread)) & (mended < np.minimum(km / 4, 100 + 3 * spread))
        # A foreign school can mirror a whole market by chance, as Beijing does Nevada.
        sure = local | ((slip == _SWAPPED) & (km[found] > _TOO_FAR_KM))
        grades[found], causes[found] = np.where(sure, _WRONG, _DOUBTFUL), f"{slip}, judging by {rest}"
    return grades, causes


def _distinct(degrees: Array) -> Array:
    return np.unique(degrees[degrees.any(axis=1)], axis=0)
