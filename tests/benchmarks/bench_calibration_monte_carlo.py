"""How much a calibrated market's policy figures owe to its treatment of full and empty hospitals.

The policy restores 20% more urban seats, with floors on the 15 least filled prefectures. It is tried on the
real counts of 2023, and on synthetic counts for the same hospitals whose true market is known.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import regmatch_lib as rm
from tests.benchmarks.harness import report

EFFECT, APPLICANTS, DRAWS = -3.0, 9913, 20
METHODS = {f"pseudo-count {count:g}": {"pseudo_count": count} for count in (0.1, 0.5, 1, 2)}
METHODS["unseen quality"] = {"unseen_quality": True}
# Each gives the hospitals' and the prefectures' effects.
WORLDS = {
    "normal, sd 3.1 and 2.6": lambda rng, count: (3.1 * rng.normal(size=count), 2.6 * rng.normal(size=47)),
    "skewed, sd 3.1 and 2.6": lambda rng, count: (
        rng.gamma(2, 3.1 / 2**0.5, count),
        2.6 * rng.normal(size=47),
    ),
    "normal, sd 1 and 0": lambda rng, count: (rng.normal(size=count), np.zeros(47)),
}


def main(folder):
    hospitals = pd.read_csv(folder / "jrmp/hospitals_2023.csv", dtype={"hospital_id": str}, index_col=0)
    schools = pd.read_csv(folder / "japan/medical_schools_2022.csv", index_col="name_en")
    seats, regions = hospitals["capacity"], hospitals["prefecture"]
    km = rm.distance_table(schools["jis_code"], regions)
    applicants = schools["intake_2022"] * APPLICANTS / schools["intake_2022"].sum()
    true_seats = seats * np.where(regions.isin(rm.datasets.prefectures().query("urban")["japanese"]), 1.2, 1)
    rural = (hospitals["matched"].groupby(regions).sum() / seats.groupby(regions).sum()).nsmallest(15).index

    def figures(market):
        comparison = rm.compare_policies(market, true_seats, rural=rural)
        gain = comparison.loss.loc["cost of the instrument", "utility"]
        return pd.Series({"gain": gain, "bill": -comparison.outcomes["OS"].welfare.revenue})

    def calibrated(filled, method):
        margins = km, applicants, seats, filled, regions
        return figures(rm.calibrate_market(*margins, distance_effect=EFFECT, **METHODS[method]))

    def drawn(world, seed):
        """A true market with as many matches as the real one, and counts drawn from it."""
        rng = np.random.default_rng(seed)
        own, regional = WORLDS[world](rng, len(seats))
        surplus = EFFECT * np.log1p(km) + np.log(seats) + own + regional[pd.factorize(regions)[0]]

        def outcome(level):
            return rm.equilibrium(rm.Market(surplus + level, applicants, seats, regions))

        total = hospitals["matched"].sum()
        truth = outcome(brentq(lambda level: outcome(level).matches.sum().sum() - total, -5, 30, xtol=0.01))
        return truth.market, rng.binomial(seats, (truth.matches.sum() / seats).clip(0, 1))

    for method in METHODS:
        for name, value in calibrated(hospitals["matched"], method).items():
            report(f"real counts, {method}: {name}", value, "utils")
    for world in WORLDS:
        cases = [
            (figures(market), filled) for market, filled in (drawn(world, seed) for seed in range(DRAWS))
        ]
        for method in ("pseudo-count 0.5", "unseen quality"):
            errors = pd.DataFrame([calibrated(filled, method) / truth - 1 for truth, filled in cases])
            for name, error in errors.mean().items():
                report(f"synthetic, {world}, {method}: {name}'s mean error", 100 * error, "%")


if __name__ == "__main__":
    if folder := os.environ.get("REGMATCH_REAL_DATA"):
        main(Path(folder))
    else:
        print("  skipped: REGMATCH_REAL_DATA is not set")
