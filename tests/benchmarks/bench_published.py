"""The rank-list model at Japan's size and at ten times that, and its check against the real match."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

import regmatch_lib as rm
from regmatch_lib.cli._report import write_report
from tests.benchmarks.harness import in_new_process, report, seconds, side_by_side
from tests.published.synthetic import country, expected_counts, one_match

PROGRAMS, PEOPLE = 1030, 9900
BY_CHOICE = {2023: np.array([64.3, 16.3, 9.0, 10.4]), 2024: np.array([5670, 1482, 888, 1022])}


def timed(scale):
    """Seconds for one draw with its match, and for the fit with four policies over 50 draws."""
    counts = expected_counts(scale * PROGRAMS, scale * PEOPLE)
    start = time.perf_counter()
    model = rm.fit_rank_lists(counts, home_share=0.48)
    model.compare_policies(urban_rise=0.1, replications=50, progress=False)
    policies = time.perf_counter() - start
    return seconds(lambda: model.predict(replications=1)), policies


def speed():
    (draw, policies), peak = in_new_process(timed, 1)
    report("one national draw with its match", draw, "s", at_most=0.05)
    random = np.random.default_rng(0)
    (dense,) = side_by_side(lambda: np.argsort(random.gumbel(size=(PEOPLE, PROGRAMS)))[:, :12], repeats=2)
    report("baseline: the lists alone, from a shock for every pair", dense, "s")
    report("the fit, and four policies over 50 draws", policies, "s", at_most=30)
    report("  peak memory", peak, "MB")
    (large_draw, large_policies), peak = in_new_process(timed, 10)
    report("ten times the applicants and programs: one draw", large_draw / draw, "times", at_most=15)
    report("  the fit and four policies", large_policies / policies, "times", at_most=15)
    report("  peak memory", peak, "MB", at_most=2000)


def one_command():
    schools, table, utility = country(PROGRAMS, PEOPLE)
    programs = one_match(schools, table, utility, PEOPLE, 0)[0].set_index("program")
    with tempfile.TemporaryDirectory() as folder:
        programs.to_csv(f"{folder}/programs.csv")
        schools.assign(synthetic="yes").to_csv(f"{folder}/applicants.csv", index=False)
        Path(folder, "totals.csv").write_text(f"applicants\n{PEOPLE}\n")
        elapsed = seconds(
            lambda: write_report(folder, f"{folder}/page.html", [("urban_rise", "0.1")], None), 1
        )
    report("the report, on synthetic national counts", elapsed, "s", at_most=60)


def accuracy(name, counts, year=None, share=0.48, *, targets=False):
    shape = None if targets else False  # synthetic lists do not run from reach to safety
    prediction = rm.fit_rank_lists(counts, year, home_share=share, matched_by_choice=shape).predict(
        replications=50
    )
    check, urban = prediction.check, prediction.regions.loc[counts.urban].sum()
    errors = 100 * (check["predicted"] / check["observed"] - 1)
    print(f"  {name}")
    for row, bound in (("matches", 1), ("full programs", 10)):
        bounds = {"at_least": -bound, "at_most": bound} if targets else {}
        report(f"  error in {row}", errors[row], "%", **bounds)
    report("  error in urban matches", 100 * (urban["predicted"] / urban["observed"] - 1), "%")
    by_region = check.loc["mean error by region"]
    report("  mean error by prefecture", by_region["predicted"], "", at_most=6.5 if targets else None)
    report("  baseline: the naive rule's", by_region["naive rule"], "")
    report("  prefectures inside their 95% interval", check.iloc[-1, 0], "%")
    if targets:
        errors = prediction.by_choice / prediction.by_choice.sum() - BY_CHOICE[year] / sum(BY_CHOICE[year])
        report("  largest error in a choice's share", 100 * errors.abs().max(), "points", at_most=2.5)


def against_known_matches():
    if folder := os.environ.get("REGMATCH_REAL_DATA"):
        counts = rm.read_published_counts(Path(folder, "jrmp/published"))
        for year in counts.years:
            accuracy(f"the real match of {year}", counts, year, targets=True)
    schools, table, utility = country(PROGRAMS, PEOPLE)
    cases = {
        "as the model assumes": {},
        "applicants have tastes for whole prefectures": {"nest": 1.5},
        "programs nearly agree on applicants": {"merit": 0.9},
    }
    for name, options in cases.items():
        programs, share = one_match(schools, table, utility, PEOPLE, 0, **options)
        accuracy(f"synthetic: {name}", rm.PublishedCounts(programs, schools, PEOPLE), share=share)


if __name__ == "__main__":
    speed()
    one_command()
    against_known_matches()
