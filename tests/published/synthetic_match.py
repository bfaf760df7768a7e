"""Synthetic rank lists, from people who each have a shock for every program.

`python -m tests.published.synthetic_match` rewrites data/synthetic_match. No real list is used.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import regmatch_lib as rm
from regmatch_lib.published._draws import match

SAMPLE = Path(__file__).parents[2] / "data/synthetic_match"
NAMES = ["Capital", "Harbour", "Lakes", "Plains", "Forest", "Highlands"]


class Country:
    """Regions along a line, a third of them cities, whose seats are cut by a fifth.

    `nest` is the spread of a taste for whole regions, and `scales` that of each person's own shocks.
    """

    def __init__(self, people, programs, regions=6, seed=0, *, length=4.0, nest=0.0, scales=(1.0,)):
        self.seed, self.nest, random = seed, nest, np.random.default_rng(seed)
        self.names = np.array(NAMES if regions == len(NAMES) else [f"R{at}" for at in range(regions)])
        self.city = np.arange(regions) < regions / 3
        size = (1 + self.city) / (1 + self.city).sum()
        self.region = np.sort(np.r_[:regions, random.choice(regions, programs - regions, p=size)])
        self.home = random.choice(regions, people, p=size)
        place = random.permutation(regions) / regions
        self.remoteness = np.log1p(np.maximum(555 * abs(place[:, None] - place), 20))
        true = 1 + random.poisson(random.gamma(6, (1.15 * people / programs - 1) / 6, programs))
        self.appeal = np.log(true) + random.normal(0, 0.5, programs) + self.city[self.region]
        self.lengths = np.minimum(1 + random.poisson(length - 1, people), programs)
        self.scale, self.merit = random.choice(scales, people), random.normal(size=people)
        self.people = np.array([f"A{at + 1:03}" for at in range(people)])
        self.programs = pd.DataFrame(
            {
                "program": [f"P{at + 1:02}" for at in range(programs)],
                "region": self.names[self.region],
                "seats": np.where(self.city[self.region], np.rint(0.8 * true), true).astype(int),
                "true_seats": true,
                "latitude": (10 + 5 * place[self.region]).round(2),
                "longitude": -30.0,
                "synthetic": "yes",
            }
        )

    def entries(self, subsidy=0.0):
        """The same people's lists, with a subsidy outside the cities."""
        appeal, longest = self.appeal + subsidy * ~self.city[self.region], self.lengths.max()
        for start in range(0, len(self.home), 250):
            who, random = (
                np.arange(len(self.home))[start : start + 250],
                np.random.default_rng([self.seed, start, 1]),
            )
            regional = (
                self.nest * random.normal(size=(len(who), len(self.names))) - self.remoteness[self.home[who]]
            )
            shocks = -np.log(random.standard_exponential((len(who), len(appeal))))
            utility = appeal + regional[:, self.region] + self.scale[who, None] * shocks
            best = np.argpartition(-utility, longest - 1)[:, :longest]
            best = np.take_along_axis(best, np.argsort(-np.take_along_axis(utility, best, 1)), 1)
            row, rank = np.nonzero(np.arange(longest) < self.lengths[who, None])
            taste = random.normal(size=(len(who), 101))[row, best[row, rank] % 101]
            yield pd.DataFrame(
                {
                    "applicant": self.people[who[row]],
                    "program": self.programs.program.to_numpy()[best[row, rank]],
                    "rank": rank + 1,
                    "score": self.merit[who[row]] + taste,
                }
            )

    def tables(self, subsidy=0.0):
        rows = pd.concat(self.entries(subsidy), ignore_index=True)
        ranks = rows.groupby("program").score.rank(ascending=False, method="first").astype(int)
        ranked = rows[["program", "applicant"]].assign(rank=ranks)
        return {
            "programs": self.programs,
            "applicants": pd.DataFrame({"applicant": self.people, "region": self.names[self.home]}),
            "applicant_lists": rows.drop(columns="score"),
            "program_lists": ranked.sort_values(["program", "rank"], ignore_index=True),
        }


def responses(country, subsidy, draws=6):
    """How many a subsidy brings outside the cities: in truth, and by the model of unsubsidised lists."""
    rural, seats = ~country.city[country.region], country.programs.seats.to_numpy()
    before, after = (rm.read_match(country.tables(paid)) for paid in (0.0, subsidy))
    today, true = (one.counts().programs.matches @ rural for one in (before, after))
    paid = subsidy * rural
    lists = (before._source.draw(seed, paid, paid).lists(paid) for seed in range(draws))
    return true - today, np.mean([match(one, seats).counts @ rural for one in lists]) - today


def sample():
    return Country(600, 40).tables()


def write(tables, folder):
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


if __name__ == "__main__":
    write(sample(), SAMPLE)
