"""The synthetic JRMP, its tables and maps, and the calibration to the JRMP's published margins."""

import itertools
import os
from pathlib import Path

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.benchmarks.harness import report, seconds, side_by_side
from tests.residency.residency_example import margins_2023


def main():
    data = rm.datasets.synthetic_jrmp()
    report("build the national panel", seconds(rm.datasets.synthetic_jrmp), "s", at_most=3)
    report("build the class panel", seconds(lambda: rm.datasets.synthetic_jrmp("class")), "s")
    report("Table 3's four regressions", seconds(lambda: rm.matching_patterns(data), repeats=3), "s")

    panel, years = show.fill_rate_panel(data), itertools.cycle(data.years)
    moved, rebuilt = side_by_side(lambda: panel.set(year=next(years)), lambda: show.fill_rate_panel(data))
    report("recolour the tile map in a panel", 1000 * moved, "ms", at_most=60)
    report("baseline: build that panel again", 1000 * rebuilt, "ms")

    if folder := os.environ.get("REGMATCH_REAL_DATA"):
        calibration(Path(folder))
    else:
        print("  skipped the calibration: REGMATCH_REAL_DATA is not set")


def calibration(folder):
    market, observed = margins_2023(folder)
    fitted = rm.equilibrium(market).regional_matches
    gaps = (fitted - observed).abs()
    report("calibrate to the 2023 margins, reading them included", seconds(lambda: margins_2023(folder)), "s")
    report("error in the national total", 100 * abs(fitted.sum() / observed.sum() - 1), "%", at_most=0.5)
    report("largest error in a prefecture", gaps.max(), "match", at_most=3)


if __name__ == "__main__":
    main()
