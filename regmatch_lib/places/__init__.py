"""Where and when: Japan's prefectures, distances on the globe, and years as people write them."""

# For the packages above this one. Users reach `distance_table` and `prefectures` through them.
from regmatch_lib.places._prefectures import (
    AXES,
    EARTH_RADIUS_KM,
    NAMES,
    URBAN,
    are_prefectures,
    check_places,
    distance_table,
    distances_km,
    find_prefecture,
    in_japan,
    is_code,
    prefecture_names,
    prefectures,
)
from regmatch_lib.places._years import YEAR_WANTED, check_years, parse_year

__all__: list[str] = []
