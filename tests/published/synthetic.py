"""Synthetic published counts, from people who each have a shock for every program.

`python -m tests.published.synthetic` rewrites data/synthetic_published. No real count is used.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import regmatch_lib as rm

SAMPLE = Path(__file__).parents[2] / "data/synthetic_published"
EFFECT = -1.75


def country(programs, people, seed=0):
    """Invented schools and programs in Japan's prefectures, and the schools' utilities of the programs."""
    random, japan = np.random.default_rng(seed), rm.datasets.prefectures()
    size = japan.population / japan.population.sum()
    homes = japan.index.repeat(np.ceil(size * 50).astype(int))
    schools = pd.DataFrame({"type": [f"School {at + 1}" for at in range(len(homes))], "region": homes})
    schools["applicants"] = np.rint(people / len(homes) * random.uniform(0.8, 1.1, len(homes))).astype(int)
    regions = japan.index.repeat(2 + random.multinomial(programs - 2 * len(japan), size))
    table = pd.DataFrame({"program": [f"H{at + 1:03}" for at in range(programs)], "region": regions})
    table["seats"] = 2 + random.poisson(random.gamma(2, (1.12 * people / programs - 2) / 2, programs))
    km = rm.distance_table(schools.region, table.region).to_numpy()
    appeal = np.log(table.seats.to_numpy()) + random.normal(0, 0.7, programs)
    return schools, table, EFFECT * np.log1p(km) + appeal + 0.25 * np.log(size[regions].to_numpy())


def one_match(schools, table, utility, people, seed, *, length=4.0, nest=0.0, merit=0.5):
    """Counts by program, and the share of first choices at home. `nest` is a taste for whole regions."""
    random, region = np.random.default_rng(seed), pd.factorize(table.region)[0]
    school = random.choice(len(schools), people, p=schools.applicants / schools.applicants.sum())
    own = utility[school] + random.gumbel(size=(people, len(table)))
    own += nest * random.normal(size=(people, region.max() + 1))[:, region]
    lists = [
        row[:size] for row, size in zip(np.argsort(-own).tolist(), 1 + random.poisson(length - 1, people))
    ]
    scores = {program: {} for program in range(len(table))}
    for person, programs in enumerate(lists):
        shared = merit**0.5 * random.normal()
        for program in programs:
            scores[program][person] = shared + (1 - merit) ** 0.5 * random.normal()
    matching = rm.deferred_acceptance(dict(enumerate(lists)), scores, table.seats.to_numpy())
    first = np.array([programs[0] for programs in lists])
    counts = table.assign(
        first_choices=np.bincount(first, minlength=len(table)),
        listed=[len(scored) for scored in scores.values()],
        matches=matching.program_matches.to_numpy(),
    )
    return counts, (table.region.to_numpy()[first] == schools.region.to_numpy()[school]).mean()


def sample():
    """Two years. In the second the urban seats are cut, three programs have left and three are new."""
    schools, table, utility = country(240, 2000)
    urban = rm.datasets.prefectures().urban[table.region].to_numpy()
    totals, years = {2023: 2000, 2024: 2020}, []
    for year, absent, kept in ((2023, [20, 90, 150], 1.0), (2024, [40, 110, 200], 0.88)):
        seats = np.where(urban, np.rint(kept * table.seats), table.seats).astype(int)
        here = table.assign(year=year, seats=seats).drop(absent)
        years.append(one_match(schools, here, utility[:, here.index], totals[year], year)[0])
    return {
        "programs": pd.concat(years)[
            ["program", "year", "region", "seats", "first_choices", "listed", "matches"]
        ],
        "applicants": schools.assign(synthetic="yes"),
        "totals": pd.DataFrame(totals.items(), columns=["year", "applicants"]),
    }


def expected_counts(programs, people):
    """Counts of any size without a match, for timing. Each program's are drawn around its logit share."""
    schools, table, utility = country(programs, people)
    chances = np.exp(utility) / np.exp(utility).sum(axis=1, keepdims=True)
    random, shares = np.random.default_rng(0), schools.applicants @ chances / schools.applicants.sum()
    first = random.multinomial(people, shares)
    table = table.assign(first_choices=first, listed=first + random.poisson(3.5 * people * shares))
    return rm.PublishedCounts(table, schools, people, synthetic=True)


if __name__ == "__main__":
    SAMPLE.mkdir(exist_ok=True)
    for name, table in sample().items():
        table.to_csv(SAMPLE / f"{name}.csv", index=False)
