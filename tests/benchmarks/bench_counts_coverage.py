"""Reduce real rank lists to counts, fit on those alone, and set what policies change against the truth."""

import os
import warnings
from pathlib import Path

import pandas as pd

import regmatch_lib as rm
from tests.benchmarks.harness import report
from tests.published.chile import OUTSIDE, PLACED, compared, fitted, predicted, reduced, truth

REPLICATIONS = 20
TOLD = ((), ("later_in_region",), ("later_in_region", "matched_by_choice"))
REFORMS = {"seats restored": ("cut", "real"), "seats raised": ("real", "raised")}


def trials(folder, shuffled, given):
    """A row for each reform and figure. A cut has no range, since comparisons only add seats."""
    for name, (today, then) in REFORMS.items():
        model = fitted(reduced(folder, today, shuffled), *given)
        ranges = compared(folder, model, then, REPLICATIONS).ranges
        for policy, reform in (("NC", name), ("FDA", f"{name}, under flexible DA")):
            for figure, true in truth(folder, today, then, policy).items():
                yield {"reform": reform, "figure": figure, "true": true, **ranges.loc[policy, figure]}
        if today == "real":
            for figure, estimate in predicted(folder, model, "cut", REPLICATIONS).items():
                true = truth(folder, today, "cut")[figure]
                yield {"reform": "seats cut", "figure": figure, "true": true, "estimate": estimate}


def against_real_lists(folders, shuffled, given):
    table = pd.DataFrame([row for folder in folders for row in trials(folder, shuffled, given)])
    print(f"  homes {'shuffled' if shuffled else 'as given'}; told {', '.join(['home_share', *given])}")
    # With homes that say little and no later_in_region, only the range is promised.
    promised = bool(given) or not shuffled
    for figure, word, bound in ((PLACED, "placed", 10), (OUTSIDE, "outside", 40)):
        sums = table[table.figure == figure].groupby("reform")[["true", "estimate"]].sum()
        for reform, (true, estimate) in sums.iterrows():
            name = f"  {reform}: {word} {estimate:+.0f}, truly {true:+.0f}"
            error = 100 * abs(estimate - true) / max(abs(true), 1)
            report(name, error, "% off", at_most=bound if promised else None)
    ranged = table.dropna()
    held = ranged.true.between(ranged.low, ranged.high)
    for figure, own in held.groupby(ranged.figure):
        report(f"  {figure}: ranges that hold the truth", own.sum(), f"of {len(own)}")
    report("  all ranges that hold the truth", 100 * held.mean(), "%", at_least=85)
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore", rm.RegmatchWarning)
    if real := os.environ.get("REGMATCH_REAL_DATA"):
        for given in TOLD:
            for shuffled in (False, True):
                against_real_lists(sorted(Path(real, "chile").iterdir()), shuffled, given)
    else:
        print("  Set REGMATCH_REAL_DATA to run this.")
