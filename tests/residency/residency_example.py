"""Residency markets that several tests share."""

import pandas as pd

import regmatch_lib as rm


def small_tables():
    """Small enough to check by hand. East leaves after 2018, and West enters in 2019."""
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


def margins_2023(real_data, effect=-2.0, **options):
    """The market calibrated to the real 2023 match, and its observed matches by prefecture."""
    hospitals = pd.read_csv(real_data / "jrmp/hospitals_2023.csv", dtype={"hospital_id": str}, index_col=0)
    schools = pd.read_csv(real_data / "japan/medical_schools_2022.csv", index_col="name_en")
    market = rm.calibrate_market(
        rm.distance_table(schools["jis_code"], hospitals["prefecture"]),
        schools["intake_2022"],
        hospitals["capacity"],
        hospitals["matched"],
        hospitals["prefecture"],
        distance_effect=effect,
        total_applicants=9913,
        **options,
    )
    return market, hospitals.groupby("prefecture")["matched"].sum()


def abroad(data):
    """A synthetic panel's tables, moved to the Americas and given regions of their own."""
    names = {
        name: f"State {chr(65 + at // 7)}{at % 7}" for at, name in enumerate(rm.datasets.prefectures().index)
    }
    tables = {"matches": data.matches}
    for name in ("schools", "hospitals"):
        table = getattr(data, name).rename(columns={"prefecture": "region"})
        tables[name] = table.assign(region=table["region"].map(names), longitude=table["longitude"] - 230)
    return tables
