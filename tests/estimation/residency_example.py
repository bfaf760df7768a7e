"""Residency tables small enough to check by hand. East leaves after 2018, and West enters in 2019."""

import pandas as pd


def small_tables():
    schools = pd.DataFrame(
        [("A", 10, "Tokyo", 35.0, 139.0, 1, 70), ("B", 6, "Tottori", 36.0, 139.0, 0, 62)],
        columns=["school", "students", "prefecture", "latitude", "longitude", "public", "t_score"],
    )
    hospitals = pd.DataFrame(
        [
            ("City", 2018, 8, "13", 35.0, 139.0, 0.3, 800, "A"),
            ("East", 2018, 4, "鳥取県", 36.0, 139.0, 0.5, 200, None),
            ("West", 2019, 5, "Tottori", 37.0, 139.0, None, 100, None),
            ("City", 2019, 7, "13", 35.0, 139.0, 0.4, 800, "A"),
        ],
        columns=[
            "hospital",
            "year",
            "seats",
            "prefecture",
            "latitude",
            "longitude",
            "salary",
            "beds",
            "affiliation",
        ],
    )
    matches = pd.DataFrame(
        [
            ("A", "City", 2018, 6),
            ("B", "City", 2018, 2),
            ("B", "East", 2018, 3),
            ("B", "West", 2019, 2),
            ("A", "City", 2019, 5),
            ("B", "City", 2019, 1),
        ],
        columns=["school", "hospital", "year", "matches"],
    )
    return {"schools": schools, "hospitals": hospitals, "matches": matches}
