"""Small random tables with no total in them, of every kind that is read, and what a reader makes of them."""

import warnings

import numpy as np
import pandas as pd

import regmatch_lib as rm

# How a class's own counts may look.
SIZES = {
    "1 to 4": lambda rng, n: rng.integers(1, 5, n),
    "1 to 12": lambda rng, n: rng.integers(1, 13, n),
    "5 to 40": lambda rng, n: rng.integers(5, 41, n),
    "10 to 120": lambda rng, n: rng.integers(10, 121, n),
    "round tens": lambda rng, n: 10 * rng.integers(1, 11, n),
    "skewed": lambda rng, n: np.ceil(rng.lognormal(2.5, 0.9, n)).astype(int),
    "ones, and one large": lambda rng, n: rng.permutation([*np.ones(n - 1, int), rng.integers(2, 16)]),
}


def names(prefix, count):
    return [f"{prefix}{at + 1}" for at in range(count)]


def sizes(rng, fewest, most):
    return list(SIZES.values())[rng.integers(len(SIZES))](rng, rng.integers(fewest, most + 1))


def placed(rng, key, count, **columns):
    return pd.DataFrame(
        {key: names(key[0].upper(), count), "region": np.resize(["N", "S"], count), **columns}
    )


def matched(rng, applicants, seats):
    """Random matches that leave somebody of each type, and a seat of each program, unmatched."""
    people, places = (rng.permutation(np.repeat(np.arange(len(n)), n - 1)) for n in (applicants, seats))
    count = int(min(len(people), len(places)) * rng.uniform(0.5, 1))
    matches = np.zeros((len(applicants), len(seats)), int)
    np.add.at(matches, (people[:count], places[:count]), 1)
    return matches


def projects(rng):
    seats = rng.integers(1, 5, rng.integers(10, 31)) if rng.random() < 0.5 else sizes(rng, 3, 30)
    programs, appeal = names("P", len(seats)), rng.dirichlet(np.full(len(seats), 2))
    students = names("s", rng.integers(len(seats), 2 * len(seats) + 1))
    choices = [rng.choice(programs, 3, replace=False, p=appeal) for _ in students]
    tables = {
        "programs": pd.DataFrame({"program": programs, "seats": seats}),
        "applicant_lists": pd.DataFrame(choices, columns=names("choice ", 3)).assign(applicant=students),
    }
    return tables, len(seats), lambda path: len(rm.read_rank_lists(path)[2])


def market(rng, pairs="matches"):
    applicants, seats = sizes(rng, 1, 6) + 1, sizes(rng, 2, 12) + 1
    types, programs = names("T", len(applicants)), placed(rng, "program", len(seats), seats=seats)
    values = (
        matched(rng, applicants, seats)
        if pairs == "matches"
        else rng.integers(0, 5, (len(types), len(seats)))
    )
    wide = pd.DataFrame(values, columns=programs["program"].tolist()).assign(type=types)
    tables = {
        "applicants": pd.DataFrame({"type": types, "applicants": applicants}),
        "programs": programs,
        pairs: wide if rng.random() < 0.5 else wide.melt("type", var_name="program", value_name="n"),
    }
    tables[pairs] = tables[pairs].rename(columns={"n": pairs})
    return tables, len(types) + len(seats), lambda path: sum(rm.read_market(path).surplus.shape)


def published(rng):
    seats, applicants, years = sizes(rng, 3, 15), sizes(rng, 2, 8) + 1, []
    for year in range(2023, 2023 + rng.integers(1, 3)):
        matches = matched(rng, applicants, seats + 1).sum(axis=0)
        years.append(placed(rng, "program", len(seats), year=year, seats=seats, matches=matches))
    tables = {
        "programs": pd.concat(years),
        "applicants": placed(rng, "type", len(applicants), applicants=applicants),
    }

    def read(path):
        counts = rm.read_published_counts(path)
        return len(counts.programs) + len(counts.applicants)

    return tables, sum(map(len, tables.values())), read


def residency(rng):
    students, seats, years = sizes(rng, 2, 8) + 1, sizes(rng, 3, 12) + 1, []
    for year in (2018, 2019):
        schools = placed(rng, "school", len(students), year=year, students=students)
        hospitals = placed(rng, "hospital", len(seats), year=year, seats=seats)
        counts = pd.DataFrame(matched(rng, students, seats), schools["school"], hospitals["hospital"])
        years.append([schools, hospitals, counts.stack().rename("matches").reset_index().assign(year=year)])
    tables = dict(zip(("schools", "hospitals", "matches"), map(pd.concat, zip(*years))))

    def read(path):
        data = rm.read_residency_data(path)
        return len(data.schools) + len(data.hospitals) + len(data.matches)

    return tables, sum(map(len, tables.values())), read


KINDS = {
    "rank lists": projects,
    "markets with matches": market,
    "markets with a surplus": lambda rng: market(rng, "surplus"),
    "published counts": published,
    "residency tables": residency,
}


def trial(kind, seed, folder):
    """How many rows one clean set of tables loses, and its warnings other than the usual one of a lottery."""
    tables, rows, read = KINDS[kind](np.random.default_rng(seed))
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lost = rows - read(folder)
    return lost, [str(one.message) for one in caught if "lottery" not in str(one.message)]
