"""Japan's 47 prefectures, and distances on the globe."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from functools import cache
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, as_vector, quoted, unknown_label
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
        If a prefecture is unknown, or a latitude is beyond 90 degrees.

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
    exact = isinstance(origins, pd.DataFrame) and isinstance(destinations, pd.DataFrame)
    kilometres = np.maximum(distances_km(rows, columns), 0.0 if exact else _WITHIN_PREFECTURE_KM)
    return provenance_of(origins, destinations).carry(pd.DataFrame(kilometres, rows.index, columns.index))


def distances_km(origins: pd.DataFrame, destinations: pd.DataFrame) -> Array:
    """Great-circle distances, origins by destinations, between rows with a latitude and a longitude."""
    from scipy.spatial.distance import cdist

    chords = cdist(_on_unit_sphere(origins), _on_unit_sphere(destinations))
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1.0))


def _places(name: str, places: Any) -> pd.DataFrame:
    if isinstance(places, pd.Series | Mapping):
        labels = pd.Series(places)
        return prefectures().loc[prefecture_names(name, labels)].set_axis(labels.index)
    if not (isinstance(places, pd.DataFrame) and {"latitude", "longitude"} <= set(places)):
        raise InputError(
            f"{name} must be a DataFrame with latitude and longitude columns, or a Series of prefectures."
        )
    degrees = {
        column: as_vector(f"In {name}, {column}", places[column], places.index, "place")
        for column in ("latitude", "longitude")
    }
    if (beyond := np.abs(degrees["latitude"]) > 90).any():
        place = quoted(places.index[beyond.argmax()])
        raise InputError(f"In {name}, the latitude of {place} is beyond 90 degrees. Is it the longitude?")
    return pd.DataFrame(degrees, places.index)


def _on_unit_sphere(places: pd.DataFrame) -> Array:
    north, east = (np.radians(places[name].to_numpy(float)) for name in ("latitude", "longitude"))
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
