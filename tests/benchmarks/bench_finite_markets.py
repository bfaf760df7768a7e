"""Deferred acceptance beside the `matching` package, and the exact assignment beside SciPy's dense solver."""

import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle

import numpy as np
from matching.games import HospitalResident
from scipy.optimize import linear_sum_assignment

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.benchmarks.harness import in_new_process, report, seconds, side_by_side


def rank_lists(applicants, programs, length=10):
    """Programs differ in popularity, and each ranks all who list it by grade and by taste."""
    random = np.random.default_rng(0)
    popularity = random.lognormal(0, 0.7, programs)
    picks = random.choice(programs, (applicants, 3 * length), p=popularity / popularity.sum())
    names = [f"h{number}" for number in range(programs)]
    by_applicant = {
        f"d{number}": [names[pick] for pick in list(dict.fromkeys(row))[:length]]
        for number, row in enumerate(picks.tolist())
    }
    scores = random.normal(size=(applicants, 1)) + random.normal(size=(applicants, length))
    bids = {name: [] for name in names}
    for (applicant, listed), row in zip(by_applicant.items(), scores.tolist()):
        for program, score in zip(listed, row):
            bids[program].append((-score, applicant))
    by_program = {name: [applicant for _, applicant in sorted(bid)] for name, bid in bids.items()}
    return by_applicant, by_program, dict(zip(names, random.integers(2, 21, programs).tolist()))


def algorithms(applicants, programs):
    """DA and flexible DA from plain dicts to a plain dict, with 47 regions capped at 80% of their seats."""
    market = rank_lists(applicants, programs)
    regions = {name: number % 47 for number, name in enumerate(market[2])}
    caps = dict(enumerate(0.8 * np.bincount(list(regions.values()), list(market[2].values()))))
    return (
        lambda: rm.deferred_acceptance(*market).assignment,
        lambda: rm.flexible_deferred_acceptance(*market, regions, caps).assignment,
    )


def reloaded(applicants, programs):
    """As from a JSON file, where every listed name is a new object and has to be read to be found."""
    by_applicant, by_program, capacities = json.loads(json.dumps(rank_lists(applicants, programs)))
    sides = (by_applicant, by_program), (by_program, by_applicant)
    return (
        lambda: rm.deferred_acceptance(by_applicant, by_program, capacities).assignment,
        # Exactly linear work, so its growth is what the processor's caches add.
        lambda: [[others[name] for row in own.values() for name in row] for own, others in sides],
    )


def matching_package():
    """It copies its players recursively, so it needs a deep stack."""
    market, solved = rank_lists(10_000, 1_000), {}

    def solve():
        solved.update(HospitalResident.create_from_dictionaries(*market).solve().items())

    sys.setrecursionlimit(10**6)
    threading.stack_size(2**29)
    with ThreadPoolExecutor(1) as pool:
        taken = pool.submit(seconds, solve, 1).result()
    return taken, {resident.name: hospital.name for hospital, held in solved.items() for resident in held}


def lists():
    small, large = algorithms(10_000, 1_000), algorithms(100_000, 10_000)
    plain, flexible, plain_large, flexible_large = side_by_side(*small, *large)
    report("DA, 10,000 applicants, 1,000 programs, lists of 10", plain, "s", at_most=0.3)
    (taken, theirs), _ = in_new_process(matching_package)
    report("the matching package on the same dicts", taken, "s")
    differ = sum(theirs.get(applicant) != program for applicant, program in small[0]().items())
    report("applicants whom the two place differently", differ, "", at_most=0)
    report("flexible DA, 47 regions", flexible, "s", at_most=2)
    report("DA, ten times the size / this size", plain_large / plain, "x", at_most=15)
    report("flexible DA, ten times the size / this size", flexible_large / flexible, "x", at_most=15)
    few, few_names, many, many_names = side_by_side(*reloaded(10_000, 1_000), *reloaded(100_000, 10_000))
    report("DA on lists loaded from JSON, ten times the size / this size", many / few, "x")
    report("only looking up each of their names in a dict, the same ratio", many_names / few_names, "x")


def synthetic_market(size):
    data = rm.datasets.synthetic_jrmp(size)
    return data.truth.markets[2017].replace(seats=data.year(2017).true_seats)


def national():
    market, solved = synthetic_market("national"), []
    matches = rm.equilibrium(market).regional_matches
    floors = matches + 0.2 * (market.regional_seats - matches)
    quotas = rm.Quotas(
        floors[(matches / market.regional_seats).nsmallest(15).index], 0.9 * matches.nlargest(6)
    )
    taken = seconds(
        lambda: solved.append(rm.optimal_assignment(rm.draw_individuals(market), quotas=quotas)), 1
    )
    return taken, market.applicants.sum(), market.seats.sum(), (solved[0].taxes != 0).sum()


def assignment():
    (taken, applicants, seats, binding), megabytes = in_new_process(national)
    name = f"exact assignment, {applicants:,.0f} x {seats:,.0f} synthetic, {binding} quotas bind"
    report(name, taken, "s", at_most=30)
    report("its peak memory, whole process", megabytes, "MB", at_most=1500)
    report("the table of pairs alone would take", applicants * seats * 8e-6, "MB")

    people = rm.draw_individuals(synthetic_market("class"))
    applicants, seats = (side["outside"].to_numpy() for side in (people.applicants, people.seats))
    pairs = people._sample.pair_surplus(np.arange(len(applicants))[:, None], np.arange(len(seats)))
    gains, totals = np.maximum(pairs - applicants[:, None] - seats, 0), []
    ours, dense = side_by_side(
        lambda: totals.append(rm.optimal_assignment(people, progress=False).total_surplus),
        lambda: totals.append(gains[linear_sum_assignment(gains, maximize=True)].sum()),
        repeats=1,
    )
    report(f"exact assignment, {len(applicants):,} x {len(seats):,} synthetic, no quotas", ours, "s")
    report("SciPy's linear_sum_assignment on its table (no payoffs)", dense, "s")
    gap = abs((totals[1] + applicants.sum() + seats.sum()) / totals[0] - 1)
    report("relative difference in total surplus", gap, "", at_most=1e-10)


def main():
    lists()
    assignment()
    market = rm.datasets.figure_2()[0]
    drawn = market.replace(shocks=rm.Draws.normal(market, 1000, correlation=0.5))
    report("equilibrium, 10 x 6, 1,000 normal draws each", seconds(lambda: rm.equilibrium(drawn), 1), "s")
    panel, values = show.two_doctor_panel(), cycle(np.linspace(0.5, 1.5, 11))
    report("two-doctor panel, moving 'delta'", 1e3 * seconds(lambda: panel.set(delta=next(values)), 30), "ms")


if __name__ == "__main__":
    main()
