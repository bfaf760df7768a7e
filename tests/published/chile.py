"""Real rank lists reduced to counts, and what seats and flexible DA really change on those lists."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import regmatch_lib as rm

TABLES = ("applicant_lists", "program_lists", "programs", "applicants")
PLACED, OUTSIDE, PREFER = "change in placed", "change in rural regions", "win a program that they prefer"
SHARE = 0.2  # of the cities' seats, that a reform cuts or adds


class Market(NamedTuple):
    tables: dict
    lists: tuple  # the applicants' and the programs'
    region: pd.Series  # by program
    cities: pd.Index
    seats: dict  # "cut", "real" and "raised", each by program


@cache
def market(folder):
    """The cities are the regions with most first choices per seat, up to about 40% of all seats."""
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in TABLES}
    programs = tables["programs"].set_index("program")
    first = tables["applicant_lists"].query("rank == 1").program.map(programs.region).value_counts()
    seats = programs.groupby("region").seats.sum()
    seats = seats[(first / seats).sort_values(ascending=False).index]
    cities = seats.index[: (seats.cumsum() / seats.sum() - 0.4).abs().argmin() + 1]
    change = (SHARE * programs.seats * programs.region.isin(cities)).round().astype(int)
    offered = {"cut": programs.seats - change, "real": programs.seats, "raised": programs.seats + change}
    return Market(tables, rm.read_rank_lists(folder)[:2], programs.region, cities, offered)


@cache
def reduced(folder, today, shuffled):
    """The match at today's seats. Shuffling swaps homes until 48% put their own region first, as in Japan."""
    real = market(folder)
    programs, homes = real.tables["programs"], real.tables["applicants"].set_index("applicant").region
    if shuffled:
        first = real.tables["applicant_lists"].query("rank == 1").set_index("applicant").program
        first, random = first.map(real.region)[homes.index], np.random.default_rng(0)
        for pairs in np.array_split(
            random.permutation(len(homes))[: len(homes) // 2 * 2].reshape(-1, 2), 200
        ):
            if (homes == first).mean() > 0.48:
                homes.iloc[pairs.ravel()] = homes.iloc[pairs[:, ::-1].ravel()].to_numpy()
    changed = {
        "programs": programs.assign(seats=real.seats[today].to_numpy()),
        "applicants": homes.reset_index(),
    }
    return rm.read_match(real.tables | changed, urban=list(real.cities))


def fitted(match, *given):
    """The model of a match's counts, told the home share and whichever other figures are named."""
    known = {name: getattr(match, name) for name in given}
    return rm.fit_rank_lists(match.counts(), home_share=match.home_share, **known)


@cache
def truth(folder, today, then, policy="NC"):
    """What other seats change on the real lists. Under "FDA" each region keeps to its seats of today."""
    real = market(folder)
    before = rm.deferred_acceptance(*real.lists, real.seats[today])
    if policy == "FDA":
        caps = real.seats[today].groupby(real.region).sum()
        after = rm.flexible_deferred_acceptance(
            *real.lists, real.seats[then], real.region, caps, real.seats[today]
        )
    else:
        after = rm.deferred_acceptance(*real.lists, real.seats[then])
    ranks = real.tables["applicant_lists"].set_index(["applicant", "program"])["rank"].to_dict()
    old, new = (
        {one: ranks.get((one, at), np.inf) for one, at in made.assignment.items()} for made in (before, after)
    )
    prefer = sum(new[one] < old[one] for one in old)
    return _changes(real, after.program_matches - before.program_matches) | {PREFER: prefer}


def predicted(folder, model, then, replications):
    real = market(folder)
    before, after = (
        model.predict(seats=seats, replications=replications) for seats in (None, real.seats[then])
    )
    return _changes(real, after.program_matches - before.program_matches)


def compared(folder, model, then, replications):
    """Every region outside the cities counts as rural. No list can test a subsidy, so no floor binds."""
    real = market(folder)
    outside = list(pd.Index(real.region.unique()).difference(real.cities))
    rules = {"rural": outside, "floors": 0, "caps": "today"}
    return model.compare_policies(real.seats[then], **rules, replications=replications, progress=False)


def _changes(real, moved):
    return {PLACED: moved.sum(), OUTSIDE: moved[~real.region.isin(real.cities)].sum()}
